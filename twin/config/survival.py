"""Components whose hazard is fitted to a fleet's history, or given as an expression."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, StrictBool, model_validator

from twin.config.base import Expression, Fault, File, Section
from twin.config.expressions import names
from twin.errors import suggest

if TYPE_CHECKING:
    from twin.config.model import Model
    from twin.config.scope import Scope


class Survival(Section):
    """A hazard fitted to a fleet's history. Most keys name columns of that file."""

    history: File
    """A row a life, or a row a reading with `failed` true on the last."""
    columns: list[str] | None = None
    """The names of the columns, for a file without a header."""
    unit: str | None = None
    """Says which unit a row belongs to. Without it, each row is a unit of its own."""
    age: str | None = None
    """The age at the reading, at failure, or when last seen working. The default is the model's `age`."""
    start: str | None = None
    """In place of `age`: the date on which the life began."""
    end: str | None = None
    """With `start`: the date of the row. An empty one is the latest date in the file."""
    age_unit: Literal["hours", "days", "years"] = "hours"
    """With `start`: what the model counts age in."""
    entry: str | None = None
    """The age at which the unit came under observation; with `start`, the date."""
    failed: str | None = None
    """True for a failure, false for a unit still working. Without it, every life ended in failure."""
    covariates: list[str] = Field([], max_length=100)
    """Inputs that may bear on the hazard. Each is also a column."""
    categories: list[str] = []
    """Those covariates whose numbers are only labels. A column of text needs no mention."""
    strata: list[str] = Field([], max_length=10)
    """Inputs for each of whose values the baseline hazard has a shape of its own."""
    correction: StrictBool = True
    """False keeps the plain Cox model, whatever its checks find."""

    @model_validator(mode="after")
    def _ages_or_dates(self) -> Self:
        if (self.start is None) != (self.end is None) or (self.start and self.age):
            raise ValueError("give either 'age', or both 'start' and 'end'.")
        return self

    def text_inputs(self) -> list[str]:
        """The inputs that may hold a category's name. Only the history says which of them do."""
        return list(dict.fromkeys([*self.covariates, *self.strata]))

    def faults(self, scope: "Scope") -> Iterator[Fault]:
        model = scope.model
        for key in ("covariates", "strata"):
            listed = getattr(self, key)
            for i, name in enumerate(listed):
                if name not in model.inputs:
                    remedy = suggest(name, model.inputs)
                    yield Fault((key, i), f"{name!r} is not listed under the model's 'inputs'. {remedy}")
                elif name == model.age:
                    yield Fault((key, i), f"{name!r} is the age, which the baseline covers. Remove it.")
                elif name in listed[:i]:
                    yield Fault((key, i), f"{name!r} is listed twice. Remove one.")
        for i, name in enumerate(self.categories):
            if name not in self.covariates:
                yield Fault(("categories", i), f"{name!r} is not among the 'covariates'. Add it there too.")
        if not (self.age or self.start or model.age):
            yield Fault(
                (), "name the history's column of ages with 'age', or its dates with 'start' and 'end'."
            )
        elif "age_unit" not in self.model_fields_set:
            if self.start and model.age:
                yield Fault((), f"add 'age_unit' to say whether {model.age!r} counts hours, days or years.")
        elif not self.start:
            yield Fault(("age_unit",), "this applies only to dates. Remove it, or give 'start' and 'end'.")
        elif not model.age and self.age_unit != "hours":
            yield Fault(("age_unit",), "a model without an 'age' input counts hours. Write 'hours'.")


def age_names(model: "Model") -> set[str]:
    """The names that mean, in a hazard, the component's age since its last renewal."""
    taken = any(name == "age" for _, name, _ in model.definitions())
    return ({model.age} if model.age else set()) | (set() if taken else {"age"})


class Hazard(Section):
    """A hazard given as an expression. The expression alone is short for `{rate: ...}`."""

    rate: Expression
    """Failures per unit of age, from inputs and `age`."""
    course: dict[str, Expression] = {}
    """How each of these inputs is expected to run over a life. The others are expected to hold."""

    short_for = "rate"

    def faults(self, scope: "Scope") -> Iterator[Fault]:
        model = scope.model
        ages = age_names(model)
        yield from scope.check(self.rate, ("rate",), ("input",), ages)
        if (rate := model.expand(self.rate)).op == "number" and not 0 <= rate.value < float("inf"):
            yield Fault(("rate",), f"a hazard is a number from 0 up, not {rate.value:g}.")
        for name, formula in self.course.items():
            where = ("course", name)
            yield from scope.check(formula, where, ("input",), ages)
            if name not in model.inputs or name in ages:
                remedy = suggest(name, model.inputs.keys() - ages)
                yield Fault(where, f"{name!r} is not an input that can have a course. {remedy}")
            elif moving := sorted(names(model.expand(formula)) & self.course.keys()):
                yield Fault(where, f"{moving[0]!r} has a course itself. Use 'age' and inputs that hold.")
