"""Tells a message that the broker repeats from a new one with the same bytes.

After a cut or a crash, a broker repeats what it holds as unacknowledged, before anything new. A receipt is a
digest of a logged message, with its packet id. Brokers differ in how they mark a repeat:

    Mosquitto, and the standard    the same id, and the DUP flag
    aedes, and Mosquitto restored  the same id, without the flag
    RabbitMQ                       the flag, but ids that start from 1 on each connection
    the embedded broker            the flag and any id, at any time; after its own crash, not even the flag

Where the ids start over, only the digest is left to go by. It is then held against the few messages whose
acknowledgement the broker may have missed, each of which excuses one repeat.
"""

import time
import zlib
from collections import Counter, OrderedDict, deque

from twin.service.bus.connection import KEEPALIVE, RECEIVE_WINDOW
from twin.service.bus.embedded import ACK_WAIT
from twin.service.bus.window import SendWindow
from twin.service.bus.wire import Message
from twin.service.store.database import Store

_MAX_RECEIPTS = RECEIVE_WINDOW + 1000
_ID_BITS = 16


class Receipts:
    def __init__(self, store: Store, embedded: bool) -> None:
        self._store, self._embedded = store, embedded
        self._rows = OrderedDict(store.receipts(_MAX_RECEIPTS))  # each with the log's end at that time
        self._confirmed: int = store.facts.get("confirmed", 0)  # the broker has had the acks up to this row
        self.begin_connection()

    def begin_connection(self) -> None:
        self.first_id: int | None = None  # of the messages on this connection
        self._connected_at = self._store.seq
        self._resuming = True  # until a new message is logged, after which no old one follows
        self._unconfirmed = Counter(
            receipt >> _ID_BITS for receipt, seq in self._rows.items() if seq > self._confirmed
        )
        self._forgotten: set[int] = set()
        self._checkpoints: deque[tuple[float, int]] = deque()  # a time, and the log's end then
        self._acknowledged: deque[tuple[int, int]] = deque()  # messages published, and the log's end then

    def begin_session(self) -> None:
        """The broker has kept nothing, so it has nothing to repeat."""
        self._resuming = False
        self._unconfirmed.clear()

    def expect_unflagged(self) -> None:
        """The embedded broker has crashed, and may have forgotten that it delivered its last messages."""
        self._forgotten = set(self._rows)

    def of(self, message: Message) -> int:
        digest = zlib.crc32(message.payload, zlib.crc32(message.topic.encode()))
        return digest << _ID_BITS if self._embedded else digest << _ID_BITS | message.mid

    def is_repeat(self, message: Message, receipt: int) -> bool:
        if not (message.repeated or self._resuming):
            return False
        logged_at = self._rows.get(receipt, 0)
        if receipt in self._forgotten:
            self._forgotten.remove(receipt)
            return True
        if self._embedded or logged_at > self._connected_at:
            return message.repeated and logged_at > 0
        if self.first_id != 1:
            return logged_at > 0
        digest = receipt >> _ID_BITS
        if self._unconfirmed[digest] and (message.repeated or logged_at > self._confirmed):
            self._unconfirmed[digest] -= 1
            return True
        return False

    def add(self, receipt: int) -> None:
        self._resuming = False
        self._rows[receipt] = self._store.seq
        self._rows.move_to_end(receipt)
        if len(self._rows) > _MAX_RECEIPTS:
            self._rows.popitem(last=False)

    def acknowledged(self, window: SendWindow) -> None:
        """Call it when all that is logged has been acknowledged."""
        if self._resuming:  # repeats may still be on their way
            return
        if self._acknowledged and self._acknowledged[-1][0] == window.published:
            self._acknowledged.pop()
        self._acknowledged.append((window.published, self._store.seq))

    def confirm(self, window: SendWindow) -> None:
        """A broker reads in order. If it has answered a later message, it has had those acknowledgements."""
        while self._acknowledged and self._acknowledged[0][0] < window.answered:
            self._confirmed = self._acknowledged.popleft()[1]
        if self._store.pending:  # it is not worth a commit of its own
            self._store.note("confirmed", self._confirmed)

    def settle(self) -> None:
        """Call it while connected, with everything acknowledged.

        If the connection then lasts, the broker has those acknowledgements, and as a rule has saved them.
        Forgetting their receipts keeps a later message with the same bytes from being taken for one of them.
        """
        now = time.monotonic()
        self._store.note("confirmed", self._confirmed)
        self._checkpoints.append((now, self._store.seq))
        while self._checkpoints[0][0] < now - 3 * (ACK_WAIT if self._embedded else KEEPALIVE):
            seq = self._checkpoints.popleft()[1]
            while self._rows and next(iter(self._rows.values())) <= seq:
                self._rows.popitem(last=False)
            self._store.note("settled", seq)
