"""Advice, and its approval from the page."""

import itertools
import re

import pytest
from playwright.sync_api import expect

from simulators.turbine import Turbine
from tests.service.plants import START
from tests.views.page.shown import GREEN, HOUR, LOOKS_SAFE, RED, TOKEN


def test_the_turbine_reddens_in_the_gale_obeys_an_approval_and_goes_stale(visit, site):
    plant, clock = Turbine(), itertools.count(START, Turbine.period)

    def run_until(condition):
        for _ in range(600):
            for message in plant.step():
                record = site.read("turbine-1", time=next(clock), **message.payload)
            if condition(record):
                return record
        pytest.fail(f"its story has ended at {record}")

    run_until(lambda record: record["level"] == "safe")
    with visit("/#/turbine-1") as page:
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


def test_an_approval_takes_the_token_and_a_bad_drawing_gives_tiles(visit, site):
    site.read("crane-1", cell=40)
    with visit("/#/crane-1", width=360) as page:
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
