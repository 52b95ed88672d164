"""Whether an expression changes its course sharply, among the points in question.

A peak, a dip, an island or a step that is narrow against the points' spread takes an operation that sharpens:
a division by what nearly vanishes, a square or an `abs` of what passes through zero, a wave, a function that
levels off, or a table's own bend. Its argument is smooth, so a few points show whether it gets that far.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from twin.config.expressions import Node, apply
from twin.inference.tape import Expressions, Tables
from twin.inference.turns import Shape, is_crest, senses_of, shapes_in
from twin.numeric import Floats

POINTS, SPREAD = 128, 2.5  # in standard deviations, so that they reach about six either way

_RATIO = 8.0  # a divisor whose size changes by less than this factor does not nearly vanish
_SPAN = 2.0  # of the argument of a wave or an exponential, over which it is nearly a parabola
_TABLE_SPANS = (
    8.0  # the same, in the radius of a table's sharpest bend, which is then 1.5 standard deviations
)
_SATURATING = {"exp", "tanh", "erf", "erfc", "normal_cdf", "atan"}


class Sharpener(NamedTuple):
    kind: Literal["divisor", "fold", "wave", "saturation", "table"]
    argument: Node
    span: float = _SPAN  # of a wave's, a saturation's or a table's argument, from which it is sharp

    def is_sharp(self, low: float, high: float) -> bool:
        """Where the argument ranges so far. It is, too, if that is undefined."""
        if self.kind == "divisor":
            return not (high < _RATIO * low or low > _RATIO * high)
        return not (low >= 0 or high <= 0 if self.kind == "fold" else high - low < self.span)


def sharpeners_in(
    root: Node, variables: Mapping[Node, bool], tables: Tables, crests: bool
) -> list[Sharpener]:
    """Without `crests`, those at which the expression is greatest are left out."""
    shapes, senses = shapes_in(root, variables), senses_of(root, variables)
    turning = [node for node, shape in shapes.items() if shape.turned]
    turning = [node for node in turning if crests or not is_crest(node, senses[node])]
    found = [each for node in turning for each in _sharpeners_of(node, shapes, tables)]
    for node in shapes:
        if node.op in _SATURATING and node not in variables:
            found.append(Sharpener("saturation", node.args[0]))
    return [
        each
        for each in dict.fromkeys(found)
        if each.argument not in shapes or shapes[each.argument].is_random
    ]


def _sharpeners_of(node: Node, shapes: Mapping[Node, Shape], tables: Tables) -> list[Sharpener]:
    op, args = node.op, node.args
    signless = [arg for arg in args if shapes[arg].sign is None]
    if op in ("sin", "cos", "gamma", "mod"):
        return [Sharpener("wave", args[0], 0.0 if op == "mod" else _SPAN)]
    if op in ("tan", "atan2"):
        return [Sharpener("divisor", apply("cos" if op == "tan" else "hypot", *args))]
    if op == "call" and node.name in tables.radii:
        spans = (_TABLE_SPANS * tables.radii[node.name]).tolist()
        return [
            Sharpener("table", arg, span) for arg, span in zip(args, spans, strict=True) if span < math.inf
        ]
    if op in ("/", "log", "log10") or (op == "**" and args[1].value < 0):
        divisor = args[0] if op == "**" else args[-1]
        return [Sharpener("divisor", divisor)] if divisor in signless or shapes[divisor].turned else []
    # A product folds where two factors that move with one variable have each passed through zero.
    folds = op == "*" and len(signless) == 2 and shapes[args[0]].senses.keys() & shapes[args[1]].senses.keys()
    return [Sharpener("fold", arg) for arg in signless] if folds or op in ("**", "abs", "hypot") else []


class Peaks:
    def __init__(
        self,
        sharpeners: Sequence[Sharpener],
        coordinates: Mapping[str, int],
        inputs: Sequence[str],
        tables: Tables,
    ) -> None:
        self._arguments = Expressions([each.argument for each in sharpeners], coordinates, inputs, tables)
        self._sharpeners = sharpeners

    def among(self, inputs: Floats, scores: Floats) -> bool:
        found = self._arguments(inputs, scores)
        ends = found.min(axis=0).tolist(), found.max(axis=0).tolist()
        return any(map(Sharpener.is_sharp, self._sharpeners, *ends))
