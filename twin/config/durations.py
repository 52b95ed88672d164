"""Lengths of time: seconds, or text such as `10min`."""

import re
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

HOUR = 3600.0
DAY = 24 * HOUR
YEAR = 365 * DAY  # as in a fault tree's 8,760 hours

_UNITS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": HOUR, "d": DAY, "w": 7 * DAY, "y": YEAR}
_WRITTEN = re.compile(rf"\s*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*({'|'.join(_UNITS)})\s*")
_LONGEST = 1e6 * YEAR


def seconds_in(value: Any) -> float:
    if isinstance(value, str) and (match := _WRITTEN.fullmatch(value)):
        value = float(match[1]) * _UNITS[match[2]]
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value <= _LONGEST:
        raise ValueError(
            f"expected a time above 0, not {value!r:.40}. Give seconds, or text such as 90s, 10min, "
            "6h, 30d or 1y."
        )
    return float(value)


def written(seconds: float) -> str:
    """In the largest unit of which there is at least one, to three digits."""
    unit = next((unit for unit in ("y", "d", "h", "min") if seconds >= _UNITS[unit]), "s")
    return f"{float(f'{seconds / _UNITS[unit]:.3g}'):g}{unit}"


Duration = Annotated[float, PlainValidator(seconds_in), WithJsonSchema({"type": ["number", "string"]})]
