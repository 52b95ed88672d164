"""Brings the store of an earlier release up to date without holding up the daemon's event loop.

An upgrade reads the whole log, which can take minutes. A supervisor that heard nothing from `/healthz` for
that long would kill the daemon, at every start.
"""

import asyncio
import threading
from contextlib import closing
from pathlib import Path

from twin.service.store.database import FILE, VERSION, open_database


async def is_outdated(state: Path) -> bool:
    """In a thread too, since the first reader after a crash goes through the whole write-ahead log."""

    def version() -> int:
        with closing(open_database(state / FILE, writing=False)) as database:
            return int(database.execute("PRAGMA user_version").fetchone()[0])

    return (state / FILE).is_file() and 0 < await asyncio.to_thread(version) < VERSION


async def upgrade(state: Path) -> None:
    """If it is cancelled, the thread stops too, and the store stays as it was."""
    cancelled = threading.Event()
    try:
        await asyncio.to_thread(
            lambda: open_database(state / FILE, writing=True, cancelled=cancelled.is_set).close()
        )
    finally:
        cancelled.set()
