"""The likelihood of one group of sensors' readings, with the variables and the biases integrated out.

Each variable is taken as Gaussian, with its own mean and std, and each prediction as its tangent at the
variables' estimates for that row. The Kalman filter then gives each reading's innovation v and variance F:

    −log L = ½ Σ (v² / F + log F)
    information(i, j) = Σ (∂ᵢv ∂ⱼv / F + ½ ∂ᵢF ∂ⱼF / F²)

This is exact for linear predictions of normal variables. For linear ones of other distributions, and for
errors with heavier tails, the estimates still tend to the true constants and variances.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from offline.calibration.sensors.kalman import filtered
from offline.calibration.sensors.predictions import Group, Key, Parameters, Predictions
from offline.calibration.sensors.readings import Readings
from twin.numeric import Floats

_TOWARDS_A_BOUND = 0.8  # of the way, in one move of the point of tangency. 1 / x is steep near 0
_FIRST_MOVES = 3  # each is a Gauss-Newton step from the means
_ROUNDING = 1e-10  # a smaller relative change of a variance is none


class Filtered(NamedTuple):
    innovations: Floats  # (sensors, rows)
    variances: Floats
    estimates: Floats  # (variables, rows), less the variables' means
    spreads: Floats  # their variances

    @property
    def cost(self) -> float:
        """−log L. Infinite where a prediction is undefined."""
        cost = 0.5 * float((self.innovations**2 / self.variances + np.log(self.variances)).sum())
        return cost if math.isfinite(cost) else math.inf


class Tangents(NamedTuple):
    intercepts: Floats  # (sensors, rows)
    slopes: Floats  # (sensors, variables, rows)


class GroupLikelihood:
    def __init__(self, predictions: Predictions, group: Group, readings: Readings, start: Parameters) -> None:
        model = predictions.model
        self._predictions, self.group, self._readings = predictions, group, readings
        self.columns = [readings.sensors.index(key) for key in group.sensors]
        self.values = np.ascontiguousarray(readings.values[:, self.columns].T)
        shares = np.array([[model.sensors[key].relative_noise or 0.0] for key in group.sensors])
        self._relative = (shares * np.nan_to_num(self.values)) ** 2
        scans = readings.new_scans() if group.variables else np.ones(readings.rows, bool)
        self._clock = readings.gaps(), scans, readings.starts()
        self._correlation = model.correlation_matrix(group.variables)
        self._points = {
            key: np.full(readings.rows, np.clip(start[Key("mean", key)], *predictions.bounds(key)))
            for key in group.variables
        }
        self._names = set().union(*(predictions.uses[key] for key in group.sensors))

    def depends_on(self, key: Key) -> bool:
        if key.kind == "constant":
            return key.name in self._names
        return key.name in (
            self.group.variables if key.kind in ("mean", "std", "time") else self.group.sensors
        )

    def tangents(self, parameters: Parameters, base: Tangents | None = None, changed: str = "") -> Tangents:
        """With `base`, only the predictions that use the constant `changed` are worked out again."""
        sensors, variables = self.group
        intercepts = base.intercepts.copy() if base else np.empty_like(self.values)
        slopes = base.slopes.copy() if base else np.zeros((len(sensors), len(variables), self._readings.rows))
        given = self._readings.inputs | self._points
        for s, sensor in enumerate(sensors):
            if not base or changed in self._predictions.uses[sensor]:
                intercepts[s], found = self._predictions.linearised(sensor, variables, parameters, given)
                for key, slope in found.items():
                    slopes[s, variables.index(key)] = slope
                # The filter would take an undefined prediction for a reading that was not made.
                intercepts[s, np.isnan(intercepts[s])] = math.inf
        return Tangents(intercepts, slopes)

    def run(self, parameters: Parameters, tangents: Tangents | None = None) -> Filtered:
        (sensors, variables), model = self.group, self._predictions.model
        intercepts, slopes = tangents or self.tangents(parameters)
        count = len(variables)
        stds = np.exp([parameters[Key("std", key)] for key in variables])
        biases = np.exp([parameters.get(Key("bias", key), -math.inf) for key in sensors])
        covariance = np.diag(np.append(stds, biases) ** 2)
        covariance[:count, :count] = self._correlation * np.outer(stds, stds)
        keys = [Key("time", key) for key in variables] + [Key("bias time", key) for key in sensors]
        rates = np.exp([-parameters.get(key, math.inf) for key in keys])
        by_scan = np.array(
            [key.kind == "time" and not model.variables[key.name].correlation_time for key in keys]
        )
        targets = self.values - intercepts
        if count:
            targets -= np.nan_to_num(self._means(parameters) @ slopes)
        noises = self._relative + np.exp([[2 * parameters[Key("noise", key)]] for key in sensors])
        changes = rates * ~by_scan, np.exp(-rates * by_scan)
        return Filtered(*filtered(targets, slopes, noises, covariance, *changes, *self._clock))

    def estimates(self, parameters: Parameters) -> Floats:
        """(variables, rows). What lasts has its estimate from the whole series."""
        estimates = self.run(parameters).estimates + self._means(parameters)[:, None]
        for v, key in enumerate(self.group.variables):
            for span in self._readings.spans() if self._predictions.lasts(key) else ():
                estimates[v, span] = estimates[v, span.stop - 1]
        return estimates

    def fitted(self, parameters: Parameters) -> Floats:
        """(sensors, rows): the predictions at the variables' estimates, without the biases."""
        intercepts, slopes = self.tangents(parameters)
        return np.asarray(intercepts + (slopes * self.estimates(parameters)).sum(axis=1))

    def move_tangents(self, parameters: Parameters) -> None:
        """To the variables' estimates, unless a prediction is undefined there."""
        if not self.group.variables:
            return
        before = self._points
        estimates, self._points = self.estimates(parameters), {}
        for key, estimate in zip(self.group.variables, estimates, strict=True):
            low, high = (_TOWARDS_A_BOUND * (end - before[key]) for end in self._predictions.bounds(key))
            self._points[key] = before[key] + np.clip(estimate - before[key], low, high)
        if not np.isfinite(self.tangents(parameters).intercepts[np.isfinite(self.values)]).all():
            self._points = before

    def derivatives(
        self, parameters: Parameters, keys: Sequence[Key], steps: Mapping[Key, float]
    ) -> tuple[Floats, Floats]:
        """The gradient of −log L and Fisher's information, by finite differences of v and F."""
        tangents = self.tangents(parameters)
        base = self.run(parameters, tangents)
        stds = np.sqrt(base.variances)
        of_mean, of_variance = np.empty((len(keys), stds.size)), dict[int, Floats]()
        for i, key in enumerate(keys):
            for step in (steps[key], -steps[key]):  # backwards, if a prediction is undefined ahead
                moved = parameters | {key: parameters[key] + step}
                same = key.kind != "constant"
                other = self.run(moved, tangents if same else self.tangents(moved, tangents, key.name))
                of_mean[i] = ((other.innovations - base.innovations) / (step * stds)).ravel()
                if np.isfinite(of_mean[i].sum()):
                    change = (other.variances / base.variances - 1).ravel()
                    if np.abs(change).max() > _ROUNDING:
                        of_variance[i] = change / step
                    break
            else:
                of_mean[i] = 0.0
        scores = (base.innovations / stds).ravel()
        gradient, information = of_mean @ scores, of_mean @ of_mean.T
        if at := list(of_variance):
            changes = np.array(list(of_variance.values()))
            gradient[at] += 0.5 * changes @ (1 - scores**2)
            information[np.ix_(at, at)] += 0.5 * changes @ changes.T
        return gradient, information

    def _means(self, parameters: Parameters) -> Floats:
        return np.array([parameters[Key("mean", key)] for key in self.group.variables])


def likelihoods(
    predictions: Predictions, readings: Readings, parameters: Parameters
) -> list[GroupLikelihood]:
    """One for each group, with its tangents at the estimates that `parameters` give."""
    groups = [GroupLikelihood(predictions, each, readings, parameters) for each in predictions.groups]
    for each in groups * _FIRST_MOVES:
        each.move_tangents(parameters)
    return groups
