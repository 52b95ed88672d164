"""Which values a reading may hold."""

import math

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


def require_in_range(model: Model, name: str, value: float) -> None:
    """Raises `Rejected` for a value that the input cannot have."""
    if (span := model.inputs[name].range) and not span[0] <= value <= span[1]:
        raise Rejected("out_of_range", f"{name} is {value:g}, outside its range {span[0]:g} to {span[1]:g}.")
