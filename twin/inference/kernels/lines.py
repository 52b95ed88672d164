"""One failure region's probability, by line sampling around its design point.

Each stored point gives a line along α. Where it crosses g = 0 at the distance t, the part beyond holds Φ(−t)
of its probability, so even a fixed capacity gives a smooth number. One point of that part is weighed by the
true posterior, which makes up for the chart:

    pf = mean of Φ(−t) · weight.

Lines are added until the error is within the tolerance. What this cannot resolve is marked for adaptive
sampling.
"""

import math
from typing import TypeVar

from twin.inference.kernels.charts import (
    Problem,
    follow_ridge,
    linearise,
    log_normal_tail,
    log_volume,
    log_weights,
    place,
)
from twin.inference.kernels.design_points import (
    ALPHA,
    BETA,
    FACTS,
    HIDDEN,
    INWARD,
    POINT,
    REMOTE,
    SLOPE,
    Search,
    margins,
    tail,
)
from twin.inference.kernels.lanes import (
    LANES,
    Lanes,
    absolute,
    exp,
    if_equal,
    if_less,
    largest,
    load,
    log,
    maximum,
    minimum,
    partners,
    splat,
    sqrt,
    store,
    total,
)
from twin.inference.kernels.modes import (
    OFFSET,
    RIDGE,
    SHARE,
    Workspace,
    in_own_cell,
)
from twin.inference.kernels.regions import is_long_ridge
from twin.inference.kernels.weighing import hypothesis_of
from twin.numeric import Floats, internal

# A limit state's entry in the results. UNSEEN is what the modes that were passed over could add, and LEFT is
# the share of the modes that are left to adaptive sampling. The design point of the largest part follows.
PF, VARIANCE, UNSEEN, LEFT, DESIGN = range(5)
NEGLIGIBLE = 1e-3  # of pf
BEYOND_CARE = 1e-14  # β = 7.7. Above that β, a rough answer will do
ROUGHER = 8  # by so many times

_Number = TypeVar("_Number", float, Lanes)

_ROOT_STEPS = 10
_ON_SURFACE = 0.004  # standard deviations. The last secant step then leaves far less
_LINE_REACH = 7.0  # standard deviations either side of the design point
# The spread of the log weights beyond which lines follow the ridge; and the same if the mode's own points
# did.
_UNEVEN, _UNEVEN_ON_RIDGE = 1.0, 0.2
_WELL_BEFORE = 1.2  # standard deviations before a crossing, where a line must still be sound
# Blocks of lines. If more are needed, their weights are too uneven to show their own error.
_FEWEST_ON_RIDGE, _MOST_ON_RIDGE = 4, 10
_MINOR = 0.1  # of the rest of pf. So small a part needs neither of those cares
_MISSED = 0.02  # the share of pf on lines that are not, which moves β by under 0.01


@internal
def beta_slope(pf: float) -> float:
    """About −d log(pf) / dβ, which turns a relative error in pf into one in β."""
    return max(math.sqrt(-2 * math.log(max(pf, 1e-300))) - 0.35, 0.8)


@internal
def rough_quantile(s: _Number) -> _Number:
    """t with Φ(−t) = exp(−s² / 2) ≤ ½, to 5·10⁻⁴ (Abramowitz and Stegun, 26.2.23)."""
    above = 2.515517 + s * (0.802853 + s * 0.010328)
    return s - above / (1.0 + s * (1.432788 + s * (0.189269 + s * 0.001308)))


@internal
def quantile_beyond(log_tail: Lanes) -> Lanes:
    """t with log Φ(−t) = `log_tail`."""
    upper = minimum(log_tail, log(maximum(1.0 - exp(log_tail), 1e-16)))
    t = rough_quantile(sqrt(-2.0 * upper))
    return if_equal(upper, log_tail, t, 0.0 - t)


@internal
def _along(
    problem: Problem, work: Workspace, search: Search, r: int, t: Lanes, on_ridge: bool, placed: bool
) -> Lanes:
    """The signed margins at the distances `t` along the lines. Both tapes' registers then hold the points.

    `work.lanes` has each line's foot, its present point in the chart, and where the Gaussian would place
    that.
    """
    chart, alpha, registers = search.charts[r], search.regions[r, ALPHA], search.tape.registers
    n = chart.shape[1]
    size = n + search.section[HIDDEN]
    normal, plain, sensed = work.lanes[size:], work.lanes[2 * size :], problem.tape.registers
    for j in range(size):
        store(normal if j < n else registers, j, load(work.lanes, j) + t * alpha[j])
    place(chart, normal, registers)
    for j in range(n):
        point = load(registers, j)
        store(sensed, j, point + (load(sensed, j) - load(plain, j)) if on_ridge and placed else point)
        store(plain, j, point)
    if on_ridge:
        follow_ridge(problem, chart, normal, False)
        for j in range(n):
            store(registers, j, load(sensed, j))
    return margins(search.tape, search.section) * search.sign


@internal
def _crossings(problem: Problem, work: Workspace, search: Search, r: int, on_ridge: bool) -> Lanes:
    """Where each line enters the region, by the secant method within a bracket.

    Undefined counts as inside.
    """
    beta, slope = search.regions[r, FACTS, BETA], splat(-search.regions[r, FACTS, SLOPE])
    t, outside, inside = splat(beta), splat(beta - _LINE_REACH), splat(beta + _LINE_REACH)
    before, earlier, step = t, t, t
    for turn in range(_ROOT_STEPS):
        margin = _along(problem, work, search, r, t, on_ridge, turn > 0)
        outside, inside = if_less(0.0, margin, t, outside), if_less(0.0, margin, inside, t)
        if turn:
            secant = (margin - earlier) / (t - before)
            slope = if_less(secant, 0.0, if_less(-math.inf, secant, secant, slope), slope)
        guess = t - margin / slope
        middle = 0.5 * (outside + inside)
        guess = if_less(
            guess, outside, middle, if_less(inside, guess, middle, if_equal(guess, guess, guess, middle))
        )
        step, before, earlier, t = absolute(guess - t), t, margin, guess
        if largest(step) < _ON_SURFACE * (1 + 4 * (turn > 0)):
            return t
    return if_less(step, 5 * _ON_SURFACE, t, maximum(outside, t - 1.0))


@internal
def _in_own_region(search: Search, r: int, count: int, apart: bool) -> Lanes:
    """1 for the points that lie deepest in this region; or nearest to it, for regions far `apart`."""
    registers, regions = search.tape.registers, search.regions
    inside = splat(1.0)
    for other in range(count):
        if other != r:
            lead = splat(0.0)
            for j in range(search.chart.shape[1] + search.section[HIDDEN]):
                here, there = (
                    load(registers, j) - regions[r, POINT, j],
                    load(registers, j) - regions[other, POINT, j],
                )
                if apart:
                    lead = lead + there * there - here * here
                else:
                    lead = lead + here * regions[r, INWARD, j] - there * regions[other, INWARD, j]
            inside = if_less(lead, 0.0, 0.0, inside)
    return inside


@internal
def sample_region(
    problem: Problem,
    work: Workspace,
    search: Search,
    r: int,
    count: int,
    apart: bool,
    charts: Floats,
    modes: Floats,
    m: int,
    known: float,
    weighed: bool,
    tolerance: float,
) -> tuple[float, float]:
    """One region's probability and its variance; NaN if lines do not suit it.

    `known` is the rest of the pf.
    """
    chart, alpha, mode = search.charts[r], search.regions[r, ALPHA], modes[m]
    n = chart.shape[1]
    size = n + search.section[HIDDEN]
    first, stop = hypothesis_of(modes, m)
    offset = mode[OFFSET] + log_volume(chart)
    block, on_ridge, mean, squares, variance, early = 0, False, 0.0, 0.0, 0.0, 0.0
    while block < len(work.points):
        stored, along = work.points[block], splat(0.0)
        for j in range(size):
            along = along + load(stored, j) * alpha[j]
        for j in range(size):
            store(work.lanes, j, load(stored, j) - along * alpha[j])
        crossing = _crossings(problem, work, search, r, on_ridge)
        beyond = log_normal_tail(crossing)
        # A line that fails well before its crossing has met a part of the region that lines would miss.
        before = _along(problem, work, search, r, crossing - _WELL_BEFORE, on_ridge, True)
        missed = if_less(0.0, before, 0.0, _in_own_region(search, r, count, apart))
        early += total(
            missed * if_less(search.regions[r, FACTS, BETA] - _LINE_REACH + 1, crossing, exp(beyond), 0.0)
        )

        t = maximum(quantile_beyond(beyond + log_normal_tail(along)), crossing + 5 * _ON_SURFACE)
        reached = _along(problem, work, search, r, t, on_ridge, True)
        if (
            total(if_equal(reached, reached, 0.0, exp(beyond))) > NEGLIGIBLE * total(exp(beyond))
            and search.regions[r, FACTS, BETA] < REMOTE
        ):
            return math.nan, 0.0  # how much of it is undefined is for adaptive sampling to say
        weights = if_less(0.0, reached, 0.0, 1.0)
        if weighed:
            logs = log_weights(problem, chart, work.lanes[size:], on_ridge) + offset
            centred = logs - total(logs) / LANES
            part = total(weights * exp(logs + beyond)) / LANES
            matters = mode[RIDGE] > 0 and part > max(_MINOR * known, BEYOND_CARE)
            if (
                not on_ridge
                and not total(centred * centred) < LANES * (_UNEVEN_ON_RIDGE if matters else _UNEVEN) ** 2
            ):
                linearise(problem, chart)
                block, on_ridge, mean, squares, early = 0, True, 0.0, 0.0, 0.0
                continue
            weights = (
                weights * exp(logs + beyond) * in_own_cell(problem.tape.registers, charts, m, first, stop)
            )
        else:
            weights = weights * exp(beyond) * mode[SHARE]
        weights = weights * _in_own_region(search, r, count, apart)
        pairs = 0.5 * (weights + partners(weights))
        block, mean, squares = block + 1, mean + total(pairs), squares + total(pairs * pairs)
        lines = block * LANES
        variance = max(squares / lines - (mean / lines) ** 2, 0.0) / (lines / 2 - 1)
        pf = known + mean / lines
        # The first few lines judge their own error poorly, so they must agree much better.
        allowed = tolerance / (4 + 16 / block) * pf * beta_slope(pf) * (1 if pf > BEYOND_CARE else ROUGHER)
        # Along a bent ridge, a few lines may hold much of the probability.
        bent = on_ridge and pf - known > max(_MINOR * known, BEYOND_CARE) and is_long_ridge(search)
        if bent and block > _MOST_ON_RIDGE:
            return math.nan, 0.0
        if (
            variance <= allowed**2
            and (block >= _FEWEST_ON_RIDGE or not bent)
            and (mean or known or block > 3)
        ):
            break
    probability = mean / (block * LANES)
    if (
        early * mode[SHARE] > _MISSED * block * LANES * (known + probability)
        and known + probability > BEYOND_CARE
    ):
        return math.nan, 0.0
    return probability, variance


@internal
def skew_along(problem: Problem, work: Workspace, chart: Floats, alpha: Floats, beta: float) -> float:
    """The log of a region's probability under the true posterior, less that under its Gaussian chart.

    Where hidden variables rule, failure shifts the sensed ones by s = α·E(t | t > β) and hardly narrows them.
    To first order in the log weight h, the answer is then E h(ξ + s) − E h(ξ). The 2n points ±√n along each
    axis give both means exactly for a cubic h.
    """
    n, normal = chart.shape[1], work.lanes
    depth, difference = beta_slope(tail(beta)), 0.0
    for first in range(0, 4 * n, LANES):
        count = min(LANES, 4 * n - first)
        for j in range(n):
            store(normal, j, splat(0.0))
            for lane in range(0, count, 2):  # each point is shifted in an even lane, and not in the next
                normal[j, lane] = depth * alpha[j]
        for lane in range(count):
            normal[(first + lane) // 4, lane] += math.sqrt(n) if lane & 2 else -math.sqrt(n)
        place(chart, normal, problem.tape.registers)
        store(normal, n, log_weights(problem, chart, normal, False))
        for lane in range(0, count, 2):
            difference += normal[n, lane] - normal[n, lane + 1]
    return float(difference / (2 * n))
