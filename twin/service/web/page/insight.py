"""What drives each component's risk, and the forecasts. Both are too dear to work out at every reading."""

import asyncio
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from twin.asset import Asset
from twin.outlook import Forecaster, forecasters, present_life
from twin.record import DesignPoint
from twin.service.store.intervals import END, Column
from twin.service.web.page.history import MAX_INTERVALS, Past
from twin.service.web.views import EngineView

MAX_FORECASTS = 6  # for an asset, the worst first
_REST = 20  # an answer is kept for this many times its cost, so a viewer takes about 5% of a core
_MAX_KEPT = 32  # assets
_USAGE = Column("asset", "", "usage", "most")


class _Kept(NamedTuple):
    asset: Asset
    evidence: tuple[int, int]  # the counts of readings and of events that it is from
    until: float
    answer: dict[str, Any]


class Insights:
    def __init__(self) -> None:
        self._kept: dict[str, _Kept] = {}
        self._one_at_a_time = asyncio.Lock()

    async def of(self, engine: EngineView, name: str) -> dict[str, Any]:
        """An event, such as a repair, outdates the last answer at once. Readings do so after a rest."""
        async with self._one_at_a_time:
            monitored, kept = engine.monitored[name], self._kept.pop(name, None)
            asset, evidence = monitored.asset, (monitored.asset.readings, monitored.events)
            if not (kept and kept.asset is asset and _holds(kept, evidence)):
                started = time.process_time()
                answer = await _work_out(asset, Past(engine, name))
                kept = _Kept(
                    asset, evidence, time.monotonic() + _REST * (time.process_time() - started), answer
                )
            self._kept[name] = kept
            if len(self._kept) > _MAX_KEPT:
                del self._kept[next(iter(self._kept))]
            return {**kept.answer, "outdated": kept.evidence != evidence}


def _holds(kept: _Kept, evidence: tuple[int, int]) -> bool:
    return evidence == kept.evidence or (evidence[1] == kept.evidence[1] and time.monotonic() < kept.until)


async def _work_out(asset: Asset, past: Past) -> dict[str, Any]:
    found = forecasters(asset, MAX_FORECASTS)
    answer: dict[str, Any] = {"time": asset.time, "drivers": asset.design_points(), "forecasts": {}}
    if found:
        drivers, answer["forecasts"] = await asyncio.to_thread(_forecasts, found, past)
        answer["drivers"] |= drivers
    return answer


def _forecasts(found: Mapping[str, Forecaster], past: Past) -> tuple[dict[str, DesignPoint], dict[str, Any]]:
    history, drivers, forecasts = past.intervals(), {}, {}
    for name, each in found.items():
        outlook = each.outlook(history.values(END), history.values(_USAGE))
        so_far = {
            figure: history.values(Column("parts", name, figure, "least" if figure == "p05" else "most"))
            for figure in ("age", "p05", "p50", "p95")
        }
        life = present_life(so_far["age"], outlook["age"])
        life = life[:: 1 + len(life) // MAX_INTERVALS]  # wear changes slowly, so there is no dip to lose
        forecasts[name] = {**outlook, "past": {figure: values[life] for figure, values in so_far.items()}}
        drivers[name] = DesignPoint(importance=each.projection.importance())
    return drivers, forecasts
