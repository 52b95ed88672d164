"""Checks an event, whether it came in a message or in a file."""

from typing import Any

import orjson

from twin.errors import Rejected
from twin.ingest import json_lines, shapes

MAX_EVENT = 2**14  # bytes


def json_in(payload: bytes) -> Any:
    """None if it is not JSON, which `event_body` then refuses."""
    try:
        return json_lines.loads(payload)
    except ValueError:
        return None


def event_body(message: Any) -> dict[str, Any]:
    """What `Asset.handle` takes: plain finite JSON, without its address."""
    if not isinstance(message, dict) or not isinstance(message.get("event"), str):
        raise Rejected(
            "malformed", 'expected a JSON object that names its event, such as {"event": "repair"}.'
        )
    for key, value in shapes.flatten(message).items():
        if type(value) in (int, float) and not abs(value) < 1.7e308:
            raise Rejected("non_finite", f"{key!r:.80} is not finite. Leave out a value that is unknown.")
    try:
        if len(orjson.dumps(message)) > MAX_EVENT:
            raise Rejected("oversized", f"an event may have {MAX_EVENT:,} bytes.")
    except TypeError:
        raise Rejected("malformed", "the event holds broken text or an integer over 64 bits.") from None
    return {key: value for key, value in message.items() if key not in ("time", "asset")}
