"""Sparkplug B, read-only. Births give each metric's name and type; data messages may give only an alias.

The few protobuf fields needed are read here: the libraries for it pin an older MQTT client.
"""

import struct
from collections.abc import Iterator
from typing import Any

from twin.errors import Rejected
from twin.ingest.items import Flagged, Frame
from twin.ingest.shapes import MAX_DEPTH, MAX_FRAMES, MAX_NAME, at_most
from twin.stored import StoredState

MAX_METRICS = 200_000  # remembered from births, over all devices

# Field numbers in sparkplug_b.proto.
_STAMP, _METRICS, _UUID = 1, 2, 4
_NAME, _ALIAS, _TIME, _TYPE, _IS_NULL, _PROPERTIES = 1, 2, 3, 4, 7, 9
_INT, _LONG, _FLOAT, _DOUBLE, _BOOLEAN, _STRING, _TEMPLATE = 10, 11, 12, 13, 14, 15, 18
_KEYS, _VALUES, _PROPERTY_INT, _PROPERTY_LONG = 1, 2, 3, 4
_IS_DEFINITION = 5
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by data type
_GOOD = 192


class Sparkplug:
    def __init__(self) -> None:
        # By group/node/device, oldest birth first: each alias's name, and each name's type.
        self._births: dict[str, tuple[dict[int, str], dict[str, int]]] = {}
        self._size = 0

    def frames(self, topic: str, payload: bytes) -> list[Frame]:
        levels = topic.split("/")
        if len(levels) < 4 or levels[2] not in ("NBIRTH", "DBIRTH", "NDATA", "DDATA"):
            return []
        device, birth = "/".join([levels[1], *levels[3:]]), levels[2].endswith("BIRTH")
        if birth:
            self._forget(device)  # were this birth unreadable, the old aliases would name the wrong metrics
        aliases, types = self._births.get(device, ({}, {}))
        context = dict(zip(("group", "node", "device"), device.split("/"), strict=False))
        try:
            message = dict(fields := list(_fields(payload)))
            if message.get(_UUID) == b"SPBV1.0_COMPRESSED":
                raise Rejected("malformed", "the Sparkplug payload is compressed. Turn compression off.")
            metrics = _metrics(fields, "", message.get(_STAMP), aliases, types, birth)
            frames = at_most(Frame({name: value}, time, context) for name, value, time in metrics)
        except Rejected:
            raise
        except (ValueError, TypeError, IndexError, AttributeError, struct.error):
            raise Rejected("malformed", "the payload is not Sparkplug B.") from None
        if birth:
            self._births[device] = aliases, types
            self._size += 1 + len(aliases) + len(types)
            while self._size > 2 * MAX_METRICS:
                self._forget(next(iter(self._births)))
        return frames

    def _forget(self, device: str) -> None:
        if known := self._births.pop(device, None):
            self._size -= 1 + len(known[0]) + len(known[1])

    def state(self) -> StoredState:
        return {
            device: {"aliases": {str(alias): name for alias, name in aliases.items()}, "types": dict(types)}
            for device, (aliases, types) in self._births.items()
        }

    def restore(self, state: StoredState) -> None:
        self._births = {
            device: ({int(alias): name for alias, name in each["aliases"].items()}, dict(each["types"]))
            for device, each in state.items()
        }
        self._size = sum(1 + len(aliases) + len(types) for aliases, types in self._births.values())


def _metrics(
    fields: list[tuple[int, Any]],
    folder: str,
    stamp: int | None,
    aliases: dict[int, str],
    types: dict[str, int],
    birth: bool,
    depth: int = 0,
) -> Iterator[tuple[str, Any, int | None]]:
    """Names, values and times. A template's members are named `instance/member`."""
    if depth > MAX_DEPTH or len(folder) > MAX_NAME or len(fields) > 2 * MAX_FRAMES:
        raise Rejected("oversized", f"a message may hold {MAX_FRAMES:,} metrics, nested {MAX_DEPTH} deep.")
    for metric in (dict(_fields(raw)) for number, raw in fields if number == _METRICS):
        name = (
            folder + metric[_NAME].decode()[:MAX_NAME]
            if metric.get(_NAME)
            else aliases.get(metric.get(_ALIAS, -1))
        )
        if name is None:
            raise _unborn(f"the name of alias {metric.get(_ALIAS)!r:.20}")
        if birth:
            types[name] = metric.get(_TYPE, 0) & 0xFF
            if _ALIAS in metric:
                aliases[metric[_ALIAS] + 0] = name
        time = metric.get(_TIME) or stamp
        if _TEMPLATE in metric:
            members = list(_fields(metric[_TEMPLATE]))
            if not dict(members).get(_IS_DEFINITION):
                yield from _metrics(members, name + "/", time, aliases, types, birth, depth + 1)
        elif (quality := _quality(metric.get(_PROPERTIES, b""))) != _GOOD:
            yield name, Flagged(quality), time
        else:
            yield name, _value(name, metric, metric.get(_TYPE) or types.get(name)), time


def _unborn(what: str) -> Rejected:
    return Rejected(
        "unknown_alias", f"no birth message has given {what}. Have the edge node send its births again."
    )


def _value(name: str, metric: dict[int, Any], kind: int | None) -> Any:
    if metric.get(_IS_NULL):
        return None
    if (whole := metric.get(_INT, metric.get(_LONG))) is not None:
        if not kind:
            raise _unborn(f"the type of {name!r:.80}, and so its sign")
        if bits := _SIGNED_BITS.get(kind):  # two's complement, which some senders extend and some do not
            return (whole + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
        return whole + 0
    if _FLOAT in metric:
        return struct.unpack("<f", metric[_FLOAT])[0]
    if _DOUBLE in metric:
        return struct.unpack("<d", metric[_DOUBLE])[0]
    if _BOOLEAN in metric:
        return bool(metric[_BOOLEAN])
    return metric[_STRING].decode() if _STRING in metric else None


def _quality(properties: bytes) -> Any:
    fields = list(_fields(properties))
    keys, values = ([raw for number, raw in fields if number == each] for each in (_KEYS, _VALUES))
    if b"Quality" not in keys:
        return _GOOD
    value = dict(_fields(values[keys.index(b"Quality")]))
    return value.get(_PROPERTY_INT, value.get(_PROPERTY_LONG))


def _fields(data: bytes) -> Iterator[tuple[int, Any]]:
    """A protobuf message's field numbers, each with an integer or its bytes."""
    at = 0
    while at < len(data):
        key, at = _varint(data, at)
        if key & 7 in (0, 2):
            size, at = _varint(data, at)
            if key & 7 == 0:
                yield key >> 3, size
                continue
        else:
            size = {1: 8, 5: 4}.get(key & 7, len(data))
        if (at := at + size) > len(data):
            raise ValueError("cut short")
        yield key >> 3, data[at - size : at]


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 70, 7):
        byte, at = data[at], at + 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value, at
    raise ValueError("too long")
