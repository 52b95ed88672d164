"""The one reader of tabular files: CSV, TSV, space-separated, xlsx and JSON Lines, gzipped or not.

    with open_table(path) as table:
        age = table.column("age")
        ages = [table.number(line, cells, age) for line, cells in table]

It streams. The first rows decide the layout, and what they leave ambiguous is an error, never a guess.
"""

import csv
import math
import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

from twin.config.sources import TimeSource
from twin.errors import InputError, Rejected, suggest
from twin.ingest import json_lines
from twin.ingest.cells import Ambiguous, decimal_marks, fold, is_number, to_flag, to_number
from twin.ingest.tables import layout, loggers
from twin.ingest.tables.body import data_rows
from twin.ingest.tables.files import NumberedRow, SavedFile
from twin.ingest.tables.time_column import TimeColumn

MAX_COLUMNS = 16_384

Clock = Callable[[int, list[str]], float | None]

_DIVIDERS = re.compile(r"[\t;|,]| +")
_GARBLED = re.compile("[\x80-\xff\ufffd]{3}")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def open_table(path: str | Path, columns: Sequence[str] | None = None) -> Iterator["Table"]:
    """`columns` names those of a file that has no header. `-` is standard input."""
    with ExitStack() as stack:
        yield Table(path, SavedFile(path, stack), columns)


class Damage(Rejected):
    """A row that cannot be read. `text` is what a JSON file has there."""

    def __init__(self, why: str, text: str) -> None:
        super().__init__("malformed", why)
        self.text = text


class Table:
    """Iterate once, for `(line, cells)`. Every row is as wide as the header, and none is empty."""

    def __init__(self, path: str | Path, file: SavedFile, columns: Sequence[str] | None) -> None:
        self.name = file.name
        self.has_header = True  # without one, and without `columns`, they are named 1, 2, 3…
        self.objects: Iterator[tuple[int, dict[str, Any]]] | None = None  # of a JSON file, in place of rows
        # Told of a broken row, which is then skipped. Without it such a row is an error.
        self.on_damage: Callable[[int, Damage], None] | None = None

        self._path, self._file, self._columns = path, file, columns
        self._separator = ","
        self._decimals: dict[int, str | None] = {}
        self._clocks: dict[int, Clock] = {}
        self._early_damage: list[tuple[int, str]] | None = []
        rows = file.sheet() if file.is_workbook else self._text_rows(file.lines())
        if self.objects is None:
            self._lay_out(rows)

    def _text_rows(self, lines: Iterator[tuple[int, str]]) -> Iterator[NumberedRow]:
        filled = (each for each in lines if each[1].strip())
        sample = list(islice(filled, 1))
        # Only as far as needed, for a live pipe; but JSON may start with a comment or the end of a cut line.
        while (
            0 < len(sample) < 5 and not json_lines.starts_json(sample[-1][1]) and (more := next(filled, None))
        ):
            sample.append(more)
        if sample and json_lines.starts_json(sample[-1][1]) and json_lines.is_preamble(sample[:-1]):
            self.objects = json_lines.objects(chain(sample, lines), self._damaged)
            self._early_damage = None
            return iter(())
        stated = sample[0][1].strip('" ') if sample else ""
        if len(stated) >= 5 and stated[:4].lower() == "sep=":  # Excel's own hint
            self._separator, sample = stated[4], sample[1:]
        else:
            sample += islice(filled, layout.SAMPLE)
            if any(
                len(_DIVIDERS.findall(text)) >= MAX_COLUMNS for _, text in sample if len(text) > MAX_COLUMNS
            ):
                raise InputError(f"{self.name}: it has over {MAX_COLUMNS:,} columns. Give one reading a row.")
            self._separator = loggers.stated_separator(sample) or layout.find_separator(sample, self._columns)
        return layout.split(chain(sample, lines), self._separator, self._damaged)

    def _lay_out(self, rows: Iterator[NumberedRow]) -> None:
        filled = (row for row in rows if layout.is_filled(row[1]))
        sample = list(islice(filled, layout.SAMPLE))
        if logger := loggers.reader_of(sample):
            rows = logger[1](self.name, chain(sample[logger[0] :], filled))
            sample = list(islice(rows, layout.SAMPLE))
        if not sample:
            for line, why in self._early_damage or ():
                raise InputError(f"{self.name}:{line}: {why}")
            raise InputError(f"{self.name}: the file is empty. Give a header and rows.")
        if logger:
            header, width, start = layout.Layout(sample[0][1], len(sample[0][1]), 1)
        else:
            header, width, start = layout.find_layout([cells for _, cells in sample], self._columns)
        if header is None and self._columns and len(self._columns) != width:
            raise InputError(
                f"{self.name}:{sample[min(start, len(sample) - 1)][0]}: the rows have {width} cells, "
                f"but 'columns' names {len(self._columns)}. Name every column, in order."
            )
        self.has_header = bool(header or self._columns)
        self.header = header or list(self._columns or map(str, range(1, width + 1)))
        self.sample = [cells for _, cells in sample[start:]]
        self._rows = chain(sample[start:], rows)

    @cached_property
    def header(self) -> list[str]:
        """For JSON, every key in the file; from a pipe, in its first objects."""
        assert self.objects is not None
        sample = list(islice(self.objects, layout.SAMPLE))
        self.objects = chain(sample, self.objects)
        keys: dict[str, str] = {}
        with ExitStack() as stack:
            again = self._again(stack) if len(sample) == layout.SAMPLE else None
            for line, each in again.objects or () if again else sample:
                keys.update(json_lines.flat_text(each))
                if len(keys) > MAX_COLUMNS:
                    raise InputError(
                        f"{self.name}:{line}: over {MAX_COLUMNS:,} keys. Use the same in each line."
                    )
        self.sample = [self._cells_of(each, keys) for _, each in sample]
        return list(keys)

    def _again(self, stack: ExitStack) -> "Table | None":
        """A second reading of the file, to settle what its first rows do not."""
        if not self._file.rereadable:
            return None
        table = stack.enter_context(open_table(self._path, self._columns))
        table.on_damage = lambda *_: None
        return table

    @property
    def rereadable(self) -> bool:
        """False for a pipe."""
        return self._file.rereadable

    def reread(self) -> Generator[list[str], None, None]:
        """Every row's cells once more, whatever has been read so far. A pipe gives none."""
        with ExitStack() as stack:
            yield from (cells for _, cells in self._again(stack) or ())

    @staticmethod
    def _cells_of(value: dict[str, Any], keys: Iterable[str]) -> list[str]:
        cells = dict(json_lines.flat_text(value))
        return [cells.get(key, "") for key in keys]

    def __iter__(self) -> Iterator[NumberedRow]:
        header = self.header
        if self.objects is not None:
            yield from ((line, self._cells_of(each, header)) for line, each in self.objects)
            return
        early, self._early_damage = self._early_damage or [], None
        for line, why in early:
            self._damaged(line, why)
        yield from data_rows(self.name, self._rows, header, self._may_be_short, self._damaged)

    def _may_be_short(self, line: int) -> bool:
        """Between spaces nothing shows which cell is missing; and a logger may have died in mid-number."""
        return self._separator != layout.SPACES and line != self._file.unfinished_line

    def _damaged(self, line: int, why: str, text: str = "") -> None:
        if self._early_damage is not None:
            self._early_damage.append((line, why))
        elif self.on_damage:
            self.on_damage(line, Damage(why, text))
        else:
            raise InputError(f"{self.name}:{line}: {why}")

    @cached_property
    def _folded(self) -> dict[str, list[int]]:
        folded: dict[str, list[int]] = {}
        for index, name in enumerate(self.header):
            folded.setdefault(fold(name), []).append(index)
        return folded

    def find(self, name: str) -> int | None:
        """The column of that name, ignoring case, spaces and `_` unless they tell two columns apart."""
        alike = self._folded.get(fold(name), [])
        found = [index for index in alike if self.header[index] == name] or alike
        if len(found) > 1:
            raise InputError(
                f"{self.name}: columns {found[0] + 1} and {found[1] + 1} are both named {name!r}. Rename one."
            )
        return found[0] if found else None

    def column(self, name: str) -> int:
        if (index := self.find(name)) is not None:
            return index
        remedy = suggest(name, self.header) if self.has_header else "The file has no header. Add one."
        raise InputError(f"{self.name}: there is no column {name!r}. {remedy}{self.encoding_hint}")

    @property
    def encoding_hint(self) -> str:
        garbled = any(map(_GARBLED.search, self.header))
        return " If the names look garbled, save the file as UTF-8." if garbled else ""

    def text(self, line: int, cells: list[str], index: int) -> str:
        text = cells[index].strip()
        if text.startswith('="') and text.endswith('"'):  # how exports keep a serial's leading zeros
            return text[2:-1]
        return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text

    def number(self, line: int, cells: list[str], index: int) -> float | None:
        """None for an empty cell, and for NaN, NA, null and the like."""
        cell = cells[index]
        try:
            decimal = self._decimals[index]
        except KeyError:
            decimal = self._decimals[index] = self._decimal_of(index)
        try:
            if "_" not in cell and (decimal != "," or "." not in cell):
                quick = float(cell.replace(",", ".") if decimal == "," else cell)
                if quick - quick == 0:
                    return quick
        except ValueError:
            if not cell:
                return None
        try:
            value = to_number(cell, decimal)
        except ValueError as error:
            raise self._bad(line, cells, index, error) from None
        if value is not None and not math.isfinite(value):
            raise self._bad(line, cells, index, "is not finite. Leave it empty if unknown.", "non_finite")
        return value

    def _decimal_of(self, index: int) -> str | None:
        """What the column proves; failing that the file; failing that the separator."""
        marks = decimal_marks(self.sampled(index)) or self._file_marks
        return next(iter(marks)) if len(marks) == 1 else None

    @cached_property
    def _file_marks(self) -> set[str]:
        marks = decimal_marks(cell for row in self.sample for cell in row[:100])
        if self._separator == ",":  # here a quoted 1,2 may as well be a list
            return marks - {","} if len(marks) == 1 else set()
        if (
            not marks
            and self._separator == ";"
            and any("," in c and is_number(c) for r in self.sample for c in r)
        ):
            return {","}
        return marks

    def flag(self, line: int, cells: list[str], index: int) -> bool | None:
        try:
            return to_flag(cells[index])
        except ValueError as error:
            raise self._bad(line, cells, index, error) from None

    def time(self, line: int, cells: list[str], index: int) -> float | None:
        """Epoch seconds, in UTC unless the cell names a zone. A time of day alone counts from midnight."""
        if index not in self._clocks:
            self._clocks[index] = self.clock(index, TimeSource())
        return self._clocks[index](line, cells)

    def clock(self, index: int, policy: TimeSource) -> Clock:
        """As `time`, with a stated zone, order of day and month, or unit."""

        def every_cell() -> Iterator[str]:
            return (cells[index] for cells in self.reread())

        column = TimeColumn(self.sampled(index), every_cell, self._decimal_of(index), policy)

        def read(line: int, cells: list[str]) -> float | None:
            try:
                return column.seconds(cells[index])
            except ValueError as error:
                raise self._bad(line, cells, index, error, "bad_time") from None

        return read

    def sampled(self, index: int) -> list[str]:
        return [row[index] for row in self.sample if index < len(row)]

    def _bad(
        self, line: int, cells: list[str], index: int, why: object, reason: str = "malformed"
    ) -> InputError:
        text = f"{self.name}:{line}: column {self.header[index]!r:.80}: {cells[index].strip()[:60]!r} {why}"
        return Ambiguous(text) if isinstance(why, Ambiguous) else Rejected(reason, text)


def write_table(file: TextIO, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """CSV in which a spreadsheet runs no text as a formula. None and NaN become empty cells."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerows(map(_harmless, row) for row in chain([header], rows))


def _harmless(value: Any) -> Any:
    if isinstance(value, str):
        value = value.replace("\r\n", "\n").replace("\r", "\n")  # a bare CR would go out unquoted
        return "'" + value if value.lstrip(" \n").startswith(_FORMULA_STARTS) else value
    return None if isinstance(value, float) and math.isnan(value) else value
