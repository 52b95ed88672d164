"""How an asset is being operated: its inputs, its usage and its clock. Only the asset moves the clock."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from twin.record import Inputs
from twin.waveform import Block

_HOUR = 3600.0
_DAY_IN_HOURS = 24.0


class Operation:
    __slots__ = (
        "block",
        "carried",
        "counter",
        "inputs",
        "lateness",
        "now",
        "outdated",
        "readings",
        "retired",
        "started",
        "time",
        "timed",
    )

    def __init__(self, inputs: Inputs, counter: str | None) -> None:
        self.inputs = inputs
        self.counter = counter  # the input that counts usage
        # What earlier meters had counted. `carried` is part of that input's value. `retired` is not, since
        # the meter began again with a repair, and the input is then the new part's own age.
        self.carried = self.retired = 0.0
        self.outdated = False  # the newest reading was old when it came, as in a backlog
        self.lateness = 0.0  # hours by which the event in hand is older than the newest reading
        self.readings = 0
        self.block: Block | None = None  # the waveforms of the latest reading
        self.time: float | None = None  # of the newest reading or event, in epoch seconds
        self.timed = False  # the newest reading or event had a time of its own
        self.now: float | None = None  # the same, or later while the sensors are silent
        self.started: float | None = None

    @property
    def usage(self) -> float | None:
        """All that the `age` input has counted, or hours since the first timestamp. It does not fall.

        None while that input is unknown.
        """
        if self.counter:
            value: float | None = self.inputs.get(self.counter)
            return value + self.retired if self.retired and value is not None else value
        return 0.0 if self.time is None or self.started is None else (self.time - self.started) / _HOUR

    @property
    def usage_of_event(self) -> float | None:
        """The usage at the event in hand, if it states none. Without a counter, its own time says."""
        usage = self.usage
        return usage if self.counter or usage is None else max(usage - self.lateness, 0.0)

    @property
    def event_predates_usage(self) -> bool:
        """Whether the event in hand is well before the first timestamp, from which the hours are counted."""
        return not self.counter and self.lateness > (self.usage or 0.0) + _DAY_IN_HOURS

    def date_event(self, time: float | None, max_late: float) -> None:
        """Up to `max_late` seconds are a difference of clocks."""
        late = 0.0 if time is None or self.time is None else self.time - time
        self.lateness = late / _HOUR if late > max_late else 0.0

    def usage_at(self, stated: float) -> float:
        """The usage that an event states: as the meter shows it, or else as a total, if that is nearer."""
        now = self.usage or 0.0
        meanings = (stated + self.carried + self.retired, stated + self.retired, stated)
        return min(meanings, key=lambda usage: abs(usage - now))

    def advance(self, time: float | None) -> None:
        self.timed = time is not None
        if time is not None and (self.time is None or time > self.time):
            self.time = time
            if self.started is None:
                self.started = time

    @contextmanager
    def supposing(self, inputs: Mapping[str, Any]) -> Iterator[None]:
        """Show the parts other inputs for a moment."""
        held, self.inputs = self.inputs, {**self.inputs, **inputs}
        try:
            yield
        finally:
            self.inputs = held
