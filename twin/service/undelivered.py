"""What the broker has refused or left unanswered, kept by topic until the broker accepts it."""

import time
from collections import OrderedDict
from itertools import islice

from twin.service.logs import RateLimit, log
from twin.service.store.database import Row

_RETRY_SECONDS = 1
_TOPICS_A_RETRY = 20  # while it refuses, a few in turn are enough to find out when it stops


class Undelivered:
    def __init__(self) -> None:
        self.count = 0
        self.reason: str | None = None  # the first refusal, for as long as anything is undelivered
        self._rows: OrderedDict[str, dict[int, Row]] = OrderedDict()  # by topic, and then by `seq`
        self._retry_at, self._retry_all = 0.0, False
        self._log_limit = RateLimit(60)

    def add(self, topic: str, row: Row, why: str) -> None:
        if self.reason is None:
            self.reason = f"the broker does not accept what the twin publishes on {topic}: {why}"
            self._retry_at, self._retry_all = time.monotonic() + _RETRY_SECONDS, False
        if self._log_limit.due(why):
            log.error(
                "the broker refuses what the twin publishes; offline until it accepts. "
                "Check its access rules and limits",
                topic=topic,
                why=why,
            )
        rows = self._rows.setdefault(topic, {})
        self.count += row.seq not in rows
        rows[row.seq] = row

    def accepted(self, topic: str, row: Row) -> list[Row]:
        """Returns the earlier commands that this one replaces: sent after it, they would undo it."""
        if (rows := self._rows.get(topic)) is None:
            return []
        replaced = [each for seq, each in rows.items() if seq < row.seq] if row.kind == "command" else []
        if row.seq in rows or replaced:
            self._retry_all = True
        for each in (row, *replaced):
            self.drop(topic, each)
        return replaced

    def drop(self, topic: str, row: Row) -> None:
        if self._rows.get(topic, {}).pop(row.seq, None) is None:
            return
        self.count -= 1
        if not self._rows[topic]:
            del self._rows[topic]
        if not self.count:
            self.reason = None
            log.info("nothing that the broker refused is left to deliver")

    def to_retry(self) -> list[tuple[str, Row]]:
        """Nothing, until it is time. The rows stay here until they are accepted or dropped."""
        if time.monotonic() < self._retry_at:
            return []
        topics = list(islice(self._rows, None if self._retry_all else _TOPICS_A_RETRY))
        self._retry_at, self._retry_all = time.monotonic() + _RETRY_SECONDS, False
        for topic in topics:
            self._rows.move_to_end(topic)
        return [(topic, self._rows[topic][seq]) for topic in topics for seq in sorted(self._rows[topic])]
