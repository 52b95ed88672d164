"""The text of /metrics.

The assets' series are written directly, a few assets at a time: the library takes ten times as long, and
would hold up readings for all of it. Labels need no escaping: the config allows only plain names and ids.
"""

import time
from collections import Counter, defaultdict
from collections.abc import AsyncGenerator, Iterable
from itertools import product
from typing import Any

from prometheus_client import generate_latest

from twin.record import CURRENT, LEVELS, STATUSES
from twin.service.web.views import DaemonView, EngineView
from twin.verdict import Verdict
from twin.version import __version__

_ASSETS_A_TURN = 20
_LEVEL = {level: code for code, level in enumerate(LEVELS)}
_STATUS = {status: code for code, status in enumerate(STATUSES)}
_LEVEL_CODES, _STATUS_CODES = (", ".join(f"{v} {k}" for k, v in each.items()) for each in (_LEVEL, _STATUS))
_MEANINGS = {
    "info": "The release.",
    "ready": "1 while readings are being taken.",
    "connected": "1 while connected to the broker and subscribed.",
    "store_writable": "0 while the store cannot be written.",
    "store_bytes": "The part of the store that is in use.",
    "queue_messages": "Messages that wait to be applied.",
    "lag_seconds": "How long messages wait, in the daemon or at the broker.",
    "messages_total": "Messages received.",
    "readings_total": "Readings applied.",
    "events_total": "Events applied.",
    "published_total": "Messages published.",
    "assets": "Assets at each level.",
    "assets_by_status": "Assets with each status.",
    "assets_omitted": "Assets without series of their own, because of http.max_series.",
    "asset_level": f"The asset's worst level: {_LEVEL_CODES}.",
    "asset_status": f"{_STATUS_CODES}.",
    "asset_readings_total": "Readings that the asset has applied.",
    "asset_advice": "Pieces of advice that stand.",
    "data_age_seconds": "Time since the asset's last reading arrived.",
    "beta": "The reliability index.",
    "beta_low": "The lower end of its error band, which levels follow.",
    "beta_high": "The upper end of its error band.",
    "pf": "The probability of failure.",
    "level": f"{_LEVEL_CODES}.",
    "period_beta": "The reliability index over the reference period.",
    "period_beta_low": "The lower end of its error band.",
    "period_beta_high": "The upper end of its error band.",
    "period_pf": "The probability of failure within the reference period.",
    "period_level": f"Over the reference period: {_LEVEL_CODES}.",
    "hazard": "Failures per unit of age.",
    "remaining_life": "In the unit of age.",
    "cycles": "Stress cycles counted since the last repair.",
    "damage": "Miner's sum.",
    "unmonitored": "Usage that no samples cover, which is filled in at the usual load.",
    "discarded": "Samples that were missing, impossible or spikes.",
    "system_beta": "The reliability index of the whole system.",
    "system_beta_low": "The lower end of its error band.",
    "system_beta_high": "The upper end of its error band.",
    "system_pf": "The probability that the whole system fails.",
    "variable_mean": "The posterior mean.",
    "variable_std": "The posterior standard deviation.",
    "sensor_value": "A sensor's last reading.",
    "sensor_predicted": "What all the other evidence would have had it read.",
    "sensor_residual": "Its reading less that prediction, in standard deviations.",
    "sensor_unexplained": "1 while the model cannot produce a sensor's readings.",
    "input": "An input's present value.",
    "channel_fault": "1 for a sensor or an input that is silent, refused or frozen.",
}
_COUNTED = ("cycles", "unmonitored", "discarded")
_REPORTED = ("beta", "beta_low", "beta_high", "pf")
_SENSED = ("value", "predicted", "residual")

Series = tuple[str, str, Any]  # name, labels and value


async def scrape(daemon: DaemonView) -> AsyncGenerator[bytes, None]:
    yield generate_latest(daemon.metrics.registry)
    families: defaultdict[str, list[str]] = defaultdict(list)

    def add(series: Iterable[Series]) -> None:
        for name, labels, value in series:
            families[name].append(
                f"twin_{name}{{{labels}}} {value}\n" if labels else f"twin_{name} {value}\n"
            )

    add(_service(daemon))
    if engine := daemon.engine:
        room, omitted, now = daemon.config.http.max_series, 0, time.time()
        verdicts = {name: engine.verdict(name) for name in engine.monitored}
        add(_census(engine, verdicts))
        # If some must be left out, let it be those with nothing to report.
        for count, name in enumerate(sorted(verdicts, key=lambda name: -_LEVEL[verdicts[name].level])):
            series = _asset(engine, name, now) if room > 0 else []
            room -= len(series)
            if series and room >= 0:
                add(series)
            else:
                omitted += 1
            if series and count % _ASSETS_A_TURN == 0:
                yield b""
        add([("assets_omitted", "", omitted)])
    for name, lines in families.items():
        kind = "counter" if name.endswith("_total") else "gauge"
        yield f"# HELP twin_{name} {_MEANINGS[name]}\n# TYPE twin_{name} {kind}\n{''.join(lines)}".encode()


def _service(daemon: DaemonView) -> Iterable[Series]:
    metrics = daemon.metrics
    yield "info", f'version="{__version__}"', 1
    yield "ready", "", int(not daemon.unready)
    yield "connected", "", int(daemon.connected)
    yield "messages_total", "", metrics.received
    for model, kind in product(daemon.config.models, ("reading", "event")):
        yield f"{kind}s_total", f'model="{model}"', metrics.applied[model, kind]
    yield from (("published_total", f'topic="{leaf}"', count) for leaf, count in metrics.published.items())
    if daemon.engine:
        backlog = daemon.backlog
        yield "store_writable", "", int(daemon.store_writable)
        yield "store_bytes", "", daemon.engine.store.size()
        yield "queue_messages", "", backlog.messages
        yield "lag_seconds", "", backlog.lag


def _census(engine: EngineView, verdicts: dict[str, Verdict]) -> Iterable[Series]:
    counts: Counter[tuple[str, str]] = Counter()
    for name, verdict in verdicts.items():
        model = engine.monitored[name].asset.built.name
        counts[model, verdict.level] += 1
        counts[model, verdict.status] += 1
    for model in engine.fleet.models:
        yield from (("assets", f'model="{model}",level="{each}"', counts[model, each]) for each in LEVELS)
        for each in STATUSES:
            yield "assets_by_status", f'model="{model}",status="{each}"', counts[model, each]


def _asset(engine: EngineView, name: str, now: float) -> list[Series]:
    monitored, record = engine.monitored[name], engine.record(name)
    asset = f'asset="{name}",model="{monitored.asset.built.name}"'
    series: list[Series] = [
        ("asset_level", asset, _LEVEL[record["level"]]),
        ("asset_status", asset, _STATUS[record["status"]]),
        ("asset_readings_total", asset, record["readings"]),
        ("asset_advice", asset, len(record["advice"])),
        ("data_age_seconds", asset, monitored.heard and round(now - monitored.heard, 3)),
    ]
    # On a graph, a stale asset's last figures would go on as a healthy flat line. A warning still stands.
    stale = record["status"] == "stale"
    for key, report in record["components"].items():
        labels = f'{asset},component="{key}"'
        series.append(("level", labels, _LEVEL[report["level"]]))
        if period := report.get("period"):
            series.append(("period_level", labels, _LEVEL[period["level"]]))
            if not (stale and period["level"] == "unknown"):
                series += [(f"period_{field}", labels, period.get(field)) for field in _REPORTED]
        if stale and report["level"] == "unknown":
            continue
        series += [(field, labels, report.get(field)) for field in (*_REPORTED, "hazard", *_COUNTED)]
        for estimate, value in (report.get("remaining_life") or {}).items():
            series.append(("remaining_life", f'{labels},estimate="{estimate}"', value))
        for estimate, value in (report.get("damage") or {}).items():
            series.append(("damage", f'{labels},estimate="{estimate}"', value))
    if (system := record.get("system")) and not (stale and system["level"] == "unknown"):
        series += [(f"system_{field}", asset, system.get(field)) for field in _REPORTED]
    for key, moments in () if stale else record["variables"].items():
        labels = f'{asset},variable="{key}"'
        series += [("variable_mean", labels, moments["mean"]), ("variable_std", labels, moments["std"])]
    for key, sensor in () if stale else record.get("sensors", {}).items():
        if sensor["status"] in CURRENT:
            series += [(f"sensor_{field}", f'{asset},sensor="{key}"', sensor.get(field)) for field in _SENSED]
    for key, sensor in record.get("sensors", {}).items():
        series.append(
            ("sensor_unexplained", f'{asset},sensor="{key}"', int(sensor["status"] == "unexplained"))
        )
    for key, status in monitored.asset.health.unwell.items():
        series.append(("channel_fault", f'{asset},channel="{key}",fault="{status}"', 1))
    series += [("input", f'{asset},input="{key}"', value) for key, value in record.get("inputs", {}).items()]
    return [each for each in series if isinstance(each[2], int | float)]
