"""A model: what is uncertain, what is known, what is measured, and what can fail."""

import math
from collections.abc import Iterator
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from statistics import NormalDist
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from twin.config import expressions, falling
from twin.config.base import (
    Count,
    Expression,
    Fault,
    File,
    Formula,
    Label,
    Location,
    Name,
    Number,
    Positive,
    Probability,
    Section,
)
from twin.config.computed import Average, Calendar, Date
from twin.config.control import Control, InputControl
from twin.config.distributions import Variable
from twin.config.durations import YEAR, Duration
from twin.config.fatigue import Fatigue
from twin.config.fields import with_cells
from twin.config.growth import Growth
from twin.config.maintenance import Maintenance
from twin.config.solvers import Solver
from twin.config.sources import AssetSource, Source, TimeSource
from twin.config.survival import Hazard, Survival
from twin.config.system import BowTie, System
from twin.numeric import Floats
from twin.record import Level

KINDS = ("limit_state", "growth", "survival", "hazard", "fatigue")


class Input(Source):
    """A known value. It holds until a reading changes it."""

    default: Number | None = None
    """Without one, what depends on this input is unknown until a reading gives it."""
    control: InputControl | None = None
    calendar: Calendar | None = None
    """Computes it from each reading's time, in the model's time zone, with the fraction."""
    days_since: Date | None = None
    """Computes it as the days from this date to each reading's time."""
    average: Average | None = None
    """Computes it as a moving average of another input."""

    short_for = "default"

    @property
    def computed(self) -> bool:
        return bool(self.calendar or self.days_since or self.average)

    @model_validator(mode="after")
    def _computed_in_one_way(self) -> Self:
        fields = type(self).model_fields
        given = [key for key in fields if key != "unit" and getattr(self, key) != fields[key].default]
        if self.computed and len(given) > 1:
            raise ValueError(
                f"a computed input takes one of calendar, days_since and average, and a unit; this has "
                f"{', '.join(given)}."
            )
        return self


class Bias(Section):
    """A Gaussian error of mean 0 that a sensor's readings share, such as the error of its model."""

    std: Positive
    correlation_time: Duration | None = None
    """Without it the bias never changes."""

    short_for = "std"


class Sensor(Source):
    predict: Expression
    """What a perfect sensor would read."""
    noise: Positive
    """The standard deviation of the error that is new in each reading; with `student_t`, the scale."""
    relative_noise: Annotated[Number, Field(gt=0, le=1)] | None = None
    """Further noise, as a share of the reading. The two add as variances."""
    bias: Bias | None = None
    student_t: Annotated[Number, Field(ge=1, le=1000)] | None = None
    """Degrees of freedom, for noise with outliers. Without it the noise is Gaussian."""
    means: Literal["exactly", "at_least", "at_most"] = "exactly"
    """With `at_least`, a reading says only that `predict` is that much or more, as a proof load does."""
    once: bool = False
    """A one-off measurement, such as a core test. Its readings are never forgotten, and it is never stale."""
    residual_limit: Positive | None = None
    """The running mean of its error, in standard deviations, beyond which it disagrees with the model."""
    shift_limit: Positive | None = None
    """The same for a slower mean, which finds a smaller shift that lasts. `twin calibrate` sets both."""

    runtime_keys = Source.runtime_keys | {"residual_limit", "shift_limit"}

    @property
    def component(self) -> str | None:
        """The growth component whose size this sensor measures, if any."""
        sized = sorted(name for name in expressions.names(self.predict.node) if name.endswith(".size"))
        return sized[0].removesuffix(".size") if sized else None


class Levels(Section):
    """The lowest `beta_low` of each level. Below `medium` the level is `high`."""

    safe: Number = 3.7
    low: Number = 3.2
    medium: Number = 2.7

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.safe >= self.low >= self.medium:
            raise ValueError(f"expected safe ≥ low ≥ medium, not {self.safe}, {self.low}, {self.medium}.")
        return self

    def of(self, beta_low: float) -> Level:
        if beta_low >= self.safe:
            return "safe"
        return "low" if beta_low >= self.low else "medium" if beta_low >= self.medium else "high"


# The annual β that EN 1990 (table B2) recommends for each reliability class, or consequence class.
_ANNUAL_TARGETS = {"RC1": 4.2, "RC2": 4.7, "RC3": 5.2, "CC1": 4.2, "CC2": 4.7, "CC3": 5.2}
_LEVEL_STEP = 0.5  # in β, as between the default levels and between those classes


class Window(Section):
    """Average fast readings into one update. The window closes at whichever limit comes first."""

    readings: Count | None = None
    seconds: Positive | None = None

    short_for = "readings"

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.readings is None and self.seconds is None:
            raise ValueError("give readings, seconds or both.")
        return self


class ComponentSection(Section):
    """One way to fail. Give exactly one of the kinds."""

    limit_state: Expression | None = None
    """Fails at or below zero."""
    growth: Growth | None = None
    survival: Survival | None = None
    hazard: Hazard | None = None
    fatigue: Fatigue | None = None
    levels: Levels | None = None

    runtime_keys = frozenset({"levels"})

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in KINDS) != 1:
            raise ValueError(f"give exactly one of {', '.join(KINDS)}.")
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)


class Model(Section):
    description: str = ""
    constants: dict[Name, Number] = {}
    variables: dict[Name, Variable] = Field({}, max_length=200)
    correlations: list[tuple[str, str, Annotated[Number, Field(gt=-1, lt=1)]]] = []
    """[variable, variable, ρ]: the correlation of their normal scores (a Gaussian copula)."""
    inputs: dict[Name, Input] = Field({}, max_length=1000)
    solvers: dict[Name, Solver] = {}
    derived: dict[Name, Expression] = Field({}, max_length=2000)
    sensors: dict[Label, Sensor] = Field({}, max_length=200)
    components: dict[Label, ComponentSection] = Field({}, max_length=500)

    memory: Probability = 0.5
    """How much of the posterior a reading inherits: 1 never forgets, 0 keeps only the last reading."""
    window: Window | None = None
    samples: Annotated[int, Field(strict=True, ge=16, le=2**22)] | None = None
    """How many runs a solver makes on the samples. Other models take as many points as `tolerance` needs."""
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    target_cov: Annotated[Number, Field(ge=0.001, le=0.5)] = 0.01
    """The coefficient of variation that rare-event simulation aims for."""
    tolerance: Positive = 0.03
    """The half-width of β's error band that the estimate aims for."""

    age: str | None = None
    """The input that counts usage. Without it, age is hours since the last renewal."""
    horizon: Positive | None = None
    """The look-ahead of components that age, in the unit of age."""
    system: System | None = None
    bow_ties: dict[Label, BowTie] = {}
    control: Control | None = None
    maintenance: Maintenance | None = None

    reference_period: Duration | None = None
    """Adds to each limit state its β over this time, in which a variable with a `peak` takes its largest
    value.
    """

    levels: Levels = Levels()
    period_levels: Levels | Literal["RC1", "RC2", "RC3", "CC1", "CC2", "CC3"] | None = None
    """The levels of the period's β, or a class of EN 1990. Without it they are the same as `levels`."""
    time: TimeSource = TimeSource()
    asset: AssetSource = AssetSource()
    stale_after: Positive | None = None
    """Seconds of silence after which the asset is stale."""
    drawing: File | None = None
    """An SVG whose element ids are component names."""

    runtime_keys = frozenset(
        {"description", "levels", "time", "asset", "stale_after", "drawing", "control", "period_levels"}
    )

    @model_validator(mode="before")
    @classmethod
    def _fields_as_cells(cls, written: Any) -> Any:
        return with_cells(written) if isinstance(written, dict) else written

    def definitions(self) -> Iterator[tuple[Location, str, str]]:
        """Where each name that expressions may use is defined, the name, and its kind."""
        for key, kind in (("constants", "constant"), ("variables", "variable"), ("inputs", "input")):
            yield from (((key, name), name, kind) for name in getattr(self, key))
        for name, solver in self.solvers.items():
            yield from ((("solvers", name), column, "solver output") for column in solver.columns(name))
        yield from ((("derived", name), name, "derived") for name in self.derived)

    def age_names(self) -> set[str]:
        """The names that mean, in a hazard, the component's age since its last renewal."""
        taken = any(name == "age" for _, name, _ in self.definitions())
        return ({self.age} if self.age else set()) | (set() if taken else {"age"})

    def _derived_order(self) -> list[str]:
        uses = {name: expressions.names(f.node) & self.derived.keys() for name, f in self.derived.items()}
        return list(TopologicalSorter(uses).static_order())

    @cached_property
    def _meanings(self) -> dict[str, expressions.Node]:
        meanings = {name: expressions.number(value) for name, value in self.constants.items()}
        for name in self._derived_order():
            meanings[name] = expressions.substitute(self.derived[name].node, meanings)
        return meanings

    def expand(self, formula: Formula) -> expressions.Node:
        """The expression in terms of variables, inputs, solver outputs and sizes that rise alone."""
        node = expressions.substitute(formula.node, self._meanings)
        sizes = {
            f"{name}.size": falling.mirrored(expressions.name(f"{name}.size"), ceiling)
            for name, ceiling in self.ceilings.items()
        }
        return expressions.substitute(node, sizes) if sizes else node

    @cached_property
    def ceilings(self) -> dict[str, float]:
        """For each growth component whose size falls; see `twin.config.falling`."""
        found = {
            name: falling.ceiling_of(
                each.growth, self.variables, lambda f: expressions.substitute(f.node, self._meanings)
            )
            for name, each in self.components.items()
            if each.growth
        }
        return {name: ceiling for name, ceiling in found.items() if ceiling is not None}

    def rising(self, component: str, key: str, formula: Formula) -> expressions.Node:
        """One of a growth component's `formulas`, expanded for a size that rises."""
        node, ceiling = self.expand(formula), self.ceilings.get(component)
        return node if ceiling is None else falling.rising(key, node, ceiling)

    def period_scale(self, component: str | None) -> Levels:
        """The levels of a component's β over the reference period, or with None, of the system's."""
        if not isinstance(self.period_levels, str):
            return self.period_levels or (component and self.components[component].levels) or self.levels
        normal, years = NormalDist(), (self.reference_period or YEAR) / YEAR
        annual = _ANNUAL_TARGETS[self.period_levels]
        pfs = (-math.expm1(years * math.log1p(-normal.cdf(step * _LEVEL_STEP - annual))) for step in range(3))
        safe, low, medium = (round(-normal.inv_cdf(min(pf, 0.5)), 6) for pf in pfs)
        return Levels(safe=safe, low=low, medium=medium)

    def of_kind(self, kind: str) -> list[str]:
        return [name for name, component in self.components.items() if component.kind == kind]

    @cached_property
    def computed_inputs(self) -> dict[str, Input]:
        """Those that the twin works out from the time, or from other inputs."""
        return {name: each for name, each in self.inputs.items() if each.computed}

    @cached_property
    def read_inputs(self) -> dict[str, Input]:
        """Those that a reading may give."""
        return {name: each for name, each in self.inputs.items() if not each.computed}

    @cached_property
    def text_inputs(self) -> frozenset[str]:
        """Inputs that may hold a category's name instead of a number."""
        return frozenset(n for c in self.components.values() if c.survival for n in c.survival.text_inputs())

    @cached_property
    def waveform_inputs(self) -> frozenset[str]:
        """Inputs that may come as a run of samples, because their cycles are counted."""
        counted = [each.growth.cycles if each.growth else each.fatigue for each in self.components.values()]
        return frozenset(expressions.names(*(self.expand(each.stress) for each in counted if each)))

    def correlation_matrix(self, names: list[str]) -> Floats:
        at, matrix = {name: i for i, name in enumerate(names)}, np.eye(len(names))
        for first, second, rho in self.correlations:
            if first in at and second in at:
                matrix[at[first], at[second]] = matrix[at[second], at[first]] = rho
        return matrix

    def cycle(self) -> Fault | None:
        """Nothing else can be checked while derived names depend on themselves."""
        try:
            self._derived_order()
        except CycleError as error:
            loop = error.args[1][::-1]
            return Fault(("derived", loop[0]), f"it depends on itself: {' → '.join(loop)}. Break the loop.")
        return None


def names_in(model: Model, section: object) -> set[str]:
    """All that a section mentions, in its expressions or as plain text."""
    if isinstance(section, Formula):
        return expressions.names(model.expand(section))
    if isinstance(section, Section):
        section = [getattr(section, key) for key in type(section).model_fields]
    if isinstance(section, dict):
        section = [*section, *section.values()]
    if isinstance(section, list | tuple):
        return set().union(*(names_in(model, each) for each in section))
    return {section} if isinstance(section, str) else set()
