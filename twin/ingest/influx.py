"""Influx line protocol: `hoist,site=north load=71.2,speed=1i 1772366400000000000`."""

import re
from collections.abc import Iterator
from typing import Any

from twin.errors import Rejected
from twin.ingest.cells import FLAGS
from twin.ingest.items import Frame

# Possessive, so that a bad line fails in linear time.
_NAME = r"(?:[^ ,=\\\n]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^ ,"\r\n]++'
_FIELD = rf"{_NAME}=(?:{_VALUE})"
_LINE = re.compile(
    rf"((?:[^ ,\\\n]|\\.)++)((?:,{_NAME}={_NAME})*+) ++({_FIELD}(?:,{_FIELD})*+)"
    r"(?: ++(-?[0-9]{1,19}))? *+\r?(?:\n|\Z)"
)
_BETWEEN = re.compile(r"(?:\s++|#.*+)*+")
_TAGS = re.compile(rf",({_NAME})=({_NAME})")
_FIELDS = re.compile(rf"({_NAME})=({_VALUE})")
_ESCAPE = re.compile(r'\\([ ,="\\])')


def frames(text: str) -> Iterator[Frame]:
    at = 0
    while (gap := _BETWEEN.match(text, at)) and gap.end() < len(text):
        if not (line := _LINE.match(text, gap.end())):
            raise Rejected(
                "malformed", f"{text[gap.end() :][:60]!r} is neither JSON nor Influx line protocol."
            )
        name, at = _plain(line[1]), line.end()
        fields = {_plain(key): _value(value) for key, value in _FIELDS.findall(line[3])}
        tags = {_plain(key): _plain(value) for key, value in _TAGS.findall(line[2])}
        yield metric(name, tags, fields, line[4] and int(line[4]))


def metric(name: Any, tags: dict[str, Any], fields: dict[str, Any], time: Any) -> Frame:
    """Telegraf's JSON carries the same four things, so one config reads both."""
    context = {"name": name, **tags, **{f"tags.{key}": value for key, value in tags.items()}}
    return Frame(
        fields, time, context, (f"{name[:200]}.", "fields.") if isinstance(name, str) else ("fields.",)
    )


def _plain(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _value(text: str) -> Any:
    if text.startswith('"'):
        return _plain(text[1:-1])
    try:
        return int(text[:-1]) if text.endswith(("i", "u")) else float(text)
    except ValueError:
        return FLAGS.get(text.lower(), text)
