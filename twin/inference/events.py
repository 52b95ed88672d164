"""What an operator can tell the posterior: that the structure was repaired, or that a gauge was reset."""

import math
from collections.abc import Callable

import numpy as np

from twin.config.expressions import names
from twin.config.model import Model
from twin.errors import Rejected, suggest
from twin.inference.kernels.information import CENTRE, TARGET
from twin.inference.kernels.readout import MISS, RESIDUAL
from twin.inference.scans import Evidence, Message, Scanner
from twin.inference.scores import limit_states, score
from twin.inference.shared import SharedParts
from twin.inference.tracking import Tracker
from twin.numeric import Floats
from twin.parts import Event
from twin.stored import StoredState

_CERTAIN = 1e8  # the root of a precision
_VAGUE = 10.0  # a new zero's std, in standard deviations of what the prior lets the sensor read


def repaired_variables(model: Model, event: Event) -> list[str] | None:
    """The variables that a repair makes unknown again. None if the event is about something else."""
    component, margins = event.get("component"), limit_states(model)
    if "variables" in event:
        given = [event["variables"]] if isinstance(event["variables"], str) else event["variables"]
        if not isinstance(given, list) or not given:
            raise Rejected(
                "bad_event", "'variables' must be a list of the variables that the repair has changed."
            )
        for key in given:
            if not isinstance(key, str) or key not in model.variables:
                raise Rejected(
                    "bad_event", f"{key!r:.80} is not a variable. {suggest(str(key), model.variables)}"
                )
        return given
    if isinstance(component, str) and component in margins:
        # What another limit state also rests on, such as the load, is no part of this one.
        others = names(*(margin for key, margin in margins.items() if key != component))
        return [key for key in model.variables if key in names(margins[component]) and key not in others]
    return list(model.variables) if component is None and len(margins) == len(model.components) else None


def repair(tracker: Tracker, variables: list[str]) -> None:
    """Forget those variables, and every reading in force that saw one of them."""
    scanner, layout = tracker.scanner, tracker.scanner.engine.layout
    keys = {score(key).name for key in variables}
    void = frozenset(name for name, seen in layout.sees.items() if seen & keys)
    columns = [
        i
        for i, each in enumerate(layout.columns)
        if each.key in keys or (each.key in layout.expressions and keys & names(layout.expressions[each.key]))
    ]

    def kept(old: Evidence) -> Evidence:
        return _closed(old, scanner, keys)._replace(
            stamps={name: stamp for name, stamp in old.stamps.items() if name not in void},
            values=np.where([name in void for name in scanner.at], np.nan, old.values),
            one_offs=old.one_offs[~old.one_offs[:, columns].any(axis=1)],
        )

    if set(tracker.change.split(", ")) & set(variables):
        tracker.shelved, tracker.change = None, ""
    _revise(tracker, kept)
    tracker.absolve(void)


def _revise(tracker: Tracker, revised: Callable[[Evidence], Evidence]) -> None:
    """What an event says holds for the shelved evidence too, which may come back into force."""
    tracker.evidence = tracker.scanner.hold(revised(tracker.evidence), tracker.outside)
    if tracker.shelved:
        tracker.shelved = tracker.shelved._replace(evidence=revised(tracker.shelved.evidence))


def _closed(evidence: Evidence, scanner: Scanner, forgotten: set[str]) -> Evidence:
    """With no scan open, and those columns drawn anew."""
    posterior = scanner.filter.forgetting(evidence.posterior, forgotten)
    scan = evidence.scan._replace(sensors=frozenset(), rows=scanner.start.last)
    return evidence._replace(
        before=posterior, scan=scan, posterior=posterior, in_force=posterior, previous=frozenset()
    )


class Zeros:
    """The offsets of the sensors that were reset.

    An offset that the operator does not give is a new unknown that never changes. It is learned from the
    sensor's next reading, on the understanding that the structure is then as it was at the last.
    """

    def __init__(self) -> None:
        self.offsets: dict[str, float] = {}  # taken off each reading
        self.spreads: dict[str, float] = {}  # the prior std of the part that is unknown
        self.awaited: frozenset[str] = frozenset()  # reset, and not read since

    def reset(self, sensor: str, offset: float | None, tracker: Tracker) -> None:
        scanner = tracker.scanner
        if (shelved := tracker.shelved) and sensor in shelved.witnesses:
            others = {name: each for name, each in shelved.witnesses.items() if name != sensor}
            tracker.shelved = shelved._replace(witnesses=others)
            if not tracker.shelved.away():  # what looked like a change of the structure was the gauges
                tracker.evidence = scanner.hold(tracker.with_one_offs(shelved.evidence), tracker.outside)
                tracker.shelved, tracker.change = None, ""
        if forgotten := {f"bias:{sensor}", f"zero:{sensor}"} & scanner.engine.layout.index.keys():
            _revise(tracker, lambda old: _closed(old, scanner, forgotten))
        tracker.absolve(frozenset([sensor]))
        tracker.shown = tracker.shown.copy()  # its last value is still shown as it was read
        tracker.shown[scanner.at[sensor]] += self.offsets.get(sensor, 0.0) - (offset or 0)
        self.offsets[sensor] = float(offset or 0)
        known = offset is not None and sensor not in self.spreads
        self.awaited = self.awaited - {sensor} if known else self.awaited | {sensor}

    def applied(self, message: Message, tracker: Tracker, shared: SharedParts) -> Message:
        """The message less its offsets."""
        for sensor in sorted(self.awaited & message.sensors):
            scanner, s = tracker.scanner, tracker.scanner.at[sensor]
            rows, fits = scanner.rows_of(message, 0), np.zeros_like(tracker.fits)
            scanner.filter.compare(tracker.evidence.in_force, rows, False, fits)
            self.offsets[sensor] = float(np.nan_to_num(fits[s, MISS]))
            if sensor not in self.spreads:
                rows[s, TARGET] = 1e100  # so that the miss is not 0
                scanner.filter.compare(
                    scanner.filter.prior._replace(parameters=tracker.evidence.posterior.parameters),
                    rows,
                    False,
                    fits,
                )
                spread = _VAGUE * np.nan_to_num(fits[s, MISS] / fits[s, RESIDUAL], nan=shared.noises[s])
                self.spreads[sensor] = float(f"{spread:.1g}")  # rounded, so that assets can share a layout
                _move(tracker, shared.scanner(self.spreads), message)
        self.awaited -= message.sensors
        return message._replace(values=message.values - [self.offsets.get(key, 0.0) for key in shared.names])

    def state(self) -> StoredState:
        return {"offsets": dict(self.offsets), "spreads": dict(self.spreads), "awaited": sorted(self.awaited)}

    def restore(self, state: StoredState) -> None:
        self.offsets, self.spreads = dict(state["offsets"]), dict(state["spreads"])
        self.awaited = frozenset(state["awaited"])


def _move(tracker: Tracker, scanner: Scanner, message: Message) -> None:
    """Carry the evidence over to a layout that has one more column, for a zero that was 0 until now."""
    was, old, layout = tracker.scanner.engine, tracker.evidence, scanner.engine.layout
    (key,) = [
        each.key
        for each in layout.biases + layout.scores
        if each.key.startswith("zero:") and each.key not in was.layout.index
    ]
    at = layout.index[key]
    tracker.use(scanner)
    tracker.transition, tracker.outside = None, None
    if not was.layout.memory:  # it knew nothing but the last readings
        read = frozenset(name for name in scanner.at if not math.isnan(old.values[scanner.at[name]]))
        prior, shown = scanner.filter.prior, tracker.shown
        known = prior.information.copy()
        known[0, at, at] = _CERTAIN
        start = scanner.filter.locate(prior.parameters, known, prior.runs.copy(), prior.rows, None)
        tracker.evidence = scanner.start._replace(posterior=start)
        if read:
            tracker.take(message._replace(sensors=read, values=old.values, counts=None, bounds={}))
        tracker.evidence, tracker.shown = _closed(tracker.evidence, scanner, {key}), shown
        return

    def wider(rows: Floats) -> Floats:
        return np.insert(rows, at, 0.0, axis=-1)

    def widened(old: Evidence) -> Evidence:
        information = np.insert(wider(old.posterior.information), at, 0.0, axis=1)
        information[:, at, at] = 1.0
        runs = old.posterior.runs
        if at >= scanner.engine.first_score:
            runs = np.insert(runs, CENTRE + at - scanner.engine.first_score, 0.0, axis=1)
        posterior = scanner.filter.locate(
            old.posterior.parameters, information, runs.copy(), wider(old.posterior.rows), old.posterior.time
        )
        scan = old.scan._replace(sensors=frozenset(), rows=scanner.start.last)
        return old._replace(
            before=posterior,
            scan=scan,
            posterior=posterior,
            in_force=posterior,
            last=wider(old.last),
            one_offs=wider(old.one_offs),
        )

    _revise(tracker, widened)
