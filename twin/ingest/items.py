"""What a message or a row turns out to hold."""

from typing import Any, Literal, NamedTuple

from twin.channels.refusals import ChannelFault

# The reasons for a refusal that decoding and timing give.
REASONS = (
    "malformed",
    "oversized",
    "non_finite",
    "empty",
    "unknown_field",
    "unknown_asset",
    "unknown_alias",
    "missed_messages",
    "device_offline",
    "historical",
    "bad_quality",
    "bad_time",
    "implausible_time",
    "future",
    "late",
)
# And those that an asset or the daemon gives, once a message has been read.
LATER_REASONS = (
    "too_many_assets",
    "out_of_range",
    "sentinel",
    "duplicate",
    "retained",
    "unknown_event",
    "bad_event",
    "not_approvable",
    "not_ok",
    "unreachable",
    "unsafe",
    "unavailable",
    "internal_error",
)


class Item(NamedTuple):
    asset: str
    kind: Literal["reading", "event"]
    body: dict[str, Any]  # for `Asset.update` or `Asset.handle`
    time: float  # epoch seconds
    stamped: bool  # the sender gave the time; otherwise it is that of arrival
    faults: tuple[ChannelFault, ...] = ()  # of the values that were left out of the body, which may be empty
    # An event that could not be read has no body, and a fault for each piece of bad news in it.


class Refusal(NamedTuple):
    asset: str | None  # safe in a topic, but not always one that the config admits
    reason: str
    detail: str
    channels: tuple[str, ...] = ()  # the sensors and inputs that this puts in doubt, unless an item says so


class Frame(NamedTuple):
    """The values that a message gives for one moment, whatever its shape, under their dotted names."""

    fields: dict[str, Any]
    time: Any = None  # as sent
    context: dict[str, Any] = {}  # tags and envelope, which may name the asset  # noqa: RUF012
    prefixes: tuple[str, ...] = ()  # a field also answers to its name after one of these

    def get(self, name: str) -> Any:
        for prefix in ("", *self.prefixes):
            if name.startswith(prefix) and (key := name[len(prefix) :]) in self.fields:
                return self.fields[key]
        return self.context.get(name)


class Flagged(NamedTuple):
    """In place of a value that its sender marked as bad."""

    flag: Any


def shown(value: Any) -> str:
    """A sender's value for a message to a person: short, quoted, and quick however large it is."""
    if isinstance(value, dict | list):
        return "{…}" if isinstance(value, dict) else "[…]"
    return repr(value[:60]) if isinstance(value, str) else "null" if value is None else repr(value)[:60]


BARE = ""  # the field name of a payload that is one value and nothing else


def merged(items: list[Item]) -> list[Item]:
    """Oldest first. Entries for one asset and moment make one reading, unless they repeat a sensor."""
    readings: list[Item] = []
    latest: dict[str, int] = {}  # each asset's place in `readings`
    for item in sorted(items, key=lambda each: each.time):
        at = latest.get(item.asset)
        if at is not None and (both := joined(readings[at], item)):
            readings[at] = both
        else:
            latest[item.asset] = len(readings)
            readings.append(item)
    return readings


def joined(first: Item, second: Item) -> Item | None:
    """One asset's two entries as one reading, which takes over the first's body. None if they are two."""
    given = [*second.body, *(fault.channel for fault in second.faults)]
    repeated = any(name in first.body for name in given) or any(
        each.channel in given for each in first.faults
    )
    if first.time != second.time or repeated:
        return None
    first.body.update(second.body)
    return first._replace(faults=first.faults + second.faults) if second.faults else first
