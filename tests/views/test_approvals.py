import http.client
import json
import time
from contextlib import ExitStack, closing

import pytest
from aiohttp.test_utils import make_mocked_request

from tests.brokers import PATIENCE, Daemon, Listener
from twin.config.document import Document
from twin.config.loader import config_from, locate
from twin.config.service import Address
from twin.errors import InputError
from twin.service.web.page.access import refusal, token_of

TOKEN = "0123456789abcdef"
BEARER = {"authorization": f"Bearer {TOKEN}"}
OWN_PAGE = {"origin": "http://127.0.0.1:9464", "sec-fetch-site": "same-origin"}
REBOUND = {"host": "other.test:9464", "origin": "http://other.test:9464", "sec-fetch-site": "same-origin"}
PROXIED = {"origin": "https://twin.test", "sec-fetch-site": "same-origin"}  # with Host rewritten


@pytest.mark.parametrize(
    ("bound", "token", "headers", "status"),
    [
        ("127.0.0.1", None, {}, None),
        ("127.0.0.1", None, OWN_PAGE, None),
        (
            "localhost",
            None,
            {"host": "LocalHost:8000", "content-type": "application/json; charset=utf-8"},
            None,
        ),
        ("::1", None, {"host": "[::1]:9464", "origin": "http://[::1]:9464"}, None),
        ("127.0.0.1", None, {"origin": "http://other.test"}, 403),
        ("127.0.0.1", None, {"origin": "http://127.0.0.1:3000"}, 403),
        ("127.0.0.1", None, {"origin": "null"}, 403),
        ("127.0.0.1", None, {"sec-fetch-site": "same-site"}, 403),
        ("127.0.0.1", None, REBOUND, 403),
        ("127.0.0.1", None, {"host": "127.0.0.1.other.test"}, 403),
        ("127.0.0.1", None, {"host": ""}, 403),
        ("127.0.0.1", None, PROXIED, 403),
        ("127.0.0.1", None, {"x-forwarded-for": "192.0.2.7"}, 403),
        ("127.0.0.1", None, {"X-Forwarded-For": "192.0.2.7"}, 403),
        ("127.0.0.1", None, {"content-type": "text/plain"}, 415),
        ("0.0.0.0", None, OWN_PAGE, 403),
        ("::", None, BEARER, 403),
        ("0.0.0.0", TOKEN, OWN_PAGE, 401),
        ("127.0.0.1", TOKEN, OWN_PAGE, 401),
        ("0.0.0.0", TOKEN, REBOUND, 401),
        ("0.0.0.0", TOKEN, {"authorization": f"Bearer {TOKEN}é"}, 401),
        ("0.0.0.0", TOKEN, BEARER | {"host": "twin.test"}, None),
        ("127.0.0.1", TOKEN, BEARER | PROXIED, None),
        ("0.0.0.0", TOKEN, BEARER | {"origin": "http://other.test"}, 403),
        ("0.0.0.0", TOKEN, BEARER | {"origin": "http://other.test", "sec-fetch-site": "cross-site"}, 403),
    ],
)
def test_who_may_approve(bound, token, headers, status):
    headers = {"host": "127.0.0.1:9464", "content-type": "application/json"} | headers
    answer = refusal(make_mocked_request("POST", "/", headers), Address(bound, 9464), token)
    assert (None if answer is None else answer.status) == status


@pytest.mark.parametrize("token", ["", "hunter2", "long enough, but with spaces"])
def test_a_weak_token_is_refused_and_not_repeated(monkeypatch, token):
    monkeypatch.setenv("TEST_TOKEN", token)
    with pytest.raises(InputError, match=r"http\.token") as caught:
        token_of(config_from({"models": {"m": {}}, "http": {"token": {"env": "TEST_TOKEN"}}}).http)
    assert not token or token not in str(caught.value)


def test_an_approval_or_an_event_counts_once_and_a_refused_one_never(state, tmp_path):
    model = Document(locate("hoist")).data["models"]["hoist"] | {
        "inputs": {"speed": {"default": 1.0, "control": {"low": 0, "high": 2, "step": 0.1}}},
        "control": {"mode": "advisory", "maximize": "speed", "min_beta": 3.7, "expires_after": 3600},
    }
    with (
        Daemon({"models": {"crane": model}}, tmp_path, built=state) as daemon,
        Listener(daemon.broker) as bus,
        ExitStack() as stack,
    ):

        def ask(body, path="/api/assets/crane/approve", method="POST", **headers):
            with closing(
                http.client.HTTPConnection(daemon.url.removeprefix("http://"), timeout=PATIENCE)
            ) as web:
                web.request(method, path, body, {"Content-Type": "application/json", **headers})
                return web.getresponse()

        bus.publish("twin/crane/readings", {"cell": 40})
        advice = bus.wait("twin/crane/advice")
        body = json.dumps({"id": advice["id"]})
        assert ask(body, Host="other.test").status == ask(body, Origin="http://other.test").status == 403
        assert ask(body, method="GET").status == ask(None, method="OPTIONS").status == 405
        assert {ask(bad).status for bad in ("", "[]", "7", '{"id": 7}', b"\xff", "[" * 5000)} == {400}
        assert ask(body, "/api/assets/nobody/approve").status == 404
        assert ask('{"id": "another"}').status == 409
        assert daemon.record("crane")["advice"] == [advice]
        assert [ask(body).status, ask(body).status] == [200, 409]
        assert bus.wait("twin/crane/command")["id"] == advice["id"] and len(bus.on("twin/crane/command")) == 1

        events, rezero = "/api/assets/crane/events", {"event": "rezero", "sensor": "cell", "offset": 1}
        for headers in ({"Host": "other.test"}, {"Origin": "http://other.test"}):
            assert ask(json.dumps(rezero), events, **headers).status == 403
        assert ask(json.dumps(rezero), events, **{"Content-Type": "text/plain"}).status == 415
        assert {ask(bad, events).status for bad in ("", "[]", '{"event": []}', '{"event": "move"}')} == {400}
        faults = [
            {"sensor": "nobody"},
            {"offset": "1"},
            {"time": "soon"},
            {"time": 4e9},
            {"note": "x" * 20_000},
        ]
        assert {ask(json.dumps(rezero | fault), events).status for fault in faults} == {422}
        dated = json.dumps(rezero | {"time": time.time()})
        assert [ask(dated, events).status, ask(dated, events).status] == [200, 422]
        assert ask(None, "/page/past/crane?span=-1", "GET").status == 400
        daemon.kill()
        daemon.start()
        assert [event for _, event in json.loads(daemon.get("/page/past/crane")[1])["events"]] == [rezero]
        bus = stack.enter_context(Listener(daemon.broker))
        bus.publish("twin/crane/readings", {"cell": 41})
        after = daemon.wait("crane", lambda record: record["readings"] == 2)
        assert after["variables"]["load"]["mean"] == pytest.approx(40, abs=0.1)  # the offset was replayed

        assert "frame-ancestors 'none'" in ask(None, "/", "GET").getheader("Content-Security-Policy")
        assert (
            ask(None, "/page/routes.py", "GET").status
            == ask(None, "/page/..%2Froutes.py", "GET").status
            == 404
        )
