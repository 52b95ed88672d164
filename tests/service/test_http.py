"""The HTTP server's limits and refusals, over loopback sockets in this process."""

import asyncio
import json
from contextlib import asynccontextmanager, closing, suppress

import pytest
from aiohttp import web
from structlog.testing import capture_logs

from twin.config.service import Address
from twin.service.web import responses, server
from twin.service.web.responses import respond, stream

TOKEN = b"0123456789abcdef"


def request(line="GET /echo", *headers, body=b"", version="1.1"):
    return "\r\n".join([f"{line} HTTP/{version}", "Host: localhost", *headers, "", ""]).encode() + body


@asynccontextmanager
async def site(chunks=None):
    """Yields a function that opens a connection."""

    async def echo(request):
        return respond(await request.read() or b"ok")

    async def streamed(request):
        return await stream(request, chunks(), "text/plain")

    routes = [web.get("/echo", echo), web.post("/post", echo), web.get("/stream", streamed)]
    async with server.serve(Address("127.0.0.1", 0), routes) as address, asyncio.timeout(30):
        yield lambda: asyncio.open_connection(*address)


async def exchange(connect, data, half_close=False):
    """All that comes before the server closes the connection."""
    reader, writer = await connect()
    answer = b""
    with closing(writer), suppress(ConnectionError):
        writer.write(data)
        if half_close:
            writer.write_eof()
        while more := await reader.read(1 << 16):
            answer += more
    return answer


def ask(data, chunks=None, **options):
    async def run():
        async with site(chunks) as connect:
            return await exchange(connect, data, **options)

    head, _, body = asyncio.run(run()).partition(b"\r\n\r\n")
    first, *lines = head.decode().split("\r\n")
    return int(first.split()[1]), dict(line.split(": ", 1) for line in lines), body


async def two_chunks():
    for chunk in (b"one", b"", b"two"):
        yield chunk


REFUSED = {
    "no route": (request("GET /nothing"), 404),
    "wrong method": (request("DELETE /echo"), 405),
    "not HTTP": (b"hello there\r\n\r\n", 400),
    "long path": (request("GET /" + "a" * server.MAX_HEAD), 400),
    "long header": (request("GET /echo", "Cookie: " + "a" * server.MAX_HEAD), 400),
    "long head": (request("GET /echo", *(f"X-{n}: {'a' * 1000}" for n in range(17))), 400),
    "long body": (request("POST /post", f"Content-Length: {server.MAX_BODY + 1}"), 400),
    "negative length": (request("POST /post", "Content-Length: -1"), 400),
    "chunked body": (request("POST /post", "Transfer-Encoding: chunked", body=b"0\r\n\r\n"), 400),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_is_json_with_the_usual_headers(case):
    data, expected = REFUSED[case]
    status, headers, body = ask(data)
    assert (status, headers["Content-Type"], list(json.loads(body))) == (
        expected,
        "application/json",
        ["error"],
    )
    assert (headers["Cache-Control"], headers["X-Content-Type-Options"]) == ("no-store", "nosniff")
    assert headers.get("Allow") == ("GET" if status == 405 else None)


def test_a_request_within_the_limits_is_taken_whole():
    sent = b"b" * server.MAX_BODY
    cookie = "Cookie: " + "a" * (server.MAX_HEAD - 100)
    status, headers, body = ask(request("POST /post", cookie, f"Content-Length: {len(sent)}", body=sent))
    assert (status, headers["Connection"], body) == (200, "close", sent)


def test_head_gives_the_headers_alone():
    status, headers, body = ask(request("HEAD /echo"))
    assert (status, headers["Content-Length"], body) == (200, "2", b"")
    assert ask(request("HEAD /stream"), two_chunks)[::2] == (200, b"")


def test_a_stream_is_chunked_unless_the_client_speaks_http_1_0():
    assert ask(request("GET /stream"), two_chunks)[2] == b"3\r\none\r\n3\r\ntwo\r\n0\r\n\r\n"
    assert ask(request("GET /stream", version="1.0"), two_chunks, half_close=True)[2] == b"onetwo"


def test_a_stream_lets_other_work_go_first():
    order = []

    async def chunks():
        asyncio.get_running_loop().call_soon(order.append, "reading")
        yield b""
        order.append("chunk")

    ask(request("GET /stream"), chunks)
    assert order == ["reading", "chunk"]


def test_a_stream_that_fails_does_not_look_whole():
    async def chunks():
        yield b"one"
        raise ZeroDivisionError

    with capture_logs() as logs:
        assert ask(request("GET /stream"), chunks)[2] == b"3\r\none\r\n"
    assert [each["event"] for each in logs] == ["an HTTP request failed"]


def test_a_token_in_a_malformed_request_is_neither_logged_nor_echoed(caplog):
    caplog.set_level("DEBUG")
    with capture_logs() as logs:
        status, _, body = ask(b"GET /echo HTTP/1.1\r\nAuthorization: Bearer %b\x00\r\n\r\n" % TOKEN)
    assert status == 400 and TOKEN not in body and not logs and TOKEN.decode() not in caplog.text


@pytest.mark.parametrize("data", [b"", b"\r\n\r\n", b"GET /ec", request("POST /post", "Content-Length: 9")])
def test_an_unfinished_request_is_closed(monkeypatch, data):
    monkeypatch.setattr(server, "TIMEOUT", 0.05)

    async def run():
        async with site() as connect:
            return await exchange(connect, data)

    with capture_logs() as logs:
        assert asyncio.run(run()) == b"" and not logs


def test_a_client_that_stops_reading_is_dropped(monkeypatch):
    monkeypatch.setattr(responses, "CHUNK_TIMEOUT", 0.05)
    ended = asyncio.Event()

    async def endless():
        try:
            while True:
                yield bytes(1 << 16)
        finally:
            ended.set()

    async def run():
        async with site(endless) as connect:
            reader, writer = await connect()
            with closing(writer):
                writer.write(request("GET /stream"))
                await ended.wait()
                return await reader.read()

    assert not asyncio.run(run()).endswith(b"\r\n0\r\n\r\n")


def test_connections_beyond_the_cap_are_closed_until_one_ends(monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 2)

    async def run():
        async with site() as connect:
            (_, idle), (reader, writer) = await connect(), await connect()
            with closing(idle), closing(writer):
                assert await exchange(connect, request()) == b""
                writer.write(request())
                assert (await reader.read()).endswith(b"ok")
                assert (await exchange(connect, request())).endswith(b"ok")

    asyncio.run(run())
