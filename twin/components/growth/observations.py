"""Gauge readings and inspection results, kept so that they can be applied again to other curves."""

import math
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr

from twin.built import BuiltModel
from twin.components.growth.curves import Flaws
from twin.components.growth.forecast import missed
from twin.components.growth.posterior import FlawPosterior
from twin.config.expressions import Program
from twin.numeric import Array, Floats

_SIZING = 0.1  # the error of a reported size, as a share of it, where its method states none
# Beyond the first number, the two readings that are closest in age are kept as their mean. They then lie
# about a fiftieth of the life apart, over which growth is straight. Beyond the second, the log is given up.
_POOLED_BEYOND, _LONGEST_LOG = 48, 256


class Observation(NamedTuple):
    age: float  # on the growth curves
    source: str | None  # the sensor, or the method of inspection
    value: float | None  # the reading, or the size that was reported
    inputs: dict[str, Any]  # those that the sensor's `predict` uses
    found: bool | None = None  # None for a gauge
    readings: int = 1  # of which `value` is the mean


Log = tuple[Observation, ...]


class Observer:
    """How one flaw's gauges and methods of inspection see it."""

    def __init__(self, built: BuiltModel, name: str) -> None:
        model, growth = built.model, built.model.components[name].growth
        assert growth
        self._size, self._methods, self._sensors = f"{name}.size", growth.inspections, model.sensors
        self.programs = {
            key: Program([model.expand(sensor.predict)], built.tables)
            for key, sensor in model.sensors.items()
            if sensor.component == name
        }

    def apply(self, posterior: FlawPosterior, seen: Observation) -> FlawPosterior | None:
        """None if the posterior cannot explain it."""
        return self._gauged(posterior, seen) if seen.found is None else self._inspected(posterior, seen)

    def expected(self, flaws: Flaws, seen: Observation) -> tuple[float, float]:
        """The mean and std of a gauge's reading, its noise included, by the flaws as they were before it."""
        assert seen.source
        program, variables = self.programs[seen.source], flaws.bank.values
        values = {name: variables[name][flaws.rows] for name in program.names & variables.keys()}
        readings = program({**seen.inputs, **values, self._size: flaws.sizes(seen.age)})[0]
        readings, weights = (
            np.broadcast_to(readings, flaws.weights.shape),
            flaws.weights / flaws.weights.sum(),
        )
        mean = weights @ readings
        variance = weights @ (readings - mean) ** 2
        return float(mean), math.sqrt(variance + self._sensors[seen.source].noise ** 2)

    def logged(self, log: Log, seen: Observation) -> Log | None:
        """The log with one more entry. None if it has grown too long to keep."""
        log = (*log, seen)
        if len(log) <= _POOLED_BEYOND:
            return log
        # Readings of several gauges take turns, so each gauge's neighbours are sought among its own.
        pairs = [
            (log[j].age - log[i].age, log[i].readings + log[j].readings, i, j)
            for key in self.programs
            for i, j in pairwise(
                k for k, each in enumerate(log) if each.source == key and self._poolable(each)
            )
            if log[i].inputs == log[j].inputs
        ]
        if not pairs:
            return log if len(log) <= _LONGEST_LOG else None
        *_, i, j = min(pairs)
        rest = [each for k, each in enumerate(log) if k not in (i, j)]
        return tuple(sorted([*rest, _pooled(log[i], log[j])], key=lambda each: each.age))

    def _poolable(self, seen: Observation) -> bool:
        if seen.found is not None or seen.source is None:
            return False
        sensor = self._sensors[seen.source]
        return not sensor.student_t and seen.value not in (sensor.range or ())

    def _gauged(self, posterior: FlawPosterior, seen: Observation) -> FlawPosterior | None:
        assert seen.source and seen.value is not None
        program, sensor, value = self.programs[seen.source], self._sensors[seen.source], seen.value
        variables = posterior.bank.values

        def predict(rows: Array, sizes: Floats) -> Floats:
            values = {name: variables[name][rows] for name in program.names & variables.keys()}
            return np.broadcast_to(program({**seen.inputs, **values, self._size: sizes})[0], sizes.shape)

        if sensor.range and value in sensor.range:  # saturated: the truth is there or beyond
            tail = partial(stdtr, sensor.student_t) if sensor.student_t else ndtr
            scale = sensor.noise if value == sensor.range[1] else -sensor.noise
            return posterior.found(
                seen.age, lambda *flaws: np.nan_to_num(tail((predict(*flaws) - value) / scale))
            )
        noise = sensor.noise / math.sqrt(seen.readings)
        return posterior.measured(seen.age, value, predict, noise, sensor.student_t)

    def _inspected(self, posterior: FlawPosterior, seen: Observation) -> FlawPosterior | None:
        method, found = self._methods.get(seen.source or ""), bool(seen.found)
        updated: FlawPosterior | None = posterior
        if method:
            updated = posterior.found(seen.age, lambda _, sizes: np.abs(found - missed(method, sizes)))
        if updated and seen.value:
            noise = method.noise if method and method.noise else _SIZING * seen.value
            updated = updated.measured(seen.age, seen.value, lambda _, sizes: sizes, noise, None)
        return updated


def _pooled(first: Observation, second: Observation) -> Observation:
    assert first.value is not None and second.value is not None
    readings = first.readings + second.readings
    share = second.readings / readings
    age, value = (
        first.age + share * (second.age - first.age),
        first.value + share * (second.value - first.value),
    )
    return first._replace(age=age, value=value, readings=readings)
