"""What one Sparkplug B payload holds. `sparkplug.py` keeps what must be remembered from one to the next."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from twin.errors import Rejected
from twin.ingest.items import Flagged
from twin.ingest.payloads import protobuf
from twin.ingest.payloads.protobuf import fields_in
from twin.ingest.shapes import MAX_DEPTH, MAX_FRAMES, MAX_NAME

UNREADABLE = (ValueError, TypeError, IndexError, AttributeError, struct.error)

# Field numbers in sparkplug_b.proto.
_STAMP, _METRICS, _SEQ, _UUID = 1, 2, 3, 4
_NAME, _ALIAS, _TIME, _TYPE, _IS_HISTORICAL, _IS_NULL, _PROPERTIES = 1, 2, 3, 4, 5, 7, 9
_INT, _LONG, _FLOAT, _DOUBLE, _BOOLEAN, _STRING, _TEMPLATE = 10, 11, 12, 13, 14, 15, 18
_KEYS, _VALUES, _PROPERTY_INT, _PROPERTY_LONG = 1, 2, 3, 4
_IS_DEFINITION = 5
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by data type
_BOOLEAN_TYPE = 11
_GOOD = 192
_NULL = Flagged(None)
_MOST_FIELDS = 100_000  # that are searched for `seq`, which comes after the metrics


@dataclass
class Birth:
    """What a node or a device has declared."""

    aliases: dict[int, str] = field(default_factory=dict)
    types: dict[str, int] = field(default_factory=dict)  # of every metric that it has sent; 0 if not known
    newest: int = 0  # the time of its latest value


class Metric(NamedTuple):
    name: str  # a template's members are named `instance/member`
    value: Any
    time: int | None
    historical: bool


class Header(NamedTuple):
    seq: int | None  # counts a node's messages, those of its devices included, from 0 to 255 and round
    bd_seq: int | None  # ties a node's death to its birth


class _Inherited(NamedTuple):
    """What a metric takes from the payload, or from the template that it is in."""

    time: int | None
    folder: str = ""
    historical: bool = False
    flag: Flagged | None = None
    depth: int = 0


def header_of(payload: bytes, of_node: bool) -> Header:
    """`bd_seq` is looked for only in the birth or death `of_node`. Raises one of `UNREADABLE`."""
    seq = bd_seq = None
    for number, value in islice(fields_in(payload), _MOST_FIELDS):
        if number == _SEQ:
            seq = value % 256
        elif of_node and number == _METRICS and b"bdSeq" in value:
            metric = dict(fields_in(value))
            if metric.get(_NAME) == b"bdSeq":
                bd_seq = metric.get(_LONG, metric.get(_INT, 0)) % 2**32
    return Header(seq, bd_seq)


def metrics_in(payload: bytes, known: Birth, is_birth: bool) -> Iterator[Metric]:
    """A birth's aliases and types are written into `known`. Raises `Rejected`, or one of `UNREADABLE`."""
    message = dict(fields := list(fields_in(payload)))
    if message.get(_UUID) == b"SPBV1.0_COMPRESSED":
        raise Rejected("malformed", "the Sparkplug payload is compressed. Turn compression off.")
    sent = message.get(_STAMP) and message[_STAMP] + 0
    for metric in _metrics(fields, _Inherited(sent), known, is_birth):
        if metric.historical:
            # The time of sending is not that of a stored value.
            yield metric._replace(time=None) if sent and (metric.time or sent) >= sent else metric
        elif is_birth and sent:  # it states what holds now, however long ago that last changed
            yield metric._replace(time=max(metric.time or sent, sent))
        else:
            yield metric


def rebirth_request(now: float) -> bytes:
    """The payload of the NCMD that has a node send all its births again."""
    metric = ((_NAME, b"Node Control/Rebirth"), (_TYPE, _BOOLEAN_TYPE), (_BOOLEAN, 1))
    encoded = b"".join(protobuf.field(number, value) for number, value in metric)
    return protobuf.field(_STAMP, int(now * 1000)) + protobuf.field(_METRICS, encoded)


def _metrics(
    fields: list[tuple[int, Any]], outer: _Inherited, known: Birth, is_birth: bool
) -> Iterator[Metric]:
    if outer.depth > MAX_DEPTH or len(outer.folder) > MAX_NAME or len(fields) > 2 * MAX_FRAMES:
        raise Rejected("oversized", f"a message may hold {MAX_FRAMES:,} metrics, nested {MAX_DEPTH} deep.")
    for metric in (dict(fields_in(raw)) for number, raw in fields if number == _METRICS):
        name = _name(metric, outer.folder, known)
        if is_birth:
            known.types[name] = metric.get(_TYPE, 0) & 0xFF
            if _ALIAS in metric:
                known.aliases[metric[_ALIAS] + 0] = name
        time = (metric.get(_TIME) and metric[_TIME] + 0) or outer.time
        historical = outer.historical or bool(metric.get(_IS_HISTORICAL))
        flag = outer.flag or _flag(metric)
        if _TEMPLATE not in metric:
            value = flag or _value(name, metric, metric.get(_TYPE) or known.types.get(name))
            yield Metric(name, value, time, historical)
        elif dict(members := list(fields_in(metric[_TEMPLATE]))).get(_IS_DEFINITION):
            continue
        elif not flag or is_birth:
            inner = _Inherited(time, name + "/", historical, flag, outer.depth + 1)
            yield from _metrics(members, inner, known, is_birth)
        if flag and not is_birth:  # a template's flag holds for all its members, sent with it or not
            within = [each for each in known.types if each.startswith(name + "/")]
            yield from (Metric(each, flag, time, historical) for each in within)


def _name(metric: dict[int, Any], folder: str, known: Birth) -> str:
    if metric.get(_NAME):
        return folder + str(metric[_NAME].decode()[:MAX_NAME])
    if (name := known.aliases.get(metric.get(_ALIAS, -1))) is None:
        raise _unborn(f"the name of alias {metric.get(_ALIAS)!r:.20}")
    return name


def _unborn(what: str) -> Rejected:
    remedy = "Have the edge node send its births again, or set mqtt.sparkplug_rebirth."
    return Rejected("unknown_alias", f"no birth that still holds has given {what}. {remedy}")


def _flag(metric: dict[int, Any]) -> Flagged | None:
    """Why the metric has no usable value, if it has none."""
    if _PROPERTIES in metric and (quality := _quality(metric[_PROPERTIES])) != _GOOD:
        return Flagged(quality)
    return _NULL if metric.get(_IS_NULL) else None


def _value(name: str, metric: dict[int, Any], kind: int | None) -> Any:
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
    fields = list(fields_in(properties))
    keys, values = ([raw for number, raw in fields if number == each] for each in (_KEYS, _VALUES))
    if b"Quality" not in keys:
        return _GOOD
    value = dict(fields_in(values[keys.index(b"Quality")]))
    return value.get(_PROPERTY_INT, value.get(_PROPERTY_LONG))
