"""The β of a reference period, in a component and in a tree."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from tests.limit_states.cases import normal, spread
from tests.limit_states.exact import Grid, lognormal
from tests.limit_states.timed import told


def girder(**more):
    peak = spread("gumbel", 80, 9, per="7d")
    return {
        "variables": {
            "traffic": spread("gumbel", 40, 10, fresh=True, peak=peak),
            "r": spread("lognormal", 200, 15, lasting=True),
        },
        "sensors": {
            "cell": {"predict": "traffic", "noise": 1},
            "test": {"predict": "r", "noise": 10, "once": True},
        },
        "components": {"part": {"limit_state": "r - traffic"}},
        "reference_period": "1y",
        **more,
    }


def period_beta(weeks):
    exact = Grid([lognormal(200, 15)], 1, [20_000])
    (r,) = exact.axes
    exact.update(-(((r - 190) / 10) ** 2) / 2)
    return exact.beta(-np.expm1(weeks * stats.gumbel_r(80 - 9 * 0.45005, 9 * 0.7797).logcdf(r)))


@pytest.mark.parametrize(
    ("period", "weeks"), [("1y", 365 / 7), ("50y", 50 * 365 / 7), ("1d", 1 / 7), ("1h", 1 / 168)]
)
def test_a_periods_beta_matches_quadrature(asset_of, period, weeks):
    part = told(asset_of(girder(reference_period=period)), {"test": 190, "cell": 45})[0]["components"]["part"]
    assert (part["beta"], part["period"]["beta"]) == (10, pytest.approx(period_beta(weeks), abs=0.02))


@pytest.mark.parametrize(
    ("levels", "level"), [(None, "safe"), ("RC1", "safe"), ("RC2", "low"), ("CC3", "medium")]
)
def test_the_level_is_the_worse_of_now_and_the_period(asset_of, levels, level):
    assert 4.2 < period_beta(365 / 7) < 4.7
    record = told(asset_of(girder(period_levels=levels)), {"test": 190, "cell": 45})[0]
    assert (
        record["level"]
        == record["components"]["part"]["level"]
        == record["components"]["part"]["period"]["level"]
        == level
    )


def test_a_level_that_persists_above_its_usual_peak_counts_for_the_period(asset_of):
    water, traffic = (spread("gumbel", mean, 4, per="1y") for mean in (24, 45))
    model = {
        "variables": {
            "water": normal(20, 6, correlation_time="5y", peak=water),
            "traffic": normal(20, 5, fresh=True, peak=traffic),
            "r": normal(108, 5, lasting=True),
        },
        "sensors": {"staff": {"predict": "water", "noise": 0.01}},
        "components": {"part": {"limit_state": "r - water - traffic"}},
        "reference_period": "1y",
    }
    laws = [stats.gumbel_r(mean - 4 * 0.45005, 4 * 0.7797) for mean in (24, 45)]
    exact = Grid(laws, 1, [1000, 1000], [(10, 100), (30, 130)])
    demand = np.maximum(exact.axes[0], 37) + exact.axes[1]
    period = told(asset_of(model), {"staff": 37})[0]["components"]["part"]["period"]
    assert period["beta"] == pytest.approx(exact.beta(ndtr((demand - 108) / 5)), abs=0.03)


def test_a_tree_joins_the_periods_figures(asset_of):
    system = {"gates": {"top": {"or": ["part", "bearing"]}}, "events": {"bearing": {"rate": 1e-9}}}
    record = told(asset_of(girder(system=system, horizon=8760)), {"test": 190, "cell": 45})[0]
    assert record["system"]["pf"] == pytest.approx(ndtr(-period_beta(365 / 7)) + 8.76e-6, rel=0.03)


def test_a_tree_is_no_safer_than_its_part_under_a_load_beyond_the_usual_peaks(asset_of):
    system = {"gates": {"top": {"or": ["part", "bearing"]}}, "events": {"bearing": {"rate": 1e-9}}}
    model = {
        "reference_period": "1y",
        "variables": {"load": normal(60, 30, fresh=True, peak=normal(70, 3, per="1y")), "r": normal(100, 4)},
        "sensors": {"cell": {"predict": "load", "noise": 0.01}},
        "components": {"part": {"limit_state": "r - load"}},
        "system": system,
        "horizon": 8760,
    }
    record = told(asset_of(model), {"cell": 90.0})[0]
    assert record["components"]["part"]["period"]["beta"] == pytest.approx(6, abs=0.02)
    assert record["system"]["pf"] == pytest.approx(ndtr(-2.5) + 8.76e-6, rel=0.03)
