"""How long messages wait in the broker's queue for the daemon.

A broker hands over only a few messages at a time, so an inbox that is nearly empty can hide hours of backlog.
The daemon therefore sends a message to itself, which takes its place behind all the readings that wait. It
does so at each connection, and then once a second while it is busy.
"""

import secrets
import time
from collections import deque

import orjson

from twin.service.bus.connection import Connection
from twin.service.store.database import Store

_BUSY = 20  # messages a second: one round of Mosquitto's default window, the smallest in common use
_MOST_PENDING = 3600  # an hour's; beyond that, more of them would tell nothing new


class Echo:
    def __init__(self, topic: str, store: Store) -> None:
        self.topic, self._store = topic, store
        self._sender = secrets.token_hex(4)  # tells ours from those of other shards and earlier daemons
        self._connection: Connection | None = None
        self._pending: deque[tuple[int, float]] = deque()  # each one's number, and when it was sent
        self._sent = 0

    @property
    def works(self) -> bool:
        """Whether one has ever come back. Access rules may forbid it, and then its absence means nothing."""
        return bool(self._store.facts.get("echo"))

    @property
    def awaited(self) -> bool:
        return bool(self._pending) and self.works

    @property
    def delay(self) -> float:
        """For how many seconds the oldest has been under way."""
        return time.monotonic() - self._pending[0][1] if self.awaited else 0.0

    def start(self, connection: Connection) -> None:
        """The connection has subscribed to `topic`."""
        self._connection = connection
        self._send(connection)

    def stop(self) -> None:
        self._connection = None
        self._pending.clear()

    def each_second(self, arrivals: int, waiting: bool) -> None:
        """`arrivals` counts the messages since the last call, and `waiting` says if any are in the inbox."""
        if not (waiting or arrivals >= _BUSY):
            if self.delay >= 1:  # a broker with a backlog would have sent more: this one was dropped
                self._pending.clear()
        elif self._connection and self.works and len(self._pending) < _MOST_PENDING:
            self._send(self._connection)

    def hear(self, payload: bytes) -> None:
        """Call it when the message's turn has come, not when it arrives."""
        try:
            echo = orjson.loads(payload)
            if echo["sender"] != self._sender:
                return
            while self._pending and self._pending[0][0] <= echo["number"]:
                self._pending.popleft()
        except (ValueError, TypeError, KeyError):
            return
        self._store.note("echo", True)

    def _send(self, connection: Connection) -> None:
        self._sent += 1
        self._pending.append((self._sent, time.monotonic()))
        connection.publish(self.topic, orjson.dumps({"sender": self._sender, "number": self._sent}))
        connection.flush()
