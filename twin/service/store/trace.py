"""The newest part of an asset's history under one model, which is in memory until the next snapshot.

Every reading is looked at, but only some become a row: the first of each second, one that changes the level
or the status, and one that takes a β below the last row's. So the lowest β is always kept, at the cost of a
few comparisons a reading. Sensors are sampled in those rows.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from math import inf, nan
from operator import itemgetter
from struct import Struct
from struct import error as StructError
from typing import Any, NamedTuple, get_args

import numpy as np

from twin.numeric import Floats
from twin.record import LEVELS, STATUSES, Level, SensorReport, SensorStatus, Status, wear_in
from twin.service.store.intervals import Column, Intervals, joined

HEALTHS: tuple[SensorStatus, ...] = get_args(SensorStatus)
_CURRENT = ("ok", "unexplained")  # any other sensor's last reading is not what it would read now
_MAX_ROW_BYTES = 64_000  # that wait to be thinned
_NO_PERIOD = {"beta_low": inf}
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
        self._rows = bytearray()  # packed, since a fleet's would take ten times the memory as Python floats
        self._shape = _Shape((), ())
        self._packing = Struct("")
        self._extras: list[int] = []
        self._moment: object = None  # the last row's second, level and status
        self._parts: Mapping[str, Any] = {}  # the last row's. Each reading makes new reports

    def see(
        self,
        time: float,
        usage: float | None,
        judged: tuple[Level, Status],
        parts: Mapping[str, Any],
        sensors: Callable[[], Mapping[str, SensorReport]],
    ) -> None:
        """`parts` are reports, by name. `sensors` is called only if this becomes a row."""
        moment = time // 1, judged
        if moment == self._moment and not _fell(parts, self._parts):
            return
        self._moment, self._parts = moment, parts
        row: list[Any] = [
            time,
            _LEVEL_CODES[judged[0]],
            _STATUS_CODES[judged[1]],
            nan if usage is None else usage,
        ]
        extras = []  # where the figures lie that not every report has, and then the row's length
        for part in parts.values():
            row += (nan, nan, nan) if part["beta"] is None else _betas(part)
            if "period" in part:
                extras.append(len(row))
                row.append(part["period"]["beta_low"])
            if wear := wear_in(part):
                extras.append(len(row))
                row += part.get("age"), wear["p05"], wear["p50"], wear["p95"]
        read = sensors()
        for sensor in read.values():
            row += _sensed(sensor) if sensor["status"] in _CURRENT else (nan, nan, nan)
            row.append(_HEALTH_CODES[sensor["status"]])
        extras.append(len(row))
        if extras != self._extras or len(self._rows) > _MAX_ROW_BYTES:
            self._thinned, self._rows = self.intervals(), bytearray()
            self._shape, self._packing = _shape_of(parts, read), Struct(f"{len(row)}d")
            self._extras = extras
        try:
            self._rows += self._packing.pack(*row)
        except StructError:
            self._rows += self._packing.pack(*(nan if value is None else value for value in row))

    def intervals(self) -> Intervals | None:
        """All that it has seen since it was last cleared."""
        if not self._rows:
            return self._thinned
        columns, sources, signs = _layout(self._shape)
        rows = np.frombuffer(bytes(self._rows)).reshape(-1, self._packing.size // 8)
        new = Intervals(columns, rows[:, sources] * signs)
        return (joined([self._thinned, new]) if self._thinned else new).thinned()

    def clear(self) -> None:
        self._thinned, self._rows = None, bytearray()


def _fell(parts: Mapping[str, Any], before: Mapping[str, Any]) -> bool:
    for name, part in parts.items():
        then = before.get(name)
        if then is None or part["beta_low"] < then["beta_low"]:
            return True
        if "period" in part and part["period"]["beta_low"] < then.get("period", _NO_PERIOD)["beta_low"]:
            return True
    return False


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
