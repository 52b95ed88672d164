"""The life ahead of a monitored unit, allowing for its condition to worsen.

A Cox model says what today's readings mean if they stay as they are, and they will not. So each reading is
scored by the life that followed it: by trees near failure, and by a smooth regression far from it. Each
unit's scores come from fits that never saw it, and the hazard that followed those scores is the forecast: its
quantiles are calibrated because they are counted. The same held-out scores decide how much the regression
counts, as it helps with some histories and only adds noise with others.
"""

from collections.abc import Callable

import numpy as np

from offline.survival.baseline import at_risk
from offline.survival.boosting import cross_fit
from offline.survival.history import LifeHistory
from offline.survival.poisson import fit_poisson, hats, roughness
from offline.survival.readings import Landmarks
from offline.survival.regression import cross_fit_regression
from twin.components.survival.models import joint_score
from twin.contracts.survival import StoredCalibration, StoredLifeForecast
from twin.numeric import Array, Floats

# Of a typical life. Further from failure the readings say little, and trees would learn the units by heart.
_REACH = 0.5
_OFFSET = 0.1  # of a typical life; see `StoredLifeForecast`
_BANDS, _CLUSTERS = 48, 200
_EVIDENCE_PER_LIFE = 4.0  # a life's readings are far from independent: together they count as this many
_SHARES = ([0.0, 0.0], [0.0, 1.0], [0.5, 1.0], [1.0, 1.0])  # see `joint_score`; the first is the trees alone
_PAIRS = 400_000  # of readings, to compare scores on; enough to tell a difference of a few in 10,000


def fit_forecast(
    history: LifeHistory,
    marks: Landmarks,
    columns: Callable[[int | None], Floats],
    folds: Array,
    typical_life: float,
    step: float,
) -> tuple[StoredLifeForecast, Floats]:
    """The stored forecast, and each landmark's held-out score."""
    left, failed = history.exit[marks.life] - marks.age, history.failed[marks.life]
    reach = _REACH * typical_life
    target = np.minimum(left, reach)
    # Readings whose outcome is known stand in for those of units that left the record too soon.
    staying = _staying(history, marks.age + target) / _staying(history, marks.age)
    weight = (failed | (left >= reach)) / np.maximum(staying, 0.05)
    trees = cross_fit(
        columns,
        target,
        weight,
        folds,
        max_iter=120,
        learning_rate=0.07,
        max_leaf_nodes=12,
        max_features=max(0.25, min(1.0, 6 / columns(None).shape[1])),
        min_samples_leaf=int(np.clip(len(left) / len(np.unique(marks.life)), 10, max(len(left) / 40, 10))),
    )
    offset = _OFFSET * typical_life
    # Without the last column, the Cox model's risk, which is a sum of the others and differs by fold.
    regression = cross_fit_regression(columns(None)[:, :-1], np.log(left + offset), failed, marks.life, folds)
    shares, scores = best_blend(trees.held_out, np.exp(regression.held_out) - offset, reach, left, failed)
    table = _calibrate(scores, left, failed, marks.life, max(step, typical_life / 200), typical_life)
    return {
        "trees": trees.final(),
        "reach": reach,
        "regression": regression.stored,
        "offset": offset,
        "shares": shares,
        **table,
    }, scores


def best_blend(
    by_trees: Floats, by_regression: Floats, reach: float, left: Floats, failed: Array
) -> tuple[list[float], Floats]:
    """The shares whose scores put the most pairs of readings in the order of their lives, and those scores.

    Only the order matters, because the forecast is then counted for each score.
    """
    first, second = np.random.default_rng(0).integers(len(left), size=(2, _PAIRS))
    known = failed[first] & (left[first] < left[second])
    sooner, later = first[known], second[known]
    estimates = list(zip(by_trees.tolist(), by_regression.tolist(), strict=True))
    blends = [np.array([joint_score(*each, reach, shares) for each in estimates]) for shares in _SHARES]
    best = int(np.argmax([np.sign(scores[later] - scores[sooner]).sum() for scores in blends]))
    return _SHARES[best], blends[best]


def _staying(history: LifeHistory, ages: Floats) -> Floats:
    """The chance, by Nelson-Aalen, of not having left the record alive before each age."""
    times = np.sort(history.exit[~history.failed])
    present = at_risk(times, history.entry, history.exit, np.ones(len(history.exit)))
    total = np.append(0, np.cumsum(1 / np.maximum(present, 1)))
    return np.asarray(np.exp(-total[np.searchsorted(times, ages)]))


def _calibrate(
    score: Floats, left: Floats, failed: Array, life: Array, first: float, typical: float
) -> StoredCalibration:
    """The log cumulative hazard and its bounds, by band of score and further usage."""
    cuts = np.unique(np.quantile(score, np.linspace(0, 1, _BANDS + 1)[1:-1] ** 1.5))  # finer near failure
    band = np.unique(np.searchsorted(cuts, score), return_inverse=True)[1]
    scores = np.bincount(band, score) / np.bincount(band)
    usage = np.append(0, first * 2 ** (np.arange(max(12 * np.log2(2 * left.max() / first), 12)) / 12))
    cluster = np.unique(life, return_inverse=True)[1]
    weight = min(1.0, _EVIDENCE_PER_LIFE * (cluster.max() + 1) / len(life))
    events, exposure = (weight * each for each in _cells(cluster % _CLUSTERS, band, left, failed, usage))

    # Measured against the life that the score promises, the hazard has much the same shape in every band.
    middles = np.append(first / 2, np.sqrt(usage[1:-1] * usage[2:]))
    along = np.arcsinh(2 * np.log(middles / (np.maximum(scores, 0) + 0.02 * typical)[:, None]))
    across_knots, along_knots = np.linspace(0, 1, 10), np.linspace(-3, 3, 15)
    across = hats(np.linspace(0, 1, len(scores)), across_knots)
    basis = across[:, None, :, None] * hats(along.ravel(), along_knots).reshape(*along.shape, 1, -1)
    basis = basis.reshape(*along.shape, -1)
    rough = np.kron(roughness(np.arange(10.0)), np.eye(15)) + np.kron(np.eye(10), roughness(np.arange(15.0)))
    b, covariance = _surface(basis, events, exposure, rough)

    # Past the longest life that followed a score, the hazard holds.
    cells = np.arange(len(middles))
    last = np.maximum((exposure.sum(axis=0) > 0).sum(axis=1) - 1, 0)
    basis = basis[np.arange(len(scores))[:, None], np.minimum(cells, last[:, None])]
    usage[-1] = typical * 1e9
    rises = np.exp(np.clip(basis @ b, -60 - np.log(typical), 300)) * np.diff(usage)
    total = np.cumsum(rises, axis=1)
    gradient = np.cumsum(rises[..., None] * basis, axis=1) / total[..., None]
    error = 1.96 * np.sqrt(np.maximum(((gradient @ covariance) * gradient).sum(axis=-1), 0))
    logs = np.log(total)
    low = np.maximum.accumulate(logs - error, axis=1)
    high = np.minimum.accumulate((logs + error)[:, ::-1], axis=1)[:, ::-1]
    table = np.stack([logs, low, high], axis=1)
    if len(scores) == 1:
        scores, table = scores + np.array([0, typical]), np.repeat(table, 2, axis=0)
    return {"scores": scores, "usage": usage, "logs": table}


def _cells(cluster: Array, band: Array, left: Floats, failed: Array, usage: Floats) -> tuple[Floats, Floats]:
    """Failures and usage at risk, by cluster of lives, band of score and cell of further usage."""
    cell = np.clip(np.searchsorted(usage, left) - 1, 0, len(usage) - 2)
    events, ended, partial = np.zeros((3, cluster.max() + 1, band.max() + 1, len(usage) - 1))
    np.add.at(events, (cluster, band, cell), failed)
    np.add.at(ended, (cluster, band, cell), 1)
    np.add.at(partial, (cluster, band, cell), left - usage[cell])
    beyond = ended.sum(axis=-1, keepdims=True) - np.cumsum(ended, axis=-1)
    return events, partial + beyond * np.diff(usage)


def _surface(basis: Floats, events: Floats, exposure: Floats, rough: Floats) -> tuple[Floats, Floats]:
    """The smoothest fit that the lives support, with a covariance that treats each life as one piece."""
    used = exposure.sum(axis=0) > 0
    x, events, exposure = basis[used], events[:, used], exposure[:, used]
    level = np.log(events.sum() / exposure.sum())
    start, best = np.zeros(x.shape[1]), None
    for stiffness in (100.0, 10.0, 1.0, 0.1):
        penalty = stiffness * rough + 1e-4 * np.eye(len(rough))
        fit = fit_poisson(x, events.sum(axis=0), exposure.sum(axis=0) * np.exp(level), penalty, start)
        start = b = fit.coefficients
        pulls = (events - exposure * np.exp(level + x @ b)) @ x
        pulls -= pulls.mean(axis=0)
        scatter = pulls.T @ pulls
        # Takeuchi's estimate of the likelihood of lives not yet seen.
        merit = fit.objective + b @ penalty @ b / 2 - np.trace(fit.covariance @ scatter)
        if best is None or merit > best[0]:
            best = merit, b + level, fit.covariance @ (scatter + penalty) @ fit.covariance
    assert best
    return best[1], best[2]
