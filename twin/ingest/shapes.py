"""The envelopes that devices and gateways put around their values. Each is known by its keys."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from twin.errors import Rejected
from twin.ingest import encoding, influx, json_lines
from twin.ingest.items import BARE, Flagged, Frame

MAX_DEPTH = 16
MAX_FIELDS = 20_000  # in one object, or in one array
MAX_NAME = 500
MAX_FRAMES = 10_000
TIME_KEYS = ("time", "timestamp", "Time", "Timestamp", "ts", "params.ts", "last_seen", "received_at")

_UPLINK = "uplink_message.decoded_payload."


def of_payload(payload: bytes) -> list[Frame]:
    text = encoding.decode(payload).strip("\ufeff\0 \t\r\n")
    if not text.startswith(("{", "[")):
        if "=" in text and " " in text:
            return at_most(influx.frames(text))
        return [Frame({BARE: text.strip('"')})]
    try:
        return of_json(json_lines.loads(text))
    except Rejected:
        raise
    except ValueError as error:
        why = getattr(error, "msg", str(error)[:80])
    if why == "Extra data":  # a batch as JSON Lines
        try:
            return of_json([json_lines.loads(line) for line in text.split("\n") if line.strip()])
        except Rejected:
            raise
        except ValueError:
            pass
    raise Rejected("malformed", f"{text[:60]!r} is not JSON ({why}).")


def of_json(value: Any) -> list[Frame]:
    if isinstance(value, list) and value and _objects(value):
        return at_most(frame for each in value for frame in _unwrap(each))
    return at_most(_unwrap(value)) if isinstance(value, dict) else [Frame(flatten(value))]


def at_most(frames: Iterator[Frame]) -> list[Frame]:
    taken = list(islice(frames, MAX_FRAMES + 1))
    if len(taken) > MAX_FRAMES:
        raise Rejected("oversized", f"the batch has over {MAX_FRAMES:,} entries. Send smaller ones.")
    return taken


def flatten(value: dict[str, Any] | list[Any]) -> dict[str, Any]:
    """Nested keys and positions joined by dots. A container stands under its own name too."""
    flat: dict[str, Any] = {}

    def add(container: dict[str, Any] | list[Any], prefix: str, depth: int) -> None:
        if depth > MAX_DEPTH or len(flat) + len(container) > MAX_FIELDS or len(prefix) > MAX_NAME:
            raise Rejected(
                "oversized",
                f"a message may nest {MAX_DEPTH} deep, with {MAX_FIELDS:,} fields "
                f"and names of {MAX_NAME} characters.",
            )
        for key, child in container.items() if isinstance(container, dict) else enumerate(container):
            flat[name := f"{prefix}{key}"] = child
            if isinstance(child, dict | list):
                add(child, name + ".", depth + 1)

    add(value, "", 1)
    return flat


def _objects(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) for each in value)


def _time_in(fields: dict[str, Any], otherwise: Any = None) -> Any:
    return next((fields[key] for key in TIME_KEYS if fields.get(key) is not None), otherwise)


def _unwrap(message: dict[str, Any]) -> Iterator[Frame]:
    if isinstance(message.get("fields"), dict):
        yield _telegraf(message)
        return
    if isinstance(message.get("Payload"), dict):
        yield from _opc_ua(message, {})
        return
    batches = {key: value for key, value in message.items() if value and _objects(value)}
    envelope = flatten({key: value for key, value in message.items() if key not in batches})
    time = _time_in(envelope)
    if "uplink_message" in envelope:  # The Things Stack
        decoded = {key.removeprefix(_UPLINK): value for key, value in envelope.items()}
        yield Frame(decoded, time, {}, (_UPLINK,))
        return
    yield Frame({**envelope, **batches}, time)
    for key, entries in batches.items():
        for position, entry in enumerate(entries):
            if isinstance(entry.get("fields"), dict):
                yield _telegraf(entry)
            elif isinstance(entry.get("Payload"), dict):
                yield from _opc_ua(entry, envelope)
            elif isinstance(entry.get("id"), str) and "v" in entry:
                yield _kepware(entry, envelope, time)
            else:
                fields = flatten(entry)
                yield Frame(
                    fields,
                    _time_in(fields, time),
                    envelope,
                    (f"{key[:MAX_NAME]}.", f"{key[:MAX_NAME]}.{position}."),
                )


def _telegraf(metric: dict[str, Any]) -> Frame:
    tags = metric["tags"] if isinstance(metric.get("tags"), dict) else {}
    return influx.metric(metric.get("name"), tags, metric["fields"], _time_in(metric))


def _kepware(entry: dict[str, Any], envelope: dict[str, Any], time: Any) -> Frame:
    """A tag's id is channel.device.tag, so the device can name the asset."""
    *path, tag = entry["id"].split(".", 2)
    good = entry.get("q", True) in (True, "true", 192)
    return Frame(
        {tag: entry["v"] if good else Flagged(entry["q"])},
        entry.get("t", time),
        {**dict(islice(envelope.items(), 50)), **dict(zip(("channel", "device"), path, strict=False))},
        (".".join(path) + ".",),
    )


def _opc_ua(dataset: dict[str, Any], envelope: dict[str, Any]) -> Iterator[Frame]:
    context = {**dict(islice(envelope.items(), 50)), **dataset}
    time, status = _time_in(dataset, _time_in(envelope)), dataset.get("Status")
    for name, field in dataset["Payload"].items():
        if not isinstance(field, dict):
            field = {"Value": field}
        value = field.get("Value", field.get("Body"))
        if isinstance(value, dict):  # a variant, with its type
            value = value.get("Body", value.get("Value"))
        codes = map(_code, (status, field.get("StatusCode"), field.get("Status")))
        flags = [code for code in codes if not _good(code)]
        stamp = field.get("SourceTimestamp") or field.get("ServerTimestamp") or time
        yield Frame({name: Flagged(flags[0]) if flags else value}, stamp, context, ("Payload.",))


def _code(status: Any) -> Any:
    return status.get("Symbol", status.get("Code")) if isinstance(status, dict) else status


def _good(status: Any) -> bool:
    """An absent status is good, and so is a code whose two highest bits are clear."""
    if isinstance(status, str):
        return status.startswith("Good")
    return status is None or (type(status) is int and 0 <= status < 2**30)
