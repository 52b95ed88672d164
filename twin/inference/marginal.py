"""Corrects a hypothesis for what a linear step misses when it integrates scores out of non-linear features.

At points drawn from the posterior, the true marginal cost comes from a nested Laplace step with a three-point
Gauss-Hermite rule along each of its axes. Its gap to the hypothesis's own cost is fitted by least squares,

    gap(u) ≈ c + gᵀ·(u − ū) + ½ (u − ū)ᵀ·C·(u − ū),

and the fit is added to the hypothesis. To first order, that gives it the true marginal's mean and covariance.

The gap's cubic term is lost. Along a curved ridge that no sensor resolves, it adds up over the scans, and
bends the tails. What the fit misses in each tail of the widest axis is therefore measured, carried on as the
posterior's `skew`, and allowed for in each band.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular

from twin.inference.engine import Engine
from twin.inference.kernels.charts import MEAN
from twin.inference.kernels.information import CENTRE, LEAST_COST, LOG_WEIGHT, MASS
from twin.inference.kernels.modes import RUN, SHARE
from twin.inference.kernels.transport import transport
from twin.inference.layout import Change
from twin.inference.posterior import Posterior
from twin.numeric import Array, Floats

TAIL = 3.0  # standard deviations

# A drifting variable's copies make many dimensions, and the fit's own noise adds up from scan to scan.
_POINTS, _POINTS_IF_DRIFTING, _TAIL_POINTS = 256, 1024, 32
_SLIGHT = 1e-3  # a mode's share of its hypothesis
_CURVED_AXES = 6  # the most along which the gap's curvature is fitted
_MOST_LOSS = 0.5  # of the precision in any direction. No one scan rightly takes away more
_PENALTY = 1e-3  # on the fit's terms, some of which cannot be told apart on a thin ridge
_STEP = 1e-6
_NEWTON_STEPS = 6
_SETTLED = 1e-3  # in χ²
_NODE = math.sqrt(3)  # of the three-point Gauss-Hermite rule, whose weights are 1/6, 2/3 and 1/6
_WILD = 5.0  # in cost. A point whose gap is this far from the others' has not converged


def restore_marginal(
    engine: Engine,
    posterior: Posterior,
    k: int,
    before: Floats,
    matrix: Floats,
    run: Floats,
    leaving: list[int],
) -> Floats | None:
    """`matrix` is `before`, the hypothesis `k`, with `leaving` drawn anew. Gives this step's skew."""

    def gaps_at(points: Floats) -> Floats:
        true = _marginal_costs(engine, posterior.parameters, before, points, leaving)
        points = np.where(np.isin(np.arange(engine.dimension), leaving), 0.0, points)
        return np.asarray(
            true - 0.5 * (_residuals(engine, posterior.parameters, matrix, points) ** 2).sum(axis=1)
        )

    own = np.flatnonzero(posterior.modes[:, RUN] == k)
    own = own[posterior.modes[own, SHARE] >= _SLIGHT * posterior.runs[k, MASS]]
    drifting = any(engine.layout.scores[j].change is Change.DRIFT for j in leaving)
    count = _POINTS_IF_DRIFTING if drifting else _POINTS
    normal = np.tile(engine.normal_points[:count], (len(own), 1))
    points, weights = _draws(engine, posterior, np.repeat(own, count), normal)
    gaps = gaps_at(points)
    usable = (weights > 0) & (np.abs(gaps - np.nanmedian(gaps)) < _WILD)
    if usable.sum() < count / 4:
        return None
    points, gaps, weights = points[usable], gaps[usable], weights[usable] / weights[usable].sum()

    # Only the scores that have no copies, and the oldest copies that stay, are tied to those that leave.
    staying = [j for j in range(engine.dimension) if j not in leaving]
    slots = [engine.layout.scores[j].slot for j in staying]
    tied = [j for j, slot in zip(staying, slots, strict=True) if slot in (-1, max(slots))]
    mean = weights @ points
    linear = _whitening(points - mean, weights, staying)
    curved = _whitening(points - mean, weights, tied)[:_CURVED_AXES]
    gradient, curvature = _fit(points - mean, weights, gaps, linear, curved)
    _add(engine, matrix, run, gradient + curvature @ (run[CENTRE:] - mean), curvature)

    if k != np.argmax(posterior.runs[:, MASS]):  # only the heaviest hypothesis's skew is carried on
        return None
    spread = 1 / np.linalg.norm(curved[0])
    axis = curved[0] * spread
    if posterior.skew is not None and (points - mean) @ axis @ ((points - mean) @ posterior.skew[:-4]) < 0:
        axis = -axis
    heaviest = own[np.argmax(posterior.modes[own, SHARE])]
    along = axis @ posterior.charts[heaviest, :MEAN]
    shifts = np.multiply.outer([-TAIL, 0, TAIL], along / np.linalg.norm(along))
    normal = (shifts[:, None] + normal[:_TAIL_POINTS]).reshape(-1, engine.dimension)
    points, weights = _draws(engine, posterior, np.full(len(normal), heaviest), normal)
    gaps = np.nan_to_num(gaps_at(points)).reshape(3, -1)
    found = (weights > 0).reshape(3, -1)
    below, middle, above = (gaps * found).sum(axis=1) / np.maximum(found.sum(axis=1), 1)
    return np.append(
        axis, [axis @ mean, spread, *((np.array([below, above]) - middle) * (found.sum(axis=1)[::2] > 0))]
    )


def _draws(engine: Engine, posterior: Posterior, modes: Array, normal: Floats) -> tuple[Floats, Floats]:
    points, weights = normal.copy(), np.empty(len(normal))
    transport(engine.problem, engine.work, *posterior[:6], modes, points, weights)
    return np.nan_to_num(points), np.nan_to_num(weights)


def _residuals(engine: Engine, parameters: Floats, matrix: Floats, points: Floats) -> Floats:
    first = len(engine.layout.biases)
    columns = engine.columns_at(points.reshape(-1, engine.dimension), parameters)
    columns[~np.isfinite(columns)] = 0
    found = columns @ matrix[first:-1, first:-1].T - matrix[first:-1, -1]
    return np.asarray(found).reshape(*points.shape[:-1], -1)


def _marginal_costs(
    engine: Engine, parameters: Floats, matrix: Floats, points: Floats, leaving: list[int]
) -> Floats:
    """−log ∫ exp(−cost) over the scores that leave, at each point's other scores."""
    inner = np.eye(engine.dimension)[leaving]
    nudges = np.vstack([np.zeros(engine.dimension), _STEP * inner])
    for _ in range(_NEWTON_STEPS):
        found = _residuals(engine, parameters, matrix, points[:, None] + nudges)
        slopes = (found[:, 1:] - found[:, :1]) / _STEP
        precision = slopes @ slopes.transpose(0, 2, 1)
        pull = slopes @ found[:, 0, :, None]
        step = np.linalg.solve(precision, pull)
        points = points - np.clip(step[..., 0], -1, 1) @ inner
        if (step * pull).sum(axis=1).mean() < _SETTLED:
            break
    root = np.linalg.cholesky(precision)
    reach = _NODE * np.linalg.inv(root) @ inner
    nodes = points[:, None] + np.hstack([0 * reach[:, :1], reach, -reach])
    costs = 0.5 * (_residuals(engine, parameters, matrix, nodes) ** 2).sum(axis=2)
    ratios = np.exp(np.minimum(costs[:, :1] - costs[:, 1:] + _NODE**2 / 2, _WILD))
    rules = 2 / 3 + ratios.reshape(len(points), 2, -1).sum(axis=1) / 6
    return np.asarray(costs[:, 0] + np.log(np.diagonal(root, axis1=1, axis2=2) / rules).sum(axis=1))


def _whitening(offsets: Floats, weights: Floats, scores: list[int]) -> Floats:
    """Rows that give those scores' principal components, of variance 1, widest first."""
    variances, axes = np.linalg.eigh((offsets[:, scores].T * weights) @ offsets[:, scores])
    rows = np.zeros((len(scores), offsets.shape[1]))
    rows[:, scores] = (axes / np.sqrt(np.maximum(variances, 1e-14 * variances[-1]))).T[::-1]
    return rows


def _fit(
    offsets: Floats, weights: Floats, gaps: Floats, linear: Floats, curved: Floats
) -> tuple[Floats, Floats]:
    """g and C."""
    components, (i, j) = offsets @ curved.T, np.triu_indices(len(curved))
    terms = np.hstack([offsets @ linear.T, components[:, i] * components[:, j]])
    terms -= weights @ terms
    normal = (terms.T * weights) @ terms + _PENALTY * np.eye(terms.shape[1])
    found = np.linalg.solve(normal, (terms.T * weights) @ gaps)
    half = np.zeros((len(curved), len(curved)))
    half[i, j] = found[len(linear) :]
    # No one scan can rightly move a score by more than its standard deviation in this way.
    return found[: len(linear)].clip(-1, 1) @ linear, curved.T @ (half + half.T) @ curved


def _add(engine: Engine, matrix: Floats, run: Floats, gradient: Floats, curvature: Floats) -> None:
    """Add a quadratic in the scores, which has this gradient at the run's centre and is 0 there."""
    block = matrix[engine.first_score : -1, engine.first_score : -1]
    targets = matrix[engine.first_score : -1, -1]
    inverse = solve_triangular(block, np.eye(len(block)), check_finite=False)
    gains, axes = np.linalg.eigh(inverse.T @ curvature @ inverse)
    root = np.linalg.qr((axes * np.sqrt(1 + np.maximum(gains, -_MOST_LOSS))).T @ block, "r")
    miss = block @ run[CENTRE:] - targets
    new_miss = solve_triangular(root, block.T @ miss + gradient, trans="T", check_finite=False)
    run[[LOG_WEIGHT, LEAST_COST]] += (new_miss @ new_miss - miss @ miss) / 2
    block[:], targets[:] = root, root @ run[CENTRE:] - new_miss
