"""Files of JSON objects: one a line, or spread over lines, or in one array."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import orjson

MAX_DOCUMENT = 2**26  # characters of a file that is not one object a line, and so cannot stream

Damaged = Callable[
    [int, str, str], None
]  # is told the line, why it cannot be read, and the text that is lost

_BETWEEN = re.compile(r"[\s,\[\]]*")
_LENIENT = json.JSONDecoder()


def starts_json(text: str) -> bool:
    return bool(re.match(r'\s*(\[\s*)?(\{\s*("|\}|$)|(?<=\[)\s*$)', text))


def is_preamble(lines: list[tuple[int, str]]) -> bool:
    return all(_is_remark(text) or text.rstrip().endswith("}") for _, text in lines)


def _is_remark(text: str) -> bool:
    return text.lstrip().startswith(("#", "//", "```"))


def _whole(digits: str) -> int | float:
    return int(digits) if len(digits) < 20 else float(digits)


def loads(text: str | bytes) -> Any:
    """JSON, and the NaN and Infinity that some senders write. Raises ValueError."""
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        try:
            return json.loads(text, parse_int=_whole)
        except RecursionError:
            raise ValueError("it nests too deeply") from None


def objects(lines: Iterator[tuple[int, str]], damaged: Damaged) -> Iterator[tuple[int, dict[str, Any]]]:
    lines = (each for each in lines if not _is_remark(each[1]))
    first = next(lines)
    lines = chain([first], lines)
    if first[1].strip() == "{" or first[1].lstrip().startswith("["):
        yield from _document(first[0], lines, damaged)
        return
    for line, text in lines:
        try:
            value = loads(text.rstrip(", \t"))
        except ValueError as error:
            if text.strip():
                damaged(line, f"not JSON ({getattr(error, 'msg', error)}). Give one object a line.", text)
            continue
        if isinstance(value, dict):
            yield line, value
        else:
            damaged(line, 'not a JSON object. Give one {"name": value} a line.', text)


def _document(
    line: int, lines: Iterator[tuple[int, str]], damaged: Damaged
) -> Iterator[tuple[int, dict[str, Any]]]:
    parts, size = [], 0
    for _, part in lines:
        parts.append(part)
        if (size := size + len(part) + 1) > MAX_DOCUMENT:
            return damaged(line, f"the JSON is over {MAX_DOCUMENT >> 20} MB. Give one object a line.", "")
    text, start, end = "\n".join(parts), 0, 0
    while (gap := _BETWEEN.match(text, end)) and gap.end() < len(text):
        line, start = line + text.count("\n", start, gap.end()), gap.end()
        try:
            value, end = _LENIENT.raw_decode(text, start)
        except (ValueError, RecursionError):
            return damaged(
                line, "not JSON, so nothing from here on was read. Give one object a line.", text[start:]
            )
        if isinstance(value, dict):
            yield line, value
        else:
            damaged(line, 'not a JSON object. Give one {"name": value} a line.', text[start:end])
    return None


def flat_text(value: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """An object as a row's cells, with nested keys joined by dots."""
    for key, child in value.items():
        if isinstance(child, dict) and prefix.count(".") < 16:
            yield from flat_text(child, f"{prefix}{key}.")
        else:
            yield (
                prefix + key,
                "" if child is None else "[…]" if isinstance(child, list | dict) else str(child),
            )
