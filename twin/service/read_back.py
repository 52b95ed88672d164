"""Under MQTT 3.1.1, a message counts as delivered only once the broker has been seen to pass it on.

That version has no way to refuse a message, so Mosquitto acknowledges what its access rules forbid, and drops
it. A second connection therefore reads back the records, advice and commands. It has no session, so no
backlog of readings can hold them up.
"""

import asyncio
from dataclasses import dataclass, replace

from twin.errors import TwinError
from twin.service.bus.connection import Connection, Session, connect
from twin.service.bus.endpoint import Endpoint
from twin.service.bus.topics import Topics
from twin.service.bus.wire import Message
from twin.service.logs import log

_LEAVES = ("risk", "advice", "command")
_CHECK_SECONDS = 1.0
# From the acknowledgement to the verdict. They are counted, so that a daemon which was held up does not blame
# the broker.
_CHECKS = 5
_DROPPED = "it acknowledges the message, but does not pass it on"

_Sent = tuple[str, bytes]  # the topic and the payload


@dataclass(slots=True)
class _Awaited:
    sent: _Sent
    acknowledged: bool = False
    checks: int = 0


class ReadBack:
    """Stands between one connection and its `on_answer`, and holds each acknowledgement back until then."""

    def __init__(self, publisher: Connection, topics: Topics) -> None:
        self._publisher, self._topics, self._answer = publisher, topics, publisher.on_answer
        self._reader: Connection | None = None
        self._awaited: dict[int, _Awaited] = {}  # by packet id
        self._ids: dict[_Sent, list[int]] = {}
        self._may_read = False  # something has come, so the access rules do not starve the reader

    async def start(self, endpoint: Endpoint, client_id: str) -> None:
        try:
            self._reader = reader = await connect(replace(endpoint, versions=(4,)), Session(client_id))
            reader.on_message = self._hear
            filters = [self._topics.status, *(self._topics.of("+", leaf) for leaf in _LEAVES)]
            await reader.subscribe(filters, qos=0)
        except TwinError as error:
            self._give_up(str(error))
            return
        self._publisher.on_publish, self._publisher.on_answer = self._published, self._answered
        self._check()

    def stop(self) -> None:
        """From here on, an acknowledgement is believed."""
        self._publisher.on_publish, self._publisher.on_answer = None, self._answer
        if self._reader:
            self._reader.abort()
        for mid in list(self._awaited):
            if self._forget(mid).acknowledged:
                self._answer(mid, None)

    def _published(self, mid: int, topic: str, payload: bytes) -> None:
        if mid in self._awaited:  # the ids have come round
            self._forget(mid)
        if payload and topic.rpartition("/")[2] in _LEAVES:
            self._awaited[mid] = _Awaited((topic, payload))
            self._ids.setdefault((topic, payload), []).append(mid)

    def _answered(self, mid: int, refusal: str | None) -> None:
        if mid in self._awaited and not refusal:
            self._awaited[mid].acknowledged = True
            return
        if mid in self._awaited:
            self._forget(mid)
        self._answer(mid, refusal)

    def _hear(self, message: Message) -> None:
        self._may_read = True
        for mid in list(self._ids.get((message.topic, message.payload), ())):
            if self._forget(mid).acknowledged:
                self._answer(mid, None)

    def _check(self) -> None:
        if self._publisher.on_publish is None:
            return
        if self._reader and self._reader.closed.done():
            # The daemon connects again, with a new reader.
            self._publisher.abort(self._reader.closed.result())
            return
        for mid, each in list(self._awaited.items()):
            each.checks += each.acknowledged
            if each.checks < _CHECKS:
                continue
            if not self._may_read:
                self._give_up("nothing comes back")
                return
            self._forget(mid)
            self._answer(mid, _DROPPED)
        asyncio.get_running_loop().call_later(_CHECK_SECONDS, self._check)

    def _forget(self, mid: int) -> _Awaited:
        awaited = self._awaited.pop(mid)
        self._ids[awaited.sent].remove(mid)
        if not self._ids[awaited.sent]:
            del self._ids[awaited.sent]
        return awaited

    def _give_up(self, why: str) -> None:
        log.warning(
            "the twin cannot read back what it publishes, so under MQTT 3.1.1 it will not see the broker "
            f"drop a record or a command. Let its user read and write {self._topics.prefix}#",
            why=why,
        )
        self.stop()
