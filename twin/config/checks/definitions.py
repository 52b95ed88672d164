"""Checks a model's own names, sensors, solvers and correlations."""

from collections.abc import Iterator

import numpy as np

from twin.config.base import Fault
from twin.config.checks.computed import computed_faults
from twin.config.checks.dynamics import dynamics_faults
from twin.config.checks.scope import Scope
from twin.config.model import Model
from twin.config.solvers import Solver
from twin.errors import suggest


def definition_faults(model: Model, scope: Scope) -> Iterator[Fault]:
    seen: dict[str, str] = {}
    for location, name, kind in model.definitions():
        if name in seen:
            yield Fault(location, f"{name!r} is also the name of a {seen[name]}. Rename one of them.")
        seen[name] = kind
    for name, formula in model.derived.items():
        yield from scope.check(formula, ("derived", name))
    sizes = [f"{name}.size" for name in model.of_kind("growth")]
    for name, sensor in model.sensors.items():
        yield from scope.check(sensor.predict, ("sensors", name, "predict"), extra=sizes)
        if name in model.inputs:
            yield Fault(("sensors", name), f"{name!r} is also the name of an input. Rename one of them.")
    if model.age is not None and model.age not in model.inputs:
        yield Fault(("age",), f"{model.age!r} is not an input. {suggest(model.age, model.inputs)}")
    if model.horizon is None and len(model.of_kind("limit_state")) < len(model.components):
        yield Fault(
            (), "a component that ages needs 'horizon': how far ahead its pf looks, in the unit of age."
        )
    yield from _correlation_faults(model)
    yield from dynamics_faults(model)
    yield from computed_faults(model)


def _correlation_faults(model: Model) -> Iterator[Fault]:
    pairs: set[frozenset[str]] = set()
    for i, (first, second, _) in enumerate(model.correlations):
        where, pair = ("correlations", i), frozenset((first, second))
        if unknown := sorted(pair - model.variables.keys()):
            yield Fault(where, f"{unknown[0]!r} is not a variable. {suggest(unknown[0], model.variables)}")
        elif len(pair) == 1 or pair in pairs:
            yield Fault(where, "name two different variables, and each pair once.")
            return
        elif model.variables[first].fresh != model.variables[second].fresh:
            yield Fault(
                where, "a fresh variable cannot be correlated with a lasting one. Mark both or neither."
            )
        pairs.add(pair)
    if pairs and np.linalg.eigvalsh(model.correlation_matrix(list(model.variables)))[0] < 1e-9:
        yield Fault(("correlations",), "these correlations contradict each other. Weaken the strongest.")


def solver_faults(solver: Solver, scope: Scope) -> Iterator[Fault]:
    model = scope.model
    for i, name in enumerate(solver.variables):
        if name in model.inputs:
            yield Fault(("variables", i), f"{name!r} is an input, known only online. Use a 'grid' over it.")
        elif name not in model.variables:
            yield Fault(("variables", i), f"{name!r} is not a variable. {suggest(name, model.variables)}")
    for i, name in enumerate(solver.constants):
        if name not in model.constants:
            yield Fault(("constants", i), f"{name!r} is not a constant. {suggest(name, model.constants)}")
