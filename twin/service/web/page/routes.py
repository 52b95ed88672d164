"""The page's files, the data that it polls for, and what it can do: approve advice and send events.

The page asks again when it has drawn the last answer. So a slow browser builds no backlog of old records,
and the daemon keeps nothing for it.
"""

import asyncio
import re
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import orjson
from aiohttp import web
from aiohttp.typedefs import Handler

from twin.config.service import Address
from twin.errors import Rejected, TwinError
from twin.service.bus.topics import NO_ASSET
from twin.service.logs import log
from twin.service.web.page import access, feeds
from twin.service.web.page.forms import EVENTS, forms
from twin.service.web.page.history import Past
from twin.service.web.page.insight import Insights
from twin.service.web.page.outline import outline
from twin.service.web.responses import JSON, json_response, problem, respond, stream
from twin.service.web.views import DaemonView, EngineView

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Referrer-Policy": "same-origin",
}

AssetHandler = Callable[[web.Request, EngineView, str], Awaitable[web.Response]]
# A person types an event's time, so the remedies for a device's clock would mislead.
_MISDATED = {"future": "ahead of the daemon's clock", "implausible_time": "too long ago to be meant"}


def page_routes(daemon: DaemonView, bound: Address) -> list[web.RouteDef]:
    access.token_of(daemon.config.http)  # so that a bad one stops the start, and not the first approval
    files = {
        path.name: (path.read_bytes(), f"{_TYPES[path.suffix]}; charset=utf-8")
        for path in (Path(__file__).parent / "static").iterdir()
        if path.suffix in _TYPES
    }
    one_at_a_time, insights = asyncio.Lock(), Insights()

    async def in_thread(work: Callable[..., Any], *arguments: Any) -> web.Response:
        async with one_at_a_time:
            return json_response(await asyncio.to_thread(work, *arguments))

    def of_asset(handler: AssetHandler, or_fleet: bool = False) -> Handler:
        async def checked(request: web.Request) -> web.Response:
            name = request.match_info["asset"]
            if daemon.engine is None:
                return problem(503, "the daemon is starting")
            if name not in daemon.engine.monitored and not (or_fleet and name == NO_ASSET):
                return problem(404, "this daemon has no such asset")
            return await handler(request, daemon.engine, name)

        return checked

    async def file(request: web.Request) -> web.Response:
        name = request.match_info.get("file", "index.html")
        if name not in files:
            return problem(404, "there is no such file")
        body, content_type = files[name]
        return respond(body, content_type, headers=_HEADERS)

    async def fleet(request: web.Request) -> web.StreamResponse:
        if daemon.engine is None:
            return problem(503, "the daemon is starting")
        return await stream(request, feeds.fleet(daemon.engine), JSON)

    async def now(_: web.Request, engine: EngineView, name: str) -> web.Response:
        return json_response(feeds.asset(daemon, engine, name))

    async def past(request: web.Request, engine: EngineView, name: str) -> web.Response:
        span = request.query.get("span", "")
        if not re.fullmatch(r"([1-9][0-9]{0,11})?", span):
            return problem(400, "'span' is a whole number of seconds; leave it out for all the history")
        return await in_thread(Past(engine, name).feed, float(span or "inf"))

    async def why(_: web.Request, engine: EngineView, name: str) -> web.Response:
        return json_response(await insights.of(engine, name))

    async def model(_: web.Request, engine: EngineView, name: str) -> web.Response:
        asset = engine.monitored[name].asset
        offered = forms(asset)
        return await in_thread(lambda: {**outline(asset.built), "forms": offered})

    def guarded(handler: AssetHandler, refused: int, or_fleet: bool = False) -> Handler:
        """For a handler that changes something. `refused` is the status if the asset refuses it."""

        async def checked(request: web.Request, engine: EngineView, name: str) -> web.Response:
            try:
                refusal = access.refusal(request, bound, access.token_of(daemon.config.http))
                return await handler(request, engine, name) if refusal is None else refusal
            except Rejected as error:
                return problem(503 if error.reason == "unavailable" else refused, str(error))
            except TwinError as error:
                log.error("approvals and events over HTTP are off", why=str(error))
                return problem(503, "the daemon cannot read its token; see its log")

        return of_asset(checked, or_fleet)

    async def approve(request: web.Request, _: EngineView, name: str) -> web.Response:
        if (advice := _text_in(await request.read(), "id")) is None:
            return problem(400, 'name the advice, as in {"id": "set-12-45209edc"}')
        daemon.submit_event(name, orjson.dumps({"event": "approve", "id": advice}))
        log.info("approved over HTTP", asset=name, advice=advice)
        return json_response({"approved": advice})

    async def event(request: web.Request, _: EngineView, name: str) -> web.Response:
        payload = await request.read()
        if (kind := _text_in(payload, "event")) not in EVENTS:
            return problem(400, f"send a JSON object whose 'event' is one of {', '.join(EVENTS)}")
        try:
            answer = daemon.submit_event(name, payload)
        except Rejected as error:
            if error.reason not in _MISDATED:
                raise
            return problem(422, f"its time is {_MISDATED[error.reason]}. Correct it, or leave it out.")
        log.info("took an event over HTTP", asset=name, kind=kind)
        return json_response(answer or {"recorded": kind})

    return [
        web.get("/", file),
        web.get(r"/page/{file:\w+\.\w+}", file),
        web.get("/page/fleet", fleet),
        web.get("/page/now/{asset}", of_asset(now)),
        web.get("/page/past/{asset}", of_asset(past)),
        web.get("/page/why/{asset}", of_asset(why)),
        web.get("/page/model/{asset}", of_asset(model)),
        web.post("/api/assets/{asset}/approve", guarded(approve, refused=409)),
        web.post("/api/assets/{asset}/events", guarded(event, refused=422, or_fleet=True)),
    ]


def _text_in(body: bytes, key: str) -> str | None:
    try:
        value = orjson.loads(body)[key]
    except (ValueError, LookupError, TypeError):
        return None
    return value if isinstance(value, str) else None
