"""Penalised Poisson regression. On a fixed baseline, or in cells of age, it is a hazard's own likelihood."""

from typing import NamedTuple

import numpy as np

from twin.errors import TwinError
from twin.numeric import Floats


class Poisson(NamedTuple):
    coefficients: Floats
    covariance: Floats
    objective: float  # the penalised log likelihood


def fit_poisson(x: Floats, events: Floats, exposure: Floats, penalty: Floats, start: Floats) -> Poisson:
    """events ~ Poisson(exposure × exp(x·b)), with the Gaussian prior whose precision is `penalty`."""

    def judge(b: Floats) -> tuple[float, Floats]:
        eta = x @ b
        expected = exposure * np.exp(np.minimum(eta, 300))
        return float(events @ eta - expected.sum() - b @ penalty @ b / 2), expected

    b, (objective, expected) = start, judge(start)
    for _ in range(200):
        gradient = x.T @ (events - expected) - penalty @ b
        information = (x.T * expected) @ x + penalty
        step = np.linalg.solve(information, gradient)
        if gradient @ step < 1e-6:
            return Poisson(b, np.asarray(np.linalg.inv(information), float), objective)
        while not (trial := judge(b + step))[0] >= objective and step.any():
            step = step / 2
        b, (objective, expected) = b + step, trial
    raise TwinError("the hazard's fit does not converge. Check the history for extreme values.")


def hats(x: Floats, knots: Floats) -> Floats:
    """The basis of functions that are straight between knots, and run on straight past the ends."""
    at = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    share, rows = (x - knots[at]) / (knots[at + 1] - knots[at]), np.arange(len(x))
    basis = np.zeros((len(x), len(knots)))
    basis[rows, at], basis[rows, at + 1] = 1 - share, share
    return basis


def roughness(knots: Floats) -> Floats:
    """The quadratic form that gives such a function's integrated squared curvature."""
    gaps = np.diff(knots)
    bends = np.diff(np.diff(np.eye(len(knots)), axis=0) / gaps[:, None], axis=0)
    form: Floats = (bends.T / ((gaps[1:] + gaps[:-1]) / 2)) @ bends
    return form
