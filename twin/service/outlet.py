"""What the daemon publishes, at the pace that the broker allows.

Advice, commands and changes of level queue in order. Other records are made only when they can be sent, so
a slow broker gets fewer of them, and always the newest.
"""

import time
from collections import deque

import orjson

from twin.ingest.payloads.decoder import Refusal
from twin.record import to_json
from twin.service.bus.connection import Connection
from twin.service.bus.topics import Topics
from twin.service.engine import Engine
from twin.service.logs import RateLimit, log
from twin.service.store.database import Row
from twin.service.web.metrics import Metrics
from twin.times import iso

MAX_QUEUE = 10_000
_ANSWERS_A_SECOND = 200
_ANSWERS_AT_ONCE = 2000
_RECORDS_A_TURN = 200


class Outlet:
    def __init__(self, engine: Engine, metrics: Metrics) -> None:
        self.engine, self._metrics = engine, metrics
        self._topics = Topics(engine.fleet.config.mqtt.prefix)
        self._queue = deque(engine.store.unsent())
        self._in_flight: dict[int, Row] = {}  # advice and commands that the broker has not acknowledged
        self._connection: Connection | None = None
        self._allowance, self._allowed_at = float(_ANSWERS_AT_ONCE), time.monotonic()
        self._log_limit = RateLimit()

    @property
    def queued(self) -> int:
        return len(self._queue)

    @property
    def busy(self) -> bool:
        """Whether `send` would do anything."""
        return bool((self._queue or self.engine.due) and self._connection and self._connection.room > 0)

    def attach(self, connection: Connection) -> None:
        """The broker may have lost its retained records, so all go out again."""
        waiting = [row for row in (*self._in_flight.values(), *self._queue) if row.kind != "record"]
        stands = {row.seq: self._stands(row) for row in waiting}
        self.engine.store.mark_sent([row for row in waiting if not stands[row.seq]])
        self._queue = deque(row for row in waiting if stands[row.seq])
        self._connection, self._in_flight = connection, {}
        self.renew()

    def renew(self) -> None:
        engine = self.engine
        engine.announce_all()
        for name in engine.store.facts.get("dormant", ()):
            if engine.shard.owns(name):
                self.erase(name)

    def delivered(self, mid: int) -> None:
        self._in_flight.pop(mid, None)

    def erase(self, asset: str) -> None:
        self._queue.append(Row(0, asset, "record", 0.0, 0.0, b""))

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
        if self._allowance >= 1 and self._connection:
            self._allowance -= 1
            answer = {"asset": asset, "time": iso(time.time()), "reason": reason, "detail": detail}
            answer["topic"] = topic[:200]
            text = {key: each and each.encode(errors="replace").decode() for key, each in answer.items()}
            self._connection.publish(self._topics.rejected(refusal.asset), to_json(text), qos=0)

    def collect(self) -> None:
        """Call it after a commit: nothing is announced that a crash could take back."""
        self._queue += self.engine.outbox
        self.engine.outbox.clear()

    def send(self) -> None:
        connection, engine, topics = self._connection, self.engine, self._topics
        if connection is None:
            return
        room, sent, now = connection.room, [], time.time()
        while room > 0 and self._queue:
            row, room = self._queue.popleft(), room - 1
            if row.kind != "record":
                self._in_flight[connection.publish(topics.of(row.asset, row.kind), row.body)] = row
                sent.append(row)
            elif row.body or row.asset not in engine.monitored:
                connection.publish(topics.of(row.asset, "risk"), row.body, retain=True)
                if row.body:
                    self._metrics.latency.observe(now - row.arrived)
            self._metrics.published["risk" if row.kind == "record" else row.kind] += 1
        for _ in range(min(room, len(engine.due), _RECORDS_A_TURN)):
            name, arrived = engine.due.popitem(last=False)
            connection.publish(topics.of(name, "risk"), engine.record_json(name), retain=True)
            self._metrics.published["risk"] += 1
            if arrived:
                self._metrics.latency.observe(now - arrived)
        if sent:
            engine.store.mark_sent(sent)
        connection.flush()

    def _stands(self, row: Row) -> bool:
        monitored, expires = self.engine.monitored.get(row.asset), orjson.loads(row.body).get("expires")
        if monitored and (not expires or expires > iso(time.time() + (monitored.lead or 0.0))):
            return True
        log.warning(f"unsent {row.kind} expired while the broker was away", asset=row.asset)
        return False
