"""What a message or a row turns out to hold."""

from typing import Any, Literal, NamedTuple

from twin.channels.refusals import ChannelFault

# Those that decoding and timing give. An asset adds its own, such as out_of_range.
REASONS = (
    "malformed",
    "oversized",
    "non_finite",
    "empty",
    "unknown_field",
    "unknown_asset",
    "unknown_alias",
    "bad_quality",
    "bad_time",
    "implausible_time",
    "future",
    "late",
)


class Item(NamedTuple):
    asset: str
    kind: Literal["reading", "event"]
    body: dict[str, Any]  # for `Asset.update` or `Asset.handle`
    time: float  # epoch seconds
    stamped: bool  # the sender gave the time; otherwise it is that of arrival
    faults: tuple[ChannelFault, ...] = ()  # of the values that were left out of the body, which may be empty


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
        last = readings[latest[item.asset]] if item.asset in latest else None
        if last and last.time == item.time and not _share_a_channel(last, item):
            last.body.update(item.body)
            if item.faults:
                readings[latest[item.asset]] = last._replace(faults=last.faults + item.faults)
        else:
            latest[item.asset] = len(readings)
            readings.append(item)
    return readings


def _share_a_channel(first: Item, second: Item) -> bool:
    given = [*second.body, *(fault.channel for fault in second.faults)]
    return any(name in first.body for name in given) or any(each.channel in given for each in first.faults)
