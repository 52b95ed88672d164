"""The one stored format, for built models and snapshots alike: a tree of JSON values and arrays.

    b"RISKTWIN" | format version u32 | header size u32 | CRC-32 of all that follows u32 | JSON header | arrays

Integers are little-endian. Each array starts on a 64-byte boundary, so a file can be memory-mapped and
shared. Only numbers are accepted as array elements: nothing stored can run code.
"""

import json
import mmap
import os
import struct
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from twin.errors import TwinError
from twin.numeric import Array

# JSON values and arrays by name, nested to any depth. `twin.contracts` gives a built model's exact shape.
StoredState = dict[str, Any]

FORMAT_VERSION = 1
_MAGIC = b"RISKTWIN"
_PREFIX = struct.Struct("<8sIII")
_ALIGN = 64
_ARRAY = "$array"


class Unreadable(TwinError):
    """Stored bytes that are damaged, or that a later release wrote."""


def _padding(size: int) -> int:
    return -size % _ALIGN


def dumps(tree: Mapping[str, object]) -> bytes:
    """Tuples come back as lists, and keys must be strings."""
    chunks: list[bytes] = []
    size = 0

    def place(value: object) -> object:
        nonlocal size
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
            raise TypeError(f"cannot store {value!r}")
        reference = {_ARRAY: [value.dtype.str, value.shape, size]}
        chunks.extend((value.tobytes(), bytes(_padding(value.nbytes))))
        size += value.nbytes + _padding(value.nbytes)
        return reference

    header = json.dumps(tree, default=place, separators=(",", ":")).encode()
    header += b" " * _padding(_PREFIX.size + len(header))
    body = b"".join([header, *chunks])
    return _PREFIX.pack(_MAGIC, FORMAT_VERSION, len(header), zlib.crc32(body)) + body


def loads(data: bytes | bytearray | mmap.mmap) -> StoredState:
    if isinstance(data, bytes):
        data = bytearray(data)  # numba would compile every kernel again for read-only arrays
    if len(data) < _PREFIX.size or data[: len(_MAGIC)] != _MAGIC:
        raise Unreadable("it is not in Risk Twin's stored format")
    _, version, size, checksum = _PREFIX.unpack_from(data)
    if version > FORMAT_VERSION:
        raise Unreadable(f"it has format version {version}, from a later release; upgrade Risk Twin")
    if zlib.crc32(memoryview(data)[_PREFIX.size :]) != checksum:
        raise Unreadable("it is cut short or damaged")
    start = _PREFIX.size + size

    def fetch(node: StoredState) -> StoredState | Array:
        if _ARRAY not in node:
            return node
        dtype, shape, offset = node[_ARRAY]
        return np.frombuffer(data, dtype, int(np.prod(shape)), start + offset).reshape(shape)

    tree: StoredState = json.loads(data[_PREFIX.size : start], object_hook=fetch)
    return tree


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".writing-") as folder:
        draft = Path(folder, path.name)
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


def write(path: Path, tree: Mapping[str, object]) -> None:
    with replacing(path) as file:
        file.write(dumps(tree))


def read(path: Path) -> StoredState:
    with path.open("rb") as file:
        if not path.stat().st_size:
            raise Unreadable("it is empty")
        # Copy-on-write: pages are shared, yet numba sees ordinary arrays and compiles one signature.
        return loads(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
