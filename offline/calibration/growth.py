"""Fits a growth component to past units: its variables' distribution, its constants, the noise and `wander`.

What is written is the distribution of the next unit, which is wider than the past units' scatter. The mean's
own error is added to it. And as the scatter comes from n units, the prediction is Student's with n − 1
degrees of freedom, whose tails are heavier. So the written normal is widened until the two agree at the β
from which the model is `safe`, and it is the more cautious at any lower β.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from offline.calibration.fitting import (
    MOST_WIDENING,
    Comparison,
    Figure,
    Fit,
    Options,
    Trace,
    rounded,
    widening,
)
from offline.calibration.lives import Life, lives_in, sensors_of
from offline.calibration.paths import Expected, Paths
from offline.calibration.population import ROUNDS, Population
from offline.calibration.rows import Rows
from twin.config.distributions import Distribution
from twin.config.model import Model
from twin.errors import InputError
from twin.numeric import Array, Floats

MIN_LIVES, MAX_LIVES = 3, 2000
MAX_PARAMETERS = 12
MAX_READINGS = 32  # of one sensor in one life. More would add little, as neighbours share their errors
_WANDERS = np.arange(2, 31) / 100  # up to the most that a config takes
_COVERAGE, _POOR = 0.9, 0.8  # of the 90% intervals: the aim, and the share below which the fit warns
_POSITIVE = ("lognormal", "weibull", "gamma", "exponential")
_SHAPE_KEYS = ("mode", "shape", "scale", "values", "cdf")


class _Scale(NamedTuple):
    """A fitted value, or its logarithm, is centre + width · x."""

    centre: float
    width: float
    logarithmic: bool = False

    @classmethod
    def of(cls, variable: Distribution) -> "_Scale":
        mean, std = variable.moments
        if variable.distribution not in _POSITIVE:
            return cls(mean, std)
        variance = np.log1p((std / mean) ** 2)
        return cls(np.log(mean) - variance / 2, np.sqrt(variance), True)

    def value(self, x: Floats) -> Floats:
        return np.exp(self.centre + self.width * x) if self.logarithmic else self.centre + self.width * x

    def moments(self, mean: float, variance: float) -> tuple[float, float]:
        centre, variance = self.centre + self.width * mean, self.width**2 * variance
        if not self.logarithmic:
            return centre, np.sqrt(variance)
        return np.exp(centre + variance / 2), np.exp(centre + variance / 2) * np.sqrt(np.expm1(variance))


def fit_growth(model: Model, rows: Rows, options: Options) -> Iterator[Fit]:
    """A fit for each growth component whose sensors the rows read."""
    read = {key for each in rows.values() for row in each for key in row.sensors}
    for name in model.of_kind("growth"):
        if read.intersection(sensors_of(model, name)):
            lives, notes = lives_in(model, name, rows, options.job.tables)
            fit = fit_lives(model, name, lives, options)
            fit.notes += notes
            yield fit


def up_to_failure(paths: Paths, life: Life) -> Life:
    """The law says nothing of what follows the first reading at the critical size."""
    past = np.flatnonzero(_past_critical(paths, life))
    return life.only(np.arange(max(past[0] + 1, 2))) if len(past) else life


def _past_critical(paths: Paths, life: Life) -> Array:
    first, last = paths.ends(life)
    return np.asarray((life.values - last) * (last - first) >= 0)


def _check_growth_shows(model: Model, name: str, paths: Paths, lives: Sequence[Life]) -> None:
    """Without this, a slip in the file would be fitted as scatter between units, and as noise."""
    if not any(np.ptp(life.ages) for life in lives):
        raise InputError(
            f"components.{name}: no unit was read at two different ages. Check that the file has a column "
            f"for {model.age or 'time'!r}."
        )
    if all(_past_critical(paths, life)[0] for life in lives):
        raise InputError(
            f"components.{name}: every unit is past the critical size at its first reading. Check that the "
            "file is in the config's units, and check 'initial' and 'critical'."
        )


def fit_lives(model: Model, name: str, lives: Sequence[Life], options: Options) -> Fit:
    """Without names in `options.fit`, every variable that the readings can tell is fitted."""
    if not MIN_LIVES <= len(lives) <= MAX_LIVES:
        raise InputError(
            f"components.{name}: its fit needs {MIN_LIVES} to {MAX_LIVES:,} units with two readings or "
            f"more at known ages, and the file has {len(lives):,}. Name the column of units with "
            "'asset: {source: …}' in the model, or see --wide."
        )
    paths = Paths(model, name, options.job.tables, [key for key in options.fit if key in model.constants])
    _check_growth_shows(model, name, paths, lives)
    lives = [up_to_failure(paths, life).thinned(MAX_READINGS) for life in lives]
    names = [
        key for key in (*model.variables, *model.constants) if key in paths.shaping - options.hold.keys()
    ]
    if not 0 < len(names) <= MAX_PARAMETERS:
        raise InputError(
            f"components.{name}: its readings depend on {len(names)} unknowns, and a fit takes 1 to "
            f"{MAX_PARAMETERS}. Make what differs between units a variable, and fix the rest with --hold."
        )
    fitted = [key for key in names if key in options.fit or not options.fit]
    notes: list[str] = []
    while True:
        fitting = _GrowthFit(model, name, paths, names, fitted, lives, options)
        if (unclear := fitting.least_clear()) is None:
            fit = fitting.result()
            fit.notes += notes
            return fit
        if options.fit:
            raise InputError(
                f"--fit: the readings do not tell {unclear!r} from the rest that is fitted. Leave it out, "
                "or fix another with --hold."
            )
        fitted.remove(unclear)
        notes.append(
            f"{unclear} keeps its distribution, as the readings say less about it than the config does."
        )


class _GrowthFit:
    def __init__(
        self,
        model: Model,
        name: str,
        paths: Paths,
        names: list[str],
        fitted: list[str],
        lives: list[Life],
        options: Options,
    ) -> None:
        self._model, self._name, self._names, self._lives = model, name, names, lives
        self._paths, self._readings = paths, paths.readings(lives)
        self._held = {key: np.full(len(lives), value) for key, value in options.hold.items()}
        self._scales = {
            key: _Scale(model.constants[key], abs(model.constants[key]) or 1.0)
            if key in model.constants
            else _Scale.of(model.variables[key])
            for key in fitted
        }
        shared = np.array([key in model.constants for key in names])
        varied = np.isin(names, fitted) & ~shared
        self._found = Population(
            self._curves, self._readings, model.correlation_matrix(names), varied, shared
        )
        try:
            with options.job.progress(f"fitting {name}", ROUNDS) as advance, np.errstate(all="ignore"):
                self._settled = self._found.fit(options.job.random(name), advance)
            if not np.isfinite([*self._found.mean, *self._found.covariance.flat, *self._found.noise]).all():
                raise np.linalg.LinAlgError
        except np.linalg.LinAlgError:
            raise InputError(
                f"components.{name}: its law cannot be brought near the readings. Check the units and the "
                "rate's sign, and start the variables and constants nearer to their true values."
            ) from None

    def _curves(self, points: Floats) -> Expected:
        values = {
            key: self._scales[key].value(x)
            if key in self._scales
            else self._model.variables[key].from_normal(x)
            for key, x in zip(self._names, points.T, strict=True)
        }
        return self._paths.expected({**values, **self._held}, self._readings)

    def least_clear(self) -> str | None:
        """A fitted name whose mean is less sure than both the config's prior and the units' scatter."""
        found = self._found
        doubt = np.diag(found.mean_covariance) / np.maximum(np.diag(found.covariance), 1.0)
        doubt[found.shared] /= 100  # a constant's starting value says little about its size
        return self._names[int(doubt.argmax())] if doubt.max() > 1 else None

    def _next_unit(self) -> Floats:
        """The covariance of the parameters of a unit that is not in the file."""
        found = self._found
        block = np.ix_(found.varied, found.varied)
        # A scatter that the readings are too blunt to show is not taken for none, but for its own error.
        unseen = np.sqrt(2 / (np.einsum("uii->ui", found.information) ** 2 + 1e-300).sum(axis=0))
        lacking = np.maximum(np.minimum(unseen, 1.0) - np.diag(found.covariance), 0.0)
        covariance = found.covariance + np.diag(lacking * found.varied)
        covariance[block] += np.linalg.pinv(found.information.sum(axis=0)[block])
        covariance[block] *= min(self._widening(), MOST_WIDENING) ** 2
        return np.asarray(covariance)

    def _widening(self) -> float:
        levels = self._model.components[self._name].levels or self._model.levels
        return widening(len(self._lives), levels.safe)

    def result(self) -> Fit:
        count = len(self._lives)
        fit = Fit(f"{self._name}: {count:,} units, {self._readings.real.sum():,} of their readings")
        fit.names = set(self._scales)
        covariance = self._next_unit()
        self._add_parameters(fit, covariance)
        self._add_correlations(fit, covariance)
        self._add_sensors(fit)
        self._add_wander(fit, covariance)
        if self._found.varied.any():
            fit.notes.append(
                f"Each std is that of a new unit, and allows for there being only {count:,} past ones."
            )
        if self._found.varied.any() and self._widening() > MOST_WIDENING:
            fit.warnings.append(
                f"{count} units are too few to vouch for a pf as low as 'safe' asks. Add more."
            )
        if not self._settled:
            fit.warnings.append("The fit had not settled when it stopped. Calibrate the new config again.")
        return fit

    def _add_parameters(self, fit: Fit, covariance: Floats) -> None:
        found = self._found
        for key, scale in self._scales.items():
            i = self._names.index(key)
            mean, std = scale.moments(found.mean[i], covariance[i, i])
            error = scale.width * np.sqrt(found.mean_covariance[i, i]) * (mean if scale.logarithmic else 1.0)
            if found.shared[i]:
                fit.edits["constants", key] = rounded(mean)
                fit.figures.append(Figure(key, self._model.constants[key], mean, error))
                continue
            variable, kind = self._model.variables[key], "lognormal" if scale.logarithmic else "normal"
            keys = {
                "distribution": kind,
                "mean": rounded(mean),
                "std": rounded(std),
                **dict.fromkeys(_SHAPE_KEYS),
            }
            fit.edits |= {("variables", key, each): value for each, value in keys.items()}
            scatter = scale.moments(found.mean[i], found.covariance[i, i])[1]
            remark = f"the past units' own is {scatter:.3g}"
            fit.figures.append(Figure(f"{key}: mean", variable.moments[0], mean, error))
            fit.figures.append(
                Figure(
                    f"{key}: std", variable.moments[1], std, std / np.sqrt(2 * len(self._lives) - 2), remark
                )
            )
            if kind != variable.distribution:
                fit.notes.append(f"{key} was {variable.distribution}, and is now {kind}.")
            low, high = scale.value(found.mean[i] + np.array([-2, 2]) * np.sqrt(covariance[i, i]))
            if (variable.low is not None and variable.low > low) or (
                variable.high is not None and variable.high < high
            ):
                fit.warnings.append(
                    f"{key} keeps its low and high, which cut off much of {low:.3g} to {high:.3g}."
                )

    def _add_correlations(self, fit: Fit, covariance: Floats) -> None:
        before, listed = self._model.correlation_matrix(self._names), []
        for i, j in combinations(np.flatnonzero(self._found.varied), 2):
            # Drawn in a little, so that the matrix is still a correlation once it is rounded.
            rho = (1 - 1e-5) * covariance[i, j] / np.sqrt(covariance[i, i] * covariance[j, j])
            listed.append([self._names[i], self._names[j], rounded(rho)])
            error = (1 - rho**2) / np.sqrt(len(self._lives) - 1)
            fit.figures.append(
                Figure(f"{self._names[i]}, {self._names[j]}: correlation", before[i, j], rho, error)
            )
        fit.edits["correlations",] = listed
        for first, second, _ in self._model.correlations:
            if (first in fit.names) != (second in fit.names):
                fit.notes.append(
                    f"The correlation of {first} and {second} is dropped, as only one was fitted."
                )

    def _add_sensors(self, fit: Fit) -> None:
        found, readings = self._found, self._readings
        expected = self._curves(found.points).values
        for at in np.unique(readings.sensors):
            key, noise, error = self._paths.sensors[at], found.noise[at], found.noise_error[at]
            fit.edits["sensors", key, "noise"] = rounded(noise, 3)
            fit.figures.append(
                Figure(f"{key}: noise", self._model.sensors[key].noise, noise, min(error, noise))
            )
            own = readings.real & (readings.sensors == at)
            traces = [
                Trace(life.name, readings.ages[u, own[u]], readings.values[u, own[u]], expected[u, own[u]])
                for u, life in enumerate(self._lives)
                if own[u].any()
            ]
            fit.comparisons.append(Comparison(key, self._model.age or "hours", traces))

    def _add_wander(self, fit: Fit, covariance: Floats) -> None:
        """The least wander at which the forecasts' intervals hold in each third of the past lives.

        Likelihood alone would give less: real growth stays fast or slow for longer than a random walk does.
        """
        found, ages = self._found, self._readings.ages
        thirds = np.minimum(3 * ages / np.maximum(ages[:, -1:], 1e-300), 2.5).astype(int)[:, :-1]
        for wander in _WANDERS[min(found.roughness, _WANDERS[-1]) <= _WANDERS]:
            errors = found.forecast_errors(found.mean, covariance, wander)
            stages = [each for k in range(3) if len(each := errors[np.isfinite(errors) & (thirds == k)])]
            worst = min(stages, key=_share_inside, default=np.zeros(1))
            if _share_inside(worst) >= _COVERAGE:
                break
        growth = self._model.components[self._name].growth
        assert growth
        fit.edits["components", self._name, "growth", "wander"] = float(wander)
        remark = f"90% intervals hold {_share_inside(worst):.0%} or more"
        fit.figures.append(Figure("wander", growth.wander, float(wander), None, remark))
        if _share_inside(worst) < _POOR:
            side = "faster" if worst.mean() > 0 else "more slowly"
            fit.warnings.append(
                f"The law does not describe these units: even with the most wander, its 90% intervals hold "
                f"only {_share_inside(worst):.0%} in one third of life, where units age {side} than it "
                "forecasts. Let the rate change with size, and calibrate again."
            )


def _share_inside(errors: Floats) -> float:
    return float(np.mean(np.abs(errors) <= ndtri(0.95)))
