"""The mean and standard deviation of each reported variable.

A mode keeps those of the variable's normal score, and then those of its value. The latter are NaN unless the
mode was weighed on the stored points. The score is then taken for Gaussian, and the value's moments follow by
Gauss-Hermite quadrature.
"""

import math

import numpy as np

from twin.inference.kernels.charts import MEAN
from twin.inference.kernels.interpreter import run
from twin.inference.kernels.lanes import LANES, Lanes, if_less, load, splat, store, total
from twin.inference.kernels.modes import MOMENTS, SHARE, Workspace
from twin.numeric import Floats, in_place, internal

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(LANES)
GAUSS_HERMITE = np.array([_NODES, _WEIGHTS / _WEIGHTS.sum()])
_LINEAR = 0.4  # in scores
_SHOWN = 1e-7  # the least share of a mode that can change a variable's moments
# Each variable's rows of `work.lanes`, as points are added: the weighted sums of its score and of the square,
# the same of its value, the sum of the squares where the Gaussian places the points, and a value near the
# mean, from which the others are counted.
_SCORE, _VALUE, _PLAIN, _BASE, SUMS = 0, 2, 4, 5, 6


@internal
def of_gaussian(mixing: Floats, chart: Floats, moments: Floats) -> None:
    n = chart.shape[1]
    for v in range(len(mixing)):
        mean = variance = 0.0
        for j in range(n):
            part = 0.0
            for i in range(j + 1):
                part += mixing[v, i] * chart[i, j]
            mean, variance = mean + mixing[v, j] * chart[MEAN, j], variance + part * part
        moments[2 * v], moments[2 * v + 1] = mean, math.sqrt(variance)
    moments[2 * len(mixing) :] = math.nan


@internal
def _add_to(sums: Floats, row: int, weights: Lanes, away: Lanes, first: bool) -> None:
    away = if_less(0.0, weights, away, 0.0)
    store(sums, row, weights * away + (splat(0.0) if first else load(sums, row)))
    store(sums, row + 1, weights * away * away + (splat(0.0) if first else load(sums, row + 1)))


@internal
def add_points(
    work: Workspace, moments: Floats, points: Floats, plain: Floats, weights: Lanes, first: bool
) -> None:
    """`plain` has the points as the Gaussian of `moments` places them. With `first`, the sums start anew."""
    mixing, sums, values = work.mixing, work.lanes, work.values
    for v in range(len(mixing)):
        score, expected = splat(0.0), splat(-moments[2 * v])
        for j in range(mixing.shape[1]):
            if mixing[v, j] != 0:
                score = score + load(points, j) * mixing[v, j]
                expected = expected + load(plain, j) * mixing[v, j]
        store(values.registers, v, score)
        _add_to(sums, SUMS * v + _SCORE, weights, score - moments[2 * v], first)
        squares = expected * expected
        store(sums, SUMS * v + _PLAIN, squares if first else squares + load(sums, SUMS * v + _PLAIN))
    run(values, 1, len(values.code))
    for v in range(len(mixing)):
        value = load(values.registers, values.outputs[v])
        if first:
            sums[SUMS * v + _BASE, 0] = total(if_less(0.0, weights, weights * value, 0.0)) / (
                total(weights) + 1e-300
            )
        _add_to(sums, SUMS * v + _VALUE, weights, value - sums[SUMS * v + _BASE, 0], first)


@internal
def _mean_and_std(sums: Floats, row: int, mass: float) -> tuple[float, float]:
    mean = total(load(sums, row)) / mass
    return mean, math.sqrt(max(total(load(sums, row + 1)) / mass - mean**2, 0.0))


@internal
def of_points(work: Workspace, moments: Floats, mass: float, count: int) -> None:
    """From a Gaussian's moments to those of the points that were added, whose weights add up to `mass`.

    The Gaussian serves as a control variate: the points' spread is scaled by as much as they miss its own.
    """
    sums, variables = work.lanes, len(work.mixing)
    for v in range(variables):
        scale = moments[2 * v + 1] * math.sqrt(count / (total(load(sums, SUMS * v + _PLAIN)) + 1e-300))
        shift, std = _mean_and_std(sums, SUMS * v + _SCORE, mass)
        moments[2 * v], moments[2 * v + 1] = moments[2 * v] + shift, scale * std
        if not work.hidden[v]:
            shift, std = _mean_and_std(sums, SUMS * v + _VALUE, mass)
            at = 2 * (variables + v)
            moments[at], moments[at + 1] = sums[SUMS * v + _BASE, 0] + shift, scale * std


@internal
def _pool(sums: Floats, v: int, mean: float, variance: float, share: float, mass: float) -> None:
    """Add a part to a mixture's mean and its sum of squares. `mass` already includes `share`."""
    gap = mean - sums[v, 0]
    sums[v, 0] += gap * share / mass
    sums[v, 1] += share * (variance + gap * (mean - sums[v, 0]))


@internal
def _add_group(
    work: Workspace, scores: Floats, values: Floats, share: float, mass: float, out: Floats
) -> None:
    """Add modes whose scores have these pooled moments. `values` has the values' own, if known."""
    tape, weights = work.values, load(work.quadrature, 1)
    for v in range(len(out)):
        store(
            tape.registers,
            v,
            load(work.quadrature, 0) * math.sqrt(scores[v, 1] / share + work.hidden[v]) + scores[v, 0],
        )
    run(tape, 1, len(tape.code))
    for v in range(len(out)):
        if len(values) and not math.isnan(values[2 * v]):
            _pool(out, v, values[2 * v], values[2 * v + 1] ** 2, share, mass)
        else:
            nodes = load(tape.registers, tape.outputs[v])
            mean = total(nodes * weights)
            _pool(out, v, mean, total((nodes - mean) * (nodes - mean) * weights), share, mass)


@in_place
def moments(work: Workspace, modes: Floats, out: Floats) -> None:
    """A row for each variable. Modes so close that every variable is linear across them are taken as one."""
    variables, group = len(out), work.lanes
    values = MOMENTS + 2 * variables
    out[:] = 0.0
    mass = share = 0.0
    for m in range(len(modes)):
        mode = modes[m]
        if not mode[SHARE] > _SHOWN:
            continue
        alone = variables > 0 and not math.isnan(mode[values])
        joins = not alone
        for v in range(variables if share else 0):
            joins &= abs(mode[MOMENTS + 2 * v] - group[v, 0]) + mode[MOMENTS + 2 * v + 1] < _LINEAR
        if share and not joins:
            _add_group(work, group, mode[:0], share, mass, out)
            share = 0.0
        for v in range(0 if share else variables):
            group[v, 0] = group[v, 1] = 0.0
        mass, share = mass + mode[SHARE], share + mode[SHARE]
        for v in range(variables):
            _pool(group, v, mode[MOMENTS + 2 * v], mode[MOMENTS + 2 * v + 1] ** 2, mode[SHARE], share)
        if alone:
            _add_group(work, group, mode[values:], share, mass, out)
            share = 0.0
    if share:
        _add_group(work, group, modes[0, :0], share, mass, out)
    for v in range(variables):
        out[v, 1] = math.sqrt(out[v, 1] / mass)
