"""How one model reads the rows of one table."""

from typing import NamedTuple

from twin.channels.refusals import ChannelFault
from twin.config.sources import TimeSource
from twin.errors import InputError, Rejected
from twin.ingest import dates, timing
from twin.ingest.cells import FLAGS, Ambiguous, is_missing, is_number
from twin.ingest.fields import FieldMap, Target
from twin.ingest.items import Flagged
from twin.ingest.tables.table import Clock, Table

_TIME_COLUMNS = (["date", "time"], ["time"], ["timestamp"], ["datetime"], ["date"])


class Row(NamedTuple):
    values: dict[str, float | str]  # without those that are missing
    faults: list[ChannelFault]  # of those that are bad


class RowReader:
    def __init__(self, table: Table, fields: FieldMap) -> None:
        self.table, self.name, self.model = table, fields.name, fields.model
        self.columns: dict[str, tuple[int, Target]] = {}
        for key, targets in fields.targets.items():  # a source comes before a name
            for target in targets:
                unit = (self.model.sensors.get(target.name) or self.model.inputs[target.name]).unit
                if (index := self._first(key, f"{key} [{unit}]", f"{key} ({unit})")) is not None:
                    self.columns.setdefault(target.name, (index, target))
        self._plain = [
            (name, index, target) for name, (index, target) in self.columns.items() if target.is_plain
        ]
        self._others = [
            (index, target, table.column(quality.source) if (quality := target.source.quality) else None)
            for index, target in self.columns.values()
            if not target.is_plain
        ]
        units = [each.survival.unit for each in self.model.components.values() if each.survival]
        self.asset_column = self._first(self.model.asset.source, "asset", *units)
        self.time_columns: list[int] = []
        self.clock = self._clock(self.model.time)

    def _first(self, *names: str | None) -> int | None:
        return next((at for name in names if name and (at := self.table.find(name)) is not None), None)

    def _clock(self, policy: TimeSource) -> Clock | None:
        taken = {index for index, _ in self.columns.values()}
        choices = []
        for names in (policy.source or [], *_TIME_COLUMNS):
            found = [index for name in names if (index := self.table.find(name)) is not None]
            if names and len(found) == len(names) and (names is policy.source or taken.isdisjoint(found)):
                choices.append(found)
                if all(map(self.is_filled, found)):
                    break
        if not choices:
            return None
        # Some loggers leave `Time` empty, and write the whole time under `Date`.
        self.time_columns = found = choices[-1] if all(map(self.is_filled, choices[-1])) else choices[0]
        return self.table.clock(found[0], policy) if len(found) == 1 else self._day_and_time(found, policy)

    def is_filled(self, column: int) -> bool:
        """In any of the table's first rows."""
        return not all(map(is_missing, self.table.sampled(column)))

    def _day_and_time(self, columns: list[int], policy: TimeSource) -> Clock:
        day_of = self.table.clock(columns[0], TimeSource(day_first=policy.day_first, unit=policy.unit or "d"))
        time_of = self.table.clock(columns[1], TimeSource(day_first=policy.day_first))
        whole = self.table.clock(columns[1], policy)
        last: float | None = None

        def read(line: int, cells: list[str]) -> float | None:
            nonlocal last
            day, time = day_of(line, cells), time_of(line, cells)
            if time is not None and time > dates.DAY:  # the second column has the date too
                return whole(line, cells)
            if day is None or time is None:
                return None
            last = dates.from_wall_clock(timing.plausible(day + time), policy.tzinfo, last)
            return last

        return read

    def time(self, line: int, cells: list[str]) -> float | None:
        try:
            return self.clock(line, cells) if self.clock else None
        except Ambiguous as error:
            keys = "{day_first: true}, or false" if "month" in str(error) else "{unit: s}, or excel"
            raise InputError(f"{error} Or say which in the model, with time: {keys}.") from None

    def wants(self, cells: list[str]) -> bool:
        return True

    def values(self, line: int, cells: list[str]) -> dict[str, float | str]:
        """Without those that are missing or marked as bad. Raises `Rejected` for one that cannot be read."""
        values, faults = self.row(line, cells)
        for fault in faults:
            if fault.reason != "bad_quality":
                raise Rejected(fault.reason, fault.detail)
        return values

    def row(self, line: int, cells: list[str]) -> Row:
        number, row = self.table.number, Row({}, [])
        values = row.values
        for name, index, target in self._plain:
            try:
                if (value := number(line, cells, index)) is not None:
                    values[name] = value
            except Rejected:
                self._read_into(row, line, cells, index, target, None)
        for index, target, quality in self._others:
            self._read_into(row, line, cells, index, target, quality)
        return row

    def _read_into(
        self, row: Row, line: int, cells: list[str], index: int, target: Target, quality: int | None
    ) -> None:
        cell = cells[index]
        raw: float | str | Flagged | None
        try:
            if quality is not None and not target.vouched(cells[quality]):
                # With neither a value nor a flag, the row is about other channels.
                raw = None if is_missing(cell) and is_missing(cells[quality]) else Flagged(cells[quality])
            elif target.text and not is_number(cell):
                raw = self.table.text(line, cells, index)
            elif (switch := FLAGS.get(cell.strip().lower())) is not None:
                raw = float(switch)
            else:
                raw = self.table.number(line, cells, index)
            if (value := target.convert(raw, strict=True)) is not None:
                row.values[target.name] = value
        except Rejected as error:
            row.faults.append(ChannelFault(target.name, error.reason, str(error)))
