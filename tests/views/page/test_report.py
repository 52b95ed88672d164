"""A report's file in the same browser."""

from tests.reports.test_command import odd_names_in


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
