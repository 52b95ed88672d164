"""A row a reading."""

import numpy as np
import pytest

from offline.survival.forecast import best_blend
from offline.survival.readings import fit_smoothing, track
from offline.survival.regression import cross_fit_regression
from tests.survival import fleets
from twin import stored
from twin.components.survival import kernels
from twin.components.survival.tracking import Smoother, normalise


@pytest.fixture(scope="module")
def model(saved):
    return fleets.model(saved(fleets.wearing(70)), ["a", "b"], 30, unit="unit")


def stream(asset, rows):
    reports = []
    for row in rows[["t", "a", "b"]].to_dict("records"):
        asset.update(row)
        reports.append(asset.reports["part"])
    return reports


@pytest.fixture(scope="module")
def worn():
    """One unit's readings, up to shortly before it fails."""
    frame = fleets.wearing(6, seed=2)
    return frame[frame.unit == frame.unit[frame.failed].iloc[0]].iloc[:-2]


@pytest.mark.parametrize("joined", [0, 0.3])
def test_forecasts_are_calibrated_on_new_units(fleet_of, model, joined):
    fleet, reports, left = fleet_of({"models": {"m": model}, "assets": {"*": {"model": "m"}}}), [], []
    for unit, rows in fleets.wearing(80, seed=1).query("left > 0").groupby("unit"):
        rows = rows.iloc[int(joined * len(rows)) :]
        reports += stream(fleet.asset(str(unit)), rows)
        left += rows.left.tolist()
    left, pf = np.array(left), np.array([each["pf"] for each in reports])
    low, median, high = (
        np.array([r["remaining_life"][key] for r in reports]) for key in ("p05", "p50", "p95")
    )
    assert np.mean((low < left) & (left < high)) == pytest.approx(0.9, abs=0.05)
    assert np.abs(median - left)[left < 60].mean() < 10
    assert pf.mean() == pytest.approx(np.mean(left <= 30), rel=0.15)
    assert not any(each["level"] == "safe" for each, usage in zip(reports, left, strict=True) if usage <= 30)
    # Plain Cox takes the condition to hold, and so sees the end coming too late.
    plain = np.array([each["plain"]["pf"] for each in reports])
    assert np.mean((pf - (left <= 30)) ** 2) < 0.7 * np.mean((plain - (left <= 30)) ** 2)


def test_a_sound_unit_is_watched_and_a_worn_one_calls_for_action(asset_of, model, worn):
    asset = asset_of(model | {"levels": {"safe": 2.9, "low": 2.85, "medium": 2.8}})
    report, risk = stream(asset, worn.iloc[:4])[-1], asset.record()["risk"]
    assert report["beta_low"] < 2.8 < 3.05 < report["beta"]
    assert (risk["zone"], report["level"]) == ("monitor", "high")
    assert "history is too small" in risk["warnings"][0]["reason"]
    stream(asset, worn.iloc[4:])
    assert asset.record()["risk"]["zone"] == "intervene"


def test_the_stored_regression_recovers_a_curve_through_censoring():
    random = np.random.default_rng(0)
    x, life = random.uniform(-2, 2, (1200, 3)) * [1, 50, 0], np.arange(1200) // 10
    truth = np.sin(x[:, 0]) + x[:, 1] / 100
    target, limit = truth + random.normal(0, 0.2, 1200), random.uniform(-1, 4, 1200)
    fit = cross_fit_regression(x, np.minimum(target, limit), target < limit, life, life % 5)
    arrays = [fit.stored[key] for key in ("mean", "scale", "centres", "weights", "slopes")]
    live, distance = np.transpose([kernels.regressed(row, *arrays) for row in x])
    for found in (fit.held_out, live + fit.stored["constant"]):
        assert np.sqrt(np.mean((found - truth) ** 2)) < 0.07
    assert distance.max() < fit.stored["farthest"] < kernels.regressed(np.array([4.0, 0, 0]), *arrays)[1]


@pytest.mark.parametrize(("error", "shares"), [(0.02, [1, 1]), (3.0, [0, 0])])
def test_the_regression_counts_only_where_it_predicts_better(error, shares):
    random = np.random.default_rng(0)
    left = random.uniform(0, 130, 1000)
    by_trees = np.minimum(left, 100) * random.lognormal(0, 0.1, 1000)
    by_regression = left + random.normal(0, 50 * error, 1000)
    assert best_blend(by_trees, by_regression, 100.0, left, np.ones(1000, bool))[0] == shares


def test_live_features_are_those_of_the_history(asset_of, model, worn):
    stream(asset := asset_of(model), worn)
    smoothing = asset.built.arrays["components"]["part"]["smoothing"]
    z = np.ascontiguousarray(normalise(smoothing, worn[["a", "b"]].to_numpy()))
    marks = track(smoothing, np.zeros(len(z), int), worn.t.to_numpy(), z, [range(len(z))])
    assert asset.chain.components["part"].state()["tracker"]["arrays"][2] == pytest.approx(marks.features[-1])


def test_fields_may_arrive_one_by_one_and_across_a_restart(asset_of, model, worn):
    whole, parts = asset_of(model), asset_of(model)
    stream(whole, worn)
    for row in worn.to_dict("records"):
        for key in ("t", "b", "a"):
            parts.update({key: row[key]})
        state, parts = stored.loads(stored.dumps(parts.state())), asset_of(model)
        parts.restore(state)
    assert parts.reports == whole.reports
    assert max(whole.reports["part"]["drivers"].items(), key=lambda each: each[1])[0] == "a"


def test_a_repair_forgets_the_old_part(asset_of, report_of, model, worn):
    asset = asset_of(model)
    assert stream(asset, worn)[-1]["pf"] > 0.5
    asset.handle({"event": "repair"})
    assert asset.reports["part"]["pf"] < 0.01
    assert "a since the repair" in report_of(asset, b=0)["reason"]
    assert report_of(asset, a=0)["remaining_life"]["p50"] > 200


def test_usage_without_readings_runs_the_forecast_down(asset_of, report_of, model, worn):
    before = stream(asset := asset_of(model), worn[worn.left > 50])[-1]
    after = report_of(asset, t=before["age"] + 20)
    assert after["remaining_life"]["p50"] == pytest.approx(before["remaining_life"]["p50"] - 20, abs=3)


def test_joining_in_mid_life_is_unresolved_at_first(asset_of, model, worn):
    reports = stream(asset_of(model), worn.iloc[10:14])
    assert "mid-life" in reports[0]["reason"]
    assert "status" not in reports[-1]


def test_one_wild_reading_does_not_hide_wear(asset_of, model, worn):
    spoiled = worn.copy()
    spoiled.iloc[-6, spoiled.columns.get_loc("a")] = -9999
    reports = stream(asset_of(model), spoiled)
    assert reports[-6]["status"] == "unresolved"
    assert reports[-1]["pf"] > 0.5


def test_smoothing_means_the_same_at_any_reading_rate():
    ages = np.arange(0.0, 300, 1)
    smoothing = fit_smoothing(np.zeros(300, int), ages, ages[:, None], 300.0)
    slow, fast = Smoother(smoothing), Smoother(smoothing)
    for tracker, step in ((slow, 1), (fast, 0.05)):
        for age in np.arange(0, 200.01, step):
            tracker.add(age, np.array([age]))
    assert fast.features == pytest.approx(slow.features, abs=1)


@pytest.mark.parametrize(("switching", "regimes"), [(True, 3), (False, 1)])
def test_operating_regimes_are_found_only_where_units_switch_between_them(switching, regimes):
    random, life = np.random.default_rng(0), np.repeat(np.arange(30), 20)
    regime = random.integers(3, size=600) if switching else life % 3
    x = np.array([[0, 0, 0], [50, 20, 9], [80, -30, 4]])[regime] + random.normal(0, 0.3, (600, 3))
    smoothing = fit_smoothing(life, np.tile(np.arange(20.0), 30), x, 20.0)
    assert len(smoothing["means"]) == regimes
    assert normalise(smoothing, x)[:, :3].std(axis=0) == pytest.approx(1)
