"""The store and recovery."""

import sqlite3

import pytest

from tests.service.bench import Bench, stops
from tests.service.plants import BRAKE, START, plant
from twin.errors import TwinError
from twin.service.store.database import Store
from twin.service.store.export import history


def test_a_running_daemon_waits_only_a_moment_for_another_writer(bench):
    [milliseconds] = bench().store._database.execute("PRAGMA busy_timeout").fetchone()
    assert milliseconds <= 50


def test_downtime_counts_as_silence(bench):
    daemon = bench()
    daemon.take(*stops(range(3)), ago=4000)
    assert daemon.engine.record("a")["level"] == "safe"
    assert {(r["status"], r["level"]) for r in bench().connect().on("risk")} == {("stale", "unknown")}


def test_a_damaged_snapshot_falls_back_on_the_one_before(bench, tmp_path):
    daemon = bench()
    daemon.take(*stops(range(5)), ago=40 * 86400)
    daemon.save()
    daemon.prune()
    daemon.take(*stops(range(5, 9)))
    daemon.save()
    with sqlite3.connect(tmp_path / "twin.db") as database:
        database.execute("UPDATE snapshots SET state = x'00' WHERE id = (SELECT max(id) FROM snapshots)")
    assert bench().engine.record("a") == daemon.engine.record("a")


def test_retention_keeps_what_a_new_model_needs_and_the_record_says_what_is_gone(bench, tmp_path):
    model = {**BRAKE, "components": {"pad": {"hazard": "1e-9 * heat * (1 + age)"}}}
    daemon = bench(model)
    daemon.take(*stops(range(50)), ago=40 * 86400)
    daemon.take({"event": "repair", "component": "pad", "time": START + 50}, topic="a/events", ago=40 * 86400)
    daemon.prune()
    assert len(list(history(tmp_path, ["reading"])())) == 50  # no snapshot holds them yet
    daemon.take(*stops(range(60, 70)))
    daemon.save()
    daemon.prune()
    assert [each["stops"] for _, each in history(tmp_path, ["reading"])()] == [0, *range(60, 70)]
    before, after = daemon.engine.record("a"), bench({**model, "horizon": 200}).engine.record("a")
    assert after["components"]["pad"]["hazard"] == pytest.approx(before["components"]["pad"]["hazard"])
    assert after["evidence_since"] == "2023-11-14T22:14:20.000Z" and "evidence_since" not in before


def test_a_backup_of_a_running_store_restores_its_assets(bench, fleet_of, tmp_path):
    daemon = bench()
    daemon.take(*stops(range(5)))
    daemon.save()
    daemon.take(*stops(range(5, 9)))
    (tmp_path / "copy").mkdir()
    with sqlite3.connect(tmp_path / "twin.db") as database:
        database.execute("VACUUM INTO ?", [str(tmp_path / "copy" / "twin.db")])
    assert Bench(fleet_of(plant(BRAKE)), tmp_path / "copy").engine.record("a") == daemon.engine.record("a")


def test_the_store_keeps_to_its_size(bench):
    daemon = bench(store={"max_megabytes": 0.1})
    for turn in range(10):
        daemon.take(*stops(range(300 * turn, 300 * turn + 300)))
        daemon.save()
        daemon.prune()
        assert daemon.store.size() <= 100_000
    assert bench().engine.record("a")["readings"] == 3000


def test_an_asset_that_comes_back_into_the_config_has_all_its_readings(bench):
    bench().take(*stops(range(5)), topic="a-1/readings")
    without = bench(assets={"a": {"model": "m"}})
    without.take(*stops(range(5)))
    without.save()
    assert bench().engine.record("a-1")["readings"] == 5


def test_a_damaged_or_later_store_is_refused_plainly(tmp_path, cli):
    assert cli("export", "--state", tmp_path).code == 2
    with sqlite3.connect(tmp_path / "twin.db") as database:
        database.execute("PRAGMA user_version = 99")
    assert "later release" in cli("export", "--state", tmp_path).err
    (tmp_path / "twin.db").write_bytes(b"not a database" * 100)
    with pytest.raises(TwinError, match="Restore a backup"):
        Store(tmp_path)
