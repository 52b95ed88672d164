"""From a limit state's pf and its variance to β and its 95% band."""

import math

from twin.inference.kernels.design_points import (
    tail,
)
from twin.inference.kernels.lines import LEFT, PF, UNSEEN, VARIANCE, rough_quantile
from twin.numeric import Floats, in_place, internal
from twin.reliability import MAX_BETA

_STUDENT_T = 2.4  # two-sided 95% for the 7 degrees of freedom of the first lines
_LEAST = 7.62e-24  # the pf of MAX_BETA


@internal
def _index(pf: float) -> float:
    """β = −Φ⁻¹(pf), within ±10, by Halley's method."""
    small = min(pf, 1 - pf)
    beta = MAX_BETA
    if small > _LEAST:
        beta = rough_quantile(math.sqrt(-2 * math.log(small)))
        step = (tail(beta) - small) * math.sqrt(2 * math.pi) * math.exp(beta * beta / 2)
        beta += step / (1 - beta * step / 2)
    return beta if pf <= 0.5 else -beta


@in_place
def indices(results: Floats, blur: float, out: Floats) -> None:
    """Each limit state's `Band`. `blur` is what the band allows, in β, for errors that are not random."""
    for c in range(len(results)):
        pf, margin = min(results[c, PF], 1.0), _STUDENT_T * math.sqrt(results[c, VARIANCE])
        small = min(pf, 1 - pf)
        factor = math.exp(min(margin / small, 20.0)) if small > 0 else 1.0
        low, high = (
            (small / factor, small * factor) if pf <= 0.5 else (1 - small * factor, 1 - small / factor)
        )
        out[c, 0], out[c, 1], out[c, 4] = pf, _index(pf), results[c, LEFT]
        out[c, 2] = min(_index(min(high + results[c, UNSEEN], 1.0)), out[c, 1])
        out[c, 3] = max(_index(max(low, 0.0)), out[c, 1])
        if abs(out[c, 1]) < MAX_BETA:
            out[c, 2], out[c, 3] = max(out[c, 2] - blur, -MAX_BETA), min(out[c, 3] + blur, MAX_BETA)
