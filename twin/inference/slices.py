"""Cuts a posterior that folds back on itself into slices that do not.

A sensor that reads x², |x| or the like leaves a U-shaped ridge, and no chart follows both of its arms. Narrow
Gaussians at even steps h add up to 1,

    Σ h · N(v·u; k·h, s²) ≈ 1,

so the posterior is the sum of its products with them. Each product is the hypothesis with one more reading,
which pins down the direction v in which the sensors' slopes change, and leaves hardly any bend.
"""

import math

import numpy as np

from twin.inference.filter import Filter
from twin.inference.kernels.charts import MEAN, ORIGIN
from twin.inference.kernels.information import CENTRE, MASS, NOISE, add_rows
from twin.inference.kernels.modes import OFFSET, RIDGE, RUN, SHARE
from twin.inference.kernels.weighing import FINE
from twin.inference.posterior import Posterior
from twin.numeric import Floats

_SPACING = 0.2  # in scores
_WIDTH = 0.6 * _SPACING  # the sum then ripples by 0.2%
_REACH = 10.0  # in scores
_NEGLIGIBLE = 40.0  # in log weight. A slice that is this light does not matter below β = 8.5
_POINTS, _WIDER = 64, 2.0  # that look for a fold, and their spread in the mode's standard deviations
_BENT = 0.05  # radians, root mean square. A slope that turns by less needs no slices
_BENT_TWICE = 0.3  # the same in a second direction, which slices along the first leave as it is


def sliced(filter: Filter, posterior: Posterior) -> list[Posterior]:
    """The same posterior, in slices if it folds. If it does so in two directions, it is cut along each."""
    on_ridges = np.unique(posterior.modes[posterior.modes[:, RIDGE] > 0, RUN]).astype(int).tolist()
    directions = {k: found for k in on_ridges if len(found := _folds(filter, posterior, k))}
    if not directions:
        return [posterior]
    posterior, ways = filter.with_fine_shares(posterior), []
    for way in range(max(map(len, directions.values()))):
        parts = []
        for k in np.flatnonzero(posterior.runs[:, MASS]).tolist():
            slices = _slices(filter, posterior, k, directions[k][-way]) if k in directions else []
            parts += slices or [_hypothesis(posterior, k)]
        ways.append(_joined(posterior, parts))
    return ways


def _folds(filter: Filter, posterior: Posterior, k: int) -> Floats:
    """The one or two directions in which that hypothesis bends most, if some feature's slope changes sign."""
    engine, n = filter.engine, filter.engine.dimension
    first, count = len(engine.layout.biases), len(engine.layout.features)
    rows = posterior.information[k, first:-1, first:-1]
    rows = np.vstack([rows, posterior.rows[:, first : engine.size] / posterior.rows[:, [NOISE]]])
    turns = []
    for chart in posterior.charts[posterior.modes[:, RUN] == k]:
        points = chart[ORIGIN] + _WIDER * engine.normal_points[:_POINTS] @ chart[:MEAN].T
        slopes = engine.slopes_at(points, posterior.parameters)
        features = slopes[..., :count]
        least = _BENT * np.abs(features).mean(axis=0).max(axis=0)
        folded = ((features.min(axis=0) < -least) & (features.max(axis=0) > least)).any(axis=0)
        if folded.any():
            sizes = np.linalg.norm(slopes @ rows.T, axis=1).mean(axis=0)
            changes = (features - features.mean(axis=0))[..., folded] @ rows[:, :count][:, folded].T
            turns.append((changes / np.maximum(sizes, 1)).transpose(0, 2, 1).reshape(-1, n))
    if not turns:
        return np.zeros((0, n))
    _, angles, axes = np.linalg.svd(np.vstack(turns) / math.sqrt(_POINTS * len(turns)), full_matrices=False)
    return np.asarray(axes[:2][angles[:2] > [_BENT, _BENT_TWICE][:n]])


def _hypothesis(posterior: Posterior, k: int) -> Posterior:
    own = posterior.modes[:, RUN] == k
    return posterior._replace(
        information=posterior.information[[k]],
        runs=posterior.runs[[k]],
        charts=posterior.charts[own],
        modes=posterior.modes[own],
    )


def _slices(filter: Filter, posterior: Posterior, k: int, direction: Floats) -> list[Posterior]:
    """From the slice of each mode outwards, until they become negligible. Together they keep its weight."""
    engine, whole = filter.engine, _hypothesis(posterior, k)
    found: dict[int, Posterior] = {}
    pending = [(round(origin @ direction / _SPACING), origin) for origin in whole.charts[:, ORIGIN]]
    best, row = -math.inf, np.zeros((1, engine.size + 1))
    while pending:
        step, start = pending.pop(0)
        if step in found or abs(step) * _SPACING > _REACH:
            continue
        information, runs = whole.information.copy(), whole.runs.copy()
        row[0, engine.first_score :] = np.append(direction, step * _SPACING) / _WIDTH
        add_rows(information[0], row)
        runs[0, CENTRE:] = start
        found[step] = part = filter.locate(
            whole.parameters, information, runs, whole.rows, whole.time, search=True, care=FINE
        )
        best = max(best, part.evidence)
        if part.evidence > best - _NEGLIGIBLE:
            pending += [(step + side, runs[0, CENTRE:]) for side in (-1, 1)]
    parts = [part for _, part in sorted(found.items()) if part.evidence > best - _NEGLIGIBLE]
    total = sum(math.exp(part.evidence - best) for part in parts)
    for part in parts:
        log_share = part.evidence - best + math.log(whole.runs[0, MASS] / total)
        part.modes[:, SHARE] *= math.exp(log_share)
        part.modes[:, OFFSET] += log_share
        part.runs[:, MASS] = math.exp(log_share)
    return parts


def _joined(posterior: Posterior, parts: list[Posterior]) -> Posterior:
    modes = np.vstack([part.modes for part in parts])
    modes[:, RUN] = np.repeat(np.arange(len(parts)), [len(part.modes) for part in parts])
    return posterior._replace(
        information=np.vstack([part.information for part in parts]),
        runs=np.vstack([part.runs for part in parts]),
        charts=np.vstack([part.charts for part in parts]),
        modes=modes,
        rough=False,
    )
