"""Where the controller may go: the controlled inputs' ranges, the constraints and the floors."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from twin.advice.control.forecast import InputForecast
from twin.built import BuiltModel
from twin.config import expressions
from twin.config.expressions import Node, Program
from twin.numeric import Floats
from twin.record import ControlState


class ControlSpace:
    """A point is an array with a value for each controlled input. A model's assets share one space."""

    def __init__(self, built: BuiltModel) -> None:
        model = built.model
        assert model.control
        self.control = model.control
        spans = {name: each.control for name, each in model.inputs.items() if each.control}
        self.names, self.components = list(spans), list(model.components)
        self.low, self.high, self.step, self.wraps = (
            np.array([getattr(span, key) for span in spans.values()])
            for key in ("low", "high", "step", "wrap")
        )
        self.floors = np.array([self.control.floor(name) for name in self.components])
        excesses = [each for formula in self.control.constraints for each in _excesses(model.expand(formula))]
        self._excesses = Program(excesses, built.tables) if excesses else None

    def settings(self, points: Floats) -> dict[str, Floats]:
        return dict(zip(self.names, points.T, strict=True))

    def named(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.names, point.tolist(), strict=True))

    def point(self, values: dict[str, Any]) -> Floats:
        return np.array([values.get(name, np.nan) for name in self.names], dtype=float)

    def inside(self, points: Floats) -> Floats:
        """Wrapped or clipped into range, and tidied so that 0.1 + 0.2 goes out as 0.3."""
        wrapped = np.where(self.wraps, self.low + (points - self.low) % (self.high - self.low), points)
        scale = 10.0 ** (6 - np.floor(np.log10(self.step)))
        return np.asarray(np.clip(np.round(wrapped * scale) / scale + 0.0, self.low, self.high))

    def steps(self, start: Floats, end: Floats) -> Floats:
        """The way from `start` to `end`, in steps of each input; the shorter way round for an angle."""
        way, turn = end - start, self.high - self.low
        return np.asarray(np.where(self.wraps, (way + turn / 2) % turn - turn / 2, way) / self.step)

    def excess(self, forecast: InputForecast, points: Floats) -> Floats:
        """By how much each point breaks the constraints: 0 if it keeps them, infinite if that is unknown."""
        if not self._excesses:
            return np.zeros(len(points))
        each = forecast.expected(self._excesses, self.settings(points))
        return np.asarray(np.fmin(np.maximum(each, 0).sum(axis=1), np.inf))

    def summary(self, beta: Floats, objective: float = np.nan) -> ControlState:
        """The `before` or `after` of a piece of advice."""
        return {
            "beta": float(beta.min()),
            "components": dict(zip(self.components, beta.tolist(), strict=True)),
            "objective": float(objective) if np.isfinite(objective) else None,
        }

    def weakest(self, beta: Floats, floors: Floats | None = None) -> str:
        """The component that is furthest below its floor, or nearest to it, in words."""
        j = int(np.argmin(beta - (self.floors if floors is None else floors)))
        return f"{self.components[j]} at β {beta[j]:.2f}, against its floor of {self.floors[j]:g}"


def _excesses(constraint: Node) -> Iterator[Node]:
    """Expressions that are positive while it is broken. An inequality also tells by how much."""
    apply, number = expressions.apply, expressions.number
    pending = [constraint]
    while pending:
        node = pending.pop()
        if node.op == "and":
            pending.extend(node.args)
        elif node.op in ("<", "<=", ">", ">="):
            small, large = node.args if node.op[0] == "<" else node.args[::-1]
            # Rounding must not decide a point that lies exactly on the limit.
            slack = apply("+", apply("*", number(1e-12), apply("abs", large)), number(1e-300))
            yield apply("-" if "=" in node.op else "+", apply("-", small, large), slack)
        else:
            yield apply("==", node, number(0))
