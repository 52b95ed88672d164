"""Weibull and lognormal lives, fitted by maximum likelihood under any censoring and late entry.

Both have the cumulative hazard H(u), where u = a + k·log(age / oldest) + x·b. For the Weibull, H = exp(u) and
k is the shape. For the lognormal, H = −log Φ(−u) and k is 1/σ. Each stratum has its own a and k. Bounds are
at 95%, and normal on the log scale.

lifelines fits these too, and the tests compare the two. It has no prior on the shape, and no strata.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from offline.survival.baseline import Z_95, Hazard
from offline.survival.newton import Likelihood, NoPeak, Peak, failed_within, maximise
from twin.contracts.survival import Bounded
from twin.numeric import Array, Floats

Family = Literal["weibull", "lognormal"]

# Our choice, for when failures are too few to show the shape: from early failures to sharp wear-out.
USUAL_SHAPES = (0.5, 5.0)
_FEW_AGES = 3  # with failures at fewer ages than this, the shape takes that prior
_LOOSEST_SHAPE = 1.0  # as it does if the standard error of its logarithm is larger than this
_WIDEST_EFFECT = 10.0  # the prior on a covariate's effect, which matters only if it separates the failures


class ShapePrior(NamedTuple):
    """A normal distribution of the shape's logarithm."""

    mean: float
    std: float

    @classmethod
    def of(cls, shape: float | tuple[float, float]) -> "ShapePrior":
        low, high = shape if isinstance(shape, tuple) else (shape, shape)
        return cls(math.log(low * high) / 2, max(math.log(high / low) / (2 * Z_95), 1e-5))


class Lives(NamedTuple):
    entry: Floats
    exit: Floats
    failed: Array
    sound: Floats  # as in `LifeHistory`
    stratum: Array  # counted from 0; each has a failure
    z: Floats  # standardised covariates


class _Standard(NamedTuple):
    """H(u), the logarithm of its derivative, and that logarithm's first two derivatives."""

    total: Floats
    log_rate: Floats
    slope: Floats
    bend: Floats


def _standard(family: Family, u: Floats) -> _Standard:
    if family == "weibull":
        return _Standard(np.exp(np.minimum(u, 700)), u, np.ones_like(u), np.zeros_like(u))
    total = -log_ndtr(-u)
    log_rate = total - u * u / 2 - math.log(2 * math.pi) / 2
    rate = np.exp(log_rate)
    return _Standard(total, log_rate, rate - u, rate * (rate - u) - 1)


def fine_edges(oldest: float) -> Floats:
    """Cells so narrow, over the ages that matter, that holding the hazard within each errs by under 1%."""
    parts = [
        np.geomspace(1e-7, 0.01, 250)[:-1],
        np.geomspace(0.01, 1.5, 1250)[:-1],
        np.geomspace(1.5, 1e3, 250),
    ]
    edges: Floats = oldest * np.concatenate([[0], *parts, [1e9]])
    return edges


class Distribution(NamedTuple):
    """One stratum's, for a unit whose covariates z are 0."""

    family: Family
    oldest: float
    a: float
    k: float
    covariance: Floats  # of a and k
    assumed: bool  # whether k has the prior of `USUAL_SHAPES`

    def shape(self) -> Bounded:
        """The Weibull's shape, or the lognormal's σ."""
        sign = 1 if self.family == "weibull" else -1
        return _bounded(sign * math.log(self.k), math.sqrt(self.covariance[1, 1]) / self.k)

    def scale(self) -> Bounded:
        """The Weibull's scale, or the lognormal's median."""
        return self._age_at(0.0)

    def life(self, share: float) -> Bounded:
        """The age by which this share has failed."""
        return self._age_at(math.log(-math.log1p(-share)) if self.family == "weibull" else ndtri(share))

    def _age_at(self, u: float) -> Bounded:
        log_age = (u - self.a) / self.k
        gradient = np.array([1, log_age]) / self.k
        return _bounded(log_age + math.log(self.oldest), math.sqrt(gradient @ self.covariance @ gradient))

    def hazard(self) -> Hazard:
        edges = fine_edges(self.oldest)
        logs = np.log((edges[1:] + edges[:-1]) / 2 / self.oldest)
        logs[-1] = logs[-2]
        at = _standard(self.family, self.a + self.k * logs)
        log_rate = at.log_rate + math.log(self.k) - logs
        gradient = np.column_stack([at.slope, at.slope * logs + 1 / self.k])
        error = Z_95 * np.sqrt(((gradient @ self.covariance) * gradient).sum(axis=1))
        rate, low, high = (
            np.exp(np.clip([log_rate, log_rate - error, log_rate + error], -69, 200)) / self.oldest
        )
        # With a shape below 1 the hazard has no limit at age 0, so the first cell takes its exact share.
        first = _standard(self.family, np.array([self.a + self.k * math.log(edges[1] / self.oldest)])).total[
            0
        ]
        rate[0] = max(first / edges[1], rate[0])
        # No band need claim over a failure for each e-fold of age, far below the oldest. One that did would
        # swamp the later cells when summed.
        young = logs < 0
        high[young] = np.minimum(high, np.maximum(1e3 * rate, 1 / (self.oldest * np.exp(logs))))[young]
        return Hazard(edges, rate, low, np.maximum(high, rate))


def _bounded(log_value: float, error: float) -> Bounded:
    value, low, high = (math.exp(min(log_value + side * Z_95 * error, 700)) for side in (0, -1, 1))
    return {"value": value, "low": low, "high": high}


class Fitted(NamedTuple):
    strata: list[Distribution]
    coefficients: Floats
    covariance: Floats
    log_likelihood: float


def fit_distribution(family: Family, lives: Lives, prior: ShapePrior | None) -> Fitted:
    count, oldest = int(lives.stratum.max()) + 1, float(lives.exit.max())
    data = _likelihood(family, lives, count, oldest)
    usual = ShapePrior.of(USUAL_SHAPES)

    def peak(assumed: Array) -> Peak:
        mean, std = prior or usual
        precision = np.where(assumed | bool(prior), std**-2, 0.0)
        shapes = np.full(count, math.exp(mean) if prior else 1.0)
        share = np.bincount(lives.stratum, lives.failed) / np.bincount(lives.stratum)
        start = np.concatenate([np.log(share), shapes, np.zeros(lives.z.shape[1])])
        return maximise(_with_priors(data, count, mean, precision), start)

    ages = [len(np.unique(lives.exit[lives.failed & (lives.stratum == s)])) for s in range(count)]
    assumed = (np.array(ages) < _FEW_AGES) & (prior is None)
    shapes = slice(count, 2 * count)
    try:
        fit = peak(assumed)
        loose = np.sqrt(np.diag(fit.covariance))[shapes] > _LOOSEST_SHAPE * fit.coefficients[shapes]
    except NoPeak:
        if prior:
            raise
        loose = np.ones(count, bool)
    if prior is None and loose.any():
        assumed |= loose
        fit = peak(assumed)
    found, covariance = fit.coefficients, fit.covariance
    strata = [
        Distribution(
            family,
            oldest,
            found[s],
            found[count + s],
            covariance[s::count, s::count][:2, :2],
            bool(assumed[s]),
        )
        for s in range(count)
    ]
    return Fitted(strata, found[2 * count :], covariance[2 * count :, 2 * count :], data(found)[0])


def _with_priors(data: Likelihood, count: int, mean: float, precision: Floats) -> Likelihood:
    def likelihood(theta: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, information = data(theta)
        k, b = theta[count : 2 * count], theta[2 * count :]
        off = np.log(k) - mean  # not a number for k < 0, which `maximise` steps back from
        value -= float(precision @ off**2 + b @ b / _WIDEST_EFFECT**2) / 2
        pull = np.concatenate([np.zeros(count), precision * off / k, b / _WIDEST_EFFECT**2])
        stiffness = np.concatenate([np.zeros(count), precision / k**2, np.full(len(b), _WIDEST_EFFECT**-2)])
        return value, gradient - pull, information + np.diag(stiffness)

    return likelihood


def _likelihood(family: Family, lives: Lives, count: int, oldest: float) -> Likelihood:
    """Of every stratum's a, then every k, then the covariates' b."""
    # Neither distribution can fail at age 0 itself, so such a failure lies before the first age in the file.
    at_once = lives.failed & (lives.exit == 0)
    exit_ = np.where(at_once, lives.exit[lives.exit > 0].min(), lives.exit)
    sound = np.where(at_once, 0.0, np.nan_to_num(lives.sound, nan=-1.0))
    table = np.column_stack([lives.entry, exit_, sound, lives.failed, lives.stratum, lives.z])
    table, weight = np.unique(table, axis=0, return_counts=True)
    entry, exit_, sound = (np.asarray(table[:, i], float) for i in range(3))
    found = sound >= 0
    exact = (table[:, 3] == 1) & ~found
    marks = np.eye(count)[table[:, 4].astype(int)]

    def design(ages: Floats, rows: Array) -> Floats:
        logs = np.log(np.where(ages > 0, ages, oldest) / oldest)[rows, None]
        return np.hstack([marks[rows], marks[rows] * logs, table[rows, 5:]])

    # A life adds H at its entry, and takes off H at the last age at which it was known to work.
    working = np.where(found, sound, exit_)
    lasted = np.vstack([design(entry, entry > 0), design(working, working > 0)])
    signs = np.concatenate([weight[entry > 0], -weight[working > 0]])
    died, deaths = design(exit_, exact), weight[exact] @ marks[exact]
    log_ages = weight[exact] @ np.log(exit_[exact])
    since, until, begun = design(sound, found), design(exit_, found), sound[found] > 0
    shapes = np.arange(count, 2 * count)

    def likelihood(theta: Floats) -> tuple[float, Floats, Floats]:
        at = _standard(family, lasted @ theta)
        rate = signs * np.exp(at.log_rate)
        value, gradient, bend = signs @ at.total, rate @ lasted, (lasted.T * (rate * at.slope)) @ lasted

        at, k = _standard(family, died @ theta), theta[shapes]
        value += weight[exact] @ at.log_rate + deaths @ np.log(k) - log_ages
        gradient += (weight[exact] * at.slope) @ died
        bend += (died.T * (weight[exact] * at.bend)) @ died
        gradient[shapes] += deaths / k
        bend[shapes, shapes] -= deaths / k**2

        low, high = _standard(family, since @ theta), _standard(family, until @ theta)
        low_rate, high_rate = begun * np.exp(low.log_rate), np.exp(high.log_rate)
        logs, first, second = (weight[found] * each for each in failed_within(high.total - begun * low.total))
        rises = high_rate[:, None] * until - low_rate[:, None] * since
        bend += (rises.T * second) @ rises
        bend += (until.T * (first * high_rate * high.slope)) @ until
        bend -= (since.T * (first * low_rate * low.slope)) @ since
        return float(value + logs.sum()), gradient + first @ rises, -bend

    return likelihood
