"""Answers questions about a flaw's future, supposing that it survives and nothing more is learned."""

from typing import NamedTuple

from twin.components.growth.curves import effective_size
from twin.components.growth.estimate import estimate
from twin.components.growth.forecast import FlawForecast
from twin.components.importance import importance_of
from twin.components.renewal import LIFE_HAZARDS
from twin.config.model import Model
from twin.record import Report

_ENOUGH_FAILURES = 30  # effective samples, for importance. With fewer, the first 5% of failures stand in


class Prospect(NamedTuple):
    """It holds nothing that a later reading changes, so another thread may ask it."""

    model: Model
    name: str
    forecast: FlawForecast
    worn: float  # the present age on the curves
    severity: float
    hazard_factor: float

    def report_after(self, usage: float) -> Report:
        figures = self.forecast.at(self.worn + self.severity * usage, self.severity, interpolated=False)
        return estimate(figures, self.hazard_factor, self.model.ceilings.get(self.name))

    def importance(self) -> dict[str, float]:
        """Each variable's share in the risk within the horizon."""
        forecast, flaws, variables = self.forecast, self.forecast.flaws, self.model.variables
        alive, failing = forecast.failing(self.worn, self.severity * (self.model.horizon or 0.0))
        if effective_size(failing.reshape(-1, flaws.kin).sum(axis=1)) < _ENOUGH_FAILURES:
            first_failures = float(forecast.further(self.worn, LIFE_HAZARDS[:1])[0])
            alive, failing = forecast.failing(self.worn, first_failures)
        values = flaws.bank.values.items()
        scores = {key: variables[key].to_normal(each[flaws.rows]).clip(-10, 10) for key, each in values}
        return importance_of(scores, alive, failing)
