"""The most probable point at which several constraints hold at once, as a centre for importance sampling.

In standard normal space that is the least ξ with every g(ξ) ≤ 0. Each round solves it for the tangents,

    g(ξ₀) + ∇g·(ξ − ξ₀) ≤ 0,

by least distance programming, which is a non-negative least-squares problem (Lawson and Hanson).
"""

from collections.abc import Callable

import numpy as np

from twin.inference.kernels.charts import MEAN
from twin.numeric import Floats

FURTHEST = 12.0  # a centre that is further, or does not exist, is put at this distance

_STEP = 0.25  # for slopes. So wide a one also steps over the roughness of points that follow a ridge
_MOST_ROUNDS = 12
_SETTLED = 0.1  # standard deviations
_ALIGNED = 0.9  # the cosine above which the lines towards a design point cover another point


def centres_of(
    constraints: Callable[[Floats], Floats], groups: list[list[int]], size: int, start: Floats | float = 0.0
) -> Floats:
    """A row for each group of the columns that `constraints` gives."""
    centres, steps, reaches = (
        np.zeros((len(groups), size)) + start,
        np.zeros((len(groups), size)),
        np.ones(len(groups)),
    )
    nudges, moving = np.vstack([np.zeros(size), _STEP * np.eye(size)]), np.arange(len(groups))
    for turn in range(_MOST_ROUNDS if groups else 0):
        starts = centres[moving] if turn else centres[:1]
        found = constraints((starts[:, None] + nudges).reshape(-1, size)).reshape(len(starts), size + 1, -1)
        found = np.nan_to_num(found, posinf=0, neginf=0)
        aims = [_next_centre(centres[k], found[i if turn else 0][:, groups[k]]) for i, k in enumerate(moving)]
        step = aims - centres[moving]
        reaches[moving] /= np.where((step * steps[moving]).sum(axis=1) < 0, 2, 1)  # it swings back
        steps[moving] = step
        centres[moving] += reaches[moving, None] * step
        moving = moving[reaches[moving] * np.linalg.norm(step, axis=1) > _SETTLED]
        if not len(moving):
            break
    return centres


def _next_centre(start: Floats, values: Floats) -> Floats:
    """`values` has the constraints at `start`, and then a step along each axis."""
    slopes = (values[1:] - values[0]) / _STEP
    return nearest_point(*planes_of(values[0] - start @ slopes, slopes))


def standardised(chart: Floats, point: Floats) -> Floats:
    """A point in scores, in the chart's standard normal space."""
    n = chart.shape[1]
    return np.append(np.linalg.solve(chart[:MEAN], point[:n] - chart[MEAN]), point[n:])


def in_scores(chart: Floats, normal: Floats) -> Floats:
    """The reverse, for a row of each point."""
    n, scores = chart.shape[1], normal.copy()
    scores[:, :n] = chart[MEAN] + normal[:, :n] @ chart[:MEAN].T
    return scores


def is_towards(chart: Floats, point: Floats, direction: Floats) -> bool:
    """`point` is in scores, and `direction` in the chart's standard normal space."""
    normal = standardised(chart, point[: len(direction)])
    return bool(normal @ direction > _ALIGNED * np.linalg.norm(normal))


def planes_of(values: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Each linear constraint as α·ξ ≥ β, with a column for each α."""
    lengths = np.linalg.norm(slopes, axis=0) + 1e-150
    return -slopes / lengths, np.clip(values / lengths, -2 * FURTHEST, 2 * FURTHEST)


def nearest_point(alphas: Floats, betas: Floats) -> Floats:
    from scipy.optimize import nnls  # which takes long to load, and which most models never need

    system, target = np.vstack([alphas, betas]), np.append(np.zeros(len(alphas)), 1.0)
    rest = system @ nnls(system, target)[0] - target
    if rest[-1] > -1e-12:  # the tangents exclude each other, so go where they come nearest to agreeing
        point = np.linalg.lstsq(system[:-1].T[betas > 0], betas[betas > 0])[0]
        return np.asarray(point * FURTHEST / (np.linalg.norm(point) + 1e-300))
    point = rest[:-1] / -rest[-1]
    return np.asarray(point * min(1.0, FURTHEST / (np.linalg.norm(point) + 1e-300)))
