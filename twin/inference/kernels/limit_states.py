"""Each limit state's probability of failure, summed over the modes of the posterior, heaviest first.

A mode's part is found by line sampling around its design points, or from the tangent plane of a mode nearby.
A mode that neither way resolves is left to adaptive sampling.
"""

import math
from typing import NamedTuple

from twin.inference.kernels.charts import (
    CURVED,
    MEAN,
    ORIGIN,
    ROWS,
    Problem,
    pose,
    standard_distance,
)
from twin.inference.kernels.design_points import (
    ALPHA,
    BETA,
    FACTS,
    FOUND,
    HIDDEN,
    INWARD,
    LOG_MASS,
    MAX_REGIONS,
    OWN_CHART,
    PLATEAUS,
    POINT,
    Search,
    find,
    margins,
    tail,
)
from twin.inference.kernels.information import FIRST_SCAN, STUDENT
from twin.inference.kernels.interpreter import Tape, set_parameters
from twin.inference.kernels.lanes import (
    largest,
    splat,
    store,
)
from twin.inference.kernels.lines import (
    BEYOND_CARE,
    DESIGN,
    LEFT,
    NEGLIGIBLE,
    PF,
    ROUGHER,
    UNSEEN,
    VARIANCE,
    beta_slope,
    sample_region,
    skew_along,
)
from twin.inference.kernels.modes import (
    COST,
    ERROR,
    RIDGE,
    RUN,
    SHARE,
    SPREAD,
    Workspace,
)
from twin.inference.kernels.planes import (
    FAR_FROM_LEVELS,
    add_by_plane,
    gaussian_error,
    has_one_plane,
    keep_plane,
    sensed_share,
)
from twin.inference.kernels.references import by_reference
from twin.inference.kernels.regions import regions_of
from twin.inference.kernels.weighing import hypothesis_of
from twin.numeric import Array, Floats, in_place, internal
from twin.reliability import MAX_BETA

# How it ends. With TOO_ROUGH it must be asked again, once the modes have been weighed finely.
RESOLVED, UNRESOLVED, TOO_ROUGH = range(3)

_CERTAIN = 1e-6  # 1 − pf, below which nobody asks how much further
_FEW_READINGS = 0.1  # the spread of a mode
_TRACE = 1e-9  # the least spread of a mode that is not linear
_SEPARATE = 6.0  # standard deviations between two regions that lines do not count twice
_EXCESS = 1.2  # times a mode's share. Lines that find more than this in it have gone wrong
# The share of the tolerance that taking a mode for a Gaussian may use up; and the same where the only other
# way is to weigh it all over again.
_GAUSSIAN_SHARE, _GAUSSIAN_SHARE_IF_ROUGH = 0.1, 0.4
_ROUGH_SHARE = 0.15  # of the tolerance, that rough shares of the lighter modes may use up
_UNREPORTED = MAX_BETA + 0.3  # with few hidden variables, curvature does not bring such a β under 10
_FEW = 4


class LimitStates(NamedTuple):
    tape: Tape
    sections: Array
    regions: Floats  # (MAX_REGIONS + 2, 4, dimensions). The last keeps a tangent plane for other modes


@internal
def _far_region(problem: Problem, work: Workspace, search: Search, count: int) -> bool:
    """Search from the prior, for failure where the readings are outliers or a sensor has levelled off."""
    chart, region, n = search.charts[count], search.regions[count], search.chart.shape[1]
    chart[:], region[POINT] = 0.0, 0.0
    for j in range(n):
        chart[j, j] = 1.0
    find(problem, work, search, count, 0.0, 0.0)
    if find(problem, work, search, count, math.inf, 0.0) != FOUND:
        return False
    for r in range(count):
        slight = region[FACTS, LOG_MASS] < search.regions[r, FACTS, LOG_MASS] + math.log(NEGLIGIBLE)
        if slight or standard_distance(search.charts[r], region[POINT], work.vectors[0]) < _SEPARATE:
            return False
    return True


@internal
def _heaviest_first(modes: Floats, order: Array) -> None:
    for m in range(len(modes)):
        at = m
        while at and modes[order[at - 1], SHARE] < modes[m, SHARE]:
            order[at] = order[at - 1]
            at -= 1
        order[at] = m


@internal
def _sign_at_centre(tape: Tape, section: Array, chart: Floats, mode: Floats) -> float:
    n = chart.shape[1]
    for j in range(n + section[HIDDEN]):
        store(tape.registers, j, splat(chart[ORIGIN if mode[RIDGE] else MEAN, j] if j < n else 0.0))
    return 1.0 if largest(margins(tape, section)) > 0 else -1.0


@internal
def _planes_mislead(search: Search, count: int) -> bool:
    """Whether one design point lies behind another's tangent plane, as at the two ends of a bent ridge."""
    regions = search.regions
    for r in range(count):
        for other in range(count):
            depth = 0.0
            for j in range(search.chart.shape[1] + search.section[HIDDEN]):
                depth += (regions[r, POINT, j] - regions[other, POINT, j]) * regions[other, INWARD, j]
            if depth > 0 and (regions[r, FACTS, OWN_CHART] or regions[other, FACTS, OWN_CHART]):
                return True
    return False


@internal
def _all_regions(problem: Problem, work: Workspace, search: Search, mode: Floats) -> tuple[int, bool]:
    """Their number, or −1; and whether they lie so far apart that their tangent planes cannot part them."""
    count = regions_of(problem, work, search, mode[COST], mode[SHARE])
    if 0 <= count < MAX_REGIONS and search.sign > 0:
        looks_far = search.section[PLATEAUS] > 0
        for row in range(problem.sizes[ROWS]):
            looks_far |= problem.rows[row, 1] == STUDENT
        if looks_far and _far_region(problem, work, search, count):
            return count + 1, True
    return count, _planes_mislead(search, count)


@internal
def _sample_regions(
    problem: Problem,
    work: Workspace,
    search: Search,
    count: int,
    apart: bool,
    charts: Floats,
    modes: Floats,
    m: int,
    so_far: float,
    tolerance: float,
    rough: bool,
) -> tuple[float, float]:
    """A mode's part and its variance, which is −1 if the mode must first be weighed finely."""
    mode, part, variance = modes[m], 0.0, 0.0
    first, stop = hypothesis_of(modes, m)
    gaussian_share = _GAUSSIAN_SHARE_IF_ROUGH if rough else _GAUSSIAN_SHARE
    for r in range(count):
        known = so_far + part if search.sign > 0 else part
        facts = search.regions[r, FACTS]
        alpha, beta = search.regions[r, ALPHA], facts[BETA]
        if beta > _UNREPORTED and not facts[OWN_CHART] and search.section[HIDDEN] < _FEW:
            part += mode[SHARE] * tail(beta)
            continue
        error, skew = gaussian_error(mode, alpha, charts.shape[2], beta), 1.0
        allowed = gaussian_share * tolerance * math.sqrt(1 + known / (mode[SHARE] * tail(beta) + 1e-300))
        allowed *= 1 + max(beta - FAR_FROM_LEVELS, 0.0)
        weighed = bool(facts[OWN_CHART]) or stop > first + 1
        # A correction for skew leaves the next order in the spread, and what failure narrows the mode by.
        rest = error * (mode[SPREAD] / 2 + sensed_share(alpha, charts.shape[2]))
        if not weighed and error > allowed >= rest:
            log_skew = skew_along(problem, work, search.chart, alpha, beta)
            if abs(log_skew) < 2 * error * beta_slope(tail(beta)):  # or else it is no small correction
                skew, error = math.exp(log_skew), rest
        weighed = weighed or error > allowed
        if weighed and rough and mode[SHARE] > 0.5:
            return 0.0, -1.0
        more, spread = sample_region(
            problem, work, search, r, count, apart, charts, modes, m, known, weighed, tolerance
        )
        more *= 1.0 if weighed else skew
        share_error = mode[ERROR] * (1.0 if weighed else 1 - mode[SHARE])
        shape_error = 0.0 if weighed else error * beta_slope(more) / 2
        part += more
        variance += spread + more**2 * (share_error**2 + shape_error**2)
    return part, variance


@internal
def _add_part(
    result: Floats, share: float, sign: float, part: float, variance: float, tolerance: float
) -> bool:
    """Add what lines found for a mode, unless it is too rough to be believed."""
    pf = result[PF] + part
    if sign < 0:
        if not part <= _EXCESS * share:
            return False
        result[PF] += max(share - part, 0.0)
    else:
        # A light mode may have a second hump where it fails, so its part may well exceed its share.
        rough = variance > (tolerance / 2 * pf * beta_slope(pf)) ** 2 and pf > BEYOND_CARE
        if rough or not part <= max(_EXCESS * share, NEGLIGIBLE):
            return False
        result[PF] += part
    result[VARIANCE] += variance + 2 * math.sqrt(variance * result[VARIANCE])
    return True


@internal
def _write_design_point(regions: Floats, count: int, size: int, result: Floats) -> None:
    best = 0
    for r in range(count):
        if regions[r, FACTS, LOG_MASS] > regions[best, FACTS, LOG_MASS]:
            best = r
    for j in range(size):
        result[DESIGN + j] = regions[best, POINT, j] if count >= 0 else math.nan


@internal
def _too_rough(pf: float, roughness: float, tolerance: float) -> bool:
    """`roughness` is what the errors of the lighter modes' shares add up to in pf."""
    allowed = _ROUGH_SHARE * tolerance * pf * beta_slope(pf)
    return pf > tail(_UNREPORTED) and roughness > allowed * (1 if pf > BEYOND_CARE else ROUGHER)


@in_place
def failure(
    problem: Problem,
    work: Workspace,
    parameters: Floats,
    information: Floats,
    runs: Floats,
    rows: Floats,
    charts: Floats,
    modes: Floats,
    limits: LimitStates,
    chosen: Array,
    inputs: Floats,
    tolerance: float,
    rough: bool,
    left: Array,
    out: Floats,
) -> int:
    """Fill in `out` for each chosen limit state, and mark in `left` the modes that lines do not resolve.

    `left` has one more row, to work in.
    """
    set_parameters(problem.tape, parameters)
    set_parameters(limits.tape, inputs)
    posed, plane, outcome, order = -1, limits.regions[-1], RESOLVED, left[-1]
    _heaviest_first(modes, order)
    for c in range(len(chosen)):
        section, result = limits.sections[chosen[c]], out[c]
        size = charts.shape[2] + section[HIDDEN]
        result[:], left[c] = 0.0, 0
        source = -1  # the mode that gave the plane
        largest_part = -1.0  # which gave the design point
        slope = roughness = 0.0
        for m in order:
            mode, chart, share, before = modes[m], charts[m], modes[m, SHARE], result[PF]
            if share < NEGLIGIBLE * min(before, max(1 - before, _CERTAIN)):
                result[UNSEEN] += share
                continue
            # With few readings that are not Gaussian, a mode may fail far from where any other does.
            if (
                source >= 0
                and not (len(rows) and mode[SPREAD] > _FEW_READINGS)
                and add_by_plane(work, plane, charts[source], chart, mode, size, tolerance * slope, result)
            ):
                roughness += (result[PF] - before) * (mode[ERROR] + modes[order[0], ERROR])
                continue
            if result[LEFT]:
                left[c, m], result[LEFT] = 1, result[LEFT] + share
                continue

            if posed != mode[RUN]:
                posed = int(mode[RUN])
                pose(problem, information[posed], rows, runs[posed, FIRST_SCAN])
            sign = _sign_at_centre(limits.tape, section, chart, mode)
            spread = mode[SPREAD] + _TRACE * problem.sizes[CURVED]
            search = by_reference(
                Search(limits.tape, section, sign, spread, chart, work.charts, limits.regions)
            )
            count, apart = _all_regions(problem, work, search, mode)
            part, variance = _sample_regions(
                problem, work, search, count, apart, charts, modes, m, before, tolerance, rough
            )
            if variance < 0:
                return TOO_ROUGH
            if count < 0 or not _add_part(result, share, sign, part, variance, tolerance):
                if rough:
                    return TOO_ROUGH
                left[c, m], result[LEFT], outcome = 1, share, UNRESOLVED
            elif has_one_plane(search, count, part) and keep_plane(work, search, share, part, variance):
                source = m
            if m != order[0]:
                roughness += (result[PF] - before) * (mode[ERROR] + modes[order[0], ERROR])
            slope = beta_slope(result[PF])
            if largest_part < 0 or (part if sign > 0 else share) > largest_part:
                largest_part = part if sign > 0 else share
                _write_design_point(limits.regions, count, size, result)
        if rough and _too_rough(result[PF], roughness, tolerance):
            return TOO_ROUGH
    return outcome
