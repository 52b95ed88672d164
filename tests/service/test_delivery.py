"""Brokers that refuse, stall, die or have limits: none may be left with a `safe` that is out of date."""

import json
import signal
import sqlite3
import struct
import subprocess
import time
from contextlib import closing, suppress
from datetime import datetime

import pytest

from tests.brokers import Daemon, Listener, Mosquitto, wait_for
from tests.service import mock_broker
from tests.service.mock_broker import MockBroker
from tests.service.plants import BRAKE, START, STEERED, plant
from tests.support import program
from twin.service.bus import window
from twin.service.bus.limits import Limits

HIGH = {"heat": 1e6}


def retained(broker, topic, form="%p"):
    """What a client that comes now is given, by Mosquitto's own client."""
    command = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(broker.port), "-V", "5", "-t", topic]
    done = subprocess.run([*command, "-C", "1", "-W", "60", "-F", form], capture_output=True, text=True)
    return done.stdout.strip()


class Guarded(Mosquitto):
    """A Mosquitto whose access rules can deny one topic for a while."""

    def __init__(self, folder):
        self._rules = folder / "acl"
        super().__init__(folder, f"allow_anonymous true\nacl_file {self._rules}")
        self.deny(None)

    def deny(self, topic):
        denial = f"topic deny {topic}\n" if topic else ""
        self._rules.write_text(f"{denial}topic readwrite #\n")
        if self.process:
            before = (self.folder / "log").read_text().count("Reloading")
            self.process.send_signal(signal.SIGHUP)
            wait_for(lambda: (self.folder / "log").read_text().count("Reloading") > before)


def test_a_refused_record_is_retried_and_the_daemon_is_offline_until_it_is_accepted(tmp_path, state):
    with (
        Guarded(tmp_path) as broker,
        Daemon(plant(BRAKE), tmp_path / "state", broker.url, built=state) as daemon,
        Listener(broker.url) as bus,
    ):
        bus.publish("twin/a/readings", {"heat": 1})
        bus.wait("twin/a/risk", lambda record: record["level"] == "safe")
        broker.deny("twin/a/risk")
        bus.publish("twin/a/readings", HIGH)
        bus.wait("twin/status", lambda status: status == "offline")
        code, text = daemon.get("/readyz")
        assert code == 503 and "twin/a/risk: not authorized" in text and "access rules" in daemon.log()
        bus.heard.clear()
        broker.deny(None)
        bus.wait("twin/status", lambda status: status == "online")
        assert [topic for topic, _ in bus.heard].index("twin/a/risk") == 0  # before it was online
        assert json.loads(retained(broker, "twin/a/risk"))["level"] == "high"


def test_what_an_old_broker_acknowledges_but_drops_counts_as_refused(tmp_path, state):
    config, quick = plant(STEERED, mqtt={"version": "3.1.1"}), {"twin.service.read_back._CHECK_SECONDS": 0.1}
    with (
        Guarded(tmp_path) as broker,
        Daemon(config, tmp_path / "state", broker.url, built=state, constants=quick) as daemon,
        Listener(broker.url) as bus,
    ):
        bus.publish("twin/a/readings", {"cell": 60, "speed": 1})
        approval = {"event": "approve", "id": bus.wait("twin/a/advice")["id"]}
        for leaf, topic, payload in (("command", "events", approval), ("risk", "readings", {"speed": 9})):
            broker.deny(f"twin/a/{leaf}")
            bus.publish(f"twin/a/{topic}", payload)
            wait_for(lambda: bus.on("twin/status")[-1] == "offline")
            assert f"twin/a/{leaf}: it acknowledges" in daemon.get("/readyz")[1]
            broker.deny(None)
            wait_for(lambda: bus.on("twin/status")[-1] == "online")
        assert len(bus.on("twin/a/command")) == 1
        assert json.loads(retained(broker, "twin/a/risk"))["level"] == "high"


def test_an_old_broker_that_lets_the_twin_write_but_not_read_back_is_believed(tmp_path, state):
    (tmp_path / "acl").write_text("topic write twin/#\n")
    config, quick = plant(BRAKE, mqtt={"version": "3.1.1"}), {"twin.service.read_back._CHECK_SECONDS": 0.02}
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path}/acl") as broker,
        Daemon(config, tmp_path / "state", broker.url, built=state, constants=quick) as daemon,
    ):
        wait_for(lambda: "cannot read back" in daemon.log())
        assert daemon.get("/readyz")[0] == 200


def test_after_a_lost_session_each_input_is_in_doubt_until_it_is_sent_again(tmp_path, state):
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(plant(BRAKE), tmp_path / "state", broker.url, built=state) as daemon,
    ):
        with Listener(broker.url) as bus:
            bus.publish("twin/a/readings", {"heat": 1, "stops": 1})
            daemon.wait("a", lambda record: record["level"] == "safe")
        daemon.stop()
        broker.stop()
        (broker.folder / "mosquitto.db").unlink()
        broker.start()
        with Listener(broker.url) as bus:
            bus.publish("twin/a/readings", HIGH)  # to no one
            bus.publish("twin/a/readings", {"stops": 2}, retain=True)
            daemon.start()
            record = bus.wait("twin/a/risk", lambda record: record["inputs"]["stops"] == 2)
            [reason] = record["reasons"]
            assert record["level"] == "unknown" and reason.startswith("heat") and "session" in reason
            bus.publish("twin/a/readings", HIGH)
            assert bus.wait("twin/a/risk", lambda record: record["status"] == "ok")["level"] == "high"
            assert all(record["level"] != "safe" for record in bus.on("twin/a/risk"))


def test_a_refused_command_is_still_owed_after_a_crash(tmp_path, state):
    with (
        Guarded(tmp_path) as broker,
        Daemon(plant(STEERED), tmp_path / "state", broker.url, built=state) as daemon,
        Listener(broker.url) as bus,
    ):
        broker.deny("twin/a/command")
        bus.publish("twin/a/readings", {"cell": 60, "speed": 1})
        advice = bus.wait("twin/a/advice")
        bus.publish("twin/a/events", {"event": "approve", "id": advice["id"]})
        bus.wait("twin/status", lambda status: status == "offline")
        daemon.kill()
        daemon.launch()
        wait_for(lambda: daemon.log().count("access rules") == 2, daemon.log)
        broker.deny(None)
        assert bus.wait("twin/a/command")["set"] == advice["set"]
        daemon.wait_ready()
        assert len(bus.on("twin/a/command")) == len(bus.on("twin/a/advice")) == 1


def test_an_acknowledgement_that_never_comes_ends_the_connection(tmp_path, state):
    impatient = {"twin.service.bus.window.ANSWER_SECONDS": 2}
    with (
        MockBroker(mock_broker.RECEIVE_MAXIMUM + b"\0\2") as broker,
        Daemon(plant(BRAKE), tmp_path, broker.url, built=state, constants=impatient) as daemon,
    ):
        broker.wait("twin/a/risk")
        broker.answer = lambda message: None if message.topic == "twin/a/risk" else 0
        broker.send("twin/a/readings", b'{"heat": 1}', 1)
        broker.wait("twin/a/risk", b'"safe"')
        broker.send("twin/a/readings", json.dumps(HIGH).encode(), 2)
        broker.wait("twin/status", b"offline")
        assert broker.connections == 2 and "has not acknowledged a message" in daemon.log()
        wait_for(lambda: broker.unanswered[2:], "the record to be sent again")
        broker.answer = lambda message: 0
        for mid in broker.unanswered[2:]:
            broker.acknowledge(mid)
        daemon.wait_ready()
        wait_for(lambda: broker.on("twin/status")[-1] == b"online")
        assert json.loads(broker.on("twin/a/risk")[-1])["level"] == "high"


def test_a_broker_that_refuses_by_hanging_up_is_not_told_online_again_and_again(tmp_path, state):
    with MockBroker() as broker, Daemon(plant(BRAKE), tmp_path, broker.url, built=state) as daemon:
        broker.wait("twin/a/risk")
        broker.answer = lambda message: broker.cut() if message.topic == "twin/a/risk" else 0
        broker.send("twin/a/readings", json.dumps(HIGH).encode(), 1)
        broker.wait("twin/status", b"offline")
        broker.published.clear()
        broker.wait("twin/status")
        assert set(broker.on("twin/status")) == {b"offline"} and "it hangs up" in daemon.log()
        broker.answer = lambda message: 0
        broker.wait("twin/status", b"online")


def test_only_a_message_that_stays_the_oldest_is_overdue():
    slow, stuck = window.SendWindow(100), window.SendWindow(100)
    ids = [[mid for _ in range(50) if each.admit(mid := each.next_id(), b"x")] for each in (slow, stuck)]
    verdicts = []
    for second in range(1, window.ANSWER_SECONDS + 2):
        slow.answer(ids[0][second - 1])
        stuck.answer(ids[1][second])
        verdicts.append((slow.overdue(), stuck.overdue()))
    assert verdicts == [(False, False)] * window.ANSWER_SECONDS + [(False, True)]


def test_online_lapses_and_records_run_out_when_broker_and_daemon_die_together(tmp_path, state):
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(plant(BRAKE), tmp_path / "state", broker.url, built=state) as daemon,
    ):
        with Listener(broker.url) as bus:
            bus.publish("twin/a/readings", {"heat": 1})
            bus.wait("twin/a/risk", lambda record: record["level"] == "safe")
        broker.crash()
        daemon.kill()
        broker.start()
        status, seconds_left = retained(broker, "twin/status", "%p %E").split()
        valid_until = datetime.fromisoformat(json.loads(retained(broker, "twin/a/risk"))["valid_until"])
    assert status == "online" and 0 < int(seconds_left) <= 60
    assert valid_until.timestamp() <= time.time() + 60


def test_online_is_renewed_and_a_shard_that_is_not_heard_from_counts_as_offline(tmp_path, state):
    quick = {"twin.service.link.ONLINE_SECONDS": 0.5, "twin.service.link._RENEWAL_SECONDS": 0.1}
    with (
        Mosquitto(tmp_path) as broker,
        Listener(broker.url) as bus,
        Daemon(plant(BRAKE), tmp_path / "state", broker.url, "--shard", "0/2", built=state, constants=quick),
    ):
        bus.wait("twin/status", lambda status: status == "offline")
        bus.heard.clear()
        bus.publish("twin/status/1", "online")  # and then it dies with its broker, so no will comes
        bus.wait("twin/status", lambda status: status == "online")
        wait_for(lambda: bus.on("twin/status")[-1] == "offline")
        assert set(bus.wait("twin/status/0") and bus.on("twin/status/0")) == {"online"}


def test_a_quiet_assets_record_is_renewed_before_it_runs_out(tmp_path, state):
    config = plant(BRAKE, mqtt={"valid_for": 4})
    with MockBroker() as broker, Daemon(config, tmp_path, broker.url, built=state):
        first, second = map(
            json.loads, wait_for(lambda: broker.on("twin/a/risk")[1:] and broker.on("twin/a/risk"))
        )
    assert first.pop("valid_until") < second.pop("valid_until") and first == second


def test_the_brokers_window_filters_and_session_are_honoured(tmp_path, state):
    inputs = {f"x{n}": {"topic": f"shed/x{n}", "default": 0} for n in range(20)}
    config = plant({**BRAKE, "inputs": BRAKE["inputs"] | inputs})
    limits = mock_broker.RECEIVE_MAXIMUM + b"\0\1" + mock_broker.SESSION_EXPIRY + struct.pack("!I", 3600)
    with (
        MockBroker(limits, answer=lambda message: None) as broker,
        Daemon(config, tmp_path, broker.url, built=state) as daemon,
    ):
        for answered in range(3):  # the echo, the status and the record
            wait_for(lambda count=answered: broker.unanswered[count:])
            daemon.get("/healthz")  # so its loop has had the chance to send more
            assert len(broker.unanswered) == answered + 1
            broker.acknowledge(broker.unanswered[-1])
        broker.answer = lambda message: 0
        assert broker.on("twin/status") == [b"online"] and broker.on("twin/a/risk")
    assert max(map(len, broker.subscribed)) == 8
    assert {each for some in broker.subscribed for each in some} >= {f"shed/{name}" for name in inputs}
    assert "keeps the session for only 3,600 s" in daemon.log()


def test_subscriptions_fit_the_largest_packet():
    filters = [letter * 40 for letter in "abcde"]
    assert [*Limits(packet_bytes=100).batches(filters)] == [filters[:2], filters[2:4], filters[4:]]


def test_a_record_past_the_brokers_packet_size_goes_out_as_a_summary_that_is_never_safe(tmp_path, state):
    with (
        Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 350") as broker,
        Daemon(plant(BRAKE), tmp_path / "state", broker.url, built=state) as daemon,
        Listener(broker.url) as bus,
    ):
        for count, (reading, level) in enumerate([({"heat": 1}, "unknown"), (HIGH, "high")], 1):
            bus.publish("twin/a/readings", reading)
            record = bus.wait("twin/a/risk", lambda record, count=count: record["readings"] == count)
            assert record["level"] == level and "larger than the broker allows" in record["reasons"][0]
        assert daemon.metric("twin_connections_total") == 1 and "up to 350 bytes" in daemon.log()


@pytest.mark.parametrize(
    ("setting", "announced", "words"),
    [
        ("retain_available false", mock_broker.RETAIN_AVAILABLE, "keeps no retained messages"),
        ("max_qos 0", mock_broker.MAXIMUM_QOS, "does not take QoS 1"),
    ],
)
def test_a_broker_without_retain_or_qos_1_is_named_as_such(tmp_path, state, setting, announced, words):
    """Mosquitto refuses the will. Another broker may take it, and only announce what it lacks."""
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\n{setting}") as real,
        MockBroker(announced + b"\0") as mock,
    ):
        for name, broker in (("real", real), ("mock", mock)):
            daemon = Daemon(plant(BRAKE), tmp_path / name, broker.url, built=state)
            daemon.launch()
            with suppress(subprocess.TimeoutExpired):
                daemon.process.wait(30)
            daemon.stop()
            assert daemon.process.returncode == 1 and words in daemon.log(), daemon.log()


def test_a_daemon_without_its_broker_is_safe_by_no_route(tmp_path, state):
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(plant(BRAKE), tmp_path / "state", broker.url, built=state) as daemon,
    ):
        with Listener(broker.url) as bus:
            bus.publish("twin/a/readings", {"heat": 1})
            before = daemon.wait("a", lambda record: record["level"] == "safe")
        broker.stop()
        wait_for(lambda: daemon.get("/readyz")[0] == 503)
        record = daemon.record("a")
        assert (record["status"], record["level"]) == ("stale", "unknown") and broker.url in record[
            "reasons"
        ][0]
        assert daemon.metric('twin_asset_level{asset="a",model="m"}') == 1
        assert daemon.metric('twin_assets{model="m",level="safe"}') == 0
        broker.start()
        daemon.wait_ready()
        assert daemon.record("a") == before


def test_a_backlog_that_the_broker_holds_is_a_doubt_until_the_echo_comes_back(tmp_path, state):
    with MockBroker() as broker, Daemon(plant(BRAKE), tmp_path, broker.url, built=state) as daemon:
        broker.send("twin/-/echo", broker.wait("twin/-/echo"), 1)
        broker.send("twin/a/readings", b'{"heat": 1}', 2)
        broker.wait("twin/a/risk", b'"safe"')
        broker.published.clear()
        broker.cut()
        broker.wait("twin/-/echo")
        ids = iter(range(3, 60_000))

        def feed_the_backlog():
            broker.send("twin/a/readings", b'{"heat": 1}', next(ids))
            return broker.on("twin/status")

        wait_for(feed_the_backlog)
        assert b"behind" in broker.wait("twin/a/risk") and daemon.record("a")["level"] == "unknown"
        assert daemon.get("/readyz")[0] == 200 and daemon.metric("twin_lag_seconds") >= 1
        assert not any(b'"safe"' in record for record in broker.on("twin/a/risk"))
        broker.send("twin/-/echo", broker.on("twin/-/echo")[-1], next(ids))
        broker.wait("twin/a/risk", b'"safe"')


def test_another_writer_to_the_store_is_named_and_does_not_block_the_loop(tmp_path, state):
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(plant(BRAKE), tmp_path / "state", broker.url, built=state) as daemon,
        Listener(broker.url) as bus,
        closing(sqlite3.connect(daemon.state / "twin.db", isolation_level=None)) as other,
    ):
        other.execute("BEGIN IMMEDIATE")
        bus.publish("twin/a/readings", {"time": START, "heat": 1})
        bus.wait("twin/status", lambda status: status == "offline")
        assert "locked by another program" in daemon.get("/readyz")[1] and "disk" not in daemon.log()
        assert all(record["level"] != "safe" for record in bus.on("twin/a/risk"))
        other.execute("ROLLBACK")
        assert bus.wait("twin/a/risk", lambda record: record["level"] == "safe")["readings"] == 1
