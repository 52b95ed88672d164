"""Each limit state's probability of failure, summed over the modes of the posterior, heaviest first.

A mode's part is found by line sampling around its design points. That also gives a tangent plane, with

    correction = the part by line sampling / (share · Φ(−β)),

and a nearby mode's part is then its share · Φ(−its β against that plane) · correction, at far less cost.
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
    copy,
    pose,
    standard_distance,
)
from twin.inference.kernels.design_points import (
    ALPHA,
    BETA,
    BRANCHES,
    FACTS,
    FOUND,
    FURTHEST,
    HIDDEN,
    INWARD,
    LOG_MASS,
    MAX_REGIONS,
    OWN_CHART,
    PLATEAUS,
    POINT,
    REMOTE,
    STEPPED,
    Search,
    find,
    margins,
    regions_of,
    standardised,
    tail,
)
from twin.inference.kernels.information import FIRST_SCAN, STUDENT
from twin.inference.kernels.interpreter import Tape, set_parameters
from twin.inference.kernels.lanes import (
    largest,
    splat,
    store,
)
from twin.inference.kernels.lines import BEYOND_CARE, NEGLIGIBLE, beta_slope, sample_region, skew_along
from twin.inference.kernels.modes import (
    COST,
    ERROR,
    PRECISION,
    RIDGE,
    RUN,
    SHARE,
    SPREAD,
    Workspace,
)
from twin.inference.kernels.references import by_reference
from twin.numeric import Array, Floats, in_place, internal
from twin.reliability import MAX_BETA

# A limit state's entry in the results. UNSEEN is what the modes that were passed over could add, and LEFT is
# the share of the modes that are left to adaptive sampling. The design point of the largest part follows.
PF, VARIANCE, UNSEEN, LEFT, DESIGN = range(5)
# How it ends. With ROUGH it must be asked again, once the mode has been weighed finely.
RESOLVED, UNRESOLVED, ROUGH = range(3)

_DONE, _FOR_SAMPLING, _WAITING = range(3)  # a mode's entry in `left`
# The facts of a tangent plane, after its BETA. One that lines have not confirmed may be off by UNCHECKED in
# β.
_CORRECTION, _SCATTER, _SIGN, _UNCHECKED = range(1, 5)
_OF_NO_ACCOUNT = 0.02  # of a pf that is beyond care

_TRACE = 1e-9  # the least spread of a mode that is not linear
_SEPARATE = 6.0  # standard deviations between two regions that lines do not count twice
_EXCESS = 1.2  # times a mode's share. Lines that find more than this in it have gone wrong
_NEARBY = 5.0  # standard deviations, within which one mode's tangent plane may serve another
_PLANE_ERROR = 0.1  # of the difference in β between the two
_PLANE_SHARE = 0.04  # of the tolerance, for each of up to 16 modes
# The share of the tolerance that taking a mode for a Gaussian may use up; and the same where the only other
# way is to weigh it all over again.
_GAUSSIAN_SHARE, _GAUSSIAN_SHARE_IF_ROUGH = 0.1, 0.4
_FAR_FROM_LEVELS = 5.5  # β, above which that share grows
_UNREPORTED = MAX_BETA + 0.3  # with few hidden variables, curvature does not bring such a β under 10
_FEW = 4
_FIRST_ORDER = 0.05  # in β. A plane serves only if it was this near to its own mode's answer
_ROUGH_ORDER = 0.3  # the same, for a plane that serves only parts of no account


class LimitStates(NamedTuple):
    tape: Tape
    sections: Array
    regions: Floats  # (MAX_REGIONS + 2, 4, dimensions). The last keeps a tangent plane for other modes


@internal
def _gaussian_error(mode: Floats, alpha: Floats, n: int, beta: float) -> float:
    """About the most, in β, by which a mode's Gaussian can be off along α.

    It is small where the hidden variables rule.
    """
    sensed = 0.0
    for j in range(n):
        sensed += alpha[j] ** 2
    return float(0.5 * mode[SPREAD] * (math.sqrt(sensed) + abs(beta) * sensed))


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
def _has_rivals(modes: Floats, m: int) -> bool:
    """Whether its hypothesis has other modes, which stand next to it."""
    return bool(
        (m > 0 and modes[m - 1, RUN] == modes[m, RUN])
        or (m + 1 < len(modes) and modes[m + 1, RUN] == modes[m, RUN])
    )


@internal
def _by_plane(chart: Floats, plane: Floats, size: int, spare: Floats) -> float:
    """The β of a chart against a tangent plane. `spare` gets its α."""
    margin = 0.0
    for j in range(size):
        margin += plane[INWARD, j] * (plane[POINT, j] - (chart[MEAN, j] if j < chart.shape[1] else 0.0))
    slope = standardised(chart, plane[INWARD], size, spare)
    for j in range(size):
        spare[j] /= slope
    return margin / slope


@internal
def _heaviest_waiting(modes: Floats, left: Array) -> int:
    m = -1
    for other in range(len(modes)):
        if left[other] == _WAITING and (m < 0 or modes[other, SHARE] > modes[m, SHARE]):
            m = other
    return m


@internal
def _add_by_plane(
    work: Workspace,
    plane: Floats,
    source: Floats,
    chart: Floats,
    mode: Floats,
    size: int,
    tolerance: float,
    result: Floats,
) -> bool:
    """Add a mode's part by the tangent plane of the mode whose chart is `source`, if that is good enough."""
    spare, share, facts = work.vectors[0], mode[SHARE], plane[FACTS]
    beta = _by_plane(chart, plane, size, spare)
    error = _gaussian_error(mode, spare, chart.shape[1], beta) + _PLANE_ERROR * abs(beta - facts[BETA])
    # What the plane could get wrong must be a small part of what the whole pf may be off by.
    allowed = _PLANE_SHARE * tolerance * result[PF] * beta_slope(result[PF])
    allowed *= 1 + max(min(beta, MAX_BETA) - _FAR_FROM_LEVELS, 0.0) / 2
    doubt = share * (tail(beta - error) - tail(beta))
    most = share * tail(beta - error - facts[_UNCHECKED])
    remote = facts[_SIGN] > 0 and result[PF] < BEYOND_CARE
    remote = remote and most < max(_OF_NO_ACCOUNT * result[PF], tail(MAX_BETA))
    if not remote and (facts[_UNCHECKED] or not doubt < allowed or (facts[_SIGN] < 0 and error >= tolerance)):
        return False
    if (
        not min(standard_distance(chart, source[MEAN], spare), standard_distance(source, chart[MEAN], spare))
        < _NEARBY
    ):
        return False
    part = share * tail(beta) * facts[_CORRECTION]
    scatter = part * facts[_SCATTER] + (doubt / 2 if remote else 0.0)
    result[PF] += part if facts[_SIGN] > 0 else share - part
    result[VARIANCE] += scatter * (scatter + 2 * math.sqrt(result[VARIANCE]))
    return True


@internal
def _keep_plane(work: Workspace, search: Search, share: float, part: float, variance: float) -> bool:
    """Keep the only region's tangent plane for other modes. Without a `part`, it lies beyond all reach."""
    region, plane = search.regions[0], search.regions[-1]
    beta = _by_plane(search.chart, region, search.chart.shape[1] + search.section[HIDDEN], work.vectors[0])
    correction = part / (share * tail(beta)) if part else 1.0
    off = abs(math.log(correction)) / beta_slope(tail(beta))
    checked = part > 0 and off < _FIRST_ORDER and not region[FACTS, OWN_CHART]
    if not (checked or (beta > REMOTE and off < _ROUGH_ORDER)):
        return False
    copy(region, plane)
    plane[FACTS, BETA], plane[FACTS, _SIGN] = beta, search.sign
    plane[FACTS, _CORRECTION], plane[FACTS, _SCATTER] = correction, math.sqrt(variance) / (part or 1.0)
    plane[FACTS, _UNCHECKED] = 0.0 if checked else _ROUGH_ORDER
    return True


@internal
def _has_one_plane(search: Search, count: int, part: float) -> bool:
    """The first search leaves its last plane behind, if it went beyond all reach and no probe failed."""
    if count == 0:
        smooth = not (search.section[BRANCHES] or search.section[STEPPED])
        return smooth and FURTHEST <= search.regions[0, FACTS, BETA] < math.inf
    return count == 1 and part > 0


@internal
def _sign_at_centre(tape: Tape, section: Array, chart: Floats, mode: Floats) -> float:
    n = chart.shape[1]
    for j in range(n + section[HIDDEN]):
        store(tape.registers, j, splat(chart[ORIGIN if mode[RIDGE] else MEAN, j] if j < n else 0.0))
    return 1.0 if largest(margins(tape, section)) > 0 else -1.0


@internal
def _all_regions(problem: Problem, work: Workspace, search: Search, cost: float) -> tuple[int, bool]:
    """Their number, or −1; and whether the last is one that was found from the prior."""
    count = regions_of(problem, work, search, cost)
    if 0 <= count < MAX_REGIONS and search.sign > 0:
        looks_far = search.section[PLATEAUS] > 0
        for row in range(problem.sizes[ROWS]):
            looks_far |= problem.rows[row, 1] == STUDENT
        if looks_far:
            apart = _far_region(problem, work, search, count)
            return count + apart, apart
    return count, False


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
    fine: bool,
) -> tuple[float, float]:
    """A mode's part and its variance, which is −1 if the mode must first be weighed finely."""
    mode, part, variance = modes[m], 0.0, 0.0
    gaussian_share = _GAUSSIAN_SHARE_IF_ROUGH if mode[ERROR] > 3 * PRECISION else _GAUSSIAN_SHARE
    for r in range(count):
        known = so_far + part if search.sign > 0 else part
        facts = search.regions[r, FACTS]
        alpha, beta = search.regions[r, ALPHA], facts[BETA]
        if beta > _UNREPORTED and not facts[OWN_CHART] and search.section[HIDDEN] < _FEW:
            part += mode[SHARE] * tail(beta)
            continue
        error, skew = _gaussian_error(mode, alpha, charts.shape[2], beta), 1.0
        allowed = gaussian_share * tolerance * math.sqrt(1 + known / (mode[SHARE] * tail(beta) + 1e-300))
        allowed *= 1 + max(beta - _FAR_FROM_LEVELS, 0.0)
        weighed = bool(facts[OWN_CHART]) or _has_rivals(modes, m)
        if not weighed and error > allowed >= error * mode[SPREAD] / 2:
            log_skew = skew_along(problem, work, search.chart, alpha, beta)
            if abs(log_skew) < 2 * error * beta_slope(tail(beta)):  # or else it is no small correction
                skew, error = math.exp(log_skew), error * mode[SPREAD] / 2
        weighed = weighed or error > allowed
        if weighed and not fine and len(modes) == 1 and mode[ERROR] > PRECISION:
            return 0.0, -1.0
        more, spread = sample_region(
            problem, work, search, r, count, apart, charts, modes, m, known, weighed, tolerance
        )
        more *= 1.0 if weighed else skew
        share_error = mode[ERROR] if len(modes) > 1 or weighed else 0.0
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
    fine: bool,
    left: Array,
    out: Floats,
) -> int:
    """Fill in `out` for each chosen limit state, and mark in `left` the modes that lines do not resolve."""
    set_parameters(problem.tape, parameters)
    set_parameters(limits.tape, inputs)
    posed, plane, outcome = -1, limits.regions[-1], RESOLVED
    for c in range(len(chosen)):
        section, result = limits.sections[chosen[c]], out[c]
        size = charts.shape[2] + section[HIDDEN]
        result[:DESIGN], left[c] = 0.0, _WAITING
        source, largest_part = (
            -1,
            -1.0,
        )  # the mode that gave the plane, and the part that gave the design point
        for _ in range(len(modes)):
            m = _heaviest_waiting(modes, left[c])
            mode, chart, share, left[c, m] = modes[m], charts[m], modes[m, SHARE], _DONE
            if share < NEGLIGIBLE * result[PF]:
                result[UNSEEN] += share
                continue
            if source >= 0 and _add_by_plane(
                work, plane, charts[source], chart, mode, size, tolerance, result
            ):
                continue
            if result[LEFT]:
                left[c, m], result[LEFT] = _FOR_SAMPLING, result[LEFT] + share
                continue

            if posed != mode[RUN]:
                posed = int(mode[RUN])
                pose(problem, information[posed], rows, runs[posed, FIRST_SCAN])
            sign = _sign_at_centre(limits.tape, section, chart, mode)
            spread = mode[SPREAD] + _TRACE * problem.sizes[CURVED]
            search = by_reference(
                Search(limits.tape, section, sign, spread, chart, work.charts, limits.regions)
            )
            count, apart = _all_regions(problem, work, search, mode[COST])
            part, variance = _sample_regions(
                problem, work, search, count, apart, charts, modes, m, result[PF], tolerance, fine
            )
            if variance < 0:
                return ROUGH
            if count < 0 or not _add_part(result, share, sign, part, variance, tolerance):
                left[c, m], result[LEFT], outcome = _FOR_SAMPLING, share, UNRESOLVED
            elif _has_one_plane(search, count, part) and _keep_plane(work, search, share, part, variance):
                source = m
            if largest_part < 0 or (part if sign > 0 else share) > largest_part:
                largest_part = part if sign > 0 else share
                _write_design_point(limits.regions, count, size, result)
    return outcome
