"""The daemon's log, on stderr: readable on a terminal, JSON Lines elsewhere."""

import sys
import time
from collections.abc import Hashable
from contextlib import suppress

import structlog

log = structlog.get_logger()


class _Stderr:
    def info(self, line: str) -> None:
        with suppress(OSError):  # a full disk or a closed pipe must not stop the daemon
            print(line, file=sys.stderr, flush=True)

    warning = error = exception = info


def start_logging() -> None:
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,  # plain: a traceback with locals could show a secret
            structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
            if sys.stderr.isatty()
            else structlog.processors.JSONRenderer(default=str),
        ],
        logger_factory=_Stderr,
    )


class RateLimit:
    """Lets each kind of trouble into the log once in a while, however often it happens."""

    def __init__(self, seconds: float = 10) -> None:
        self._seconds = seconds
        self._next: dict[Hashable, float] = {}

    def due(self, kind: Hashable) -> bool:
        now = time.monotonic()
        if now < self._next.get(kind, now):
            return False
        self._next[kind] = now + self._seconds
        return True
