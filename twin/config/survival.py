"""Components whose hazard is fitted to a fleet's history, or given as an expression."""

from typing import Literal, Self

from pydantic import Field, StrictBool, model_validator

from twin.config.base import Expression, File, Positive, Section

_SHAPES = (0.1, 50)  # far beyond the 0.5 to 10 of real parts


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
    """True or false, or a word: Failed, Censored, Left, Interval. Without it, every life ended in failure."""
    count: str | None = None
    """How many units a row stands for."""
    last_sound: str | None = None
    """The last age at which a failed unit was seen sound; with `start`, the date."""
    mode: str | None = None
    """The failure mode. Without `failed`, a row that has none is a unit still working."""
    modes: list[str | int] = []
    """The failure modes that this component stands for. The default is all of them."""
    ignore: list[str] = []
    """Columns that are left out on purpose, so that the build does not name them."""
    repairable: StrictBool | None = None
    """True if a repair leaves a unit as old as it was. The default follows the words under `failed`."""
    distribution: Literal["weibull", "lognormal"] | None = None
    """The distribution of lives. Without it, the hazard bends as the history requires."""
    shape: Positive | tuple[Positive, Positive] | None = None
    """What is known of the Weibull shape: its value, or the range that holds it with 95% probability."""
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

    @model_validator(mode="after")
    def _distribution_suits(self) -> Self:
        if self.shape is not None:
            low, high = self.shape if isinstance(self.shape, tuple) else (self.shape, self.shape)
            if self.distribution != "weibull":
                raise ValueError("'shape' is that of a Weibull. Add 'distribution: weibull'.")
            if not _SHAPES[0] <= low <= high <= _SHAPES[1]:
                raise ValueError(f"'shape' must lie from {_SHAPES[0]} to {_SHAPES[1]}, the lower end first.")
        if self.distribution == "lognormal" and self.covariates:
            raise ValueError("a lognormal takes no 'covariates'. Use 'strata', or 'distribution: weibull'.")
        if self.repairable and not (self.failed or self.mode):
            raise ValueError("a repairable unit needs 'failed', to tell its failures from its record's end.")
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
