"""A likelihood over shared variables, as a product of tables that each run along one direction.

A component mostly feels its shared variables through one linear index of their scores: under Paris's law it
is log C + m·log Δσ. A table along that index keeps the shape that a Gaussian would lose, such as the cliff
beyond which the part would have failed already. Evidence that depends on more than one index gets a table for
each.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from twin.numeric import Array, Floats, compiled, inlined

REACH, STEP = 10.0, 1 / 32  # of every table, in the index's prior standard deviations
GRID = np.arange(-REACH, REACH + STEP / 2, STEP)
IMPOSSIBLE = -60.0  # the logarithm that stands for a probability of 0

_MOST_BINS = 192
_FEWEST_IN_BIN = 24  # samples; with fewer, the noise of a bin's mean outweighs the detail that it adds
_FEWEST_FOR_EVIDENCE = 200  # a sharp reading weighs samples very unevenly
_FEWEST_CARRYING = (
    8  # effective samples; the mean of fewer is mostly far too low, which would rule values out
)
_PEAKED = 0.5  # evidence that leaves less of the index's variance is first fitted by a bell curve
_WIDEST_BIN = 0.5  # where a likelihood has died away, and samples no longer set the bins
_RELEVANT = 1e-3  # of the largest likelihood
# The misfit in a mean or a variance of scores that earns another table. A smaller one mostly comes from a
# slightly curved index, and a table for that does more harm in the tails than good in the middle.
_NOTICEABLE = 0.25
_MOST_TABLES = 4
_TAIL_NOISE = 6.0  # over √n: the 95% error in a log density 2σ out, if n samples gave its mean and variance
_PROBIT_SPAN = 3.0  # long enough for a slope that the noise of single bins does not decide
_MOST_BENDS = 4  # directions across an index in which its curvature is fitted
_FLAT, _SHARPEST_BEND = 0.01, 0.3  # a curvature that is noise, and one that no parabola describes
# In standard deviations of the shared index: the widths of a fall in survival, from 90% to 10%, that are all
# smoothing and that are mostly real; and how far the smoothing reaches.
_CLIFF, _SLOPE, _SMOOTHED = 0.2, 0.35, 0.12


class Factor(NamedTuple):
    """The function exp(logs(direction · z)) of a component's shared scores z."""

    direction: Floats  # scaled so that the index has a prior variance of 1
    logs: Floats  # on `GRID`
    # B, where the index is curved: it then gains (z, 1)·B·(z, 1). That matters only far out to the side.
    bend: Floats | None = None
    noise: float = 0.0  # the 95% sampling error of `logs`, some way out in the posterior's tail

    def log_at(self, scores: Floats) -> Floats:
        """`scores` has a row for each sample."""
        return looked_up(self.logs, _index(scores, self.direction, self.bend))

    def within(self, at: Array, size: int) -> "Factor":
        """The same function of `size` scores, among which its own have the places `at`."""
        direction, bend, places = np.zeros(size), None, np.append(at, size)
        direction[at] = self.direction
        if self.bend is not None:
            bend = np.zeros((size + 1, size + 1))
            bend[np.ix_(places, places)] = self.bend
        return self._replace(direction=direction, bend=bend)


def _index(scores: Floats, direction: Floats, bend: Floats | None) -> Floats:
    if bend is None:
        return np.asarray(scores @ direction)
    slopes = direction + 2 * bend[-1, :-1] + scores @ bend[:-1, :-1]
    return np.asarray(np.einsum("ij,ij->i", scores, slopes) + bend[-1, -1])


@inlined
def entry(table: Floats, index: float) -> float:
    """Linear interpolation in a table on `GRID`, which stays level beyond its ends."""
    position = min(max((index + REACH) / STEP, 0.0), len(table) - 1.000001) if index == index else 0.0
    below = int(position)
    return float(table[below] + (position - below) * (table[below + 1] - table[below]))


@compiled
def looked_up(table: Floats, index: Floats) -> Floats:
    found = np.empty(len(index))
    for i in range(len(index)):
        found[i] = entry(table, index[i])
    return found


def unit(direction: Floats, correlation: Floats) -> Floats:
    """The direction, scaled for a `Factor`. Any will do where the scores make no difference."""
    if not np.isfinite(direction).all() or not direction.any():
        direction = np.ones(len(direction))
    return np.asarray(direction / np.sqrt(direction @ correlation @ direction))


def steepest(values: Floats, scores: Floats, weights: Floats) -> Floats:
    """The direction in which `values` rise: the slopes of their normal scores on `scores`, by least squares.

    If they depend on one linear index, however non-linearly, the slopes are in proportion to it.
    """
    _, rank = np.unique(values, return_inverse=True)
    masses = np.bincount(rank, weights) / weights.sum()
    ranks = ndtri(np.clip(np.cumsum(masses) - masses / 2, 1e-12, 1 - 1e-12))[rank]
    terms = np.column_stack([scores, np.ones(len(scores))])
    weighted = weights * terms.T
    return np.asarray(np.linalg.lstsq(weighted @ terms, weighted @ ranks)[0][:-1])


def bend_of(values: Floats, scores: Floats, weights: Floats, direction: Floats) -> Floats | None:
    """The `Factor.bend` of the surfaces on which `values` are level. None if they are about flat.

    The first columns of `scores` are the shared ones, among which `direction` is the steepest.
    """
    count, weights = len(direction), weights / weights.sum()
    across = np.linalg.svd(direction[None])[2][1 : 1 + _MOST_BENDS].T
    centre = weights @ scores[:, :count] @ across
    sideways = scores[:, :count] @ across - centre
    first, second = np.triu_indices(across.shape[1])
    products = sideways[:, first] * sideways[:, second]
    slopes = steepest(values, np.column_stack([scores, products]), weights)
    rise = slopes[:count] @ direction / (direction @ direction)
    curvature = np.zeros((across.shape[1],) * 2)
    curvature[first, second] = slopes[scores.shape[1] :] / max(float(rise), 1e-12)
    curvature = (curvature + curvature.T) / 2
    if not _FLAT < np.abs(curvature).max() < _SHARPEST_BEND:
        return None
    shifted = np.vstack([across, -centre])
    bend = shifted @ curvature @ shifted.T
    bend[-1, -1] -= weights @ np.einsum("ij,ij->i", sideways @ curvature, sideways)  # so it adds 0 on average
    return np.asarray(bend)


class Bins:
    """Weighted samples, grouped along an index so as to take conditional means."""

    def __init__(
        self, index: Floats, weights: Floats, relevant: Floats | None = None, fewest: int = _FEWEST_IN_BIN
    ) -> None:
        """Each bin holds as many of the `relevant` values of the index, which by default are all."""
        ordered = np.sort(index if relevant is None else relevant)
        stride = max(len(ordered) // _MOST_BINS, min(fewest, 1 + len(ordered) // 8))
        below = np.arange(ordered[0], -REACH, -_WIDEST_BIN)[1:]
        above = np.arange(ordered[-1], REACH, _WIDEST_BIN)[1:]
        edges = np.concatenate([below[::-1], ordered[::stride], above])
        self._index, self._weights = index, weights
        self._bin = np.searchsorted(edges, index, side="right").astype(np.int16)
        masses = np.bincount(self._bin, weights)
        self._filled = masses > 0
        self._masses = masses[self._filled]
        self._centres = self._means(index)

    def _means(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._bin, self._weights * values)[self._filled] / self._masses)

    def mean(self, values: Floats) -> Floats:
        """E[values | index] on `GRID`."""
        return np.asarray(np.interp(GRID, self._centres, self._means(values)))

    def log_mean(self, values: Floats) -> Floats:
        """Its logarithm, for values from 0 to 1 that may change many times over from bin to bin."""
        wanted = np.log(np.maximum(self._means(values), np.exp(IMPOSSIBLE)))
        logs = np.interp(GRID, self._centres, wanted)
        # A steep function's mean over a bin is above its value at the centre.
        excess = np.log(self._means(np.exp(looked_up(logs, self._index)))) - wanted
        return np.asarray(np.interp(GRID, self._centres, wanted - np.clip(excess, -1, 1)))

    def supported(self, values: Floats) -> tuple[float, float]:
        """The span of the bins in which enough samples carry the mean of `values` for it to be trusted."""
        terms = self._weights * values
        terms = terms / max(float(terms.max()), 1e-300)
        sums, squares = (np.bincount(self._bin, each)[self._filled] for each in (terms, terms**2))
        centres = self._centres[(sums**2 >= _FEWEST_CARRYING * squares) & (squares > 0)]
        middle = float(terms @ self._index / max(terms.sum(), 1e-300))
        return float(centres.min(initial=middle)), float(centres.max(initial=middle))


def fitted(
    scores: Floats,
    weights: Floats,
    likelihood: Floats,
    direction: Floats,
    bend: Floats | None,
    correlation: Floats,
) -> list[Factor]:
    """E[likelihood | scores], up to a constant, from samples that `weights` make a sample of the prior.

    The first table runs along `direction`, with its `bend`. Each further one runs where the posterior that
    the tables so far give is furthest from the samples' own (projection pursuit).
    """
    likelihood = likelihood / likelihood.max()
    posterior = weights * likelihood / (weights @ likelihood)
    # Only the part of each sample's weight that the evidence has changed adds noise.
    noise = _TAIL_NOISE * float(np.linalg.norm(posterior - weights / weights.sum()))
    factors: list[Factor] = []
    explained = weights
    further: Floats | None = direction
    while further is not None and len(factors) < _MOST_TABLES:
        bend = None if factors else bend
        index = _index(scores, further, bend)
        bell = _bell(index, posterior, explained / explained.sum())
        rough = explained * np.exp(looked_up(bell, index))
        rest = posterior / np.maximum(rough, 1e-300)
        relevant = index[likelihood > _RELEVANT]
        bins = Bins(index, rough, relevant, _FEWEST_FOR_EVIDENCE)
        logs = bell + _continued(
            bins.log_mean(rest / rest.max()), *bins.supported(rest), level=bool(bell.any())
        )
        factors.append(
            Factor(further, np.maximum(logs - logs.max(), IMPOSSIBLE), bend, 0.0 if factors else noise)
        )
        if len(direction) == 1:
            break
        explained = explained * np.exp(factors[-1].log_at(scores))
        further = _worst_fit(scores, posterior, explained / explained.sum(), correlation)
    return factors


def _continued(logs: Floats, low: float, high: float, level: bool) -> Floats:
    """Beyond `low` and `high` the table falls no faster than it did up to there, or stays `level`.

    That is an upper bound on a log-concave likelihood.
    """
    logs = logs.copy()
    for end, outward in ((low, -1), (high, 1)):
        inner = np.clip(end - outward * _WIDEST_BIN, low, high)
        last, before = np.interp([end, inner], GRID, logs)
        slope = 0.0 if level or inner == end else min((last - before) / abs(end - inner), 0.0)
        beyond = outward * (GRID - end) > 0
        logs[beyond] = np.maximum(logs[beyond], last + slope * np.abs(GRID[beyond] - end))
    return logs


def continued_survival(logs: Floats, low: float, high: float) -> Floats:
    """Beyond `low` and `high`, its probit falls no faster than it did over the last `_PROBIT_SPAN`.

    Where survivors are too rare to have been sampled, the table would otherwise end in a cliff.
    """
    probits = ndtri_exp(np.minimum(logs, -1e-300))
    for end, outward in ((low, -1), (high, 1)):
        last, past = np.interp(end, GRID, probits), outward * (GRID - end)
        inner = past[(past < 0) & (probits > last + _PROBIT_SPAN)]
        if len(inner):
            line = log_ndtr(last + _PROBIT_SPAN * past / inner.max())
            logs = np.where(past > 0, np.maximum(logs, line), logs)
    return logs


def _bell(index: Floats, wanted: Floats, found: Floats) -> Floats:
    """The logarithm of a Gaussian factor that takes one weighting's mean and variance to the other's.

    It has far less noise than bins, and leaves them little to do. All zeros, unless the evidence is peaked.
    """
    means = np.array([wanted @ index, found @ index])
    variances = np.array([wanted @ (index - means[0]) ** 2, found @ (index - means[1]) ** 2]) + STEP**2 / 4
    if variances[0] > _PEAKED * variances[1]:
        return np.zeros(len(GRID))
    logs = np.diff((GRID[:, None] - means) ** 2 / (2 * variances))[:, 0]
    return np.asarray(np.maximum(logs - logs.max(), IMPOSSIBLE / 2))


def _worst_fit(scores: Floats, wanted: Floats, found: Floats, correlation: Floats) -> Floats | None:
    """The direction in which two weightings differ most in mean or variance. None if it could be noise."""
    centred = scores - found @ scores
    whitening = np.linalg.inv(np.linalg.cholesky((found * centred.T) @ centred + STEP**2 * correlation))
    white, gaps = centred @ whitening.T, wanted - found
    shift, stretch = gaps @ white, (gaps * white.T) @ white
    sizes, axes = np.linalg.eigh(np.outer(shift, shift) + stretch @ stretch / 2)
    noise = np.sqrt(len(shift) * (gaps @ gaps))
    if np.sqrt(sizes[-1]) < max(_NOTICEABLE, 3 * noise):
        return None
    return unit(whitening.T @ axes[:, -1], correlation)


def past_cliff(logs: Floats) -> Floats:
    """Survival, moved to the safe side of a cliff.

    A component with no variables of its own has one, and a neighbour just like it fails at the very edge.
    Smoothed, the cliff would rule out half of those failures.
    """
    width = STEP * np.count_nonzero((logs < np.log(0.9)) & (logs > np.log(0.1)))
    shift = np.interp(width, [_CLIFF, _SLOPE], [_SMOOTHED, 0.0]) if logs.min() < np.log(0.1) else 0.0
    return looked_up(logs, GRID - shift * np.sign(logs[0] - logs[-1])) if shift else logs
