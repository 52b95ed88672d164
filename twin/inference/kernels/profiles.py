"""The posterior and a limit state's failures along the direction that one sensor sees.

Heavy tails, an inequality or a plateau leave probability far from a mode, on a line along which that sensor's
prediction changes. Across the line the mode's Gaussian still holds. So with the true density p on it,

    share ≈ ∫ p(t) dt,        pf ≈ ∫ p(t) · Φ(−β(t)) dt,

where β(t) is the distance to failure across the line. That is exact for one such sensor in a linear model.
In any other it shows what the charts have missed, and where to look for it.
"""

import math

from twin.inference.kernels.charts import (
    CURVED,
    MEAN,
    ORIGIN,
    ROWS,
    SLOPES,
    Problem,
    costs,
    linearise,
    log_normal_tail,
    log_volume,
    pose,
)
from twin.inference.kernels.design_points import FURTHEST, HIDDEN, MARGIN, gradients, margins, standardised
from twin.inference.kernels.information import FIRST_SCAN, GAUSSIAN
from twin.inference.kernels.interpreter import Tape, set_parameters
from twin.inference.kernels.lanes import (
    LANES,
    Lanes,
    absolute,
    counted_from,
    exp,
    if_less,
    log,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    total,
)
from twin.inference.kernels.modes import OFFSET, RUN, SHARE, Workspace, in_own_cell
from twin.inference.kernels.planes import sensed_share
from twin.inference.kernels.weighing import hypothesis_of
from twin.numeric import Array, Floats, in_place, internal

# A profile has, for each block of its cells, their t, width, probability, probability of failure, and β.
AT, WIDTH, BULK, FAILING, ACROSS = range(5)
BLOCKS = 10

_FAR = 3.5  # standard deviations, beyond which a chart's own points are few
_SECANT_STEPS = 3
_SLIGHT = 1e-3  # of pf


@internal
def _row_gradient(problem: Problem, row: int, out: Floats) -> None:
    """Its row of J = Q·R, at the last linearisation."""
    root, rows = problem.root, problem.sizes[ROWS]
    out[: len(root)] = 0.0
    for j in range(len(root)):
        entry = problem.basis[j // SLOPES * rows + row, 1 + j % SLOPES] / root[j, j]
        for k in range(j, len(root)):
            out[k] += entry * root[j, k]


@internal
def _sensor_direction(
    problem: Problem, work: Workspace, chart: Floats, steepest: Floats, irregular: bool, out: Floats
) -> bool:
    """In the chart's coordinates, that of the suspect row which changes most along the scores `steepest`.

    On a plateau a sensor has no direction, so it is then looked for to either side.
    """
    n, nearby, gradient = chart.shape[1], work.charts[0], work.vectors[2]
    for side in (0.0, -_FAR, _FAR):
        for j in range(n):
            nearby[ORIGIN, j] = chart[ORIGIN, j] + side * steepest[j]
        linearise(problem, nearby)
        most = 0.0
        for row in range(problem.sizes[ROWS]):
            if problem.rows[row, 1] != GAUSSIAN or (irregular and _has_feature(problem, row)):
                _row_gradient(problem, row, gradient)
                bearing = squares = 0.0
                for j in range(n):
                    bearing, squares = bearing + gradient[j] * steepest[j], squares + gradient[j] ** 2
                # A row that the margin does not depend on may still hide a part of the posterior.
                bearing = abs(bearing) + 1e-6 * math.sqrt(squares)
                if bearing > most:
                    most, length = bearing, standardised(chart, gradient, n, out)
                    for j in range(n):
                        out[j] /= length
        if most:
            return True
    return False


@internal
def _has_feature(problem: Problem, row: int) -> bool:
    found = False
    for term in range(problem.ends[row], problem.ends[row + 1]):
        found |= problem.sources[term] >= len(problem.root)
    return found


@internal
def _in_scores(chart: Floats, vector: Floats, size: int, out: Floats) -> float:
    """out = A·vector, with the hidden part as it is. Gives its length."""
    n, squares = chart.shape[1], 0.0
    for i in range(size):
        value = 0.0 if i < n else vector[i]
        for j in range(i, n):
            value += chart[i, j] * vector[j]
        out[i], squares = value, squares + value * value
    return math.sqrt(squares)


@internal
def _cells(k: Lanes, reach: float) -> tuple[Lanes, Lanes]:
    """The t of the cells at k, from −1 to 1, and dt/dk. They widen away from the mode, and then stay even."""
    knee = reach / 8
    rate = math.log(1 + knee) + reach / knee
    growth = exp(rate * absolute(k)) / knee
    t = knee * (log(1.0 + growth) - math.log(1 + 1 / knee))
    return if_less(k, 0.0, 0.0 - t, t), rate * knee * growth / (1.0 + growth)


@internal
def _density(problem: Problem, charts: Floats, modes: Floats, m: int, along: Floats, t: Lanes) -> Lanes:
    chart, registers = charts[m], problem.tape.registers
    for j in range(chart.shape[1]):
        store(registers, j, t * along[j] + chart[MEAN, j])
    first, stop = hypothesis_of(modes, m)
    density = exp(modes[m, OFFSET] + log_volume(chart) - 0.5 * math.log(2 * math.pi) - costs(problem))
    return if_less(0.0, density, density, 0.0) * in_own_cell(registers, charts, m, first, stop)


@internal
def _distance_across(
    tape: Tape,
    section: Array,
    chart: Floats,
    along: Floats,
    across: Floats,
    slopes: tuple[float, float],
    t: Lanes,
    width: Lanes,
) -> Lanes:
    """β(t). A cell's width counts as scatter, so a margin that changes only along the line has one too.

    `slopes` are the margin's along the line and across it.
    """
    n = chart.shape[1]
    blur = width * width * (slopes[0] / 12)
    steepness = sqrt(blur * slopes[0] + slopes[1] ** 2)
    beta, before, earlier, slope = splat(0.0), splat(0.0), splat(0.0), 0.0 - steepness
    for turn in range(_SECANT_STEPS):
        stride = beta / steepness
        for j in range(n + section[HIDDEN]):
            point = (t - stride * blur) * along[j] - stride * across[j]
            store(tape.registers, j, point + (chart[MEAN, j] if j < n else 0.0))
        margin = margins(tape, section)
        if turn:
            secant = (margin - earlier) / (beta - before)
            slope = if_less(secant, 0.0, secant, slope)
        before, earlier = beta, margin
        beta = minimum(maximum(beta - margin / slope, -FURTHEST), FURTHEST)
    return if_less(beta, math.inf, beta, FURTHEST)  # what is undefined is for the other methods to count


@in_place
def profiles(
    problem: Problem,
    work: Workspace,
    parameters: Floats,
    information: Floats,
    runs: Floats,
    rows: Floats,
    charts: Floats,
    modes: Floats,
    tape: Tape,
    section: Array,
    inputs: Floats,
    irregular: bool,
    pf: float,
    heavy: float,
    axes: Floats,
    cells: Floats,
) -> tuple[float, float, float, float]:
    """The profile of each mode that has more far out than is slight against `pf`, or is over `heavy`.

    Gives the sums of their probability and their pf, and the same beyond `_FAR` alone.

    A mode's `axes` get its line's direction and the margin's slopes across it, in its chart's coordinates,
    and its `cells` get the profile, or stay as they are. With `irregular`, a prediction may level off.
    """
    set_parameters(problem.tape, parameters)
    set_parameters(tape, inputs)
    n = charts.shape[2]
    size, along, across, gradient = n + section[HIDDEN], work.vectors[0], work.vectors[1], work.vectors[4:5]
    bulk = failing = far_bulk = far_failing = 0.0
    for m in range(len(modes)):
        run, direction, slopes = int(modes[m, RUN]), axes[m, 0], axes[m, 1]
        pose(problem, information[run], rows, runs[run, FIRST_SCAN])
        if not problem.sizes[CURVED]:
            continue
        chart = charts[m]
        for j in range(size):
            along[j] = charts[m, MEAN, j] if j < n else 0.0
        gradients(tape, section, MARGIN, 1, along, size, gradient)
        if not 0 < standardised(chart, gradient[0], size, slopes) < math.inf:
            continue
        _in_scores(chart, slopes, size, across)
        sensed = math.sqrt(sensed_share(slopes, n)) + 1e-300
        for j in range(n):
            across[j] /= sensed
        if not _sensor_direction(problem, work, chart, across, irregular, direction):
            continue
        reach = FURTHEST / _in_scores(chart, direction, size, along)
        t, width = _cells((counted_from(0.5) - LANES / 2) * (2 / LANES), reach)
        far_out = if_less(_FAR, absolute(t), _density(problem, charts, modes, m, along, t) * width, 0.0)
        if not (total(far_out) > _SLIGHT * pf or modes[m, SHARE] > heavy):
            continue

        slope = rest = 0.0
        for j in range(n):
            slope += slopes[j] * direction[j]
        for j in range(size):
            slopes[j] -= slope * direction[j]
            rest += slopes[j] ** 2
        _in_scores(chart, slopes, size, across)
        for block in range(BLOCKS):
            step = 2 / (BLOCKS * LANES)
            t, width = _cells(counted_from(block * LANES + 0.5) * step - 1.0, reach)
            width = width * step
            mass = _density(problem, charts, modes, m, along, t) * width
            beta = splat(FURTHEST)
            if total(mass) > _SLIGHT * pf:
                beta = _distance_across(
                    tape, section, charts[m], along, across, (slope, math.sqrt(rest)), t, width
                )
            fails = mass * exp(log_normal_tail(beta))
            for row, values in enumerate((t, width, mass, fails, beta)):
                store(cells[m, row], block, values)
            bulk, failing = bulk + total(mass), failing + total(fails)
            far_bulk += total(if_less(_FAR, absolute(t), mass, 0.0))
            far_failing += total(if_less(_FAR, absolute(t), fails, 0.0))
    return bulk, failing, far_bulk, far_failing
