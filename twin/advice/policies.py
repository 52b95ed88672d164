"""Which maintenance policy applies to a component now, and the hazard that its threshold is held against."""

import math
from collections.abc import Mapping

from twin.built import BuiltModel
from twin.components.fatigue import HotSpot
from twin.components.growth import GrowingFlaw
from twin.contracts.maintenance import StoredPolicy
from twin.parts import Ageing
from twin.record import Report

MONITOR = 0.5  # the share of a limit at which monitoring begins
_SOON = 0.01  # of a hot spot's age: with little scatter, its hazard leaps just before it fails


class Policies:
    def __init__(self, built: BuiltModel, ageing: Mapping[str, Ageing]) -> None:
        self._chosen = built.arrays.get("maintenance", {})
        self._plan, self._ageing = built.model.maintenance, ageing

    def of(self, name: str, report: Report) -> StoredPolicy | None:
        """The `interval` and `threshold` that apply to a component now; either may be None."""
        if name not in self._chosen and (spot := self._hot_spot(name)):
            return self._for_measured_load(spot)
        layer = "condition" if self._measured(name) else report.get("layer", "fleet")
        return self._chosen.get(name, {}).get(layer)

    def hazard(self, name: str, report: Report) -> float | None:
        hazard = report["hazard"]
        if hazard is not None and (spot := self._hot_spot(name)):
            # The mean over twice the lead time is about the hazard at which the spare will arrive.
            assert self._plan
            ahead = 2 * self._plan.components[name].lead_time + _SOON * spot.age
            return max(hazard, _mean_hazard(spot, ahead)) if ahead else hazard
        if hazard is None or not (flaw := self._measured(name)):
            return hazard
        # The threshold was chosen for unmeasured flaws, whose hazard rises slowly. A measured one's leaps
        # just before it fails, too late for a spare, so it is judged by what lies ahead.
        assert self._plan
        ahead = self._plan.components[name].lead_time + flaw.horizon
        return max(hazard, _mean_hazard(flaw, ahead))

    def _hot_spot(self, name: str) -> HotSpot | None:
        component = self._ageing[name]
        planned = self._plan and name in self._plan.components
        return component if planned and isinstance(component, HotSpot) else None

    def _for_measured_load(self, spot: HotSpot) -> StoredPolicy:
        """A hot spot's life is known only once its load is, so no build can choose its policy."""
        assert self._plan
        upkeep, downtime = self._plan.components[spot.name], self._plan.downtime_cost
        threshold = spot.cheapest_hazard(
            upkeep.preventive_cost + downtime * upkeep.preventive_time,
            upkeep.failure_cost + downtime * upkeep.outage,
        )
        return {"interval": upkeep.intervals[1] if upkeep.intervals else None, "threshold": threshold}

    def _measured(self, name: str) -> GrowingFlaw | None:
        component = self._ageing[name]
        return component if isinstance(component, GrowingFlaw) and component.measured else None


def _mean_hazard(component: Ageing, ahead: float) -> float:
    return -math.log1p(-min(float(component.pf_within(ahead)), 1 - 1e-16)) / ahead
