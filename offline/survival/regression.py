"""A smooth regression of the life left on a reading's features, cross-fitted by unit.

Trees need many units, because they learn nothing between or beyond those that they saw. This is kernel ridge
regression, f(z) = a + b·z + Σ w·exp(−|z − centre|²), on a sample of the readings as centres (Nyström's
method). Held-out units choose the kernel's width and the ridge. For a unit that still works, the target is
only a lower limit, and is replaced by its expected value given that limit (Schmee and Hahn's iteration).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from twin.contracts.survival import StoredRegression
from twin.numeric import Array, Floats

_CENTRES = 200
_MOST_ROWS = 10_000  # to fit to; the readings of one life repeat each other
_WIDTHS = (1.5, 4.0)  # in standard deviations of a typical feature
_RIDGES = (0.001, 0.01, 0.1, 1.0)  # in lives
_LINEAR = 0.3  # the straight term's prior size beside the kernel's; it carries a trend on past the history
_IMPUTATIONS = 5
_UNLIKE = 1.5  # times the farthest that a held-out reading lay from the other units' centres


class Regressed(NamedTuple):
    held_out: Floats  # each row's prediction by a fit that never saw its unit
    stored: StoredRegression


def cross_fit_regression(x: Floats, target: Floats, exact: Array, life: Array, folds: Array) -> Regressed:
    """Where `exact` is false, the truth is above `target`."""
    mean, spread = x.mean(axis=0), x.std(axis=0)
    spread = np.where(spread > 1e-9 * np.abs(mean), spread, np.inf)
    z = (x - mean) / (spread * np.sqrt(2 * x.shape[1]))
    random = np.random.default_rng(0)
    sample = random.permutation(len(z))[:_MOST_ROWS]
    centres = sample[:_CENTRES]
    distances = cdist(z, z[centres], "sqeuclidean")
    rows_a_life = len(sample) / len(np.unique(life))
    y, known, fold_of = target[sample], exact[sample], folds[sample]

    best = None
    for width in _WIDTHS:
        kernel = np.exp(-distances / width**2)
        sizes, directions = np.linalg.eigh(kernel[centres])
        whiten = width * directions[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8])
        # The constant is large so that the ridge leaves it free.
        basis = np.column_stack([np.full(len(z), 1e3), _LINEAR * z, kernel @ whiten])
        fitted = basis[sample]
        grams = {
            fold: fitted[fold_of == fold].T @ fitted[fold_of == fold] for fold in np.unique(folds).tolist()
        }
        for ridge in _RIDGES:
            whole = sum(grams.values()) + ridge * rows_a_life * np.eye(basis.shape[1])
            held_out = np.zeros(len(z))
            for fold, gram in grams.items():
                b = _solve(whole - gram, fitted, y, known, fold_of != fold)
                held_out[folds == fold] = basis[folds == fold] @ b
            loss = _loss(held_out, target, exact)
            if best is None or loss < best[0]:
                best = loss, held_out, width, whiten, _solve(whole, fitted, y, known, np.ones(len(y), bool))
    assert best
    _, held_out, width, whiten, b = best

    to_others = np.where(folds[:, None] == folds[centres], np.inf, distances).min(axis=1)
    stored: StoredRegression = {
        "mean": mean,
        "scale": 1 / (spread * np.sqrt(2 * x.shape[1]) * width),
        "centres": np.ascontiguousarray(z[centres] / width),
        "weights": whiten @ b[1 + x.shape[1] :],
        "slopes": _LINEAR * width * b[1 : 1 + x.shape[1]],
        "constant": 1e3 * float(b[0]),
        "farthest": _UNLIKE**2 * float(to_others.max()) / width**2,
    }
    return Regressed(held_out, stored)


def _solve(gram: Floats, basis: Floats, target: Floats, exact: Array, rows: Array) -> Floats:
    factor = cho_factor(gram)
    b: Floats = cho_solve(factor, (rows * target) @ basis)
    if exact[rows].all() or not exact[rows].any():
        return b
    for _ in range(_IMPUTATIONS):
        fitted = basis @ b
        error = _error(fitted[rows], target[rows], exact[rows])
        limit = (target - fitted) / error
        expected = fitted + error * np.exp(-(limit**2) / 2 - log_ndtr(-limit)) / np.sqrt(2 * np.pi)
        b = cho_solve(factor, (rows * np.where(exact, target, expected)) @ basis)
    return b


def _error(predicted: Floats, target: Floats, exact: Array) -> float:
    return max(float(np.sqrt(np.mean((predicted - target)[exact] ** 2))), 1e-6)


def _loss(predicted: Floats, target: Floats, exact: Array) -> float:
    """Minus the log likelihood of normal errors."""
    error = _error(predicted, target, exact)
    off = (target - predicted) / error
    return float(np.where(exact, off**2 / 2 + np.log(error), -log_ndtr(-off)).sum())
