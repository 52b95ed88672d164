"""The daemon's answers, each with the headers that all of them carry."""

import asyncio
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing

from aiohttp import web

from twin.record import to_json

JSON = "application/json"
CHUNK_TIMEOUT = 10.0  # seconds for a client to take each chunk: the time that Prometheus gives a whole scrape

_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Connection": "close",
    "Server": "risk-twin",  # aiohttp would tell its own version and Python's
}


def respond(
    body: bytes,
    content_type: str = "text/plain; charset=utf-8",
    status: int = 200,
    headers: Mapping[str, str] | None = None,
) -> web.Response:
    response = web.Response(
        body=body, status=status, headers={"Content-Type": content_type, **_HEADERS, **(headers or {})}
    )
    response.force_close()
    return response


def json_response(value: object) -> web.Response:
    return respond(to_json(value), JSON)


def problem(status: int, text: str, headers: Mapping[str, str] | None = None) -> web.Response:
    return respond(to_json({"error": text}), JSON, status, headers)


async def stream(
    request: web.Request, chunks: AsyncGenerator[bytes, None], content_type: str
) -> web.StreamResponse:
    """Send a long answer as it is made. Readings go first after each chunk, even after an empty one."""
    response = web.StreamResponse(headers={"Content-Type": content_type, **_HEADERS})
    response.force_close()
    await response.prepare(request)
    if request.method == "HEAD":
        return response
    async with aclosing(chunks):
        async for chunk in chunks:
            if chunk:
                async with asyncio.timeout(CHUNK_TIMEOUT):
                    await response.write(chunk)
            await asyncio.sleep(0)
    return response
