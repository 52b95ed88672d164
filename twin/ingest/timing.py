"""Which times are believed. `replay` and the daemon share this policy.

An old time is no fault in itself: a logger may send its backlog. A time is refused when it would hide
newer evidence (late), block the readings after it (future), or comes from a clock that was never set.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from twin.config.sources import TimeSource
from twin.errors import Rejected
from twin.ingest import dates
from twin.ingest.cells import Ambiguous
from twin.ingest.items import Item, shown
from twin.times import iso

if TYPE_CHECKING:
    from twin.asset import Asset

CLOCK_SET = 946_684_800  # 2000-01-01; a device that has not found the time counts from 1970
MAX_LEAP = 25 * 365 * dates.DAY
EARLIEST, LATEST = -2_208_988_800, 1e11  # 1900 to 5138
# Events that are often reported after the fact. Dated by their arrival, they would make a part look sounder.
REPORTED_LATE = ("inspection", "repair")


def seconds(parts: Sequence[Any], policy: TimeSource, near: float | None) -> float:
    """A time as a JSON message gives it: whole, or as a day and a time of day."""
    raw = parts[0]
    try:
        for part in parts:
            if len(part) > 100 if type(part) is str else type(part) not in (int, float):
                raise ValueError
        if len(parts) > 1:
            if not isinstance(raw, str) or raw.isdecimal():
                return float(raw) * dates.DAY + dates.from_text(parts[1])
            raw = f"{raw} {parts[1]}"
        if isinstance(raw, str):
            if raw[4:5] == "-" or dates.is_compact(raw) or not raw.strip().replace(".", "", 1).isdecimal():
                return dates.from_text(raw, policy.tzinfo, policy.day_first, near)
            raw = float(raw)
        return dates.from_number(raw, policy.unit)
    except Ambiguous:
        why = "may have the day or the month first. Set 'time: {day_first: true}', or false."
    except (ValueError, TypeError, OverflowError):
        why = "is not a time. Send 2026-03-01T12:00:00Z or epoch seconds, or leave it out."
    raise Rejected("bad_time", f"{shown(raw)} {why}")


def plausible(time: float) -> float:
    if not EARLIEST <= time <= LATEST:
        raise Rejected("implausible_time", f"{time:g} s from 1970 is no date. Check 'time: {{unit: …}}'.")
    return time


def recorded(time: float, previous: float | None, today: float) -> None:
    """For a file. It may be simulated and lie in the future, but one mistyped year must not end it."""
    if plausible(time) > today and previous is not None and time > max(previous, today) + MAX_LEAP:
        raise Rejected("future", f"{iso(time)} is decades after the row before. Correct the year.")


def live(time: float, policy: TimeSource, arrived: float) -> float:
    """For a message, which can be held against the daemon's clock."""
    if CLOCK_SET <= time <= arrived + policy.max_ahead:
        return time
    remedy = "Set the sender's clock, or ignore it with 'time: {clock: arrival}'."
    if plausible(time) < CLOCK_SET:
        raise Rejected("implausible_time", f"{iso(time)} is before 2000. {remedy}")
    if time - arrived < 15 * 3600:
        remedy += " If it sends local time, set 'time: {zone: …}'."
    raise Rejected("future", f"{iso(time)} is {time - arrived:,.0f} s ahead of this clock. {remedy}")


def backdated(raw: Any, policy: TimeSource, arrived: float) -> float | None:
    """A report's own time under `clock: arrival`, if it is well in the past and from a clock that was set."""
    try:
        time = seconds((raw,), policy, arrived)
    except Rejected:
        return None
    return time if CLOCK_SET <= time < arrived - policy.max_late else None


def admit(asset: "Asset", item: Item) -> None:
    """Raise `Rejected` for a reading that newer ones have overtaken.

    An event is a fact whenever it comes, but a request to move is not.
    """
    if not item.stamped or asset.time is None or item.time >= asset.time:
        return
    if item.kind == "event":
        if item.body.get("event") == "move" and asset.time - item.time > asset.model.time.max_late:
            raise Rejected(
                "late", f"the move was requested at {iso(item.time)}. Request it again, if it holds."
            )
        return
    if any(type(value) is dict for value in item.body.values()):
        return  # a waveform's cycles count whenever they come
    # Each sensor keeps its own order. Between sensors, clocks and delays differ.
    for name, heard in asset.heard.items():
        if heard - item.time > (0 if name in item.body else asset.model.time.max_late):
            raise Rejected(
                "late",
                f"{iso(item.time)} is before the reading of {name} at {iso(heard)}. Give the oldest first.",
            )
