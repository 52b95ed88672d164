"""Keeps the daemon connected and subscribed, and says so on the status topic."""

import asyncio
import secrets
import time
from contextlib import suppress

from twin.errors import TwinError
from twin.service.bus.connection import Connection, Refused, Session, connect, visiting
from twin.service.bus.embedded import STAY_AWAY, EmbeddedBroker
from twin.service.bus.endpoint import Endpoint
from twin.service.bus.limits import SESSION_SECONDS
from twin.service.bus.topics import Topics
from twin.service.bus.wire import Message
from twin.service.last_contact import LastContact
from twin.service.logs import RateLimit, log
from twin.service.message_loop import MessageLoop
from twin.service.outlet import ONLINE_SECONDS, publish_status
from twin.service.read_back import ReadBack
from twin.service.tasks import with_back_off

_RENEWAL_SECONDS = ONLINE_SECONDS / 3  # so that one renewal can go missing
_CONTACT_SECONDS = 1  # between looks at whether the broker has answered
_UNSUBSCRIBED = (
    "session lost"  # a fact of the store, from the loss until the new session has its subscriptions
)


class Link:
    def __init__(
        self, message_loop: MessageLoop, endpoint: Endpoint, embedded: EmbeddedBroker | None
    ) -> None:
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
        self._read_back: ReadBack | None = None
        self._last_contact = LastContact(store)
        self._note_shard()
        # The other shards' status topics, and until when each counts as online. At first all are given time.
        others = (number for number in range(self._shard.of) if number != self._shard.number)
        until = time.monotonic() + ONLINE_SECONDS
        self._online_until = {f"{self._topics.status}/{number}": until for number in others}
        self._swept = self._has_worked = self._tried_echo = False
        self._log_limit = RateLimit(60)
        message_loop.set_trouble("broker", "the daemon is connecting to its broker")
        message_loop.on_status_change = self.publish_status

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

    async def renew_status(self) -> None:
        while True:
            await asyncio.sleep(_RENEWAL_SECONDS)
            self.publish_status()

    async def watch_contact(self) -> None:
        while True:
            await asyncio.sleep(_CONTACT_SECONDS)
            self._check_contact()

    def _check_contact(self) -> None:
        if self._connection and not self._embedded:
            self._last_contact.check(self._connection.window, self._known_lag)

    @property
    def _known_lag(self) -> float | None:
        """A backlog that was there before the connection is older than the lag shows."""
        return None if "lag" in self._message_loop.troubles else self._message_loop.lag

    def publish_status(self, own: bool = True) -> None:
        up = self.connected and not self._message_loop.troubles.offline
        if own and (connection := self._status_connection):
            publish_status(connection, f"{self._topics.status}/{self._shard.number}", up)
            connection.flush()
        if self.connected:
            self._message_loop.outlet.announce(up and self._others_are_online)

    @property
    def _others_are_online(self) -> bool:
        return all(time.monotonic() < until for until in self._online_until.values())

    async def subscribe_again(self) -> None:
        """After a reload."""
        if connection := self._connection:
            self._message_loop.intake.expect_retained(backlog=connection.resumed)
            await self._subscribe(connection)

    async def _subscribe(self, connection: Connection) -> None:
        message_loop, store = self._message_loop, self._message_loop.engine.store
        if self._embedded:
            await self._subscribe_embedded(connection)
            self._embedded.widen_sessions()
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

    async def _start_echo(self, connection: Connection) -> None:
        echo = self._message_loop.echo
        if self._tried_echo and not echo.works:
            return  # some brokers hang up on a topic that their access rules forbid
        self._tried_echo = True
        with suppress(Refused):
            if not self._embedded:
                await connection.subscribe([echo.topic])
            echo.start(connection)

    async def _start_read_back(self, connection: Connection) -> None:
        if connection.version != 5 and not self._embedded:  # which forbids nothing
            self._read_back = ReadBack(connection, self._topics)
            await self._read_back.start(self._endpoint, f"{self._session.client_id}r")

    def _stop_read_back(self) -> None:
        if self._read_back:
            self._read_back.stop()
        self._read_back = None

    async def close(self) -> None:
        self._stop_read_back()
        for connection in (self._connection, self._status_connection):
            if connection:
                await connection.close()
        if self._message_loop.connection:
            self._message_loop.connection.abort()
        self._message_loop.outlet.note_sent()
        self._check_contact()
        self._message_loop.commit()

    async def _attempt(self) -> None:
        message_loop = self._message_loop
        try:
            connection = await connect(self._endpoint, self._session, message_loop.adopt)
            self._take_up(connection)
            self._warn_about_session(connection)
            await self._subscribe(connection)
            self._end_gap()
            await self._start_read_back(connection)
            await self._start_echo(connection)
            await message_loop.catch_up()
            if connection.closed.done():
                raise connection.closed.result()
            self._connection, self._has_worked = connection, True
            self._last_contact.begin(connection.window, self._known_lag)
            message_loop.metrics.connections.inc()
            message_loop.set_trouble("broker", None)
            if message_loop.troubles.offline:  # otherwise the end of that trouble has announced it
                self.publish_status()
            version = "5" if connection.version == 5 else "3.1.1"
            log.info(
                "online", broker=str(connection.url), mqtt=version, assets=len(message_loop.engine.monitored)
            )
            raise await asyncio.shield(connection.closed)
        except TwinError as error:
            if isinstance(error, Refused) and not self._has_worked:
                raise
            self._stop_read_back()
            if message_loop.connection:
                message_loop.connection.abort()
            if self._log_limit.due(str(error)) or self._connection:
                log.error(f"{error} Trying again.")
            self._check_contact()
            self._connection = None
            message_loop.echo.stop()
            message_loop.set_trouble("broker", str(error))

    def _note_shard(self) -> None:
        """With another share of the assets, it has some whose findings and faults went to another replica."""
        store, shard = self._message_loop.engine.store, list(self._shard)
        if store.facts.get("shard", shard) != shard:
            log.warning("the state folder was another shard's, so it may lack findings and faults")
            self._last_contact.forget()
            store.note(_UNSUBSCRIBED, True)
        store.note("shard", shard)

    def _take_up(self, connection: Connection) -> None:
        """What a kept session held is in the inbox already, so everything must be set before it is read."""
        message_loop = self._message_loop
        if not connection.resumed:
            message_loop.receipts.begin_session()
            # The embedded broker is down while the daemon is, so its publishers have held their readings.
            if (self._returning or self._has_worked) and not self._embedded:
                message_loop.intake.session_lost()
                message_loop.engine.store.note(_UNSUBSCRIBED, True)
        elif self._embedded and self._embedded.crashed:
            message_loop.receipts.expect_unflagged()
        message_loop.intake.expect_retained(backlog=connection.resumed)
        message_loop.intake.reconnected(connection.resumed)
        message_loop.attach(connection)

    def _end_gap(self) -> None:
        """Events are lost until the subscriptions stand, which may take more than one connection."""
        store = self._message_loop.engine.store
        if store.facts.get(_UNSUBSCRIBED):
            self._message_loop.intake.session_restored(self._last_contact.moment)
            store.note(_UNSUBSCRIBED, False)

    def _warn_about_session(self, connection: Connection) -> None:
        if (self._returning or self._has_worked) and not connection.resumed:
            log.warning("the broker has not kept the session; what was published meanwhile is lost")
        if (seconds := connection.limits.session_seconds) < SESSION_SECONDS and not self._has_worked:
            log.warning(
                f"the broker keeps the session for only {seconds:,} s; "
                "if the daemon is away for longer, the readings of that time are lost"
            )

    async def _attempt_shard_status(self) -> None:
        status, shard = self._topics.status, self._shard

        def hear(message: Message) -> None:
            before = self._others_are_online
            if message.topic in self._online_until:
                lasts = ONLINE_SECONDS if message.payload == b"online" else 0
                self._online_until[message.topic] = time.monotonic() + lasts
            if self._others_are_online != before:
                self.publish_status(own=False)

        with suppress(TwinError):  # the main connection reports it
            session = Session(f"{self._session.client_id}s", will=f"{status}/{shard.number}")
            self._status_connection = connection = await connect(self._endpoint, session)
            connection.on_message = hear
            try:
                await connection.subscribe(list(self._online_until), qos=0)
            except Refused:
                self._online_until.clear()
            if self.connected:
                self.publish_status()
            await asyncio.shield(connection.closed)
