"""How long the daemon takes to upgrade a large store of format 1, and whether /healthz answers meanwhile.

    python benchmarks/store_upgrade.py [GIGABYTES]

The default is 10, which is `store.max_megabytes`. The store holds the simulated log of 1,000 plates. Each has
a reading a second and a record every ten, except in the newest rows, which the upgrade converts. Those are
all records, which is the costliest case. The file is first dropped from the page cache. The daemon is killed
once in mid-upgrade, and every row must then still be there.
"""

import os
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

import twin
from simulators.plate import Plate
from tests.brokers import Daemon, wait_for
from twin.record import to_json
from twin.service.store.database import _SCHEMA_1, FILE
from twin.service.store.history import _ROWS_CONVERTED

ASSETS = 1000
BATCH = 500_000  # rows
KILL_AFTER = 5  # seconds
FILL = f"""
WITH RECURSIVE n(i) AS (VALUES (:first) UNION ALL SELECT i + 1 FROM n WHERE i + 1 < :first + :count)
INSERT INTO log SELECT i, 'plate-' || (i % {ASSETS}), iif(i / {ASSETS} % :every, 'reading', 'record'),
    :start + i / {ASSETS}, :start + i / {ASSETS}, iif(i / {ASSETS} % :every, :reading, :record),
    NULL, NULL FROM n
"""


def make_store(folder, size):
    """Gives the number of its rows."""
    reading = Plate().step()[0].payload
    record = twin.build("plate", folder).update({"time": time.time(), **reading}, "plate-1")
    del record["sensors"]  # which the first release did not have
    bodies = {"reading": to_json(reading), "record": to_json(record), "start": time.time() - 86400}
    rows, path = 0, folder / FILE
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.executescript(f"PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {_SCHEMA_1}")
        while path.stat().st_size + _ROWS_CONVERTED * len(bodies["record"]) < size:
            database.execute(FILL, bodies | {"first": rows + 1, "count": BATCH, "every": 11})
            rows += BATCH
        database.execute(FILL, bodies | {"first": rows + 1, "count": _ROWS_CONVERTED, "every": 1})
        rows += _ROWS_CONVERTED
        for fact in ("covered", "settled"):  # as a daemon leaves them
            database.execute("INSERT INTO facts VALUES (?, ?)", (fact, to_json(rows)))
        database.execute("PRAGMA journal_mode = WAL")
    return rows


def drop_from_cache(path):
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def measure(folder, rows):
    daemon = Daemon("plate", folder)
    drop_from_cache(folder / FILE)
    daemon.launch()
    time.sleep(KILL_AFTER)
    daemon.kill()
    with closing(sqlite3.connect(folder / FILE)) as database:
        [(version,)] = database.execute("PRAGMA user_version")
        [(kept,)] = database.execute("SELECT count(*) FROM log")
    print(f"killed after {KILL_AFTER} s: format {version}, with {kept:,} of {rows:,} rows")

    drop_from_cache(folder / FILE)
    daemon.launch()
    started = answered = time.monotonic()
    silence = 0.0
    try:
        while daemon.get("/readyz")[0] != 200:
            wait_for(lambda: daemon.get("/healthz")[0] == 200, daemon.log, timeout=3600)
            silence, answered = max(silence, time.monotonic() - answered), time.monotonic()
            time.sleep(0.1)
        status = Path(f"/proc/{daemon.process.pid}/status").read_text()
        memory = int(status.partition("VmHWM:")[2].split()[0]) / 1024
        print(f"ready after {time.monotonic() - started:.0f} s")
        print(f"/healthz was silent for at most {silence:.1f} s; the peak memory was {memory:.0f} MB")
    finally:
        daemon.stop()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        count = make_store(Path(name), 1e9 * float(sys.argv[1] if sys.argv[1:] else 10))
        print(f"a store of {Path(name, FILE).stat().st_size / 1e9:.1f} GB")
        measure(Path(name), count)
