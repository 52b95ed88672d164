"""Runs aiohttp on the daemon's own loop, so that a handler can read the assets without a lock.

aiohttp parses, routes and answers. This module adds the limits that keep a slow or greedy client from
holding the daemon's memory or sockets. A connection carries one request.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import Any, cast

from aiohttp import web
from aiohttp.typedefs import Handler

from twin.config.service import Address
from twin.errors import TwinError
from twin.service.locks import bind
from twin.service.logs import RateLimit, log
from twin.service.web.responses import problem

MAX_HEAD = 16 << 10  # bytes: room for a proxy's headers and cookies
MAX_BODY = 64 << 10  # bytes: an event may have a quarter of this
MAX_CONNECTIONS = 256  # a quarter of the usual limit on open files
TIMEOUT = 10.0  # seconds for a client to send its request, and again to take the end of the answer
_LINGER_SECONDS = 0.5  # a refused body is read for this long, so that a reset does not swallow the answer
_SHUTDOWN_SECONDS = 0.1  # a stop does not wait for slow clients

_MALFORMED = "malformed or oversized request"


@asynccontextmanager
async def serve(address: Address, routes: Iterable[web.RouteDef]) -> AsyncIterator[Address]:
    """Yields the address that it listens on."""
    try:
        listener = bind(address)
    except OSError as error:
        raise TwinError(
            f"Cannot serve HTTP on {address}: {error.strerror}. Choose another with --http HOST:PORT."
        ) from None
    app = web.Application(middlewares=[_within_limits, _refusals_as_json], client_max_size=MAX_BODY + 1)
    app.add_routes(routes)
    runner = web.AppRunner(app, shutdown_timeout=_SHUTDOWN_SECONDS)
    await runner.setup()
    server, log_limit = cast(web.Server, runner.server), RateLimit()
    loop = asyncio.get_running_loop()
    acceptor = await loop.create_server(lambda: _Connection(server, log_limit), sock=listener)
    try:
        yield Address(address.host, listener.getsockname()[1])
    finally:
        acceptor.close()
        await runner.cleanup()


class _Connection(web.RequestHandler):
    """aiohttp's protocol, with a cap on connections, on bytes and on time, and with errors as JSON."""

    def __init__(self, server: web.Server, log_limit: RateLimit) -> None:
        super().__init__(
            server,
            loop=asyncio.get_running_loop(),
            access_log=None,  # type: ignore[arg-type]  # as aiohttp documents it
            auto_decompress=False,
            lingering_time=_LINGER_SECONDS,
            max_line_size=MAX_HEAD,
            max_field_size=MAX_HEAD,
        )
        self._server, self._log_limit = server, log_limit
        self._bytes_received = 0
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._abort = cast(asyncio.Transport, transport).abort
        if len(self._server.connections) > MAX_CONNECTIONS:
            self._abort()
        else:
            self.start_timeout()

    def connection_lost(self, exc: BaseException | None) -> None:
        self.cancel_timeout()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        """aiohttp limits each header but not their sum, so it is given no more than a request may hold."""
        data = data[: MAX_HEAD + MAX_BODY - self._bytes_received]
        self._bytes_received += len(data)
        super().data_received(data)

    def eof_received(self) -> bool:  # type: ignore[override]  # asyncio reads the result
        """A client may close its half once it has asked, as netcat does, and still gets its answer."""
        return self._bytes_received > 0

    def start_timeout(self) -> None:
        self.cancel_timeout()
        if self.transport is not None:
            self._timer = asyncio.get_running_loop().call_later(TIMEOUT, self._abort)

    def cancel_timeout(self) -> None:
        if self._timer:
            self._timer.cancel()

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        if status == 400:  # the parser's message quotes the request, which may hold a token
            return problem(400, _MALFORMED)
        if not isinstance(exc, ConnectionError | TimeoutError):  # those are the client's doing
            self.log_exception(exc_info=exc)
        if request.writer.output_size:
            self._abort()  # without its last chunk, the answer cannot be taken for whole
        return problem(500, "the daemon failed on this request; see its log")

    def log_exception(self, *args: Any, **kw: Any) -> None:
        if self._log_limit.due(None):
            log.error("an HTTP request failed", exc_info=kw.get("exc_info", True))


@web.middleware
async def _within_limits(request: web.Request, handler: Handler) -> web.StreamResponse:
    """The timeout runs while the daemon waits for the client, and not while the client waits for it."""
    too_large = _head_size(request) > MAX_HEAD or (request.content_length or 0) > MAX_BODY
    if too_large or "Transfer-Encoding" in request.headers:
        return problem(400, _MALFORMED)
    await request.read()
    connection = cast(_Connection, request.protocol)
    connection.cancel_timeout()
    try:
        return await handler(request)
    finally:
        connection.start_timeout()


def _head_size(request: web.Request) -> int:
    request_line = len(f"{request.method} {request.raw_path} HTTP/1.1\r\n")
    return request_line + sum(len(name) + len(value) + len(": \r\n") for name, value in request.raw_headers)


@web.middleware
async def _refusals_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPNotFound:
        return problem(404, "there is no such page; try /api/assets or /metrics")
    except web.HTTPMethodNotAllowed as refusal:
        allowed = sorted(refusal.allowed_methods - {"HEAD"})
        return problem(405, f"use {' or '.join(allowed)}", {"Allow": ", ".join(allowed)})
