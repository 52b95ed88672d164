"""The daemon's inner loop: apply what has arrived, commit it, then acknowledge and publish.

There is no timer. Whatever arrives during one commit is the next batch, so batches grow with the load.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable

from twin.ingest.payloads.decoder import Refusal
from twin.service.bus.connection import RECEIVE_WINDOW, Connection
from twin.service.bus.wire import Message
from twin.service.engine import Engine
from twin.service.intake import Intake, Receipts
from twin.service.logs import RateLimit, log
from twin.service.outlet import MAX_QUEUE, Outlet
from twin.service.store.database import Unwritable
from twin.service.web.metrics import Metrics

# Above the broker's window, or its acknowledgements of our records would wait behind unread messages.
MAX_INBOX = RECEIVE_WINDOW + 5000
MAX_INBOX_BYTES = 64 << 20
_BATCH_SECONDS = 0.01
_HOUSEKEEPING_SECONDS = 0.05
_YIELD_SECONDS = 0.005  # how long readings wait for the records before them


class MessageLoop:
    def __init__(self, engine: Engine, metrics: Metrics, embedded: bool) -> None:
        self.engine, self.metrics = engine, metrics
        self.inbox: deque[Message] = deque()
        self.outlet = Outlet(engine, metrics)
        self.receipts = Receipts(engine.store, embedded)
        self.intake = self._intake()
        self.connection: Connection | None = None
        self.paused = False
        self.unwritable: str | None = None
        self.on_outage_change: Callable[[], None] = lambda: None
        self._connecting = False
        self._inbox_bytes = 0
        self._unacknowledged: list[int] = []
        self._wake = asyncio.Event()
        self._retry_at = 0.0
        self._commit_seconds = 0.0  # a slow disk calls for longer batches
        self._log_limit = RateLimit(60)

    def adopt(self, connection: Connection) -> None:
        """The broker repeats what the last connection left unacknowledged, whose ids mean nothing now."""
        self.inbox = deque(message for message in self.inbox if not message.mid)
        self._inbox_bytes = sum(len(message.payload) for message in self.inbox)
        self._unacknowledged.clear()
        self.receipts.unsettle()
        self._connecting = True
        self.connection, connection.on_message, connection.on_delivered = (
            connection,
            self.put,
            self._delivered,
        )

    def attach(self, connection: Connection) -> None:
        """The adopted connection is open."""
        self._connecting = False
        self.outlet.attach(connection)
        self.turn()
        self.wake()

    def change_engine(self, engine: Engine) -> None:
        self.engine = self.outlet.engine = engine
        self.intake = self._intake()
        self.outlet.renew()

    def set_outage(self, reason: str | None) -> None:
        """While there is a reason, every asset is judged under it as a `stale` doubt."""
        if reason != self.engine.outage:
            self.engine.outage = reason
            self.engine.announce_all()
            self.on_outage_change()
            self.wake()

    def wake(self) -> None:
        self._wake.set()

    async def run(self) -> None:
        while True:
            await self._wake.wait()
            self._wake.clear()
            if self.turn():
                self._wake.set()
                await asyncio.sleep(0)

    def turn(self) -> bool:
        """One batch. True if there is more to do at once."""
        inbox, take = self.inbox, self.intake.take
        if self._records_go_first():
            self.outlet.send()
            if self.engine.due:
                return self.outlet.busy
        end = time.perf_counter() + min(_BATCH_SECONDS + 4 * self._commit_seconds, 20 * _BATCH_SECONDS)
        while inbox and self._open:
            message = inbox.popleft()
            self._inbox_bytes -= len(message.payload)
            try:
                take(message)
            except Exception:
                self.outlet.refuse(Refusal(None, "internal_error", "the twin failed on it."), message.topic)
                if self._log_limit.due("fault"):
                    log.exception("the twin failed on a message", topic=message.topic[:200])
            if message.mid:
                self._unacknowledged.append(message.mid)
            if time.perf_counter() > end:
                break
        if self.commit() and self.connection:
            for mid in self._unacknowledged:
                self.connection.acknowledge(mid)
            self._unacknowledged.clear()
        self.outlet.send()
        if self.connection:
            self.connection.flush()
            self.connection.listen(not self._full)
        return bool(inbox and self._open) or self.outlet.busy

    def _records_go_first(self) -> bool:
        """A broker may take only 20 records at a time, and a commit between each 20 would starve them."""
        waiting = self.inbox and self.engine.due and self.connection and not self.engine.store.pending
        return bool(waiting and self._open and 0 <= time.time() - self.inbox[0].arrived < _YIELD_SECONDS)

    def commit(self) -> bool:
        if self.unwritable and time.monotonic() < self._retry_at:
            return False
        started = time.perf_counter()
        try:
            self.engine.store.commit()
        except Unwritable as error:
            self.unwritable, self._retry_at = str(error), time.monotonic() + 1
            if self._log_limit.due("unwritable"):
                log.error(f"{error} Nothing is acknowledged until there is room.")
            self.set_outage("the daemon cannot write its store, and takes no readings")
            return False
        self._commit_seconds += (time.perf_counter() - started - self._commit_seconds) / 8
        self.outlet.collect()
        if self.unwritable:
            self.unwritable = None
            log.info("the store can be written again")
            self.set_outage(None)
        return True

    async def run_housekeeping(self) -> None:
        """Silence, snapshots and retention, a few milliseconds at a time."""
        skew, slow_at, pruning = time.time() - time.monotonic(), 0.0, False
        while True:
            await asyncio.sleep(_HOUSEKEEPING_SECONDS)
            engine, now = self.engine, time.monotonic()
            self.wake()
            if self.paused or self.unwritable:
                continue
            step, skew = time.time() - now - skew, time.time() - now
            if step < -1:  # the clock was set back, which must not hide a silence
                for monitored in engine.monitored.values():
                    monitored.lead = None if monitored.lead is None else monitored.lead - step
            for message in self.intake.release_retained():
                self.put(message)
            engine.tick_some()
            if now > slow_at:
                slow_at, pruning = now + 1, True
                engine.note_coverage()
                if not self.inbox and self.connection and not self.connection.closed.done():
                    self.receipts.settle()
            pruning = pruning and engine.store.prune(engine.fleet.config.store)
            for count, _ in enumerate(engine.save_due()):
                if count >= len(engine.monitored) // 400:
                    break

    @property
    def _open(self) -> bool:
        return not (self.paused or self.unwritable or self._connecting) and self.outlet.queued < MAX_QUEUE

    @property
    def _full(self) -> bool:
        return len(self.inbox) >= MAX_INBOX or self._inbox_bytes >= MAX_INBOX_BYTES

    def _intake(self) -> Intake:
        return Intake(self.engine, self.receipts, self.metrics, self.outlet.refuse, self.outlet.erase)

    def put(self, message: Message) -> None:
        self.inbox.append(message)
        self._inbox_bytes += len(message.payload)
        self._wake.set()
        if self._full and self.connection:
            self.connection.listen(False)

    def _delivered(self, mid: int) -> None:
        self.outlet.delivered(mid)
        if self.engine.due or self.outlet.queued:
            self._wake.set()
