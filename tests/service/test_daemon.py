import csv
import io
import json
import os
import signal
import socket
import subprocess
import time
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.brokers import PATIENCE, Aedes, Daemon, Listener, Mosquitto, wait_for
from tests.service.plants import BRAKE, HOIST, START, STEERED, plant, replayed
from tests.support import program, shared


@pytest.fixture(scope="module")
def live(tmp_path_factory, state):
    """One daemon for the tests that do it no harm. Each uses an asset of its own."""
    folder = tmp_path_factory.mktemp("live")
    config = {
        "models": {"m": HOIST, "quick": {**HOIST, "stale_after": 0.25}},
        "assets": {"a": {"model": "m"}, "a-*": {"model": "m"}, "quick": {"model": "quick"}},
    }
    with Daemon(config, folder, built=state) as daemon, Listener(daemon.broker) as bus:
        yield SimpleNamespace(daemon=daemon, bus=bus, config=config)


def test_a_named_asset_is_announced_before_its_first_reading_and_is_not_safe(live):
    assert live.bus.wait("twin/status", lambda status: status == "online")
    record = live.bus.wait("twin/a/risk")
    assert (record["readings"], record["status"]) == (0, "stale") and record["level"] != "safe"


def test_readings_give_the_record_of_a_replay_and_can_be_exported(live, state, tmp_path, cli):
    lines = [{"time": START + n / 10, "cell": 70 + n / 2, "speed": 1.0} for n in range(60)]
    for line in lines:
        live.bus.publish("twin/a-1/readings", line)
    record = live.bus.wait("twin/a-1/risk", lambda record: record["readings"] == 60)
    expected = replayed(live.config, [{"asset": "a-1", **line} for line in lines], state, tmp_path)["a-1"]
    assert record == expected == live.daemon.record("a-1")
    assert record in json.loads(live.daemon.get("/api/assets")[1])

    options = ("--state", live.daemon.state, "--asset", "a-1")
    table = cli("export", "readings", *options).out
    assert table.startswith("time,asset,cell,speed\n2023-11-14T22:13:20.000Z,a-1,70.0,1.0\n")
    (tmp_path / "export.csv").write_text(table)
    assert (
        json.loads(cli("replay", live.daemon.config, tmp_path / "export.csv", "--last", "--json").out)
        == record
    )
    records = list(csv.DictReader(io.StringIO(cli("export", "records", *options).out)))
    assert records[0]["level"] == "safe" and float(records[-1]["components.rope.beta"]) < 3.7
    everything = [json.loads(line) for line in cli("export", *options, "--since", START + 5).out.splitlines()]
    assert sum(entry["kind"] == "reading" for entry in everything) == 10


def test_bad_messages_are_answered_and_counted_and_harm_nothing(live):
    bus = live.bus
    bus.publish("twin/a-2/readings", {"time": START, "cell": 70})
    before = bus.wait("twin/a-2/risk")
    cases = [
        ("a-2/readings", b"\xff{", "a-2", "malformed"),
        ("a-2/readings", '{"cell": NaN}', "a-2", "non_finite"),
        ("a-2/readings", " " * 2**21, "a-2", "oversized"),
        ("a-2/readings", {"time": START, "cell": 70}, "a-2", "duplicate"),
        ("a-2/readings", {"time": START - 1, "cell": 70}, "a-2", "late"),
        ("a-2/readings", {"time": time.time() + 86400, "cell": 70}, "a-2", "future"),
        ("a-2/events", {"event": "explode"}, "a-2", "unknown_event"),
        ("stranger/readings", {"cell": 70}, "stranger", "unknown_asset"),
        ('$x"y/readings', {"cell": 70}, "-", "unknown_asset"),
    ]
    for topic, payload, asset, reason in cases:
        bus.publish(f"twin/{topic}", payload)
        assert bus.wait(f"twin/{asset}/rejected", lambda answer, r=reason: answer["reason"] == r)["detail"]
        assert live.daemon.metric(f'twin_rejected_total{{reason="{reason}"}}') >= 1
    after = live.daemon.record("a-2")
    assert (after["readings"], after["variables"]) == (before["readings"], before["variables"])
    assert after["level"] == "unknown" and live.daemon.record("stranger") is None  # its sensor is refused


def test_silence_makes_an_asset_stale_and_a_reading_revives_it(live):
    for count in (1, 2):
        live.bus.publish("twin/quick/readings", {"time": START + count, "cell": 60})
        for status, level in (("ok", "safe"), ("stale", "unknown")):
            wanted = (count, status, level)
            live.bus.wait(
                "twin/quick/risk", lambda r, w=wanted: (r["readings"], r["status"], r["level"]) == w
            )


def test_metrics_are_well_formed_and_agree_with_the_record(live):
    live.bus.publish("twin/a-3/readings", {"cell": 90})
    record = live.bus.wait("twin/a-3/risk")
    text = live.daemon.get("/metrics")[1]
    samples = [each for family in text_string_to_metric_families(text) for each in family.samples]
    mine = {each.name: each.value for each in samples if each.labels.get("asset") == "a-3"}
    assert mine["twin_beta_low"] == record["components"]["rope"]["beta_low"]
    assert mine["twin_variable_mean"] == record["variables"]["load"]["mean"]
    assert 0 <= mine["twin_data_age_seconds"] < 120
    verdict = subprocess.run(
        [program("promtool"), "check", "metrics"], input=text, text=True, capture_output=True
    )
    assert verdict.returncode == 0, verdict.stderr


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [
        (b"GET /nothing HTTP/1.1\r\nHost: localhost\r\n\r\n", 404),
        (b"GET /api/assets/%00 HTTP/1.1\r\nHost: localhost\r\n\r\n", 404),
        (b"DELETE /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n", 405),
        (b"HEAD /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n", 200),
        (b"GET /healthz HTTP/1.0\r\n\r\n", 200),
        (b"GET /healthz HTTP/1.1\r\n\r\n", 400),  # HTTP/1.1 requires Host
        (b"hello\r\n\r\n", 400),
        (b"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999999\r\n\r\n", 400),
    ],
)
def test_odd_requests_get_a_plain_answer(live, request_bytes, status):
    with socket.create_connection(("127.0.0.1", int(live.daemon.url.rpartition(":")[2]))) as web:
        web.sendall(request_bytes)
        assert web.recv(100).split()[1] == b"%d" % status


def test_two_daemons_cannot_share_a_state_folder(live):
    second = Daemon(live.daemon.config, live.daemon.state)
    second.launch()
    assert second.process.wait(PATIENCE) == 1 and "another daemon is using this state folder" in second.log()


def test_listen_shows_how_fields_map(live, cli):
    live.bus.publish("shed/scale", {"kg": 3}, retain=True)
    live.bus.publish("twin/a-4/readings", {"cell": 50}, retain=True)
    out = cli("check", live.daemon.config, "--listen", 0.5, "--broker", live.daemon.broker).out
    assert "shed/scale (retained)\n  kg = 3" in out and "cell = 50  → cell" in out
    assert "model m: no value for speed." in out and "/risk" not in out


@pytest.mark.parametrize("kind", [Mosquitto, Aedes])
def test_advice_and_commands_go_out_once_and_a_stop_withdraws_safe(tmp_path, state, kind):
    no_backlog = {"twin.service.intake._BACKLOG_SECONDS": 0.1}  # for which a retained message would wait
    with (
        kind(tmp_path) as broker,
        Daemon(plant(STEERED), tmp_path / "state", broker.url, built=state, constants=no_backlog) as daemon,
        Listener(broker.url) as bus,
    ):
        bus.publish("twin/a/readings", {"time": START, "cell": 60, "speed": 1})
        advice = bus.wait("twin/a/advice")
        bus.publish("twin/a/events", {"event": "approve", "id": advice["id"]}, retain=True)
        assert bus.wait("twin/a/command")["set"] == advice["set"]
        before = daemon.record("a")
        daemon.kill()
        bus.wait("twin/status", lambda status: status == "offline")
        daemon.start()
        bus.wait("twin/a/rejected", lambda answer: answer["reason"] == "retained")
        assert daemon.record("a") == before and before["level"] == "safe"
        assert len(bus.on("twin/a/command")) == len(bus.on("twin/a/advice")) == 1
        daemon.stop()
        assert daemon.process.returncode == 0
        with Listener(broker.url) as late:
            assert late.wait("twin/status") == "offline" and late.wait("twin/a/risk")["level"] == "unknown"


@pytest.mark.parametrize("kind", [Mosquitto, Aedes])
def test_reload_refuses_a_bad_config_and_replays_under_a_changed_model(tmp_path, state, kind):
    with (
        kind(tmp_path) as broker,
        Daemon(plant(BRAKE), tmp_path / "state", broker.url, built=state) as daemon,
        Listener(broker.url, "#") as bus,
    ):
        lines = [
            {"asset": asset, "time": START + n, "stops": n, "heat": 2}
            for n in range(9)
            for asset in ("a", "a-1")
        ]
        for line in lines:
            bus.publish(f"twin/{line['asset']}/readings", line)
        before = daemon.wait("a", lambda record: record["readings"] == 9)
        daemon.configure(plant({**BRAKE, "horizen": 1}))
        daemon.reload()
        wait_for(lambda: daemon.metric("twin_config_ok") == 0)
        assert "Did you mean 'horizon'" in daemon.log() and daemon.record("a") == before

        inputs = {**BRAKE["inputs"], "heat": {"topic": "shed/heat"}}
        changed = {
            "models": {"m": {**BRAKE, "horizon": 900, "inputs": inputs}},
            "assets": {"a": {"model": "m"}},
        }
        daemon.configure(changed)
        daemon.reload()
        wait_for(lambda: "reloaded" in daemon.log(), daemon.log)
        assert daemon.record("a") == replayed(changed, lines, state, tmp_path)["a"] != before
        bus.wait("twin/a-1/risk", lambda record: record == "")  # no longer in the config
        bus.publish("shed/heat", "5")
        assert daemon.wait("a", lambda record: record["inputs"]["heat"] == 5)["readings"] == 10
        assert bus.on("twin/status")[-1] == "online"


@pytest.mark.parametrize("kind", [Mosquitto, Aedes])
def test_two_shards_give_the_records_of_one_daemon(tmp_path, state, kind):
    config = plant(BRAKE)
    lines = [{"asset": f"a-{n % 12}", "time": START + n, "stops": n, "heat": 1 + n % 5} for n in range(60)]
    with (
        kind(tmp_path) as broker,
        Daemon(config, tmp_path / "first", broker.url, "--shard", "0/2", built=state) as first,
        Daemon(config, tmp_path / "second", broker.url, "--shard", "1/2", built=state) as second,
        Listener(broker.url) as bus,
    ):
        bus.publish("twin/a-1/readings", "{")
        for line in lines:
            bus.publish(f"twin/{line['asset']}/readings", line)
        for name, expected in replayed(config, lines, state, tmp_path).items():
            assert bus.wait(f"twin/{name}/risk", lambda record: record["readings"] == 5) == expected
        shares = [{each["asset"] for each in json.loads(d.get("/api/assets")[1])} for d in (first, second)]
        assert all(shares) and not shares[0] & shares[1] and len(bus.on("twin/a-1/rejected")) == 1
        second.kill()
        for topic in ("twin/status", "twin/status/1"):
            wait_for(lambda topic=topic: bus.on(topic)[-1:] == ["offline"])
        assert bus.on("twin/status/0")[-1] == "online"
        assert len(bus.on("twin/status/0")) < 10  # shards do not echo each other


def test_a_refreshed_bank_gives_the_record_of_a_replay_though_the_child_dies(tmp_path, state):
    (tmp_path / "rope.py").write_text("def solve(load):\n    return 1200 * load / 420\n")
    solver = {"function": f"{tmp_path}/rope.py:solve", "variables": ["load"], "outputs": ["stress"]}
    on_samples = {
        "solvers": {"wire": solver},
        "components": {"rope": {"limit_state": "strength - wire.stress"}},
    }
    sharp = {"samples": 64, "memory": 1, "sensors": {"cell": {"predict": "load", "noise": 0.3}}}
    config = plant(HOIST | on_samples | sharp)
    lines = [{"asset": "a", "time": START + n, "cell": 95 + (n % 3 - 1) / 5} for n in range(30)]
    expected = replayed(config, lines, state, tmp_path)["a"]
    with Daemon(config, tmp_path / "state", built=state) as daemon, Listener(daemon.broker) as bus:
        for line in lines:
            bus.publish("twin/a/readings", line)
        os.kill(*wait_for(lambda: daemon.children("refresher")), signal.SIGKILL)
        assert bus.wait("twin/a/risk", lambda r: r["readings"] == 30 and r["status"] == "ok") == expected
        assert any(record["status"] == "unresolved" for record in bus.on("twin/a/risk"))
        assert daemon.metric('twin_refreshes_total{result="done"}') >= 1


def test_the_bridge_over_mqtt_gives_the_record_of_its_replay(tmp_path, state, cli):
    header, *rows = shared("bridge/load_test_all_100Hz.csv").read_text().splitlines(keepends=True)
    path = tmp_path / "bridge.csv"
    path.write_text("".join([header, *rows[::20]]))  # the whole crossing, at 5 Hz
    expected = json.loads(cli("replay", "bridge", path, "--last", "--json").out)
    with (
        Mosquitto(tmp_path) as broker,
        Daemon("bridge", tmp_path / "state", broker.url, built=state) as daemon,
        Listener(broker.url, "twin/+/rejected") as bus,
        path.open() as file,
    ):
        lines = [
            json.dumps({key: text if key.startswith("Time") else float(text) for key, text in row.items()})
            for row in csv.DictReader(file)
        ]
        send = [
            program("mosquitto_pub"),
            *f"-h 127.0.0.1 -p {broker.port} -t twin/bridge/readings -q 1 -l".split(),
        ]
        subprocess.run(send, input="\n".join(lines) + "\n", text=True, check=True)
        daemon.wait("bridge", lambda record: record["readings"] == 3600 or bus.heard)
        wait_for(lambda: daemon.metric("twin_lag_seconds") == 0)
        assert daemon.record("bridge") == expected
