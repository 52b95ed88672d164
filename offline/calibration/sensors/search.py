"""Finds the likeliest parameters by Fisher's scoring, damped as in Levenberg and Marquardt's method.

A parameter may have a wide Gaussian prior. That decides only what the readings leave open.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from offline.calibration.sensors.likelihood import GroupLikelihood
from offline.calibration.sensors.predictions import Key, Parameters
from twin.numeric import Floats

_ROUNDS = 60
_SETTLED = 0.01  # in log-likelihood: a step of about a seventh of a standard error
_DAMPINGS = (0.0, *(10.0**power for power in range(-8, 5)))
_LONGEST_STEP = 1.5  # in a logarithm
_CURVED_STEP = 0.5  # of a constant's size
_DEPENDENT = 1e-10  # the share of a parameter's information that is its own, below which it is rounding
_PARTNER = 0.01  # the least share of a dependent parameter's effect for which another is named with it
_LOG_STEP, _LEAST_STEP, _MOST_STEP = 1e-4, 1e-6, 1e-3  # for finite differences; the last two are relative


class Prior(NamedTuple):
    centre: float
    width: float


class Optimum(NamedTuple):
    parameters: Parameters
    keys: list[Key]  # those that were determined
    information: Floats  # about them
    dependent: dict[Key, list[Key]]  # the others, each with those that can stand in for it
    settled: bool

    def covariance(self, keys: Sequence[Key]) -> Floats:
        """Of `keys`, if all other parameters were known."""
        at = [self.keys.index(key) for key in keys]
        block = self.information[np.ix_(at, at)]
        scales = np.outer(*[np.sqrt(np.diag(block))] * 2)
        return np.asarray(np.linalg.inv(block / scales) / scales)

    def errors(self, keys: Sequence[Key]) -> dict[Key, float]:
        return dict(zip(keys, np.sqrt(np.abs(np.diag(self.covariance(keys)))).tolist(), strict=True))


def search(
    groups: Sequence[GroupLikelihood],
    start: Parameters,
    free: Sequence[Key],
    priors: Mapping[Key, Prior],
    curved: Collection[str],
) -> Optimum:
    """Where parameters can stand in for one another, the later in `free` stays as it is.

    The `curved` constants take short steps, as a long one may land where they have no effect any more.
    """
    if not free:
        return Optimum(start, [], np.zeros((0, 0)), {}, True)
    centres, widths = np.array([priors.get(key, (0.0, math.inf)) for key in free]).T
    logarithmic = np.array([key.logarithmic for key in free])
    cautious = np.array([key.kind == "constant" and key.name in curved for key in free])
    point, curvature = np.array([start[key] for key in free]), np.full(len(free), math.inf)
    sizes = np.where(point, np.abs(point), 1.0)

    def at(values: Floats) -> Parameters:
        return start | dict(zip(free, values.tolist(), strict=True))

    def cost(values: Floats) -> float:
        penalty = 0.5 * float((((values - centres) / widths) ** 2).sum())
        return penalty + sum(each.run(at(values)).cost for each in groups)

    settled = False
    for _ in range(_ROUNDS):
        # A hundredth of a standard error is far above rounding, even for a constant that is nearly 0.
        steps = np.minimum(0.01 / np.sqrt(curvature), _MOST_STEP * np.maximum(np.abs(point), sizes))
        steps = np.maximum(steps, _LEAST_STEP * np.abs(point))
        steps = np.where(logarithmic, _LOG_STEP, np.where(steps, steps, _LEAST_STEP))
        gradient, information = _derivatives(groups, at(point), free, steps)
        gradient += (point - centres) / widths**2
        information += np.diag(widths**-2.0)
        curvature = np.diag(information)
        kept, dependent = _independent(information)
        scales = np.sqrt(curvature[kept])
        matrix, slope = information[np.ix_(kept, kept)] / np.outer(scales, scales), gradient[kept] / scales
        if settled := bool(0.5 * slope @ np.linalg.solve(matrix, slope) < _SETTLED):
            break
        before, step = cost(point), np.zeros(len(free))
        reach = np.where(cautious, _CURVED_STEP * np.maximum(np.abs(point), sizes), math.inf)
        reach[logarithmic] = _LONGEST_STEP
        for damping in _DAMPINGS:
            step[kept] = -np.linalg.solve(matrix + damping * np.eye(len(kept)), slope) / scales
            step = step.clip(-reach, reach)
            if (gain := before - cost(point + step)) > 0:
                point = point + step
                break
        if settled := not gain > _SETTLED / 10:
            break
        for each in groups:
            each.move_tangents(at(point))
    partners = {free[i]: [free[j] for j in others] for i, others in dependent.items()}
    return Optimum(at(point), [free[i] for i in kept], information[np.ix_(kept, kept)], partners, settled)


def _derivatives(
    groups: Sequence[GroupLikelihood], parameters: Parameters, free: Sequence[Key], steps: Floats
) -> tuple[Floats, Floats]:
    gradient, information = np.zeros(len(free)), np.zeros((len(free), len(free)))
    by_key = dict(zip(free, steps.tolist(), strict=True))
    for group in groups:
        at = [i for i, key in enumerate(free) if group.depends_on(key)]
        own_gradient, own_information = group.derivatives(parameters, [free[i] for i in at], by_key)
        gradient[at] += own_gradient
        information[np.ix_(at, at)] += own_information
    return gradient, information


def _independent(information: Floats) -> tuple[list[int], dict[int, list[int]]]:
    """Cholesky's factorisation, which passes over each parameter that the earlier ones can stand in for."""
    scales = np.sqrt(np.diag(information))
    matrix, factor = information / np.outer(scales, scales), np.eye(len(scales))
    kept, dependent = list[int](), dict[int, list[int]]()
    for i in range(len(scales)):
        if not 0 < scales[i] < math.inf:
            dependent[i] = []
            continue
        lower = factor[: len(kept), : len(kept)]
        row = solve_triangular(lower, matrix[kept, i], lower=True) if kept else np.zeros(0)
        if (own := 1 - row @ row) > _DEPENDENT:
            factor[len(kept), : len(kept) + 1] = *row, math.sqrt(own)
            kept.append(i)
        else:
            shares = solve_triangular(lower.T, row)
            dependent[i] = [j for j, share in zip(kept, shares, strict=True) if abs(share) > _PARTNER]
    return kept, dependent
