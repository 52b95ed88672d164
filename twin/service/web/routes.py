"""What the daemon answers over HTTP."""

from collections.abc import AsyncGenerator
from typing import TYPE_CHECKING

from twin.record import to_json
from twin.service.engine import Engine
from twin.service.web.http import Request, Response, Route, json_response, problem
from twin.service.web.scrape import scrape

if TYPE_CHECKING:
    from twin.service.daemon import Daemon

_RECORDS_A_CHUNK = 50


def table(daemon: "Daemon") -> list[Route]:
    async def health(_: Request) -> Response:
        return Response(b"ok\n")

    async def readiness(_: Request) -> Response:
        why = daemon.unready
        return Response(f"{why or 'ready'}\n".encode(), status=503 if why else 200)

    async def exposition(_: Request) -> Response:
        return Response(scrape(daemon), "text/plain; version=0.0.4; charset=utf-8")

    async def assets(_: Request) -> Response:
        if daemon.engine is None:
            return problem(503, "the daemon is starting")
        return Response(_records(daemon.engine), "application/json")

    async def asset(_: Request, name: str) -> Response:
        if daemon.engine is None:
            return problem(503, "the daemon is starting")
        if name not in daemon.engine.monitored:
            return problem(404, "there is no such asset; /api/assets lists them")
        return json_response(daemon.engine.record(name))

    return [
        Route("GET", "/healthz", health),
        Route("GET", "/readyz", readiness),
        Route("GET", "/metrics", exposition),
        Route("GET", "/api/assets/?", assets),
        Route("GET", "/api/assets/([^/]+)", asset),
    ]


async def _records(engine: Engine) -> AsyncGenerator[bytes, None]:
    names = sorted(engine.monitored)
    yield b"["
    for start in range(0, len(names), _RECORDS_A_CHUNK):
        some = to_json([engine.record(name) for name in names[start : start + _RECORDS_A_CHUNK]])
        yield (b"," if start else b"") + some[1:-1]
    yield b"]"
