"""Answers "what if these had failed, and those were new?" without changing anything."""

import zlib
from typing import TYPE_CHECKING

from twin.errors import Rejected
from twin.parts import Advice, Event
from twin.reliability import STATUSES
from twin.times import iso

if TYPE_CHECKING:
    from twin.systems.live import LiveSystem


def _named(system: "LiveSystem", event: Event, key: str) -> list[int]:
    names = event.get(key) or []
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list):
        raise Rejected("bad_event", f'expected a list of names, as in "{key}": ["{system.laws.names[0]}"].')
    return list(dict.fromkeys(map(system.index_of, names)))


def accepts(system: "LiveSystem", event: Event) -> bool:
    if "inputs" in event:
        if "failed" in event or "renewed" in event:
            raise Rejected("bad_event", "a what-if has 'inputs', or else 'failed' and 'renewed'. Send two.")
        return False
    if "failed" not in event and "renewed" not in event:
        raise Rejected("bad_event", "a what-if needs 'failed' or 'renewed': a list of components or events.")
    if not isinstance(event.get("id"), str | int | None) or len(str(event.get("id"))) > 200:
        raise Rejected("bad_event", "a what-if's id is text, of up to 200 characters.")
    if both := set(_named(system, event, "failed")) & set(_named(system, event, "renewed")):
        raise Rejected(
            "bad_event", f"{system.laws.names[min(both)]!r} is both failed and renewed. Choose one."
        )
    return True


def answer(system: "LiveSystem", event: Event) -> Advice:
    asset, names = system.asset, system.laws.names
    failed, renewed = _named(system, event, "failed"), _named(system, event, "renewed")
    situation = system.supposing(failed, renewed)
    reply: Advice = {
        "id": event.get("id")
        or f"what-if-{asset.readings}-{zlib.crc32(repr((failed, renewed)).encode()):08x}",
        "action": "what_if",
        "reason": "These would be the bow-ties' frequencies.",
        "expires": iso(asset.now),  # the next reading may change it
        "failed": [names[i] for i in failed],
        "renewed": [names[i] for i in renewed],
        "status": asset.status,
    }
    if system.diagram:
        reply["system"] = report = system.judge(situation, failed, renewed)[0]
        statuses = [each.report.get("status", "ok") for each in situation.known.values()]
        reply["status"] = status = max(
            asset.status, report.get("status", "ok"), *statuses, key=STATUSES.index
        )
        level = "unknown" if report["beta"] is None else asset.model.levels.of(report["beta_low"])
        reply["level"] = report["level"] = "unknown" if status != "ok" and level == "safe" else level
        before, doubt = (
            asset.assessment["system"]["beta_low"],
            f", but the status is {status}" * (status != "ok"),
        )
        reply["reason"] = f"The system's β would go from {before:.2f} to {report['beta_low']:.2f}{doubt}."
    if bow_ties := asset.assessors.get("bow_ties"):
        reply["bow_ties"] = bow_ties.judge(situation)  # type: ignore[attr-defined]
    return reply
