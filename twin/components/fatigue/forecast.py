"""The chance of failing ahead, given survival so far, under a load that is itself only estimated.

After t more usage the load is x(t) = counted + L · (filled + rate · t). L is the true mean load over
the one that has been seen, and is lognormal with a median of 1. With S the `LifeTable`'s survival function,

    pf(t) = 1 − E[S(x(t))] / E[S(x(0))]
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from twin.components.fatigue.life import LifeTable
from twin.numeric import Floats

_LOOK_AHEAD = 1e-4  # of the load so far: the step over which the hazard is taken
_PROBITS = np.linspace(-6, 4, 81)
_WIDER = np.geomspace(1e-5, 1e5, 81)
_TINY = 1e-300


class Load(NamedTuple):
    """In units of median damage."""

    counted: float
    filled: float  # for the usage that was not monitored
    rate: float  # a unit of usage from now on
    spread: float  # the std of log L


@cache
def _nodes(count: int) -> tuple[Floats, Floats]:
    """Of the standard normal: Gauss-Hermite while the integrand is smooth, and else an even grid."""
    if count > 5:
        scores = np.linspace(-8, 8, count)
        weights = np.exp(-(scores**2) / 2)
    else:
        scores, weights = np.polynomial.hermite_e.hermegauss(count)
    return scores, weights / weights.sum()


class Forecast:
    def __init__(self, table: LifeTable, load: Load) -> None:
        self._table, self.load = table, load
        self._lives = np.interp(_PROBITS, table.probits, table.log_loads)
        ratio = load.spread / max(self._lives[48] - self._lives[40], 1e-9)  # over the std of log(life)
        scores, weights = _nodes(1 if ratio < 0.003 else 5 if ratio < 0.25 else 33 if ratio < 2 else 257)
        factors = np.exp(load.spread * scores)
        self._borne, self._rates = load.counted + factors * load.filled, factors * load.rate
        self._log_survival = table.log_survival(self._borne)
        weights = weights * np.exp(self._log_survival) + _TINY
        self.alive = float(weights.sum()) * table.standing
        self._weights = weights / weights.sum()

    def pf_within(self, usage: Any) -> Floats:
        if self.alive < 1e-200:  # past the end of every line
            return np.ones(np.shape(usage))
        later = self._table.log_survival(self._borne + np.multiply.outer(usage, self._rates))
        return np.asarray(-np.expm1(np.minimum(later - self._log_survival, 0)) @ self._weights)

    def error(self, usage: float) -> float:
        """Of β over this usage: the difference between the answers of the two halves of the lines."""
        load = self.load.counted + self.load.filled + self.load.rate * usage
        return float(np.interp(math.log(load + _TINY), self._table.log_loads, self._table.errors))

    def hazard(self, horizon: float) -> float:
        load = self.load
        step = _LOOK_AHEAD * max((load.counted + load.filled) / load.rate, _LOOK_AHEAD * horizon)
        return -math.log1p(-min(float(self.pf_within(step)), 1 - 1e-16)) / step

    def until(self, hazards: Floats) -> Floats:
        """The further usage at which each of these cumulative hazards is reached. It may be endless."""
        load = self.load
        if self.alive < 1e-200:
            return np.zeros(len(hazards))
        borne = load.counted + load.filled
        left = np.exp(self._lives) - borne
        usual = max(left[48], _LOOK_AHEAD * borne)
        usage = np.sort(np.append(left[left > 0], usual * _WIDER)) / load.rate
        reached = -np.log1p(-np.minimum(self.pf_within(usage), 1 - 1e-16))
        logs = np.log(np.maximum.accumulate(reached) + _TINY)
        return np.asarray(np.exp(np.interp(np.log(hazards), logs, np.log(usage), right=np.inf)))
