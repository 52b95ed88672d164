"""A flaw that grows with use: a crack, wear or corrosion."""

from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from twin.config import expressions, fracture, library
from twin.config.base import (
    Expression,
    File,
    Formula,
    Label,
    Name,
    NonNegative,
    Number,
    Positive,
    Probability,
    Section,
)
from twin.config.distributions import Distribution
from twin.config.expressions import Node, in_order
from twin.config.fatigue import MeasuredCycles
from twin.errors import suggest

Threshold = Annotated[Number, Field(ge=1e-14, lt=1)]
# `Growth` has put a distribution in place of a name by the time that this is checked.
Detects = Annotated[
    Distribution, BeforeValidator(lambda given: given, json_schema_input_type=Distribution | str)
]
_NEEDS_UNITS = f"the library needs 'units': one of {', '.join(get_args(library.Units))}."


class Method(Section):
    """One way to inspect."""

    detects: Detects
    """The smallest size that it finds. Its CDF is the detection curve. Or the name of one in the library."""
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


class Profile(Exceedance):
    """One kind of flight or duty."""

    share: Positive
    """Of all usage. Shares need not sum to 1."""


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
    profiles: dict[Label, Profile] = Field({}, max_length=50)
    """In place of `exceedance`: a spectrum for each kind of flight, which are mixed by their shares."""
    material: str | None = None
    """A name from the library. It gives `material.rate(delta_k, ratio)`, `.toughness` and `.yield`."""
    units: library.Units | None = None
    """Of lengths and stresses, for what is taken from the library."""
    until: Positive
    """The greatest age to prepare and plan for."""
    severity: Expression | None = None
    """From inputs: how many units of age one unit of usage counts for."""
    load_factor: Expression | None = None
    """From inputs, in place of `severity`: it multiplies every stress, so the peaks as well as the growth."""
    load_exponent: Expression | None = None
    """From constants: the power of `load_factor` by which the rate rises, such as Paris's m."""
    wander: Annotated[Number, Field(ge=0, le=0.3)] = 0.15
    """The scatter of a measured flaw's remaining life about its law, as a share of that life."""
    repaired: Expression | None = None
    """The size after a repair. The default is `initial`, drawn anew; 0 is a crack that never returns."""
    after_repair: dict[Name, Expression] = Field({}, max_length=50)
    """What constants, variables or derived names stand for in a repaired part, such as a larger diameter."""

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

    @model_validator(mode="before")
    @classmethod
    def _curves_by_name(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("inspections"), dict):
            return given
        methods = {key: _looked_up(each, given.get("units")) for key, each in given["inspections"].items()}
        return {**given, "inspections": methods}

    @model_validator(mode="after")
    def _loads_and_material(self) -> Self:
        if self.exceedance and self.profiles:
            raise ValueError("give 'exceedance' or 'profiles', not both.")
        if self.load_factor and self.severity:
            raise ValueError("'load_factor' sets the severity. Remove one of the two.")
        if (self.load_factor is None) != (self.load_exponent is None):
            raise ValueError("'load_factor' goes with 'load_exponent': the power by which the rate rises.")
        if self.load_factor and self.strength and self.curves:
            raise ValueError("'load_factor' cannot scale the peaks along 'curves'. Use 'severity'.")
        if self.material is not None and self.material not in library.MATERIALS:
            raise ValueError(
                f"unknown material {self.material!r:.80}. {suggest(self.material, library.MATERIALS)}"
            )
        if self.material and not self.units:
            raise ValueError(_NEEDS_UNITS)
        return self

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.rate is None and self.curves is None:
            raise ValueError("give 'rate', the growth in one unit of age, or a file of 'curves'.")
        if self.cycles and (self.spectra or self.pace):
            raise ValueError(
                "'cycles' measures the load. Remove 'exceedance' and 'severity', "
                "or 'profiles' and 'load_factor'."
            )
        if self.strength and not (self.peak_load or self.spectra):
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

    @property
    def spectra(self) -> list[tuple[float, Exceedance]]:
        """Each with its share of the usage. Empty if there is none."""
        total = sum(each.share for each in self.profiles.values())
        mixed: list[tuple[float, Exceedance]] = [
            (each.share / total, each) for each in self.profiles.values()
        ]
        return [(1.0, self.exceedance)] if self.exceedance else mixed

    @property
    def pace(self) -> Formula | None:
        """The severity, whether it is given as such or as a load factor."""
        if self.load_factor and self.load_exponent:
            node = expressions.apply("**", self.load_factor.node, self.load_exponent.node)
            return Formula(f"({self.load_factor.text})**({self.load_exponent.text})", node)
        return self.severity

    @property
    def changes_with_repair(self) -> bool:
        return bool(self.repaired or self.after_repair)

    def written_out(self, node: expressions.Node) -> expressions.Node:
        """The expression with its material, laws and geometries in plain operations."""
        if self.material and self.units:
            node = library.with_material(node, self.material, self.units)
        return fracture.inline(node)


def _looked_up(method: Any, units: Any) -> Any:
    """A method's keys, with the library's curve in place of its name."""
    if not isinstance(method, dict) or not isinstance(name := method.get("detects"), str):
        return method
    if name not in library.DETECTION_CURVES:
        raise ValueError(f"unknown detection curve {name!r:.80}. {suggest(name, library.DETECTION_CURVES)}")
    if units not in get_args(library.Units):
        raise ValueError(_NEEDS_UNITS)
    detects, ceiling = library.detection(name, units)
    given = method.get("ceiling", 1.0)
    return {
        **method,
        "detects": detects,
        "ceiling": given * ceiling if type(given) in (int, float) and given <= 1 else given,
    }
