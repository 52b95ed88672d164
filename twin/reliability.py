"""The one scale on which every kind of component reports: β = −Φ⁻¹(pf), clamped to ±10."""

from statistics import NormalDist
from typing import cast

from twin.record import Estimate, Report, Status, SystemReport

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
