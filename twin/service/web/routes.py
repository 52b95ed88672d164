"""The routes for programs: health, metrics, records and advice."""

from collections.abc import AsyncGenerator

from aiohttp import web

from twin.record import LEVELS, to_json
from twin.service.web.responses import JSON, json_response, problem, respond, stream
from twin.service.web.scrape import scrape
from twin.service.web.views import DaemonView, EngineView

_RECORDS_A_CHUNK = 50


def api_routes(daemon: DaemonView) -> list[web.RouteDef]:
    async def health(_: web.Request) -> web.Response:
        return respond(b"ok\n")

    async def readiness(_: web.Request) -> web.Response:
        why = daemon.unready
        return respond(f"{why or 'ready'}\n".encode(), status=503 if why else 200)

    async def metrics(request: web.Request) -> web.StreamResponse:
        return await stream(request, scrape(daemon), "text/plain; version=0.0.4; charset=utf-8")

    async def assets(request: web.Request) -> web.StreamResponse:
        if daemon.engine is None:
            return problem(503, "the daemon is starting")
        return await stream(request, _records(daemon.engine), JSON)

    async def asset(request: web.Request) -> web.Response:
        name = request.match_info["asset"]
        if daemon.engine is None:
            return problem(503, "the daemon is starting")
        if name not in daemon.engine.monitored:
            return problem(404, "there is no such asset; /api/assets lists them")
        return json_response(daemon.engine.record(name))

    async def advice(request: web.Request) -> web.StreamResponse:
        if daemon.engine is None:
            return problem(503, "the daemon is starting")
        return json_response(standing_advice(daemon.engine))

    return [
        web.get("/healthz", health),
        web.get("/readyz", readiness),
        web.get("/metrics", metrics),
        web.get("/api/advice", advice),
        web.get("/api/assets", assets),
        web.get("/api/assets/", assets),
        web.get("/api/assets/{asset}", asset),
    ]


def standing_advice(engine: EngineView) -> list[dict[str, object]]:
    """All the advice that stands: the worst level first, and within a level the most critical asset."""
    assets = [
        each.asset for name, each in engine.monitored.items() if each.asset.advice and not engine.doubts(name)
    ]
    assets.sort(key=lambda asset: (-LEVELS.index(asset.level), -(asset.criticality or 0.0), asset.name))
    return [
        {"asset": asset.name, "level": asset.level, "criticality": asset.criticality, **each}
        for asset in assets
        for each in asset.advice
    ]


async def _records(engine: EngineView) -> AsyncGenerator[bytes, None]:
    names = sorted(engine.monitored)
    yield b"["
    for start in range(0, len(names), _RECORDS_A_CHUNK):
        some = to_json([engine.record(name) for name in names[start : start + _RECORDS_A_CHUNK]])
        yield (b"," if start else b"") + some[1:-1]
    yield b"]"
