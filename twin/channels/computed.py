"""Fills in the inputs that follow from the readings' times, before any other part reads.

One that cannot be worked out is taken out of the inputs, so that nothing is judged by an old value of it.
"""

import math
from collections.abc import Callable
from datetime import datetime

from twin.channels.averages import MovingAverage
from twin.config.computed import Calendar
from twin.config.durations import DAY, written
from twin.config.model import Model
from twin.operation import Operation
from twin.parts import Part, Values
from twin.record import Doubt
from twin.stored import StoredState

_VERSION = 1
_MOST_DOUBTS = 3


def _hour(moment: datetime) -> float:
    return moment.hour + moment.minute / 60 + (moment.second + moment.microsecond / 1e6) / 3600


_CALENDAR: dict[Calendar, Callable[[datetime], float]] = {
    "hour_of_day": _hour,
    "day_of_week": lambda moment: moment.isoweekday() + _hour(moment) / 24,
    "day_of_year": lambda moment: moment.timetuple().tm_yday + _hour(moment) / 24,
}


class ComputedInputs(Part):
    def __init__(self, model: Model, operation: Operation) -> None:
        inputs, self._zone, self._operation = model.computed_inputs, model.time.tzinfo, operation
        self._names = list(inputs)
        self._calendar = {key: _CALENDAR[each.calendar] for key, each in inputs.items() if each.calendar}
        self._origins = {key: self._epoch(each.days_since) for key, each in inputs.items() if each.days_since}
        self._sections = {key: each.average for key, each in inputs.items() if each.average}
        self._averages = {key: MovingAverage(each) for key, each in self._sections.items()}
        self._untimed = False  # the last reading had no time

    def _epoch(self, date: str) -> float:
        moment = datetime.fromisoformat(date)
        return (moment if moment.tzinfo else moment.replace(tzinfo=self._zone)).timestamp()

    def read(self, values: Values) -> None:
        inputs, time = self._operation.inputs, self._operation.time
        self._untimed = not self._operation.timed
        if self._untimed or time is None:
            return self._forget(values)
        if self._calendar:
            moment = datetime.fromtimestamp(time, self._zone)
            for key, part_of in self._calendar.items():
                inputs[key] = part_of(moment)
        for key, origin in self._origins.items():
            inputs[key] = (time - origin) / DAY
        for key, average in self._averages.items():
            if (value := values.get(self._sections[key].of)) is not None:
                average.add(float(value), time)
            if (mean := average.at(time)) is not None and math.isfinite(mean):
                inputs[key] = mean
            else:
                inputs.pop(key, None)
        return None

    def _forget(self, values: Values) -> None:
        """A value that came at an unknown time spoils its average too."""
        for key in self._names:
            self._operation.inputs.pop(key, None)
        for key, section in self._sections.items():
            if section.of in values:
                self._averages[key].restart()

    def doubts(self) -> list[Doubt]:
        if self._untimed:
            return [Doubt("stale", f"the last reading had no time, which the input {self._names[0]} needs")]
        return [
            Doubt(
                "stale",
                f"the input {key} needs {written(each.over)} of {each.of}, with no gap of over "
                f"{written(each.longest_gap)}",
            )
            for key, each in self._sections.items()
            if key not in self._operation.inputs
        ][:_MOST_DOUBTS]

    def state(self) -> StoredState:
        averages = {
            key: {"of": each.of, "over": each.over, **self._averages[key].state()}
            for key, each in self._sections.items()
        }
        return {"version": _VERSION, "untimed": self._untimed, "averages": averages}

    def restore(self, state: StoredState) -> None:
        self._untimed = state["untimed"]
        self.inherit(state)

    def inherit(self, state: StoredState) -> None:
        """An average that is defined as before need not wait for its window again."""
        for key, kept in state["averages"].items():
            if (each := self._sections.get(key)) and (each.of, each.over) == (kept["of"], kept["over"]):
                self._averages[key].restore(kept)
