"""The limits beyond which a model cannot explain a reading, for the moving posterior and the fixed bank."""

import math
from functools import cache

from scipy import special

FALSE_ALARM = 1e-9  # a reading; about 6σ
CONFLICT = 66.0  # a χ²: about 8σ into the prior's tail
BEYOND = 6.0  # noise scales outside all that the prior allows


@cache
def misfit_limit(freedoms: tuple[float, ...]) -> float:
    """The χ² that chance exceeds once in 1/FALSE_ALARM readings, when the heaviest tail is a Student-t's."""
    tails = [(f + 1) * math.log1p(special.stdtrit(f, FALSE_ALARM / 2) ** 2 / f) for f in freedoms if f]
    gaussian = float(special.chdtri(max(len(freedoms), 1), FALSE_ALARM))
    return gaussian + max(0.0, max(tails, default=0.0) - float(special.chdtri(1, FALSE_ALARM)))
