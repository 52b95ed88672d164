"""Variables as expressions in independent standard normal scores (Nataf's transform).

The variables that sensors inform come first, so their values need only the first scores. Every other variable
is hidden: given those scores, it depends on further ones of its own.
"""

import math
from collections.abc import Iterable
from functools import cached_property, reduce

import numpy as np

from twin.config.expressions import Node, apply, call, name, names, number
from twin.config.model import Model, Sensor, names_in
from twin.numeric import Floats
from twin.reliability import MAX_BETA

_ROUNDING = 1e-12  # a smaller entry of a Cholesky factor is 0


def live_sensors(model: Model) -> dict[str, Sensor]:
    """Those that inform the posterior. The others measure a growing flaw."""
    return {key: sensor for key, sensor in model.sensors.items() if not sensor.component}


def limit_states(model: Model) -> dict[str, Node]:
    return {key: model.expand(each.limit_state) for key, each in model.components.items() if each.limit_state}


def score(variable: str) -> Node:
    """The independent score that a variable adds to those before it. The colon keeps it from users' names."""
    return name(f"score:{variable}")


def total(terms: Iterable[Node]) -> Node:
    return reduce(lambda a, b: apply("+", a, b), list(terms) or [number(0)])


class Scores:
    def __init__(self, model: Model) -> None:
        self.model = model
        read = names(*(model.expand(sensor.predict) for sensor in live_sensors(model).values()))
        # What another kind of component finds out about a variable reaches the limit states as evidence too.
        ageing = [each for each in model.components.values() if not each.limit_state]
        seen = read | (names(*limit_states(model).values()) & names_in(model, ageing))
        self.sensed = [key for key in model.variables if key in seen]
        self.hidden = [key for key in model.variables if key not in seen]
        self.informed_elsewhere = seen - read
        self.order = self.sensed + self.hidden
        factor = np.linalg.cholesky(model.correlation_matrix(self.order))
        self._factor = np.where(np.abs(factor) > _ROUNDING, factor, 0.0)

    def mixing(self, variables: Iterable[str]) -> Floats:
        """Each one's normal score as a combination of all the independent ones."""
        return self._factor[[self.order.index(key) for key in variables]]

    def normal_score(self, variable: str) -> Node:
        weights = zip(self.mixing([variable])[0].tolist(), self.order, strict=True)
        return total(score(key) if w == 1 else apply("*", number(w), score(key)) for w, key in weights if w)

    def needs_table(self, variable: str) -> bool:
        """Whether its value has no simple formula in its normal score."""
        each = self.model.variables[variable]
        return (
            each.distribution not in ("normal", "lognormal") or each.low is not None or each.high is not None
        )

    def value_at(self, variable: str, normal_score: Node) -> Node:
        each = self.model.variables[variable]
        if self.needs_table(variable):
            return call(f"quantile:{variable}", normal_score)
        assert each.mean is not None and each.std is not None
        if each.distribution == "normal":
            return apply("+", number(each.mean), apply("*", number(each.std), normal_score))
        variance = math.log1p((each.std / each.mean) ** 2)
        median = number(math.log(each.mean) - variance / 2)
        return apply("exp", apply("+", median, apply("*", number(math.sqrt(variance)), normal_score)))

    @cached_property
    def values(self) -> dict[str, Node]:
        return {key: self.value_at(key, self.normal_score(key)) for key in self.order}

    @cached_property
    def are_positive(self) -> dict[Node, bool]:
        """For each of `values`, whether it stays above zero out to a β of 10."""
        variables = self.model.variables
        return {node: bool(variables[key].from_normal(-MAX_BETA) > 0) for key, node in self.values.items()}
