"""Runs the fitted model through the twin's own posterior, to set its alarm limits and to score it.

A sensor disagrees when the quick or the slow running mean of its error passes its limit; see
`twin.inference.kernels.readout`. Both limits are one multiple of their mean's scatter on healthy rows. That
multiple is the least at which few enough of those rows are flagged, and never less than Gaussian errors would
need. One sensor's record holds few excursions, so the sensors' records are pooled to find it.
"""

import io
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from offline.build import build
from offline.calibration.fitting import with_edits
from offline.calibration.sensors.readings import Readings
from offline.job import Job
from twin.config.base import Location
from twin.config.model import Model
from twin.inference.following import FollowingBelief
from twin.inference.kernels.readout import DISCORD, RESIDUAL, SLOW_RELEASE
from twin.inference.layout import Layout
from twin.inference.scores import Scores
from twin.numeric import Array, Floats
from twin.operation import Operation

FALSE_ALARMS = 0.01  # the share of healthy rows that may be flagged, by all the sensors together
_LEAST_LIMIT = 2.0  # standard deviations: a lesser error is one that the model expects
_ABOVE_OWN = 1.25  # the most by which the other sensors' heavier tails may raise a sensor's limits
_NEVER = 1e9  # a limit that no mean reaches
_GROWTH = 1.02  # from one multiple that is tried to the next
_MODEL_KEYS = ("constants", "variables", "correlations", "inputs", "solvers", "derived", "memory", "window")


class Limits(NamedTuple):
    quick: float
    slow: float

    def times(self, multiple: float) -> "Limits":
        return Limits(multiple * self.quick, multiple * self.slow)


class Replay(NamedTuple):
    """Each array but the last is like `Readings.values`."""

    residuals: Floats  # as in the record
    errors: Floats  # of the model without its bias, in standard deviations
    quick: Floats  # the running means of those
    slow: Floats
    doubted: Array  # the rows that were `unexplained` whatever the limits

    def only(self, rows: Array) -> "Replay":
        return Replay(*(each[rows] for each in self))

    def flagged(self, column: int, limits: Limits) -> Array:
        """Marks the sensor's readings at which it disagrees. An alarm holds while the slow mean is high."""
        rows = np.flatnonzero(np.isfinite(self.quick[:, column]))
        quick, slow = np.abs(self.quick[rows, column]), np.abs(self.slow[rows, column])
        raised = (quick > limits.quick) | (slow > limits.slow)
        last_raised = np.maximum.accumulate(np.where(raised, rows, -2))
        last_calm = np.maximum.accumulate(np.where(slow <= SLOW_RELEASE * limits.slow, rows, -1))
        marks = np.zeros(len(self.quick), bool)
        marks[rows] = last_raised >= last_calm
        return marks

    def limits(self, columns: Sequence[int]) -> dict[int, Limits]:
        """For those of these sensors that were ever compared with the model."""
        scatters = {
            s: Limits(*(float(np.sqrt(np.nanmean(each[:, s] ** 2))) for each in (self.quick, self.slow)))
            for s in columns
            if np.nansum(np.abs(self.quick[:, s]))
        }
        if not scatters:
            return {}
        share = FALSE_ALARMS / len(scatters)
        gaussian = -float(ndtri(share / 2))
        common = self._least_multiple(scatters, gaussian, FALSE_ALARMS)
        limits = {}
        for s, scatter in scatters.items():
            own = self._least_multiple({s: scatter}, gaussian, share)
            limits[s] = scatter.times(max(min(common, _ABOVE_OWN * own), _LEAST_LIMIT / scatter.quick))
        return limits

    def _least_multiple(self, scatters: dict[int, Limits], multiple: float, share: float) -> float:
        """From `multiple` up, the first at which these sensors together flag that share of rows, or less."""
        counts = np.isfinite(self.quick).sum(axis=0)
        while (
            sum(self.flagged(s, each.times(multiple)).sum() / counts[s] for s, each in scatters.items())
            > share
        ):
            multiple *= _GROWTH
        return multiple


def replayed_rows(model: Model) -> int:
    """How many rows a replay can afford. Updates that need slots, or Student's noise, take far longer."""
    slow = Layout(model, Scores(model), {}).slots or any(each.student_t for each in model.sensors.values())
    return 5_000 if slow else 20_000


def replayed(job: Job, edits: Mapping[Location, Any], readings: Readings) -> Replay:
    data = with_edits(job.model, edits)
    unlimited = {"residual_limit": _NEVER, "shift_limit": _NEVER}
    sensors = {key: data["sensors"][key] | unlimited for key in readings.sensors}
    model = Model.model_validate(
        {key: data[key] for key in _MODEL_KEYS if key in data} | {"sensors": sensors}
    )
    # Only solvers need the state folder, for the runs that it keeps.
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
        built = build(job.name, model, job.state if model.solvers else Path(folder))
    found, doubted = np.empty((4, *readings.values.shape)), np.zeros(readings.rows, bool)
    inputs = {key: each.tolist() for key, each in readings.inputs.items()}
    values, times = readings.values.tolist(), readings.times.tolist()
    for span in readings.spans():
        operation = Operation({}, None)
        belief = FollowingBelief(built, operation)
        for row in range(span.start, span.stop):
            operation.inputs = {key: each[row] for key, each in inputs.items()}
            operation.advance(None if np.isnan(times[row]) else times[row])
            belief.read({key: x for key, x in zip(readings.sensors, values[row], strict=True) if x == x})
            fits, trends = belief.tracker.fits, belief.tracker.trends
            found[:, row] = fits[:, RESIDUAL], fits[:, DISCORD], trends[:, 0], trends[:, 2]
            doubted[row] = any(doubt.status == "unexplained" for doubt in belief.doubts())
    found[:, np.isnan(readings.values)] = np.nan
    return Replay(found[0], found[1], found[2], found[3], doubted)
