"""Gaussian mixtures in standard normal space: the sampling densities of banks and rare-event sets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from twin.numeric import Array, Floats

_CHUNK = 8192  # points at a time, so that temporaries stay in cache
_FIT_POINTS = 3000


def log_normal(points: Floats) -> Floats:
    """The standard normal's log density, on the same scale as `Mixture.log_density`."""
    return np.asarray(-0.5 * np.einsum("ij,ij->i", points, points))


def effective_size(weights: Floats) -> float:
    if not weights.any():
        return 0.0
    weights = weights / weights.max()  # or their squares may underflow
    return float(weights.sum() ** 2 / (weights @ weights))


@lru_cache(maxsize=8)
def _net(bits: int, dimension: int) -> Array:
    from scipy.stats import qmc  # which takes long to load, and which most models never need

    return np.asarray(qmc.Sobol(dimension, rng=0).random_base2(bits) * 2**30, np.uint32)


def sobol(count: int, dimension: int, random: np.random.Generator, copies: int = 1) -> Floats:
    """Scrambled Sobol points strictly inside the unit cube: independent copies, one after another.

    Scrambling is slow, so one scrambled net serves all, each time with a new random digital shift.
    """
    shifts = random.integers(2**30, size=(copies, 1, dimension), dtype=np.uint32)
    points = _net(math.ceil(math.log2(count)), dimension)[:count] ^ shifts
    return np.asarray((points.reshape(-1, dimension) + 0.5) / 2**30)


@dataclass(frozen=True)
class Mixture:
    shares: Floats  # (k,), summing to 1
    means: Floats  # (k, d)
    roots: Floats  # (k, d, d): a component is mean + root @ standard normal

    @classmethod
    def centred(cls, dimension: int, std: float = 1.0) -> Self:
        return cls(np.ones(1), np.zeros((1, dimension)), std * np.eye(dimension)[None])

    @classmethod
    def unit(cls, shares: Floats, means: Floats) -> Self:
        """The standard normal, shifted to each mean."""
        return cls(shares / shares.sum(), means, np.tile(np.eye(means.shape[1]), (len(means), 1, 1)))

    @classmethod
    def blend(cls, parts: Sequence[tuple[float, "Mixture"]]) -> Self:
        shares = np.concatenate([share * part.shares for share, part in parts])
        means, roots = (
            np.concatenate([getattr(part, key) for _, part in parts]) for key in ("means", "roots")
        )
        return cls(shares / shares.sum(), means, roots)

    def widened(self, factor: float = 1.0, at_least: float = 0.0) -> Self:
        """Each principal standard deviation times `factor`, and no less than `at_least`."""
        axes, stds, _ = np.linalg.svd(self.roots)
        return type(self)(self.shares, self.means, axes * np.maximum(factor * stds, at_least)[:, None, :])

    def picking(self, odds: Floats, option: int) -> Self:
        """With one more coordinate, which picks an option by these odds. It lies where that one is picked."""
        low, middle, high = ndtri(odds[:option].sum() + odds[option] * ndtr([-1, 0, 1]))
        roots = np.pad(self.roots, ((0, 0), (0, 1), (0, 1)))
        roots[:, -1, -1] = (high - low) / 2 if len(odds) > 1 else 1.0
        return type(self)(self.shares, np.insert(self.means, self.means.shape[1], middle, axis=1), roots)

    def marginal(self, keep: Sequence[int]) -> Self:
        axes, stds, _ = np.linalg.svd(self.roots[:, keep, :], full_matrices=False)
        return type(self)(self.shares, self.means[:, keep], axes * stds[:, None, :])

    @cached_property
    def _is_unit(self) -> Array:
        return np.asarray((self.roots == np.eye(self.means.shape[1])).all(axis=(1, 2)))

    @cached_property
    def _whitening(self) -> tuple[Floats, Floats]:
        return np.asarray(np.linalg.inv(self.roots)), np.log(self.shares) - np.linalg.slogdet(self.roots)[1]

    def log_parts(self, points: Floats) -> Floats:
        """(k, n): each component's share times its density."""
        inverses, scales = self._whitening
        across, parts = np.ascontiguousarray(points.T), np.empty((len(self.shares), len(points)))
        if self._is_unit.any():  # one product serves all of those
            means = self.means[self._is_unit]
            heights = scales[self._is_unit] + log_normal(means)
            parts[self._is_unit] = means @ across + heights[:, None] + log_normal(points)
        for k in np.flatnonzero(~self._is_unit):
            white = inverses[k] @ (across - self.means[k, :, None])
            parts[k] = scales[k] - 0.5 * np.einsum("ij,ij->j", white, white)
        return parts

    def log_density(self, points: Floats) -> Floats:
        """Without the factor (2π)^(−d/2), which cancels in every weight."""
        result = np.empty(len(points))
        for start in range(0, len(points), _CHUNK):
            parts = self.log_parts(points[start : start + _CHUNK])
            top = parts.max(axis=0)
            result[start : start + _CHUNK] = top + np.log(np.exp(np.maximum(parts - top, -60)).sum(axis=0))
        return result

    def log_ratio(self, points: Floats) -> Floats:
        """The log of this density over the prior's. Its negative is a point's log importance weight."""
        return self.log_density(points) - log_normal(points)

    def place(self, cube: Floats) -> Floats:
        """Points of the unit cube carried to the mixture, so that even points stay even.

        The first coordinate chooses the component, and what is left of it serves as a coordinate too.
        """
        edges = np.concatenate([[0], np.cumsum(self.shares)])
        chosen = np.clip(np.searchsorted(edges, cube[:, 0]) - 1, 0, len(self.shares) - 1)
        rest = (cube[:, 0] - edges[chosen]) / self.shares[chosen]
        normal = ndtri(np.clip(np.column_stack([rest, cube[:, 1:]]), 1e-12, 1 - 1e-12))
        for k in range(len(self.shares)):
            mine = chosen == k
            normal[mine] = self.means[k] + (
                normal[mine] if self._is_unit[k] else normal[mine] @ self.roots[k].T
            )
        return np.asarray(normal)

    def place_smoothly(self, cube: Floats) -> Floats:
        """Like `place`; but in one dimension it inverts the whole mixture, for a spacing without jumps."""
        if cube.shape[1] > 1:
            return self.place(cube)
        levels = cube[:, 0]
        means, stds = self.means[:, 0], np.abs(self.roots[:, 0, 0])
        grid = np.unique(means[:, None] + stds[:, None] * np.linspace(-6.5, 6.5, 2001))

        def cdf(x: Floats) -> Floats:
            return np.asarray(self.shares @ ndtr((x - means[:, None]) / stds[:, None]))

        guess = np.interp(levels, cdf(grid), grid)
        density = np.exp(self.log_density(guess[:, None])) / math.sqrt(2 * math.pi)
        return np.asarray(guess - (cdf(guess) - levels) / density)[:, None]  # one Newton step

    def sample(self, count: int, random: np.random.Generator, copies: int = 1) -> Floats:
        """Any aligned run of 2^m of these points is itself an even sample of the whole mixture."""
        return self.place(sobol(count, self.means.shape[1], random, copies))


def fit(points: Floats, weights: Floats, random: np.random.Generator, most: int = 8) -> Mixture:
    """As many Gaussians as weighted points support, up to `most`: EM, and the Bayesian criterion."""
    weights = weights / weights.sum()
    if len(points) > (limit := max(_FIT_POINTS, 60 * points.shape[1])):
        picks = np.searchsorted(np.cumsum(weights), (np.arange(limit) + random.random()) / limit)
        kept, counts = np.unique(np.minimum(picks, len(points) - 1), return_counts=True)
        points, weights = points[kept], counts / limit
    size, dimension = effective_size(weights), points.shape[1]
    cost = (1 + dimension * (dimension + 3) / 2) * math.log(max(size, 2)) / 2
    mixture = best = _from_members(points, weights[None], size)
    best_score = size * (weights @ best.log_density(points)) - cost
    count, misses = 2, 0
    while count <= most and misses < 2 and size > 4 * count * (dimension + 1):
        # Measured against the whole cloud's spread, a thin ridge is cut along its length.
        members = _nearest_seed(points, weights, count, random)
        for _ in range(6):
            mixture = _from_members(points, members * weights, size)
            parts = mixture.log_parts(points)
            members = np.exp(np.maximum(parts - parts.max(axis=0), -60))
            members /= members.sum(axis=0)
        score = size * (weights @ mixture.log_density(points)) - cost * len(mixture.shares)
        best, best_score, misses = (
            (mixture, score, 0) if score > best_score else (best, best_score, misses + 1)
        )
        count *= 2
    return best


def _nearest_seed(points: Floats, weights: Floats, count: int, random: np.random.Generator) -> Floats:
    """k-means++ seeds, as (count, n) memberships."""
    distances, chance = [], weights
    for _ in range(count):
        seed = points[random.choice(len(points), p=chance / chance.sum())]
        distances.append(((points - seed) ** 2).sum(axis=1))
        chance = weights * (np.min(distances, axis=0) + 1e-100)
    return np.asarray(np.argmin(distances, axis=0) == np.arange(count)[:, None], dtype=float)


def _from_members(points: Floats, members: Floats, size: float) -> Mixture:
    members = members[members.sum(axis=1) > 1e-9]
    shares, dimension = members.sum(axis=1), points.shape[1]
    means = members @ points / shares[:, None]
    covariances = np.array([(m * (points - c).T) @ (points - c) for m, c in zip(members, means, strict=True)])
    covariances /= shares[:, None, None]
    counts = (shares * size)[:, None, None]
    # A component with too few points to have a shape of its own borrows the others'.
    pooled = np.tensordot(shares, covariances, 1)
    variances, axes = np.linalg.eigh((counts * covariances + 2 * pooled) / (counts + 2))
    if dimension > 8:
        variances = np.array([_flatten_noise(v, n) for v, n in zip(variances, counts.ravel(), strict=True)])
    floor = np.maximum(1e-14 * variances.max(axis=1, keepdims=True), 1e-24)
    return Mixture(shares / shares.sum(), means, axes * np.sqrt(np.maximum(variances, floor))[:, None, :])


def _flatten_noise(variances: Floats, count: float) -> Floats:
    """Even out the variances that differ by no more than chance (the Marchenko-Pastur bulk)."""
    chance, middle = 1.5 * math.sqrt(len(variances) / max(count, 1)), np.median(variances)
    bulk = (variances >= middle * max(1 - chance, 0) ** 2) & (variances <= middle * (1 + chance) ** 2)
    return np.where(bulk, variances[bulk].mean(), variances) if bulk.any() else variances
