"""The assets that wait for a refreshed bank, served in turn."""

import asyncio

from twin import stored
from twin.service.engine import Engine
from twin.service.logs import log
from twin.service.message_loop import MessageLoop
from twin.service.recovery import Refresh

_FIRST_RETRY = 1  # seconds, which double with each further failure


class WaitingList:
    def __init__(self, refresh: Refresh) -> None:
        self._refresh = refresh
        self._queue: asyncio.Queue[str] = asyncio.Queue()
        self._failures: dict[str, int] = {}  # of every asset on the list

    def add(self, name: str) -> None:
        if name not in self._failures:
            self._failures[name] = 0
            self._queue.put_nowait(name)

    async def serve(self, message_loop: MessageLoop) -> None:
        while name := await self._queue.get():
            try:
                await self._serve_one(message_loop, name)
            except Exception as error:
                message_loop.metrics.refreshes.labels("failed").inc()
                wait = _FIRST_RETRY * 2 ** min(self._failures[name], 8)
                self._failures[name] += 1
                log.error("a bank was not refreshed", asset=name, why=str(error), retry_in=wait)
                asyncio.get_running_loop().call_later(wait, self._queue.put_nowait, name)
                continue
            del self._failures[name]
            if _pending_request(message_loop.engine, name):
                self.add(name)

    async def _serve_one(self, message_loop: MessageLoop, name: str) -> None:
        await _until_running(message_loop)
        if request := _pending_request(message_loop.engine, name):
            answer = await self._refresh(message_loop.engine.monitored[name].asset)
            await _until_running(message_loop)
            # A reload or a repair may have changed the request meanwhile.
            if _pending_request(message_loop.engine, name) == request:
                message_loop.engine.adopt(name, answer)
                message_loop.metrics.refreshes.labels("done").inc()
                message_loop.wake()


def _pending_request(engine: Engine, name: str) -> bytes | None:
    asset = engine.fleet.assets.get(name)
    request = asset.refresh_request() if asset else None
    return stored.dumps({asset.built.hash: request}) if asset and request is not None else None


async def _until_running(message_loop: MessageLoop) -> None:
    while message_loop.paused or message_loop.unwritable:  # noqa: ASYNC110 (rare, and never urgent)
        await asyncio.sleep(0.05)
