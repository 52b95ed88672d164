"""The moving average of an input, by the readings' own times and in bounded memory.

    average(t) = (1 / T) ∫ x(s) ds, from t − T to t,

where each value of x holds until the next. The integral is kept in pieces of at least T / 256. Only the
oldest piece, which the window's edge cuts, is taken as level. So the average is exact for readings that are
that far apart, and otherwise within 1/256 of the input's range.
"""

from collections import deque

from twin.config.computed import Average
from twin.stored import StoredState

_PIECES = 256


class MovingAverage:
    def __init__(self, average: Average) -> None:
        self._over, self._longest_gap = average.over, average.longest_gap
        self._edges: deque[float] = deque()  # where each piece starts. The last piece is still open
        self._areas: deque[float] = deque()  # of the closed pieces
        self._closed = self._open = 0.0  # the sum of those, and the open piece's area up to `_time`
        self._time = self._value = 0.0  # of the input's last reading

    def restart(self) -> None:
        self._edges.clear()
        self._areas.clear()
        self._closed = self._open = 0.0

    def add(self, value: float, time: float) -> None:
        if not self._edges or time - self._time > self._longest_gap:
            self.restart()
            self._edges.append(time)
        else:
            time = max(time, self._time)
            self._open += self._value * (time - self._time)
            if time - self._edges[-1] >= self._over / _PIECES:
                self._edges.append(time)
                self._areas.append(self._open)
                self._closed, self._open = sum(self._areas), 0.0
        self._time, self._value = time, value

    def at(self, time: float) -> float | None:
        """None unless the whole window has been seen. `time` must not go back from call to call."""
        edges, areas, time = self._edges, self._areas, max(time, self._time)
        start = time - self._over
        if not edges or start < edges[0] or time - self._time > self._longest_gap:
            return None
        if start >= self._time:
            return self._value
        while areas and edges[1] <= start:
            edges.popleft()
            areas.popleft()
            self._closed = sum(areas)  # subtracting would leave the rounding of a huge value behind for good
        oldest, end = (areas[0], edges[1]) if areas else (self._open, self._time)
        outside = oldest * (start - edges[0]) / (end - edges[0])
        return (self._closed + self._open + self._value * (time - self._time) - outside) / self._over

    def state(self) -> StoredState:
        return {
            "edges": list(self._edges),
            "areas": list(self._areas),
            "open": [self._open, self._time, self._value],
        }

    def restore(self, state: StoredState) -> None:
        self._edges, self._areas = deque(state["edges"]), deque(state["areas"])
        self._open, self._time, self._value = state["open"]
        self._closed = sum(self._areas)
