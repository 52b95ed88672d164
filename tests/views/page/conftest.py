"""These fixtures end with the package, since Playwright keeps an event loop running in this thread."""

from collections import Counter
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.brokers import PATIENCE, Daemon, Listener
from tests.reports.test_command import CRACK
from tests.views.page.shown import DAY, HOUR, MARKUP, TOKEN
from tests.views.viewers import chromium
from twin.config.document import Document
from twin.config.loader import locate

TRAFFIC = {"distribution": "normal", "mean": 1, "std": 0.1}
GIRDER = {
    "reference_period": "1y",
    "stale_after": 30 * DAY,
    "inputs": {"lanes": {"default": 1, "range": [0, 8]}},
    "variables": {
        "sag": {"distribution": "normal", "mean": 10, "std": 3, "lasting": True},
        "traffic": TRAFFIC | {"fresh": True, "peak": TRAFFIC | {"mean": 1.1, "per": "1y"}},
        "capacity": {"distribution": "normal", "mean": 20, "std": 2},
    },
    "sensors": {name: {"predict": "sag", "noise": 0.2, "unit": "mm"} for name in ("west", "middle", "east")},
    "components": {"span": {"limit_state": "capacity - sag - lanes * traffic"}},
}

expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="package")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="package")
def visit(browser, site):
    """`with visit(path) as page` gives a tab that shows a new view, and has no token.

    Loading the page takes a second, so a tab is used again and only its address changes. A visit fails if a
    script throws, the security policy blocks anything, or anything is asked of another host.
    """
    idle = []

    def new_tab(daemon):
        page, faults = browser.new_page(timezone_id="UTC"), []
        page.set_default_timeout(PATIENCE * 1000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Failed to load" in line.text or faults.append(line.text))
        page.on("request", lambda request: request.url.startswith(daemon.url) or faults.append(request.url))
        return page, faults

    @contextmanager
    def visit(path, width=1280, daemon=site):
        page, faults = idle.pop() if idle and daemon is site else new_tab(daemon)
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(daemon.url + path)
        page.wait_for_selector('[data-link="Live"]')
        yield page
        assert not faults
        if daemon is site:
            page.context.set_offline(False)
            page.evaluate("sessionStorage.clear(); location.hash = '#/nobody'")
            page.wait_for_selector('[data-link="Disconnected"] main:empty', state="attached")
            idle.append((page, faults))
        else:
            page.close()

    return visit


@pytest.fixture(scope="package")
def site(state, tmp_path_factory):
    """A daemon with a token and several kinds of model, and a client of its broker."""
    folder = tmp_path_factory.mktemp("site")
    (folder / "broken.svg").write_text("<svg><rect></svg>")
    (folder / "hostile.svg").write_text(
        """<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 100 100" onload="document.title='ran'">
        <script>document.title='ran'</script>
        <style>header {display: none} rect {fill: #7cfc00 !important}</style>
        <foreignObject>
        <img xmlns="http://www.w3.org/1999/xhtml" src="x" onerror="document.title='ran'"/></foreignObject>
        <a href="javascript:document.title='ran'">
        <rect id="rope" width="90" height="90" onclick="document.title='ran'"/></a>
        <image href="/healthz" width="9" height="9"/><text y="99">&lt;b>only text&lt;/b></text></svg>"""
    )
    hoist = Document(locate("hoist")).data["models"]["hoist"] | {"stale_after": 3600, "memory": 0}
    steered = {
        "inputs": {"speed": {"default": 1.0, "control": {"low": 0, "high": 2, "step": 0.1}}},
        "control": {"mode": "advisory", "maximize": "speed", "min_beta": 3.7, "expires_after": 3600},
    }
    models = {
        "hoist": hoist | {"drawing": str(folder / "hostile.svg"), "description": MARKUP},
        "crane": hoist | steered | {"drawing": str(folder / "broken.svg")},
        "pair": {
            "horizon": 10,
            "age": "hours",
            "stale_after": 3600,
            "inputs": {"hours": {"unit": MARKUP}, "heat": {}},
            "components": {"motor": {"hazard": "1e-6 * heat"}, "fan": {"hazard": "1e-9"}},
            "system": {
                "gates": {"top": {"or": ["motor", "both"]}, "both": {"and": ["left", "right"]}},
                "events": {"left": {"probability": 1e-3}, "right": {"probability": 0.1}},
            },
        },
    }
    costs = {"motor": {"preventive_cost": 1, "failure_cost": 10, "policy": {}}}
    models["costed"] = models["pair"] | {"maintenance": {"components": costs}}  # so that it shows a zone
    models["wing"] = CRACK | {"stale_after": 100 * DAY}
    models["girder"] = GIRDER
    models["deck"] = GIRDER | {
        "time": {"clock": "arrival"},
        "sensors": {"west": GIRDER["sensors"]["west"]},
        "horizon": 8760,
        "system": {
            "gates": {"top": {"or": ["span", "alarm"]}},
            "events": {"alarm": {"rate": 1e-9, "hidden": True}},
        },
    }
    models["turbine"] = turbine = Document(locate("turbine")).data["models"]["turbine"]
    turbine["control"] |= {"mode": "advisory", "expires_after": HOUR}
    turbine |= {
        "stale_after": HOUR,
        "drawing": str(locate("turbine").with_suffix(".svg")),
        "time": {},
        "asset": {},
    }
    turbine["solvers"]["rotor"]["function"] = str(
        locate("turbine").with_name("turbine_rotor.py:coefficients")
    )
    (folder / "token").write_text(TOKEN)
    assets = {f"{name}-*": {"model": name} for name in models}
    config = {
        "models": models,
        "assets": assets,
        "http": {"token": {"file": str(folder / "token")}},
        "store": {"record_every": 0},
    }
    with (
        Daemon(config, folder / "state", built=state) as daemon,
        Listener(daemon.broker, "twin/+/command") as bus,
    ):
        sent = Counter()

        def read(asset, **values):
            sent[asset] += 1
            bus.publish(f"twin/{asset}/readings", values)
            return daemon.wait(asset, lambda record: record["readings"] == sent[asset])

        daemon.bus, daemon.read = bus, read
        yield daemon
