"""The cards of one asset's state."""

from playwright.sync_api import expect

from tests.service.plants import START
from tests.views.page.shown import DAY, MARKUP, RED


def test_a_drawing_and_a_description_cannot_run_script_or_restyle_the_page(visit, site):
    site.read("hoist-drawn", cell=120)
    with visit("/#/hoist-drawn") as page:
        expect(page.locator("#rope")).to_have_css("fill", RED)
        page.locator("#rope").dispatch_event("click")
        expect(page.locator(".title")).to_contain_text(MARKUP)
        expect(page.locator(".drawing text")).to_have_text("<b>only text</b>")
        expect(page.locator("header")).to_be_visible()
        assert page.title() == "hoist-drawn · High risk · Risk Shadow"
        assert not page.locator(
            "main :is(.title, .picture) :is(script, img, b, a, [href], [onclick], [onload])"
        ).count()


def test_the_chart_starts_with_the_stored_past_and_the_posterior_stands_against_its_prior(visit, site):
    for day, load in enumerate((70, 90, 80)):
        site.read("hoist-past", cell=load, time=START + day * DAY)
    with visit("/#/hoist-past") as page:
        assert page.locator(".timeline .line").get_attribute("d").count("V") == 2
        expect(page.locator(".posteriors")).to_contain_text("80.00 ± 0.50 kN")
        expect(page.locator(".posteriors")).to_contain_text("prior 75 ± 43")  # uniform on 0 to 150


def test_the_tree_its_ranking_and_the_remaining_life(visit, site):
    site.read("pair-1", hours=0, heat=1)
    with visit("/#/pair-1") as page:
        expect(page.locator(".ranking td:first-child")).to_have_text(["1. left", "2. right", "3. motor"])
        expect(page.locator(".life")).to_contain_text(MARKUP)
        site.bus.publish("twin/pair-1/events", {"event": "fault", "component": "left"})
        expect(page.locator(".tree .event", has_text="left")).to_contain_text("Failed")
        expect(page.locator('.tile[data-part="system"]')).to_contain_text("High riskβ ≥ 1.28 · pf 0.1")
        page.get_by_role("button", name="both").click()
        expect(page.locator(".tree .event")).to_have_count(1)
