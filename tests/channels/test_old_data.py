"""No advice or command comes from data that was old when it arrived."""

import time

import pytest

from tests.service.plants import BRAKE, HOIST, START, STEERED
from twin.times import iso

AUTOMATIC = {**STEERED, "control": {**STEERED["control"], "mode": "automatic"}}
LIGHT = {"cell": 60, "speed": 1}


def sent(daemon):
    return daemon.on("advice") + daemon.on("command")


@pytest.mark.parametrize("model", [STEERED, AUTOMATIC])
@pytest.mark.parametrize("age", [600, 86400, 1e8])
def test_an_old_retained_reading(bench, model, age):
    daemon = bench(model).connect()
    daemon.take({"time": time.time() - age, **LIGHT}, retained=True)
    assert daemon.engine.record("a")["readings"] == 1 and not sent(daemon)


@pytest.mark.parametrize("model", [STEERED, AUTOMATIC])
def test_a_backlog_is_evidence_but_only_its_fresh_end_is_acted_on(bench, model):
    daemon, now = bench(model).connect(), time.time()
    daemon.take(*({"time": now - ago, **LIGHT} for ago in range(6 * 3600, 0, -1800)))
    record = daemon.engine.record("a")
    assert record["readings"] == 12 and not sent(daemon) and "old" in record["notes"][0]
    assert not bench(model).engine.record("a")["advice"]
    daemon.take({"time": now, **LIGHT})
    assert daemon.on("advice")[0]["set"]["speed"] > 1 and "notes" not in daemon.engine.record("a")


def test_a_backlog_without_times_is_as_old_as_the_absence(bench):
    bench(AUTOMATIC).take({"speed": 1}, ago=6 * 3600)
    daemon = bench(AUTOMATIC).connect()
    daemon.message_loop.intake.expect_retained(backlog=True)
    daemon.take(LIGHT, LIGHT)
    assert not sent(daemon)
    daemon.take(LIGHT, ago=-5)
    assert daemon.on("command")


@pytest.mark.parametrize(("model", "advised"), [(STEERED, True), (AUTOMATIC, False)])
def test_a_recording_from_years_ago_gives_advice_but_moves_nothing(bench, model, advised):
    daemon = bench(model).connect()
    daemon.take({"time": START, **LIGHT})
    assert bool(daemon.on("advice")) == advised and not daemon.on("command")


def test_an_old_request_to_move_is_refused(bench):
    daemon = bench(AUTOMATIC).connect()
    daemon.take(LIGHT)
    daemon.take({"event": "move", "to": {"speed": 2}, "time": time.time() - 3600}, topic="a/events")
    assert daemon.on("rejected")[0]["reason"] == "late"


GUARDED = {**AUTOMATIC, "stale_after": 120, "memory": 0}
GUARDED["control"] = {**AUTOMATIC["control"], "expires_after": 60, "fail_safe": {"speed": 0}}
WEARING = {
    **BRAKE,
    "maintenance": {
        "components": {"pad": {"preventive_cost": 1, "failure_cost": 9, "policy": {"interval": 5000}}}
    },
}


def test_a_current_input_does_not_make_an_old_sensor_current(bench):
    daemon = bench(AUTOMATIC).connect()
    daemon.take({"time": time.time() - 3000, "cell": 60})
    daemon.save()
    daemon = bench(AUTOMATIC).connect()
    daemon.take({"speed": 1})
    assert not sent(daemon)
    daemon.take({"cell": 60})
    assert daemon.on("command")


def test_an_asset_that_falls_behind_is_stale_and_gets_one_fail_safe_that_is_dated_now(bench):
    daemon, now = bench(GUARDED), time.time()
    daemon.take({"time": now - 7200, "cell": 60, "speed": 2}, ago=7200)
    daemon.connect().take(*({"time": now - ago, **LIGHT} for ago in range(7100, 600, -100)))
    record = daemon.engine.record("a")
    assert (record["status"], record["level"]) == ("stale", "unknown")
    [command] = daemon.on("command")
    assert command["set"] == {"speed": 0} and command["expires"] > iso(now)
    assert bench(GUARDED).engine.record("a")["status"] == "stale"
    daemon.take({"time": time.time(), **LIGHT})
    assert daemon.engine.record("a")["level"] == "safe"


def test_the_fault_of_an_old_reading_does_not_trip_the_fail_safe(bench):
    daemon, now = bench(GUARDED).connect(), time.time()
    daemon.take({"time": now - 7200, **LIGHT}, {"time": now - 7199, "cell": 900})
    assert daemon.engine.record("a")["status"] == "stale" and not sent(daemon)
    assert daemon.engine.monitored["a"].asset.status == "unexplained"


@pytest.mark.parametrize("repaired", [False, True])
def test_maintenance_advice_waits_for_the_end_of_a_backlog(bench, repaired):
    daemon, now, day = bench(WEARING), time.time(), 86400
    daemon.take({"time": now - 3 * day, "stops": 4000, "heat": 1}, ago=3 * day)
    daemon.connect().take({"time": now - 2 * day, "stops": 5000})
    if repaired:
        daemon.take({"time": now - 2 * day, "event": "repair"}, topic="a/events")
    assert not sent(daemon)
    daemon.take({"time": now, "stops": 6000})
    assert [advice["action"] for advice in sent(daemon)] == ([] if repaired else ["replace"])


def test_records_that_are_always_uploaded_late_get_maintenance_advice(bench):
    daemon = bench(WEARING).connect()
    daemon.take({"time": time.time() - 86400, "stops": 5000, "heat": 1})
    assert [advice["action"] for advice in sent(daemon)] == ["replace"]


@pytest.mark.parametrize(
    ("model", "age", "level", "said"),
    [
        (HOIST, 30, "safe", None),
        (HOIST, 1800, "safe", "30 min old"),  # within its `stale_after`
        (HOIST, 5 * 3600, "unknown", "5 h old"),
        (HOIST, 90 * 86400, "safe", "90 days old"),
        (HOIST, 1e8, "safe", None),
        (BRAKE, 5 * 3600, "safe", "5 h old"),
    ],
)
def test_readings_that_have_always_been_old(bench, model, age, level, said):
    daemon, now = bench(model), time.time()
    reading = LIGHT if model is HOIST else {"stops": 1, "heat": 1}
    daemon.take(*({"time": now - age + step, **reading} for step in range(3)))
    record = daemon.engine.record("a")
    told = record.get("notes" if level == "safe" else "reasons", [])
    assert record["level"] == level and [said in each for each in told] == [True] * bool(said)
    assert bench(model).engine.record("a") == record  # from the log
    daemon = bench(model)
    assert daemon.engine.record("a") == record  # from the snapshot
    daemon.take(reading)
    record = daemon.engine.record("a")
    assert record["level"] == "safe" and "notes" not in record


def test_a_what_if_from_a_fast_clock_does_not_silence_the_sensors(bench):
    daemon = bench({**STEERED, "stale_after": 30}).connect()
    daemon.take(LIGHT)
    daemon.take({"event": "what_if", "inputs": {}, "time": time.time() + 50}, topic="a/events")
    assert daemon.engine.record("a")["status"] == daemon.on("advice")[-1]["status"] == "ok"
