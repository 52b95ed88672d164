"""All the ways in which a limit state fails, given a mode of the posterior.

The first design point is sought from the mode. Probes far out along each axis, each branch of the limit state
and in scattered directions then look for others, and a search starts from each probe that fails.
"""

import math

from twin.inference.kernels.charts import MEAN, Problem, copy, follow_ridge, linearise, place
from twin.inference.kernels.design_points import (
    ALPHA,
    BETA,
    BRANCH_CODE,
    BRANCHES,
    FACTS,
    FLAT,
    FOUND,
    FURTHEST,
    HIDDEN,
    LOG_MASS,
    LOST,
    MAX_REGIONS,
    POINT,
    REMOTE,
    STEPPED,
    Search,
    find,
    gradients,
    margins,
    standardised,
)
from twin.inference.kernels.lanes import (
    LANES,
    Lanes,
    if_equal,
    if_less,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    total,
)
from twin.inference.kernels.modes import Workspace
from twin.numeric import Floats, internal

_IN_FRONT = 1.0  # standard deviations before a known region's plane, where a failure is of another region
_ALIGNED = 0.9  # the cosine above which one region's lines cover another
_SEARCHES = 12
# With more than a few variables that keep this share of the prior's std, a region may need several of them at
# once. The axes then miss it, and one batch of stored directions misses an octant's corner one time in three.
_FEW_UNCERTAIN, _UNCERTAIN, _STORED_BATCHES = 2, 0.25, 12
# In more dimensions than this, a stored direction that fails stands for a great many: the failure region
# then wraps around the origin, and may hold much probability however far away its nearest point is.
_MANY_DIMENSIONS = 12
_NEGLIGIBLE = math.log(1e-3)
# A mode that is less Gaussian than this spread, and in some direction wider than this share of the prior, may
# be a ridge that bends far away from its chart.
_BENT, _LONG = 0.1, 0.6
_HEAVY = 0.02  # the least share of a mode whose ridge is searched from end to end
_RIDGE_END = 3.0  # standard deviations along such a ridge, from where further searches start


@internal
def _aim_probes(work: Workspace, search: Search, batch: int, size: int, branches: int) -> None:
    """Unit vectors, to the first rows of `work.lanes`: the branches' α, then the axes, then stored points."""
    aims, axes = work.lanes, (2 * size + LANES - 1) // LANES
    for j in range(size):
        store(aims, j, load(work.points[batch - axes - 1], j) if batch > axes else splat(0.0))
    if batch == 0:
        slopes, spare = work.vectors[5:], work.vectors[0]
        for j in range(size):
            spare[j] = search.chart[MEAN, j] if j < search.chart.shape[1] else 0.0
        gradients(search.tape, search.section, BRANCH_CODE, branches, spare, size, slopes)
        for b in range(branches):
            standardised(search.chart, slopes[b], size, spare)
            for j in range(size):
                aims[j, b] = -spare[j] if slopes[b, size] > 0 else spare[j]
    elif batch <= axes:
        for lane in range(min(LANES, 2 * size - (batch - 1) * LANES)):
            aims[((batch - 1) * LANES + lane) // 2, lane] = 1.0 - 2 * (lane % 2)
    squares = splat(0.0)
    for j in range(size):
        squares = squares + load(aims, j) * load(aims, j)
    scale = if_less(0.0, squares, 1.0 / sqrt(squares), 0.0)
    for j in range(size):
        store(aims, j, if_equal(scale, 0.0, 0.0, load(aims, j) * scale))


@internal
def _wider_than(chart: Floats, std: float) -> int:
    """How many of the chart's axes are, in scores."""
    count = 0
    for j in range(chart.shape[1]):
        squares = 0.0
        for i in range(j + 1):
            squares += chart[i, j] ** 2
        count += squares > std**2
    return count


@internal
def is_long_ridge(search: Search) -> bool:
    return search.spread > _BENT and _wider_than(search.chart, _LONG) > 0


@internal
def _probe(work: Workspace, search: Search, count: int, size: int, radius: float) -> Lanes:
    """The signed margins at the probes, each pulled in to lie in front of the known regions."""
    aims, normal, n = work.lanes, work.lanes[size:], search.chart.shape[1]
    radii = splat(radius)
    for r in range(count):
        cosine = splat(0.0)
        for j in range(size):
            cosine = cosine + load(aims, j) * search.regions[r, ALPHA, j]
        radii = minimum(
            radii,
            max(search.regions[r, FACTS, BETA] - _IN_FRONT, 0.0) / maximum(cosine, 1e-9)
            + if_less(cosine, 1e-9, radius, 0.0),
        )
    for j in range(size):
        store(normal if j < n else search.tape.registers, j, load(aims, j) * radii)
    place(search.chart, normal, search.tape.registers)
    return margins(search.tape, search.section) * search.sign


@internal
def _aim_at_ridge_end(problem: Problem, work: Workspace, search: Search, r: int, opposite: bool) -> bool:
    """Start region `r` at the end of the ridge that has the least margin.

    With `opposite`, it must face away from the first design point. It need not fail, since a bounded load may
    need a weak capacity as well.
    """
    registers, chart, n = search.tape.registers, search.charts[r], search.chart.shape[1]
    size, normal, least = n + search.section[HIDDEN], work.lanes, math.inf
    copy(search.chart, chart)
    linearise(problem, chart)
    for batch in range(1, 1 + (2 * n + LANES - 1) // LANES):
        _aim_probes(work, search, batch, n, 0)
        towards = splat(0.0)
        for j in range(n):
            store(normal, j, load(normal, j) * _RIDGE_END)
        place(chart, normal, problem.tape.registers)
        follow_ridge(problem, chart, normal, False)
        for j in range(size):
            store(registers, j, load(problem.tape.registers, j) if j < n else splat(0.0))
        for j in range(n if opposite else 0):
            towards = towards + (load(registers, j) - chart[MEAN, j]) * (
                search.regions[-2, POINT, j] - chart[MEAN, j]
            )
        store(normal, n, if_less(0.0, towards, math.inf, margins(search.tape, search.section) * search.sign))
        for lane in range(min(LANES, 2 * n - (batch - 1) * LANES)):
            if normal[n, lane] < least:
                least = normal[n, lane]
                for j in range(size):
                    search.regions[r, POINT, j] = registers[j, lane]
    return least < math.inf


@internal
def _is_new(search: Search, r: int, size: int, negligible: float) -> bool:
    for other in range(r):
        cosine = 0.0
        for j in range(size):
            cosine += search.regions[r, ALPHA, j] * search.regions[other, ALPHA, j]
        mass = search.regions[r, FACTS, LOG_MASS] - search.regions[other, FACTS, LOG_MASS]
        if mass < negligible or (cosine > _ALIGNED and mass < 1):
            return False
    return True


@internal
def _radius(nearest: float, size: int, scattered: bool) -> float:
    """How far probes go: twice as far as the nearest region, so as to meet others at up to 60° to them.

    A normal point's length is about √size, with a std of √½. Scattered probes go as far into that tail.
    """
    radius = min(2 * max(nearest, 1.0) + 2, FURTHEST)
    return max(radius, math.sqrt(size) + math.sqrt(0.5) * (min(nearest, REMOTE) + 1)) if scattered else radius


@internal
def _fails_all_around(work: Workspace, search: Search, count: int, size: int, nearest: float) -> bool:
    """The scattered probes, for when the searches ran out before their turn came."""
    _aim_probes(work, search, 1 + (2 * size + LANES - 1) // LANES, size, 0)
    found = _probe(work, search, count, size, _radius(nearest, size, True))
    return bool(total(if_less(0.0, found, 0.0, 1.0)))


@internal
def regions_of(problem: Problem, work: Workspace, search: Search, cost: float, share: float) -> int:
    """Find the ways to fail. Gives their number, or −1 if design points cannot describe this limit state.

    `cost` and `share` are the mode's.
    """
    n = search.chart.shape[1]
    size, regions, registers = n + search.section[HIDDEN], search.regions, search.tape.registers
    for j in range(size):
        regions[0, POINT, j] = search.chart[MEAN, j] if j < n else 0.0
    regions[0, FACTS, BETA] = math.nan
    copy(search.chart, search.charts[0])
    first = find(problem, work, search, 0, search.spread, cost)
    count, searches = int(first == FOUND), 0
    nearest = regions[0, FACTS, BETA] if count else FURTHEST
    copy(regions[0], regions[-2])  # the first design point, even if it is beyond reach
    for opposite in (True, False):
        if (
            share > _HEAVY
            and is_long_ridge(search)
            and _aim_at_ridge_end(problem, work, search, count, opposite)
        ):
            outcome = find(problem, work, search, count, math.inf, cost)
            if outcome == FOUND and _is_new(search, count, size, _NEGLIGIBLE):
                nearest, count = min(nearest, regions[count, FACTS, BETA]), count + 1
            elif not count:
                copy(regions[-2], regions[0])
    branches, first_stored = search.section[BRANCHES], 1 + (2 * size + LANES - 1) // LANES
    uncertain = search.section[HIDDEN] + _wider_than(search.chart, _UNCERTAIN)
    batches = first_stored + (_STORED_BATCHES if uncertain > _FEW_UNCERTAIN else 1)
    batch, lane = int(not branches), 0
    while batch < batches and searches < _SEARCHES:
        scattered = batch == first_stored and size > _MANY_DIMENSIONS
        _aim_probes(work, search, batch, size, branches)
        found = _probe(work, search, count, size, _radius(nearest, size, scattered))
        if total(if_equal(found, found, 0.0, 1.0)):
            # Undefined counts as failed. That matters only if it begins near enough to add to the risk.
            near = _probe(
                work, search, count, size, min(math.sqrt(nearest**2 - 2 * _NEGLIGIBLE), REMOTE + 0.5)
            )
            if total(if_equal(near, near, 0.0, 1.0)):
                return -1
            found = _probe(work, search, count, size, _radius(nearest, size, scattered))
        store(work.lanes, 2 * size, found)
        while lane < LANES and not work.lanes[2 * size, lane] <= 0:
            lane += 1
        if lane == LANES:
            batch, lane = batch + 1, 0
            continue
        for j in range(size):
            regions[count, POINT, j] = registers[j, lane]
        copy(search.chart, search.charts[count])
        outcome = find(problem, work, search, count, search.spread, cost)
        searches, lane = searches + 1, lane + 1
        if outcome in (FLAT, LOST) or (scattered and _is_new(search, count, size, -math.inf)):
            return -1
        if outcome == FOUND and _is_new(search, count, size, _NEGLIGIBLE):
            nearest, count = min(nearest, regions[count, FACTS, BETA]), count + 1
            if count > MAX_REGIONS:
                return -1
    if (
        batch <= first_stored
        and size > _MANY_DIMENSIONS
        and _fails_all_around(work, search, count, size, nearest)
    ):
        return -1
    if batch < batches and count > 1:  # the searches ran out among several regions, so there may be more
        return -1
    if not count and (first == LOST or (first == FLAT and search.section[STEPPED])):
        return -1
    return count
