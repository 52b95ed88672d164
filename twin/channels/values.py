"""Which values a reading may hold."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from twin.config.model import Model
from twin.config.sources import Source
from twin.errors import Rejected, suggest
from twin.parts import Values
from twin.record import Inputs


class ValueCheck:
    """A model's rules for values, laid out so that a reading of plain numbers passes quickly."""

    def __init__(self, model: Model) -> None:
        self._model = model
        sources: dict[str, Source] = {**model.read_inputs, **model.sensors}
        self._names = frozenset(sources)
        self._inputs = frozenset(model.inputs)
        self._sentinels = {name: each.no_values for name, each in sources.items() if each.sentinels}

    def inputs_in(self, values: Values) -> Inputs:
        """The inputs among a reading's values. Raises `Rejected` if any value cannot be taken."""
        if not (self._names.issuperset(values) and _all_finite(values.values())):
            for key, value in values.items():
                self._require_usable(key, value)
        for key, no_values in self._sentinels.items():
            if values.get(key) in no_values:
                raise Rejected("sentinel", f"{key} is {values[key]:g}, which stands for no value.")
        if not self._inputs or self._inputs.isdisjoint(values):
            return {}
        inputs = {key: value for key, value in values.items() if key in self._inputs}
        for key, value in inputs.items():
            if not isinstance(value, str):
                require_in_range(self._model, key, value)
        return inputs

    def _require_usable(self, key: str, value: float | str) -> None:
        model = self._model
        if key in model.computed_inputs:
            raise Rejected("unknown_field", f"{key} is computed by the twin. Leave it out of the reading.")
        if key not in self._names:
            remedy = suggest(key, [*model.sensors, *model.read_inputs])
            raise Rejected("unknown_field", f"{key!r:.80} is no sensor or input of this model. {remedy}")
        if isinstance(value, str):
            if key not in model.text_inputs:
                raise Rejected("malformed", f"{key} must be a number, not {value!r:.80}.")
        elif not math.isfinite(value):
            raise Rejected("non_finite", f"{key} is {value}. Leave out a value that was not read.")


def _all_finite(values: Iterable[Any]) -> bool:
    """False may also mean that a value is text, or that the sum overflows."""
    try:
        return math.isfinite(sum(values))
    except TypeError:
        return False


def bad_values(
    model: Model, values: Values, vetters: Sequence[Callable[[Values], None]]
) -> dict[str, Rejected]:
    """The values that cannot be taken, each with its fault. `vetters` are the parts' own checks."""
    rules = ValueCheck(model)

    def fault_in(some: Values, checks: Sequence[Callable[[Values], None]]) -> Rejected | None:
        try:
            rules.inputs_in(some)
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
