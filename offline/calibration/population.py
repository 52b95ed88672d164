"""A population of growth curves, as a non-linear mixed-effects model after Lindstrom and Bates.

Life u has its own parameters x ~ N(μ, Σ), and its readings are

    y = f(age; x) + f′(age) · B(age) + noise

B is how far it has run ahead of its curve: a Brownian bridge that is 0 when new and at the critical size. So
x is the curve that gives the unit's whole life, and Σ holds all the scatter of lives, as the live twin's
prior must. Each round linearises f about every life's likeliest x. In that linear model μ follows by
generalised least squares, Σ by a step of restricted-likelihood EM, and the variances of B and the noise by a
fixed-point step.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from offline.calibration.paths import Expected, Readings
from twin.numeric import Array, Floats

ROUNDS = 40
_VARIANCE_STEPS = 4  # in each round
_SETTLED = 2e-3  # a round that moves nothing by this share of its own scale is the last
_STEP = 1e-5  # for derivatives; parameters are in standard deviations of the config's prior
_VAGUE = 10.0  # the standard deviation of the prior under which each life is first fitted alone
_STARTS = 48  # random points, from which each life's first fit picks its start
_MAX_MOVE = 0.2  # of a constant in one round, as a share of its starting value
_LEAST_NOISE = 1e-3  # of the readings' range. A sharper sensor would leave the live twin too few samples


class Linearised(NamedTuple):
    """By life, about its likeliest parameters. Padding has no effect."""

    jacobian: Floats  # (lives, readings, parameters)
    target: Floats  # y − f(x) + J·x, which is linear in the parameters
    wander: Floats  # the readings' covariance under the live twin's wander of 1
    bridge: Floats  # the same, given the age at the critical size
    expected: Expected


@dataclass
class Population:
    """`curves` gives the expected readings for parameters of shape (lives, parameters).

    Of the parameters, those `varied` have their mean and scatter fitted, and those `shared` have one value
    for all lives. The rest keep their `prior` covariance, and a mean of 0.
    """

    curves: Callable[[Floats], Expected]
    readings: Readings
    prior: Floats
    varied: Array
    shared: Array

    def fit(self, random: np.random.Generator, advance: Callable[[int], None]) -> bool:
        """Whether it settled. The results are the attributes that this sets."""
        readings, fitted = self.readings, self.varied | self.shared
        each = [
            readings.values[readings.real & (readings.sensors == i)]
            for i in range(readings.sensors.max() + 1)
        ]
        self._ranges = np.array([(np.ptp(values) if len(values) else 0.0) or 1.0 for values in each])
        self.noise, self.roughness = 0.02 * self._ranges, 0.05
        self.points = self._fitted_alone(random)
        self.mean = np.median(self.points, axis=0) * fitted
        scatter = 1.5 * np.median(np.abs(self.points - self.mean), axis=0)
        self.covariance = self.prior * np.outer(~fitted, ~fitted) + np.diag(self.varied * (1 + scatter**2))
        self.points[:, self.shared] = self.mean[self.shared]
        errors = self.noise_covariance()
        for _ in range(ROUNDS):
            before = self._summary()
            self.points = self._likeliest(self.points, errors, self.mean, self.covariance, ~self.shared, 4)
            self.linear = self._linearised()
            for _ in range(_VARIANCE_STEPS):
                likeliest = self._update()
            errors = self.noise_covariance() + self.roughness**2 * self.linear.bridge
            move = np.abs(likeliest - self.points)[:, self.shared].max(initial=0.0)
            if move:
                self.points += (likeliest - self.points) * min(_MAX_MOVE / move, 1.0)
                self.mean[self.shared] = self.points[0, self.shared]
            advance(1)
            if np.abs(self._summary() - before).max() < _SETTLED:
                return True
        return bool(np.abs(self._summary() - before).max() < 10 * _SETTLED)

    def noise_covariance(self) -> Floats:
        real = self.readings.real
        return np.asarray(
            np.where(real, self.noise[self.readings.sensors] ** 2, 1.0)[:, None] * np.eye(real.shape[1])
        )

    def _summary(self) -> Floats:
        """The figures that must settle. A scatter that is too small to matter may go on shrinking."""
        scatter = np.sqrt(np.diag(self.covariance))
        return np.concatenate([self.mean, np.log(scatter + 0.1), np.log(self.noise) / 10])

    def _misses(self, points: Floats) -> Floats:
        misses = np.where(self.readings.real, self.readings.values - self.curves(points).values, 0.0)
        return np.asarray(
            np.clip(np.nan_to_num(misses, nan=np.inf), -1e9 * self._ranges.max(), 1e9 * self._ranges.max())
        )

    def _jacobian(self, points: Floats, misses: Floats) -> Floats:
        steps = _STEP * np.eye(points.shape[1])
        return np.stack([(misses - self._misses(points + step)) / _STEP for step in steps], axis=-1)

    def _fitted_alone(self, random: np.random.Generator) -> Floats:
        lives, size = len(self.readings.ages), len(self.prior)
        widths = np.where(self.varied, _VAGUE, 1.0)
        starts = (
            random.standard_normal((_STARTS, size)) * widths * random.random((_STARTS, 1)) ** 2 * self.varied
        )
        starts[0] = 0.0
        scales = self.noise[self.readings.sensors]
        costs = [((self._misses(np.tile(start, (lives, 1))) / scales) ** 2).sum(axis=1) for start in starts]
        points, free = starts[np.argmin(costs, axis=0)], np.ones(size, bool)
        return self._likeliest(points, self.noise_covariance(), np.zeros(size), np.diag(widths**2), free, 30)

    def _likeliest(
        self, points: Floats, errors: Floats, mean: Floats, covariance: Floats, free: Array, steps: int
    ) -> Floats:
        """Gauss-Newton for every life at once. A life whose step does not help tries a shorter one."""
        if not free.any():
            return points
        weights, precision = np.linalg.inv(errors), np.linalg.inv(covariance[np.ix_(free, free)])

        def cost(points: Floats, misses: Floats) -> Floats:
            away = (points - mean)[:, free]
            return np.asarray(
                np.einsum("ui,uij,uj->u", misses, weights, misses) + (away @ precision * away).sum(axis=1)
            )

        misses, reach = self._misses(points), np.ones(len(points))
        for _ in range(steps):
            jacobian = self._jacobian(points, misses)[:, :, free]
            weighted = jacobian.mT @ weights
            downhill = weighted @ misses[..., None] - ((points - mean)[:, free] @ precision)[..., None]
            step = np.linalg.pinv(weighted @ jacobian + precision, 1e-14, hermitian=True) @ downhill
            if (step * downhill).sum(axis=1).max() < 1e-3:  # in units of χ²
                break
            trial = points.copy()
            trial[:, free] += reach[:, None] * step[..., 0]
            missed = self._misses(trial)
            better = cost(trial, missed) < cost(points, misses)
            points, misses = (
                np.where(better[:, None], trial, points),
                np.where(better[:, None], missed, misses),
            )
            reach = np.where(better, np.minimum(2 * reach, 1.0), reach / 4)
        return points

    def _linearised(self) -> Linearised:
        misses, expected = self._misses(self.points), self.curves(self.points)
        jacobian, length = self._jacobian(self.points, misses), expected.length[:, None]
        # The live twin's clock gains the variance wander² · (R₁² − R₂²) as the life left falls from R₁ to R₂.
        ages = np.minimum(self.readings.ages, length)
        gained = ages * (2 * length - ages)
        slopes = np.where(self.readings.real, np.nan_to_num(expected.slopes), 0.0)
        wander = slopes[:, :, None] * slopes[:, None] * np.minimum(gained[:, :, None], gained[:, None])
        at_the_end = slopes * gained / length
        bridge = wander - at_the_end[:, :, None] * at_the_end[:, None]
        return Linearised(
            jacobian, misses + (jacobian @ self.points[..., None])[..., 0], wander, bridge, expected
        )

    def _update(self) -> Floats:
        """One step for the mean and each variance. Gives each life's likeliest parameters, linearised."""
        jacobian, target, _, bridge, _ = self.linear
        covariance, fitted, real = self.covariance, self.varied | self.shared, self.readings.real
        total = jacobian @ covariance @ jacobian.mT + self.noise_covariance() + self.roughness**2 * bridge
        inverse = np.linalg.inv(total)
        self.information = information = jacobian.mT @ inverse @ jacobian
        # A slight pull to where the mean is keeps it there in any direction that the readings do not show.
        pull = np.diag(1e-4 / (1 + np.diag(covariance)))
        self.mean_covariance = np.zeros_like(covariance)
        self.mean_covariance[np.ix_(fitted, fitted)] = np.linalg.inv(
            (information.sum(axis=0) + pull)[np.ix_(fitted, fitted)]
        )
        scores = jacobian.mT @ inverse @ (target - jacobian @ self.mean)[..., None]
        self.mean = self.mean + self.mean_covariance @ scores.sum(axis=0)[:, 0]

        weighted = (inverse @ (target - jacobian @ self.mean)[..., None])[..., 0]
        away = (weighted[:, None] @ jacobian)[:, 0] @ covariance
        unresolved = covariance @ (information - information @ self.mean_covariance @ information).mean(
            axis=0
        )
        updated = away.T @ away / len(away) + covariance - unresolved @ covariance
        updated = (updated + updated.T) / 2 + 1e-9 * np.diag(np.diag(covariance))
        self.covariance = np.where(np.outer(self.varied, self.varied), updated, covariance)

        diagonal = np.einsum("uii->ui", inverse)
        self.noise_error = np.full(len(self.noise), np.nan)
        for sensor in np.unique(self.readings.sensors):
            own = real & (self.readings.sensors == sensor)
            noise = self.noise[sensor] * np.sqrt((weighted[own] ** 2).sum() / diagonal[own].sum())
            self.noise[sensor] = max(noise, _LEAST_NOISE * self._ranges[sensor])
            self.noise_error[sensor] = 1 / (
                noise * np.sqrt(2 * (inverse**2)[own[:, :, None] & own[:, None]].sum()) + 1e-300
            )
        if (trace := (inverse * bridge).sum()) > 0:
            ratio = max(np.einsum("ui,uij,uj->", weighted, bridge, weighted), 0.0) / trace
            self.roughness = float(np.clip(self.roughness * np.sqrt(ratio), 1e-4, 3.0))
        return np.asarray(self.mean + away)

    def forecast_errors(self, mean: Floats, covariance: Floats, wander: float) -> Floats:
        """By life and reading: the error of the live twin's forecast of the life's last reading, given
        those up to this one, in its own standard deviations. It is positive where the unit aged faster.
        """
        jacobian, target, unit_wander, _, expected = self.linear
        root = np.linalg.cholesky(
            jacobian @ covariance @ jacobian.mT + self.noise_covariance() + wander**2 * unit_wander
        )
        surprises = np.linalg.solve(root, (target - jacobian @ mean)[..., None])[..., 0]
        lives, last = np.arange(len(root)), self.readings.real.sum(axis=1) - 1
        shares = root[lives, last] * np.sign(expected.slopes[lives, last])[:, None]

        def later(terms: Floats) -> Floats:
            return np.asarray(np.cumsum(terms[:, :0:-1], axis=1)[:, ::-1])

        with np.errstate(invalid="ignore"):
            return np.asarray(later(shares * surprises) / np.sqrt(later(shares**2)))
