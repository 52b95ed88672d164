"""Counts, intervals, distributions and repairable units: against lifelines, closed forms and real tables."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter, LogNormalFitter, WeibullAFTFitter, WeibullFitter
from scipy.optimize import isotonic_regression
from scipy.stats import norm, poisson

from offline.survival import empirical
from offline.survival.baseline import Hazard
from offline.survival.cox import Spells, allowing_for_coefficients
from offline.survival.distributions import Lives, fit_distribution
from offline.survival.history import read_history
from tests.reports.reading import Report
from tests.support import shared
from tests.survival import fleets
from twin.config.loader import config_from
from twin.errors import InputError, Rejected

TABLES = {
    "bearing_cage": {"age": "hours", "count": "count"},
    "shock_absorber": {"age": "miles", "mode": "mode"},
    "turbine_wheels": {"age": "hours", "count": "count"},
    "circuit_breaker": {"age": "time", "entry": "entry"},
    "valve_seats": {"age": "days", "unit": "engine"},
}


def real(name, horizon, **keys):
    return fleets.model(shared(f"lifetimes/{name}.csv"), [], horizon, failed="event", **TABLES[name], **keys)


def fleet_summary(asset):
    return asset.built.survival("part")["summary"]["fleet"]


def used(asset):
    return next(each for each in fleet_summary(asset)["distributions"] if each["used"])


def band(report):
    return norm.sf([report["beta_high"], report["beta_low"]])


def history_of(model):
    model = config_from({"models": {"m": model}}).models["m"]
    return read_history(model.components["part"].survival, model, print)


def inspected(count):
    """Lives whose failures are found only at the next inspection, at 400, 800 or 1,200."""
    random = np.random.default_rng(0)
    x = random.normal(size=(count, 3))
    life = fleets.SCALE * (random.exponential(size=count) / np.exp(fleets.linear(x))) ** (1 / fleets.SHAPE)
    sound, failed = np.minimum(life // 400 * 400, 1200), life < 1200
    return pd.DataFrame(x, columns=list("abc")).assign(sound=sound, t=sound + 400 * failed, failed=failed)


@pytest.mark.parametrize(
    ("name", "scale", "shape", "ages", "horizon"),
    [
        ("bearing_cage", 11_792, 2.035, (0, 1750), 300),
        ("shock_absorber", 27_719, 3.161, (1000, 28_000), 100),
        ("turbine_wheels", 46.78, 2.176, (0, 45), 1),
        ("circuit_breaker", 81.15, 3.727, (1, 79), 1),
    ],
)
def test_real_tables_give_their_published_fits(asset_of, report_of, name, scale, shape, ages, horizon):
    weibull, default = asset_of(real(name, horizon, distribution="weibull")), asset_of(real(name, horizon))
    fit = used(weibull)
    assert (fit["scale"]["value"], fit["shape"]["value"]) == pytest.approx((scale, shape), rel=1e-3)
    for age in np.linspace(*ages, 40):
        exact = -np.expm1((age / scale) ** shape - ((age + horizon) / scale) ** shape)
        assert report_of(weibull, t=age)["pf"] == pytest.approx(exact, rel=0.01)
        assert exact / 2 < report_of(default, t=age)["pf"] < 2 * exact


def test_the_bearing_cages_band_and_the_absorbers_modes_are_those_published(asset_of, report_of):
    report = report_of(asset_of(real("bearing_cage", 300, distribution="weibull")), t=1000)
    assert band(report) == pytest.approx([0.0015, 0.015], rel=0.04)
    modes = fleet_summary(asset_of(real("shock_absorber", 100)))["distributions"][2:]
    found = [each[key]["value"] for each in modes for key in ("scale", "shape")]
    assert found == pytest.approx([31_206, 3.384, 40_866, 2.822], rel=1e-3)
    alone = used(asset_of(real("shock_absorber", 100, distribution="weibull", modes=["Mode2"])))
    assert alone["scale"] == pytest.approx(modes[1]["scale"])


def test_a_breakers_level_only_worsens_as_it_wears(asset_of, report_of):
    asset = asset_of(real("circuit_breaker", 1) | {"levels": {"safe": 2.6, "low": 2.3, "medium": 2.0}})
    reports = [report_of(asset, t=age) for age in np.arange(1, 79, 0.25)]
    assert sum(a["level"] != b["level"] for a, b in pairwise(reports)) == 3
    assert np.abs(np.diff([each["beta_low"] for each in reports])).max() < 0.05


def test_pf_does_not_jump_at_a_past_failure(asset_of, report_of, saved):
    asset = asset_of(fleets.model(saved(fleets.lives(30)), [], 5))
    reports = [report_of(asset, t=age) for age in np.arange(200, 1000, 2.0)]
    assert np.abs(np.diff(np.log([each["pf"] for each in reports]))).max() < 0.05
    assert np.abs(np.diff([each["beta_low"] for each in reports])).max() < 0.02


@pytest.mark.parametrize(("family", "peer"), [("weibull", WeibullFitter), ("lognormal", LogNormalFitter)])
def test_mixed_censoring_and_late_entry_fit_as_in_lifelines(family, peer):
    random = np.random.default_rng(0)
    life, entry, kind = random.weibull(2, 200), random.uniform(0, 0.5, 200), np.arange(200) % 3
    life, entry, kind = (each[life > entry] for each in (life, entry, kind))
    low = np.where(kind == 1, (entry + life) / 2, life)
    high = np.choose(kind, [life, life * 1.2, np.inf])
    sound, end = np.where(kind == 1, low, np.nan), np.where(kind == 2, low, high)
    lives = Lives(entry, end, kind < 2, sound, 0 * kind, np.zeros((len(life), 0)))
    [ours] = (fitted := fit_distribution(family, lives, None)).strata
    theirs = peer().fit_interval_censoring(low, high, entry=entry)
    (location, shape), error = theirs.params_, theirs.summary["se(coef)"].iloc[1]
    assert ours.scale()["value"] == pytest.approx(location if family == "weibull" else np.exp(location), 1e-3)
    assert ours.shape()["high"] == pytest.approx(shape * np.exp(1.96 * error / shape), rel=1e-3)
    assert ours.life(0.1)["value"] == pytest.approx(theirs.percentile(0.9), rel=1e-3)
    assert fitted.log_likelihood == pytest.approx(theirs.log_likelihood_, abs=1e-3)


def test_a_weibull_with_covariates_is_lifelines_regression(asset_of, report_of, linear_fleet):
    frame, model = linear_fleet
    asset = asset_of(fleets.model(model["components"]["part"]["survival"]["history"], distribution="weibull"))
    unit = {"a": 1.0, "b": -0.5, "c": 0.3}
    left = (
        WeibullAFTFitter()
        .fit(frame, "t", "failed")
        .predict_survival_function(pd.DataFrame([unit]), [400, 500])
    )
    report = report_of(asset, t=400, **unit)
    assert report["pf"] == pytest.approx(1 - left.iloc[1, 0] / left.iloc[0, 0], rel=2e-3)
    assert report["plain"] == report_of(asset_of(model), t=400, **unit)["plain"]


def test_the_coefficients_error_tilts_the_baseline_as_in_a_weibull_regression():
    frame = fleets.lives(400, lambda x: 2 * x[:, 0])
    x, zeros = frame[["a"]].to_numpy(), np.zeros(400)
    spells = Spells(zeros, frame.t.to_numpy(), frame.failed.to_numpy(), np.arange(400), x, x)
    lives = Lives(zeros, spells.exit, spells.failed, zeros + np.nan, zeros.astype(int), x)
    joint = fit_distribution("weibull", lives, None)
    logs = np.log(spells.exit[spells.failed])
    # Were the coefficient known, the shape's information would be that of the lives' log ages alone.
    shape = joint.strata[0]
    expected = np.exp(shape.a + x @ joint.coefficients) * (spells.exit / shape.oldest) ** shape.k
    spread = np.cov(np.log(spells.exit), aweights=expected, ddof=0)
    known = 1 / (len(logs) * (spread + 1 / shape.k**2))
    flat = Hazard(np.array([0, np.exp(logs.mean() + 1)]), *np.ones((3, 1)))
    added = (np.log(allowing_for_coefficients(flat, spells, joint.covariance).high[0]) / 1.96) ** 2
    assert added > known
    assert known + added == pytest.approx(shape.covariance[1, 1], rel=0.2)


def test_inspections_with_covariates_recover_the_truth(asset_of, report_of, saved):
    asset = asset_of(fleets.model(saved(inspected(1000)), last_sound="sound"))
    for age, a in [(50, 0), (300, 1), (700, -1)]:
        report, truth = report_of(asset, t=age, a=a, b=0, c=0), fleets.true_pf(0.7 * a, age, 100)
        assert report["pf"] == pytest.approx(truth, rel=0.25)
        assert band(report)[0] < truth < band(report)[1]


def test_early_failures_are_not_smoothed_away(asset_of, report_of, saved):
    random = np.random.default_rng(0)
    life = np.minimum(1000 * random.weibull(5, 600), random.exponential(5000, 600))
    path = saved(pd.DataFrame({"t": life, "failed": 1}))
    assert report_of(asset_of(fleets.model(path, [], 10)), t=100)["pf"] == pytest.approx(0.002, rel=0.5)
    forced = asset_of(fleets.model(path, [], 10, distribution="weibull"))
    assert "understates" in " ".join(forced.built.arrays["notes"])
    assert band(report_of(forced, t=100))[1] > 0.002


def test_without_a_failure_a_known_shape_gives_the_weibayes_bound(asset_of, report_of, saved):
    path = saved(pd.DataFrame({"t": [500, 1000], "failed": "Censored", "n": [40, 20]}))
    asset = asset_of(fleets.model(path, [], 100, count="n", distribution="weibull", shape=2))
    rate = -np.log(0.025) / (40 * 500**2 + 20 * 1000**2)
    new = band(report_of(asset, t=0))[1]
    known = band(report_of(asset, t=300))[1]
    assert known == pytest.approx(-np.expm1(-rate * (400**2 - 300**2)), rel=0.01)
    assert used(asset)["b10"] == {
        "value": None,
        "low": pytest.approx((0.10536 / rate) ** 0.5, 0.01),
        "high": None,
    }
    vague = asset_of(fleets.model(path, [], 100, count="n"))
    assert band(report_of(vague, t=0))[1] > 5 * new
    assert report_of(vague, t=950)["status"] == "unresolved"


@pytest.mark.parametrize("shape", [0.7, 1.5, 4])
def test_with_few_failures_the_upper_bound_holds(shape):
    random, held = np.random.default_rng(0), []
    scale = (100 / 2) ** (1 / shape)  # two of a hundred fail by age 1
    for _ in range(40):
        life = scale * random.weibull(shape, 100)
        if (life < 1).any():
            nothing = np.full(100, np.nan), np.zeros(100, int), np.zeros((100, 0))
            lives = Lives(np.zeros(100), np.minimum(life, 1), life < 1, *nothing)
            ages, _, _, high = fit_distribution("weibull", lives, None).strata[0].hazard().curve()
            edges = np.array([0.05, 0.15, 0.8, 0.9])
            held.append((np.diff(np.interp(edges, ages, high)) > np.diff((edges / scale) ** shape))[::2])
    assert np.mean(held) > 0.92


def test_strata_of_different_ages_each_get_their_own_fit(asset_of, report_of, saved):
    short, long = fleets.lives(60).assign(g="short"), fleets.lives(60).assign(g="long")
    frame = pd.concat([short, long.assign(t=10 * long.t), short.assign(g="sound", failed=False)])
    asset = asset_of(fleets.model(saved(frame), [], strata=["g"], distribution="weibull"))
    fits = {each["stratum"]: each for each in fleet_summary(asset)["distributions"] if each["used"]}
    assert fits["g=long"]["scale"]["value"] == pytest.approx(10 * fits["g=short"]["scale"]["value"], 1e-3)
    assert fits["g=sound"]["scale"]["value"] is None
    assert report_of(asset, t=500, g="sound")["pf"] < report_of(asset, g="short")["pf"] / 10


def test_a_count_that_is_not_named_is_a_doubt(asset_of, report_of, saved):
    path = saved(pd.DataFrame({"t": [100, 200, 300, 400], "failed": [1, 1, 1, 0], "Qty": [9, 1, 1, 2]}))
    report = report_of(asset_of(fleets.model(path, [], 10)), t=50)
    assert (report["status"], "'Qty' looks like a count" in report["reason"]) == ("unresolved", True)
    for keys in ({"count": "qty"}, {"ignore": ["qty"]}):
        assert "status" not in report_of(asset_of(fleets.model(path, [], 10, **keys)), t=50)


@pytest.mark.parametrize(
    ("text", "keys", "doubt", "remedy"),
    [
        ("t,Entry age|100,50|200,0|300,280", {}, "observation began", {"entry": "Entry age"}),
        ("t,entry|100,50|200,#REF!|300,280", {}, "observation began", {"ignore": ["entry"]}),
        ("t,lower|100,50|200,150|300,280", {}, "last sound", {"last_sound": "lower"}),
        ("t,how|100,F|200,F|300,S", {}, "how each life ended", {"failed": "how"}),
        ("t,event|100,1|200,1|300,0", {}, "how each life ended", {"ignore": ["event"]}),
        ("t,u,n|100,a,9|200,b,1|300,c,4", {"unit": "u"}, "count of units", {"count": "n"}),
        ("t,u|100,a|200,a|300,a|250,b", {"unit": "u"}, "several ages", {"repairable": False}),
        ("t,censored|100,0|200,0|300,1", {"failed": "censored"}, "says the opposite", None),
        ("t,censored|100,Failed|200,Failed|300,Censored", {"failed": "censored"}, None, None),
        ("t,start,spare|100,2019,1|200,2020,0|300,2020,1", {}, None, None),
    ],
)
def test_a_table_that_seems_misread_is_a_doubt(tmp_path, text, keys, doubt, remedy):
    (path := tmp_path / "h.csv").write_text(text.replace("|", "\n"))
    keys = {"failed": None, **keys}
    found = history_of(fleets.model(path, [], **keys)).doubt
    assert doubt in found if doubt else found is None
    if remedy:
        assert history_of(fleets.model(path, [], **keys | remedy)).doubt is None


def test_the_transformers_early_failures_are_too_many_for_one_weibull(asset_of):
    frame = pd.read_csv(path := shared("lifetimes/power_transformer.csv"))
    young, counts = frame[frame.entry < 20], []
    for keys in ({}, {"distribution": "weibull"}):
        asset = asset_of(fleets.model(path, [], 1, age="time", failed="event", entry="entry", **keys))
        curve = asset.built.survival("part")["layers"]["fleet"]["plain"]["baselines"]["0"]["curve"]
        since, until = np.interp([young.entry, young.time.clip(upper=20)], curve[0], curve[1])
        counts.append((until - since).sum())
    failures = young.event[young.time <= 20].sum()
    default, weibull = poisson.sf(failures - 1, counts)
    assert weibull < 0.001 and 0.1 < default < 0.9


def test_the_plots_estimate_is_kaplan_meiers_or_turnbulls(saved):
    frame = fleets.lives(100).assign(e=lambda each: each.t * (each.index % 2) / 3)
    ages, left = empirical.surviving(history_of(fleets.model(saved(frame), [], entry="e")))
    assert left == pytest.approx(KaplanMeierFitter().fit(frame.t, frame.failed, entry=frame.e).predict(ages))
    # With one inspection a unit, Turnbull's estimate is the isotonic regression of the shares found failed.
    cracked = np.array([2, 5, 3, 8])
    rows = [
        (10 * (i + 1), word, n) for i, k in enumerate(cracked) for word, n in (("Left", k), ("Right", 10 - k))
    ]
    table = pd.DataFrame(rows, columns=["t", "failed", "n"])
    left = empirical.surviving(history_of(fleets.model(saved(table), [], count="n")))[1]
    assert 1 - left == pytest.approx(isotonic_regression(cracked / 10).x, abs=1e-3)


def test_the_valve_seats_give_nelsons_mean_cumulative_function(asset_of):
    found = fleet_summary(asset_of(real("valve_seats", 100)))["repairs"]
    steps = np.searchsorted(found["age"], range(100, 700, 100)) - 1
    assert np.take(found["mean"], steps) == pytest.approx(
        [0.146, 0.268, 0.463, 0.659, 0.809, 1.014], abs=1e-3
    )


@pytest.mark.parametrize(("shape", "trend"), [(0.6, "falling"), (1, "none"), (2, "rising")])
def test_a_repair_leaves_a_repairable_unit_as_old_as_it_was(asset_of, report_of, saved, shape, trend):
    random, rows = np.random.default_rng(1), []
    for unit in range(30):
        ages = 1000 * random.uniform(size=random.poisson(4)) ** (1 / shape)
        rows += [*((unit, age, 1) for age in ages), (unit, 1000, 0)]
    frame = pd.DataFrame(rows, columns=["u", "t", "failed"])
    model = fleets.model(saved(frame), [], 50, unit="u", repairable=True, distribution="weibull")
    asset, ages = asset_of(model), frame.t[frame.failed == 1]
    found = fleet_summary(asset)["repairs"]
    laplace = (ages.mean() - 500) / (1000 / np.sqrt(12 * len(ages)))
    assert (found["trend"], found["laplace"]) == (trend, pytest.approx(laplace))
    crow = len(ages) / np.log(1000 / ages).sum()  # the power law's closed form
    before = report_of(asset, t=600)
    assert before["pf"] == pytest.approx(-np.expm1(-len(ages) / 30 * (0.65**crow - 0.6**crow)), rel=2e-3)
    asset.handle({"event": "repair"})
    assert asset.reports["part"] == before
    with pytest.raises(Rejected, match="'new' must be true"):
        asset.handle({"event": "repair", "new": "no"})
    asset.handle({"event": "repair", "new": True})
    assert asset.reports["part"]["age"] == 0
    with pytest.raises(InputError, match="Give it a 'policy'"):
        asset_of(model | {"maintenance": {"components": {"part": {"preventive_cost": 1, "failure_cost": 9}}}})


@pytest.mark.parametrize(
    ("text", "keys", "plot", "printed"),
    [
        ("t,failed,n|9,Left,2|9,Right,20|20,Left,5|20,Right,9", {"count": "n"}, "Probability", "an interval"),
        ("t,failed|3,repair|5,repair|5,repair|9,end", {}, "Mean cumulative function", "shows no trend"),
        ("t,failed|5,Censored|9,Censored", {}, "Survival", "at least"),
    ],
)
def test_validate_and_report_describe_a_table(cli, tmp_path, text, keys, plot, printed):
    (tmp_path / "h.csv").write_text(text.replace("|", "\n"))
    model = fleets.model(tmp_path / "h.csv", [], 1, **keys)
    (path := tmp_path / "c.yaml").write_text(json.dumps({"models": {"m": model}}))
    assert printed in cli("validate", path).out
    assert cli("report", path, "-o", tmp_path / "r.html").code == 0
    assert any(title.startswith(plot) for title in Report(tmp_path / "r.html").plots)
