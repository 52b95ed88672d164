"""What the controller may move, and what it aims for."""

from twin.config.base import Expression, Number, Positive, Section


class InputControl(Section):
    low: Number
    high: Number
    step: Positive


class Control(Section):
    maximize: Expression | None = None
    minimize: Expression | None = None
    min_beta: Number = 3.7
