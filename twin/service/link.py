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
    def __init__(self, message_loop: MessageLoop, endpoint: Endpoint, embedded: bool) -> None:
        self._message_loop, self._endpoint, self._embedded = message_loop, endpoint, embedded
        engine = message_loop.engine
        mqtt, store, self._shard = engine.fleet.config.mqtt, engine.store, engine.shard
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
        self._status_connection: Connection | None = None
        self._offline_shards: set[str] = set()  # their status topics
        self._swept = self._has_worked = False
        self._log_limit = RateLimit(60)
        self.trouble = "starting"
        message_loop.on_outage_change = self.publish_status

    @property
    def connected(self) -> bool:
        return self._connection is not None and not self._connection.closed.done()

    async def run(self) -> None:
        self._message_loop.commit()  # the session's name must outlive a crash
        if self._embedded and self._returning:
            await asyncio.sleep(STAY_AWAY)
        await with_back_off(self._attempt, STAY_AWAY if self._embedded else 0)

    async def run_shard_status(self) -> None:
        """A connection has one will, so a shard's own status takes a second connection."""
        await with_back_off(self._attempt_shard_status)

    def publish_status(self, own: bool = True) -> None:
        up = self.connected and not self._message_loop.engine.outage
        for connection, topic, online in (
            (self._status_connection if own else None, f"{self._topics.status}/{self._shard.number}", up),
            (self._connection, self._topics.status, up and not self._offline_shards),
        ):
            if connection:
                connection.publish(topic, b"online" if online else b"offline", retain=True)
                connection.flush()

    async def subscribe(self, connection: Connection | None = None) -> None:
        if (connection := connection or self._connection) is None:
            return
        message_loop, store = self._message_loop, self._message_loop.engine.store
        message_loop.intake.expect_retained(backlog=connection.resumed)
        if self._embedded:
            await self._subscribe_embedded(connection)
            return
        wanted, before = message_loop.intake.subscriptions, store.facts.get("subscriptions", [])
        store.note("subscriptions", sorted({*before, *wanted}))
        message_loop.commit()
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
        store = self._message_loop.engine.store
        if not connection.resumed or store.facts.get("subscriptions") != ["#"]:
            await connection.subscribe(["#"])
            connection.resumed = True  # as far as a reload is concerned
            store.note("subscriptions", ["#"])
            self._message_loop.commit()
            return
        async with visiting(self._endpoint) as visitor:
            visitor.on_message = lambda message: self._message_loop.put(message) if message.retained else None
            await visitor.subscribe(["#"], qos=0)
            await visitor.subscribe([self._topics.status], qos=0)  # answered after the retained messages

    async def close(self) -> None:
        for connection in (self._connection, self._status_connection):
            if connection:
                await connection.close()
        if self._message_loop.connection:
            self._message_loop.connection.abort()

    async def _attempt(self) -> None:
        message_loop = self._message_loop
        try:
            connection = await connect(self._endpoint, self._session, message_loop.adopt)
            message_loop.attach(connection)
            if (self._returning or self._has_worked) and not connection.resumed:
                log.warning("the broker has not kept the session; what was published meanwhile is lost")
            await self.subscribe(connection)
            self._connection, self._has_worked = connection, True
            message_loop.metrics.connections.inc()
            self.publish_status()
            version = "5" if connection.version == 5 else "3.1.1"
            log.info(
                "online", broker=str(connection.url), mqtt=version, assets=len(message_loop.engine.monitored)
            )
            raise await asyncio.shield(connection.closed)
        except TwinError as error:
            if isinstance(error, Refused) and not self._has_worked:
                raise
            if message_loop.connection:
                message_loop.connection.abort()
            if self._log_limit.due(str(error)) or self._connection:
                log.error(f"{error} Trying again.")
            self._connection, self.trouble = None, str(error)
            self.publish_status()

    async def _attempt_shard_status(self) -> None:
        status, shard = self._topics.status, self._shard
        others = [f"{status}/{number}" for number in range(shard.of) if number != shard.number]

        def hear(message: Message) -> None:
            if message.payload == b"offline":
                self._offline_shards.add(message.topic)
            else:
                self._offline_shards.discard(message.topic)
            self.publish_status(own=False)  # or the shards would answer each other for ever

        with suppress(TwinError):  # the main connection reports it
            session = Session(f"{self._session.client_id}s", will=f"{status}/{shard.number}")
            self._status_connection = connection = await connect(self._endpoint, session)
            connection.on_message = hear
            self._offline_shards.clear()
            with suppress(Refused):
                await connection.subscribe(others, qos=0)
            if self.connected:
                self.publish_status()
            await asyncio.shield(connection.closed)
