"""Which variables tie a component that ages to the rest of its model."""

from collections import Counter

from twin.config import expressions
from twin.config.base import Formula
from twin.config.distributions import Variable
from twin.config.model import ComponentSection, Model


def lifelong_formulas(component: ComponentSection) -> list[Formula]:
    """The expressions whose variables keep one value for as long as this component ages."""
    if component.growth:
        return [*component.growth.formulas().values(), *component.growth.after_repair.values()]
    return list(component.fatigue.formulas().values()) if component.fatigue else []


class Sharing:
    """A variable is shared if two components use it, or one that ages and a limit state's sensor.

    Correlated variables are shared together, or not at all.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._blocks = _joined(
            [{name} for name in model.variables] + [{a, b} for a, b, _ in model.correlations]
        )
        ageing = {name: used for name in model.components if (used := self._used_by_ageing(name))}
        margins = {
            name: self._used([each.limit_state])
            for name, each in model.components.items()
            if each.limit_state
        }
        sensed = self._used([each.predict for each in model.sensors.values() if not each.component])
        users = Counter(
            name for used in (*ageing.values(), *margins.values(), sensed) for name in self._correlated(used)
        )
        shared = {name for used in ageing.values() for name in self._correlated(used) if users[name] > 1}

        # By component: the shared variables that it uses, in the model's order.
        self.ageing = self._among(ageing, shared)
        self.limit_states = self._among(margins, shared)
        self.sensed = [name for name in model.variables if name in sensed & shared]
        self.names = [name for name in model.variables if name in shared]
        # Sets of variables that no component or correlation joins to one another.
        self.groups = _joined([self._correlated(set(names)) for names in self.ageing.values()])
        # By component: a variable that it takes for constant, though the sensors' posterior lets it change.
        self.changing = {
            component: name
            for name in self.sensed
            if not model.variables[name].lasting and (model.memory < 1 or _moves(model.variables[name]))
            for component in self.ageing_with([name])
        }

    def ageing_with(self, names: list[str]) -> list[str]:
        """The components that age and use one of these variables, or one that is correlated with them."""
        related = self._correlated(set(names))
        return [component for component, used in self.ageing.items() if related.intersection(used)]

    def group_of(self, names: list[str]) -> set[str]:
        """All the variables that evidence on these may move."""
        return {name for group in self.groups if group.intersection(names) for name in group}

    def _used_by_ageing(self, name: str) -> set[str]:
        gauges = [each.predict for each in self._model.sensors.values() if each.component == name]
        return self._used(lifelong_formulas(self._model.components[name]) + gauges)

    def _used(self, formulas: list[Formula]) -> set[str]:
        model = self._model
        used = expressions.names(*map(model.expand, formulas))
        for name, solver in model.solvers.items():
            if used.intersection(solver.columns(name)):
                used.update(solver.sampled_variables())
        return used & model.variables.keys()

    def _correlated(self, names: set[str]) -> set[str]:
        return {name for block in self._blocks if block & names for name in block}

    def _among(self, uses: dict[str, set[str]], shared: set[str]) -> dict[str, list[str]]:
        return {
            component: [name for name in self._model.variables if name in common]
            for component, used in uses.items()
            if (common := used & shared)
        }


def _moves(variable: Variable) -> bool:
    return variable.fresh or bool(variable.correlation_time)


def _joined(sets: list[set[str]]) -> list[set[str]]:
    """The same names, with every two sets that overlap made one."""
    groups: list[set[str]] = []
    for names in sets:
        touched = [group for group in groups if group & names]
        groups = [group for group in groups if not group & names] + [names.union(*touched)]
    return groups
