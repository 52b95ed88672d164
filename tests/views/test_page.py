"""The page in one headless Chromium, against one real daemon."""

import itertools
import json
import math
import re
import signal
import time
from collections import Counter
from contextlib import contextmanager
from datetime import UTC, datetime

import numpy as np
import pytest
from playwright.sync_api import expect

from simulators.turbine import Turbine
from tests.brokers import PATIENCE, Daemon, Listener
from tests.reports.test_command import CRACK, odd_names_in
from tests.service.plants import START
from tests.views.viewers import chromium
from twin.config.document import Document
from twin.config.loader import locate

GREEN, GREY, RED = "rgb(124, 252, 0)", "rgb(195, 202, 210)", "rgb(255, 0, 0)"
MARKUP = "<img src=x onerror=\"document.title='ran'\">"
TOKEN = "a-token-for-this-test-only"
HOUR, DAY = 3600, 86400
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
    with browser.new_context(viewport={"width": width, "height": 800}, timezone_id="UTC") as context:
        page, faults = context.new_page(), []
        page.set_default_timeout(PATIENCE * 1000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Failed to load" in line.text or faults.append(line.text))
        page.on("request", lambda request: request.url.startswith(daemon.url) or faults.append(request.url))
        page.goto(daemon.url + path)
        yield page
        assert not faults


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
        daemon.kill()  # which spares a snapshot of each of a thousand assets


def test_the_turbine_reddens_in_the_gale_obeys_an_approval_and_goes_stale(browser, site):
    plant, clock = Turbine(), itertools.count(START, Turbine.period)

    def run_until(condition):
        for _ in range(600):
            for message in plant.step():
                record = site.read("turbine-1", time=next(clock), **message.payload)
            if condition(record):
                return record
        pytest.fail(f"its story has ended at {record}")

    run_until(lambda record: record["level"] == "safe")
    with visit(browser, site, "/#/turbine-1") as page:
        blade = page.locator(".drawing #blade path").first
        expect(blade).to_have_css("fill", GREEN)
        gale = run_until(lambda record: record["components"]["blade"]["level"] == "high" and record["advice"])
        expect(page.locator('.label:has-text("blade")')).to_contain_text("High risk")
        expect(blade).to_have_css("fill", RED)
        expect(page.locator('.timeline .warning[data-level="high"]')).to_have_attribute("d", re.compile("M"))
        assert gale["inputs"]["pitch"] == 5 and not site.bus.on("twin/turbine-1/command")

        page.get_by_label("Token").fill(TOKEN)
        page.get_by_role("button", name="Approve").click()
        expect(page.locator(".outcome")).to_contain_text("Approved")
        command = site.bus.wait("twin/turbine-1/command")
        assert command["set"] != {"yaw": 0, "pitch": 5}
        plant.obey("turbine", command)
        run_until(lambda record: record["inputs"].items() >= command["set"].items())
        expect(page.locator(".inputs")).to_contain_text(f"pitch{command['set']['pitch']:g} deg")

        site.read("turbine-1", time=next(clock) + 2 * HOUR, rotor_speed=1.8)  # without its sensors
        expect(page.get_by_role("alert")).to_contain_text("Stale: readings are missing")
        expect(page.get_by_role("alert").get_by_role("link")).to_contain_text(["anemometer", "vane"])
        expect(page.locator(".approve")).to_have_count(0)
        assert not page.evaluate(LOOKS_SAFE)


def test_an_operator_finds_a_drifting_gauge_asks_a_what_if_and_records_a_repair(browser, site):
    name, width, noise = "girder-1", 360, np.random.default_rng(0).normal(0, 0.2, (40, 3))
    for day, errors in enumerate(noise):
        west, middle, east = (10 + errors + [0, 0, 0.06 * max(day - 20, 0)]).tolist()
        site.read(name, time=START + day * DAY, west=west, middle=middle, east=east)

    def fits():
        return page.evaluate("document.documentElement.scrollWidth") == width

    with visit(browser, site, "/#/", width) as page:
        page.locator("a.row", has_text=name).filter(has_text="check east").click()
        page.get_by_role("alert").get_by_role("link", name="east").click()
        expect(page.locator(".health")).to_contain_text("Sensor east keeps reading above")
        expect(page.locator(".sensors .badge")).to_have_text(["Unexplained"])
        heights = re.findall(r"V([\d.]+)", page.locator(".line.residual").get_attribute("d"))
        assert float(heights[-1]) < min(map(float, heights[:19]))  # above every residual before the drift
        assert fits() and not page.evaluate(LOOKS_SAFE)

        page.get_by_role("link", name="record a rezero").click()
        page.get_by_label("too high by").fill("1.14")
        page.get_by_role("button", name="Review").click()
        page.get_by_role("button", name="Record it").click()
        expect(page.locator(".outcome")).to_contain_text("Not recorded: the token is missing or wrong")
        page.get_by_label("Token").fill(TOKEN)
        page.get_by_role("button", name="Review").click()
        page.get_by_role("button", name="Record it").click()
        expect(page.locator(".events")).to_contain_text("Rezero of east: offset 1.14")
        record = site.read(name, time=START + 41 * DAY, west=10.0, middle=10.0, east=11.14)
        expect(page.locator(".verdict .badge")).to_have_text(["Safe"])

        # The margin is 20 ± 2, less a sag that is well known, less the traffic of 1 ± 0.1 for each lane.
        page.get_by_role("link", name="Why").click()
        expect(page.locator(".drivers tbody tr").first).to_contain_text(re.compile(r"capacity(99|100)%"))
        period = math.floor(100 * record["components"]["span"]["period"]["beta_low"]) / 100
        expect(page.locator(".drivers")).to_contain_text(f"β over 1\xa0y≥ {period:.2f}")
        assert fits()

        page.get_by_role("link", name="What if").click()
        page.get_by_label("lanes").fill("6")
        page.get_by_role("button", name="Ask").click()
        expect(page.locator(".answer .lead")).to_have_text("With lanes = 6 High risk")
        supposed = float(page.locator(".answer td").nth(2).inner_text().split()[0])
        margin = 20 - record["variables"]["sag"]["mean"] - 6
        assert supposed == pytest.approx(margin / math.hypot(2, 0.6), abs=0.02) and fits()
        assert site.record(name)["level"] == "safe"
        site.read(name, time=START + 42 * DAY, lanes=7)
        expect(page.locator(".answer")).to_contain_text("withdrawn, since the level has got worse")
        page.get_by_label("lanes").fill("99")
        page.get_by_role("button", name="Ask").click()
        expect(page.locator(".outcome")).to_contain_text("Not answered: lanes")

        page.get_by_role("link", name="Record").click()
        page.get_by_label("What happened").select_option("repair")
        page.get_by_label("Part").select_option(label="span")
        page.get_by_label("Note").fill(MARKUP)
        page.get_by_label("When").fill("2090-01-01T00:00")
        page.get_by_role("button", name="Review").click()
        page.get_by_role("button", name="Record it").click()
        expect(page.locator(".outcome")).to_contain_text("Not recorded: its time is ahead of the daemon's")
        page.get_by_label("When").fill("")
        page.get_by_role("button", name="Review").click()
        page.get_by_role("button", name="Record it").click()
        expect(page.locator(".events tr").first).to_contain_text(f"Repair of span{MARKUP}")
        assert site.record(name)["variables"]["sag"]["std"] == pytest.approx(3, rel=0.05) and fits()

        page.get_by_role("link", name="State").click()
        page.get_by_role("button", name="Month").click()
        expect(page.locator(".timeline .event-mark")).to_have_count(2)
        assert not page.locator("main img").count() and fits()


def test_a_forecast_is_dated_follows_an_inspection_and_promises_nothing_in_doubt(browser, site):
    for day in range(4):
        site.read("wing-1", time=START + 50 * day * DAY, flights=500 * day)
    [first, *_] = json.loads(site.get("/page/why/wing-1")[1])["forecasts"]["hole"]["changes"]
    date = datetime.fromtimestamp(START + (150 + first["usage"] / 10) * DAY, UTC)
    with visit(browser, site, "/#/wing-1", width=360) as page:
        forecast = page.locator(".forecast")
        expect(forecast.locator(".changes")).to_contain_text(
            re.compile(f"Low risk{date.day} {date:%b}t? {date.year}")
        )
        assert forecast.locator(".line").first.get_attribute("d").count("L") == 4

        page.get_by_role("link", name="What if").click()
        page.get_by_label("Suppose").select_option("faults")
        page.get_by_label("hole").select_option("renewed")
        page.get_by_label("Token").fill(TOKEN)
        page.get_by_label("Token").press("Enter")
        expect(page.locator(".answer .lead")).to_have_text("With hole new Safe")
        page.context.set_offline(True)
        expect(page.locator(".answer")).to_contain_text("withdrawn")
        assert not page.evaluate(LOOKS_SAFE)
        page.get_by_role("link", name="State").click()
        expect(forecast).to_contain_text("cannot vouch")
        page.context.set_offline(False)

        page.get_by_role("link", name="Record").click()
        page.get_by_label("What happened").select_option("inspection")
        page.get_by_label("Result").select_option("true")
        page.get_by_label("Size").fill("0.05")
        page.get_by_role("button", name="Review").click()
        page.get_by_role("button", name="Record it").click()
        expect(page.locator(".events")).to_contain_text("a flaw was found, method probe, size 0.05")
        page.get_by_role("link", name="State").click()
        expect(forecast.locator(".changes")).not_to_contain_text(f"in {first['usage']:,.0f} flights")
    assert site.record("wing-1")["components"]["hole"]["size"]["p50"] == pytest.approx(0.05, rel=0.2)


def test_a_report_fetches_nothing_and_a_phone_needs_no_panning(browser, cli, tmp_path):
    path, requests = tmp_path / "report.html", []
    cli("report", "--assets", odd_names_in(tmp_path), "-o", path)
    with browser.new_context(viewport={"width": 360, "height": 700}) as context:
        page = context.new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.locator("svg").bounding_box()["width"] > 300
        assert requests == [page.url]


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
                each.clock.set_system_time(time.time() + 4)  # past the page's patience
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


def test_the_form_takes_no_time_that_would_be_ignored_and_no_part_that_nobody_chose(browser, site):
    site.read("deck-1", west=10.0)
    with visit(browser, site, "/#/deck-1") as page:
        expect(page.locator(".tree")).to_contain_text("over the reference period")
        page.get_by_role("link", name="Record").click()
        page.get_by_label("What happened").select_option("inspection")
        expect(page.get_by_label("Part")).to_have_value(re.compile("alarm"))
        page.get_by_label("What happened").select_option("repair")
        expect(page.get_by_label("Part")).to_have_value("")
        expect(page.get_by_label("When")).to_have_count(1)
        page.get_by_label("What happened").select_option("fault")
        expect(page.get_by_label("When")).to_have_count(0)


def test_the_chart_starts_with_the_stored_past_and_the_posterior_stands_against_its_prior(browser, site):
    for day, load in enumerate((70, 90, 80)):
        site.read("hoist-past", cell=load, time=START + day * DAY)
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
