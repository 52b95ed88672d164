"""Estimates the constants, the variables' distributions, and each sensor's noise and bias.

1. The constants are brought near the readings, and glitches are left out.
2. Noise and bias are fitted with them.
3. So are the mean, std and persistence of each variable that moves, whether or not they are to be written.
   A prior is made wide on purpose, and the sensors' errors must not be fitted to make up for that.
4. A bias that the readings do not show is dropped, and the rest is fitted again on all the rows.
"""

import math
from collections.abc import Callable, Collection

import numpy as np

from offline.calibration.sensors.likelihood import GroupLikelihood, likelihoods
from offline.calibration.sensors.predictions import Key, Parameters, Predictions
from offline.calibration.sensors.readings import Readings
from offline.calibration.sensors.search import Optimum, Prior, search
from twin.errors import InputError
from twin.numeric import Floats

STEPS = 4
MIN_SERIES = 3  # for the scatter of what never changes within one
VAGUE = 0.5  # the standard error of a logarithm from which its figure counts as not determined
_ALLOWED, _RISE = 1.0, 0.2  # the log-likelihood that raising such a noise may cost, and the step in its log
_FIRST_ROWS = 4000  # the early steps take a sample of so many
_MOST_DERIVATIVES = 4e7  # numbers in memory at once: 320 MB
_MOST_OPERATIONS = 1e10  # in one round of the search: some ten seconds
_LEAST_ROWS = 500
_GLITCH = 10.0  # standard deviations. Student's t with 4 degrees of freedom gets there once in 5,000 readings
_GLITCH_ROUNDS = 4
_EVIDENT = 3.0  # in log-likelihood: the 5% point of χ² for a bias's two parameters
_LOG_WIDTH = 1.5  # of the prior on a logarithm: a factor of 4.5 either way
_FITTED_MEAN_WIDTH = 100.0  # in the config's stds: next to no prior
_FIRST_BIAS_TIME = 5.0  # intervals between readings
_LEAST_PERSISTENCE = 0.05  # of a fresh variable, from scan to scan: at 0 its logarithm could not move
_ABSORBED = 1 - 1e-6  # the leverage from which a sensor has no other to check it
_LEVERAGE_ROWS = 200


class Estimation:
    """Fits when it is made. `most_rows` limits the rows of its last step."""

    def __init__(
        self,
        predictions: Predictions,
        readings: Readings,
        fitted: Collection[str],
        most_rows: int,
        advance: Callable[[int], None],
    ) -> None:
        self.predictions, self.readings, self._model = predictions, readings, predictions.model
        self.series = int(readings.starts().sum())
        self._parameters: Parameters = {}
        self._priors: dict[Key, Prior] = {}
        self.constants = [Key("constant", key) for key in predictions.constants]
        self._parameters |= {key: self._model.constants[key.name] for key in self.constants}
        self.written: list[Key] = []  # of the variables that were asked for
        self.nuisance: list[Key] = []  # of the others that move
        self.errors: list[Key] = []  # of the sensors' noise and bias
        self.unchecked: set[str] = set()  # sensors whose every reading the moving variables can explain
        self.unbiased: set[str] = set()  # sensors whose readings show no bias
        self.glitches = 0
        gaps = readings.gaps()
        self._interval = float(np.median(gaps[gaps > 0])) if readings.timed else 0.0  # between rows
        self._add_variables(fitted)
        self._add_given_errors()
        self._require_defined()
        self._most_rows = min(most_rows, self._affordable_rows())

        groups = self._bring_near()
        advance(1)
        self._add_errors(groups)
        self._search(groups, self.written + self.constants + self.errors)
        advance(1)
        if self.nuisance:
            self._search(groups, self._free())
        advance(1)
        if self._drop_unseen_biases(groups):
            self._search(groups, self._free())
        self.used = self.readings.sample(self._most_rows)
        groups = self._likelihoods(self._most_rows)
        self.optimum = self._search(groups, self._free())
        self._raise_hidden_noises(groups)
        advance(1)

    def fitted(self, readings: Readings, parameters: Parameters) -> Floats:
        """Like `readings.values`: the predictions at the variables' estimates, without the biases."""
        return _fitted(likelihoods(self.predictions, readings, parameters), parameters)

    def prediction_variances(self) -> Floats:
        """For each sensor, the mean variance that the constants' errors give its prediction."""
        keys = [key for key in self.constants if key in self.optimum.keys]
        if not keys:
            return np.zeros(len(self.readings.sensors))
        groups, parameters = self._likelihoods(_FIRST_ROWS), self._parameters
        base, step = _fitted(groups, parameters), 0.01  # standard errors
        squares = np.zeros_like(base)
        for axis in np.linalg.cholesky(self.optimum.covariance(keys)).T:
            moved = {key: parameters[key] + step * each for key, each in zip(keys, axis, strict=True)}
            squares += np.nan_to_num((_fitted(groups, parameters | moved) - base) / step) ** 2
        return np.asarray(squares.mean(axis=0))

    def _free(self) -> list[Key]:
        return self.errors + self.nuisance + self.constants + self.written

    def _likelihoods(self, rows: int) -> list[GroupLikelihood]:
        return likelihoods(
            self.predictions, self.readings.sample(min(rows, self._most_rows)), self._parameters
        )

    def _search(self, groups: list[GroupLikelihood], free: list[Key]) -> Optimum:
        optimum = search(groups, self._parameters, free, self._priors, self.predictions.curved)
        self._parameters = optimum.parameters
        return optimum

    def _add(self, key: Key, value: float, into: list[Key] | None, width: float = _LOG_WIDTH) -> None:
        """Start a parameter at `value`, its prior's centre. It is fixed unless it goes `into` a list."""
        self._parameters[key] = math.log(value) if key.logarithmic else value
        if into is not None:
            self._priors[key] = Prior(self._parameters[key], width)
            into.append(key)

    def _add_variables(self, fitted: Collection[str]) -> None:
        model, variables = self._model, set(self.predictions.variables)
        correlated = {
            key for pair in model.correlations if variables.issuperset(pair[:2]) for key in pair[:2]
        }
        for name in self.predictions.variables:
            variable, lasts = model.variables[name], self.predictions.lasts(name)
            mean, std = variable.moments
            into = self.written if name in fitted else None if lasts else self.nuisance
            self._add(Key("mean", name), mean, into, std * (_FITTED_MEAN_WIDTH if name in fitted else 1))
            self._add(Key("std", name), std, None if lasts and self.series < MIN_SERIES else into)
            if variable.correlation_time and not self.readings.timed:
                raise InputError(f"variables.{name}: its 'correlation_time' needs a time on every row.")
            # Correlated variables must change alike, so their times stay as they are.
            if variable.correlation_time:
                # Far below the interval between rows, the likelihood would give the search no slope.
                time = max(variable.correlation_time, self._interval if name in fitted else 0.0)
                self._add(Key("time", name), time, None if name in correlated else into)
            elif not lasts:
                persistence = max(0 if variable.fresh else model.memory, _LEAST_PERSISTENCE)
                scans = -1 / math.log(persistence)
                self._add(Key("time", name), scans, None if name in correlated else self.nuisance)

    def _add_given_errors(self) -> None:
        for name in self.predictions.sensors:
            sensor = self._model.sensors[name]
            self._add(Key("noise", name), sensor.noise, None)
            if sensor.bias:
                self._add(Key("bias", name), sensor.bias.std, None)
            if sensor.bias and sensor.bias.correlation_time:
                if not self.readings.timed:
                    raise InputError(
                        f"sensors.{name}: its bias's 'correlation_time' needs a time on every row."
                    )
                self._add(Key("bias time", name), sensor.bias.correlation_time, None)

    def _require_defined(self) -> None:
        for group in self.predictions.groups:
            likelihood = GroupLikelihood(self.predictions, group, self.readings, self._parameters)
            undefined = np.isfinite(likelihood.values) & np.isinf(likelihood.tangents(self._parameters)[0])
            for s, row in np.argwhere(undefined)[:1]:
                raise InputError(
                    f"sensors.{group.sensors[s]}: its prediction is undefined at line "
                    f"{self.readings.lines[row]}. Check that row's inputs, and the constants' values."
                )

    def _affordable_rows(self) -> int:
        memory = operations = 0
        for sensors, variables in self.predictions.groups:
            used = set().union(*(self.predictions.uses[key] for key in sensors))
            states = len(sensors) + len(variables)
            derivatives = len(sensors) * (3 * states + len(used.intersection(self.predictions.constants)))
            memory, operations = max(memory, derivatives), operations + derivatives * states**2
        return max(int(min(_MOST_DERIVATIVES / memory, _MOST_OPERATIONS / operations)), _LEAST_ROWS)

    def _bring_near(self) -> list[GroupLikelihood]:
        """Fit the constants and means, and leave out the readings that are then far from the rest."""
        raw = self.readings
        means = [key for key in self.written if key.kind == "mean"]
        left_out, start = np.zeros(raw.values.shape, bool), self._parameters
        for _ in range(_GLITCH_ROUNDS):
            self._parameters = start  # a glitch may have led a constant to where it has no effect any more
            groups = self._likelihoods(_FIRST_ROWS)
            self._search(groups, self.constants + means)
            self.unchecked = self._absorbed(groups, lambda key: not self.predictions.lasts(key))
            errors = raw.values - self.fitted(self.readings, self._parameters)
            errors = np.abs(errors - np.nanmedian(errors, axis=0))
            # The 90% point gives the std even where most readings of a coarse sensor are equal.
            stds = np.nanquantile(errors, 0.9, axis=0) / 1.645
            wild = (errors > _GLITCH * stds) & (stds > 0) & ~np.isin(raw.sensors, list(self.unchecked))
            if (wild == left_out).all():
                break
            left_out, self.readings = wild, raw._replace(values=np.where(wild, np.nan, raw.values))
        self.glitches = int(left_out.sum())
        return self._likelihoods(_FIRST_ROWS)

    def _absorbed(self, groups: list[GroupLikelihood], chosen: Callable[[str], bool]) -> set[str]:
        """The sensors whose readings the chosen variables can match exactly, whatever the others read."""
        absorbed = set()
        for each in groups:
            if at := [v for v, key in enumerate(each.group.variables) if chosen(key)]:
                slopes = np.nan_to_num(each.tangents(self._parameters).slopes[:, at])
                rows = slopes[:, :, :: max(slopes.shape[2] // _LEVERAGE_ROWS, 1)].transpose(2, 0, 1)
                for axis in (1, 2):  # so that no unit outweighs another
                    rows = rows / (np.linalg.norm(rows, axis=axis, keepdims=True) + 1e-300)
                leverages = np.einsum("rsv,rvs->rs", rows, np.linalg.pinv(rows, rcond=1e-6)).min(axis=0)
                absorbed |= {
                    key for key, h in zip(each.group.sensors, leverages, strict=True) if h > _ABSORBED
                }
        return absorbed

    def _is_sudden(self, variable: str) -> bool:
        """Whether it may change wholly from one row to the next, and so pass for noise."""
        if self._model.variables[variable].correlation_time:
            return self._parameters[Key("time", variable)] < math.log(self._interval)
        return not self.predictions.lasts(variable)

    def _add_errors(self, groups: list[GroupLikelihood]) -> None:
        """Free the noise and bias that the readings can tell, starting from the residuals' scatter."""
        model, predictions, readings = self._model, self.predictions, self.readings
        like_noise = self._absorbed(groups, self._is_sudden)
        residuals = readings.values - self.fitted(readings, self._parameters)
        for s, name in enumerate(readings.sensors):
            sensor, read = model.sensors[name], np.isfinite(readings.values[:, s])
            if name in like_noise:
                continue
            if not np.ptp(readings.values[read, s]):
                raise InputError(f"sensors.{name}: it reads the same on every row. Mend it, or leave it out.")
            scatter = float(np.sqrt(np.mean(residuals[read, s] ** 2) / 2)) or sensor.noise
            self._add(Key("noise", name), sensor.noise if name in self.unchecked else scatter, self.errors)
            if name in self.unchecked:
                continue
            constant = sensor.bias and not sensor.bias.correlation_time
            if constant and self.series >= MIN_SERIES:
                self._add(Key("bias", name), scatter, self.errors)
            elif constant and not predictions.uses[name].isdisjoint(predictions.variables):
                continue  # one draw of it cannot be told from those variables
            elif (gaps := readings.only(read).gaps()).any() and readings.timed:
                self._add(Key("bias", name), scatter, self.errors)
                time = _FIRST_BIAS_TIME * float(np.median(gaps[gaps > 0]))
                self._add(Key("bias time", name), time, self.errors, 2 * _LOG_WIDTH)

    def _raise_hidden_noises(self, groups: list[GroupLikelihood]) -> None:
        """A noise that is too small to show is taken as the most that the readings allow."""
        errors, parameters = self.optimum.errors(self.optimum.keys), self.optimum.parameters
        for each in groups:
            for key in (Key("noise", name) for name in each.group.sensors):
                if errors.get(key, 0.0) > VAGUE:
                    allowed = each.run(parameters).cost + _ALLOWED
                    while each.run(raised := parameters | {key: parameters[key] + _RISE}).cost < allowed:
                        parameters = raised
        self._parameters, self.optimum = parameters, self.optimum._replace(parameters=parameters)

    def _drop_unseen_biases(self, groups: list[GroupLikelihood]) -> bool:
        for each in groups:
            for name in each.group.sensors:
                noise, bias = Key("noise", name), Key("bias", name)
                if bias not in self.errors:
                    continue
                full, gone = self._parameters, (bias, Key("bias time", name))
                without = {key: value for key, value in full.items() if key not in gone}
                folded = without | {noise: float(np.logaddexp(2 * full[noise], 2 * full[bias])) / 2}
                best = min(without, folded, key=lambda parameters: each.run(parameters).cost)
                if each.run(best).cost - each.run(full).cost < _EVIDENT:
                    self._parameters, self.errors = best, [key for key in self.errors if key not in gone]
                    self.unbiased.add(name)
        return bool(self.unbiased)


def _fitted(groups: list[GroupLikelihood], parameters: Parameters) -> Floats:
    order = np.argsort([column for each in groups for column in each.columns])
    return np.vstack([each.fitted(parameters) for each in groups])[order].T
