"""Where a limit state fails, and how often.

Everything is in standard normal space. Subset simulation (Au and Beck) needs no gradient or monotone
variable, but its estimate converges slowly; so it serves only to place a mixture, which adaptive
importance sampling then refines.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from twin.inference.mixture import Mixture, effective_size, fit
from twin.numeric import Floats

PointFunction = Callable[[Floats], Floats]

NEGLIGIBLE = 1e-25  # a little beyond β = 10
_COPIES = 8
_STEPS = 10  # a chain's length, and so the ratio between levels


@dataclass(frozen=True)
class Search:
    failures: Floats  # points distributed like the failure region; none if it was not reached
    pf: float  # rough; when no failure was found, an upper bound


def defensive(dimension: int) -> Mixture:
    """The prior and wider copies of it. Widening helps less the more dimensions share it."""
    stretch = min(1.0, 3 / dimension) ** 0.5
    stds = ((0.4, 1.0), (0.3, 1 + stretch), (0.3, 1 + 3 * stretch))
    return Mixture.blend([(share, Mixture.centred(dimension, std)) for share, std in stds])


def search(
    modes: Callable[[Floats], list[Floats]], dimension: int, random: np.random.Generator, size: int = 2000
) -> Search:
    """Subset simulation with adaptive conditional sampling. A point fails if any of its `modes` is ≤ 0.

    Each mode counts in its own spread. Otherwise a deflection in metres would hide a stress in pascals.
    """
    points = random.standard_normal((size, dimension))

    def by_mode(at: Floats) -> Floats:
        found = np.array([each + np.zeros(len(at)) for each in modes(at)])
        return np.asarray(np.where(np.isnan(found), -1.0, found.clip(-1e100, 1e100)))

    def margin(at: Floats) -> Floats:
        return np.asarray((by_mode(at) / spreads).min(axis=0))

    first = by_mode(points)
    spreads = np.maximum(np.ptp(np.quantile(first, [0.1, 0.9], axis=1), axis=0), 1e-100)[:, None]
    values, level, step = (first / spreads).min(axis=0), 1.0, 0.6
    while True:
        failed = values <= 0
        if failed.mean() >= 1 / _STEPS:
            return Search(points[failed], level * failed.mean())
        threshold = np.partition(values, size // _STEPS)[size // _STEPS]
        seeds = values < threshold  # strictly, so that a plateau is stepped off
        if not seeds.any() and (values > threshold).any():
            seeds = values <= threshold
        if not seeds.any() or level < NEGLIGIBLE:
            # Later levels' points come in correlated chains, and so count for less.
            bound = (3 if level == 1 else 3 * _STEPS) / size
            return Search(points[failed], level * (failed.mean() or bound))
        level *= seeds.mean()
        limit = max(values[seeds].max(), 0.0)
        picks = np.resize(np.flatnonzero(seeds), size // _STEPS)
        here, value = points[picks], values[picks]
        chain_points, chain_values = [], []
        for _ in range(_STEPS):
            # A step that leaves the normal density unchanged, shorter along coordinates that are pinned down.
            reach = np.minimum(step * np.clip(here.std(axis=0), 0.02, 1), 1)
            trial = np.sqrt(1 - reach**2) * here + reach * random.standard_normal(here.shape)
            tried = margin(trial)
            moved = tried <= limit
            here, value = np.where(moved[:, None], trial, here), np.where(moved, tried, value)
            step = min(max(step * math.exp(0.7 * (moved.mean() - 0.4)), 1e-3), 3)
            chain_points.append(here)
            chain_values.append(value)
        points, values = np.concatenate(chain_points), np.concatenate(chain_values)


def around(points: Floats, weights: Floats, random: np.random.Generator, most: int = 8) -> Mixture:
    """A density for sampling a failure region. Part of it has the prior's tails, to bound the weights."""
    tight = fit(points, weights, random, most)
    grow = 1 + 0.4 / points.shape[1]
    return Mixture.blend([(0.6, tight.widened(grow, 0.02)), (0.4, tight.widened(grow, 1.0))])


@dataclass(frozen=True)
class SampledProbability:
    pf: float
    error: float  # one standard error
    bound: float  # what pf could be, if no draw failed
    terms: Floats  # of the last points that `probability` was called with


def weigh(
    probability: PointFunction,
    dimension: int,
    locate: Callable[[int], Mixture | None],
    random: np.random.Generator,
    target_cov: float,
    effort: int,
    known: Mixture | None = None,
    sketchy: bool = False,
) -> SampledProbability:
    """E[probability(u)] by adaptive importance sampling, with at most about `effort` evaluations.

    `known` is a density around failure regions that are known, and `sketchy` says that their shapes are not.
    `locate(size)` searches for them, if neither
    that nor the widened prior meets enough failures. Every round keeps a share for the widened prior, which
    finds regions that the search missed. The rounds that shaped the density are left out of the estimate, so
    it is unbiased.
    """
    size = (2048 if target_cov < 0.03 else 512) * 4**sketchy * 2 ** (dimension > 8) * 2 ** (dimension > 40)
    broad = defensive(dimension)
    start = known or broad
    density = Mixture.blend([(0.85, known), (0.15, broad)]) if known else broad

    def draw(count: int, copies: int = 1) -> tuple[Floats, Floats]:
        points = density.sample(count, random, copies)
        return points, probability(points) * np.exp(-density.log_ratio(points))

    points, terms = draw(size)
    # In more than a few dimensions the widened prior reaches only events that are not rare.
    unmet = effective_size(terms) < size / 100 or (dimension > 3 and terms.mean() < 0.01)
    if (np.count_nonzero(terms) < size / 100 if known else unmet) and (found := locate(2 * size)):
        start = Mixture.blend([(0.5, found), (0.5, known)]) if known else found
        density = Mixture.blend([(0.7, start), (0.3, broad)])
        points, terms = draw(size)
    for _ in range(8):
        # Stop shaping once the rounds below will do as they are.
        support = effective_size(terms)
        enough = (
            size / (8 if sketchy else 25)
            if known
            else min(size / 5, 1 / (4 * target_cov**2) if start is broad else size)
        )
        if not support or support > enough:
            break
        weights = terms / terms.max()
        for _ in range(6):  # flatten the weights until enough points count to fit to
            if effective_size(weights) < 10 * (dimension + 4):
                weights = np.sqrt(weights)
        counted = weights > 1e-6
        fitted = around(points[counted], weights[counted], random)
        density = Mixture.blend([(0.8, fitted), (0.4 if known else 0.1, start), (0.1, broad)])
        if support > size / (12 if sketchy else 20):
            break
        points, terms = draw(size)
    # Independent copies measure the error honestly, Sobol's gain included.
    rounds: list[float] = []
    each = min(size // 2, 1024)
    while True:
        terms = draw(each, _COPIES)[1]
        rounds += terms.reshape(_COPIES, -1).mean(axis=1).tolist()
        pf, error = float(np.mean(rounds)), float(np.std(rounds)) / math.sqrt(len(rounds) - 1)
        spent = len(rounds) * each
        precise = pf > 0 and error <= target_cov * min(pf, max(1 - pf, 0.01))
        if precise or spent >= effort // (1 if pf else 4):
            prior_share = density.shares[(density.roots == np.eye(dimension)).all(axis=(1, 2))].sum()
            return SampledProbability(min(pf, 1.0), error, 3 / (spent * prior_share), terms)
