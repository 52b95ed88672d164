"""Components whose hazard is fitted to a fleet's history, or given as an expression."""

from typing import Literal, Self

from pydantic import Field, StrictBool, model_validator

from twin.config.base import Expression, File, Section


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


class Hazard(Section):
    """A hazard given as an expression. The expression alone is short for `{rate: ...}`."""

    rate: Expression
    """Failures per unit of age, from inputs and `age`."""
    course: dict[str, Expression] = {}
    """How each of these inputs is expected to run over a life. The others are expected to hold."""

    short_for = "rate"
