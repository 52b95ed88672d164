"""Works out "what would β be at these inputs?"."""

from typing import TYPE_CHECKING

import numpy as np

from twin.advice.control.forecast import Forecaster
from twin.advice.control.requests import values_in
from twin.built import BuiltModel
from twin.channels.values import require_in_range
from twin.components.what_if import weakest_of
from twin.config.expressions import Program
from twin.errors import Rejected
from twin.operation import Operation
from twin.parts import Event, Supposition
from twin.record import AdviceDetails, Inputs

if TYPE_CHECKING:
    from twin.systems.live import LiveSystem


class InputWhatIf:
    def __init__(
        self, built: BuiltModel, operation: Operation, forecaster: Forecaster, system: "LiveSystem | None"
    ) -> None:
        self._system = system
        self._built, self._model = built, built.model
        self._operation, self._forecaster = operation, forecaster

    def vet_what_if(self, event: Event) -> None:
        if not isinstance(event.get("importance", False), bool):
            raise Rejected("bad_event", "'importance' is true or false.")
        for name, value in self._inputs_in(event).items():
            if isinstance(value, float):
                require_in_range(self._model, name, value)

    def suppose(self, event: Event) -> Supposition:
        model, asked = self._model, self._inputs_in(event)
        forecast = self._forecaster()
        inputs, reports = (
            {**self._operation.inputs, **asked},
            forecast.reports(asked, event.get("importance", False)),
        )
        details: AdviceDetails = {"inputs": inputs, "components": reports}
        if model.control and (aim := model.control.maximize or model.control.minimize):
            settings = {key: np.array([inputs.get(key, np.nan)]) for key in model.inputs}
            objective = forecast.expected(Program([model.expand(aim)], self._built.tables), settings).item()
            details["objective"] = objective if np.isfinite(objective) else None
        if self._system and (system := self._system.at_inputs(asked, reports).get("system")):
            details["system"] = system
        summary = f"These inputs would leave {weakest_of(reports)}"
        return Supposition(asked, details, summary, [])

    def _inputs_in(self, event: Event) -> Inputs:
        if "inputs" not in event:
            return {}
        return values_in(event, "inputs", self._model.inputs, self._model.text_inputs)
