"""Finds the table in a file's first lines: its separator, its header, and where its rows begin."""

import csv
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from twin.ingest.cells import FLAGS, fold, is_missing, is_number
from twin.ingest.dates import is_time
from twin.ingest.tables.files import MAX_LINE, NumberedRow

SAMPLE = 100  # the rows that decide the layout
SPACES, ONE_COLUMN = " ", "\n"

_SEPARATORS = ("\t", ";", "|", ",", SPACES)  # the order breaks ties
_MAX_QUOTED_LINES = 100
_WORD = re.compile(
    r'"([^"]*)"|(\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\S+|[^\s\[(]\S*+ [\[(][^\s\])]*+[\])]|\S+)'
)
_FAULT = re.compile(r"#\S+[!?]|#+|err(or)?|fault|bad|[-+]?inf", re.IGNORECASE)
_UNIT = (
    r"(?:[nµμumcdhkMG]?(?:m|g|s|N|Pa|Hz|W|Wh|V|A|J|Nm|l|L|bar|rad|ε|strain|VA|var)[23²³]?|[°º]?[CFK]|[°%-]|"
)
_UNIT += (
    r"(?i:deg ?[cf]?|rpm|min|h|hrs?|hours?|sec|seconds|days?|years?|cycles|t|in|ft|lbf?|psi|ksi|kips?|ppm|"
)
_UNIT += r"utc|ts|rn|avg|smp|max|tot|[ymdhs]{2,4}[-/.:][-/.: ymdhs]+))"
_UNITS = re.compile(rf"\[.*\]|\(.*\)|(?:1/)?{_UNIT}(?:[/·*. ]{_UNIT}(?:\^-?\d)?){{0,3}}")


class Layout(NamedTuple):
    header: list[str] | None
    width: int
    start: int  # the first row of data, as an index into the sample


def split(
    lines: Iterator[tuple[int, str]], separator: str, damaged: Callable[[int, str], None]
) -> Iterator[NumberedRow]:
    again: deque[tuple[int, str]] = deque()  # lines that an unclosed quote took in vain

    def source() -> Iterator[tuple[int, str]]:
        while each := again.popleft() if again else next(lines, None):
            yield each

    for line, text in source():
        if separator == SPACES:
            plain = not ('"' in text or ":" in text or "[" in text or "(" in text)
            yield line, text.split() if plain else [quoted or bare for quoted, bare in _WORD.findall(text)]
        elif '"' not in text:
            yield line, text.split(separator)
        elif (cells := _quoted(text, source(), separator, taken := list[tuple[int, str]]())) is not None:
            yield line, cells
        else:
            damaged(line, 'a quote (") opens here and is not closed. Close it or remove it.')
            again.extendleft(reversed(taken))


def _quoted(
    first: str, lines: Iterator[tuple[int, str]], separator: str, taken: list[tuple[int, str]]
) -> list[str] | None:
    """A quoted cell may run over several lines, which are added to `taken`."""
    closed = True

    def continued() -> Iterator[str]:
        nonlocal closed
        yield first + "\n"
        size = 0
        for line, text in islice(lines, _MAX_QUOTED_LINES):
            taken.append((line, text))
            if (size := size + len(text)) > MAX_LINE:
                break
            yield text + "\n"
        closed = False

    try:
        delimiter = "\x1f" if separator == ONE_COLUMN else separator
        cells = next(csv.reader(continued(), delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None
    return cells if closed else None


def find_separator(sample: list[tuple[int, str]], columns: Sequence[str] | None) -> str:
    """The one under which a header and the most rows agree."""

    def merit(separator: str) -> tuple[bool, bool, int]:
        if separator != SPACES and not any(separator in text for _, text in sample):
            return False, False, 0
        rows = [cells for _, cells in split(iter(sample), separator, lambda *_: None) if is_filled(cells)]
        header, width, start = find_layout(rows, columns)
        body = rows[start:]
        fitting = sum(
            _width(row) <= width and len(row) >= (width if separator == SPACES else 2) for row in body
        )
        if width < 2 or fitting < len(body) / 2:
            return False, False, 0
        # A header made of values is a sign that the wrong separator has cut up a row of data.
        named = header is not None and not any(map(_holds_values, header))
        return True, named or width == len(columns or ()), fitting

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    best = max(merits, key=merits.__getitem__)
    found, named, _ = merits[best]
    if found and not named and not columns:  # as under a single name: 1,5 or 2026-03-01 12:00
        texts = [text for _, text in sample if text.strip()]
        if not _is_value(texts[0]) and all(_is_value(text) or is_missing(text) for text in texts[1:]):
            return ONE_COLUMN
    return best if found else ONE_COLUMN


def find_layout(rows: list[list[str]], columns: Sequence[str] | None) -> Layout:
    """`rows` are the first that are not empty."""
    if not rows:
        return Layout(None, 0, 0)
    body = [row for row in rows[len(rows) // 2 :] if not is_comment(row)] or rows
    widths = Counter(map(_width, body))
    width = max(widths, key=lambda each: (widths[each], each))
    typed = [i for i in range(width) if _mostly_values([row[i] for row in body if i < len(row)])]

    def values_in(row: list[str]) -> int:
        return sum(i < len(row) and _is_value(row[i]) for i in typed)

    def is_data(row: list[str]) -> bool:
        words = sum(i < len(row) and _is_name(row[i]) for i in typed)
        return values_in(row) > words and len(row) >= width and not is_comment(row)

    start = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    if len(rows) > start and not any(_names(row) * 2 > width for row in rows[:start]):
        # Some columns are named by numbers, so the header passed for data.
        start += not columns and any(i < len(rows[start]) and _is_name(rows[start][i]) for i in typed)
    above = [i for i in range(start) if _width(rows[i]) >= width] or list(range(start))
    if typed:
        at = max(above, key=lambda i: _rank(rows[i], width, i), default=None)
    else:
        at = next((i for i in above if _names(rows[i]) * 2 >= width and not is_comment(rows[i])), 0)
    if at is None or (columns and not _same_names(rows[at], columns)):
        return Layout(None, width, start if typed else 0)
    if not columns and any(
        is_header_like(rows[at], rows[i]) and any(map(is_number, rows[i + 1])) for i in range(at - 1)
    ):
        return find_layout(rows[:at], columns)  # a joined file, whose first part is narrower than the rest
    header = [" ".join(cell.split()) for cell in rows[at][: max(_width(rows[at]), width)]]
    header[0] = header[0].removeprefix("# ")
    if header[0] == "#" and len(header) > width:
        del header[0]
    start = at + 1
    while typed and start < len(rows) and not values_in(rows[start]) and _unit_share(rows[start]) >= 0.5:
        start += 1
    return Layout(header, len(header), start)


def is_header_like(header: list[str], cells: list[str]) -> bool:
    """Most of its cells are the names of columns, and none is a number."""
    names = set(map(fold, cells)) - {""}
    known = len(names.intersection(map(fold, header)))
    return known > 1 and 2 * known > len(names) and not any(map(is_number, names))


def _same_names(row: list[str], columns: Sequence[str]) -> bool:
    shared = set(map(fold, row)) & set(map(fold, columns))
    return len(shared) * 2 > min(len(row), len(columns))


def is_filled(cells: list[str]) -> bool:
    return bool("".join(cells).strip())


def is_comment(cells: list[str]) -> bool:
    return (
        cells[0].startswith(("# ", "## ", "// "))
        or (cells[0].startswith("#") and _width(cells) == 1 and " " in cells[0])
        or cells[0] == "#"
    )


def _width(cells: list[str]) -> int:
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i].strip()), 0)


@lru_cache(maxsize=4096)
def _is_value(cell: str) -> bool:
    word = cell.strip().lower()
    return is_number(cell) or is_time(cell) or (len(word) > 1 and word in FLAGS and word not in ("no", "on"))


def _is_name(cell: str) -> bool:
    return not is_missing(cell) and not _is_value(cell)


def _holds_values(name: str) -> bool:
    return sum(map(_is_value, re.split(r"[\t;|,]", name[:200]))) > 1


def _mostly_values(cells: list[str]) -> bool:
    cells = cells[-12:] + cells[-1:]  # the last breaks a tie: in a short file, units are among them
    return sum(map(_is_value, cells)) > sum(map(_is_name, cells))


def _names(row: list[str]) -> int:
    return len({cell for cell in row if _is_name(cell)})


def _rank(row: list[str], width: int, position: int) -> tuple[bool, bool, bool, int]:
    """Of rows that are equally like a header, titles come before it and units after it."""
    names, units = _names(row), _unit_share(row) > 0.5
    complete = names >= width and not any(_FAULT.fullmatch(cell.strip()) for cell in row)
    return names * 2 > width, not units, complete, -position if units else position


def _unit_share(row: list[str]) -> float:
    filled = [cell.strip() for cell in row if cell.strip()]
    return sum(bool(_UNITS.fullmatch(cell[:40])) for cell in filled) / len(filled)
