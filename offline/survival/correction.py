"""What a linear predictor misses, learned by trees from out-of-fold residuals."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from offline.survival.boosting import cross_fit, folds_of
from offline.survival.cox import CoxFit, Spells, fit_on_baseline
from twin.contracts.survival import CorrectionSummary

MIN_FAILURES = 30
_MIN_GAIN = 3.0  # in held-out log likelihood


def correct(
    spells: Spells,
    base: CoxFit,
    refit: Callable[[Spells], CoxFit],
    suspect: bool,
    random: np.random.Generator,
) -> tuple[CoxFit | None, CorrectionSummary]:
    """The model with the trees' sum as one more column, if that predicts held-out units better; and why.

    `base` is the offset on which each fold refits the linear terms. `suspect` says that a check has failed,
    which lowers the bar. An interaction fails neither check, so the trees are tried in any case.
    """
    folds, failed = folds_of(spells.unit, random), spells.failed * 1.0
    trainable = all(failed[folds != fold].any() for fold in np.unique(folds))
    if failed.sum() < MIN_FAILURES or not spells.x.shape[1] or not trainable:
        return None, {"used": False, "gain": None}
    expected = np.zeros(len(failed))
    for fold in np.unique(folds):
        out = folds == fold
        expected[out] = fit_on_baseline(spells.rows(~out), base).expected(spells.rows(out), "curve")
    trees = cross_fit(
        lambda _: spells.x,
        failed / expected,
        expected,
        folds,
        loss="poisson",
        max_iter=60,
        learning_rate=0.15,
        max_leaf_nodes=6,
        l2_regularization=5.0,
    )
    z = trees.held_out
    gains = np.bincount(spells.unit, failed * z - expected * np.expm1(z))[np.unique(spells.unit)]
    gain, error = float(gains.sum()), float(gains.std() * np.sqrt(len(gains)))
    if gain < max(_MIN_GAIN, (1.0 if suspect else 2.33) * error):
        return None, {"used": False, "gain": gain}
    cox = refit(spells._replace(x=np.column_stack([spells.x, z])))
    gamma, gamma_error = float(cox.coefficients[-1]), float(np.sqrt(cox.covariance[-1, -1]))
    cox = replace(cox, trees=trees.final(), variance=cox.variance + gamma**2 * trees.variance)
    return cox, {"used": True, "gain": gain, "gamma": gamma, "error": gamma_error}
