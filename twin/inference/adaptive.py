"""A limit state's pf by adaptive importance sampling, where lines do not suit it.

The points are standard normal, and each mode's chart carries them onto the posterior. Sampling starts around
the design point of each of the limit state's smooth `pieces`, in its `valleys`, and at what an `audit` has
found. Where those meet no failure, subset simulation looks for it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, ndtr

from twin.config.expressions import Node, names
from twin.inference import rare_events
from twin.inference.audit import FEW_DIMENSIONS, Missed
from twin.inference.centres import FURTHEST, centres_of, standardised
from twin.inference.corners import Corners
from twin.inference.filter import Filter
from twin.inference.floors import AtPoints, Valley
from twin.inference.kernels.lines import BEYOND_CARE, DESIGN, LEFT, PF, UNSEEN, VARIANCE
from twin.inference.kernels.modes import SHARE
from twin.inference.margins import coordinates_of, series_of
from twin.inference.mixture import Mixture, log_normal
from twin.inference.posterior import Posterior
from twin.inference.tape import Expressions
from twin.inference.valleys import NARROW, Valleys
from twin.numeric import Array, Floats

_IMPOSSIBLE = 1e-20  # a bound below this is as good as none
_PILOT, _MOSTLY = 256, 0.8  # points, and the share of them that fail where failure is the rule
_GLANCE = 2048  # points
_TINY = 1e-200  # a margin of exactly 0 has failed
_UNREPORTED = FURTHEST - 1  # no piece that is this far from a mode adds to a β of 10
_SLIGHT = -12.0  # the log of a piece's first-order pf over the largest, below which it gets no points
_SLIGHT_VALLEY = 1e-3  # the same for a valley, as a share
_WIDTHS = np.array([0.5, 4.0])  # of a valley's width: the stds of two Gaussians across it
_THIN = 0.2  # standard deviations. Points follow the bends of a valley that is thinner
_MOST_SEARCHED = 600  # pieces times dimensions. For more, a search would cost more than all the sampling
_CHANCE = 10.0  # how many times too much a point or two of an audit may show by chance
_ELUSIVE = 0.03  # and may fail to meet one that is thinner than this
_FAR_FROM_FAILING = 0.3  # of a piece's margin at the mode. A search that ends with more has found nothing
_UNMET = 0.1  # of the valleys' rough probability. Points that find less have not met them


class Sampler:
    """Of one limit state."""

    def __init__(
        self, filter: Filter, margin: Node, inputs: Sequence[str], corners: Corners, valleys: Valleys
    ) -> None:
        self.filter, self.corners, self.valleys, engine = filter, corners, valleys, filter.engine
        coordinates = coordinates_of(engine, margin)
        self.size = len(coordinates)
        self.sensed = 0 if names(margin).isdisjoint(engine.coordinates) else engine.dimension
        # The coordinates that it depends on are the last so many.
        self.drawn = self.sensed + self.size - engine.dimension
        # The margins of which any one fails the limit state.
        self.series = Expressions(series_of(margin), coordinates, inputs, engine.tables)

    def add(
        self,
        posterior: Posterior,
        inputs: Floats,
        modes: Array,
        result: Floats,
        cov: float,
        effort: int,
        missed: Missed | None = None,
    ) -> None:
        """Add those modes' part to `result`, with this coefficient of variation if the effort allows.

        A design point that `result` already has is sampled too. With `missed`, `modes` must be all of them.
        """
        share = posterior.modes[modes, SHARE].sum()
        trial = _Trial(self, posterior, inputs, modes)
        pilot = trial.probability(np.random.default_rng(0).standard_normal((_PILOT, trial.dimension)))
        # Where failure is the rule, it is survival that is rare, and is looked for.
        trial.surviving, undefined = (
            pilot.sum() > _MOSTLY * trial.weights.sum(),
            float(trial.undefined.mean()),
        )
        valleys = [] if trial.surviving else trial.valleys()
        start = None if trial.surviving else trial.around_pieces()
        if not trial.surviving and (valleys or missed):
            hidden = [
                trial.around_valleys(valleys) if valleys else None,
                trial.around_failures(missed) if missed else None,
            ]
            parts = [(3.0, each) for each in hidden if each]
            start = Mixture.blend(
                parts + [(1.0, each) for each in (start, trial.around(result[DESIGN:])) if each]
            )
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
            sketchy=bool(missed)
            and trial.dimension <= FEW_DIMENSIONS
            and all(each.width > _THIN for _, each in valleys),
        )
        pf = (1 - found.pf if trial.surviving else found.pf) * share
        if pf > result[PF] and trial.counted.any():
            nearest = np.argmin(np.where(trial.counted, (trial.points**2).sum(axis=1), np.inf))
            result[DESIGN : DESIGN + self.size] = trial.scores[nearest]
        bound = 0.0 if pf or not self.drawn else min(found.bound, trial.bound) * share
        result[PF] += pf
        expected = sum(each.probability for _, each in valleys if each.width < _ELUSIVE)
        expected += missed.probabilities.sum() / _CHANCE if missed else 0.0
        if pf < _UNMET * expected:
            bound = expected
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
        self._bends: dict[int, AtPoints] = {}  # by mode: that of its likeliest valley, if that is thin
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

    def around(self, design: Floats) -> Mixture | None:
        """Unit Gaussians at a design point that lines have found, under the heaviest mode and the widest."""
        sampler, charts = self._sampler, self._posterior.charts[self._modes[[self._shares.argmax(), 0]]]
        centres = np.array([standardised(chart, design[: sampler.size]) for chart in charts])
        centres = centres[np.linalg.norm(centres, axis=1) < FURTHEST, sampler.size - sampler.drawn :]
        means = np.pad(centres, ((0, 0), (0, self.dimension - sampler.drawn)))
        return Mixture.unit(np.ones(len(means)), means) if len(means) else None

    def valleys(self) -> list[tuple[int | None, Valley]]:
        """Each with the place of its mode among those that are sampled. From now on points follow them.

        Wide ones lie much alike under every mode, so those of two stand for all, with None.
        """
        if not self._sampler.valleys.within_reach(self._posterior, self._inputs):
            return []
        first = self._valleys_under(sorted({0, int(self._shares.argmax())}))
        if all(valley.width > NARROW for _, valley in first):
            return [(None, valley) for _, valley in first]
        return [*self._valleys_under(np.argsort(-self._shares).tolist())]

    def _valleys_under(self, picks: list[int]) -> list[tuple[int, Valley]]:
        found: list[tuple[int, Valley]] = []
        for pick in picks:
            least = max([BEYOND_CARE, *(valley.probability for _, valley in found)]) * _SLIGHT_VALLEY
            under = self._sampler.valleys.under(self._posterior, self._modes[pick], self._inputs, least)
            self._bends.pop(pick, None)
            main = max(under, key=lambda valley: valley.probability, default=None)
            if main and main.bend and main.width < _THIN:
                self._bends[pick] = bend = main.bend
                under = [each._replace(centre=each.centre - bend(each.centre[None])[0]) for each in under]
            found += [(pick, valley) for valley in under]
        return found

    def around_valleys(self, valleys: list[tuple[int | None, Valley]]) -> Mixture:
        """Gaussians that are thin across each."""
        drawn, parts = self._sampler.drawn, []
        for pick, valley in valleys:
            across, stds = valley.across[-drawn:], np.minimum(_WIDTHS * valley.width, 1.0)
            roots = np.eye(drawn) + np.multiply.outer(stds - 1, np.outer(across, across))
            means = np.tile(valley.centre[-drawn:], (len(stds), 1))
            thin = Mixture(np.ones(len(stds)) / len(stds), means, roots)
            aimed = thin.picking(np.ones(1), 0) if pick is None else thin.picking(self._odds, pick)
            parts.append((np.sqrt(valley.probability), aimed))
        return self._in_own_dimension(Mixture.blend(parts))

    def around_failures(self, missed: Missed) -> Mixture:
        normal, size = missed.normal.copy(), self._sampler.size
        for pick, bend in self._bends.items():
            normal[missed.modes == pick] -= bend(normal[missed.modes == pick])
        drawn = range(size - self._sampler.drawn, size)
        return self._in_own_dimension(missed._replace(normal=normal).around(drawn, self._odds))

    def _in_own_dimension(self, mixture: Mixture) -> Mixture:
        """A lone mode needs no coordinate that picks it."""
        size = self.dimension
        return Mixture(mixture.shares, mixture.means[:, :size], mixture.roots[:, :size, :size])

    def _centres(self, pick: int) -> Floats:
        def constraints(points: Floats) -> Floats:
            scores = self._placed(points, np.full(len(points), pick))[0]
            return self._sampler.corners.constraints(self._inputs, scores)

        corners, drawn = self._sampler.corners, self._sampler.drawn
        groups, rough = corners.nearest(self._posterior.charts[self._modes[pick]], self._inputs)
        if corners.many and len(groups) * drawn > _MOST_SEARCHED:
            return rough[:, -drawn:]
        centres = centres_of(constraints, groups, drawn)
        scores = self._placed(np.vstack([centres, np.zeros(drawn)]), np.full(len(centres) + 1, pick))[0]
        own = corners.constraints(self._inputs, scores)[:, [group[-1] for group in groups]]
        # A piece may be undefined where it is not in force. The whole limit state then has to say.
        whole = self._sampler.series(self._inputs, scores).min(axis=1)
        shares = own.diagonal() / (np.abs(own[-1]) + _TINY)
        shares = np.where(np.isnan(shares), whole[:-1] / (abs(whole[-1]) + _TINY), shares)
        return np.asarray(centres[~(shares > _FAR_FROM_FAILING)])

    def _placed(self, points: Floats, picks: Array) -> tuple[Floats, Floats]:
        sampler = self._sampler
        scores = np.zeros((len(points), sampler.size))
        scores[:, sampler.size - sampler.drawn :] = points[:, : sampler.drawn]
        ratios = np.ones(len(points))
        for pick, bend in self._bends.items():
            if (own := picks == pick).any():
                moved = scores[own] + bend(scores[own])
                ratios[own], scores[own] = np.exp(log_normal(moved) - log_normal(scores[own])), moved
        if not sampler.sensed:
            return scores, ratios
        scores, weights = sampler.filter.transport(self._posterior, self._modes[picks], scores)
        return scores, ratios * weights / self._odds[picks] / self._total

    def _margins(self, points: Floats) -> Floats:
        picks = np.searchsorted(np.cumsum(self._odds)[:-1], ndtr(points[:, -1]))
        self.points, (self.scores, self.weights) = points, self._placed(points, picks)
        found = self._sampler.series(self._inputs, self.scores)
        self.undefined = np.isnan(found).any(axis=1)
        if self.surviving:
            found = np.nan_to_num(-found.min(axis=1, keepdims=True), nan=1.0) + _TINY
        return np.where(self.weights[:, None] > 0, found, np.inf).T
