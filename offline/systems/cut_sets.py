"""Counts and ranks minimal cut sets without listing them: a tree can have billions."""

import heapq
import math
from typing import Any

import numpy as np

from twin.numeric import Floats
from twin.systems.diagram import FIRST, Chances, Diagram


def count(sets: Diagram, events: int) -> int:
    total = sets.sweep(Chances(np.ones(events)), np.zeros(0), sums=True).values[0, 0]
    if total < 2**53:
        return int(total)
    counts = [0, 1, *[1] * events]
    for test, low, high in sets.nodes[len(counts) :].tolist():
        counts.append(counts[test] * counts[high] + counts[low])
    return counts[int(sets.roots[0])]


def most_probable(sets: Diagram, names: list[str], p: Floats, wanted: int) -> list[dict[str, Any]]:
    """Follow the best branch down to a set, and queue each branch passed by at what it loses."""
    nodes = sets.nodes.tolist()
    best = [-math.inf, 0.0, *np.log(np.maximum(p, 1e-300)).tolist()]
    for test, low, high in nodes[len(best) :]:
        best.append(max(best[test] + best[high], best[low]))
    root, found = int(sets.roots[0]), list[dict[str, Any]]()
    # The slots still to expand and the events chosen are linked lists, so that branches share them.
    queue: list[tuple[float, int, Any, Any]] = [(0.0, 0, (root, None), None)] if root else []
    queued = 0
    while queue and len(found) < wanted:
        loss, _, waiting, chosen = heapq.heappop(queue)
        while waiting:
            slot, waiting = waiting
            if slot >= FIRST + len(p):
                test, low, high = nodes[slot]
                margin = best[test] + best[high] - best[low]
                taking, leaving = (test, (high, waiting)), (low, waiting)
                waiting, other = (taking, leaving) if margin >= 0 else (leaving, taking)
                if low:
                    queued += 1
                    heapq.heappush(queue, (loss + abs(margin), queued, other, chosen))
            elif slot >= FIRST:
                chosen = (slot - FIRST, chosen)
        events = []
        while chosen:
            event, chosen = chosen
            events.append(event)
        found.append({"events": [names[i] for i in sorted(events)], "probability": float(p[events].prod())})
    return found


def single_points(diagram: Diagram, names: list[str]) -> list[str]:
    """The events whose failure alone fails a system that otherwise works."""
    slope = diagram.sweep(Chances(np.zeros(len(names))), np.ones(1)).slope
    return [names[i] for i in np.flatnonzero(slope == 1)]


def structural(diagram: Diagram, events: int) -> Floats:
    """Birnbaum's: the share of the other events' states in which this one decides the outcome."""
    return diagram.sweep(Chances(np.full(events, 0.5)), np.ones(1)).slope


def structural_by_order(sets: Diagram, events: int) -> Floats:
    """1 − Π(1 − 2^(1 − size)) over the cut sets that hold the event, through the series of the logarithm."""

    def total(p: float) -> Floats:
        return sets.sweep(Chances(np.full(events, p)), np.ones(1), sums=True).slope

    return np.where(total(0) > 0, 1.0, -np.expm1(-sum(total(0.5**m) / m for m in range(1, 50))))
