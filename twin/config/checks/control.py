"""Checks that `control` can move the inputs that it names, and keep the components safe."""

from collections.abc import Iterator

from twin.config import expressions
from twin.config.base import Fault, Location
from twin.config.checks.scope import Scope
from twin.config.control import MAX_CONTROLLED, MAX_JOINTS, Control
from twin.errors import suggest


def control_faults(control: Control, scope: Scope) -> Iterator[Fault]:
    model = scope.model
    controlled = {name: each.control for name, each in model.inputs.items() if each.control}
    most = MAX_JOINTS if control.move else MAX_CONTROLLED
    if not 0 < len(controlled) <= most:
        yield Fault(
            (), f"give 1 to {most} inputs a range to move in: control: {{low: 0, high: 2, step: 0.1}}."
        )
    if not model.components:
        yield Fault((), "there is no component to keep safe. Add one under 'components'.")
    for key, formula in (("maximize", control.maximize), ("minimize", control.minimize)):
        if formula:
            yield from scope.check(formula, (key,))
    for i, formula in enumerate(control.constraints):
        yield from scope.check(formula, ("constraints", i))
        if formula.node.op not in ("<", "<=", ">", ">=", "==", "!=", "and", "or"):
            yield Fault(("constraints", i), 'expected a comparison, such as "speed * gear <= 3".')
    for name in control.min_beta if isinstance(control.min_beta, dict) else ():
        if name not in model.components:
            yield Fault(("min_beta", name), f"{name!r} is not a component. {suggest(name, model.components)}")
    set_points: list[Location] = [("fail_safe", name) for name in control.fail_safe]
    if control.move:
        set_points += [("move", "effort", name) for name in control.move.effort]
        for name, formula in control.move.position.items():
            yield from scope.check(formula, ("move", "position", name))
        for name, formula in control.move.effort.items():
            yield from scope.check(formula, ("move", "effort", name))
        if len(control.move.position) > len(controlled):
            yield Fault(("move", "position"), "it has more coordinates than there are controlled inputs.")
    for location in set_points:
        if (name := str(location[-1])) not in controlled:
            yield Fault(location, f"{name!r} is not a controlled input. {suggest(name, controlled)}")
    for name, value in control.fail_safe.items():
        if (span := controlled.get(name)) and not span.low <= value <= span.high:
            yield Fault(("fail_safe", name), f"expected {span.low:g} to {span.high:g}; found {value:g}.")
    yield from _drift_faults(control, scope)


def _drift_faults(control: Control, scope: Scope) -> Iterator[Fault]:
    model = scope.model
    predictions = (model.expand(each.predict) for each in model.sensors.values() if not each.component)
    measured = expressions.names(*predictions) & model.variables.keys()
    for name in control.drift:
        if any(name in solver.sampled_variables() for solver in model.solvers.values()):
            yield Fault(("drift", name), f"a solver ran on fixed samples of {name!r}. Give it a 'grid'.")
        elif name not in measured:
            yield Fault(("drift", name), f"no sensor measures a variable {name!r}. {suggest(name, measured)}")
