"""A hazard given as an expression of inputs and age, integrated over the life so far and the life ahead."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from twin import reliability
from twin.built import BuiltModel
from twin.components.renewal import LIFE_HAZARDS, Renewable, life_from
from twin.config.expressions import Program
from twin.numeric import Floats
from twin.operation import Operation
from twin.parts import Event, Values
from twin.record import Report
from twin.stored import StoredState

# Cells of further usage, in horizons: fine near 0, where a hazard may be infinite, and widening past 1.
_WITHIN = np.concatenate([2.0 ** np.arange(-60, -6), np.arange(1, 65) / 64])
_ENDS = np.concatenate([_WITHIN, 2 ** (np.arange(1, 161) / 16), 2 ** np.arange(10.25, 40, 0.25)])
_WIDTHS = np.diff(_ENDS, prepend=0)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_POINTS = np.append(0, _ENDS[:, None] + _WIDTHS[:, None] * (_NODES - 1) / 2)
_LOG_ENDS = np.log(_ENDS)
_TINY, _HUGE = 1e-300, 1e300


class HazardAhead(NamedTuple):
    """The cumulative hazard ahead. Between cells it is a power law, which is exact for a Weibull life."""

    rate: float  # now
    ahead: float  # over the horizon; NaN where the expression is undefined or negative
    error: float  # of `ahead`
    logs: Floats  # at the end of each cell

    def over(self, horizons: Any) -> Any:
        logs = np.interp(np.log(np.maximum(horizons, _TINY)), _LOG_ENDS, self.logs, left=-np.inf)
        return np.where(logs > math.log(_TINY), np.exp(logs), 0.0)

    def until(self, hazards: Floats) -> Floats:
        """After how many horizons each cumulative hazard is reached."""
        return np.asarray(np.exp(np.interp(np.log(hazards), self.logs, _LOG_ENDS, right=np.inf)))


class HazardFunction:
    """One component's expressions, shared by the assets of its model."""

    def __init__(self, built: BuiltModel, name: str) -> None:
        model = built.model
        section = model.components[name].hazard
        assert section and model.horizon
        self._horizon, self._ages = model.horizon, model.age_names()
        self._rate = Program([model.expand(section.rate)], built.tables)
        self._course = Program(map(model.expand, section.course.values()), built.tables)
        self.moving = list(section.course)
        self.held = sorted((self._rate.names | self._course.names) - self._ages - set(self.moving))
        self.inputs = [*self.held, *(name for name in self.moving if name in self._rate.names)]
        self.steady = not self._rate.names & {*self._ages, *self.moving}

    def course(self, held: Mapping[str, Any], ages: Any) -> dict[str, Any]:
        return dict(zip(self.moving, self._course({**held, **dict.fromkeys(self._ages, ages)}), strict=True))

    def rate(self, held: Mapping[str, Any], offsets: Mapping[str, float], ages: Floats) -> Floats:
        """`offsets` say how far off its course each moving input is. NaN stands for no valid hazard."""
        values = {**held, **dict.fromkeys(self._ages, ages)}
        values.update((key, on + offsets.get(key, 0.0)) for key, on in self.course(held, ages).items())
        rate = self._rate(values)[0]
        return np.broadcast_to(np.where(rate >= 0, rate, np.nan), ages.shape)

    def outlook(self, held: Mapping[str, Any], offsets: Mapping[str, float], age: float) -> HazardAhead:
        rates = self.rate(held, offsets, age + self._horizon * _POINTS)
        inside, within = np.minimum(rates[1:], 1e200).reshape(-1, 3), len(_WITHIN)
        cells = inside @ _WEIGHTS * (_WIDTHS * self._horizon / 2)
        total = np.cumsum(cells)
        midpoint = inside[:within, 1] * _WIDTHS[:within] * self._horizon
        error = 0.0 if self.steady else float(np.abs(cells[:within] - midpoint).sum())
        # Where the expression stops making sense, further ahead, the life is taken to end.
        logs = np.log(np.maximum(np.fmin(total, _HUGE), _TINY))
        return HazardAhead(float(rates[0]), float(total[within - 1]), error, logs)


def law_of(built: BuiltModel, name: str) -> HazardFunction:
    return built.shared(("hazard", name), lambda: HazardFunction(built, name))


class GivenHazard(Renewable):
    def __init__(self, built: BuiltModel, name: str, operation: Operation) -> None:
        super().__init__(built, name, operation)
        self._law = law_of(built, name)
        self._offsets: dict[str, float] = {}
        self._spent = 0.0  # the cumulative hazard of this life, up to the last reading
        self._last: list[Any] | None = None  # the arguments of the outlook at that reading
        self._kept: tuple[list[Any], HazardAhead] | None = None
        self._anchor(operation.inputs)

    def read(self, values: Values) -> None:
        self._anchor(values)
        if self.lacking(self._law.inputs):
            return
        held, offsets, age = now = self._now()
        if self._last is None or age < self._last[2]:  # all that is known of the past is the present
            self._spent, self._last = 0.0, [held, offsets, 0.0]
        if step := age - self._last[2]:
            self._spent += self.hazard_factor * float(self._outlook(self._last).over(step / self.horizon))
        self._last = now

    def handle(self, event: Event) -> None:
        super().handle(event)
        # A new part is on course until a reading says otherwise.
        self._offsets, self._spent, self._last = dict.fromkeys(self._offsets, 0.0), 0.0, None

    def report(self) -> Report:
        if report := self.lacking(self._law.inputs):
            return report
        outlook, factor = self._outlook(self._now()), self.hazard_factor
        if math.isnan(outlook.ahead):
            return self.no_estimate("unexplained", "the hazard is negative or undefined within the horizon.")
        ahead, error = factor * outlook.ahead, factor * outlook.error
        report = reliability.report(*(-math.expm1(-max(ahead + each, 0)) for each in (0, -error, error)))
        report["hazard"] = factor * outlook.rate if math.isfinite(outlook.rate) else None
        report["remaining_life"] = life_from(self.horizon * outlook.until(LIFE_HAZARDS / max(factor, _TINY)))
        report["age"], report["reliability"] = self.age, math.exp(-self._spent)
        return report

    def pf_within(self, usage: Any) -> Any:
        if self.lacking(self._law.inputs) or math.isnan((outlook := self._outlook(self._now())).ahead):
            return np.full(np.shape(usage), np.nan)
        return -np.expm1(-self.hazard_factor * outlook.over(np.divide(usage, self.horizon)))

    def state(self) -> StoredState:
        return {**super().state(), "offsets": self._offsets, "spent": self._spent, "last": self._last}

    def restore(self, state: StoredState) -> None:
        super().restore(state)
        self._offsets, self._spent, self._last = state["offsets"], state["spent"], state["last"]

    def _anchor(self, values: Values) -> None:
        """Note how far off its course each input is, when it is read or the course itself changes."""
        law, inputs = self._law, self.operation.inputs
        if not law.moving or self.lacking(law.held):
            return
        course, offsets = law.course(inputs, self.age), dict(self._offsets)
        if self._last and any(inputs[key] != self._last[0][key] for key in law.held):
            for key, before in law.course(self._last[0], self.age).items():
                offsets[key] = offsets.get(key, 0.0) + float(before - course[key])
        for key in law.moving:
            if key in values or (key in inputs and key not in offsets):
                offsets[key] = float(inputs[key] - course[key])
        self._offsets = offsets

    def _now(self) -> list[Any]:
        return [{key: self.operation.inputs[key] for key in self._law.held}, self._offsets, self.age]

    def _outlook(self, arguments: list[Any]) -> HazardAhead:
        key = arguments[:1] if self._law.steady else arguments
        if self._kept is None or self._kept[0] != key:
            self._kept = key, self._law.outlook(*arguments)
        return self._kept[1]
