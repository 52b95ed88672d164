"""Real brokers, daemons and clients for tests. Each is a context manager, on free loopback ports.

with Mosquitto(tmp_path) as broker, Daemon(config, tmp_path / "state", broker.url, built=state) as daemon:
    with Listener(daemon.broker) as bus:
        bus.publish("twin/hoist-1/readings", {"cell": 70})
        record = bus.wait("twin/hoist-1/risk", lambda record: record["readings"] == 1)
"""

import json
import os
import shutil
import signal
import socket
import subprocess
import threading
import time
import urllib.error
import urllib.request
from contextlib import suppress
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.forks import Fork
from tests.support import ROOT, TWIN, absent, program
from twin.built import build_all
from twin.config.loader import load_config
from twin.config.service import Address, parse_broker
from twin.errors import TwinError
from twin.service.bus.embedded import EmbeddedBroker
from twin.service.children import end, spawn
from twin.service.locks import vacant

PATIENCE = 120  # for a loaded machine with a cold numba cache
# Pauses that a daemon under test need not sit out. The benchmarks keep the real ones.
_SHORT_PAUSES = {
    "twin.service.bus.embedded.ACK_WAIT": 0.25,
    "twin.service.link.STAY_AWAY": 0.5,
    "twin.service.tasks._SHORTEST_WAIT": 0.05,
    "twin.service.undelivered._RETRY_SECONDS": 0.1,
    "twin.service.waiting._FIRST_RETRY": 0.1,
}


def free_port():
    return vacant(Address("127.0.0.1", 0)).port


def wait_for(condition, what="the condition", timeout=PATIENCE):
    """The first true value of `condition()`."""
    deadline, pause = time.monotonic() + timeout, 0.002
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(pause)
        pause = min(1.3 * pause, 0.02)  # most waits are short
    return value


def _spawn_broker(command, **options):
    """As `spawn`, but without the copy of this large process that its tether takes, if Linux allows."""
    if not (setpriv := shutil.which("setpriv")):
        return spawn(command, **options)
    words = [setpriv, "--pdeathsig", "TERM", *map(str, command)]
    return subprocess.Popen(words, stdin=subprocess.DEVNULL, start_new_session=True, **options)


def listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False


class Running:
    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()


class Mosquitto(Running):
    """It keeps sessions over `stop` and `start`. `settings` are more lines for its config file."""

    def __init__(self, folder, settings="allow_anonymous true", per_listener=False):
        self.folder, self.port, self.process = Path(folder, "mosquitto"), free_port(), None
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "conf").write_text(
            f"per_listener_settings {str(per_listener).lower()}\n"
            f"user root\npersistence true\npersistence_location {self.folder}/\nset_tcp_nodelay true\n"
            f"max_queued_messages 1000000\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = _spawn_broker(
                [program("mosquitto"), "-c", self.folder / "conf"], stdout=log, stderr=log
            )
        wait_for(lambda: listening(self.port) or self.process.poll() is not None, "Mosquitto")
        assert self.process.poll() is None, (self.folder / "log").read_text()

    def stop(self):
        if self.process:
            end(self.process)

    def __exit__(self, *_):
        """Unlike `stop`, this saves nothing, and so need not wait for its next tick."""
        self.process.kill()
        self.process.wait()

    def crash(self, meanwhile=lambda: None):
        """Have it save, as `autosave_interval` would, and kill it. It forgets what happens `meanwhile`."""
        saved = self.folder / "mosquitto.db"
        saved.unlink(missing_ok=True)
        self.process.send_signal(signal.SIGUSR1)
        wait_for(saved.exists, "Mosquitto to save")
        meanwhile()
        self.process.kill()
        self.process.wait()


class Aedes(Running):
    """It speaks MQTT 3.1.1, keeps sessions in memory, and does not mark the messages that it repeats."""

    def __init__(self, folder=None):
        self.port, self.process = free_port(), None
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self):
        if not (ROOT / "tests/aedes/node_modules").exists():
            absent("aedes is not installed; 'make test' installs it with npm")
        self.process = _spawn_broker([program("node"), ROOT / "tests/aedes/broker.js", self.port])
        wait_for(lambda: listening(self.port) or self.process.poll() is not None, "aedes")
        assert self.process.poll() is None

    def stop(self):
        if self.process:
            end(self.process)


class Embedded(Running):
    """The embedded broker by itself. A `Daemon` that is given no broker starts its own."""

    def __init__(self, folder):
        broker = EmbeddedBroker(Path(folder, "embedded"), Address("127.0.0.1", free_port()))
        self.url, self.start, self.stop = str(broker.url), broker.start, broker.stop


class Daemon(Running):
    """`twin run`. `config` is a dict, a path or an example; `built` is a state folder with models.

    It is a fork, which starts quickly. With any `options` for `subprocess.Popen` it is a new interpreter.
    """

    def __init__(self, config, state, broker=None, *flags, built=None, constants=None, **options):
        self.state, self.process, self._options = Path(state), None, options
        pauses = _SHORT_PAUSES if "PYTEST_CURRENT_TEST" in os.environ else {}
        self._built, self._constants = built, pauses | (constants or {})
        self.state.mkdir(parents=True, exist_ok=True)
        self.config = self.state / "config.json" if isinstance(config, dict) else config
        if isinstance(config, dict):
            self.configure(config)
        if built and not (self.state / "models").exists():
            (built / "models").mkdir(exist_ok=True)
            (self.state / "models").symlink_to(built / "models")
        http, embedded = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
        self.url, self.broker = f"http://{http}", broker or f"mqtt://{embedded}"
        where = ["--broker", broker] if broker else ["--embedded", embedded]
        self.command = [*TWIN, "run", self.config, "--state", self.state, "--http", http, *where, *flags]

    def configure(self, config):
        self.config.write_text(json.dumps(config))

    def launch(self):
        if self._built and not self.process:  # here, or it would start a new interpreter to build them
            with suppress(TwinError):  # the daemon will say it
                build_all(load_config(self.config), self._built)
        with (self.state / "stderr").open("ab") as log:
            if self._options:
                self.process = spawn(self.command, stdout=subprocess.DEVNULL, stderr=log, **self._options)
            else:
                self.process = Fork(self.command[len(TWIN) :], log.name, self._constants)

    def start(self):
        self.launch()
        self.wait_ready()

    def wait_ready(self):
        wait_for(lambda: self.process.poll() is not None or self.get("/readyz")[0] == 200, self.log)
        assert self.process.poll() is None, self.log()

    def stop(self):
        if self.process:
            end(self.process)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def children(self, word):
        """The ids of its child processes that have `word` in their command."""
        pids = Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children").read_text().split()
        return [int(pid) for pid in pids if word in Path(f"/proc/{pid}/cmdline").read_text()]

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def log(self):
        return (self.state / "stderr").read_text()

    def get(self, path):
        """The status and the text; the status is None while nothing listens."""
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                self.url + path, timeout=PATIENCE
            ) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return None, ""

    def record(self, asset):
        status, text = self.get(f"/api/assets/{asset}")
        return json.loads(text) if status == 200 else None

    def wait(self, asset, condition):
        """The asset's record, once it meets the condition."""
        return wait_for(
            lambda: (record := self.record(asset)) and condition(record) and record,
            lambda: f"{self.record(asset)}\n{self.log()}",
        )

    def metric(self, series):
        """The value of one series, named as /metrics spells it, or None."""
        lines = (line.rpartition(" ") for line in self.get("/metrics")[1].splitlines())
        return next((float(value) for name, _, value in lines if name == series), None)


class Listener(Running):
    """A client that keeps all that it hears in `heard`, as (topic, payload), with JSON parsed.

    A record is kept without its `valid_until`, so that it can be compared with that of a replay.
    """

    def __init__(self, url, topic="twin/#"):
        self.heard, self._address, self._subscribed = [], parse_broker(url).address, threading.Event()
        self.client = client = Client(CallbackAPIVersion.VERSION2)
        client.reconnect_delay_set(0.05, 0.2)
        client.on_connect = lambda *_: client.subscribe(topic, 1)
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_message = self._hear

    def _hear(self, _, __, message):
        try:
            payload = json.loads(message.payload)
        except ValueError:
            payload = message.payload.decode(errors="replace")
        if message.topic.endswith("/risk") and isinstance(payload, dict):
            payload.pop("valid_until", None)
        self.heard.append((message.topic, payload))

    def start(self):
        self.client.connect(*self._address)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.loop_start()
        assert self._subscribed.wait(PATIENCE)

    def stop(self):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, topic, payload, retain=False):
        """Returns once the broker has it."""
        data = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        self.client.publish(topic, data, 1, retain).wait_for_publish(PATIENCE)

    def on(self, topic):
        return [payload for each, payload in list(self.heard) if each == topic]

    def wait(self, topic, condition=lambda payload: True):
        """The first payload on `topic` that meets the condition, whether it has come already or not."""
        return wait_for(
            lambda: [payload for payload in self.on(topic) if condition(payload)],
            lambda: f"{topic}; its last was {self.on(topic)[-1:]}",
        )[0]
