"""What changes: a line for each asset of the fleet, and one asset's record.

The page decides no level. The daemon's trouble goes into the verdict as a doubt. A page that is cut off can
ask nothing, so each feed also carries the levels to show in that case, as the verdict gives them.
"""

import time
from collections.abc import AsyncGenerator
from typing import NamedTuple, TypedDict

from twin.asset import Asset
from twin.record import Action, Doubt, Estimate, Level, Record, Status, Zone, to_json
from twin.service.web.views import DaemonView, EngineView
from twin.verdict import Verdict

_LINES_A_CHUNK = 250
_MAX_SUSPECTS = 3  # on a line of the fleet
_CUT_OFF = Doubt("stale", "the page is cut off from the daemon")


class _Service(TypedDict):
    now: float
    trouble: str | None
    count: int
    shard: list[int]


class _Levels(TypedDict):
    level: Level
    components: dict[str, Level]
    periods: dict[str, Level]
    system: Level | None
    zone: Zone | None


class AssetFeed(_Service):
    loaded_at: float  # new after a reload or a restart, when the page must fetch the model again
    needs_token: bool
    heard: float | None
    record: Record
    if_cut_off: _Levels
    events: int  # it changes with each, and then the page fetches its history and forecasts again
    suspects: dict[str, str]
    shows_gap: bool  # this and the next are what `caught_up` answers
    refused_events: list[str]


class _Line(NamedTuple):
    """It is sent as an array, which fleet.js takes apart in this order."""

    name: str
    model: str
    level: Level
    status: Status
    part: str | None
    beta: float | None
    heard: float | None
    advice: Action | None
    level_if_cut_off: Level
    criticality: float | None
    suspects: list[str]


def _service(engine: EngineView) -> _Service:
    count, shard = len(engine.monitored), list(engine.shard)
    return _Service(now=time.time(), trouble=engine.outage, count=count, shard=shard)


async def fleet(engine: EngineView) -> AsyncGenerator[bytes, None]:
    names, service = list(engine.monitored), _service(engine)
    yield to_json(service)[:-1] + b',"assets":['
    for start in range(0, len(names), _LINES_A_CHUNK):
        lines = [list(_line(engine, name)) for name in names[start : start + _LINES_A_CHUNK]]
        yield (b"," if start else b"") + to_json(lines)[1:-1]
    yield b"]}"


def _line(engine: EngineView, name: str) -> _Line:
    """Without making the record, which costs several times as much."""
    monitored, verdict = engine.monitored[name], engine.verdict(name)
    asset = monitored.asset
    part, beta = _weakest(asset, verdict)
    advises = asset.advice and not engine.doubts(name)
    return _Line(
        name=name,
        model=asset.built.name,
        level=verdict.level,
        status=verdict.status,
        part=part,
        beta=beta,
        heard=monitored.heard,
        advice=asset.advice[0]["action"] if advises else None,
        level_if_cut_off=engine.verdict(name, [_CUT_OFF]).level,
        criticality=asset.criticality,
        suspects=list(_suspects(asset))[:_MAX_SUSPECTS] if asset.reasons else [],
    )


def _suspects(asset: Asset) -> dict[str, str]:
    """The sensors and inputs that are not well, each with its status."""
    found = {name: sensor["status"] for name, sensor in asset.sensors().items()} | asset.health.unwell
    return {name: status for name, status in found.items() if status not in ("ok", "unread")}


def _weakest(asset: Asset, verdict: Verdict) -> tuple[str | None, float | None]:
    """The part that sets the level, and its β. With scales of their own, another β may be lower."""
    parts: list[tuple[str, Estimate]] = [
        (name, asset.reports[name]) for name, level in verdict.levels.items() if level == verdict.level
    ]
    if verdict.system == verdict.level:
        parts.append(("system", asset.assessment["system"]))
    if not parts:
        return None, None
    name, estimate = min(parts, key=lambda part: part[1]["beta_low"])
    return name, None if estimate["pf"] is None else estimate["beta_low"]


def asset(daemon: DaemonView, engine: EngineView, name: str) -> AssetFeed:
    monitored, service = engine.monitored[name], _service(engine)
    return {
        **service,
        "loaded_at": monitored.asset.built.shared("page loaded at", time.time),
        "needs_token": bool(daemon.config.http.token),
        "heard": monitored.heard,
        "record": engine.record(name),
        "if_cut_off": _levels_in(engine.record(name, [_CUT_OFF])),
        "events": monitored.events,
        "suspects": _suspects(monitored.asset),
        "shows_gap": monitored.shows_gap,
        "refused_events": list(monitored.asset.refused_events.unanswered),
    }


def _levels_in(record: Record) -> _Levels:
    return {
        "level": record["level"],
        "components": {name: report["level"] for name, report in record["components"].items()},
        "periods": {
            key: each["period"]["level"] for key, each in record["components"].items() if "period" in each
        },
        "system": record["system"]["level"] if "system" in record else None,
        "zone": record["risk"]["zone"] if "risk" in record else None,
    }
