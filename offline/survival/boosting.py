"""Gradient-boosted trees, cross-fitted by unit and exported as plain arrays."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

from twin.components.survival import kernels
from twin.contracts.survival import StoredBoostedTrees
from twin.errors import TwinError
from twin.numeric import Array, Floats

FOLDS = 5
_BINS = 64


def folds_of(units: Array, random: np.random.Generator, count: int = FOLDS) -> Array:
    """A fold for each entry, the same for all of one unit."""
    distinct, which = np.unique(units, return_inverse=True)
    folds: Array = (random.permutation(len(distinct)) % count)[which]
    return folds


class Boosted(NamedTuple):
    held_out: Floats  # each row's raw prediction by trees that never saw its unit
    variance: float  # of a prediction, by the jackknife over folds
    final: Callable[[], StoredBoostedTrees]  # fits the trees to every row


def cross_fit(
    columns: Callable[[int | None], Floats], target: Floats, weight: Floats, folds: Array, **settings: Any
) -> Boosted:
    """`columns(fold)` may depend on other folds' outcomes only. Held-out loss picks the number of trees."""
    poisson = settings.get("loss") == "poisson"

    # Binned here, once: with weights, scikit-learn's own binning costs more than all the trees.
    whole = columns(None)
    cuts = [_cuts(column) for column in whole.T]

    def binned(x: Floats) -> Floats:
        return np.column_stack([np.searchsorted(each, x[:, i]) for i, each in enumerate(cuts)]).astype(float)

    def grow(x: Floats, rows: Array, **changes: Any) -> Any:
        model = HistGradientBoostingRegressor(**{**settings, **changes}, early_stopping=False, random_state=0)
        rows = rows & (weight > 0)
        with threadpool_limits(1):  # on small tables threads gain little, and on a busy machine they spin
            return model.fit(x[rows], target[rows], sample_weight=weight[rows])

    def stages(model: Any, x: Floats) -> Floats:
        with threadpool_limits(1):
            found = np.array(list(model.staged_predict(x)))
        return np.log(found) if poisson else found

    held_out = np.zeros((settings["max_iter"], len(target)), np.float32)
    probes = []
    for fold in np.unique(folds).tolist():
        x, out = binned(columns(fold)), folds == fold
        model, probe = grow(x, ~out), x[:: 1 + len(x) // 200]
        found = stages(model, np.vstack([probe, x[out]]))
        held_out[:, out] = found[:, len(probe) :]
        probes.append(found[:, : len(probe)])
    losses = [weight @ (np.exp(z) - target * z if poisson else (z - target) ** 2) for z in held_out]
    best = int(np.argmin(losses))
    variance = (len(probes) - 1) * float(np.var([each[best] for each in probes], axis=0).mean())

    def final() -> StoredBoostedTrees:
        x = binned(whole)
        model = grow(x, np.ones(len(x), bool), max_iter=best + 1)
        return _export(model, cuts, whole[:20], stages(model, x[:20])[-1])

    return Boosted(held_out[best].astype(float), variance, final)


def _cuts(column: Floats) -> Floats:
    """Halfway between neighbouring values, so that rounding cannot move a value across one."""
    values = np.unique(column)
    at = np.unique(np.searchsorted(values, np.quantile(column, np.linspace(0, 1, _BINS), method="lower")))
    at = at[at < len(values) - 1]
    cuts: Floats = (values[at] + values[at + 1]) / 2
    return cuts


def _export(model: Any, cuts: list[Floats], probe: Floats, expected: Floats) -> StoredBoostedTrees:
    """See `kernels.boosted`. scikit-learn has no public way to these trees, so the copy is checked."""
    links, nodes, first = [], [], 0
    for (predictor,) in model._predictors:
        tree = predictor.nodes
        value, count, split = tree["value"].copy(), tree["count"], tree["is_leaf"] == 0
        left, right = (np.where(split, tree[side].astype(np.int64), 0) for side in ("left", "right"))
        for at in np.flatnonzero(split)[::-1]:  # a split's value is the mean of what lies below it
            value[at] = (value[left[at]] * count[left[at]] + value[right[at]] * count[right[at]]) / count[at]
        if not first:
            value += model._baseline_prediction.item()
        after = np.full(len(tree), first + len(tree))
        links.append(
            np.column_stack([tree["feature_idx"], left + first * split, right + first * split, after])
        )
        threshold = np.zeros(len(tree))
        for at in np.flatnonzero(split):
            threshold[at] = cuts[tree["feature_idx"][at]][int(tree["num_threshold"][at])]
        nodes.append(np.column_stack([threshold, value]))
        first += len(tree)
    trees: StoredBoostedTrees = {"links": np.vstack(links).astype(np.int32), "nodes": np.vstack(nodes)}
    owners, shares = np.zeros(1, np.int64), np.zeros(1)
    copied = [kernels.boosted(x.copy(), trees["links"], trees["nodes"], 0.0, owners, shares) for x in probe]
    if not np.allclose(copied, expected, atol=1e-8):
        raise TwinError("this release of scikit-learn stores its trees differently. Install the pinned one.")
    return trees
