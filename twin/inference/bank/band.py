"""The 95% error band of a pf, from the disagreement between the bank's sixteen replicates."""

import math

import numpy as np

from twin.inference.bank.simd import LANES
from twin.numeric import Array, Floats, compiled

# Replicates cannot disagree once one sample holds all the weight. Below this effective size the band also
# spans the pf of the heaviest samples, among which the truth lies.
FEW_SAMPLES = 12
NEIGHBOURS = 8

PF, PF_LOW, PF_HIGH, COARSENESS = range(4)

_STUDENT = 2.131  # two-sided 95%, 15 degrees of freedom
_SKIPPED = 1 / 256  # what the kernel's skipped blocks could add
_BEYOND_CARE = 1e-18  # β = 8.8: no finer bank is wanted for errors below this


@compiled
def with_surroundings(most: float, surroundings: float) -> float:
    """The highest pf that a collapsed posterior could have, given the mean pf of its heaviest sample's block.

    A handful of neighbours can all miss a sharp boundary, or the failing end of a ridge that the sensors
    cannot see along. A whole block does not.
    """
    return surroundings if surroundings > max(1e6 * most, 1e-9) else most


@compiled
def band(totals: Floats, row: int, least: float, most: float, blur: float, out: Floats, at: int) -> None:
    """Write four numbers to `out`. The last is the half-width in β that a finer bank could remove.

    `totals[0]` holds each replicate's weight, and `totals[row]` its failing weight. The band spans `least`
    to `most` too, and is widened by `blur`, in β.
    """
    weight = failing = scatter = 0.0
    for lane in range(LANES):
        weight, failing = weight + totals[0, lane], failing + totals[row, lane]
    pf = min(failing / weight, 1.0)
    for lane in range(LANES):
        scatter += (totals[row, lane] - pf * totals[0, lane]) ** 2
    tail = min(pf, 1 - pf)
    cov = math.sqrt(scatter * LANES / (LANES - 1)) / (weight * tail) if tail > 0 else 0.0
    slope = max(math.sqrt(-2 * math.log(max(tail, 1e-300))) - 0.35, 0.8)  # about −d log(tail) / dβ
    # A sum that rests on a sample or two misses far more often on the low side.
    down = _STUDENT * cov + _SKIPPED
    up = down + slope * min(cov, 1.0) ** 4
    if pf > 0.5:
        low, high = 1 - tail * math.exp(up), 1 - tail * math.exp(-down)
    else:
        low, high = tail * math.exp(-down), tail * math.exp(up)
    low, high = max(min(low, least), 0.0), min(max(high, most), 1.0)
    coarseness = math.log(max(high, _BEYOND_CARE) / max(low, _BEYOND_CARE)) / (2 * slope)
    out[at + PF], out[at + COARSENESS] = pf, coarseness if low < 0.99 else 0.0
    stretch = math.exp(blur * slope)
    out[at + PF_LOW] = max(low - (1 - low) * (stretch - 1), low / stretch)
    out[at + PF_HIGH] = min(high + (1 - high) * (1 - 1 / stretch), high * stretch)


@compiled
def bands(weights: Floats, replicates: Array, block: Floats, pf: Floats, blur: float) -> Floats:
    """`band` for each row of `pf` (cases, samples), in which NaN counts as failure.

    For a collapsed posterior, the samples end with the heaviest ones and then the heaviest one's block, whose
    prior weights are `block`.
    """
    out, totals = np.empty(4 * len(pf)), np.zeros((2, LANES))
    for i in range(len(weights)):
        totals[0, replicates[i]] += weights[i]
    for case in range(len(pf)):
        for lane in range(LANES):
            totals[1, lane] = 0.0
        for i in range(len(weights)):
            totals[1, replicates[i]] += weights[i] * (pf[case, i] if pf[case, i] <= 1 else 1.0)
        least, most, surroundings, start = 1.0, 0.0, 0.0, len(weights) - len(block)
        for i in range(len(block)):
            surroundings += block[i] * (pf[case, start + i] if pf[case, start + i] <= 1 else 1.0)
        for i in range(start - NEIGHBOURS if len(block) else start, start):
            value = pf[case, i] if pf[case, i] <= 1 else 1.0
            least, most = min(least, value), max(most, value)
        band(totals, 1, least, with_surroundings(most, surroundings), blur, out, 4 * case)
    return out
