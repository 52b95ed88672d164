"""Reads the daemon's log back as plain data. The daemon may be running meanwhile."""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, TextIO

import orjson

from twin.ingest.tables.table import write_table
from twin.service.store.database import FILE, open_database, unusable
from twin.times import iso

_PAGE = 5000
_FIRST_COLUMNS = {
    "reading": (),
    "event": ("event", "component"),
    "record": ("readings", "status", "level"),
    "advice": ("id", "action", "reason", "expires"),
    "command": ("id", "reason", "expires"),
}

Entry = dict[str, Any]


def history(
    state: Path,
    kinds: Sequence[str],
    asset: str | None = None,
    since: float | None = None,
    until: float | None = None,
) -> Callable[[], Iterator[tuple[str, Entry]]]:
    """A function that goes through the kinds and entries logged so far, in order, whenever it is called."""
    path = state / FILE
    tests = {"asset = ?": asset, "time >= ?": since, "time < ?": until}
    tests = {test: value for test, value in tests.items() if value is not None}
    wanted = " AND ".join([f"kind IN ({', '.join('?' * len(kinds))})", *tests])

    def ask(query: str, *values: Any) -> list[Any]:
        # A page at a time: a reader that stayed would keep the daemon from recycling its write-ahead log.
        try:
            with closing(open_database(path, writing=False)) as database:
                return database.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise unusable(path, error) from None

    [(end,)] = ask("SELECT max(seq) FROM log")
    query = f"SELECT * FROM log WHERE seq > ? AND seq <= ? AND {wanted} ORDER BY seq LIMIT {_PAGE}"

    def entries() -> Iterator[tuple[str, Entry]]:
        after = 0
        while rows := ask(query, after, end, *kinds, *tests.values()):
            for _, name, kind, time, _, body, *_ in rows:
                yield kind, {"time": iso(time), "asset": name, **orjson.loads(body)}
            after = rows[-1][0]

    return entries


def write_csv(file: TextIO, kind: str, entries: Callable[[], Iterator[tuple[str, Entry]]]) -> None:
    """The first pass finds the columns."""
    columns = dict.fromkeys(("time", "asset", *_FIRST_COLUMNS[kind]))
    for _, entry in entries():
        columns.update(_cells(entry))
    rows = (dict(_cells(entry)) for _, entry in entries())
    write_table(file, list(columns), ([row.get(column) for column in columns] for row in rows))


def _cells(entry: Entry, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in entry.items():
        if isinstance(value, dict):
            yield from _cells(value, f"{prefix}{key}.")
        else:
            yield prefix + key, orjson.dumps(value).decode() if isinstance(value, list) else value
