"""The limit states' probabilities under a posterior, at any inputs. Every figure of theirs comes this way.

Line sampling answers nearly all (`kernels.lines`). A limit state that it does not suit goes to `adaptive`
importance sampling: one with many failure regions, with `corners` or `valleys`, or one that fails an `audit`.
Both rest on the modes' charts. Where a sensor's kinks or `tails`, or a limit state's steps, may hide
something from those, a `survey` of the whole prior answers instead, or at least checks them.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from twin.config.expressions import names
from twin.inference.adaptive import Sampler
from twin.inference.audit import Audit, Missed
from twin.inference.belief import Band, Horizon
from twin.inference.corners import Corners
from twin.inference.engine import NO_INPUTS
from twin.inference.filter import Filter
from twin.inference.kernels import limit_states as kernel
from twin.inference.kernels.bands import indices
from twin.inference.kernels.design_points import BRANCHES, HIDDEN, MAX_REGIONS, PLATEAUS, STEPPED
from twin.inference.kernels.limit_states import LimitStates
from twin.inference.kernels.lines import BEYOND_CARE, DESIGN, LEFT, PF, UNSEEN, VARIANCE
from twin.inference.kernels.modes import ASTRAY, RIDGE, SHARE
from twin.inference.kernels.references import pinned
from twin.inference.marginal import TAIL
from twin.inference.margins import (
    STEPS,
    branches_of,
    coordinates_of,
    hidden_in,
    irregular_features,
    margins_over,
    peaks_in,
    random_parts,
)
from twin.inference.peaks import POINTS, SPREAD, Peaks
from twin.inference.posterior import Posterior
from twin.inference.slices import sliced
from twin.inference.survey import Survey, Surveyed
from twin.inference.tails import has_inequalities, missed_tails
from twin.inference.tape import TapeWriter, first_output
from twin.inference.valleys import Valleys
from twin.numeric import Array, Floats

_SURVEYED_ALONE = 3  # explored dimensions. In more, its points are too sparse to rule a failure region out
# What the band allows, in β, for root finding and for merged hypotheses, whose errors are not random.
_BLUR, _MIXTURE_BLUR = 0.002, 0.01
_STAIRCASE_BLUR = 0.15  # no chart fits a sensor that reads in steps, so its hypotheses' weights are rough
_ONLINE_EFFORT, _OFFLINE_EFFORT = 2**16, 2**23  # evaluations of adaptive sampling
_AGREEMENT = 0.1  # of pf
_ROUGH = (
    1.5  # the relative error in pf, for each unit of `tolerance`, at which the band of a β of 3 exceeds it
)
_HEAVY = 0.05  # a mode's share
_REMEMBERED = 256  # sets of inputs, for the results under the prior


def _reconcile(result: Floats, surveyed: Surveyed) -> None:
    """Where a survey and the charts differ by more than chance, the band takes in both.

    A survey that has not settled may well have missed failures, so it counts only if it found more.
    """
    excess = surveyed.pf - result[PF]
    if excess**2 <= 4 * (result[VARIANCE] + surveyed.error**2 * surveyed.settled):
        return
    if excess > 0 and surveyed.settled:
        _adopt(result, surveyed)
    elif excess > 2 * surveyed.error:
        _adopt(result, surveyed)
        result[VARIANCE] += (excess / 2) ** 2
    elif excess > 0:
        result[UNSEEN] += excess * (excess > result[PF])
    elif surveyed.settled:
        result[VARIANCE] += (excess / 2) ** 2


def _adopt(result: Floats, surveyed: Surveyed) -> None:
    result[:DESIGN] = surveyed.pf, surveyed.error**2, 0.0, surveyed.undefined
    result[DESIGN : DESIGN + len(surveyed.point)] = surveyed.point


def _defies_charts(posterior: Posterior) -> bool:
    """Whether an inequality cuts it off sharply, or a ridge that matters could not be followed."""
    if has_inequalities(posterior):
        return True
    return any(mode[RIDGE] == ASTRAY and mode[SHARE] > _HEAVY for mode in posterior.modes.tolist())


def _allow_for_skew(results: Floats, skew: Floats) -> None:
    """A missing cost at the design point changes log pf by as much. That is taken for one standard error."""
    axis, (centre, spread, below, above) = skew[:-4], skew[-4:]
    rare = np.minimum(results[:, PF], 1 - results[:, PF])
    shifts = (results[:, DESIGN : DESIGN + len(axis)] @ axis - centre) / spread
    missing = max(abs(below), abs(above))
    reach = np.fmin(np.abs(shifts), np.sqrt(-2 * np.log(np.maximum(rare, BEYOND_CARE))))
    results[:, VARIANCE] += (rare * missing * (reach / TAIL) ** 3) ** 2


class Failure:
    """All the assets of a model share one for each horizon.

    `fixed` has the bands that the build worked out.
    """

    def __init__(self, filter: Filter, horizon: Horizon, fixed: Mapping[str, Floats]) -> None:
        self.filter, engine = filter, filter.engine
        self.margins = margins_over(engine.scores, horizon)
        self.inputs = [key for key in engine.model.inputs if key in names(*self.margins.values())]
        self.hidden = [hidden_in(engine.scores, margin) for margin in self.margins.values()]
        self._needs = [names(margin) & set(self.inputs) for margin in self.margins.values()]
        self._tolerance = engine.model.tolerance
        self._corners = [Corners(engine, margin, self.inputs) for margin in self.margins.values()]
        self._valleys = [Valleys(filter, margin, self.inputs) for margin in self.margins.values()]
        self.valleys = dict(zip(self.margins, self._valleys, strict=True))
        self._may_mislead = any(
            a.possible or b.possible for a, b in zip(self._corners, self._valleys, strict=True)
        )
        self._samplers: dict[int, Sampler] = {}
        self._write()
        self._audits = {
            c: Audit(filter, self._limits.tape, self._limits.sections[c], engine.dimension + len(hidden))
            for c, hidden in enumerate(self.hidden)
            if self._valleys[c].possible
        }
        sensed = [not names(margin).isdisjoint(engine.coordinates) for margin in self.margins.values()]
        self.sensed = np.flatnonzero(sensed)
        self._fixed = {c: fixed[key] for c, key in enumerate(self.margins) if key in fixed}
        self._unsensed = [c for c, each in enumerate(sensed) if not each and c not in self._fixed]
        self._remembered: dict[object, Floats] = {}
        self._width = DESIGN + engine.work.points.shape[1]
        self._sliced: tuple[Posterior | None, list[Posterior]] = None, []  # the latest, and its slices
        self._plain = len(self.sensed) == len(sensed)
        self._survey: Survey | None = None  # the latest
        self._plan_surveys(np.array(sensed, bool))

    def bands(self, posterior: Posterior, inputs: Mapping[str, Any]) -> list[Band]:
        results = self.results(posterior, inputs)
        out = np.empty((len(results), 5))
        indices(results, _BLUR if len(posterior.runs) == 1 else self._mixture_blur, out)
        return out.tolist()

    def results(self, posterior: Posterior, inputs: Mapping[str, Any]) -> Floats:
        """A row of `kernels.limit_states` for each limit state. Its LEFT is the undefined part of pf."""
        values = [inputs.get(key, math.nan) for key in self.inputs] if self.inputs else []
        given = np.array(values, float) if values else NO_INPUTS
        is_prior = posterior is self.filter.prior
        if self._plain and not is_prior and not (values and math.isnan(sum(values))):
            return self._estimate(posterior, given, self.sensed)
        results = np.zeros((len(self.margins), self._width))
        results[:, [PF, LEFT]], results[:, DESIGN:] = 1.0, np.nan
        known = {key for key, value in zip(self.inputs, values, strict=True) if not math.isnan(value)}
        if sensed := [c for c in self.sensed.tolist() if self._needs[c] <= known]:
            results[sensed] = (
                self._from_prior(given, sensed)
                if is_prior
                else self._estimate(posterior, given, np.array(sensed))
            )
        if unsensed := [c for c in self._unsensed if self._needs[c] <= known]:
            results[unsensed] = self._from_prior(given, unsensed)
        for c, row in self._fixed.items():
            results[c, : len(row)] = row
        return results

    def fixed_rows(self) -> dict[str, Floats]:
        """For the build: the results of the limit states that depend on no sensor and no input, to
        `target_cov`.
        """
        engine, prior, rows = self.filter.engine, self.filter.prior, {}
        nothing = np.full(len(self.inputs), np.nan)
        for c, key in enumerate(self.margins):
            if c in self._unsensed and not self._needs[c]:
                rows[key] = row = self._estimate(prior, nothing, np.array([c]))[0]
                design, row[:DESIGN] = row[DESIGN:].copy(), 0.0
                missed = self._audited(prior, nothing, c, row)  # against a pf of 0, every failure is news
                self._sampler(c).add(
                    prior, nothing, np.zeros(1, int), row, engine.model.target_cov, _OFFLINE_EFFORT, missed
                )
                row[DESIGN:] = np.where(np.isnan(design), row[DESIGN:], design)
        return rows

    def survey(self, posterior: Posterior) -> Survey:
        posterior = self.filter.with_fine_shares(posterior)
        if not self._survey or self._survey.posterior is not posterior:
            engine = self.filter.engine
            peaked = self._peaks.among(posterior.parameters, SPREAD * engine.normal_points[:POINTS])
            self._survey = Survey(engine, posterior, self._explored, peaked)
        return self._survey

    def _from_prior(self, inputs: Floats, chosen: list[int]) -> Floats:
        """These are the same for all the assets of a model, and dear, since a prior is wide."""
        if (key := (inputs.tobytes(), *chosen)) not in self._remembered:
            self._remembered = {} if len(self._remembered) >= _REMEMBERED else self._remembered
            self._remembered[key] = self._estimate(self.filter.prior, inputs, np.array(chosen))
        return self._remembered[key]

    def _write(self) -> None:
        engine, n = self.filter.engine, self.filter.engine.dimension
        size = n + max(map(len, self.hidden), default=0)
        writer, facts = TapeWriter(size, self.inputs, engine.tables), []
        for margin, hidden in zip(self.margins.values(), self.hidden, strict=True):
            coordinates = coordinates_of(engine, margin)
            random = random_parts([margin], coordinates)
            branches = branches_of(margin, random)
            for roots in ([margin], branches):
                writer.add(roots, coordinates)
            facts.append((len(branches), len(hidden), any(node.op in STEPS for node in random)))
        tape, sections = writer.finish()
        table = [(*sections[2 * c], *sections[2 * c + 1], *each, 0) for c, each in enumerate(facts)]
        regions = np.zeros((MAX_REGIONS + 2, 4, size + 5))
        self._limits = pinned(LimitStates(tape, np.array(table, int).reshape(-1, PLATEAUS + 1), regions))

    def _plan_surveys(self, sensed: Array) -> None:
        """A limit state with steps is always surveyed, and one `_at_risk` if the posterior strays."""
        engine, facts = self.filter.engine, self._limits.sections
        irregular = irregular_features(engine)
        peaks = [each for feature in irregular for each in peaks_in(engine, feature)]
        self._peaks = Peaks(peaks, engine.coordinates, engine.parameters, engine.sensors_tables)
        self.seen_irregularly = names(*irregular)
        staircase = any(node.op in ("floor", "mod") for node in random_parts(irregular, engine.coordinates))
        self._mixture_blur = _STAIRCASE_BLUR if staircase else _MIXTURE_BLUR
        # With heavy tails failure may lie where the readings are outliers. Only a linear model is sure to
        # find it there.
        outlying = ((facts[:, BRANCHES] > 0) | bool(engine.layout.features)) & bool(engine.heavy_tailed)
        self._stepped = facts[:, STEPPED] > 0
        self._at_risk = self._stepped | (sensed & (outlying | bool(irregular)))
        self._surveys = bool(self._at_risk.any())
        sensors = engine.layout.sensors
        bounding = {key for key, each in sensors.items() if each.range or each.means != "exactly"}
        used = names(*irregular, *self.margins.values()).union(
            *(engine.layout.sees[sensor] for sensor in engine.heavy_tailed | bounding)
        )
        self._explored = np.array([key in used for key in engine.coordinates], bool)
        # In few dimensions, a survey is quicker and surer than lines on a posterior that `_defies_charts`.
        few = self._explored.sum() + np.maximum(facts[:, HIDDEN] - 1, 0) <= _SURVEYED_ALONE
        facts[:, PLATEAUS] = sensed & ~few & bool(irregular)
        self._few, self._at_risk_if_cut = few, self._at_risk | (sensed & few)
        self.surveys_bulk = bool(irregular) and self._explored.sum() <= _SURVEYED_ALONE

    def _estimate(self, posterior: Posterior, inputs: Floats, chosen: Array) -> Floats:
        if posterior.on_ridge and _defies_charts(posterior):
            results = self._by_survey(posterior, inputs, chosen, self._at_risk_if_cut)
        elif self._surveys:
            results = self._by_survey(posterior, inputs, chosen, self._at_risk)
        else:
            results = self._by_charts(posterior, inputs, chosen)
        if len(posterior.rows) or self.filter.irregular:
            self._add_missed_tails(posterior, inputs, chosen, results)
        if posterior.skew is not None:
            _allow_for_skew(results, posterior.skew)
        return results

    def _add_missed_tails(self, posterior: Posterior, inputs: Floats, chosen: Array, results: Floats) -> None:
        engine, limits, irregular = self.filter.engine, self._limits, self.filter.irregular
        for c, result in zip(chosen.tolist(), results, strict=True):
            if tails := missed_tails(
                engine, posterior, limits.tape, limits.sections[c], inputs, irregular, result
            ):
                margin = partial(self._margin, inputs, c)
                found = self.survey(posterior).failure(
                    margin, len(self.hidden[c]), self._tolerance, tails.guides
                )
                # In many dimensions a survey may miss failures too, so less risk needs the profiles' word.
                borne_out = found.pf > result[PF] or abs(found.pf - tails.pf) < _AGREEMENT * found.pf
                alone = borne_out and self._stands_alone(posterior, inputs, c, found)
                (_adopt if alone else _reconcile)(result, found)

    def _by_survey(self, posterior: Posterior, inputs: Floats, chosen: Array, at_risk: Array) -> Floats:
        if not at_risk[chosen].any():
            return self._by_charts(posterior, inputs, chosen)
        survey, tolerance = self.survey(posterior), self._tolerance
        results, alone = np.zeros((len(chosen), self._width)), np.zeros(len(chosen), bool)
        questions = {
            row: (partial(self._margin, inputs, chosen[row]), len(self.hidden[chosen[row]]))
            for row in np.flatnonzero((at_risk if survey.strays else self._stepped)[chosen])
        }
        surveyed = {}
        for row, (margin, hidden) in questions.items():
            if self._few[chosen[row]]:
                surveyed[row] = found = survey.failure(margin, hidden, tolerance)
                alone[row] = self._stands_alone(posterior, inputs, chosen[row], found)
        if not alone.all():
            results[~alone] = self._by_charts(posterior, inputs, chosen[~alone])
        for row, question in questions.items():
            most = results[row, PF] + results[row, UNSEEN]
            if row not in surveyed and (survey.peaked or survey.suspects(*question, most)):
                surveyed[row] = survey.failure(*question, tolerance)
        for row, found in surveyed.items():
            if alone[row]:
                _adopt(results[row], found)
            # A survey that finds less may just have missed a small region, which an audit has met.
            elif found.pf > results[row, PF] or not self._valleys[chosen[row]].within_reach(
                posterior, inputs
            ):
                _reconcile(results[row], found)
        return results

    def _stands_alone(self, posterior: Posterior, inputs: Floats, c: int, found: Surveyed) -> bool:
        """A survey's points are few, so it can settle without having met a small failure region."""
        result = np.zeros(self._width)
        _adopt(result, found)
        if not found.settled or self._audited(posterior, inputs, c, result):
            return False
        return not self._hides_failure(posterior, inputs, c, found.pf)

    def _margin(self, inputs: Floats, c: int, scores: Floats) -> Floats:
        return first_output(self._limits.tape, self._limits.sections[c], inputs, scores)

    def _by_charts(self, posterior: Posterior, inputs: Floats, chosen: Array) -> Floats:
        may_fold = posterior.on_ridge and self.filter.engine.may_fold
        results = (self._by_slices if may_fold else self._by_lines)(posterior, inputs, chosen)
        for c, result in zip(chosen, results, strict=True) if self._may_mislead else ():
            design = result[DESIGN:] if result[PF] else None
            missed = self._audited(posterior, inputs, c, result)
            if missed or self._hides_failure(posterior, inputs, c, result[PF], design):
                self._sample_instead(posterior, inputs, c, result, missed)
        return results

    def _audited(self, posterior: Posterior, inputs: Floats, c: int, result: Floats) -> Missed | None:
        """Beside a result that is rough, every failure is news."""
        if not self._valleys[c].within_reach(posterior, inputs):
            return None
        is_rough = math.sqrt(result[VARIANCE]) > _ROUGH * self._tolerance * result[PF]
        return self._audits[c].missed(posterior, inputs, 0.0 if is_rough else result[PF], result[DESIGN:])

    def _hides_failure(
        self, posterior: Posterior, inputs: Floats, c: int, pf: float, design: Floats | None = None
    ) -> bool:
        """Whether it has a corner or a valley that an estimate `pf` may have missed."""
        corners, valleys = self._corners[c], self._valleys[c]
        if (
            corners.possible
            and (design is None or pf < 0.5)
            and corners.matter(posterior, inputs, pf, design)
        ):
            return True
        return valleys.within_reach(posterior, inputs) and valleys.matter(posterior, inputs, pf)

    def _sample_instead(
        self, posterior: Posterior, inputs: Floats, c: int, result: Floats, missed: Missed | None
    ) -> None:
        """Sampling takes the place of lines, unless it finds clearly less, as it may on a folded ridge."""
        posterior, sampled = self.filter.refined(posterior), np.append(np.zeros(DESIGN), result[DESIGN:])
        modes = np.arange(len(posterior.modes))
        self._sampler(c).add(posterior, inputs, modes, sampled, self._tolerance / 2, _ONLINE_EFFORT, missed)
        if sampled[PF] + 2 * math.sqrt(sampled[VARIANCE] + result[VARIANCE]) >= result[PF]:
            result[:] = sampled
        else:
            result[VARIANCE] += ((result[PF] - sampled[PF]) / 2) ** 2

    def _by_slices(self, posterior: Posterior, inputs: Floats, chosen: Array) -> Floats:
        if self._sliced[0] is not posterior:
            self._sliced = posterior, sliced(self.filter, posterior)
        results, *others = (self._by_lines(each, inputs, chosen) for each in self._sliced[1])
        for other in others:  # what the two ways of slicing differ by belongs in the band
            results[:, VARIANCE] = np.maximum(results[:, VARIANCE], other[:, VARIANCE])
            results[:, VARIANCE] += ((results[:, PF] - other[:, PF]) / 2) ** 2
            results[:, PF] = (results[:, PF] + other[:, PF]) / 2
        return results

    def _by_lines(self, posterior: Posterior, inputs: Floats, chosen: Array) -> Floats:
        engine, tolerance = self.filter.engine, self._tolerance
        results = np.empty((len(chosen), self._width))
        left = np.empty((len(chosen) + 1, len(posterior.modes)), np.int32)
        question = self._limits, chosen, inputs, tolerance, posterior.rough
        outcome = kernel.failure(engine.problem, engine.work, *posterior[:6], *question, left, results)
        if outcome == kernel.TOO_ROUGH:
            return self._by_lines(self.filter.refined(posterior), inputs, chosen)
        for row in np.flatnonzero(results[:, LEFT]) if outcome == kernel.UNRESOLVED else ():
            modes = np.flatnonzero(left[row])
            self._sampler(chosen[row]).add(
                posterior, inputs, modes, results[row], tolerance / 2, _ONLINE_EFFORT
            )
        return results

    def _sampler(self, c: int) -> Sampler:
        if c not in self._samplers:
            self._samplers[c] = Sampler(
                self.filter, [*self.margins.values()][c], self.inputs, self._corners[c], self._valleys[c]
            )
        return self._samplers[c]
