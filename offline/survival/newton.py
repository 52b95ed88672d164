"""Newton's method for the likelihoods of censored lives, which need not be concave far from their peak."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from twin.errors import TwinError
from twin.numeric import Floats

_STEPS, _HALVINGS = 200, 40
_CLOSE = 1e-7  # twice the log likelihood that one more step would gain
_ROUNDING = 1e-2  # under a stiff penalty, rounding can hide a gain of up to this much

# Gives the log likelihood, its gradient, and the information: minus its second derivatives.
Likelihood = Callable[[Floats], tuple[float, Floats, Floats]]


class Peak(NamedTuple):
    coefficients: Floats
    covariance: Floats
    objective: float  # the log likelihood, with that of any prior


class NoPeak(TwinError):
    def __init__(self) -> None:
        super().__init__("the hazard's fit does not converge. Check the history for extreme values.")


def maximise(likelihood: Likelihood, start: Floats) -> Peak:
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then halved
        at, (value, gradient, information) = start, likelihood(start)
        for _ in range(_STEPS):
            if not np.isfinite(information).all():
                break
            covariance = _positive_inverse(information)
            step = covariance @ gradient
            if gradient @ step < _CLOSE:
                return Peak(at, covariance, value)
            for _ in range(_HALVINGS):
                if (trial := likelihood(at + step))[0] > value:
                    break
                step = step / 2
            else:
                if gradient @ covariance @ gradient < _ROUNDING:
                    return Peak(at, covariance, value)
                break
            at, (value, gradient, information) = at + step, trial
    raise NoPeak


def _positive_inverse(information: Floats) -> Floats:
    """With every curvature taken as positive, so that a step always climbs."""
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-300))
    curvatures, directions = np.linalg.eigh(information * np.outer(scale, scale))
    inverse: Floats = (directions / np.maximum(np.abs(curvatures), 1e-14)) @ directions.T
    return inverse * np.outer(scale, scale)


def failed_within(rise: Floats) -> tuple[Floats, Floats, Floats]:
    """log(1 − exp(−rise)), for a failure while the cumulative hazard rose so much; and two derivatives."""
    rise = np.clip(rise, 1e-150, 700)
    slope = 1 / np.expm1(rise)
    return np.log(-np.expm1(-rise)), slope, -slope * (1 + slope)
