"""A growth component's config as functions of arrays."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from twin.components.growth.curves import NO_HAZARD
from twin.config import expressions
from twin.config.base import Formula
from twin.config.expressions import Function, Node, Program
from twin.config.fatigue import MeasuredCycles
from twin.config.growth import Exceedance, Growth
from twin.config.model import Model
from twin.numeric import Floats

_SURE = np.log(40.0)  # the log hazard of a load that fails it for certain
_PICK = "curve.pick"  # a hidden variable: which of the user's curves a flaw follows


class GrowthLaw:
    """`start` is the key that gives the first size: `initial` or `repaired`. `curves` are the user's."""

    def __init__(
        self,
        model: Model,
        name: str,
        tables: Mapping[str, Function],
        start: str = "initial",
        curves: Sequence[Floats] = (),
    ) -> None:
        growth = model.components[name].growth
        assert growth
        self.name, self.growth, self.until = name, growth, growth.until
        self._model, functions = model, dict(tables)
        formulas = {"repaired": growth.initial, **growth.formulas()}
        if start == "repaired":
            formulas = {key: _after_repair(model, growth, each) for key, each in formulas.items()}
        nodes = {key: growth.written_out(model.rising(name, key, each)) for key, each in formulas.items()}
        rate = nodes.get("rate") or expressions.call("curve", expressions.name("size"))
        moving = [rate, *([nodes["strength"]] if growth.strength else [])]
        fixed = [nodes[start], nodes["critical"]]
        if spectrum := growth.spectra or growth.cycles:
            functions["equivalent_stress"] = partial(equivalent_stress, spectrum)
        if growth.curves:
            functions["curve"] = UsersCurves(curves)
            moving, fixed = ([_picking(node, len(curves)) for node in each] for each in (moving, fixed))
        sensors = [model.expand(each.predict) for each in model.sensors.values() if each.component == name]
        used = expressions.names(*moving, *fixed, *sensors)
        self.variables = [key for key in model.variables if key in used]
        self.dimension = len(self.variables) + (_PICK in used)
        self._root = np.linalg.cholesky(model.correlation_matrix(self.variables))
        moving, hoisted = _hoist(moving)
        self._fixed, self._moving = Program([*fixed, *hoisted], functions), Program(moving, functions)
        self._loads = _load_table(growth) if growth.strength else None

    def under(self, factor: float, severity: float) -> Self:
        """With peak loads `factor` times as high, one of which comes in every `severity` units of age."""
        other = copy(self)
        if self._loads:
            loads, logs = self._loads
            other._loads = factor * loads, np.maximum(logs - np.log(severity), NO_HAZARD)
        return other

    def values(self, points: Floats) -> dict[str, Floats]:
        """The variables at points of independent standard normal space."""
        scores = self._root @ points[:, : len(self.variables)].T
        return {
            key: self._model.variables[key].from_normal(score)
            for key, score in zip(self.variables, scores, strict=True)
        }

    def points(self, values: Mapping[str, Floats], count: int, random: np.random.Generator) -> Floats:
        """The reverse of `values`. Which of the user's curves a sample follows is drawn anew."""
        points = random.standard_normal((count, self.dimension))
        if self.variables:
            scores = [self._model.variables[key].to_normal(values[key]) for key in self.variables]
            points[:, : len(scores)] = np.linalg.solve(self._root, np.clip(scores, -12, 12)).T
        return points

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


def _after_repair(model: Model, growth: Growth, formula: Formula) -> Formula:
    """The expression for a repaired part. In the changes themselves, names mean what they did before."""
    node = formula.node
    derived = {name: each.node for name, each in model.derived.items() if name not in growth.after_repair}
    while not expressions.names(node).isdisjoint(derived):
        node = expressions.substitute(node, derived)
    changes = {name: each.node for name, each in growth.after_repair.items()}
    return Formula(formula.text, expressions.substitute(node, changes))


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
    tables = [_exceedance_table(spectrum) for _, spectrum in growth.spectra]
    if len(tables) == 1:
        return tables[0]
    # Rates of exceedance add up. Between knots the sum's logarithm is convex, so a chord is cautious.
    knots = np.unique(np.concatenate([loads for loads, _ in tables]))
    loads = np.interp(np.arange(0, len(knots) - 0.99, 1 / 16), np.arange(len(knots)), knots)
    shares = np.array([[share] for share, _ in growth.spectra])
    return loads, logsumexp([np.interp(loads, *table) for table in tables], axis=0, b=shares)


def _exceedance_table(spectrum: Exceedance) -> tuple[Floats, Floats]:
    """Exceedances arrive at random, so their rate is the hazard. Both ends carry on as exponentials."""
    stress, logs = np.array(spectrum.stress), np.log(spectrum.count)
    logs -= np.log(spectrum.per)
    slopes, top = np.diff(stress) / np.diff(logs), max(_SURE, logs[0] + 1)
    ends = stress[0] + slopes[0] * (top - logs[0]), stress[-1] + slopes[-1] * (NO_HAZARD - logs[-1])
    return np.hstack([ends[0], stress, ends[1]]), np.hstack([top, logs, NO_HAZARD])


def equivalent_stress(spectra: list[tuple[float, Exceedance]] | MeasuredCycles, exponent: Any) -> Any:
    """The stress of the one cycle that grows a crack as much as a whole unit of age, under Paris's law."""
    if isinstance(spectra, MeasuredCycles):
        return spectra.range * spectra.count ** (1 / exponent)
    return sum(share * _damage(spectrum, exponent) for share, spectrum in spectra) ** (1 / exponent)


def _damage(spectrum: Exceedance, exponent: Any) -> Any:
    """The sum of stress**exponent over the cycles of one unit of age."""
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
    return sum(n * level**exponent for n, level in zip(cycles, levels, strict=True))


class UsersCurves:
    """`curve(size)`: the growth rate along one of a file's curves, which are equally likely."""

    def __init__(self, tables: Sequence[Floats]) -> None:
        self._curves, self.count = tables, len(tables)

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
