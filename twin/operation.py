"""How an asset is being operated: its inputs, its usage and its clock. Only the asset moves the clock."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from twin.record import Inputs

_HOUR = 3600.0


class Operation:
    __slots__ = ("counter", "inputs", "now", "readings", "started", "time")

    def __init__(self, inputs: Inputs, counter: str | None) -> None:
        self.inputs = inputs
        self.counter = counter  # the input that counts usage
        self.readings = 0
        self.time: float | None = None  # of the newest reading or event, in epoch seconds
        self.now: float | None = None  # the same, or later while the sensors are silent
        self.started: float | None = None

    @property
    def usage(self) -> float | None:
        """The `age` input, or hours since the first timestamp. None while that input is unknown."""
        if self.counter:
            return self.inputs.get(self.counter)
        return 0.0 if self.time is None or self.started is None else (self.time - self.started) / _HOUR

    def advance(self, time: float | None) -> None:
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
