"""The QoS 1 messages that a connection has published, and that the broker has yet to answer."""

from collections import deque

# A broker answers in milliseconds. This is long enough for a slow link, and shorter than the keepalive.
ANSWER_SECONDS = 10
_FIRST_ID, _LAST_ID = 1 << 15, (1 << 16) - 1  # paho's own, for subscriptions, count from 1


class SendWindow:
    """It lets no more than `size` be unanswered, and holds the rest back in order."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.published = 0  # messages so far, which are numbered from 1
        self.answered = 0  # the number of the latest one to be answered
        self._in_flight: dict[int, int] = {}  # each id's number, oldest first
        self._held: deque[tuple[int, int, bytes]] = deque()
        self._last_id = _LAST_ID
        self._oldest = self._oldest_for = 0

    @property
    def room(self) -> int:
        return self.size - len(self._in_flight) - len(self._held)

    @property
    def unanswered(self) -> list[int]:
        """Their ids."""
        return [*self._in_flight, *(mid for mid, _, _ in self._held)]

    def next_id(self) -> int:
        while True:
            self._last_id = self._last_id + 1 if self._last_id < _LAST_ID else _FIRST_ID
            if self._last_id not in self._in_flight:
                return self._last_id

    def admit(self, mid: int, packet: bytes) -> bytes:
        """What to write now: the packet, or nothing if it has to wait."""
        self.published += 1
        if len(self._in_flight) >= self.size:
            self._held.append((mid, self.published, packet))
            return b""
        self._in_flight[mid] = self.published
        return packet

    def answer(self, mid: int) -> bytes:
        """What to write now: the packet that takes the freed place, if one is waiting."""
        if (number := self._in_flight.pop(mid, None)) is None:
            return b""
        self.answered = number
        if not self._held:
            return b""
        mid, number, packet = self._held.popleft()
        self._in_flight[mid] = number
        return packet

    def overdue(self) -> bool:
        """Call it once a second while reading. True once one message has been the oldest for too long.

        It counts calls and not the clock, so that a daemon which was held up does not blame the broker.
        """
        oldest = next(iter(self._in_flight.values()), 0)
        self._oldest_for = self._oldest_for + 1 if oldest and oldest == self._oldest else 0
        self._oldest = oldest
        return self._oldest_for >= ANSWER_SECONDS
