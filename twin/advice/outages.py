"""Offers the faults of an outage that the tree does not explain as a new cut set."""

from twin.parts import Adviser, Outbox
from twin.record import Advice
from twin.stored import StoredState
from twin.systems.outages import Outage, Outages


class OutageAdviser(Adviser):
    def __init__(self, outages: Outages, outbox: Outbox) -> None:
        self._outages, self._outbox = outages, outbox
        self._published = 0  # the number of the last outage that advice went out for

    def advise(self) -> list[Advice]:
        standing = []
        for outage in self._outages.unexplained:
            standing.append(self._advice(outage))
            if outage.number > self._published:
                self._published = outage.number
                self._outbox.append(("advice", standing[-1]))
        return standing

    def _advice(self, outage: Outage) -> Advice:
        outages = self._outages
        sentences = [f"The tree does not explain {outages.describe(outage)}."]
        if suspects := outages.suspects(outage):
            sentences.append(f"A failure of {outages.listed(suspects)} would: check, and report it.")
        missing = "those faults as a cut set" if outage.faults else "its cause as an event"
        sentences.append(f"Add {missing} under the top gate, or send a 'dismiss' event if it was no failure.")
        return {
            "id": f"revise-tree-{outage.number}",
            "action": "revise_tree",
            "cut_set": outages.names(outage.faults),
            "reason": " ".join(sentences),
            "expires": None,
        }

    def state(self) -> StoredState:
        return {"published": self._published}

    def restore(self, state: StoredState) -> None:
        self._published = state["published"]
