"""An asset's stored history, as the page's charts take it."""

import math
from contextlib import closing
from typing import Any

import numpy as np

from twin.record import LEVELS, STATUSES
from twin.service.store import history
from twin.service.store.database import open_database
from twin.service.store.intervals import END, START, Column, Intervals, joined
from twin.service.store.trace import HEALTHS
from twin.service.web.views import EngineView

MAX_INTERVALS = 600  # in one answer: about one for each pixel
_WORDS = {"level": LEVELS, "status": STATUSES, "health": HEALTHS}


class Past:
    """It takes what is still in memory at once. Its methods read the store, and may run in another thread."""

    def __init__(self, engine: EngineView, name: str) -> None:
        monitored = engine.monitored[name]
        newest = monitored.trace.intervals()
        self._unsaved = [*engine.store.uncommitted_history(name), *([newest] if newest else [])]
        self._path, self._name, self._now = engine.store.path, name, monitored.asset.now

    def intervals(self, since: float = -math.inf) -> Intervals:
        with closing(open_database(self._path, writing=False)) as database:
            return joined([*history.chunks(database, self._name, since), *self._unsaved]).since(since)

    def feed(self, span: float) -> dict[str, Any]:
        """The last `span` seconds, or all that there is if that is less, and the latest events."""
        since = (self._now or 0.0) - span
        found = self.intervals(since)
        feed: dict[str, Any] = {"from": None, "to": None, "asset": {}, "parts": {}, "sensors": {}}
        if len(found.signed):
            feed["from"] = max(since, float(found.values(START)[0]))
            feed["to"] = max(self._now or -math.inf, float(found.values(END).max()))
            found = found.merged(_width(feed["to"] - feed["from"]))
            for column in found.columns:
                group = feed[column.group]
                figures = group.setdefault(column.name, {}) if column.name else group
                figures.setdefault(column.figure, {})[column.end] = _shown(found, column)
        with closing(open_database(self._path, writing=False)) as database:
            feed["events"] = history.events(database, self._name)
        return feed


def _width(span: float) -> float:
    """A power of two, like the stored widths, so that the intervals stay put as time goes on."""
    return float(2 ** math.ceil(math.log2(max(span / MAX_INTERVALS, 1.0))))


def _shown(found: Intervals, column: Column) -> Any:
    values = found.values(column)
    if words := _WORDS.get(column.figure):
        return [None if math.isnan(code) else words[int(code)] for code in values.tolist()]
    return np.ascontiguousarray(values)
