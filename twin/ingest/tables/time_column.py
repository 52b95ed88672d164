"""A table's column of times. The column as a whole settles what one cell leaves open."""

from collections.abc import Callable, Iterable

from twin.config.sources import TimeSource
from twin.ingest import dates
from twin.ingest.cells import Ambiguous, is_missing, is_number, to_number

_SPREADSHEET_DAYS = 36_526, 54_789  # 2000 to 2050; but also the seconds around noon


class TimeColumn:
    def __init__(
        self,
        sample: list[str],
        every_cell: Callable[[], Iterable[str]],
        decimal: str | None,
        policy: TimeSource,
    ) -> None:
        sample = [cell for cell in sample if not is_missing(cell)]
        numbers = [cell for cell in sample if is_number(cell)]
        self._every_cell, self._decimal = every_cell, decimal
        self._zone, self._unit = policy.tzinfo, policy.unit
        self._day_first = dates.day_comes_first(sample) if policy.day_first is None else policy.day_first
        self._counted = len(numbers) * 2 > len(sample) and not all(map(dates.is_compact, numbers))
        low, high = _SPREADSHEET_DAYS
        self._unclear = not self._unit and all(
            low < (to_number(c, decimal or ".") or 0) < high for c in numbers
        )
        self._last: float | None = None

    def seconds(self, cell: str) -> float | None:
        """Raises ValueError."""
        if self._counted and ":" not in cell:
            if self._unclear:
                raise Ambiguous("may be seconds or a spreadsheet's day number. Format the column as dates.")
            return self._from_number(cell)
        try:
            self._last = dates.from_text(cell, self._zone, self._day_first, self._last)
        except Ambiguous:
            self._day_first = dates.day_comes_first(self._every_cell())
            if self._day_first is None:
                raise
            return self.seconds(cell)
        except ValueError:
            if is_missing(cell):
                return None
            if is_number(cell) and (to_number(cell, ".") or 0) > 1e8:  # an epoch time among dates
                return self._from_number(cell)
            raise
        return self._last

    def _from_number(self, cell: str) -> float | None:
        try:
            value = float(cell) if self._decimal != "," else to_number(cell, ",")
        except ValueError:
            value = to_number(cell, self._decimal)
        if value is None or value != value:
            return None
        if abs(value) > 1e21:
            raise ValueError("is not a time. Leave it empty if unknown.")
        return dates.from_number(value, self._unit)
