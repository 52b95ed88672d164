"""What logs and truth tables share: their limits, row filters, times and top column."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple

from offline.systems.history import FaultHistory
from twin.errors import InputError
from twin.ingest.tables.table import Table

MAX_ROWS = 5_000_000
MAX_EVENTS = 2000
TOP_NAMES = ("top_event", "te", "top", "system", "system_failed", "system_failure")


class RowPattern:
    """COLUMN=VALUE,…, where a value may hold *."""

    def __init__(self, table: Table, text: str) -> None:
        column, equals, values = text.partition("=")
        if not equals:
            raise InputError(f"expected COLUMN=VALUE,… such as Status=Stop, not {text!r:.80}.")
        self._table, self._column = table, table.column(column)
        self._values = [each.strip().casefold() for each in values.split(",")]

    def matches(self, line: int, cells: list[str]) -> bool:
        text = self._table.text(line, cells, self._column).casefold()
        return any(fnmatchcase(text, each) for each in self._values)


class RowFilter(NamedTuple):
    only: list[RowPattern]
    skip: list[RowPattern]

    def keeps(self, line: int, cells: list[str]) -> bool:
        return all(each.matches(line, cells) for each in self.only) and not any(
            each.matches(line, cells) for each in self.skip
        )


def kept_rows(table: Table, history: FaultHistory, chosen: RowFilter) -> Iterator[tuple[int, list[str]]]:
    for row in table:
        if not chosen.keeps(*row):
            history.oddities["rows were left out by --only or --skip"].append(row[0])
            continue
        history.rows += 1
        if history.rows > MAX_ROWS:
            raise InputError(f"{table.name}: it has over {MAX_ROWS:,} rows. Give a shorter period.")
        yield row
    if history.oddities and not history.rows:
        raise InputError(
            f"{table.name}: --only and --skip leave no row. Check their values, or use * in them."
        )
    if not history.rows:
        raise InputError(f"{table.name}: it has a header but no rows.")


def top_column(table: Table, top: str | None) -> int | None:
    return next(
        (index for name in ([top] if top else TOP_NAMES) if (index := table.find(name)) is not None), None
    )


def hours_in(table: Table, line: int, cells: list[str], index: int) -> float:
    if (time := table.time(line, cells, index)) is None:
        raise InputError(f"{table.name}:{line}: column {table.header[index]!r} is empty. Give the time.")
    return time / 3600
