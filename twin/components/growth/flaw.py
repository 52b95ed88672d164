"""The component: usage ages the flaw; measurements, inspections and repairs update what is known of it."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtr

from twin import reliability
from twin.built import BuiltModel
from twin.components.growth.curves import ENDLESS, CurveBank
from twin.components.growth.forecast import UNSEEN, Z95, Figures, FlawForecast, missed
from twin.components.growth.posterior import FlawPosterior
from twin.components.renewal import LIFE_HAZARDS, Renewable, below, life_from, restarted, spread_of
from twin.config.expressions import Program
from twin.errors import Rejected, suggest
from twin.numeric import Array, Floats
from twin.operation import Operation
from twin.parts import Event, Values
from twin.record import STATUSES, Doubt, Moments, Report
from twin.stored import StoredState

FEW_SAMPLES = 10
_RARE = 1e-6  # so few flaws survive to an age that the samples cannot say what follows
_MAX_HASTE = 4.0
_SIZING = 0.1  # the error of a reported size, as a share of it, where its method states none


class Shared:
    """What all the assets of a model have in common."""

    def __init__(self, built: BuiltModel, name: str) -> None:
        model, arrays = built.model, built.growth(name)
        growth = model.components[name].growth
        assert growth and model.horizon
        self.growth = growth
        self.sensors = {
            key: Program([model.expand(sensor.predict)], built.tables)
            for key, sensor in model.sensors.items()
            if sensor.component == name
        }
        self.severity = Program([model.expand(growth.severity)], built.tables) if growth.severity else None
        # Of a new flaw, then of a repaired one where that differs.
        self.priors = [FlawPosterior.prior(CurveBank(tree), growth.wander) for tree in arrays["banks"]]
        self.forecasts = [
            FlawForecast(prior.flaws(), growth.sfpof, model.horizon, 4096) for prior in self.priors
        ]


class GrowingFlaw(Renewable):
    events = frozenset({"inspection", "repair"})

    def __init__(self, built: BuiltModel, name: str, operation: Operation) -> None:
        super().__init__(built, name, operation)
        self._shared = built.shared(("growth", name), lambda: Shared(built, name))
        self.growth = self._shared.growth
        self.found = False  # by an inspection, and not yet repaired
        self.visits = 0  # inspections and repairs
        self._repaired = False
        self._counted = 0.0  # the usage up to which `_worn` has been added
        self._worn = 0.0  # the age at nominal severity that would have done as much
        self._doubts: dict[str, Doubt] = {}  # by the sensor or event in doubt
        self._forecast: FlawForecast | None
        self._believe({})
        self._count()

    @property
    def severity(self) -> float:
        """What lies ahead is taken to be as hard as now or as the life so far, whichever is harder."""
        if not self._shared.severity:
            return 1.0
        used = self._counted - self._renewed
        return max(self._severity_at(self.operation.inputs), self._worn / used if used > 0 else 0.0, 1e-9)

    @property
    def worn(self) -> float:
        """The age on the growth curves."""
        usage = max((self.operation.usage or 0.0) - self._counted, 0.0)
        if not usage or not self._shared.severity:
            return self._worn + usage
        # The first reading's severity says nothing about the usage before it.
        return self._worn + usage * max(
            self._severity_at(self.operation.inputs), self.operation.readings <= 1
        )

    @property
    def measured(self) -> bool:
        return self._posterior.lead is not None

    @property
    def forecast(self) -> FlawForecast:
        if self._forecast is None:
            self._forecast = FlawForecast(self._posterior.flaws(), self.growth.sfpof, self.horizon)
        return self._forecast

    def vet(self, values: Values) -> None:
        super().vet(values)
        program = self._shared.severity
        if program and not program.names.isdisjoint(values):
            severity = self._severity_at({**self.operation.inputs, **values})
            if not 0 <= severity < math.inf:
                raise Rejected(
                    "out_of_range", f"this makes the severity of {self.name} {severity:g}, not 0 or more."
                )

    def read(self, values: Values) -> None:
        self._count()
        for key in self._shared.sensors:
            if key in values:
                self._read_gauge(key, float(values[key]))

    def accepts(self, event: Event) -> bool:
        model, named, methods = self.model, event.get("component"), self.growth.inspections
        repair = event["event"] == "repair"
        if named is None:
            could = [
                name
                for name, each in model.components.items()
                if each.growth or (repair and not each.limit_state)
            ]
            if len(could) > 1:
                raise Rejected("bad_event", f"add 'component' to say which is meant: {', '.join(could)}.")
        elif named != self.name:
            return False
        self._date(event)
        if repair:
            return True
        method, found, size = event.get("method"), event.get("found"), event.get("size")
        if not isinstance(found, bool):
            raise Rejected("bad_event", "an inspection needs 'found': true or false.")
        if size is not None and not (found and type(size) in (int, float) and 0 < size < 1e100):
            raise Rejected("bad_event", "'size' must be a number above 0, and goes with 'found': true.")
        if size is not None and self.name in model.ceilings:
            raise Rejected("bad_event", f"{self.name} falls. Send its size as a sensor's reading instead.")
        if method is None and len(methods) > 1:
            raise Rejected("bad_event", f"add 'method' to say how it was inspected: {', '.join(methods)}.")
        if methods and method is not None and not (isinstance(method, str) and method in methods):
            raise Rejected("bad_event", f"unknown method {method!r:.80}. {suggest(str(method), methods)}")
        if not methods and not found:
            raise Rejected(
                "bad_event",
                f"a miss counts only with a detection curve. Give {self.name} a method under 'inspections'.",
            )
        return True

    def handle(self, event: Event) -> None:
        usage, late = self._date(event)
        if (counter := self.model.age) and not late:
            self.operation.inputs[counter] = usage - self.operation.retired
        self._count()
        if event["event"] == "inspection":
            self._inspect(event, self.worn - late)
        else:
            self._repaired, self.found, self._doubts = True, False, {}
            self._renewed, self._counted, self._worn = usage, usage, 0.0
            self._believe({})
        self.visits += 1

    def report(self) -> Report:
        if report := self._lacking():
            return {
                **report,
                "size": spread_of(None),
                "sfpof": {"lincoln": None, "freudenthal": None},
            }
        figures, factor = self._figures(), self.hazard_factor
        ahead, error = factor * figures.ahead, math.exp(Z95 * figures.error)
        band = (
            ahead,
            max(ahead / error - UNSEEN, 0),
            ahead * error + UNSEEN if figures.alive > _RARE else math.inf,
        )
        report = reliability.report(*(-math.expm1(-each) for each in band))
        report["hazard"] = factor * figures.hazard
        further = self.forecast.further(self.worn, LIFE_HAZARDS / max(factor, 1e-300))
        report["remaining_life"] = life_from(further / self.severity)
        report["size"], report["sfpof"], report["age"] = figures.size.copy(), figures.sfpof.copy(), self.age
        if (ceiling := self.model.ceilings.get(self.name)) is not None:
            report["size"] = below(ceiling, report["size"])
        if doubt := self._doubt(figures):
            report["status"], report["reason"] = doubt
        return report

    def variables(self) -> dict[str, Moments]:
        if self._lacking():
            return {}
        return {key: moments.copy() for key, moments in self._figures().variables.items()}

    def pf_within(self, usage: Any) -> Any:
        if self._lacking():
            return np.full(np.shape(usage), np.nan)
        further = self.severity * np.append(self.horizon, usage)
        hazards = self.forecast.hazards_ahead(self.worn, further)
        # The curve is coarser than the report, so it is drawn to meet the report at the horizon.
        ratio = self._figures().ahead / hazards[0] if hazards[0] > 1e-200 else 1.0
        hazards *= ratio ** (further[0] / np.maximum(further, further[0]))
        return -np.expm1(-self.hazard_factor * hazards[1:].reshape(np.shape(usage)))

    def state(self) -> StoredState:
        flaw = [self.found, self.visits, self._repaired, self._counted, self._worn]
        return {
            **super().state(),
            "flaw": flaw,
            "doubts": dict(self._doubts),
            "posterior": self._posterior.state(),
        }

    def restore(self, state: StoredState) -> None:
        super().restore(state)
        self.found, self.visits, self._repaired, self._counted, self._worn = state["flaw"]
        self._doubts = {key: Doubt(*doubt) for key, doubt in state["doubts"].items()}
        self._believe(state["posterior"])

    def _date(self, event: Event) -> tuple[float, float]:
        """The usage at which an event took place, and by how much the flaw has aged since."""
        counter, now = self.model.age, self.operation.usage
        usage = event.get(counter, event.get("age", now)) if counter else now
        if usage is None:
            raise Rejected("bad_event", f"the event cannot be dated. Add {counter!r} to it.")
        if isinstance(usage, bool) or not isinstance(usage, int | float) or not 0 <= usage < 1e100:
            raise Rejected("bad_event", f"{counter!r} must be a number, 0 or more.")
        if counter in event or (counter and "age" in event):
            usage = self.operation.usage_at(usage)
        late = max((now or 0.0) - usage, 0.0) * self.severity
        if late and (usage < self._renewed or self.worn - late < self._posterior.since):
            raise Rejected(
                "bad_event", f"{self.name} has been measured or repaired since {counter} was {usage:g}."
            )
        return float(usage), late

    def _believe(self, state: StoredState) -> None:
        which = -1 if self._repaired else 0
        self._adopt(self._shared.priors[which].restored(state))
        if not state:
            self._forecast = self._shared.forecasts[which]

    def _adopt(self, posterior: FlawPosterior) -> None:
        self._posterior, self._effective, self._haste = posterior, posterior.effective, posterior.haste()
        self._forecast = None

    def _severity_at(self, inputs: Mapping[str, Any]) -> float:
        program = self._shared.severity
        assert program
        return float(program(inputs)[0]) if program.names <= inputs.keys() else 1.0

    def _count(self) -> None:
        """Usage past `until` stays provisional, so that one wild reading of the counter does not stick."""
        if (usage := self.operation.usage or 0.0) > self._counted and (
            worn := self.worn
        ) <= self.growth.until:
            self._worn, self._counted = worn, usage

    def _lacking(self) -> Report | None:
        program = self._shared.severity
        if (report := self.lacking(sorted(program.names) if program else ())) or not program:
            return report
        if not 0 <= self._severity_at(self.operation.inputs) < math.inf:
            return self.no_estimate("unexplained", "its severity is negative or undefined.")
        return None

    def _figures(self) -> Figures:
        return self.forecast.at(min(self.worn, ENDLESS * self.growth.until), self.severity)

    def _doubt(self, figures: Figures) -> Doubt | None:
        if self._doubts:
            return max(self._doubts.values(), key=lambda doubt: STATUSES.index(doubt.status))
        if restarted(self.operation.usage or 0.0, self._counted):  # only in a snapshot of release 0.1.0
            reason = f"its usage fell from {self._counted:g}. If the part is new, send a repair event."
        elif self.worn > self.growth.until:
            reason = f"its age {self.worn:g} is past 'until'. Raise that and build again."
        elif figures.alive <= _RARE:
            reason = "by its growth law it should have failed already."
        elif self._haste > _MAX_HASTE:
            reason = "it grows faster than its law allows. Widen the rate's prior."
        elif min(self._effective, figures.effective) < min(FEW_SAMPLES, len(self._posterior.bank.rows) / 2):
            reason = "too few samples are like this flaw. Widen the prior, or raise 'runs' or 'wander'."
        else:
            return None
        return Doubt("unresolved", reason)

    def _read_gauge(self, key: str, value: float) -> None:
        program, posterior = self._shared.sensors[key], self._posterior
        sensor, variables = self.model.sensors[key], posterior.bank.values
        if (span := sensor.range) and not span[0] <= value <= span[1]:
            self._doubts[key] = Doubt(
                "unexplained", f"{key} read {value:.6g}, outside its range {span[0]:g} to {span[1]:g}."
            )
            return
        if lacking := self.lacking(sorted(program.names & self.model.inputs.keys())):
            self._doubts[key] = Doubt("unresolved", f"a reading of {key} was left out: {lacking['reason']}")
            return

        def predict(rows: Array, sizes: Floats) -> Floats:
            values = {name: variables[name][rows] for name in program.names & variables.keys()}
            return np.broadcast_to(
                program({**self.operation.inputs, **values, f"{self.name}.size": sizes})[0], sizes.shape
            )

        if span and value in span:  # saturated: the truth is there or beyond
            tail = partial(stdtr, sensor.student_t) if sensor.student_t else ndtr
            scale = sensor.noise if value == span[1] else -sensor.noise
            updated = posterior.found(
                self.worn, lambda *flaws: np.nan_to_num(tail((predict(*flaws) - value) / scale))
            )
        else:
            updated = posterior.measured(self.worn, value, predict, sensor.noise, sensor.student_t)
        self._learn(key, updated, f"{key} = {value:g}")

    def _inspect(self, event: Event, age: float) -> None:
        methods, found, size = self.growth.inspections, event["found"], event.get("size")
        method = methods.get(event.get("method") or next(iter(methods))) if methods else None
        updated: FlawPosterior | None = self._posterior
        if method:
            updated = self._posterior.found(age, lambda _, sizes: np.abs(found - missed(method, sizes)))
        if updated and size:
            noise = method.noise if method and method.noise else _SIZING * size
            updated = updated.measured(age, size, lambda _, sizes: sizes, noise, None)
        # Finding nothing does not clear up an earlier find.
        key = "a find" if found else "a miss"
        self._learn(key, updated, f"{key} of size {size:g}" if size else key)
        self.found |= found
        if not method and not size:
            self._doubts[key] = Doubt(
                "unresolved", "a flaw of unknown size was found. Send its size, or a repair."
            )

    def _learn(self, source: str, updated: FlawPosterior | None, evidence: str) -> None:
        if updated is None:
            self._doubts[source] = Doubt(
                "unexplained", f"its growth law cannot explain {evidence} at age {self.age:g}."
            )
        else:
            self._doubts.pop(source, None)
            self._worn, self._counted = self.worn, max(self.operation.usage or 0.0, self._counted)
            self._adopt(updated)
