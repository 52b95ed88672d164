"""The arithmetic of risk: CVaR of independent failure modes, and resilience."""

import math
from collections import defaultdict
from collections.abc import Iterable

_MAX_OUTCOMES = 256


def cvar(outcomes: Iterable[tuple[float, float]], confidence: float) -> float:
    """The mean of the worst 1 − confidence of (loss, probability) outcomes."""
    left = tail = 1 - confidence
    total = 0.0
    for loss, chance in sorted(outcomes, reverse=True):
        total += loss * min(chance, left)
        left -= chance
        if left <= 0:
            break
    return total / tail


def total_loss(modes: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """The (loss, probability) outcomes of independent (loss, pf) modes. Exact for up to eight modes."""
    outcomes = [(0.0, 1.0)]
    for loss, pf in modes:
        outcomes = [(x, p * (1 - pf)) for x, p in outcomes] + [(x + loss, p * pf) for x, p in outcomes]
        if len(outcomes) > _MAX_OUTCOMES:
            outcomes = _merged([each for each in outcomes if each[1] > 1e-18])
    return outcomes


def _merged(outcomes: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Nearly equal losses as one, at their mean."""
    width = max(outcomes)[0] / _MAX_OUTCOMES or 1.0
    bins: defaultdict[int, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for loss, chance in outcomes:
        sums = bins[int(loss / width)]
        sums[0] += loss * chance
        sums[1] += chance
    return [(moment / chance, chance) for moment, chance in bins.values()]


def uptime(pf: float, outage: float, horizon: float) -> tuple[float, float]:
    """The chance of being up, on average over the horizon and at its end.

    A two-state Markov chain that starts up, fails at the mean hazard and is repaired at 1 / outage.
    """
    if not outage:
        return 1.0, 1.0
    failures = -math.log1p(-min(pf, 1 - 1e-16))
    turns = failures + horizon / outage
    down, settled = failures / turns, -math.expm1(-turns)
    return 1 - down * (1 - settled / turns), 1 - down * settled
