"""What the present posterior says of other inputs.

It is the live record's own calculation, with no simulation.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from twin.built import BuiltModel
from twin.components.limit_state import LimitState
from twin.config.expressions import Program
from twin.config.model import names_in
from twin.numeric import Floats
from twin.operation import Operation
from twin.parts import Ageing, Component, Findings
from twin.record import Report, copied
from twin.reliability import MAX_BETA

if TYPE_CHECKING:
    from twin.inference.belief import Belief

Settings = Mapping[str, Any]  # inputs by name, each an array with one value a case


class InputForecast:
    """It holds only until the asset's next reading or event.

    With `drifting`, it allows for the control's `drift`.
    """

    def __init__(
        self,
        built: BuiltModel,
        operation: Operation,
        belief: "Belief | None",
        components: Mapping[str, Component],
        findings: Findings,
        drifting: bool = False,
    ) -> None:
        self._built, self._model, self._operation = built, built.model, operation
        self._belief, self._components, self._reports = belief, components, findings.reports
        self._drifting = drifting

    def reports(self, changes: Mapping[str, Any], importance: bool = False) -> dict[str, Report]:
        """Each component's report with these inputs changed, without its level."""
        inputs, belief = {**self._operation.inputs, **changes}, self._belief
        now = belief.bands(inputs, "drift" if self._drifting else "now") if belief else []
        period = belief.bands(inputs, "period") if belief and self._model.reference_period else None
        reports = {}
        for name, part in self._components.items():
            if "failed" in self._reports[name]:  # a reported fault, which no input mends
                reports[name] = copied(self._reports[name])
            elif isinstance(part, LimitState):
                reports[name] = part.report_of(
                    now[part.at], period[part.at] if period else None, inputs, "unresolved"
                )
            elif isinstance(part, Ageing):
                reports[name] = self._ageing(part, changes)
        for name, found in belief.design_points(inputs).items() if belief and importance else ():
            reports[name]["design_point"], reports[name]["importance"] = (
                found["design_point"],
                found["importance"],
            )
        return reports

    def beta_low(self, settings: Settings) -> Floats:
        """(cases, components), in the model's order. A figure that is in doubt counts as certain failure."""
        cases = zip(*(each.tolist() for each in settings.values()), strict=True)
        found = (self.reports(dict(zip(settings, case, strict=True))).values() for case in cases)
        return np.array(
            [[-MAX_BETA if "status" in each else each["beta_low"] for each in case] for case in found]
        )

    def expected(self, program: Program, settings: Settings, at_mean: bool = False) -> Floats:
        """(cases, expressions): posterior means, or the values at the variables' means. NaN where unknown."""
        weights, samples = self._samples
        if at_mean:
            weights, samples = np.ones(1), {key: weights @ values for key, values in samples.items()}
        unknown, cases = (
            dict.fromkeys(self._model.inputs, np.nan),
            {key: each[:, None] for key, each in settings.items()},
        )
        values = {**samples, **unknown, **self._operation.inputs, **cases}
        for name in program.names - values.keys():  # a variable that no sensor informs stands at its mean
            values[name] = self._model.variables[name].moments[0] if name in self._model.variables else np.nan
        results = program(values)
        means = np.empty((len(next(iter(settings.values()))), len(results)))
        for j, result in enumerate(results):
            means[:, j] = result @ weights if np.shape(result)[-1:] == weights.shape else np.ravel(result)
        return means

    @cached_property
    def _samples(self) -> tuple[Floats, dict[str, Any]]:
        return self._belief.samples() if self._belief else (np.ones(1), {})

    def _ageing(self, part: Ageing, inputs: Mapping[str, Any]) -> Report:
        model, present = self._model, self._operation.inputs
        used = self._built.shared(
            ("inputs of", part.name), lambda: names_in(model, [model.components[part.name], model.age])
        )
        changed = {key: value for key, value in inputs.items() if key in used and value != present.get(key)}
        return part.report_at(changed) if changed else self._reports[part.name].copy()


class Forecaster(Protocol):
    """Makes one asset's forecast from its posterior as it stands."""

    def __call__(self, drifting: bool = False) -> InputForecast: ...
