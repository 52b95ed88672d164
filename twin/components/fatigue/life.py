"""The distribution of the load that a hot spot can bear, by line sampling.

A load x, measured in median damage, breaks the hot spot if initial + x · damage(z) ≥ capacity(z), where z are
the variables' normal scores and damage(z) is that of one unit of load. Parallel lines are laid through z's
space in the direction in which the margin falls. Between two knots of a line the margin's logarithm is taken
as linear, and the normal density is integrated exactly. So the result is smooth far into the tails, and for
lognormal variables under one slope it is exact.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from twin.components.fatigue import miner
from twin.components.fatigue.miner import MinersRule, Strength
from twin.components.fatigue.rainflow import Spectrum
from twin.components.importance import importance_of
from twin.numeric import Floats, compiled, inlined
from twin.record import Moments, Spread

LINES = 128
SCATTER = "S-N scatter"  # no variable's name holds a space
_WEAKEST = 0.05  # of the knots, which then lie about 9 standard deviations out
_REACH, _STEP = 10.0, 0.5  # of a line and between its knots, in standard deviations
_FINE_STEP = 1 / 12  # where the scores' weight has a cliff
_LOADS = 160  # at which the distribution is tabulated
_POINTS = 512  # for the spread of the damage
_DESIGN_POINT = 3.5  # how far out, in standard deviations, the lines' direction is checked
_LIGHTEST = 25.0  # how far the table's log(load) reaches below the median, if any load at all may be too much
_GOLDEN = (math.sqrt(5) - 1) / 2  # staggers the lines' knots evenly
_TINY, _HUGE = 1e-300, 1e100


class Scores(NamedTuple):
    """The distribution of the scores: mean + root · (standard normal), times exp(`log_weight`)."""

    mean: Floats
    root: Floats
    log_weight: Callable[[Floats], Floats] | None = None
    sharp: bool = False  # that weight has a cliff

    @classmethod
    def prior(cls, correlation: Floats) -> "Scores":
        return cls(np.zeros(len(correlation)), np.asarray(np.linalg.cholesky(correlation), np.float64))

    def weights(self, points: Floats) -> Floats:
        if self.log_weight is None:
            return np.ones(points.shape[:-1])
        logs = self.log_weight(points.reshape(-1, points.shape[-1])).reshape(points.shape[:-1])
        return np.asarray(np.exp(logs - logs.max()))


class Margin(NamedTuple):
    """At some points. Where an expression is undefined, any load is too much."""

    capacity: Floats
    initial: Floats
    damage: Floats  # of one unit of load

    def log_at(self, load: Any) -> Floats:
        used = np.maximum(self.initial + load * self.damage, 1 / _HUGE)
        return np.asarray(np.log(np.maximum(self.capacity, 1e-9 * used) / used))

    def bearable(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(self.capacity > self.initial, (self.capacity - self.initial) / self.damage, 0.0)


class Loading:
    """A hot spot under a spectrum of a given shape. `inputs` are None for a new part."""

    def __init__(self, rule: MinersRule, spectrum: Spectrum, inputs: Mapping[str, Any] | None) -> None:
        self.rule, self._inputs = rule, inputs
        self._spectrum = Spectrum(spectrum.ranges, spectrum.counts / rule.median_damage(spectrum))

    def at(self, scores: Floats) -> Margin:
        return self._margin(self.rule.strength(scores, self._inputs), scores)

    def slopes(self, point: Floats, root: Floats) -> tuple[Floats, Floats]:
        """Along `root`'s axes: of the log margin at the load that the point just bears, and of log(damage).

        The cut-off is left out, as a step has no slope.
        """
        scores = point + _STEP * np.vstack([np.zeros(len(point)), root.T, -root.T])
        margin = self._margin(self.rule.strength(scores, self._inputs)._replace(log_cutoff=-np.inf), scores)
        load = np.minimum(margin.bearable()[:1], _HUGE)
        logs = np.array([margin.log_at(load + 1 / _HUGE), np.log(margin.damage + _TINY)])[:, 1:]
        slopes = (logs[:, : len(point)] - logs[:, len(point) :]) / (2 * _STEP)
        return slopes[0], slopes[1]

    def _margin(self, strength: Strength, scores: Floats) -> Margin:
        zero = np.zeros(scores.shape[:-1])
        capacity, initial = strength.capacity + zero, strength.initial + zero
        damage = np.minimum(miner.damage(strength, self._spectrum) + zero, _HUGE)
        undefined = np.isnan(capacity + initial + damage + strength.log_cutoff + strength.log_knee)
        return Margin(*(np.where(undefined, 0.0, each) for each in (capacity, initial, damage)))


@cache
def normal_points(count: int, dimension: int) -> Floats:
    """Sobol points. The first coordinate takes the middle of each of `count` equally likely slices."""
    if not dimension:
        return np.zeros((count, 0))
    from scipy.stats import qmc  # half a second, which models without a hot spot need not pay

    shares = qmc.Sobol(dimension, seed=0).random(count)
    shares[:, 0] = (np.floor(shares[:, 0] * count) + 0.5) / count
    return np.asarray(ndtri(shares))


def widened(count: int, dimension: int) -> tuple[Floats, Floats]:
    """Points that reach further into the tails than the standard normal, and weights that make up for it."""
    scales = 1 + 1 / np.arange(1, dimension + 1) ** 1.5  # the first axes are chosen to matter most
    points = normal_points(count, dimension) * scales
    weights = np.exp(-(points**2) @ (1 - scales**-2) / 2)
    return points, weights / weights.sum()


def axes_along(*directions: Floats) -> Floats:
    """Orthonormal columns, the first of which follow these directions as far as they can."""
    columns = np.column_stack([*directions, np.eye(len(directions[0]))])
    axes, signs = np.linalg.qr(np.where(np.isfinite(columns), columns, 0.0))
    return np.asarray(axes * np.where(np.diag(signs) < 0, -1, 1))


@inlined
def _upper_tail(score: float) -> float:
    return math.erfc(score * math.sqrt(0.5)) / 2


@inlined
def _mass(low: float, high: float) -> float:
    return _upper_tail(low) - _upper_tail(high) if low > 0 else _upper_tail(-high) - _upper_tail(-low)


@inlined
def _broken_share(
    capacity: Floats, initial: Floats, damage: Floats, weak: int, strong: int, load: float
) -> float:
    """How far from the `weak` knot towards the `strong` one the load is too much."""
    used_weak, used_strong = initial[weak] + load * damage[weak], initial[strong] + load * damage[strong]
    if damage[strong] == 0 < damage[weak]:  # the cut-off is a step, somewhere between the two
        used_strong = used_weak
        if capacity[strong] <= used_strong or capacity[strong] == capacity[weak]:
            return 0.5
    if capacity[weak] > capacity[strong] / 2 and used_weak > 0 and used_strong > 0:
        below, above = math.log(capacity[weak] / used_weak), math.log(capacity[strong] / used_strong)
    else:  # near a capacity of 0 the logarithm is far from linear
        below, above = capacity[weak] - used_weak, capacity[strong] - used_strong
    return min(max(below / (below - above), 0.0), 1.0) if above > below else 0.0


@compiled
def _integrate(
    knots: Floats,
    weights: Floats,
    capacity: Floats,
    initial: Floats,
    damage: Floats,
    bearable: Floats,
    loads: Floats,
) -> Floats:
    """For each half of the lines: the probability that it breaks between one load and the next.

    The first entry is for no load at all, which `loads` begins with, and the last for none of them.
    """
    masses = np.zeros((2, len(loads) + 1))
    for line in range(len(knots)):
        half, reached = 2 * line // len(knots), np.searchsorted(loads, bearable[line])
        for j in range(knots.shape[1] - 1):
            weak, strong = (j, j + 1) if bearable[line, j] <= bearable[line, j + 1] else (j + 1, j)
            start, end, done = knots[line, weak], knots[line, strong], 0.0
            for k in range(reached[weak], reached[strong]):
                share = _broken_share(capacity[line], initial[line], damage[line], weak, strong, loads[k])
                edge = start + share * (end - start)
                mass = max(_mass(min(start, edge), max(start, edge)), done)
                masses[half, k] += weights[line, j] * (mass - done)
                done = mass
            rest = _mass(knots[line, j], knots[line, j + 1]) - done
            masses[half, reached[strong]] += weights[line, j] * max(rest, 0.0)
    return masses


def _probits(masses: Floats) -> Floats:
    """Of breaking by each load, given that it stands with none. Each tail is summed from its own end."""
    broken, sound = np.cumsum(masses[1:-1]), np.cumsum(masses[:1:-1])[::-1]
    depth = ndtri(np.maximum(np.minimum(broken, sound) / (masses[1:].sum() + _TINY), _TINY))
    return np.asarray(np.where(broken < sound, depth, -depth))


class LifeTable:
    def __init__(self, loading: Loading, scores: Scores) -> None:
        self._rule, size = loading.rule, len(scores.mean)
        rising, growing = loading.slopes(scores.mean, scores.root)
        knots, points, weights = _lines(loading, scores, -rising)
        margin = loading.at(points)
        self._bearable = margin.bearable()
        weights = weights[:, None] * scores.weights(points)
        self._points, self._weights = points, weights * np.exp(-(knots**2) / 2)
        self._values: dict[str, Floats] | None = None
        self.log_loads = _log_loads(self._bearable, self._weights)
        between = np.sqrt(weights[:, 1:]) * np.sqrt(weights[:, :-1])
        loads = np.append(0.0, np.exp(self.log_loads))
        halves = _integrate(knots, between, *margin, self._bearable, loads)
        self.probits = _probits(halves.sum(axis=0))
        self.errors = np.abs(_probits(halves[0]) - _probits(halves[1]))
        self.standing = float(halves[:, 1:].sum() / halves.sum())  # with no load at all

        # The last coordinate is left for the load's own uncertainty.
        normal = normal_points(_POINTS, size + 1)
        sample = (
            scores.mean + normal[:, :size] @ (scores.root @ axes_along(growing)).T if size else normal[:, :0]
        )
        self._sample, self._load_scores = loading.at(sample), normal[:, size]
        self._sample_weights = scores.weights(sample)
        self._sample_weights /= self._sample_weights.sum()

    def log_survival(self, loads: Floats) -> Floats:
        return np.asarray(log_ndtr(-np.interp(np.log(loads + _TINY), self.log_loads, self.probits)))

    def damage(self, counted: float, filled: float, spread: float) -> Spread:
        """Miner's sum, after a load of `counted`, and of `filled` whose logarithm has this `spread`."""
        load = counted + filled * np.exp(spread * self._load_scores) if filled else counted
        sums = self._sample.initial + load * self._sample.damage
        order = sums.argsort()
        weights = self._sample_weights[order]
        p05, p50, p95 = np.interp((0.05, 0.5, 0.95), weights.cumsum() - weights / 2, sums[order]).tolist()
        return {"mean": float(sums @ self._sample_weights), "p05": p05, "p50": p50, "p95": p95}

    def variables(self, load: float) -> dict[str, Moments]:
        """Given that it has borne this load."""
        self._values = self._values or self._rule.values(self._points)
        weights = np.where(self._bearable > load, self._weights, 0.0)
        found: dict[str, Moments] = {}
        for name, values in self._values.items() if (total := weights.sum()) else ():
            mean = float(np.vdot(weights, values) / total)
            found[name] = {"mean": mean, "std": math.sqrt(np.vdot(weights, (values - mean) ** 2) / total)}
        return found

    def importance(self, load: float) -> dict[str, float]:
        """Of each variable and of the curve's scatter, in breaking by this load."""
        # So light a load may break no knot of any line. The weakest knots then show the direction.
        load = max(load, float(np.quantile(self._bearable, _WEAKEST)))
        names, weights = [*self._rule.names, SCATTER], self._weights.ravel()
        scores = {names[i]: self._points[..., i].ravel() for i in range(self._points.shape[-1])}
        return importance_of(scores, weights, weights * (self._bearable.ravel() <= load))

    def cheapest_hazard(self, preventive: float, failure: float) -> float:
        """The hazard, a unit of load, at which replacing costs least in the long run.

        Replacing at x costs g(x) = (preventive + (failure − preventive) · F(x)) / ∫₀ˣ (1 − F). At its least,
        the hazard is g / (failure − preventive). No part is kept beyond its median life.
        """
        loads, broken = np.exp(self.log_loads), ndtr(self.probits)
        service = np.cumsum(np.diff(loads, prepend=0) * (1 - (broken + np.append(0, broken[:-1])) / 2))
        costs = (preventive + (failure - preventive) * broken) / service
        return float(costs[: max(np.searchsorted(broken, 0.5), 1)].min() / (failure - preventive))


def _lines(loading: Loading, scores: Scores, falling: Floats) -> tuple[Floats, Floats, Floats]:
    """Each line's knots, as distances along it and as points, and its weight."""
    size = len(scores.mean)
    # One finding makes every hot spot that shares a variable lay its lines again, so those have fewer.
    count = 2 if not size else LINES // 2 if scores.log_weight else LINES
    step = _FINE_STEP if scores.sharp else _STEP
    staggers = np.arange(count)[:, None] * _GOLDEN % 1
    knots = np.arange(-_REACH - step, _REACH + step / 2, step) + step * staggers
    if not size:
        return knots, np.zeros((*knots.shape, 0)), np.ones(count)
    first = axes_along(falling)[:, 0]
    further = loading.slopes(scores.mean + _DESIGN_POINT * scores.root @ first, scores.root)[0]
    second = axes_along(-further)[:, 0] if further.any() else first
    axes = scores.root @ axes_along(first + second, first - second)
    offsets, weights = widened(count, size - 1)
    points = (scores.mean + offsets @ axes[:, 1:].T)[:, None] + knots[..., None] * axes[:, 0]
    return knots, points, weights


def _log_loads(bearable: Floats, weights: Floats) -> Floats:
    """Close together where most lives end, and wide enough for all of them."""
    ends = (bearable > 0) & (bearable < np.inf) & (weights > 0)
    if not ends.any():
        return np.linspace(-_LIGHTEST, _LIGHTEST, _LOADS)
    logs, weights = np.log(bearable[ends]), weights[ends] / weights[ends].sum()
    centre = logs @ weights
    scale = max(math.sqrt((logs - centre) ** 2 @ weights), 1e-6)
    low = min(logs.min(), centre - scale, centre - _LIGHTEST * bool((bearable == 0).any()))
    high = max(logs.max(), centre + scale)
    edges = np.arcsinh((np.clip([low, high], -200, 200) - centre) / scale * 1.01)
    return np.asarray(centre + scale * np.sinh(np.linspace(edges[0], edges[1], _LOADS)))
