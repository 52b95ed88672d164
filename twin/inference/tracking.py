"""Tries each message, checks it against the model, and keeps it or sets it aside.

- Readings that no state fits are set aside, and the sensors to blame are named.
- If they keep coming and agree, the estimate moves there where the prior allows it, and says so.
- While one sensor of a load has moved and the others have yet to speak, the figures are the worse of the old
  state's and the new one's. Sensors that still contradict each other once all have spoken are named.
- Readings that are each possible, but keep lying to one side, are applied, and their sensor is named.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.inference.kernels import readout
from twin.inference.kernels.information import NOISE, TARGET, UNTIL
from twin.inference.kernels.readout import RESIDUAL
from twin.inference.layout import Change
from twin.inference.misfit import BEYOND, CONFLICT, misfit_limit
from twin.inference.posterior import Posterior
from twin.inference.scans import Evidence, Message, Scanner
from twin.inference.shelved import Shelved
from twin.numeric import Floats

_TIE = 1.0  # in log-likelihood. Sensors that are this near to being the culprit are named too
_PERSISTS = 3  # messages in a row
_SUSPECTS = 12
_CONTRADICTS = "contradicts another sensor of the same load"
_JUMP = 3 * math.sqrt(2)  # 3σ of the difference between two readings
_SIMULTANEOUS = 0.1  # of a sensor's interval
_WIDEST = 3.0  # the spread, in the prior's standard deviations, of the points that span all that it allows


class Transition(NamedTuple):
    """Some sensors of a load have moved, and the others have yet to say whether it has."""

    old: Posterior
    waiting: frozenset[str]
    spoken: frozenset[str]


class Tracker:
    """Its attributes are replaced and never changed, so a shallow copy of them is a point to go back to."""

    def __init__(self, scanner: Scanner) -> None:
        self.use(scanner)
        count = len(scanner.at)
        self.evidence = scanner.start
        self.transition: Transition | None = None
        self.outside: Floats | None = None  # rows for what other components have found
        self.flags: dict[str, str] = {}  # why, by sensor
        self.shown = np.full(count, np.nan)  # each sensor's last value, applied or not
        self.fits = np.zeros((count, 4))  # and how that stood against its prediction
        self.trends = np.zeros((count, 3))
        self.disagrees = False  # some sensor's trend does
        self.strikes = 0  # whole scans in a row whose sensors contradicted each other
        self.set_aside: dict[str, int] = {}  # how many of each sensor's readings in a row
        self.shelved: Shelved | None = None
        self.change = ""  # the variables that should never change and have, in words

    def use(self, scanner: Scanner) -> None:
        self.scanner, sensors = scanner, scanner.engine.layout.sensors.values()
        self._limit = misfit_limit(tuple(sensor.student_t or 0.0 for sensor in sensors))
        seen = min(scanner.engine.dimension, len(sensors))
        self._conflict = max(CONFLICT, misfit_limit((0.0,) * seen))  # many variables add up to it by chance
        self._limits = scanner.engine.residual_limits

    def take(self, message: Message, steady: bool = False) -> None:
        scanner, old = self.scanner, self.evidence
        whole = len(message.sensors) == len(scanner.at)
        self.shown = (
            message.values if whole else np.where(np.isnan(message.values), self.shown, message.values)
        )
        if scanner.engine.one_offs and (one_offs := message.sensors & scanner.engine.one_offs):
            self._take_one_offs(self.only(message, one_offs))
            message, old = self.only(message, message.sensors - one_offs), self.evidence
            if not message.sensors:
                return
        new = scanner.take(old, message, steady=steady)
        if self.shelved and (returned := self._after_a_return(self.shelved, message, new, steady)):
            new = returned
        elif not self._explains(new.posterior):
            new = (
                scanner.take(old, message, apart=True, steady=steady)
                if new.scan.sensors != message.sensors
                else new
            )
            if not self._explains(new.posterior):
                if (changed := self._after_a_change(message)) is None:
                    self._put_aside(message)
                    return self._watch_set_aside(message)
                new = changed
        elif self.flags or self.set_aside:
            self._clear(message.sensors)

        new = scanner.hold(new, self.outside)
        at_odds: list[str] = []
        if new.in_force is not new.posterior and not self._explains(new.in_force):
            new, at_odds = scanner.reconcile(new, self.outside)
            if not self._explains(new.in_force):
                new = new._replace(in_force=new.in_force if len(new.in_force.modes) else new.posterior)
                self._flag(
                    message.sensors, "contradicts a one-off measurement, or another component's findings"
                )
        self.evidence = new
        if self.transition or at_odds or not whole:
            self._follow_transition(old, message, at_odds)
        self.fits = self.fits.copy()
        scanner.filter.compare(new.in_force, new.scan.rows, True, self.fits)
        if not (self.transition or at_odds):
            self.trends = self.trends.copy()
            fits = self.fits if new.in_force is new.posterior else self._fits_for_trends()
            self.disagrees = readout.watch(message.values, fits, self._limits, self.trends)
        if scanner.engine.heavy_tailed:
            self._vet_outliers(message)

    def wait_until(self, time: float) -> None:
        """What drifts is known less well as time passes, even if no sensor speaks."""
        scanner, old = self.scanner, self.evidence
        if scanner.filter.drifts and old.scan.time is not None and time > old.scan.time:
            nothing = Message(
                frozenset(),
                np.full(len(scanner.at), np.nan),
                np.zeros(len(scanner.engine.layout.inputs)),
                time,
            )
            self.evidence = scanner.hold(scanner.take(old, nothing, steady=True), self.outside)

    def problems(self) -> dict[str, str]:
        """What is wrong, by sensor."""
        if not self.disagrees:
            return self.flags
        names = self.scanner.engine.sensors
        sides = {
            names[s]: "above" if self.trends[s, 0] + self.trends[s, 2] > 0 else "below"
            for s in np.flatnonzero(self.trends[:, 1])
        }
        return {
            name: f"keeps reading {side} what the model can explain" for name, side in sides.items()
        } | self.flags

    def absolve(self, sensors: frozenset[str]) -> None:
        """Forget what was wrong with these sensors."""
        self._clear(sensors)
        self.trends = self.trends.copy()
        self.trends[[self.scanner.at[name] for name in sensors]] = 0
        self.disagrees, self.transition, self.strikes = bool(self.trends[:, 1].any()), None, 0

    def with_one_offs(self, older: Evidence) -> Evidence:
        """Older evidence, with the one-off measurements that have been taken since."""
        once = [name in self.scanner.engine.one_offs for name in self.scanner.at]
        values = np.where(once, self.evidence.values, older.values)
        return older._replace(one_offs=self.evidence.one_offs, values=values)

    def _fits_for_trends(self) -> Floats:
        """An old reading that stays in force has one error, which must not count anew against each scan."""
        scanner, evidence = self.scanner, self.evidence
        recent = evidence.previous.issuperset(scanner.held(evidence))
        if recent and self.outside is None and not len(evidence.one_offs):
            return self.fits
        fits = self.fits.copy()
        scanner.filter.compare(evidence.posterior, evidence.scan.rows, True, fits)
        return fits

    def _explains(self, posterior: Posterior) -> bool:
        return posterior.surprise <= self._limit and posterior.conflict <= self._conflict

    def only(self, message: Message, sensors: frozenset[str]) -> Message:
        values = np.where([name in sensors for name in self.scanner.at], message.values, np.nan)
        return message._replace(sensors=sensors, values=values)

    def _flag(self, sensors: frozenset[str], why: str) -> None:
        self.flags = self.flags | dict.fromkeys(sorted(sensors), why)

    def _clear(self, sensors: frozenset[str]) -> None:
        """A sensor that reads well also speaks against a change in what it sees."""
        sees = self.scanner.engine.layout.sees
        seen = set().union(*(sees[name] for name in sensors))
        self.flags = {
            name: why for name, why in self.flags.items() if name not in sensors or why == _CONTRADICTS
        }
        self.set_aside = {name: count for name, count in self.set_aside.items() if not sees[name] & seen}

    def _compare_unapplied(self, message: Message) -> Floats:
        rows, self.fits = self.scanner.rows_of(message, 0), self.fits.copy()
        self.scanner.filter.compare(self.evidence.in_force, rows, False, self.fits)
        return rows

    def _take_one_offs(self, message: Message) -> None:
        self._compare_unapplied(message)
        new = self.scanner.hold(self.scanner.with_one_offs(self.evidence, message), self.outside)
        if self._explains(new.in_force):
            self.evidence = new
            self._clear(message.sensors)
        else:
            self._flag_set_aside(message, message.sensors)

    def _flag_set_aside(self, message: Message, sensors: frozenset[str]) -> None:
        for name in sorted(sensors):
            value = message.values[self.scanner.at[name]]
            self._flag(
                frozenset([name]),
                f"read {value:.6g}, which the model cannot explain; the reading was set aside",
            )

    def _put_aside(self, message: Message) -> None:
        """Name the fewest sensors without which the rest of the message is explained."""
        self._compare_unapplied(message)
        self.set_aside = self.set_aside | {
            name: self.set_aside.get(name, 0) + 1 for name in sorted(message.sensors)
        }
        rest = message.sensors
        while len(rest) > 1:
            # Trying without each one is slow with many sensors, and the culprit is among the furthest off.
            suspects = sorted(
                sorted(rest), key=lambda name: -abs(self.fits[self.scanner.at[name], RESIDUAL])
            )[:_SUSPECTS]
            without = {
                name: self.scanner.take(
                    self.evidence, self.only(message, rest - {name}), apart=True
                ).posterior
                for name in suspects
            }
            best = max(suspects, key=lambda name: without[name].evidence)
            likeliest = without[best].evidence
            self._flag_set_aside(
                message, frozenset(name for name in suspects if without[name].evidence >= likeliest - _TIE)
            )
            if self._explains(without[best]):
                return
            rest -= {best}
        self._flag_set_aside(message, rest)

    def _watch_set_aside(self, message: Message) -> None:
        """A bias in time grows wide enough to explain a step. The running means must have seen it by then."""
        watched = np.array([name in self.flags for name in self.scanner.at]) & (self._limits[:, 0] > 0)
        readings, self.trends = np.where(watched, message.values, np.nan), self.trends.copy()
        self.disagrees = readout.watch(readings, self.fits, self._limits, self.trends)

    def _after_a_change(self, message: Message) -> Evidence | None:
        """The evidence with the message, if what it persists in saying can be had by a sudden change."""
        scanner, layout, old = self.scanner, self.scanner.engine.layout, self.evidence
        suspects = frozenset(
            name
            for name in message.sensors
            if name in self.flags and self.set_aside.get(name, 0) >= _PERSISTS - 1
        )
        seen = set().union(*(layout.sees[name] for name in suspects))
        keys: set[str] = set()
        for change in (Change.DRIFT, Change.LASTING):
            if change is Change.LASTING and (jumped := self._after_a_jump_in_bias(message, suspects)):
                return jumped
            if more := {each.key for each in layout.scores if each.key in seen and each.change is change}:
                keys |= more
                before = old._replace(posterior=scanner.filter.forgetting(old.posterior, keys))
                if self._explains((new := scanner.take(before, message, apart=True)).posterior):
                    variables = ", ".join(sorted(key.partition(":")[2] for key in keys))
                    self._clear(message.sensors)
                    self._flag(
                        suspects, f"shows a sudden change in {variables}, which the estimate now follows"
                    )
                    if change is Change.LASTING:
                        self._shelve(old, message, suspects, keys)
                    return new
        return None

    def _shelve(self, old: Evidence, message: Message, suspects: frozenset[str], keys: set[str]) -> None:
        scanner, changed = self.scanner, {key.partition(":")[2] for key in keys}
        self.change = ", ".join(sorted(changed.union(self.change.split(", ") if self.change else ())))
        if self.shelved:
            self.shelved = self.shelved.seen_by(suspects)
        else:
            tried = scanner.take(old, message, apart=True)
            self.shelved = Shelved(old, {}).seen_by(suspects).compared(scanner, tried, suspects)

    def _after_a_return(
        self, shelved: Shelved, message: Message, new: Evidence, steady: bool
    ) -> Evidence | None:
        """The shelved evidence with the message, if it was the sensors that strayed, and not the structure.

        `new` is the present evidence with the message.
        """
        scanner, witnesses = self.scanner, message.sensors.intersection(shelved.witnesses)
        before = self.with_one_offs(shelved.evidence)
        if witnesses:
            tried = scanner.take(before, message, apart=True, steady=steady)
            shelved = shelved.compared(scanner, tried, witnesses)
            if self._explains(tried.posterior) and not (shelved.away() and self._explains(new.posterior)):
                self.shelved, self.change = None, ""
                self.absolve(witnesses)
                self._clear(message.sensors)
                self._flag(shelved.away() - witnesses, "saw a change that other sensors no longer see")
                return tried
        if others := message.sensors - witnesses:
            tried = scanner.take(before, self.only(message, others), steady=steady)
            if self._explains(tried.posterior):
                shelved = shelved._replace(evidence=tried)
            elif self._explains(new.posterior):
                shelved = shelved.seen_by(others).compared(scanner, tried, others)
        self.shelved = shelved
        return None

    def _after_a_jump_in_bias(self, message: Message, suspects: frozenset[str]) -> Evidence | None:
        """A real model error jumps now and then. Calibrated limits judge whether it has gone too far."""
        scanner, old = self.scanner, self.evidence
        drifting = {
            each.sensor for each in scanner.engine.layout.offsets if each.column.change is Change.DRIFT
        }
        if not (
            keys := {f"bias:{name}" for name in suspects & drifting if self._limits[scanner.at[name], 1]}
        ):
            return None
        before = old._replace(posterior=scanner.filter.forgetting(old.posterior, keys))
        if not self._explains((new := scanner.take(before, message, apart=True)).posterior):
            return None
        self._clear(message.sensors)
        return new

    def _follow_transition(self, old: Evidence, message: Message, at_odds: list[str]) -> None:
        sensors, transition, jumped = message.sensors, self.transition, self._jumped(old, message)
        if not at_odds:
            self.strikes = 0
            self.flags = {name: why for name, why in self.flags.items() if why != _CONTRADICTS}
        if transition:
            waiting = transition.waiting - sensors
            if waiting and (at_odds or sensors.isdisjoint(transition.spoken)):
                self.transition = transition._replace(waiting=waiting, spoken=transition.spoken | sensors)
                return
            self.transition = None
            if not at_odds:
                return
            self.strikes += 1
            if not jumped or self.strikes >= _PERSISTS:
                self._flag(sensors | frozenset(at_odds), _CONTRADICTS)
        coupled = frozenset().union(
            *(self.scanner.engine.coupled[name] for name in (sensors if at_odds else jumped))
        )
        waiting = frozenset(name for name in coupled - sensors if name in old.stamps)
        if not at_odds:  # only the sensors of a scan in progress are waited for, and not slower ones
            waiting = frozenset(
                name
                for name in waiting & (old.previous | old.scan.sensors)
                if not self._just_read(name, old, message)
            )
        if waiting:
            self.transition = Transition(old.in_force, waiting, sensors)

    def _jumped(self, old: Evidence, message: Message) -> frozenset[str]:
        moved = np.abs(message.values - old.values) > _JUMP * self.evidence.last[:, NOISE]
        return frozenset(name for name in message.sensors if moved[self.scanner.at[name]])

    def _just_read(self, name: str, old: Evidence, message: Message) -> bool:
        """Whether that sensor spoke in this scan, so shortly before the message that the load is the same."""
        if name not in self.evidence.scan.sensors:
            return False
        then, earlier = old.stamps[name][0], old.before.time
        if message.time is None or then is None or earlier is None:
            return True
        return message.time - then < _SIMULTANEOUS * (message.time - earlier)

    def _vet_outliers(self, message: Message) -> None:
        """Heavy tails explain any reading away. But one that no state could give may be an overload."""
        engine, evidence = self.scanner.engine, self.evidence
        for name in message.sensors & engine.heavy_tailed:
            s = self.scanner.at[name]
            if abs(self.fits[s, RESIDUAL]) > BEYOND and evidence.last[s, UNTIL] > -math.inf:
                row, points = (
                    evidence.last[s],
                    _WIDEST * engine.normal_points,
                )
                columns = engine.columns_at(points.clip(-8, 8), evidence.posterior.parameters)
                misses = (columns @ row[len(engine.layout.biases) : engine.size] - row[TARGET]) / row[NOISE]
                if not (np.nanmin(misses) < BEYOND and np.nanmax(misses) > -BEYOND):
                    self._flag(
                        frozenset([name]), f"read {message.values[s]:.6g}, beyond all that the prior allows"
                    )
