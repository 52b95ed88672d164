"""From growth runs to a bank of curves: each run's life, and the smoothing of its end."""

import numpy as np
from scipy.special import ndtr

from twin.components.growth.curves import CLOCK, ENDLESS, SPENT, quantiles
from twin.components.growth.integrator import Runs
from twin.components.growth.law import GrowthLaw
from twin.contracts.growth import StoredCurves
from twin.numeric import Array, Floats

_SMOOTHING = 0.06  # of the end of life, in standard deviations of life


def banked(law: GrowthLaw, points: Floats, runs: Runs, weights: Floats) -> StoredCurves:
    """The runs from these points of standard normal space, whose importance weights sum to 1."""
    first, never = np.append(0, np.cumsum(runs.counts)), ENDLESS * law.until
    length = np.minimum(runs.knots[first[1:] - 1, CLOCK].astype(float), never)
    # Where the loads have failed it by then anyway, the critical size is no step and needs no smoothing.
    end, blur = _smoothed(length, weights, np.exp(-runs.knots[first[1:] - 1, SPENT].astype(float)))
    return {
        "knots": runs.knots,
        "first": first,
        "weights": weights,
        "values": law.values(points),
        "length": length,
        "life": np.minimum(_halfway(runs.knots, first), length),
        "end": np.where(runs.crosses, end, 1e200),
        "blur": blur,
        "undefined": float(weights @ runs.undefined),
    }


def _halfway(knots: Array, first: Array) -> Floats:
    """The clock at which the loads alone have failed half of a curve's flaws."""
    k = np.minimum(
        first[:-1] + np.add.reduceat(knots[:, SPENT] < np.log(2), first[:-1], dtype=int), first[1:] - 1
    )
    before, after = knots[k - 1].astype(float), knots[k].astype(float)
    share = (np.log(2) - before[:, SPENT]) / np.maximum(after[:, SPENT] - before[:, SPENT], 1e-30)
    return np.asarray(before[:, CLOCK] + share * (after[:, CLOCK] - before[:, CLOCK]))


def _smoothed(length: Floats, weights: Floats, step: Floats) -> tuple[Floats, Floats]:
    """A kernel for each end of life: a set share of the local spread wide, and drawn in to offset that."""
    scores = np.linspace(-8, 5, 53)
    logs = quantiles(np.log(length), weights, ndtr(scores))
    slopes = (logs[4:] - logs[:-4]) / (scores[4] - scores[0])
    rank = np.interp(np.log(length), logs, scores)
    slope = np.maximum(np.interp(rank, scores[2:-2], slopes), 1e-3)
    # Many lives that are all the same, as from a few given curves, truly are a step.
    rises = np.diff(logs) / (scores[1] - scores[0])
    slope = np.clip(3 * np.interp(rank, scores[1:-1], np.minimum(rises[1:], rises[:-1])), 1e-3, slope)
    blur = np.clip(_SMOOTHING * slope * np.sqrt(step), 1e-4, 0.04)
    return length * (1 - blur**2 * np.clip(rank / slope, -1 / blur, 1 / blur) / 2), length * blur
