"""Tests of a Cox model's two assumptions: that effects stay the same with age, and that they are linear."""

import numpy as np
from scipy.stats import chi2, rankdata

from offline.survival.baseline import at_risk
from offline.survival.cox import CoxFit, Spells
from twin.numeric import Floats

SIGNIFICANCE = 0.01  # over all of a layer's columns together


def schoenfeld(spells: Spells, cox: CoxFit) -> Floats:
    """For each column, the p-value of a trend in its scaled residuals against the rank of age.

    This is Grambsch and Therneau's test. lifelines has it too, but not for units that enter late.
    """
    x, risk, keys = spells.x - spells.x.mean(axis=0), np.exp(cox.log_risk(spells.x)), cox.keys(spells.raw)
    residuals = np.zeros_like(x)
    for key in np.unique(keys):
        rows = keys == key
        deaths = rows & spells.failed
        values = np.column_stack([risk, risk[:, None] * x])[rows]
        sums = at_risk(spells.exit[deaths], spells.entry[rows], spells.exit[rows], values)
        residuals[deaths] = x[deaths] - sums[:, 1:] / np.maximum(sums[:, :1], risk[deaths, None])
    rank = rankdata(spells.exit[spells.failed])
    rank -= rank.mean()
    trend = rank @ residuals[spells.failed] @ cox.covariance
    spread = np.diag(cox.covariance) * (rank @ rank) / len(rank)
    p: Floats = chi2.sf(np.divide(trend**2, spread, out=np.zeros_like(spread), where=spread > 0), 1)
    return p


def martingale(spells: Spells, cox: CoxFit) -> Floats:
    """For each column, the p-value of its residuals' sums over bands of equal expected failures."""
    expected, p = cox.expected(spells), np.ones(spells.x.shape[1])
    bands = int(np.clip(spells.failed.sum() // 10, 3, 8))
    for i, column in enumerate(spells.x.T):
        cuts = np.quantile(column, np.arange(1, bands) / bands, weights=expected, method="inverted_cdf")
        band = np.searchsorted(np.unique(cuts), column)
        seen, due = np.bincount(band, spells.failed), np.bincount(band, expected)
        if cox.covariance[i, i] and (full := due >= 1).sum() > 2:
            p[i] = chi2.sf(((seen - due)[full] ** 2 / due[full]).sum(), full.sum() - 2)
    return p


def failing(p: Floats) -> list[int]:
    """The columns that fail, the worst first."""
    return [int(i) for i in np.argsort(p) if p[i] < SIGNIFICANCE / len(p)]
