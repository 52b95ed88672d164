"""The page in headless Chromium, against real daemons."""

import json
import os
import signal
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.brokers import PATIENCE, Daemon, Listener, wait_for
from tests.service.plants import START
from tests.support import TWIN
from tests.views.viewers import chromium
from twin.config.document import Document
from twin.config.loader import locate
from twin.service.children import end, spawn

GREEN, GREY, RED = "rgb(124, 252, 0)", "rgb(195, 202, 210)", "rgb(255, 0, 0)"
MARKUP = "<img src=x onerror=\"document.title='ran'\">"
TOKEN = "a-token-for-this-test-only"
LOOKS_SAFE = f"""() =>
    /\\bSafe\\b/.test(document.body.innerText.replace(/\\b0\\s+Safe/, "")) ||
    [...document.querySelectorAll("body *")].map(each => getComputedStyle(each))
    .some(({{fill, stroke, backgroundColor, borderColor, boxShadow}}) =>
        [fill, stroke, backgroundColor, borderColor, boxShadow].join().includes("{GREEN}"))"""

expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def visit(browser, daemon, path="/", width=1280):
    """Fails if a script throws, the security policy blocks anything, or anything is asked of another host."""
    with browser.new_context(viewport={"width": width, "height": 800}) as context:
        page, faults = context.new_page(), []
        page.set_default_timeout(PATIENCE * 1000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Failed to load" in line.text or faults.append(line.text))
        page.on("request", lambda request: request.url.startswith(daemon.url) or faults.append(request.url))
        page.goto(daemon.url + path)
        yield page
        assert not faults


def test_the_turbine_reddens_in_the_gale_obeys_an_approval_and_goes_stale(
    browser, cli, state, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    cli("init", "turbine")
    config = Document(tmp_path / "turbine.yaml").data
    config["models"]["turbine"]["control"]["mode"] = "advisory"
    config["models"]["turbine"]["stale_after"] = 3
    (tmp_path / "turbine.yaml").write_text(json.dumps(config))
    with (
        Daemon(tmp_path / "turbine.yaml", tmp_path / "state", built=state) as daemon,
        Listener(daemon.broker, "twin/+/command") as bus,
        visit(browser, daemon) as page,
    ):
        blade = page.locator(".drawing #blade path").first
        plant = spawn([*TWIN, "simulate", "turbine", "--broker", daemon.broker, "--seconds", 3 * PATIENCE])
        try:
            expect(blade).to_have_css("fill", GREEN)
            page.wait_for_selector('.label:has-text("blade"):has-text("High risk")')
            wait_for(lambda: blade.evaluate("blade => getComputedStyle(blade).fill") == RED, "a red blade")

            assert daemon.record("turbine")["inputs"]["pitch"] == 5 and not bus.heard

            def approved():  # a gust may withdraw the advice under the click
                with page.expect_response("**/approve") as answer:
                    page.get_by_role("button", name="Approve").click()
                return answer.value.ok

            wait_for(approved, "an approval")
            expect(page.locator(".outcome")).to_contain_text("Approved")
            ordered = bus.wait("twin/turbine/command")["set"]
            assert ordered != {"yaw": 0, "pitch": 5}
            daemon.wait("turbine", lambda record: record["inputs"].items() >= ordered.items())
            expect(page.locator(".inputs")).to_contain_text(f"pitch{ordered['pitch']:g} deg")
        finally:
            end(plant)
        expect(page.get_by_role("alert")).to_contain_text("Stale: readings are missing")
        expect(page.locator(".approve")).to_have_count(0)
        assert not page.evaluate(LOOKS_SAFE)


@pytest.fixture(scope="module")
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
    assets = {f"{name}-*": {"model": name} for name in models}
    config = {
        "models": models,
        "assets": assets,
        "http": {"token": {"env": "TEST_TOKEN"}},
        "store": {"record_every": 0},
    }
    with (
        Daemon(config, folder / "state", built=state, env=os.environ | {"TEST_TOKEN": TOKEN}) as daemon,
        Listener(daemon.broker, "twin/+/command") as bus,
    ):

        def read(asset, **values):
            before = (daemon.record(asset) or {}).get("readings", 0)
            bus.publish(f"twin/{asset}/readings", values)
            daemon.wait(asset, lambda record: record["readings"] > before)

        daemon.bus, daemon.read = bus, read
        yield daemon


def test_a_drawing_and_a_description_cannot_run_script_or_restyle_the_page(browser, site):
    site.read("hoist-drawn", cell=120)
    with visit(browser, site, "/#/hoist-drawn") as page:
        expect(page.locator("#rope")).to_have_css("fill", RED)
        page.locator("#rope").dispatch_event("click")
        expect(page.locator(".title")).to_contain_text(MARKUP)
        expect(page.locator(".drawing text")).to_have_text("<b>only text</b>")
        expect(page.locator("header")).to_be_visible()
        assert page.title() == "hoist-drawn · High risk · Risk Shadow"
        assert not page.locator(
            "main :is(.title, .picture) :is(script, img, b, a, [href], [onclick], [onload])"
        ).count()


def test_nothing_looks_safe_while_unexplained_or_cut_off(browser, site):
    site.read("hoist-calm", cell=20)
    with visit(browser, site, "/#/hoist-calm") as page, visit(browser, site, "/#/") as fleet:
        expect(page.locator("#rope")).to_have_css("fill", GREEN)
        expect(fleet.locator("a.row", has_text="hoist-calm")).to_contain_text("Safe")
        assert page.evaluate(LOOKS_SAFE) and fleet.evaluate(LOOKS_SAFE)
        site.process.send_signal(signal.SIGSTOP)  # worse than a refusal: the requests just hang
        try:
            for each in (page, fleet):
                expect(each.get_by_role("alert")).to_contain_text("Disconnected")
                assert not each.evaluate(LOOKS_SAFE)
            expect(page.locator("#rope")).to_have_css("fill", GREY)
        finally:
            site.process.send_signal(signal.SIGCONT)
        expect(page.locator("#rope")).to_have_css("fill", GREEN)
        expect(page.get_by_role("alert")).to_have_count(0)
        site.read("hoist-calm", cell=-500)
        expect(page.get_by_role("alert")).to_contain_text("Unexplained")
        expect(fleet.locator("a.row", has_text="hoist-calm")).to_contain_text("Unexplained")
        assert not page.evaluate(LOOKS_SAFE)


def test_a_page_that_is_cut_off_keeps_its_warnings_and_no_safe_system_or_zone(browser, site):
    site.read("costed-cool", hours=0, heat=0.1)
    site.read("hoist-heavy", cell=120)
    with visit(browser, site, "/#/costed-cool") as cool, visit(browser, site, "/#/hoist-heavy") as heavy:
        expect(cool.locator('.tile[data-part="system"]')).to_contain_text("Safe")
        expect(cool.locator(".risk")).to_contain_text("Safe")
        expect(heavy.locator("#rope")).to_have_css("fill", RED)
        for page in (cool, heavy):
            page.context.set_offline(True)
            expect(page.get_by_role("alert")).to_contain_text("Disconnected")
            assert not page.evaluate(LOOKS_SAFE)
        expect(cool.locator('.tile[data-part="system"]')).to_contain_text("Unknown")
        expect(cool.locator(".risk")).to_contain_text("Unknown")
        expect(heavy.locator(".verdict")).to_contain_text("High risk")


def test_an_approval_takes_the_token_and_a_bad_drawing_gives_tiles(browser, site):
    site.read("crane-1", cell=40)
    with visit(browser, site, "/#/crane-1", width=360) as page:
        expect(page.locator(".tile")).to_contain_text("ropeSafe")
        expect(page.locator(".picture")).to_contain_text("broken.svg: it is not well-formed XML")
        page.get_by_label("Token").fill("wrong é€")
        page.get_by_role("button", name="Approve").click()
        expect(page.locator(".outcome")).to_contain_text("Not approved: the token is missing or wrong")
        assert not site.bus.on("twin/crane-1/command")
        page.get_by_label("Token").fill(TOKEN)
        page.get_by_role("button", name="Approve").click()
        assert site.bus.wait("twin/crane-1/command")["set"] == {"speed": pytest.approx(1.1)}
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert TOKEN not in site.log()


def test_the_chart_starts_with_the_stored_past_and_the_posterior_stands_against_its_prior(browser, site):
    for day, load in enumerate((70, 90, 80)):
        site.read("hoist-past", cell=load, time=START + day * 86400)
    with visit(browser, site, "/#/hoist-past") as page:
        assert page.locator(".timeline .line").get_attribute("d").count("V") == 2
        expect(page.locator(".posteriors")).to_contain_text("80.00 ± 0.50 kN")
        expect(page.locator(".posteriors")).to_contain_text("prior 75 ± 43")  # uniform on 0 to 150


def test_the_tree_its_ranking_and_the_remaining_life(browser, site):
    site.read("pair-1", hours=0, heat=1)
    with visit(browser, site, "/#/pair-1") as page:
        expect(page.locator(".ranking td:first-child")).to_have_text(["1. left", "2. right", "3. motor"])
        expect(page.locator(".life")).to_contain_text(MARKUP)
        site.bus.publish("twin/pair-1/events", {"event": "fault", "component": "left"})
        expect(page.locator(".tree .event", has_text="left")).to_contain_text("Failed")
        expect(page.locator('.tile[data-part="system"]')).to_contain_text("High riskβ ≥ 1.28 · pf 0.1")
        page.get_by_role("button", name="both").click()
        expect(page.locator(".tree .event")).to_have_count(1)


def test_a_part_without_an_estimate_is_the_weakest_in_the_fleet(site):
    site.read("pair-cold", hours=0)
    lines = {line[0]: line[2:6] for line in json.loads(site.get("/page/fleet")[1])["assets"]}
    assert lines["pair-cold"] == ["unknown", "stale", "motor", None]


def test_a_thousand_assets_come_worst_first(browser, site):
    for number in range(1000):
        load = {617: 125, 3: 110}.get(number, 20 + number % 50)
        site.bus.client.publish(f"twin/hoist-n{number}/readings", json.dumps({"cell": load}), 1)
    site.wait("hoist-n999", lambda record: record["readings"])
    with visit(browser, site) as page:
        page.get_by_role("searchbox").fill("HOIST-N")
        expect(page.locator("a.row strong").first).to_have_text("hoist-n617")
        expect(page.locator("a.row strong").nth(1)).to_have_text("hoist-n3")
        page.get_by_role("button", name="Show more").click()
        expect(page.locator("a.row")).to_have_count(1000)
        page.get_by_role("button", name="High risk").click()
        expect(page.locator("a.row")).to_have_count(2)
        page.locator("a.row").first.click()
        expect(page.locator("h1")).to_have_text("hoist-n617")
        page.goto(f"{site.url}/#/nobody")
        expect(page.get_by_role("alert")).to_contain_text("no such asset")
