"""A bank: weighted samples, what each sensor would read at each, and each one's probability of failure.

It is read-only and memory-mapped, so all the assets of a model share one. `kernel.weigh` gives the layout.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from twin.config.expressions import Function, Program
from twin.config.model import Model
from twin.inference.bank.failure import Failure
from twin.inference.bank.kernel import ANCHOR, FAR, HIGH, LOW, PF_SCALE, RESOLVED_BITS
from twin.inference.bank.roles import Roles
from twin.inference.bank.simd import LANES
from twin.inference.bank.summary import BLOCK
from twin.inference.continued import tables_read
from twin.numeric import Array, Floats, compiled
from twin.record import Moments
from twin.reliability import MAX_BETA
from twin.stored import StoredState

# The axis of each array that runs over samples or blocks.
_AXES = {"values": 1, "columns": 0, "masses": 1, "predictions": 0, "boxes": 2}
_EDGE = 4.0  # standard deviations. A cut that is further out changes no β that is near a level


class Algebra:
    """A model's expressions, ready to evaluate. Every bank of the model shares one."""

    def __init__(self, model: Model, tables: Mapping[str, Function], failures: StoredState) -> None:
        self.model, self.roles = model, Roles(model)
        sensors = self.roles.sensors.values()
        self.noises = [sensor.noise for sensor in sensors]
        self.freedoms = np.array([sensor.student_t or 0.0 for sensor in sensors])
        self.predictors = [Program([node], tables) for node in self.roles.predictions]
        self.table_calls = (
            Program(calls, tables) if (calls := tables_read(self.roles.predictions, model.solvers)) else None
        )
        self.failure = Failure(model, tables, failures)
        self.value_names = self.roles.sampled + self.roles.outputs
        # Moments are summed in float32, so a variable of extreme size, such as a fluence, has its own unit.
        spreads = [np.ptp(model.variables[name].from_normal([-1, 1])) for name in self.roles.sampled]
        self.units = [1.0 if 1e-6 < spread < 1e9 else float(spread) or 1.0 for spread in spreads]
        # The bank's own predictions and probabilities hold for these inputs.
        self.defaults = {
            name: math.nan if i.default is None else i.default for name, i in model.inputs.items()
        }
        self.margin_defaults = [self.defaults[name] for name in self.roles.margin_inputs]
        # Where pf is worked out after the update, the update must reach every sample that could matter.
        self.depth = RESOLVED_BITS if self.roles.margin_inputs or model.system or model.bow_ties else 0.0
        self.refreshable = bool(self.roles.sampled) and self.roles.adapts

    def nears_an_edge(self, moments: Mapping[str, Moments], others: Mapping[str, Any]) -> bool:
        """Whether a posterior reaches to where a sensor's table is undefined, and so is cut off there."""
        assert self.table_calls
        steps, values = _EDGE * np.vstack([np.eye(len(moments)), -np.eye(len(moments))]), dict(others)
        for (name, each), step in zip(moments.items(), steps.T, strict=True):
            values[name] = np.clip(each["mean"] + each["std"] * step, *self._ranges[name])
        return any(np.isnan(found).any() for found in self.table_calls(values))

    @cached_property
    def _ranges(self) -> dict[str, Floats]:
        return {
            name: self.model.variables[name].from_normal([-MAX_BETA, MAX_BETA]) for name in self.roles.sampled
        }


class Outlook(NamedTuple):
    """The sensors' predictions at some inputs, in noise units."""

    predictions: Array
    boxes: Floats
    lowest: list[float]
    highest: list[float]


class Bank:
    def __init__(self, algebra: Algebra, arrays: StoredState) -> None:
        self.algebra, self.arrays = algebra, arrays
        self.columns, self.masses, self.rows = arrays["columns"], arrays["masses"], arrays["rows"]
        self.values: dict[str, Floats] = dict(zip(algebra.value_names, arrays["values"], strict=True))
        self.centres: list[float] = arrays["centres"]
        # After the components' columns come those of `doubted`: 1 where that one's pf is unknown.
        self.doubted: list[str] = arrays["doubted"]
        self.blur = np.array([*algebra.failure.blur.values(), *(0.0 for _ in self.doubted)])
        self.scratch = np.empty((len(self.columns), BLOCK), np.float32)
        self._defaults = [algebra.defaults[name] for name in algebra.roles.sensor_inputs]
        self.at_defaults = _outlook(arrays["predictions"], arrays["boxes"])
        self._latest: tuple[list[float], Outlook] | None = None

    def outlook(self, inputs: list[float]) -> Outlook:
        """`inputs` are the values of `roles.sensor_inputs`. The result is good until the next call."""
        if inputs == self._defaults:
            return self.at_defaults
        if self._latest and self._latest[0] == inputs:
            return self._latest[1]
        algebra = self.algebra
        predictions, boxes = (
            self._latest[1][:2] if self._latest else (self.arrays[k].copy() for k in ("predictions", "boxes"))
        )
        given = dict(zip(algebra.roles.sensor_inputs, inputs, strict=True))
        for s, predictor in enumerate(algebra.predictors):
            if not predictor.names.isdisjoint(given):
                pack(predictor(self.values | given)[0], algebra.noises[s], s, predictions, boxes)
        self._latest = inputs, _outlook(predictions, boxes)
        return self._latest[1]

    @cached_property
    def row_weights(self) -> Floats:
        """The log prior weight of each row of a product bank."""
        return np.asarray(np.logaddexp2.reduce(self.masses[0].reshape(self.rows, -1).astype(float), axis=1))

    @property
    def log_weights(self) -> Array:
        return np.asarray(self.columns[:, 0].ravel())

    def replicates(self, samples: Array) -> Array:
        return (samples // (len(self.columns) * BLOCK // self.rows) if self.rows else samples) & (LANES - 1)

    def only(self, rows: Array) -> Self:
        """Some rows of a product bank."""
        arrays = self.arrays | {"rows": len(rows)}
        for key, axis in _AXES.items():
            each = self.arrays[key].shape[axis] // self.rows
            arrays[key] = self.arrays[key].take((rows[:, None] * each + np.arange(each)).ravel(), axis)
        return type(self)(self.algebra, arrays)

    def refreshed(self, patch: StoredState) -> Self:
        """The bank that the offline refresh describes: new samples, alone or after these."""
        if "base_weights" not in patch:
            return type(self)(self.algebra, patch)
        arrays = patch | {
            key: np.concatenate([self.arrays[key], patch[key]], axis) for key, axis in _AXES.items()
        }
        arrays["rows"] += self.rows
        arrays["columns"][: len(self.columns), 0] = patch["base_weights"].reshape(-1, BLOCK)
        arrays["masses"] = block_masses(arrays["columns"], len(self.blur))
        return type(self)(self.algebra, arrays)


def _outlook(predictions: Array, boxes: Floats) -> Outlook:
    return Outlook(predictions, boxes, boxes[LOW].min(axis=1).tolist(), boxes[HIGH].max(axis=1).tolist())


def block_masses(columns: Array, components: int) -> Array:
    logs = columns[:, 0].astype(float)
    top = logs.max(axis=1)
    weights = np.exp2(logs - top[:, None])
    failing = np.einsum("bi,bci->cb", weights, columns[:, columns.shape[1] - components :]) / PF_SCALE
    with np.errstate(divide="ignore"):
        return np.ascontiguousarray(top + np.log2(np.vstack([weights.sum(axis=1), failing])), np.float32)


def pack(predicted: Any, noise: float, sensor: int, predictions: Array, boxes: Floats) -> None:
    """Put one sensor's predictions into the kernel's layout."""
    if np.ndim(predicted) == 0:
        predicted = np.full(len(predictions) * BLOCK, predicted)
    _pack(predicted, 1 / noise, sensor, predictions, boxes)


@compiled
def _pack(predicted: Floats, scale: float, sensor: int, predictions: Array, boxes: Floats) -> None:
    for b in range(len(predictions)):
        low, high = FAR, -FAR
        for i in range(b * BLOCK, (b + 1) * BLOCK):
            value = predicted[i] * scale
            low, high = value if value < low else low, value if value > high else high
        low, high = max(low, -FAR), min(high, FAR)
        # float32 is most exact near the anchor. A box that spans magnitudes needs that at its small end.
        anchor = min(max(0.0, low), high)
        boxes[LOW, sensor, b], boxes[HIGH, sensor, b], boxes[ANCHOR, sensor, b] = low, high, anchor
        for i in range(BLOCK):
            value = predicted[b * BLOCK + i] * scale - anchor
            predictions[b, sensor, i] = value if abs(value) < FAR else 100 * FAR  # NaN explains no reading
