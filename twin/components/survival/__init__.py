"""A hazard fitted to a fleet's history: a Cox model, a condition layer on its baseline, and a correction."""

import math
from typing import Any, Self

import numpy as np

from twin import reliability
from twin.built import BuiltModel
from twin.components.renewal import Renewable, remaining_life
from twin.components.survival import kernels
from twin.components.survival.covariates import RANGE_MARGIN, label
from twin.components.survival.models import Fit, Future
from twin.components.survival.tracking import Smoother, normalise
from twin.errors import Rejected, suggest
from twin.operation import Operation
from twin.parts import Event, Values
from twin.record import Report, Status
from twin.stored import StoredState

MAX_DRIVERS = 5


class _NoEstimate(Exception):
    def __init__(self, status: Status, reason: str) -> None:
        self.status, self.reason = status, reason


class FittedHazard(Renewable):
    def __init__(self, built: BuiltModel, name: str, operation: Operation) -> None:
        super().__init__(built, name, operation)
        self._fit = fit = built.shared(("survival", name), lambda: Fit(built.survival(name)))
        self._raw = [0.0] * len(fit.covariates)
        self._x = np.zeros(fit.width)
        self._shares, self._spare = np.zeros(len(fit.names) + 1), np.zeros(len(fit.names) + 1)
        self._flags: list[str] = []
        self._doubt: str | None = None
        self._tracker = Smoother(fit.smoothing) if fit.smoothing else None
        self._odd: list[str] = []  # covariates whose last reading fitted no operating regime
        self._read: set[str] = set()  # condition inputs that come in readings
        self._awaited: set[str] = set()  # those whose value is still the replaced part's

    def vet(self, values: Values) -> None:
        super().vet(values)
        for name in self._fit.numbers:
            if isinstance(values.get(name), str):
                raise Rejected("malformed", f"{name} must be a number, not {values[name]!r:.80}.")

    def read(self, values: Values) -> None:
        fit = self._fit
        if not (self._tracker and fit.smoothing):
            return
        given = values.keys() & fit.inputs["condition"]
        self._read |= given
        self._awaited -= given
        if not given or self._awaited or self.operation.usage is None:
            return
        try:
            self._take_inputs(("condition",))
        except _NoEstimate:
            return  # the report will say why
        columns, raw = fit.columns["condition"], self._raw
        x = normalise(
            fit.smoothing, np.array([raw[i] == level if level else raw[i] for i, level in columns], float)
        )
        # A wild value is held to the history's reach, or it would sway the averages long after its flag.
        low, high = fit.smoothing["reach"]
        held = np.minimum(np.maximum(x, low), high)
        self._odd = [fit.names[columns[i][0]] for i in (held != x).nonzero()[0].tolist()]
        self._tracker.add(self.age, held)

    def accepts(self, event: Event) -> bool:
        accepted = super().accepts(event)
        if accepted and self._fit.repairable and not isinstance(event.get("new", False), bool):
            raise Rejected("bad_event", "'new' must be true, if the whole unit was replaced, or false.")
        return accepted

    def handle(self, event: Event) -> None:
        if self._fit.repairable and not event.get("new"):
            return  # it is as old as it was
        super().handle(event)
        self._start_afresh()

    def as_new(self) -> Self:
        other = type(self)(self.built, self.name, self.operation)
        other.handle({"event": "repair", "component": self.name, "new": True})
        return other

    def report(self) -> Report:
        age = self.age
        try:
            layer, plain, future = self._futures(age)
        except _NoEstimate as why:
            return self.no_estimate(why.status, why.reason)
        horizon, factor, flags = self.horizon, self.hazard_factor or 1e-100, self._flags
        (curve, breslow, youngest, oldest), origin, risk, variance = future
        pf, low, high, plain_pf, hazard, mean, p05, p50, p95 = kernels.outlook(
            curve, breslow, origin, horizon, risk * factor, variance
        )
        report = reliability.report(pf, low, high)
        report["hazard"] = hazard
        report["remaining_life"] = remaining_life(mean, p05, p50, p95)
        report["age"] = age
        report["layer"] = layer
        if not youngest <= age <= oldest - horizon:
            flags.append("age")
            self._doubt = (
                f"the history covers ages {youngest:.4g} to {oldest:.4g}, "
                f"and this looks from {age:.4g} to {age + horizon:.4g}."
            )
        elif age + p50 > oldest:
            flags.append("remaining_life")
        if plain is not future:
            (curve, breslow, _, _), origin, risk, variance = plain
            plain_pf, hazard = kernels.outlook(curve, breslow, origin, horizon, risk * factor, variance)[3:5]
        report["plain"] = {"pf": plain_pf, "beta": reliability.beta_of(plain_pf), "hazard": hazard}
        report["drivers"] = self._drivers(layer)
        report["flags"] = flags
        if doubt := self._fit.doubt or self._doubt:
            report["status"], report["reason"] = "unresolved", doubt
        return report

    def pf_within(self, usage: Any) -> Any:
        try:
            baseline, origin, risk, _ = self._futures(self.age)[2]
        except _NoEstimate:
            return np.full(np.shape(usage), np.nan)
        ages, total = baseline.curve[:2]
        ahead = np.interp(np.add(usage, origin), ages, total) - np.interp(origin, ages, total)
        return -np.expm1(-self.hazard_factor * risk * ahead)

    def state(self) -> StoredState:
        state = super().state()
        if self._tracker:
            state["tracker"] = self._tracker.state()
            state["inputs"] = [sorted(self._read), sorted(self._awaited), self._odd]
        return state

    def restore(self, state: StoredState) -> None:
        super().restore(state)
        if self._tracker:
            self._tracker.restore(state["tracker"])
            read, awaited, self._odd = state["inputs"]
            self._read, self._awaited = set(read), set(awaited)

    def _start_afresh(self) -> None:
        if self._fit.smoothing:
            self._tracker, self._awaited, self._odd = Smoother(self._fit.smoothing), set(self._read), []

    def _layer(self) -> str:
        """The condition layer, unless this unit has no condition data and may do without."""
        fit, inputs = self._fit, self.operation.inputs
        if fit.monitoring_optional and inputs.keys().isdisjoint(fit.inputs["condition"]):
            return "fleet"
        if self._awaited:
            if self._awaited == self._read:
                return "fleet"
            raise _NoEstimate(
                "stale", f"no reading has given {', '.join(sorted(self._awaited))} since the repair."
            )
        return "condition"

    def _take_inputs(self, layers: tuple[str, ...]) -> None:
        """Fill `_raw`, and flag what lies outside the history."""
        fit, inputs, raw = self._fit, self.operation.inputs, self._raw
        self._flags, self._doubt = [], None
        for i, (name, levels, low, high, layer) in enumerate(fit.covariates):
            value = inputs.get(name)
            if layer not in layers and (layer != "unused" or value is None):
                continue
            if value is None:
                missing = [c.name for c in fit.covariates if c.layer in layers and c.name not in inputs]
                raise _NoEstimate("stale", f"no reading has given {', '.join(missing)}.")
            if levels:
                codes = fit.codes[i] or {}
                if (code := codes.get(value)) is None and (code := codes.get(label(value))) is None:
                    remedy = suggest(label(value), levels)
                    raise _NoEstimate(
                        "unresolved", f"the history has no {name} {label(value)!r:.80}. {remedy}"
                    )
                raw[i] = code
            elif isinstance(value, str):
                raise _NoEstimate("unexplained", f"{name} must be a number, not {value!r:.80}.")
            else:
                raw[i] = value
                if not low <= value <= high:
                    self._flags.append(name)
                    if max(low - value, value - high) > RANGE_MARGIN * (high - low) + 1e-9 * abs(high):
                        self._doubt = f"{name} is {value:g}, and the history has only {low:g} to {high:g}."

    def _futures(self, age: float) -> tuple[str, Future, Future]:
        """The layer that applies, plain Cox's future and the corrected one."""
        fit, raw, x, tracker = self._fit, self._raw, self._x, self._tracker
        if not age and self.operation.usage is None:
            raise _NoEstimate("stale", f"no reading has given {self.model.age}.")
        name = self._layer() if "condition" in fit.layers else "fleet"
        self._take_inputs(("fleet", name))
        columns = fit.columns["fleet"]
        if name == "condition":
            if tracker is None:
                columns = columns + fit.columns["condition"]
            elif tracker.first is None:
                name = "fleet"  # its inputs have only their defaults
            else:
                x[len(columns) : -3] = tracker.features
        for at, (i, level) in enumerate(columns):
            x[at] = raw[i] == level if level else raw[i]

        layer = fit.layers[name]
        future = plain = layer.plain.future(raw, x, age, self._shares)
        if cox := layer.corrected:
            if trees := cox.trees:
                z = kernels.boosted(x, trees.links, trees.nodes, cox.gamma, cox.owners, self._shares)
                x[len(columns)] = z
            future = cox.future(raw, x, age, self._spare)
        if plain is None or future is None:
            raise _NoEstimate("unresolved", "the history has no unit with this combination of strata.")
        if tracker and name == "condition":
            self._vouch_for(tracker)
            if forecast := layer.forecasts.get("whole" if tracker.whole else "late"):
                x[-3:] = tracker.last, tracker.seen, math.log(plain[2])
                score, familiar = forecast.score(x, layer.plain.owners, self._spare)
                if not familiar and not self._doubt:
                    self._doubt = "its readings and age, taken together, are unlike any in the history."
                future = forecast.future(score, max(age - tracker.last, 0.0), plain[0])
        return name, plain, future

    def _vouch_for(self, tracker: Smoother) -> None:
        if self._odd and not self._doubt:
            self._flags += [name for name in self._odd if name not in self._flags]
            self._doubt = f"{self._odd[0]} is unlike any value in the history's operating regimes."
        forecasts = self._fit.layers["condition"].forecasts
        if not tracker.settled:
            self._doubt = "readings began in mid-life, and are still too few to show a trend."
        elif forecasts and ("whole" if tracker.whole else "late") not in forecasts:
            self._doubt = "the history has too few units whose readings began at a like age."

    def _drivers(self, layer: str) -> dict[str, float]:
        """Hazard ratios against the fleet's average unit; of many, the strongest."""
        shares, shown, drivers = self._shares.tolist(), self._fit.drivers[layer], {}
        if len(shown) > MAX_DRIVERS:
            shown = sorted(shown, key=lambda each: -abs(shares[each[0]]))[:MAX_DRIVERS]
        for i, name in shown:
            drivers[name] = math.exp(shares[i])
        return drivers
