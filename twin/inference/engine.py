"""A model's sensors and variables, made ready for the kernels. All the assets of a model share one."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from twin.config.expressions import name, names, number, substitute
from twin.config.model import Model
from twin.contracts.solvers import StoredTable
from twin.inference.continued import continued, tables_read
from twin.inference.kernels import charts, information, moments
from twin.inference.kernels.charts import Problem
from twin.inference.kernels.design_points import MAX_BRANCHES, MAX_REGIONS
from twin.inference.kernels.information import COUNT, FREEDOM, KIND, ROW_FIELDS, UNTIL
from twin.inference.kernels.interpreter import evaluate
from twin.inference.kernels.lanes import LANES, zero_lanes
from twin.inference.kernels.modes import Workspace
from twin.inference.kernels.references import pinned
from twin.inference.layout import Change, Layout, slot_input
from twin.inference.scores import Scores, limit_states, live_sensors
from twin.inference.tape import Expressions, Tables, TapeWriter
from twin.numeric import Floats

# Readings whose noise is not Gaussian stay as they are while there are no more than this many a sensor.
EXACT_ROWS = 64
MAX_ONE_OFFS = 256  # readings
# The default `residual_limit` of a sensor with a bias. A Gaussian passes it 0.1% of the time.
BIAS_LIMIT = 3.3
NO_INPUTS = np.zeros(0)

_STEP = 1e-6  # of a score, for derivatives
_PROBES, _SPREADS = (
    64,
    (1.0, 3.0),
)  # points that look for folds, at each of these multiples of the prior's std
_KINDS = {"at_least": information.AT_LEAST, "at_most": information.AT_MOST}


class ModelTables(NamedTuple):
    given: Tables
    for_sensors: Tables  # `continued`


def tables_of(scores: Scores, solvers: Mapping[str, StoredTable]) -> ModelTables:
    variables, period = scores.model.variables, scores.model.reference_period
    quantiles = {
        f"quantile:{key}": each.from_normal for key, each in variables.items() if scores.needs_table(key)
    }
    peaks = {key: each.peak for key, each in variables.items() if each.peak}
    for key, peak in peaks.items() if period else ():
        quantiles[f"peak:{key}"] = partial(peak.from_normal_over, period or 0.0)
    given, model = Tables(solvers, quantiles), scores.model
    predictions = [model.expand(sensor.predict) for sensor in live_sensors(model).values()]
    read = continued(solvers, predictions, model.inputs)
    return ModelTables(given, Tables(read, quantiles) if read else given)


def reported_variables(model: Model, scores: Scores) -> list[str]:
    """Those that sensors inform; in a system, also those that tie its limit states to each other."""
    users = Counter(key for margin in limit_states(model).values() for key in names(margin))
    correlated = {key for pair in model.correlations for key in pair[:2] if key in users}
    shared = {key for key, count in users.items() if count > 1} | (
        correlated if len(model.components) > 1 else set()
    )
    return scores.sensed + [
        key for key in scores.hidden if key in shared and (model.system or model.bow_ties)
    ]


class Engine:
    def __init__(
        self, scores: Scores, tables: ModelTables, points: Floats, searches: bool, zeros: Mapping[str, float]
    ) -> None:
        """`searches` says that readings can leave several modes, so that each update must look for them."""
        self.model, self.scores, self.searches = scores.model, scores, searches
        self.tables, self.sensors_tables = tables
        self.layout = layout = Layout(scores.model, scores, zeros)
        self.sensors = list(layout.sensors)
        self.size, self.dimension = len(layout.columns), len(layout.scores)
        self.first_score = self.size - self.dimension
        self.coordinates = {column.key: i for i, column in enumerate(layout.scores)}
        self.reported = reported_variables(self.model, scores)
        self.parameters = [
            slot_input(*each, slot) for slot in range(layout.slots) for each in layout.slot_inputs
        ]
        self.problem = pinned(self._problem())
        self._write_values()
        self.work = pinned(self._workspace(points))
        self.spare = np.zeros(self.size + 1)
        self._write_coefficients()
        self._describe_sensors()
        self._write_table_calls()

    def prior(self) -> Floats:
        """The information matrix before any reading."""
        matrix = np.eye(self.size + 1)
        features = np.arange(len(self.layout.biases), self.first_score)
        matrix[features, features] = matrix[-1, -1] = 0.0
        return matrix

    def blank_rows(self) -> Floats:
        """A row for each sensor, which applies to no hypothesis until that sensor is read."""
        rows = np.zeros((len(self.sensors), self.size + ROW_FIELDS))
        rows[:, COUNT], rows[:, UNTIL], rows[:, KIND] = 1, -math.inf, self.kinds
        rows[:, FREEDOM] = [sensor.student_t or 0 for sensor in self.layout.sensors.values()]
        return rows

    def columns_at(self, points: Floats, parameters: Floats) -> Floats:
        """The features and then the scores, with a row for each point."""
        features = np.empty((len(points), len(self.layout.features)))
        evaluate(self.problem.tape, parameters, self._feature_code, np.ascontiguousarray(points), features)
        return np.hstack([features, points])

    def slopes_at(self, points: Floats, parameters: Floats) -> Floats:
        """(points, scores, columns): the derivatives of `columns_at`. They are 0 where it is undefined."""
        n = self.dimension
        nudged = points[:, None] + np.vstack([np.zeros(n), _STEP * np.eye(n)])
        columns = self.columns_at(nudged.reshape(-1, n), parameters).reshape(len(points), n + 1, -1)
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(columns[:, 1:] - columns[:, :1], posinf=0, neginf=0) / _STEP

    @cached_property
    def may_fold(self) -> bool:
        """Whether some feature both rises and falls with one score, or might at some inputs."""
        if not self.layout.features or self.layout.slot_inputs:
            return bool(self.layout.features)
        points = np.multiply.outer(_SPREADS, self.normal_points[:_PROBES]).reshape(-1, self.dimension)
        slopes = self.slopes_at(points, np.zeros(0))[..., : len(self.layout.features)]
        rounding = _STEP * np.abs(slopes).max(axis=1, keepdims=True)
        return bool(((slopes < -rounding).any(axis=0) & (slopes > rounding).any(axis=0)).any())

    def tables_left(self, scores: Floats, inputs: Floats) -> list[str]:
        """The solvers whose tables a sensor reads beyond the grid, or at a failed run, at that point."""
        found = self._table_calls(inputs, scores[None])[0].tolist()
        return sorted({name for name, value in zip(self.tables_read, found, strict=True) if value != value})

    def values_at(self, normal_scores: Floats) -> Floats:
        """The reported variables, from their own normal scores. Both have a row for each point."""
        values = np.empty_like(normal_scores)
        evaluate(self.values, np.zeros(0), self._value_code, normal_scores, values)
        return values

    def in_scores(self, mixing: Floats) -> Floats:
        """Rows of `Scores.mixing`, on this engine's scores alone."""
        rows, sensed = np.zeros((len(mixing), self.dimension)), len(self.scores.sensed)
        rows[:, :sensed] = mixing[:, :sensed]
        return rows

    @cached_property
    def normal_points(self) -> Floats:
        """The stored points in the scores' dimensions, with a row for each."""
        return np.ascontiguousarray(np.hstack(list(self.work.points[:, : self.dimension])).T)

    @cached_property
    def coupled(self) -> dict[str, frozenset[str]]:
        """For each sensor, those that see a part of the same load: what may change at once for it and for
        them.
        """
        layout = self.layout
        sudden = {each.key for each in layout.scores if each.change in (Change.RUN, Change.FRESH)}
        groups: list[tuple[set[str], set[str]]] = []
        for sensor, seen in layout.sees.items():
            members, keys = {sensor}, seen & sudden
            for group in [group for group in groups if group[1] & keys]:
                groups.remove(group)
                members, keys = members | group[0], keys | group[1]
            groups.append((members, keys))
        return {sensor: frozenset(members) for members, _ in groups for sensor in members}

    def _problem(self) -> Problem:
        layout, n = self.layout, self.dimension
        writer = TapeWriter(n, self.parameters, self.sensors_tables)
        writer.add([layout.expressions[column.key] for column in layout.features], self.coordinates)
        tape, (section,) = writer.finish()
        self._feature_code = np.array(section)
        last_write = {target: i + 1 for i, target in enumerate(tape.code[:, 1].tolist())}
        sizes = np.array([0] * charts.ENDS + [last_write[register] for register in tape.outputs.tolist()])
        sizes[: charts.STOP] = len(layout.biases), len(layout.features), n, section.start
        rows = self.size + (EXACT_ROWS + 2) * len(self.sensors) + MAX_ONE_OFFS
        terms = self.size**2 // 2 + self.size + rows * max(map(len, layout.terms.values()), default=0)
        return Problem(
            tape,
            sizes,
            ends=np.zeros(rows + 1, np.int32),
            sources=np.zeros(terms, np.int32),
            gains=np.zeros(terms),
            rows=np.zeros((rows, 4)),
            residuals=zero_lanes(rows),
            basis=zero_lanes(rows * (n // charts.SLOPES + 1) + 1),
            root=np.zeros((n, n + 1)),
            newton=zero_lanes((n + 3) * n),
        )

    def _workspace(self, points: Floats) -> Workspace:
        n, mixing = self.dimension, self.scores.mixing(self.reported)
        dimensions = points.shape[1]
        return Workspace(
            points,
            self.in_scores(mixing),
            hidden=(mixing[:, len(self.scores.sensed) :] ** 2).sum(axis=1),
            values=self.values,
            quadrature=moments.GAUSS_HERMITE,
            lanes=zero_lanes(3 * dimensions + moments.SUMS * len(self.reported) + 1),
            vectors=np.zeros((5 + MAX_BRANCHES, dimensions + self.size + 1)),
            charts=np.zeros((MAX_REGIONS + 1, n + 2, n)),
        )

    def _write_coefficients(self) -> None:
        layout, places = self.layout, {**self.layout.index, "": self.size}
        terms = [
            (s, places[key], node)
            for s, row in enumerate(layout.terms.values())
            for key, node in {"": number(0), **row}.items()
        ]
        writer = TapeWriter(0, layout.inputs, self.tables)
        writer.add([node for _, _, node in terms], {})
        self.coefficients = writer.finish()[0]
        registers = self.coefficients.outputs.tolist()
        self.terms = np.array(
            [(*term[:2], r) for term, r in zip(terms, registers, strict=True)], int
        ).reshape(-1, 3)

    def _write_values(self) -> None:
        writer = TapeWriter(len(self.reported), [], self.tables)
        values = [self.scores.value_at(key, name(key)) for key in self.reported]
        writer.add(values, {key: i for i, key in enumerate(self.reported)})
        self.values, (section,) = writer.finish()
        self._value_code = np.array(section)

    def _write_table_calls(self) -> None:
        predictions = [self.model.expand(sensor.predict) for sensor in self.layout.sensors.values()]
        calls = tables_read(predictions, self.model.solvers)
        self.tables_read = [call.name.partition(".")[0] for call in calls]
        roots = [substitute(call, self.scores.values) for call in calls]
        self._table_calls = Expressions(roots, self.coordinates, self.layout.inputs, self.tables)

    def _describe_sensors(self) -> None:
        layout, sensors = self.layout, self.layout.sensors
        changes = {column.key: column.change for column in layout.scores}
        seen = {key: {changes[each] for each in keys} for key, keys in layout.sees.items()}
        # A change makes these sensors' readings void, so their last ones must be held in force.
        self.follow_runs = frozenset(key for key in sensors if Change.RUN in seen[key])
        self.see_fresh = {key: {k for k in layout.sees[key] if changes[k] is Change.FRESH} for key in sensors}
        in_slots = {sensor for sensor, _ in layout.slot_inputs}
        self.one_offs = frozenset(key for key, each in sensors.items() if each.once and key not in in_slots)
        self.kinds = np.array(
            [
                _KINDS.get(each.means, information.STUDENT if each.student_t else 0)
                for each in sensors.values()
            ],
            float,
        )
        noises = [
            (each.noise, each.relative_noise or 0, key not in self.follow_runs)
            for key, each in sensors.items()
        ]
        self.noises = np.array(noises, float).reshape(-1, 3)
        biases = [
            (layout.index.get(f"bias:{key}", -1), each.bias.std if each.bias else 0)
            for key, each in sensors.items()
        ]
        self.biases = np.array(biases, float).reshape(-1, 2)
        self.redrawn = np.array(
            [
                float(each.change is not Change.DRIFT and each.key.startswith("score:"))
                for each in layout.scores
            ]
        )
        self.integrated_biases = (
            self.biases[:, 1] * (self.biases[:, 0] >= 0) * (self.biases[:, 0] < len(layout.biases))
        )
        self.has_bounds = any(each.means != "exactly" for each in sensors.values())
        self.heavy_tailed = frozenset(key for key, each in sensors.items() if each.student_t)
        limits = [
            (
                each.residual_limit or (BIAS_LIMIT if each.bias or each.shift_limit else 0),
                each.shift_limit or 0,
            )
            for each in sensors.values()
        ]
        self.residual_limits = np.array(limits, float).reshape(-1, 2)
        blocks = (self.dimension + len(layout.biases)) // LANES + 1
        self.slopes = zero_lanes((self.size + 1) * blocks).reshape(self.size + 1, -1)
