"""What lies ahead of a hot spot or a flaw: its damage or size, and when its level will change.

Each point is the component's own report after more usage, if it survives, its load stays as it is, and
nothing more is learned. A change of level is found on a grid and narrowed by bisection, and its early end is
given. Usage becomes a date at the pace at which the asset has lately been used.
"""

from functools import cache
from typing import TypedDict

import numpy as np

from twin.asset import Asset
from twin.numeric import Array, Floats
from twin.parts import Projection
from twin.record import LEVELS, Level, wear_in
from twin.verdict import level_ahead

PACE_SPAN = 90 * 86400.0  # seconds over which the pace is averaged: long enough to span weekends and stops
_STEPS = 24  # of the grid
_HALVINGS = 7  # of a step, which dates a change to 1/3,000 of the forecast
_HORIZONS = 100  # how far to look if the life has no end
_BEYOND = 1.5  # how far the picture reaches, as a multiple of the usage until the worst level
_HOURLY = 1 / 3600  # the pace of a model that names no `age` input
_LAST_DATE = 2.5e11  # epoch seconds, short of the year 10000, which no date can show


class Change(TypedDict):
    level: Level
    usage: float  # from now on
    time: float | None  # None while the pace is not known


class Outlook(TypedDict):
    quantity: str  # "damage" or "size"
    age: float  # now
    ages: list[float]
    p05: list[float | None]
    p50: list[float | None]
    p95: list[float | None]
    changes: list[Change]  # to each level that is worse than the present one, the earliest first


class Forecaster:
    """It takes what it needs of the asset at once, so `outlook` may run in another thread."""

    def __init__(self, asset: Asset, name: str, projection: Projection) -> None:
        model, report = asset.model, asset.reports[name]
        self.projection = projection
        self._scale = model.components[name].levels or model.levels
        self._quantity = "damage" if "damage" in report else "size"
        self._age, self._level, self._time = report["age"], report["level"], asset.time
        self._counts_usage = bool(model.age)
        self._horizon = horizon = model.horizon or 1.0
        median_life = report["remaining_life"]["p50"]
        wanted = _HORIZONS * horizon if median_life is None else max(median_life, horizon)
        self._reach = min(wanted, projection.reach)

    def outlook(self, times: Floats, usages: Floats) -> Outlook:
        """`times` and `usages` are the asset's past, which gives the pace."""
        after = cache(self.projection.report_after)
        grid = np.linspace(0, self._reach, _STEPS + 1).tolist()
        pace = pace_of(times, usages) if self._counts_usage else _HOURLY

        def has_reached(level: Level, usage: float) -> bool:
            return LEVELS.index(level_ahead(after(usage), self._scale)) >= LEVELS.index(level)

        changes: list[Change] = []
        for level in LEVELS[max(LEVELS.index(self._level), LEVELS.index("unknown")) + 1 :]:
            if (step := next((i for i, at in enumerate(grid) if has_reached(level, at)), None)) is None:
                break
            early, late = grid[max(step - 1, 0)], grid[step]
            for _ in range(_HALVINGS):
                middle = (early + late) / 2
                early, late = (early, middle) if has_reached(level, middle) else (middle, late)
            changes.append({"level": level, "usage": early, "time": self._date(early, pace)})
        if changes and changes[-1]["level"] == LEVELS[-1]:  # far beyond that, the picture says nothing more
            end = min(max(_BEYOND * changes[-1]["usage"], self._horizon), self._reach)
            grid = np.linspace(0, end, _STEPS + 1).tolist()
        wear = [spread for usage in grid if (spread := wear_in(after(usage)))]
        return {
            "quantity": self._quantity,
            "age": self._age,
            "ages": [self._age + usage for usage in grid],
            "p05": [each["p05"] for each in wear],
            "p50": [each["p50"] for each in wear],
            "p95": [each["p95"] for each in wear],
            "changes": changes,
        }

    def _date(self, usage: float, pace: float | None) -> float | None:
        if self._time is None or not pace:
            return None
        time = self._time + usage / pace
        return time if time < _LAST_DATE else None


def forecasters(asset: Asset, most: int) -> dict[str, Forecaster]:
    """Of the worst hot spots and flaws that have an estimate and have not failed."""
    reports, found = asset.reports, dict[str, Forecaster]()
    standing = [
        key for key in asset.chain.ageing if reports[key]["pf"] is not None and "failed" not in reports[key]
    ]
    for name in sorted(
        standing, key=lambda key: (-LEVELS.index(reports[key]["level"]), reports[key]["beta_low"])
    ):
        if len(found) < most and (projection := asset.chain.ageing[name].projection()):
            found[name] = Forecaster(asset, name, projection)
    return found


def pace_of(times: Floats, usages: Floats) -> float | None:
    """Usage a second, over the last `PACE_SPAN` or a little more. None if there has been none."""
    known = np.isfinite(times) & np.isfinite(usages)
    times, usages = times[known], usages[known]
    if len(times) < 2:
        return None
    last = int(np.argmax(times))
    first = int(np.flatnonzero(times <= max(times[last] - PACE_SPAN, times.min()))[-1])
    used, elapsed = usages[last] - usages[first], times[last] - times[first]
    return float(used / elapsed) if used > 0 and elapsed > 0 else None


def present_life(ages: Floats, age: float) -> Array:
    """The places in a component's past `ages` that lie after its last repair. `age` is the present one."""
    known = np.flatnonzero(np.isfinite(ages))
    falls = np.flatnonzero(np.diff(np.append(ages[known], age)) < 0)
    return known[falls[-1] + 1 :] if len(falls) else known
