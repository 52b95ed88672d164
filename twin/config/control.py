"""What the controller may move, and what it aims for."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.config.base import Expression, Name, NonNegative, Number, Positive, Section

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
    detour: bool = False
    """Whether the point may leave a straight line that is blocked."""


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
