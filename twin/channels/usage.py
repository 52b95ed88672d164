"""Feeds the usage counter, and takes back what a wild value of it did to the parts that age.

Before a provisional leap, those parts' states are kept, and after it every reading and event. If the leap
proves wild, the parts go back and take them all again at the usage from before it. So no evidence is lost,
and no part needs a logic of its own for counters.
"""

from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any

from twin.channels.counter import Counter
from twin.errors import Rejected
from twin.operation import Operation
from twin.parts import Event, Part, Values
from twin.stored import StoredState
from twin.waveform import Block

_LONGEST_WAIT = 100  # readings and events; a leap that has outlasted these stands


class Usage:
    def __init__(self, operation: Operation, parts: Mapping[str, Part]) -> None:
        """`parts` are those that may add up usage."""
        self.counter = Counter(operation)
        self._operation, self._parts = operation, parts
        self._before: StoredState | None = None  # the parts' states, while a leap is provisional
        self._since: list[StoredState] = []

    def count(self, value: float, time: float | None) -> None:
        """The counter's value in a reading that no part has seen yet."""
        counter = self.counter
        if self._before is not None and counter.takes_back(value):
            self._take_back(self._before)
        leaps = counter.leaps(value, time)
        if leaps:
            self._before, self._since = deepcopy({key: each.state() for key, each in self._parts.items()}), []
        counter.take(value, time)
        if self._before is not None and not counter.provisional:
            self._before, self._since = None, []

    def dated(self, event: Event) -> Event:
        """A repair at 0 gives the reading of a meter that begins again with it, and so took place now."""
        name = self.counter.name
        if event["event"] == "repair" and type(event.get(name)) in (int, float) and event[name] == 0:
            return {
                key: value for key, value in event.items() if key != name or self._operation.usage is None
            }
        return event

    def saw_reading(self, values: Values) -> None:
        if self._before is not None:
            self._keep("reading", values)

    def saw_event(self, event: Event) -> None:
        operation = self._operation
        if event["event"] == "repair":
            stated: Any = event.get(self.counter.name)
            is_number = isinstance(stated, int | float) and 0 <= stated < 1e100
            self.counter.repaired(operation.usage_at(stated) if is_number else operation.usage)
        if self._before is not None:
            self._keep("event", event)

    def state(self) -> StoredState:
        return {"counter": self.counter.state(), "before": self._before, "since": list(self._since)}

    def restore(self, state: StoredState) -> None:
        self.counter.restore(state.get("counter", {}))
        self._before, self._since = state.get("before"), list(state.get("since", ()))

    def _keep(self, kind: str, body: Mapping[str, Any]) -> None:
        operation = self._operation
        if len(self._since) >= _LONGEST_WAIT:
            self.counter.confirm()
            self._before, self._since = None, []
            return
        clock = [operation.time, operation.now, operation.readings]
        self._since.append(
            {"kind": kind, "body": dict(body), "inputs": dict(operation.inputs), "clock": clock}
            | ({"block": operation.block} if operation.block else {})
        )

    def _take_back(self, before: StoredState) -> None:
        operation, name = self._operation, self.counter.name
        self.counter.take_back()
        inputs, clock = operation.inputs, (operation.time, operation.now, operation.readings)
        held, block = inputs[name], operation.block
        for key, part in self._parts.items():
            part.restore(deepcopy(before[key]))
        try:
            for step in self._since:
                operation.inputs = {**step["inputs"], name: held}
                operation.time, operation.now, operation.readings = step["clock"]
                operation.block = Block(*step["block"]) if "block" in step else None
                self._repeat(step["kind"], step["body"])
                held = operation.inputs[name]  # an inspection may have given the usage
        finally:
            operation.inputs, operation.block = inputs, block
            operation.time, operation.now, operation.readings = clock
        inputs[name] = held
        self._before, self._since = None, []

    def _repeat(self, kind: str, body: dict[str, Any]) -> None:
        parts = self._parts.values()
        if kind == "reading":
            others = {key: value for key, value in body.items() if key != self.counter.name}
            for part in parts:
                part.read(others)
            return
        with suppress(Rejected):
            for part in [each for each in parts if body["event"] in each.events and each.accepts(body)]:
                part.handle(body)
            if body["event"] == "repair":
                self.counter.repaired(self._operation.usage)
