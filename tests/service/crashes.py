"""Kills a daemon and its broker at random moments in a stream. Each reading must count exactly once."""

import os
import random
import signal
import threading
import time
from contextlib import ExitStack, suppress
from typing import NamedTuple

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.brokers import Aedes, Daemon, Mosquitto, wait_for
from tests.service.plants import HOIST, START, plant, replayed
from twin.config.service import parse_broker
from twin.service.store.export import history

BROKERS = {"mosquitto": Mosquitto, "embedded": None, "aedes": Aedes}


class Outcome(NamedTuple):
    readings: int  # that the broker took
    repeated: int  # at least this many were repeated by the broker, and skipped
    broker_kills: int


class Stream(threading.Thread):
    """Sends readings with a time to `a`, and without one to `a-bare`, each until the broker has it."""

    def __init__(self, url, distinct):
        super().__init__(daemon=True)
        self._address, self._distinct, self.client = parse_broker(url).address, distinct, None
        self.stamped, self.bare, self.doubtful = [], [], []
        self.finish, self.flowing = threading.Event(), threading.Event()
        self.sending = threading.Lock()  # whoever holds it pauses the stream between two messages

    def run(self):
        draw = random.Random(0)
        while self.flowing.wait() and not self.finish.wait(0.001):
            count = len(self.stamped)
            reading = {"time": START + count / 10, "cell": round(draw.gauss(80, 2), 3)}
            while not self._send("a", reading):
                if self.finish.wait(0.05):
                    return
            self.stamped.append(reading)
            # Sent twice, a reading without a time would truly be two readings.
            value = 80 + count / 1e6 * self._distinct
            (self.bare if self._send("a-bare", {"cell": value}) else self.doubtful).append(value)

    def _send(self, asset, reading):
        with self.sending, suppress(OSError, RuntimeError):
            if not self.client:
                self.client = Client(CallbackAPIVersion.VERSION2)
                self.client.connect(*self._address)
            sent = self.client.publish(f"twin/{asset}/readings", str(reading).replace("'", '"'), 1)
            while not sent.is_published() and not self.client.loop(0.1):
                pass
            if sent.is_published():
                return True
        self.client = None
        return False


def kill_broker(daemon, broker, stream, draw):
    """Half the time, Mosquitto takes the daemon with it."""
    connections = daemon.metric("twin_connections_total")
    if broker is None:
        os.kill(*daemon.children("nats-server"), signal.SIGKILL)
    else:
        # What it took after its last save, it would lose itself. What it delivered after that, it repeats.
        daemon.process.send_signal(signal.SIGSTOP)
        time.sleep(0.05)  # so that the save holds readings which the daemon has yet to take
        with stream.sending:
            broker.crash(meanwhile=lambda: go_on(daemon, draw.uniform(0, 0.05)))
            if draw.random() < 0.5:
                daemon.kill()
                daemon.launch()
                connections = 0
            broker.start()
            stream.client = None
    wait_for(lambda: (daemon.metric("twin_connections_total") or 0) > connections, daemon.log)


def go_on(daemon, seconds):
    daemon.process.send_signal(signal.SIGCONT)
    time.sleep(seconds)


def survive(folder, built, kills, kind):
    """Every third kill is of the broker, but for aedes, which keeps nothing on disk."""
    config, draw, repeated, broker_kills = plant(HOIST), random.Random(kills), 0, 0
    embedded = kind == "embedded"
    with ExitStack() as stack:
        broker = None if embedded else stack.enter_context(BROKERS[kind](folder))
        daemon = stack.enter_context(Daemon(config, folder / "state", broker and broker.url, built=built))
        # Only Mosquitto marks its repeats well enough to tell them from equal readings after every kill.
        stream = Stream(daemon.broker, distinct=kind != "mosquitto")
        stream.start()
        stack.callback(stream.finish.set)
        stack.callback(stream.flowing.set)
        for turn in range(kills):
            stream.flowing.set()
            time.sleep(draw.uniform(0, 0.3))
            skipped = daemon.metric("twin_redelivered_total")
            time.sleep(draw.uniform(0, 0.05))
            pause = threading.Timer(0.3, stream.flowing.clear)  # the backlog must not grow with a slow start
            pause.start()
            if turn % 3 == 1 and kind != "aedes":
                broker_kills += 1
                kill_broker(daemon, broker, stream, draw)
            else:
                repeated += skipped
                daemon.kill()
                if kind == "aedes":  # it lets new messages overtake its backlog, which makes that late
                    pause.join()
                daemon.launch()
            daemon.wait_ready()
            if kind == "aedes":
                daemon.wait("a", lambda record: record["readings"] >= len(stream.stamped))
                daemon.wait("a-bare", lambda record: record["readings"] >= len(stream.bare))
            pause.cancel()
            pause.join()
        stream.finish.set()
        stream.flowing.set()
        stream.join()
        record = daemon.wait("a", lambda r: r["readings"] >= len(stream.stamped) and r["status"] == "ok")
        daemon.wait("a-bare", lambda record: record["readings"] >= len(stream.bare))
        wait_for(lambda: not daemon.metric("twin_queue_messages"))
        bare = daemon.record("a-bare")
    lines = [{"asset": "a", **reading} for reading in stream.stamped]
    expected = replayed(config, lines, built, folder)["a"]
    assert record == expected, f"{record}\n{expected}\n{daemon.log()}"
    logged = [entry["cell"] for _, entry in history(daemon.state, ["reading"], "a-bare")()]
    assert len(logged) == bare["readings"] and logged == sorted(logged)
    assert [value for value in logged if value not in stream.doubtful] == stream.bare
    assert not embedded or len(set(logged)) == len(logged)
    return Outcome(len(stream.stamped) + len(stream.bare), int(repeated), broker_kills)
