"""What a fitter is given, and what it gives back."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from scipy.special import ndtr, stdtrit

from offline.calibration.rows import Rows
from offline.job import Job
from twin.config.base import Location
from twin.config.model import Model
from twin.numeric import Floats

LEAST_MATCHED = 2.33  # β, for a model whose `safe` is lower: the 99% point
MOST_WIDENING = 3.0  # five units or fewer would call for more, which would leave no usable prior


@dataclass(frozen=True)
class Options:
    job: Job  # for the progress bar, random numbers and tabulated solvers
    fit: tuple[str, ...] = ()  # all that the user named. A fitter takes those that its sensors depend on
    hold: Mapping[str, float] = field(default_factory=dict)


class Figure(NamedTuple):
    """One row of the summary."""

    name: str
    before: float | None
    value: float
    error: float | None = None  # standard
    remark: str = ""


class Trace(NamedTuple):
    """One asset's readings beside the fitted model."""

    asset: str
    at: Floats
    read: Floats
    fitted: Floats


class Comparison(NamedTuple):
    """One sensor's traces, for the report. `axis` names what `Trace.at` counts."""

    sensor: str
    axis: str
    traces: list[Trace]
    scatter: float | None = None  # the std that the fitted model gives the residuals
    against: tuple[str, Floats, Floats] | None = None  # the input that they follow most, its values, and them


class Maxima(NamedTuple):
    """A variable's block maxima and two Gumbel distributions, each as its mode and scale, for the report."""

    variable: str
    values: Floats
    likeliest: tuple[float, float]
    written: tuple[float, float]


@dataclass
class Fit:
    title: str
    # New values by their place in the model, such as ("sensors", "gauge", "noise"). None removes a key.
    edits: dict[Location, Any] = field(default_factory=dict)
    figures: list[Figure] = field(default_factory=list)
    names: set[str] = field(default_factory=set)  # the constants and variables that it fitted
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # reasons not to trust the fitted model
    comparisons: list[Comparison] = field(default_factory=list)
    maxima: list[Maxima] = field(default_factory=list)


# It gives no fit where the model has no sensor of its kind, and raises `InputError` where it cannot fit.
Fitter = Callable[[Model, Rows, Options], Iterable[Fit]]


def rounded(value: float, digits: int = 6) -> float:
    """For writing into a config."""
    return float(f"{value:.{digits}g}")


def widening(units: int, safe: float) -> float:
    """The factor on a std from so few units at which a normal tail is as heavy as Student's, at β `safe`."""
    beta = max(safe, LEAST_MATCHED)
    return float(-stdtrit(units - 1, ndtr(-beta)) / beta)


def with_edits(model: Model, edits: Mapping[Location, Any]) -> dict[str, Any]:
    """The edited model as plain data, for `Model.model_validate`."""
    data = model.model_dump(exclude_unset=True)
    for (*parents, key), value in edits.items():
        node: Any = data
        for step in parents:
            node = node[step]
        node[key] = value
        if value is None:
            del node[key]
    return data
