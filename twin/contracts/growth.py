"""A growth component's curves. A curve's clock is the age at nominal severity."""

from typing import TypedDict, final

from twin.numeric import Array, Floats


class StoredCurves(TypedDict):
    """Weighted samples of the variables, each with its growth curve."""

    knots: Array
    """All curves' knots, a row each. `twin.components.growth.curves` names the columns."""
    first: Array
    """Curve i is `knots[first[i] : first[i + 1]]`."""
    weights: Floats
    """Each curve's importance weight. They sum to 1."""
    values: dict[str, Floats]
    """By variable: its value on each curve."""
    length: Floats
    """The clock at the critical size."""
    life: Floats
    """The clock by which the flaw has more likely failed than not."""
    end: Floats
    """The mean of the Gaussian that smooths the step at the critical size; huge if it is not reached."""
    blur: Floats
    """That Gaussian's standard deviation."""
    undefined: float
    """The probability that an expression is undefined before the critical size."""


class StoredCurveBank(StoredCurves):
    cov: float
    """The worst coefficient of variation among the probabilities that the sampling aimed at."""


@final
class StoredGrowth(TypedDict):
    banks: list[StoredCurveBank]
    """Of a new flaw, then of a repaired one if the config gives `repaired` or `after_repair`."""
    curves: list[Floats]
    """The user's own curves, slowest first. Each has a row of log sizes and a row of log(rate / size)."""
