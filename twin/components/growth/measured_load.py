"""Ages a flaw by the stress cycles that a gauge has counted.

Under Paris's law growth is in proportion to Σ n·Sᵐ. The curves are built for a nominal load, and the age
on them is

    Σ n·Sᵐ / (count · rangeᵐ),

with the time that was not monitored filled in at the usual load.
"""

import math

import numpy as np

from twin.built import BuiltModel
from twin.components.fatigue import rainflow
from twin.components.fatigue.service import ServiceRecord
from twin.config.expressions import Program
from twin.config.growth import Growth
from twin.numeric import Floats
from twin.operation import Operation
from twin.parts import Values
from twin.record import Doubt, Report
from twin.stored import StoredState

_MISFIT = 0.05  # the error in the age, one std out along an uncertain exponent, that a poor `range` may cause
_SEVERITY_STEPS = 128  # an octave; the forecast is made again at each


def exponent_of(built: BuiltModel, growth: Growth) -> tuple[float, float]:
    """The median and the std of the rate's m, as if its variables were independent."""
    model = built.model
    program = Program(growth.exponents(model.expand)[:1], built.tables)
    scores = np.vstack([np.zeros(len(program.names)), np.eye(len(program.names))])
    values = {
        name: model.variables[name].from_normal(z) for name, z in zip(program.names, scores.T, strict=True)
    }
    median, *moved = np.atleast_1d(program(values)[0]).tolist()
    return median, math.hypot(*(each - median for each in moved))


class MeasuredLoad:
    """Its methods take `used`: the usage since the last repair."""

    def __init__(self, built: BuiltModel, growth: Growth, operation: Operation) -> None:
        assert growth.cycles
        self._nominal, self.record = growth.cycles, ServiceRecord(built, growth.cycles, operation)
        self._m, self._m_std = built.shared(("exponent", growth.rate), lambda: exponent_of(built, growth))
        self._cycles = self._counted = self._seen = 0.0  # the last two as ages: of this life, and of all
        self._typical = 0.0  # log(range / the nominal one), weighted by the growth that each causes
        self._pinned = [
            0.0,
            0.0,
            0.0,
        ]  # the age, the counted age and the unmonitored usage at the last evidence

    def read(self, values: Values, used: float) -> None:
        if self.record.read(values, used):
            self._weigh()

    def renew(self) -> None:
        self.record.renew()
        self._pinned = [0.0, 0.0, 0.0]
        self._weigh()

    def worn(self, used: float) -> float:
        age, counted, unmonitored = self._pinned
        filled = self._usual() * max(self.record.service(used).unmonitored - unmonitored, 0.0)
        return age + max(self._counted - counted, 0.0) + filled

    def pin(self, used: float) -> None:
        """Evidence is dated by the age. A later, lighter estimate of the past must not hold growth up."""
        self._pinned = [self.worn(used), self._counted, self.record.service(used).unmonitored]

    @property
    def severity(self) -> float:
        """Of the usage ahead."""
        gauge = self.record.gauge
        rise = gauge.batches.rise(self._m > rainflow.STEEP)
        return 2 ** (
            math.ceil(_SEVERITY_STEPS * math.log2(max(self._usual() * rise, 1e-9))) / _SEVERITY_STEPS
        )

    def describe(self, report: Report, used: float) -> None:
        report["age"], report["cycles"] = self.record.age(used), self._cycles
        report["monitored"], report["unmonitored"] = self.record.service(used)
        report["discarded"] = self.record.gauge.left_out

    def doubt(self) -> Doubt | None:
        if doubt := self.record.lacking() or self.record.doubt():
            return doubt
        if abs(self._typical) * self._m_std > _MISFIT:
            typical = self._nominal.range * math.exp(self._typical)
            reason = f"its m is uncertain, so 'range' must be like the measured ones. Write {typical:.2g}."
            return Doubt("unresolved", reason)
        return None

    def state(self) -> StoredState:
        return {"record": self.record.state(), "pinned": list(self._pinned)}

    def restore(self, state: StoredState) -> None:
        self.record.restore(state["record"])
        self._pinned = state["pinned"]
        self._weigh()

    def inherit(self, state: StoredState, used: float) -> None:
        """Evidence may have been dated without the cycles that the log has lost, so the age never falls."""
        worn = self.worn(used)
        if self.record.inherit(state["record"]):
            self._pinned = [0.0, 0.0, 0.0]
            self._weigh()
            self.pin(used)
            self._pinned[0] = max(self._pinned[0], worn)

    def _usual(self) -> float:
        """The age that a unit of usage adds. The curves cannot average over its error, so a std is added."""
        gauge = self.record.gauge
        if not gauge.monitored:
            return 1.0
        usual = self._seen / gauge.monitored * math.exp(gauge.spread(self._m > rainflow.STEEP))
        return usual if gauge.has_seen_enough else max(usual, 1.0)

    def _weigh(self) -> None:
        gauge = self.record.gauge
        bins = gauge.counter.bins()
        self._cycles = float(bins[:, rainflow.COUNT].sum())
        self._counted = self._seen = self._age_of(bins)
        if gauge.earlier is not None:
            self._seen = self._age_of(rainflow.merged(gauge.earlier, bins, 1.0))

    def _age_of(self, bins: Floats) -> float:
        ranges, counts = rainflow.spectrum_of(bins)
        logs = np.log(ranges / self._nominal.range)
        ages = counts * np.exp(self._m * logs) / self._nominal.count
        self._typical = float(ages @ logs / ages.sum()) if ages.any() else 0.0
        return float(ages.sum())
