"""Which maintenance policy applies to a component now, and the hazard that its threshold is held against."""

import math
from collections.abc import Mapping

from twin.built import BuiltModel
from twin.components.growth import GrowingFlaw
from twin.contracts.maintenance import StoredPolicy
from twin.parts import Ageing
from twin.record import Report

MONITOR = 0.5  # the share of a limit at which monitoring begins


class Policies:
    def __init__(self, built: BuiltModel, ageing: Mapping[str, Ageing]) -> None:
        self._chosen = built.arrays.get("maintenance", {})
        self._plan, self._ageing = built.model.maintenance, ageing

    def of(self, name: str, report: Report) -> StoredPolicy | None:
        """The `interval` and `threshold` that apply to a component now; either may be None."""
        layer = "condition" if self._measured(name) else report.get("layer", "fleet")
        return self._chosen.get(name, {}).get(layer)

    def hazard(self, name: str, report: Report) -> float | None:
        hazard = report["hazard"]
        if hazard is None or not (flaw := self._measured(name)):
            return hazard
        # The threshold was chosen for unmeasured flaws, whose hazard rises slowly. A measured one's leaps
        # just before it fails, too late for a spare, so it is judged by what lies ahead.
        assert self._plan
        ahead = self._plan.components[name].lead_time + flaw.horizon
        return max(hazard, -math.log1p(-min(float(flaw.pf_within(ahead)), 1 - 1e-16)) / ahead)

    def _measured(self, name: str) -> GrowingFlaw | None:
        component = self._ageing[name]
        return component if isinstance(component, GrowingFlaw) and component.measured else None
