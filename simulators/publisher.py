"""Puts a simulated plant on MQTT: its readings go out, and commands come back to it."""

import asyncio
import signal
import sys
import time
from collections.abc import Callable, Coroutine
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import orjson

from simulators.plant import Plant
from twin.config.loader import examples
from twin.errors import InputError, TwinError, suggest
from twin.record import to_json
from twin.service.bus.connection import Connection, visiting
from twin.service.bus.endpoint import Endpoint
from twin.service.bus.topics import Topics
from twin.service.bus.wire import Message
from twin.service.tasks import race, with_back_off
from twin.times import iso


def plant_named(name: str) -> type[Plant]:
    names = [each for each in examples() if find_spec(f"simulators.{each}")]
    if name not in names:
        raise InputError(f"There is no simulated plant {name!r:.80}. {suggest(name, names)}")
    plant: type[Plant] = import_module(f"simulators.{name}").PLANT
    return plant


async def until_stopped(seconds: float | None, *jobs: Coroutine[Any, Any, Any]) -> None:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop.set)
    if seconds:
        loop.call_later(seconds, stop.set)
    await race(stop.wait(), *jobs)


class Publisher:
    """`on_message` gets the asset, leaf and payload of what the twin publishes on `leaves`."""

    def __init__(self, plant: Plant, endpoint: Endpoint, prefix: str = "twin") -> None:
        self.plant, self._endpoint, self._topics = plant, endpoint, Topics(prefix)
        self.leaves = ["command"]
        self.on_message: Callable[[str, str, dict[str, Any]], None] = lambda *_: None
        self._sent = 0

    async def run(self) -> None:
        await with_back_off(self._attempt)

    async def narrate(self) -> None:
        while True:
            await asyncio.sleep(1)
            print(f"{self._sent:,} sent. {self.plant.caption()}", file=sys.stderr)

    async def _attempt(self) -> None:
        try:
            async with visiting(self._endpoint) as connection:
                connection.on_message = lambda message: self._hear(connection, message)
                await connection.subscribe([self._topics.of("+", leaf) for leaf in self.leaves])
                await self._publish(connection)
        except TwinError as error:
            if not self._sent:
                raise
            print(f"{error} Trying again.", file=sys.stderr)

    async def _publish(self, connection: Connection) -> None:
        due = time.monotonic()
        while not connection.closed.done():
            now = iso(time.time())
            for asset, leaf, payload in self.plant.step():
                while connection.room <= 0 and not connection.closed.done():
                    connection.flush()
                    await asyncio.sleep(0.001)
                connection.publish(self._topics.of(asset, leaf), to_json({"time": now, **payload}))
                self._sent += 1
            connection.flush()
            # A plant that has fallen behind does not hurry: the twin needs its time to answer.
            due = max(due + self.plant.period, time.monotonic() + self.plant.period / 2)
            await asyncio.sleep(due - time.monotonic())
        raise connection.closed.result()

    def _hear(self, connection: Connection, message: Message) -> None:
        if message.mid:
            connection.acknowledge(message.mid)
        asset, leaf = self._topics.output(message.topic) or ("", "")
        try:
            payload = orjson.loads(message.payload)
            if leaf == "command" and not message.retained:
                self.plant.obey(asset, payload)
        except (ValueError, TypeError, LookupError) as error:
            print(f"Ignored a malformed message on {message.topic!r}: {error!r}", file=sys.stderr)
        else:
            self.on_message(asset, leaf, payload)
