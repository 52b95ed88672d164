"""Draws a bank of curves again, about a posterior that has left too few of the built ones in play.

It is importance sampling with a mixture of Gaussians in standard normal space: one on the posterior, a wider
one, and one on each of several depths of early failure. Small rounds fit the mixture (the cross-entropy
method), and a last, large one is kept. Every round grows its curves and applies all the evidence to them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr

from twin.components.growth.banking import banked
from twin.components.growth.curves import CurveBank, Window, effective_size, quantiles
from twin.components.growth.integrator import grow
from twin.components.growth.law import GrowthLaw
from twin.components.growth.posterior import FlawPosterior
from twin.components.shared.points import even_normals
from twin.numeric import Floats

_TRIAL_SHARE, _FEWEST_TRIAL_POINTS = 1 / 8, 512  # of the points that are kept
_FEWEST_ROUNDS, _MOST_ROUNDS = 2, 6
_AIMING = 4096  # samples to which the aims at failures are fitted
_SETTLED = 100  # effective samples of a round's posterior, from which the next may be the last
_DEPTHS = np.array([-1.5, -3.0, -4.5, -6.0, -7.3])  # normal scores of the early lives that are aimed at
# Of the points. The prior's bounds the weights; the rest go to `_DEPTHS`.
_PRIOR_SHARE, _POSTERIOR_SHARE, _WIDE_SHARE, _WINDOW_SHARE = 0.04, 0.2, 0.16, 0.25
_INFLATION = 1.3  # of a fitted covariance, so that the target's tails are covered


class Draw(NamedTuple):
    """All that is needed to grow the same bank again."""

    points: Floats
    weights: Floats  # which make them a sample of the prior

    def grown(self, law: GrowthLaw) -> CurveBank:
        return CurveBank(banked(law, self.points, grow(law, self.points), self.weights))


class _Gaussian(NamedTuple):
    share: float
    mean: Floats
    covariance: Floats


def redraw(
    law: GrowthLaw,
    start: FlawPosterior,
    window: Window,
    count: int,
    learn: Callable[[CurveBank], FlawPosterior | None],
    inform: Callable[[FlawPosterior], FlawPosterior],
) -> tuple[Draw, FlawPosterior] | None:
    """`learn` applies the flaw's own evidence to a bank, and `inform` what other components say.

    Gives `count` points and their posterior before `inform`, or None if the new curves cannot explain the
    evidence.
    """
    random = np.random.default_rng(0)
    posterior, points = start, law.points(start.bank.values, len(start.bank.rows), random)
    before, rounds = np.eye(law.dimension), 0
    while True:
        informed = inform(posterior)
        mixture = _aimed(informed, points, window, before)
        last = rounds >= _MOST_ROUNDS or (rounds >= _FEWEST_ROUNDS and informed.effective >= _SETTLED)
        draw = _drawn(
            mixture, count if last else max(int(_TRIAL_SHARE * count), _FEWEST_TRIAL_POINTS), random
        )
        if (learned := learn(draw.grown(law))) is None:
            return None
        if last:
            return draw, learned
        posterior, points, before, rounds = learned, draw.points, mixture[0].covariance, rounds + 1


def _aimed(posterior: FlawPosterior, points: Floats, window: Window, before: Floats) -> list[_Gaussian]:
    """The posterior's own Gaussian comes first. `before` is that of the round before."""
    dimension = points.shape[1]
    # Where next to no samples are left, their own spread says little, and the search narrows step by step.
    centre = _fitted(_POSTERIOR_SHARE, points[posterior.rows], posterior.weights.astype(float), before / 4, 1)
    widening = (1 + min(2.0, 3 / np.sqrt(dimension))) ** 2 / _INFLATION
    mixture = [
        centre,
        _Gaussian(_WIDE_SHARE, centre.mean, widening * centre.covariance),
        _Gaussian(_PRIOR_SHARE, np.zeros(dimension), np.eye(dimension)),
    ]
    flaws = posterior.flaws(window, _AIMING)
    early = flaws.risks(quantiles(flaws.lives(), flaws.weights, ndtr(_DEPTHS))).failed
    share = (1 - _PRIOR_SHARE - _POSTERIOR_SHARE - _WIDE_SHARE - _WINDOW_SHARE) / len(_DEPTHS)
    for part, chances in [(_WINDOW_SHARE, flaws.lost(window)), *((share, each) for each in early)]:
        if (weights := flaws.weights * chances).sum() > 1e-250:
            mixture.append(_fitted(part, points[flaws.rows], weights, centre.covariance, 3 * dimension))
    return mixture


def _fitted(share: float, points: Floats, weights: Floats, fallback: Floats, worth: float) -> _Gaussian:
    """The `fallback` covariance counts for as much as `worth` samples."""
    weights, size = weights / weights.sum(), effective_size(weights)
    mean = weights @ points
    spread = (weights * (points - mean).T) @ (points - mean)
    # A thin slice of failures today is the wrong aim for tomorrow's, so part of the fallback always stays.
    kept = max(worth / (size + worth), 0.1 if worth > 1 else 0.0)
    return _Gaussian(share, mean, _INFLATION * (1 - kept) * spread + kept * fallback)


def _drawn(mixture: list[_Gaussian], count: int, random: np.random.Generator) -> Draw:
    total, dimension = sum(each.share for each in mixture), len(mixture[0].mean)
    counts = [round(count * each.share / total) for each in mixture]
    roots = [np.linalg.cholesky(each.covariance + 1e-12 * np.eye(dimension)) for each in mixture]
    points = np.vstack(
        [
            each.mean + even_normals(size, dimension, random) @ root.T
            for each, size, root in zip(mixture, counts, roots, strict=True)
        ]
    )
    densities = []
    for each, size, root in zip(mixture, counts, roots, strict=True):
        white = (points - each.mean) @ np.linalg.inv(root).T
        densities.append(np.log(size) - np.log(np.diag(root)).sum() - (white**2).sum(axis=1) / 2)
    logs = -(points**2).sum(axis=1) / 2 - logsumexp(densities, axis=0)
    weights = np.exp(np.maximum(logs - logs.max(), -600))
    return Draw(points, weights / weights.sum())
