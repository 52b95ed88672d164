"""What to mend first: repairs and renewals, ranked by the system's risk that each removes for its cost."""

import numpy as np

from twin.config.system import System
from twin.operation import Operation
from twin.parts import Adviser, Findings, Outbox
from twin.record import Advice, RankedRepair
from twin.stored import StoredState
from twin.systems.live import LiveSystem
from twin.times import iso

MAX_RANKED = 10
VALID = 24 * 3600.0  # seconds
_WORTHWHILE = 0.05  # the share of the system's pf that renewing a working part must remove
_OVERTAKEN = (
    1.25  # advice stands until another repair is this much better, or its own worth halves or doubles
)


class RepairAdviser(Adviser):
    def __init__(
        self, section: System, operation: Operation, system: LiveSystem, findings: Findings, outbox: Outbox
    ) -> None:
        self.operation, self._system, self._findings, self._outbox = operation, system, findings, outbox
        self._costs = {name: event.cost for name, event in section.events.items() if event.cost}
        self._unstated = max(self._costs.values(), default=1.0)
        self._standing: Advice | None = None
        self._faults: list[str] = []  # when the standing advice was given
        self._issued = 0

    def advise(self) -> list[Advice]:
        now, report = self.operation.now, self._findings.assessment["system"]
        ranking = [] if self._findings.verdict.status == "stale" or report["pf"] is None else self._ranking()
        if not ranking:
            self._standing = None
        elif not self._stands(ranking):
            self._issued += 1
            self._faults, best, pf = report["failed"], ranking[0], self._system.importance.pf
            effect = (
                f"lowers the system's pf from {pf:.2g} to {pf - best['risk_removed']:.2g}"
                if best["risk_removed"]
                else "is needed, with other repairs, to restore the system"
            )
            self._standing = {
                "id": f"repair-{self._issued}",
                "action": "repair",
                "component": best["component"],
                "reason": f"{'Repairing' if best['failed'] else 'Renewing'} {best['component']} {effect}"
                + (", the most for the cost." if len(ranking) > 1 and best["risk_removed"] else "."),
                "expires": None if now is None else iso(now + VALID),
                "ranking": ranking[:MAX_RANKED],
            }
            self._outbox.append(("advice", self._standing))
        return [self._standing] if self._standing else []

    def _stands(self, ranking: list[RankedRepair]) -> bool:
        standing, operation = self._standing, self.operation
        if standing is None or self._faults != self._findings.assessment["system"]["failed"]:
            return False
        if operation.now is not None and (standing["expires"] or "") <= (iso(operation.now) or ""):
            return False
        now = next((each["per_cost"] for each in ranking if each["component"] == standing["component"]), None)
        then = standing["ranking"][0]["per_cost"]
        return now is not None and now * _OVERTAKEN >= ranking[0]["per_cost"] and then / 2 <= now <= 2 * then

    def _ranking(self) -> list[RankedRepair]:
        system = self._system
        laws, diagram, found, failed = system.laws, system.diagram, system.importance, system.condition.failed
        assert diagram
        faults, worn = failed.nonzero()[0].tolist(), []
        if self._findings.assessment["system"]["level"] not in ("safe", "unknown"):
            ageing = [i for name, i in laws.components.items() if name in system.ageing]
            worn = [i for i in (*ageing, *laws.aged) if not failed[i] and i not in system.now.odds.unknown]
            worn = [i for i in worn if found.removed[i] >= _WORTHWHILE * found.pf > 0]
        if not faults and not worn:
            return []
        # Where several faults each keep the system down, none removes any risk alone. They are told apart by
        # what each would remove if every other were as likely mended as not.
        p = system.now.chances.p.copy()
        p[faults] = 0.5
        shared = diagram.sweep(system.now.chances._replace(p=p), np.ones(1)).slope
        promise = np.maximum(found.removed, shared)
        faults.sort(key=lambda i: -promise[i] / self._cost(laws.names[i]))
        ranking: list[RankedRepair] = []
        for i in faults[: 3 * MAX_RANKED] + worn:
            removed = max(found.pf - diagram.probability(system.supposing([], [i]).chances), 0.0)
            removed *= removed > 1e-12 * found.pf  # rounding
            if (removed > 0 or shared[i] > 0) if failed[i] else removed >= _WORTHWHILE * found.pf:
                name, cost = laws.names[i], self._cost(laws.names[i])
                ranking.append(
                    {
                        "component": name,
                        "failed": bool(failed[i]),
                        "risk_removed": removed,
                        "cost": cost,
                        "per_cost": removed / cost,
                    }
                )
        return sorted(ranking, key=lambda entry: -entry["per_cost"])

    def _cost(self, name: str) -> float:
        return self._costs.get(name, self._unstated)

    def state(self) -> StoredState:
        return {"standing": self._standing, "faults": self._faults, "issued": self._issued}

    def restore(self, state: StoredState) -> None:
        self._standing, self._faults, self._issued = state["standing"], state["faults"], state["issued"]
