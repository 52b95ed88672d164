"""A store of format 1, as release 0.1.0 wrote it, gains a history and loses nothing."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from tests.release.frozen_release import unpack
from twin.errors import TwinError
from twin.service.store import history, intervals
from twin.service.store.database import FILE, VERSION, Store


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
