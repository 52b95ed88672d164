"""From messages to scans, so that the posterior does not depend on how readings are cut into messages.

A scan stays open until one of its sensors speaks again. The model's `memory` and its fresh variables act once
a scan. A sensor that is not in the open scan has its last reading held in force: it is added to every
hypothesis that would otherwise have forgotten it. The result is the posterior "in force", from which all
figures come.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from twin.inference.ambiguity import Ambiguity
from twin.inference.engine import MAX_ONE_OFFS, Engine
from twin.inference.filter import Filter, Scan
from twin.inference.kernels.information import AFTER, COUNT, GAUSSIAN, KIND, NOISE, TARGET, UNTIL, write_rows
from twin.inference.kernels.readout import ERROR
from twin.inference.posterior import Posterior
from twin.inference.saturation import Saturation
from twin.numeric import Floats

_SUSPICIOUS = 12.0  # the χ² beyond twice the number of sensors at which another mode may fit better
_INSISTENT = 1e3  # how many times the newest readings count, to find the nearest state that fits them
_AT_ODDS = 2.0  # standard deviations between a held reading and that state


class Message(NamedTuple):
    sensors: frozenset[str]
    values: Floats  # one for every sensor of the model; NaN where it was not read
    inputs: Floats  # those that the predictions use
    time: float | None
    counts: Floats | None = None  # of the readings that each value is the mean of
    bounds: Mapping[int, int] = {}  # the sensors that are at an end of their range, each with its kind of row


class Evidence(NamedTuple):
    """All that the sensors have said. A message makes a new one."""

    before: Posterior  # at the end of the scan before
    scan: Scan
    posterior: Posterior  # with the open scan
    in_force: Posterior  # with the held and one-off readings too
    last: Floats  # each sensor's latest row
    values: Floats  # and its value
    stamps: dict[str, tuple[float | None, int]]  # and its time and scan, if it has been read
    previous: frozenset[str]  # the sensors of the scan before
    superseded: frozenset[str]  # those that saw a fresh variable which has since been drawn anew
    one_offs: Floats  # rows


class Scanner:
    """All the assets of a model share one."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.filter, layout = engine, Filter(engine), engine.layout
        self.ambiguity, self.saturation = Ambiguity(engine), Saturation(engine)
        self.at = {name: s for s, name in enumerate(engine.sensors)}
        self._blank, self._all = engine.blank_rows(), frozenset(engine.sensors)
        self._regular = self._all - engine.one_offs
        self._slot_owners = [self.at[sensor] for sensor, _ in layout.slot_inputs]
        self._slot_sources = [layout.inputs.index(key) for _, key in layout.slot_inputs]
        self._sees_fresh = any(engine.see_fresh.values())
        none, prior, unread = frozenset[str](), self.filter.prior, np.full(len(self.at), np.nan)
        scan = Scan(0, None, none, self._blank, np.zeros(len(layout.slot_inputs)))
        self.start = Evidence(prior, scan, prior, prior, self._blank, unread, {}, none, none, self._blank[:0])

    def rows_of(self, message: Message, scan: int) -> Floats:
        engine, rows = self.engine, self._blank.copy()
        write_rows(
            engine.coefficients,
            message.inputs,
            engine.terms,
            engine.noises,
            message.values,
            float(scan),
            rows,
        )
        if message.counts is not None:
            rows[:, COUNT] = np.where(message.counts > 0, message.counts, 1)
        for s, kind in message.bounds.items():
            rows[s, KIND] = kind
        if message.bounds or engine.has_bounds:  # such a row cannot share a bias, so it has one of its own
            own = (rows[:, KIND] != GAUSSIAN) * engine.integrated_biases
            rows[:, NOISE] = np.hypot(rows[:, NOISE], own)
        return rows

    def take(self, old: Evidence, message: Message, apart: bool = False, steady: bool = False) -> Evidence:
        """With `apart` the message opens a scan of its own. The result's `in_force` is left for `hold`."""
        sensors, scan = message.sensors, old.scan
        moved_on = self.filter.drifts and message.time != scan.time
        opens = apart or moved_on or not scan.sensors or not sensors.isdisjoint(scan.sensors)
        number = scan.number + opens
        last = rows = self.rows_of(message, number)
        values, slot_inputs, superseded = message.values, scan.slot_inputs, old.superseded
        if self._slot_owners:
            read = ~np.isnan(values[self._slot_owners])
            slot_inputs = np.where(read, message.inputs[self._slot_sources], slot_inputs)
        if len(sensors) < len(self.at):
            read = ~np.isnan(values)
            last, values = np.where(read[:, None], rows, old.last), np.where(read, values, old.values)
            if not opens:
                rows, sensors = np.where(read[:, None], rows, scan.rows), sensors | scan.sensors
        if self._sees_fresh and not steady and len(sensors) < len(self.at):
            redrawn = set().union(*(self.engine.see_fresh[name] for name in sensors))
            superseded |= {name for name in old.stamps if self.engine.see_fresh[name] & redrawn}
        before, previous = (old.posterior, scan.sensors) if opens else (old.before, old.previous)
        scan = Scan(
            number,
            message.time if opens else scan.time,
            sensors,
            rows,
            slot_inputs,
            steady or (scan.steady and not opens),
        )
        stamps = dict.fromkeys(message.sensors, (message.time, number))
        if len(stamps) < len(self.at):
            stamps = old.stamps | stamps

        search = self._searches(before, number, stamps)
        posterior = self.filter.after(before, scan, search)
        if not search and not posterior.surprise + posterior.conflict < _SUSPICIOUS + 2 * len(sensors):
            posterior = self.filter.after(before, scan, True)
        if superseded:
            superseded -= sensors
        if len(sensors) == len(self.at):
            # The scan can gain no more, so only the time of the one before it still matters. That halves the
            # memory of an asset's evidence.
            before = Posterior._make((*posterior[:6], before.time, *posterior[7:]))
        return Evidence(
            before, scan, posterior, posterior, last, values, stamps, previous, superseded, old.one_offs
        )

    def with_one_offs(self, old: Evidence, message: Message) -> Evidence:
        """A value that is sent again, as by a logger that fills its empty cells, is the same measurement."""
        new = [
            self.at[name]
            for name in sorted(message.sensors)
            if message.values[self.at[name]] != old.values[self.at[name]]
        ]
        rows = self.rows_of(message, 0)[new]
        rows[:, UNTIL] = math.inf
        kept = old.one_offs.copy()
        for row in rows:
            alike = (kept[:, :TARGET] == row[:TARGET]).all(axis=1) & (kept[:, NOISE] == row[NOISE])
            if row[KIND] == GAUSSIAN and len(same := np.flatnonzero(alike & (kept[:, KIND] == GAUSSIAN))):
                pooled = kept[same[0]]
                pooled[COUNT] += row[COUNT]
                pooled[TARGET] += (row[TARGET] - pooled[TARGET]) * row[COUNT] / pooled[COUNT]
            else:
                kept = np.vstack([kept, row])
        values = np.where(np.isnan(message.values), old.values, message.values)
        return old._replace(one_offs=kept[-MAX_ONE_OFFS:], values=values)

    def held(self, evidence: Evidence) -> list[str]:
        """The sensors whose last readings some hypothesis has forgotten."""
        if len(evidence.scan.sensors) == len(evidence.stamps):
            return []
        forgotten = (self.engine.follow_runs | evidence.superseded) - evidence.scan.sensors
        return [name for name in self.at if name in forgotten and name in evidence.stamps]

    def hold(self, evidence: Evidence, outside: Floats | None = None) -> Evidence:
        """Work out the posterior in force. `outside` has rows for what other components have found."""
        names = self.held(evidence)
        if not (names or len(evidence.one_offs) or outside is not None):
            return (
                evidence
                if evidence.in_force is evidence.posterior
                else evidence._replace(in_force=evidence.posterior)
            )
        return evidence._replace(in_force=self._given(evidence, self._held_rows(evidence, names), outside))

    def reconcile(self, evidence: Evidence, outside: Floats | None = None) -> tuple[Evidence, list[str]]:
        """When held readings contradict the scan, move them by the least that makes them agree.

        Names those.
        """
        names = self.held(evidence)
        rows, insistent = self._held_rows(evidence, names), evidence.scan.rows.copy()
        insistent[:, COUNT] *= _INSISTENT
        insistent[insistent[:, KIND] <= 1, KIND] = GAUSSIAN
        nearest = self.filter.given(evidence.posterior, np.vstack([rows, insistent]), True)
        if not len(nearest.modes):
            return evidence._replace(in_force=evidence.posterior), names
        places = [self.at[name] for name in names]
        every, fits = self._blank.copy(), np.zeros((len(self.at), 4))
        every[places] = rows
        self.filter.compare(nearest, every, False, fits)
        errors = fits[places, ERROR]
        at_odds = np.abs(errors) > _AT_ODDS * rows[:, NOISE]
        rows[:, TARGET] -= errors * at_odds
        moved = [name for name, odd in zip(names, at_odds, strict=True) if odd]
        return evidence._replace(in_force=self._given(evidence, rows, outside)), moved

    def _held_rows(self, evidence: Evidence, names: list[str]) -> Floats:
        rows = evidence.last[[self.at[name] for name in names]]
        rows[:, AFTER] = [
            -math.inf if name in evidence.superseded else evidence.stamps[name][1] for name in names
        ]
        rows[:, UNTIL] = math.inf
        return rows

    def _given(self, evidence: Evidence, rows: Floats, outside: Floats | None) -> Posterior:
        rows = np.vstack([rows, evidence.one_offs, *([] if outside is None else [outside])])
        search = self._searches(evidence.posterior, evidence.scan.number, evidence.stamps)
        found = self.filter.given(evidence.posterior, rows, search)
        if not search and not found.surprise + found.conflict < _SUSPICIOUS + 2 * len(rows):
            found = self.filter.given(evidence.posterior, rows, True)
        return found

    def _searches(self, before: Posterior, scan: int, stamps: Mapping[str, object]) -> bool:
        """Whether to look for modes all over the prior.

        Any model does so at its first scan, and one that may fold again each time that its scans double.
        """
        engine = self.engine
        several = len(before.modes) > len(before.runs) or len(stamps) < len(self._regular)
        return engine.searches or several or scan <= 1 or (engine.may_fold and not scan & (scan - 1))
