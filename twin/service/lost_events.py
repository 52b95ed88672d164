"""The doubt that a finding or a fault was lost with the broker's session.

A sensor's next reading replaces its lost ones, but no later message replaces a lost event. So the doubt lasts
until someone says that the twin has caught up.
"""

from twin.asset import Asset
from twin.errors import Rejected
from twin.record import Doubt
from twin.stored import StoredState
from twin.times import iso

_BAD_NEWS = frozenset({"fault", "inspection"})  # the loss of any other event errs towards caution


def takes_bad_news(asset: Asset) -> bool:
    return any(not _BAD_NEWS.isdisjoint(part.events) for part in asset.chain.parts.values())


class LostEvents:
    events = frozenset({"caught_up"})

    def __init__(self) -> None:
        self._noticed: float | None = None  # the first loss that nobody has answered, on the daemon's clock

    def notice(self, time: float) -> None:
        self._noticed = self._noticed or time

    def catch_up(self) -> None:
        if self._noticed is None:
            raise Rejected("bad_event", "'caught_up' answers a lost session. This asset awaits none.")
        self._noticed = None

    def doubts(self) -> list[Doubt]:
        if self._noticed is None:
            return []
        reason = (
            f"at {iso(self._noticed)} the broker had lost the twin's session, and maybe a finding or a fault "
            "with it. Send any that the history lacks, and then the event 'caught_up'"
        )
        return [Doubt("stale", reason)]

    def state(self) -> StoredState:
        return {"noticed": self._noticed}

    def restore(self, state: StoredState) -> None:
        self._noticed = state.get("noticed")
