"""Which values a reading may hold."""

import math
from collections.abc import Callable, Sequence

from twin.config.model import Model
from twin.errors import Rejected, suggest
from twin.parts import Values
from twin.record import Inputs


def inputs_in(model: Model, values: Values) -> Inputs:
    """The inputs among a reading's values. Raises `Rejected` if any value cannot be taken."""
    inputs = {}
    for key, value in values.items():
        if key in model.inputs:
            inputs[key] = value
        elif key not in model.sensors:
            remedy = suggest(key, [*model.sensors, *model.inputs])
            raise Rejected("unknown_field", f"{key!r:.80} is no sensor or input of this model. {remedy}")
        if isinstance(value, str):
            if key not in model.text_inputs:
                raise Rejected("malformed", f"{key} must be a number, not {value!r:.80}.")
        elif not math.isfinite(value):
            raise Rejected("non_finite", f"{key} is {value}. Leave out a value that was not read.")
        elif key in inputs:
            require_in_range(model, key, value)
    return inputs


def bad_values(
    model: Model, values: Values, vetters: Sequence[Callable[[Values], None]]
) -> dict[str, Rejected]:
    """The values that cannot be taken, each with its fault. `vetters` are the parts' own checks."""

    def fault_in(some: Values, checks: Sequence[Callable[[Values], None]]) -> Rejected | None:
        try:
            inputs_in(model, some)
            for check in checks:
                check(some)
        except Rejected as error:
            return error
        return None

    bad = {key: fault for key, value in values.items() if (fault := fault_in({key: value}, ()))}
    rest = {key: value for key, value in values.items() if key not in bad}
    if fault_in(rest, vetters):
        bad |= {key: fault for key, value in rest.items() if (fault := fault_in({key: value}, vetters))}
        rest = {key: value for key, value in rest.items() if key not in bad}
        if together := fault_in(rest, vetters):  # each is possible, but not all of them at once
            bad |= dict.fromkeys([key for key in rest if key in model.inputs] or rest, together)
    return bad


def require_in_range(model: Model, name: str, value: float) -> None:
    """Raises `Rejected` for a value that the input cannot have."""
    if (span := model.inputs[name].range) and not span[0] <= value <= span[1]:
        raise Rejected("out_of_range", f"{name} is {value:g}, outside its range {span[0]:g} to {span[1]:g}.")
