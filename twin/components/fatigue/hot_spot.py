"""The component: Miner's sum of the counted cycles, and the chance that it reaches the capacity."""

import math
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from twin import reliability
from twin.built import BuiltModel
from twin.components.fatigue import rainflow
from twin.components.fatigue.forecast import Forecast, Load
from twin.components.fatigue.gauge import Gauge
from twin.components.fatigue.life import LifeTable, Loading, Scores
from twin.components.fatigue.miner import MinersRule
from twin.components.fatigue.service import Service, ServiceRecord
from twin.components.fatigue.shape import Shape
from twin.components.fatigue.sharing import Witness, informed, silence
from twin.components.renewal import LIFE_HAZARDS, life_from, spread_of
from twin.components.shared.member import Member, Testimony
from twin.components.shared.posterior import Outside
from twin.numeric import Floats
from twin.operation import Operation
from twin.parts import Event, Projection, Values
from twin.record import Doubt, Inputs, Moments, Report
from twin.stored import StoredState

_RARE = 1e-6  # so few hot spots survive this much that the model is more likely to be wrong
_SAME_LOAD = 0.002  # how far the load may drift before the forecast is made again; β moves by about 0.003
_SAME_TESTIMONY = (
    0.01  # the same for its testimony, on which every hot spot that shares a variable works again
)
_NEAR_FUTURE = 0.05  # horizons, whose load sets the scale while the part is nearly new


class Present(NamedTuple):
    age: float
    service: Service
    load: Load | None  # None while there is no estimate, and then `doubt` says why
    doubt: Doubt | None


class Figures(NamedTuple):
    table: LifeTable
    factor: float  # on the hazard
    forecast: Forecast
    report: Report
    variables: dict[str, Moments]


class HotSpot(Member):
    def __init__(self, built: BuiltModel, name: str, operation: Operation) -> None:
        super().__init__(built, name, operation)
        fatigue = built.model.components[name].fatigue
        assert fatigue
        self._rule = rule = built.shared(("fatigue", name), lambda: MinersRule(built, fatigue))
        self._ultimate = fatigue.mean_stress.ultimate if fatigue.mean_stress else math.inf
        self._record = ServiceRecord(built, fatigue, operation)
        self._shape, self._needed = (
            Shape(rule),
            [*self._record.inputs, *rule.inputs, *filter(None, [self.model.age])],
        )
        self._held: tuple[tuple[object, ...], Present] | None = None
        self._cycles = self._counted = self._seen = 0.0  # the last two in median damage: this life's, and all
        self._tables: dict[object, LifeTable] = {}  # by the inputs that the initial damage uses
        self._figures: Figures | None = None
        self._forecast_load: Load | None = None  # under which they were worked out
        self._checked: Load | None = None  # the load that they were last held against
        self._outside: Outside | None = None  # what the components with which it shares variables say
        self._witness: tuple[object, Witness] | None = None
        self._testimony: Testimony | None = None
        self._testified_load: Load | None = None
        self._heard_load: Load | None = None  # the load that the testimony was last held against

    @property
    def gauge(self) -> Gauge:
        return self._record.gauge

    @property
    def age(self) -> float:
        return self._record.age(super().age)

    def read(self, values: Values) -> None:
        if self._record.read(values, super().age):
            self._weigh()

    def handle(self, event: Event) -> None:
        if self.link:
            self.link.retire(self.testimony())
        super().handle(event)
        self._record.renew()
        self._forecast_load = self._figures = self._testified_load = self._testimony = None
        self._weigh()

    def report(self) -> Report:
        present = self._present()
        if present.load is None:
            assert present.doubt
            report: Report = {**self.no_estimate(*present.doubt), "damage": spread_of(None)}
        else:
            figures = self._current(present.load)
            report, doubt = figures.report.copy(), present.doubt
            if not doubt and figures.forecast.alive < _RARE:
                doubt = Doubt("unresolved", "by its S-N curve it should have failed already.")
            if doubt:
                report["status"], report["reason"] = doubt
        report["age"], report["cycles"], report["discarded"] = present.age, self._cycles, self.gauge.left_out
        report["monitored"], report["unmonitored"] = present.service
        return report

    def variables(self) -> dict[str, Moments]:
        load = self._present().load
        return self._current(load).variables if load else {}

    def pf_within(self, usage: Any) -> Any:
        if (load := self._present().load) is None:
            return np.full(np.shape(usage), np.nan)
        return self._scaled(self._current(load).forecast.pf_within(usage))

    def projection(self) -> Projection | None:
        if (load := self._present().load) is None:
            return None
        table, spot = self._table(), copy(self)

        def report_after(usage: float) -> Report:
            later = load._replace(filled=load.filled + load.rate * usage)
            report = spot._report_of(Forecast(table, later))
            report["damage"] = table.damage(later.counted, later.filled, later.spread)
            return report

        within_horizon = load.counted + load.filled + load.rate * self.horizon
        return Projection(report_after, math.inf, lambda: table.importance(within_horizon))

    def cheapest_hazard(self, preventive: float, failure: float) -> float | None:
        """The hazard at which to replace it, at these costs and under the load that it has seen."""
        if (load := self._present().load) is None or failure <= preventive:
            return None
        return self._table(new=True).cheapest_hazard(preventive, failure) * load.rate

    def counted(self) -> tuple[Floats, Floats, Floats]:
        """This life's stress ranges, with the number of cycles and the median damage of each."""
        spectrum = rainflow.spectrum_of(self.gauge.counter.bins(), self._ultimate)
        return *spectrum, self._rule.median_damages(spectrum)

    def as_new(self) -> Self:
        other = type(self)(self.built, self.name, self.operation)
        other.restore(self.state())  # a new part bears the same load
        other.handle({"event": "repair", "component": self.name})
        if self.link:
            other.link = self.link
            other.inform(self.link.for_replacement())
        return other

    def testimony(self) -> Testimony:
        assert self.link
        load, then = self._present().load, self._testified_load
        if self._testimony and load is not None and load is self._heard_load:
            return self._testimony
        self._heard_load = load
        if load is None:
            if self._testimony is None or then:
                self._testimony, self._testified_load = silence(self.link), None
            return self._testimony
        if then is None or _differs(load, then, self._scale_of(then), _SAME_TESTIMONY):
            self._testimony, then = None, load
        (key, inputs), known = self._initial_inputs(), self.gauge.has_seen_enough
        if self._witness is None or self._witness[0] != (key, known):
            self._witness = (
                (key, known),
                Witness(Loading(self._rule, self._shape.spectrum, inputs), self.link),
            )
            self._testimony = None
        self._testimony = self._testimony or self._witness[1].testimony(then, self.horizon, known)
        self._testified_load = then
        return self._testimony

    def inform(self, outside: Outside | None) -> None:
        if outside is not None or self._outside is not None:
            self._outside, self._tables = outside, {}

    def report_at(self, inputs: Values) -> Report:
        """One value of an input makes no cycle."""
        return self.report()

    def state(self) -> StoredState:
        basis = [self._shape.state(), self._forecast_load, self._testified_load]
        return {**super().state(), "record": self._record.state(), "basis": basis}

    def restore(self, state: StoredState) -> None:
        super().restore(state)
        self._record.restore(state["record"])
        shape, *loads = state["basis"]
        self._shape.restore(shape)
        self._forecast_load, self._testified_load = (Load(*each) if each else None for each in loads)
        self._forget_tables()
        self._weigh()

    def inherit(self, state: StoredState) -> None:
        if "record" in state and self._record.inherit(state["record"]):
            self._shape, self._forecast_load, self._testified_load = Shape(self._rule), None, None
            self._forget_tables()
            self._weigh()

    def _weigh(self) -> None:
        """Hold the counted cycles against the curve."""
        bins, earlier, rule = self.gauge.counter.bins(), self.gauge.earlier, self._rule
        spectrum = rainflow.spectrum_of(bins, self._ultimate)
        self._cycles = float(bins[:, rainflow.COUNT].sum())
        self._counted = self._seen = rule.median_damage(spectrum)
        if earlier is not None:
            spectrum = rainflow.spectrum_of(rainflow.merged(earlier, bins, 1.0), self._ultimate)
            self._seen = rule.median_damage(spectrum)
        self._held = None
        doubt = self.gauge.spread(rule.steep)
        if 0 < self._seen < math.inf and self._shape.follow(spectrum, self._seen, doubt):
            self._forget_tables()

    def _forget_tables(self) -> None:
        self._tables, self._witness, self._testimony = {}, None, None

    def _present(self) -> Present:
        """It is asked for several times after every reading, even one of another gauge."""
        operation = self.operation
        inputs = [*map(operation.inputs.get, self._needed)]
        key = operation.usage, operation.time, operation.now, inputs
        if self._held is None or self._held[0] != key:
            used = super().age
            service, lacking = self._record.service(used), self._lacking()
            if lacking:
                load = None
            elif self._held and self._held[0][-1] == inputs and self._held[1].service == service:
                load = self._held[1].load or self._load(service)  # the same object spares all that follows
            else:
                load = self._load(service)
            self._held = key, Present(self._record.age(used), service, load, lacking or self._record.doubt())
        return self._held[1]

    def _lacking(self) -> Doubt | None:
        """Why there is no estimate."""
        if report := self.lacking(self._needed):
            return Doubt(report["status"], report["reason"])
        if doubt := self._record.lacking():
            return doubt
        if not 0 < self._seen < math.inf:
            return self.gauge.doubt() or Doubt("unresolved", "it has seen no cycle yet.")
        return None

    def _feels_age(self) -> bool:
        return False  # a waveform keeps its own time

    def _load(self, service: Service) -> Load:
        batches, steep = self.gauge.batches, self._rule.steep
        usual = self._seen / self.gauge.monitored
        return Load(
            self._counted, usual * service.unmonitored, usual * batches.rise(steep), self.gauge.spread(steep)
        )

    def _initial_inputs(self, new: bool = False) -> tuple[object, Inputs | None]:
        """The inputs of the initial damage, or None for a part without any; and the same as a key."""
        if new or not self._record.has_initial_damage:
            return None, None
        inputs = {name: self.operation.inputs[name] for name in self._rule.inputs}
        return tuple(inputs.values()), inputs

    def _table(self, new: bool = False) -> LifeTable:
        key, inputs = self._initial_inputs(new)
        if key not in self._tables:
            rule, outside = self._rule, self._outside
            scores = (
                informed(rule, self.link, outside)
                if self.link and outside
                else Scores.prior(rule.correlation)
            )
            if key is not None:  # keep at most that of a new part beside it
                self._tables = {None: self._tables[None]} if None in self._tables else {}
            self._tables[key] = LifeTable(Loading(rule, self._shape.spectrum, inputs), scores)
        return self._tables[key]

    def _current(self, load: Load) -> Figures:
        """The damage is always up to date. The forecast is made again once the load has changed enough."""
        figures = self._figures if self._figures and self._figures.factor == self.hazard_factor else None
        if figures and load is self._checked and figures.table in self._tables.values():
            return figures  # as after nearly every message of another gauge
        table = self._table()
        if figures and figures.table is not table:
            figures = None
        if figures is None and self._forecast_load:  # as after a restart, which must change nothing
            figures = self._figures_at(table, self._forecast_load)
        if figures is None or self._has_changed(load, figures):
            figures, self._forecast_load = self._figures_at(table, load), load
        figures.report["damage"] = table.damage(load.counted, load.filled, load.spread)
        self._figures, self._checked = figures, load
        return figures

    def _has_changed(self, load: Load, figures: Figures) -> bool:
        then, soonest = figures.forecast.load, figures.report["remaining_life"]["p05"]
        scale = min(self._scale_of(then), math.inf if soonest is None else soonest * then.rate)
        return _differs(load, then, scale, _SAME_LOAD)

    def _scale_of(self, load: Load) -> float:
        return load.counted + load.filled + _NEAR_FUTURE * self.horizon * load.rate

    def _figures_at(self, table: LifeTable, load: Load) -> Figures:
        forecast, variables = Forecast(table, load), table.variables(load.counted + load.filled)
        return Figures(table, self.hazard_factor, forecast, self._report_of(forecast), variables)

    def _report_of(self, forecast: Forecast) -> Report:
        pf, most = float(self._scaled(forecast.pf_within(self.horizon))), reliability.MAX_BETA
        outside = self._outside.error if self._outside else 1.0
        report = reliability.report(pf, pf / outside, 1 - (1 - pf) ** outside if pf > 1e-9 else pf * outside)
        if abs(report["beta_low"]) < most:
            error = forecast.error(self.horizon)
            report["beta_low"] = max(report["beta_low"] - error, -most)
            report["beta_high"] = min(report["beta_high"] + error, most)
        factor = max(self.hazard_factor, 1e-300)
        report["hazard"] = factor * forecast.hazard(self.horizon)
        report["remaining_life"] = life_from(forecast.until(LIFE_HAZARDS / factor))
        return report

    def _scaled(self, pf: Any) -> Any:
        if self.hazard_factor == 1:
            return pf
        return -np.expm1(self.hazard_factor * np.log1p(-np.minimum(pf, 1 - 1e-16)))


def _differs(load: Load, then: Load, scale: float, share: float) -> bool:
    """By more than this share: of `scale` in the load so far, or of the load ahead."""
    return (
        abs(load.counted - then.counted) + abs(load.filled - then.filled) > share * scale
        or abs(load.rate - then.rate) > share * then.rate
        or abs(load.spread**2 - then.spread**2) > share / 10
    )
