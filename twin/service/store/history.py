"""The store's `history` table: each asset's figures over time, in chunks of intervals.

A chunk is added with each snapshot, so after a crash the log has every reading that the history lacks. From
time to time an asset's chunks are thinned into one, which bounds its size.
"""

import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import orjson

from twin import stored
from twin.record import estimates_in
from twin.service.store import intervals
from twin.service.store.intervals import END, MAX_BYTES, Intervals
from twin.service.store.trace import Trace

SYSTEM = "system"  # the name under which the fault tree's figures stand beside the components'
SCHEMA = (
    "CREATE TABLE history (id INTEGER PRIMARY KEY, asset TEXT, until REAL, chunk BLOB)",
    "CREATE INDEX history_by_asset ON history (asset, until)",
    "CREATE INDEX events ON log (asset, time) WHERE kind = 'event'",
)
INSERT = "INSERT INTO history VALUES (NULL, ?, ?, ?)"
MARKED = ("inspection", "repair", "fault", "cleared", "rezero", "dismiss")
MAX_EVENTS = 200  # in one answer
_FEWEST_CHUNKS = 60  # before they are thinned: half an hour of snapshots
_OF_STORE = 0.25  # the most that histories take of the store's limit, which leaves the rest to the log
_ROWS_CONVERTED = 500_000  # as many as the page of format 1 searched

Statement = tuple[str, tuple[Any, ...]]


def additions(database: sqlite3.Connection, asset: str, new: Intervals, share: float) -> list[Statement]:
    """The statements that add a chunk, or that put one thinned chunk in the place of all.

    `share` is the asset's part of the store's limit, in bytes.
    """
    room = min(2 * MAX_BYTES, _OF_STORE * share)
    count, size, last = database.execute(
        "SELECT count(*), total(length(chunk)), max(id) FROM history WHERE asset = ?", (asset,)
    ).fetchone()
    # Assets that start together must not all be thinned in the same minute.
    most = _FEWEST_CHUNKS + zlib.crc32(asset.encode()) % _FEWEST_CHUNKS
    if count < most and size + new.signed.nbytes < room:
        return [_insertion(asset, new)]
    whole = intervals.joined([*chunks(database, asset), new]).thinned(room / 2)
    return [("DELETE FROM history WHERE asset = ? AND id <= ?", (asset, last)), _insertion(asset, whole)]


def chunks(database: sqlite3.Connection, asset: str, since: float = -float("inf")) -> list[Intervals]:
    """Those that reach `since`, and the last that does not."""
    query = (
        "SELECT CAST(chunk AS BLOB) FROM history WHERE asset = ?1 AND until >= "
        "coalesce((SELECT max(until) FROM history WHERE asset = ?1 AND until < ?2), ?2)"
    )
    return readable(data for (data,) in database.execute(query, (asset, since)))


def readable(blobs: Iterable[bytes]) -> list[Intervals]:
    """A damaged chunk leaves a gap in the charts. No asset is made from one."""
    found = []
    for data in blobs:
        with suppress(stored.Unreadable):
            found.append(intervals.loads(data))
    return found


def events(database: sqlite3.Connection, asset: str) -> list[tuple[float, dict[str, Any]]]:
    """The newest of those that change what is known, each with its time. They outlive retention."""
    query = (
        "SELECT time, body FROM log WHERE kind = 'event' AND asset = ? "
        f"AND json_extract(CAST(body AS TEXT), '$.event') IN {MARKED} ORDER BY time DESC LIMIT {MAX_EVENTS}"
    )
    return [(time, orjson.loads(body)) for time, body in database.execute(query, (asset,))]


def add_to_version_1(database: sqlite3.Connection) -> None:
    """Make the table, and fill it from the newest records in the log. The caller holds the transaction."""
    for statement in SCHEMA:
        database.execute(statement)
    traces: defaultdict[tuple[str, ...], Trace] = defaultdict(Trace)  # by asset, and by its model's names
    query = "SELECT asset, time, body FROM log WHERE seq > (SELECT max(seq) FROM log) - ? AND kind = 'record'"
    for asset, time, body in database.execute(query, (_ROWS_CONVERTED,)):
        with suppress(ValueError, LookupError, TypeError):  # a damaged record must not keep the store shut
            record = orjson.loads(body)
            parts = estimates_in(record["components"], record, SYSTEM)
            if record["time"] is not None:  # without one, its row has the daemon's time
                sensors = record.get("sensors", {})
                judged = record["level"], record["status"]
                traces[(asset, *parts, "", *sensors)].see(time, None, judged, parts, sensors.copy)
    for (asset, *_), trace in traces.items():
        if found := trace.intervals():
            database.execute(*_insertion(asset, found))


def _insertion(asset: str, chunk: Intervals) -> Statement:
    return INSERT, (asset, float(chunk.values(END).max()), chunk.dumps())
