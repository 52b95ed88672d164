"""An asset's knowledge of the variables behind its limit states.

While a refresh is under way, readings go on updating the old bank and are queued as well. When the new
bank arrives, the belief goes back to the reading that called for it and takes the queue again. So the
outcome does not depend on how long the refresh took, and the daemon ends where a replay does.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from twin import reliability
from twin.built import BuiltModel
from twin.inference.bank import estimates
from twin.inference.bank.bank import Algebra, Bank
from twin.inference.bank.estimates import Cloud
from twin.inference.bank.kernel import FAR
from twin.inference.bank.posterior import Posterior
from twin.inference.bank.tracker import Tracker, Update
from twin.inference.belief import Band, Belief, Horizon, JointFailure
from twin.inference.window import Averager
from twin.numeric import Floats
from twin.operation import Operation
from twin.parts import Values
from twin.record import Doubt, Estimate, Moments, SensorReport
from twin.stored import StoredState

_WIDEST_BAND = 0.6  # in β
_BULK = 1e-3  # of the posterior may be left out of an expectation
MAX_QUEUE = 100_000  # readings; past this a refresh is given up, and asked for anew


def base_bank(built: BuiltModel) -> Bank:
    stored = built.arrays["bank"]
    return built.shared("bank", lambda: Bank(Algebra(built.model, built.tables, stored["failures"]), stored))


def _band(pf: float, low: float, high: float, undefined: float) -> Band:
    found = reliability.report(pf, low, high)
    return [
        found["pf"] or 0.0,
        reliability.beta_of(pf),
        found["beta_low"],
        found["beta_high"],
        min(undefined, pf),
    ]


class BankBelief(Belief):
    def __init__(self, built: BuiltModel, operation: Operation) -> None:
        self.model, self.operation = built.model, operation
        bank = base_bank(built)
        self._algebra, self._roles = bank.algebra, bank.algebra.roles
        self.limit_states = bank.algebra.failure.names
        self.widest_band = max(_WIDEST_BAND, 2 * built.model.tolerance)
        prior = built.shared("prior", lambda: Posterior.prior(bank))
        self.tracker = Tracker(bank, prior, self._margin_inputs())
        self._averager = Averager(built.model.window, bank.algebra.freedoms) if built.model.window else None
        self._sensors = [(name, each.noise, each.range) for name, each in self._roles.sensors.items()]
        self._before: Tracker | None = None  # as it was before the first step in the queue
        self._queue: list[Update] = []
        self._skipped: str | None = None  # an input that the last reading of the sensors lacked
        self._last: list[float] = []  # a reading that has each sensor's latest value
        self._forgotten: str | None = None  # a sensor whose last reading cannot be held in force
        self.request: StoredState | None = None

    def read(self, values: Values) -> None:
        sensors, faults = len(self._sensors), {}
        reading, any_value = [0.0] * (2 * sensors), False
        for s, (name, noise, span) in enumerate(self._sensors):
            value: Any = values.get(name)
            if value is None:
                continue
            if span and not span[0] <= value <= span[1]:
                faults[name] = f"read {value:.6g}, outside its range {span[0]:g} to {span[1]:g}"
            else:
                score = value / noise
                reading[s] = score if -FAR < score < FAR else math.copysign(FAR, score)
                reading[sensors + s], any_value = 1.0, True
        if any_value and self._roles.sensor_inputs:
            known = self.operation.inputs
            self._skipped = next((name for name in self._roles.sensor_inputs if name not in known), None)
            any_value = not self._skipped
            reading += [float(known.get(name, 0)) for name in self._roles.sensor_inputs]
        inputs, elapsed = (
            self._margin_inputs(),
            (self.operation.time or 0.0) - (self.operation.started or 0.0),
        )
        if any_value and self._averager:
            for mean, spikes in self._averager.add(reading, self.operation.time):
                for s, value in spikes.items():
                    name, noise, _ = self._sensors[s]
                    faults[name] = f"read {value * noise:.6g}, a spike that was left out of its window"
                self._take(self._with_held(Update(mean, inputs, {}, elapsed)))
            any_value = False
        self._take(self._with_held(Update(reading if any_value else [], inputs, faults, elapsed)))

    def _with_held(self, step: Update) -> Update:
        """A sensor's last reading stays in force until it speaks again, though the model forgets.

        Such a step starts from the prior, so that a held reading counts once however long it is held.
        """
        roles, count, reading = self._roles, len(self._sensors), step.reading
        if not reading or (roles.memory == 1 and not roles.fresh):
            return step
        last, self._last = self._last, reading
        held = [s for s in range(count) if last and last[count + s] and not reading[count + s]]
        if not held:
            self._forgotten = None
            return step
        self._last = reading = reading.copy()
        for s in held:
            reading[s], reading[count + s] = last[s], last[count + s]
        if roles.fresh or last[2 * count :] != reading[2 * count :]:
            self._forgotten = self._sensors[held[0]][0]
        return step if self._forgotten else step._replace(reading=reading, anew=True)

    def _margin_inputs(self) -> list[float]:
        names, known = self._roles.margin_inputs, self.operation.inputs
        return [float(known.get(name, math.nan)) for name in names] if names else []

    def _take(self, step: Update) -> None:
        if len(self._queue) >= MAX_QUEUE:
            self._before, self._queue, self.request = None, [], None
        if self._before:
            self._queue.append(step)
        self.tracker.take(
            step,
            None if self._before else lambda: self._ask(self.tracker.restored(self.tracker.state()), [step]),
        )

    def _ask(self, before: Tracker, queue: list[Update]) -> None:
        self._before, self._queue = before, queue
        self.request = {"history": before.history.state(), "step": list(queue[0]), "serial": before.updates}

    def adopt(self, answer: StoredState) -> None:
        if self._before is None or answer["serial"] != self._before.updates:
            return  # the answer to a request that was given up
        self.tracker, queue = self._before, self._queue
        self._before, self._queue, self.request = None, [], None
        self.tracker.swap(answer, queue[0])
        for step in queue[1:]:
            self._take(step)

    def doubts(self) -> list[Doubt]:
        """Each status other than `ok` that applies to the whole asset, with its reason."""
        tracker = self.tracker
        doubts = []
        for name, why in tracker.checker.flags.items():
            doubts.append(Doubt("unexplained", f"sensor {name} {why}"))
        if self._skipped:
            doubts.append(
                Doubt("stale", f"the sensors cannot be read until the input {self._skipped} is known")
            )
        elif self._sensors and not tracker.updates and not doubts:
            doubts.append(Doubt("stale", "no sensor has been read yet"))
        if self._forgotten:
            why = (
                "With a solver that is run on the samples, send all the sensors together or give it a 'grid'."
            )
            doubts.append(Doubt("unresolved", f"the last reading lacked {self._forgotten}. {why}"))
        if self._algebra.table_calls and tracker.updates and self._nears_an_edge():
            doubts.append(Doubt("unresolved", "the sensors read a table near its edge. Extend the grid"))
        if self.request:
            doubts.append(Doubt("unresolved", "the bank has grown too coarse, and is being refreshed"))
        elif tracker.adrift:
            doubts.append(
                Doubt("unresolved", "too few of the bank's samples fit the readings; raise 'samples'")
            )
        return doubts

    def _nears_an_edge(self) -> bool:
        heaviest = self.tracker.posterior.heaviest[0]
        outputs = {name: self.tracker.bank.values[name][heaviest] for name in self._roles.outputs}
        return self._algebra.nears_an_edge(self.variables(), outputs | self.operation.inputs)

    def variables(self) -> dict[str, Moments]:
        return self.tracker.posterior.moments(self.tracker.bank)

    def sensors(self) -> dict[str, SensorReport]:
        return {}

    def present(self, horizon: Horizon) -> list[Band]:
        found, undefined = self.tracker.estimates
        floor = self._algebra.failure.floor
        return [
            _band(found[4 * c], found[4 * c + 1], found[4 * c + 2] + floor[name], undefined.get(name, 0.0))
            for c, name in enumerate(self.limit_states)
        ]

    def bands(self, inputs: Mapping[str, Any], horizon: Horizon) -> list[Band]:
        bank, cloud = self.tracker.bank, self._cloud(estimates.DEEP)
        drifts = self.model.control.drift if horizon == "drift" and self.model.control else {}
        # Each sample drifts by a step of its own, as the replicates need independent ones.
        steps = np.random.default_rng(0).standard_normal((len(drifts), len(cloud.weights)))
        moved = {
            name: cloud.values[name] + std * step
            for (name, std), step in zip(drifts.items(), steps, strict=True)
        }
        bands = []
        for name, pf in self._failure(cloud, {**inputs, **moved}).items():
            mean, low, high = estimates.estimate(
                bank, cloud, pf, [name], bool(drifts) or self._elsewhere(inputs)
            )
            bands.append(_band(float(mean), float(low), float(high), float(cloud.weights @ np.isnan(pf))))
        return bands

    def joint(
        self, own: Mapping[str, Estimate], inputs: Mapping[str, Any], together: list[list[str]]
    ) -> JointFailure:
        cloud = self._cloud(estimates.DEEP)
        given, names = self._failure(cloud, inputs), list(own)
        means = partial(
            estimates.estimate, self.tracker.bank, cloud, components=names, elsewhere=self._elsewhere(inputs)
        )
        return JointFailure(np.column_stack([given[name] for name in names]), cloud.weights, means)

    def samples(self) -> tuple[Floats, dict[str, Floats]]:
        cloud = self._cloud(_BULK)
        return cloud.weights, cloud.values

    def scores(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        cloud, sampled, model = self._cloud(_BULK), self._roles.sampled, self.model
        scores = np.array([model.variables[name].to_normal(cloud.values[name]) for name in sampled]).clip(
            -10, 10
        )
        order = [*sampled, *(name for name in model.variables if name not in sampled)]
        prior = model.correlation_matrix(order)
        at, count = [order.index(name) for name in names], len(sampled)
        gain = np.linalg.solve(prior[:count, :count], prior[:count, at]).T
        spread = np.atleast_2d(np.cov(scores, aweights=cloud.weights, ddof=0))
        return gain @ scores @ cloud.weights, prior[np.ix_(at, at)] + gain @ (
            spread - prior[:count, :count]
        ) @ gain.T

    def _elsewhere(self, inputs: Mapping[str, Any]) -> bool:
        return [inputs.get(name) for name in self._roles.margin_inputs] != self._algebra.margin_defaults

    def _cloud(self, negligible: float) -> Cloud:
        """The weighted samples that hold all but about `negligible` of the posterior."""
        return estimates.cloud_of(self.tracker.bank, self.tracker.posterior, negligible)

    def _failure(self, cloud: Cloud, values: Mapping[str, Any]) -> dict[str, Floats]:
        """Each limit state's pf given each sample, NaN if unknown."""
        unknown = dict.fromkeys(self._roles.margin_inputs, math.nan)
        return self._algebra.failure({**unknown, **cloud.values, **values}, cloud.samples)

    def state(self) -> StoredState:
        return {
            "tracker": (self._before or self.tracker).state(),
            "queue": [list(step) for step in self._queue],
            "window": self._averager.state() if self._averager else None,
            "skipped": self._skipped,
            "held": [self._last, self._forgotten],
        }

    def restore(self, state: StoredState) -> None:
        self.tracker, self._skipped = self.tracker.restored(state["tracker"]), state["skipped"]
        self._last, self._forgotten = state.get("held", ([], None))
        self._before, self._queue, self.request = None, [], None
        for step in state["queue"]:
            self._take(Update(*step))
        if self._averager:
            self._averager.restore(state["window"])
