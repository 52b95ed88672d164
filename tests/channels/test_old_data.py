"""No advice or command comes from data that was old when it arrived."""

import time

import pytest

from tests.service.plants import START, STEERED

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
