"""Says when each growing flaw must next be inspected, and how, to keep its SFPOF under its threshold."""

import math
from collections.abc import Mapping
from typing import Literal, TypedDict

from twin.components.growth import GrowingFlaw
from twin.components.growth.forecast import round_step
from twin.operation import Operation
from twin.parts import Adviser, Ageing, Findings, Outbox
from twin.record import Advice
from twin.stored import StoredState
from twin.times import iso

VALID = 7 * 86_400.0  # seconds, after which advice that still stands is given again


class _Given(TypedDict):
    advice: Advice
    occasion: list[int]  # the flaw's count of visits then, and whether it was in doubt


class InspectionAdviser(Adviser):
    def __init__(
        self, operation: Operation, ageing: Mapping[str, Ageing], findings: Findings, outbox: Outbox
    ) -> None:
        self.operation, self._findings, self._outbox = operation, findings, outbox
        self._flaws = {name: part for name, part in ageing.items() if isinstance(part, GrowingFlaw)}
        self._standing: dict[str, _Given] = {}  # by component
        self._count = 0

    def advise(self) -> list[Advice]:
        operation, reports = self.operation, self._findings.reports
        standing: dict[str, _Given] = {}
        for name, flaw in self._flaws.items():
            if self._findings.verdict.status == "stale" or reports[name]["pf"] is None:
                continue
            growth, doubt = flaw.growth, reports[name].get("reason")
            due = flaw.worn if doubt else flaw.forecast.due(flaw.worn, flaw.threshold)
            if due >= growth.until and not doubt and not flaw.found:
                continue
            usage, step = operation.usage or 0.0, _step(flaw)
            lead = max(min(due, growth.until) - flaw.worn, 0.0) / flaw.severity
            occasion, kept = [flaw.visits, bool(doubt)], self._standing.get(name)
            # Advice is replaced as soon as it is too late, but only once it is much too early.
            if (
                kept is None
                or kept["occasion"] != occasion
                or not 0 <= usage + lead - max(kept["advice"]["due_usage"], usage) <= 2 * step + lead / 5
                or (
                    operation.now is not None
                    and (kept["advice"]["expires"] or "") <= (iso(operation.now) or "")
                )
            ):
                if kept and kept["occasion"] == occasion:
                    lead *= 0.9  # an estimate that moved once will move again
                at = max(step * math.floor((usage + lead) / step), usage)
                kept = {"occasion": occasion, "advice": self._issue(flaw, at, doubt)}
            standing[name] = kept
        self._standing = standing
        return [each["advice"] for each in standing.values()]

    def state(self) -> StoredState:
        return {"standing": self._standing, "count": self._count}

    def restore(self, state: StoredState) -> None:
        self._standing, self._count = dict(state["standing"]), state["count"]

    def _issue(self, flaw: GrowingFlaw, at: float, doubt: str | None) -> Advice:
        operation, name, methods = self.operation, flaw.name, flaw.growth.inspections
        wait = at - (operation.usage or 0.0)
        when = f"by {at:,.8g} {operation.counter or 'hours'}" if wait else "now"
        limit = f"keep its single-flight probability of failure under {flaw.growth.threshold:g}"
        action: Literal["inspect", "repair"] = "inspect"
        method = None
        if flaw.found:
            action, reason = "repair", f"A flaw was found in {name}. Repair it {when}, to {limit}."
        elif doubt:
            method = min(methods, key=lambda key: float(methods[key].detects.from_normal(0)), default=None)
            reason = f"Inspect {name} now: {doubt}"
        elif methods and not (method := _best_method(flaw, flaw.worn + wait * flaw.severity)):
            action, reason = "repair", f"Repair {name} {when}: no inspection can {limit} after that."
        else:
            reason = f"Inspect {name} {when}{f' ({method})' if method else ''}, to {limit}."
        self._count += 1
        advice: Advice = {
            "id": f"{action}-{name}-{self._count}",
            "action": action,
            "component": name,
            "method": method,
            "due_usage": at,
            "reason": reason,
            "expires": None if operation.now is None else iso(operation.now + VALID),
        }
        self._outbox.append(("advice", advice))
        return advice


def _step(flaw: GrowingFlaw) -> float:
    """Advice names round multiples of this."""
    return round_step(min(flaw.growth.until / 200, flaw.horizon / 5))


def _best_method(flaw: GrowingFlaw, age: float) -> str | None:
    """The method that buys usage at the lowest cost, should it find nothing. None if none buys any."""
    growth, step, prices = flaw.growth, _step(flaw), {}
    age = (
        step * math.floor(age / step + 1e-9) if flaw.forecast.flaws.kin == 1 else age
    )  # so that assets share it
    for name, method in growth.inspections.items():
        due = flaw.forecast.due_after_miss(age, method, flaw.threshold)
        if due > age + 2 * step:
            prices[name] = method.cost / max(min(due, growth.until) - age, step)
    return min(prices, key=prices.__getitem__, default=None)
