"""What the components that age put at risk together: the zone, early warnings, losses and resilience."""

import math
from typing import TYPE_CHECKING, Any

from twin.advice.losses import cvar, total_loss, uptime
from twin.components.growth import GrowingFlaw
from twin.config.expressions import Program
from twin.config.maintenance import Maintenance
from twin.parts import Ageing, Assessor
from twin.reliability import Report
from twin.stored import Tree
from twin.times import iso

if TYPE_CHECKING:
    from twin.asset import Asset

ZONES = ("safe", "monitor", "intervene")
MONITOR = 0.5  # the share of a limit at which monitoring begins
# Hysteresis: a warning eases only once β is this much above its limit, and an index this share of its own.
_BETA_MARGIN, _INDEX_MARGIN = 0.15, 0.7


def policy_of(asset: "Asset", name: str) -> Tree | None:
    """The `interval` and `threshold` that apply to a component now; either may be None."""
    policies = asset.built.arrays.get("maintenance", {}).get(name, {})
    layer = "condition" if _measured(asset, name) else asset.reports[name].get("layer", "fleet")
    policy: Tree | None = policies.get(layer)
    return policy


def _measured(asset: "Asset", name: str) -> GrowingFlaw | None:
    component = asset.components[name]
    return component if isinstance(component, GrowingFlaw) and component.measured else None


def hazard_of(asset: "Asset", name: str) -> float | None:
    """The hazard that a policy's threshold applies to."""
    hazard: float | None = asset.reports[name]["hazard"]
    if hazard is None or not (flaw := _measured(asset, name)):
        return hazard
    # The threshold was chosen for unmeasured flaws, whose hazard rises slowly. A measured one's leaps
    # just before it fails, too late for a spare, so it is judged by what lies ahead.
    assert asset.model.maintenance
    ahead = asset.model.maintenance.components[name].lead_time + flaw.horizon
    return max(hazard, -math.log1p(-min(float(flaw.pf_within(ahead)), 1 - 1e-16)) / ahead)


def age_of(asset: "Asset", name: str) -> float:
    component = asset.components[name]
    assert isinstance(component, Ageing)
    return component.age


class RiskMeasures(Assessor):
    def __init__(self, asset: "Asset") -> None:
        super().__init__(asset)
        model, built = asset.model, asset.built
        self._levels = {
            name: (levels.safe, levels.medium)
            for name, each in model.components.items()
            if each.kind != "limit_state" and (levels := each.levels or model.levels)
        }
        self._plan = plan = model.maintenance
        self._performance: Program | None = None
        if plan and plan.performance:
            node = model.expand(plan.performance)
            self._performance = built.shared("performance", lambda: Program([node], built.tables))
        self._warnings: dict[str, Tree] = {}  # by component; "" is the asset as a whole

    def assess(self) -> dict[str, Any]:
        reports = self.asset.reports
        pf: float | None = 0.0
        doubted = False
        for name, levels in self._levels.items():
            report = reports[name]
            doubted = doubted or "status" in report
            if report["pf"] is None:
                pf = None  # and its warning, if any, stands
                continue
            if pf is not None:
                pf += (1 - pf) * report["pf"]
            self._watch(name, report, *levels)
        measures = self._measures(self._plan) if self._plan else {}
        zone, warnings = "unknown" if doubted else "safe", [*self._warnings.values()]
        for warning in warnings:
            zone = zone if zone == "intervene" else warning["zone"]
        return {"risk": {"pf": pf, "zone": zone, "warnings": warnings, **measures}}

    def state(self) -> Tree:
        return {"warnings": dict(self._warnings)}

    def restore(self, state: Tree) -> None:
        self._warnings = dict(state["warnings"])

    def _watch(self, name: str, report: Report, safe: float, medium: float) -> None:
        beta, held = report["beta_low"], self._held(name)
        policy = policy_of(self.asset, name) if self._plan else None
        zone, reason = 0, ""
        if beta < safe + _BETA_MARGIN * (held >= 1):
            zone, reason = 1, "its reliability index is below the safe level."
        if policy is None or not (policy["threshold"] or policy["interval"]):
            if beta < medium + _BETA_MARGIN * (held >= 2):
                zone, reason = 2, "its reliability index is in the high-risk level."
        else:
            if policy["threshold"]:
                hazard = hazard_of(self.asset, name)
                index = math.inf if hazard is None else hazard / policy["threshold"]
                if (found := _zone_of(index, held)) >= max(zone, 1):
                    zone, reason = found, f"its hazard {_VERBS[found]} the policy's threshold."
            if policy["interval"]:
                left = policy["interval"] - age_of(self.asset, name)
                if (found := (left <= 0) + (left <= (self.asset.model.horizon or 0))) > zone:
                    zone, reason = found, f"its age {_VERBS[found]} the policy's interval."
        if zone != held:
            self._warn(name, zone, reason)
        elif zone and reason != self._warnings[name]["reason"]:
            self._warnings[name] = {**self._warnings[name], "reason": reason}

    def _held(self, name: str) -> int:
        return ZONES.index(self._warnings[name]["zone"]) if name in self._warnings else 0

    def _warn(self, name: str, zone: int, reason: str) -> None:
        if zone:
            since = iso(self.asset.time)
            self._warnings[name] = {
                "component": name or None,
                "zone": ZONES[zone],
                "since": since,
                "reason": reason,
            }
        else:
            del self._warnings[name]

    def _measures(self, plan: Maintenance) -> dict[str, Any]:
        asset = self.asset
        if any(asset.reports[name]["pf"] is None for name in plan.components):
            return dict.fromkeys(("expected_loss", "cvar", "hazard_index", "availability", "resilience"))
        modes, indices = [], []
        down = planned = stopped = 0.0
        mean_up = least_up = tolerance = stability = 1.0
        for name, upkeep in plan.components.items():
            report, age = asset.reports[name], age_of(asset, name)
            pf, life, outage = report["pf"], report["remaining_life"], upkeep.outage
            modes.append((upkeep.failure_cost + plan.downtime_cost * outage, pf))
            policy = policy_of(asset, name)
            if policy and policy["threshold"] and (hazard := hazard_of(asset, name)) is not None:
                indices.append(hazard / policy["threshold"])
            if life["mean"] is not None:
                down += outage / max(age + life["mean"], 1e-300)
            if life["p50"] is not None:
                tolerance = min(tolerance, life["p50"] / max(age + life["p50"], 1e-300))
            mean, least = uptime(pf, outage, asset.model.horizon or 0.0)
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
        if not self._performance.names <= self.asset.inputs.keys():
            return None
        quality = float(self._performance(self.asset.inputs)[0])
        return None if math.isnan(quality) else min(max(quality, 0.0), 1.0)


_VERBS = ("", "is nearing", "has reached")


def _zone_of(index: float, held: int) -> int:
    """For a figure as a share of its limit, given the zone that already holds."""
    return sum(index >= edge * (_INDEX_MARGIN if held > i else 1) for i, edge in enumerate((MONITOR, 1.0)))
