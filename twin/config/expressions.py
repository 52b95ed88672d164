"""Expressions as graphs of whitelisted operations, evaluated elementwise with NumPy.

Equal subexpressions are one object, so a graph is no larger than its text however often `derived` names
repeat, and each is computed once. Nothing here recurses, so a long sum is as safe as a short one.
"""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

Function = Callable[..., Any]


def _truth(test: Function) -> Function:
    """A comparison gives 1 or 0, and NaN for NaN: an undefined value must not pass for 'false'."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _where(test: Any, a: Any, b: Any) -> Any:
    return np.where(np.isnan(test), np.nan, np.where(test, a, b))


def _special(name: str) -> Function:
    def function(x: Any) -> Any:
        from scipy import special  # only a model that uses one pays for loading SciPy

        return getattr(special, name)(x)

    return function


OPERATORS: dict[str, Function] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
}

# name: (function, number of arguments). The parser folds a longer min or max into pairs.
FUNCTIONS: dict[str, tuple[Function, int]] = {
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "abs": (np.abs, 1),
    "sqrt": (np.sqrt, 1),
    "exp": (np.exp, 1),
    "log": (np.log, 1),
    "log10": (np.log10, 1),
    "sin": (np.sin, 1),
    "cos": (np.cos, 1),
    "tan": (np.tan, 1),
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "atan2": (np.arctan2, 2),
    "tanh": (np.tanh, 1),
    "hypot": (np.hypot, 2),
    "floor": (np.floor, 1),
    "sign": (np.sign, 1),
    "mod": (np.mod, 2),
    "radians": (np.radians, 1),
    "degrees": (np.degrees, 1),
    "erf": (_special("erf"), 1),
    "erfc": (_special("erfc"), 1),
    "gamma": (_special("gamma"), 1),
    "normal_cdf": (_special("ndtr"), 1),
    "where": (_where, 3),
}
_BUILT_IN = OPERATORS | {name: function for name, (function, _) in FUNCTIONS.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """Make one with `number`, `name` or `apply`, so that equal nodes are identical."""

    op: str  # "number", "name", an operator, a built-in function, or "call" for a table
    args: tuple["Node", ...]
    value: float
    name: str  # of the value, or of the table that is called


_nodes: WeakValueDictionary[tuple[object, ...], Node] = WeakValueDictionary()


def _node(op: str, args: tuple[Node, ...] = (), value: float = 0.0, name: str = "") -> Node:
    return _nodes.setdefault((op, *map(id, args), repr(value), name), Node(op, args, value, name))


def number(value: float) -> Node:
    return _node("number", value=float(value))


def name(text: str) -> Node:
    return _node("name", name=text)


def call(table: str, *args: Node) -> Node:
    return _node("call", args, name=table)


def apply(op: str, *args: Node) -> Node:
    """An operator or built-in function of `args`; worked out at once when they are all numbers."""
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(_BUILT_IN[op](*(arg.value for arg in args)))
    return _node(op, args)


def with_args(node: Node, args: Iterable[Node]) -> Node:
    if not node.args:
        return node
    return call(node.name, *args) if node.op == "call" else apply(node.op, *args)


def in_order(*roots: Node, leaves: Container[Node] = ()) -> list[Node]:
    """Every node once, each after its arguments. Those of the `leaves` are left out."""
    done: dict[Node, None] = {}
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, ready = stack.pop()
        if ready:
            done[node] = None
        elif node not in done:
            stack.append((node, True))
            if node.args and node not in leaves:
                stack += [(arg, False) for arg in reversed(node.args)]
    return list(done)


def names(*roots: Node) -> set[str]:
    return {node.name for node in in_order(*roots) if node.op == "name"}


def substitute(root: Node, meanings: Mapping[str, Node]) -> Node:
    new: dict[Node, Node] = {}
    for node in in_order(root):
        if node.op == "name":
            new[node] = meanings.get(node.name, node)
        else:
            new[node] = with_args(node, (new[arg] for arg in node.args))
    return new[root]


def flatten(*roots: Node) -> dict[str, Any]:
    """Graphs as plain JSON values, for storing."""
    order = in_order(*roots)
    at = {node: i for i, node in enumerate(order)}
    rows = [[node.op, [at[arg] for arg in node.args], node.value, node.name] for node in order]
    return {"nodes": rows, "roots": [at[root] for root in roots]}


def unflatten(stored: Mapping[str, Any]) -> list[Node]:
    order: list[Node] = []
    for op, args, value, text in stored["nodes"]:
        order.append(_node(op, tuple(order[i] for i in args), value, text))
    return [order[i] for i in stored["roots"]]


class Program:
    """Evaluates several expressions together. Arrays broadcast, and an undefined result is NaN."""

    def __init__(self, roots: Iterable[Node], tables: Mapping[str, Function] | None = None) -> None:
        roots = list(roots)
        order = in_order(*roots)
        at = {node: i for i, node in enumerate(order)}
        last_use = {arg: node for node in order for arg in node.args}
        kept = set(roots)
        self._start: list[Any] = [np.float64(node.value) for node in order]
        self._loads = [(at[node], node.name) for node in order if node.op == "name"]
        self._steps = [
            (
                at[node],
                (tables or {})[node.name] if node.op == "call" else _BUILT_IN[node.op],
                [at[arg] for arg in node.args],
                [at[arg] for arg in node.args if last_use[arg] is node and arg not in kept],
            )
            for node in order
            if node.args
        ]
        self._results = [at[root] for root in roots]
        self.names = frozenset(text for _, text in self._loads)

    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        slots = self._start.copy()
        for slot, text in self._loads:
            slots[slot] = values[text]
        with np.errstate(all="ignore"):
            for slot, function, args, spent in self._steps:
                slots[slot] = function(*[slots[arg] for arg in args])
                for arg in spent:
                    slots[arg] = None
        return [slots[slot] for slot in self._results]
