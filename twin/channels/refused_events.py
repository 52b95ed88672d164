"""The doubt that follows a refused finding or fault: someone had bad news, and the figures lack it.

A refusal is known by its label, in the log and in snapshots alike:

    fault:pad   an event of that kind that names that component
    fault:      one that leaves its component out
    fault       one whose component is unknown. Earlier stores hold only this form
"""

from collections.abc import Callable

from twin.errors import Rejected
from twin.parts import Event
from twin.record import Doubt
from twin.stored import StoredState

BAD_NEWS = ("fault", "inspection")  # the loss of any other event errs towards caution
MOST_REMEMBERED = 32  # refusals that an event can answer. Each is a reason in every record

_LONGEST_DETAIL = 300  # characters
_TOO_MANY = "too many"  # in place of the labels beyond the limit


def label_of(kind: str, component: str | None) -> str:
    return kind if component is None else f"{kind}:{component}"


class RefusedEvents:
    events = frozenset({"caught_up"})

    def __init__(self, subject_of: Callable[[str, str], str | None]) -> None:
        """`subject_of` gives what an event of a kind means by a name, or None if the name is wrong."""
        self._subject_of = subject_of
        self.unanswered: dict[str, str] = {}  # by label, why the first was refused; empty while all is well

    def is_new(self, label: str) -> bool:
        return self._remembered_as(label) not in self.unanswered

    def refused(self, label: str, reason: str, detail: str) -> None:
        self.unanswered.setdefault(self._remembered_as(label), f"{reason}: {detail[:_LONGEST_DETAIL]}")

    def accepted(self, event: Event) -> None:
        """It answers for its own component. Only bad news can be the correction of a wrong name."""
        kind = event["event"]
        if kind not in BAD_NEWS or not self.unanswered:
            return
        if subject := self._subject_of(kind, event.get("component") or ""):
            self.unanswered.pop(label_of(kind, subject), None)
        if kind == "fault" or event.get("found"):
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
        return [Doubt("stale", _reason(label, why)) for label, why in self.unanswered.items()]

    def state(self) -> StoredState:
        return dict(self.unanswered)

    def restore(self, state: StoredState) -> None:
        self.unanswered = dict(state)

    def _remembered_as(self, label: str) -> str:
        """With the model's own name for the component, or with none if the model has no such component."""
        kind, colon, name = label.partition(":")
        label = label_of(kind, self._subject_of(kind, name) if colon else None)
        return label if label in self.unanswered or len(self.unanswered) < MOST_REMEMBERED else _TOO_MANY


def _reason(label: str, why: str) -> str:
    if label == _TOO_MANY:
        return (
            f"further findings or faults were refused, the first as {why} "
            "Send them again corrected, and then the event 'caught_up'"
        )
    kind, _, component = label.partition(":")
    about = f" for {component!r}" if component else ""
    return (
        f"the event {kind!r} was refused as {why} "
        f"Send it again corrected{about}, or else the event 'caught_up'"
    )
