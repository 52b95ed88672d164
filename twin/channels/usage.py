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
from twin.record import Doubt
from twin.stored import StoredState
from twin.waveform import Block

_LONGEST_WAIT = 100  # readings and events; a leap that has outlasted these stands
_ROUNDED = 0.01  # the share by which the usage that a repair states may be ahead of the meter


class Usage:
    def __init__(self, operation: Operation, parts: Mapping[str, Part]) -> None:
        """`parts` are those that may add up usage."""
        self.counter = Counter(operation)
        self._operation, self._parts = operation, parts
        self._before: StoredState | None = None  # the parts' states, while a leap is provisional
        self._since: list[StoredState] = []
        self._leap_at = 0  # in `_since`: the newest leap, which is not the first while the meter is astray
        # The usages of repairs that the meter has yet to reach, by component. Until then those do not age.
        self._ahead: dict[str, float] = {}
        self._contradicted = False  # the meter has been read since the last of them

    def count(self, value: float, time: float | None) -> None:
        """The counter's value in a reading that no part has seen yet."""
        counter = self.counter
        if self._before is not None and counter.returns(value):
            counter.go_back()
            self._take_back(self._before, 0)
        elif self._before is not None and counter.takes_back(value):
            counter.take_back()
            self._take_back(self._before, self._leap_at)
        leaps = counter.leaps(value, time)
        if leaps and counter.astray:
            self._leap_at = len(self._since)
        elif leaps:
            self._leap_at = 0
            self._before, self._since = deepcopy({key: each.state() for key, each in self._parts.items()}), []
        counter.take(value, time)
        if self._ahead:
            self._contradicted = True
            self._forget_reached()
        if self._before is not None and not counter.provisional:
            self._before, self._since = None, []

    def doubt(self) -> Doubt | None:
        if not (self._ahead and self._contradicted):
            return self.counter.doubt()
        name, stated, usage = self.counter.name, max(self._ahead.values()), self._operation.usage
        return self.counter.doubt() or Doubt(
            "unresolved",
            f"a repair was reported at {name} {stated:.10g}, but the count has only reached {usage:.10g}. "
            "Send that repair again, with the right usage.",
        )

    def dated(self, event: Event, time: float | None, max_late: float) -> Event:
        """A repair with the usage at which it took place, if that is not the present one.

        A repair at 0 gives the reading of a meter that begins again with it, and so took place now. One that
        gives no usage, and comes over `max_late` seconds after later readings, is dated by the meter's pace.
        So is an inspection. A find that cannot be dated counts as of now, which is better than losing it.
        """
        name, operation = self.counter.name, self._operation
        kind = event["event"]
        if kind not in ("repair", "inspection") or operation.usage is None:
            return event
        if kind == "repair" and type(event.get(name)) in (int, float) and event[name] == 0:
            return {key: value for key, value in event.items() if key != name}
        is_late = time is not None and operation.time is not None and operation.time - time > max_late
        if time is None or not is_late or event.keys() & {name, "age"} or self.counter.reading is None:
            return event
        if (then := self.counter.reading_at(time)) is None:
            if event.get("found") is True:
                return event
            raise Rejected(
                "bad_event",
                f"the {kind} is older than the readings, which do not date it. Add {name!r} to it.",
            )
        return {**event, name: then}

    def saw_reading(self, values: Values) -> None:
        if self._before is not None:
            self._keep("reading", values)

    def saw_event(self, event: Event) -> None:
        operation = self._operation
        if event["event"] == "repair":
            stated: Any = event.get(self.counter.name)
            is_number = isinstance(stated, int | float) and 0 <= stated < 1e100
            usage = operation.usage_at(stated) if is_number else operation.usage
            self.counter.repaired(usage)
            self._note_repair(event.get("component"), usage or 0.0)
        if self._before is not None:
            self._keep("event", event)

    def state(self) -> StoredState:
        leap = {"before": self._before, "since": list(self._since), "leap at": self._leap_at}
        repairs = {"ahead": dict(self._ahead), "contradicted": self._contradicted}
        return {"counter": self.counter.state(), **leap, **repairs}

    def restore(self, state: StoredState) -> None:
        self.counter.restore(state.get("counter", {}))
        self._before, self._since = state.get("before"), list(state.get("since", ()))
        self._leap_at = state.get("leap at", 0)
        self._ahead, self._contradicted = dict(state.get("ahead", {})), state.get("contradicted", False)

    def _note_repair(self, component: object, usage: float) -> None:
        """A repair names no component only where one alone ages, so it then stands for any name."""
        others = {key: each for key, each in self._ahead.items() if component and key not in ("", component)}
        self._ahead = {**others, str(component or ""): usage}
        self._contradicted &= bool(others)
        self._forget_reached()

    def _forget_reached(self) -> None:
        usage = self._operation.usage or 0.0
        self._ahead = {key: each for key, each in self._ahead.items() if each * (1 - _ROUNDED) > usage}

    def _keep(self, kind: str, body: Mapping[str, Any]) -> None:
        operation = self._operation
        if len(self._since) >= _LONGEST_WAIT:
            self.counter.settle()
            self._before, self._since = None, []
            return
        clock = [operation.time, operation.now, operation.readings]
        self._since.append(
            {"kind": kind, "body": dict(body), "inputs": dict(operation.inputs), "clock": clock}
            | ({"block": operation.block} if operation.block else {})
        )

    def _take_back(self, before: StoredState, first_wild: int) -> None:
        """The steps from `first_wild` on are taken again at the usage to which the counter has gone back."""
        operation, name = self._operation, self.counter.name
        inputs, clock = operation.inputs, (operation.time, operation.now, operation.readings)
        held, block = inputs[name], operation.block
        for key, part in self._parts.items():
            part.restore(deepcopy(before[key]))
        try:
            for at, step in enumerate(self._since):
                operation.inputs = (
                    {**step["inputs"], name: held} if at >= first_wild else dict(step["inputs"])
                )
                operation.time, operation.now, operation.readings = step["clock"]
                operation.block = Block(*step["block"]) if "block" in step else None
                self._repeat(step["kind"], step["body"])
                if at >= first_wild:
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
