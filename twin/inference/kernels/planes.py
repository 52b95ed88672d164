"""A tangent plane of one mode's failure region, which serves the modes nearby.

Line sampling gives one mode's part of pf, and so

    correction = that part / (share · Φ(−β)).

A nearby mode's part is then its share · Φ(−its β against that plane) · correction, at far less cost.
"""

import math

from twin.inference.kernels.charts import MEAN, copy, standard_distance
from twin.inference.kernels.design_points import (
    BETA,
    BRANCHES,
    FACTS,
    FURTHEST,
    HIDDEN,
    INWARD,
    OWN_CHART,
    POINT,
    REMOTE,
    STEPPED,
    Search,
    standardised,
    tail,
)
from twin.inference.kernels.lines import BEYOND_CARE, PF, VARIANCE, beta_slope
from twin.inference.kernels.modes import SHARE, SPREAD, Workspace
from twin.numeric import Floats, internal
from twin.reliability import MAX_BETA

FAR_FROM_LEVELS = 5.5  # β, above which more of the tolerance may go on approximations

# A plane's facts, after its BETA. One that lines have not confirmed may be off by UNCHECKED in β.
_CORRECTION, _SCATTER, _SIGN, _UNCHECKED = range(1, 5)
_OF_NO_ACCOUNT = 0.15  # of a pf that is beyond care. That is 0.02 in its β
_UNREPORTED = 0.5 * math.erfc(MAX_BETA / math.sqrt(2))
_NEARBY = 5.0  # standard deviations, within which one mode's tangent plane may serve another
_PLANE_ERROR = 0.1  # of the difference in β between the two
_PLANE_SHARE = 0.04  # of the tolerance, for each of up to 16 modes
_FIRST_ORDER = 0.05  # in β. A plane serves only if it was this near to its own mode's answer
_ROUGH_ORDER = 0.3  # the same, for a plane that serves only parts of no account


@internal
def sensed_share(alpha: Floats, n: int) -> float:
    """Of the variance along α, as against that of the hidden variables."""
    sensed = 0.0
    for j in range(n):
        sensed += alpha[j] ** 2
    return sensed


@internal
def gaussian_error(mode: Floats, alpha: Floats, n: int, beta: float) -> float:
    """About the most, in β, by which a mode's Gaussian can be off along α.

    It is small where the hidden variables rule.
    """
    sensed = sensed_share(alpha, n)
    return float(0.5 * mode[SPREAD] * (math.sqrt(sensed) + abs(beta) * sensed))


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
def add_by_plane(
    work: Workspace,
    plane: Floats,
    source: Floats,
    chart: Floats,
    mode: Floats,
    size: int,
    tolerance: float,
    result: Floats,
) -> bool:
    """Add a mode's part by the tangent plane of the mode whose chart is `source`, if that is good enough.

    `tolerance` is a share of pf.
    """
    spare, share, facts = work.vectors[0], mode[SHARE], plane[FACTS]
    beta = _by_plane(chart, plane, size, spare)
    error = gaussian_error(mode, spare, chart.shape[1], beta) + _PLANE_ERROR * abs(beta - facts[BETA])
    part = share * tail(beta)
    hazard = (beta + math.sqrt(beta**2 + 4)) / 2  # the most by which log Φ(−t) rises as t falls from β
    doubt = min(part * math.expm1(hazard * (error + facts[_UNCHECKED])) if part else math.inf, share)
    if not doubt < share:
        doubt = share * tail(beta - error - facts[_UNCHECKED]) - part
    remote = facts[_SIGN] > 0 and result[PF] < BEYOND_CARE
    remote = remote and doubt < max(_OF_NO_ACCOUNT * result[PF], _UNREPORTED)
    # What the plane could get wrong must be a small part of what the whole pf may be off by.
    allowed = (
        _PLANE_SHARE * tolerance * result[PF] * (1 + max(min(beta, MAX_BETA) - FAR_FROM_LEVELS, 0.0) / 2)
    )
    if not remote and (facts[_UNCHECKED] or not doubt < allowed or (facts[_SIGN] < 0 and error >= tolerance)):
        return False
    if not (
        standard_distance(chart, source[MEAN], spare) < _NEARBY
        or standard_distance(source, chart[MEAN], spare) < _NEARBY
    ):
        return False
    part *= facts[_CORRECTION]
    scatter = part * facts[_SCATTER] + (doubt / 2 if remote else 0.0)
    result[PF] += part if facts[_SIGN] > 0 else share - part
    result[VARIANCE] += scatter * (scatter + 2 * math.sqrt(result[VARIANCE]))
    return True


@internal
def keep_plane(work: Workspace, search: Search, share: float, part: float, variance: float) -> bool:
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
def has_one_plane(search: Search, count: int, part: float) -> bool:
    """The first search leaves its last plane behind, if it went beyond all reach and no probe failed."""
    if count == 0:
        smooth = not (search.section[BRANCHES] or search.section[STEPPED])
        return smooth and FURTHEST <= search.regions[0, FACTS, BETA] < math.inf
    return count == 1 and part > 0
