"""The parts of a limit state along which it may fall and then rise again, as its form tells.

A limit state that is monotone in each variable has no `valleys`. Each node is given its sign, and its sense
in each variable, by the rules for sums, products and monotone functions. Where the rules give out, as at
1 / (1 − P / Pcr) or (1 − r²)², the node's arguments are parts to look along.
"""

from collections.abc import Mapping
from typing import NamedTuple

from twin.config.expressions import Node, in_order

_RISING = {"sqrt", "exp", "log", "log10", "tanh", "atan", "asin", "erf", "normal_cdf", "floor", "sign"}
_RISING |= {"radians", "degrees", "+", "min", "max"}
_FALLING = {"neg", "acos", "erfc"}
_POSITIVE = {"sqrt", "exp", "normal_cdf", "erfc", "acos"}
_KEEP_SIGN = {"tanh", "atan", "asin", "erf", "sign", "radians", "degrees", "+", "min", "max"}
_DIFFERENCES = {"-": (1, -1), "<": (-1, 1), "<=": (-1, 1), ">": (1, -1), ">=": (1, -1)}
_ARITHMETIC = {"+", "-", "*", "/", "**", "neg", "sqrt"}
_EITHER_WAY = 0  # a sense or a sign that does not change, but that the form does not tell


class Shape(NamedTuple):
    sign: int | None  # None if it may pass through zero
    senses: dict[Node, int]  # in each variable in which it is monotone
    turned: frozenset[Node] = frozenset()  # the other variables that it depends on

    @property
    def is_random(self) -> bool:
        return bool(self.senses or self.turned)


def turning_parts(margin: Node, variables: Mapping[Node, bool]) -> list[Node]:
    """`variables` has the node of each, and whether it is always positive."""
    shapes, senses = shapes_in(margin, variables), senses_of(margin, variables)
    parts = [
        arg
        for node, shape in shapes.items()
        if shape.turned and not is_crest(node, senses[node])
        for arg in node.args
        if not shape.turned.isdisjoint(shapes[arg].senses)
    ]
    # A function that has levelled off has no gradient to look along, but its argument has.
    inner = (node for node in in_order(*parts, leaves=variables) if node.op not in _ARITHMETIC)
    arguments = (arg for node in inner if node not in variables for arg in node.args if shapes[arg].senses)
    return list(dict.fromkeys([*arguments, *parts]))


def senses_of(margin: Node, variables: Mapping[Node, bool]) -> dict[Node, int]:
    """1 for each node with which the margin rises, −1 where it falls, and 0 where its form does not say."""
    shapes, senses = shapes_in(margin, variables), {margin: 1}
    for node in reversed([node for node in shapes if node.args and node not in variables]):
        slopes = _slopes(node, [shapes[arg] for arg in node.args])
        for arg, slope in zip(node.args, slopes, strict=True):
            sense = senses[node] * (slope or _EITHER_WAY)
            senses[arg] = sense if senses.get(arg, sense) == sense else _EITHER_WAY
    return senses


def shapes_in(root: Node, variables: Mapping[Node, bool]) -> dict[Node, Shape]:
    shapes: dict[Node, Shape] = {}
    for node in in_order(root, leaves=variables):
        if node in variables:
            shapes[node] = Shape(1 if variables[node] else None, {node: 1})
        elif node.op == "number":
            shapes[node] = Shape(1 if node.value >= 0 else -1, {})
        elif not any(shapes[arg].is_random for arg in node.args):
            shapes[node] = Shape(_EITHER_WAY, {})
        else:
            shapes[node] = _shape_of(node, [shapes[arg] for arg in node.args])
    return shapes


def is_crest(node: Node, sense: int) -> bool:
    """Whether the margin is greatest where this node turns, as for a capacity less `abs(moment)`."""
    if node.op == "min":
        return sense > 0
    is_even = node.op == "**" and node.args[1].op == "number" and node.args[1].value > 0
    is_square = node.op == "*" and node.args[0] is node.args[1]
    return sense < 0 and (node.op in ("max", "abs", "hypot") or is_even or is_square)


def _shape_of(node: Node, args: list[Shape]) -> Shape:
    senses: dict[Node, int] = {}
    turned = set[Node]().union(*(arg.turned for arg in args))
    for arg, slope in zip(args, _slopes(node, args), strict=True):
        for variable, sense in arg.senses.items():
            if slope is None or (variable in senses and senses[variable] * slope * sense <= 0):
                turned.add(variable)
            else:
                senses[variable] = slope * sense
    monotone = {variable: sense for variable, sense in senses.items() if variable not in turned}
    return Shape(_sign_of(node, [arg.sign for arg in args]), monotone, frozenset(turned))


def _slopes(node: Node, args: list[Shape]) -> list[int | None]:
    """The node's sense in each argument. None where it may turn, or jump back as at a pole."""
    first, last = args[0].sign, args[-1].sign
    if node.op in _RISING or node.op in _FALLING:
        return [1 if node.op in _RISING else -1] * len(args)
    if node.op in _DIFFERENCES:
        return [*_DIFFERENCES[node.op]]
    if node.op == "*":
        return [last or _EITHER_WAY, first or _EITHER_WAY]
    if node.op == "/":
        return [last or _EITHER_WAY, None if last is None else -(first or _EITHER_WAY)]
    if node.op == "**":
        power = node.args[1]
        if power.op == "number" and power.value > 0 and power.value % 2:
            return [1, _EITHER_WAY]
        return [(last or _EITHER_WAY) if first == 1 else None if first is None else _EITHER_WAY, _EITHER_WAY]
    if node.op in ("abs", "hypot"):
        return [arg.sign for arg in args]
    if node.op in ("where", "and", "or"):
        return [_EITHER_WAY] * len(args)
    return [None] * len(args)


def _sign_of(node: Node, signs: list[int | None]) -> int | None:
    first, last = signs[0], signs[-1]
    if node.op in _POSITIVE:
        return 1 if node.op != "sqrt" or first is not None else None
    if first is None or last is None:
        return None
    if node.op in ("*", "/"):
        return first * last
    if node.op == "neg":
        return -first
    if node.op in ("abs", "hypot") or (node.op == "**" and first == 1):
        return 1
    if node.op in _KEEP_SIGN and first == last != _EITHER_WAY:
        return first
    return first if node.op == "-" and first * last == -1 else None
