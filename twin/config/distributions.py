"""Probability distributions in the engineer's terms, and their maps to and from a standard normal.

All sampling happens in standard normal space. Each map goes through whichever tail is nearer, so it keeps
its precision out to 10σ and beyond on both sides.
"""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from twin.config.base import Number, Positive, Section
from twin.config.durations import Duration
from twin.numeric import Floats

Kind = Literal[
    "normal",
    "lognormal",
    "loglogistic",
    "uniform",
    "gumbel",
    "weibull",
    "exponential",
    "gamma",
    "beta",
    "triangular",
    "table",
]
_LEAST_SCORE = -37.0  # Φ underflows below this
_MOMENTS = {"mean", "std"}
_PARAMETERS: dict[str, list[set[str]]] = {
    "normal": [_MOMENTS],
    "lognormal": [_MOMENTS],
    "loglogistic": [{"shape", "scale"}],
    "uniform": [{"low", "high"}, _MOMENTS],
    "gumbel": [_MOMENTS],
    "weibull": [_MOMENTS, {"shape", "scale"}],
    "exponential": [{"mean"}, _MOMENTS],
    "gamma": [_MOMENTS, {"shape", "scale"}],
    "beta": [_MOMENTS | {"low", "high"}],
    "triangular": [{"low", "mode", "high"}],
    "table": [{"values", "cdf"}],
}
_SHAPED_BY_BOUNDS = ("uniform", "beta", "triangular")


class Distribution(Section):
    distribution: Kind
    mean: Number | None = None
    """Of the variable itself, before any truncation."""
    std: Positive | None = None
    low: Number | None = None
    """The lower end of a uniform, beta or triangular distribution. It truncates any other."""
    high: Number | None = None
    mode: Number | None = None
    shape: Positive | None = None
    scale: Positive | None = None
    values: list[Number] | None = Field(None, min_length=2, max_length=10_000)
    """For `table`: rising values, with the cumulative probability of each in `cdf`, from 0 to 1."""
    cdf: list[Number] | None = None
    unit: str = ""

    runtime_keys = frozenset({"unit"})

    @field_validator("distribution", mode="before")
    @classmethod
    def _any_case(cls, kind: Any) -> Any:
        return kind.lower() if isinstance(kind, str) else kind

    @model_validator(mode="after")
    def _parameters_fit(self) -> Self:
        kind, forms = self.distribution, _PARAMETERS[self.distribution]
        keys = ("mean", "std", "low", "high", "mode", "shape", "scale", "values", "cdf")
        given = {key for key in keys if getattr(self, key) is not None}
        if (given if kind in _SHAPED_BY_BOUNDS else given - {"low", "high"}) not in forms:
            wanted = ", or ".join(" and ".join(key for key in keys if key in form) for form in forms)
            raise ValueError(
                f"a {kind} distribution takes {wanted}; this has {', '.join(sorted(given)) or 'none'}."
            )
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError("low must be below high.")
        if (
            kind in ("lognormal", "weibull", "exponential", "gamma")
            and self.mean is not None
            and self.mean <= 0
        ):
            raise ValueError(f"a {kind} variable is positive, so its mean must be above 0.")
        if kind == "exponential" and self.std is not None and not math.isclose(self.std, self.mean or 0):
            raise ValueError(
                "an exponential distribution's std equals its mean. Leave std out, or use gamma."
            )
        if not (self._is_gaussian and self.low is None and self.high is None) and not self._kept[1] > 0:
            raise ValueError("low and high leave no probability between them. Widen them.")
        return self

    @property
    def _is_gaussian(self) -> bool:
        return self.distribution in ("normal", "lognormal")

    @cached_property
    def _law(self) -> Any:
        from twin.config import families  # SciPy loads only when a distribution needs it

        return families.make(self.distribution, self.model_dump(exclude_none=True))

    @cached_property
    def _kept(self) -> tuple[float, float, float]:
        """The probability below `low`, between the bounds, and above `high`."""
        law = self._law
        if self.distribution in _SHAPED_BY_BOUNDS:
            return 0.0, 1.0, 0.0
        low, high = -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high
        with np.errstate(all="ignore"):
            below, above = float(law.cdf(low)), float(law.sf(high))
            return below, float(law.sf(low) - above if below > 0.5 else law.cdf(high) - below), above

    def from_normal(self, score: Any) -> Floats:
        """The values whose cumulative probability is Φ(score)."""
        from scipy.special import ndtr

        score = np.asarray(score, dtype=float)
        below, kept, above = self._kept
        with np.errstate(all="ignore"):
            if self._is_gaussian and not below and not above:
                return np.asarray(self._law.from_normal(score))
            lower, upper = below + kept * ndtr(score), above + kept * ndtr(-score)
            left, value = lower < upper, np.empty_like(score)
            value[left], value[~left] = self._law.ppf(lower[left]), self._law.isf(upper[~left])
        return (
            value
            if self.low is None and self.high is None
            else np.asarray(np.clip(value, self.low, self.high))
        )

    def to_normal(self, value: Any) -> Floats:
        """Φ⁻¹ of the cumulative probability; ±inf outside the distribution's range."""
        from scipy.special import ndtri

        value = np.asarray(value, dtype=float)
        below, kept, above = self._kept
        with np.errstate(all="ignore"):
            if self._is_gaussian and not below and not above:
                return np.asarray(self._law.to_normal(value))
            cdf, sf = self._law.cdf(value), self._law.sf(value)
            lower = (above + kept - sf if below > 0.5 else cdf - below) / kept
            upper = (below + kept - cdf if above > 0.5 else sf - above) / kept
            depth = ndtri(np.maximum(np.minimum(lower, upper), 0))
        return np.asarray(np.where(lower < upper, depth, -depth))

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the std, after any truncation."""
        if self.mean is not None and self.std is not None and self._kept[1] == 1:
            return self.mean, self.std
        score = np.linspace(-9, 9, 7201)
        weight, value = np.exp(-(score**2) / 2), self.from_normal(score)
        mean = float(np.average(value, weights=weight))
        return mean, math.sqrt(np.average((value - mean) ** 2, weights=weight))


class Peak(Distribution):
    """The distribution of a variable's largest value in each stretch of time."""

    per: Duration

    def from_normal_over(self, period: float, score: Any) -> Floats:
        """The largest value in `period`.

        Peaks are independent, so its cdf is this one's to the power period / per.
        """
        from scipy.special import log_ndtr, ndtri_exp

        return self.from_normal(np.maximum(ndtri_exp(log_ndtr(score) * (self.per / period)), _LEAST_SCORE))


class Cells(Section):
    """Makes a variable a row of cells, whose normal scores have the correlation exp(−distance / length)."""

    count: Annotated[int, Field(strict=True, ge=2, le=200)]
    length: Positive
    """The correlation length, in the unit of `spacing`."""
    spacing: Positive = 1


class Variable(Distribution):
    """With none of `fresh`, `lasting` and `correlation_time`, it follows the model's `memory`."""

    fresh: bool = False
    """Drawn anew at every reading, like a passing load."""
    lasting: bool = False
    """It never changes, whatever `memory` says."""
    correlation_time: Duration | None = None
    """It drifts: two values of its normal score, Δt apart, have the correlation exp(−Δt / this)."""
    peak: Peak | None = None
    """What takes its place in a limit state's β over the `reference_period`."""
    cells: Cells | None = None
    """Makes it a correlated field: NAME_1, NAME_2 and so on, with NAME_min, NAME_max, NAME_mean and NAME_sum.
    """

    @model_validator(mode="after")
    def _changes_in_one_way(self) -> Self:
        if self.fresh + self.lasting + bool(self.correlation_time) > 1:
            raise ValueError("give at most one of fresh, lasting and correlation_time.")
        return self
