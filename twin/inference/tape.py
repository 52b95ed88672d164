"""Turns expression graphs into instructions for `kernels.interpreter`."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from twin.config.expressions import Function, Node, apply, in_order, number, with_args
from twin.contracts.solvers import StoredTable
from twin.inference.kernels import interpreter as op
from twin.inference.kernels.interpreter import KNOTS_A_SCORE, SCORE_REACH, SPARE_REGISTERS, Tape, evaluate
from twin.inference.kernels.lanes import zero_lanes
from twin.inference.kernels.references import pinned
from twin.numeric import Array, Floats

_OPERATIONS = {
    **{"/": op.DIVIDE, "**": op.POWER},
    **{
        "exp": op.EXP,
        "log": op.LOG,
        "sqrt": op.SQRT,
        "sin": op.SIN,
        "abs": op.ABS,
        "min": op.MIN,
        "max": op.MAX,
    },
    **{"<": op.LESS, "==": op.EQUAL, "where": op.WHERE, "tan": op.TAN, "asin": op.ASIN, "acos": op.ACOS},
    **{"atan2": op.ATAN2, "tanh": op.TANH, "floor": op.FLOOR, "mod": op.MOD},
    **{"erf": op.ERF, "erfc": op.ERFC, "gamma": op.GAMMA},
}
_ZERO, _ONE = number(0), number(1)
_MOST_FACTORS = 8  # a whole power up to this is multiplied out


class Tables:
    """A model's solver tables and quantile functions, in one array. The latter take a normal score."""

    def __init__(self, solvers: Mapping[str, StoredTable], quantiles: Mapping[str, Function]) -> None:
        parts: dict[str, list[Floats]] = {name: [_spline(each)] for name, each in quantiles.items()}
        self.quantiles = frozenset(quantiles)
        self.radii: dict[str, Floats] = {}  # of each solver's table, along each axis
        for name, table in solvers.items():
            axes = [np.append(len(nodes), nodes) for nodes in table["axes"].values()]
            parts |= {
                f"{name}.{output}": [*axes, values.ravel()] for output, values in table["values"].items()
            }
            for output, values in table["values"].items():
                radii = [_radius(nodes, values, axis) for axis, nodes in enumerate(table["axes"].values())]
                self.radii[f"{name}.{output}"] = np.array(radii)
        sizes = [sum(map(len, each)) for each in parts.values()]
        self.starts = dict(zip(parts, np.cumsum([0, *sizes]).tolist(), strict=False))
        self.values = np.concatenate([np.zeros(0), *(array for each in parts.values() for array in each)])


def _radius(nodes: Floats, values: Floats, axis: int) -> float:
    """√(range / greatest curvature): the half-width of a table's sharpest peak, if that is a high one."""
    cells, lines = np.diff(nodes), np.moveaxis(values, axis, -1)
    if np.isnan(values).any():
        return float(cells.min())
    curvatures = np.abs(np.diff(np.diff(lines) / cells)) / ((cells[1:] + cells[:-1]) / 2)
    return math.sqrt(np.ptp(values) / greatest) if (greatest := curvatures.max(initial=0.0)) else math.inf


def _spline(quantile: Function) -> Floats:
    """The cubic pieces of a variable's value against its normal score. They never turn back."""
    scores = np.linspace(-SCORE_REACH, SCORE_REACH, round(2 * SCORE_REACH * KNOTS_A_SCORE) + 1)
    values, nudge = quantile(scores), 1e-4
    slopes = (quantile(scores + nudge) - quantile(scores - nudge)) / (2 * nudge)
    rises = np.diff(values)
    slopes = np.minimum(
        slopes / KNOTS_A_SCORE, 3 * np.minimum(np.append(rises, np.inf), np.append(np.inf, rises))
    )
    left, right = slopes[:-1], slopes[1:]
    return np.column_stack(
        [values[:-1], left, 3 * rises - 2 * left - right, left + right - 2 * rises]
    ).ravel()


class Section(NamedTuple):
    start: int
    stop: int
    first_output: int


class TapeWriter:
    """Collects sections of code that share their parameters.

    The registers hold the point, then the parameters, then all that follows from those alone, and then each
    section's own intermediate values.
    """

    def __init__(self, dimensions: int, parameters: Sequence[str], tables: Tables) -> None:
        self._dimensions, self._parameters, self._tables = dimensions, list(parameters), tables
        self._sections: list[tuple[list[Node], Mapping[str, int]]] = []

    def add(self, roots: Sequence[Node], coordinates: Mapping[str, int]) -> None:
        """`coordinates` gives the register of each name that is no parameter."""
        self._sections.append((_in_basic_operations(roots), coordinates))

    def finish(self) -> tuple[Tape, list[Section]]:
        self._code: list[tuple[int, int, int, int, int]] = [(0, 0, 0, 0, 0)]
        self._numbers = [(0.0, 0.0)]
        self._constants: dict[float | str, int] = {}
        self._values: dict[int, float] = {}
        self._free: list[int] = []
        self._count = self._dimensions + len(self._parameters)
        known = self._write_known()
        self._code[0] = (0, self._dimensions, len(self._code), 0, 0)
        sections, outputs = [], list[int]()
        for roots, coordinates in self._sections:
            start = len(self._code)
            results = self._write(roots, known, coordinates)
            sections.append(Section(start, len(self._code), len(outputs)))
            outputs += results
        registers = zero_lanes(self._count + SPARE_REGISTERS)
        for register, value in self._values.items():
            registers[register] = value
        code, numbers = np.array(self._code, np.int32), np.array(self._numbers)
        return pinned(
            Tape(code, numbers, registers, np.array(outputs, np.int32), self._tables.values)
        ), sections

    def _write_known(self) -> dict[Node, int]:
        """What needs only the parameters is worked out once, and keeps its register."""
        places = {name: self._dimensions + i for i, name in enumerate(self._parameters)}
        known: dict[Node, int] = {}
        for node in in_order(*(root for roots, _ in self._sections for root in roots)):
            if node.op == "name" and node.name in places:
                known[node] = places[node.name]
            elif node.args and all(arg in known or arg.op == "number" for arg in node.args):
                known[node] = self._emit(node, known, self._new_register(), set())
        return known

    def _write(self, roots: list[Node], known: dict[Node, int], coordinates: Mapping[str, int]) -> list[int]:
        order = [node for node in in_order(*roots) if node not in known and node.op != "number"]
        uses = Counter([*roots, *(arg for node in order for arg in node.args)])
        places, own = dict(known), set[int]()
        merged = _merged_into_their_users(order, uses)
        for node in order:
            if node.op == "name":
                places[node] = coordinates[node.name]
            elif node not in merged:
                target = self._free.pop() if self._free else self._new_register()
                places[node] = self._emit(node, places, target, merged)
                own.add(target)
                for arg in _operands(node, merged):
                    uses[arg] -= 1
                    if not uses[arg] and places.get(arg) in own:
                        own.remove(places[arg])
                        self._free.append(places[arg])
        self._free += sorted(own)
        return [self._register(root, places) for root in roots]

    def _emit(self, node: Node, places: Mapping[Node, int], target: int, merged: set[Node]) -> int:
        def write(operation: int, *operands: int, k: float = 0.0, m: float = 0.0) -> int:
            a, b, c = (*operands, 0, 0)[:3]
            self._code.append((operation, target, a, b, c))
            self._numbers.append((k, m))
            return target

        args, factor = node.args, 1.0
        if _is_scaled(node) and args[1] in merged and not _is_linear(args[1]):
            args, factor = args[1].args, args[0].value
        elif _is_linear(node):
            constant, terms = _linear_form(node, merged)
            for k, term in terms:
                write(op.SUM, places[term], len(terms), k=k, m=constant)
            return target
        if node.op == "*":
            return write(op.MULTIPLY, places[args[0]], places[args[1]], k=factor)
        operands = [self._register(arg, places) for arg in args]
        if node.op != "call":
            return write(_OPERATIONS[node.op], *operands)
        if node.name in self._tables.quantiles:
            return write(op.QUANTILE, operands[0], 0, self._tables.starts[node.name])
        for operand in operands:
            write(op.ARGUMENT, operand)
        return write(op.TABLE, 0, len(operands), self._tables.starts[node.name])

    def _register(self, node: Node, places: Mapping[Node, int]) -> int:
        if node.op != "number":
            return places[node]
        if (key := repr(node.value)) not in self._constants:
            self._constants[key] = self._new_register()
            self._values[self._constants[key]] = node.value
        return self._constants[key]

    def _new_register(self) -> int:
        self._count += 1
        return self._count - 1


class Expressions:
    """Some expressions on a tape of their own, for evaluating from Python."""

    def __init__(
        self, roots: Sequence[Node], coordinates: Mapping[str, int], inputs: Sequence[str], tables: Tables
    ) -> None:
        writer = TapeWriter(len(coordinates), inputs, tables)
        writer.add(roots, coordinates)
        self.tape, (section,) = writer.finish()
        self.section, self._count = np.array(section), len(roots)

    def __call__(self, inputs: Floats, points: Floats) -> Floats:
        """A row for each point, and a column for each expression."""
        found = np.empty((len(points), self._count))
        evaluate(self.tape, inputs, self.section, points, found)
        return found


def first_output(tape: Tape, section: Array, inputs: Floats, points: Floats) -> Floats:
    """That of a section, such as a limit state's margin, at each point."""
    found = np.empty((len(points), 1))
    evaluate(tape, inputs, section, points, found)
    return found[:, 0]


def _is_scaled(node: Node) -> bool:
    return node.op == "*" and node.args[0].op == "number"


def _is_linear(node: Node) -> bool:
    return node.op == "+" or _is_scaled(node)


def _merged_into_their_users(order: list[Node], uses: Counter[Node]) -> set[Node]:
    """The parts of a sum that nothing else uses, and the product in k·(a·b). They need no instruction."""
    own = {node for node in order if uses[node] == 1}
    merged = {
        arg for node in order if _is_linear(node) for arg in node.args if arg in own and _is_linear(arg)
    }
    products = (node.args[1] for node in order if _is_scaled(node) and node not in merged)
    return merged | {node for node in products if node in own and node.op == "*"}


def _operands(node: Node, merged: set[Node]) -> list[Node]:
    """What its instruction reads, once for each use."""
    pending, found = list(node.args), []
    while pending:
        if (arg := pending.pop()) in merged:
            pending += arg.args
        else:
            found.append(arg)
    return found


def _linear_form(root: Node, merged: set[Node]) -> tuple[float, list[tuple[float, Node]]]:
    """The constant, and each term with its factor."""
    constant, terms, pending = 0.0, [], [(1.0, root)]
    while pending:
        factor, node = pending.pop()
        if node.op == "number":
            constant += factor * node.value
        elif node is not root and node not in merged:
            terms.append((factor, node))
        elif node.op == "+":
            pending += [(factor, arg) for arg in reversed(node.args)]
        else:
            pending.append((factor * node.args[0].value, node.args[1]))
    return constant, terms


def _in_basic_operations(roots: Sequence[Node]) -> list[Node]:
    """The same expressions in the interpreter's own operations. In a sum or product, a number comes first."""
    new: dict[Node, Node] = {}
    for node in in_order(*roots):
        new[node] = _rewritten(with_args(node, (new[arg] for arg in node.args)))
    return [new[root] for root in roots]


def _scaled(factor: float, node: Node) -> Node:
    if node.op == "*" and node.args[0].op == "number":
        factor, node = factor * node.args[0].value, node.args[1]
    return node if factor == 1 else apply("*", number(factor), node)


def _sum(a: Node, b: Node) -> Node:
    return apply("+", b, a) if b.op == "number" else apply("+", a, b)


def _not(truth: Node) -> Node:
    return apply("==", truth, _ZERO)


def _power(base: Node, exponent: float) -> Node:
    if exponent == 0.5:
        return apply("sqrt", base)
    if not exponent.is_integer():
        return apply("exp", _scaled(exponent, apply("log", base)))
    if not 0 < abs(exponent) <= _MOST_FACTORS:
        return apply("**", base, number(exponent))
    product = base
    for _ in range(abs(int(exponent)) - 1):
        product = apply("*", product, base)
    return product if exponent > 0 else apply("/", _ONE, product)


def _rewritten(node: Node) -> Node:
    a, b = (*node.args, _ZERO, _ZERO)[:2]
    match node.op:
        case "*" if "number" in (a.op, b.op):
            return _scaled(a.value, b) if a.op == "number" else _scaled(b.value, a)
        case "/" if b.op == "number" and b.value:
            return _scaled(1 / b.value, a)
        case "+":
            return _sum(a, b)
        case "-":
            return _sum(a, _scaled(-1, b))
        case "**" if b.op == "number":
            return _power(a, b.value)
        case "neg" | "radians" | "degrees":
            return _scaled({"neg": -1, "radians": math.pi / 180, "degrees": 180 / math.pi}[node.op], a)
        case "cos":
            return apply("sin", _sum(a, number(math.pi / 2)))
        case "log10":
            return _scaled(1 / math.log(10), apply("log", a))
        case "atan":
            return apply("atan2", a, _ONE)
        case "hypot":
            return apply("sqrt", apply("+", apply("*", a, a), apply("*", b, b)))
        case "normal_cdf":
            return _scaled(0.5, apply("erfc", _scaled(-math.sqrt(0.5), a)))
        case "sign":
            return apply("-", apply("<", _ZERO, a), apply("<", a, _ZERO))
        case ">":
            return apply("<", b, a)
        case "<=" | ">=":
            return _not(apply("<", b, a) if node.op == "<=" else apply("<", a, b))
        case "!=":
            return _not(apply("==", a, b))
        case "and" | "or":
            return _not(apply("max" if node.op == "and" else "min", _not(a), _not(b)))
    return node
