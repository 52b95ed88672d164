"""Checks a fatigue component against the names that its model defines."""

import math
from collections.abc import Iterator

from twin.config.base import Fault, Location
from twin.config.checks.lifelong import lifelong_faults
from twin.config.checks.scope import Scope
from twin.config.expressions import Program, names
from twin.config.fatigue import Counting, Fatigue
from twin.config.model import Model

_FEWEST_CYCLES = 1e3  # no S-N curve bends or ends at a shorter life, so such a point is in the wrong unit
_STEEPEST = 30


def counting_faults(counting: Counting, scope: Scope) -> list[Fault]:
    model = scope.model
    faults = [*scope.check(counting.stress, ("stress",), ("input",))]
    used = names(model.expand(counting.stress))
    if not faults and not used:
        faults.append(Fault(("stress",), "it uses no input, so it has no cycles. Use the gauge's input."))
    if model.age in used:
        faults.append(Fault(("stress",), f"{model.age!r} counts usage, and cannot be part of a stress."))
    if counting.initial_age:
        faults += scope.check(counting.initial_age, ("initial_age",), ("input",))
    return faults


def fatigue_faults(fatigue: Fatigue, scope: Scope) -> Iterator[Fault]:
    model, faults = scope.model, counting_faults(fatigue, scope)
    for key, formula in fatigue.formulas().items():
        kinds = ("variable", "input") if key == "initial_damage" else ("variable",)
        faults += scope.check(formula, _place(fatigue, key), kinds)
        faults += lifelong_faults(model, formula, _place(fatigue, key), "a hot spot")
    yield from faults or _value_faults(fatigue, model)


def fatigue_warnings(model: Model) -> Iterator[str]:
    for name, component in model.components.items():
        if (fatigue := component.fatigue) and not fatigue.curve.scatter:
            used = names(*map(model.expand, fatigue.formulas().values()))
            if used.isdisjoint(model.variables):
                yield (
                    f"Nothing about the strength of {name} is uncertain, so its β stays high until its "
                    "damage reaches 'capacity'. Give its curve a 'scatter', or use variables."
                )


def _place(fatigue: Fatigue, key: str) -> Location:
    return ("curve", key) if key in fatigue.curve.formulas() else (key,)


def _value_faults(fatigue: Fatigue, model: Model) -> Iterator[Fault]:
    """With every variable at its mean."""
    values: dict[str, float] = {}
    for key, formula in fatigue.formulas().items():
        node = model.expand(formula)
        if names(node) <= model.variables.keys() and not model.solvers:
            means = {name: model.variables[name].moments[0] for name in names(node)}
            values[key] = float(Program([node])(means)[0])
    for key, value in values.items():
        problem = None
        if not math.isfinite(value):
            problem = "it is not a number."
        elif key == "log_a":
            problem = "it is a logarithm: write 12.3 for 2e12." if abs(value) > 300 else None
        elif value < 0 or (value == 0 and key not in ("initial_damage", "cutoff")):
            problem = "it must be above 0."
        elif key in ("m", "m2") and not 1 <= value <= _STEEPEST:
            problem = f"a slope is from 1 to {_STEEPEST}, such as 3."
        elif key.endswith("_cycles") and value < _FEWEST_CYCLES:
            problem = f"that is too few cycles. For a stress range, write {key.removesuffix('_cycles')!r}."
        elif key in ("knee", "cutoff") and _log_cycles(value, values) < math.log10(_FEWEST_CYCLES):
            problem = f"it is a stress range, and that is too high. For cycles, write '{key}_cycles'."
        if problem:
            yield Fault(_place(fatigue, key), f"this comes to {value:g}, but {problem}")


def _log_cycles(stress: float, values: dict[str, float]) -> float:
    return values.get("log_a", math.inf) - values.get("m", 0) * math.log10(max(stress, 1e-300))
