import json

import pytest

from tests.reports.reading import Report


@pytest.fixture
def report(cli, tmp_path):
    """report("brake", "--plan"): the command's page."""

    def make(*args):
        path = tmp_path / "report.html"
        result = cli("report", *args, "-o", path)
        assert (result.code, result.out) == (0, f"{path}\n"), result.err
        return Report(path)

    return make


@pytest.fixture
def config(tmp_path):
    """config(model): a file with that one model, whose assets are m-*."""

    def write(model):
        path = tmp_path / "config.yaml"
        path.write_text(json.dumps({"models": {"m": model}, "assets": {"m-*": {"model": "m"}}}))
        return path

    return write
