"""Nothing looks safe or sure while the twin is in doubt or the page is cut off."""

import signal

from playwright.sync_api import expect

from tests.service.plants import START
from tests.views.page.shown import DAY, GREEN, GREY, LOOKS_SAFE, RED

SKIP_4_SECONDS = "() => { const now = Date.now; Date.now = () => now() + 4000 }"


def test_nothing_looks_safe_while_unexplained_or_cut_off(visit, site):
    site.read("hoist-calm", cell=20)
    with visit("/#/hoist-calm") as page, visit("/#/") as fleet:
        expect(page.locator("#rope")).to_have_css("fill", GREEN)
        expect(fleet.locator("a.row", has_text="hoist-calm")).to_contain_text("Safe")
        assert page.evaluate(LOOKS_SAFE) and fleet.evaluate(LOOKS_SAFE)
        site.process.send_signal(signal.SIGSTOP)  # worse than a refusal: the requests just hang
        try:
            for each in (page, fleet):
                each.evaluate(SKIP_4_SECONDS)  # past the page's patience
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


def test_a_page_that_is_cut_off_keeps_its_warnings_and_no_safe_system_or_zone(visit, site):
    site.read("costed-cool", hours=0, heat=0.1)
    site.read("hoist-heavy", cell=120)
    with visit("/#/costed-cool") as cool, visit("/#/hoist-heavy") as heavy:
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


def test_a_page_that_is_cut_off_says_what_it_cannot_know(visit, site):
    site.read("hoist-cut", cell=60)
    with visit("/#/hoist-cut") as page:
        page.context.set_offline(True)
        expect(page.get_by_role("alert")).to_contain_text("Disconnected")
        page.get_by_role("link", name="Why").click()
        expect(page.locator(".drivers")).to_contain_text("cannot be known just now: the page is disconnected")
        page.get_by_role("link", name="Sensors").click()
        expect(page.locator(".health")).to_contain_text("cannot be known")
        expect(page.locator(".timeline")).to_contain_text("the page is disconnected")
        page.context.set_offline(False)
        page.get_by_role("link", name="Why").click()
        expect(page.locator(".drivers tbody tr").first).to_contain_text("strength")


def test_the_banner_starts_with_the_cause_of_the_status(visit, site):
    site.read("girder-mute", time=START, west=10.0, middle=10.0, east=10.0)
    site.read("girder-mute", time=START + 40 * DAY, west=10.0, middle=-500.0)
    with visit("/#/girder-mute") as page:
        expect(page.get_by_role("alert").locator("strong")).to_contain_text("Stale")
        expect(page.get_by_role("alert").locator("p")).to_contain_text(
            ["No reading from east", "cannot explain"]
        )
