"""How good predictions were, when some outcomes are censored."""

from typing import Any, NamedTuple

import numpy as np
from lifelines.utils import concordance_index

from twin.numeric import Array, Floats

_BINS = 10


class Outcomes(NamedTuple):
    """What followed each prediction."""

    landmark: Array  # which of the evenly spaced ages it was made at
    left: Floats  # the usage until the life ended, or was last seen
    failed: Array


def concordance(outcomes: Outcomes, risk: Floats, spacing: float) -> float | None:
    """Harrell's C. A failure is compared, on the last landmark before it, with the units that outlived it."""
    agreeing = pairs = 0.0
    for landmark in np.unique(outcomes.landmark):
        rows = outcomes.landmark == landmark
        left = np.minimum(outcomes.left[rows], spacing)
        failed = outcomes.failed[rows] & (outcomes.left[rows] <= spacing)
        later = (
            np.count_nonzero(failed) * len(left)
            - np.searchsorted(np.sort(left[failed]), left[failed], "right").sum()
        )
        if count := later - np.searchsorted(np.sort(left[~failed]), left[failed]).sum():
            agreeing += count * concordance_index(left, -risk[rows], failed)
            pairs += count
    return float(agreeing / pairs) if pairs else None


def known_by(outcomes: Outcomes, horizon: float) -> tuple[Array, Floats]:
    """Whether each failed within the horizon; and a weight, 0 if unknown, else 1 / the chance of knowing."""
    left = outcomes.left
    lost = ~outcomes.failed & (left < horizon)
    times, counts = np.unique(left[lost], return_counts=True)
    present = len(left) - np.searchsorted(np.sort(left), times, "right") + counts
    staying = np.append(1.0, np.cumprod(1 - counts / present))[
        np.searchsorted(times, np.minimum(left, horizon))
    ]
    return outcomes.failed & (left <= horizon), np.where(lost, 0.0, 1 / np.maximum(staying, 1e-9))


def probability_scores(pf: Floats, happened: Array, weight: Floats) -> dict[str, Any]:
    """The Brier score, and the expected calibration error over ten equal groups by pf."""
    if not weight.any():
        return {"brier": None, "calibration_error": None, "calibration": []}
    group = np.searchsorted(np.unique(np.quantile(pf, np.arange(1, _BINS) / _BINS)), pf)
    sizes = np.bincount(group, weight)
    predicted, observed = (
        np.bincount(group, weight * each)[sizes > 0] / sizes[sizes > 0] for each in (pf, happened)
    )
    return {
        "brier": float(np.average((pf - happened) ** 2, weights=weight)),
        "calibration_error": float(np.average(np.abs(predicted - observed), weights=sizes[sizes > 0])),
        "calibration": [
            {"predicted": p, "observed": o}
            for p, o in zip(predicted.tolist(), observed.tolist(), strict=True)
        ],
    }


def coverage(outcomes: Outcomes, low: Floats, high: Floats) -> float | None:
    """The share of lives that ended between their predicted quantiles, by Kaplan-Meier on their ratios.

    None where the record stops too soon to tell: most lives are still going, short of the upper one.
    """
    if np.mean(~outcomes.failed & (outcomes.left < high)) > 0.5:
        return None

    def surviving(bound: Floats) -> float:
        ratio = outcomes.left / np.maximum(bound, 1e-300)
        order = np.lexsort((~outcomes.failed, ratio))
        ended = (outcomes.failed & (ratio < 1))[order]
        return float(np.prod(1 - ended / np.arange(len(order), 0, -1)))

    return surviving(low) - surviving(high)
