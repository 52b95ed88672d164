import json
import os
import resource
import signal
import sqlite3
from contextlib import closing

import pytest

from tests.brokers import Aedes, Daemon, Listener, Mosquitto, listening, wait_for
from tests.service.crashes import BROKERS, survive
from tests.service.mock_broker import MockBroker
from tests.service.plants import BRAKE, START, plant, replayed
from tests.service.relay import Relay
from twin.config.service import parse_broker


@pytest.mark.parametrize("broker", BROKERS)
def test_kills_lose_no_reading_and_count_none_twice(tmp_path, state, broker):
    outcome = survive(tmp_path, state, kills=3, kind=broker)
    assert outcome.readings and outcome.broker_kills == (broker != "aedes")


def send(bus, numbers):
    lines = [{"time": START + n, "stops": n, "heat": 1 + n % 7} for n in numbers]
    for line in lines:
        bus.publish("twin/a/readings", line)
    return [{"asset": "a", **line} for line in lines]


def test_a_broker_restart_and_a_truncated_snapshot(tmp_path, state):
    config = plant(BRAKE)
    with Mosquitto(tmp_path) as broker, Daemon(config, tmp_path / "state", broker.url, built=state) as daemon:
        with Listener(broker.url) as bus:
            lines = send(bus, range(20))
        broker.stop()
        wait_for(lambda: daemon.get("/readyz")[0] == 503)
        assert daemon.metric("twin_connected") == 0 and daemon.get("/healthz")[0] == 200
        broker.start()
        with Listener(broker.url) as bus:
            lines += send(bus, range(20, 40))
            bus.wait("twin/a/risk", lambda record: record["readings"] == 40)
            daemon.stop()
            with closing(sqlite3.connect(daemon.state / "twin.db")) as database, database:
                database.execute("UPDATE snapshots SET state = substr(state, 1, 100)")
            lines += send(bus, range(40, 60))
            daemon.start()
        record = daemon.wait("a", lambda record: record["readings"] == 60)
        assert record == replayed(config, lines, state, tmp_path)["a"]
        assert "a snapshot is damaged" in daemon.log()


@pytest.mark.parametrize(("kind", "version"), [(Mosquitto, "3.1.1"), (Mosquitto, 5), (Aedes, None)])
def test_a_cut_that_swallows_acknowledgements_counts_equal_readings_once(tmp_path, state, kind, version):
    config = plant(BRAKE, mqtt={"version": version})
    with (
        kind(tmp_path) as broker,
        Relay(broker.port) as relay,
        Daemon(config, tmp_path / "state", relay.url, built=state) as daemon,
        Listener(broker.url) as bus,
    ):
        bus.wait("twin/status")
        relay.upstream = False
        for _ in range(5):
            bus.publish("twin/a/readings", {"heat": 3})
        daemon.wait("a", lambda record: record["readings"] == 5)
        relay.downstream = False
        for _ in range(3):
            bus.publish("twin/a/readings", {"heat": 3})
        relay.cut()
        bus.wait("twin/status", lambda status: status == "offline")
        bus.publish("twin/a/readings", {"heat": 4})
        record = bus.wait("twin/a/risk", lambda record: record["inputs"].get("heat") == 4)
        assert record["readings"] == 9 and daemon.metric("twin_redelivered_total") == 5


def test_repeats_under_new_ids_count_once_and_a_value_that_returns_is_not_taken_for_one(tmp_path, state):
    """As RabbitMQ does, the mock flags all that it has tried to send, and numbers each connection from 1."""
    with MockBroker() as broker, Daemon(plant(BRAKE), tmp_path, broker.url, built=state) as daemon:

        def send(heats, first_id, repeated=False):
            for mid, heat in enumerate(heats, first_id):
                broker.send("twin/a/readings", b'{"heat": %d}' % heat, mid, repeated)

        send([9, 1], first_id=1)
        broker.wait("twin/a/risk", b'"readings":2')
        broker.answer = lambda message: None  # from here on, nothing reaches the broker
        send([3] * 5, first_id=3)
        daemon.wait("a", lambda record: record["readings"] == 7)
        broker.cut()
        broker.answer = lambda message: 0
        wait_for(lambda: daemon.metric("twin_connections_total") == 2)
        send([3] * 8 + [9], first_id=1, repeated=True)
        assert daemon.wait("a", lambda record: record["inputs"]["heat"] == 9)["readings"] == 2 + 8 + 1


def test_the_embedded_broker_is_restarted_and_dies_with_the_daemon(tmp_path, state):
    with Daemon(plant(BRAKE), tmp_path / "state", built=state) as daemon:
        with Listener(daemon.broker) as bus:
            send(bus, range(10))
        os.kill(*daemon.children("nats-server"), signal.SIGKILL)
        wait_for(lambda: daemon.metric("twin_connections_total") == 2, daemon.log)
        with Listener(daemon.broker) as bus:
            send(bus, range(10, 20))
            assert bus.wait("twin/a/risk", lambda record: record["inputs"]["stops"] == 19)["readings"] == 20
        daemon.kill()
        wait_for(lambda: not listening(parse_broker(daemon.broker).address.port))


def test_a_burst_stays_in_order_though_the_embedded_brokers_repeats_cross_their_acknowledgements(
    tmp_path, state
):
    """It repeats after a second, which only a busy daemon lets pass. Here it does so all the time."""
    hasty, count = {"twin.service.bus.embedded.ACK_WAIT": 0.02}, 1000
    with (
        Daemon(plant(BRAKE), tmp_path, built=state, constants=hasty) as daemon,
        Listener(daemon.broker, "twin/status") as bus,
    ):
        daemon.process.send_signal(signal.SIGSTOP)
        for n in range(count):
            sent = bus.client.publish("twin/a/readings", json.dumps({"time": START + n, "stops": n}), 1)
        sent.wait_for_publish()
        daemon.process.send_signal(signal.SIGCONT)
        assert daemon.wait("a", lambda record: record["inputs"]["stops"] == count - 1)["readings"] == count
        assert daemon.metric("twin_redelivered_total") and not daemon.metric(
            'twin_rejected_total{reason="late"}'
        )


def test_a_full_disk_stops_acknowledging_and_says_so(tmp_path, state):
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(plant(BRAKE), tmp_path / "state", broker.url, built=state) as daemon,
        Listener(broker.url) as bus,
    ):

        def fill(first):
            size = (daemon.state / "twin.db-wal").stat().st_size
            resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
            bus.heard.clear()
            send(bus, range(first, first + 10))
            bus.wait("twin/status", lambda status: status == "offline")
            assert bus.wait("twin/a/risk", lambda record: record["status"] == "stale")["level"] == "unknown"
            status, text = daemon.get("/readyz")
            assert status == 503 and "disk full" in text and daemon.metric("twin_store_writable") == 0

        send(bus, range(10))
        assert bus.wait("twin/a/risk", lambda record: record["readings"] == 10)["level"] == "safe"
        fill(10)
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        bus.wait("twin/a/risk", lambda record: (record["readings"], record["level"]) == (20, "safe"))
        bus.wait("twin/status", lambda status: status == "online")
        fill(20)
        daemon.kill()  # what it could not store, the broker must still have
        daemon.start()
        assert daemon.wait("a", lambda record: record["inputs"]["stops"] == 29)["readings"] == 30
        assert "Nothing is acknowledged" in daemon.log()
