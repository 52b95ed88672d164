"""Where a sensor's or an input's value is found, in a table or a payload."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cached_property
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, WithJsonSchema, model_validator

from twin.config.base import Count, NonNegative, Number, Positive, Section

ASSET = "{asset}"
SPARKPLUG = "spBv1.0"


def _position_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _topic(text: str) -> str:
    levels = text.split("/")
    if not text or len(text) > 1000 or len(levels) > 32 or not text.isprintable() or text.startswith("$"):
        raise ValueError(
            "a topic is 1 to 1,000 printable characters in up to 32 levels, and no $ comes first."
        )
    if "#" in levels[:-1] or any(len(level) > 1 and re.search("[+#]", level) for level in levels):
        raise ValueError("+ stands for one whole level, and # for the last ones, as in plant/+/{asset}/#.")
    if re.search("[{}]", text.replace(ASSET, "", 1)):
        raise ValueError("the one placeholder is {asset}, once, as in tele/{asset}/SENSOR.")
    if levels[0] == SPARKPLUG and len(levels) not in (4, 5) and levels[-1] != "#":
        raise ValueError("a Sparkplug topic is spBv1.0/GROUP/+/NODE, or spBv1.0/GROUP/+/NODE/DEVICE.")
    return text


def _zone(name: str) -> tzinfo:
    if name.upper() == "UTC":
        return UTC
    if offset := re.fullmatch(r"([-+])([01]\d):([0-5]\d)", name):
        return timezone(int(offset[1] + "1") * timedelta(hours=int(offset[2]), minutes=int(offset[3])))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'{name[:70]!r} is no time zone. Write Europe/Berlin, UTC or "+01:00".') from None


def _zone_name(name: str) -> str:
    _zone(name)
    return name


_NUMBERS = {"type": ["number", "array"], "items": {"type": "number"}}
_COLUMN = {"type": ["string", "integer"]}
Column = Annotated[str, Field(min_length=1), BeforeValidator(_position_as_text), WithJsonSchema(_COLUMN)]
Columns = Annotated[
    list[Column],
    Field(min_length=1, max_length=2),
    BeforeValidator(_listed),
    WithJsonSchema({"anyOf": [_COLUMN, {"type": "array", "items": _COLUMN, "maxItems": 2}]}),
]


class Quality(Section):
    """A field beside the value that says whether to believe it."""

    source: Column
    good: list[Any] = Field([True, "good", "ok"], min_length=1)
    """The flags that vouch for the value. With any other, or none, the value is dropped."""


class Source(Section):
    source: Column | None = None
    """The column or payload field, with dots between nested keys. The default is the name."""
    topic: Annotated[str, AfterValidator(_topic)] | None = None
    """The device's own MQTT topic. It may hold +, # and {asset}."""
    scale: Number = 1
    offset: Number = 0
    """The value is source × scale + offset."""
    quality: Quality | None = None
    unit: str = ""
    range: tuple[Number, Number] | None = None
    """[lowest, highest] that the instrument can truly read, after scale and offset."""
    stale_after: Positive | None = None
    """Seconds of silence after which the asset is stale."""
    sentinels: Annotated[
        list[Number], Field(max_length=100), BeforeValidator(_listed), WithJsonSchema(_NUMBERS)
    ] = []
    """What the device sends for "no value", such as -9999 or 65535, before scale and offset."""
    frozen_after: Count | Literal[False] | None = None
    """Repeats of one value after which it is frozen, or false for never. A sensor's past sets the default."""

    runtime_keys = frozenset(
        {"source", "topic", "scale", "offset", "quality", "unit", "stale_after", "sentinels", "frozen_after"}
    )

    @cached_property
    def no_values(self) -> frozenset[float]:
        """The sentinels, after scale and offset."""
        return frozenset(each * self.scale + self.offset for each in self.sentinels)

    @model_validator(mode="after")
    def _readable(self) -> Self:
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError(f"a range is [lowest, highest], not [{self.range[0]:g}, {self.range[1]:g}].")
        if self.scale == 0:
            raise ValueError("a scale of 0 would erase every reading. Leave it out for 1.")
        return self


class TimeSource(Section):
    source: Columns | None = None
    """The column or field; or two, a date or day number and a time of day. The default is `time`."""
    zone: Annotated[str, AfterValidator(_zone_name)] = "UTC"
    """For times that name none."""
    day_first: StrictBool | None = None
    """Whether 01/02/2026 is in February. Needed only when the dates do not show it."""
    unit: Literal["ns", "us", "ms", "s", "min", "h", "d", "excel"] | None = None
    """For times given as numbers. Without it, their size tells s, ms, us and ns apart."""
    clock: Literal["sender", "arrival"] = "sender"
    """With `arrival`, the daemon ignores the times in messages, but for a past repair's or inspection's."""
    max_ahead: NonNegative = 60
    """Seconds by which a message's time may lead the daemon's clock."""
    max_late: NonNegative = 60
    """Seconds by which one sensor's reading may trail another's, or trail its arrival and still steer."""

    @cached_property
    def tzinfo(self) -> tzinfo:
        return _zone(self.zone)


class AssetSource(Section):
    source: Column | None = None
    """The column or field that names the asset. The default is `asset`."""
    prefix: Annotated[str, Field(pattern=r"^(\w[\w.:@-]{0,63})?$")] = ""
    """Put before it, so that unit 7 can be the asset `turbine-7`."""
