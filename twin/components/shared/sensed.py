"""What the sensors say of the shared variables: a Gaussian, and a table for each score that is far from one.

Student-t noise, a saturated gauge and a reading with two causes all leave tails that a Gaussian would lose.
For such a score the Gaussian gets its prior's marginal back, and the table p(z) / prior(z) takes its place.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from twin.components.shared.factors import GRID, IMPOSSIBLE, STEP, Factor
from twin.numeric import Array, Floats

if TYPE_CHECKING:
    from twin.inference.belief import Belief

_FINEST = 1e-4  # a std of scores, which stands in where the sensors leave less
_PROBES = np.arange(-6.0, 6.5)  # normal scores of the quantiles at which the Gaussian is checked
# How far such a quantile may be off, in the Gaussian's standard deviations and in the prior's.
_SAME_SHAPE, _SAME_PLACE = 0.1, 0.05
_EDGES = np.append(GRID, GRID[-1] + STEP) - STEP / 2
_TINY = 1e-300


class Sensed(NamedTuple):
    """With the prior, over all the shared scores."""

    precision: Floats
    shift: Floats
    tables: list[Factor]
    complete: bool = True  # False if a score needs a table and cannot have one

    @classmethod
    def nothing(cls, prior: Floats) -> "Sensed":
        return cls(np.asarray(np.linalg.inv(prior)), np.zeros(len(prior)), [])


def sensed(belief: "Belief", names: list[str], at: Array, prior: Floats) -> Sensed:
    """`at` has the places of these variables in `prior`, the correlation of all the shared scores."""
    mean, covariance = belief.scores(names)
    covariance = covariance + _FINEST**2 * np.eye(len(mean))
    measured, (precision, shift, tables, complete) = np.linalg.inv(covariance), Sensed.nothing(prior)
    precision[np.ix_(at, at)] += measured - np.linalg.inv(prior[np.ix_(at, at)])
    shift[at] = measured @ mean
    for name, i, centre, variance in zip(names, at, mean, np.diag(covariance), strict=True):
        complete = complete and not belief.misses_a_part(name)
        marginal = belief.marginal(name)
        if marginal is None:
            continue
        scores, probits = _probits(*marginal)
        misses = np.interp(_PROBES, probits, scores) - centre - np.sqrt(variance) * _PROBES
        if np.abs(misses).max() < max(_SAME_SHAPE * np.sqrt(variance), _SAME_PLACE):
            continue
        axis = np.eye(len(prior))[i]
        widened = precision + (1 - 1 / variance) * np.diag(axis)
        if np.linalg.eigvalsh(widened)[0] <= 0:  # it is tied to another that already has a table
            complete = False
            continue
        precision, shift = widened, shift - axis * centre / variance
        tables.append(Factor(axis, _likelihood(scores, probits)))
    return Sensed(precision, shift, tables, complete)


def _probits(scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The scores in order, and Φ⁻¹ of the weight below each. Each tail is summed from its own end."""
    order = np.argsort(scores)
    order = order[weights[order] > _TINY]
    weights = weights[order] / weights.sum()
    below, above = weights.cumsum() - weights / 2, weights[::-1].cumsum()[::-1] - weights / 2
    return scores[order], np.where(below < above, ndtri(below), -ndtri(above))


def _likelihood(scores: Floats, probits: Floats) -> Floats:
    """On `GRID`: the posterior's share of each cell over the prior's. Beyond the points it stays level."""
    logs = _log_cells(np.interp(_EDGES, scores, probits)) - _log_cells(_EDGES)
    # The outermost points have no weight beyond them, which shows as a fall that is not real.
    margin = len(scores) // 50
    known = np.flatnonzero((_EDGES[1:] > scores[margin]) & (_EDGES[:-1] < scores[-1 - margin]))
    logs = np.interp(GRID, GRID[known], logs[known]) if len(known) > 2 else logs
    return np.asarray(np.maximum(logs - logs.max(), IMPOSSIBLE))


def _log_cells(edges: Floats) -> Floats:
    """The logarithm of the standard normal's mass between each edge and the next."""
    upper = edges[:-1] > 0
    near, far = (
        log_ndtr(np.where(upper, -edges[:-1], edges[1:])),
        log_ndtr(np.where(upper, -edges[1:], edges[:-1])),
    )
    return np.asarray(near + np.log(np.maximum(-np.expm1(far - near), _TINY)))
