"""Numbers, lists and tables as plain text, for the terminal and for reports."""

from collections.abc import Iterator, Sequence
from typing import Any


def number(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def interval(estimate: dict[str, Any] | None) -> str:
    """Of a `mean` with its `low` and `high`."""
    if estimate is None or estimate["low"] is None:
        return number(estimate["mean"] if estimate else None)
    return f"{number(estimate['mean'])} ({number(estimate['low'])} to {number(estimate['high'])})"


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)


def listed(names: Sequence[str], most: int = 20) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return _printable(", ".join(names[:most])) + rest if names else "none"


def columns(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> Iterator[str]:
    """The first column to the left, and the others to the right."""
    cells = [[_printable(c) if isinstance(c, str) else number(c) for c in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *others in cells:
        yield "  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]).rstrip()
