"""Fault trees and bow-ties."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from twin.config.base import Count, Expression, File, Label, Positive, Probability, Section
from twin.config.distributions import Distribution
from twin.fault_trees.tree import MAX_GROUP

MAX_EVENTS = 20_000

Names = Annotated[list[str], Field(min_length=1, max_length=MAX_EVENTS)]


class GateSection(Section):
    """Give exactly one kind. Its inputs are names of gates, events and components."""

    model_config = ConfigDict(serialize_by_alias=True)

    and_: Names | None = Field(None, alias="and")
    """Fails when all of its inputs have."""
    or_: Names | None = Field(None, alias="or")
    """Fails when any of its inputs has."""
    not_: str | None = Field(None, alias="not")
    xor: Names | None = None
    """Fails when an odd number of its inputs have."""
    at_least: Count | None = None
    """Fails when this many of `of` have."""
    of: Names | None = None
    series: Names | None = None
    """Blocks that are all needed: the same as `or`."""
    parallel: Names | None = None
    """Blocks of which one is enough: the same as `and`."""
    standby: Names | None = None
    """A running unit, then cold spares in the order of their use. A spare cannot fail while it waits."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self._given()) != 1:
            raise ValueError("give exactly one of and, or, not, xor, at_least, series, parallel, standby.")
        if (self.at_least is None) != (self.of is None):
            raise ValueError("at_least and of go together, as in {at_least: 2, of: [a, b, c]}.")
        return self

    def _given(self) -> list[tuple[str, list[str]]]:
        kinds = [
            ("and", self.and_),
            ("and", self.parallel),
            ("or", self.or_),
            ("or", self.series),
            ("not", None if self.not_ is None else [self.not_]),
            ("xor", self.xor),
            ("at_least", self.of or self.at_least),
            ("standby", self.standby),
        ]
        return [(kind, names if isinstance(names, list) else []) for kind, names in kinds if names]

    @property
    def logic(self) -> tuple[str, list[str]]:
        """The kind and the inputs."""
        return self._given()[0]


class EventSection(Section):
    """Give one of `probability`, `rate`, `life` and `house`; none for a component or an event of `file`."""

    probability: Expression | None = None
    """Of failing on demand. It may use constants."""
    rate: Expression | None = None
    """Failures per unit of age. It may use constants."""
    life: Distribution | None = None
    """The age at failure."""
    house: Annotated[bool, Field(strict=True)] | None = None
    """A switch in the tree's logic: always true, or always false."""
    learn: Positive | None = None
    """Learn the rate from `fault` events. The given rate counts as this many faults; `true` is 1."""
    hidden: bool = False
    """Its failure does not show, so the chance of it builds up until an `inspection` or `repair` event."""
    repair: Distribution | None = None
    """The time that a repair takes, for simulating availability. A number is a mean."""
    cost: Positive | None = None
    """Of a repair or a renewal."""
    description: str = ""

    runtime_keys = frozenset({"cost", "description"})

    @field_validator("learn", mode="before", json_schema_input_type=bool | Positive | None)
    @classmethod
    def _yes_or_no(cls, learn: Any) -> Any:
        return (1.0 if learn else None) if isinstance(learn, bool) else learn

    @field_validator("repair", mode="before", json_schema_input_type=Positive | Distribution | None)
    @classmethod
    def _mean_alone(cls, repair: Any) -> Any:
        return {"distribution": "exponential", "mean": repair} if isinstance(repair, int | float) else repair

    @model_validator(mode="after")
    def _one_law(self) -> Self:
        if sum(each is not None for each in (self.probability, self.rate, self.life, self.house)) > 1:
            raise ValueError("give only one of probability, rate, life and house.")
        return self


class CommonCause(Section):
    """Events that one cause can fail together. Each member's own probability is its total."""

    members: list[str] = Field(min_length=2, max_length=MAX_GROUP)
    model: Literal["beta", "mgl", "alpha", "phi"] = "beta"
    factors: list[Probability] = Field(min_length=1)
    """[β]; the Greek letters [β, γ, …] from level 2; or the alpha or phi factors from level 1."""


class EdgeSection(Section):
    """While `from` has a fault, the hazard of `to` is multiplied by `factor`."""

    model_config = ConfigDict(serialize_by_alias=True)

    source: str = Field(alias="from")
    to: str
    factor: Annotated[Positive, Field(le=1e6)]


class System(Section):
    file: File | None = None
    """An Open-PSA model, which the other keys add to."""
    top: str | None = None
    """The gate that stands for the system's failure. The default is the one that no other gate uses."""
    gates: dict[Label, GateSection] = Field({}, max_length=MAX_EVENTS)
    events: dict[str, EventSection] = Field({}, max_length=MAX_EVENTS)
    common_causes: dict[Label, CommonCause] = Field({}, max_length=1000)
    edges: list[EdgeSection] = Field([], max_length=MAX_EVENTS)


class Threat(Section):
    """Give `frequency` or `event`."""

    frequency: Expression | None = None
    """Per unit of age. It may use constants and inputs."""
    event: str | None = None
    """A component that ages, or an event with a rate: its hazard is the threat's frequency."""
    barriers: list[str] = Field([], max_length=100)
    """Preventive barriers. Any one of them stops the threat."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.frequency is None) == (self.event is None):
            raise ValueError("give exactly one of frequency and event.")
        return self


class Consequence(Section):
    barriers: list[str] = Field([], max_length=100)
    """Mitigating barriers. Any one of them averts the consequence."""


class BowTie(Section):
    """Its name is the top event. A barrier is one of `barriers`, a component, or a system's event or gate."""

    threats: dict[Label, Threat] = Field(min_length=1, max_length=100)
    consequences: dict[Label, Consequence] = Field({}, max_length=50)
    barriers: dict[Label, EventSection] = Field({}, max_length=1000)
