"""What weighted flaws say about an age, given that they have survived to it."""

import math
from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Final, NamedTuple, TypeVar, cast

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from twin.components.growth.curves import CurveBank, Flaws, Risks, Window, effective_size, quantiles
from twin.config.growth import Method
from twin.numeric import Floats
from twin.record import Moments, SingleFlightRisk, Spread

UNSEEN = 1e-13  # the sampling does not look for chances below this, so it is part of every error band
Z95 = 1.96
SMALL_FORECAST = 2048  # samples; fewer cannot show fine detail

_CURVE_ERROR = 0.005  # relative, from interpolating between knots
_RESOLVED = 0.35  # the relative error of about 8 effective samples. A larger one is not to be trusted itself.
_SHARPER, _SHARPEST = 1 / 3, 1 / 200  # a step in the share of the smoothing that is kept, and the least share
_SLIGHT_BIAS = 0.03  # relative
_OUTLIVED = 30.0  # the normal score of an age that no flaw reaches
_SCORES = np.arange(-8, 6.1, 0.4)
# Shares of the median life. Those near 1 are for lives that scatter by their peak loads alone.
_AROUND = np.array(
    [1e-4, 3e-3, 0.03, 0.1, 0.25, 0.45, 0.65, 0.85, 1.06, 1.13, 1.22, 1.35, 1.6, 2.5, 5, 12, 32]
)
_ALMOST_SURE = 1 - 1e-16
_AT_ONCE = 2**18  # ages × flaws
_T = TypeVar("_T")
_FORMULATIONS: Final = ("lincoln", "freudenthal")


class Figures(NamedTuple):
    ahead: float  # the cumulative hazard over the horizon
    least: float  # its 95% band, but for `UNSEEN`
    most: float
    hazard: float
    sfpof: SingleFlightRisk
    size: Spread
    variables: dict[str, Moments]
    alive: float
    effective: float  # the number of equally weighted samples that would be as good


def missed(method: Method, sizes: Floats) -> Floats:
    """The chance that an inspection does not find a flaw of each size."""
    return np.asarray(1 - method.ceiling + method.ceiling * ndtr(-method.detects.to_normal(sizes)))


def round_step(span: float) -> float:
    """The largest of 1, 2, 5, 10… or a tenth, a hundredth of those that is within `span`."""
    power = 10.0 ** math.floor(math.log10(span) + 1e-9)
    return max(power * each for each in (1, 2, 5) if power * each <= span * (1 + 1e-8))


def sfpof(flaws: Flaws, risks: Risks, formulation: str) -> tuple[Floats, Floats]:
    """The single-flight probability of failure at each age, and its standard error."""
    if formulation == "lincoln":
        return flaws.ratio(risks.lincoln)
    value, error = flaws.ratio(risks.failing, risks.alive + risks.failing)
    return np.where((risks.alive + risks.failing) @ flaws.weights > 1e-290, value, 1.0), error


def milestones(flaws: Flaws, coarse: bool = False) -> Floats:
    """Ages that are close together wherever the risk changes fast."""
    lives = np.maximum(flaws.lives() - flaws.since, 0)
    # A measured flaw's life is close to lognormal.
    scores = _SCORES[::2] if coarse or flaws.kin > 1 else _SCORES
    spread = quantiles(lives, flaws.weights, ndtr(scores)) * (1 + 2e-3 * scores)
    median = np.interp(0, scores, spread) or spread[-1] or 1.0
    return np.asarray(flaws.since + np.unique(np.append(spread[spread > 0], median * _AROUND)))


class FlawForecast:
    def __init__(
        self,
        flaws: Flaws,
        formulation: str,
        horizon: float,
        remembered: int = 4,
        aimed: bool = False,
        past: CurveBank | None = None,
    ) -> None:
        """`aimed` flaws were sampled for these very weights, so no failures above `UNSEEN` went unseen.

        `past` has the same samples under the peak loads that they have survived, if those were lighter.
        """
        self.flaws, self._formulation, self._horizon = flaws, formulation, horizon
        self._remembered, self._aimed, self._past = remembered, aimed, past
        self._known: dict[Hashable, Any] = {}

    def at(self, age: float, severity: float, interpolated: bool = True) -> Figures:
        """Figures are worked out on a fine lattice, so that fast readings and alike assets share the work.

        Unless they are `interpolated`, they are those of the next node of a finer one.
        """
        severity = 2 ** (math.ceil(128 * math.log2(severity)) / 128)
        since = self.flaws.since
        step = 2.0 ** math.floor(math.log2(max(age - since, self._horizon / 16) / 256))
        if not interpolated:
            step = min(step / 4, 2.0 ** math.floor(math.log2(self._horizon / 256)))
            return self._exactly(since + math.ceil((age - since) / step) * step, severity)
        nodes, share = divmod((age - since) / step, 1)
        low = self._exactly(since + nodes * step, severity)
        if not share:
            return low
        high = self._exactly(since + (nodes + 1) * step, severity)
        pairs = [
            (low.ahead, high.ahead),
            (low.most, high.most),
            *((low.sfpof[key] or 0.0, high.sfpof[key] or 0.0) for key in _FORMULATIONS),
        ]
        if any(abs(a - b) > 0.25 * min(a, b) + 1e-20 for a, b in pairs):
            return self._exactly(age, severity)
        return Figures(*(_between(a, b, share) for a, b in zip(low, high, strict=True)))

    def afresh(self) -> "FlawForecast":
        """The same, but for the figures that it remembers, so that another thread can ask it."""
        other = copy(self)
        other._known = {}
        return other

    def failing(self, age: float, further: float) -> tuple[Floats, Floats]:
        """The weights of the flaws that are alive at `age`, and of those that fail within `further`."""
        risks = self.flaws.risks([age, age + further])
        return self.flaws.weights * risks.alive[0], self.flaws.weights * risks.lost()

    def hazards_ahead(self, age: float, further: Floats) -> Floats:
        """The cumulative hazard from `age` over each further age."""
        ages, scores, _ = self._outlook
        spans, since = np.append(0, further) + (age - self.flaws.since), ages - self.flaws.since
        hazards = -log_ndtr(-np.interp(np.log(np.maximum(spans, since[0])), np.log(since), scores))
        hazards *= np.minimum(spans / since[0], 1)
        return np.asarray(np.maximum(hazards[1:] - hazards[0], 0))

    def further(self, age: float, hazards: Floats) -> Floats:
        """The further age at which each cumulative hazard is reached."""
        ages, scores, _ = self._outlook
        # Life is near lognormal, so its normal score is near linear in the logarithm of age.
        logs, since = np.log(ages - self.flaws.since), self.flaws.since
        now = np.interp(math.log(age - since), logs, scores) if age > since else scores[0]
        goals = -ndtri_exp(log_ndtr(-now) - hazards)
        if now > _OUTLIVED:
            return np.zeros_like(hazards)
        endless = scores[-1] < min(scores[-2] + 1e-3, _OUTLIVED)  # some flaws never fail
        ends = since + np.exp(np.interp(goals, scores, logs, right=np.inf if endless else logs[-1]))
        return np.asarray(np.maximum(ends - age, 0))

    def due(self, age: float, threshold: float) -> float:
        """The age at which the SFPOF may first pass the threshold."""
        ages, _, risks = self._outlook
        logs = np.log(np.maximum(risks, 1e-300) / threshold)
        logs, ages = np.append(np.interp(age, ages, logs), logs[ages > age]), np.append(age, ages[ages > age])
        if not (over := int(np.argmax(logs > 0))):
            return age if logs[0] > 0 else math.inf
        return float(np.interp(0, logs[over - 1 : over + 1], ages[over - 1 : over + 1]))

    def due_after_miss(self, age: float, method: Method, threshold: float) -> float:
        """The same, should an inspection at `age` find nothing."""

        def due() -> float:
            flaws = replace(self.flaws, weights=self.flaws.weights * missed(method, self.flaws.sizes(age)))
            if not flaws.weights.sum() > 1e-30:
                return age
            return FlawForecast(flaws, self._formulation, self._horizon).due(age, threshold)

        return self._remember((age, id(method), threshold), due)

    def _remember(self, key: Hashable, make: Callable[[], _T]) -> _T:
        if key not in self._known:
            if len(self._known) >= self._remembered:
                del self._known[next(iter(self._known))]
            self._known[key] = make()
        return cast(_T, self._known[key])

    def _exactly(self, age: float, severity: float) -> Figures:
        return self._remember((age, severity), lambda: self._figures(age, severity))

    def _figures(self, age: float, severity: float) -> Figures:
        ages, scores, _ = self._outlook
        window = age, age + severity * self._horizon
        flaws, ahead = _unbiased(self.flaws.after(self._past, age) if self._past else self.flaws, window)
        # Few samples fail in any one flight. The geometric mean with two flights nearby, a small part of the
        # spread of life away, has less noise, and no bias while the risk grows exponentially.
        span = np.ptp(np.interp(np.interp(age, ages, scores) + np.array([-0.08, 0.08]), scores, ages)) / 2
        # It does not just after the loads have risen.
        nearby = age + min(span, 0.03 * (age - flaws.since)) * np.array([0] if self._past else [0, -1, 1])
        near = flaws.risks(nearby, severity)
        now = Risks(*(each[:1] for each in near))
        lincoln = min(float(sfpof(flaws, now, "lincoln")[0][0]), 1.0)
        freudenthal = failing = _geometric_mean(sfpof(flaws, near, "freudenthal")[0])
        if (instant := min(1.0, self._horizon / 100)) < 1:  # one unit of age is too coarse for a rate
            failing = _geometric_mean(sfpof(flaws, flaws.risks(nearby, instant * severity), "freudenthal")[0])
        weights = flaws.weights * now.alive[0]
        alive = float(weights.sum() / flaws.weights.sum())
        effective = effective_size(weights.reshape(-1, flaws.kin).sum(axis=1))
        weights = weights / weights.sum() if weights.sum() > 1e-290 else flaws.weights / flaws.weights.sum()
        sizes = flaws.sizes(age)
        p05, p50, p95 = quantiles(sizes, weights, [0.05, 0.5, 0.95]).tolist()
        variables: dict[str, Moments] = {}
        for name, values in flaws.bank.values.items():
            mean = float(weights @ (values := values[flaws.rows]))
            variables[name] = {"mean": mean, "std": math.sqrt(weights @ (values - mean) ** 2)}
        if ahead.error > _RESOLVED and ahead.hazard < 1 and not self._aimed:
            ahead = self._bounded(ahead, window, alive)
        return Figures(
            ahead.hazard,
            ahead.least,
            ahead.most,
            -math.log1p(-min(failing, _ALMOST_SURE)) / instant,
            {"lincoln": max(lincoln, freudenthal), "freudenthal": freudenthal},
            {"mean": float(weights @ sizes), "p05": p05, "p50": p50, "p95": p95},
            variables,
            alive,
            effective,
        )

    def _bounded(self, ahead: "_Ahead", window: Window, alive: float) -> "_Ahead":
        """Too few samples fail within the window. But no more flaws can than have failed by any later age."""
        first = self._first_resolved
        failed, error = self._failed_by(max(first, window[1])) if first < math.inf else (1.0, 0.0)
        top = failed * math.exp(Z95 * min(error, 3)) / max(alive, 1e-300)
        most = max(-math.log1p(-min(top, _ALMOST_SURE)), ahead.hazard)
        hazard = ahead.hazard
        if self.flaws.since < window[1] < first < math.inf:
            # For want of samples, life is taken to be lognormal below that age.
            ages, scores, _ = self._outlook
            score, since = float(ndtri(failed)), self.flaws.since
            later = float(np.interp(score + 1, scores, ages))
            slope = 1 / max(math.log(max(later - since, first - since) / (first - since)), 1e-6)
            spans = np.maximum(np.array(window) - since, 1e-300) / (first - since)
            hazard = max(hazard, min(float(np.diff(ndtr(score + slope * np.log(spans)))[0]), most))
        return _Ahead(hazard, ahead.error, 0.0, most)

    def _failed_by(self, age: float) -> tuple[float, float]:
        """The probability, and its relative error."""
        failed, error = map(float, self.flaws.ratio(self.flaws.risks([age]).failed[0]))
        return failed, error / failed if failed > 1e-150 else math.inf

    @cached_property
    def _first_resolved(self) -> float:
        """About the first age by which enough samples have failed to say how likely that is."""
        ages, errors = self._outlook[0], self._survey[2]
        # Earlier on, a few samples may agree by chance, so it is the last unresolved age that counts.
        first = int(np.flatnonzero(np.append(True, errors > _RESOLVED))[-1])
        if first == len(ages):
            return math.inf
        early, late = float(ages[first - 1]) if first else self.flaws.since, float(ages[first])
        for _ in range(6 if ndtr(self._outlook[1][first]) > UNSEEN else 0):
            middle = (early + late) / 2
            early, late = (middle, late) if self._failed_by(middle)[1] > _RESOLVED else (early, middle)
        return late

    @cached_property
    def _outlook(self) -> tuple[Floats, Floats, Floats]:
        """Ages, the normal score of having failed by each, and the top of the SFPOF's band there."""
        ages, scores, _, tops = self._survey
        return ages, np.maximum.accumulate(np.clip(scores, -38, 38)), tops

    @cached_property
    def _survey(self) -> Floats:
        """The same rows, with the relative error of having failed before the last."""
        flaws, parts = self.flaws, []
        coarse = len(flaws.rows) < SMALL_FORECAST and not self._aimed
        ages, weights = milestones(flaws, coarse), flaws.weights / flaws.weights.sum()
        for part in np.array_split(ages, 1 + len(ages) * len(weights) // _AT_ONCE):
            risks = flaws.risks(part)
            failed, alive = risks.failed @ weights, risks.alive @ weights
            scores = np.where(failed < 0.5, ndtri(failed), -ndtri(alive))
            errors = np.zeros(len(part)) if self._aimed else flaws.ratio(risks.failed)[1]
            errors = np.where(failed > 1e-150, errors / np.maximum(failed, 1e-150), np.inf)
            value, error = sfpof(flaws, risks, self._formulation)
            parts.append([part, scores, errors, value + Z95 * error])
        return np.concatenate(parts, axis=1)


def _geometric_mean(values: Floats) -> float:
    return float((np.maximum(values, 0.0) ** (1 / len(values))).prod())


class _Ahead(NamedTuple):
    hazard: float  # cumulative, over a window
    error: float  # of the sampling, relative
    least: float
    most: float


def _ahead(flaws: Flaws, window: Window) -> _Ahead:
    risks = flaws.risks(window)
    pf, error = map(float, flaws.ratio(risks.lost(), risks.alive[0]))
    pf = min(pf if risks.alive[0] @ flaws.weights > 1e-290 else 1.0, _ALMOST_SURE)
    hazard = -math.log1p(-pf)
    # Smaller probabilities have squares that round to 0, and would pass for exact.
    error = min(math.hypot(error / ((1 - pf) * hazard), _CURVE_ERROR), 3.0) if pf > 1e-150 else 3.0
    return _Ahead(hazard, error, hazard * math.exp(-Z95 * error), hazard * math.exp(Z95 * error))


def _unbiased(flaws: Flaws, window: Window) -> tuple[Flaws, _Ahead]:
    """The flaws with no more smoothing than the risk within the window can bear, and that risk.

    Smoothing spills failures into the window from just beyond it, where evidence may have left far more. So
    it is lessened for as long as that changes the answer by more than noise, and the band takes in the last
    change.
    """
    ahead, share = _ahead(flaws, window), 1.0
    while ahead.most > UNSEEN / 10 and share > _SHARPEST and flaws.smoothing.any():
        sharper = flaws.sharpened(_SHARPER)
        other = _ahead(sharper, window)
        change = math.log(max(other.hazard, 1e-300) / max(ahead.hazard, 1e-300))
        if other.error > _RESOLVED or abs(change) <= max(Z95 * other.error, _SLIGHT_BIAS):
            spread = Z95 * ahead.error
            # Where the sharper answer is lower, all that is known of the bias is as vague as that answer.
            bias = Z95 * other.error - change if change < -max(other.error, _SLIGHT_BIAS) else min(change, 0)
            unknown = change < 0 and other.error > _RESOLVED
            least = 0.0 if unknown else ahead.hazard * math.exp(-math.hypot(spread, bias))
            most = ahead.hazard * math.exp(math.hypot(spread, max(change, 0)))
            return flaws, ahead._replace(least=least, most=most)
        flaws, ahead, share = sharper, other, share * _SHARPER
    return flaws, ahead


def between_loads(low: Figures, high: Figures, share: float) -> Figures:
    """The figures under a load that lies `share` of the way between two. Risks are interpolated in logs."""

    def risk(lighter: float | None, heavier: float | None) -> float:
        return float((lighter or heavier or 0.0) ** (1 - share) * (heavier or 0.0) ** share)

    return high._replace(
        ahead=risk(low.ahead, high.ahead),
        least=risk(low.least, high.least) if low.least else 0.0,
        most=risk(low.most, high.most),
        hazard=risk(low.hazard, high.hazard),
        sfpof={
            "lincoln": risk(low.sfpof["lincoln"], high.sfpof["lincoln"]),
            "freudenthal": risk(low.sfpof["freudenthal"], high.sfpof["freudenthal"]),
        },
    )


def _between(low: Any, high: Any, share: float) -> Any:
    if isinstance(low, dict):
        return {key: _between(value, high[key], share) for key, value in low.items()}
    return low + share * (high - low)
