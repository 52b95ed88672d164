"""The health of an asset's sensors and inputs: silent, refused or frozen.

Each is a way in which evidence that the twin needs does not reach it, and each is a doubt.
"""

from typing import Literal

from twin.channels.freshness import Freshness
from twin.channels.frozen import Frozen
from twin.channels.refusals import Refusals
from twin.config.model import Model
from twin.parts import Values
from twin.record import Doubt
from twin.stored import StoredState

ChannelStatus = Literal["ok", "silent", "refused", "frozen"]

_MOST_DOUBTS = 5  # of one kind: a dead gateway takes all its channels with it


class Health:
    def __init__(self, model: Model) -> None:
        self.freshness = Freshness(model)
        self.refusals = Refusals(model)
        self.frozen = Frozen(model)
        self.silence: str | None = None  # as of the last call of `doubts`
        self.unwell: dict[str, ChannelStatus] = {}  # the same; it lacks the channels that are ok

    def saw(self, values: Values, time: float | None) -> None:
        """The values of a reading that was applied."""
        self.freshness.saw(values, time)
        self.frozen.saw(values)
        if self.refusals.troubled:
            self.refusals.saw(values)

    def status(self, name: str) -> ChannelStatus:
        return self.unwell.get(name, "ok")

    def doubts(self, now: float | None) -> list[Doubt]:
        self.silence = self.freshness.silence(now)
        if not (self.silence or self.refusals.troubled or self.frozen.names or self.unwell):
            return []
        doubts = [*self.refusals.doubts()][:_MOST_DOUBTS] + [*self.frozen.doubts()][:_MOST_DOUBTS]
        self.unwell = dict.fromkeys(self.frozen.names, "frozen")
        if self.silence:
            doubts.append(Doubt("stale", self.silence))
            self.unwell.update(dict.fromkeys(self.freshness.silent, "silent"))
        self.unwell.update(dict.fromkeys(filter(self.refusals.in_doubt, self.refusals.troubled), "refused"))
        return doubts

    def notes(self) -> list[str]:
        return [*self.refusals.notes()][:_MOST_DOUBTS] if self.refusals.troubled else []

    def state(self) -> StoredState:
        return {
            "freshness": self.freshness.state(),
            "refusals": self.refusals.state(),
            "frozen": self.frozen.state(),
        }

    def restore(self, state: StoredState) -> None:
        self.freshness.restore(state["freshness"])
        self.refusals.restore(state.get("refusals", {}))
        self.frozen.restore(state.get("frozen", {}))
