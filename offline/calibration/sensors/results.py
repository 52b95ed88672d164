"""Turns an estimation into edits of the config, figures, and words on what the readings cannot determine."""

import math

import numpy as np
from scipy import optimize, stats

from offline.calibration.fitting import MOST_WIDENING, Figure, Fit, rounded, widening
from offline.calibration.sensors.estimation import MIN_SERIES, VAGUE, Estimation
from offline.calibration.sensors.likelihood import likelihoods
from offline.calibration.sensors.predictions import Key
from offline.text import listed
from twin.config.durations import written
from twin.numeric import Floats

_BY_PRIOR = 3.0  # how many times a constant's error must shrink when the priors are trusted, to rest on them
_FEW_TIMES = 10  # correlation times in the record, below which it has not shown a bias's range
_LASTING = 0.3  # the correlation of successive innovations from which the errors are not as modelled
_BEYOND_PRIOR = 2.0  # how far a variable's root-mean-square normal score may exceed its prior's
_BY_MOMENTS = ("normal", "lognormal", "gumbel", "weibull", "gamma")
_SHAPED_BY_BOUNDS = ("uniform", "beta", "triangular")
_LEAST_NOISE = 1e-7  # of the readings' range. Less is rounding
_SCORED_ROWS = 20_000


class Results:
    def __init__(self, estimation: Estimation, fit: Fit) -> None:
        """Writes into `fit`."""
        self._estimation, self._fit, self._model = estimation, fit, estimation.predictions.model
        self._optimum = optimum = estimation.optimum
        self._values = {key: math.exp(x) if key.logarithmic else x for key, x in optimum.parameters.items()}
        self._errors = optimum.errors(optimum.keys)
        self.scatters: dict[str, float] = {}  # each sensor's noise and bias together
        self._add_constants()
        for name in estimation.predictions.variables:
            if Key("mean", name) in estimation.written:
                self._add_variable(name)
            else:
                self._note_variable(name)
        scores = self._scores()
        for name, variance in zip(
            estimation.readings.sensors, estimation.prediction_variances(), strict=True
        ):
            self._add_sensor(name, float(variance), scores[name])
        if not optimum.settled:
            fit.warnings.append("The fit had not settled when it stopped. Calibrate the new config again.")

    def _scores(self) -> dict[str, Floats]:
        """Each sensor's innovations, in standard deviations."""
        estimation, parameters, scores = self._estimation, self._optimum.parameters, {}
        for each in likelihoods(estimation.predictions, estimation.readings.sample(_SCORED_ROWS), parameters):
            found = each.run(parameters)
            for s, name in enumerate(each.group.sensors):
                scores[name] = (found.innovations[s] / np.sqrt(found.variances[s]))[
                    np.isfinite(each.values[s])
                ]
        return scores

    def _figure(self, title: str, before: float | None, value: float, key: Key, remark: str = "") -> None:
        error = self._errors.get(key)
        if error and key.logarithmic:
            remark, error = (
                remark if error < VAGUE else f"{remark} (barely determined)".lstrip(),
                error * value,
            )
        self._fit.figures.append(Figure(title, before, value, error, remark))

    def _add_constants(self) -> None:
        fit, optimum, estimation = self._fit, self._optimum, self._estimation
        trusting = optimum.errors([key for key in optimum.keys if key not in estimation.nuisance])
        for key in estimation.constants:
            before, value = self._model.constants[key.name], self._values[key]
            fit.names.add(key.name)
            if key in optimum.dependent:
                partners = listed([each.name for each in optimum.dependent[key]])
                why = (
                    f"cannot tell {key.name} from {partners}"
                    if optimum.dependent[key]
                    else f"say nothing of {key.name}"
                )
                fit.warnings.append(
                    f"The readings {why}, so it is not determined. Leave it out of --fit, or start "
                    "it at another value."
                )
                self._figure(key.name, before, value, key, "not determined")
                fit.edits["constants", key.name] = rounded(value, 12) if value != before else before
                continue
            # Constants that offset one another need more digits than their own errors suggest.
            alone = optimum.errors([key])[key]
            digits = math.ceil(math.log10(max(abs(value) / alone, 1.0))) + 3
            fit.edits["constants", key.name] = rounded(value, min(digits, 17))
            error = self._errors[key]
            remark = "cannot be told from 0" * (abs(value) < 2 * error)
            self._figure(key.name, before, value, key, remark)
        resting = [
            key.name
            for key in estimation.constants
            if self._errors.get(key, 0) > _BY_PRIOR * trusting.get(key, 1)
        ]
        if resting:
            moving = listed(list(dict.fromkeys(key.name for key in estimation.nuisance)))
            fit.notes.append(
                f"The readings alone do not determine {listed(resting)}. The values rest on the config's "
                f"distribution of {moving}."
            )

    def _add_variable(self, name: str) -> None:
        fit, estimation, variable = self._fit, self._estimation, self._model.variables[name]
        mean, std, remark = self._values[Key("mean", name)], self._values[Key("std", name)], ""
        fit.names.add(name)
        lasts, count = estimation.predictions.lasts(name), estimation.series
        if lasts and count < MIN_SERIES:
            fit.notes.append(
                f"{name} keeps its std, as its scatter shows only over {MIN_SERIES} assets or more."
            )
        elif lasts:
            factor, remark = widening(count, self._model.levels.safe), f"the past assets' own is {std:.3g}"
            std = math.hypot(std * math.sqrt(count / (count - 1)), self._errors.get(Key("mean", name), 0.0))
            std *= min(factor, MOST_WIDENING)
            if factor > MOST_WIDENING:
                fit.warnings.append(f"{count} assets are too few to vouch for the tail of {name}. Add more.")
        where, kind = ("variables", name), variable.distribution
        if kind not in _BY_MOMENTS or (kind not in ("normal", "gumbel") and mean <= 0):
            kind = "lognormal" if kind in ("exponential", "loglogistic") and mean > 0 else "normal"
            fit.notes.append(f"{name} was {variable.distribution}, and is now {kind}.")
        dropped = ["mode", "shape", "scale", "values", "cdf"]
        if variable.distribution in _SHAPED_BY_BOUNDS:
            dropped += ["low", "high"]
        fit.edits |= {(*where, key): None for key in dropped}
        fit.edits |= {
            (*where, "distribution"): kind,
            (*where, "mean"): rounded(mean, 8),
            (*where, "std"): rounded(std, 4),
        }
        self._figure(f"{name}: mean", variable.moments[0], mean, Key("mean", name))
        self._figure(f"{name}: std", variable.moments[1], std, Key("std", name), remark)
        if self._errors.get(Key("mean", name), math.inf) > variable.moments[1]:
            fit.warnings.append(
                f"The readings say less of {name} than the config did. Leave it out of --fit."
            )
        if (key := Key("time", name)) in estimation.written:
            time = fit.edits[*where, "correlation_time"] = written(self._values[key])
            self._figure(
                f"{name}: correlation time, s", variable.correlation_time, self._values[key], key, time
            )

    def _note_variable(self, name: str) -> None:
        fit, variable = self._fit, self._model.variables[name]
        if self._estimation.predictions.lasts(name):
            if self._estimation.constants:
                fit.notes.append(
                    f"{name} is neither held nor fitted, so the constants are known only as well as its "
                    "prior allows. If you know its value in these rows, give that with --hold."
                )
            return
        mean, std = self._values[Key("mean", name)], self._values[Key("std", name)]
        found = f"In these rows {name} has the mean {mean:.4g} and the std {std:.3g}"
        if math.hypot(mean - variable.moments[0], std) > _BEYOND_PRIOR * variable.moments[1]:
            fit.warnings.append(f"{found}, which its prior makes rare. Widen that, or name it in --fit.")
        else:
            fit.notes.append(f"{found}. It keeps its {'prior and its peak' if variable.peak else 'prior'}.")

    def _add_sensor(self, name: str, prediction_variance: float, scores: Floats) -> None:
        fit, estimation, sensor = self._fit, self._estimation, self._model.sensors[name]
        noise_key, bias_key, where = Key("noise", name), Key("bias", name), ("sensors", name)
        noise, bias = self._values[noise_key], self._values.get(bias_key, 0.0)
        if name in estimation.unchecked:
            kept = "bias" if noise_key in estimation.errors else "noise and bias"
            fit.notes.append(
                f"The readings cannot determine the {kept} of {name}, as no other sensor checks what it "
                "sees. The config's figures stay. Calibrate it under a known load, with --hold."
            )
        if noise_key not in estimation.errors:
            return
        # The constants were fitted to these rows, which hides their errors here and adds them to later rows.
        if bias_key in estimation.errors:
            bias = math.sqrt(bias**2 + 2 * prediction_variance)
        elif not bias:
            noise = math.sqrt(noise**2 + 2 * prediction_variance)
        values = estimation.readings.values[:, estimation.readings.sensors.index(name)]
        if noise < (least := _LEAST_NOISE * float(np.nanmax(values) - np.nanmin(values))) and bias < least:
            noise = least
            fit.warnings.append(
                f"{name} reads exactly as predicted, as no real sensor does. Set its noise yourself."
            )
        self.scatters[name] = math.hypot(noise, bias)
        if sensor.student_t:
            noise *= _student_scale(scores, sensor.student_t)
        fit.edits[*where, "noise"] = rounded(noise, 3)
        self._figure(f"{name}: noise", sensor.noise, noise, noise_key)
        if bias_key in estimation.errors:
            self._add_bias(name, bias)
        elif name in estimation.unbiased:
            fit.edits[*where, "bias"] = None
            fit.notes.append(f"The readings of {name} show no bias, so it has none.")
        elif bias and name not in estimation.unchecked:
            fit.notes.append(
                f"The readings cannot determine a bias of {name} that never changes, so it stays."
            )
        if (
            name not in estimation.unchecked
            and (lasting := float(scores[1:] @ scores[:-1] / (scores @ scores))) > _LASTING
        ):
            remedy = (
                "Give every row a time, so that a bias can be fitted."
                if not estimation.readings.timed
                else "Look for a term that the model lacks, and give any bias a 'correlation_time'."
            )
            fit.warnings.append(
                f"The errors of {name} last longer than the fit allows for (correlation {lasting:.2f}). "
                f"{remedy}"
            )

    def _add_bias(self, name: str, std: float) -> None:
        fit, before, key = self._fit, self._model.sensors[name].bias, Key("bias time", name)
        entry: dict[str, object] = {"std": rounded(std, 3)}
        self._figure(f"{name}: bias", before.std if before else None, std, Key("bias", name))
        if time := self._values.get(key):
            entry["correlation_time"] = written(time) if time >= 1 else rounded(time, 3)
            earlier = before.correlation_time if before else None
            self._figure(f"{name}: its correlation time, s", earlier, time, key, written(time))
            if self._estimation.readings.gaps().sum() < _FEW_TIMES * time:
                fit.warnings.append(
                    f"The record is too short to determine the bias of {name}, which lasts {written(time)}. "
                    "Give a longer one, or add the trend that the model lacks."
                )
        fit.edits["sensors", name, "bias"] = entry


def _student_scale(scores: Floats, freedom: float) -> float:
    """The likeliest scale of Student's t for values whose std is 1."""
    found = optimize.minimize_scalar(
        lambda scale: -stats.t.logpdf(scores, freedom, scale=scale).sum(),
        bounds=(0.05, 1.0),
        method="bounded",
    )
    return float(found.x)
