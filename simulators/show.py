"""The demo: a real daemon with its embedded broker in a child process, and a simulated plant in this one."""

import asyncio
import http.client
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from rich.console import Console

from simulators.board import Board
from simulators.publisher import Publisher, plant_named, until_stopped
from twin.built import build_all
from twin.config.loader import examples, load_config
from twin.config.service import Address, BrokerUrl, parse_address
from twin.errors import TwinError
from twin.service.children import PYTHON, end, spawn
from twin.service.endpoint import Endpoint
from twin.service.locks import vacant
from twin.service.topics import Topics


def show(name: str, state: Path, seconds: float | None, seed: int) -> None:
    plant = plant_named(name)(seed)
    path = examples()[name]
    config = load_config(path)
    build_all(config, state)
    broker, page = _free(config.mqtt.embedded), _free(config.http.listen)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    print("Starting the broker and the daemon…", file=sys.stderr)
    with suppress(KeyboardInterrupt), _daemon(path, state, broker, page) as check:
        while not _is_ready(page):
            check()
            time.sleep(0.05)

        async def watch_daemon() -> None:
            while True:
                check()
                await asyncio.sleep(0.2)

        records = Topics(config.mqtt.prefix).records
        hints = [
            f"Watch the bus:  mosquitto_sub -h {broker.host} -p {broker.port} -t '{records}' -v",
            f"Open the page:  http://{page}/",
        ]
        board = Board(name, config, plant, hints, Console())
        publisher = Publisher(plant, Endpoint(BrokerUrl("mqtt", broker), versions=(4,)), config.mqtt.prefix)
        publisher.leaves, publisher.on_message = ["risk", "advice", "command", "rejected"], board.hear
        asyncio.run(until_stopped(seconds, publisher.run(), board.run(), watch_daemon()))


def _free(wish: str) -> Address:
    address = parse_address(wish)
    try:
        return vacant(address)
    except OSError:
        return vacant(Address(address.host, 0))


@contextmanager
def _daemon(config: Path, state: Path, broker: Address, page: Address) -> Iterator[Callable[[], None]]:
    """Yields a function that raises once it has died. Of `state`, only the built models are used."""
    with tempfile.TemporaryDirectory(prefix="twin-demo-") as folder:
        Path(folder, "models").symlink_to((state / "models").resolve())
        log = Path(folder, "log")
        command = [*PYTHON, "twin", "run", config, "--state", folder, "--embedded", broker, "--http", page]
        with log.open("wb") as output:
            child = spawn(command, stdout=subprocess.DEVNULL, stderr=output)

        def check() -> None:
            if child.poll() is not None:
                raise TwinError(f"The daemon stopped:\n{log.read_text(errors='replace')[-2000:].rstrip()}")

        try:
            yield check
        finally:
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                signal.signal(number, signal.SIG_IGN)  # a second Ctrl-C must not skip the tidying up
            end(child)


def _is_ready(page: Address) -> bool:
    with (
        suppress(OSError, http.client.HTTPException),
        closing(http.client.HTTPConnection(*page, timeout=5)) as web,
    ):
        web.request("GET", "/readyz")
        return web.getresponse().status == 200
    return False
