"""Each mode's share of the posterior, and its moments.

Laplace's method gives a first share from the chart alone, exp(−cost) · det A. The stored points correct it:

    share = Laplace's · mean of (the true density / the chart's) at the points.

Most hypotheses are so light that the first share will do, and one is so heavy that its share is near 1
whatever the points say. Such a posterior is rough, and is weighed again if a question needs it.
"""

import math

from twin.inference.kernels import moments
from twin.inference.kernels.charts import (
    MEAN,
    ORIGIN,
    Problem,
    informed,
    linearise,
    log_volume,
    log_weights,
    place,
    pose,
    standard_distance,
)
from twin.inference.kernels.information import (
    AT_LEAST,
    CENTRE,
    FIRST_SCAN,
    KIND,
    LEAST_COST,
    LOG_WEIGHT,
    MASS,
    WIDTH,
)
from twin.inference.kernels.interpreter import set_parameters
from twin.inference.kernels.lanes import LANES, exp, load, partners, store, total
from twin.inference.kernels.modes import (
    ASTRAY,
    COST,
    ERROR,
    LIGHT,
    MOMENTS,
    OFFSET,
    RIDGE,
    RUN,
    SHARE,
    SPREAD,
    Workspace,
    best_of,
    find_modes,
    in_own_cell,
    log_offset,
)
from twin.numeric import Floats, in_place, internal

# How much care `locate` takes. ANEW weighs finely the modes that it is given.
ROUGH, FINE, ANEW = range(3)
PRECISION = 0.012  # of a mode's share. That is 0.004 in a β of 3

_NEARBY = 4.0  # standard deviations, which the points that were weighed roughly span
_UNBOUNDED = 1e30
# The spread up to which a mode is nearly Gaussian; and those up to which a Gaussian's points can weigh a
# heavy
# mode finely, a light one finely, and any roughly. They miss the long tail of a score near its variable's
# bound.
_FLAT, _COVERED, _LIGHTLY_COVERED, _ROUGHLY_COVERED = 0.12, 0.2, 0.4, 0.7
_COARSEST = 2.7 * PRECISION  # for the lightest modes
# A mode whose log share is this far behind the heaviest's is not weighed while its spread is under this.
_WELL_BEHIND, _SLIGHT_SPREAD = 4.0, 0.3
_NEAR_THE_TOP = 2.0  # and one that is less far behind than this must be flatter than flat
_UNEVEN = 0.45  # the weights' coefficient of variation, above which a ridge was followed poorly
_PAIRED = 0.1  # the least share of the weights' variance that antithetic pairs are believed to leave
_FEWEST_BLOCKS = 4  # of points, for the moments of a mode that is not nearly Gaussian
_ROUGH = 0.04  # the precision for a mode that stands almost alone
_ALMOST_ALONE = 1.05  # all the modes' first shares, over that of the heaviest
_ANY = 1.0  # the precision for a light mode. One block of points then only measures its spread


@internal
def _take_for_gaussian(mode: Floats, spread: float) -> None:
    """Laplace's share stands. Log weights of this spread would change it by about half its square."""
    mode[SPREAD], mode[RIDGE] = spread, spread > _ROUGHLY_COVERED
    mode[ERROR] = min(spread**2 / 2, _ANY) if spread >= _FLAT else 0.0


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
    smooth: bool,
) -> float:
    """The mean weight of the stored points, against a Gaussian's. Also sets the mode's shape and moments."""
    chart, mode, registers = charts[m], modes[m], problem.tape.registers
    n = chart.shape[1]
    plain = work.lanes[moments.SUMS * len(work.mixing) :]  # the points as the Gaussian places them
    block, on_ridge, mean, squares, error = 0, False, 0.0, 0.0, 1.0
    singles = 0.0  # the sum of the weights' squares, where `squares` is that of the pairs' means
    covered = (
        _COVERED
        if precision <= 2 * PRECISION
        else _LIGHTLY_COVERED
        if precision < _ROUGH
        else _ROUGHLY_COVERED
    )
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
            if precision == _ANY:
                _take_for_gaussian(mode, spread)
                return 1.0
            if mode[SPREAD] > covered:
                linearise(problem, chart)
                block, on_ridge, mean, squares, singles = 0, True, 0.0, 0.0, 0.0
                continue
        weights = exp(logs) * in_own_cell(registers, charts, m, first, stop)
        pairs = 0.5 * (weights + partners(weights))
        moments.add_points(work, mode[MOMENTS:], registers, plain, weights, not block)
        block, mean, squares = block + 1, mean + total(pairs), squares + total(pairs * pairs)
        count = block * LANES
        singles += total(weights * weights)
        # A few pairs may agree by chance, as where each has one point beyond a bound.
        scatter = max(squares * count / mean**2 - 1, _PAIRED * (singles * count / mean**2 - 1), 0.0)
        error = math.sqrt(scatter / (count / 2 - 1)) if mean else 1.0
        fewest = _FEWEST_BLOCKS // 2 if on_ridge and precision > 2 * PRECISION else _FEWEST_BLOCKS
        if error < precision and block >= (1 if smooth and mode[SPREAD] < _FLAT else fewest):
            break
    mode[RIDGE], mode[ERROR] = on_ridge, error
    if on_ridge and error * math.sqrt(block * LANES / 2) > _UNEVEN:
        mode[RIDGE] = ASTRAY
    if mean:
        moments.of_points(work, mode[MOMENTS:], mean, block * LANES)
    return mean / (block * LANES)


@internal
def _spread_within(charts: Floats, modes: Floats, wider: int, m: int, spare: Floats) -> float:
    """A mode's spread, judged by that of a wider one that holds it. It shrinks in step with the width."""
    if wider < 0 or not standard_distance(charts[wider], charts[m, MEAN], spare) < _NEARBY:
        return math.inf
    narrowing = min(log_volume(charts[m]) - log_volume(charts[wider]), 0.0) / charts.shape[2]
    return float(modes[wider, SPREAD] * math.exp(narrowing))


@internal
def hypothesis_of(modes: Floats, m: int) -> tuple[int, int]:
    """Where the modes of that mode's hypothesis start and stop."""
    first, stop = m, m + 1
    while first and modes[first - 1, RUN] == modes[m, RUN]:
        first -= 1
    while stop < len(modes) and modes[stop, RUN] == modes[m, RUN]:
        stop += 1
    return first, stop


@internal
def _keep_masses(runs: Floats, modes: Floats) -> None:
    """Shift the log shares, so that each hypothesis has the weight that it had."""
    stop = 0
    while stop < len(modes):
        first, stop = hypothesis_of(modes, stop)
        top, mass = _heaviest(modes[first:stop])
        shift = math.log(runs[int(modes[first, RUN]), MASS] / mass) - top
        for m in range(first, stop):
            modes[m, SHARE], modes[m, OFFSET] = modes[m, SHARE] + shift, modes[m, OFFSET] + shift


@internal
def _heaviest(modes: Floats) -> tuple[float, float]:
    """The largest log share, and the sum of the shares over that one."""
    top, mass = -math.inf, 0.0
    for m in range(len(modes)):
        top = max(top, modes[m, SHARE])
    for m in range(len(modes)):
        mass += math.exp(modes[m, SHARE] - top)
    return top, mass


@internal
def _weigh_all(
    problem: Problem,
    work: Workspace,
    information: Floats,
    runs: Floats,
    rows: Floats,
    charts: Floats,
    modes: Floats,
    fine: bool,
    smooth: bool,
) -> bool:
    """From Laplace's log shares to the true ones. Gives whether they are rough."""
    top, mass = _heaviest(modes)
    wider, rough = -1, False
    for m in range(len(modes)):
        mode, k = modes[m], int(modes[m, RUN])
        mode[ERROR] = mode[RIDGE] = 0.0
        moments.of_gaussian(work.mixing, charts[m], mode[MOMENTS:])
        if not mode[SPREAD]:
            continue
        first, stop = hypothesis_of(modes, m)
        behind = top - mode[SHARE]
        needed = precision = min(PRECISION * math.exp(behind / 2), _COARSEST)
        if not fine and behind > -math.log(LIGHT):
            precision = _ANY
        elif not fine and not behind and mass < _ALMOST_ALONE:
            precision = _ROUGH
        spread = _spread_within(charts, modes, wider, m, work.vectors[0]) if stop == first + 1 else math.inf
        slight = _SLIGHT_SPREAD if behind > _WELL_BEHIND else _FLAT if behind > _NEAR_THE_TOP else _FLAT / 3
        if spread < (1.0 if precision == _ANY else slight if smooth or behind > _WELL_BEHIND else 0.0):
            _take_for_gaussian(mode, spread)
        else:
            pose(problem, information[k], rows, runs[k, FIRST_SCAN])
            mode[SHARE] += math.log(
                _weigh(problem, work, charts, modes, m, first, stop, precision, smooth) + 1e-300
            )
            wider = m if stop == first + 1 else wider
        if precision > needed:
            rough |= mode[ERROR] > max(needed, _SLIGHT_SPREAD**2 / 2 * (behind > _WELL_BEHIND))
            rough |= precision == _ROUGH and mode[SPREAD] > _COVERED and not mode[RIDGE]
    return rough


@internal
def _conclude(
    information: Floats, runs: Floats, charts: Floats, modes: Floats, reweigh: bool, kinked: bool
) -> tuple[float, float]:
    """Note each hypothesis's best mode for the next scan. Gives the surprise and the conflict."""
    n, surprise, conflict, heaviest, stop = charts.shape[2], math.inf, 0.0, 0.0, 0
    directions = informed(charts[len(modes) - 1]) if len(modes) else 1.0  # of the longest run
    while stop < len(modes):
        first, stop = hypothesis_of(modes, stop)
        best, k = best_of(modes, first, stop), int(modes[first, RUN])
        run, moved = runs[k], 0.0
        added = 2 * (modes[best, COST] - run[LEAST_COST]) + information[k, -1, -1] ** 2
        for j in range(n):
            # A hypothesis that begins now has moved from the prior's own centre.
            moved += charts[best, MEAN, j] ** 2 - (run[CENTRE + j] ** 2 if run[LEAST_COST] else 0.0)
            run[CENTRE + j] = charts[best, ORIGIN if modes[best, RIDGE] else MEAN, j]
        moved = min(max(moved, 0.0), max(added, 0.0))
        if added - moved / 2 < surprise + conflict / 2 if reweigh else run[MASS] > heaviest:
            surprise, conflict, heaviest = added - moved, moved, run[MASS]
        run[LEAST_COST], run[WIDTH] = modes[best, COST], log_volume(charts[best]) / directions
        if (
            kinked
        ):  # hypotheses with the same chart may be cut off in different places, and must not be merged
            top, mass = _heaviest(modes[first:stop])
            run[WIDTH] += (
                top + math.log(mass) - (modes[best, OFFSET] - modes[best, COST] + log_volume(charts[best]))
            )
    return surprise, conflict


@internal
def _normalise(information: Floats, runs: Floats, modes: Floats) -> float:
    """From log shares to shares that add up to 1. Gives the log of their former sum."""
    top, mass = _heaviest(modes)
    evidence = top + math.log(mass) if len(modes) else -math.inf
    for k in range(len(runs)):
        runs[k, LOG_WEIGHT] -= evidence + 0.5 * information[k, -1, -1] ** 2
        runs[k, MASS] = information[k, -1, -1] = 0.0
    for m in range(len(modes)):
        modes[m, SHARE] = math.exp(modes[m, SHARE] - evidence)
        modes[m, OFFSET] -= evidence
        runs[int(modes[m, RUN]), MASS] += modes[m, SHARE]
    return evidence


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
    care: int,
    irregular: bool,
    charts: Floats,
    room: Floats,
) -> tuple[int, float, float, float, bool, bool]:
    """Find and weigh the modes of every hypothesis, into `charts` and `room`.

    Gives the number of modes, three measures of the newest readings, whether any mode is a ridge, and whether
    the shares are rough. The measures are the χ² that the readings add to the hypothesis which fits them
    best, the χ² by which they move it into the prior's tail, and their log-likelihood. Unless `reweigh`,
    each hypothesis keeps the weight that it had, and the measures are those of the heaviest. With
    `irregular`, a prediction may have a kink or a plateau.
    """
    set_parameters(problem.tape, parameters)
    count, smooth, kinked = len(room), not (irregular or len(rows)), irregular
    for r in range(len(rows)):
        kinked |= rows[r, KIND] >= AT_LEAST
    if care != ANEW:
        count = find_modes(
            problem, work, information, runs, rows, search, reweigh, smooth and care == ROUGH, charts, room
        )
    modes, on_ridge = room[:count], False
    for m in range(count):
        k = int(modes[m, RUN])
        modes[m, OFFSET] = log_offset(problem, information[k], runs[k, LOG_WEIGHT])
        modes[m, SHARE] = modes[m, OFFSET] - modes[m, COST] + log_volume(charts[m])
    if not reweigh:
        _keep_masses(runs, modes)
    rough = _weigh_all(problem, work, information, runs, rows, charts, modes, care >= FINE, smooth)
    if not reweigh:
        _keep_masses(runs, modes)
    for m in range(count):
        on_ridge |= modes[m, RIDGE] > 0
    surprise, conflict = _conclude(information, runs, charts, modes, reweigh, kinked)
    return count, surprise, conflict, _normalise(information, runs, modes), on_ridge, rough
