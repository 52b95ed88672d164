"""What to mend first: repairs and renewals, ranked by the system's risk that each removes for its cost."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from twin.parts import Advice, Adviser
from twin.stored import Tree
from twin.systems.live import LiveSystem
from twin.times import iso

if TYPE_CHECKING:
    from twin.asset import Asset

MAX_RANKED = 10
VALID = 24 * 3600.0  # seconds
_WORTHWHILE = 0.05  # the share of the system's pf that renewing a working part must remove
_OVERTAKEN = (
    1.25  # advice stands until another repair is this much better, or its own worth halves or doubles
)


class RepairAdviser(Adviser):
    def __init__(self, asset: "Asset") -> None:
        super().__init__(asset)
        assert asset.model.system
        self._costs = {name: event.cost for name, event in asset.model.system.events.items() if event.cost}
        self._unstated = max(self._costs.values(), default=1.0)
        self._standing: Advice | None = None
        self._faults: list[str] = []  # when the standing advice was given
        self._issued = 0

    @property
    def _system(self) -> LiveSystem:
        return cast(LiveSystem, self.asset.assessors["system"])

    def advise(self) -> list[Advice]:
        asset = self.asset
        report = asset.assessment["system"]
        ranking = [] if asset.status == "stale" or report["pf"] is None else self._ranking()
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
                "expires": None if asset.now is None else iso(asset.now + VALID),
                "ranking": ranking[:MAX_RANKED],
            }
            asset.send("advice", self._standing)
        return [self._standing] if self._standing else []

    def _stands(self, ranking: list[dict[str, Any]]) -> bool:
        standing, asset = self._standing, self.asset
        if standing is None or self._faults != asset.assessment["system"]["failed"]:
            return False
        if asset.now is not None and (standing["expires"] or "") <= (iso(asset.now) or ""):
            return False
        now = next((each["per_cost"] for each in ranking if each["component"] == standing["component"]), None)
        then = standing["ranking"][0]["per_cost"]
        return now is not None and now * _OVERTAKEN >= ranking[0]["per_cost"] and then / 2 <= now <= 2 * then

    def _ranking(self) -> list[dict[str, Any]]:
        system = self._system
        laws, diagram, found, failed = system.laws, system.diagram, system.importance, system.condition.failed
        assert diagram
        faults, worn = failed.nonzero()[0].tolist(), []
        if self.asset.assessment["system"]["level"] not in ("safe", "unknown"):
            model = self.asset.model
            ageing = [
                i for name, i in laws.components.items() if model.components[name].kind != "limit_state"
            ]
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
        ranking = []
        for i in faults[: 3 * MAX_RANKED] + worn:
            removed = max(found.pf - diagram.probability(system.supposing([], [i]).chances), 0.0)
            removed *= removed > 1e-12 * found.pf  # rounding
            if (removed > 0 or shared[i] > 0) if failed[i] else removed >= _WORTHWHILE * found.pf:
                name, cost = laws.names[i], self._cost(laws.names[i])
                entry = {"component": name, "failed": bool(failed[i]), "risk_removed": removed, "cost": cost}
                ranking.append({**entry, "per_cost": removed / cost})
        return sorted(ranking, key=lambda entry: -entry["per_cost"])

    def _cost(self, name: str) -> float:
        return self._costs.get(name, self._unstated)

    def state(self) -> Tree:
        return {"standing": self._standing, "faults": self._faults, "issued": self._issued}

    def restore(self, state: Tree) -> None:
        self._standing, self._faults, self._issued = state["standing"], state["faults"], state["issued"]
