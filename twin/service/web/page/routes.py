"""The page's files, the data that it polls for, and the one thing that it can do: approve advice.

The page asks again when it has drawn the last answer. So a slow browser builds no backlog of old records,
and the daemon keeps nothing for it.
"""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import orjson

from twin.config.service import Address
from twin.errors import Rejected, TwinError
from twin.service.engine import Engine
from twin.service.logs import log
from twin.service.web.http import Request, Response, Route, json_response, problem
from twin.service.web.page import access, feeds
from twin.service.web.page.outline import outline

if TYPE_CHECKING:
    from twin.service.daemon import Daemon

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Referrer-Policy": "same-origin",
}

Handler = Callable[..., Awaitable[Response]]


def page_routes(daemon: "Daemon", bound: Address) -> list[Route]:
    access.token_of(daemon.config.http)  # so that a bad one stops the start, and not the first approval
    files = {
        path.name: Response(path.read_bytes(), f"{_TYPES[path.suffix]}; charset=utf-8", headers=_HEADERS)
        for path in (Path(__file__).parent / "static").iterdir()
        if path.suffix in _TYPES
    }
    one_at_a_time = asyncio.Lock()

    async def aside(work: Callable[..., Any], *arguments: Any) -> Response:
        async with one_at_a_time:
            return json_response(await asyncio.to_thread(work, *arguments))

    def of_asset(handler: Handler) -> Handler:
        async def checked(request: Request, name: str) -> Response:
            if daemon.engine is None:
                return problem(503, "the daemon is starting")
            if name not in daemon.engine.monitored:
                return problem(404, "this daemon has no such asset")
            return await handler(request, daemon.engine, name)

        return checked

    async def file(_: Request, name: str = "index.html") -> Response:
        return files.get(name) or problem(404, "there is no such file")

    async def fleet(_: Request) -> Response:
        if daemon.engine is None:
            return problem(503, "the daemon is starting")
        return Response(feeds.fleet(daemon, daemon.engine), "application/json")

    async def now(_: Request, engine: Engine, name: str) -> Response:
        return json_response(feeds.asset(daemon, engine, name))

    async def past(_: Request, engine: Engine, name: str) -> Response:
        return await aside(feeds.past, engine.store.path, name)

    async def model(_: Request, engine: Engine, name: str) -> Response:
        return await aside(outline, engine.monitored[name].asset.built)

    async def approve(request: Request, _: Engine, name: str) -> Response:
        try:
            if refusal := access.refusal(request, bound, access.token_of(daemon.config.http)):
                return refusal
            if (advice := _id_in(request.body)) is None:
                return problem(400, 'name the advice, as in {"id": "set-12-45209edc"}')
            daemon.submit_event(name, {"event": "approve", "id": advice})
        except Rejected as error:
            return problem(503 if error.reason == "unavailable" else 409, str(error))
        except TwinError as error:
            log.error("approvals over HTTP are off", why=str(error))
            return problem(503, "the daemon cannot read its token; see its log")
        log.info("approved over HTTP", asset=name, advice=advice)
        return json_response({"approved": advice})

    return [
        Route("GET", "/", file),
        Route("GET", r"/page/(\w+\.\w+)", file),
        Route("GET", "/page/fleet", fleet),
        Route("GET", "/page/now/([^/]+)", of_asset(now)),
        Route("GET", "/page/past/([^/]+)", of_asset(past)),
        Route("GET", "/page/model/([^/]+)", of_asset(model)),
        Route("POST", "/api/assets/([^/]+)/approve", of_asset(approve)),
    ]


def _id_in(body: bytes) -> str | None:
    try:
        advice = orjson.loads(body)["id"]
    except (ValueError, LookupError, TypeError):
        return None
    return advice if isinstance(advice, str) else None
