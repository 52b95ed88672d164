"""A store of format 1, as release 0.1.0 wrote it, gains a history and loses nothing."""

import json
import signal
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from tests.brokers import PATIENCE, Daemon, wait_for
from tests.release.frozen_release import unpack
from twin.errors import TwinError
from twin.service.store import history, intervals
from twin.service.store.database import FILE, VERSION, Store

# They make an upgrade write more than SQLite's cache holds, so that some of it is on disk, and then never
# end.
SPILL = "INSERT INTO history (chunk) VALUES (zeroblob(8000000))"
ENDLESS = "WITH RECURSIVE n(i) AS (VALUES (1) UNION ALL SELECT i FROM n) SELECT count(*) FROM n"


def contents(state):
    with closing(sqlite3.connect(state / FILE)) as database:
        tables = ("log", "snapshots", "unsent", "facts")
        rows = {table: database.execute(f"SELECT * FROM {table}").fetchall() for table in tables}
        return database.execute("PRAGMA user_version").fetchone()[0], rows


def test_every_row_stays_and_the_old_records_and_events_become_the_history(tmp_path):
    state = unpack("kinds", tmp_path)
    version, before = contents(state)
    for _ in range(2):
        Store(state).close()
    assert (version, contents(state)) == (1, (VERSION, before))

    lowest, marked = {}, {}
    for _, asset, kind, time, _, body, *_ in before["log"]:
        entry = json.loads(body)
        if kind == "event" and entry["event"] in history.MARKED:
            marked.setdefault(asset, []).append(time)
        for name, report in entry["components"].items() if kind == "record" and entry["time"] else ():
            if report["beta"] is not None:
                lowest[asset, name] = min(report["beta_low"], lowest.get((asset, name), np.inf))
    assert len(lowest) > 3 and marked
    with closing(sqlite3.connect(state / FILE)) as database:
        for (asset, name), beta in lowest.items():
            [chunk] = history.chunks(database, asset)
            assert np.nanmin(chunk.values(intervals.Column("parts", name, "beta_low", "least"))) == beta
        for asset, times in marked.items():
            assert [time for time, _ in history.events(database, asset)] == sorted(times, reverse=True)


def test_an_upgrade_that_fails_leaves_the_old_store_whole(tmp_path, monkeypatch):
    state = unpack("kinds", tmp_path)
    before = contents(state)
    with monkeypatch.context() as patch, pytest.raises(TwinError):
        patch.setattr(history, "INSERT", "INSERT INTO nowhere VALUES (?, ?, ?)")
        Store(state)
    assert contents(state) == before
    Store(state).close()
    assert contents(state) == (VERSION, before[1])


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_the_daemon_answers_during_an_upgrade_and_a_stop_in_it_loses_nothing(stop, tmp_path):
    before = contents(unpack("kinds", tmp_path))
    endless = {"twin.service.store.history.SCHEMA": [*history.SCHEMA, SPILL, ENDLESS]}
    daemon = Daemon("hoist", tmp_path, constants=endless)
    daemon.launch()
    try:
        log = tmp_path / f"{FILE}-wal"
        wait_for(lambda: log.exists() and log.stat().st_size > 1e6, daemon.log)
        assert (daemon.get("/healthz"), daemon.get("/readyz")[0]) == ((200, "ok\n"), 503)
        daemon.process.send_signal(stop)
        assert daemon.process.wait(PATIENCE) == (0 if stop == signal.SIGTERM else -stop)
    finally:
        daemon.stop()
    assert "upgrading the store" in daemon.log() and "Traceback" not in daemon.log()
    assert contents(tmp_path) == before
    Store(tmp_path).close()
    assert contents(tmp_path) == (VERSION, before[1])
