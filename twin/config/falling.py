"""Quantities that fall to their critical size, such as a capacity or a wall's thickness.

Growth curves rise. So the twin follows `ceiling − size` instead, where the ceiling is a constant above any
size that a part starts with. The config and the record keep the user's own terms.
"""

from collections.abc import Callable, Mapping

import numpy as np

from twin.config import expressions
from twin.config.base import Formula
from twin.config.distributions import Variable
from twin.config.expressions import Node, Program
from twin.config.growth import Growth

_FAR = 8.0  # standard deviations. A part that starts above the ceiling all the same is taken to start at it


def ceiling_of(
    growth: Growth, variables: Mapping[str, Variable], expand: Callable[[Formula], Node]
) -> float | None:
    """None unless the median part starts above its critical size and has a rate below zero there."""
    if growth.rate is None:
        return None
    nodes = [expand(each) for each in (growth.initial, growth.repaired or growth.initial, growth.critical)]
    rate = expand(growth.rate)
    used = sorted(expressions.names(*nodes) | (expressions.names(rate) - {"size"}))
    if not variables.keys() >= set(used) or any(
        each.op == "call" for each in expressions.in_order(*nodes, rate)
    ):
        return None
    # The medians, and then each variable in turn far out on either side.
    scores = _FAR * np.hstack([np.zeros((len(used), 1)), np.eye(len(used)), -np.eye(len(used))])
    values = {name: variables[name].from_normal(row) for name, row in zip(used, scores, strict=True)}
    initial, repaired, critical = (np.atleast_1d(each) for each in Program(nodes)(values))
    if not (initial[0] > critical[0] and np.ravel(Program([rate])({**values, "size": initial})[0])[0] < 0):
        return None
    starts = np.concatenate([initial, repaired])
    return float(starts[np.isfinite(starts)].max() + initial[0] - critical[0])


def mirrored(node: Node, ceiling: float) -> Node:
    return expressions.apply("-", expressions.number(ceiling), node)


def rising(key: str, node: Node, ceiling: float) -> Node:
    """The expression under a growth section's `key`, for `ceiling − size`."""
    if key not in ("rate", "strength"):
        return mirrored(node, ceiling)
    node = expressions.substitute(node, {"size": mirrored(expressions.name("size"), ceiling)})
    return expressions.apply("neg", node) if key == "rate" else node
