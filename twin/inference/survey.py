"""A limit state's pf where charts and design points may mislead, by population Monte Carlo.

That is so if a sensor has kinks, plateaus or folds, or if the limit state has steps. Points are drawn from
patches all over the prior, and weighed by the true density:

    pf = Σ w·p / Σ w,    w = posterior / density of the patches.

Here p is the probability of failure along the one hidden score that matters most, or else 0 or 1. Each round
puts new patches where the points added most to the error, which is in proportion to w·|p − pf|.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from twin.inference.chances import Margin, chances_along, steepest_axis
from twin.inference.engine import Engine
from twin.inference.kernels.charts import MEAN
from twin.inference.kernels.modes import MOMENTS, SHARE
from twin.inference.mixture import effective_size, sobol
from twin.inference.patches import Density, Patches
from twin.inference.posterior import Posterior
from twin.numeric import Array, Floats

_PATCHES = 128  # that each round adds
_POINTS = (2048, 4096, 4096, 8192, 16384)  # of each round
_FIRST_REACH, _REACHES = 0.8, (0.15, 0.3, 0.6, 1.2)  # of patches, in scores
_WIDE = 3.0  # times the std of the prior or of a mode. That reaches β = 8
_DEFENSIVE = 0.15  # the share of each later round that still comes from all over the prior
_GUIDED = 0.7  # the same share, where it is mostly that of guides
_SUPPORT = 100  # the effective number of points from which their standard error can be believed
_AIM = 0.5  # of the tolerance, for the standard error. Even points do better than that figure says
_WEIGHTLESS = 1e-26  # a point that is lighter cannot matter at β = 10

_PROBES = 64  # around a mode at each of these distances, in its standard deviations
_PROBE_RADII = (2.0, 4.0, 7.0)
_GAUSSIAN = 0.1  # the share by which a probe's depth may differ from a Gaussian's
_MARGINAL, _GROSS = 1.1, 20.0  # ratios of two estimates of a probability
_MOMENT_ERRORS = 3.0  # standard errors, by which the charts' moments may differ from a survey's
_DEEPEST = 25.0  # in log density below the top. What lies deeper does not matter below β = 6


class Surveyed(NamedTuple):
    pf: float
    error: float  # one standard error
    undefined: float  # the part of pf
    point: Floats  # about the most probable one that fails
    settled: bool  # the error is within the tolerance, and rests on enough points


class Survey:
    """Of one posterior. `explored` marks the scores that irregular sensors and the limit states use."""

    def __init__(self, engine: Engine, posterior: Posterior, explored: Array, peaked: bool) -> None:
        self.posterior, self._engine, self.peaked = posterior, engine, peaked
        self._density = Density(engine, posterior, explored)
        self._first_rounds: dict[int, tuple[Patches, Floats, Floats]] = {}
        self._glances: dict[int, tuple[Floats, Floats]] = {}

    @cached_property
    def strays(self) -> bool:
        """Whether the posterior is other than one Gaussian for each hypothesis, even far out."""
        posterior, density, n = self.posterior, self._density, self._engine.dimension
        if not n:
            return False
        # Probes would step over a narrow peak in a sensor's response.
        if self.peaked or posterior.on_ridge or len(posterior.modes) > len(density.hypotheses):
            return True
        normal = self._engine.normal_points
        directions = normal[:_PROBES] / np.linalg.norm(normal[:_PROBES], axis=1, keepdims=True)
        around = np.multiply.outer(_PROBE_RADII, directions).reshape(-1, n)
        widest = posterior.charts[-1]  # the newest hypothesis has had the fewest readings
        probes = np.vstack([widest[MEAN] + around @ widest[:MEAN].T, _WIDE * normal[: 4 * _PROBES]])
        logs = density.log_parts(np.vstack([widest[MEAN], probes]))[-1]
        depths = logs[0] - logs[1:]
        expected = 0.5 * (np.linalg.solve(widest[:MEAN], (probes - widest[MEAN]).T) ** 2).sum(axis=0)
        off = np.abs(depths - expected) > _GAUSSIAN * (1 + expected)
        return bool((off & (np.minimum(depths, expected) < _DEEPEST)).any())

    @cached_property
    def bulk(self) -> tuple[Floats, Floats] | None:
        """The reported variables' normal scores and their weights, if the charts have their moments wrong."""
        if not self.strays:
            return None
        engine, modes = self._engine, self.posterior.modes
        cover, points, logs = self._first_round(engine.dimension)
        weights, sensed = _weights(logs, cover, points), len(engine.scores.sensed)
        scores = points[weights > 0] @ engine.work.mixing.T
        weights = weights[weights > 0]
        means, stds = modes[:, MOMENTS::2][:, :sensed], modes[:, MOMENTS + 1 :: 2][:, :sensed]
        mean, surveyed_mean = modes[:, SHARE] @ means, weights @ scores[:, :sensed]
        std = np.sqrt(modes[:, SHARE] @ (stds**2 + (means - mean) ** 2))
        surveyed_std = np.sqrt(weights @ (scores[:, :sensed] - surveyed_mean) ** 2)
        off = np.hypot(mean - surveyed_mean, std - surveyed_std) / surveyed_std
        support = effective_size(weights)
        wrong = support > _SUPPORT / 4 and (off > _MOMENT_ERRORS / math.sqrt(support)).any()
        return (scores, weights) if wrong else None

    def suspects(self, margin: Margin, hidden: int, pf: float) -> bool:
        """A quick look: whether the first round's points alone speak clearly against that pf."""
        if hidden not in self._glances:
            cover, points, logs = self._first_round(self._engine.dimension + hidden)
            weights = np.exp(np.logaddexp.reduce(logs, axis=0) - cover.log_density(points)) / len(points)
            kept = weights > math.exp(-_DEEPEST) / len(points)
            self._glances[hidden] = points[kept], weights[kept]
        points, weights = self._glances[hidden]
        failing = weights[~(margin(points) > 0)]
        return _clearly_over(weights, 1.0) or _clearly_over(failing, pf + math.exp(-_DEEPEST))

    def failure(
        self, margin: Margin, hidden: int, tolerance: float, guides: Patches | None = None
    ) -> Surveyed:
        """`tolerance` is the half-width of β's band to aim for. `guides` lie where failures are known."""
        n, random = self._engine.dimension, np.random.default_rng(self._engine.model.seed)
        integrates = hidden > 0 and n + hidden > 1
        size = n + hidden - integrates
        cover, points, logs = self._first_round(size)
        likeliest = np.append(points[logs.max(axis=0).argmax(), :n], np.zeros(hidden))
        axis = steepest_axis(margin, likeliest, n + np.arange(hidden)) if integrates else None
        patches, defensive = cover, _DEFENSIVE
        if guides:
            guides = guides if axis is None else guides.without(axis)
            patches = cover = Patches.blend([(1 - _DEFENSIVE, guides), (_DEFENSIVE, cover)])
            defensive = _GUIDED
        for turn, count in enumerate(_POINTS):
            if turn or guides:
                points = patches.draw(count, random)
                logs = self._density.log_parts(points)
            weights = _weights(logs, patches, points)
            kept = weights > _WEIGHTLESS
            points, logs, weights = points[kept], logs[:, kept], weights[kept]
            chances, entries = chances_along(margin, points, axis)
            pf = min(float(weights @ chances), 1.0)
            influence = weights * np.abs(chances - pf)
            error = float(np.linalg.norm(influence))
            rarer = weights * (chances if pf < 0.5 else 1 - chances)
            in_beta = (
                _in_beta(pf, error) if (turn or guides) and effective_size(rarer) > _SUPPORT else math.inf
            )
            if in_beta < _AIM * tolerance or (turn and not influence.any()) or turn == len(_POINTS) - 1:
                break
            targets = [influence, rarer, weights] if influence.any() and rarer.any() else [weights]
            local = self._around(points, logs, targets, random)
            patches = Patches.blend([(1 - defensive, local), (defensive, cover)])

        best = np.argmax(logs.max(axis=0) + np.log(chances + 1e-300))
        point = points[best] if axis is None else np.insert(points[best], axis, entries[best])
        undefined = 0.0
        if np.isnan(margin(points if axis is None else np.insert(points, axis, entries, axis=1))).any():
            undefined = float(weights @ chances_along(lambda at: 0.5 - np.isnan(margin(at)), points, axis)[0])
        return Surveyed(pf, error, undefined, point, in_beta < tolerance)

    def sample(self, events: Callable[[Floats], Array], hidden: int) -> tuple[Floats, Floats]:
        """Points and their weights, for several events at once. `events` gives a row of truths for each."""
        random = np.random.default_rng(self._engine.model.seed)
        cover, points, logs = self._first_round(self._engine.dimension + hidden)
        weights = _weights(logs, cover, points)
        for count in _POINTS[1:-1]:
            targets = [each for each in weights * events(points) if each.any()]
            local = self._around(points, logs, [*targets, weights], random)
            patches = Patches.blend([(1 - _DEFENSIVE, local), (_DEFENSIVE, cover)])
            points = patches.draw(count, random)
            logs = self._density.log_parts(points)
            weights = _weights(logs, patches, points)
        return points, weights

    def _first_round(self, size: int) -> tuple[Patches, Floats, Floats]:
        """Patches all over the prior, points from them, and each hypothesis's log density at those."""
        if size not in self._first_rounds:
            density, random = self._density, np.random.default_rng(self._engine.model.seed)
            cube = sobol(_PATCHES, size + 1, random)
            odds = np.sqrt(density.masses) / np.sqrt(density.masses).sum()
            which = np.searchsorted(np.cumsum(odds)[:-1], np.sort(cube[:, 0]))
            explored, modes = density.explored(size), density.modes(size)
            # Widening helps less in more dimensions.
            wide = 1 + (_WIDE - 1) * math.sqrt(2 / max(explored.sum(), 2)) * explored
            starts = np.where(explored, wide * ndtri(cube[:, 1:]), modes.means[modes.shares.argmax()])
            spread = density.patches(which, starts, np.full(_PATCHES, _FIRST_REACH), None)
            prior = Patches(np.ones(1), np.zeros((1, size)), np.eye(size)[None])
            modes = modes._replace(shares=np.sqrt(modes.shares))
            cover = Patches.blend(
                [
                    (4, spread),
                    (1, prior),
                    (1, prior.widened(wide)),
                    (2, modes),
                    (2, modes.widened(wide.max())),
                ]
            )
            points = cover.draw(_POINTS[0], random)
            self._first_rounds[size] = cover, points, density.log_parts(points)
        return self._first_rounds[size]

    def _around(
        self, points: Floats, logs: Floats, targets: list[Floats], random: np.random.Generator
    ) -> Patches:
        """Patches at points that are picked by each of `targets`, and one Gaussian over all of each."""
        shares = np.array([_flattened(each) for each in targets])
        levels = (np.arange(_PATCHES) + random.random()) / _PATCHES
        order = np.argsort(points[:, 0])  # so that even levels give even patches
        picks = order[np.searchsorted(np.cumsum(shares.mean(axis=0)[order])[:-1], levels)]
        which = (logs[:, picks] + random.gumbel(size=(len(logs), _PATCHES))).argmax(axis=0)
        reaches = np.resize(_REACHES, _PATCHES)
        starts = points[picks] + 0.5 * reaches[:, None] * random.standard_normal(points[picks].shape)
        local = self._density.patches(which, starts, reaches, points[picks])
        means = shares @ points
        gaps = (points - means[:, None]) * np.sqrt(shares)[..., None]
        variances, axes = np.linalg.eigh(gaps.transpose(0, 2, 1) @ gaps)
        stds = np.sqrt(np.maximum(variances, 1e-14 * variances.max(axis=1, keepdims=True) + 1e-24))
        whole = Patches.of_covariances(np.ones(len(means)), means, axes * stds[:, None])
        return Patches.blend([(6, local), (points.shape[1], whole.widened(1 + 0.5 / points.shape[1]))])


def _weights(logs: Floats, patches: Patches, points: Floats) -> Floats:
    """They add up to 1. Some points lie at each mode, so some always have a weight."""
    log_weights = np.logaddexp.reduce(logs, axis=0) - patches.log_density(points)
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def _clearly_over(terms: Floats, expected: float) -> bool:
    """By two standard errors, or by so much that few points will do (Markov's inequality)."""
    found = terms.sum()
    return bool(found - 2 * math.sqrt(terms @ terms) > expected * _MARGINAL or found > _GROSS * expected)


def _in_beta(pf: float, error: float) -> float:
    return error * math.sqrt(2 * math.pi) * math.exp(min(ndtri(pf) ** 2 / 2, 700.0))


def _flattened(weights: Floats) -> Floats:
    """Until enough points count to learn from."""
    for _ in range(6):
        if effective_size(weights) < _SUPPORT / 4:
            weights = np.sqrt(weights)
    return np.asarray(weights / weights.sum())
