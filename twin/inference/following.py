"""The belief of a model whose sensors and limit states are all expressions: a posterior that follows the
readings.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from twin.built import BuiltModel
from twin.config.expressions import names
from twin.errors import Rejected, suggest
from twin.inference import events, snapshots
from twin.inference.belief import Band, Belief, Horizon, JointFailure
from twin.inference.engine import NO_INPUTS
from twin.inference.kernels.charts import MEAN
from twin.inference.kernels.information import (
    AFTER,
    AT_LEAST,
    AT_MOST,
    COUNT,
    FAR,
    NOISE,
    ROW_FIELDS,
    TARGET,
    UNTIL,
)
from twin.inference.kernels.modes import MOMENTS, SHARE
from twin.inference.kernels.readout import DISCORD, ERROR, RESIDUAL
from twin.inference.posterior import Posterior
from twin.inference.reach import doubts_of_reach
from twin.inference.scans import Message
from twin.inference.scores import limit_states, score
from twin.inference.shared import SharedParts
from twin.inference.tracking import Tracker
from twin.inference.window import Averager
from twin.numeric import Floats
from twin.operation import Operation
from twin.parts import Event, Values
from twin.record import DesignPoint, Doubt, Estimate, Moments, SensorReport
from twin.stored import StoredState

_WIDEST_BAND = 0.2  # in β
_BULK_POINTS = 64  # of each mode, for expectations
_BULK = 1e-3  # the least share of a mode that they take in
_ALONG = np.sinh(np.linspace(-2.5, 2.5, 513)) * 5  # a marginal's points, in a chart's standard deviations
_FARTHEST_TARGET = 10.0  # in scores, of a reading that stands for outside evidence
_NO_EVIDENCE = 1e-6  # a precision or a shift


class FollowingBelief(Belief):
    events = frozenset({"rezero", "repair"})

    def __init__(self, built: BuiltModel, operation: Operation) -> None:
        self._built, self._model, self._operation = built, built.model, operation
        self._shared = shared = SharedParts.of(built)
        self.limit_states, self.widest_band = (
            shared.limit_states,
            max(_WIDEST_BAND, 2 * built.model.tolerance),
        )
        self.tracker = Tracker(shared.scanner({}))
        self.zeros = events.Zeros()
        self._averager = Averager(built.model.window, shared.freedoms) if built.model.window else None
        # The readings of the latest timestamp, and the tracker before them. More of that time are merged in.
        self._latest: tuple[float, dict[str, Any], dict[str, Any]] | None = None
        self._saturated: dict[int, int] = {}  # in the open window
        self._skipped: str | None = None  # an input that the last reading of the sensors lacked
        self._present: dict[Horizon, list[Band]] = {}
        self._sensed: tuple[object, Posterior] | None = (
            None  # the evidence, and its posterior without outsiders'
        )

    def read(self, values: Values) -> None:
        shared, tracker, time = self._shared, self.tracker, self._operation.time
        sensors = shared.sensors if values.keys() >= shared.sensors else shared.sensors.intersection(values)
        self._present = {}
        if time is not None and not self._averager:
            latest = self._latest
            if latest and latest[0] == time and sensors.isdisjoint(latest[1]) and not self.zeros.awaited:
                vars(tracker).update(latest[2])
                values = {**latest[1], **values}
                sensors = shared.sensors.intersection(values)
            # A timestamp that has every sensor can gain only inputs.
            is_complete = len(sensors) == len(shared.names) and not shared.inputs
            self._latest = None if is_complete else (time, dict(values), vars(tracker).copy())
        if not sensors:
            return tracker.wait_until(time) if time is not None else None
        inputs = self._operation.inputs
        if shared.inputs:
            self._skipped = next((key for key in shared.inputs if key not in inputs), None)
            if self._skipped:
                return None
        readings = shared.readings_in(values, sensors is shared.sensors)
        given = np.array([inputs[key] for key in shared.inputs], float) if shared.inputs else NO_INPUTS
        message = Message(sensors, readings, given, time)
        faults: dict[str, str] = {}
        if shared.ranges:
            message = self._within_ranges(message, faults)
        if self._averager:
            self._average(message, faults)
        elif message.sensors:
            self._take(message)
        if faults:
            tracker.flags = tracker.flags | faults
        return None

    def _take(self, message: Message) -> None:
        if self.zeros.offsets or self.zeros.awaited:
            steady = not self.zeros.awaited.isdisjoint(message.sensors)
            self._latest = None if steady else self._latest
            return self.tracker.take(self.zeros.applied(message, self.tracker, self._shared), steady)
        return self.tracker.take(message)

    def _average(self, message: Message, faults: dict[str, str]) -> None:
        """One saturated reading makes its window's mean a bound too."""
        assert self._averager
        shared, tracker = self._shared, self.tracker
        # A one-off measurement is no part of a mean, where a value that is sent again would count again.
        if once := message.sensors & tracker.scanner.engine.one_offs:
            self._take(tracker.only(message, once))
            message = tracker.only(message, message.sensors - once)
        scaled = np.nan_to_num(message.values / shared.noises, posinf=FAR, neginf=-FAR).clip(-FAR, FAR)
        reading = [
            *scaled.tolist(),
            *(~np.isnan(message.values)).astype(float).tolist(),
            *message.inputs.tolist(),
        ]
        self._saturated |= message.bounds
        for mean, spikes in self._averager.add(reading, message.time) if message.sensors else ():
            faults |= self._take_mean(mean, spikes)
            self._saturated = dict(message.bounds)

    def _take_mean(self, mean: list[float], spikes: dict[int, float]) -> dict[str, str]:
        """Gives what was wrong in that window, by sensor."""
        shared, count = self._shared, len(self._shared.names)
        counts, inputs = np.array(mean[count : 2 * count]), np.array(mean[2 * count :], float)
        read = frozenset(key for key, each in zip(shared.names, counts, strict=True) if each)
        values = np.where(counts > 0, mean[:count] * shared.noises, np.nan)
        self._take(Message(read, values, inputs, self._operation.time, counts, self._saturated))
        return {
            shared.names[s]: f"read {value * shared.noises[s]:.6g}, a spike that was left out of its window"
            for s, value in spikes.items()
        }

    def _within_ranges(self, message: Message, faults: dict[str, str]) -> Message:
        """A reading at an end of its range says "that much or more". One beyond it is left out."""
        bounds, values = {}, message.values.tolist()
        for s, key, low, high in self._shared.ranges:
            if values[s] in (low, high):
                bounds[s] = AT_LEAST if values[s] == high else AT_MOST
            elif values[s] < low or values[s] > high:
                faults[key] = f"read {values[s]:.6g}, outside its range {low:g} to {high:g}"
                message.values[s] = math.nan
        return (
            message._replace(sensors=message.sensors.difference(faults), bounds=bounds)
            if bounds or faults
            else message
        )

    def accepts(self, event: Event) -> bool:
        if event["event"] == "repair":
            return events.repaired_variables(self._model, event) is not None
        sensor, offset = event.get("sensor"), event.get("offset", 0)
        if not isinstance(sensor, str) or sensor not in self._shared.sensors:
            raise Rejected(
                "bad_event",
                f"'sensor' must name the sensor that was reset. {suggest(str(sensor), self._shared.names)}",
            )
        if isinstance(offset, bool) or not isinstance(offset, int | float) or not abs(offset) < 1e100:
            raise Rejected(
                "bad_event", "'offset' must be a number: by how much the sensor now reads too high."
            )
        return True

    def handle(self, event: Event) -> None:
        self._latest, self._present = None, {}
        for mean, spikes in self._averager.flush() if self._averager else ():  # no mean may span the event
            faults = self._take_mean(mean, spikes)
            self.tracker.flags, self._saturated = self.tracker.flags | faults, {}
        if event["event"] == "repair":
            events.repair(self.tracker, events.repaired_variables(self._model, event) or [])
        else:
            self.zeros.reset(event["sensor"], event.get("offset"), self.tracker)

    def doubts(self) -> list[Doubt]:
        tracker, doubts = self.tracker, []
        if tracker.flags or tracker.disagrees:
            doubts += [Doubt("unexplained", f"sensor {key} {why}") for key, why in tracker.problems().items()]
        if tracker.change:
            why = (
                "should never change, but the readings say that it has. If it was mended, send a repair event"
            )
            doubts.append(Doubt("unexplained", f"{tracker.change} {why}"))
        if self._skipped:
            doubts.append(
                Doubt("stale", f"the sensors cannot be read until the input {self._skipped} is known")
            )
        elif not tracker.evidence.stamps and self._shared.awaits_readings and not doubts:
            doubts.append(Doubt("stale", "no sensor has been read yet"))
        elif tracker.scanner.filter.drifts and tracker.evidence.stamps and tracker.evidence.scan.time is None:
            doubts.append(Doubt("unresolved", "a 'correlation_time' needs readings that have times"))
        return doubts + doubts_of_reach(
            self._shared, tracker.scanner, tracker.evidence, self._operation.inputs
        )

    def variables(self) -> dict[str, Moments]:
        filter = self.tracker.scanner.filter
        moments = filter.moments(self.tracker.evidence.in_force)
        if filter.irregular and (surveyed := self._surveyed()):
            weights, values = surveyed
            for i, column in enumerate(values.values()):
                mean = float(weights @ column)
                moments[i] = [mean, math.sqrt(weights @ (column - mean) ** 2)]
        return {
            key: {"mean": mean, "std": std}
            for key, (mean, std) in zip(filter.engine.reported, moments)  # noqa: B905
        }

    def sensors(self) -> dict[str, SensorReport]:
        tracker, keys = self.tracker, self._shared.names
        shown, (misses, residuals) = tracker.shown.tolist(), tracker.fits.T[: RESIDUAL + 1].tolist()
        found: dict[str, SensorReport] = {
            key: {"value": value, "predicted": value - miss, "residual": residual, "status": "ok"}
            if value == value
            else {"value": None, "predicted": None, "residual": None, "status": "unread"}
            for key, value, miss, residual in zip(keys, shown, misses, residuals)  # noqa: B905
        }
        for key in tracker.problems() if tracker.flags or tracker.disagrees else ():
            s, found[key]["status"] = tracker.scanner.at[key], "unexplained"
            # So large an error is no bias to allow for.
            if tracker.trends[s, 1] and self._model.sensors[key].bias:
                error, discord = tracker.fits[s, [ERROR, DISCORD]].tolist()
                found[key]["predicted"], found[key]["residual"] = shown[s] - error, discord
        for key, offset in self.zeros.offsets.items():
            entry = found[key]
            if entry["value"] is not None and entry["predicted"] is not None:
                entry["value"], entry["predicted"] = (
                    float(f"{entry['value'] + offset:.13g}"),
                    entry["predicted"] + offset,
                )
        return found

    def present(self, horizon: Horizon) -> list[Band]:
        if horizon not in self._present:
            self._present[horizon] = self.bands(self._operation.inputs, horizon)
        return self._present[horizon]

    def bands(self, inputs: Mapping[str, Any], horizon: Horizon) -> list[Band]:
        tracker = self.tracker
        failure = self._shared.failure(tracker.scanner, horizon)
        found = failure.bands(tracker.evidence.in_force, inputs)
        if tracker.transition:
            before = failure.bands(tracker.transition.old, inputs)
            return [min(pair, key=lambda band: band[2]) for pair in zip(found, before, strict=True)]
        return found

    def joint(
        self, own: Mapping[str, Estimate], inputs: Mapping[str, Any], together: list[list[str]]
    ) -> JointFailure | None:
        horizon: Horizon = "period" if self._model.reference_period else "now"
        dependence = self._shared.dependence(self.tracker.scanner, horizon, list(own), together)
        if dependence.independent:
            return None
        return dependence(self.tracker.evidence.in_force, inputs, list(own.values()))

    def _surveyed(self) -> tuple[Floats, dict[str, Floats]] | None:
        """The `samples` of a posterior whose bulk its charts miss, as on a sensor's plateau."""
        scanner = self.tracker.scanner
        failure, engine = self._shared.failure(scanner, "now"), scanner.engine
        if not failure.surveys_bulk or not (bulk := failure.survey(self.tracker.evidence.in_force).bulk):
            return None
        return bulk[1], dict(zip(engine.scores.sensed, engine.values_at(bulk[0]).T, strict=False))

    def samples(self) -> tuple[Floats, dict[str, Floats]]:
        if surveyed := self._surveyed():
            return surveyed
        scanner, posterior = self.tracker.scanner, self.tracker.evidence.in_force
        engine, modes = scanner.engine, np.flatnonzero(posterior.modes[:, SHARE] >= _BULK)
        normal = np.tile(engine.normal_points[:_BULK_POINTS], (len(modes), 1))
        scores, weights = scanner.filter.transport(posterior, np.repeat(modes, _BULK_POINTS), normal)
        values = engine.values_at(scores[weights > 0] @ engine.work.mixing.T)
        weights = weights[weights > 0]
        return weights / weights.sum(), dict(zip(engine.scores.sensed, values.T, strict=False))

    def design_points(self, inputs: Mapping[str, Any]) -> dict[str, DesignPoint]:
        from twin.inference.importance import design_points

        keys = [key for key in self._model.variables if key in names(*limit_states(self._model).values())]
        spreads = dict(zip(keys, np.sqrt(np.diag(self.scores(keys)[1])).tolist(), strict=True))
        failure = self._shared.failure(self.tracker.scanner, "now")
        return design_points(failure, self.tracker.evidence.in_force, spreads, inputs, self._built.tables)

    def scores(self, keys: Sequence[str]) -> tuple[Floats, Floats]:
        engine, posterior = self.tracker.scanner.engine, self._by_sensors()
        mixing, shares = engine.scores.mixing(keys), posterior.modes[:, SHARE]
        sensed, hidden = engine.in_scores(mixing), mixing[:, len(engine.scores.sensed) :]
        means, roots = posterior.charts[:, MEAN] @ sensed.T, sensed @ posterior.charts[:, :MEAN]
        for i, key in enumerate(keys):  # the weighed points know better than the chart
            if key in engine.scores.sensed:
                mean, std = posterior.modes[:, MOMENTS + 2 * engine.reported.index(key) :][:, :2].T
                means[:, i] = mean
                roots[:, i] *= (std / np.linalg.norm(roots[:, i], axis=1))[:, None]
        gaps = means - shares @ means
        within = np.einsum("m,mik,mjk->ij", shares, roots, roots)
        return shares @ means, within + (gaps.T * shares) @ gaps + hidden @ hidden.T

    def marginal(self, key: str) -> tuple[Floats, Floats] | None:
        scanner, posterior = self.tracker.scanner, self._by_sensors()
        engine, count = scanner.engine, len(posterior.modes)
        along = engine.in_scores(engine.scores.mixing([key]))[0]
        slopes = along @ posterior.charts[:, :MEAN]
        axes = (slopes / np.linalg.norm(slopes, axis=1)[:, None])[:, None]
        across = np.resize(engine.normal_points, (len(_ALONG), engine.dimension))
        normal = across + (_ALONG[:, None] - (across * axes).sum(axis=2, keepdims=True)) * axes
        modes = np.repeat(np.arange(count), len(_ALONG))
        scores, weights = scanner.filter.transport(posterior, modes, normal.reshape(-1, engine.dimension))
        weights = weights * np.tile(np.exp(-(_ALONG**2) / 2) * np.gradient(_ALONG), count)
        usable = np.isfinite(weights) & (weights > 0)
        return (scores[usable] @ along, weights[usable]) if usable.any() else None

    def misses_a_part(self, key: str) -> bool:
        failure = self._shared.failure(self.tracker.scanner, "now")
        return score(key).name in failure.seen_irregularly and failure.survey(self._by_sensors()).strays

    def _by_sensors(self) -> Posterior:
        """The posterior in force, without what other components have found."""
        tracker = self.tracker
        if tracker.outside is None:
            return tracker.evidence.in_force
        if self._sensed is None or self._sensed[0] is not tracker.evidence:
            self._sensed = tracker.evidence, tracker.scanner.hold(tracker.evidence).in_force
        return self._sensed[1]

    def set_outside_evidence(self, keys: Sequence[str], precision: Floats, shift: Floats) -> bool:
        tracker, engine = self.tracker, self.tracker.scanner.engine
        if not set(keys) <= set(engine.scores.sensed):  # as one that is only correlated with a flaw's is not
            return False
        strengths, axes = np.linalg.eigh(precision)
        shifts = axes.T @ shift
        # A shift with no precision is a tilt, which a far and vague reading gives as well.
        strengths = np.maximum(strengths, np.abs(shifts) / _FARTHEST_TARGET)
        told = strengths > _NO_EVIDENCE
        rows = np.zeros((told.sum(), engine.size + ROW_FIELDS))
        rows[:, engine.first_score : engine.size] = axes.T[told] @ engine.in_scores(
            engine.scores.mixing(keys)
        )
        rows[:, TARGET], rows[:, NOISE] = shifts[told] / strengths[told], strengths[told] ** -0.5
        rows[:, [COUNT, AFTER, UNTIL]] = 1, -math.inf, math.inf
        if np.array_equal(rows, rows[:0] if tracker.outside is None else tracker.outside):
            return True
        evidence = tracker.scanner.hold(tracker.evidence, rows)
        taken = bool(len(evidence.in_force.modes))
        tracker.outside, self._present = rows if taken and len(rows) else None, {}
        tracker.evidence = tracker.scanner.hold(evidence) if tracker.outside is None else evidence
        return taken

    def state(self) -> StoredState:
        latest = self._latest
        return {
            "version": snapshots.VERSION,
            "tracking": snapshots.stored(vars(self.tracker)),
            "latest": latest and [latest[0], latest[1], snapshots.stored(latest[2])],
            "zeros": self.zeros.state(),
            "window": self._averager.state() if self._averager else None,
            "saturated": [*self._saturated.items()],
            "skipped": self._skipped,
        }

    def restore(self, state: StoredState) -> None:
        self._skipped, self._present, self._latest = state["skipped"], {}, None
        if self._averager:
            self._averager.restore(state["window"])
        if "version" not in state:
            self.tracker = snapshots.from_first_release(state, self._shared)
            return
        self._saturated = dict(state["saturated"])
        self.zeros.restore(state["zeros"])
        self.tracker = Tracker(self._shared.scanner(self.zeros.spreads))
        if latest := state["latest"]:
            self._latest = (
                latest[0],
                dict(latest[1]),
                vars(self.tracker) | snapshots.restored(latest[2], state["version"]),
            )
        vars(self.tracker).update(snapshots.restored(state["tracking"], state["version"]))
