"""Adaptive multiple importance sampling: one weighted sample that estimates many probabilities.

Each round aims Gaussians at the failures of the probabilities whose estimates are worst. Every point is kept,
and is weighted against the blend of all rounds' densities, so an early, badly aimed round does no harm. That
suits a model that is costly to run. `rare_events` estimates one probability of a cheap model, and can afford
to discard the rounds that shaped its density.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from twin.inference.mixture import Mixture, effective_size
from twin.numeric import Floats

_Result = TypeVar("_Result")

_FIRST_ROUND = 256  # points; a power of two, which keeps Sobol points even
# The first rounds may not have met the rarest failures, and evidence needs samples to choose from.
_FEWEST_POINTS = 4096
_DEFENSIVE_SHARE = 0.25  # of each later round, not aimed, which bounds the weights
_AIMS = 8  # Gaussians a round
_PRIOR_POINTS = 3  # for each dimension: how many points the prior's shape counts as in a Gaussian's fit
# A Gaussian narrower than its target would leave the target's tails uncovered.
_INFLATION = 1.05
_LEAST_VARIANCE = 0.25


def sample(
    evaluate: Callable[[Floats, Floats, Floats], tuple[_Result, Floats]],
    dimension: int,
    most: int,
    target_cov: float,
    random: np.random.Generator,
) -> tuple[_Result, float]:
    """Draw up to `most` points in standard normal space, until every probability is within `target_cov`.

    After each round, `evaluate(points, new, weights)` gets all the points so far, the round's own (the last
    of `points`), and weights that sum to 1. It gives a result of the caller's choosing, and each probability
    given each point, as (probabilities, points). The probabilities may change from round to round.

    Gives the last result, and the worst coefficient of variation that is left.
    """
    # The prior carries the likely points, and a wider one those that evidence may later single out.
    prior = Mixture.centred(dimension)
    wide = Mixture.centred(dimension, 1 + min(2.0, 3 / np.sqrt(dimension)))
    defensive = Mixture.blend([(0.55, prior), (0.45, wide)])
    proposal = Mixture.blend([(0.25, prior), (0.75, wide)])
    count = _FIRST_ROUND
    drawn = _Rounds(dimension)
    while True:
        new = drawn.add(proposal, count, random)
        points, weights = drawn.points, drawn.weights()
        result, conditional = evaluate(points, new, weights)
        parts = conditional * weights
        parts /= parts.sum(axis=1, keepdims=True)
        covs = np.sqrt(((parts - weights) ** 2).sum(axis=1))
        worst = float(covs.max(initial=0))
        if len(points) >= most or (worst <= target_cov and len(points) >= _FEWEST_POINTS):
            return result, worst
        proposal = defensive
        if worst:
            aimed = _aim(points, parts, covs)
            proposal = Mixture.blend([(_DEFENSIVE_SHARE, defensive), (1 - _DEFENSIVE_SHARE, aimed)])
        up_to_half_again = 2 ** int(np.log2(len(points) / 2))
        count = min(max(_FIRST_ROUND, up_to_half_again), most - len(points))


class _Rounds:
    """The points of all rounds, as one sample from the blend of the rounds' densities."""

    def __init__(self, dimension: int) -> None:
        self.points: Floats = np.zeros((0, dimension))
        self._rounds: list[tuple[int, Mixture]] = []
        self._ratios: Floats = np.zeros(0)  # the blend's density over the prior's, times the number of points

    def add(self, proposal: Mixture, count: int, random: np.random.Generator) -> Floats:
        """Draw a round, and give its points."""
        new = proposal.sample(count, random)
        self._rounds.append((count, proposal))
        self._ratios += count * np.exp(proposal.log_ratio(self.points))
        new_ratios = sum(size * np.exp(each.log_ratio(new)) for size, each in self._rounds)
        self._ratios = np.append(self._ratios, new_ratios)
        self.points = np.vstack([self.points, new])
        return new

    def weights(self) -> Floats:
        return np.asarray(1 / self._ratios / np.sum(1 / self._ratios))


def _aim(points: Floats, parts: Floats, covs: Floats) -> Mixture:
    """A Gaussian on the failures of each of a few probabilities, favouring those that are least precise."""
    dimension = points.shape[1]
    edges = np.cumsum(covs**4)
    picks = np.searchsorted(edges, (np.arange(_AIMS) + 0.5) / _AIMS * edges[-1])
    chosen, counts = np.unique(picks, return_counts=True)
    prior_size = _PRIOR_POINTS * dimension
    means, roots = [], []
    for part in parts[chosen]:
        mean, size = part @ points, effective_size(part)
        spread = (part * (points - mean).T) @ (points - mean)
        # With few points the shape is the prior's.
        covariance = (size * spread + prior_size * np.eye(dimension)) / (size + prior_size)
        variances, axes = np.linalg.eigh(covariance)
        means.append(mean)
        roots.append(axes * np.sqrt(np.maximum(_INFLATION * variances, _LEAST_VARIANCE)))
    return Mixture(counts / _AIMS, np.array(means), np.array(roots))
