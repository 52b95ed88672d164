"""The share of a fleet that survives each age, with no model: what a fit is drawn against.

It is Kaplan and Meier's estimate, allowing for late entry. Failures in an interval are shared out over it in
proportion to the estimate itself, until that settles, which is Turnbull's.
"""

import numpy as np

from offline.survival.baseline import at_risk
from offline.survival.history import LifeHistory
from twin.numeric import Floats

_MOST_ENDS = 200  # of intervals; more are rounded outwards to this many
_ROUNDS, _SETTLED = 2000, 1e-7


def surviving(history: LifeHistory) -> tuple[Floats, Floats]:
    """The ages at which the estimate steps, and the share that is left after each."""
    found = ~np.isnan(history.sound)
    exact = history.failed & ~found
    since, until = history.sound[found], history.exit[found]
    ends = np.union1d(since, until)
    if len(ends) > _MOST_ENDS:
        ends = ends[np.linspace(0, len(ends) - 1, _MOST_ENDS).astype(int)]
        since, until = ends[np.searchsorted(ends, since, "right") - 1], ends[np.searchsorted(ends, until)]
    ages = np.union1d(history.exit[exact], ends[ends > 0])
    if not len(ages):
        return ages, ages
    working = history.exit.astype(float)
    working[found] = np.maximum(since, history.entry[found])
    present = at_risk(ages, history.entry, working, np.ones(len(working)))
    failures = np.bincount(np.searchsorted(ages, history.exit[exact]), minlength=len(ages))

    # Each distinct interval covers the ages from index `first` up to, but without, `stop`.
    spans = np.column_stack([np.searchsorted(ages, each, "right") for each in (since, until)])
    spans, counts = np.unique(spans, axis=0, return_counts=True)
    first, stop = spans.T

    def covering(values: Floats) -> Floats:
        steps = np.bincount(first, values, len(ages) + 1) - np.bincount(stop, values, len(ages) + 1)
        return np.cumsum(steps)[:-1]

    left = np.linspace(1, 0.5, len(ages) + 1)
    for _ in range(_ROUNDS):
        weight = counts / np.maximum(left[first] - left[stop], 1e-12)
        shared = -np.diff(left) * covering(weight)
        waiting = left[:-1] * covering(weight) - covering(weight * left[stop])
        hazard = np.clip((failures + shared) / np.maximum(present + waiting, 1e-12), 0, 1)
        before, left = left, np.append(1.0, np.cumprod(1 - hazard))
        if np.abs(left - before).max() < _SETTLED:
            break
    return ages, left[1:]
