"""A hot spot's service: how much of it the gauge has seen, and how much must be filled in."""

import math
from typing import NamedTuple

from twin.built import BuiltModel
from twin.components.fatigue.exposure import HOUR
from twin.components.fatigue.gauge import Gauge
from twin.config.expressions import Program
from twin.config.fatigue import Counting, Fatigue
from twin.operation import Operation
from twin.parts import Values
from twin.record import Doubt
from twin.stored import StoredState

# Between its own samples a hot spot ages in steps of this share of its age or of the horizon, whichever is
# less. Otherwise each message of one gauge would make every other hot spot of the asset work out its figures
# again.
_STEP = 1e-3


class Service(NamedTuple):
    """Of the present life, in the unit of age."""

    monitored: float
    unmonitored: float


class ServiceRecord:
    """Its methods take `used`: the usage since the last repair, by the model's `age` input or its clock."""

    def __init__(self, built: BuiltModel, counting: Counting, operation: Operation) -> None:
        self._model, self._counting, self._operation = built.model, counting, operation
        self.gauge = Gauge(built, counting, operation)
        nodes = [built.model.expand(counting.initial_age)] if counting.initial_age else []
        self._initial_age = Program(nodes, built.tables)
        self.inputs = sorted(self._initial_age.names)
        self.repaired = False
        self._age_at_samples = 0.0

    @property
    def has_initial_damage(self) -> bool:
        return (
            isinstance(self._counting, Fatigue) and bool(self._counting.initial_damage) and not self.repaired
        )

    def read(self, values: Values, used: float) -> bool:
        """Whether the reading had samples."""
        if sampled := self.gauge.read(values, used):
            self._age_at_samples = self._observed_age(used)
        return sampled

    def renew(self) -> None:
        self.gauge.renew()
        self.repaired, self._age_at_samples = True, 0.0

    def age(self, used: float) -> float:
        return self._observed_age(used) + max(0.0, self._before())

    def service(self, used: float) -> Service:
        coverage, age, then = self.gauge.coverage, self._observed_age(used), self._age_at_samples
        if step := _STEP * min(then, self._model.horizon or 0.0):
            age = then + step * math.trunc((age - then) / step)
        earlier = -(coverage.first_age or 0.0) if self.has_initial_damage else max(0.0, self._before())
        unmonitored = age + earlier - coverage.monitored
        return Service(coverage.monitored, unmonitored if unmonitored > 1e-9 * age else 0.0)

    def lacking(self) -> Doubt | None:
        """Why the usual load cannot be told."""
        gauge, counter = self.gauge, self._model.age
        if not 0 <= self._before() < math.inf:
            return Doubt("unexplained", "its 'initial_age' is negative or undefined.")
        if gauge.monitored:
            return None
        if doubt := gauge.doubt():
            return doubt
        if gauge.coverage.first_age is None:
            return Doubt("stale", f"no reading has given {', '.join(gauge.inputs)}.")
        if counter and gauge.batches.seconds:
            return Doubt(
                "unresolved", f"{counter} has not risen under the gauge yet, so the usual load is unknown."
            )
        if self._operation.time is None:
            return Doubt(
                "stale", "its samples have no times. Give each a time, or send waveforms with a 'rate'."
            )
        return Doubt("unresolved", "too few samples have come to tell the usual load.")

    def doubt(self) -> Doubt | None:
        gauge, unit = self.gauge, self._model.age or "hours"
        if doubt := gauge.doubt():
            return doubt
        if self._operation.time is None:
            return Doubt("unresolved", "its waveforms have no times, so a gap between them cannot be seen.")
        if not gauge.has_seen_enough:
            return Doubt(
                "unresolved",
                f"its load has been seen for less than {gauge.representative:.3g} {unit}, which is too "
                "little to forecast from. If less will do, set 'representative'.",
            )
        return None

    def state(self) -> StoredState:
        return {"gauge": self.gauge.state(), "life": [self.repaired, self._age_at_samples]}

    def restore(self, state: StoredState) -> None:
        self.gauge.restore(state["gauge"])
        self.repaired, self._age_at_samples = state["life"]

    def inherit(self, state: StoredState) -> bool:
        """From another model's `state`. False if its cycles do not apply to this one."""
        if inherited := self.gauge.inherit(state["gauge"]):
            self.repaired, self._age_at_samples = state["life"]
        return inherited

    def _before(self) -> float:
        inputs = self._operation.inputs
        if self.repaired or not self._counting.initial_age or not self._initial_age.names <= inputs.keys():
            return 0.0
        return float(self._initial_age(inputs)[0])

    def _observed_age(self, used: float) -> float:
        """A block's time is that of its first sample, so the part is older than the clock says."""
        coverage, time = self.gauge.coverage, self._operation.time
        if self._model.age:
            return used + coverage.ahead
        if time is None or coverage.first_age is None:
            return max(used, coverage.monitored)
        born = time - used * HOUR
        return (max(time, coverage.end) - (born if self.repaired else min(born, coverage.start))) / HOUR
