"""Forecasts and importance, against closed forms and against assets that really go on."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from tests.fatigue import spots
from tests.reports.test_command import CRACK
from twin.components.importance import importance_of
from twin.outlook import PACE_SPAN, forecasters, pace_of, present_life

NO_PAST, DAY = np.zeros(0), 86400
THRESHOLDS = {"low": 3.7, "medium": 3.2, "high": 2.7}


def test_a_weld_changes_its_level_when_the_closed_form_says(asset_of):
    asset = asset_of(spots.model(horizon=100))
    for hour in range(4):
        spots.send(asset, spots.zigzag(30.0), 3600 * hour)
    hourly, before = 1800 * 30.0**3, asset.record()
    [forecaster] = forecasters(asset, 3).values()
    outlook = forecaster.outlook(NO_PAST, NO_PAST)
    assert [change["level"] for change in outlook["changes"]] == list(THRESHOLDS)
    for change in outlook["changes"]:
        wanted = THRESHOLDS[change["level"]]
        exact = brentq(lambda t, beta=wanted: spots.exact_beta(hourly * (4 + t), hourly * 100) - beta, 1, 2e4)
        assert 0.97 * exact < change["usage"] <= 1.001 * exact
        assert change["time"] == pytest.approx(asset.time + 3600 * change["usage"], abs=1)

    log_scf, scf_variance = spots.log_moments("scf")
    median = hourly * outlook["ages"][-1] * np.exp(3 * log_scf) / 10**12.3
    spread = np.exp(1.645 * np.sqrt((np.log(10) * 0.2) ** 2 + 9 * scf_variance))
    band = [outlook[key][-1] for key in ("p05", "p50", "p95")]
    assert band == pytest.approx([median / spread, median, median * spread], rel=0.03)

    variances = {
        "log_a": (np.log(10) * 0.2) ** 2,
        "scf": 9 * scf_variance,
        "delta": spots.log_moments("delta")[1],
    }
    shares = {name: each / spots.LIFE_STD**2 for name, each in variances.items()}
    assert forecaster.projection.importance() == pytest.approx(shares, abs=0.02)  # from 128 lines
    assert asset.record() == before


def test_a_flaw_changes_its_level_when_it_was_forecast_to(asset_of):
    asset = asset_of(CRACK)
    asset.update({"flights": 1000}, spots.START)
    [forecaster] = forecasters(asset, 3).values()
    outlook = forecaster.outlook(spots.START - np.array([100.0 * DAY, 0]), np.array([0.0, 1000]))
    assert forecaster.projection.importance() == {"a0": 1}
    sigma = np.sqrt(np.log1p(0.4**2))
    assert outlook["p50"][8] == pytest.approx(
        0.01 * np.exp(5e-4 * outlook["ages"][8] - sigma**2 / 2), rel=0.02
    )
    levels = ["safe", *THRESHOLDS]
    assert [change["level"] for change in outlook["changes"]] == levels[1:]
    for before, change in zip(levels, outlook["changes"], strict=False):
        assert change["time"] == pytest.approx(spots.START + change["usage"] / 10 * DAY, abs=1)
        for share, level in ((0.99, before), (1.01, change["level"])):
            asset.update(
                {"flights": 1000 + share * change["usage"]}, spots.START + change["usage"] * share * DAY
            )
            assert asset.level == level


def test_a_flaws_gauge_is_held_against_what_was_known_before_it(asset_of):
    model = CRACK | {"sensors": {"gauge": {"predict": "2 * hole.size", "noise": 0.002}}}
    asset = asset_of(model)
    assert asset.sensors()["gauge"]["status"] == "unread"
    asset.update({"flights": 1000, "gauge": 0.045})
    mean, std = 2 * np.exp(0.5) * 0.01, np.hypot(2 * np.exp(0.5) * 0.004, 0.002)
    gauge = asset.record()["sensors"]["gauge"]
    assert (gauge["value"], gauge["status"]) == (0.045, "ok")
    assert (gauge["predicted"], gauge["residual"]) == pytest.approx((mean, (0.045 - mean) / std), rel=0.05)
    asset.update({"flights": 1001, "gauge": -5.0})
    restored = asset_of(model)
    restored.restore(asset.state())
    assert restored.sensors() == asset.sensors() and asset.sensors()["gauge"]["status"] == "unexplained"


def test_importance_is_that_of_form_for_a_linear_margin():
    scores = stats.norm.ppf(stats.qmc.Sobol(3, seed=0).random(2**14)).T
    failing = (scores[:2].T @ [0.6, -0.8] > 1.5).astype(float)
    named = dict(zip("abc", scores, strict=True)) | {"fixed": np.zeros(2**14)}
    found = importance_of(named, np.ones(2**14), failing)
    assert list(found) == ["b", "a", "c"] and found == pytest.approx({"a": 0.36, "b": 0.64, "c": 0}, abs=0.01)
    assert importance_of(named, np.ones(2**14), 0 * failing) == {}


def test_the_pace_is_the_recent_one_and_an_idle_asset_has_none():
    times = PACE_SPAN * np.array([0.0, 4, 4.5, 5, 5])
    assert pace_of(times, np.array([0, 10, 20, 110, np.nan])) == 100 / PACE_SPAN
    assert pace_of(times, np.array([0.0, 10, 10, 10, 10])) is pace_of(times[:1], np.ones(1)) is None


def test_the_damage_so_far_begins_at_the_last_repair():
    ages = np.array([1, 5, 0, np.nan, 2, 3])
    assert present_life(ages, 3).tolist() == [2, 4, 5] and present_life(ages, 0).tolist() == []
