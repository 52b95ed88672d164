"""A row a unit: against lifelines, against a known truth, and on real files."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, NelsonAalenFitter
from lifelines.statistics import proportional_hazard_test
from lifelines.utils import concordance_index
from scipy.special import erfcx

from tests.support import shared
from tests.survival import fleets
from twin.errors import Rejected
from twin.reliability import beta_of


def summary(asset, layer="fleet"):
    return asset.built.arrays["components"]["part"]["summary"][layer]


def notes(asset):
    return " ".join(asset.built.arrays["notes"])


def peer_pf(fitter, values, age, horizon):
    survival = fitter.predict_survival_function(
        pd.DataFrame([values]), times=[horizon], conditional_after=[age]
    )
    return 1 - survival.iloc[0, 0]


def test_survival_equals_lifelines(asset_of, report_of, linear_fleet):
    frame, model = linear_fleet
    asset, fitter = asset_of(model), CoxPHFitter().fit(frame, "t", "failed")
    for age, values in zip(
        np.linspace(150, 1100, 15), frame[["a", "b", "c"]].to_dict("records"), strict=False
    ):
        report = report_of(asset, t=age, **values)
        assert report["plain"]["pf"] == pytest.approx(peer_pf(fitter, values, age, 100), abs=1e-6)
        assert asset.chain.components["part"].pf_within(100) == pytest.approx(report["pf"])
        assert np.prod(list(report["drivers"].values())) == pytest.approx(
            fitter.predict_partial_hazard(pd.DataFrame([values])).item()
        )
    expected = proportional_hazard_test(fitter, frame, "rank").p_value
    assert [term["schoenfeld_p"] for term in summary(asset)["terms"]] == pytest.approx(expected, abs=1e-4)


def test_categories_and_strata_equal_lifelines(asset_of, report_of, saved):
    frame = fleets.lives(300, seed=1)
    frame = frame.assign(b=np.where(frame.b > 0, "New", "old"), c=np.where(frame.c > 0, 2, 7))
    asset = asset_of(fleets.model(saved(frame), ["a", "b"], strata=["c"], correction=False))
    fitter = CoxPHFitter().fit(frame.assign(b=frame.b == "old"), "t", "failed", strata=["c"])
    for b, c in [("new", 2), (" OLD", "7"), ("old", 2.0)]:
        expected = peer_pf(fitter, {"a": 0.5, "b": b != "new", "c": int(c)}, 500, 100)
        assert report_of(asset, t=500, a=0.5, b=b, c=c)["plain"]["pf"] == pytest.approx(expected, abs=1e-6)
    report = report_of(asset, b="olld")
    assert (report["pf"], report["status"]) == (None, "unresolved")
    assert "Did you mean 'old'" in report["reason"]
    with pytest.raises(Rejected, match="must be a number"):
        asset.update({"a": "high"})


def test_the_band_and_the_quantiles_hold_the_truth(asset_of, report_of, linear_fleet):
    asset, random = asset_of(linear_fleet[1]), np.random.default_rng(5)
    x, ages = random.normal(size=(400, 3)), np.sort(random.uniform(0, 900, 400))
    truth = fleets.true_pf(fleets.linear(x), ages, 100)
    left = 1000 * np.sqrt((ages / 1000) ** 2 + random.exponential(size=400) / np.exp(fleets.linear(x))) - ages
    reports = [report_of(asset, t=age, a=a, b=b, c=c) for age, (a, b, c) in zip(ages, x, strict=True)]
    assert (
        np.mean(
            [r["beta_low"] <= beta_of(pf) <= r["beta_high"] for r, pf in zip(reports, truth, strict=True)]
        )
        > 0.9
    )
    lives = [each["remaining_life"] for each in reports]
    assert np.mean(
        [life["p05"] < u < life["p95"] for life, u in zip(lives, left, strict=True)]
    ) == pytest.approx(0.9, abs=0.05)
    root = np.exp(fleets.linear(x) / 2) / 1000
    exact = np.sqrt(np.pi) / 2 * erfcx(root * ages) / root  # the mean residual life of a Weibull of shape 2
    assert np.mean([life["mean"] for life in lives]) == pytest.approx(exact.mean(), rel=0.05)


def test_a_gap_between_failures_is_no_evidence_of_safety(asset_of, report_of, saved):
    frame = pd.DataFrame({"t": [100, 190, 191, 400, 401, 500, 600], "failed": [1, 1, 0, 0, 1, 1, 0]})
    report = report_of(asset_of(fleets.model(saved(frame), [], horizon=10)), t=250)
    assert report["plain"]["pf"] == 0
    assert 0.005 < report["pf"] < 0.06
    assert report["level"] == "high"


def test_beyond_the_history_nothing_is_safe(asset_of, report_of, linear_fleet):
    frame, model = linear_fleet
    asset = asset_of(model | {"levels": {"safe": -5, "low": -6, "medium": -7}})
    assert asset.status == "stale"
    assert report_of(asset, t=100, a=0, b=0, c=0)["level"] == "safe"
    near = report_of(asset, c=frame.c.max() + 0.1)
    assert (near["flags"], near["level"]) == (["c"], "safe")
    for values, flag in [({"a": -10.0}, "a"), ({"a": -1e300}, "a"), ({"t": frame.t.max() - 50}, "age")]:
        report = report_of(asset, **{"t": 100, "a": 0, "c": 0, **values})
        assert flag in report["flags"]
        assert (report["status"], report["level"]) == ("unresolved", "unknown")
    assert report_of(asset, t=1e30)["level"] == "unknown"  # no meter counts this far, so it is no value
    assert report_of(asset, t=1e15)["pf"] > 0.5


def test_the_correction_helps_on_a_curved_truth_and_stays_out_of_a_linear_one(
    asset_of, report_of, saved, linear_fleet
):
    assert not summary(asset_of(linear_fleet[1]))["correction"]["used"]
    asset = asset_of(fleets.model(saved(fleets.lives(700, fleets.curved))))
    assert summary(asset)["terms"][1]["martingale_p"] < 1e-6
    test = fleets.lives(1500, fleets.curved, seed=1)
    reports = [report_of(asset, t=300, **row) for row in test[["a", "b", "c"]].to_dict("records")]
    plain = concordance_index(test.t, [-each["plain"]["hazard"] for each in reports], test.failed)
    corrected = concordance_index(test.t, [-each["hazard"] for each in reports], test.failed)
    assert corrected > plain + 0.1
    assert report_of(asset, a=0, b=2, c=0)["drivers"]["b"] > 2


def test_crossing_hazards_are_stratified(asset_of, report_of, saved):
    random = np.random.default_rng(2)
    shape = np.tile([1.0, 4.0], 200)
    frame = pd.DataFrame(
        {"t": 1000 * random.weibull(shape), "failed": True, "a": np.where(shape > 1, "wear", "chance")}
    )
    asset = asset_of(fleets.model(saved(frame), ["a"]))
    assert "stratified" in notes(asset)
    assert report_of(asset, t=200, a="chance")["hazard"] == pytest.approx(1e-3, rel=0.3)
    assert report_of(asset, t=900, a="wear")["hazard"] == pytest.approx(4e-3 * 0.9**3, rel=0.3)


def test_useless_columns_are_named_and_change_nothing(asset_of, report_of, saved, linear_fleet):
    frame, model = linear_fleet
    messy = pd.concat([frame, frame.iloc[:3].assign(a=np.nan)]).assign(
        same=0.1, twice=2 * frame.b + 1, empty=np.nan
    )
    asset = asset_of(fleets.model(saved(messy), ["a", "same", "b", "twice", "empty", "c"]))
    for text in [
        "'same' is constant",
        "'twice' is collinear",
        "'empty' is empty",
        "3 of 403 lives have no value of 'a'",
    ]:
        assert text in notes(asset)
    values = {"t": 500, "a": 1, "b": 0, "c": 0}
    assert report_of(asset, **values)["pf"] == pytest.approx(report_of(asset_of(model), **values)["pf"])
    assert report_of(asset, same=5)["status"] == "unresolved"


def test_a_batch_that_never_failed_is_not_taken_for_immortal(asset_of, report_of, saved):
    frame = fleets.lives(60, seed=3)
    frame["b"] = np.where(~frame.failed & (frame.index < 15), "rare", "usual")
    report = report_of(asset_of(fleets.model(saved(frame), ["a", "b"])), t=600, a=0, b="rare")
    assert report["beta_low"] < 2


def test_units_without_condition_data_use_the_fleet_layer(asset_of, report_of, saved):
    frame = fleets.lives(500, seed=4)
    frame.loc[200:, "a"] = np.nan
    asset = asset_of(fleets.model(saved(frame), ["a", "b"]))
    assert (summary(asset)["lives"], summary(asset, "condition")["lives"]) == (500, 200)
    assert summary(asset, "condition")["terms"][0]["coefficient"] == pytest.approx(0.7, abs=0.2)
    fleet = report_of(asset, t=500, b=0)
    assert (fleet["layer"], asset.status) == ("fleet", "ok")
    assert report_of(asset, a=-1)["pf"] < fleet["pf"] < report_of(asset, a=1.5)["pf"]


def test_titan_shows_its_effects_of_batch_and_cage(asset_of, report_of):
    path = shared("lifetimes/titan_gpu.csv")
    asset = asset_of(fleets.model(path, ["batch", "cage"], 0.5, age="years", failed="dead", unit="SN"))
    assert (summary(asset)["lives"], summary(asset)["failures"]) == (30_207, 5089)
    old = [report_of(asset, t=3, batch="old", cage=cage)["pf"] for cage in range(3)]
    assert old[0] < old[1] / 2 < old[2] / 4  # the upper cages run hotter
    assert report_of(asset, batch="new")["pf"] < old[2] / 5


def test_left_truncation_counts_only_the_units_at_risk(asset_of, report_of):
    path, names = shared("lifetimes/insulator_string.csv"), ["pHCl", "pH2SO4", "HNO3"]
    asset = asset_of(
        fleets.model(path, names, 10, age="time", failed="event", entry="entry", correction=False)
    )
    frame = pd.read_csv(path)
    b = np.array([term["coefficient"] for term in summary(asset)["terms"]])
    assert b == pytest.approx([4.4065, -2.9853, 3.8744], abs=1e-3)  # lifelines 0.30, on the file as it is
    risk = np.exp((frame[names] - frame[names].iloc[0]).to_numpy() @ b)
    deaths = frame.time[(frame.event == 1) & (frame.time > 30) & (frame.time <= 40)]
    entries, exits = frame.entry.to_numpy(), frame.time.to_numpy()
    breslow = sum(1 / risk[(entries < t) & (t <= exits)].sum() for t in deaths)
    assert report_of(asset, t=30, **frame[names].iloc[0])["plain"]["pf"] == pytest.approx(
        -np.expm1(-breslow), abs=1e-9
    )


def test_without_covariates_it_is_nelson_aalen(asset_of, report_of):
    path = shared("lifetimes/power_transformer.csv")
    asset, frame = (
        asset_of(fleets.model(path, [], 10, age="time", failed="event", entry="entry")),
        pd.read_csv(path),
    )
    peer = NelsonAalenFitter(nelson_aalen_smoothing=False).fit(frame.time, frame.event, entry=frame.entry)
    rise = peer.cumulative_hazard_at_times([45.1, 55.1]).diff().iloc[1]
    assert report_of(asset, t=45.1)["plain"]["pf"] == pytest.approx(-np.expm1(-rise), rel=0.02)


def test_ages_that_were_rounded_up_leave_no_gaps_that_look_safe(asset_of, report_of, saved):
    frame = fleets.lives(2000, lambda x: 0 * x[:, 0])
    frame["t"] = np.ceil(frame["t"] / 250) * 250
    asset = asset_of(fleets.model(saved(frame), (), horizon=1, correction=False))
    for age in (100, 200, 300, 400, 600):
        report = report_of(asset, t=age)
        assert report["level"] != "safe"
        assert report["hazard"] == pytest.approx(fleets.true_pf(0, age, 1), rel=0.4)
