"""Where a limit state is most likely to fail, given a mode of the posterior.

A design point is the most probable point on g = 0. It is found by the iteration of Hasofer, Lind, Rackwitz
and Fiessler in a chart's standard normal space, to which the hidden variables are added:

    a = Aᵀ·∇g,    β = g(mean) / |a|,    α = −a / |a|,    next point = mean + β·A·α.

The chart is taken anew at each step, so the search follows a skewed posterior and a curved ridge.
"""

import math
from typing import NamedTuple

from twin.inference.kernels.charts import (
    MEAN,
    ORIGIN,
    SLOPES,
    Problem,
    damped_step,
    linearise,
    log_volume,
    nudge,
    standard_distance,
)
from twin.inference.kernels.interpreter import Tape, run
from twin.inference.kernels.lanes import (
    LANES,
    Lanes,
    counted_from,
    load,
    store,
)
from twin.inference.kernels.modes import Workspace
from twin.numeric import Array, Floats, internal

# A limit state's entry in `sections`: where its code and its branches' code start and stop, and their first
# outputs. Then its numbers of branches and of hidden variables; 1 if it has steps, which no slope leads to;
# and 1 if a sensor may level off, so that failure far from the mode can fit the readings too.
MARGIN, BRANCH_CODE, BRANCHES, HIDDEN, STEPPED, PLATEAUS = 0, 3, 6, 7, 8, 9
# A region's vectors: its design point, α, and −∇g / |a|. The last row has β, |a|, the log of its mass,
# and 1 if it has a chart of its own.
POINT, ALPHA, INWARD, FACTS = range(4)
BETA, SLOPE, LOG_MASS, OWN_CHART = range(4)
FOUND, BEYOND, FLAT, LOST = range(4)  # how a search ends

MAX_REGIONS = 4  # a limit state that fails in more ways is left to adaptive sampling
MAX_BRANCHES = LANES
FURTHEST = 11.5  # β. Nothing beyond this is looked for
REMOTE = 8.0  # β. How a limit state fails beyond this has no bearing on any level

_STEP = 1e-6  # of a score, for derivatives
_MOST_STEPS = 30
_SETTLED = 0.05  # standard deviations
_LONGEST_STEP = 5.0  # in scores
_WORTH_A_STRIDE = 2.0  # β. A nearer design point takes few steps in any case
_TRUSTED = 1.5  # standard deviations from a nearly Gaussian mode, within which its own chart serves
_SKEW = 0.6  # the same distance times the spread of a mode's log weights, for one that is less so


class Search(NamedTuple):
    """One limit state under one mode. `sign` is −1 where failure is the rule, and survival is looked for."""

    tape: Tape
    section: Array
    sign: float
    spread: float  # of the mode's log weights
    chart: Floats  # the mode's
    charts: Floats  # (MAX_REGIONS + 1, …): each region's
    regions: Floats  # (MAX_REGIONS + 1, 4, dimensions)


@internal
def margins(tape: Tape, section: Array) -> Lanes:
    run(tape, section[MARGIN], section[MARGIN + 1])
    return load(tape.registers, tape.outputs[section[MARGIN + 2]])


@internal
def gradients(
    tape: Tape, section: Array, code: int, count: int, point: Floats, size: int, out: Floats
) -> None:
    """Each row of `out` gets an output's gradient, and then its value."""
    registers = tape.registers
    for first in range(0, max(size, 1), SLOPES):
        some = min(SLOPES, size - first)
        nudge(registers, point, size, first, _STEP)
        run(tape, section[code], section[code + 1])
        for b in range(count):
            values = tape.outputs[section[code + 2] + b]
            out[b, size] = registers[values, 0]
            for j in range(some):
                out[b, first + j] = (registers[values, 1 + j] - registers[values, 0]) * (1 / _STEP)


@internal
def standardised(chart: Floats, gradient: Floats, size: int, out: Floats) -> float:
    """out = Aᵀ·gradient, with the hidden part as it is. Gives its length."""
    n, squares = chart.shape[1], 0.0
    for j in range(size):
        value = 0.0 if j < n else gradient[j]
        for i in range(j + 1 if j < n else 0):
            value += chart[i, j] * gradient[i]
        out[j], squares = value, squares + value * value
    return math.sqrt(squares)


@internal
def tail(beta: float) -> float:
    """Φ(−β)"""
    return 0.5 * math.erfc(beta * math.sqrt(0.5))


@internal
def _stride(work: Workspace, search: Search, point: Floats, step: Floats, size: int, beta: float) -> float:
    """How many times `step` leads from the mean to about where the margin ends, or else out to FURTHEST.

    Each lane tries one distance. That spares the several short steps that a lognormal capacity would take.
    """
    spacing = FURTHEST / LANES / beta
    for j in range(size):
        store(search.tape.registers, j, counted_from(1.0) * (spacing * step[j]) + point[j])
    store(work.lanes, 0, margins(search.tape, search.section) * search.sign)
    found = work.lanes[0]
    for lane in range(1, LANES):
        if not found[lane] < found[lane - 1] or not found[lane - 1] > 0:  # no steady fall, so no guide
            return 0.0
        if found[lane] <= 0:
            return float(spacing * (lane + found[lane - 1] / (found[lane - 1] - found[lane])))
    return spacing * LANES


@internal
def find(problem: Problem, work: Workspace, search: Search, r: int, spread: float, cost: float) -> int:
    """Search from the point in region `r`, with the chart that it has.

    `cost` is the cost at that chart's mean.
    """
    chart, region, sign = search.charts[r], search.regions[r], search.sign
    point, alpha, inward = region[POINT], region[ALPHA], region[INWARD]
    step, before, spare, found = work.vectors[0], work.vectors[1], work.vectors[2], work.vectors[4:5]
    n = chart.shape[1]
    size = n + search.section[HIDDEN]
    reach, damping, previous, beta, crossed, settled = _LONGEST_STEP, 0.0, 0.0, 0.0, False, False
    anew = False
    for turn in range(_MOST_STEPS):
        gradients(search.tape, search.section, MARGIN, 1, point, size, found)
        if spread and not anew:
            away = standard_distance(search.chart, point, spare)
            anew = away > _TRUSTED or away * spread > _SKEW
        if anew:
            for j in range(n):
                chart[ORIGIN, j] = point[j]
            cost = linearise(problem, chart)[0]
        slope = standardised(chart, found[0], size, alpha)
        if not (0 < slope < math.inf and cost < math.inf):  # flat or undefined, so go back half way
            if not turn:
                return FLAT if slope == 0 else LOST
            reach = previous = previous / 2
            for j in range(size):
                before[j] /= 2
                point[j] -= before[j]
            continue

        margin = found[0, size]
        crossed = crossed or sign * margin <= 0
        for j in range(size):
            margin += found[0, j] * ((chart[MEAN, j] if j < n else 0.0) - point[j])
            alpha[j], inward[j] = alpha[j] * (-sign / slope), found[0, j] * (-sign / slope)
        beta = sign * margin / slope
        bounded, distance, swing, length = min(max(beta, -FURTHEST), FURTHEST), 0.0, 0.0, 0.0
        for i in range(size):
            target = chart[MEAN, i] if i < n else bounded * alpha[i]
            for j in range(i, n):
                target += bounded * chart[i, j] * alpha[j]
            step[i] = target - point[i]
            swing, length = swing + step[i] * before[i], length + step[i] ** 2
            if i < n:
                found[0, i] = chart[MEAN, i] + step[i]
            else:
                distance += step[i] ** 2
        distance, length = (
            math.sqrt(distance + standard_distance(chart, found[0], spare) ** 2),
            math.sqrt(length),
        )
        region[FACTS, BETA], region[FACTS, SLOPE] = beta, slope
        settled = distance < _SETTLED * (1 if beta < FURTHEST else 20)
        if settled:
            for j in range(size):
                point[j] += step[j]
            break
        if not (turn or r or search.section[BRANCHES]) and _WORTH_A_STRIDE < beta < FURTHEST:
            stride = _stride(work, search, point, step, size, beta)
            if stride:
                previous = stride * length
                for j in range(size):
                    before[j] = stride * step[j]
                    point[j] += before[j]
                continue
        if turn and swing < 0 and length > previous / 2:
            reach, damping = previous / 2, (1 + damping) / 2
        else:
            reach, damping = min(1.5 * reach, _LONGEST_STEP), 0.8 * damping
        if reach * distance < 0.2 * _SETTLED * length:
            break
        if damping and anew:
            damped_step(chart, step, damping, spare)
            for j in range(n, size):
                step[j] *= 1 - damping
        previous = min(length, reach)
        for j in range(size):
            before[j] = step[j] * previous / length
            point[j] += before[j]

    if not settled and crossed:  # a corner, where no one slope is right. Aim straight at it
        beta = standard_distance(chart, point, alpha) ** 2
        for j in range(n, size):
            alpha[j], beta = point[j], beta + point[j] ** 2
        region[FACTS, BETA] = beta = math.sqrt(beta)
        for j in range(size):
            alpha[j] /= beta
    region[FACTS, OWN_CHART] = anew
    region[FACTS, LOG_MASS] = log_volume(chart) - cost + math.log(tail(min(beta, FURTHEST)))
    return BEYOND if beta >= FURTHEST else FOUND if (settled or crossed) and beta < math.inf else LOST
