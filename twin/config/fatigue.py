"""A hot spot whose stress cycles are counted, and summed against an S-N curve."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, model_validator

from twin.config.base import Expression, Formula, Number, Positive, Section
from twin.config.parser import parse

# EN 1993-1-9 names a detail by the stress range, in MPa, that it bears for two million cycles.
DIRECT_CATEGORIES = (36, 40, 45, 50, 56, 63, 71, 80, 90, 100, 112, 125, 140, 160)
SHEAR_CATEGORIES = (80, 100)
CATEGORY_SCATTER = 0.2  # the std of log10(cycles) that is usual for welded details
_P95 = 1.6448536  # the standard's curves are for 95% survival
_CATEGORY = re.compile(r"en[ -]?1993(?:-1-9)?[ :/_-]+(shear[ :/_-]+)?(\d{1,4})")


def _category(name: str, scatter: float) -> dict[str, Any]:
    """The keys of a detail category's curve. Its knee and cut-off stay at the standard's stress ranges."""
    found = _CATEGORY.fullmatch(name.strip().lower())
    shear, strength = (bool(found[1]), int(found[2])) if found else (False, 0)
    if strength not in (SHEAR_CATEGORIES if shear else DIRECT_CATEGORIES):
        raise ValueError(
            f"{name[:70]!r} is not in the library. Write en1993-71, with one of "
            f"{', '.join(map(str, DIRECT_CATEGORIES))}; or en1993-shear-80 or en1993-shear-100."
        )
    m = 5 if shear else 3
    median = {"log_a": f"log10(2e6 * {strength}**{m}) + {_P95 * scatter!r}", "m": m, "scatter": scatter}
    if shear:
        return {**median, "cutoff": strength * (2e6 / 1e8) ** (1 / 5)}
    knee = strength * (2e6 / 5e6) ** (1 / 3)
    return {**median, "knee": knee, "m2": 5, "cutoff": knee * (5e6 / 1e8) ** (1 / 5)}


class Curve(Section):
    """cycles = 10**log_a / range**m. Every key but `scatter` may use variables."""

    name: str | None = None
    """A curve of the library, such as en1993-71, in MPa. Only `scatter` may go with it."""
    log_a: Expression | None = None
    m: Expression | None = None
    knee: Expression | None = None
    """The stress range below which the slope is `m2`."""
    knee_cycles: Expression | None = None
    """The same point as a number of cycles. It then moves with `log_a`."""
    m2: Expression | None = None
    cutoff: Expression | None = None
    """The stress range below which a cycle does no damage."""
    cutoff_cycles: Expression | None = None
    """The same point as a number of cycles."""
    scatter: Annotated[Number, Field(ge=0, le=2)] = 0
    """The std of log10(cycles) of this hot spot alone. For a curve of the library the default is 0.2."""

    short_for = "name"

    @model_validator(mode="wrap")
    @classmethod
    def _from_library(cls, value: Any, handler: Any) -> Any:
        given = {"name": value} if isinstance(value, str) else value
        if not (isinstance(given, dict) and isinstance(given.get("name"), str)):
            return handler(value)
        if others := sorted(map(str, given.keys() - {"name", "scatter"})):
            raise ValueError(f"a curve with a 'name' has its own {others[0]!r}. Remove one of the two.")
        scatter = given.get("scatter", CATEGORY_SCATTER)
        keys = _category(given["name"], scatter if isinstance(scatter, int | float) else 0.0)
        return handler({**keys, "scatter": scatter})

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.log_a is None or self.m is None:
            raise ValueError("give 'log_a' and 'm', or the name of a curve, such as en1993-71.")
        for key in ("knee", "cutoff"):
            if getattr(self, key) and getattr(self, f"{key}_cycles"):
                raise ValueError(f"give '{key}' or '{key}_cycles', not both.")
        if bool(self.knee or self.knee_cycles) != bool(self.m2):
            raise ValueError("a second slope needs both 'knee' and 'm2'. For a fatigue limit, use 'cutoff'.")
        return self

    def formulas(self) -> dict[str, Formula]:
        keys = ("log_a", "m", "knee", "knee_cycles", "m2", "cutoff", "cutoff_cycles")
        return {key: formula for key in keys if (formula := getattr(self, key))}


class MeanStress(Section):
    """Goodman's rule: a cycle with a tensile mean counts as range / (1 − mean / ultimate)."""

    ultimate: Positive
    """The tensile strength. The yield strength gives Soderberg's rule."""

    short_for = "ultimate"


_ONE = Formula("1", parse("1"))


class Counting(Section):
    """A stress whose cycles are counted."""

    stress: Expression
    """From inputs, which may come as waveforms."""
    initial_age: Expression | None = None
    """From inputs: service that the model's age leaves out. Without `initial_damage` it is filled in."""
    representative: Positive | None = None
    """How much usage must be monitored before the load counts as known. The default is horizon / 365."""
    despike: StrictBool = True
    """Whether to leave out isolated samples that lie far outside all the others."""

    runtime_keys = frozenset({"representative"})


class MeasuredCycles(Counting):
    """The load of a growing flaw. Its curves are built, and planned on, for `count` cycles of `range`."""

    range: Positive
    """A stress range that is typical of those that grow the flaw."""
    count: Positive
    """How many such cycles one unit of age is expected to be worth."""


class Fatigue(Counting):
    curve: Curve
    factor: Expression = _ONE
    """Multiplies the ranges."""
    capacity: Expression = _ONE
    """Miner's sum at failure."""
    mean_stress: MeanStress | None = None
    initial_damage: Expression | None = None
    """Miner's sum when monitoring began, from variables and inputs."""

    def formulas(self) -> dict[str, Formula]:
        """The expressions that may use variables."""
        own = {
            key: formula
            for key in ("factor", "capacity", "initial_damage")
            if (formula := getattr(self, key))
        }
        return self.curve.formulas() | own
