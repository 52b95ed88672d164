"""A load factor that scales the peak loads as well as the growth.

Growth under another load is the same curve at another pace, but the hazard of its peaks is not. So the same
samples are grown again for each of a ladder of factors, and figures are interpolated between two rungs.
"""

import math
from typing import NamedTuple

RUNGS = 16  # to a doubling of the load; over one, the logarithm of a hazard is close to straight
_LOWEST, _HIGHEST = -RUNGS, 4 * RUNGS  # lighter peaks count as half the usual, which is cautious


class Loading(NamedTuple):
    """Load factors, each as a position on the ladder. 0 is the usual load."""

    ahead: float = 0.0
    past: int = 0  # the rung at or below the life's average, whose peaks the flaw is known to have survived

    @classmethod
    def of(cls, ahead: float, past: float, exponent: float) -> "Loading":
        """From two severities, which are load factors to the power of `exponent`."""
        ahead, past = (
            round(min(max(RUNGS * math.log2(max(each, 1e-300)) / exponent, _LOWEST), _HIGHEST), 6)
            for each in (ahead, past)
        )
        return cls(ahead, math.floor(past))


def factor_at(rung: int) -> float:
    return float(2 ** (rung / RUNGS))
