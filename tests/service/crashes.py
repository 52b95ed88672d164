"""Kills a daemon at random moments in a stream, and checks that each reading was counted exactly once."""

import random
import threading
import time
from contextlib import ExitStack, suppress

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.brokers import Daemon, Mosquitto, wait_for
from tests.service.plants import HOIST, START, plant, replayed
from twin.config.service import parse_broker
from twin.service.store.export import history


class Stream(threading.Thread):
    """Sends readings with a time to `a`, and without one to `a-bare`, each until the broker has it."""

    def __init__(self, url, distinct):
        super().__init__(daemon=True)
        self._address, self._distinct, self._client = parse_broker(url).address, distinct, None
        self.stamped, self.bare, self.doubtful = [], [], []
        self.finish, self.flowing = threading.Event(), threading.Event()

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
        with suppress(OSError, RuntimeError):
            if not self._client:
                self._client = Client(CallbackAPIVersion.VERSION2)
                self._client.connect(*self._address)
            sent = self._client.publish(f"twin/{asset}/readings", str(reading).replace("'", '"'), 1)
            while not sent.is_published() and not self._client.loop(0.1):
                pass
            if sent.is_published():
                return True
        self._client = None
        return False


def survive(folder, built, kills, embedded):
    """Returns how many readings the broker took, and how many it repeated."""
    config, draw, repeated = plant(HOIST), random.Random(kills), 0
    with ExitStack() as stack:
        url = None if embedded else stack.enter_context(Mosquitto(folder)).url
        daemon = stack.enter_context(Daemon(config, folder / "state", url, built=built))
        stream = Stream(daemon.broker, distinct=embedded)
        stream.start()
        stack.callback(stream.finish.set)
        stack.callback(stream.flowing.set)
        for _ in range(kills):
            stream.flowing.set()
            time.sleep(draw.uniform(0, 0.4))
            repeated += daemon.metric("twin_redelivered_total")
            time.sleep(draw.uniform(0, 0.05))
            daemon.kill()
            daemon.launch()
            pause = threading.Timer(3, stream.flowing.clear)  # the backlog must not grow with a slow start
            pause.start()
            daemon.wait_ready()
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
    return len(stream.stamped) + len(stream.bare), int(repeated)
