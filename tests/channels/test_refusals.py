"""A refused value costs only itself, and its channel is in doubt until it reads well."""

import time

import pytest

import twin
from tests.service.plants import BRAKE, HOIST, START, plant
from twin.service.bus.wire import Message

RANGED = {**HOIST, "memory": 0, "inputs": {"speed": {"default": 1.0, "range": [0, 3]}}}


def verdict(daemon, asset="a"):
    record = daemon.engine.record(asset)
    return record["status"], record["level"]


@pytest.mark.parametrize("asset", ["a", "a-1"])
@pytest.mark.parametrize(
    ("bad", "reason"), [(65535, "out_of_range"), ("ERR", "malformed"), (float("nan"), "non_finite")]
)
def test_a_bad_field_costs_only_itself(bench, asset, bad, reason):
    daemon, topic = bench(RANGED).connect(), f"{asset}/readings"
    daemon.take({"cell": 140, "speed": bad}, topic=topic)
    assert verdict(daemon, asset) == ("unexplained", "high")
    assert [each["reason"] for each in daemon.on("rejected")] == [reason]
    daemon.take({"cell": 60, "speed": bad}, {"cell": 61}, topic=topic)
    assert verdict(daemon, asset) == ("unexplained", "unknown")
    assert "safe" not in {each["level"] for each in daemon.on(f"/{asset}/risk")}
    assert bench(RANGED).engine.record(asset) == daemon.engine.record(asset)  # from the log
    daemon.save()
    assert bench(RANGED).engine.record(asset) == daemon.engine.record(asset)  # from a snapshot
    daemon.take({"speed": 1}, topic=topic)
    assert verdict(daemon, asset) == ("ok", "safe")


def test_a_value_that_a_component_refuses_costs_only_itself(bench):
    daemon = bench().connect()
    daemon.take({"stops": -5, "heat": 1e6})
    assert verdict(daemon) == ("unexplained", "high") and daemon.engine.record("a")["inputs"]["stops"] == 0


@pytest.mark.parametrize(("heats", "status"), [([1, "ERR"], "unexplained"), (["ERR", 1], "ok")])
def test_the_last_entry_of_a_batch_decides(bench, heats, status):
    daemon = bench()
    daemon.take([{"heat": heat} for heat in heats])
    assert verdict(daemon)[0] == status


def test_a_fault_admits_no_asset_but_is_kept_for_it(bench):
    daemon = bench(RANGED)
    daemon.take({"speed": 99}, topic="a-1/readings")
    assert "a-1" not in daemon.engine.monitored
    daemon.take({"cell": 60}, topic="a-1/readings")
    assert verdict(daemon, "a-1") == ("unexplained", "unknown")


def test_a_device_whose_clock_is_slow(bench):
    daemon = bench(RANGED)
    daemon.take({"time": START, "cell": 60}, {"time": START - 90, "speed": 3})
    assert verdict(daemon) == ("stale", "unknown")
    assert "speed is being refused as late" in daemon.engine.record("a")["reasons"][0]


def test_one_overtaken_message_is_no_fault_but_a_clock_that_stepped_back_is(bench):
    daemon = bench(RANGED)
    daemon.take({"time": START, "cell": 60}, {"time": START - 3600, "cell": 140})
    assert verdict(daemon) == ("ok", "safe")
    daemon.take({"time": START - 3599, "cell": 140})
    assert verdict(daemon) == ("stale", "unknown")


@pytest.mark.parametrize("stamp", [time.time() + 1e6, 5, "noon"], ids=["ahead", "unset", "unreadable"])
def test_a_clock_that_cannot_be_believed(bench, stamp):
    daemon = bench(RANGED)
    daemon.take({"cell": 60}, {"time": stamp, "cell": 140})
    assert verdict(daemon) == ("stale", "unknown")


def opc_ua(name, value, when, **keys):
    return {"Payload": {name: {"Value": value, "SourceTimestamp": when, **keys}}}


@pytest.mark.parametrize(("speed", "status"), [(3, "stale"), (1, "ok")])
def test_a_heartbeat_with_an_old_source_time_is_a_doubt_if_it_holds_news(bench, speed, status):
    daemon = bench(RANGED)
    for second in range(3):
        daemon.take(opc_ua("cell", 60, START + second), opc_ua("speed", speed, START - 7200))
    assert verdict(daemon)[0] == status


def test_an_input_of_bad_quality(bench):
    daemon = bench(RANGED)
    daemon.take(opc_ua("speed", 1, START), opc_ua("speed", 1, START, StatusCode="BadSensorFailure"))
    daemon.take(opc_ua("cell", 60, START + 1))
    assert verdict(daemon) == ("stale", "unknown")
    assert daemon.engine.monitored["a"].asset.health.status("speed") == "refused"


def test_a_retained_input_holds_however_old_it_is(bench):
    daemon = bench(RANGED)
    daemon.take({"cell": 60})
    daemon.take({"time": START, "speed": 2}, retained=True)
    assert verdict(daemon)[0] == "ok" and daemon.engine.record("a")["inputs"] == {"speed": 2}


def test_a_channel_that_keeps_relapsing_must_prove_itself(bench):
    daemon = bench()
    daemon.take(*({"heat": heat} for heat in ["ERR"] * 6 + [1]))
    assert verdict(daemon)[0] == "ok"
    daemon.take(*({"heat": heat} for heat in (["ERR"] * 6 + [1]) * 2))
    assert daemon.engine.record("a")["reasons"] == [
        "18 of the last 21 values of heat were refused as malformed"
    ]
    daemon.take(*[{"heat": 1}] * 9)
    assert verdict(daemon)[0] == "ok" and "18 of the last 30" in daemon.engine.record("a")["notes"][0]


def test_a_script_gets_an_exception_and_may_mark_the_channel_itself(state):
    brake = twin.build(plant(BRAKE), state)
    before = brake.update({"heat": 1})
    with pytest.raises(twin.InputError):
        brake.update({"heat": "ERR", "stops": 5})
    assert brake.record() == before
    assert brake.mark_bad("heat", "the probe is unplugged")["level"] == "unknown"
    assert brake.update({"heat": 1})["level"] == "safe"
    with pytest.raises(twin.InputError, match="Did you mean 'heat'"):
        brake.mark_bad("heet", "")


def deliver(daemon, topic, payload, **flags):
    daemon.message_loop.inbox.append(Message(topic, payload, time.time(), **flags))
    daemon.take()


@pytest.mark.parametrize(
    ("payload", "status"),
    [
        pytest.param(b'{"speed": 3', "unexplained", id="cut"),
        pytest.param(b"{'cell': 60, 'speed': 3}", "unexplained", id="single quotes"),
        pytest.param(b'{"speed": 3, "note": "%b"}' % (b"x" * 2**18), "stale", id="oversized"),
        pytest.param(b'{"speedometer": 3', "ok", id="no channel"),
    ],
)
def test_a_message_that_cannot_be_parsed_puts_the_channels_that_it_names_in_doubt(bench, payload, status):
    daemon = bench(RANGED)
    deliver(daemon, "twin/a/readings", payload)
    daemon.take({"cell": 60})
    assert verdict(daemon)[0] == status


ON_ITS_TOPIC = {**RANGED, "inputs": {"speed": {"default": 1.0, "topic": "drive/{asset}"}}}


@pytest.mark.parametrize(("said", "status"), [(b"unavailable", "stale"), (b"nan", "stale"), (b"null", "ok")])
def test_a_device_that_says_it_has_no_value_for_an_input(bench, said, status):
    daemon = bench(ON_ITS_TOPIC)
    deliver(daemon, "drive/a", b"1")
    deliver(daemon, "drive/a", said)
    daemon.take({"cell": 60})
    assert verdict(daemon)[0] == status


def test_a_change_that_only_the_retained_message_tells_of(bench):
    daemon = bench(ON_ITS_TOPIC)
    deliver(daemon, "drive/a", b"1")
    for _ in range(2):
        deliver(daemon, "drive/a", b"3", retained=True)
    record = daemon.engine.record("a")
    assert (record["inputs"], record["readings"]) == ({"speed": 3}, 2)
