"""How a time is written in everything that the twin sends."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MINUTE = 60_000  # milliseconds


def iso(seconds: float | None) -> str | None:
    """Epoch seconds as `2026-03-01T12:00:00.100Z`."""
    if seconds is None:
        return None
    minute, rest = divmod(round(seconds * 1000), _MINUTE)
    digits = str(100_000 + rest)
    return f"{_up_to_seconds(minute)}{digits[1:3]}.{digits[3:]}Z"


@lru_cache(maxsize=64)
def _up_to_seconds(minute: int) -> str:
    return (_EPOCH + timedelta(0, 60 * minute)).isoformat()[:17]
