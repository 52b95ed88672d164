"""What a message carries and how each field would map, for someone who is writing a config."""

import time
from collections.abc import Iterator
from itertools import islice
from typing import Any

from twin.config.schema import Config
from twin.errors import Rejected, suggest
from twin.fleet import Fleet
from twin.ingest.items import BARE, Flagged, Frame, Item, shown
from twin.ingest.payloads.decoder import Decoder, TopicMatch
from twin.times import iso

MAX_LINES = 60  # of fields, and of results


class Explainer:
    """It needs no built model. One serves a whole session, since it remembers Sparkplug births."""

    def __init__(self, config: Config) -> None:
        self._decoder = Decoder(Fleet(config, {}))

    def explain(self, topic: str, payload: bytes) -> list[str]:
        """Lines to print under the topic. The sender's text is quoted, so they are safe in a terminal."""
        found = self._decoder.decode(topic, payload, time.time())  # first, since it may end an alias
        try:
            routes = self._decoder.routes(topic)
            frames = self._decoder.frames(topic, payload)
        except Rejected as error:
            return [f"refused as {error.reason}: {error}"]
        fields, context = list[str](), ""
        for frame in frames[:MAX_LINES]:
            if (tags := _context(frame)) and tags != context:
                fields.append(f"with {(context := tags)}:")
            fields += _fields(frame, routes)
        results = [
            f"{each.kind} for {each.asset} at {iso(each.time) if each.stamped else 'its arrival'}: "
            + ", ".join(f"{_name(key)} = {_shown(value)}" for key, value in each.body.items())
            if isinstance(each, Item)
            else f"refused as {each.reason}: {each.detail}"
            for each in found
            if not isinstance(each, Item) or each.body
        ]
        if not routes:
            results = [
                "no sensor or input has this topic. Give one 'topic', with a field above as its 'source'."
            ]
        return [*_cut(fields), *_cut(results or ["nothing is read from this message."])]


def _context(frame: Frame) -> str:
    """What could name the asset."""
    tags = ((key, value) for key, value in frame.context.items() if isinstance(value, str | int))
    return ", ".join(f"{_name(key)} = {shown(value)}" for key, value in islice(tags, 8))


def _fields(frame: Frame, routes: list[TopicMatch]) -> Iterator[str]:
    mapped: dict[str, list[str]] = {}
    for route in routes:
        for key, target in route.fields.matches(frame):
            mapped.setdefault(key, []).append(target.name)
    prefix = frame.prefixes[0] if frame.prefixes else ""
    absent = [
        key
        for route in routes
        for key, targets in route.fields.targets.items()
        if not any(targets[0].name in names for names in mapped.values())
    ]
    for position, (key, value) in enumerate(frame.fields.items()):
        if isinstance(value, dict | list):
            continue
        use = ", ".join(dict.fromkeys(mapped.get(key, ())))
        if not use and routes and routes[0].kind != "events":
            stated = any(key in (route.fields.model.time.source or ()) for route in routes)
            use = "the time" if stated or (value is not None and value is frame.time) else "not used"
            if (
                use == "not used"
                and position < MAX_LINES
                and (near := suggest(key, absent)).startswith("Did")
            ):
                use += f". {near}"
        name = "the whole payload" if key == BARE else _name(prefix + key)
        yield f"{name} = {_shown(value)}{use and f'  → {use}'}"


def _name(key: str) -> str:
    return key if key.isprintable() and len(key) < 200 else repr(key[:200])


def _shown(value: Any) -> str:
    return f"marked as bad ({shown(value.flag)})" if isinstance(value, Flagged) else shown(value)


def _cut(lines: list[str]) -> list[str]:
    return (
        lines if len(lines) <= MAX_LINES else [*lines[:MAX_LINES], f"… and {len(lines) - MAX_LINES:,} more."]
    )
