"""The component: Miner's sum of the counted cycles, and the chance that it reaches the capacity."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from twin import reliability
from twin.built import BuiltModel
from twin.components.fatigue import rainflow
from twin.components.fatigue.forecast import Forecast, Load
from twin.components.fatigue.gauge import Gauge
from twin.components.fatigue.life import LifeTable, Loading, Scores
from twin.components.fatigue.miner import MinersRule
from twin.components.fatigue.rainflow import Spectrum
from twin.components.fatigue.service import Service, ServiceRecord
from twin.components.renewal import LIFE_HAZARDS, Renewable, life_from, spread_of
from twin.numeric import Floats
from twin.operation import Operation
from twin.parts import Event, Values
from twin.record import Doubt, Moments, Report
from twin.stored import StoredState

_RARE = 1e-6  # so few hot spots survive this much that the model is more likely to be wrong
_SAME_SHAPE = 0.02  # how far the spectrum's moments may drift apart before the life table is made again
_SAME_LOAD = 0.002  # the same for the load and the forecast; it moves β by about 0.003
_NEAR_FUTURE = 0.05  # horizons, whose load sets the scale while the part is nearly new
_ONE_CYCLE = Spectrum(np.ones(1), np.ones(1))


class Figures(NamedTuple):
    table: LifeTable
    factor: float  # on the hazard
    forecast: Forecast
    report: Report
    variables: dict[str, Moments]


class HotSpot(Renewable):
    def __init__(self, built: BuiltModel, name: str, operation: Operation) -> None:
        super().__init__(built, name, operation)
        fatigue = built.model.components[name].fatigue
        assert fatigue
        self._rule = rule = built.shared(("fatigue", name), lambda: MinersRule(built, fatigue))
        self._ultimate = fatigue.mean_stress.ultimate if fatigue.mean_stress else math.inf
        self._record = ServiceRecord(built, fatigue, operation)
        self._scores = Scores.prior(rule.correlation)
        self._shape: Spectrum | None = None  # the spectrum for which the life table is made
        self._moments: list[float] = []  # of that spectrum
        self._cycles = self._counted = self._seen = 0.0  # the last two in median damage: this life's, and all
        self._tables: dict[object, LifeTable] = {}  # by the inputs that the initial damage uses
        self._figures: Figures | None = None
        self._forecast_load: Load | None = None  # under which they were worked out
        self._checked: object = None  # what that load was last held against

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
        super().handle(event)
        self._record.renew()
        self._forecast_load = self._figures = None
        self._weigh()

    def report(self) -> Report:
        service = self._record.service(super().age)
        if lacking := self._lacking():
            report: Report = {**lacking, "damage": spread_of(None)}
        else:
            figures = self._current()
            report = figures.report.copy()
            if doubt := self._doubt(figures.forecast):
                report["status"], report["reason"] = doubt
        report["age"], report["cycles"] = self.age, self._cycles
        report["monitored"], report["unmonitored"] = service.monitored, service.unmonitored
        report["discarded"] = self.gauge.left_out
        return report

    def variables(self) -> dict[str, Moments]:
        return {} if self._lacking() else self._current().variables

    def pf_within(self, usage: Any) -> Any:
        if self._lacking():
            return np.full(np.shape(usage), np.nan)
        return self._scaled(self._current().forecast.pf_within(usage))

    def cheapest_hazard(self, preventive: float, failure: float) -> float | None:
        """The hazard at which to replace it, at these costs and under the load that it has seen."""
        if self._lacking() or failure <= preventive:
            return None
        rate = self._load(self._record.service(super().age)).rate
        return self._table(new=True).cheapest_hazard(preventive, failure) * rate

    def counted(self) -> tuple[Floats, Floats, Floats]:
        """This life's stress ranges, with the number of cycles and the median damage of each."""
        spectrum = rainflow.spectrum_of(self.gauge.counter.bins(), self._ultimate)
        return *spectrum, self._rule.median_damages(spectrum)

    def as_new(self) -> Self:
        other = type(self)(self.built, self.name, self.operation)
        other.restore(self.state())  # a new part bears the same load
        other.handle({"event": "repair", "component": self.name})
        return other

    def report_at(self, inputs: Values) -> Report:
        """One value of an input makes no cycle."""
        return self.report()

    def state(self) -> StoredState:
        basis = [self._shape, self._moments, self._forecast_load]
        return {**super().state(), "record": self._record.state(), "basis": basis}

    def restore(self, state: StoredState) -> None:
        super().restore(state)
        self._record.restore(state["record"])
        shape, self._moments, load = state["basis"]
        self._forecast_load = Load(*load) if load else None
        self._shape, self._tables = Spectrum(*map(np.array, shape)) if shape else None, {}
        self._weigh()

    def inherit(self, state: StoredState) -> None:
        if "record" in state and self._record.inherit(state["record"]):
            self._shape = self._forecast_load = None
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
        self._checked = None
        if not 0 < self._seen < math.inf:
            return
        if rule.is_power_law:
            self._shape = _ONE_CYCLE
            return
        cubes = spectrum.ranges**3
        moments = [float(spectrum.counts @ each) / self._seen for each in (cubes, cubes * cubes)]
        if self._shape is None or any(
            abs(now - then) > _SAME_SHAPE * then for now, then in zip(moments, self._moments, strict=True)
        ):
            self._shape, self._moments, self._tables = spectrum, moments, {}

    def _lacking(self) -> Report | None:
        needed = [*self._record.inputs, *self._rule.inputs]
        if report := self.lacking(needed):
            return report
        if doubt := self._record.lacking():
            return self.no_estimate(*doubt)
        if not 0 < self._seen < math.inf:
            return self.no_estimate(*(self.gauge.doubt() or Doubt("unresolved", "it has seen no cycle yet.")))
        return None

    def _feels_age(self) -> bool:
        return False  # a waveform keeps its own time

    def _load(self, service: Service) -> Load:
        batches, steep = self.gauge.batches, self._rule.steep
        usual = self._seen / self.gauge.monitored
        return Load(
            self._counted, usual * service.unmonitored, usual * batches.rise(steep), batches.spread(steep)
        )

    def _table(self, new: bool = False) -> LifeTable:
        used = self._record.has_initial_damage and not new
        inputs = {name: self.operation.inputs[name] for name in self._rule.inputs} if used else None
        key = None if inputs is None else tuple(inputs.values())
        if key not in self._tables:
            assert self._shape
            self._tables = {None: self._tables[None]} if None in self._tables else {}
            self._tables[key] = LifeTable(Loading(self._rule, self._shape, inputs), self._scores)
        return self._tables[key]

    def _current(self) -> Figures:
        """The damage is always up to date. The forecast is made again once the load has changed enough."""
        table, figures = self._table(), self._figures
        key = (self._record.service(super().age), self._counted, self._seen)
        if figures and (figures.table is not table or figures.factor != self.hazard_factor):
            figures = None
        if figures and key == self._checked:
            return figures
        load = self._load(key[0])
        if figures is None and self._forecast_load:  # as after a restart, which must change nothing
            figures = self._figures_at(table, self._forecast_load)
        if figures is None or self._has_changed(load, figures):
            figures, self._forecast_load = self._figures_at(table, load), load
        figures.report["damage"] = table.damage(load.counted, load.filled, load.spread)
        self._figures, self._checked = figures, key
        return figures

    def _has_changed(self, load: Load, figures: Figures) -> bool:
        then, soonest = figures.forecast.load, figures.report["remaining_life"]["p05"]
        scale = then.counted + then.filled + _NEAR_FUTURE * self.horizon * then.rate
        scale = scale if soonest is None else min(scale, soonest * then.rate)
        return (
            abs(load.counted - then.counted) + abs(load.filled - then.filled) > _SAME_LOAD * scale
            or abs(load.rate - then.rate) > _SAME_LOAD * then.rate
            or abs(load.spread**2 - then.spread**2) > _SAME_LOAD / 10
        )

    def _figures_at(self, table: LifeTable, load: Load) -> Figures:
        forecast, variables = Forecast(table, load), table.variables(load.counted + load.filled)
        return Figures(table, self.hazard_factor, forecast, self._report_of(forecast), variables)

    def _report_of(self, forecast: Forecast) -> Report:
        report = reliability.report(float(self._scaled(forecast.pf_within(self.horizon))))
        beta, error, most = report["beta_low"], forecast.error(self.horizon), reliability.MAX_BETA
        if abs(beta) < most:
            report["beta_low"], report["beta_high"] = max(beta - error, -most), min(beta + error, most)
        factor = max(self.hazard_factor, 1e-300)
        report["hazard"] = factor * forecast.hazard(self.horizon)
        report["remaining_life"] = life_from(forecast.until(LIFE_HAZARDS / factor))
        return report

    def _scaled(self, pf: Any) -> Any:
        if self.hazard_factor == 1:
            return pf
        return -np.expm1(self.hazard_factor * np.log1p(-np.minimum(pf, 1 - 1e-16)))

    def _doubt(self, forecast: Forecast) -> Doubt | None:
        if doubt := self._record.doubt():
            return doubt
        if forecast.alive < _RARE:
            return Doubt("unresolved", "by its S-N curve it should have failed already.")
        return None
