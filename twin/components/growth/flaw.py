"""The component: usage ages the flaw; measurements, inspections and repairs update what is known of it."""

import math
from collections.abc import Mapping
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np

from twin.built import BuiltModel
from twin.components.growth.curves import ENDLESS, Window
from twin.components.growth.estimate import RARE, estimate, single_flight_risk
from twin.components.growth.events import EventDate, Timeline, date_of, is_about, vet_inspection
from twin.components.growth.forecast import Figures, FlawForecast
from twin.components.growth.knowledge import Knowledge, Start
from twin.components.growth.loading import Loading
from twin.components.growth.measured_load import MeasuredLoad
from twin.components.growth.observations import Observation, Observer
from twin.components.growth.prospect import Prospect
from twin.components.growth.sharing import Witness
from twin.components.renewal import LIFE_HAZARDS, life_from, restarted, spread_of
from twin.components.shared.member import Member, Testimony
from twin.components.shared.posterior import Outside
from twin.config.expressions import Program
from twin.errors import Rejected
from twin.operation import Operation
from twin.parts import Event, Projection, Values
from twin.record import STATUSES, Doubt, Moments, Report, SensorReport
from twin.stored import StoredState

FEW_SAMPLES = 10
_MAX_HASTE = 4.0
# As for a limit state, a band of β wider than this says little, unless all of it is far above `safe`.
_WIDEST_BAND, _FAR_ABOVE = 0.6, 1.0


class Common:
    """What all the assets of a model have in common."""

    def __init__(self, built: BuiltModel, name: str) -> None:
        model = built.model
        growth = model.components[name].growth
        assert growth
        self.growth, self.observer = growth, Observer(built, name)
        self.severity = Program([model.expand(growth.pace)], built.tables) if growth.pace else None
        # Of a new flaw, then of a repaired one where that differs.
        count = len(built.growth(name)["banks"])
        self.starts = [Start(built, name, bool(repaired), self.observer) for repaired in range(count)]


class GrowingFlaw(Member):
    events = frozenset({"inspection", "repair"})

    def __init__(self, built: BuiltModel, name: str, operation: Operation) -> None:
        super().__init__(built, name, operation)
        self._common = built.shared(("growth", name), lambda: Common(built, name))
        self.growth = self._common.growth
        self._load = MeasuredLoad(built, self.growth, operation) if self.growth.cycles else None
        self.found = False  # by an inspection, and not yet repaired
        self.visits = 0  # inspections and repairs
        self._repaired = False
        self._counted = 0.0  # the usage up to which `_worn` has been added
        self._worn = 0.0  # the age at nominal severity that would have done as much
        self._doubts: dict[str, Doubt] = {}  # by the sensor or event in doubt
        # Each gauge's last value, and what was predicted for it, with the residual.
        self._gauges: dict[str, list[float | None]] = {}
        self._clear = (self.model.components[name].levels or self.model.levels).safe + _FAR_ABOVE
        self._outside: Outside | None = None
        self._knowledge: Knowledge
        self._witness: Witness | None = None
        self._testified: tuple[object, Testimony] | None = None
        self._start_anew()
        self._count()

    @property
    def severity(self) -> float:
        """What lies ahead is taken to be as hard as now or as the life so far, whichever is harder."""
        if self._load:
            return self._load.severity
        if not self._common.severity:
            return 1.0
        used = self._counted - self._renewed
        return max(self._severity_at(self.operation.inputs), self._worn / used if used > 0 else 0.0, 1e-9)

    @property
    def worn(self) -> float:
        """The age on the growth curves."""
        if self._load:
            return self._load.worn(self.age)
        usage = max((self.operation.usage or 0.0) - self._counted, 0.0)
        if not usage or not self._common.severity:
            return self._worn + usage
        # The first reading's severity says nothing about the usage before it.
        return self._worn + usage * max(
            self._severity_at(self.operation.inputs), self.operation.readings <= 1
        )

    @property
    def measured(self) -> bool:
        return self._knowledge.own.lead is not None

    @property
    def threshold(self) -> float:
        """What the SFPOF on its curves must stay under, so that the reported one stays under the model's."""
        return self.growth.threshold / max(self.hazard_factor, 1.0)

    @property
    def forecast(self) -> FlawForecast:
        return self._knowledge.forecast(self._window(), self._loading())

    def vet(self, values: Values) -> None:
        super().vet(values)
        program = self._common.severity
        if program and not program.names.isdisjoint(values):
            severity = self._severity_at({**self.operation.inputs, **values})
            if not 0 <= severity < math.inf:
                raise Rejected(
                    "out_of_range", f"this makes the severity of {self.name} {severity:g}, not 0 or more."
                )

    def read(self, values: Values) -> None:
        if self._load:
            self._load.read(values, self.age)
        self._count()
        for key in self._common.observer.programs:
            if key in values:
                self._read_gauge(key, float(values[key]))

    def accepts(self, event: Event) -> bool:
        if not is_about(event, self.name, self.model):
            return False
        self._date(event)
        if event["event"] == "inspection":
            vet_inspection(event, self.name, self.growth, falls=self.name in self.model.ceilings)
        return True

    def handle(self, event: Event) -> None:
        usage, late = self._date(event)
        if (counter := self.model.age) and not late:
            self.operation.inputs[counter] = usage - self.operation.retired
        self._count()
        if event["event"] == "inspection":
            self._inspect(event, self.worn - late)
        else:
            if self.link:
                self.link.retire(self._testimony_at(self.worn - late))
            self._repaired, self.found, self._doubts = True, False, {}
            self._gauges = {}
            self._renewed, self._counted, self._worn = usage, usage, 0.0
            if self._load:
                self._load.renew()
            self._start_anew()
        self.visits += 1

    def report(self) -> Report:
        if report := self._lacking():
            return {
                **report,
                "size": spread_of(None),
                "sfpof": {"lincoln": None, "freudenthal": None},
            }
        figures, factor = self._figures(), self.hazard_factor
        report = estimate(figures, factor, self.model.ceilings.get(self.name))
        report["hazard"] = factor * figures.hazard
        further = self.forecast.further(self.worn, LIFE_HAZARDS / max(factor, 1e-300))
        report["remaining_life"] = life_from(further / self.severity)
        report["sfpof"], report["age"] = single_flight_risk(figures, factor), self.age
        if self._load:
            self._load.describe(report, self.age)
        if doubt := self._doubt(figures, report):
            report["status"], report["reason"] = doubt
        return report

    def variables(self) -> dict[str, Moments]:
        if self._lacking():
            return {}
        return {key: moments.copy() for key, moments in self._figures().variables.items()}

    def sensors(self) -> dict[str, SensorReport]:
        found: dict[str, SensorReport] = {}
        for key in self._common.observer.programs:
            value, predicted, residual = self._gauges.get(key, (None, None, None))
            found[key] = {"value": value, "predicted": predicted, "residual": residual, "status": "ok"}
            if key in self._doubts:
                found[key]["status"] = (
                    "unexplained" if self._doubts[key].status == "unexplained" else "refused"
                )
            elif value is None:
                found[key]["status"] = "unread"
        return found

    def pf_within(self, usage: Any) -> Any:
        if self._lacking():
            return np.full(np.shape(usage), np.nan)
        further = self.severity * np.append(self.horizon, usage)
        hazards = self.forecast.hazards_ahead(self.worn, further)
        # The curve is coarser than the report, so it is drawn to meet the report at the horizon.
        ratio = self._figures().ahead / hazards[0] if hazards[0] > 1e-200 else 1.0
        hazards *= ratio ** (further[0] / np.maximum(further, further[0]))
        return -np.expm1(-self.hazard_factor * hazards[1:].reshape(np.shape(usage)))

    def projection(self) -> Projection | None:
        if self._lacking():
            return None
        worn, severity = self.worn, self.severity
        prospect = Prospect(self.model, self.name, self.forecast.afresh(), worn, severity, self.hazard_factor)
        reach = max(self.growth.until - worn, 0.0) / severity
        return Projection(prospect.report_after, reach, prospect.importance)

    def state(self) -> StoredState:
        flaw = [self.found, self.visits, self._repaired, self._counted, self._worn]
        return {
            **super().state(),
            "flaw": flaw,
            "doubts": dict(self._doubts),
            "gauges": dict(self._gauges),
            **self._knowledge.state(),
            **({"load": self._load.state()} if self._load else {}),
        }

    def restore(self, state: StoredState) -> None:
        super().restore(state)
        self.found, self.visits, self._repaired, self._counted, self._worn = state["flaw"]
        self._doubts = {key: Doubt(*doubt) for key, doubt in state["doubts"].items()}
        self._gauges = dict(state.get("gauges", {}))
        if self._load:
            self._load.restore(state["load"])
        before = self._knowledge
        self._start_anew()
        self._knowledge.restore(state, before)

    def inherit(self, state: StoredState) -> None:
        if self._load and "load" in state:
            self._load.inherit(state["load"], self.age)

    def as_new(self) -> Self:
        other = super().as_new()
        if self._load and other._load:  # a new part bears the same load
            other._load.restore(self._load.state())
            other._load.renew()
        return other

    def report_at(self, inputs: Values) -> Report:
        held, self._knowledge = self._knowledge, copy(self._knowledge)
        try:
            return super().report_at(inputs)
        finally:
            self._knowledge = held  # the same as the restored one, with its forecast still worked out

    def testimony(self) -> Testimony:
        return self._testimony_at(self.worn)

    def inform(self, outside: Outside | None) -> None:
        self._outside = outside
        self._knowledge.inform(self.link.names if self.link else [], outside)

    def _date(self, event: Event) -> EventDate:
        life = Timeline(self._renewed, self._knowledge.own.since, self.worn, self.severity)
        return date_of(event, self.name, self.operation, life)

    def _start_anew(self) -> None:
        self._knowledge = Knowledge(self._common.starts[-1 if self._repaired else 0])
        self.inform(self._outside)

    def _window(self, age: float | None = None) -> Window:
        """The ages that the horizon covers, widened to a lattice so that it seldom changes."""
        age = min(self.worn if age is None else age, ENDLESS * self.growth.until)
        # Other components count on its survival up to the window's start, so for them it follows closely.
        span = max(self.horizon / 64, age / 1024) if self.link else max(self.horizon / 4, age / 256)
        step = 2.0 ** math.floor(math.log2(span))
        start = max(step * math.floor(age / step), self._knowledge.own.since)
        return start, start + step + self.horizon * 2 ** (math.ceil(8 * math.log2(self.severity)) / 8)

    def _loading(self) -> Loading:
        if not (self.growth.load_factor and self.growth.strength):
            return Loading()
        used = self._counted - self._renewed
        return Loading.of(
            self.severity, self._worn / used if used > 0 else self.severity, self._knowledge.start.exponent
        )

    def _testimony_at(self, age: float) -> Testimony:
        assert self.link
        knowledge = self._knowledge
        if self._witness is None or self._witness.posterior is not knowledge.built:
            make = partial(Witness, self.model, self.link.names, knowledge.built, knowledge.seen_at)
            unseen = knowledge.built is knowledge.start.prior
            self._witness = self.built.shared(("witness", knowledge.start), make) if unseen else make()
        doubt = self._left_out()
        if not doubt and (knowledge.behind or knowledge.built.effective < self._few()):
            doubt = Doubt("unresolved", "too few of its built samples are like this flaw.")
        occasion = self._witness, self._window(age), doubt
        if self._testified is None or self._testified[0] != occasion:
            self._testified = occasion, self._witness.testimony(*occasion[1:])
        return self._testified[1]

    def _severity_at(self, inputs: Mapping[str, Any]) -> float:
        program = self._common.severity
        assert program
        return float(program(inputs)[0]) if program.names <= inputs.keys() else 1.0

    def _count(self) -> None:
        """Usage past `until` stays provisional, so that one wild reading of the counter does not stick."""
        if (usage := self.operation.usage or 0.0) > self._counted and (
            worn := self.worn
        ) <= self.growth.until:
            self._worn, self._counted = worn, usage

    def _lacking(self) -> Report | None:
        program = self._common.severity
        if (report := self.lacking(sorted(program.names) if program else ())) or not program:
            return report
        if not 0 <= self._severity_at(self.operation.inputs) < math.inf:
            return self.no_estimate("unexplained", "its severity is negative or undefined.")
        return None

    def _figures(self) -> Figures:
        return self._knowledge.figures(
            min(self.worn, ENDLESS * self.growth.until), self.severity, self._window(), self._loading()
        )

    def _doubt(self, figures: Figures, report: Report) -> Doubt | None:
        posterior = self._knowledge.posterior
        if doubt := self._left_out() or (self._load.doubt() if self._load else None):
            return doubt
        if restarted(self.operation.usage or 0.0, self._counted):  # only in a snapshot of release 0.1.0
            reason = f"its usage fell from {self._counted:g}. If the part is new, send a repair event."
        elif self.worn > self.growth.until:
            reason = f"its age {self.worn:g} is past 'until'. Raise that and build again."
        elif figures.alive <= RARE:
            reason = "by its growth law it should have failed already."
        elif posterior.haste > _MAX_HASTE:
            reason = "it grows faster than its law allows. Widen the rate's prior."
        elif min(posterior.effective, figures.effective) < self._few():
            reason = "too few samples are like this flaw. Widen the prior, or raise 'runs' or 'wander'."
        elif self._knowledge.still_thin and self._says_little(report):
            reason = "too few samples fail within the horizon, so only a wide band is known. Raise 'runs'."
        else:
            return None
        return Doubt("unresolved", reason)

    def _left_out(self) -> Doubt | None:
        """About evidence that could not be used."""
        return max(self._doubts.values(), key=lambda doubt: STATUSES.index(doubt.status), default=None)

    def _few(self) -> float:
        return min(FEW_SAMPLES, len(self._knowledge.built.bank.rows) / 2)

    def _says_little(self, report: Report) -> bool:
        return report["beta_low"] < self._clear and report["beta_high"] - report["beta_low"] > _WIDEST_BAND

    def _read_gauge(self, key: str, value: float) -> None:
        sensor = self.model.sensors[key]
        inputs = sorted(self._common.observer.programs[key].names & self.model.inputs.keys())
        self._gauges[key] = [value, None, None]
        if (span := sensor.range) and not span[0] <= value <= span[1]:
            self._doubts[key] = Doubt(
                "unexplained", f"{key} read {value:.6g}, outside its range {span[0]:g} to {span[1]:g}."
            )
            return
        if lacking := self.lacking(inputs):
            self._doubts[key] = Doubt("unresolved", f"a reading of {key} was left out: {lacking['reason']}")
            return
        seen = Observation(self.worn, key, value, {name: self.operation.inputs[name] for name in inputs})
        mean, std = self._common.observer.expected(self.forecast.flaws, seen)
        if math.isfinite(mean):
            self._gauges[key] = [value, mean, (value - mean) / std]
        self._learn(key, seen, f"{key} = {value:g}")

    def _inspect(self, event: Event, age: float) -> None:
        methods, found, size = self.growth.inspections, event["found"], event.get("size")
        method = event.get("method") or next(iter(methods)) if methods else None
        # Finding nothing does not clear up an earlier find.
        key = "a find" if found else "a miss"
        self._learn(
            key, Observation(age, method, size, {}, found), f"{key} of size {size:g}" if size else key
        )
        self.found |= found
        if self.link:
            self.link.visit()
        if not method and not size:
            self._doubts[key] = Doubt(
                "unresolved", "a flaw of unknown size was found. Send its size, or a repair."
            )

    def _learn(self, source: str, seen: Observation, evidence: str) -> None:
        if self._knowledge.learn(seen):
            self._doubts.pop(source, None)
            if self._load:
                self._load.pin(self.age)
            self._worn, self._counted = self.worn, max(self.operation.usage or 0.0, self._counted)
        else:
            self._doubts[source] = Doubt(
                "unexplained", f"its growth law cannot explain {evidence} at age {self.age:g}."
            )
