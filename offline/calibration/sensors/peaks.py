"""Fits a variable's `peak` to its block maxima, allowing for a short record.

The n maxima x are taken as Gumbel's, F(x) = exp(−exp(−(x − μ) / σ)). With the prior 1 / σ, μ integrates out,
and the largest value in m further blocks has the predictive distribution

    P(largest ≤ z) = ∫ (1 + m exp(−z / σ) / S(σ))⁻ⁿ p(σ | x) dσ,    S(σ) = Σ exp(−x / σ),

whose quantiles are exceeded exactly as often as they say. Its tail is heavier than a Gumbel's. The Gumbel
that is written agrees with it over the reference period at the median and at the pf from which the period
is `safe`, and is the more cautious between the two.
"""

import math

import numpy as np
from scipy import optimize, special, stats

from offline.calibration.fitting import LEAST_MATCHED, Figure, Fit, Maxima, rounded
from offline.calibration.sensors.estimation import Estimation
from offline.calibration.sensors.likelihood import likelihoods
from offline.calibration.sensors.predictions import Key
from offline.calibration.sensors.readings import Readings
from twin.config.durations import written
from twin.errors import InputError
from twin.numeric import Floats

MIN_BLOCKS = 5
_COMPLETE = 0.8  # of the usual block's readings. A block with fewer may have missed its peak
_LEAST_SEEN = 0.5  # the share of the variable's variance that a row's readings must explain
_SCALES = np.exp(np.linspace(-3, 6, 901))  # of the likeliest σ. Five maxima leave it a very long tail
_SHORT = 1.5  # the widening of σ from which the record is called short
_UNLIKELY = 0.01  # the chance below which the largest maximum is too large for the others
_MISFIT = 1.038  # the 1% point of Anderson and Darling's statistic, for a fitted Gumbel
_STD_PER_SCALE = math.pi / math.sqrt(6)


def add_peak(fit: Fit, estimation: Estimation, readings: Readings, name: str) -> None:
    """`readings` include those that the fit took for glitches, since a peak may look like one."""
    model = estimation.predictions.model
    peak = model.variables[name].peak
    assert peak
    maxima = _block_maxima(estimation, readings, name, peak.per)
    count, per = len(maxima), written(peak.per)
    if count < MIN_BLOCKS or not np.ptp(maxima):
        raise InputError(
            f"variables.{name}.peak: its fit needs {MIN_BLOCKS} whole blocks of {per} with different maxima, "
            f"and the file has {count}. Give it a shorter 'per', or a longer record."
        )
    safe = max(model.period_scale(key).safe for key in (None, *model.of_kind("limit_state")))
    blocks = (model.reference_period or peak.per) / peak.per
    likeliest = likeliest_gumbel(maxima)
    mode, scale = predictive_gumbel(maxima, blocks, max(safe, LEAST_MATCHED))
    mean, std = mode + np.euler_gamma * scale, _STD_PER_SCALE * scale
    where = ("variables", name, "peak")
    fit.edits |= {(*where, key): None for key in ("low", "high", "mode", "shape", "scale", "values", "cdf")}
    fit.edits |= {
        (*where, "distribution"): "gumbel",
        (*where, "mean"): rounded(mean),
        (*where, "std"): rounded(std),
    }
    own_mean, own_std = likeliest[0] + np.euler_gamma * likeliest[1], _STD_PER_SCALE * likeliest[1]
    error = own_std / math.sqrt(count)
    fit.figures += [
        Figure(f"{name}: peak mean", peak.moments[0], mean, error, f"the record's own is {own_mean:.4g}"),
        # The likeliest scale has the variance 6 σ² / (π² n).
        Figure(
            f"{name}: peak std",
            peak.moments[1],
            std,
            error / _STD_PER_SCALE,
            f"the record's own is {own_std:.4g}",
        ),
    ]
    fit.maxima.append(Maxima(name, maxima, likeliest, (mode, scale)))
    fit.notes.append(
        f"The peak of {name} comes from {count:,} blocks of {per}, and is widened for there being no more. "
        "It holds only for the seasons and the use that the record saw. It is made to be right over "
        "the reference period, so its mean may lie below the record's. Calibrate again for another period."
    )
    if _anderson_darling(maxima, likeliest) > _MISFIT:
        fit.warnings.append(
            f"The maxima of {name} do not follow a Gumbel distribution. Choose a 'per' that spans the load's "
            "whole cycle, such as a week for traffic."
        )
    if scale > _SHORT * likeliest[1]:
        fit.notes.append(
            f"So few blocks make it {scale / likeliest[1]:.1f} times as wide. A longer record narrows it."
        )
    if count * stats.gumbel_r.sf(maxima.max(), *likeliest) < _UNLIKELY:
        fit.warnings.append(
            f"The largest {name}, {maxima.max():.4g}, is too large for the other maxima. If it is no "
            "glitch, the tail is heavier than the fitted peak's."
        )


def _anderson_darling(maxima: Floats, gumbel: tuple[float, float]) -> float:
    ordered, count = np.sort(maxima), len(maxima)
    logs = stats.gumbel_r.logcdf(ordered, *gumbel) + stats.gumbel_r.logsf(ordered[::-1], *gumbel)
    return float(-count - (2 * np.arange(count) + 1) @ logs / count)


def likeliest_gumbel(maxima: Floats) -> tuple[float, float]:
    """The mode and the scale."""
    centre, width = float(maxima.mean()), float(maxima.std())
    mode, scale = stats.gumbel_r.fit((maxima - centre) / width)
    return centre + width * mode, width * scale


def predictive_gumbel(maxima: Floats, blocks: float, beta: float) -> tuple[float, float]:
    """The mode and scale for one block that are right, over so many blocks, at the median and at `beta`."""
    mode, scale = likeliest_gumbel(maxima)
    reduced, count = (maxima - mode) / scale, len(maxima)
    log_sums = special.logsumexp(-reduced / _SCALES[:, None], axis=1)
    weights = special.softmax((1 - count) * np.log(_SCALES) - reduced.sum() / _SCALES - count * log_sums)

    def excess(z: float, chance: float) -> float:
        log_below = -count * np.logaddexp(0, math.log(blocks) - z / _SCALES - log_sums)
        return float(-weights @ np.expm1(log_below)) - chance

    chances = (0.5, float(special.ndtr(-beta)))
    median, extreme = (optimize.brentq(excess, -1e6, 1e6, args=(chance,)) for chance in chances)
    at_median, at_extreme = (math.log(blocks) - math.log(-math.log1p(-chance)) for chance in chances)
    slope = (extreme - median) / (at_extreme - at_median)
    return mode + scale * (median - slope * at_median), scale * slope


def _block_maxima(estimation: Estimation, readings: Readings, name: str, per: float) -> Floats:
    predictions, parameters = estimation.predictions, estimation.optimum.parameters
    if predictions.lasts(name) or not readings.timed:
        raise InputError(
            f"variables.{name}.peak: its fit needs a time on every row, and a variable that is not lasting."
        )
    group = next(
        each for each in likelihoods(predictions, readings, parameters) if name in each.group.variables
    )
    found, v = group.run(parameters), group.group.variables.index(name)
    seen = 1 - found.spreads[v] / math.exp(2 * parameters[Key("std", name)])
    seeing = [s for s, key in enumerate(group.group.sensors) if name in predictions.uses[key]]
    usable = (seen > _LEAST_SEEN) & np.isfinite(group.values[seeing]).any(axis=0)
    if not usable.any():
        raise InputError(f"variables.{name}.peak: the sensors say too little of {name} to show its peaks.")
    # An estimate is drawn towards the mean, which would understate the peaks. This undoes that.
    values = parameters[Key("mean", name)] + found.estimates[v, usable] / seen[usable]
    readings, maxima = readings.only(usable), list[float]()
    for span in readings.spans():
        times = readings.times[span]
        _, firsts, counts = np.unique((times - times[0]) // per, return_index=True, return_counts=True)
        complete = counts >= _COMPLETE * np.median(counts)
        complete[-1] &= times[-1] - times[firsts[-1]] >= _COMPLETE * per
        maxima += np.maximum.reduceat(values[span], firsts)[complete].tolist()
    return np.array(maxima)
