"""What each asset went through in a replay, in memory that does not grow with the file.

Steps are merged into stretches. Every column is signed so that less is worse, or earlier, and a stretch keeps
the least of each. Merging therefore loses no bad moment, however brief. A value that is not known is +inf.
"""

from array import array
from collections.abc import Iterable
from math import inf
from typing import NamedTuple

import numpy as np

from offline.reports.state import SYSTEM, ZONES
from twin.asset import Asset
from twin.channels.freshness import Freshness
from twin.channels.waveforms import separated
from twin.components.renewal import spread_of
from twin.ingest.items import Item
from twin.ingest.replay import Replayed
from twin.numeric import Floats
from twin.record import CURRENT, LEVELS, STATUSES, wear_in

MOST_STRETCHES, FEWEST_STRETCHES = 480, 16
_BUDGET = 2_000_000  # numbers kept for all assets together
_EVENTS = ("inspection", "repair", "fault", "cleared", "rezero")
_CLOCKS, _MARKS = ("time", "usage", "step"), ("level", "status", *_EVENTS)
_SENSED = [f"{end}_{figure}" for end in ("least", "most") for figure in ("value", "predicted", "residual")]
_LEAST = (*_CLOCKS, "beta", "low", "period", "p05", *_SENSED[:3])  # the other columns keep their greatest
_LEVEL, _STATUS = len(_CLOCKS), len(_CLOCKS) + 1
_UNKNOWN, _STALE = LEVELS.index("unknown"), STATUSES.index("stale")


class Lowest(NamedTuple):
    beta: float
    time: float | None
    usage: float | None
    reading: int


class Timeline:
    def __init__(self, asset: Asset) -> None:
        self.asset, model = asset, asset.model
        self.names = [*asset.reports, *([SYSTEM] if "system" in asset.assessment else [])]
        self.lowest: dict[str, Lowest] = {}
        self.steps = self.doubted = self.silences = 0
        self.first_doubt: str | None = None
        self.stride = 1  # steps in a stretch
        self.aged = bool(model.age)  # whether usage has never gone back, and so can be the axis
        self._flaws = model.of_kind("growth")
        self._wearing = [*self._flaws, *model.of_kind("fatigue")]
        self._periodic = model.of_kind("limit_state") if model.reference_period else []
        self.sensors = list(asset.sensors())
        self.unwell = dict.fromkeys(self.sensors, 0)  # the steps at which each sensor was in doubt
        self.columns = [
            *_CLOCKS,
            *_MARKS,
            *(f"{key} {name}" for name in self.names for key in ("beta", "low", "high")),
            *(f"sfpof {name}" for name in self._flaws),
            *(f"period {name}" for name in self._periodic),
            *(f"{key} {name}" for name in self._wearing for key in ("age", "p05", "p50", "p95")),
            *(f"{key} {name}" for name in self.sensors for key in _SENSED),
            *(("zone", "hazard_index", "cvar") if model.maintenance else ()),
        ]
        # A replay does not tick between rows, so the silences that the daemon would have seen are found here.
        self._freshness = Freshness(model)
        self._closed = array("d")
        self._open: list[float] = []
        self._held = 0
        self._last: list[float] = []

    def see(self, item: Item, most: int) -> None:
        """The asset has just taken `item`. Keep no more than `most` stretches."""
        asset, time = self.asset, item.time if item.stamped else None
        self._wait(time, most)
        if item.kind == "reading":
            self._freshness.saw(separated(asset.model, item.body, None, {})[0], time)
        self.steps += 1
        if asset.reasons:
            self.doubted += 1
            self.first_doubt = self.first_doubt or asset.reasons[0]
        row = self._row(item.body.get("event") if item.kind == "event" else None)
        if self._last and row[1] < self._last[1]:
            self.aged = False
        self._last = row
        self._add(row, most)

    def end(self, now: float, most: int) -> None:
        """Leave the asset as the daemon would hold it when the file ends."""
        self.asset.tick(now)
        self._wait(now, most)
        self._last = [now, *self._last[1:]]

    def _wait(self, until: float | None, most: int) -> None:
        """A silence counts from the last step, because nobody knows when in it things changed."""
        if (silence := self._freshness.silence(until)) and self._last[_STATUS] != -_STALE:
            self.silences += 1
            self.first_doubt = self.first_doubt or silence
            self._last = quiet = self._last.copy()
            quiet[_LEVEL], quiet[_STATUS] = min(quiet[_LEVEL], -_UNKNOWN), -_STALE
            self._add(quiet, most)

    def _row(self, event: str | None) -> list[float]:
        asset = self.asset
        time, usage = asset.time, asset.operation.usage
        row = [
            *(inf if time is None else time, inf if usage is None else usage, self.steps),
            *(-LEVELS.index(asset.level), -STATUSES.index(asset.status)),
            *(-(event == kind) for kind in _EVENTS),
        ]
        for name in self.names:
            report = asset.assessment["system"] if name == SYSTEM else asset.reports[name]
            if (beta := report["beta"]) is None:
                row += inf, inf, inf
                continue
            row += beta, report["beta_low"], -report["beta_high"]
            if name not in self.lowest or beta < self.lowest[name].beta:
                self.lowest[name] = Lowest(beta, time, usage, asset.readings)
        for name in self._flaws:
            growth = asset.model.components[name].growth
            assert growth
            row.append(_greatest(asset.reports[name]["sfpof"][growth.sfpof]))
        for name in self._periodic:
            period = asset.reports[name].get("period")
            row.append(period["beta_low"] if period else inf)
        for name in self._wearing:
            wear = wear_in(asset.reports[name]) or spread_of(None)
            age = asset.reports[name].get("age")
            row += _greatest(age), _least(wear["p05"]), _greatest(wear["p50"]), _greatest(wear["p95"])
        for name, sensor in asset.sensors().items():
            self.unwell[name] += sensor["status"] not in ("ok", "unread")
            current = sensor["status"] in CURRENT
            figures = (sensor["value"], sensor["predicted"], sensor["residual"]) if current else (None,) * 3
            row += *map(_least, figures), *map(_greatest, figures)
        if asset.model.maintenance:
            risk = asset.assessment["risk"]
            row += -ZONES.index(risk["zone"]), _greatest(risk["hazard_index"]), _greatest(risk["cvar"])
        return row

    def _add(self, row: list[float], most: int) -> None:
        self._open = list(map(min, self._open, row)) if self._held else row
        self._held += 1
        if self._held >= self.stride:
            self._closed.extend(self._open)
            self._held = 0
            self.shrink(most)

    def shrink(self, most: int) -> None:
        while len(self._closed) > most * len(self.columns):
            table = np.array(self._closed).reshape(-1, len(self.columns))
            self._closed = array("d", np.minimum.reduceat(table, np.arange(0, len(table), 2)).tobytes())
            self.stride *= 2

    def table(self) -> dict[str, Floats]:
        """Each column with its true sign, and NaN where unknown: a row a stretch, and then the last step."""
        rows = np.concatenate([self._closed, self._open if self._held else [], self._last])
        table = np.where(rows == inf, np.nan, rows).reshape(-1, len(self.columns))
        return {
            name: column if name.partition(" ")[0] in _LEAST else -column
            for name, column in zip(self.columns, table.T, strict=True)
        }


def _least(value: float | None) -> float:
    return inf if value is None or value != value else value


def _greatest(value: float | None) -> float:
    return inf if value is None or value != value else -value


def follow(steps: Iterable[Replayed]) -> list[Timeline]:
    """Runs the replay. The more assets there are, the fewer stretches each keeps."""
    timelines: dict[str, Timeline] = {}
    width, most = 0, MOST_STRETCHES
    for asset, item in steps:
        if (timeline := timelines.get(asset.name)) is None:
            timeline = timelines[asset.name] = Timeline(asset)
            width += len(timeline.columns)
            if width * most > _BUDGET and most > FEWEST_STRETCHES:
                most = max(most // 2, FEWEST_STRETCHES)
                for each in timelines.values():
                    each.shrink(most)
        timeline.see(item, most)
    clocks = {each: each.asset.now for each in timelines.values() if each.asset.now is not None}
    last = max(clocks.values(), default=0.0)
    for each in clocks:
        each.end(last, most)
    return list(timelines.values())
