"""Checks of the variables that a component keeps for as long as it ages."""

from collections.abc import Iterator

from twin.config.base import Fault, Formula, Location
from twin.config.expressions import names
from twin.config.model import Model
from twin.config.sharing import Sharing, lifelong_formulas


def lifelong_faults(model: Model, formula: Formula, where: Location, owner: str) -> Iterator[Fault]:
    """`owner` is what ages, such as "a flaw"."""
    for name in sorted(names(model.expand(formula)) & model.variables.keys()):
        for key in ("fresh", "correlation_time"):
            if getattr(model.variables[name], key):
                yield Fault(where, f"{owner} keeps its variables for life. Take {key!r} off {name!r}.")


def lifelong_warnings(model: Model) -> Iterator[str]:
    for name, component in model.components.items():
        used = names(*map(model.expand, lifelong_formulas(component)))
        for key, variable in model.variables.items() if used else ():
            if variable.peak and key in used:
                yield (
                    f"{name} ages under one value of {key}, and ignores its 'peak'. For a load that varies, "
                    "use a gauge's cycles or a growth component's 'peak_load'."
                )
    for name, key in Sharing(model).changing.items():
        yield (
            f"{name} takes {key} to have had one value all along, but its sensors follow a change, so {name} "
            "will be unresolved. Set 'memory: 1', or give it 'lasting: true'."
        )
