"""A growth component's config as functions of arrays."""

from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import log_ndtr, ndtr

from twin.components.growth.curves import NO_HAZARD
from twin.config import expressions, fracture
from twin.config.expressions import Function, Node, Program
from twin.config.growth import Exceedance, Growth
from twin.config.model import Model
from twin.errors import InputError
from twin.ingest.tables.table import open_table
from twin.numeric import Floats

MAX_CURVES = 1000
_SURE = np.log(40.0)  # the log hazard of a load that fails it for certain
_PICK = "curve.pick"  # a hidden variable: which of the user's curves a flaw follows


class GrowthLaw:
    """`start` is the key that gives the first size: `initial` or `repaired`."""

    def __init__(
        self, model: Model, name: str, tables: Mapping[str, Function], start: str = "initial"
    ) -> None:
        growth = model.components[name].growth
        assert growth
        self.name, self.growth, self.until = name, growth, growth.until
        self._model, functions = model, dict(tables)
        nodes = {key: fracture.inline(model.expand(formula)) for key, formula in growth.formulas().items()}
        rate = nodes.get("rate") or expressions.call("curve", expressions.name("size"))
        moving = [rate, *([nodes["strength"]] if growth.strength else [])]
        fixed = [nodes[start], nodes["critical"]]
        if growth.exceedance:
            functions["equivalent_stress"] = partial(equivalent_stress, growth.exceedance)
        if growth.curves:
            functions["curve"] = curves = UsersCurves(growth.curves)
            moving, fixed = ([_picking(node, curves.count) for node in each] for each in (moving, fixed))
        sensors = [model.expand(each.predict) for each in model.sensors.values() if each.component == name]
        used = expressions.names(*moving, *fixed, *sensors)
        self.variables = [key for key in model.variables if key in used]
        self.dimension = len(self.variables) + (_PICK in used)
        self._root = np.linalg.cholesky(model.correlation_matrix(self.variables))
        moving, hoisted = _hoist(moving)
        self._fixed, self._moving = Program([*fixed, *hoisted], functions), Program(moving, functions)
        self._loads = _load_table(growth) if growth.strength else None

    def values(self, points: Floats) -> dict[str, Floats]:
        """The variables at points of independent standard normal space."""
        scores = self._root @ points[:, : len(self.variables)].T
        return {
            key: self._model.variables[key].from_normal(score)
            for key, score in zip(self.variables, scores, strict=True)
        }

    def prepare(self, points: Floats) -> tuple[Floats, Floats, list[Any]]:
        """Each point's first and critical size, and all that `at` needs which does not change with size."""
        hidden = {_PICK: points[:, -1]} if self.dimension > len(self.variables) else {}
        initial, critical, *terms = self._fixed({**self.values(points), **hidden})
        return np.broadcast_to(initial, len(points)), np.broadcast_to(critical, len(points)), terms

    def at(self, size: Floats, terms: list[Any]) -> tuple[Floats, Floats]:
        """The growth rate, and the log hazard of a peak load. Either may be NaN."""
        rate, *strength = self._moving({"size": size, **{str(i): term for i, term in enumerate(terms)}})
        hazard = np.interp(strength[0], *self._loads, right=NO_HAZARD) if self._loads else NO_HAZARD
        return np.broadcast_to(rate, size.shape), np.broadcast_to(hazard, size.shape)


def _hoist(roots: list[Node]) -> tuple[list[Node], list[Node]]:
    """The roots with the parts that do not depend on size named 0, 1, 2…, and those parts."""
    new: dict[Node, Node] = {}
    hoisted: dict[Node, Node] = {}

    def rewritten(node: Node) -> Node:
        if node in new or node.op == "number":
            return new.get(node, node)
        return hoisted.setdefault(node, expressions.name(str(len(hoisted))))

    for node in expressions.in_order(*roots):
        if node is expressions.name("size") or any(arg in new for arg in node.args):
            new[node] = expressions.with_args(node, [rewritten(arg) for arg in node.args])
    return [rewritten(root) for root in roots], list(hoisted)


def _picking(root: Node, count: int) -> Node:
    pick = expressions.name(_PICK) if count > 1 else expressions.number(0)
    new: dict[Node, Node] = {}
    for node in expressions.in_order(root):
        extra = [pick] if node.op == "call" and node.name == "curve" else []
        new[node] = expressions.with_args(node, [*(new[arg] for arg in node.args), *extra])
    return new[root]


def _load_table(growth: Growth) -> tuple[Floats, Floats]:
    """Strengths, and the log of −log P(the peak of one unit of age is below each)."""
    if growth.peak_load:
        scores = np.linspace(-8.5, 11.5, 1025)
        loads, logs = growth.peak_load.from_normal(scores), np.log(-log_ndtr(scores))
        # A short table is searched faster, and a Gumbel's is a straight line.
        for stride in 2 ** np.arange(10, -1, -1):
            if np.abs(np.interp(loads, loads[::stride], logs[::stride]) - logs).max() < 1e-3:
                break
        return loads[::stride], logs[::stride]
    assert growth.exceedance
    # Exceedances arrive at random, so their rate is the hazard. Both ends carry on as exponentials.
    stress, logs = np.array(growth.exceedance.stress), np.log(growth.exceedance.count)
    logs -= np.log(growth.exceedance.per)
    slopes, top = np.diff(stress) / np.diff(logs), max(_SURE, logs[0] + 1)
    ends = stress[0] + slopes[0] * (top - logs[0]), stress[-1] + slopes[-1] * (NO_HAZARD - logs[-1])
    return np.hstack([ends[0], stress, ends[1]]), np.hstack([top, logs, NO_HAZARD])


def equivalent_stress(spectrum: Exceedance, exponent: Any) -> Any:
    """The stress of the one cycle that grows a crack as much as a whole unit of age, under Paris's law."""
    stress, logs = np.array(spectrum.stress), np.log(np.array(spectrum.count) / spectrum.per)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    tail, tail_weights = np.polynomial.laguerre.laggauss(12)
    share, drops = (nodes[:, None] + 1) / 2, -np.diff(logs)
    levels = np.append(
        stress[:-1] + share * np.diff(stress), stress[-1] + tail * np.diff(stress)[-1] / drops[-1]
    )
    cycles = np.append(
        weights[:, None] / 2 * drops * np.exp(logs[:-1] - share * drops), np.exp(logs[-1]) * tail_weights
    )
    return sum(n * level**exponent for n, level in zip(cycles, levels, strict=True)) ** (1 / exponent)


class UsersCurves:
    """`curve(size)`: the growth rate along one of a file's curves, which are equally likely."""

    def __init__(self, path: Path) -> None:
        curves = sorted((_slope(points) for points in _read_curves(path)), key=lambda curve: curve[0])
        self._curves, self.count = [curve for _, curve in curves], len(curves)

    def __call__(self, size: Floats, pick: Any) -> Floats:
        size, chosen = np.broadcast_arrays(
            size, np.minimum(ndtr(pick) * self.count, self.count - 1).astype(int)
        )
        rate = np.empty(size.shape)
        for index in np.unique(chosen):
            mine, (log_sizes, log_rates) = chosen == index, self._curves[index]
            # Below the curve the rate falls only in proportion to size. Past its end nothing is known.
            relative = np.interp(np.log(size[mine]), log_sizes, log_rates, right=np.nan)
            rate[mine] = size[mine] * np.exp(relative)
        return rate


def _slope(points: list[tuple[float, float]]) -> tuple[float, tuple[Floats, Floats]]:
    """A curve's pace, to order the curves by, and log(rate / size) against log size."""
    ages, sizes = np.array(points).T
    age_at = PchipInterpolator(sizes, ages)
    edges = np.concatenate([np.linspace(a, b, 9)[:-1] for a, b in pairwise(sizes)])
    edges = np.append(edges, sizes[-1])
    middles = (edges[1:] + edges[:-1]) / 2
    logs = np.log(np.diff(edges) / np.diff(age_at(edges)) / middles)
    table = np.log(np.append(middles, sizes[-1] * (1 + 1e-9))), np.append(logs, logs[-1])
    return float(np.ptp(sizes) / np.ptp(ages)), table


def _read_curves(path: Path) -> list[list[tuple[float, float]]]:
    curves: dict[str, list[tuple[float, float, int]]] = {}
    with open_table(path) as table:
        columns, label = (table.column("age"), table.column("size")), table.find("curve")
        for line, cells in table:
            age, size = (table.number(line, cells, column) for column in columns)
            if age is None or size is None or size < 0:
                raise InputError(f"{path}:{line}: each row needs an age, and a size of 0 or more.")
            key = "" if label is None else table.text(line, cells, label).casefold()
            curves.setdefault(key, []).append((age, size, line))
    if not 0 < len(curves) <= MAX_CURVES:
        raise InputError(f"{path}: it has {len(curves):,} curves. Give from 1 to {MAX_CURVES:,}.")
    for rows in curves.values():
        rows.sort()
        if len(rows) < 2:
            raise InputError(f"{path}:{rows[0][2]}: this is its curve's only row. Give at least two.")
        for before, row in pairwise(rows):
            if row[0] == before[0] or row[1] <= before[1]:
                raise InputError(
                    f"{path}:{row[2]}: the size must rise with age, but line {before[2]} has {before[1]:g} "
                    f"at {before[0]:g}. Remove one row, or tell curves apart in a column named 'curve'."
                )
    return [[(age, size) for age, size, _ in rows] for rows in curves.values()]
