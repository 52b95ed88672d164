"""Lays weighted samples out as the kernel wants them: in blocks that are compact in sensor space."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from offline.limit_states.space import Space
from twin.inference.bank.bank import Algebra, block_masses, pack
from twin.inference.bank.kernel import FAR, PF_SCALE
from twin.inference.bank.simd import LANES
from twin.inference.bank.summary import BLOCK
from twin.inference.mixture import Mixture, log_normal, sobol
from twin.numeric import Array, Floats
from twin.stored import StoredState

SMALLEST = BLOCK * LANES
_WEIGHTLESS = -1e29


@dataclass(frozen=True)
class Plan:
    """How the fresh variables of a product bank are sampled in each row."""

    density: Mixture | None = None
    count: int = 1


def power_of_two(count: float) -> int:
    return 1 << max(math.ceil(math.log2(count)), 0)


def draw(density: Mixture, count: int, random: np.random.Generator) -> Floats:
    """Even points, ordered so that point i belongs to replicate i mod 16.

    A replicate is a run of one Sobol sequence. The runs fill each other's gaps, so together they are more
    exact than their disagreement suggests, and the band errs wide.
    """
    if not density.means.shape[1]:
        return np.empty((count, 0))
    return np.asarray(
        density.place_smoothly(sobol(count, density.means.shape[1], random))
        .reshape(LANES, count // LANES, -1)
        .swapaxes(0, 1)
        .reshape(count, -1)
    )


def with_fresh(rows: Floats, plan: Plan, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Each row's fresh points appended, and their log weights within the row.

    Every row shifts the same net by its own amount, so a net that is too coarse shows as noise between rows.
    """
    if plan.density is None:
        return rows, np.zeros(len(rows))
    dimension = plan.density.means.shape[1]
    net = (
        np.arange(plan.count)[:, None] / plan.count
        if dimension == 1
        else sobol(plan.count, dimension, random)
    )
    cube = ((net + random.random((len(rows), 1, dimension))) % 1).reshape(-1, dimension)
    fresh = plan.density.place_smoothly(np.clip(cube, 1e-10, 1 - 1e-10))
    logs = log_normal(fresh) - plan.density.log_density(fresh) - math.log(plan.count)
    return np.hstack([np.repeat(rows, plan.count, axis=0), fresh]), logs


def lay_out(
    algebra: Algebra, space: Space, points: Floats, logs: Floats, rows: int, like: StoredState | None = None
) -> tuple[StoredState, Array]:
    """A bank's arrays from points and their natural log weights, and the order that the points were put in.

    `like` is a bank that this one must be able to join.
    """
    values = space.values_at(points)
    broken = _mend(values, algebra.roles.outputs, points)
    if len(points) < SMALLEST:
        spare = np.resize(np.arange(len(points)), SMALLEST)
        logs = np.concatenate([logs, np.full(SMALLEST - len(points), _WEIGHTLESS)])
        values, broken = {name: column[spare] for name, column in values.items()}, broken[spare]
    count = len(logs)
    order = _order(_keys(algebra, values, count), rows)
    values = {name: column[order] for name, column in values.items()}
    given = values | algebra.defaults

    predictions = np.empty((count // BLOCK, len(algebra.noises), BLOCK), np.float32)
    boxes = np.empty((3, len(algebra.noises), count // BLOCK))
    for s, predictor in enumerate(algebra.predictors):
        pack(predictor(given)[0], algebra.noises[s], s, predictions, boxes)

    pf = {
        name: np.where(broken[order], np.nan, p)
        for name, p in algebra.failure(given, np.arange(count), True).items()
    }
    doubted = like["doubted"] if like else [name for name, p in pf.items() if np.isnan(p).any()]
    centres = like["centres"] if like else [float(variable.from_normal(0)) for variable in space.variables]
    chances = [*(np.nan_to_num(p, nan=1.0) for p in pf.values()), *(np.isnan(pf[name]) for name in doubted)]
    table = [
        logs[order] / math.log(2),
        *(
            np.clip((values[name] - centre) / unit, -1e18, 1e18)
            for name, centre, unit in zip(algebra.roles.sampled, centres, algebra.units, strict=True)
        ),
        *(np.where(p > 2.0**-90, p * PF_SCALE, 0) for p in chances),
    ]
    columns = np.ascontiguousarray(np.array(table, np.float32).reshape(len(table), -1, BLOCK).swapaxes(0, 1))
    arrays = {
        "values": np.array([values[name] for name in algebra.value_names]).reshape(-1, count),
        "columns": columns,
        "masses": block_masses(columns, len(chances)),
        "predictions": predictions,
        "boxes": boxes,
        "rows": rows,
        "centres": centres,
        "doubted": doubted,
    }
    return arrays, order % len(points)


def _mend(values: dict[str, Floats], outputs: list[str], points: Floats) -> Array:
    """A failed run takes its nearest finished neighbour's outputs, so that readings can still land on it.

    Dropping it would hide just the cases that a solver cannot finish, which are often the collapses.
    Returns which runs failed; their pf is unknown.
    """
    broken = np.zeros(len(points), bool)
    for name in outputs:
        failed = np.isnan(values[name])
        broken |= failed
        if failed.any() and not failed.all():
            from scipy.spatial import KDTree

            values[name] = values[name].copy()
            values[name][failed] = values[name][~failed][KDTree(points[~failed]).query(points[failed])[1]]
    return broken


def _keys(algebra: Algebra, values: dict[str, Floats], count: int) -> Floats:
    """(keys, samples): what blocks should be compact in."""
    given: dict[str, Any] = values | {k: 1.0 if math.isnan(v) else v for k, v in algebra.defaults.items()}
    keys = [
        predictor(given)[0] / noise + np.zeros(count)
        for predictor, noise in zip(algebra.predictors, algebra.noises, strict=True)
    ]
    if algebra.roles.sensor_inputs or not keys:
        # At other inputs a sensor may see a variable that it is blind to at these.
        scale = (
            0.25
            * max(
                [float(np.nanstd(np.clip(key, -FAR, FAR))) for key in keys if np.isfinite(key).any()],
                default=0,
            )
            or 1.0
        )
        keys += [scale * np.argsort(np.argsort(values[name])) / count for name in algebra.roles.sampled]
    return np.asarray(np.clip(np.nan_to_num(np.array(keys or [np.zeros(count)]), nan=FAR), -FAR, FAR))


def _order(keys: Floats, rows: int) -> Array:
    """A k-d split, always across the widest key.

    In a plain bank each replicate is split at its own median, so that it keeps its lane. In a product bank
    each row is split by itself.
    """
    count = keys.shape[1]
    lanes = 1 if rows else LANES
    order = np.arange(count).reshape(max(rows, 1), -1, lanes)
    while order.shape[1] * lanes > BLOCK:
        some = keys[:, order[:, :: max(order.shape[1] * lanes // 256, 1)].reshape(len(order), -1)]
        widest = (some.max(axis=2) - some.min(axis=2)).argmax(axis=0)
        halves = np.argpartition(keys[widest[:, None, None], order], order.shape[1] // 2, axis=1)
        order = np.take_along_axis(order, halves, axis=1).reshape(2 * len(order), -1, lanes)
    return order.ravel()
