"""A bound on the hazard of units none of which has failed, given a prior on the Weibull shape k.

With H = λ·age^k, the fleet expected λ·S failures, where S = Σ risk·(exit^k − entry^k). It had none, so λ·S
exceeds x with the probability exp(−x). The bound is where that probability, averaged over k, is 2.5%: for a
known shape, 3.69 failures. The estimate is Jeffreys' half a failure, at the prior's median shape.
"""

import math

import numpy as np

from offline.survival.baseline import Hazard
from offline.survival.distributions import ShapePrior, fine_edges
from twin.numeric import Floats

_TAIL = 0.025
_SCORES = np.linspace(-4, 4, 33)  # of the shape's prior
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_LOG_LIMITS = (-69.0, 200.0)  # of a hazard, per oldest age


class Unfailed:
    def __init__(self, entry: Floats, exit_: Floats, risk: Floats, prior: ShapePrior) -> None:
        self._oldest = oldest = float(exit_.max())
        self._shapes = np.exp(prior.mean + prior.std * _SCORES)
        self._log_usage = np.log(
            [risk @ ((exit_ / oldest) ** k - (entry / oldest) ** k) for k in self._shapes]
        )

    def hazard(self) -> Hazard:
        edges = fine_edges(self._oldest)
        logs = np.log((edges[1:] + edges[:-1]) / 2 / self._oldest)
        logs[-1] = logs[-2]
        one_failure = np.log(self._shapes) + np.outer(logs, self._shapes - 1) - self._log_usage
        estimate = np.clip(one_failure[:, len(_SCORES) // 2] + math.log(0.5), *_LOG_LIMITS)
        rate, high = np.exp([estimate, _upper(one_failure)]) / self._oldest
        return Hazard(edges, rate, np.zeros(len(rate)), np.maximum(high, rate))

    def least_life(self, share: float) -> float:
        """The lower bound of the age by which this share has failed."""
        ages = fine_edges(1.0)[1:]
        totals = _upper(np.outer(np.log(ages), self._shapes) - self._log_usage)
        return self._oldest * float(np.interp(math.log(-math.log1p(-share)), totals, ages))


def _upper(one_failure: Floats) -> Floats:
    """The log bound of each row's figure. The columns give its logarithm, by shape, if λ·S were 1."""
    low, high = (np.full(len(one_failure), limit) for limit in _LOG_LIMITS)
    for _ in range(25):  # bisection, to 1e-5
        middle = (low + high) / 2
        exceeded = np.exp(-np.exp(np.minimum(middle[:, None] - one_failure, 50))) @ _WEIGHTS > _TAIL
        low, high = np.where(exceeded, middle, low), np.where(exceeded, high, middle)
    return high
