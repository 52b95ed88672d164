"""What a valid model says that its author may not mean. `twin check` prints these."""

from collections.abc import Iterator

from twin.config import expressions
from twin.config.checks.computed import computed_warnings
from twin.config.checks.dynamics import dynamics_warnings
from twin.config.checks.fatigue import fatigue_warnings
from twin.config.checks.lifelong import lifelong_warnings
from twin.config.model import Model


def warnings_of(model: Model) -> Iterator[str]:
    """Each is a full sentence that names the key and the remedy."""
    yield from _keys_without_effect(model)
    yield from dynamics_warnings(model)
    yield from computed_warnings(model)
    yield from fatigue_warnings(model)
    yield from lifelong_warnings(model)
    yield from _unbounded_inputs(model)


def _unbounded_inputs(model: Model) -> Iterator[str]:
    margins = [each.limit_state for each in model.components.values() if each.limit_state]
    predictions = [each.predict for each in model.sensors.values() if margins and not each.component]
    used = {name for formula in (*margins, *predictions) for name in expressions.names(model.expand(formula))}
    used |= {each.average.of for name, each in model.inputs.items() if each.average and name in used}
    for name, each in model.read_inputs.items():
        if name in used and not (each.range or each.sentinels) and name != model.age:
            yield (
                f"the input {name!r} bears on a limit state and has no 'range', so a logger's -9999 or 65535 "
                "would be believed. Give it 'range: [lowest, highest]', or name them under 'sentinels'."
            )


def _keys_without_effect(model: Model) -> Iterator[str]:
    ages = len(model.of_kind("limit_state")) < len(model.components)
    if model.horizon and not (ages or model.system or model.bow_ties):
        yield (
            "'horizon' has no effect, as nothing in this model ages. For a limit state, use "
            "'reference_period'."
        )
