"""Inputs that no reading gives: the twin works them out from the readings' times and from other inputs."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import AfterValidator

from twin.config.base import Section
from twin.config.durations import Duration

Calendar = Literal["day_of_year", "day_of_week", "hour_of_day"]

_BRIDGED = 0.25  # of a window: the default for the longest gap in which the last value is taken to have held


def _date(text: str) -> str:
    try:
        if 1 < datetime.fromisoformat(text).year < 9999:  # at either end, a time zone would overflow
            return text
    except ValueError:
        pass
    raise ValueError(f"expected a date such as 2020-01-01 or 2020-01-01T06:00:00Z, not {text!r:.60}.")


Date = Annotated[str, AfterValidator(_date)]


class Average(Section):
    """The mean of another input over the time just past. Each of its values holds until the next."""

    of: str
    over: Duration
    max_gap: Duration | None = None
    """After a longer gap in that input, the average starts again. The default is a quarter of `over`."""

    @property
    def longest_gap(self) -> float:
        return self.max_gap or _BRIDGED * self.over
