"""The past lives of a growth component: its sensors' readings against its age, from new."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from offline.calibration.rows import Row, Rows
from twin.config import expressions
from twin.config.expressions import Function, Program
from twin.config.model import Model
from twin.errors import InputError
from twin.numeric import Array, Floats

_SPIKE = 0.5  # a reading this far from its neighbours, as a share of its life's whole change, is a glitch
_RESTART = 0.5  # usage that falls below this share of what it was has begun again


class Life(NamedTuple):
    """An entry for each value that a sensor read, by age."""

    name: str
    rows: list[Row]
    ages: Floats  # at nominal severity
    sensors: Array  # positions among `sensors_of`
    values: Floats

    def only(self, chosen: Array) -> "Life":
        kept = np.arange(len(self.rows))[chosen]
        return Life(
            self.name, [self.rows[i] for i in kept], self.ages[kept], self.sensors[kept], self.values[kept]
        )

    def thinned(self, most: int) -> "Life":
        """At most so many readings of each sensor, evenly spread from its first to its last."""
        kept = np.zeros(len(self.rows), bool)
        for sensor in np.unique(self.sensors):
            own = np.flatnonzero(self.sensors == sensor)
            kept[own[np.linspace(0, len(own) - 1, most).round().astype(int)]] = True
        return self.only(kept)


def sensors_of(model: Model, component: str) -> list[str]:
    return [key for key, sensor in model.sensors.items() if sensor.component == component]


def lives_in(
    model: Model, component: str, rows: Rows, tables: Mapping[str, Function]
) -> tuple[list[Life], list[str]]:
    """Every life with two readings or more, and notes on what was left out."""
    growth, sensors = model.components[component].growth, sensors_of(model, component)
    assert growth
    severity = Program([model.expand(growth.pace)], tables) if growth.pace else None
    used = expressions.names(*(model.expand(model.sensors[key].predict) for key in sensors))
    needed = used & model.inputs.keys()
    lives, spikes, repaired = [], [], 0
    for asset, each in rows.items():
        for number, (start, part) in enumerate(_split(model, component, asset, each)):
            if number and growth.changes_with_repair:
                repaired += 1
                continue
            entries = [
                (row, age, at, row.sensors[key])
                for row, age in _aged(part, start, severity)
                for at, key in enumerate(sensors)
                if key in row.sensors and needed <= row.inputs.keys()
            ]
            if len(entries) < 2:
                continue
            read, *arrays = zip(*entries, strict=True)
            life = Life(f"{asset} ({number + 1})" if number else asset, list(read), *map(np.array, arrays))
            wild = np.zeros(len(read), bool) if needed else _spikes(life)
            spikes += [read[i].line for i in np.flatnonzero(wild)]
            lives.append(life.only(~wild))
    notes = (
        [f"Left out as glitches: {len(spikes):,} of the readings, the first at line {min(spikes)}."]
        if spikes
        else []
    )
    if repaired:
        notes.append(
            f"Left out: {repaired:,} of the lives, which began with a repair and not from 'initial'."
        )
    return lives, notes


def _split(model: Model, component: str, asset: str, rows: list[Row]) -> Iterator[tuple[float, list[Row]]]:
    """The usage at which each life began, and its readings. A repair begins a life."""
    if not any(row.event or row.time for row in rows):
        usages = np.array([row.usage or 0.0 for row in rows])
        rows = rows[::-1] if (np.diff(usages) <= 0).all() else rows  # the newest came first
    start, life = 0.0, list[Row]()
    for row in rows:
        if row.event:
            if row.event["event"] == "repair" and row.event.get("component", component) == component:
                yield start, life
                stated = row.event.get(model.age or "")
                start, life = stated if isinstance(stated, int | float) else row.usage or 0.0, []
        elif row.usage is not None:
            if life and row.usage < _RESTART * (life[-1].usage or 0.0):
                raise InputError(
                    f"line {row.line}: the usage of {asset} falls from {life[-1].usage:g} to {row.usage:g}. "
                    "If this is another unit, name its column with 'asset: {source: …}' in the model. "
                    "Otherwise sort the rows, or add a repair event."
                )
            start = 0.0 if row.usage < _RESTART * start else start  # the counter began again with the repair
            life.append(row)
    yield start, life


def _aged(rows: list[Row], start: float, severity: Program | None) -> Iterator[tuple[Row, float]]:
    """As in the live twin, a reading's severity applies to the usage since the reading before."""
    age, counted = 0.0, start
    for number, row in enumerate(sorted(rows, key=lambda row: row.usage or 0.0)):
        factor = float(severity(row.inputs)[0]) if severity and severity.names <= row.inputs.keys() else 1.0
        if not 0 <= factor < np.inf:
            raise InputError(f"line {row.line}: the severity is {factor:g} here. It must be 0 or more.")
        usage = max(row.usage or 0.0, counted)
        age, counted = age + (usage - counted) * (factor if number else max(factor, 1.0)), usage
        yield row, age


def _spikes(life: Life) -> Array:
    """A steady rise or fall is its own running median, however steep it is."""
    wild = np.zeros(len(life.values), bool)
    for sensor in np.unique(life.sensors):
        values = life.values[own := life.sensors == sensor]
        smooth = median_filter(values, 5, mode="nearest")
        scatter = np.median(np.abs(np.diff(values))) if len(values) > 1 else 0.0
        wild[own] = np.abs(values - smooth) > max(_SPIKE * np.ptp(smooth), 6 * scatter)
    return wild
