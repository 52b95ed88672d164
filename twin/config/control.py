"""What the controller may move, and what it aims for."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.config import expressions
from twin.config.base import Expression, Fault, Location, Name, NonNegative, Number, Positive, Section
from twin.errors import suggest

if TYPE_CHECKING:
    from twin.config.scope import Scope

DEFAULT_FLOOR = 3.7
MAX_CONTROLLED = 20
MAX_JOINTS = 6

Floor = Annotated[Number, Field(ge=0, le=9)]


class InputControl(Section):
    low: Number
    high: Number
    step: Positive
    """The most that one command changes it by."""
    wrap: Annotated[bool, Field(strict=True)] = False
    """An angle, for which `low` and `high` are the same direction."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be below high.")
        if self.step > (self.high - self.low) * (1 + 1e-9):
            raise ValueError("the step is longer than the way from low to high. Shorten it.")
        return self


class DeadBand(Section):
    """Against chatter. A number alone is `objective`."""

    objective: NonNegative = 0.0
    """A step must gain more than this, unless safety calls for it."""
    beta: NonNegative = 0.0
    """A step for gain must leave this much over each floor that it comes closer to."""

    short_for = "objective"


class Move(Section):
    """Move on request to a point, along a straight line."""

    position: dict[Name, Expression] = Field(min_length=1)
    """Each coordinate of the point that moves."""
    effort: dict[str, Expression] = {}
    """The energy that each controlled input takes for a unit of change. The default is 1."""


class Control(Section):
    """Give one of `maximize`, `minimize` and `move`."""

    maximize: Expression | None = None
    minimize: Expression | None = None
    move: Move | None = None
    min_beta: Floor | dict[str, Floor] = DEFAULT_FLOOR
    """The floor of every component's `beta_low`, or of each by name. Those not named have 3.7."""
    constraints: list[Expression] = Field([], max_length=100)
    """Comparisons that every step must keep true."""
    drift: dict[str, Positive] = {}
    """The standard deviation of how far a measured variable may move before the next step takes effect."""
    dead_band: DeadBand = DeadBand()
    mode: Literal["advisory", "automatic"] = "advisory"
    """Whether a command waits for an approval."""
    expires_after: Annotated[Positive, Field(le=1e8)] = 60.0
    """Seconds for which advice and commands stand."""
    fail_safe: dict[str, Number] = {}
    """Set-points for when the status is not ok."""

    @model_validator(mode="after")
    def _one_aim(self) -> Self:
        if sum(each is not None for each in (self.maximize, self.minimize, self.move)) != 1:
            raise ValueError("give exactly one of maximize, minimize and move.")
        return self

    def floor(self, component: str) -> float:
        floors = self.min_beta
        return floors.get(component, DEFAULT_FLOOR) if isinstance(floors, dict) else floors

    def faults(self, scope: "Scope") -> Iterator[Fault]:
        model = scope.model
        controlled = {name: each.control for name, each in model.inputs.items() if each.control}
        most = MAX_JOINTS if self.move else MAX_CONTROLLED
        if not 0 < len(controlled) <= most:
            yield Fault(
                (), f"give 1 to {most} inputs a range to move in: control: {{low: 0, high: 2, step: 0.1}}."
            )
        if not model.components:
            yield Fault((), "there is no component to keep safe. Add one under 'components'.")
        for key, formula in (("maximize", self.maximize), ("minimize", self.minimize)):
            if formula:
                yield from scope.check(formula, (key,))
        for i, formula in enumerate(self.constraints):
            yield from scope.check(formula, ("constraints", i))
            if formula.node.op not in ("<", "<=", ">", ">=", "==", "!=", "and", "or"):
                yield Fault(("constraints", i), 'expected a comparison, such as "speed * gear <= 3".')
        for name in self.min_beta if isinstance(self.min_beta, dict) else ():
            if name not in model.components:
                yield Fault(
                    ("min_beta", name), f"{name!r} is not a component. {suggest(name, model.components)}"
                )
        set_points: list[Location] = [("fail_safe", name) for name in self.fail_safe]
        if self.move:
            set_points += [("move", "effort", name) for name in self.move.effort]
            for name, formula in self.move.position.items():
                yield from scope.check(formula, ("move", "position", name))
            for name, formula in self.move.effort.items():
                yield from scope.check(formula, ("move", "effort", name))
            if len(self.move.position) > len(controlled):
                yield Fault(("move", "position"), "it has more coordinates than there are controlled inputs.")
        for location in set_points:
            if (name := str(location[-1])) not in controlled:
                yield Fault(location, f"{name!r} is not a controlled input. {suggest(name, controlled)}")
        for name, value in self.fail_safe.items():
            if (span := controlled.get(name)) and not span.low <= value <= span.high:
                yield Fault(("fail_safe", name), f"expected {span.low:g} to {span.high:g}; found {value:g}.")
        yield from self._drift_faults(scope)

    def _drift_faults(self, scope: "Scope") -> Iterator[Fault]:
        model = scope.model
        predictions = (model.expand(each.predict) for each in model.sensors.values() if not each.component)
        measured = expressions.names(*predictions) & model.variables.keys()
        for name in self.drift:
            if any(name in solver.sampled_variables() for solver in model.solvers.values()):
                yield Fault(("drift", name), f"a solver ran on fixed samples of {name!r}. Give it a 'grid'.")
            elif name not in measured:
                yield Fault(
                    ("drift", name), f"no sensor measures a variable {name!r}. {suggest(name, measured)}"
                )
