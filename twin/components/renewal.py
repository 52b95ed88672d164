"""What the `hazard` and `survival` components share: an age that a repair resets, and remaining life."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from twin.config import expressions
from twin.errors import Rejected
from twin.numeric import Floats
from twin.parts import Ageing, Event, Values
from twin.reliability import Report, unknown
from twin.stored import Tree

if TYPE_CHECKING:
    from twin.asset import Asset

NO_CLOCK = "its age is unknown: the readings have no times, and the model names no 'age' input."


def _life_points() -> tuple[Floats, Floats]:
    # The mean is the integral of the quantile function. The smoothstep crowds the nodes at its steep ends.
    nodes, weights = np.polynomial.legendre.leggauss(24)
    s = (nodes + 1) / 2
    shares = np.concatenate([[0.05, 0.5, 0.95], s * s * (3 - 2 * s)])
    return -np.log1p(-shares), weights * 3 * s * (1 - s)


# The cumulative hazards at which a life reaches its p05, p50 and p95, then those that give its mean.
LIFE_HAZARDS, MEAN_WEIGHTS = _life_points()


def remaining_life(mean: float, p05: float, p50: float, p95: float) -> dict[str, float | None]:
    """None stands for a life without end."""
    life: dict[str, float | None] = {"mean": mean, "p05": p05, "p50": p50, "p95": p95}
    if mean < math.inf:
        return life
    return {key: value if value is not None and value < math.inf else None for key, value in life.items()}


def life_from(usage: Floats) -> dict[str, float | None]:
    """From the further usage at which each of `LIFE_HAZARDS` is reached."""
    return remaining_life(float(usage[3:] @ MEAN_WEIGHTS), *usage[:3].tolist())


def restarted(age: float, before: float) -> bool:
    """Whether a counter that read `before` has begun again. A late reading steps back by much less."""
    return age < before / 2


class Renewable(Ageing):
    events = frozenset({"repair"})

    def __init__(self, asset: "Asset", name: str) -> None:
        super().__init__(asset, name)
        self.hazard_factor = 1.0  # set by a system in which another's failure bears on this component
        self.horizon: float = asset.model.horizon or 0.0
        self._clock = asset.model.age
        self._renewed = 0.0  # the asset's usage at the last repair

    @property
    def age(self) -> float:
        age = (self.asset.usage or 0.0) - self._renewed
        return float(age) if age > 0 else 0.0

    def vet(self, values: Values) -> None:
        if self._clock and (usage := float(values.get(self._clock, 0))) < 0:
            raise Rejected("out_of_range", f"{self._clock} is {usage:g}, but an age cannot be negative.")

    def read(self, values: Values) -> None:
        if self._renewed and restarted(self.asset.usage or 0.0, self._renewed):
            self._renewed = 0.0  # the input counts the part's own age, not the asset's

    def accepts(self, event: Event) -> bool:
        model, named = self.asset.model, event.get("component")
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
        self._renewed = self._usage_at(event)

    def _usage_at(self, event: Event) -> float:
        usage = event.get(self._clock or "", self.asset.usage)
        if type(usage) is bool or not isinstance(usage, int | float) or not 0 <= usage < math.inf:
            remedy = f"Give {self._clock!r} as a number in the event, or in a reading before it."
            raise Rejected("bad_event", f"the repair cannot be dated. {remedy}")
        return float(usage)

    def lacking(self, names: Iterable[str]) -> Report | None:
        """The report to give while the age or any of these inputs has no value."""
        asset = self.asset
        if asset.readings and asset.time is None and not self._clock and self._feels_age():
            return self.no_estimate("stale", NO_CLOCK)
        missing = [name for name in (asset.model.age, *names) if name and name not in asset.inputs]
        return self.no_estimate("stale", f"no reading has given {', '.join(missing)}.") if missing else None

    def _feels_age(self) -> bool:
        model = self.asset.model
        hazard = model.components[self.name].hazard
        return not hazard or bool(hazard.course) or "age" in expressions.names(model.expand(hazard.rate))

    def no_estimate(self, status: str, reason: str) -> Report:
        life = dict.fromkeys(("mean", "p05", "p50", "p95"))
        return {**unknown(status, reason), "hazard": None, "remaining_life": life}

    def state(self) -> Tree:
        return {"renewed": self._renewed}

    def restore(self, state: Tree) -> None:
        self._renewed = state["renewed"]
