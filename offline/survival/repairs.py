"""Units that go on after a repair: the mean number of failures by age, and whether their rate changes.

The mean cumulative function is Nelson's, M(t) = Σ failures / units watched, over the ages up to t. Its
variance is Lawless and Nadeau's, which allows units to differ. The trend test is Laplace's: at a steady rate,
a unit's failures are spread evenly over the ages at which it was watched.
"""

import numpy as np
from scipy.special import ndtr

from offline.survival.baseline import Z_95, at_risk
from offline.survival.history import LifeHistory
from twin.contracts.survival import RepairSummary
from twin.numeric import Floats

_MOST_STEPS = 500  # of the mean cumulative function that are kept
_TREND_SIGNIFICANCE = 0.05


def summarise_repairs(history: LifeHistory) -> RepairSummary:
    unit = np.unique(history.unit, return_inverse=True)[1]
    first, last = np.full(unit.max() + 1, np.inf), np.zeros(unit.max() + 1)
    np.minimum.at(first, unit, history.entry)
    np.maximum.at(last, unit, history.exit)
    order = np.argsort(history.exit[history.failed])
    ages, owner = history.exit[history.failed][order], unit[history.failed][order]

    step = 1 / np.maximum(at_risk(ages, first, last, np.ones(len(first))), 1)
    mean, squares = np.cumsum(step), np.append(0, np.cumsum(step**2))
    shown = np.flatnonzero(np.diff(ages, append=np.inf) > 1e-9 * ages)  # the last of each age's failures
    shown = shown[:: -(1 + len(shown) // _MOST_STEPS)][::-1]
    joined, left = np.searchsorted(ages, [np.where(first > 0, first, -1.0), last], "right")
    errors = []
    for count in (shown + 1).tolist():
        expected = squares[np.minimum(left, count)] - squares[np.minimum(joined, count)]
        robust = ((np.bincount(owner[:count], step[:count], len(first)) - expected) ** 2).sum()
        errors.append(np.sqrt(max(robust, squares[count])))  # a few units can understate Poisson's variance
    factor = np.exp(Z_95 * np.array(errors) / mean[shown])

    # A record that stops at a failure has that one at its end by design, so it shows no trend.
    free = ages < last[owner]
    free |= np.isin(owner, unit[~history.failed])
    spread = np.sqrt(((last - first)[owner[free]] ** 2).sum() / 12)
    score = float((ages - (first + last)[owner] / 2)[free].sum() / spread) if spread else 0.0
    p = float(2 * ndtr(-abs(score)))
    return {
        "units": len(first),
        "age": ages[shown].tolist(),
        "mean": mean[shown].tolist(),
        "low": (mean[shown] / factor).tolist(),
        "high": (mean[shown] * factor).tolist(),
        "laplace": score,
        "p": p,
        "trend": "none" if p >= _TREND_SIGNIFICANCE else "rising" if score > 0 else "falling",
    }


def trend_text(summary: RepairSummary) -> str:
    finding = "shows no trend" if summary["trend"] == "none" else f"is {summary['trend']}"
    return (
        f"the rate of failures {finding} with age (Laplace {summary['laplace']:.2f}, p = {summary['p']:.2g})"
    )


def variance_between_units(history: LifeHistory, expected: Floats) -> float:
    """Of the log hazard, from how far the units' counts of failures scatter beyond Poisson's."""
    seen, due = np.bincount(history.unit, history.failed), np.bincount(history.unit, expected)
    return float(np.log1p(max(((seen - due) ** 2 - seen).sum() / (due @ due), 0.0)))
