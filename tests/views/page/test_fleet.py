"""The list of all assets."""

import json

import pytest
from playwright.sync_api import expect

from tests.brokers import Daemon, Listener


def test_a_part_without_an_estimate_is_the_weakest_in_the_fleet(site):
    site.read("pair-cold", hours=0)
    lines = {line[0]: line[2:6] for line in json.loads(site.get("/page/fleet")[1])["assets"]}
    assert lines["pair-cold"] == ["unknown", "stale", "motor", None]


@pytest.fixture
def crowded(state, tmp_path):
    """A daemon of its own, since so long a list would slow the other tests."""
    with Daemon("hoist", tmp_path, built=state) as daemon, Listener(daemon.broker, "twin/status") as bus:
        for number in range(1000):
            load = {617: 125, 3: 110}.get(number, 20 + number % 50)
            bus.client.publish(f"twin/hoist-n{number}/readings", json.dumps({"cell": load}), 1)
        daemon.wait("hoist-n999", lambda record: record["readings"])
        yield daemon
        daemon.kill()  # which spares a snapshot of each asset


def test_a_thousand_assets_come_worst_first(visit, crowded):
    with visit("/", daemon=crowded) as page:
        page.get_by_role("searchbox").fill("HOIST-N")
        expect(page.locator("a.row strong").first).to_have_text("hoist-n617")
        expect(page.locator("a.row strong").nth(1)).to_have_text("hoist-n3")
        page.get_by_role("button", name="Show more").click()
        expect(page.locator("a.row")).to_have_count(1000)
        page.get_by_role("button", name="High risk").click()
        expect(page.locator("a.row")).to_have_count(2)
        page.locator("a.row").first.click()
        expect(page.locator("h1")).to_have_text("hoist-n617")
        page.goto(f"{crowded.url}/#/nobody")
        expect(page.get_by_role("alert")).to_contain_text("no such asset")
