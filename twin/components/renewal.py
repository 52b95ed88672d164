"""What the `hazard` and `survival` components share: an age that a repair resets, and remaining life."""

import math
from collections.abc import Iterable

import numpy as np

from twin.built import BuiltModel
from twin.config import expressions
from twin.errors import Rejected
from twin.numeric import Floats
from twin.operation import Operation
from twin.parts import Ageing, Event, Values
from twin.record import Report, Spread, Status
from twin.reliability import unknown
from twin.stored import StoredState

NO_CLOCK = "its age is unknown: the readings have no times, and the model names no 'age' input."


def _life_points() -> tuple[Floats, Floats]:
    # The mean is the integral of the quantile function. The smoothstep crowds the nodes at its steep ends.
    nodes, weights = np.polynomial.legendre.leggauss(24)
    s = (nodes + 1) / 2
    shares = np.concatenate([[0.05, 0.5, 0.95], s * s * (3 - 2 * s)])
    return -np.log1p(-shares), weights * 3 * s * (1 - s)


# The cumulative hazards at which a life reaches its p05, p50 and p95, then those that give its mean.
LIFE_HAZARDS, MEAN_WEIGHTS = _life_points()


def spread_of(value: float | None) -> Spread:
    """An amount that is known exactly, or not at all."""
    return {"mean": value, "p05": value, "p50": value, "p95": value}


def below(ceiling: float, spread: Spread) -> Spread:
    """The spread of `ceiling` less the amount."""
    mean, p05, p50, p95 = (
        None if each is None else ceiling - each
        for each in (spread["mean"], spread["p95"], spread["p50"], spread["p05"])
    )
    return {"mean": mean, "p05": p05, "p50": p50, "p95": p95}


def remaining_life(mean: float, p05: float, p50: float, p95: float) -> Spread:
    """None stands for a life without end."""
    if mean < math.inf:
        return {"mean": mean, "p05": p05, "p50": p50, "p95": p95}
    low, median, high = (value if value < math.inf else None for value in (p05, p50, p95))
    return {"mean": None, "p05": low, "p50": median, "p95": high}


def life_from(usage: Floats) -> Spread:
    """From the further usage at which each of `LIFE_HAZARDS` is reached."""
    return remaining_life(float(usage[3:] @ MEAN_WEIGHTS), *usage[:3].tolist())


def restarted(age: float, before: float) -> bool:
    """Whether an age that was `before` has begun again. A late reading steps back by much less."""
    return age < before / 2


class Renewable(Ageing):
    events = frozenset({"repair"})

    def __init__(self, built: BuiltModel, name: str, operation: Operation) -> None:
        super().__init__(built, name, operation)
        self.horizon: float = built.model.horizon or 0.0
        self._clock = built.model.age
        self._renewed = 0.0  # the asset's usage at the last repair

    @property
    def age(self) -> float:
        age = (self.operation.usage or 0.0) - self._renewed
        return float(age) if age > 0 else 0.0

    def vet(self, values: Values) -> None:
        if self._clock and (usage := float(values.get(self._clock, 0))) < 0:
            raise Rejected("out_of_range", f"{self._clock} is {usage:g}, but an age cannot be negative.")

    def accepts(self, event: Event) -> bool:
        model, named = self.model, event.get("component")
        if named is None:
            ageing = [name for name, each in model.components.items() if each.kind != "limit_state"]
            if len(ageing) > 1:
                raise Rejected(
                    "bad_event", f"add 'component' to say which was repaired: {', '.join(ageing)}."
                )
        elif named != self.name:
            return False
        self._usage_at(event)
        return True

    def handle(self, event: Event) -> None:
        usage = self._usage_at(event)
        self._renewed = usage if self._clock else max(usage, self._renewed)

    def _usage_at(self, event: Event) -> float:
        usage = event.get(self._clock or "", self.operation.usage_of_event)
        if type(usage) is bool or not isinstance(usage, int | float) or not 0 <= usage < math.inf:
            remedy = f"Give {self._clock!r} as a number in the event, or in a reading before it."
            raise Rejected("bad_event", f"the repair cannot be dated. {remedy}")
        return self.operation.usage_at(usage) if self._clock in event else float(usage)

    def lacking(self, names: Iterable[str]) -> Report | None:
        """The report to give while the age or any of these inputs has no value."""
        operation = self.operation
        if operation.readings and operation.time is None and not self._clock and self._feels_age():
            return self.no_estimate("stale", NO_CLOCK)
        missing = [name for name in (self._clock, *names) if name and name not in operation.inputs]
        return self.no_estimate("stale", f"no reading has given {', '.join(missing)}.") if missing else None

    def _feels_age(self) -> bool:
        model = self.model
        hazard = model.components[self.name].hazard
        return not hazard or bool(hazard.course) or "age" in expressions.names(model.expand(hazard.rate))

    def no_estimate(self, status: Status, reason: str) -> Report:
        return {**unknown(status, reason), "hazard": None, "remaining_life": spread_of(None)}

    def state(self) -> StoredState:
        return {"renewed": self._renewed}

    def restore(self, state: StoredState) -> None:
        self._renewed = state["renewed"]
