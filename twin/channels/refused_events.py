"""The doubt that follows a refused finding or fault: someone had bad news, and the figures lack it.

A refusal is known by its label, in the log and in snapshots alike:

    fault:pad   an event of that kind that names that component
    fault:      one that leaves its component out
    fault       one whose component is unknown. Earlier stores hold only this form
    fault?pda   in snapshots only: one with a name that the model does not have

An accepted event ends only the doubts that are evidently about its component. Nothing shows which event
corrects a refusal without a name, or how many such refusals there were, so only `caught_up` ends that doubt.
"""

import re
from collections.abc import Callable
from difflib import SequenceMatcher

from twin.errors import Rejected
from twin.parts import Event
from twin.record import Doubt
from twin.stored import StoredState

BAD_NEWS = ("fault", "inspection")  # the loss of any other event errs towards caution
MOST_REMEMBERED = 32  # refusals that an event can answer. Each is a reason in every record

_LONGEST_DETAIL = 300  # characters
_LONGEST_NAME = 100  # characters. A longer wrong name is no slip, and counts as none
_SHORTEST_WORD = 3  # letters. Shorter ones tell siblings apart, as in valve_a and valve_b
_ALIKE = 0.75  # the likeness of two words of four letters, of which one is wrong
_WORD = re.compile(r"\d+|[^\W\d_]+")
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
        name = event.get("component") or ""
        if (subject := self._subject_of(kind, name)) is None:
            return
        self.unanswered.pop(label_of(kind, subject), None)
        if kind == "fault" or event.get("found"):
            for label in [*self.unanswered]:
                its_kind, _, wrong = label.partition("?")
                if its_kind == kind and _is_slip(wrong, name or subject):
                    del self.unanswered[label]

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
        """With the model's own name for the component, if it has one."""
        kind, colon, name = label.partition(":")
        subject = self._subject_of(kind, name) if colon else None
        is_wrong = subject is None and 0 < len(name) <= _LONGEST_NAME
        label = f"{kind}?{name}" if is_wrong else label_of(kind, subject)
        return label if label in self.unanswered or len(self.unanswered) < MOST_REMEMBERED else _TOO_MANY


def _is_slip(wrong: str, name: str) -> bool:
    """Whether they differ only in case, in separators, and by a slip within one word."""
    written, meant = (_WORD.findall(each.casefold()) for each in (wrong, name))
    if not written or len(written) != len(meant):
        return False
    differing = [pair for pair in zip(written, meant, strict=True) if pair[0] != pair[1]]
    return len(differing) <= 1 and all(_are_alike(*pair) for pair in differing)


def _are_alike(written: str, meant: str) -> bool:
    if not (written + meant).isalpha() or min(len(written), len(meant)) < _SHORTEST_WORD:
        return False
    return sorted(written) == sorted(meant) or SequenceMatcher(None, written, meant).ratio() >= _ALIKE


def _reason(label: str, why: str) -> str:
    if label == _TOO_MANY:
        return (
            f"further findings or faults were refused, the first as {why} "
            "Send them again corrected, and then the event 'caught_up'"
        )
    kind, _, wrong = label.partition("?")
    if wrong and kind in BAD_NEWS:
        return (
            f"the event {kind!r} was refused as {why} "
            f"Send it again with the right name for {wrong!r}, and if this stays, the event 'caught_up'"
        )
    kind, _, component = label.partition(":")
    remedy = f" for {component!r}, or else" if component else ", and then"
    return f"the event {kind!r} was refused as {why} Send it again corrected{remedy} the event 'caught_up'"
