"""Checks that `maintenance` names components that age, and inputs that a scenario can set."""

from collections.abc import Iterator

from twin.config.base import Fault
from twin.config.checks.scope import Scope
from twin.config.maintenance import Maintenance
from twin.errors import suggest


def maintenance_faults(plan: Maintenance, scope: Scope) -> Iterator[Fault]:
    model = scope.model
    ageing = model.components.keys() - model.of_kind("limit_state")
    for name in plan.components:
        if name not in ageing:
            remedy = suggest(name, ageing)
            yield Fault(("components", name), f"{name!r} is not a component that ages. {remedy}")
    if plan.crews and "units" not in plan.model_fields_set:
        yield Fault(("crews",), "add 'units': how many assets share these crews.")
    if plan.performance:
        yield from scope.check(plan.performance, ("performance",), ("input",))
    for scenario, inputs in plan.scenarios.items():
        for name, value in inputs.items():
            where = ("scenarios", scenario, name)
            if name not in model.inputs or name == model.age:
                remedy = suggest(name, model.inputs.keys() - {model.age})
                yield Fault(where, f"{name!r} is not an input that a scenario can set. {remedy}")
            elif isinstance(value, str) and name not in model.text_inputs:
                yield Fault(where, f"expected a number, not {value!r}.")
