"""Integrating out of a hypothesis what no longer holds, while keeping what it says of the rest.

For linear terms this is exact. A feature that leaves is replaced by its regression on the scores and on the
features that stay, over points that span the posterior. What the regression misses counts as further noise,
so a poor fit loses information and never invents any. Integrating a variable out of a non-linear feature also
tilts the density of the others. `twin.inference.marginal` puts that back.

The prior of a load that follows `memory` says what is possible, and not how often it happens. If it counted
anew at each change, loads that keep to one side of it would pass for a sensor's bias, or for a stiffness that
the sensor also sees, and that error would grow without end. Such a load is therefore integrated out under a
flat prior once it has ended. So is a fresh load beside a bias if it is uniform, as its marginal has a flat
top that no Gaussian can stand for.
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
from twin.inference.marginal import restore_marginal
from twin.inference.posterior import Posterior
from twin.numeric import Array, Floats

_WIDER = 1.5  # than the posterior are the points of a regression, which must hold in the tails too
_COLLINEAR = 0.03  # features that differ by less than this share of their curvature count as one
_NEGLIGIBLE = 1e-24  # a hypothesis's weight
_SLIGHT = 1e-6  # a mode's share of its hypothesis
_PART_OF_AXIS = 0.1  # a score's least entry in a unit vector that bears on it
_TIGHTEST_LINK = 1e-4  # the least std of a step between two copies of a score
_MEASURED = 2.0  # a precision, where the prior's is 1: the readings say as much as the prior does
_FLAT = 1e-9  # the share of the prior's precision that a flat one keeps, so that the matrix has an inverse


def after_change(
    engine: Engine, posterior: Posterior, columns: list[int], flat: bool = False
) -> tuple[Floats, Floats]:
    """The heaviest hypothesis with those columns drawn anew, and its entry for `runs`, at a weight of 1.

    With `flat`, the prior of their old values says nothing of the columns that stay.
    """
    layout, k = engine.layout, int(np.argmax(posterior.runs[:, MASS]))
    matrix, run = posterior.information[k].copy(), posterior.runs[k].copy()
    run[LOG_WEIGHT], run[MASS] = run[LOG_WEIGHT] - math.log(run[MASS]), 1.0
    keys = {layout.columns[i].key for i in columns}
    features = [
        layout.index[each.key] for each in layout.features if keys & names(layout.expressions[each.key])
    ]
    redrawn = [i for i in columns if not len(layout.biases) <= i < engine.first_score]
    _remove(engine, posterior, k, matrix, run, features, redrawn, flat)
    return matrix, run


def shift_slots(
    engine: Engine, posterior: Posterior, information: Floats, runs: Floats, correlations: Floats | None
) -> Floats | None:
    """Make room for a new scan. Gives the heaviest hypothesis's skew.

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
    moved, skew = np.array(sources[engine.first_score :]) - engine.first_score, None
    for k, (matrix, run) in enumerate(zip(information, runs, strict=True)):
        if run[MASS] <= _NEGLIGIBLE:
            continue
        source = k if k < len(posterior.runs) else heaviest
        found = _remove(engine, posterior, source, matrix, run, features, leaving, layout.flat_copies)
        if k == heaviest and found is not None:
            skew = np.append(found[moved], found[-4:])
            if posterior.skew is not None:  # it fades as the slowest score that it bears on is forgotten
                kept = max(
                    steps.get(each.key.partition("@")[0], 1.0)
                    for each, part in zip(layout.scores, found, strict=False)
                    if abs(part) > _PART_OF_AXIS
                )
                skew[-2:] += posterior.skew[-2:] * kept**3 * (skew[-3] / posterior.skew[-3]) ** 2
        if not last:
            continue
        rows = matrix[:, [*sources, -1]]
        run[CENTRE:] = run[CENTRE:][moved]
        for key, rho in steps.items():  # the new score's own prior gives way to its step from the one before
            now, then, row = index[key], index[in_slot(key, 1)], rows[index[in_slot(key, last)]]
            spread = max(math.sqrt(1 - rho**2), _TIGHTEST_LINK)
            row[now], row[then] = 1 / spread, -math.sqrt(1 - spread**2) / spread
            run[LOG_WEIGHT] -= math.log(spread)
            run[CENTRE + now - engine.first_score] = rho * run[CENTRE + then - engine.first_score]
        matrix[:] = 0
        add_rows(matrix, np.ascontiguousarray(rows))
    return skew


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
    flat: bool = False,
) -> Floats | None:
    """Empty those features' columns of `matrix`, and draw the other columns anew.

    `k` is its posterior's run. Gives this step's skew.
    """
    features, before = [i for i in features if matrix[:, i].any()], matrix.copy()
    points = _points_over(engine, posterior, k) if features else None
    if points is not None:
        _substitute(engine, posterior.parameters, points, matrix, run, features)
    flattened = flat and _flatten_prior(engine, posterior.parameters, matrix, run, redrawn)
    correlations = np.ones(engine.size)
    correlations[redrawn] = 0.0
    propagate(matrix[None], run[None], correlations, engine.spare)
    leaving = [i - engine.first_score for i in redrawn if i >= engine.first_score]
    if points is not None and not flattened and 0 < len(leaving) < engine.dimension:
        return restore_marginal(engine, posterior, k, before, matrix, run, leaving)
    return None


def _flatten_prior(
    engine: Engine, parameters: Floats, matrix: Floats, run: Floats, columns: list[int]
) -> bool:
    """Take out those scores' prior along each axis that was measured, and keep the hypothesis's weight.

    Gives whether it did. With R the scores' block and X the axes, RᵀR − XXᵀ = Rᵀ(I − AAᵀ)R, where RᵀA = X.
    """
    first = engine.first_score
    precisions, axes = np.linalg.eigh(matrix[:, columns].T @ matrix[:, columns])
    measured = np.zeros((engine.size, int((precisions > _MEASURED).sum())))
    if not measured.size:
        return False
    measured[columns] = axes[:, precisions > _MEASURED] * math.sqrt(1 - _FLAT)
    block = matrix[first:-1, first:]
    whitened = solve_triangular(block[:, :-1], measured[first:], trans="T", check_finite=False)
    kept, turn = np.linalg.eigh(np.eye(len(block)) - whitened @ whitened.T)
    if not kept[0] > _FLAT / 2:  # a correction of the marginal has left less than the prior to take out
        return False
    rows = turn.T @ block
    rows[:, :-1] *= np.sqrt(kept)[:, None]
    rows[:, -1] /= np.sqrt(kept)

    tangent = _tangent(engine, parameters, run[CENTRE:])
    old_cost, old_volume = _cost_and_volume(engine, matrix, tangent)
    block[:] = np.linalg.qr(rows, "r")
    block *= np.sign(np.diag(block))[:, None]
    cost, volume = _cost_and_volume(engine, matrix, tangent)
    run[LEAST_COST] += cost - old_cost
    run[LOG_WEIGHT] += cost - old_cost + old_volume - volume
    return True


def _tangent(engine: Engine, parameters: Floats, centre: Floats) -> Floats:
    """T, such that (features, scores, −1) ≈ T · (scores, −1) near the centre."""
    tangent = np.eye(engine.dimension + 1)
    if not (count := len(engine.layout.features)):
        return tangent
    slopes = engine.slopes_at(centre[None], parameters)[0, :, :count].T
    values = np.nan_to_num(engine.columns_at(centre[None], parameters)[0, :count], posinf=0, neginf=0)
    return np.vstack([np.column_stack([slopes, slopes @ centre - values]), tangent])


def _cost_and_volume(engine: Engine, matrix: Floats, tangent: Floats) -> tuple[float, float]:
    """The least cost of the scores, and the logarithm of the volume that they fill, on that tangent."""
    first = len(engine.layout.biases)
    diagonal = np.abs(np.diag(np.linalg.qr(matrix[first:, first:] @ tangent, "r")))
    return float(diagonal[-1] ** 2 / 2), -float(np.log(diagonal[:-1]).sum())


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
