"""Checks of the inputs that are worked out from the time and from other inputs."""

from collections.abc import Iterator

from twin.config.base import Fault
from twin.config.model import Model, names_in
from twin.errors import suggest


def computed_faults(model: Model) -> Iterator[Fault]:
    if not model.computed_inputs:
        return
    # What adds up usage needs its inputs at every moment, and a computed input can be unknown.
    ageing = [each for each in model.components.values() if not each.limit_state]
    of_flaws = [each for each in model.sensors.values() if each.component]
    elsewhere = names_in(
        model, [ageing, of_flaws, model.age, model.system, model.bow_ties, model.maintenance]
    )
    for name, each in model.computed_inputs.items():
        if name in elsewhere:
            yield Fault(
                ("inputs", name),
                "a computed input can be used only by limit states, their sensors and control. "
                "For anything else, send it as a reading.",
            )
        if not each.average:
            continue
        where, source = ("inputs", name, "average", "of"), each.average.of
        if source not in model.read_inputs:
            remedy = suggest(source, model.read_inputs)
            yield Fault(where, f"{source!r:.80} is not an input that readings give. {remedy}")
        elif source in model.text_inputs | model.waveform_inputs | {model.age}:
            yield Fault(where, f"{source!r} is text, a waveform or the age. Average a plain number.")
        elif model.inputs[source].control:
            yield Fault(
                where, f"control moves {source!r}, and would not foresee its average. Average another input."
            )


def computed_warnings(model: Model) -> Iterator[str]:
    margins = names_in(model, [each.limit_state for each in model.components.values()])
    predictions = names_in(model, [each.predict for each in model.sensors.values()])
    for name in model.computed_inputs:
        if model.reference_period and name in margins:
            yield (
                f"the period's β takes {name} to stay as it is now. Give the limit state a variable with a "
                "'peak' in its place."
            )
        if model.window and name in predictions:
            yield f"'window' has no effect, as {name} changes at every reading, which closes it."
