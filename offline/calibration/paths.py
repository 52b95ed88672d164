"""What a growth component's sensors would read over each life, given values of its variables.

The rate depends on size alone, so age = ∫ d size / rate. The integral is taken over fixed cells between the
initial and the critical size, which makes the result smooth in the variables, as a fit needs. The live
twin's integrator adapts its steps, and is not. A size may rise or fall.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from offline.calibration.lives import Life, sensors_of
from twin.components.growth.curves import ENDLESS
from twin.components.growth.law import equivalent_stress
from twin.config import expressions
from twin.config.base import Formula
from twin.config.expressions import Function, Node, Program
from twin.config.model import Model
from twin.errors import InputError
from twin.numeric import Floats

# Shares of the way to the critical size. They crowd at the start, where a crack spends most of its life.
_EDGES = np.linspace(0, 1, 97) ** 3.5
_WIDTHS = np.diff(_EDGES)
_GAUSS = [_EDGES[:-1] + _WIDTHS * (1 + side / np.sqrt(3)) / 2 for side in (-1, 1)]
_POINTS = np.concatenate([*_GAUSS, _EDGES])
_NUDGE = 1e-6  # of the way, for a sensor's gain


class Readings(NamedTuple):
    """By life and reading. Shorter lives are padded."""

    ages: Floats
    sensors: np.ndarray
    values: Floats
    real: np.ndarray  # false for the padding
    inputs: dict[str, Floats]


class Expected(NamedTuple):
    values: Floats  # by life and reading
    slopes: Floats  # their change in one unit of age
    length: Floats  # by life: the age at the critical size


class Paths:
    """`free` are the constants that get their values with the variables'."""

    def __init__(
        self, model: Model, name: str, tables: Mapping[str, Function], free: Sequence[str] = ()
    ) -> None:
        growth = model.components[name].growth
        assert growth
        if growth.curves or growth.rate is None:
            raise InputError(
                f"components.{name}: growth along 'curves' cannot be fitted. Write its 'rate' as a law."
            )
        if growth.cycles:
            raise InputError(
                f"components.{name}: growth by measured 'cycles' cannot be fitted. Use 'severity'."
            )
        constants = {key: value for key, value in model.constants.items() if key not in free}
        scope = Model.model_construct(constants=constants, derived=model.derived)

        def node(formula: Formula) -> Node:
            return growth.written_out(scope.expand(formula))

        functions = dict(tables)
        if spectrum := growth.spectra:
            functions["equivalent_stress"] = partial(equivalent_stress, spectrum)
        self.sensors, self._size, self._longest = (
            sensors_of(model, name),
            f"{name}.size",
            ENDLESS * growth.until,
        )
        initial, rate, critical = node(growth.initial), node(growth.rate), node(growth.critical)
        reads = [node(model.sensors[key].predict) for key in self.sensors]
        self._ends, self._rate = Program([initial, critical], functions), Program([rate], functions)
        self._reads = Program(reads, functions)
        self.shaping = expressions.names(initial, rate, *reads)  # the names that the readings depend on
        self._inputs = sorted(self.shaping & model.inputs.keys())
        self._medians = {key: model.variables[key].from_normal(0.0) for key in model.variables}
        self._medians |= {key: np.array(model.constants[key]) for key in free}

    def readings(self, lives: Sequence[Life]) -> Readings:
        most = max(len(life.ages) for life in lives)

        def padded(columns: list[np.ndarray]) -> np.ndarray:
            return np.array([np.pad(each, (0, most - len(each)), "edge") for each in columns])

        return Readings(
            padded([life.ages for life in lives]),
            padded([life.sensors for life in lives]),
            padded([life.values for life in lives]),
            np.arange(most) < np.array([len(life.ages) for life in lives])[:, None],
            {
                key: padded([np.array([row.inputs[key] for row in life.rows]) for life in lives])
                for key in self._inputs
            },
        )

    def ends(self, life: Life) -> tuple[Floats, Floats]:
        """What each of its readings would be at the initial and at the critical size, for a median unit."""
        readings = self.readings([life])
        first, last = (self._read(self._medians, size, readings)[0] for size in self._ends(self._medians))
        return first, last

    @np.errstate(all="ignore")
    def expected(self, values: Mapping[str, Floats], readings: Readings) -> Expected:
        """Each of `values` has an entry for each life. Past the critical size, growth keeps its last rate."""
        given = {**self._medians, **{key: each[:, None] for key, each in values.items()}}
        count, cells = len(readings.ages), len(_WIDTHS)
        initial, critical = (np.broadcast_to(each, (count, 1)) for each in self._ends(given))
        way = critical - initial
        rate = self._rate({**given, "size": initial + way * _POINTS})[0]
        # The age that the whole way would take at each point's rate. A rate away from the end is an arrest.
        slowness = np.broadcast_to(way / rate, (count, len(_POINTS)))
        slowness = np.where(slowness < 0, np.inf, np.nan_to_num(slowness, nan=0.0, posinf=np.inf))
        slowness = np.clip(slowness, 1e-15 * self._longest, 1e6 * self._longest)
        spans = _WIDTHS * (slowness[:, :cells] + slowness[:, cells : 2 * cells]) / 2
        ends, lives = np.cumsum(spans, axis=1), np.arange(count)[:, None]
        cell = np.minimum((ends[:, None, :] <= readings.ages[:, :, None]).sum(axis=2), cells - 1)
        span = spans[lives, cell]
        elapsed = (readings.ages - ends[lives, cell]) / span + 1
        # A cubic through each cell, whose slopes at the ends are limited so that it keeps rising.
        first, last = (
            np.minimum(span / _WIDTHS[cell] / slowness[lives, 2 * cells + cell + k], 3) for k in (0, 1)
        )
        x, square, cube = np.minimum(elapsed, 1), 3 - 2 * first - last, first + last - 2
        steepness = first + x * (2 * square + 3 * x * cube)
        share = _EDGES[cell] + _WIDTHS[cell] * (x * (first + x * (square + x * cube)) + last * (elapsed - x))
        read = self._read(given, initial + way * share, readings)
        gain = (self._read(given, initial + way * (share + _NUDGE), readings) - read) / _NUDGE
        return Expected(read, gain * steepness * _WIDTHS[cell] / span, np.minimum(ends[:, -1], self._longest))

    def _read(self, given: Mapping[str, Floats], sizes: Floats, readings: Readings) -> Floats:
        found = np.zeros(readings.ages.shape)
        for sensor, read in enumerate(self._reads({**given, **readings.inputs, self._size: sizes})):
            found = np.where(readings.sensors == sensor, read, found)
        return found
