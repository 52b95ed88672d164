"""The default baseline: a hazard that is Weibull piece by piece, and bends only where the history insists.

log h is a broken line in log age, with a penalty on its curvature. The stiffest penalty leaves one Weibull.
The likelihood is exact for failures at a known age, for those found later, and for units still working.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from offline.survival.baseline import Z_95, Hazard
from offline.survival.newton import Likelihood, Peak, failed_within
from offline.survival.poisson import fit_poisson, hats, roughness
from twin.numeric import Array, Floats

_STEEPEST_TAIL = 6.0  # the power of age by which the hazard may rise past the data
_STIFFNESSES = (1e4, 10.0, 1.0, 0.1, 0.01, 0.001)
_STRONG_EVIDENCE = 3.0  # a log Bayes factor; Kass and Raftery call 20 to 1 strong
_SLOPE_PRIOR = 10.0  # a standard deviation, which keeps a fit to one or two failures finite
_BLUR = 8.0  # cells, or about a tenth of the age


def fit_smooth(entry: Floats, exit_: Floats, failed: Array, risk: Floats, sound: Floats) -> Hazard:
    """`sound` is as in `LifeHistory`."""
    oldest = float(exit_.max()) or 1.0
    found = ~np.isnan(sound)
    exact = failed & ~found
    working_until = np.where(found, sound, _untied(entry, exit_, exact))
    seen: Array = oldest * np.concatenate([[0], np.geomspace(1e-5, 0.1, 150)[:-1], np.geomspace(0.1, 1, 200)])
    deaths, known = np.sort(working_until[exact]), len(seen) - 1
    exposure: Array = np.diff(_lived(seen, entry, working_until, risk)) + 1e-12 * oldest * risk.sum() / known
    events: Array = (
        np.bincount(np.clip(np.searchsorted(seen, deaths) - 1, 0, known - 1), minlength=known) * 1.0
    )
    if not failed.any():
        events = 0.5 * exposure / exposure.sum()  # Jeffreys' half a failure
    edges = np.concatenate([seen, oldest * np.geomspace(1, 200, 150)[1:], [oldest * 1e9]])
    logs = np.log((edges[1:] + edges[:-1]) / 2 / oldest)
    logs[-1] = logs[-2]

    ends = np.concatenate([deaths, exit_[found], [oldest]])
    inner = np.log(np.quantile(ends, np.linspace(0, 1, 25)) / oldest + 1e-5)
    knots: Array = np.unique(
        np.round(np.concatenate([inner, np.linspace(-12, 0, 13), [-0.5, -0.25]]) / 0.04) * 0.04
    )
    basis = hats(np.minimum(logs, 0), knots)
    slope = (np.eye(len(knots))[-1] - hats(np.array([-0.5]), knots)[0]) / 0.5
    vague = np.outer(slope, slope) / _SLOPE_PRIOR**2 + 1e-9 * np.eye(len(knots))
    intervals = (
        _intervals(seen, basis[:known], sound[found], exit_[found], risk[found]) if found.any() else None
    )

    start = np.full(len(knots), np.log(max(failed.sum(), 0.5) / (risk @ (exit_ - entry) or 1.0)))
    fits, evidence = [], []
    for stiffness in _STIFFNESSES:
        penalty = stiffness * roughness(knots) + vague
        fit = fit_poisson(basis[:known], events, exposure, penalty, start, intervals)
        fits.append(fit)
        evidence.append(fit.objective + np.linalg.slogdet(penalty @ fit.covariance)[1] / 2)
        start = fit.coefficients

    def hazard_of(fit: Peak) -> Hazard:
        past = np.maximum(logs, 0)  # past the data the hazard may rise as it last did, but never falls
        rate = np.exp(basis @ fit.coefficients + past * np.clip(slope @ fit.coefficients, 0, _STEEPEST_TAIL))
        rate = np.maximum(rate, 1e-30 / oldest)
        gradient = basis + np.outer(past, slope)
        factor = np.exp(np.minimum(Z_95 * np.sqrt(((gradient @ fit.covariance) * gradient).sum(1)), 30))
        high = rate * factor
        if not found.any():
            counted = _counted_limit(seen, deaths, entry, working_until, risk)
            high[:known] = np.minimum(high[:known], np.maximum(counted, 3 * rate[:known]))
        return Hazard(edges, rate, rate / factor, high)

    # The estimate stays one Weibull unless the evidence against it is strong. The band does not presume so.
    bent = 1 + int(np.argmax(evidence[1:]))
    if evidence[bent] > evidence[0] + _STRONG_EVIDENCE:
        return hazard_of(fits[bent])
    return hazard_of(fits[0]).allowing_for(hazard_of(fits[bent]))


def _counted_limit(edges: Floats, deaths: Floats, entry: Floats, exit_: Floats, risk: Floats) -> Floats:
    """An upper limit on the hazard in each cell, from the usage between the failures on either side of it.

    A normal error on the log scale is far too wide where many units ran and none failed; counting is not.
    """
    near = np.searchsorted(deaths, edges[1:])
    padded = np.concatenate([[0.0, 0.0], deaths, [edges[-1], edges[-1]]])
    quiet = _lived(padded[near + 3], entry, exit_, risk) - _lived(padded[near], entry, exit_, risk)
    limit = np.where(near > 0, 10.2, 7.2) / np.maximum(quiet, 1e-100)  # Poisson limits for 4 and 2 failures
    blurred: Floats = gaussian_filter1d(np.log(limit), _BLUR, mode="nearest")  # or it would step at failures
    return np.exp(blurred)


def _intervals(edges: Floats, basis: Floats, sound: Floats, exit_: Floats, risk: Floats) -> Likelihood:
    """The likelihood of failures that lie somewhere between `sound` and `exit_`."""
    distinct, counts = np.unique(np.column_stack([sound, exit_, risk]), axis=0, return_counts=True)
    since, until, risks = distinct.T[:, :, None]
    overlap = risks * np.maximum(np.minimum(until, edges[1:]) - np.maximum(since, edges[:-1]), 0)

    def likelihood(b: Floats) -> tuple[float, Floats, Floats]:
        rate = np.exp(np.minimum(basis @ b, 300))
        value, slope, bend = (counts * each for each in failed_within(overlap @ rate))
        gradients = overlap @ (rate[:, None] * basis)
        information = -(gradients.T * bend) @ gradients - (basis.T * (slope @ overlap * rate)) @ basis
        return float(value.sum()), slope @ gradients, information

    return likelihood


def _untied(entry: Floats, exit_: Floats, failed: Array) -> Floats:
    """Failures of one age were rounded, or found at an inspection, so they are spread over the time before.

    Left in a heap, they would make the ages between heaps look free of risk.
    """
    rows = np.flatnonzero(failed)
    rows = rows[np.argsort(exit_[rows], kind="stable")]
    ages, first, which, counts = np.unique(
        exit_[rows], return_index=True, return_inverse=True, return_counts=True
    )
    if 2 * len(ages) > len(rows):  # a few ties are chance, and say nothing of how ages were recorded
        return exit_
    gaps = np.diff(ages, prepend=0, append=np.inf)
    step = np.minimum(np.minimum(gaps[:-1], gaps[1:])[which], exit_[rows] - entry[rows])
    spread = exit_.astype(float)
    spread[rows] -= step * (np.arange(len(rows)) - first[which]) / counts[which]
    return spread


def _lived(ages: Floats, entry: Floats, exit_: Floats, risk: Floats) -> Floats:
    """The risk-weighted usage that the fleet spent below each age."""
    edges = np.concatenate([[0.0], entry, exit_])
    order = np.argsort(edges, kind="stable")
    present = np.maximum(np.cumsum(np.concatenate([[0.0], risk, -risk])[order]), 0)
    return np.asarray(
        np.interp(ages, edges[order], np.append(0, np.cumsum(present[:-1] * np.diff(edges[order]))))
    )
