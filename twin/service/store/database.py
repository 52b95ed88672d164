"""The daemon's one file: a log of all that came in and went out, and the assets' snapshots and histories.

Writes gather in memory, and `commit` makes them durable together. If it fails they stay, for another try.
"""

import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from twin.config.service import Retention
from twin.errors import InputError, TwinError
from twin.service.store import history
from twin.service.store.intervals import Intervals

FILE = "twin.db"
VERSION = 2  # 2 added the history
_PAGE = 2000
_LOCK_MILLISECONDS = 20  # how long a running daemon waits for another writer, with its whole loop held up
_STEPS_BETWEEN_CHECKS = 10_000  # of SQLite's, so an upgrade sees within moments that it is cancelled
_SCHEMA_1 = """
BEGIN;
CREATE TABLE log (seq INTEGER PRIMARY KEY, asset TEXT, kind TEXT, time REAL, arrived REAL, body BLOB,
                  receipt INTEGER, inputs BLOB);
CREATE INDEX landmarks ON log (seq) WHERE inputs IS NOT NULL;
CREATE TABLE snapshots (id INTEGER PRIMARY KEY, asset TEXT, seq INTEGER, state BLOB);
CREATE INDEX by_asset ON snapshots (asset);
CREATE TABLE unsent (seq INTEGER PRIMARY KEY);
CREATE TABLE facts (key TEXT PRIMARY KEY, value BLOB);
PRAGMA user_version = 1;
COMMIT;
"""
_EVIDENCE_KINDS = ("reading", "event", "tick", "refusal")
_EVIDENCE = f"kind IN {_EVIDENCE_KINDS}"


class Row(NamedTuple):
    seq: int
    asset: str
    kind: str  # reading, event, tick or refusal; record, advice or command
    time: float
    arrived: float
    body: bytes
    receipt: int | None = None  # tells the MQTT message again, should the broker repeat it
    inputs: bytes | None = None  # the asset's, just before a landmark: a row that outlives retention


class Unwritable(TwinError):
    """As a rule, the disk is full."""


class Locked(Unwritable):
    """Another program is writing to the store."""


def open_database(
    path: Path, *, writing: bool, cancelled: Callable[[], bool] | None = None
) -> sqlite3.Connection:
    """A writer upgrades an older format. Once `cancelled()` is true, the connection's statements fail."""
    if not writing and not path.is_file():
        raise InputError(f"{path.parent}: no daemon has kept its history here. Give its folder with --state.")
    try:
        database = sqlite3.connect(path, isolation_level=None)
        database.set_progress_handler(cancelled, _STEPS_BETWEEN_CHECKS)
        version = database.execute("PRAGMA user_version").fetchone()[0]
        if version > VERSION:
            raise TwinError(
                f"{path}: it has format version {version}, from a later release. Upgrade Risk Twin."
            )
        if writing:
            database.executescript("PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 16000000;")
            database.execute("PRAGMA wal_autocheckpoint = 300")  # pages; readings wait for a checkpoint
            database.executescript("PRAGMA synchronous = FULL;" + ("" if version else _SCHEMA_1))
            if version < 2:
                _upgrade_to_2(database)
    except sqlite3.Error as error:
        raise unusable(path, error) from None
    return database


def _upgrade_to_2(database: sqlite3.Connection) -> None:
    """In one transaction, so that a crash leaves a whole store of version 1."""
    with database:
        database.execute("BEGIN IMMEDIATE")
        history.add_to_version_1(database)
        database.execute("PRAGMA user_version = 2")


def unusable(path: Path, error: sqlite3.Error) -> TwinError:
    if _is_locked(error):
        return _locked(path)
    if isinstance(error, sqlite3.OperationalError):
        return TwinError(f"{path}: {error}. Check the folder's permissions and free space.")
    return TwinError(f"{path}: {error}. Restore a backup, or move the file away to start every asset anew.")


def _is_locked(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED"))


def _locked(path: Path) -> Locked:
    return Locked(f"{path} is locked by another program that writes to it. End that program's transaction.")


class Store:
    def __init__(self, state: Path) -> None:
        self.path = state / FILE
        self._database = database = open_database(self.path, writing=True)
        self.facts: dict[str, Any] = {k: orjson.loads(v) for k, v in database.execute("SELECT * FROM facts")}
        last = database.execute("SELECT max(seq) FROM log").fetchone()[0]
        self.seq: int = max(last or 0, self.facts.get("pruned", 0))
        self._rows: list[Row] = []
        self._statements: list[tuple[str, tuple[Any, ...]]] = []

    def close(self) -> None:
        self._database.close()

    def stop_waiting_for_locks(self) -> None:
        """From here on, the caller tries a commit again by itself."""
        self._database.execute(f"PRAGMA busy_timeout = {_LOCK_MILLISECONDS}")

    def append(self, *columns: Any) -> Row:
        """The columns of a `Row` after `seq`."""
        self.seq += 1
        self._rows.append(row := Row(self.seq, *columns))
        return row

    def note(self, key: str, value: Any) -> None:
        if self.facts.get(key) != value:
            self.facts[key] = value
            self._statements.append(("REPLACE INTO facts VALUES (?, ?)", (key, orjson.dumps(value))))

    def keep_snapshot(self, asset: str, state: bytes) -> None:
        """The one before stays too, in case this one is ever found damaged."""
        older = (
            "DELETE FROM snapshots WHERE asset = ?1 AND id < (SELECT max(id) FROM snapshots WHERE asset = ?1)"
        )
        self._statements.append((older, (asset,)))
        self._statements.append(("INSERT INTO snapshots VALUES (NULL, ?, ?, ?)", (asset, self.seq, state)))

    def keep_history(self, asset: str, new: Intervals, share: float) -> None:
        """`share` is the asset's part of the store's limit, in bytes."""
        self._statements += history.additions(self._database, asset, new, share)

    def uncommitted_history(self, asset: str) -> list[Intervals]:
        added = (values for statement, values in self._statements if statement is history.INSERT)
        return history.readable(chunk for name, _, chunk in added if name == asset)

    def owe(self, row: Row) -> None:
        self._statements.append(("INSERT INTO unsent VALUES (?)", (row.seq,)))

    @property
    def pending(self) -> bool:
        return bool(self._rows or self._statements)

    def commit(self) -> None:
        if self.pending:
            with self._transaction() as database:
                database.executemany("INSERT INTO log VALUES (?, ?, ?, ?, ?, ?, ?, ?)", self._rows)
                for statement in self._statements:
                    database.execute(*statement)
            self._rows, self._statements = [], []

    def mark_sent(self, rows: list[Row]) -> None:
        """Without waiting for the disk, since at worst a power cut has them sent once more."""
        forget = [("DELETE FROM unsent WHERE seq = ?", (row.seq,)) for row in rows]
        self._database.execute("PRAGMA synchronous = NORMAL")
        try:
            with self._transaction() as database:
                for statement in forget:
                    database.execute(*statement)
        except Unwritable:
            self._statements += forget
        finally:
            self._database.execute("PRAGMA synchronous = FULL")

    def unsent(self) -> list[Row]:
        return self._select("seq IN (SELECT seq FROM unsent) ORDER BY seq")

    def snapshots(self, asset: str) -> Iterator[tuple[int, bytes]]:
        """Each with the last row that it holds, newest first."""
        for statement, values in reversed(self._statements):
            if statement.startswith("INSERT INTO snapshots") and values[0] == asset:
                yield values[1:]
        query = "SELECT seq, CAST(state AS BLOB) FROM snapshots WHERE asset = ? ORDER BY id DESC"
        yield from self._database.execute(query, (asset,)).fetchall()

    def assets(self) -> list[str]:
        query = "SELECT asset FROM snapshots UNION SELECT asset FROM log WHERE seq > ?"
        return [name for (name,) in self._database.execute(query, (self.facts.get("covered", 0),))]

    def evidence(self, after: int, horizon: int) -> Iterator[Row]:
        """The committed rows that assets are made from. Up to `horizon`, only the landmarks."""
        for condition, end in (("inputs IS NOT NULL", horizon), (_EVIDENCE, self.seq)):
            while rows := self._select(
                f"seq > ? AND seq <= ? AND {condition} ORDER BY seq LIMIT {_PAGE}", after, end
            ):
                yield from rows
                after = rows[-1].seq
            after = max(after, horizon)

    def tail(self, asset: str, after: int) -> list[Row]:
        """One asset's evidence, committed or not."""
        waiting = [r for r in self._rows if r.asset == asset and r.kind in _EVIDENCE_KINDS]
        committed = self._select(f"seq > ? AND asset = ? AND {_EVIDENCE} ORDER BY seq", after, asset)
        return committed + [row for row in waiting if row.seq > after]

    def receipts(self, limit: int) -> dict[int, int]:
        """Of the messages that the broker may not know to be acknowledged, oldest first."""
        query = "SELECT receipt, seq FROM log WHERE seq > ? AND receipt IS NOT NULL ORDER BY seq DESC LIMIT ?"
        return dict(self._database.execute(query, (self.facts.get("settled", 0), limit)).fetchall()[::-1])

    def size(self) -> int:
        """Bytes in use. The file keeps its freed pages, and fills them again."""
        pages, free, size = (
            self._database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        return int((pages - free) * size)

    def prune(self, retention: Retention) -> bool:
        """Drop a little of the oldest history, but none that a snapshot lacks. True if there may be more."""
        start = self.facts.get("pruned", 0)
        crowded = self.size() > retention.max_megabytes * 1e6
        before = float("inf") if crowded else time.time() - retention.retention_days * 86400
        end = None
        for seq, arrived in self._database.execute(
            f"SELECT seq, arrived FROM log WHERE seq > ? AND seq <= ? ORDER BY seq LIMIT {_PAGE}",
            (start, self.facts.get("covered", 0)),
        ):
            if arrived >= before:
                break
            end = seq
        if end is None:
            return False
        self._statements.append(
            ("DELETE FROM log WHERE seq > ? AND seq <= ? AND inputs IS NULL", (start, end))
        )
        self.note("pruned", end)
        return True

    def _select(self, condition: str, *values: Any) -> list[Row]:
        return list(map(Row._make, self._database.execute(f"SELECT * FROM log WHERE {condition}", values)))

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._database as database:
                database.execute("BEGIN IMMEDIATE")
                yield database
        except sqlite3.Error as error:
            if _is_locked(error):
                raise _locked(self.path) from None
            raise Unwritable(f"{self.path} cannot be written: {error}. Is the disk full?") from None
