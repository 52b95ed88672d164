"""Retries, time slices and races, for long-running asyncio code."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

_SHORTEST_WAIT, _LONGEST_WAIT = 0.2, 10.0
_SLICE_SECONDS = 0.02  # far below any probe's timeout, and long enough that yielding costs nothing


async def with_back_off(attempt: Callable[[], Awaitable[None]], least: float = 0.0) -> None:
    """Run `attempt` again and again. It returns when its connection ends."""
    wait, loop = _SHORTEST_WAIT, asyncio.get_running_loop()
    while True:
        started = loop.time()
        await attempt()
        wait = _SHORTEST_WAIT if loop.time() - started > _LONGEST_WAIT else min(1.5 * wait, _LONGEST_WAIT)
        await asyncio.sleep(max(least, wait * random.uniform(0.7, 1)))


class TimeSlice:
    """Long work yields after each slice, which keeps the connection and the health routes alive."""

    def __init__(self) -> None:
        self._due = 0.0

    async def yield_if_spent(self) -> None:
        if time.monotonic() > self._due:
            await asyncio.sleep(0)
            self._due = time.monotonic() + _SLICE_SECONDS


async def race(*jobs: Coroutine[Any, Any, Any]) -> None:
    """Run them until one ends."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
