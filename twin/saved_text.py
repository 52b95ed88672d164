"""Reads a small text file whole, however its editor saved it."""

import codecs
from pathlib import Path

from twin.errors import InputError


def read_bytes(path: Path, limit: int, remedy: str) -> bytes:
    """Raises `InputError`, without the path. `remedy` is for a file of over `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}. Check the path and its permissions.") from None
    if len(data) > limit:
        raise InputError(f"it has over {limit >> 20} MiB. {remedy}")
    return data


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or the zeros of a first character in ASCII. Else None."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return None
