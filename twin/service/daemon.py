"""The daemon's life: start, reload, and a clean stop."""

import asyncio
import gc
import signal
import sqlite3
import time
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import orjson

from twin.config.schema import Config
from twin.config.service import Address, parse_address
from twin.errors import InputError, Rejected, TwinError
from twin.fleet import Fleet
from twin.record import Advice
from twin.service.bus.connection import visiting
from twin.service.bus.embedded import EmbeddedBroker
from twin.service.bus.endpoint import Endpoint, endpoint_of
from twin.service.bus.topics import NO_ASSET, Topics
from twin.service.engine import Engine
from twin.service.link import Link
from twin.service.loaded_config import LoadedConfig
from twin.service.locks import lock
from twin.service.logs import log
from twin.service.message_loop import MessageLoop
from twin.service.recovery import recover
from twin.service.shard import Shard
from twin.service.store.database import FILE, Store, unusable
from twin.service.store.upgrade import is_outdated, upgrade
from twin.service.tasks import TimeSlice, race
from twin.service.waiting import WaitingList
from twin.service.web.metrics import Metrics
from twin.service.web.page.routes import page_routes
from twin.service.web.routes import api_routes
from twin.service.web.server import serve
from twin.service.web.views import Backlog


@dataclass(frozen=True)
class Flags:
    """What the command line sets in place of the config."""

    broker: str | None = field(default=None, repr=False)
    embedded: Address | None = None
    http: Address | None = None
    shard: Shard = field(default_factory=Shard)


# Net new objects between collections. At Python's 700 the collector took a twelfth of a large fleet's time,
# though a reading leaves no cycles.
_NEW_OBJECTS = 20_000


class Daemon:
    def __init__(self, source: str | Path, state: Path, flags: Flags) -> None:
        self._loaded, self._flags = LoadedConfig.read(source, state), flags
        self.metrics = Metrics()
        self.message_loop: MessageLoop | None = None  # until the assets are recovered
        self.link: Link | None = None
        self._hangup = asyncio.Event()
        self._waiting = WaitingList(lambda asset: self._loaded.refresher.answer(asset))

    @property
    def config(self) -> Config:
        return self._loaded.config

    @property
    def engine(self) -> Engine | None:
        """None while the daemon starts. A reload replaces it."""
        return self.message_loop.engine if self.message_loop else None

    @property
    def unready(self) -> str | None:
        """Why readings are not being taken or answered, if they are not."""
        if not (self.message_loop and self.link):
            return "starting"
        message_loop = self.message_loop
        stopping = "the daemon is stopping" if message_loop.paused else None
        return message_loop.unwritable or message_loop.troubles.unready or stopping

    @property
    def connected(self) -> bool:
        return self.link is not None and self.link.connected

    @property
    def store_writable(self) -> bool:
        return not (self.message_loop and self.message_loop.unwritable)

    @property
    def backlog(self) -> Backlog:
        message_loop = self.message_loop
        return Backlog(len(message_loop.inbox), message_loop.lag) if message_loop else Backlog(0, 0)

    def submit_event(self, asset: str, payload: bytes) -> Advice | None:
        """As if it had come by MQTT, and durable on return. Gives a what-if's answer. Raises `Rejected`."""
        if self.message_loop is None or self.unready:
            raise Rejected("unavailable", f"the daemon takes no events just now: {self.unready}")
        engine, now = self.message_loop.engine, time.time()
        if asset != NO_ASSET and asset not in engine.monitored:
            raise Rejected("unknown_asset", f"this daemon has no asset {asset!r:.80}.")
        queued = len(engine.outbox)
        if asset == NO_ASSET:
            self.message_loop.intake.catch_up_fleet(payload, now)
        else:
            engine.submit(self.message_loop.intake.event_in(asset, payload, now), now)
        said = [orjson.loads(row.body) for row in engine.outbox[queued:] if row.kind == "advice"]
        self.message_loop.wake()
        if not self.message_loop.commit():
            raise Rejected("unavailable", f"the event takes effect once it can be stored: {self.unready}")
        return next((advice for advice in said if advice["action"] == "what_if"), None)

    async def run(self) -> None:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        for number, event in ((signal.SIGINT, stop), (signal.SIGTERM, stop), (signal.SIGHUP, self._hangup)):
            loop.add_signal_handler(number, event.set)
        async with AsyncExitStack() as stack:
            try:
                await race(self._live(stack), stop.wait())
            except sqlite3.Error as error:
                raise unusable(self._loaded.state / FILE, error) from None
            await self._shut_down()

    async def _live(self, stack: AsyncExitStack) -> None:
        flags, config, state = self._flags, self.config, self._loaded.state
        broker = flags.broker or (None if flags.embedded else config.mqtt.broker)
        endpoint = endpoint_of(config.mqtt, broker) if broker else None
        if flags.shard.of > 1 and not broker:
            raise InputError("--shard: replicas share one broker. Name it with --broker or mqtt.broker.")
        if (held := lock(state / "lock", patience=1)) is None:
            raise TwinError(f"{state}: another daemon is using this state folder. Give each its own --state.")
        stack.enter_context(held)
        address = flags.http or parse_address(config.http.listen)
        address = await stack.enter_async_context(
            serve(address, [*api_routes(self), *page_routes(self, address)])
        )
        log.info("serving", url=f"http://{address}/")
        jobs: list[Callable[[], Coroutine[Any, Any, None]]] = []
        embedded = None
        if endpoint is None:
            embedded = EmbeddedBroker(state / "broker", flags.embedded or parse_address(config.mqtt.embedded))
            stack.callback(embedded.stop)
            embedded.start()
            log.info("started the embedded broker", broker=str(embedded.url))
            endpoint = Endpoint(embedded.url, versions=(4,))
            jobs.append(embedded.keep_alive)
            async with visiting(endpoint) as visitor:  # it may have gone down before it could send the will
                visitor.publish(Topics(config.mqtt.prefix).status, b"offline", retain=True)
        store = await self._open_store(state)  # after the broker, which holds readings during an upgrade
        stack.callback(store.close)
        stack.push_async_callback(lambda: self._loaded.refresher.close())
        engine = await self._recover(self._loaded, await self._loaded.fleet(), store)
        self.message_loop = message_loop = MessageLoop(engine, self.metrics, embedded=not broker)
        self.link = link = Link(message_loop, endpoint, embedded)
        stack.push_async_callback(link.close)
        gc.freeze()  # a full collection over all the assets would stall the loop for tens of milliseconds
        gc.set_threshold(_NEW_OBJECTS)
        jobs += [message_loop.run, message_loop.run_housekeeping, link.run]
        jobs += [link.renew_status, link.watch_contact]
        if flags.shard.of > 1:
            jobs.append(link.run_shard_status)
        await race(
            *(job() for job in jobs),
            self._reload_on_hangup(message_loop, link),
            self._waiting.serve(message_loop),
        )

    async def _open_store(self, state: Path) -> Store:
        if await is_outdated(state):
            log.info("upgrading the store of an earlier release, which can take minutes if it is large")
            await upgrade(state)
            log.info("upgraded the store")
        return Store(state)

    async def _recover(self, loaded: LoadedConfig, fleet: Fleet, store: Store) -> Engine:
        engine = Engine(fleet, store, self._flags.shard, self.metrics)
        engine.on_request = self._waiting.add
        await recover(engine, loaded.refresher.answer)
        return engine

    async def _shut_down(self) -> None:
        if (message_loop := self.message_loop) is None:
            return
        message_loop.paused = True
        await self._save_all(message_loop)
        message_loop.set_trouble("stopped", "the daemon has stopped")
        deadline = time.monotonic() + 5
        while self.connected and time.monotonic() < deadline:
            message_loop.turn()
            if not message_loop.outlet.backed_up:
                break
            await asyncio.sleep(0.001)
        log.info("stopped")

    async def _save_all(self, message_loop: MessageLoop) -> None:
        time_slice = TimeSlice()
        for count, _ in enumerate(message_loop.engine.save_due(age=0)):
            if count % 50 == 0 and not message_loop.commit():
                return
            await time_slice.yield_if_spent()
        message_loop.engine.note_coverage()
        message_loop.commit()

    async def _reload_on_hangup(self, message_loop: MessageLoop, link: Link) -> None:
        while await self._hangup.wait():
            self._hangup.clear()
            try:
                await self._reload(message_loop, link)
                self.metrics.config_ok.set(1)
            except Exception as error:
                self.metrics.config_ok.set(0)
                expected = isinstance(error, TwinError | OSError)
                log.error("refused the new config; the old one stays", why=str(error), exc_info=not expected)

    async def _reload(self, message_loop: MessageLoop, link: Link) -> None:
        old = self._loaded
        new = await asyncio.to_thread(LoadedConfig.read, old.path, old.state)
        if new.config.mqtt != old.config.mqtt or new.config.http.listen != old.config.http.listen:
            raise InputError("'mqtt' and 'http.listen' change only with a restart.")
        fleet = await new.fleet()
        if message_loop.unwritable:
            raise TwinError(message_loop.unwritable)
        message_loop.paused = True
        message_loop.set_trouble("reload", "reloading")
        try:
            await self._save_all(message_loop)
            hashes = [
                {built.hash for built in each.models.values()} for each in (message_loop.engine.fleet, fleet)
            ]
            if hashes[0] - hashes[1]:
                message_loop.set_trouble(
                    "replay", "the daemon is replaying its history under a changed model"
                )
            engine = await self._recover(new, fleet, message_loop.engine.store)
            message_loop.change_engine(engine)
            self._loaded = new
        finally:
            message_loop.paused = False
            message_loop.set_trouble("replay", None)
            message_loop.set_trouble("reload", None)
            await (old if self._loaded is new else new).refresher.close()
        gc.unfreeze()
        gc.collect()
        gc.freeze()
        try:
            await link.subscribe_again()
        except TwinError as error:
            if message_loop.connection:
                message_loop.connection.abort(error)
        log.info("reloaded", assets=len(engine.monitored))
