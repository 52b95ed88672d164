"""What-ifs and recorded events, and what they do to the other tabs."""

import json
import math
import re
from datetime import UTC, datetime

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.brokers import Daemon, Mosquitto, wait_for
from tests.service.plants import START, TREE, plant
from tests.views.page.shown import DAY, LOOKS_SAFE, MARKUP, TOKEN


def test_an_operator_finds_a_drifting_gauge_asks_a_what_if_and_records_a_repair(visit, site):
    name, width, noise = "girder-1", 360, np.random.default_rng(0).normal(0, 0.2, (40, 3))
    for day, errors in enumerate(noise):
        west, middle, east = (10 + errors + [0, 0, 0.06 * max(day - 20, 0)]).tolist()
        site.read(name, time=START + day * DAY, west=west, middle=middle, east=east)

    def fits():
        return page.evaluate("document.documentElement.scrollWidth") == width

    with visit("/#/", width) as page:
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


def test_a_forecast_is_dated_follows_an_inspection_and_promises_nothing_in_doubt(visit, site):
    for day in range(4):
        site.read("wing-1", time=START + 50 * day * DAY, flights=500 * day)
    [first, *_] = json.loads(site.get("/page/why/wing-1")[1])["forecasts"]["hole"]["changes"]
    date = datetime.fromtimestamp(START + (150 + first["usage"] / 10) * DAY, UTC)
    with visit("/#/wing-1", width=360) as page:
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


def test_the_form_takes_no_time_that_would_be_ignored_and_no_part_that_nobody_chose(visit, site):
    site.read("deck-1", west=10.0)
    with visit("/#/deck-1") as page:
        expect(page.locator(".tree")).to_contain_text("over the reference period")
        page.get_by_role("link", name="Record").click()
        page.get_by_label("What happened").select_option("inspection")
        expect(page.get_by_label("Part")).to_have_value(re.compile("alarm"))
        page.get_by_label("What happened").select_option("repair")
        expect(page.get_by_label("Part")).to_have_value("")
        expect(page.get_by_label("When")).to_have_count(1)
        page.get_by_label("What happened").select_option("fault")
        expect(page.get_by_label("When")).to_have_count(0)


def test_the_form_answers_a_refused_fault_and_its_own_refusals_cast_no_doubt(visit, site):
    name = "pair-refused"
    site.read(name, hours=1, heat=1e-3)
    site.bus.publish(f"twin/{name}/events", {"event": "fault", "component": "motro"})
    with visit(f"/#/{name}") as page:
        expect(page.locator("body")).to_contain_text("Did you mean 'motor'")
        page.get_by_role("link", name="Record").click()
        page.get_by_label("Token").fill(TOKEN)
        page.get_by_label("What happened").select_option("caught_up")
        expect(page.get_by_label("For").locator("option")).to_have_text(["This asset"])
        page.get_by_role("button", name="Review").click()
        page.get_by_role("button", name="Record it").click()
        expect(page.locator(".outcome")).to_have_text("Recorded. Caught up.")
        expect(page.locator("option[value=caught_up]")).to_have_count(0)

        page.get_by_label("What happened").select_option("fault")
        page.get_by_label("Part").select_option(label="motor")
        page.get_by_label("When").fill("2090-01-01T00:00")
        page.get_by_role("button", name="Review").click()
        page.get_by_role("button", name="Record it").click()
        expect(page.locator(".outcome")).to_contain_text("Not recorded")
    assert site.record(name)["status"] == "ok"


def test_the_form_answers_a_lost_session_for_the_whole_fleet(visit, state, tmp_path):
    config = plant(TREE, assets={name: {"model": "m"} for name in "ab"})
    with Mosquitto(tmp_path) as broker, Daemon(config, tmp_path / "state", broker.url, built=state) as daemon:
        broker.stop()
        (broker.folder / "mosquitto.db").unlink()
        broker.start()
        wait_for(lambda: "caught_up" in str(daemon.record("b")))
        daemon.wait_ready()
        with visit("/#/a", daemon=daemon) as page:
            page.get_by_role("link", name="Record").click()
            page.get_by_label("What happened").select_option("caught_up")
            page.get_by_label("For").select_option(label="Every asset that lost the session")
            page.get_by_role("button", name="Review").click()
            expect(page.locator(".review")).to_contain_text("on every asset")
            page.get_by_role("button", name="Record it").click()
            expect(page.locator(".outcome")).to_have_text("Recorded. Caught up.")
        assert not any("caught_up" in str(daemon.record(name)) for name in "ab")
