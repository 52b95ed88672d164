"""The daemon's inner loop: apply what has arrived, commit it, then acknowledge and publish.

There is no timer. Whatever arrives during one commit is the next batch, so batches grow with the load.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable

from twin.ingest.payloads.decoder import Refusal
from twin.service.bus.connection import RECEIVE_WINDOW, Connection
from twin.service.bus.topics import Topics
from twin.service.bus.wire import Message
from twin.service.echo import Echo
from twin.service.engine import Engine
from twin.service.intake import Intake
from twin.service.logs import RateLimit, log
from twin.service.outlet import MAX_QUEUE, Outlet
from twin.service.receipts import Receipts
from twin.service.store.database import Locked, Unwritable
from twin.service.troubles import Cause, Troubles
from twin.service.web.metrics import Metrics

# Above the broker's window, or its acknowledgements of our records would wait behind unread messages.
MAX_INBOX = RECEIVE_WINDOW + 5000
MAX_INBOX_BYTES = 64 << 20
_BATCH_SECONDS = 0.01
_HOUSEKEEPING_SECONDS = 0.05
_YIELD_SECONDS = 0.005  # how long readings wait for the records before them
# A burst clears sooner, so a longer wait means that the daemon is behind. It has caught up only well below
# that, or every record would flicker.
_BEHIND_SECONDS, _CAUGHT_UP_SECONDS = 5, 1
_BEHIND = "the daemon is behind, and readings wait to be applied"


class MessageLoop:
    def __init__(self, engine: Engine, metrics: Metrics, embedded: bool) -> None:
        self.engine, self.metrics = engine, metrics
        self.inbox: deque[Message] = deque()
        self.outlet = Outlet(engine, metrics)
        self.receipts = Receipts(engine.store, embedded)
        self.echo = Echo(Topics(engine.fleet.config.mqtt.prefix).echo, engine.store)
        self.troubles = Troubles()
        self.intake = self._intake()
        self.connection: Connection | None = None
        self.paused = False
        self.unwritable: str | None = None
        self.on_status_change: Callable[[], None] = lambda: None
        self._connecting = False
        self._inbox_bytes = self._arrivals = 0
        self._unacknowledged: list[int] = []
        self._wake = asyncio.Event()
        self._retry_at = 0.0
        self._commit_seconds = 0.0  # a slow disk calls for longer batches
        self._log_limit = RateLimit(60)
        engine.store.stop_waiting_for_locks()

    @property
    def lag(self) -> float:
        """For how many seconds messages wait to be applied, here or at the broker."""
        return max(time.time() - self.inbox[0].arrived if self.inbox else 0.0, self.echo.delay)

    def adopt(self, connection: Connection) -> None:
        """The broker repeats what the last connection left unacknowledged, whose ids mean nothing now."""
        self.inbox = deque(message for message in self.inbox if not message.mid)
        self._inbox_bytes = sum(len(message.payload) for message in self.inbox)
        self._unacknowledged.clear()
        if self.connection:
            self.receipts.confirm(self.connection.window)
        self.receipts.begin_connection()
        self._connecting = True
        self.connection = connection
        connection.on_message, connection.on_answer = self.put, self._answered

    def attach(self, connection: Connection) -> None:
        """The adopted connection is open."""
        self._connecting = False
        self.outlet.attach(connection)
        self.turn()
        self.wake()

    async def catch_up(self) -> None:
        """Give what the broker has kept a moment to arrive. If it takes longer, the daemon starts behind."""
        deadline = time.monotonic() + _CAUGHT_UP_SECONDS
        while self.echo.awaited:
            if time.monotonic() > deadline:
                self.set_trouble("lag", _BEHIND)
                return
            await asyncio.sleep(0.005)

    def change_engine(self, engine: Engine) -> None:
        self.engine = self.outlet.engine = engine
        engine.outage = self.troubles.doubt
        self.intake = self._intake()
        self.outlet.renew()

    def set_trouble(self, cause: Cause, reason: str | None) -> None:
        """While there is a reason, every asset is judged under it as a `stale` doubt. None ends it."""
        troubles, was_offline = self.troubles, self.troubles.offline
        if not troubles.set(cause, reason):
            return
        self.engine.outage, self.outlet.holding = troubles.doubt, "broker" in troubles
        if not (cause == "reload" and reason):  # if it lasts, readings will wait, and the lag is announced
            self.engine.announce_all()
        if troubles.offline != was_offline:
            self.on_status_change()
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
        self._judge_lag()
        if self._records_go_first():
            self.outlet.send()
            if self.engine.due:
                return self.outlet.busy
        end = time.perf_counter() + min(_BATCH_SECONDS + 4 * self._commit_seconds, 20 * _BATCH_SECONDS)
        while inbox and self._open:
            message = inbox.popleft()
            self._inbox_bytes -= len(message.payload)
            try:
                if message.topic == self.echo.topic:
                    self.echo.hear(message.payload)
                else:
                    take(message)
            except Exception:
                self.outlet.refuse(Refusal(None, "internal_error", "the twin failed on it."), message.topic)
                if self._log_limit.due("fault"):
                    log.exception("the twin failed on a message", topic=message.topic[:200])
            if message.mid:
                self._unacknowledged.append(message.mid)
            if time.perf_counter() > end:
                break
        self._commit_and_acknowledge()
        self._judge_lag()
        self.outlet.send()
        self.set_trouble("delivery", self.outlet.undelivered.reason)
        if self.connection:
            self.connection.flush()
            self.connection.listen(not self._full)
        return bool(inbox and self._open) or self.outlet.busy

    def _commit_and_acknowledge(self) -> None:
        if connection := self.connection:
            self.receipts.confirm(connection.window)
        if self.commit() and connection and self._unacknowledged:
            for mid in self._unacknowledged:
                connection.acknowledge(mid)
            self._unacknowledged.clear()
            self.receipts.acknowledged(connection.window)

    def _judge_lag(self) -> None:
        was_behind, lag = "lag" in self.troubles, self.lag
        behind = lag > (_CAUGHT_UP_SECONDS if was_behind else _BEHIND_SECONDS)
        if behind != was_behind:
            self.set_trouble("lag", _BEHIND if behind else None)
            if behind and self._log_limit.due("lag"):
                log.warning(f"{_BEHIND}; no asset is safe until it has caught up", seconds=round(lag))

    def _records_go_first(self) -> bool:
        """A broker may take only 20 records at a time, and a commit between each 20 would starve them."""
        waiting = self.inbox and self.engine.due and self.connection and not self.engine.store.pending
        waiting = waiting and not self.outlet.holding
        return bool(waiting and self._open and 0 <= time.time() - self.inbox[0].arrived < _YIELD_SECONDS)

    def commit(self) -> bool:
        if self.unwritable and time.monotonic() < self._retry_at:
            return False
        started = time.perf_counter()
        try:
            self.engine.store.commit()
        except Unwritable as error:
            locked = isinstance(error, Locked)  # that tends to pass in a moment
            self.unwritable, self._retry_at = str(error), time.monotonic() + (0.25 if locked else 1)
            if self._log_limit.due(("unwritable", locked)):
                log.error(f"{error} Nothing is acknowledged until it can be written.")
            self.set_trouble("store", "the daemon cannot write its store, and takes no readings")
            return False
        self._commit_seconds += (time.perf_counter() - started - self._commit_seconds) / 8
        self.outlet.collect()
        if self.unwritable:
            self.unwritable = None
            log.info("the store can be written again")
            self.set_trouble("store", None)
        return True

    async def run_housekeeping(self) -> None:
        """Silence, snapshots and retention, a few milliseconds at a time."""
        skew, slow_at, pruning = time.time() - time.monotonic(), 0.0, False
        while True:
            await asyncio.sleep(_HOUSEKEEPING_SECONDS)
            engine, now = self.engine, time.monotonic()
            self.wake()
            self.outlet.renew_ageing()
            if self.paused or self.unwritable:
                continue
            step, skew = time.time() - now - skew, time.time() - now
            if step < -1:  # the clock was set back, which must not hide a silence
                for monitored in engine.monitored.values():
                    monitored.lead = None if monitored.lead is None else monitored.lead - step
            for message in self.intake.release_retained():
                self.put(message)
            if "broker" not in self.troubles:
                for topic, payload in self.intake.edge_nodes.requests():
                    self.outlet.send_once(topic, payload)
            engine.tick_some()
            if now > slow_at:
                slow_at, pruning = now + 1, True
                engine.note_coverage()
                self.echo.each_second(self._arrivals, waiting=bool(self.inbox))
                self._arrivals = 0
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
        self._arrivals += 1
        if message.mid and self.receipts.first_id is None:
            self.receipts.first_id = message.mid
        self._inbox_bytes += len(message.payload)
        self._wake.set()
        if self._full and self.connection:
            self.connection.listen(False)

    def _answered(self, mid: int, refusal: str | None) -> None:
        self.outlet.answered(mid, refusal)
        if self.outlet.wants_a_turn or "delivery" in self.troubles:
            self._wake.set()
