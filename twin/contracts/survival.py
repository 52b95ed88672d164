"""A survival component's fitted models.

The "fleet" layer uses what is known of every unit. The "condition" layer adds what is monitored.
"""

from typing import NotRequired, TypedDict, final

from twin.numeric import Array, Floats


class StoredCovariate(TypedDict):
    name: str
    """Of the input, and of the history's column."""
    levels: list[str] | None
    """Of a category, whose value is an index into them. None for a number."""
    low: float
    """The lowest value in the history."""
    high: float
    """The highest value in the history."""
    layer: str
    """Its layer, or "unused" for one that says nothing of its own."""


class StoredBoostedTrees(TypedDict):
    """Gradient-boosted trees, a row for each node. See `twin.components.survival.kernels.boosted`."""

    links: Array
    """The column that it splits on, its left and right child, and the next tree's root."""
    nodes: Floats
    """Its threshold and its value."""


class StoredBaseline(TypedDict):
    curve: Floats
    """The smoothed cumulative hazard by age. See `twin.components.survival.kernels.outlook`."""
    breslow: Floats
    """Two rows: ages, and Breslow's cumulative hazard."""
    observed: list[float]
    """The youngest and the oldest age at which units were observed."""


class StoredCox(TypedDict):
    terms: Floats
    """Rows: the coefficients, the average unit, the average unit at failure, then the covariance."""
    owners: Array
    """For each column, the covariate whose share of the log hazard ratio it counts towards."""
    strata: list[tuple[int, list[float]]]
    """A covariate's position, and the values that part its strata."""
    baselines: dict[str, StoredBaseline]
    """By the number of the combination of strata, as text."""
    shift: float
    """Added to the log risk."""
    variance: float
    """Of the log risk, besides the coefficients'."""
    trees: StoredBoostedTrees | None
    """The boosted correction, whose sum is the last column."""


class StoredCalibration(TypedDict):
    """The hazard that followed each band of score in the history."""

    scores: Floats
    """The mean score of each band, rising."""
    usage: Floats
    """Further usage since the reading, from 0."""
    logs: Floats
    """By band: the log cumulative hazard and its low and high bound, at each usage but the first."""


class StoredRegression(TypedDict):
    """See `twin.components.survival.kernels.regressed`."""

    mean: Floats
    """By column: it is taken off first."""
    scale: Floats
    """By column: the factor that then gives z."""
    centres: Floats
    """A row for each reading of the history that the kernel is centred on, as z."""
    weights: Floats
    """By centre."""
    slopes: Floats
    """By column of z."""
    constant: float
    """Added to the sum."""
    farthest: float
    """The squared distance from every centre beyond which a reading is unlike the history."""


class StoredLifeForecast(StoredCalibration):
    trees: StoredBoostedTrees
    """They score a reading by the life that is left, up to `reach`."""
    reach: float
    """The longest life that the trees tell apart."""
    regression: StoredRegression
    """It gives log(life left + `offset`), however long that life."""
    offset: float
    """Keeps the logarithm from dwelling on the last readings before a failure."""
    shares: list[float]
    """How much the regression counts, within `reach` and beyond it."""


class StoredPaths(TypedDict):
    """The hazard that the twin would have shown along each monitored life of the history."""

    life: Array
    """By reading: the life that it belongs to."""
    age: Floats
    """By reading: the unit's age."""
    hazard: Floats
    """By reading: the hazard until the next."""
    swings: Floats
    """By reading and each of the summary's `terms`: what one standard error adds to the log hazard."""
    exit: Floats
    """By life: the age at failure or at censoring."""
    failed: Array
    """By life: false if it is censored."""


class StoredUnits(TypedDict):
    """A sample of the history's lives, a row each."""

    x: Floats
    """The columns of the Cox model."""
    raw: Floats
    """The covariates, for the strata."""


class StoredLayer(TypedDict):
    """A layer fitted to a row a life has `corrected` and `units`; to a row a reading, the other two."""

    plain: StoredCox
    """The Cox model before anything was done about its checks."""
    corrected: NotRequired[StoredCox | None]
    """With further strata, boosted trees or a named distribution. None if it has none of them."""
    units: NotRequired[StoredUnits]
    """For planning maintenance."""
    forecasts: NotRequired[dict[str, StoredLifeForecast]]
    """For a unit watched since new ("whole"), and one joined in mid-life ("late")."""
    paths: NotRequired[StoredPaths]
    """For planning maintenance."""


class StoredRegimes(TypedDict):
    """The operating regimes between which units switch. There may be only one."""

    scale: Floats
    """By column: the unit in which the distance to a regime is measured."""
    means: Floats
    """By regime and column."""
    stds: Floats
    """By regime and column."""


class StoredSmoothing(StoredRegimes):
    """How readings become levels and trends. See `twin.components.survival.tracking`."""

    spans: Floats
    """The ages over which the three moving averages decay."""
    early: float
    """The stretch of age at the start of a life that shows the unit when new."""
    step: float
    """The median age between two readings."""
    reach: Floats
    """Two rows: the lowest and the highest normalised reading that the history supports."""


class TermSummary(TypedDict):
    name: str
    """Of the column."""
    coefficient: float
    """The log hazard ratio for one unit of it."""
    error: float
    """The coefficient's standard error."""
    schoenfeld_p: float
    """Small if the effect changes with age."""
    martingale_p: float
    """Small if the effect is not linear."""


class CorrectionSummary(TypedDict):
    used: bool
    """Whether boosted trees are part of the layer."""
    gain: NotRequired[float | None]
    """In held-out log likelihood. None if the history is too small to try."""
    gamma: NotRequired[float]
    """The coefficient of the trees' sum."""
    error: NotRequired[float]
    """That coefficient's standard error."""


class Bounded(TypedDict):
    value: float | None
    """None where the history gives only a bound."""
    low: float | None
    """The lower bound, at 95%."""
    high: float | None
    """The upper bound."""


class DistributionSummary(TypedDict):
    """With covariates, the scale and B10 are those of the average unit among the failures."""

    distribution: str
    """Its name, as in the config."""
    used: bool
    """Whether the twin's figures come from it. The others are for comparison."""
    mode: str | None
    """The one failure mode that it describes, or None for all."""
    stratum: str | None
    """The strata's values, or None for the whole fleet."""
    failures: int
    """How many it was fitted to."""
    shape: Bounded
    """The Weibull's shape, or the lognormal's σ."""
    scale: Bounded
    """The Weibull's scale, or the lognormal's median."""
    b10: Bounded
    """The age by which a tenth have failed."""
    prior: bool
    """Whether the shape has a prior."""
    log_likelihood: float | None
    """Of all strata together. None without a failure."""


class RepairSummary(TypedDict):
    units: int
    """How many repairable units were watched."""
    age: list[float]
    """The ages at which the mean cumulative function steps."""
    mean: list[float]
    """The mean number of failures of a unit, up to each age."""
    low: list[float]
    """Its lower bound, at 95%."""
    high: list[float]
    """Its upper bound."""
    laplace: float
    """The trend test's score, which is standard normal at a steady rate."""
    p: float
    """Small if the rate changes with age."""
    trend: str
    """Of the rate: "rising", "falling" or "none"."""


class LayerSummary(TypedDict):
    lives: int
    """How many the layer was fitted to."""
    failures: int
    """How many of them failed."""
    correction: CorrectionSummary
    """What came of trying boosted trees."""
    terms: list[TermSummary]
    """The layer's own columns, in the plain model."""
    strata: NotRequired[list[str]]
    """Of the fleet layer: the covariates that the baseline is stratified by."""
    distributions: NotRequired[list[DistributionSummary]]
    """Of the fleet layer."""
    repairs: NotRequired[RepairSummary]
    """Of the fleet layer, if the units are repairable."""


@final
class StoredSurvival(TypedDict):
    covariates: list[StoredCovariate]
    """In the order that `owners` and `strata` count by."""
    layers: dict[str, StoredLayer]
    """The fleet layer, and the condition layer if there is one."""
    monitoring_optional: bool
    """Whether many of the history's lives had no condition data."""
    smoothing: StoredSmoothing | None
    """None unless condition data changes within a life."""
    repairable: bool
    """Whether a repair leaves a unit as old as it was."""
    doubt: str | None
    """A reason to think that the history was misread, which every report carries."""
    width: int
    """How many columns the models read at most."""
    summary: dict[str, LayerSummary]
    """By layer, for reports and planning."""
