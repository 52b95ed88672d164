"""The newest part of an asset's history under one model, which is in memory until the next snapshot.

A row opens with the first reading of each second, and at each change of level or status. It samples the
sensors. Any other reading only lowers that row's β, so the lowest is always kept, at the cost of a few
comparisons.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from math import nan
from operator import itemgetter
from struct import Struct
from struct import error as StructError
from typing import Any, NamedTuple, get_args

import numpy as np

from twin.numeric import Floats
from twin.record import CURRENT, LEVELS, STATUSES, Level, SensorReport, SensorStatus, Status, wear_in
from twin.service.store.intervals import Column, Intervals, joined

HEALTHS: tuple[SensorStatus, ...] = get_args(SensorStatus)
_MAX_ROW_BYTES = 64_000  # that wait to be thinned
_FEW_ROWS = 16  # which are not worth the time that thinning takes
_LEVEL_CODES, _STATUS_CODES, _HEALTH_CODES = (
    {str(word): float(code) for code, word in enumerate(words)} for words in (LEVELS, STATUSES, HEALTHS)
)
_betas, _sensed = itemgetter("beta_low", "beta", "beta_high"), itemgetter("value", "predicted", "residual")

# Each figure of a row, in order, with the ends of it that an interval keeps.
_LEAST, _MOST, _BOTH = ("least",), ("most",), ("least", "most")
_OF_ASSET = {"time": _BOTH, "level": _MOST, "status": _MOST, "usage": _MOST}
_OF_PART = {"beta_low": _LEAST, "beta": _LEAST, "beta_high": _LEAST}
_OF_PERIOD = {"period": _LEAST}
_OF_WEAR = {"age": _MOST, "p05": _LEAST, "p50": _MOST, "p95": _MOST}
_OF_SENSOR = {"value": _BOTH, "predicted": _BOTH, "residual": _BOTH, "health": _MOST}


class _Shape(NamedTuple):
    """What a row holds."""

    parts: tuple[tuple[str, bool, bool], ...]  # each name, and whether it has a period, and wear
    sensors: tuple[str, ...]


class Trace:
    def __init__(self) -> None:
        self._thinned: Intervals | None = None
        self._closed = bytearray()  # rows, packed, since Python floats would take four times the memory
        self._row: list[Any] = []  # the one that is open
        self._moment: object = None  # its second, level and status
        self._places: list[int] = []  # where each part's figures begin in it, then the sensors', and its end
        self._shape, self._packing = _Shape((), ()), Struct("")

    def see(
        self,
        time: float,
        usage: float | None,
        judged: tuple[Level, Status],
        parts: Mapping[str, Any],
        sensors: Callable[[], Mapping[str, SensorReport]],
    ) -> None:
        """`parts` are reports, by name. `sensors` is called only if this opens a row."""
        moment = time // 1, judged
        if moment == self._moment and self._lower(parts):
            return
        self._close()
        row: list[Any] = [
            time,
            _LEVEL_CODES[judged[0]],
            _STATUS_CODES[judged[1]],
            nan if usage is None else usage,
        ]
        places = []
        for part in parts.values():
            places.append(len(row))
            row += (nan, nan, nan) if part["beta"] is None else _betas(part)
            if "period" in part:
                row.append(part["period"]["beta_low"])
            if wear := wear_in(part):
                row += part.get("age"), wear["p05"], wear["p50"], wear["p95"]
        places.append(len(row))
        read = sensors()
        for sensor in read.values():
            row += _sensed(sensor) if sensor["status"] in CURRENT else (nan, nan, nan)
            row.append(_HEALTH_CODES[sensor["status"]])
        places.append(len(row))
        if places != self._places or len(self._closed) > _MAX_ROW_BYTES:
            self._thinned, self._closed = self.intervals(), bytearray()
            self._places, self._shape, self._packing = places, _shape_of(parts, read), Struct(f"{len(row)}d")
        self._moment, self._row = moment, row

    def intervals(self) -> Intervals | None:
        """All that it has seen since it was last cleared."""
        self._close()
        if not self._closed:
            return self._thinned
        columns, sources, signs = _layout(self._shape)
        rows = np.frombuffer(bytes(self._closed)).reshape(-1, self._places[-1])
        new = Intervals(columns, rows[:, sources] * signs)
        if self._thinned:
            return joined([self._thinned, new]).thinned()
        return new.thinned() if len(rows) > _FEW_ROWS else new

    def clear(self) -> None:
        self._close()
        self._thinned, self._closed = None, bytearray()

    def _lower(self, parts: Mapping[str, Any]) -> bool:
        """Bring the open row's β down to these. False if they need a row of their own."""
        row = self._row
        if len(parts) != len(self._shape.parts):
            return False
        for part, at, (_, has_period, _) in zip(
            parts.values(), self._places, self._shape.parts, strict=False
        ):
            if (beta := part["beta"]) is None:
                continue
            if row[at] != row[at] or has_period != ("period" in part):  # it has only now got its estimate
                return False
            if part["beta_low"] < row[at]:
                row[at] = part["beta_low"]
            if beta < row[at + 1]:
                row[at + 1], row[at + 2] = beta, part["beta_high"]
            if has_period and part["period"]["beta_low"] < row[at + 3]:
                row[at + 3] = part["period"]["beta_low"]
        return True

    def _close(self) -> None:
        if row := self._row:
            self._row, self._moment = [], None
            try:
                self._closed += self._packing.pack(*row)
            except StructError:  # a figure is None
                self._closed += self._packing.pack(*(nan if value is None else value for value in row))


def _shape_of(parts: Mapping[str, Any], sensors: Iterable[str]) -> _Shape:
    shapes = ((name, "period" in part, wear_in(part) is not None) for name, part in parts.items())
    return _Shape(tuple(shapes), tuple(sensors))


@lru_cache(maxsize=256)
def _layout(shape: _Shape) -> tuple[tuple[Column, ...], list[int], Floats]:
    """The columns, and for each its place in a row and its sign."""
    groups: list[tuple[Any, str, Mapping[str, Any]]] = [("asset", "", _OF_ASSET)]
    for name, has_period, has_wear in shape.parts:
        figures = _OF_PART | (_OF_PERIOD if has_period else {}) | (_OF_WEAR if has_wear else {})
        groups.append(("parts", name, figures))
    groups += [("sensors", name, _OF_SENSOR) for name in shape.sensors]
    cells = [(group, name, figure, ends) for group, name, each in groups for figure, ends in each.items()]
    sources = {Column(*cell[:3], end): at for at, cell in enumerate(cells) for end in cell[3]}
    return tuple(sources), list(sources.values()), np.array([column.sign for column in sources])
