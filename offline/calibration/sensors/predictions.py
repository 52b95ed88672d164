"""The sensors' predictions, with the constants to be fitted left as names, and what can be fitted of them."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from offline.calibration.fitting import Options
from twin.config.expressions import Node, Program, in_order, names, number, substitute
from twin.config.model import Model
from twin.errors import InputError
from twin.numeric import Floats

_SLOPE_STEP = 0.01  # of a variable's std. Slopes are differenced again, so they must be free of rounding


class Key(NamedTuple):
    """A parameter. The search sees the logarithm of all but constants and means.

    A variable's "time" is its correlation time in seconds if it drifts, and otherwise in scans.
    """

    kind: Literal["constant", "mean", "std", "time", "noise", "bias", "bias time"]
    name: str

    @property
    def logarithmic(self) -> bool:
        return self.kind not in ("constant", "mean")


Parameters = dict[Key, float]


class Group(NamedTuple):
    """Sensors that are tied together by the variables which they see."""

    sensors: list[str]
    variables: list[str]


class Predictions:
    def __init__(self, model: Model, sensors: list[str], options: Options) -> None:
        """Raises `InputError` for what only a solver's own runs could tell."""
        self.model, self.sensors = model, sensors
        fixed = {key: value for key, value in model.constants.items() if key not in options.fit}
        loose = Model.model_validate(model.model_dump(exclude_unset=True) | {"constants": fixed})
        held = {key: number(value) for key, value in options.hold.items()}
        nodes = {key: substitute(loose.expand(model.sensors[key].predict), held) for key in sensors}
        self.uses = {key: names(node) for key, node in nodes.items()}
        used = names(*nodes.values())
        self.constants = [key for key in model.constants if key in used]
        self.variables = [key for key in model.variables if key in used]
        self.inputs = [key for key in model.inputs if key in used]
        for name, solver in model.solvers.items():
            if solver.variables:
                raise InputError(
                    f"solvers.{name}: a solver that is run on the samples cannot be calibrated. "
                    "Give it a 'grid'."
                )
            if shared := [key for key in solver.constants if key in self.constants]:
                raise InputError(
                    f"--fit: the solver {name} is run with {shared[0]!r}. Make that an axis of its 'grid'."
                )
        self._programs = {key: Program([node], options.job.tables) for key, node in nodes.items()}
        self.groups = self._groups()
        self.curved = _curved(
            list(nodes.values()), set(self.constants)
        )  # constants that do not enter linearly

    def lasts(self, variable: str) -> bool:
        each = self.model.variables[variable]
        return each.lasting or (self.model.memory == 1 and not each.fresh and not each.correlation_time)

    def linearised(
        self, sensor: str, variables: list[str], parameters: Parameters, given: Mapping[str, Floats]
    ) -> tuple[Any, dict[str, Floats]]:
        """The tangent at the variables in `given`: its value where they are all 0, and its slope in each."""
        program = self._programs[sensor]
        values = {**given, **{key: np.float64(parameters[Key("constant", key)]) for key in self.constants}}
        intercept = predicted = program(values)[0]
        slopes = {}
        for key in filter(self.uses[sensor].__contains__, variables):
            mean, std = self.model.variables[key].moments
            step = np.copysign(_SLOPE_STEP * std, mean - given[key])  # inwards, to stay within its bounds
            slopes[key] = (program(values | {key: given[key] + step})[0] - predicted) / step
            intercept = intercept - slopes[key] * given[key]
        return intercept, slopes

    def bounds(self, variable: str) -> tuple[float, float]:
        """Just within the ends of its range, at which a prediction may be undefined."""
        each = self.model.variables[variable]
        low, high = each.from_normal(np.array([-math.inf, math.inf]))
        margin = _SLOPE_STEP * each.moments[1]
        return float(low + margin), float(high - margin)

    def _groups(self) -> list[Group]:
        pairs = [{first, second} for first, second, _ in self.model.correlations]
        found: list[tuple[set[str], set[str]]] = []
        for sensor in self.sensors:
            members, seen = {sensor}, self.uses[sensor].intersection(self.variables)
            seen = seen.union(*(pair for pair in pairs if pair & seen))
            for other in [each for each in found if each[1] & seen]:
                found.remove(other)
                members, seen = members | other[0], seen | other[1]
            found.append((members, seen))
        return [
            Group(
                [key for key in self.sensors if key in members],
                [key for key in self.variables if key in seen],
            )
            for members, seen in found
        ]


def _curved(roots: list[Node], constants: set[str]) -> set[str]:
    holds, curved = dict[Node, set[str]](), set[str]()
    for node in in_order(*roots):
        parts = [holds[arg] for arg in node.args]
        holds[node] = constants & {node.name} if node.op == "name" else set().union(*parts)
        if node.op == "*":
            curved |= parts[0] & parts[1]
        elif node.op == "/":
            curved |= parts[1]
        elif node.op not in ("+", "-", "neg", "name"):
            curved |= holds[node]
    return curved
