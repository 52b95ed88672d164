"""What the daemon publishes, at the pace that the broker allows.

Advice, commands and changes of level queue in order. Other records are made only when they can be sent, so
a slow broker gets fewer of them, and always the newest. Nothing counts as sent until the broker accepts it.
"""

import time
from collections import OrderedDict, deque
from contextlib import suppress

import orjson

from twin.ingest.payloads.decoder import Refusal
from twin.record import Doubt, to_json
from twin.service.bus.connection import Connection, TooLarge
from twin.service.bus.topics import Topics
from twin.service.engine import Engine
from twin.service.logs import RateLimit, log
from twin.service.store.database import Row
from twin.service.undelivered import Undelivered
from twin.service.web.metrics import Metrics
from twin.times import iso

MAX_QUEUE = 10_000
ONLINE_SECONDS = 45  # after which an MQTT 5 broker drops a retained `online` that was not renewed
_ANSWERS_A_SECOND = 200
_ANSWERS_AT_ONCE = 2000
_RECORDS_A_TURN = 200
_TOO_LARGE = Doubt("unresolved", "the whole record is larger than the broker allows")

# Of a record and of the status only the newest matters, so these stand for whichever one was sent.
_RECORD = Row(0, "", "record", 0.0, 0.0, b"")
_STATUS = Row(0, "", "status", 0.0, 0.0, b"")
_ERASURE = Row(0, "", "erasure", 0.0, 0.0, b"")


def publish_status(connection: Connection, topic: str, online: bool) -> int:
    """`online` lapses, since a broker that dies together with the daemon never sends the will."""
    if online:
        return connection.publish(topic, b"online", retain=True, expiry=ONLINE_SECONDS)
    return connection.publish(topic, b"offline", retain=True)


class Outlet:
    def __init__(self, engine: Engine, metrics: Metrics) -> None:
        self.engine, self._metrics = engine, metrics
        self.undelivered = Undelivered()
        self.holding = False  # records wait while a connection is being set up, as they would all be `stale`
        mqtt = engine.fleet.config.mqtt
        self._topics, self._valid_for = Topics(mqtt.prefix), mqtt.valid_for
        self._queue = deque(engine.store.unsent())
        self._in_flight: dict[int, tuple[str, Row]] = {}  # by packet id, each with its topic
        self._cut_off: set[str] = set()  # the topics that were in flight when the last connection ended
        self._settled: list[Row] = []  # advice and commands that the store still has as unsent
        self._published_at: OrderedDict[str, float] = OrderedDict()  # each asset's record, oldest first
        self._valid_from, self._validity = 0, b""
        self._online = False
        self._connection: Connection | None = None
        self._allowance, self._allowed_at = float(_ANSWERS_AT_ONCE), time.monotonic()
        self._log_limit = RateLimit()

    @property
    def queued(self) -> int:
        return len(self._queue) + self.undelivered.count

    @property
    def busy(self) -> bool:
        """Whether `send` would publish anything."""
        waiting = self._queue or (self.engine.due and not self.holding)
        return bool(waiting and self._connection and self._connection.room > 0)

    @property
    def backed_up(self) -> bool:
        """Whether anything has yet to be handed to the connection."""
        return bool(self._queue or self.engine.due)

    @property
    def wants_a_turn(self) -> bool:
        return bool(self._queue or self.engine.due or self._settled or self.undelivered.count)

    def attach(self, connection: Connection) -> None:
        """The broker may have lost its retained records, so all go out again."""
        # Under MQTT 3.1.1 a broker can refuse only by hanging up. Twice on the same topic is taken for that.
        for topic, row in self._in_flight.values():
            if topic in self._cut_off and row is not _ERASURE:
                self.undelivered.add(topic, row, "it hangs up")
        self._cut_off = {topic for topic, _ in self._in_flight.values()}
        rows = [*(row for _, row in self._in_flight.values()), *self._queue]
        owed = {row.seq: row for row in rows if row.kind in ("advice", "command")}
        self._queue = deque(row for _, row in sorted(owed.items()) if self._stands(row))
        self._connection, self._in_flight = connection, {}
        self.renew()

    def renew(self) -> None:
        engine = self.engine
        engine.announce_all()
        for name in engine.store.facts.get("dormant", ()):
            if engine.shard.owns(name):
                self.erase(name)

    def renew_ageing(self) -> None:
        """A record goes out again halfway to its `valid_until`, though nothing in it has changed."""
        published, before = self._published_at, time.monotonic() - self._valid_for / 2
        while published and next(iter(published.values())) < before:
            name, _ = published.popitem(last=False)
            if name in self.engine.monitored:
                self.engine.due.setdefault(name, None)

    def announce(self, online: bool) -> None:
        """Put the status on its topic, ahead of all that is queued."""
        self._online = online
        if connection := self._connection:
            topic = self._topics.status
            self._in_flight[publish_status(connection, topic, online)] = topic, _STATUS
            connection.flush()

    def answered(self, mid: int, refusal: str | None) -> None:
        """The broker has accepted a message, or refused it for this reason."""
        if (sent := self._in_flight.pop(mid, None)) is None:
            return
        topic, row = sent
        if refusal and row is _ERASURE:  # an asset's rights may have gone with it; its record runs out anyway
            if self._log_limit.due("erasure"):
                log.warning("the broker refuses to erase an old record", topic=topic, why=refusal)
        elif refusal:
            self.undelivered.add(topic, row, refusal)
        else:
            if row.seq:
                self._settled.append(row)
            if self.undelivered.count:
                self._settled += self.undelivered.accepted(topic, row)

    def erase(self, asset: str) -> None:
        self._queue.append(_ERASURE._replace(asset=asset))

    def refuse(self, refusal: Refusal, topic: str) -> None:
        asset, reason, detail = refusal.asset and refusal.asset[:128], refusal.reason, refusal.detail[:1000]
        self._metrics.rejected.labels(reason).inc()
        if self._log_limit.due(reason):
            log.warning("rejected", reason=reason, detail=detail, topic=topic[:200])
        now = time.monotonic()
        self._allowance = min(
            _ANSWERS_AT_ONCE, self._allowance + (now - self._allowed_at) * _ANSWERS_A_SECOND
        )
        self._allowed_at = now
        if self._allowance >= 1:
            self._allowance -= 1
            answer = {"asset": asset, "time": iso(time.time()), "reason": reason, "detail": detail}
            answer["topic"] = topic[:200]
            text = {key: each and each.encode(errors="replace").decode() for key, each in answer.items()}
            self.send_once(self._topics.rejected(refusal.asset), to_json(text))

    def send_once(self, topic: str, payload: bytes) -> None:
        """At QoS 0, so it may be lost."""
        if self._connection:
            with suppress(TooLarge):
                self._connection.publish(topic, payload, qos=0)

    def collect(self) -> None:
        """Call it after a commit: nothing is announced that a crash could take back."""
        self._queue += self.engine.outbox
        self.engine.outbox.clear()

    def send(self) -> None:
        self.note_sent()
        connection, engine = self._connection, self.engine
        if connection is None:
            return
        if self.undelivered.count and not self._queue and connection.room > 0:
            self._retry()
        room, now = connection.room, time.time()
        while room > 0 and self._queue:
            row, room = self._queue.popleft(), room - 1
            if row.kind == "record":
                self._send_record(connection, row.asset, row.body, row.arrived, now)
            elif row.kind == "erasure":
                self._send_erasure(connection, row.asset)
            else:
                self._send_advice(connection, row)
        for _ in range(0 if self.holding else min(room, len(engine.due), _RECORDS_A_TURN)):
            self._send_record(connection, *engine.next_due(), now)
        connection.flush()

    def note_sent(self) -> None:
        if self._settled:
            self.engine.store.mark_sent(self._settled)
            self._settled = []

    def _send_record(
        self, connection: Connection, name: str, record: bytes, arrived: float | None, now: float
    ) -> None:
        topic = self._topics.of(name, "risk")
        if int(now) != self._valid_from:
            self._valid_from = int(now)
            self._validity = b',"valid_until":%b}' % to_json(iso(self._valid_from + self._valid_for))
        try:
            mid = connection.publish(topic, record[:-1] + self._validity, retain=True)
        except TooLarge as error:
            if self._log_limit.due("too large"):
                log.error(f"a record goes out without its figures, since {error}", asset=name)
            try:
                mid = connection.publish(topic, self._summary(name, record), retain=True)
            except TooLarge:
                self.undelivered.add(topic, _RECORD, str(error))
                return
        self._in_flight[mid] = topic, _RECORD
        self._published_at[name] = time.monotonic()
        self._published_at.move_to_end(name)
        self._metrics.published["risk"] += 1
        if arrived:
            self._metrics.latency.observe(now - arrived)

    def _summary(self, name: str, record: bytes) -> bytes:
        """In place of a record that does not fit, so that the broker does not keep an older one."""
        if name not in self.engine.monitored:
            return b""
        whole, verdict = orjson.loads(record), self.engine.verdict(name, [_TOO_LARGE])
        summary = {key: whole[key] for key in ("asset", "time", "readings")}
        summary |= {"status": verdict.status, "level": verdict.level, "reasons": [_TOO_LARGE.reason]}
        return to_json(summary | {"components": {}, "variables": {}, "advice": []})[:-1] + self._validity

    def _send_erasure(self, connection: Connection, name: str) -> None:
        if name not in self.engine.monitored:
            topic = self._topics.of(name, "risk")
            self._in_flight[connection.publish(topic, b"", retain=True)] = topic, _ERASURE
            self._metrics.published["risk"] += 1

    def _send_advice(self, connection: Connection, row: Row) -> None:
        """Advice, or a command."""
        topic = self._topics.of(row.asset, row.kind)
        try:
            self._in_flight[connection.publish(topic, row.body)] = topic, row
        except TooLarge as error:
            self.undelivered.add(topic, row, str(error))
        else:
            self._metrics.published[row.kind] += 1

    def _retry(self) -> None:
        if not (retries := self.undelivered.to_retry()):
            return
        unanswered = {topic for topic, _ in self._in_flight.values()}
        for topic, row in retries:
            if topic in unanswered:  # that answer may make this retry needless, or wrong
                continue
            if row is _STATUS:
                self.announce(self._online)
            elif row is not _RECORD:
                self._queue += [row] if self._stands(row) else []
            elif (name := topic.rsplit("/", 2)[1]) in self.engine.monitored:
                self.engine.due.setdefault(name, None)
            else:
                self.undelivered.drop(topic, row)

    def _stands(self, row: Row) -> bool:
        """Whether advice or a command is still worth sending. If it is not, it is given up."""
        monitored, expires = self.engine.monitored.get(row.asset), orjson.loads(row.body).get("expires")
        if monitored and (not expires or expires > iso(time.time() + (monitored.lead or 0.0))):
            return True
        log.warning(f"unsent {row.kind} expired before the broker took it", asset=row.asset)
        self._settled.append(row)
        self.undelivered.drop(self._topics.of(row.asset, row.kind), row)
        return False
