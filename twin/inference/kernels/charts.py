"""A hypothesis as a least-squares problem, and the map that carries stored points onto its posterior.

The posterior of the scores u is exp(−½ |r(u)|²), where r holds the prior's and the readings' residuals. Noise
that is not Gaussian enters by its deviance residual. At any point, r ≈ r₀ + J·(u − u₀) and J = Q·R give a
tangent Gaussian, called a chart:

    u = mean + A·ξ,    A = R⁻¹,    ξ standard normal.

A sharp sensor that sees fewer things than there are variables leaves a thin, curved ridge, which no Gaussian
covers. There each point is moved on until Qᵀ·r(u) = ξ exactly. This is "randomize-then-optimize", by
Bardsley, Solonen, Haario and Laine. Either way a point is weighed by the true density, so a poor chart costs
only precision.
"""

import math
from typing import NamedTuple

from twin.inference.kernels.information import (
    AT_LEAST,
    COUNT,
    FREEDOM,
    GAUSSIAN,
    KIND,
    NOISE,
    STUDENT,
    TARGET,
    applies,
)
from twin.inference.kernels.interpreter import Tape, run
from twin.inference.kernels.lanes import (
    LANES,
    Lanes,
    absolute,
    counted_from,
    exp,
    if_equal,
    if_less,
    largest,
    load,
    log,
    log_tail,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
)
from twin.numeric import Array, Floats, internal

# `Problem.sizes`. The code of the features in use runs from START to STOP. From ENDS on is where each one's
# ends.
BIASES, FEATURES, SCORES, START, STOP, ROWS, CURVED, ENDS = range(8)
# A chart has the rows of A, then these two, counted from the end.
MEAN, ORIGIN = -2, -1
SLOPES = LANES - 1  # derivatives that one evaluation gives. The first lane has the point itself

_STEP = 1e-7  # of a score, for derivatives: its truncation and rounding errors are then alike
_ON_RIDGE = 0.03  # in standard deviations
_NEWTON_STEPS = 12
# Points that miss a ridge by less than this many standard deviations step towards it with the chart's own
# slopes, which spares their own derivatives, for as long as each step leaves no more than this share.
_MILD, _CHORD_GAIN = 4.0, 0.4
_ON_RIDGE_BY_CHORD = 0.005  # Newton's last step goes far within `_ON_RIDGE`, and those steps do not
_LONGEST_STEP = 1.5  # in scores. A distribution's map changes its slope a great deal over more than this


class Problem(NamedTuple):
    """Room for one hypothesis at a time. All the assets of a model share it."""

    tape: Tape  # of the features
    sizes: Array
    ends: Array  # (rows + 1,): where each row's terms begin and end
    sources: Array  # each term's register
    gains: Floats  # and its coefficient
    rows: Floats  # (rows, 4): the target, the kind, the degrees of freedom, and the root of the count
    residuals: Floats  # (rows, LANES)
    # For each `SLOPES` scores, `sizes[ROWS]` rows: what is left of r, then Q's columns times R's diagonal.
    basis: Floats
    root: Floats  # (scores, scores + 1): R, then Qᵀ·r
    newton: Floats  # ((scores + 3) · scores, LANES)


@internal
def _add_terms(problem: Problem, entries: Floats, first: int, scale: float) -> int:
    """Add a row that has these entries from the column `first` on. Gives its index."""
    sizes, ends, sources, gains = problem.sizes, problem.ends, problem.sources, problem.gains
    row, biases, features = sizes[ROWS], sizes[BIASES], sizes[FEATURES]
    at, columns = ends[row], entries[first : biases + features + sizes[SCORES]]
    for j in range(len(columns)):
        if columns[j] != 0:
            feature = first + j - biases
            sources[at] = problem.tape.outputs[feature] if feature < features else feature - features
            gains[at] = scale * columns[j]
            if feature < features:
                sizes[CURVED], sizes[STOP] = 1, max(sizes[STOP], sizes[ENDS + feature])
            at += 1
    ends[row + 1], sizes[ROWS] = at, row + 1
    return int(row)


@internal
def pose(problem: Problem, information: Floats, rows: Floats, first_scan: float) -> None:
    """Take up a hypothesis. Leaving out the biases' rows integrates the biases away."""
    sizes = problem.sizes
    sizes[ROWS] = sizes[CURVED] = sizes[STOP] = 0
    for i in range(sizes[BIASES], len(information) - 1):
        if information[i, i] != 0:
            row = _add_terms(problem, information[i], i, 1.0)
            problem.rows[row, 0], problem.rows[row, 1] = information[i, -1], GAUSSIAN
    for r in range(len(rows)):
        if rows[r, KIND] != GAUSSIAN and applies(rows[r], first_scan):
            row = _add_terms(problem, rows[r], sizes[BIASES], 1 / rows[r, NOISE])
            problem.rows[row, 0], problem.rows[row, 1] = rows[r, TARGET] / rows[r, NOISE], rows[r, KIND]
            problem.rows[row, 2], problem.rows[row, 3] = rows[r, FREEDOM], math.sqrt(rows[r, COUNT])
            sizes[CURVED] = 1


@internal
def log_normal_tail(x: Lanes) -> Lanes:
    """log Φ(−x)"""
    tail = log_tail(absolute(x))
    small = exp(tail)
    return if_less(x, 0.0, if_less(small, 1e-5, 0.0 - small * (1.0 + 0.5 * small), log(1.0 - small)), tail)


@internal
def deviance(miss: Lanes, kind: float, freedom: float) -> Lanes:
    """The signed root of twice the negative log-likelihood.

    `miss` is prediction less reading, over the noise.
    """
    if kind == STUDENT:
        square = miss * miss / freedom
        size = sqrt((freedom + 1) * if_less(square, 1e-5, square * (1.0 - 0.5 * square), log(1.0 + square)))
        return if_less(miss, 0.0, 0.0 - size, size)
    return sqrt(-2.0 * log_normal_tail(0.0 - miss if kind == AT_LEAST else miss))


@internal
def costs(problem: Problem) -> Lanes:
    """½ |r|² at the points in the first registers; NaN where a prediction is undefined."""
    sizes, registers, rows, ends = problem.sizes, problem.tape.registers, problem.rows, problem.ends
    if sizes[CURVED]:
        run(problem.tape, sizes[START], sizes[STOP])
    squares = splat(0.0)
    for row in range(sizes[ROWS]):
        residual = splat(-rows[row, 0])
        for term in range(ends[row], ends[row + 1]):
            residual = residual + load(registers, problem.sources[term]) * problem.gains[term]
        if rows[row, 1] != GAUSSIAN:
            residual = deviance(residual, rows[row, 1], rows[row, 2]) * rows[row, 3]
        store(problem.residuals, row, residual)
        squares = squares + residual * residual
    return 0.5 * squares


@internal
def nudge(registers: Floats, point: Floats, size: int, first: int, step: float) -> None:
    """The point in every lane, and from the second lane on a step along one axis each, from `first`."""
    axes = counted_from(first - 1.0)
    for j in range(size):
        store(registers, j, if_equal(axes, float(j), point[j] + step * (j >= first), point[j]))


@internal
def _orthogonalise(problem: Problem, j: int) -> None:
    """A step of modified Gram-Schmidt: take column `j` out of r and the later columns. Fills in R's row."""
    basis, root, n, rows = problem.basis, problem.root, problem.sizes[SCORES], problem.sizes[ROWS]
    own, lane, spare = j // SLOPES * rows, 1 + j % SLOPES, len(basis) - 1
    for first in range(j - j % SLOPES, n, SLOPES):
        at, dots = first // SLOPES * rows, splat(0.0)
        for row in range(rows):
            dots = dots + load(basis, at + row) * basis[own + row, lane]
        store(basis, spare, dots)
        if at == own:
            root[j, j] = math.sqrt(basis[spare, lane])
        scale = 1 / root[j, j]
        root[j, n] = basis[spare, 0] * scale
        for k in range(max(first, j + 1), min(first + SLOPES, n)):
            root[j, k] = basis[spare, 1 + k - first] * scale
        shares = dots * (scale * scale)
        if at == own:
            shares = if_less(absolute(counted_from(-0.5 - lane / 2)), lane / 2, 0.0, shares)
        for row in range(rows):
            store(basis, at + row, load(basis, at + row) - shares * basis[own + row, lane])


@internal
def linearise(problem: Problem, chart: Floats) -> tuple[float, float]:
    """Fill in the chart at its origin.

    Gives the cost at its mean, and how far that is in standard deviations.
    """
    sizes, basis, root, residuals = problem.sizes, problem.basis, problem.root, problem.residuals
    n, rows, at = sizes[SCORES], sizes[ROWS], 0
    step = _STEP if sizes[CURVED] else 1.0
    for first in range(0, max(n, 1), SLOPES):
        nudge(problem.tape.registers, chart[ORIGIN], n, first, step)
        costs(problem)
        at = first // SLOPES * rows
        for row in range(rows):
            slopes = (load(residuals, row) - residuals[row, 0]) * (1 / step)
            store(basis, at + row, if_equal(counted_from(0.0), 0.0, residuals[row, 0], slopes))

    distance = leftover = 0.0
    for j in range(n):
        _orthogonalise(problem, j)
        chart[j, j] = 1 / root[j, j]
        distance += root[j, n] ** 2
    for row in range(rows):
        leftover += basis[at + row, 0] ** 2
    for i in range(n - 1, -1, -1):
        shift = chart[i, i] * root[i, n]
        for j in range(i + 1, n):
            entry = 0.0
            for k in range(i + 1, j + 1):
                entry -= root[i, k] * chart[k, j]
            chart[i, j], chart[j, i] = entry * chart[i, i], 0.0
            shift += chart[i, j] * root[j, n]
        chart[MEAN, i] = chart[ORIGIN, i] - shift
    return 0.5 * leftover, math.sqrt(distance)


@internal
def log_volume(chart: Floats) -> float:
    """log det A"""
    result, product = 0.0, 1.0
    for j in range(chart.shape[1]):
        product *= chart[j, j]
        if product < 1e-200:
            result, product = result + math.log(product), 1.0
    return result + math.log(product)


@internal
def informed(chart: Floats) -> float:
    """In about how many directions it is narrower than the prior: n − trace(A·Aᵀ), and at least 1."""
    n, variance = chart.shape[1], 0.0
    for i in range(n):
        for j in range(i, n):
            variance += chart[i, j] ** 2
    return float(max(n - variance, 1.0))


@internal
def place(chart: Floats, normal: Floats, points: Floats) -> None:
    """points = mean + A·normal"""
    n = chart.shape[1]
    for i in range(n):
        point = splat(chart[MEAN, i])
        for j in range(i, n):
            point = point + load(normal, j) * chart[i, j]
        store(points, i, point)


@internal
def _project(problem: Problem, to: int) -> Lanes:
    """Qᵀ·r to the rows of `newton` from `to` on. Gives half its squared length."""
    squares, rows = splat(0.0), problem.sizes[ROWS]
    for j in range(problem.sizes[SCORES]):
        part, own, lane = splat(0.0), j // SLOPES * rows, 1 + j % SLOPES
        for row in range(rows):
            part = part + load(problem.residuals, row) * problem.basis[own + row, lane]
        part = part * (1 / problem.root[j, j])
        store(problem.newton, to + j, part)
        squares = squares + part * part
    return 0.5 * squares


@internal
def _to_scores(chart: Floats, work: Floats, at: int, base: int, scale: float) -> None:
    """work[at:] = scale · A·(work[at:] − work[base:])"""
    n = chart.shape[1]
    for i in range(n):
        value = splat(0.0)
        for j in range(i, n):
            value = value + (load(work, at + j) - load(work, base + j)) * (chart[i, j] * scale)
        store(work, at + i, value)


@internal
def _newton_step(problem: Problem, chart: Floats, normal: Floats) -> Lanes:
    """Solve for the step that brings Qᵀ·r to `normal`, and give the determinant of A·Qᵀ·J, which is near 1.

    `newton` holds that matrix by columns, then the step, then Qᵀ·r at the present points.
    """
    work, registers, n = problem.newton, problem.tape.registers, chart.shape[1]
    step, here = n * n, n * n + n
    for j in range(n):
        score = load(registers, j)
        store(registers, j, score + _STEP)
        costs(problem)
        store(registers, j, score)
        _project(problem, j * n)
        _to_scores(chart, work, j * n, here, 1 / _STEP)
        store(work, step + j, load(normal, j))
    _to_scores(chart, work, step, here, 1.0)
    determinant = splat(1.0)
    for j in range(n):  # Gauss-Jordan. It needs no pivoting so near the identity
        pivot = load(work, j * n + j)
        determinant, inverse = determinant * pivot, 1.0 / pivot
        for column in range(j + 1, n + 1):
            share = load(work, column * n + j) * inverse
            for i in range(n):
                store(work, column * n + i, load(work, column * n + i) - share * load(work, j * n + i))
            store(work, column * n + j, share)
    return determinant


@internal
def follow_ridge(problem: Problem, chart: Floats, normal: Floats, weigh: bool) -> Lanes:
    """Move the points in the registers until Qᵀ·r = `normal`. The chart must be the last one linearised.

    With `weigh`, gives each point's log weight less log det A. It is −∞ where the ridge has no such point.
    """
    work, registers, n = problem.newton, problem.tape.registers, chart.shape[1]
    step, here, chord_limit, turn = n * n, n * n + n, _MILD, 0
    while True:
        leftover = costs(problem) - _project(problem, here)
        miss = splat(0.0)
        for j in range(n):
            miss = maximum(miss, absolute(load(work, here + j) - load(normal, j)))
        near = _ON_RIDGE_BY_CHORD if chord_limit else _ON_RIDGE
        if turn == _NEWTON_STEPS or largest(if_less(near, miss, 1.0, 0.0)) == 0:
            break
        if largest(miss) < chord_limit:
            chord_limit = _CHORD_GAIN * largest(miss)
            for j in range(n):
                store(work, step + j, load(normal, j))
            _to_scores(chart, work, step, here, 1.0)
        else:
            _newton_step(problem, chart, normal)
            chord_limit, turn = 0.0, turn + 1
        length = splat(0.0)
        for j in range(n):
            length = maximum(length, absolute(load(work, step + j)))
        scale = minimum(_LONGEST_STEP / length, 1.0)
        for j in range(n):
            moved = load(registers, j) + scale * load(work, step + j)
            store(registers, j, if_less(length, math.inf, moved, load(registers, j)))
    if not weigh:
        return leftover
    weight = 0.0 - leftover - log(_newton_step(problem, chart, normal))
    return if_less(miss, 10 * _ON_RIDGE, if_less(weight, math.inf, weight, -math.inf), -math.inf)


@internal
def log_weights(problem: Problem, chart: Floats, normal: Floats, on_ridge: bool) -> Lanes:
    """Of the points in the registers, which `normal` gave.

    Their mean is the integral of exp(−cost) / det A.
    """
    if on_ridge:
        return follow_ridge(problem, chart, normal, True)
    weight = 0.0 - costs(problem)
    for j in range(chart.shape[1]):
        weight = weight + 0.5 * load(normal, j) * load(normal, j)
    return if_less(weight, math.inf, weight, -math.inf)


@internal
def damped_step(chart: Floats, step: Floats, damping: float, spare: Floats) -> None:
    """step −= damping · A·Aᵀ·step. That shortens it along a ridge, and still takes it all the way across."""
    n = chart.shape[1]
    for j in range(n):
        spare[j] = 0.0
        for i in range(j + 1):
            spare[j] += chart[i, j] * step[i]
    for i in range(n):
        for j in range(i, n):
            step[i] -= damping * chart[i, j] * spare[j]


@internal
def copy(source: Floats, target: Floats) -> None:
    """Both are contiguous, and of one shape."""
    entries, room = source.flat, target.flat
    for i in range(source.size):
        room[i] = entries[i]


@internal
def standard_distance(chart: Floats, point: Floats, spare: Floats) -> float:
    """How many of the chart's standard deviations `point` is from its mean."""
    n, squares = chart.shape[1], 0.0
    for i in range(n - 1, -1, -1):
        gap = point[i] - chart[MEAN, i]
        for j in range(i + 1, n):
            gap -= chart[i, j] * spare[j]
        spare[i] = gap * (1 / chart[i, i])  # the division then need not wait for the sum
        squares += spare[i] ** 2
    return math.sqrt(squares)
