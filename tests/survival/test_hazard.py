import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from twin import stored
from twin.config.loader import config_from
from twin.errors import InputError, Rejected


def model(hazard, **keys):
    inputs = {"flights": {"default": 0}, "heat": {}, "stress": {"default": 1}}
    return {
        "age": "flights",
        "horizon": 50,
        "inputs": inputs,
        "components": {"part": {"hazard": hazard}},
        **keys,
    }


def test_a_steady_hazard_gives_an_exponential_life(asset_of, report_of):
    report = report_of(asset_of(model("1e-4 * heat**2")), flights=100, heat=2)
    assert report["pf"] == pytest.approx(-math.expm1(-0.02), rel=1e-12)
    assert report["beta_low"] == report["beta_high"] == pytest.approx(-stats.norm.ppf(report["pf"]))
    life = stats.expon(scale=2500)
    expected = {"mean": 2500, "p05": life.ppf(0.05), "p50": life.median(), "p95": life.ppf(0.95)}
    assert report["remaining_life"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("shape", [0.5, 1.5, 4])
@pytest.mark.parametrize("age", [0, 300])
def test_a_weibull_hazard_is_conditioned_on_the_age_survived(asset_of, report_of, shape, age):
    asset = asset_of(model(f"{shape} / 1000 * (age / 1000)**({shape} - 1)"))
    report, life = report_of(asset, flights=age), stats.weibull_min(shape, scale=1000)
    assert report["pf"] == pytest.approx(1 - life.sf(age + 50) / life.sf(age), rel=1e-4)
    assert report["beta_low"] <= stats.norm.ppf(life.sf(age + 50) / life.sf(age)) <= report["beta_high"]
    assert report["reliability"] == pytest.approx(life.sf(age), rel=1e-4)
    assert report["remaining_life"]["p50"] == pytest.approx(life.isf(life.sf(age) / 2) - age, rel=1e-3)
    mean = integrate.quad(life.sf, age, np.inf)[0] / life.sf(age)
    assert report["remaining_life"]["mean"] == pytest.approx(mean, rel=2e-3)
    json.dumps(asset.record(), allow_nan=False)


def test_reliability_integrates_each_value_for_as_long_as_it_held(asset_of, report_of):
    asset = asset_of(model("1e-3 * heat"))
    for flights, heat in [(0, 1), (10, 5), (30, 2)]:
        asset.update({"flights": flights, "heat": heat})
    assert report_of(asset, flights=40)["reliability"] == pytest.approx(math.exp(-1e-3 * (10 + 100 + 20)))


def test_a_course_is_followed_from_the_last_reading(asset_of, report_of):
    asset = asset_of(model({"rate": "1e-5 * heat", "course": {"heat": "stress * age"}}))
    report = report_of(asset, flights=10, heat=30)
    assert -math.log1p(-report["pf"]) == pytest.approx(1e-5 * (30 * 50 + 50**2 / 2))
    assert report_of(asset, flights=20)["hazard"] == pytest.approx(40e-5)
    assert report_of(asset, stress=3)["hazard"] == pytest.approx(40e-5)  # only the slope changes
    assert report_of(asset, flights=30)["hazard"] == pytest.approx(70e-5)
    asset.handle({"event": "repair"})
    assert asset.reports["part"]["hazard"] == 0


def test_what_is_unknown_is_never_safe(asset_of, report_of):
    asset = asset_of(model("1e-12 * sqrt(heat)"))
    assert (asset.status, asset.level, asset.record()["risk"]["zone"]) == ("stale", "unknown", "unknown")
    assert report_of(asset, heat=1)["level"] == "safe"
    assert report_of(asset, heat=-1)["status"] == "unexplained"
    assert np.isnan(asset.chain.components["part"].pf_within([1.0])).all()


def test_no_hazard_is_a_life_without_end(asset_of, report_of):
    report = report_of(asset_of(model("heat")), heat=0)
    assert report["pf"] == 0
    assert set(report["remaining_life"].values()) == {None}


def test_a_repair_renews_whether_or_not_the_counter_restarts(asset_of, report_of):
    for counter in (1020, 20):
        asset = asset_of(model("1e-6 * flights"))
        asset.update({"flights": 1000})
        asset.handle({"event": "repair"})
        assert report_of(asset, flights=counter)["hazard"] == pytest.approx(20e-6)


def test_a_repair_must_say_which_of_two_parts(asset_of):
    asset = asset_of(
        model(0) | {"components": {"a": {"hazard": "1e-6 * age"}, "b": {"hazard": "1e-6 * age"}}}
    )
    asset.update({"flights": 100})
    for event in ({"event": "repair"}, {"event": "repair", "component": "c"}):
        with pytest.raises(Rejected):
            asset.handle(event)
    asset.handle({"event": "repair", "component": "b"})
    assert [report["age"] for report in asset.reports.values()] == [100, 0]


def test_without_an_age_input_it_counts_hours(asset_of):
    asset = asset_of({"horizon": 1, "inputs": {"x": {}}, "components": {"part": {"hazard": "1e-6 * age"}}})
    asset.update({"x": 0}, 1e9)
    asset.handle({"event": "repair"}, 1e9 + 3600)
    asset.update({"x": 0}, 1e9 + 4 * 3600)
    assert asset.reports["part"]["hazard"] == pytest.approx(3e-6)


@given(st.floats(0, 5000), st.floats(1, 100))
def test_a_hazard_that_is_overstated_understates_reliability(asset_of, age, factor):
    part = (asset := asset_of(model("1e-9 * age**2 + 1e-5"))).chain.components["part"]
    asset.update({"flights": age})
    usage = np.linspace(0, 1000, 11)
    before = part.pf_within(usage)
    part.hazard_factor = factor
    assert (np.diff(before) >= 0).all()
    assert 1 - part.pf_within(usage) == pytest.approx((1 - before) ** factor, abs=1e-9)


def test_a_snapshot_carries_on_exactly(asset_of):
    first, second = (asset_of(model({"rate": "1e-5 * heat", "course": {"heat": "age"}})) for _ in range(2))
    first.update({"flights": 10, "heat": 30})
    second.restore(stored.loads(stored.dumps(first.state())))
    for asset in (first, second):
        asset.update({"flights": 25})
    assert first.record() == second.record()


@pytest.mark.parametrize(
    ("hazard", "message"),
    [
        ("1e-4 * haet", "Did you mean 'heat'"),
        (-1, "from 0 up"),
        ({"rate": "heat", "course": {"heat": "heat"}}, "itself"),
    ],
)
def test_faults_say_what_to_do(hazard, message):
    with pytest.raises(InputError, match=message):
        config_from({"models": {"m": model(hazard)}})


def test_a_repair_is_dated_by_the_usage_that_it_carries(asset_of):
    asset = asset_of(
        {
            "age": "hours",
            "horizon": 10,
            "inputs": {"hours": 0},
            "components": {"seal": {"hazard": "1e-6 * age"}},
        }
    )
    asset.update({"hours": 900})
    asset.handle({"event": "repair", "hours": 700})
    assert asset.reports["seal"]["age"] == 200


def test_without_times_or_an_age_input_only_a_constant_hazard_is_known(asset_of):
    for hazard, status in (("1e-9 * age * heat", "stale"), ("1e-9 * heat", "ok")):
        asset = asset_of({"horizon": 10, "inputs": {"heat": 1}, "components": {"seal": {"hazard": hazard}}})
        asset.update({"heat": 2})
        assert asset.status == status
        asset.update({"heat": 2}, 1e9)
        assert asset.status == "ok"
