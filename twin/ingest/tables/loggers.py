"""The headers of loggers' own formats, reduced to one row of names above rows of values.

Campbell Scientific's TOA5, LabVIEW's LVM and InfluxDB's annotated CSV each announce themselves in their first
line. All three repeat their headers further down, in joined files or for each segment or series.
"""

import re
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from itertools import islice

from twin.errors import InputError
from twin.ingest import dates
from twin.ingest.cells import fold, is_number
from twin.ingest.tables.columns import Columns
from twin.ingest.tables.files import NumberedRow

Rows = Iterator[NumberedRow]

_TOA5, _LVM, _END_OF_HEADER = "TOA5", "LabVIEW Measurement", "***End_of_Header***"
_ANNOTATIONS = ("#group", "#datatype", "#default")
_OPENING = re.compile(rf'"?(?:{"|".join((_TOA5, _LVM, *_ANNOTATIONS))})"?([\t,;|])')
_TITLES = 20  # lines that someone may have put above the format's first


def stated_separator(sample: list[tuple[int, str]]) -> str | None:
    """The character that follows the format's name."""
    return next((match[1] for _, text in sample[:_TITLES] if (match := _OPENING.match(text))), None)


def reader_of(sample: list[NumberedRow]) -> tuple[int, Callable[[str, Rows], Rows]] | None:
    """Where in the sample such a format begins, and what turns its rows into a header and values."""
    readers = {_TOA5: _toa5, _LVM: _lvm, **dict.fromkeys(_ANNOTATIONS, _annotated)}
    for at, (_, cells) in enumerate(sample[:_TITLES]):
        if reader := readers.get(cells[0].strip()):
            return at, reader
    return None


def _toa5(file: str, rows: Rows) -> Rows:
    """Four lines: the station, the names, the units, and how each value was processed."""
    columns = Columns(file)
    for line, cells in rows:
        if cells[0].strip() == _TOA5:
            for names in islice(rows, 1):
                yield from columns.named(*names)
            # People delete the lines of units and processing, which never start with a digit.
            yield from (columns.row(*row) for row in islice(rows, 2) if row[1][0].strip()[:1].isdigit())
        else:
            yield columns.row(line, cells)


def _annotated(file: str, rows: Rows) -> Rows:
    """Each series may have annotations and names of its own."""
    columns, names_next = Columns(file, may_gain=True), False
    for line, cells in rows:
        if cells[0].strip() in _ANNOTATIONS:
            names_next = True
        elif names_next:
            names_next = False
            yield from columns.named(line, cells)
        else:
            yield columns.row(line, cells)


def _lvm(file: str, rows: Rows) -> Rows:
    """A file's header, then segments: each a header of keys, names that start with `X_Value`, and values.

    X counts seconds from the segment's `Date` and `Time`, so a column `time` is added. Where X was left out,
    it follows from `Delta_X`.
    """
    columns, keys, in_header, count = Columns(file), dict[str, str](), True, 0
    kept: list[int] = []
    other_xs: list[int] = []
    start: float | None = None
    step: float | None = None
    x0, timed = 0.0, False
    for line, cells in rows:
        first = cells[0].strip()
        if first == "X_Value":
            names = [cell.strip() for cell in cells]
            other_xs = [at for at, name in enumerate(names) if at and name == "X_Value"]
            kept = [at for at, name in enumerate(names) if name not in ("", "Comment") and at not in other_xs]
            start, x0, step = (
                _start(keys),
                _number(keys.get("X0", "")) or 0.0,
                _number(keys.get("Delta_X", "")),
            )
            timed = start is not None and "time" not in map(fold, names)
            in_header, count = False, 0
            yield from columns.named(line, [names[at] for at in kept] + ["time"] * timed)
        elif first in (_LVM, "Channels", "Notes", "***Start_Special***") or in_header:
            in_header = first not in (_END_OF_HEADER, "***End_Special***") or not kept
            keys[first] = next((cell.strip() for cell in cells[1:] if cell.strip()), "")
        elif len(cells) <= max(kept):
            yield line, cells[: len(kept) - 1]  # short, as the table reader will see
        else:
            if any(at < len(cells) and cells[at].strip() not in ("", first) for at in other_xs):
                raise InputError(
                    f"{file}:{line}: its channels have different times. Save each in its own file."
                )
            x = _number(first) if first else None if step is None else x0 + count * step
            values = [first or ("" if x is None else repr(x)), *(cells[at] for at in kept[1:])]
            values = [_with_point(value) if "," in value else value for value in values]
            if timed:
                values.append("" if x is None or start is None else _wall_clock(start + x - x0))
            count += 1
            yield columns.row(line, values)


def _start(keys: dict[str, str]) -> float | None:
    try:
        return dates.from_text(keys["Date"]) + dates.from_text(keys["Time"])
    except (KeyError, ValueError):
        return None


def _wall_clock(seconds: float) -> str:
    """Without a zone, so that the model's `zone` applies."""
    try:
        return (datetime(1970, 1, 1) + timedelta(seconds=seconds)).isoformat()
    except (OverflowError, ValueError):
        return repr(seconds)


def _with_point(text: str) -> str:
    """LabVIEW writes no thousands separator, so a comma in a number is the decimal mark."""
    return text.replace(",", ".") if is_number(text) else text


def _number(text: str) -> float | None:
    try:
        return float(_with_point(text)) if is_number(text) else None
    except ValueError:
        return None
