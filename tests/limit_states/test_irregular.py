"""Sensors that level off or turn back, and limit states with steps, against quadrature."""

import numpy as np
import pytest
from scipy import stats

from tests.limit_states.cases import feed, normal, spread, uniform
from tests.limit_states.exact import beta, lognormal

SCORES = np.linspace(-8, 8, 1201)
LOAD, FACTOR = 50 + 10 * SCORES[:, None], lognormal(1, 0.15).isf(stats.norm.sf(SCORES))
STRENGTH = lognormal(110, 9)
PRIOR = np.outer(stats.norm.pdf(SCORES), stats.norm.pdf(SCORES))


def model(predict, noise, limit_state, others=0, **sensor):
    """`others` further variables, each with a gauge, change nothing but the number of dimensions."""
    return {
        "variables": {
            "load": normal(50, 10),
            "factor": spread("lognormal", 1, 0.15),
            "strength": spread("lognormal", 110, 9),
        }
        | {f"other{i}": normal(0, 1) for i in range(others)},
        "sensors": {"gauge": {"predict": predict, "noise": noise, **sensor}}
        | {f"gauge{i}": {"predict": f"other{i}", "noise": 0.3} for i in range(others)},
        "components": {"part": {"limit_state": limit_state}},
    }


def exact(likelihood, pf):
    weights = PRIOR * likelihood
    return beta((weights * pf).sum() / weights.sum())


def read(asset, value, others=0):
    return feed(asset, [{"gauge": value} | {f"gauge{i}": 0.5 for i in range(others)}])


def test_a_sharp_gauge_just_under_its_plateau_allows_any_greater_load(asset_of):
    record = read(asset_of(model("min(load, 60)", 0.02, "strength - 1.2 * load")), 59.98)
    load = np.linspace(59, 130, 200_001)
    weights = stats.norm.pdf(load, 50, 10) * stats.norm.pdf(np.minimum(load, 60), 59.98, 0.02)
    mean = weights @ load / weights.sum()
    std = np.sqrt(weights @ (load - mean) ** 2 / weights.sum())
    assert record["variables"]["load"] == pytest.approx({"mean": mean, "std": std}, abs=0.3)
    assert record["status"] == "ok"
    assert record["components"]["part"]["beta"] == pytest.approx(
        beta(weights @ STRENGTH.cdf(1.2 * load) / weights.sum()), abs=0.04
    )


@pytest.mark.parametrize("others", [0, 3])
def test_both_arms_of_a_kinked_ridge_count(asset_of, others):
    asset = asset_of(model("min(load, 60 * factor)", 1, "strength - load", others))
    part = read(asset, 54, others)["components"]["part"]
    expected = exact(stats.norm.pdf(np.minimum(LOAD, 60 * FACTOR), 54, 1), STRENGTH.cdf(LOAD))
    assert part["beta"] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("others", [0, 3])
def test_a_step_in_a_limit_state_is_found_off_the_slope(asset_of, others):
    asset = asset_of(model("load / factor", 8, "95 - where(factor < 0.8, 1.6 * load, load)", others))
    part = read(asset, 60, others)["components"]["part"]
    expected = exact(stats.norm.pdf(LOAD / FACTOR, 60, 8), np.where(FACTOR < 0.8, 1.6, 1) * LOAD >= 95)
    assert part["beta"] == pytest.approx(expected, abs=0.05)


def test_a_step_is_found_in_a_limit_state_that_no_sensor_informs(asset_of):
    written = model("load", 1, "95 - speed * where(factor < 0.7, 1.6 * load, load)")
    record = feed(asset_of(written | {"sensors": {}, "inputs": {"speed": 1}}), [{"speed": 0.8}])
    pf = stats.norm.sf(95 / 0.8 / np.where(FACTOR < 0.7, 1.6, 1), 50, 10)
    assert record["components"]["part"]["beta"] == pytest.approx(exact(1, pf), abs=0.04)


def test_a_saturated_gauge_leaves_the_prior_s_tail(asset_of):
    written = model("load", 0.02, "95 - 2 * abs(load - 35)", range=[0, 76])
    written["variables"]["load"] = {"distribution": "weibull", "shape": 2, "scale": 55}
    prior = stats.weibull_min(2, scale=55)
    part = read(asset_of(written), 76)["components"]["part"]
    assert part["beta"] == pytest.approx(beta(prior.sf(82.5) / prior.sf(76)), abs=0.03)


def test_a_bounded_load_may_fail_a_part_while_its_gauge_gives_an_outlier(asset_of):
    written = model("load", 1, "73 - load", student_t=4)
    written["variables"]["load"] = {"distribution": "triangular", "low": 0, "mode": 40, "high": 100}
    load = np.linspace(0, 100, 100_001)
    weights = stats.triang.pdf(load, 0.4, 0, 100) * stats.t.pdf(load - 25, 4)
    part = read(asset_of(written), 25)["components"]["part"]
    assert part["beta"] == pytest.approx(beta(weights[load >= 73].sum() / weights.sum()), abs=0.04)


@pytest.mark.parametrize(("predict", "noise", "gate"), [("load", 10, "or"), ("min(load, 60)", 0.3, "and")])
def test_a_tree_over_a_bounded_load(asset_of, predict, noise, gate):
    written = {
        "variables": {"load": uniform(0, 100), "first": normal(95, 2), "second": normal(95, 2)},
        "sensors": {"gauge": {"predict": predict, "noise": noise}},
        "components": {"a": {"limit_state": "first - load"}, "b": {"limit_state": "second - load"}},
        "system": {"gates": {"top": {gate: ["a", "b"]}}},
    }
    load = np.linspace(0, 100, 20_001)
    weights = stats.norm.pdf(load if predict == "load" else np.minimum(load, 60), 60, noise)
    each = stats.norm.cdf(load, 95, 2)
    expected = beta(weights @ (each**2 if gate == "and" else 1 - (1 - each) ** 2) / weights.sum())
    system = read(asset_of(written), 60)["system"]
    assert system["beta"] == pytest.approx(expected, abs=0.05)
    assert expected - 0.15 < system["beta_low"] < expected


def test_a_sensor_that_reads_in_steps_does_not_pass_for_precise_once_the_load_may_have_changed(asset_of):
    asset = asset_of(model("5 * floor(load / 5)", 3, "strength - 1.4 * load"))
    record = [read(asset, 55.0) for _ in range(3)][-1]
    assert record["status"] == "unresolved" and record["level"] != "safe"
