"""As much of the protobuf wire format as Sparkplug needs. The libraries for it pin an older MQTT client."""

from collections.abc import Iterator
from typing import Any


def fields_in(data: bytes) -> Iterator[tuple[int, Any]]:
    """A message's field numbers, each with an integer or its bytes. Raises `ValueError` or `IndexError`."""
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


def field(number: int, value: int | bytes) -> bytes:
    if isinstance(value, int):
        return _encoded(number << 3) + _encoded(value)
    return _encoded(number << 3 | 2) + _encoded(len(value)) + value


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 70, 7):
        byte, at = data[at], at + 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value, at
    raise ValueError("too long")


def _encoded(value: int) -> bytes:
    data = bytearray()
    while value > 0x7F:
        data.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes((*data, value))
