"""Waveforms by every route: Python, files, payloads and the daemon."""

import json

import numpy as np
import pytest

import twin
from simulators.weld import RESONANCE, Weld
from tests.brokers import Daemon, Listener, wait_for
from tests.fatigue.spots import PLAIN, START, model, send, zigzag
from twin.errors import InputError
from twin.ingest.payloads.decoder import Decoder, Item
from twin.ingest.replay import replay
from twin.service.store.export import history

ASTM = [-2, 1, -3, 5, -1, 3, -4, 4, -2]
ASTM_CUBES = 0.5 * 3**3 + 1.5 * 4**3 + 0.5 * 6**3 + 8**3 + 0.5 * 9**3


@pytest.mark.parametrize("kind", [list, tuple, np.array, lambda each: np.array(each, np.float32)])
def test_from_python(state, kind):
    record = twin.build({"models": {"m": model(PLAIN)}}, state).update(
        {"time": START, "rate": 100, "strain": kind(ASTM)}
    )
    assert record["components"]["weld"]["damage"]["p50"] == pytest.approx(ASTM_CUBES / 1e12)
    json.dumps(record, allow_nan=False)


@pytest.mark.parametrize(
    ("reading", "message"),
    [
        ({"strain": ASTM}, "needs 'rate'"),
        ({"strain": ASTM, "rate": 0}, "needs 'rate'"),
        ({"strain": ASTM, "rate": "fast"}, "needs 'rate'"),
        ({"strain": ASTM, "rate": 1e-9}, "more than a year"),
        ({"strain": [], "rate": 1}, "no samples"),
        ({"strain": [1, "2"], "rate": 1}, "flat list of numbers"),
        ({"strain": [1, True], "rate": 1}, "flat list of numbers"),
        ({"strain": [[1, 2]], "rate": 1}, "flat list of numbers"),
        ({"air": ASTM, "rate": 1}, "air must be a number"),
    ],
)
def test_a_bad_waveform_is_refused(fleet_of, state, reading, message):
    config = {"models": {"m": model(PLAIN, inputs={"strain": {}, "air": {}})}}
    api = twin.build(config, state)
    with pytest.raises(InputError, match=message):
        api.update(reading)
    assert api.record()["readings"] == 0
    found = Decoder(fleet_of(config)).decode("twin/m/readings", json.dumps(reading).encode(), START)
    assert not any(each.body for each in found if isinstance(each, Item))
    assert message in found[-1].detail


@pytest.mark.parametrize(
    ("source", "topic", "message"),
    [
        ({}, "twin/m/readings", {"rate": 50, "strain": [1, None, 3]}),
        ({}, "twin/m/readings", {"strain": {"rate": 50, "samples": [1, None, 3]}}),
        ({}, "twin/m/readings", [{"rate": 50, "strain": [1, None, 3]}]),
        (
            {"topic": "daq", "source": "a.x", "scale": 2, "offset": 1},
            "daq",
            {"a": {"rate": 50, "x": [0, None, 1]}},
        ),
    ],
)
def test_payloads(fleet_of, source, topic, message):
    fleet = fleet_of({"models": {"m": model(PLAIN, inputs={"strain": source})}})
    [item] = Decoder(fleet).decode(topic, json.dumps(message).encode(), START)
    assert item.body["strain"]["rate"] == 50
    np.testing.assert_equal(item.body["strain"]["samples"], [1, np.nan, 3])


def test_files_of_blocks_and_of_rows_agree(fleet_of, tmp_path):
    """Both have a gap. A block is longer than an ordinary message's fields may be."""
    signal = np.random.default_rng(0).normal(0, 10, 26_000).round(2)
    times = START + np.arange(len(signal)) / 2000 + 60 * (np.arange(len(signal)) >= 22_000)
    blocks = [
        {"time": times[a], "rate": 2000, "strain": signal[a:b].tolist()}
        for a, b in ((22_000, None), (0, 22_000))
    ]
    (tmp_path / "late.jsonl").write_text("\n".join(map(json.dumps, blocks)))
    (tmp_path / "rows.csv").write_text("time,strain\n" + "".join(map("{:.4f},{}\n".format, times, signal)))
    reports = []
    for name in ("late.jsonl", "rows.csv"):
        *_, last = replay(fleet_of({"models": {"m": model(PLAIN)}}), tmp_path / name)
        reports.append(last.asset.reports["weld"])
        assert 3600 * reports[-1]["unmonitored"] == pytest.approx(60, abs=0.01)
    assert reports[0]["cycles"] == reports[1]["cycles"]
    assert reports[0]["damage"] == pytest.approx(reports[1]["damage"], rel=1e-3)


def test_a_late_block_does_not_set_the_meter_back(asset_of):
    asset = asset_of(model(PLAIN, age="km", inputs={"strain": {}, "km": {}}))
    for hour in (0, 1, 3, 2):
        report = send(asset, zigzag(10), 3600 * hour, km=10 * hour)
    assert (asset.inputs["km"], report["cycles"], asset.status) == (30, 14_399 / 2, "ok")


def test_a_wild_value_of_the_meter_loses_no_cycles(asset_of):
    config = model(PLAIN, age="km", inputs={"strain": {}, "km": {}})
    wild, clean = asset_of(config), asset_of(config)
    for hour in range(9):
        send(wild, zigzag(10 + hour), 3600 * hour, km=65535 if hour == 6 else 10 * hour)
        send(clean, zigzag(10 + hour), 3600 * hour, km=10 * hour)
    assert wild.reports["weld"]["cycles"] == clean.reports["weld"]["cycles"]
    assert wild.reports["weld"]["damage"] == pytest.approx(clean.reports["weld"]["damage"], rel=0.01)


@pytest.mark.parametrize(("stress", "scale"), [("strain", 1), ("1.1 * strain", 1.1), ("strain**2", None)])
def test_cycles_pass_to_a_changed_model_if_its_stress_is_in_proportion(asset_of, stress, scale):
    old, new = asset_of(model(PLAIN)), asset_of(model({"stress": stress, "curve": {"log_a": 15, "m": 5}}))
    send(old, zigzag(10))
    new.inherit(old.state())
    report = send(new, zigzag(10), 3600)
    assert report["cycles"] == (7199 / 2 if scale else 0)
    assert not scale or report["damage"]["p50"] == pytest.approx(7199 / 2 * (10 * scale) ** 5 / 1e15)


def test_the_daemon_keeps_its_cycles_through_a_crash_pruning_and_a_new_curve(tmp_path, state):
    def config(curve):
        return {"models": {"m": model(PLAIN | {"curve": curve})}, "store": {"retention_days": 1e-9}}

    def publish(daemon, blocks, cycles):
        with Listener(daemon.broker) as client:
            for block in blocks:
                client.publish(
                    "twin/m/readings", {"time": START + block, "rate": 100, "strain": [-5, 5] * 50}
                )
            return daemon.wait("m", lambda record: record["components"]["weld"]["cycles"] == cycles)

    with Daemon(config({"log_a": 12, "m": 3}), tmp_path, built=state) as daemon:
        publish(daemon, [0, 1, 3, 2], 199.5)
        daemon.kill()
        daemon.start()
        publish(daemon, [4], 249.5)
        assert daemon.metric('twin_cycles{asset="m",model="m",component="weld"}') == 249.5
        wait_for(
            lambda: len(readings_in(tmp_path)) == 2
        )  # the first is kept for good, and the last is unsaved
        daemon.stop()
        daemon.configure(config({"log_a": 15, "m": 5}))
        daemon.start()
        record = publish(daemon, [5], 299.5)
    assert record["components"]["weld"]["damage"]["p50"] == pytest.approx(299.5 * 10**5 / 1e15)
    assert record["components"]["weld"]["unmonitored"] == 0


def readings_in(state):
    return [*history(state, ["reading"])()]


def test_the_example_in_a_report(cli, tmp_path):
    plant = Weld()
    messages = [each.payload for _ in range(100) for each in plant.step()]
    (tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, messages)))
    toe = json.loads(cli("replay", "weld", tmp_path / "log.jsonl", "--json", "--last").out)["components"][
        "toe"
    ]
    assert toe["discarded"] == 1
    assert 3600 * toe["unmonitored"] == pytest.approx(plant.period, abs=0.001)  # the lost block
    assert toe["cycles"] == pytest.approx(99 * plant.period * RESONANCE, rel=0.01)
    (tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, messages[:6])))
    assert cli("report", "weld", "--replay", tmp_path / "log.jsonl", "-o", tmp_path / "r.html").code == 0
    assert "Stress spectrum of toe" in (tmp_path / "r.html").read_text()
