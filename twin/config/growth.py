"""A flaw that grows with use: a crack, wear or corrosion."""

from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.config.base import (
    Expression,
    File,
    Formula,
    Label,
    NonNegative,
    Number,
    Positive,
    Probability,
    Section,
)
from twin.config.distributions import Distribution
from twin.config.expressions import Node, in_order
from twin.config.fatigue import MeasuredCycles

Threshold = Annotated[Number, Field(ge=1e-14, lt=1)]


class Method(Section):
    """One way to inspect."""

    detects: Distribution
    """The smallest size that it finds. This distribution's CDF is the probability-of-detection curve."""
    ceiling: Annotated[Probability, Field(gt=0)] = 1.0
    """The chance of finding even a large flaw."""
    noise: Positive | None = None
    """The standard deviation of a size that it reports. The default is a tenth of that size."""
    cost: Positive = 1.0

    runtime_keys = frozenset({"noise", "cost"})


class Exceedance(Section):
    """A load spectrum: how often a cycle's stress exceeds each level."""

    stress: list[Positive] = Field(min_length=2, max_length=1000)
    count: list[Positive] = Field(min_length=2, max_length=1000)
    per: Positive = 1.0
    """The usage that the counts cover."""

    @model_validator(mode="after")
    def _falls(self) -> Self:
        if len(self.stress) != len(self.count):
            raise ValueError(f"stress has {len(self.stress)} entries and count has {len(self.count)}.")
        if any(a >= b for a, b in pairwise(self.stress)) or any(a <= b for a, b in pairwise(self.count)):
            raise ValueError(
                "stress must rise and count must fall: each counts all the cycles above a level."
            )
        return self


class Growth(Section):
    initial: Expression
    """The size at age 0."""
    rate: Expression | None = None
    """d size / d age, from `size` and variables. With `curves`, the default is `curve(size)`."""
    curves: File | None = None
    """Growth curves from elsewhere: a table with the columns `age`, `size` and, for several, `curve`."""
    critical: Expression
    """It fails on reaching this size."""
    strength: Expression | None = None
    """The load that it can bear, from `size` and variables."""
    peak_load: Distribution | None = None
    """The largest load in one unit of age."""
    exceedance: Exceedance | None = None
    """Gives `equivalent_stress(m)` to the rate, and the peak load unless `peak_load` does."""
    cycles: MeasuredCycles | None = None
    """Gives `equivalent_stress(m)` from the cycles that a gauge counts."""
    until: Positive
    """The greatest age to prepare and plan for."""
    severity: Expression | None = None
    """From inputs: how many units of age one unit of usage counts for."""
    wander: Annotated[Number, Field(ge=0, le=0.3)] = 0.15
    """The scatter of a measured flaw's remaining life about its law, as a share of that life."""
    repaired: Expression | None = None
    """The size after a repair. The default is `initial`, drawn anew; 0 is a crack that never returns."""

    inspections: dict[Label, Method] = Field({}, max_length=8)
    threshold: Threshold = 1e-7
    """The single-flight probability of failure that advice and plans stay under."""
    sfpof: Literal["lincoln", "freudenthal"] = "lincoln"
    """The formulation that `threshold` applies to."""
    schedule: list[Positive] = Field([], max_length=100)
    """The ages of the inspections in use, by the first method. `twin plan` judges them beside its own."""
    fleet: list[NonNegative] = Field([], max_length=100_000)
    """The ages of a fleet, for `twin plan`."""

    target_cov: Annotated[Number, Field(ge=0.001, le=0.5)] = 0.02
    """Sampling stops once the SFPOF has this coefficient of variation at every age."""
    runs: Annotated[int, Field(strict=True, ge=2048, le=2**17)] = 32_768
    """Or after this many growth runs."""

    runtime_keys = frozenset({"wander", "threshold", "sfpof", "fleet"})

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.rate is None and self.curves is None:
            raise ValueError("give 'rate', the growth in one unit of age, or a file of 'curves'.")
        if self.cycles and (self.exceedance or self.severity):
            raise ValueError("'cycles' measures the load. Remove 'exceedance' and 'severity'.")
        if self.strength and not (self.peak_load or self.exceedance):
            raise ValueError("'strength' needs a load to compare with. Add 'peak_load' or 'exceedance'.")
        if self.peak_load and not self.strength:
            raise ValueError("'peak_load' needs 'strength': the load that a flaw of each size can bear.")
        if self.schedule and not self.inspections:
            raise ValueError("'schedule' needs a method. Add one under 'inspections'.")
        if any(a >= b for a, b in pairwise(self.schedule)) or any(age > self.until for age in self.schedule):
            raise ValueError("the ages in 'schedule' must rise, and none may be past 'until'.")
        return self

    def formulas(self) -> dict[str, Formula]:
        """The expressions that a growth run evaluates."""
        keys = ("initial", "rate", "critical", "strength", "repaired")
        return {key: formula for key in keys if (formula := getattr(self, key))}

    def exponents(self, expand: Callable[[Formula], Node]) -> list[Node]:
        """Each m for which the rate asks for `equivalent_stress(m)`."""
        nodes = in_order(expand(self.rate)) if self.rate else []
        return [node.args[0] for node in nodes if node.name == "equivalent_stress" and node.args]
