"""One life's cycles, from blocks of samples that may come in any order.

Each unbroken stretch of time keeps its own residue, so a late block that fills a gap gives exactly the counts
of the whole signal. Across a gap that stays, the signal is joined up, which keeps the slow, large cycles.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from twin.components.fatigue import rainflow
from twin.numeric import Floats
from twin.stored import StoredState

# Beyond it the oldest gap is closed. A block that belongs there is then counted out of turn.
MAX_STRETCHES = 32

_NONE: Floats = np.zeros(0)


@dataclass(slots=True)
class Stretch:
    start: float
    end: float
    residue: Floats


class CycleCounter:
    def __init__(self) -> None:
        self._closed = rainflow.no_cycles()
        self._stretches: list[Stretch] = []

    def is_late(self, start: float) -> bool:
        return bool(self._stretches) and start < self._stretches[-1].start

    def add(self, pieces: list[Floats], start: float, end: float, slack: float) -> Floats:
        """Count a block, which is cut into `pieces`. Gives Σ S³ and Σ S⁵ of the cycles that each closed.

        Stretches that are no more than `slack` seconds apart are one. With no limit, it follows the last.
        """
        stretches = self._stretches
        if slack == math.inf and stretches:
            start = max(start, stretches[-1].start)
        at = bisect_right(stretches, start, key=lambda each: each.start) - 1
        if at < 0 or start > stretches[at].end + slack:
            at += 1
            stretches.insert(at, Stretch(start, end, _NONE))
        stretch, sums = stretches[at], np.zeros((len(pieces), 2))
        stretch.end = max(stretch.end, end)
        for i, piece in enumerate(pieces):
            stretch.residue, sums[i, 0], sums[i, 1] = rainflow.count(stretch.residue, piece, self._closed)
        while at + 1 < len(stretches) and stretches[at + 1].start <= stretch.end + slack:
            sums[-1] += self._join(at)
        if len(stretches) > MAX_STRETCHES:
            sums[-1] += self._join(0)
        return sums

    def bins(self) -> Floats:
        """All the cycles so far, with the residue as half cycles."""
        bins = self._closed.copy()
        rainflow.add_half_cycles(self._residue(bins), bins)
        return bins

    def unclosed(self, power: int) -> float:
        """Σ n·S^power of the residue."""
        return float((np.abs(np.diff(self._residue(rainflow.no_cycles()))) ** power).sum()) / 2

    def rescale(self, scale: float) -> None:
        self._closed = rainflow.merged(rainflow.no_cycles(), self._closed, scale)
        for stretch in self._stretches:
            stretch.residue = scale * stretch.residue

    def state(self) -> StoredState:
        stretches = [[each.start, each.end, each.residue] for each in self._stretches]
        return {"closed": stored_bins(self._closed), "stretches": stretches}

    def restore(self, state: StoredState) -> None:
        self._closed = restored_bins(state["closed"])
        self._stretches = [Stretch(start, end, np.array(points)) for start, end, points in state["stretches"]]

    def _residue(self, bins: Floats) -> Floats:
        """Of all the stretches joined up. The cycles that this closes go into `bins`."""
        residues = [each.residue for each in self._stretches] or [_NONE]
        return residues[0] if len(residues) == 1 else rainflow.count(_NONE, np.concatenate(residues), bins)[0]

    def _join(self, at: int) -> tuple[float, float]:
        first, second = self._stretches[at], self._stretches.pop(at + 1)
        first.end = max(first.end, second.end)
        first.residue, cubes, fifths = rainflow.count(first.residue, second.residue, self._closed)
        return cubes, fifths


def stored_bins(bins: Floats) -> StoredState:
    rows = np.flatnonzero(bins[:, rainflow.COUNT])
    return {"rows": rows.astype(np.int16), "bins": bins[rows]}


def restored_bins(state: StoredState) -> Floats:
    bins = rainflow.no_cycles()
    bins[state["rows"]] = state["bins"]
    return bins
