"""Finds each hypothesis's modes by Gauss-Newton."""

import math
from typing import NamedTuple

from twin.inference.kernels.charts import (
    BIASES,
    CURVED,
    MEAN,
    ORIGIN,
    Problem,
    copy,
    costs,
    damped_step,
    linearise,
    log_volume,
    pose,
    standard_distance,
)
from twin.inference.kernels.information import CENTRE, FIRST_SCAN, LOG_WEIGHT, MASS
from twin.inference.kernels.interpreter import Tape
from twin.inference.kernels.lanes import (
    LANES,
    Lanes,
    if_less,
    load,
    splat,
    store,
)
from twin.numeric import Floats, internal

# A mode's entry in `modes`. SHARE is its posterior probability, and ERROR that share's relative standard
# error.
# SPREAD is that of the log weights where a Gaussian places the points, so it is 0 for a Gaussian mode. RIDGE
# is 1 if the points must follow a ridge. A point's share is exp(its log weight + OFFSET) · det A. The entries
# of `kernels.moments` follow.
RUN, SHARE, ERROR, SPREAD, RIDGE, COST, OFFSET, MOMENTS = range(8)
ASTRAY = 2  # for RIDGE, if the points follow it poorly, as where it forks
MAX_MODES = 6  # of one hypothesis

_MOST_STEPS = 60
_SETTLED = 0.05  # in standard deviations. The weights make up for the rest
_LONGEST_STEP = 1.5  # in scores
_NEGLIGIBLE = 70.0  # in cost. e⁻⁷⁰ is well beyond β = 10
_SAME_MODE = 2.0  # standard deviations
_WIDE = 2.5  # the spread of the starting points of a search, in the prior's standard deviations
_SCREENED_BLOCKS = 16
# For a light hypothesis, the last step may be a whole standard deviation if it is short in scores. Its square
# over the mode's least width, times the small curvature of a score, is then what it misses the mode by.
_SHORT_STEP = 0.02
LIGHT = 3e-3  # a share so small that a rough figure for it will nearly always do


class Workspace(NamedTuple):
    """The stored points, and room to work in. All the assets of a model share it."""

    points: Floats  # (blocks, dimensions, LANES): standard normal, in antithetic pairs
    mixing: Floats  # (variables, scores): each variable's normal score from the independent ones
    hidden: Floats  # the variance of each variable's score that no sensor can inform
    values: Tape  # from those scores to the variables
    quadrature: Floats  # Gauss-Hermite nodes and weights
    lanes: Floats  # (a few times the dimensions, LANES)
    vectors: Floats  # (a few, the dimensions or the columns)
    charts: Floats  # (a few, scores + 2, scores)


@internal
def _steepest(problem: Problem) -> float:
    """About the inverse of the least standard deviation of the last chart."""
    steepest = 0.0
    for j in range(len(problem.root)):
        for k in range(j, len(problem.root)):
            steepest = max(steepest, abs(problem.root[j, k]))
    return steepest


@internal
def fit(problem: Problem, chart: Floats, vectors: Floats, hopeless: float, hasty: bool) -> float:
    """Gauss-Newton from the chart's origin. Gives the cost at the mode, or any above `hopeless`.

    The cost is no guide to a step's worth on a thin ridge, where every step leaves it. So steps are bounded
    instead, more tightly each time that they swing back.
    """
    n, step, before = chart.shape[1], vectors[0], vectors[1]
    reach, damping, previous, cost = _LONGEST_STEP, 0.0, 0.0, math.inf
    for turn in range(_MOST_STEPS):
        cost, distance = linearise(problem, chart)
        if not distance < math.inf:  # a prediction is undefined here, so go back half way
            if not turn:
                return math.inf
            reach = previous = previous / 2
            for j in range(n):
                before[j] /= 2
                chart[ORIGIN, j] -= before[j]
            continue
        if distance < _SETTLED or not problem.sizes[CURVED]:
            return cost
        swing = length = 0.0
        for j in range(n):
            step[j] = chart[MEAN, j] - chart[ORIGIN, j]
            swing, length = swing + step[j] * before[j], length + step[j] ** 2
        length = math.sqrt(length)
        if hasty and distance < 1 and length**2 * _steepest(problem) < _SHORT_STEP:
            return cost
        if cost > hopeless and length < _LONGEST_STEP and turn:
            return cost
        if turn and swing < 0 and length > previous / 2:
            reach, damping = previous / 2, (1 + damping) / 2
        else:
            reach, damping = min(1.5 * reach, _LONGEST_STEP), damping * 0.8
        if reach * distance < 0.1 * _SETTLED * length:
            break
        if damping:
            damped_step(chart, step, damping, vectors[2])
        length = 0.0
        for j in range(n):
            length += step[j] ** 2
        length = math.sqrt(length)
        previous = min(length, reach)
        for j in range(n):
            before[j] = step[j] * previous / length
            chart[ORIGIN, j] += before[j]
    # It is on a kink, or at the edge of what the model can produce. The tangent's own mean lies beyond that.
    for j in range(n):
        chart[MEAN, j] = chart[ORIGIN, j]
    return cost + 0.5 * distance**2 if distance < math.inf else math.inf


@internal
def _try_start(
    problem: Problem,
    work: Workspace,
    charts: Floats,
    modes: Floats,
    first: int,
    count: int,
    hopeless: float,
    hasty: bool,
) -> int:
    """Fit from the origin of `work.charts[0]`, and keep what is new. Gives the new count of modes."""
    chart = work.charts[0]
    cost = fit(problem, chart, work.vectors, hopeless, hasty)
    if not cost < hopeless:
        return count
    worst = first
    for m in range(first, count):
        if standard_distance(charts[m], chart[MEAN], work.vectors[0]) < _SAME_MODE:
            if cost < modes[m, COST] - 1:
                copy(chart, charts[m])
                modes[m, COST] = cost
            return count
        worst = m if modes[m, COST] > modes[worst, COST] else worst
    at = count if count < first + MAX_MODES else worst
    if at == count or cost < modes[worst, COST]:
        copy(chart, charts[at])
        modes[at, COST] = cost
    return max(count, at + 1)


@internal
def _search(problem: Problem, work: Workspace, charts: Floats, modes: Floats, first: int, count: int) -> int:
    """Start from a block of points spread over the prior, and from the best of several more blocks."""
    n, registers, origin = charts.shape[2], problem.tape.registers, work.charts[0, ORIGIN]
    for turn in range(LANES + _SCREENED_BLOCKS // 4):
        if turn < LANES:
            for j in range(n):
                origin[j] = _WIDE * work.points[0, j, turn]
        else:
            least = math.inf
            for block in range(4 * (turn - LANES), 4 * (turn - LANES + 1)):
                for j in range(n):
                    store(registers, j, load(work.points[1 + block], j) * (1.0 + block % 2))
                store(work.lanes, 0, costs(problem))
                for lane in range(LANES):
                    if work.lanes[0, lane] < least:
                        least = work.lanes[0, lane]
                        for j in range(n):
                            origin[j] = registers[j, lane]
        count = _try_start(problem, work, charts, modes, first, count, math.inf, False)
    return count


@internal
def in_own_cell(points: Floats, charts: Floats, own: int, first: int, stop: int) -> Lanes:
    """1 for the points that are nearer to the mode `own` than to the others. So no point counts twice."""
    inside = splat(1.0)
    for other in range(first, stop):
        if other != own:
            side = splat(0.0)
            for j in range(charts.shape[2]):
                here, there = charts[own, ORIGIN, j], charts[other, ORIGIN, j]
                side = side + (load(points, j) - (here + there) / 2) * (there - here)
            inside = if_less(side, 0.0, inside, 0.0)
    return inside


@internal
def log_offset(problem: Problem, information: Floats, log_weight: float) -> float:
    """The log of all that a hypothesis's density has besides exp(−cost)."""
    offset = log_weight - 0.5 * information[-1, -1] ** 2
    for b in range(problem.sizes[BIASES]):
        offset -= math.log(abs(information[b, b]))
    return float(offset)


@internal
def best_of(modes: Floats, first: int, stop: int) -> int:
    best = first
    for m in range(first, stop):
        best = m if modes[m, COST] < modes[best, COST] else best
    return best


@internal
def find_modes(
    problem: Problem,
    work: Workspace,
    information: Floats,
    runs: Floats,
    rows: Floats,
    search: bool,
    reweigh: bool,
    hasty: bool,
    charts: Floats,
    modes: Floats,
) -> int:
    """The modes of every hypothesis, newest first. Gives their number.

    Each gets its chart, RUN and COST, and a SPREAD of 0 if it is linear. With `hasty`, light hypotheses stop
    a step early.
    """
    n, count, top, shared = charts.shape[2], 0, -math.inf, 0
    for k in range(len(runs) - 1, -1, -1):
        run, first, origin = runs[k], count, work.charts[0, ORIGIN]
        if not (reweigh or run[MASS]):
            continue
        pose(problem, information[k], rows, run[FIRST_SCAN])
        offset = log_offset(problem, information[k], run[LOG_WEIGHT])
        hopeless = offset - top + _NEGLIGIBLE if reweigh else math.inf
        for j in range(n):
            origin[j] = run[CENTRE + j]
        count = _try_start(problem, work, charts, modes, first, count, hopeless, hasty and run[MASS] < LIGHT)
        if problem.sizes[CURVED] and (search or not count):
            for m in range(shared):  # the other hypotheses' modes are good places to look
                for j in range(n):
                    origin[j] = charts[m, ORIGIN, j]
                count = _try_start(problem, work, charts, modes, first, count, hopeless, False)
            if k in (0, len(runs) - 1) or not count:
                count = _search(problem, work, charts, modes, first, count)
        most = (
            min(modes[best_of(modes, first, count), COST] + _NEGLIGIBLE, hopeless) if count > first else 0.0
        )
        for m in range(count - 1, first - 1, -1):
            if modes[m, COST] > most:
                count -= 1
                copy(charts[count], charts[m])
                modes[m, COST] = modes[count, COST]
        for m in range(first, count):
            modes[m, RUN], modes[m, SPREAD] = k, problem.sizes[CURVED]
            top = max(top, offset - modes[m, COST] + log_volume(charts[m]))
        shared = shared or count
    return count
