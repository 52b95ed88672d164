"""The doubt that follows a refused finding or fault: someone had bad news, and the figures lack it."""

from twin.errors import Rejected
from twin.parts import Event
from twin.record import Doubt
from twin.stored import StoredState

BAD_NEWS = ("fault", "inspection")  # the loss of any other event errs towards caution

_LONGEST_DETAIL = 300  # characters


class RefusedEvents:
    events = frozenset({"caught_up"})

    def __init__(self) -> None:
        self.unanswered: dict[
            str, str
        ] = {}  # why the first of each kind was refused; empty while all is well

    def refused(self, kind: str, reason: str, detail: str) -> None:
        self.unanswered.setdefault(kind, f"{reason}: {detail[:_LONGEST_DETAIL]}")

    def accepted(self, kind: str) -> None:
        self.unanswered.pop(kind, None)

    def are_answered_by(self, event: Event) -> bool:
        """Whoever answers for a whole fleet has not looked into this asset's refusals."""
        return bool(self.unanswered) and not event.get("fleet")

    def catch_up(self, event: Event) -> None:
        if not self.are_answered_by(event):
            raise Rejected(
                "bad_event",
                "'caught_up' answers a lost session, or a refused finding or fault. This asset awaits none.",
            )
        self.unanswered.clear()

    def doubts(self) -> list[Doubt]:
        remedy = "Send it again corrected, or else the event 'caught_up'"
        return [
            Doubt("stale", f"the event {kind!r} was refused as {why} {remedy}")
            for kind, why in self.unanswered.items()
        ]

    def state(self) -> StoredState:
        return dict(self.unanswered)

    def restore(self, state: StoredState) -> None:
        self.unanswered = dict(state)
