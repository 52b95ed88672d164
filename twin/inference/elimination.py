"""Integrating out of a hypothesis what no longer holds, while keeping what it says of the rest.

For linear terms this is exact. A feature that leaves is replaced by its regression on the scores and on the
features that stay, over points that span the posterior. What the regression misses counts as further noise,
so a poor fit loses information and never invents any. Integrating a variable out of a non-linear feature also
tilts the density of the others. That is measured by a nested Laplace step, and put back.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import log_ndtr

from twin.config.expressions import names
from twin.inference.engine import Engine
from twin.inference.kernels import information as fields
from twin.inference.kernels.charts import MEAN
from twin.inference.kernels.information import CENTRE, LEAST_COST, LOG_WEIGHT, MASS, add_rows, propagate
from twin.inference.kernels.modes import RUN, SHARE
from twin.inference.layout import in_slot
from twin.inference.posterior import Posterior
from twin.numeric import Array, Floats

_WIDER = 1.5  # than the posterior are the points of a regression, which must hold in the tails too
_COLLINEAR = 0.03  # features that differ by less than this share of their curvature count as one
_NEGLIGIBLE = 1e-24  # a hypothesis's weight
_SLIGHT = 1e-6  # a mode's share of its hypothesis
_TIGHTEST_LINK = 1e-4  # the least std of a step between two copies of a score
_STEP = 1e-6
_NEWTON_STEPS = 6
_NODE = math.sqrt(3)  # of the three-point Gauss-Hermite rule, whose weights are 1/6, 2/3 and 1/6


def after_change(engine: Engine, posterior: Posterior, columns: list[int]) -> tuple[Floats, Floats]:
    """The heaviest hypothesis with those columns drawn anew, and its entry for `runs`, at a weight of 1."""
    layout, k = engine.layout, int(np.argmax(posterior.runs[:, MASS]))
    matrix, run = posterior.information[k].copy(), posterior.runs[k].copy()
    run[LOG_WEIGHT], run[MASS] = run[LOG_WEIGHT] - math.log(run[MASS]), 1.0
    keys = {layout.columns[i].key for i in columns}
    features = [
        layout.index[each.key] for each in layout.features if keys & names(layout.expressions[each.key])
    ]
    redrawn = [i for i in columns if not len(layout.biases) <= i < engine.first_score]
    _remove(engine, posterior, k, matrix, run, features, redrawn)
    return matrix, run


def shift_slots(
    engine: Engine, posterior: Posterior, information: Floats, runs: Floats, correlations: Floats | None
) -> None:
    """Make room for a new scan.

    Hypotheses beyond the posterior's own must be of a change from its heaviest.
    """
    layout, index = engine.layout, engine.layout.index
    last, heaviest = layout.slots - 1, int(np.argmax(posterior.runs[:, MASS]))
    features = [index[each.key] for each in layout.features if each.slot == last]
    steps = {key: 1.0 if correlations is None else float(correlations[index[key]]) for key in layout.copied}
    leaving = [index[in_slot(key, last)] for key, rho in steps.items() if last or not rho]
    # Each column takes over from the slot before it, and the present slot takes the emptied last one.
    sources = [
        i if each.slot < 0 else index[in_slot(each.key.partition("@")[0], (each.slot - 1) % layout.slots)]
        for i, each in enumerate(layout.columns)
    ]
    for k, (matrix, run) in enumerate(zip(information, runs, strict=True)):
        if run[MASS] <= _NEGLIGIBLE:
            continue
        _remove(engine, posterior, k if k < len(posterior.runs) else heaviest, matrix, run, features, leaving)
        if not last:
            continue
        rows = matrix[:, [*sources, -1]]
        run[CENTRE:] = run[CENTRE:][np.array(sources[engine.first_score :]) - engine.first_score]
        for key, rho in steps.items():  # the new score's own prior gives way to its step from the one before
            now, then, row = index[key], index[in_slot(key, 1)], rows[index[in_slot(key, last)]]
            spread = max(math.sqrt(1 - rho**2), _TIGHTEST_LINK)
            row[now], row[then] = 1 / spread, -math.sqrt(1 - spread**2) / spread
            run[LOG_WEIGHT] -= math.log(spread)
            run[CENTRE + now - engine.first_score] = rho * run[CENTRE + then - engine.first_score]
        matrix[:] = 0
        add_rows(matrix, np.ascontiguousarray(rows))


def fold_rows(engine: Engine, posterior: Posterior, leaving: Array) -> Posterior:
    """Replace rows whose noise is not Gaussian by Gaussian ones, with the same slope at each hypothesis's
    mode.
    """
    information, runs, first = posterior.information.copy(), posterior.runs.copy(), len(engine.layout.biases)
    columns = engine.columns_at(runs[:, CENTRE:], posterior.parameters)
    for row in posterior.rows[leaving]:
        gains = row[: engine.size] / row[fields.NOISE]
        gains[:first] = 0
        predicted = np.nan_to_num(columns) @ gains[first:]
        cost, slope, curvature = row[fields.COUNT] * _expansion(
            row, predicted - row[fields.TARGET] / row[fields.NOISE]
        )
        applies = (
            (runs[:, fields.FIRST_SCAN] <= row[fields.UNTIL])
            & (runs[:, MASS] > _NEGLIGIBLE)
            & (curvature > 1e-12)
        )
        for k in np.flatnonzero(applies):
            miss = slope[k] / curvature[k]
            add_rows(information[k], math.sqrt(curvature[k]) * np.append(gains, predicted[k] - miss)[None])
            runs[k, [LOG_WEIGHT, LEAST_COST]] += slope[k] * miss / 2 - cost[k]
    return posterior._replace(information=information, runs=runs, rows=posterior.rows[~leaving])


def _expansion(row: Floats, miss: Floats) -> Floats:
    """The negative log-likelihood, its slope and its curvature.

    For Student-t noise that is the expected one.
    """
    if row[fields.KIND] == fields.STUDENT:
        freedom = row[fields.FREEDOM]
        cost, slope = (
            (freedom + 1) / 2 * np.log1p(miss**2 / freedom),
            (freedom + 1) * miss / (freedom + miss**2),
        )
        return np.array([cost, slope, np.full(len(miss), (freedom + 1) / (freedom + 3))])
    side = 1 if row[fields.KIND] == fields.AT_LEAST else -1
    cost = -log_ndtr(side * miss)
    hazard = np.exp(cost - miss**2 / 2) / math.sqrt(2 * math.pi)
    return np.array([cost, -side * hazard, hazard * (hazard + side * miss)])


def _remove(
    engine: Engine,
    posterior: Posterior,
    k: int,
    matrix: Floats,
    run: Floats,
    features: list[int],
    redrawn: list[int],
) -> None:
    """Empty those features' columns of `matrix`, and draw the other columns anew.

    `k` is its posterior's run.
    """
    features, before = [i for i in features if matrix[:, i].any()], matrix.copy()
    points = _points_over(engine, posterior, k) if features else None
    if points is not None:
        _substitute(engine, posterior.parameters, points, matrix, run, features)
    correlations = np.ones(engine.size)
    correlations[redrawn] = 0.0
    propagate(matrix[None], run[None], correlations, engine.spare)
    leaving = [i - engine.first_score for i in redrawn if i >= engine.first_score]
    if points is not None and 0 < len(leaving) < engine.dimension:
        _tilt(engine, posterior.parameters, before, matrix, run, points, leaving)


def _points_over(engine: Engine, posterior: Posterior, k: int) -> Floats:
    modes = posterior.modes
    own = (modes[:, RUN] == k) & (modes[:, SHARE] >= _SLIGHT * posterior.runs[k, MASS])
    normal = _WIDER * engine.normal_points  # all of them, as a regression's noise adds up from scan to scan
    return np.vstack([chart[MEAN] + normal @ chart[:MEAN].T for chart in posterior.charts[own]])


def _substitute(
    engine: Engine, parameters: Floats, points: Floats, matrix: Floats, run: Floats, features: list[int]
) -> None:
    values, first, count = engine.columns_at(points, parameters), len(engine.layout.biases), len(features)
    staying = [i for i in range(first, engine.first_score) if i not in features and matrix[:, i].any()]
    used = values[:, np.array(features + staying) - first]
    defined = np.isfinite(used).all(axis=1)
    scores, used = values[defined, engine.first_score - first :], used[defined]
    centre, middle = scores.mean(axis=0), used.mean(axis=0)
    slopes = np.linalg.lstsq(scores - centre, used - middle)[0]
    curved = used - middle - (scores - centre) @ slopes
    sizes = (
        np.linalg.norm(curved[:, count:], axis=0)
        + 1e-9 * np.linalg.norm((used - middle)[:, count:], axis=0)
        + 1e-300
    )
    basis = curved[:, count:] / sizes
    normal = basis.T @ basis + _COLLINEAR**2 * np.eye(len(staying))
    shares = np.linalg.solve(normal, basis.T @ curved[:, :count])
    # The penalty also shrinks an exact fit. One more round gives that back, and leaves the vague ones shrunk.
    shares += np.linalg.solve(normal, basis.T @ (curved[:, :count] - basis @ shares))
    missed, shares = curved[:, :count] - basis @ shares, shares / sizes[:, None]
    slopes = slopes[:, :count] - slopes[:, count:] @ shares
    # What is missed is mostly of the second order, and so is larger on the wider points by the square.
    noise = np.asarray(np.linalg.qr(missed, "r")).T / (_WIDER**2 * math.sqrt(len(missed)))
    # For the same reason its mean is taken out only as far as it holds on the posterior itself.
    at_centre = engine.columns_at(centre[None], parameters)[0, np.array(features + staying) - first] - middle
    level = np.nan_to_num(at_centre[:count] - at_centre[count:] @ shares) * (1 - 1 / _WIDER**2)
    constant = middle[:count] + level - middle[count:] @ shares - centre @ slopes

    gains, rows = matrix[:, features], matrix.copy()
    rows[:, features] = 0
    rows[:, staying] += gains @ shares.T
    rows[:, engine.first_score : -1] += gains @ slopes.T
    rows[:, -1] -= gains @ constant
    joint = np.zeros((count + len(matrix),) * 2)
    joint[:count, :count] = np.eye(count)
    add_rows(joint, np.hstack([gains @ noise, rows]))
    matrix[:] = joint[count:, count:]
    run[LOG_WEIGHT] -= np.log(np.abs(np.diag(joint)[:count])).sum()


def _tilt(
    engine: Engine,
    parameters: Floats,
    before: Floats,
    matrix: Floats,
    run: Floats,
    spanning: Floats,
    leaving: list[int],
) -> None:
    """Add the linear term that makes `matrix` slope as the true marginal of `before` does."""
    first, n, inner = len(engine.layout.biases), engine.dimension, np.eye(engine.dimension)[leaving]

    def residuals(of: Floats, points: Floats) -> Floats:
        columns = np.nan_to_num(engine.columns_at(points.reshape(-1, n), parameters))
        return np.asarray(columns @ of[first:-1, first:-1].T - of[first:-1, -1]).reshape(
            *points.shape[:-1], -1
        )

    staying = [j for j in range(n) if j not in leaving]
    # The slope is taken along the posterior's own axes, as any other step would leave it at once.
    _, spreads, directions = np.linalg.svd(
        (spanning - spanning.mean(axis=0))[:, staying], full_matrices=False
    )
    spreads, directions = spreads / (_WIDER * math.sqrt(len(spanning))), directions @ np.eye(n)[staying]
    offsets = spreads[:, None] * directions
    points = run[CENTRE:] + np.vstack([offsets, -offsets])
    for _ in range(_NEWTON_STEPS):
        found = residuals(before, points[:, None] + np.vstack([np.zeros(n), _STEP * inner]))
        slopes = (found[:, 1:] - found[:, :1]) / _STEP
        precision = slopes @ slopes.transpose(0, 2, 1)
        pull = slopes @ found[:, 0, :, None]
        step = np.linalg.solve(precision, pull)
        points = points - np.clip(step[..., 0], -1, 1) @ inner
        if (step * pull).sum(axis=1).max() < 1e-4:
            break
    curvatures, axes = np.linalg.eigh(precision)
    reach = _NODE * (axes / np.sqrt(curvatures)[:, None]).transpose(0, 2, 1) @ inner
    around = 0.5 * (
        residuals(before, points[:, None] + np.hstack([0 * reach[:, :1], reach, -reach])) ** 2
    ).sum(axis=2)
    weights = np.exp(np.minimum(around[:, :1] - around[:, 1:] + _NODE**2 / 2, 5.0)).reshape(
        len(points), 2, -1
    )
    true = around[:, 0] + (0.5 * np.log(curvatures) - np.log(2 / 3 + weights.sum(axis=1) / 6)).sum(axis=1)
    points[:, leaving] = 0
    gaps = (true - 0.5 * (residuals(matrix, points) ** 2).sum(axis=1)).reshape(2, -1)

    # No one scan can rightly move a score by more than its standard deviation in this way.
    gradient = np.clip(np.nan_to_num(gaps[0] - gaps[1]) / 2, -1, 1) / spreads @ directions
    block, targets = (
        matrix[engine.first_score : -1, engine.first_score : -1],
        matrix[engine.first_score : -1, -1],
    )
    shift = solve_triangular(block, gradient, trans="T", check_finite=False)
    run[[LOG_WEIGHT, LEAST_COST]] += shift @ (block @ run[CENTRE:] - targets + shift / 2)
    targets -= shift
