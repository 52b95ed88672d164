"""What the beliefs of all the assets of a model have in common. Each part is made when it is first needed."""

from collections.abc import Mapping
from operator import itemgetter
from struct import Struct
from typing import TYPE_CHECKING, Self

import numpy as np

from twin.built import BuiltModel
from twin.config.model import Model
from twin.contracts.posterior import StoredPosterior
from twin.contracts.solvers import StoredTable
from twin.inference.belief import Horizon
from twin.inference.engine import Engine, tables_of
from twin.inference.failure import Failure
from twin.inference.kernels.lines import DESIGN
from twin.inference.scans import Scanner
from twin.inference.scores import Scores, limit_states, live_sensors
from twin.numeric import Floats
from twin.parts import Values

if TYPE_CHECKING:
    from twin.inference.joint import Dependence


class SharedParts:
    def __init__(self, model: Model, solvers: Mapping[str, StoredTable], stored: StoredPosterior) -> None:
        self._stored, self._scores = stored, Scores(model)
        self._tables = tables_of(self._scores, solvers)
        self._scanners: dict[object, Scanner] = {}
        self._failures: dict[tuple[Scanner, Horizon], Failure] = {}
        self._dependences: dict[object, Dependence] = {}
        sensors = live_sensors(model)
        self.names, self.sensors, self.limit_states = (
            list(sensors),
            frozenset(sensors),
            list(limit_states(model)),
        )
        self._unread, self._packing = [np.nan] * len(sensors), Struct(f"{len(sensors)}d")
        self._all_values = itemgetter(*sensors) if len(sensors) > 1 else None
        self.noises = np.array([each.noise for each in sensors.values()])
        self.freedoms = np.array([each.student_t or 0.0 for each in sensors.values()])
        self.ranges = [(s, key, *each.range) for s, (key, each) in enumerate(sensors.items()) if each.range]
        self.awaits_readings = any(not each.once for each in sensors.values())
        self.inputs = self.scanner({}).engine.layout.inputs

    @classmethod
    def of(cls, built: BuiltModel) -> Self:
        return built.shared(
            "posterior", lambda: cls(built.model, built.arrays["tables"], built.arrays["posterior"])
        )

    def readings_in(self, values: Values, whole: bool) -> Floats:
        """Each sensor's value, or NaN. Packing them takes a third of the time that `np.array` does."""
        readings = np.empty(len(self.names))
        getter = self._all_values if whole else None
        found = getter(values) if getter else map(values.get, self.names, self._unread)
        self._packing.pack_into(readings, 0, *found)  # type: ignore[arg-type]
        return readings

    def scanner(self, zeros: Mapping[str, float]) -> Scanner:
        """For an asset whose sensors have these unknown zeros."""
        if (key := tuple(zeros.items())) not in self._scanners:
            engine = Engine(
                self._scores, self._tables, self._stored["points"], self._stored["several_modes"], zeros
            )
            self._scanners[key] = Scanner(engine)
        return self._scanners[key]

    def failure(self, scanner: Scanner, horizon: Horizon) -> Failure:
        if (found := self._failures.get((scanner, horizon))) is None:
            fixed = self._stored["fixed"].get(horizon, {})
            extra = scanner.engine.dimension - self.scanner({}).engine.dimension
            fixed = {key: np.insert(row, DESIGN, np.zeros(extra))[: len(row)] for key, row in fixed.items()}
            found = self._failures[scanner, horizon] = Failure(scanner.filter, horizon, fixed)
        return found

    def dependence(
        self, scanner: Scanner, horizon: Horizon, names: list[str], together: list[list[str]]
    ) -> "Dependence":
        if (key := (scanner, horizon, *names)) not in self._dependences:
            from twin.inference.joint import Dependence

            self._dependences[key] = Dependence(self.failure(scanner, horizon), names, together)
        return self._dependences[key]
