"""A small HTTP server on the daemon's own loop, so that a handler can read the assets without a lock."""

import asyncio
import re
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable
from contextlib import aclosing, asynccontextmanager, suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote

from twin.config.service import Address
from twin.errors import TwinError
from twin.record import to_json
from twin.service.locks import bind
from twin.service.logs import RateLimit, log

MAX_HEAD = 16 << 10
MAX_BODY = 64 << 10
MAX_CONNECTIONS = 256
_PATIENCE = 10


class Request(NamedTuple):
    method: str
    path: str
    query: dict[str, str]
    headers: dict[str, str]  # names in lower case
    body: bytes
    version: str


@dataclass
class Response:
    body: bytes | AsyncGenerator[bytes, None]  # a generator is sent as it goes, and may never end
    content_type: str = "text/plain; charset=utf-8"
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)


class Route(NamedTuple):
    method: str
    pattern: str  # a regular expression for the whole path; its groups follow the request as arguments
    handler: Callable[..., Awaitable[Response]]


def json_response(value: Any, status: int = 200) -> Response:
    return Response(to_json(value), "application/json", status)


def problem(status: int, text: str) -> Response:
    return json_response({"error": text}, status)


@asynccontextmanager
async def serve(address: Address, routes: list[Route]) -> AsyncIterator[Address]:
    """Yields the address that it listens on."""
    try:
        listener = bind(address)
    except OSError as error:
        raise TwinError(
            f"Cannot serve HTTP on {address}: {error.strerror}. Choose another with --http HOST:PORT."
        ) from None
    visits: set[asyncio.Task[None]] = set()
    log_limit = RateLimit()

    async def visit(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with suppress(OSError, EOFError):
                await _exchange(reader, writer, routes)
                writer.close()
                await asyncio.wait_for(writer.wait_closed(), _PATIENCE)
        except Exception:
            if log_limit.due(None):
                log.exception("an HTTP request failed")
        finally:
            writer.transport.abort()

    def welcome(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(visits) >= MAX_CONNECTIONS:
            writer.transport.abort()
            return
        visits.add(task := asyncio.create_task(visit(reader, writer)))
        task.add_done_callback(visits.discard)

    server = await asyncio.start_server(welcome, sock=listener, limit=MAX_HEAD)
    try:
        yield Address(address.host, listener.getsockname()[1])
    finally:
        server.close()
        for task in visits:
            task.cancel()


async def _exchange(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, routes: list[Route]) -> None:
    try:
        request = await asyncio.wait_for(_read(reader), _PATIENCE)
    except (ValueError, asyncio.LimitOverrunError):
        request = None
    response = await _answer(request, routes) if request else problem(400, "malformed or oversized request")
    headers = {
        "Content-Type": response.content_type,
        "Cache-Control": "no-store",
        "X-Content-Type-Options": "nosniff",
        "Connection": "close",
        **response.headers,
    }
    chunked = request and request.version != "HTTP/1.0"  # or a scrape that is cut short would look whole
    if isinstance(response.body, bytes):
        headers["Content-Length"] = str(len(response.body))
    elif chunked:
        headers["Transfer-Encoding"] = "chunked"
    lines = [f"HTTP/1.1 {response.status} {HTTPStatus(response.status).phrase}"]
    writer.write("\r\n".join([*lines, *map(": ".join, headers.items()), "", ""]).encode())
    if request and request.method == "HEAD":
        return
    if isinstance(response.body, bytes):
        writer.write(response.body)
        return
    async with aclosing(response.body) as chunks:
        async for chunk in chunks:
            if chunk:
                writer.write(b"%x\r\n%b\r\n" % (len(chunk), chunk) if chunked else chunk)
            await asyncio.wait_for(writer.drain(), _PATIENCE)
            await asyncio.sleep(0)  # readings come first
    if chunked:
        writer.write(b"0\r\n\r\n")


async def _read(reader: asyncio.StreamReader) -> Request:
    first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode("latin-1").split("\r\n")[:-2]
    method, target, version = first.split(" ")
    headers = {name.lower(): value.strip() for name, _, value in (line.partition(":") for line in lines)}
    size = int(headers.get("content-length", 0))
    if not 0 <= size <= MAX_BODY or "transfer-encoding" in headers:
        raise ValueError
    path, _, query = target.partition("?")
    return Request(
        method, unquote(path), dict(parse_qsl(query)), headers, await reader.readexactly(size), version
    )


async def _answer(request: Request, routes: list[Route]) -> Response:
    allowed = []
    for route in routes:
        if found := re.fullmatch(route.pattern, request.path):
            if route.method == ("GET" if request.method == "HEAD" else request.method):
                return await route.handler(request, *found.groups())
            allowed.append(route.method)
    if not allowed:
        return problem(404, "there is no such page; try /api/assets or /metrics")
    refusal = problem(405, f"use {' or '.join(allowed)}")
    refusal.headers["Allow"] = ", ".join(allowed)
    return refusal
