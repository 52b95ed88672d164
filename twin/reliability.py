"""The one scale on which every kind of component reports: β = −Φ⁻¹(pf), clamped to ±10."""

from statistics import NormalDist
from typing import cast

import numpy as np

from twin.numeric import Floats
from twin.record import Estimate, Report, Status, SystemReport

_MATCHING_STEPS = 4
MAX_BETA = 10.0

_LEAST = 7.62e-24  # the pf of MAX_BETA
_inverse_cdf = NormalDist().inv_cdf


def beta_of(pf: float) -> float:
    """A pf that is not a number counts as certain failure."""
    if not _LEAST < pf < 1:
        return MAX_BETA if pf <= _LEAST else -MAX_BETA
    return 0.0 - _inverse_cdf(pf)


def report(pf: float, pf_low: float | None = None, pf_high: float | None = None) -> Report:
    """`pf_low` and `pf_high` bound the numerical error at 95%; leave them out when pf is exact."""
    beta = beta_of(pf)
    low = beta if pf_high is None else beta_of(pf_high)
    high = beta if pf_low is None else beta_of(pf_low)
    return {
        "pf": float(pf) if 0 < pf < 1 else 0.0 if pf <= 0 else 1.0,
        "beta": beta,
        "beta_low": low if low < beta else beta,
        "beta_high": high if high > beta else beta,
    }


def system_report(pf: float, pf_low: float | None = None, pf_high: float | None = None) -> SystemReport:
    estimate: Estimate = report(pf, pf_low, pf_high)
    return cast(SystemReport, estimate)


def unknown(status: Status, reason: str) -> Report:
    """The report of a component that has no estimate at all."""
    return {
        "pf": None,
        "beta": None,
        "beta_low": -MAX_BETA,
        "beta_high": MAX_BETA,
        "status": status,
        "reason": reason,
    }


def matched(rows: Floats, weights: Floats, pf: Floats) -> Floats:
    """Rows of probabilities, with each column scaled to have the mean `pf`."""
    for _ in range(_MATCHING_STEPS):
        rows = np.minimum(rows * (pf / np.maximum(weights @ rows, 1e-300)), 1.0)
    # What scaling cannot add, where a column is all zeros and ones, is added to every row alike.
    mean = weights @ rows
    return np.ascontiguousarray(rows + (1 - rows) * np.maximum(pf - mean, 0) / np.maximum(1 - mean, 1e-300))
