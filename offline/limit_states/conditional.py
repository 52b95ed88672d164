"""A limit state rewritten for integrating out its hidden variables: those that the bank does not sample.

Two things make that cheap. If the limit state is linear in a power of a hidden variable (a capacity usually
is), that *pivot*'s CDF gives the probability directly. And what the samples and inputs contribute often comes
down to a single *effect*, such as a stress, so that the probability is a curve.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from twin.config.expressions import (
    Node,
    Program,
    apply,
    call,
    in_order,
    name,
    names,
    number,
    substitute,
    with_args,
)
from twin.config.model import Model
from twin.inference.bank.failure import functions_of
from twin.numeric import Floats

_CERTAIN = 40.0  # an index whose pf is exactly 0 in float64
_ZERO, _ONE = number(0), number(1)


class Conditional:
    """`margin` is the limit state, and Φ(−`index`) its pf with the pivot integrated out.

    Both are written in the names `effect:i`, defined by `effects`, and the independent standard normals
    `draws`. The margin uses one more draw, the last, for the pivot.
    """

    def __init__(
        self, margin: Node, model: Model, sampled: list[str], tables: dict[str, Callable[..., Floats]]
    ) -> None:
        self.functions = functions_of(model, tables)
        hidden = [key for key in model.variables if key in names(margin) and key not in sampled]
        pivot = self._pivot(margin, hidden, model)
        hidden.sort(key=lambda key: key == pivot)
        self.dimension = len(hidden)
        self.draws = [f"draw:{i}" for i in range(self.dimension - bool(pivot))]
        means, spreads = _scores(model, sampled, hidden)
        value = {
            key: call(f"from_normal:{key}", _sum([means[i], _scaled(spreads[i], name(f"draw:{i}"))]))
            for i, key in enumerate(hidden)
        }
        margin = substitute(margin, {key: node for key, node in value.items() if key != pivot})
        unknown = {pivot, *self.draws}
        (margin, mean), self.effects = extract(
            [margin, means[-1] if pivot else _ZERO], lambda key: key not in unknown, "effect", fewest=True
        )
        if pivot and (line := _linear(margin, pivot, model)):
            slope = apply("+", line.slope, _ZERO)  # adding 0 turns −0 into +0
            critical = apply("/", apply("neg", line.constant), slope)
            if line.power != 1:
                critical = apply("**", apply("abs", apply("max", critical, _ZERO)), number(1 / line.power))
            score = call(f"to_normal:{pivot}", critical)
            score = score if mean is _ZERO else apply("/", apply("-", score, mean), number(spreads[-1]))
            score = apply("neg", score) if line.power < 0 else score
            if slope.op == "number":
                self.index = apply("neg", score) if slope.value >= 0 else score
            else:
                self.index = apply("where", apply(">=", slope, _ZERO), apply("neg", score), score)
            last = _scaled(spreads[-1], name(f"draw:{len(self.draws)}"))
            margin = substitute(margin, {pivot: call(f"from_normal:{pivot}", _sum([mean, last]))})
        else:
            self.index = apply("where", apply("<=", margin, _ZERO), number(-_CERTAIN), number(_CERTAIN))
        self.margin = margin

    @property
    def modes(self) -> list[Node]:
        """The arguments of a margin that is a `min`, or else the margin: it fails when any of them does."""
        pending, seen = [self.margin], {}
        while pending:
            if (node := pending.pop()) not in seen:
                seen[node] = node.op == "min"
                pending += node.args if seen[node] else ()
        return [node for node, joins in seen.items() if not joins]

    def in_full(self, node: Node) -> Node:
        """`node` in terms of the model's own names."""
        return substitute(node, self.effects)

    def _pivot(self, margin: Node, hidden: list[str], model: Model) -> str:
        """Of the hidden variables that enter linearly, the one that moves the limit state most."""
        middle = dict.fromkeys(names(margin), 1.0)
        middle |= {
            key: float(model.variables[key].from_normal(0)) for key in middle.keys() & model.variables.keys()
        }
        middle |= {key: each.default for key, each in model.inputs.items() if each.default is not None}
        influence = {}
        for key in hidden:
            if line := _linear(margin, key, model):
                slope, ends = (
                    Program([line.slope], self.functions)(middle)[0],
                    model.variables[key].from_normal([-2, 2]),
                )
                influence[key] = float(np.nan_to_num(abs(slope))) * float(np.ptp(ends**line.power))
        return max(influence, key=lambda key: influence[key], default="")


def _scaled(factor: float, node: Node) -> Node:
    return node if factor == 1 else apply("*", number(factor), node)


def _sum(terms: list[Node]) -> Node:
    return reduce(lambda a, b: apply("+", a, b), [term for term in terms if term is not _ZERO] or [_ZERO])


def _scores(model: Model, sampled: list[str], hidden: list[str]) -> tuple[list[Node], list[float]]:
    """The mean and std of each hidden variable's normal score, given the samples and earlier draws."""
    count, matrix = len(sampled), model.correlation_matrix(sampled + hidden)
    regression = np.linalg.solve(matrix[:count, :count], matrix[:count, count:]).T
    mixing = np.linalg.cholesky(matrix[count:, count:] - regression @ matrix[:count, count:])
    limit = number(_CERTAIN / 4)  # a bounded variable's score is infinite at its ends
    given = [
        apply("max", apply("min", call(f"to_normal:{k}", name(k)), limit), apply("neg", limit))
        for k in sampled
    ]
    given += [name(f"draw:{i}") for i in range(len(hidden))]
    rows = np.hstack([regression, np.tril(mixing, -1)])
    means = [
        _sum([_scaled(c, node) for c, node in zip(row, given, strict=True) if abs(c) > 1e-12]) for row in rows
    ]
    return means, np.diag(mixing).tolist()


class _Line(NamedTuple):
    """constant + slope · variable^power"""

    constant: Node
    slope: Node
    power: float


def _linear(root: Node, variable: str, model: Model) -> _Line | None:
    """`root` as a line, if the graph shows it to be one. A power other than 1 needs a positive variable."""
    positive = model.variables[variable].to_normal(0) == -np.inf
    lines = {name(variable): _Line(_ZERO, _ONE, 1.0)}
    for node in in_order(root):
        moving = [lines.get(arg) for arg in node.args]
        if any(moving):
            line = _carried(node, moving) or (_raised(node, moving) if positive else None)
            if line is None:
                return None
            lines[node] = line
    return lines.get(root)


def _carried(node: Node, moving: list[_Line | None]) -> _Line | None:
    """Through an operation that is linear in its moving arguments."""
    scales = {"*": not all(moving), "/": not moving[-1], "where": not moving[0]}
    powers = {line.power for line in moving if line}
    if len(powers) > 1 or not (node.op in ("+", "-", "neg") or scales.get(node.op)):
        return None
    factors = 1 if node.op == "where" else 2 if node.op in scales else 0  # arguments that are no summands
    parts = [
        line or _Line(arg, arg if i < factors else _ZERO, 0)
        for i, (line, arg) in enumerate(zip(moving, node.args, strict=True))
    ]
    return _Line(
        _tidy(node, [p.constant for p in parts]), _tidy(node, [p.slope for p in parts]), powers.pop()
    )


def _raised(node: Node, moving: list[_Line | None]) -> _Line | None:
    """Through an operation that changes the power, such as dividing by a strength or squaring a diameter."""
    if any(line and line.constant is not _ZERO for line in moving):
        return None
    powers = [line.power if line else 0.0 for line in moving]
    if node.op in ("*", "/"):
        power = powers[0] + (powers[1] if node.op == "*" else -powers[1])
    elif node.op == "**" and node.args[1].op == "number":
        power = powers[0] * node.args[1].value
    else:
        power = powers[0] / 2 if node.op == "sqrt" else 0.0
    slopes = [line.slope if line else arg for line, arg in zip(moving, node.args, strict=True)]
    return _Line(_ZERO, _tidy(node, slopes), power) if power else None


def _tidy(node: Node, args: list[Node]) -> Node:
    """`node` on new arguments, without adding zero or multiplying by zero or one."""
    if (node.op in ("+", "-") and args[1] is _ZERO) or (node.op in ("*", "/") and args[1] is _ONE):
        return args[0]
    if (node.op == "+" and args[0] is _ZERO) or (node.op == "*" and args[0] is _ONE):
        return args[1]
    if (node.op in ("*", "/") and args[0] is _ZERO) or (node.op == "*" and args[1] is _ZERO):
        return _ZERO
    return with_args(node, args)


def extract(
    roots: list[Node], inside: Callable[[str], bool], prefix: str, fewest: bool = False
) -> tuple[list[Node], dict[str, Node]]:
    """Give names to the largest parts that use only `inside` names, gathering them across sums and products.

    With `fewest`, the inside names themselves serve when there are fewer of those.
    """
    pure: set[Node] = set()
    gathered: dict[Node, Node] = {}
    for node in in_order(*roots):
        if node.op == "number" or (inside(node.name) if node.op == "name" else pure.issuperset(node.args)):
            pure.add(node)
            gathered[node] = node
        else:
            gathered[node] = _gather(with_args(node, (gathered[arg] for arg in node.args)), pure)
    roots = [gathered[root] for root in roots]
    uses = [*roots, *(arg for node in in_order(*roots) if node not in pure for arg in node.args)]
    parts = list(dict.fromkeys(node for node in uses if node in pure and names(node)))
    if fewest and len(leaves := sorted(names(*parts))) < len(parts):
        parts = [name(leaf) for leaf in leaves]
    new = {part: name(f"{prefix}:{i}") for i, part in enumerate(parts)}
    for node in in_order(*roots):
        new.setdefault(node, with_args(node, (new[arg] for arg in node.args)))
    return [new[root] for root in roots], {new[part].name: part for part in parts}


def _gather(node: Node, pure: set[Node]) -> Node:
    """Rewrite a sum or product as (the rest) ∘ (all that is pure). Its arguments are in that form already."""
    join = "+" if node.op in ("+", "-") else "*" if node.op in ("*", "/") else None
    if join is None:
        return node
    identity = _ZERO if join == "+" else _ONE

    def split(arg: Node) -> tuple[Node, Node]:
        if arg in pure:
            return identity, arg
        return (arg.args[0], arg.args[1]) if arg.op == join and arg.args[1] in pure else (arg, identity)

    (left_rest, left_pure), (right_rest, right_pure) = map(split, node.args)
    rest, known = _tidy(node, [left_rest, right_rest]), _tidy(node, [left_pure, right_pure])
    pure.add(known)
    return rest if known is identity else apply(join, rest, known)
