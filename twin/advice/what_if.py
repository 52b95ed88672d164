"""Answers what-ifs. A `Supposer` works out the figures, and what is in doubt now is in doubt there too."""

import zlib
from collections.abc import Mapping

from twin.errors import Rejected
from twin.operation import Operation
from twin.parts import Event, Supposer, untaken
from twin.record import Advice, Assessment, Doubt
from twin.times import iso
from twin.verdict import Judge, Verdict

_LONGEST_ID = 200  # characters


def supposer_for(event: Event, supposers: Mapping[str, Supposer]) -> Supposer:
    """Raises `Rejected` unless the what-if is one that this model can answer."""
    if not isinstance(event.get("id"), str | int | None) or len(str(event.get("id"))) > _LONGEST_ID:
        raise Rejected("bad_event", f"a what-if's id is text, of up to {_LONGEST_ID} characters.")
    if "inputs" in event and ("failed" in event or "renewed" in event):
        raise Rejected("bad_event", "a what-if has 'inputs', or else 'failed' and 'renewed'. Send two.")
    supposer = supposers.get("inputs" if event.keys() & {"inputs", "importance"} else "faults")
    if supposer is None:
        raise untaken("what_if")
    supposer.vet_what_if(event)
    return supposer


def answer(event: Event, supposer: Supposer, judge: Judge, present: Verdict, operation: Operation) -> Advice:
    """`present` is the verdict on the asset as it stands."""
    asked, details, summary, supposed_doubts = supposer.suppose(event)
    reports = details.get("components", {})
    assessment = Assessment(system=details["system"]) if "system" in details else Assessment()
    standing = [Doubt(present.status, reason) for reason in present.reasons]
    verdict = judge(reports, assessment, [*standing, *supposed_doubts])
    verdict.write_into(reports, assessment)
    name = event.get("id")
    if name is None:
        name = f"what-if-{operation.readings}-{zlib.crc32(repr(asked).encode()):08x}"
    advice: Advice = {
        "id": name,
        "action": "what_if",
        "reason": f"{summary}{f', but the status is {verdict.status}' if verdict.reasons else ''}.",
        "expires": iso(operation.now),  # the next reading may change it
        "status": verdict.status,
        **details,
    }
    if reports or assessment:
        advice["level"] = verdict.level
    return advice
