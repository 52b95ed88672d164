"""Calibrates the sensors of limit states on a healthy period.

The model is first fitted without the last part of each asset's rows, and scored on that part. It is then
fitted on all the rows, and its alarm limits are set from them.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from offline.calibration.fitting import Comparison, Figure, Fit, Options, Trace, rounded, with_edits
from offline.calibration.rows import MAX_ROWS, Rows
from offline.calibration.sensors.alarms import FALSE_ALARMS, Limits, Replay, replayed, replayed_rows
from offline.calibration.sensors.estimation import STEPS, Estimation
from offline.calibration.sensors.peaks import add_peak
from offline.calibration.sensors.predictions import Predictions
from offline.calibration.sensors.readings import Readings, readings_in
from offline.calibration.sensors.results import Results
from offline.text import listed
from twin.config.base import Location
from twin.config.durations import DAY, HOUR
from twin.config.model import Model
from twin.errors import InputError
from twin.numeric import Array, Floats

MIN_READINGS = 20  # of a sensor
MAX_CONSTANTS = 500
HELD_BACK = 0.2
_SCORED_ROWS = 10_000  # for the fit without the held-back part, and for its replay
_95_PERCENT = 1.96  # standard deviations
_POOR_COVERAGE, _MANY_FLAGGED, _MANY_GLITCHES = 0.85, 0.05, 0.01  # the shares from which the fit warns
_BLUNT = 5.0  # a limit so high is near the 6σ at which the twin caps each reading's error
_ROOM = (0.2, 0.4)  # shares of a bias's std to add to the noise. At 0.4, the scatter grows by under 8%
_BINS = 10  # of an input, in which the residuals are averaged
_MEAN_YEAR = 365.2425 * DAY


def fit_sensors(model: Model, rows: Rows, options: Options) -> Iterator[Fit]:
    read = Counter(key for each in rows.values() for row in each for key in row.sensors)
    sensors = [
        key
        for key, each in model.sensors.items()
        if key in read and not (each.component or each.once or each.means != "exactly")
    ]
    seldom = [key for key in sensors if read[key] < MIN_READINGS]
    if seldom and (len(seldom) < len(sensors) or any(model.sensors[key].component for key in read)):
        sensors = [key for key in sensors if key not in seldom]
        warning = f"{listed(seldom)} had under {MIN_READINGS} readings, and so stayed as in the config."
        yield Fit(f"{listed(seldom, 5)}: too few rows", warnings=[warning])
    if not sensors:
        return
    predictions = Predictions(model, sensors, options)
    readings, notes = readings_in(rows, sensors, predictions.inputs)
    if shortage := _shortage(predictions, readings):
        raise InputError(" ".join([shortage, *notes]))
    if len(predictions.constants) > MAX_CONSTANTS:
        raise InputError(f"--fit: name at most {MAX_CONSTANTS} constants. Fit the sensors a few at a time.")
    assets = len(set(readings.assets))
    fit = Fit(
        f"{listed(sensors, 5)}: {readings.rows:,} rows" + f" of {assets:,} assets" * (assets > 1), notes=notes
    )
    try:
        with options.job.progress("fitting the sensors", 2 * STEPS + 2) as advance, np.errstate(all="ignore"):
            estimation = Estimation(predictions, readings, options.fit, MAX_ROWS, advance)
            results = Results(estimation, fit)
            for name in predictions.variables:
                if name in options.fit and model.variables[name].peak:
                    add_peak(fit, estimation, readings, name)
            _add_limits(fit, estimation, options)
            advance(1)
            _add_score(fit, estimation, options, advance)
            advance(1)
            _add_comparisons(fit, estimation, results)
    except (np.linalg.LinAlgError, OverflowError):
        raise InputError(
            "the predictions cannot be brought near the readings. Check the units, give the sensors and "
            "inputs a 'range', and start the constants nearer to their true values."
        ) from None
    if estimation.used.rows < readings.rows:
        fit.notes.append(
            f"To bound its time, the fit used {estimation.used.rows:,} rows, in runs spread evenly."
        )
    if count := estimation.glitches:
        many = count > _MANY_GLITCHES * np.isfinite(readings.values).sum()
        (fit.warnings if many else fit.notes).append(f"Readings left out as glitches: {count:,}.")
    yield fit


def _shortage(predictions: Predictions, readings: Readings) -> str | None:
    """Why the rows are too few, if they are."""
    for s, name in enumerate(readings.sensors):
        count = int(np.isfinite(readings.values[:, s]).sum()) if readings.rows else 0
        needed = max(MIN_READINGS, 2 * len(predictions.uses[name].intersection(predictions.constants)))
        if count < needed:
            return (
                f"sensors.{name}: its fit needs {needed} readings, and there are {count}. Give a longer "
                "record, or take its column out of the file."
            )
    return None


def _limits(estimation: Estimation, replay: Replay) -> dict[int, Limits]:
    """By column, for the sensors that something checks."""
    checked = [s for s, name in enumerate(estimation.readings.sensors) if name not in estimation.unchecked]
    return replay.limits(checked)


def _flagged(replay: Replay, limits: dict[int, Limits]) -> Floats:
    return np.asarray(np.any([replay.doubted, *(replay.flagged(*each) for each in limits.items())], axis=0))


def _replay_with_room(
    fit: Fit, readings: Readings, options: Options, judged: Array | slice = slice(None)
) -> Replay:
    """Raises the noise beside each drifting bias, if the twin would set too many of the `judged` rows aside.

    The likeliest noise suits a bias's usual step from row to row. Real errors jump by far more in some
    spells, such as frost, and no alarm limit keeps those rows from being set aside.
    """
    fitted = with_edits(options.job.model, fit.edits)["sensors"]
    drifting = {
        name: fitted[name]
        for name in readings.sensors
        if (fit.edits.get(("sensors", name, "bias")) or {}).get("correlation_time")
    }
    replay, raised = replayed(options.job, fit.edits, readings), {}
    for share in _ROOM if drifting else ():
        if (doubted := replay.doubted[judged].mean()) <= FALSE_ALARMS:
            break
        noises: dict[Location, float] = {
            ("sensors", name, "noise"): rounded(math.hypot(each["noise"], share * each["bias"]["std"]), 3)
            for name, each in drifting.items()
        }
        tried = replayed(options.job, fit.edits | noises, readings)
        if tried.doubted[judged].mean() <= doubted / 2:  # otherwise the cause is another, such as glitches
            replay, raised = tried, noises
    if raised:
        fit.edits |= raised
        fit.figures += [Figure(f"{name}: noise, as written", None, x) for (_, name, _), x in raised.items()]
        fit.notes.append(
            f"The errors of {listed(list(drifting))} jump by far more in some rows than in most, so the "
            "written noise is above the likeliest. Look in the report for a term that the model lacks."
        )
    return replay


def _add_limits(fit: Fit, estimation: Estimation, options: Options) -> None:
    replay = _replay_with_room(fit, estimation.readings.sample(replayed_rows(options.job.model)), options)
    limits = _limits(estimation, replay)
    for s, (quick, slow) in limits.items():
        name = estimation.readings.sensors[s]
        for key, value in (("residual_limit", quick), ("shift_limit", slow)):
            fit.edits["sensors", name, key] = rounded(value, 3)
            fit.figures.append(Figure(f"{name}: {key}", getattr(options.job.model.sensors[name], key), value))
        if min(quick, slow) > _BLUNT:
            fit.warnings.append(
                f"{name} strays so far in these rows that its limits will miss most faults. Check that the "
                "period was healthy, and look for a term that the model lacks."
            )
    share = float(_flagged(replay, limits).mean())
    fit.notes.append(
        f"The twin flags {share:.1%} of these rows. The limits aim at {FALSE_ALARMS:.0%} or less."
    )
    if share > _MANY_FLAGGED:
        fit.warnings.append(
            f"The fitted model cannot explain {share:.0%} of these rows. 'twin replay' shows why."
        )


def _add_score(fit: Fit, estimation: Estimation, options: Options, advance: Callable[[int], None]) -> None:
    predictions, readings = estimation.predictions, estimation.readings
    late = readings.last_share(HELD_BACK)
    early, trial = readings.only(~late), Fit("")
    try:
        if not late.any() or _shortage(predictions, early):
            raise InputError("the record is too short.")
        earlier = Estimation(predictions, early, options.fit, _SCORED_ROWS, advance)
    except InputError as error:
        fit.warnings.append(f"The fit could not be tried on held-back rows: {error}")
        return
    Results(earlier, trial)
    rows = readings.sample_rows(min(_SCORED_ROWS, replayed_rows(options.job.model)))
    replay, late = _replay_with_room(trial, readings.only(rows), options, ~late[rows]), late[rows]
    for s, name in enumerate(readings.sensors):
        if not (read := late & np.isfinite(replay.residuals[:, s])).any():
            continue
        covered, alone = (float(np.mean(np.abs(each[read, s]) < _95_PERCENT)) for each in replay[:2])
        remark = f"of {read.sum():,}" + f"; {alone:.0%} by the model alone" * (name not in earlier.unchecked)
        fit.figures.append(Figure(f"{name}: held back, within 95%", None, covered, None, remark))
        if covered < _POOR_COVERAGE:
            fit.warnings.append(f"The 95% band of {name} held only {covered:.0%} of the held-back readings.")
    share = float(_flagged(replay, _limits(earlier, replay.only(~late)))[late].mean())
    fit.figures.append(Figure("held back, flagged", None, share, None, f"of {late.sum():,} rows"))
    fit.notes.append(
        f"The held-back shares are of the last {HELD_BACK:.0%} of the rows, under a fit to the others. The "
        "written figures are fitted to all."
    )
    if share > _MANY_FLAGGED:
        fit.warnings.append(
            f"{share:.0%} of the held-back rows were flagged. The record may not span every season or load, "
            "or its end may not be healthy."
        )


def _add_comparisons(fit: Fit, estimation: Estimation, results: Results) -> None:
    readings, given = estimation.readings, estimation.predictions.model.inputs
    fitted = estimation.fitted(readings, estimation.optimum.parameters)
    axis, at = _axis(readings)
    for s, name in enumerate(readings.sensors):
        read = np.isfinite(readings.values[:, s])
        own, where, expected = readings.only(read), at[read], fitted[read, s]
        traces = [
            Trace(own.assets[own.series[span.start]], where[span], own.values[span, s], expected[span])
            for span in own.spans()
        ]
        residuals, against = own.values[:, s] - expected, None
        inputs = {key: x for key, x in own.inputs.items() if np.ptp(x) and not given[key].days_since}
        if inputs:
            key = max(inputs, key=lambda key: _explained(inputs[key], residuals))
            against = key, inputs[key], residuals
        fit.comparisons.append(Comparison(name, axis, traces, results.scatters.get(name), against))


def _explained(values: Floats, residuals: Floats) -> float:
    """The variance of the residuals' means, in equal bins of an input's values."""
    return float(np.var([each.mean() for each in np.array_split(residuals[np.argsort(values)], _BINS)]))


def _axis(readings: Readings) -> tuple[str, Floats]:
    if not readings.timed:
        return "line of the file", readings.lines.astype(float)
    elapsed = readings.times - readings.times.min()
    if elapsed.max() > 2 * _MEAN_YEAR:
        return "year", 1970 + readings.times / _MEAN_YEAR
    unit, seconds = ("days", DAY) if elapsed.max() > 2 * DAY else ("hours", HOUR)
    return f"{unit} from the first row", elapsed / seconds
