"""What the components that age put at risk together: the zone, early warnings, losses and resilience."""

import math
from collections.abc import Mapping

from twin.advice.losses import cvar, total_loss, uptime
from twin.advice.policies import MONITOR, Policies
from twin.built import BuiltModel
from twin.config.expressions import Program
from twin.config.maintenance import Maintenance
from twin.operation import Operation
from twin.parts import Ageing, Assessor
from twin.record import Assessment, EarlyWarning, Losses, Report, Zone
from twin.stored import StoredState
from twin.times import iso

ZONES: tuple[Zone, ...] = ("safe", "monitor", "intervene")
# Hysteresis: a warning eases only once β is this much above its limit, and an index this share of its own.
_BETA_MARGIN, _INDEX_MARGIN = 0.15, 0.7


class RiskMeasures(Assessor):
    def __init__(self, built: BuiltModel, operation: Operation, ageing: Mapping[str, Ageing]) -> None:
        self.model = model = built.model
        self.operation, self._ageing, self._policies = operation, ageing, Policies(built, ageing)
        self._levels = {
            name: (levels.safe, levels.medium)
            for name, each in model.components.items()
            if each.kind != "limit_state" and (levels := each.levels or model.levels)
        }
        self._fitted = set(model.of_kind("survival"))
        self._plan = plan = model.maintenance
        self._performance: Program | None = None
        if plan and plan.performance:
            node = model.expand(plan.performance)
            self._performance = built.shared("performance", lambda: Program([node], built.tables))
        self._warnings: dict[str, EarlyWarning] = {}  # by component; "" is the asset as a whole

    def assess(self, reports: dict[str, Report]) -> Assessment:
        pf: float | None = 0.0
        for name, levels in self._levels.items():
            report = reports[name]
            if report["pf"] is None:
                pf = None  # and its warning, if any, stands
                continue
            if pf is not None:
                pf += (1 - pf) * report["pf"]
            self._watch(name, report, *levels)
        measures = self._measures(self._plan, reports) if self._plan else Losses()
        zone: Zone = "safe"
        warnings = [*self._warnings.values()]
        for warning in warnings:
            zone = zone if zone == "intervene" else warning["zone"]
        return {"risk": {"pf": pf, "zone": zone, "warnings": warnings, **measures}}

    def state(self) -> StoredState:
        return {"warnings": dict(self._warnings)}

    def restore(self, state: StoredState) -> None:
        self._warnings = dict(state["warnings"])

    def _watch(self, name: str, report: Report, safe: float, medium: float) -> None:
        beta, held = report["beta_low"], self._held(name)
        policy = self._policies.of(name, report) if self._plan else None
        safe, medium = safe + _BETA_MARGIN * (held >= 1), medium + _BETA_MARGIN * (held >= 2)
        # A fitted hazard's band is wide because the history is small, which no repair of this unit can mend.
        # So only its own estimate calls for action, unless that is itself in doubt.
        own = report["beta"] if name in self._fitted and "status" not in report else None
        own = beta if own is None else own
        zone, reason = 0, ""
        if beta < safe:
            zone, reason = 1, "its reliability index is below the safe level."
            if own >= safe:
                reason = "its own estimate is sound, but the history is too small to show that it is safe."
            elif beta < medium <= own:
                reason = "it is below the safe level, and the history is too small to rule out high risk."
        if policy is None or not (policy["threshold"] or policy["interval"]):
            if own < medium:
                zone, reason = 2, "its reliability index is in the high-risk level."
        else:
            if policy["threshold"]:
                hazard = self._policies.hazard(name, report)
                index = math.inf if hazard is None else hazard / policy["threshold"]
                if (found := _zone_of(index, held)) >= max(zone, 1):
                    zone, reason = found, f"its hazard {_VERBS[found]} the policy's threshold."
            if policy["interval"]:
                left = policy["interval"] - self._ageing[name].age
                if (found := (left <= 0) + (left <= (self.model.horizon or 0))) > zone:
                    zone, reason = found, f"its age {_VERBS[found]} the policy's interval."
        if zone != held:
            self._warn(name, zone, reason)
        elif zone and reason != self._warnings[name]["reason"]:
            self._warnings[name] = {**self._warnings[name], "reason": reason}

    def _held(self, name: str) -> int:
        return ZONES.index(self._warnings[name]["zone"]) if name in self._warnings else 0

    def _warn(self, name: str, zone: int, reason: str) -> None:
        if zone:
            since = iso(self.operation.time)
            self._warnings[name] = {
                "component": name or None,
                "zone": ZONES[zone],
                "since": since,
                "reason": reason,
            }
        else:
            del self._warnings[name]

    def _measures(self, plan: Maintenance, reports: dict[str, Report]) -> Losses:
        if any(reports[name]["pf"] is None for name in plan.components):
            return Losses(
                expected_loss=None, cvar=None, hazard_index=None, availability=None, resilience=None
            )
        modes, indices = [], []
        down = planned = stopped = 0.0
        mean_up = least_up = tolerance = stability = 1.0
        for name, upkeep in plan.components.items():
            report, age = reports[name], self._ageing[name].age
            pf, life, outage = report["pf"], report["remaining_life"], upkeep.outage
            assert pf is not None
            modes.append((upkeep.failure_cost + plan.downtime_cost * outage, pf))
            policy = self._policies.of(name, report)
            if policy and policy["threshold"] and (hazard := self._policies.hazard(name, report)) is not None:
                indices.append(hazard / policy["threshold"])
            if life["mean"] is not None:
                down += outage / max(age + life["mean"], 1e-300)
            if life["p50"] is not None:
                tolerance = min(tolerance, life["p50"] / max(age + life["p50"], 1e-300))
            mean, least = uptime(pf, outage, self.model.horizon or 0.0)
            mean_up, least_up, stability = mean_up * mean, least_up * least, stability * (1 - pf)
            planned += upkeep.preventive_time
            stopped += pf * outage + (1 - pf) * upkeep.preventive_time
        tail, quality = cvar(total_loss(modes), plan.confidence), self._quality()
        if plan.max_cvar and (zone := _zone_of(tail / plan.max_cvar, self._held(""))) != self._held(""):
            self._warn("", zone, f"the CVaR {_VERBS[zone]} its limit.")
        return {
            "expected_loss": sum(loss * pf for loss, pf in modes),
            "cvar": tail,
            "hazard_index": max(indices, default=None),
            "availability": 1 / (1 + down),
            "resilience": {
                "index": None if quality is None else quality * mean_up,
                "degradation_tolerance": tolerance,
                "recovery_speed": min(planned / stopped, 1.0) if stopped else 1.0,
                "max_performance_loss": None if quality is None else 1 - quality * least_up,
                "stability": stability,
            },
        }

    def _quality(self) -> float | None:
        if self._performance is None:
            return 1.0
        if not self._performance.names <= self.operation.inputs.keys():
            return None
        quality = float(self._performance(self.operation.inputs)[0])
        return None if math.isnan(quality) else min(max(quality, 0.0), 1.0)


_VERBS = ("", "is nearing", "has reached")


def _zone_of(index: float, held: int) -> int:
    """For a figure as a share of its limit, given the zone that already holds."""
    return sum(index >= edge * (_INDEX_MARGIN if held > i else 1) for i, edge in enumerate((MONITOR, 1.0)))
