"""Refreshes banks in a child process, so that one asset's wait delays no other.

Requests and answers cross the pipes in the stored format, each after its length.
Run as a module, this is the child.
"""

import asyncio
import os
import struct
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from twin import stored
from twin.asset import Asset
from twin.built import BuiltModel, built_path, offline, read_built
from twin.config.loader import config_from
from twin.errors import TwinError
from twin.service.children import PYTHON, tethered

_LENGTH = struct.Struct("<Q")
_TIMEOUT = 900  # seconds: a user's solver may be slow, but a hung one must not hold up every asset


def _framed(tree: stored.StoredState) -> bytes:
    data = stored.dumps(tree)
    return _LENGTH.pack(len(data)) + data


class Refresher:
    """`document` is the config as the daemon read it: the file may have been edited since."""

    def __init__(self, document: Any, folder: Path, state: Path) -> None:
        self._setup = {"config": document, "folder": str(folder), "state": str(state)}
        self._child: asyncio.subprocess.Process | None = None

    async def answer(self, asset: Asset) -> stored.StoredState:
        question = _framed(
            {"model": [asset.built.name, asset.built.hash], "request": asset.refresh_request()}
        )
        if self._child is None or self._child.returncode is not None:
            pipe = asyncio.subprocess.PIPE
            self._child = await asyncio.create_subprocess_exec(
                *PYTHON, __name__, stdin=pipe, stdout=pipe, **tethered()
            )
            question = _framed(self._setup) + question
        assert self._child.stdin and self._child.stdout
        try:
            async with asyncio.timeout(_TIMEOUT):
                self._child.stdin.write(question)
                (size,) = _LENGTH.unpack(await self._child.stdout.readexactly(_LENGTH.size))
                reply = stored.loads(await self._child.stdout.readexactly(size))
        except (EOFError, OSError):
            await self.close()
            raise TwinError("the process that refreshes banks died or hung") from None
        if "error" in reply:
            raise TwinError(reply["error"])
        answer: stored.StoredState = reply["answer"]
        return answer

    async def close(self) -> None:
        child, self._child = self._child, None
        if child:
            with suppress(ProcessLookupError):
                child.kill()
            await child.wait()


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a user's solver may print

    def receive() -> stored.StoredState | None:
        head = sys.stdin.buffer.read(_LENGTH.size)
        return stored.loads(sys.stdin.buffer.read(*_LENGTH.unpack(head))) if head else None

    if (setup := receive()) is None:
        return
    config, state = config_from(setup["config"], Path(setup["folder"])), Path(setup["state"])
    refresh: Callable[[BuiltModel, stored.StoredState], stored.StoredState] = offline("refresh")
    models: dict[str, BuiltModel] = {}
    for question in iter(receive, None):
        name, model_hash = question["model"]
        try:
            if name not in models:
                arrays = read_built(built_path(state, name, model_hash))
                models[name] = BuiltModel(name, config.models[name], arrays, state)
            replies.write(_framed({"answer": refresh(models[name], question["request"])}))
        except Exception:
            replies.write(_framed({"error": traceback.format_exc()}))
        replies.flush()


if __name__ == "__main__":
    _serve()
