"""Keeps the daemon connected and subscribed, and says so on the status topic."""

import asyncio
import secrets
from contextlib import suppress

from twin.errors import TwinError
from twin.service.bus.connection import Connection, Refused, Session, connect, visiting
from twin.service.bus.embedded import STAY_AWAY
from twin.service.bus.endpoint import Endpoint
from twin.service.bus.topics import Topics
from twin.service.bus.wire import Message
from twin.service.logs import RateLimit, log
from twin.service.message_loop import MessageLoop
from twin.service.tasks import with_back_off


class Link:
    def __init__(self, pump: MessageLoop, endpoint: Endpoint, embedded: bool) -> None:
        self._pump, self._endpoint, self._embedded = pump, endpoint, embedded
        mqtt, store, self._shard = pump.engine.fleet.config.mqtt, pump.engine.store, pump.engine.shard
        self._topics = Topics(mqtt.prefix)
        self._returning = "subscriptions" in store.facts
        store.note("client_id", store.facts.get("client_id") or f"twin{secrets.token_hex(6)}")
        name = mqtt.client_id or store.facts["client_id"]
        if embedded:
            name = "twin"
        elif self._shard.of > 1:
            name += f"-{self._shard.number}"
        self._session = Session(name, persistent=True, will=self._topics.status)
        self._connection: Connection | None = None  # once it is subscribed
        self._beacon: Connection | None = None
        self._fallen: set[str] = set()  # the other shards that are offline
        self._swept = self._has_worked = False
        self._seldom = RateLimit(60)
        self.trouble = "starting"
        pump.on_sight = self.say_status

    @property
    def connected(self) -> bool:
        return self._connection is not None and not self._connection.closed.done()

    async def run(self) -> None:
        self._pump.commit()  # the session's name must outlive a crash
        if self._embedded and self._returning:
            await asyncio.sleep(STAY_AWAY)
        await with_back_off(self._attempt, STAY_AWAY if self._embedded else 0)

    async def run_beacon(self) -> None:
        """A connection has one will, so a shard's own status takes a second connection."""
        await with_back_off(self._attempt_beacon)

    def say_status(self, own: bool = True) -> None:
        up = self.connected and not self._pump.engine.blindness
        for connection, topic, online in (
            (self._beacon if own else None, f"{self._topics.status}/{self._shard.number}", up),
            (self._connection, self._topics.status, up and not self._fallen),
        ):
            if connection:
                connection.publish(topic, b"online" if online else b"offline", retain=True)
                connection.flush()

    async def subscribe(self, connection: Connection | None = None) -> None:
        if (connection := connection or self._connection) is None:
            return
        pump, store = self._pump, self._pump.engine.store
        pump.intake.expect_retained(backlog=connection.resumed)
        if self._embedded:
            await self._subscribe_embedded(connection)
            return
        wanted, before = pump.intake.subscriptions, store.facts.get("subscriptions", [])
        store.note("subscriptions", sorted({*before, *wanted}))
        pump.commit()
        granted = await connection.subscribe(wanted)
        connection.unsubscribe(sorted(set(before) - set(wanted)))
        store.note("subscriptions", wanted)
        if lossy := [each for each, qos in granted.items() if not qos]:
            log.warning("the broker grants only QoS 0, so readings can be lost", topics=lossy[:5])
        if not (self._swept or self._topics.records in wanted):
            self._swept = True  # only once, since some brokers hang up on a forbidden subscription
            with suppress(Refused):  # the retained records come, and the intake erases the orphans
                await connection.subscribe([self._topics.records], qos=0)
                connection.unsubscribe([self._topics.records])

    async def _subscribe_embedded(self, connection: Connection) -> None:
        """It keeps order only within one subscription, and only if no retained message shares its window.

        So the session subscribes once, to everything, and from then on a visitor fetches what is retained.
        """
        store = self._pump.engine.store
        if not connection.resumed or store.facts.get("subscriptions") != ["#"]:
            await connection.subscribe(["#"])
            connection.resumed = True  # as far as a reload is concerned
            store.note("subscriptions", ["#"])
            self._pump.commit()
            return
        async with visiting(self._endpoint) as visitor:
            visitor.on_message = lambda message: self._pump.put(message) if message.retained else None
            await visitor.subscribe(["#"], qos=0)
            await visitor.subscribe([self._topics.status], qos=0)  # answered after the retained messages

    async def close(self) -> None:
        for connection in (self._connection, self._beacon):
            if connection:
                await connection.close()
        if self._pump.connection:
            self._pump.connection.abort()

    async def _attempt(self) -> None:
        pump = self._pump
        try:
            connection = await connect(self._endpoint, self._session, pump.adopt)
            pump.attach(connection)
            if (self._returning or self._has_worked) and not connection.resumed:
                log.warning("the broker has not kept the session; what was published meanwhile is lost")
            await self.subscribe(connection)
            self._connection, self._has_worked = connection, True
            pump.meters.connections.inc()
            self.say_status()
            version = "5" if connection.version == 5 else "3.1.1"
            log.info("online", broker=str(connection.url), mqtt=version, assets=len(pump.engine.watches))
            raise await asyncio.shield(connection.closed)
        except TwinError as error:
            if isinstance(error, Refused) and not self._has_worked:
                raise
            if pump.connection:
                pump.connection.abort()
            if self._seldom.due(str(error)) or self._connection:
                log.error(f"{error} Trying again.")
            self._connection, self.trouble = None, str(error)
            self.say_status()

    async def _attempt_beacon(self) -> None:
        status, shard = self._topics.status, self._shard
        others = [f"{status}/{number}" for number in range(shard.of) if number != shard.number]

        def hear(message: Message) -> None:
            (self._fallen.add if message.payload == b"offline" else self._fallen.discard)(message.topic)
            self.say_status(own=False)  # or the shards would answer each other for ever

        with suppress(TwinError):  # the main connection reports it
            session = Session(f"{self._session.client_id}s", will=f"{status}/{shard.number}")
            self._beacon = beacon = await connect(self._endpoint, session)
            beacon.on_message = hear
            self._fallen.clear()
            with suppress(Refused):
                await beacon.subscribe(others, qos=0)
            if self.connected:
                self.say_status()
            await asyncio.shield(beacon.closed)
