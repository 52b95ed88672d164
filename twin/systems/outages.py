"""Outages that the fault tree does not explain, after Mostafa and Lazarova-Molnar's continuous extraction.

An outage is explained when the faults that were reported with it hold a cut set. Otherwise the tree lacks a
way to fail, or a fault went unreported, and either way its pf is too low. Alarms come in any order, so all
that are reported before the outage ends count. A hidden or on-demand failure counts whenever it is found.
"""

from typing import NamedTuple

import numpy as np

from twin.stored import StoredState
from twin.systems.condition import Laws
from twin.systems.diagram import Chances, Diagram
from twin.times import iso

MAX_KEPT = 20  # different unexplained outages; any more would add nothing to the doubt
_NAMED = 5  # events in a sentence


class Outage(NamedTuple):
    number: int
    time: float | None
    faults: list[int]


class Outages:
    def __init__(self, laws: Laws, diagram: Diagram | None) -> None:
        self._laws, self._diagram = laws, diagram
        self.unexplained: list[Outage] = []  # that have ended, oldest first
        self._lasting: Outage | None = None  # the present outage, while nothing explains it
        self._count = 0

    def begin(self, faults: list[int], time: float | None) -> None:
        self._count += 1
        self._lasting = None if self._explains(faults) else Outage(self._count, time, faults)

    def end(self) -> None:
        outage, self._lasting = self._lasting, None
        is_new = outage and all(each.faults != outage.faults for each in self.unexplained)
        if outage and is_new and len(self.unexplained) < MAX_KEPT:
            self.unexplained.append(outage)

    def see_fault(self, event: int) -> None:
        """A fault was reported, or its clearing or repair."""
        if outage := self._lasting:
            faults = sorted({*outage.faults, event})
            self._lasting = None if self._explains(faults) else outage._replace(faults=faults)
        if self._is_unseen(event):
            self.unexplained = [
                each for each in self.unexplained if not self._explains([*each.faults, event])
            ]

    def dismiss(self) -> None:
        self.unexplained = []

    def doubt(self) -> str | None:
        if not self.unexplained:
            return None
        others = len(self.unexplained) - 1
        return f"its tree does not explain {self.describe(self.unexplained[0])}" + (
            f", nor {others} more" if others else ""
        )

    def describe(self, outage: Outage) -> str:
        when = "an outage" if outage.time is None else f"the outage of {iso(outage.time)}"
        return f"{when}, with {f'faults of {self.listed(outage.faults)}' if outage.faults else 'no fault'}"

    def names(self, events: list[int]) -> list[str]:
        return [self._laws.names[i] for i in events]

    def listed(self, events: list[int]) -> str:
        return ", ".join(self.names(events[:_NAMED])) + ", …" * (len(events) > _NAMED)

    def suspects(self, outage: Outage) -> list[int]:
        """The hidden and on-demand events whose failure would explain it."""
        assert self._diagram
        completing = self._diagram.sweep(self._state(outage.faults), np.ones(1)).slope > 0
        return [
            i for i in np.flatnonzero(completing[: len(self._laws.on_demand)]).tolist() if self._is_unseen(i)
        ]

    def _is_unseen(self, event: int) -> bool:
        return bool(self._laws.on_demand[event]) or self._laws.tree.events[self._laws.names[event]].hidden

    def _state(self, faults: list[int]) -> Chances:
        p = np.zeros(len(self._laws.names))
        p[faults] = 1.0
        return Chances(p)

    def _explains(self, faults: list[int]) -> bool:
        assert self._diagram
        return self._diagram.probability(self._state(faults)) > 0.5

    def state(self) -> StoredState:
        return {"unexplained": list(self.unexplained), "lasting": self._lasting, "count": self._count}

    def restore(self, state: StoredState) -> None:
        self.unexplained = [Outage(*each) for each in state.get("unexplained", [])]
        self._lasting = Outage(*state["lasting"]) if state.get("lasting") else None
        self._count = state.get("count", 0)
