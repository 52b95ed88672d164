"""Checks of how a model's variables change with time, and of its reference period."""

import math
from collections.abc import Iterator

from twin.config.base import Fault
from twin.config.durations import HOUR, written
from twin.config.expressions import names
from twin.config.model import Model

_NOT_ON_SAMPLES = (
    "cannot be used with a solver that is run on the samples. Give that solver a 'grid' instead."
)


def _sensed(model: Model) -> set[str]:
    return names(*(model.expand(each.predict) for each in model.sensors.values() if not each.component))


def _in_limit_states(model: Model) -> set[str]:
    return names(*(model.expand(each.limit_state) for each in model.components.values() if each.limit_state))


def dynamics_faults(model: Model) -> Iterator[Fault]:
    sensed, on_samples = _sensed(model), any(solver.variables for solver in model.solvers.values())
    for i, (first, second, _) in enumerate(model.correlations):
        if {first, second} <= sensed & model.variables.keys():
            a, b = model.variables[first], model.variables[second]
            if a.correlation_time != b.correlation_time or (a.lasting != b.lasting and model.memory < 1):
                yield Fault(
                    ("correlations", i),
                    "correlated variables that sensors see must change alike. Give both the same "
                    "'lasting' or 'correlation_time'.",
                )
    for name, sensor in model.sensors.items():
        keys = ["relative_noise", "bias", "once"] + ["means"] * (sensor.means != "exactly")
        for key in (key for key in keys if getattr(sensor, key)):
            if sensor.component and key != "once":
                yield Fault(
                    ("sensors", name, key),
                    "this is for the sensors of limit states, and not for those of a flaw's size.",
                )
            elif on_samples and not sensor.component:
                yield Fault(("sensors", name, key), f"this {_NOT_ON_SAMPLES}")
        if sensor.student_t and sensor.means != "exactly":
            yield Fault(
                ("sensors", name, "student_t"),
                "a reading that is a bound has Gaussian noise. Leave this out.",
            )
    for name, variable in model.variables.items() if on_samples else ():
        if variable.correlation_time or (variable.lasting and model.memory < 1):
            yield Fault(("variables", name), f"'lasting' and 'correlation_time' {_NOT_ON_SAMPLES}")
    if on_samples and model.reference_period:
        yield Fault(("reference_period",), f"this {_NOT_ON_SAMPLES}")


def dynamics_warnings(model: Model) -> Iterator[str]:
    period, sensed, used = model.reference_period, _sensed(model), _in_limit_states(model)
    if period and not model.of_kind("limit_state"):
        yield (
            "'reference_period' has no effect, as the model has no limit state. Components that age "
            "use 'horizon'."
        )
    if model.period_levels and not period:
        yield "'period_levels' has no effect without 'reference_period'."
    for name, variable in model.variables.items():
        moves = (
            variable.fresh
            or variable.correlation_time
            or (name in sensed and not variable.lasting and model.memory < 1)
        )
        if variable.peak and not (period and name in used):
            why = "as no limit state uses it" if period else "without a 'reference_period'"
            yield f"the 'peak' of {name} has no effect {why}."
        elif period and moves and name in used and not variable.peak:
            yield f"{name} can change but has no 'peak', so the period's β takes it to stay as it is now."
        if variable.correlation_time and name not in sensed:
            yield f"the 'correlation_time' of {name} has no effect, as no sensor sees it."
    yield from _bias_warnings(model)
    if model.samples and not any(solver.variables for solver in model.solvers.values()):
        yield "'samples' has no effect, as no solver is run on the samples. 'tolerance' sets the precision."
    if model.window and not sensed:
        yield "'window' has no effect, as no sensor informs a variable."
    yield from period_warnings(model)


def _bias_warnings(model: Model) -> Iterator[str]:
    """Each scan draws a fresh load anew, so what its mean is off by adds up in a bias that never changes."""
    sensors = [each for each in model.sensors.values() if not each.component]
    anchored = names(
        *(model.expand(each.predict) for each in sensors if not each.bias or each.bias.correlation_time)
    )
    for name in sorted((_sensed(model) - anchored) & model.variables.keys()):
        variable = model.variables[name]
        fresh = variable.fresh or not (model.memory or variable.lasting or variable.correlation_time)
        if fresh and variable.distribution != "uniform":
            yield (
                f"every sensor of {name} has a bias that never changes, so loads that keep to one side of "
                f"its distribution will pass for a bias. Make sure that it is the real distribution of "
                f"{name}, or leave out 'fresh' and give the model a 'memory' above 0."
            )


def period_warnings(model: Model) -> Iterator[str]:
    """A tree's figure means something only if all that it joins looks equally far ahead."""
    system, period = model.system, model.reference_period
    ages = len(model.of_kind("limit_state")) < len(model.components)
    timed = system and (ages or system.file or any(each.rate or each.life for each in system.events.values()))
    if not (timed and model.of_kind("limit_state")):
        return
    horizon = model.horizon or 8760
    span = f"{horizon:g} {model.age or 'hours'}"
    if not period:
        yield (
            f"the fault tree joins limit states, whose pf means now, with events whose pf is for {span}. "
            "Give the loads a 'peak' and the model a 'reference_period' of that length."
        )
    elif model.age:
        yield (
            f"the fault tree joins figures for {written(period)} with figures for {span}. Check that "
            "these are alike."
        )
    elif not math.isclose(horizon * HOUR, period, rel_tol=0.01):
        yield (
            f"the fault tree joins figures for {written(period)} with figures for {span}. Make the two equal."
        )
