import hashlib
import json
import math
import re

import matplotlib
import numpy as np
import pytest

from offline.reports.page import chance, percent
from tests.reports.reading import Report
from twin import __version__

WORN = {
    "age": "cycles",
    "horizon": 10,
    "seed": 7,
    "inputs": {"cycles": {"default": 0}, "heat": {}},
    "components": {"seal": {"hazard": "1e-3"}, "motor": {"hazard": "1e-9 * heat"}},
}
CRACK = {
    "age": "flights",
    "horizon": 100,
    "inputs": {"flights": {"default": 0}},
    "variables": {"a0": {"distribution": "lognormal", "mean": 0.01, "std": 0.004}},
    "components": {
        "hole": {
            "growth": {
                "initial": "a0",
                "rate": "5e-4 * size",
                "critical": 1,
                "until": 8000,
                "runs": 2048,
                "threshold": 1e-6,
                "inspections": {
                    "probe": {"detects": {"distribution": "lognormal", "mean": 0.05, "std": 0.02}}
                },
            }
        }
    },
}


def test_a_build_states_its_origin_and_what_is_unknown(report, config, cli):
    path = config(WORN)
    page, built = report(path), json.loads(cli("build", path, "--json").out)["models"]["m"]
    for fact in (
        __version__,
        f"hash {built['hash']}, seed 7",
        hashlib.sha256(path.read_bytes()).hexdigest()[:20],
    ):
        assert fact in page.text
    assert page.row("seal")[3] == f"{-math.expm1(-0.01):.3g}"
    assert page.row("motor") == ["unknown", "unknown", "–", "unknown"]
    assert "motor has no survival curve" in page.text
    median = re.search(r"median life in cycles is ([\d.]+)", page.text)[1]
    assert float(median) == pytest.approx(math.log(2) / 1e-3, rel=1e-3)
    assert report(path).source == page.source


def test_a_tree_has_importance_and_availability(report, config):
    events = {"fuse": {"rate": 1e-3, "repair": 10}, "cable": {"rate": 1e-4, "repair": 10}}
    page = report(
        config({"horizon": 24, "system": {"gates": {"top": {"or": list(events)}}, "events": events}})
    )
    assert {"Importance of the events", "Availability", "Unavailability of each event"} <= set(page.plots)
    assert float(page.row("fuse")[1]) == pytest.approx(math.expm1(-0.024) / math.expm1(-0.0264), abs=1e-3)
    down = float(re.search(r"down for a share of ([\d.]+)", page.text)[1])
    assert down == pytest.approx(1 - 1 / 1.01 / 1.001, rel=0.05)


def test_a_fit_has_the_scores_of_twin_validate(report, config, cli, tmp_path):
    random = np.random.default_rng(0)
    loads = random.normal(size=60)
    lives = 100 * random.weibull(3, 60) * np.exp(-loads / 3)
    rows = (f"{i},{life},1,{load}" for i, (life, load) in enumerate(zip(lives, loads, strict=True)))
    (tmp_path / "lives.csv").write_text("\n".join(["unit,days,failed,load", *rows]))
    fit = {"history": "lives.csv", "unit": "unit", "age": "days", "failed": "failed", "covariates": ["load"]}
    model = {"age": "days", "horizon": 20, "inputs": {"days": {}, "load": {}}}
    path = config(model | {"components": {"bearing": {"survival": fit | {"correction": False}}}})
    page = report(path)
    scores = json.loads(cli("validate", path, "--json").out)["models"]["m"]["components"]["bearing"]["scores"]
    assert page.row("all units, corrected")[0] == f"{scores['all']['corrected']['c_index']:.4g}"
    assert "history" in page.plots["Survival of bearing"] and "Calibration of bearing" in page.plots


def test_a_maintenance_plan_has_the_figures_of_twin_plan(report, cli):
    page = report("brake", "--plan")
    found = json.loads(cli("plan", "brake", "--json").out)["models"]["brake"]["maintenance"]["components"][
        "brake"
    ]
    assert page.row("applied")[0] == f"{found['layers']['fleet']['policy']['cost']:.4g}"
    assert page.row("S5")[0] == f"{found['scenarios']['S5']['time']:.4g}"
    for title in ("Pareto front", "CVaR against", "Decision map", "Resilience profiles", "Hazard under"):
        assert any(each.startswith(title) for each in page.plots)


def test_a_schedule_that_does_not_hold_says_so(report, config, tmp_path):
    page = report(config(CRACK), "--plan", "--schedule", 100)
    assert page.row("cheapest schedule")[0] == "yes"
    assert page.row("given schedule")[0].startswith("ONLY until")
    assert {"probe", "threshold", "Lincoln", "Freudenthal"} <= set(
        page.plots["SFPOF of hole: given schedule"]
    )
    lines = [
        {"flights": 3000},
        {"event": "inspection", "component": "hole", "found": False},
        {"flights": 6000},
    ]
    (path := tmp_path / "flights.jsonl").write_text("\n".join(map(json.dumps, lines)))
    assert "inspection" in report(config(CRACK), "--replay", path, "--asset", "m-1").plots["SFPOF of hole"]


def test_a_ranking_is_that_of_twin_rank(report, cli):
    page, ranking = report("--example"), json.loads(cli("rank", "--example", "--json").out)["ranking"]
    assert [row[:2] for row in page.rows[1 : len(ranking) + 1]] == [
        [each["asset"], f"{each['rpi']:.2f}"] for each in ranking
    ]
    assert "simulated" in page.text and list(page.plots) == ["Risk Priority Index", "Weights"]


def test_inconsistent_judgements_are_reported_but_rank_nothing(cli, tmp_path):
    (path := tmp_path / "ahp.csv").write_text(",a,b,c\na,1,9,1/9\nb,1/9,1,9\nc,9,1/9,1\n")
    result = cli("report", "--example", "--ahp", path, "-o", tmp_path / "r.html")
    page = Report(tmp_path / "r.html")
    assert result.code == 2 and "ahp.csv" in result.err
    assert "No asset is ranked" in page.text and "Risk Priority Index" not in page.plots


NAMES = ["<script>alert(1)</script>", r"$\frac{a$", '"><img src=x>&amp;', '泵 id="7"', "long " * 60 + "name"]


def odd_names_in(tmp_path):
    rows = ['"{}",{},{},{}'.format(name.replace('"', '""'), i, i % 2, 9 - i) for i, name in enumerate(NAMES)]
    (path := tmp_path / "<b>.csv").write_text(
        "\n".join(["asset,_cost,$x^$<i>,mttf", *rows]), encoding="utf-8"
    )
    return path


@pytest.mark.filterwarnings("error")
def test_users_text_stays_text_whatever_their_matplotlib_settings(report, tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):
        page = report("--assets", odd_names_in(tmp_path))
    assert set(NAMES) <= {row[0] for row in page.rows} and "<b>.csv" in page.text
    assert {*NAMES[1:4], "\u200b_cost", "$x^$<i>"} <= set(page.plots["Risk Priority Index"])


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ([], "give a CONFIG"),
        (["--plan"], "give a CONFIG"),
        (["brake", "--example"], "--example has no part"),
        (["brake", "--plan", "--replay", "x.csv"], "--plan has no part"),
        (["brake", "--threshold", "1e-7"], "twin report CONFIG --plan"),
        (["brake", "--asset", "x"], "twin report CONFIG --replay FILE"),
        (["brake", "--model", "break"], "Did you mean 'brake'"),
        (["brake", "--replay", "absent.csv"], "absent.csv"),
        (["hoist", "--plan"], "nothing to plan"),
        (["brake", "-o", "brake.yaml"], "ends in .html"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(args, message, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli("report", *args)
    assert result.code == 2 and message in result.err
    assert not list(tmp_path.iterdir())


def test_the_file_is_named_after_the_config(cli, config, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("report", config({})).out == "config-build.html\n"
    assert "Build of config" in Report(tmp_path / "config-build.html").text


def test_rounding_promises_no_certainty():
    assert [percent(each) for each in (0.999996, 0.0004, 0.5, 1)] == ["99.99960%", "0.040%", "50%", "100%"]
    assert [chance(each) for each in (0.0, None, 2e-5)] == ["< 1e-23", "unknown", "2.0e-05"]
