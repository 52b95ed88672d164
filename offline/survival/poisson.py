"""Penalised Poisson regression. On a fixed baseline, or in cells of age, it is a hazard's own likelihood."""

import numpy as np

from offline.survival.newton import Likelihood, Peak, maximise
from twin.numeric import Floats


def fit_poisson(
    x: Floats,
    events: Floats,
    exposure: Floats,
    penalty: Floats,
    start: Floats,
    further: Likelihood | None = None,
) -> Peak:
    """events ~ Poisson(exposure × exp(x·b)), with the Gaussian prior whose precision is `penalty`.

    `further` is the likelihood of any other evidence about b.
    """

    def likelihood(b: Floats) -> tuple[float, Floats, Floats]:
        eta = x @ b
        expected = exposure * np.exp(np.minimum(eta, 300))
        value = float(events @ eta - expected.sum() - b @ penalty @ b / 2)
        gradient, information = x.T @ (events - expected) - penalty @ b, (x.T * expected) @ x + penalty
        if further is None:
            return value, gradient, information
        more = further(b)
        return value + more[0], gradient + more[1], information + more[2]

    return maximise(likelihood, start)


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
