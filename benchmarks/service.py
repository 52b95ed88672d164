"""The daemon against Mosquitto, beside a bare paho client that only receives and republishes.

All is QoS 1, and the daemon commits before it acknowledges. The assets are plates: 4 sensors, 4 supports.
The load comes from a raw socket, so that it leaves the cores to the broker and the client under test.

    python benchmarks/service.py          rate, latency, cost of scraping, and 10,000 assets
    python benchmarks/service.py memory   resident memory over a million readings
"""

import itertools
import os
import re
import select
import socket
import struct
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from paho.mqtt.client import CallbackAPIVersion, Client

sys.path.insert(0, str(Path(__file__).parent.parent))

from simulators.plate import Plate
from tests.brokers import Daemon, Mosquitto
from twin.config.document import Document
from twin.config.loader import locate
from twin.service.children import end, spawn
from twin.service.engine import SNAPSHOTS_A_SECOND

SECONDS = 4
ROUNDS = 3
WINDOW = 5000  # readings under way, when the load is as high as the client can take


def bare(port):
    client = Client(CallbackAPIVersion.VERSION2)
    client.max_inflight_messages = 0  # its fastest setting

    def republish(_, __, message):
        client.publish(message.topic.replace("readings", "risk"), message.payload, 1, retain=True)

    client.on_message = republish
    client.on_subscribe = lambda *_: print(flush=True)
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe("bare/+/readings", 1)
    client.loop_forever()


def packet(kind, *parts):
    body = b"".join(parts)
    size = [len(body)] if len(body) < 128 else [len(body) & 127 | 128, len(body) >> 7]
    return bytes([kind, *size]) + body


def text(data):
    return struct.pack("!H", len(data)) + data


class Load:
    """Sends readings to the assets in turn, and learns from the records which of them have been applied."""

    ANSWER = re.compile(rb'/plate-(\d+)/risk\{[^}]*?"(?:readings|n)":(\d+),')

    def __init__(self, port, prefix, assets):
        self._assets, self._ids = assets, itertools.cycle(range(1, 65536))
        self._topics = [text(b"%b/plate-%d/readings" % (prefix, n)) for n in range(assets)]
        plate = Plate()  # each asset follows its story, from a different point in it
        self._values = [
            b'"a":%r,"b":%r,"c":%r,"d":%r' % tuple(plate.step()[0].payload.values()) for _ in range(1000)
        ]
        self._applied, self._sent_at, self._unread = [0] * assets, {}, b""
        self.sent = self.done = self.records = 0
        self.delays = []
        self._bus = socket.create_connection(("127.0.0.1", port))
        self._bus.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._bus.sendall(packet(0x10, text(b"MQTT"), b"\4\2\0\0", text(b"")))
        self._bus.sendall(packet(0x82, b"\0\1", text(prefix + b"/+/risk"), b"\0"))

    def close(self):
        self._bus.close()

    def flood(self, seconds=np.inf, readings=np.inf, meanwhile=lambda: None):
        """Readings a second, when it always has a backlog."""
        start, before = time.perf_counter(), self.done
        while time.perf_counter() < start + seconds and self.done - before < readings:
            if self.sent - self.done <= 0.9 * WINDOW:
                self._send(WINDOW - (self.sent - self.done))
            time.sleep(0.002)
            self._receive(1)
            meanwhile()
        self._drain()
        return (self.done - before) / (time.perf_counter() - start)

    def pace(self, rate, seconds):
        """Seconds from each reading to the first record that holds it."""
        start, before, self.delays = time.perf_counter(), self.sent, []
        while (elapsed := time.perf_counter() - start) < seconds:
            self._send(int(elapsed * rate) - (self.sent - before))
            self._receive(0.001)
        self._drain()
        return self.delays

    def _send(self, count):
        packets, now = [], time.perf_counter()
        for number in range(self.sent, self.sent + count):
            turn, asset = divmod(number, self._assets)
            values, stamp = self._values[(turn + asset) % 1000], 1_700_000_000 + turn
            payload = b'{"n":%d,"time":%d,%b}' % (turn + 1, stamp, values)
            packets.append(packet(0x32, self._topics[asset], struct.pack("!H", next(self._ids)), payload))
            self._sent_at[number] = now
        self.sent += count
        self._bus.sendall(b"".join(packets))

    def _receive(self, patience):
        if not select.select([self._bus], [], [], patience)[0]:
            return
        self._unread += self._bus.recv(1 << 22)
        now, end = time.perf_counter(), 0
        for found in self.ANSWER.finditer(self._unread):
            asset, applied, end = int(found[1]), int(found[2]), found.end()
            for turn in range(self._applied[asset], applied):
                self.delays.append(now - self._sent_at.pop(turn * self._assets + asset))
                self.done += 1
            self._applied[asset] = max(applied, self._applied[asset])
            self.records += 1
        self._unread = self._unread[end:]

    def _drain(self):
        deadline = time.perf_counter() + 60
        while self.done < self.sent:
            assert time.perf_counter() < deadline, f"{self.sent - self.done} readings got no record"
            self._receive(1)


@contextmanager
def plates(folder, assets):
    config = {"models": Document(locate("plate")).data["models"], "assets": {"plate-*": {"model": "plate"}}}
    config["models"]["plate"] |= {"stale_after": 3600, "drawing": None}
    with (
        Mosquitto(folder / str(assets)) as broker,
        Daemon(
            config, folder / str(assets), broker.url, built=folder, env=os.environ
        ) as daemon,  # not a fork
        closing(Load(broker.port, b"twin", assets)) as load,
    ):
        load.flood(readings=2 * assets)
        yield broker, daemon, load


def megabytes(daemon):
    return daemon.metric("process_resident_memory_bytes") / 1e6


def cpu(process):
    return int(Path(f"/proc/{process.pid}/schedstat").read_text().split()[0]) / 1e9


def rate_and_cost(load, process):
    before, spent = load.done, cpu(process)
    return load.flood(SECONDS), (cpu(process) - spent) / (load.done - before) * 1e6


def report_latency(load, rate, seconds):
    p50, p99 = np.percentile(load.pace(rate, seconds), [50, 99]) * 1000
    print(f"  at {rate:,.0f} readings/s, reading to record: median {p50:.1f} ms, p99 {p99:.1f} ms")


def side_by_side(broker, daemon, load, other):
    """The rate and the cost of the bare client, and then the daemon's. They take turns."""
    peer = spawn([sys.executable, __file__, "bare", broker.port], stdout=-1)
    peer.stdout.readline()
    rounds = [(*rate_and_cost(other, peer), *rate_and_cost(load, daemon.process)) for _ in range(ROUNDS)]
    end(peer)
    return np.median(rounds, axis=0)


def speed(folder):
    with plates(folder, 1000) as (broker, daemon, load), closing(Load(broker.port, b"bare", 1000)) as other:
        peers, peer_cost, ours, cost = side_by_side(broker, daemon, load, other)
        print(f"bare paho client: {peers:,.0f} messages/s, {peer_cost:.0f} µs of CPU each")
        print(
            f"1,000 assets: {ours:,.0f} readings/s, {cost:.0f} µs of CPU each: {ours / peers:.2f} of its rate"
        )
        print(f"  {load.records / load.done:.2f} records a reading")
        report_latency(load, ours / 2, 35)  # long enough for every asset to be snapshotted
        spent = cpu(daemon.process)
        series = max(daemon.get("/metrics")[1].count("\ntwin_") for _ in range(5))
        each = (cpu(daemon.process) - spent) / 5
        print(f"  a scrape of {series:,} series: {each * 1000:.0f} ms of CPU, {each / 5:.1%} at one in 5 s")
        print(f"  resident memory {megabytes(daemon):.0f} MB")
    started = time.perf_counter()
    with plates(folder, 10_000) as (broker, daemon, load), closing(Load(broker.port, b"bare", 1000)) as other:
        load.flood(
            started + 10_000 / SNAPSHOTS_A_SECOND + SECONDS - time.perf_counter()
        )  # until snapshots run
        peers, _, rate, cost = side_by_side(broker, daemon, load, other)
        print(
            f"10,000 assets: {rate:,.0f} readings/s, {cost:.0f} µs of CPU each: "
            f"{rate / peers:.2f} of the bare client's {peers:,.0f}"
        )
        report_latency(load, rate / 2, 2 * SECONDS)
        print(f"  resident memory {megabytes(daemon):.0f} MB")


def memory(folder):
    with plates(folder, 1000) as (_, daemon, load):
        for _ in range(10):
            load.delays.clear()
            rate = load.flood(readings=100_000)
            print(f"{load.done:>9,} readings: {megabytes(daemon):.0f} MB resident, {rate:,.0f} readings/s")


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    if sys.argv[1:2] == ["bare"]:
        bare(int(sys.argv[2]))
    with tempfile.TemporaryDirectory() as scratch:
        (memory if sys.argv[1:] == ["memory"] else speed)(Path(scratch))
