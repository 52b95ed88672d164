"""Checks each kind of component against the names that its model defines."""

from collections.abc import Iterator

from twin.config import expressions, fracture, library
from twin.config.base import Fault, Formula, Location
from twin.config.checks.lifelong import lifelong_faults
from twin.config.checks.scope import Scope
from twin.config.expressions import names
from twin.config.growth import Growth
from twin.config.model import ComponentSection
from twin.config.survival import Hazard, Survival
from twin.errors import suggest


def limit_state_faults(component: ComponentSection, scope: Scope) -> Iterator[Fault]:
    if component.limit_state:
        yield from scope.check(component.limit_state, ("limit_state",))


def growth_faults(growth: Growth, scope: Scope) -> Iterator[Fault]:
    model = scope.model
    functions = dict(fracture.ARITIES)
    functions |= {"curve": 1} if growth.curves else {}
    functions |= {"equivalent_stress": 1} if growth.spectra or growth.cycles else {}
    if growth.cycles and len(growth.exponents(model.expand)) != 1:
        yield Fault(("rate",), "with 'cycles', use equivalent_stress(m) for the stress range, with one m.")
    figures = library.MATERIAL_NAMES if growth.material else ()
    if "size" in scope.kinds:
        yield Fault((), f"'size' is the flaw's own size here. Rename the {scope.kinds['size']} 'size'.")
    formulas: dict[Location, Formula] = {(key,): formula for key, formula in growth.formulas().items()}
    formulas |= {("after_repair", name): formula for name, formula in growth.after_repair.items()}
    for where, formula in formulas.items():
        sized = ["size"] if where[0] in ("rate", "strength") else []
        rates = library.MATERIAL_FUNCTIONS if growth.material and where == ("rate",) else {}
        yield from scope.check(formula, where, ("variable", "input"), [*sized, *figures], functions | rates)
        for name in sorted(expressions.names(model.expand(formula))):
            if name in model.inputs:
                yield Fault(
                    where,
                    f"growth is computed before any reading, so it cannot use the input {name!r}. "
                    "Write it for a nominal value, and put the input's effect in 'severity'.",
                )
        yield from lifelong_faults(model, formula, where, "a flaw")
    if growth.inspections and any(model.components[name].growth is growth for name in model.ceilings):
        yield Fault(
            ("inspections",),
            "a detection curve is for a flaw that grows, and this size falls. Measure it with a sensor, or "
            "model what is lost instead.",
        )
    if growth.severity:
        yield from scope.check(growth.severity, ("severity",), ("input",))
    yield from _load_and_repair_faults(growth, scope)
    for name, sensor in model.sensors.items():
        component = model.components.get(sensor.component or "")
        if component is None or component.growth is not growth:
            continue
        used = expressions.names(model.expand(sensor.predict)) - {f"{sensor.component}.size"}
        lasting = {
            key
            for key, variable in model.variables.items()
            if not (variable.fresh or variable.correlation_time)
        }
        for other in sorted(used - lasting - model.inputs.keys()):
            if other in scope.kinds or other.removesuffix(".size") in model.components:
                yield Fault(
                    (),
                    f"the sensor {name!r} measures this flaw, so it cannot also use {other!r}. "
                    "Use only this flaw's size, inputs, and variables that are not fresh and do not drift.",
                )


def _load_and_repair_faults(growth: Growth, scope: Scope) -> Iterator[Fault]:
    model = scope.model
    if growth.load_factor and growth.load_exponent:
        yield from scope.check(growth.load_factor, ("load_factor",), ("input",))
        exponent = model.expand(growth.load_exponent)
        if exponent.op != "number" or not 0 < exponent.value <= 20:
            yield Fault(("load_exponent",), "expected a number or a constant, above 0 and up to 20.")
    used = names(*(each.node for each in growth.formulas().values()))
    while further := names(*(model.derived[name].node for name in used & model.derived.keys())) - used:
        used |= further
    changeable = {name for name in used if scope.kinds.get(name) in ("constant", "variable", "derived")}
    for name in sorted(growth.after_repair.keys() - changeable):
        yield Fault(
            ("after_repair", name), f"this flaw's expressions use no {name!r}. {suggest(name, changeable)}"
        )


def survival_faults(survival: Survival, scope: Scope) -> Iterator[Fault]:
    model = scope.model
    for key in ("covariates", "strata"):
        listed = getattr(survival, key)
        for i, name in enumerate(listed):
            if name not in model.inputs:
                remedy = suggest(name, model.inputs)
                yield Fault((key, i), f"{name!r} is not listed under the model's 'inputs'. {remedy}")
            elif name == model.age:
                yield Fault((key, i), f"{name!r} is the age, which the baseline covers. Remove it.")
            elif name in listed[:i]:
                yield Fault((key, i), f"{name!r} is listed twice. Remove one.")
    for i, name in enumerate(survival.categories):
        if name not in survival.covariates:
            yield Fault(("categories", i), f"{name!r} is not among the 'covariates'. Add it there too.")
    if not (survival.age or survival.start or model.age):
        yield Fault((), "name the history's column of ages with 'age', or its dates with 'start' and 'end'.")
    elif "age_unit" not in survival.model_fields_set:
        if survival.start and model.age:
            yield Fault((), f"add 'age_unit' to say whether {model.age!r} counts hours, days or years.")
    elif not survival.start:
        yield Fault(("age_unit",), "this applies only to dates. Remove it, or give 'start' and 'end'.")
    elif not model.age and survival.age_unit != "hours":
        yield Fault(("age_unit",), "a model without an 'age' input counts hours. Write 'hours'.")


def hazard_faults(hazard: Hazard, scope: Scope) -> Iterator[Fault]:
    model = scope.model
    ages = model.age_names()
    yield from scope.check(hazard.rate, ("rate",), ("input",), ages)
    if (rate := model.expand(hazard.rate)).op == "number" and not 0 <= rate.value < float("inf"):
        yield Fault(("rate",), f"a hazard is a number from 0 up, not {rate.value:g}.")
    for name, formula in hazard.course.items():
        where = ("course", name)
        yield from scope.check(formula, where, ("input",), ages)
        if name not in model.inputs or name in ages:
            remedy = suggest(name, model.inputs.keys() - ages)
            yield Fault(where, f"{name!r} is not an input that can have a course. {remedy}")
        elif moving := sorted(names(model.expand(formula)) & hazard.course.keys()):
            yield Fault(where, f"{moving[0]!r} has a course itself. Use 'age' and inputs that hold.")
