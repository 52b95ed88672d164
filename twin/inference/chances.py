"""A limit state's probability of failure along one hidden score, with all the others given.

Where the line crosses g = 0 at the score t, the tail beyond holds Φ(−|t|). So a capacity's scatter is
integrated exactly, and only the other scores are left to sample.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from twin.numeric import Array, Floats

Margin = Callable[[Floats], Floats]  # at points that have the sensed scores and then the hidden ones

_NODES = np.array([-9, -6, -4, -2, 0, 2, 4, 6, 9.0])  # of a hidden score, between which failure may begin
_ROOT_STEPS = 7


def steepest_axis(margin: Margin, point: Floats, axes: Array) -> int:
    """Of those axes, the one along which the margin falls most from the point."""
    steps = 2 * np.eye(len(point))[axes]
    margins = margin(point + np.vstack([steps, -steps]))
    return int(axes[np.nan_to_num(margins, nan=math.inf).argmin() % len(axes)])


def chances_along(margin: Margin, points: Floats, axis: int | None) -> tuple[Floats, Floats]:
    """Each point's probability of failure along the axis, and the score nearest to 0 at which it fails."""
    if axis is None:
        return np.where(margin(points) > 0, 0.0, 1.0), np.zeros(len(points))
    lines = np.insert(points, axis, 0.0, axis=1)

    def along(at: Floats, scores: Floats | float) -> Floats:
        at[:, axis] = scores
        return margin(at)

    values = np.array([along(lines, node) for node in _NODES])
    failed = ~(values > 0)
    node, line = np.nonzero(failed[1:] != failed[:-1])
    enters = failed[node + 1, line]
    inside, outside = node + enters, node + ~enters
    crossings = _crossings(
        lambda scores, at=lines[line]: along(at, scores),  # type: ignore[misc]
        np.array([_NODES[inside], values[inside, line]]),
        np.array([_NODES[outside], values[outside, line]]),
    )
    # Each crossing adds or takes away the tail beyond it, as seen from 0.
    tails = np.where(enters == (_NODES[node] >= 0), 1, -1) * ndtr(-np.abs(crossings))
    at_centre, entries = failed[len(_NODES) // 2], np.zeros(len(points))
    order: Array = np.argsort(-np.abs(crossings))
    entries[line[order]] = crossings[order]
    chances = np.clip(at_centre + np.bincount(line, tails, len(points)), 0.0, 1.0)
    return np.asarray(chances), np.where(at_centre, 0.0, entries)


def _crossings(margin: Margin, inside: Floats, outside: Floats) -> Floats:
    """By bisection and then a secant. Each end has a row of scores and a row of the margins at them."""
    for _ in range(_ROOT_STEPS):
        middle = (inside[0] + outside[0]) / 2
        found = np.array([middle, margin(middle)])
        inside, outside = np.where(found[1] > 0, inside, found), np.where(found[1] > 0, found, outside)
    with np.errstate(invalid="ignore"):
        share = np.nan_to_num(outside[1] / (outside[1] - inside[1]), nan=1.0)
    return np.asarray(outside[0] + share * (inside[0] - outside[0]))
