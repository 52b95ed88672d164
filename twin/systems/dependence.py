"""How components that age and share variables depend on one another in a fault tree.

Given the shared variables they are independent, so the tree is summed over scenarios of those variables.
Where that cannot express a dependence, the band is widened to cover the components' failing in lockstep.
"""

from typing import TYPE_CHECKING

import numpy as np

from twin.contracts.system import StoredSystem
from twin.numeric import Array
from twin.reliability import matched
from twin.systems.condition import Laws, Odds
from twin.systems.diagram import Chances, Diagram

if TYPE_CHECKING:
    from twin.components.shared.part import SharedVariables

_SCENARIO_ERROR = 1.1  # a factor on pf, for the tables and the sampling behind the scenarios


class Dependence:
    def __init__(self, laws: Laws, stored: StoredSystem, shared: "SharedVariables | None") -> None:
        self._laws, self._shared = laws, shared
        members = [name for name in shared.members if name in laws.at] if shared else []
        self._members = np.array([laws.at[name] for name in members if len(members) > 1], np.int64)
        self._entangled = np.array([laws.at[name] for name in stored["entangled"]], np.int64)

    def chances(self, odds: Odds) -> Chances:
        """Each component keeps its own pf. The scenarios say only how that is spread over them."""
        if self._shared is None or not len(self._members):
            return Chances(odds.p)
        weights, pf = self._shared.scenarios([self._laws.names[i] for i in self._members])
        uncertain = odds.p[self._members] < 1
        if uncertain.sum() < 2:
            return Chances(odds.p)
        varied = self._members[uncertain]
        return Chances(odds.p, varied, matched(pf[:, uncertain], weights, odds.p[varied]), weights)

    def varies(self, chances: Chances) -> bool:
        """Whether these chances are by scenario of the shared variables."""
        return bool(len(chances.varied)) and chances.varied[0] in self._members

    def band(self, diagram: Diagram, chances: Chances, odds: Odds) -> tuple[float, float]:
        """The top event's, with every component at either end of its own."""
        ends = []
        for p in (odds.low, odds.high):
            rows = matched(chances.rows, chances.weights, p[chances.varied])
            ends.append(diagram.bounds(chances._replace(rows=rows), odds.low, odds.high) @ chances.weights)
        least, most = float(np.min(ends)), float(np.max(ends))
        # On the odds, so that a certain failure stays certain.
        return least / (least + (1 - least) * _SCENARIO_ERROR), most / (most + (1 - most) / _SCENARIO_ERROR)

    def widened(
        self, low: float, high: float, diagram: Diagram, chances: Chances, odds: Odds
    ) -> tuple[float, float]:
        """A band that also covers the dependence which `chances` leave out."""
        left_out = [self._entangled]
        if len(chances.varied) and len(self._members) and not self.varies(chances):
            # The rows are the limit states' samples, and one pass cannot run over two kinds.
            left_out += [self._members, np.union1d(self._members, chances.varied)]
        elif len(self._entangled) and len(self._members):
            left_out.append(np.union1d(self._members, self._entangled))
        for events in filter(len, left_out):
            least, most = _in_lockstep(diagram, odds, events)
            low, high = min(low, least), max(high, most)
        return low, high


def _in_lockstep(diagram: Diagram, odds: Odds, events: Array) -> list[float]:
    """The bounds if these events all failed by one draw: the worst case for redundancy."""
    bounds = []
    for side, p in enumerate((odds.low[events], odds.high[events])):
        draws = np.concatenate([[0.0], np.sort(p), [1.0]])
        chances = Chances(odds.p, events, (p > draws[:-1, None]).astype(float), np.diff(draws))
        bounds.append(float(diagram.bounds(chances, odds.low, odds.high)[side] @ chances.weights))
    return bounds
