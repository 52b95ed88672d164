"""Adaptive multiple importance sampling: one set of growth runs that serves every age.

Each round aims Gaussians at the failures of the ages whose estimates are worst. Every run is kept, and is
weighted against the blend of all rounds' densities, so an early, badly aimed round does no harm.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from offline.growth.integrator import Runs, grow
from offline.growth.law import GrowthLaw
from offline.sampling.mixture import Mixture, log_normal
from twin.components.growth.curves import CLOCK, ENDLESS, SPENT, CurveBank, effective_size, quantiles
from twin.contracts.growth import StoredCurveBank, StoredCurves
from twin.numeric import Array, Floats

# For a bank: each sample's part in the probabilities that matter, as (probabilities, samples).
Targets = Callable[[CurveBank], Floats]

_FIRST = 256
_DEFENCE = 0.25  # the share of each later round that is not aimed
_AIMS = 8  # Gaussians a round
_SMOOTHING = 0.06  # of the end of life, in standard deviations of life


def sample(law: GrowthLaw, targets: Targets, runs: int, random: np.random.Generator) -> StoredCurveBank:
    """A bank of at most `runs` curves, with the worst coefficient of variation that it leaves."""
    dimension = law.dimension
    if not dimension:
        return {**_bank(law, np.zeros((1, 0)), grow(law, np.zeros((1, 0))), np.ones(1)), "cov": 0.0}
    # The prior carries the likely flaws, and a wider one those that evidence may later single out.
    wide = Mixture.centred(dimension, 1 + min(2.0, 3 / np.sqrt(dimension)))
    defence = Mixture.blend([(0.55, Mixture.centred(dimension)), (0.45, wide)])
    proposal, count = Mixture.blend([(0.25, Mixture.centred(dimension)), (0.75, wide)]), _FIRST
    rounds: list[tuple[float, Mixture]] = []
    points, density = np.zeros((0, dimension)), np.zeros(0)
    batches: list[Runs] = []
    while True:
        new = proposal.sample(count, random)
        rounds.append((count, proposal))
        batches.append(grow(law, new))
        density += count * np.exp(proposal.log_density(points) - log_normal(points))
        fresh = sum(n * np.exp(each.log_density(new) - log_normal(new)) for n, each in rounds)
        points, density = np.vstack([points, new]), np.append(density, fresh)
        weights = 1 / density / np.sum(1 / density)
        tree = _bank(law, points, Runs(*map(np.concatenate, zip(*batches, strict=True))), weights)
        parts = targets(CurveBank(tree)) * weights
        parts /= parts.sum(axis=1, keepdims=True)
        covs = np.sqrt(((parts - weights) ** 2).sum(axis=1))
        worst = float(covs.max(initial=0))
        # The first rounds may not have met the rarest failures, and evidence needs samples to choose from.
        if len(points) >= runs or (worst <= law.growth.target_cov and len(points) >= min(runs, 4096)):
            return {**tree, "cov": worst}
        proposal = (
            Mixture.blend([(_DEFENCE, defence), (1 - _DEFENCE, _aim(points, parts, covs))])
            if worst
            else defence
        )
        count = min(max(_FIRST, 2 ** int(np.log2(len(points) / 2))), runs - len(points))


def _aim(points: Floats, parts: Floats, covs: Floats) -> Mixture:
    """A Gaussian on the failures of each of a few targets, favouring those that are least precise."""
    edges, dimension = np.cumsum(covs**4), points.shape[1]
    chosen, counts = np.unique(
        np.searchsorted(edges, (np.arange(_AIMS) + 0.5) / _AIMS * edges[-1]), return_counts=True
    )
    means, roots = [], []
    for part in parts[chosen]:
        mean, size = part @ points, effective_size(part)
        spread = (part * (points - mean).T) @ (points - mean)
        # With few points the shape is the prior's. A narrow one would leave its target's tails uncovered.
        variances, axes = np.linalg.eigh(
            (size * spread + 3 * dimension * np.eye(dimension)) / (size + 3 * dimension)
        )
        means.append(mean)
        roots.append(axes * np.sqrt(np.maximum(1.05 * variances, 0.25)))
    return Mixture(counts / _AIMS, np.array(means), np.array(roots))


def _bank(law: GrowthLaw, points: Floats, runs: Runs, weights: Floats) -> StoredCurves:
    first, never = np.append(0, np.cumsum(runs.counts)), ENDLESS * law.until
    length = np.minimum(runs.knots[first[1:] - 1, CLOCK].astype(float), never)
    # Where the loads have failed it by then anyway, the critical size is no step and needs no smoothing.
    end, blur = _smoothed(length, weights, np.exp(-runs.knots[first[1:] - 1, SPENT].astype(float)))
    return {
        "knots": runs.knots,
        "first": first,
        "weights": weights,
        "values": law.values(points),
        "length": length,
        "life": np.minimum(_halfway(runs.knots, first), length),
        "end": np.where(runs.crosses, end, 1e200),
        "blur": blur,
        "undefined": float(weights @ runs.undefined),
    }


def _halfway(knots: Array, first: Array) -> Floats:
    """The clock at which the loads alone have failed half of a curve's flaws."""
    k = np.minimum(
        first[:-1] + np.add.reduceat(knots[:, SPENT] < np.log(2), first[:-1], dtype=int), first[1:] - 1
    )
    before, after = knots[k - 1].astype(float), knots[k].astype(float)
    share = (np.log(2) - before[:, SPENT]) / np.maximum(after[:, SPENT] - before[:, SPENT], 1e-30)
    return np.asarray(before[:, CLOCK] + share * (after[:, CLOCK] - before[:, CLOCK]))


def _smoothed(length: Floats, weights: Floats, step: Floats) -> tuple[Floats, Floats]:
    """A kernel for each end of life: a set share of the local spread wide, and drawn in to offset that."""
    scores = np.linspace(-8, 5, 53)
    logs = quantiles(np.log(length), weights, ndtr(scores))
    slopes = (logs[4:] - logs[:-4]) / (scores[4] - scores[0])
    rank = np.interp(np.log(length), logs, scores)
    slope = np.maximum(np.interp(rank, scores[2:-2], slopes), 1e-3)
    # Many lives that are all the same, as from a few given curves, truly are a step.
    rises = np.diff(logs) / (scores[1] - scores[0])
    slope = np.clip(3 * np.interp(rank, scores[1:-1], np.minimum(rises[1:], rises[:-1])), 1e-3, slope)
    blur = np.clip(_SMOOTHING * slope * np.sqrt(step), 1e-4, 0.04)
    return length * (1 - blur**2 * np.clip(rank / slope, -1 / blur, 1 / blur) / 2), length * blur
