"""How a time is written in everything that the twin sends."""

from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def iso(seconds: float | None) -> str | None:
    """Epoch seconds as `2026-03-01T12:00:00.100Z`."""
    if seconds is None:
        return None
    return (_EPOCH + timedelta(0, 0, 0, round(seconds * 1000))).isoformat("T", "milliseconds")[:-6] + "Z"
