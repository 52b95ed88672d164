"""Finds each hypothesis's modes by Gauss-Newton, and weighs them on the stored points."""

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
    log_weights,
    place,
    pose,
    standard_distance,
)
from twin.inference.kernels.information import CENTRE, FIRST_SCAN, LEAST_COST, LOG_WEIGHT, MASS, WIDTH
from twin.inference.kernels.interpreter import set_parameters
from twin.inference.kernels.lanes import (
    LANES,
    Lanes,
    exp,
    if_less,
    load,
    partners,
    splat,
    store,
    total,
)
from twin.numeric import Floats, in_place, internal

# A mode's entry in `modes`. SHARE is its posterior probability, and ERROR that share's relative standard
# error.
# SPREAD is that of the log weights where a Gaussian places the points, so it is 0 for a Gaussian mode. RIDGE
# is 1 if the points must follow a ridge. A point's share is exp(its log weight + OFFSET) · det A. The mean
# and std of each variable's score follow.
RUN, SHARE, ERROR, SPREAD, RIDGE, COST, OFFSET, MOMENTS = range(8)
MAX_MODES = 6  # of one hypothesis

_MOST_STEPS = 60
_SETTLED = 0.05  # in standard deviations. The weights make up for the rest
_LONGEST_STEP = 1.5  # in scores
_NEGLIGIBLE = 70.0  # in cost. e⁻⁷⁰ is well beyond β = 10
_SAME_MODE = 2.0  # standard deviations
_NEARBY = 4.0  # standard deviations, which the points that were weighed roughly span
_UNBOUNDED = 1e30
_WIDE = 2.5  # the spread of the starting points of a search, in the prior's standard deviations
_SCREENED_BLOCKS = 16
# The spreads up to which a mode is nearly Gaussian, and up to which a Gaussian's points can weigh it finely
# or roughly.
_FLAT, _COVERED, _ROUGHLY_COVERED = 0.12, 0.4, 0.7
PRECISION = 0.012  # of a mode's share. That is 0.004 in a β of 3
_LIGHTEST = 2.0  # the log of how many times coarser than that the lightest modes are weighed
_ROUGH = 0.04  # the precision for a mode that stands alone, whose share is 1 whatever the points say


class Workspace(NamedTuple):
    """The stored points, and room to work in. All the assets of a model share it."""

    points: Floats  # (blocks, dimensions, LANES): standard normal, in antithetic pairs
    mixing: Floats  # (variables, scores): each variable's normal score from the independent ones
    lanes: Floats  # (a few times the dimensions, LANES)
    vectors: Floats  # (a few, the dimensions or the columns)
    charts: Floats  # (a few, scores + 2, scores)


@internal
def fit(problem: Problem, chart: Floats, vectors: Floats, hopeless: float) -> float:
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
    problem: Problem, work: Workspace, charts: Floats, modes: Floats, first: int, count: int, hopeless: float
) -> int:
    """Fit from the origin of `work.charts[0]`, and keep what is new. Gives the new count of modes."""
    chart = work.charts[0]
    cost = fit(problem, chart, work.vectors, hopeless)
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
        count = _try_start(problem, work, charts, modes, first, count, math.inf)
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
def _gaussian_moments(mixing: Floats, chart: Floats, moments: Floats) -> None:
    n = chart.shape[1]
    for v in range(len(mixing)):
        mean = variance = 0.0
        for j in range(n):
            part = 0.0
            for i in range(j + 1):
                part += mixing[v, i] * chart[i, j]
            mean, variance = mean + mixing[v, j] * chart[MEAN, j], variance + part * part
        moments[2 * v], moments[2 * v + 1] = mean, math.sqrt(variance)


@internal
def _weigh(
    problem: Problem,
    work: Workspace,
    charts: Floats,
    modes: Floats,
    m: int,
    first: int,
    stop: int,
    precision: float,
) -> float:
    """The mean weight of the stored points, against a Gaussian's. Also sets the mode's shape and moments.

    The chart's own Gaussian serves as a control variate, so a nearly Gaussian mode needs few points.
    """
    chart, mode, mixing, registers = charts[m], modes[m], work.mixing, problem.tape.registers
    n, variables, sums = chart.shape[1], len(mixing), work.lanes
    plain = work.lanes[4 * variables :]  # the points as the Gaussian places them
    block, on_ridge, mean, squares, error = 0, False, 0.0, 0.0, 1.0
    covered = _COVERED if precision < _ROUGH else _ROUGHLY_COVERED
    while block < len(work.points):
        normal = work.points[block]
        place(chart, normal, plain)
        for j in range(n):
            store(registers, j, load(plain, j))
        logs = log_weights(problem, chart, normal, on_ridge) + mode[COST]
        if not on_ridge:
            spread = math.sqrt(total(logs * logs) / LANES)
            spread = spread if spread < _UNBOUNDED else _UNBOUNDED
            mode[SPREAD] = math.sqrt((block * mode[SPREAD] ** 2 + spread**2) / (block + 1))
            if mode[SPREAD] > covered:
                linearise(problem, chart)
                block, on_ridge, mean, squares = 0, True, 0.0, 0.0
                continue
        weights = exp(logs) * in_own_cell(registers, charts, m, first, stop)
        pairs = 0.5 * (weights + partners(weights))
        for v in range(variables):
            away = expected = splat(-mode[MOMENTS + 2 * v])
            for j in range(n):
                if mixing[v, j] != 0:
                    away = away + load(registers, j) * mixing[v, j]
                    expected = expected + load(plain, j) * mixing[v, j]
            away = if_less(0.0, weights, away, 0.0)
            for k, term in enumerate((weights * away, weights * away * away, expected * expected)):
                store(sums, 3 * v + k, term + load(sums, 3 * v + k) if block else term)
        block, mean, squares = block + 1, mean + total(pairs), squares + total(pairs * pairs)
        count = block * LANES
        error = math.sqrt(max(squares * count / mean**2 - 1, 0.0) / (count / 2 - 1)) if mean else 1.0
        if error < precision and block >= (
            1 if mode[SPREAD] < _FLAT else 2 if precision > 2 * PRECISION else 4
        ):
            break
    mode[RIDGE], mode[ERROR] = on_ridge, error
    for v in range(variables if mean else 0):
        shift, spread = total(load(sums, 3 * v)) / mean, mode[MOMENTS + 2 * v + 1]
        variance = max(total(load(sums, 3 * v + 1)) / mean - shift**2, 0.0)
        mode[MOMENTS + 2 * v] += shift
        mode[MOMENTS + 2 * v + 1] = spread * math.sqrt(
            variance * block * LANES / (total(load(sums, 3 * v + 2)) + 1e-300)
        )
    return mean / (block * LANES)


@internal
def _spread_within(charts: Floats, modes: Floats, wider: int, m: int, spare: Floats) -> float:
    """A mode's spread, judged by that of a wider one that holds it. It shrinks in step with the width."""
    if wider < 0 or not standard_distance(charts[wider], charts[m, MEAN], spare) < _NEARBY:
        return math.inf
    narrowing = min(log_volume(charts[m]) - log_volume(charts[wider]), 0.0) / charts.shape[2]
    return float(modes[wider, SPREAD] * math.exp(narrowing))


@internal
def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@internal
def _offset(problem: Problem, information: Floats, log_weight: float) -> float:
    """The log of all that a hypothesis's density has besides exp(−cost)."""
    offset = log_weight - 0.5 * information[-1, -1] ** 2
    for b in range(problem.sizes[BIASES]):
        offset -= math.log(abs(information[b, b]))
    return float(offset)


@in_place
def locate(
    problem: Problem,
    work: Workspace,
    parameters: Floats,
    information: Floats,
    runs: Floats,
    rows: Floats,
    search: bool,
    reweigh: bool,
    fine: bool,
    charts: Floats,
    modes: Floats,
) -> tuple[int, float, float, float, bool]:
    """Find and weigh the modes of every hypothesis, newest first, and normalise their weights.

    Gives the number of modes, three measures of the newest readings, and whether any mode is a ridge. The
    measures are the χ² that the readings add to the hypothesis which fits them best, the χ² by which they
    move it into the prior's tail, and their log-likelihood. Unless `reweigh`, each hypothesis keeps the
    weight that it had, and the measures are those of the heaviest. Unless `fine`, a mode that stands alone
    is weighed only roughly.
    """
    set_parameters(problem.tape, parameters)
    n, count, top, shared, wider = charts.shape[2], 0, -math.inf, 0, -1
    surprise, conflict, heaviest = math.inf, 0.0, 0.0
    for k in range(len(runs) - 1, -1, -1):
        run, first, origin = runs[k], count, work.charts[0, ORIGIN]
        if not (reweigh or run[MASS]):
            continue
        pose(problem, information[k], rows, run[FIRST_SCAN])
        offset = _offset(problem, information[k], run[LOG_WEIGHT])
        hopeless = offset - top + _NEGLIGIBLE if reweigh else math.inf
        for j in range(n):
            origin[j] = run[CENTRE + j]
        count = _try_start(problem, work, charts, modes, first, count, hopeless)
        if problem.sizes[CURVED] and (search or not count):
            for m in range(shared):  # the other hypotheses' modes are good places to look
                for j in range(n):
                    origin[j] = charts[m, ORIGIN, j]
                count = _try_start(problem, work, charts, modes, first, count, hopeless)
            if k in (0, len(runs) - 1) or not count:
                count = _search(problem, work, charts, modes, first, count)
        best = first
        for m in range(first, count):
            best = m if modes[m, COST] < modes[best, COST] else best
        for m in range(count - 1, first - 1, -1):
            if modes[m, COST] > min(modes[best, COST] + _NEGLIGIBLE, hopeless):
                count -= 1
                best = m if best == count else best
                copy(charts[count], charts[m])
                modes[m, COST] = modes[count, COST]
        had, run[MASS], shared = run[MASS], 0.0, shared or count
        if count == first:
            continue

        own = -math.inf
        for m in range(first, count):
            mode, chart = modes[m], charts[m]
            mode[RUN], mode[ERROR], mode[SPREAD], mode[RIDGE], mode[OFFSET] = k, 0.0, 0.0, 0.0, offset
            mode[SHARE] = offset - mode[COST] + log_volume(chart)
            _gaussian_moments(work.mixing, chart, mode[MOMENTS:])
            if problem.sizes[CURVED]:
                behind = max(top - mode[SHARE], 0.0) if reweigh else -math.log(had)
                alone = len(runs) == 1 and count == 1 and not fine
                precision = _ROUGH if alone else PRECISION * math.exp(min(behind / 2, _LIGHTEST))
                single = count == first + 1
                spread = _spread_within(charts, modes, wider, m, work.vectors[0]) if single else math.inf
                if spread < _FLAT or (behind > 2 * _LIGHTEST and spread**2 < precision):
                    mode[SPREAD], mode[ERROR] = spread, spread**2 / 2 if spread >= _FLAT else 0.0
                else:
                    mode[SHARE] += math.log(
                        _weigh(problem, work, charts, modes, m, first, count, precision) + 1e-300
                    )
                    wider = m if single else wider
            own = _log_sum(own, mode[SHARE])
        if not reweigh:
            for m in range(first, count):
                modes[m, SHARE] += math.log(had) - own
                modes[m, OFFSET] += math.log(had) - own
            own = math.log(had)
        top = max(top, own)

        added = 2 * (modes[best, COST] - run[LEAST_COST]) + information[k, -1, -1] ** 2
        moved = 0.0
        for j in range(n):
            # A hypothesis that begins now has moved from the prior's own centre.
            moved += charts[best, MEAN, j] ** 2 - (run[CENTRE + j] ** 2 if run[LEAST_COST] else 0.0)
            run[CENTRE + j] = charts[best, ORIGIN if modes[best, RIDGE] else MEAN, j]
        moved = min(max(moved, 0.0), max(added, 0.0))
        if added - moved / 2 < surprise + conflict / 2 if reweigh else had > heaviest:
            surprise, conflict, heaviest = added - moved, moved, had
        run[LEAST_COST], run[WIDTH] = modes[best, COST], log_volume(charts[best]) / max(n, 1)

    mass, on_ridge = 0.0, False
    for m in range(count):
        on_ridge |= modes[m, RIDGE] > 0
        modes[m, SHARE] = math.exp(modes[m, SHARE] - top)
        mass += modes[m, SHARE]
    evidence = top + math.log(mass) if count else -math.inf
    for m in range(count):
        modes[m, SHARE] /= mass
        modes[m, OFFSET] -= evidence
        runs[int(modes[m, RUN]), MASS] += modes[m, SHARE]
    for k in range(len(runs)):
        runs[k, LOG_WEIGHT] -= evidence + 0.5 * information[k, -1, -1] ** 2
        information[k, -1, -1] = 0.0
    return count, surprise, conflict, evidence, on_ridge
