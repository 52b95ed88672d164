"""Covers a posterior of any shape with small Gaussians, as a density to draw points from.

A mode's chart misses a plateau, the far arm of a kinked ridge, or one step of a staircase. A patch is the
tangent Gaussian at one place, cut down to a reach s along whatever the sensors leave free:

    precision = JᵀJ + I / s².

Points from the patches are weighed by the true density, so a poor cover costs only precision.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from twin.inference.engine import Engine
from twin.inference.kernels.charts import MEAN
from twin.inference.kernels.densities import hypothesis_costs, sum_of_gaussians, tangents
from twin.inference.kernels.lanes import LANES
from twin.inference.kernels.modes import OFFSET, RUN, SHARE
from twin.inference.mixture import sobol
from twin.inference.posterior import Posterior
from twin.numeric import Array, Floats

_GAUSS_NEWTON_STEPS = 5  # that bring a patch onto a ridge
_LONGEST_STEP = 1.5  # in scores
_WIDER = 1.2  # than its tangent Gaussian is a patch
_STEEPEST = 1e7  # a root of precision. A greater one is the derivative across a step, or rounding


def _triangular(rows: Array) -> Floats:
    """For each matrix M, the upper-triangular R with RᵀR = MᵀM."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


class Patches(NamedTuple):
    shares: Floats
    means: Floats
    roots: Floats  # upper triangular, with precision = rootᵀ·root

    @classmethod
    def of_covariances(cls, shares: Floats, means: Floats, factors: Floats) -> Self:
        """Each covariance is factor·factorᵀ."""
        return cls(shares, means, _triangular(np.linalg.inv(factors)))

    @classmethod
    def blend(cls, parts: Sequence[tuple[float, "Patches"]]) -> Self:
        shares = np.concatenate([share * part.shares / part.shares.sum() for share, part in parts])
        means = np.concatenate([part.means for _, part in parts])
        return cls(shares / shares.sum(), means, np.concatenate([part.roots for _, part in parts]))

    def widened(self, factor: float | Floats) -> Self:
        """By one factor, or by one for each coordinate."""
        return self._replace(roots=self.roots / factor)

    def without(self, axis: int) -> Self:
        """For a coordinate in which every patch is independent of the others."""
        roots = np.delete(np.delete(self.roots, axis, axis=1), axis, axis=2)
        return self._replace(means=np.delete(self.means, axis, axis=1), roots=roots)

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        cube = sobol(count, 1 + self.means.shape[1], random)
        picks = np.searchsorted(np.cumsum(self.shares)[:-1], cube[:, 0])
        offsets = np.einsum("pij,pj->pi", np.linalg.inv(self.roots)[picks], ndtri(cube[:, 1:]))
        return np.asarray(self.means[picks] + offsets)

    def log_density(self, points: Floats) -> Floats:
        """Without the factor (2π)^(−d/2). The number of points is a multiple of LANES."""
        log_heights = np.log(self.shares) + np.log(np.abs(np.einsum("kii->ki", self.roots))).sum(axis=1)
        blocks = np.ascontiguousarray(points.reshape(-1, LANES, points.shape[1]).transpose(0, 2, 1))
        out, top = np.empty((len(blocks), LANES)), log_heights.max()
        means, roots = np.ascontiguousarray(self.means), np.ascontiguousarray(self.roots)
        sum_of_gaussians(means, roots, log_heights - top, blocks, out)
        return np.asarray(np.log(out.ravel()) + top)


class Density:
    """A posterior's true density. Points may have further coordinates, which are standard normal.

    Patches are spread out along those and along the `explored` scores. In the others each has full width.
    """

    def __init__(self, engine: Engine, posterior: Posterior, explored: Array) -> None:
        self._engine, self._posterior, self._explored = engine, posterior, explored
        self._arguments = engine.problem, engine.work, *posterior[:4]
        runs = posterior.modes[:, RUN].astype(np.int64)
        self.hypotheses, first, which = np.unique(runs, return_index=True, return_inverse=True)
        self.masses = np.bincount(which, posterior.modes[:, SHARE])
        self._offsets = posterior.modes[first, OFFSET]

    def explored(self, size: int) -> Floats:
        """1 for each coordinate that is, and else 0."""
        return np.append(self._explored, np.ones(size - len(self._explored)))

    def log_parts(self, points: Floats) -> Floats:
        """(hypotheses, points), on the scale of `Patches.log_density`."""
        costs = np.empty((len(self.hypotheses), len(points)))
        hypothesis_costs(*self._arguments, self.hypotheses, np.ascontiguousarray(points), costs)
        further = points[:, self._engine.dimension :]
        logs = self._offsets[:, None] - costs - 0.5 * np.einsum("ij,ij->i", further, further)
        return np.asarray(np.fmax(logs, -math.inf))  # an undefined prediction rules a point out

    def modes(self, size: int) -> Patches:
        """Each mode's own Gaussian."""
        n, charts = self._engine.dimension, self._posterior.charts
        means, factors = np.zeros((len(charts), size)), np.tile(np.eye(size), (len(charts), 1, 1))
        means[:, :n], factors[:, :n, :n] = charts[:, MEAN], charts[:, :MEAN]
        return Patches(self._posterior.modes[:, SHARE] + 1e-300, means, np.asarray(np.linalg.inv(factors)))

    def patches(self, which: Array, starts: Floats, reaches: Floats, parents: Floats | None) -> Patches:
        """A patch near each of `starts`, moved across to the ridge of its hypothesis in `which`.

        It does not slide towards the mode, as the slope that would pull it there is taken off: that at its
        point in `parents`, or else the prior's.
        """
        explored = self.explored(starts.shape[1])
        pulls = explored * (starts if parents is None else self._slopes(which, parents)[1])
        tethers = np.diag(explored) / reaches[:, None, None]
        points = starts.copy()
        for _ in range(_GAUSS_NEWTON_STEPS):
            roots, slopes = self._slopes(which, points)
            slopes += explored * (points - starts) / reaches[:, None] ** 2 - pulls
            precisions = roots.transpose(0, 2, 1) @ roots + tethers**2
            steps = np.linalg.solve(precisions, slopes[..., None])[..., 0]
            points -= steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True) / _LONGEST_STEP, 1)
        roots = _triangular(np.concatenate([self._slopes(which, points)[0], tethers], axis=1))
        return Patches(np.ones(len(points)), points, roots).widened(_WIDER**explored)

    def _slopes(self, which: Array, points: Floats) -> tuple[Floats, Floats]:
        """At each point, a root of the cost's curvature, and its gradient. The prior's where it has none."""
        n, (count, size) = self._engine.dimension, points.shape
        found = np.zeros((count, n, n + 1))
        tangents(*self._arguments, self.hypotheses[which], points, found)
        roots, residuals = np.tile(np.eye(size), (count, 1, 1)), points.copy()
        usable = (np.abs(found[..., :n]) < _STEEPEST).all(axis=(1, 2)) & np.isfinite(found).all(axis=(1, 2))
        roots[usable, :n, :n], residuals[usable, :n] = found[usable, :, :n], found[usable, :, n]
        return roots, np.einsum("pij,pi->pj", roots, residuals)
