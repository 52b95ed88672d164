"""The demo: a real daemon with its embedded broker in a child process, and a simulated plant in this one."""

import asyncio
import json
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rich.console import Console

from simulators.board import Board
from simulators.publisher import Publisher, plant_named, until_stopped
from twin.built import build_all
from twin.config.loader import examples, load_config
from twin.config.schema import Config
from twin.config.service import parse_address, parse_broker
from twin.errors import TwinError
from twin.service.bus.endpoint import Endpoint
from twin.service.bus.topics import Topics
from twin.service.children import PYTHON, end, spawn
from twin.service.locks import vacant


def show(name: str, state: Path, seconds: float | None, seed: int) -> None:
    plant = plant_named(name)(seed)
    path = examples()[name]
    config = load_config(path)
    build_all(config, state)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    print("Starting the broker and the daemon…", file=sys.stderr)
    with suppress(KeyboardInterrupt), _daemon(path, state, config) as daemon:
        broker, prefix = parse_broker(daemon.said("online")["broker"]), config.mqtt.prefix
        host, port = broker.address
        hints = [
            f"Watch the bus:  mosquitto_sub -h {host} -p {port} -t '{Topics(prefix).records}' -v",
            f"Open the page:  {daemon.said('serving')['url']}",
        ]
        board = Board(name, config, plant, hints, Console())
        publisher = Publisher(plant, Endpoint(broker, versions=(4,)), prefix)
        publisher.leaves, publisher.on_message = ["risk", "advice", "command", "rejected"], board.hear
        asyncio.run(until_stopped(seconds, publisher.run(), board.run(), daemon.watch()))


class _Daemon:
    def __init__(self, config: Path, state: Path, broker: str, page: str) -> None:
        self._log = state / "log"
        command = [*PYTHON, "twin", "run", config, "--state", state, "--embedded", broker, "--http", page]
        with self._log.open("wb") as output:
            self.child = spawn(command, stdout=subprocess.DEVNULL, stderr=output)

    def said(self, event: str) -> dict[str, str]:
        """Waits for this entry in its log."""
        while True:
            for line in self._log.read_bytes().splitlines():
                with suppress(ValueError, TypeError, KeyError):
                    if (entry := json.loads(line))["event"] == event:
                        return dict(entry)
            self._check()
            time.sleep(0.05)

    async def watch(self) -> None:
        while True:
            self._check()
            await asyncio.sleep(0.2)

    def _check(self) -> None:
        if self.child.poll() is not None:
            raise TwinError(f"The daemon stopped:\n{self._log.read_text(errors='replace')[-2000:].rstrip()}")


@contextmanager
def _daemon(path: Path, state: Path, config: Config) -> Iterator[_Daemon]:
    """Of `state`, only the built models are used, so each run starts afresh."""
    with tempfile.TemporaryDirectory(prefix="twin-demo-") as folder:
        Path(folder, "models").symlink_to((state / "models").resolve())
        daemon = _Daemon(path, Path(folder), _free(config.mqtt.embedded), _free(config.http.listen))
        try:
            try:
                daemon.said("started the embedded broker")
            except TwinError:  # another program took a port in the meantime
                daemon = _Daemon(path, Path(folder), ":0", ":0")
            yield daemon
        finally:
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                signal.signal(number, signal.SIG_IGN)  # a second Ctrl-C must not skip the tidying up
            end(daemon.child)


def _free(wish: str) -> str:
    try:
        return str(vacant(parse_address(wish)))
    except OSError:
        return ":0"
