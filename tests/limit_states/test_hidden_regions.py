"""Failure regions that no slope from the mode leads to: corners, the far end of a ridge, and heavy tails."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_ndtr, ndtr

from tests.limit_states import bounded, piecewise, ridges
from tests.limit_states.cases import combination, feed, normal, spread, uniform
from tests.limit_states.exact import beta, lognormal


def assert_right(record, exact, estimate=None):
    assert record["status"] == "ok"
    assert (estimate or record["components"]["part"])["beta"] == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_a_corner_of_two_margins_and_a_switch_between_load_cases(asset_of, seed):
    model, reading, exact = piecewise.case(seed)
    assert_right(feed(asset_of(model), [reading]), exact)


# These showed β of 5.2, 10, 4.3, 10 and 4.0 where the truth is 4.7, 4.7, 3.6, 4.0 and 3.9.
@pytest.mark.parametrize("seed", [12, 157, 266, 498, 792])
def test_either_end_of_a_bent_ridge_may_fail(asset_of, seed):
    model, reading, exact = ridges.case(seed)
    assert_right(feed(asset_of(model), [reading]), exact)


@pytest.mark.parametrize("seed", [36, 38, 84, 204])
def test_readings_near_the_bound_of_a_prior(asset_of, seed):
    model, readings, indices = bounded.case(seed)
    asset = asset_of(model)
    for reading, exact in zip(readings[:6], indices, strict=False):
        record = feed(asset, [reading])
        for name, index in zip("ab", exact, strict=False):
            if abs(index) < 5.5:
                assert_right(record, index, record["components"][name])


SUM = np.linspace(-10, 10, 20_001)
# A sensor of the sum of the loads, its readings, and their log-likelihood against the miss in noise units.
SENSORS = {
    "student": ({"student_t": 4}, "{}", SUM, lambda miss: stats.t.logpdf(miss, 4)),
    "dead band": ({}, "max({}, 0.2)", np.maximum(SUM, 0.2), stats.norm.logpdf),
    "at least": ({"means": "at_least"}, "{}", SUM, lambda miss: log_ndtr(-miss)),
}


@pytest.mark.parametrize(
    ("kind", "noise", "values", "capacity"),
    [
        ("student", 0.05, [0.0], 0.8),
        ("student", 0.08, [1.2, 1.3, 1.25, 0.6, 0.65, 1.4, 1.35], 3.0),
        ("dead band", 0.02, [0.18, 0.23, 0.21], 0.85),
        ("dead band", 0.3, [0.9, 1.4, 1.2, 1.0, 0.7, 1.3], 1.2),
        ("at least", 0.02, [-0.45, -0.39], 0.3),
        ("at least", 0.08, [-1.1, -0.3, -0.9], 3.6),
    ],
)
def test_a_sensor_of_many_loads_that_is_not_gaussian(asset_of, kind, noise, values, capacity):
    keys, form, predicted, log_likelihood = SENSORS[kind]
    total = combination([1 / 3] * 9)
    model = {
        "variables": {f"x{i}": normal(0, 1) for i in range(9)} | {"capacity": normal(capacity, 0.2)},
        "sensors": {"gauge": {"predict": form.format(total), "noise": noise, **keys}},
        "components": {"part": {"limit_state": f"capacity - ({total})"}},
    }
    weights = prior = stats.norm.pdf(SUM) / stats.norm.pdf(SUM).sum()
    for value in values:
        weights = (weights + prior) * np.exp(log_likelihood((value - predicted) / noise))
        weights /= weights.sum()
    record = feed(asset_of(model), [{"gauge": value} for value in values])
    assert_right(record, beta(weights @ ndtr((SUM - capacity) / 0.2)))


@pytest.mark.parametrize(("noise", "lever"), [(16, 1.0), (5, 1.1)])
def test_members_under_a_bounded_load_that_fail_only_together(asset_of, noise, lever):
    names = [f"member{i}" for i in range(5)]
    model = {
        "variables": {"load": uniform(20, 80)} | {f"r{i}": spread("lognormal", 100, 12) for i in range(5)},
        "sensors": {"gauge": {"predict": "load", "noise": noise}},
        "components": {name: {"limit_state": f"r{i} - {lever} * load"} for i, name in enumerate(names)},
        "system": {"gates": {"top": {"and": names}}},
        "bow_ties": {
            "collapse": {
                "threats": {"storm": {"frequency": "1", "barriers": names[:2]}},
                "consequences": {"loss": {"barriers": names[2:3]}},
            }
        },
    }
    load = np.linspace(20, 80, 6001)
    weights, each = stats.norm.pdf(load, 70, noise), lognormal(100, 12).cdf(lever * load)
    record = feed(asset_of(model), [{"gauge": 70}])
    assert_right(record, beta(weights @ each**5 / weights.sum()), record["system"])
    loss = record["bow_ties"]["collapse"]["consequences"]["loss"]["frequency"]
    assert loss == pytest.approx(weights @ each**3 / weights.sum(), rel=0.1)


@pytest.mark.parametrize("value", [0.03, 0.1, 0.95])
def test_the_moments_of_a_variable_near_its_bound(asset_of, value):
    model = {
        "variables": {"place": uniform(0, 1)},
        "sensors": {"gauge": {"predict": "place", "noise": 0.05}},
        "components": {"part": {"limit_state": "2 - place"}},
    }
    exact = stats.truncnorm(-value / 0.05, (1 - value) / 0.05, value, 0.05)
    found = feed(asset_of(model), [{"gauge": value}])["variables"]["place"]
    assert found["mean"] == pytest.approx(exact.mean(), abs=0.25 * exact.std())
    assert found["std"] == pytest.approx(exact.std(), rel=0.15)
