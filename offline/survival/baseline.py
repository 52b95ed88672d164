"""The baseline hazard of one stratum: Breslow's estimate, and a smooth one with an error band."""

import numpy as np

from offline.survival.poisson import fit_poisson, hats, roughness
from twin.contracts.survival import StoredBaseline
from twin.numeric import Array, Floats

_STEEPEST_TAIL = 6.0  # the power of age by which the hazard may rise past the data


def at_risk(times: Floats, entry: Floats, exit_: Floats, values: Floats) -> Floats:
    """The sum of `values` over the spells with entry < time ≤ exit. An entry of 0 covers age 0 too."""

    def from_on(edges: Floats) -> Floats:
        order = np.argsort(edges)
        totals = np.concatenate([np.cumsum(values[order][::-1], axis=0)[::-1], np.zeros_like(values[:1])])
        found: Floats = totals[np.searchsorted(edges[order], times)]
        return found

    return from_on(exit_) - from_on(np.where(entry > 0, entry, -1.0))


def fit_baseline(
    entry: Floats, exit_: Floats, failed: Array, risk: Floats, timeline: Floats
) -> StoredBaseline:
    """As in lifelines, each step is a ramp from the age before it in `timeline`, which spans all strata."""
    ages = np.union1d(exit_, timeline[np.maximum(np.searchsorted(timeline, exit_[failed]) - 1, 0)])
    which = np.searchsorted(ages, exit_)
    failures = np.bincount(which, failed)
    # No less than those who leave at that age, whatever rounding did to the difference of two sums.
    present = np.maximum(at_risk(ages, entry, exit_, risk), np.bincount(which, risk))
    breslow = np.array([ages, np.cumsum(failures / np.maximum(present, 1e-300)), np.cumsum(failures)])
    if ages[0] > 0:
        breslow = np.column_stack([np.zeros(3), breslow])
    oldest = float(ages[-1]) or 1.0
    curve = _smooth(entry, _untied(entry, exit_, failed), failed, risk, oldest)
    beyond = curve[:, curve[0] > oldest * (1 + 1e-9)]
    rise = beyond[1] - np.interp(oldest, curve[0], curve[1])
    tail = [beyond[0], breslow[1, -1] + rise, np.full(len(rise), breslow[2, -1])]
    return {"curve": curve, "breslow": np.hstack([breslow, tail]), "observed": [float(entry.min()), oldest]}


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


def _smooth(entry: Floats, exit_: Floats, failed: Array, risk: Floats, oldest: float) -> Floats:
    """A hazard that is Weibull piece by piece; one Weibull throughout, if failures are too few for more."""
    edges: Array = oldest * np.concatenate(
        [[0], np.geomspace(1e-5, 0.1, 150)[:-1], np.geomspace(0.1, 1, 200)]
    )
    deaths, known = np.sort(exit_[failed]), len(edges) - 1
    exposure: Array = np.diff(_lived(edges, entry, exit_, risk)) + 1e-12 * oldest * risk.sum() / known
    events: Array = (
        np.bincount(np.clip(np.searchsorted(edges, deaths) - 1, 0, known - 1), minlength=known) * 1.0
    )
    if not len(deaths):
        events = 0.5 * exposure / exposure.sum()  # Jeffreys' half a failure
    edges = np.concatenate([edges, oldest * np.geomspace(1, 200, 150)[1:], [oldest * 1e9]])
    logs = np.log((edges[1:] + edges[:-1]) / 2 / oldest)
    logs[-1] = logs[-2]

    inner = np.log(np.quantile(np.append(deaths, oldest), np.linspace(0, 1, 25)) / oldest + 1e-5)
    knots: Array = np.unique(
        np.round(np.concatenate([inner, np.linspace(-12, 0, 13), [-0.5, -0.25]]) / 0.04) * 0.04
    )
    basis = hats(np.minimum(logs, 0), knots)
    slope = (np.eye(len(knots))[-1] - hats(np.array([-0.5]), knots)[0]) / 0.5
    # The weak prior on the slope keeps a fit to one or two failures finite.
    vague = np.outer(slope, slope) / 5**2 + 1e-9 * np.eye(len(knots))
    start, best = np.full(len(knots), np.log(events.sum() / exposure.sum())), None
    for stiffness in (10.0, 1.0, 0.1, 0.01, 0.001):
        penalty = stiffness * roughness(knots) + vague
        fit = fit_poisson(basis[:known], events, exposure, penalty, start)
        evidence = fit.objective + (np.linalg.slogdet(penalty)[1] + np.linalg.slogdet(fit.covariance)[1]) / 2
        if best is None or evidence > best[0]:
            best = evidence, fit
        start = fit.coefficients
    assert best
    fit = best[1]

    past = np.maximum(logs, 0)  # past the data the hazard may rise as it last did, but never falls
    rate = np.exp(basis @ fit.coefficients + past * np.clip(slope @ fit.coefficients, 0, _STEEPEST_TAIL))
    rate = np.maximum(rate, 1e-30 / oldest)
    basis += np.outer(past, slope)
    factor = np.exp(np.minimum(1.96 * np.sqrt(((basis @ fit.covariance) * basis).sum(1)), 30))
    high = rate * factor
    # A normal error on the log scale is far too wide where many units ran and none failed; counting is not.
    near = np.searchsorted(deaths, edges[1 : known + 1])
    padded = np.concatenate([[0.0, 0.0], deaths, [oldest, oldest]])
    quiet = _lived(padded[near + 3], entry, exit_, risk) - _lived(padded[near], entry, exit_, risk)
    counted = np.where(near > 0, 10.2, 7.2) / np.maximum(quiet, 1e-300)  # Poisson limits for 4 and 2 failures
    high[:known] = np.minimum(high[:known], np.maximum(counted, 3 * rate[:known]))
    totals = np.cumsum(np.array([rate, rate / factor, high]) * np.diff(edges), axis=1)
    return np.vstack([edges, np.column_stack([np.zeros(3), totals])])
