"""What changes: a line for each asset of the fleet, one asset's record, and its recent past."""

import sqlite3
import time
from collections.abc import AsyncGenerator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import orjson

from twin.record import to_json
from twin.service.engine import Engine
from twin.service.monitored import MonitoredAsset
from twin.service.store.database import open_database

if TYPE_CHECKING:
    from twin.service.daemon import Daemon

_LINES_A_CHUNK = 250
_LONGEST_LAG = 5  # seconds
# The log has no index by asset, since that would slow every reading. So only its end is searched.
_ROWS_SEARCHED = 500_000
_PAST_RECORDS = 720


def _service(daemon: "Daemon", engine: Engine) -> dict[str, Any]:
    now, trouble = time.time(), daemon.unready
    if not trouble and daemon.message_loop and daemon.message_loop.inbox:
        lag = now - daemon.message_loop.inbox[0].arrived
        trouble = f"readings wait {lag:.0f} s to be applied" if lag > _LONGEST_LAG else None
    return {"now": now, "trouble": trouble, "count": len(engine.monitored), "shard": list(engine.shard)}


async def fleet(daemon: "Daemon", engine: Engine) -> AsyncGenerator[bytes, None]:
    names = list(engine.monitored)
    yield to_json(_service(daemon, engine))[:-1] + b',"assets":['
    for start in range(0, len(names), _LINES_A_CHUNK):
        lines = [
            _line(engine.monitored[name], engine.outage) for name in names[start : start + _LINES_A_CHUNK]
        ]
        yield (b"," if start else b"") + to_json(lines)[1:-1]
    yield b"]}"


def _line(monitored: MonitoredAsset, outage: str | None) -> list[Any]:
    """Without making the record, which costs several times as much."""
    asset = monitored.asset
    reports = [*asset.reports.items()]
    if "system" in asset.assessment:
        reports.append(("system", asset.assessment["system"]))
    # Components can have scales of their own, so the lowest β need not be the one that sets the level.
    weakest = [pair for pair in reports if pair[1]["level"] == asset.level]
    part, report = min(weakest, key=lambda pair: pair[1]["beta_low"]) if weakest else (None, {"pf": None})
    beta = None if report["pf"] is None else report["beta_low"]
    advice = asset.advice[0]["action"] if asset.advice and not (outage or monitored.fault) else None
    return [asset.name, asset.built.name, *monitored.mood_now(outage), part, beta, monitored.heard, advice]


def asset(daemon: "Daemon", engine: Engine, name: str) -> dict[str, Any]:
    monitored = engine.monitored[name]
    return {
        **_service(daemon, engine),
        "loaded_at": monitored.asset.built.shared(
            "page loaded at", time.time
        ),  # new after a reload or a restart
        "needs_token": bool(daemon.config.http.token and monitored.asset.model.control),
        "heard": monitored.heard,
        "record": engine.record(name),
    }


def past(store: Path, name: str) -> list[dict[str, Any]]:
    """The indices in the asset's latest stored records, oldest first, with when each was stored."""
    query = (
        "SELECT arrived, body FROM log WHERE seq > (SELECT max(seq) FROM log) - ? AND asset = ? "
        "AND kind = 'record' ORDER BY seq DESC LIMIT ?"
    )
    try:
        with closing(open_database(store, writing=False)) as database:
            rows = database.execute(query, (_ROWS_SEARCHED, name, _PAST_RECORDS))
            points, silent = [], False
            for arrived, body in rows:
                record = orjson.loads(body)
                # What led up to a stale record was silence, or a daemon that was down.
                points.append(
                    {"time": arrived, "ok": record["status"] == "ok" and not silent, "betas": _betas(record)}
                )
                silent = record["status"] == "stale"
    except sqlite3.Error:  # the live view matters more than its past
        return []
    return points[::-1]


def _betas(record: dict[str, Any]) -> dict[str, list[float | None]]:
    reports = ({"system": record["system"]} if "system" in record else {}) | record["components"]
    return {key: [each["beta_low"], each["beta"], each["beta_high"]] for key, each in reports.items()}
