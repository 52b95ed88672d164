"""The sensors' readings as arrays, with a row for each reading and a column for each sensor."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from offline.calibration.rows import Row, Rows
from twin.numeric import Array, Floats

_BLOCKS = 20  # in a sample: enough to span the seasons, and each long enough to show how errors last


class Readings(NamedTuple):
    """A series is one asset's rows between repairs, oldest first. The series follow one another."""

    sensors: list[str]
    values: Floats  # NaN where a sensor was not read
    inputs: dict[str, Floats]
    times: Floats  # NaN where a row has none
    lines: Array
    series: Array  # each row's, as an index into `assets`
    assets: list[str]

    @property
    def rows(self) -> int:
        return len(self.values)

    @property
    def timed(self) -> bool:
        return bool(np.isfinite(self.times).all() and (self.gaps() > 0).any())

    def only(self, rows: Array) -> "Readings":
        inputs = {key: each[rows] for key, each in self.inputs.items()}
        return Readings(
            self.sensors,
            self.values[rows],
            inputs,
            self.times[rows],
            self.lines[rows],
            self.series[rows],
            self.assets,
        )

    def sample_rows(self, most: int) -> Array:
        """Runs of neighbouring rows, spread evenly from the first row to the last."""
        if self.rows <= most:
            return np.arange(self.rows)
        length = most // _BLOCKS
        firsts = np.linspace(0, self.rows - length, _BLOCKS).astype(int)
        return np.unique(firsts[:, None] + np.arange(length))

    def sample(self, most: int) -> "Readings":
        return self if self.rows <= most else self.only(self.sample_rows(most))

    def starts(self) -> Array:
        """Marks the first row of each series."""
        return np.append(True, self.series[1:] != self.series[:-1])

    def spans(self) -> list[slice]:
        """The rows of each series."""
        firsts = np.flatnonzero(self.starts()).tolist()
        return list(map(slice, firsts, [*firsts[1:], self.rows]))

    def gaps(self) -> Floats:
        """Seconds since the row before, or 0."""
        return np.where(self.starts(), 0.0, np.nan_to_num(np.diff(self.times, prepend=0.0)))

    def new_scans(self) -> Array:
        """Marks the rows at which a sensor speaks again, as the twin does. Only there can a load change."""
        marks, spoken = [], 0
        for packed in np.packbits(np.isfinite(self.values), axis=1):
            speaking = int.from_bytes(packed.tobytes())
            marks.append(bool(speaking & spoken))
            spoken = speaking if marks[-1] else speaking | spoken
        return np.array(marks)

    def last_share(self, share: float) -> Array:
        """Marks that share of each series' rows, at its end."""
        marks = np.zeros(self.rows, bool)
        for span in self.spans():
            marks[span.stop - int(share * (span.stop - span.start)) : span.stop] = True
        return marks


def readings_in(rows: Rows, sensors: Sequence[str], inputs: Collection[str]) -> tuple[Readings, list[str]]:
    """The rows that read one of `sensors` while all of `inputs` are known, and notes on the others."""
    kept, series, assets = list[Row](), list[int](), list[str]()
    lacking, notes = Counter[str](), list[str]()
    for asset, history in rows.items():
        repaired = True
        for row in _rezeroed(history, notes):
            repaired |= bool(row.event and row.event.get("event") == "repair")
            if row.sensors.keys().isdisjoint(sensors):
                continue
            if unknown := [key for key in inputs if key not in row.inputs]:
                lacking[unknown[0]] += 1
                continue
            if repaired:
                assets.append(asset)
                repaired = False
            kept.append(row)
            series.append(len(assets) - 1)
    notes += [
        f"{count:,} rows were left out, as the input {key} was unknown." for key, count in lacking.items()
    ]
    readings = Readings(
        list(sensors),
        np.array([[row.sensors.get(key, math.nan) for key in sensors] for row in kept]),
        {key: np.array([row.inputs[key] for row in kept], float) for key in inputs},
        np.array([row.time for row in kept], float),
        np.array([row.line for row in kept]),
        np.array(series),
        assets,
    )
    return readings, notes


def _rezeroed(history: list[Row], notes: list[str]) -> Iterator[Row]:
    """The rows with each `rezero` event's offset taken off. Without one, the zero is unknown."""
    offsets: dict[str, float] = {}
    for row in history:
        event = row.event or {}
        if event.get("event") == "rezero" and isinstance(sensor := event.get("sensor"), str):
            if not isinstance(offset := event.get("offset"), int | float):
                offset = math.nan
                notes.append(f"{sensor:.64} is left out after line {row.line}, whose rezero gives no offset.")
            offsets[sensor] = offset
        if offsets:
            values = {key: value - offsets.get(key, 0.0) for key, value in row.sensors.items()}
            yield row._replace(sensors={key: value for key, value in values.items() if math.isfinite(value)})
        else:
            yield row
