"""A limit state's pf by adaptive importance sampling, where lines do not suit it.

The points are standard normal, and each mode's chart carries them onto the posterior. Sampling starts around
the design point of each of the limit state's smooth `pieces`. Where those meet no failure, subset simulation
looks for it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, ndtr

from twin.config.expressions import Node, names
from twin.inference import rare_events
from twin.inference.centres import FURTHEST, centres_of
from twin.inference.corners import Corners
from twin.inference.filter import Filter
from twin.inference.kernels.lines import DESIGN, LEFT, PF, UNSEEN, VARIANCE
from twin.inference.kernels.modes import SHARE
from twin.inference.margins import coordinates_of, series_of
from twin.inference.mixture import Mixture
from twin.inference.posterior import Posterior
from twin.inference.tape import Expressions
from twin.numeric import Array, Floats

_IMPOSSIBLE = 1e-20  # a bound below this is as good as none
_PILOT, _MOSTLY = 256, 0.8  # points, and the share of them that fail where failure is the rule
_GLANCE = 2048  # points
_TINY = 1e-300  # a margin of exactly 0 has failed
_UNREPORTED = FURTHEST - 1  # no piece that is this far from a mode adds to a β of 10
_SLIGHT = -12.0  # the log of a piece's first-order pf over the largest, below which it gets no points


class Sampler:
    """Of one limit state."""

    def __init__(self, filter: Filter, margin: Node, inputs: Sequence[str], corners: Corners) -> None:
        self.filter, self.corners, engine = filter, corners, filter.engine
        coordinates = coordinates_of(engine, margin)
        self.size = len(coordinates)
        self.sensed = 0 if names(margin).isdisjoint(engine.coordinates) else engine.dimension
        # The coordinates that it depends on are the last so many.
        self.drawn = self.sensed + self.size - engine.dimension
        # The margins of which any one fails the limit state.
        self.series = Expressions(series_of(margin), coordinates, inputs, engine.tables)

    def add(
        self, posterior: Posterior, inputs: Floats, modes: Array, result: Floats, cov: float, effort: int
    ) -> None:
        """Add those modes' part to `result`, with this coefficient of variation if the effort allows."""
        share = posterior.modes[modes, SHARE].sum()
        trial = _Trial(self, posterior, inputs, modes)
        pilot = trial.probability(np.random.default_rng(0).standard_normal((_PILOT, trial.dimension)))
        # Where failure is the rule, it is survival that is rare, and is looked for.
        trial.surviving, undefined = (
            pilot.sum() > _MOSTLY * trial.weights.sum(),
            float(trial.undefined.mean()),
        )
        start = None if trial.surviving else trial.around_pieces()
        random = np.random.default_rng(self.filter.engine.model.seed)
        if start is None and self.corners.complete and len(self.corners.groups) > 1 and not trial.surviving:
            # No piece fails within reach. Points far out bear that out, at less cost than a search would.
            far_out = rare_events.defensive(trial.dimension).sample(_GLANCE, random)
            if not trial.probability(far_out).any():
                return

        found = rare_events.weigh(
            trial.probability,
            trial.dimension,
            lambda size: trial.locate(size, random),
            random,
            cov,
            effort,
            start,
        )
        pf = (1 - found.pf if trial.surviving else found.pf) * share
        if pf > result[PF] and trial.counted.any():
            nearest = np.argmin(np.where(trial.counted, (trial.points**2).sum(axis=1), np.inf))
            result[DESIGN : DESIGN + self.size] = trial.scores[nearest]
        bound = 0.0 if pf or not self.drawn else min(found.bound, trial.bound) * share
        result[PF] += pf
        result[UNSEEN] += bound * (bound > _IMPOSSIBLE)
        result[VARIANCE] += (found.error * share) ** 2
        if not trial.surviving:
            undefined = float(found.terms @ trial.undefined / (found.terms.sum() or 1.0))
        result[LEFT] = pf * undefined


class _Trial:
    """One question, and what the latest points gave. With several modes, one more coordinate picks one."""

    def __init__(self, sampler: Sampler, posterior: Posterior, inputs: Floats, modes: Array) -> None:
        self._sampler, self._posterior, self._inputs, self._modes = sampler, posterior, inputs, modes
        shares = posterior.modes[modes, SHARE]
        self._shares = shares / shares.sum()
        self._odds = np.sqrt(shares) / np.sqrt(shares).sum()  # a light mode may hold most of the failures
        self._total = shares.sum()
        self.dimension = max(sampler.drawn + (len(modes) > 1), 1)
        self.surviving = False
        self.bound = 1.0  # on pf, from subset simulation

    def probability(self, points: Floats) -> Floats:
        self.counted = ~(self._margins(points).min(axis=0) > 0)
        return np.asarray(self.counted * self.weights)

    def locate(self, size: int, random: np.random.Generator) -> Mixture | None:
        found = rare_events.search(lambda points: list(self._margins(points)), self.dimension, random, size)
        self.bound = min(self.bound, found.pf)
        if len(found.failures) < 2:
            return None
        return rare_events.around(found.failures, np.ones(len(found.failures)), random)

    def around_pieces(self) -> Mixture | None:
        """Unit Gaussians at the pieces' design points, under the heaviest mode and under the widest."""
        sampler = self._sampler
        if len(sampler.corners.groups) < 2 or not sampler.drawn:
            return None
        widths = np.einsum("mii->mi", self._posterior.charts[self._modes, : sampler.sensed, : sampler.sensed])
        picks = sorted({int(self._shares.argmax()), int(np.log(widths).sum(axis=1).argmax())})
        found = [self._centres(pick) for pick in picks]
        centres = np.vstack(found)
        distances = np.linalg.norm(centres, axis=1)
        logs = log_ndtr(-distances) + np.log(self._shares[picks]).repeat([len(each) for each in found])
        if not (near := distances < _UNREPORTED).any():
            return None
        # A corner holds far less than its distance says, so even a much further piece must have its points.
        kept = near & (logs > logs[near].max() + _SLIGHT)
        means = np.pad(centres[kept], ((0, 0), (0, self.dimension - sampler.drawn)))
        return Mixture.unit(np.exp((logs[kept] - logs[kept].max()) / 2), means)

    def _centres(self, pick: int) -> Floats:
        def constraints(points: Floats) -> Floats:
            scores = self._placed(points, np.full(len(points), pick))[0]
            return self._sampler.corners.constraints(self._inputs, scores)

        groups = self._sampler.corners.nearest(self._posterior.charts[self._modes[pick]], self._inputs)
        return centres_of(constraints, groups, self._sampler.drawn)

    def _placed(self, points: Floats, picks: Array) -> tuple[Floats, Floats]:
        sampler = self._sampler
        scores = np.zeros((len(points), sampler.size))
        scores[:, sampler.size - sampler.drawn :] = points[:, : sampler.drawn]
        if not sampler.sensed:
            return scores, np.ones(len(points))
        scores, weights = sampler.filter.transport(self._posterior, self._modes[picks], scores)
        return scores, weights / self._odds[picks] / self._total

    def _margins(self, points: Floats) -> Floats:
        picks = np.searchsorted(np.cumsum(self._odds)[:-1], ndtr(points[:, -1]))
        self.points, (self.scores, self.weights) = points, self._placed(points, picks)
        found = self._sampler.series(self._inputs, self.scores)
        self.undefined = np.isnan(found).any(axis=1)
        if self.surviving:
            found = np.nan_to_num(-found.min(axis=1, keepdims=True), nan=1.0) + _TINY
        return np.where(self.weights[:, None] > 0, found, np.inf).T
