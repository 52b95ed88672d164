"""The inspection time of least CVaR.

A life costs a failure or, if it lasts until the inspection, a planned renewal. CVaR of that cost alone only
rises with the time, so the loss here is the cost for each unit of service that the life gave.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from offline.maintenance.lives import Curve
from twin.config.maintenance import Maintenance, Upkeep
from twin.numeric import Floats

_STEPS, _SHOWN = 2000, 10
# Of the median life. A failure counts as having given this much service, or else the mean loss is infinite.
_LEAST_SERVICE = 0.01


def failed_by(curves: Sequence[Curve], ages: Floats) -> Floats:
    share: Floats = np.mean([-np.expm1(-np.interp(ages, *curve)) for curve in curves], axis=0)
    return share


def least_cvar(curves: Sequence[Curve], upkeep: Upkeep, plan: Maintenance) -> dict[str, Any]:
    """The best `time` and its `cvar`, with the curves of CVaR and expected loss over `times`."""
    wide = curves[0].ages
    median = float(np.interp(0.5, failed_by(curves, wide), wide))
    times = np.linspace(_LEAST_SERVICE * median, 1.5 * median, _STEPS)
    failed = failed_by(curves, times)
    failure = upkeep.failure_cost + plan.downtime_cost * upkeep.outage
    planned = (upkeep.preventive_cost + plan.downtime_cost * upkeep.preventive_time) / times
    # The loss of a failure in each step falls with age, so the worst outcomes are the earliest ones.
    losses = failure / np.append(times[0], (times[1:] + times[:-1]) / 2)
    summed = np.cumsum(losses * np.diff(failed, prepend=0))
    tail = 1 - plan.confidence

    def worst(share: Floats) -> Floats:
        return np.asarray(np.interp(share, np.append(0, failed), np.append(0, summed)))

    # Failures that cost more for their service than a renewal come first, then renewals, then the rest.
    dearer = np.minimum(
        np.append(0, failed)[np.minimum(np.searchsorted(-losses, -planned), np.arange(_STEPS) + 1)], tail
    )
    renewals = np.minimum(1 - failed, tail - dearer)
    cvar = (worst(tail - renewals) + renewals * planned) / tail
    best = int(cvar.argmin())
    return {
        "time": float(times[best]),
        "cvar": float(cvar[best]),
        "pf": float(failed[best]),
        "curve": {
            "times": times[::_SHOWN].tolist(),
            "cvar": cvar[::_SHOWN].tolist(),
            "expected_loss": (summed + (1 - failed) * planned)[::_SHOWN].tolist(),
            "pf": failed[::_SHOWN].tolist(),
            "hazard": np.gradient(-np.log1p(-np.minimum(failed, 1 - 1e-15)), times)[::_SHOWN].tolist(),
        },
    }
