"""A hot spot among components that share variables: what its survival says of them, and what it is told."""

from functools import cache, partial

import numpy as np
from scipy.special import log_ndtr, ndtri

from twin.components.fatigue.forecast import Load
from twin.components.fatigue.life import LINES, Loading, Scores, axes_along, widened
from twin.components.fatigue.miner import MinersRule
from twin.components.shared.factors import GRID, IMPOSSIBLE, STEP, Factor, past_cliff, unit
from twin.components.shared.member import Link, Testimony
from twin.components.shared.posterior import Outside
from twin.numeric import Floats, compiled
from twin.record import Doubt

_KNOTS = GRID[::8]  # of the shared index, at which the margin is worked out
_CLEAR = 8.0  # a log margin beyond which only its sign matters
_LEAST_SPREAD = 1e-4  # of the log margin, where the hot spot has no variable of its own
_SURPRISE = 1e-6  # survival so unlikely points to a fault of the gauge or the model, not to strong material
# The tail of what the others say is sharp if, where it has weight, it changes by this much in half a std.
_SHARP, _WEIGHTY = 2.0, 5.0


def silence(link: Link) -> Testimony:
    """Of a hot spot whose load is not known."""
    nothing = np.zeros(len(GRID))
    return Testimony(Factor(unit(np.ones(len(link.names)), link.correlation), nothing), lambda: nothing)


def informed(rule: MinersRule, link: Link, outside: Outside) -> Scores:
    """The Gaussian part moves the lines themselves, so that they keep up with a sharp sensor."""
    at = [rule.names.index(name) for name in link.names]
    precision, shift = np.linalg.inv(rule.correlation), np.zeros(len(rule.correlation))
    precision[np.ix_(at, at)] += outside.precision
    shift[at] = outside.shift
    covariance, logs = np.linalg.inv(precision), outside.tail.logs
    direction = np.zeros(len(shift))
    direction[at] = outside.tail.direction
    mean, lag = covariance @ shift, round(0.5 / STEP)
    density = logs - (GRID - mean @ direction) ** 2 / (2 * direction @ covariance @ direction)
    weighty = np.maximum(density[lag:], density[:-lag]) > density.max() - _WEIGHTY
    sharp = bool((np.abs(logs[lag:] - logs[:-lag])[weighty] > _SHARP).any())
    root = np.asarray(np.linalg.cholesky(covariance), np.float64)
    return Scores(mean, root, Factor(direction, logs).log_at, sharp)


@compiled
def _at_zero(margins: Floats, scores: Floats) -> Floats:
    """Each row's score where its margin is 0."""
    found = np.empty(len(margins))
    for i in range(len(margins)):
        above = int(np.searchsorted(margins[i], 0.0, side="right"))
        if above == 0 or above == margins.shape[1]:
            found[i] = scores[i, max(above - 1, 0)]
        else:
            share = margins[i, above - 1] / (margins[i, above - 1] - margins[i, above])
            found[i] = scores[i, above - 1] + share * (scores[i, above] - scores[i, above - 1])
    return found


class Witness:
    """The margin along the shared index that weakens the hot spot, for many values of the other scores."""

    def __init__(self, loading: Loading, link: Link) -> None:
        rule = loading.rule
        at, prior = [rule.names.index(name) for name in link.names], Scores.prior(rule.correlation)
        falling = -loading.slopes(prior.mean, np.eye(len(prior.mean)))[0]
        self._direction, index = unit(falling[at], link.correlation), np.zeros(len(falling))
        index[at] = self._direction
        axes = prior.root @ axes_along(index @ prior.root, falling @ prior.root)
        offsets, self._weights = widened(LINES, len(falling))  # the last is for the load's own uncertainty
        self._load_scores = offsets[:, -1]
        self._margin = loading.at(_KNOTS[:, None, None] * axes[:, 0] + offsets[:, :-1] @ axes[:, 1:].T)

    def testimony(self, load: Load, horizon: float, known: bool) -> Testimony:
        """Unless the load is `known`, survival of what was filled in must reassure no other component."""
        filled = load.filled * np.exp(load.spread * self._load_scores)
        logs = self._log_survival(load.counted + known * filled)
        doubt = None
        if np.average(np.exp(logs), weights=np.exp(-(GRID**2) / 2)) < _SURPRISE:
            doubt = Doubt("unresolved", "by its S-N curve it should have failed already.")
        ahead = load.rate * horizon * np.exp(load.spread * self._load_scores)
        log_pf = cache(partial(self._log_pf, load.counted + filled, ahead))
        return Testimony(Factor(self._direction, past_cliff(logs)), log_pf, doubt=doubt)

    def _log_survival(self, load: Floats) -> Floats:
        return np.asarray(np.maximum(log_ndtr(-self._probits(load)), IMPOSSIBLE))

    def _log_pf(self, borne: Floats, ahead: Floats) -> Floats:
        now = self._log_survival(borne)
        pf = -np.expm1(np.minimum(log_ndtr(-self._probits(borne + ahead)) - now, 0))
        return np.where(now > IMPOSSIBLE + 1, np.log(np.maximum(pf, np.exp(IMPOSSIBLE))), 0.0)

    def _probits(self, load: Floats) -> Floats:
        """Φ⁻¹ P(this load breaks it | the index), on `GRID`. Past the points, the margin is normal."""
        margins = np.clip(self._margin.log_at(load), -_CLEAR, _CLEAR)
        order = margins.argsort(axis=1)
        margins, weights = np.take_along_axis(margins, order, 1), self._weights[order]
        below = weights.cumsum(axis=1) - weights / 2
        above = weights[:, ::-1].cumsum(axis=1)[:, ::-1] - weights / 2
        means = (margins * weights).sum(axis=1, keepdims=True)
        spreads = np.maximum(np.sqrt(((margins - means) ** 2 * weights).sum(axis=1)), _LEAST_SPREAD)
        scores = np.where(below < above, ndtri(below), -ndtri(above))
        inside = _at_zero(margins, scores)
        beyond = np.maximum(-margins[:, -1], 0) - np.maximum(margins[:, 0], 0)
        return np.asarray(np.interp(GRID, _KNOTS, inside + beyond / spreads))
