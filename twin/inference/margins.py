"""The limit states as expressions in the scores, and what their form says of how to find their failures."""

from collections.abc import Container, Iterable, Mapping

from twin.config.expressions import Node, apply, call, in_order, name, names, number, substitute, with_args
from twin.inference.belief import Horizon
from twin.inference.engine import Engine
from twin.inference.kernels.design_points import MAX_BRANCHES
from twin.inference.kernels.interpreter import SCORE_REACH
from twin.inference.peaks import Sharpener, sharpeners_in
from twin.inference.scores import Scores, limit_states
from twin.inference.turns import shapes_in

STEPS = frozenset({"<", "<=", ">", ">=", "==", "!=", "and", "or", "floor", "sign", "mod"})
# A prediction with one of these may level off or turn back, which no chart foresees.
_KINKS, _WAVES = {"min", "max", "abs", "where"}, {"sin", "cos"}
_IRREGULAR = STEPS | _KINKS | _WAVES | {"tanh", "erf", "erfc", "normal_cdf", "atan", "atan2"}
_PASSES_KINKS = frozenset({"+", "-", "*", "/", "**", "neg", "sqrt", "exp", "log", "hypot"})


def margins_over(scores: Scores, horizon: Horizon) -> dict[str, Node]:
    """The limit states in terms of scores and inputs."""
    model, values = scores.model, dict(scores.values)
    for key, variable in model.variables.items():
        if horizon == "period" and variable.peak:
            peak = call(f"peak:{key}", name(f"peak:{key}"))
            # The period begins now, so a value that persists is a part of it.
            values[key] = peak if variable.fresh else apply("max", peak, values[key])
        elif horizon == "drift" and _drifts(scores).get(key):
            values[key] = _drifted(scores, key)
    return {key: substitute(margin, values) for key, margin in limit_states(model).items()}


def _drifts(scores: Scores) -> Mapping[str, float]:
    return scores.model.control.drift if scores.model.control else {}


def _drifted(scores: Scores, key: str) -> Node:
    variable, step = (
        scores.model.variables[key],
        apply("*", number(_drifts(scores)[key]), name(f"drift:{key}")),
    )
    value = apply("+", scores.values[key], step)
    if variable.distribution == "normal" and not scores.needs_table(key):
        return value
    low, high = variable.from_normal([-SCORE_REACH, SCORE_REACH])  # it cannot leave its range
    return apply("min", apply("max", value, number(low)), number(high))


def hidden_in(scores: Scores, *margins: Node) -> list[str]:
    """The coordinates that those limit states need besides the sensed scores."""
    return sorted(names(*margins) - scores.model.inputs.keys() - {f"score:{key}" for key in scores.sensed})


def coordinates_of(engine: Engine, *margins: Node) -> dict[str, int]:
    """Each coordinate's place in a point for those limit states: the sensed scores, then the hidden."""
    hidden = hidden_in(engine.scores, *margins)
    return engine.coordinates | {key: engine.dimension + i for i, key in enumerate(hidden)}


def variables_in(scores: Scores, expression: Node, coordinates: Mapping[str, int]) -> dict[Node, bool]:
    """The node of each variable, peak and drift in it, and whether it is always positive."""
    positive = scores.are_positive | {
        (node := _drifted(scores, key)): node.op == "min" and scores.are_positive[scores.values[key]]
        for key in _drifts(scores)
    }
    nodes = (
        node for node in in_order(expression, leaves=positive) if node in positive or node.name in coordinates
    )
    return {node: positive.get(node, False) for node in nodes}


def random_parts(roots: Iterable[Node], coordinates: Mapping[str, int]) -> set[Node]:
    random: set[Node] = set()
    for node in in_order(*roots):
        if node.name in coordinates or random.intersection(node.args):
            random.add(node)
    return random


def peaks_in(engine: Engine, feature: Node) -> list[Sharpener]:
    """What can give a sensor's response a narrow peak or dip, which no chart foresees either."""
    variables = variables_in(engine.scores, feature, engine.coordinates)
    turned = {node for node, shape in shapes_in(feature, variables).items() if shape.turned}
    return [
        each
        for each in sharpeners_in(feature, variables, engine.tables, crests=True)
        if each.kind == "table" or (each.kind in ("divisor", "saturation") and each.argument in turned)
    ]


def irregular_features(engine: Engine, but: Container[str] = ()) -> list[Node]:
    """The operations in `but` do not count."""

    def is_irregular(node: Node) -> bool:
        is_table = node.op == "call" and node.name not in engine.tables.quantiles
        return is_table or (node.op in _IRREGULAR and node.op not in but)

    features = engine.layout.expressions.values()
    return [
        each
        for each in features
        if any(map(is_irregular, random_parts([each], engine.coordinates))) or peaks_in(engine, each)
    ]


def branches_of(margin: Node, random: set[Node]) -> list[Node]:
    """The smooth pieces of a limit state with `min`, `max`, `abs` or `where` in it.

    Each may fail in a place of its own.
    """
    pieces: dict[Node, list[Node]] = {}
    for node in in_order(margin):
        found = []
        if node in random and node.op in ("min", "max"):
            found = [piece for arg in node.args for piece in pieces[arg] if arg in random]
        elif node in random and node.op == "abs":
            found = [side for piece in pieces[node.args[0]] for side in (piece, apply("neg", piece))]
        elif node in random and node.op == "where":
            found = [piece for arg in node.args[1:] for piece in pieces[arg] if arg in random]
        elif node.op in _PASSES_KINKS:
            for i, arg in enumerate(node.args):
                others = [piece for piece in pieces[arg] if piece is not arg]
                found += [with_args(node, (*node.args[:i], piece, *node.args[i + 1 :])) for piece in others]
        pieces[node] = list(dict.fromkeys(found))[:MAX_BRANCHES] or [node]
    return pieces[margin] if pieces[margin] != [margin] else []


def series_of(margin: Node) -> list[Node]:
    """The arguments of a limit state that is a `min`, or else the limit state.

    It fails when any of them does.
    """
    pending, seen = [margin], {}
    while pending:
        if (node := pending.pop()) not in seen:
            seen[node] = node.op == "min"
            pending += node.args if seen[node] else ()
    return [node for node, joins in seen.items() if not joins]
