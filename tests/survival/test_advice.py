"""Risk measures, zones and maintenance advice in the record."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from twin import stored
from twin.advice.losses import cvar, total_loss, uptime
from twin.times import iso

DAY = 86_400.0


def model(policy, hazard="heat", **upkeep):
    part = {"preventive_cost": 100, "failure_cost": 1000, "policy": policy, **upkeep}
    return {
        "age": "t",
        "horizon": 10,
        "inputs": {"t": {"default": 0}, "heat": {}},
        "components": {"part": {"hazard": hazard}},
        "maintenance": {"components": {"part": part}},
    }


def zones(asset, heats):
    found = []
    for heat in heats:
        asset.update({"heat": heat})
        found.append(asset.record()["risk"]["zone"])
    return found


@given(
    st.lists(st.tuples(st.floats(1, 1000), st.floats(0, 1)), min_size=1, max_size=11), st.floats(0.5, 0.99)
)
def test_cvar_is_the_minimum_of_rockafellar_and_uryasev(modes, confidence):
    loss, pf = np.transpose(modes)
    states = np.array(list(itertools.product([0, 1], repeat=len(modes))))
    losses, chances = states @ loss, np.where(states, pf, 1 - pf).prod(axis=1)
    exact = (losses + np.maximum(losses - losses[:, None], 0) @ chances / (1 - confidence)).min()
    assert cvar(total_loss(modes), confidence) == pytest.approx(
        exact, rel=1e-9 if len(modes) <= 8 else 0.01, abs=1e-6
    )


@given(st.floats(1e-4, 1), st.floats(0.1, 50))
def test_uptime_solves_the_markov_chain_and_beats_its_steady_state(rate, outage):
    chain = solve_ivp(
        lambda _, y: [(1 - y[0]) / outage - rate * y[0], y[0]], (0, 10), [1, 0], rtol=1e-8, atol=1e-10
    )
    mean, last = uptime(-math.expm1(-10 * rate), outage, 10)
    assert (last, mean * 10) == pytest.approx(chain.y[:, -1], rel=1e-5)
    assert mean >= last >= 1 / (1 + rate * outage) - 1e-9


def test_modes_combine_in_series(asset_of):
    two = model({}, 0.01, repair_time=2, lead_time=3)
    two["components"]["other"] = {"hazard": 0.002}
    two["maintenance"]["components"]["other"] = {"preventive_cost": 1, "failure_cost": 5000, "policy": {}}
    two["maintenance"] |= {"downtime_cost": 10, "performance": "0.9", "max_cvar": 2000}
    risk = asset_of(two).record()["risk"]
    a, b = -math.expm1(-0.1), -math.expm1(-0.02)
    assert risk["pf"] == pytest.approx(-math.expm1(-0.12)) == 1 - risk["resilience"]["stability"]
    assert risk["expected_loss"] == pytest.approx(1050 * a + 5000 * b)
    assert risk["cvar"] == pytest.approx((5000 * b + 1050 * (a * b + 0.05 - b)) / 0.05)
    assert risk["availability"] == pytest.approx(100 / 105, rel=1e-5)
    assert 0.9 * risk["availability"] < risk["resilience"]["index"] < 0.9
    assert "CVaR has reached" in risk["warnings"][-1]["reason"]


def test_warnings_ease_later_than_they_rise(asset_of):
    asset = asset_of(model({"threshold": 1e-6}))
    heats = 1e-6 * np.array([0.4, 0.55, 0.45, 1.05, 0.95, 0.6, 0.3])
    assert zones(asset, heats) == ["safe", "monitor", "monitor", "intervene", "intervene", "monitor", "safe"]


def test_without_a_policy_zones_follow_the_levels(asset_of):
    asset = asset_of(model({}) | {"maintenance": None})
    heats = [1e-5, 1.2e-5, 1e-5, 4e-4, 3e-4, 1e-4, 1e-6]  # β is 3.7 at 1.08e-5, and 2.7 at 3.5e-4
    assert zones(asset, heats) == ["safe", "monitor", "monitor", "intervene", "intervene", "monitor", "safe"]


def test_a_threshold_gives_advice_once_and_silence_withdraws_it(asset_of):
    asset = asset_of(model({"threshold": 1e-3}, lead_time=5) | {"stale_after": 2 * DAY})
    for day, heat in enumerate([1e-9, 1e-9, 2e-3, 0.9e-3, 3e-3]):
        asset.update({"t": 2.0 * day, "heat": heat}, day * DAY)
    [(topic, advice)] = asset.outbox
    assert (topic, advice["action"], advice["due_age"]) == ("advice", "replace", 9)
    assert advice["due"] == iso(4.5 * DAY) < advice["expires"]
    assert "0.002" in advice["reason"]
    assert asset.record()["advice"] == [advice]
    asset.tick(7 * DAY)
    assert (asset.advice, asset.record()["risk"]["zone"]) == ([], "intervene")
    asset.update({"heat": 1e-9}, 8 * DAY)
    assert (asset.advice, asset.record()["risk"]["zone"]) == ([], "safe")
    asset.tick(11 * DAY)
    assert asset.record()["risk"]["zone"] == "unknown"


def test_an_interval_is_announced_in_time_reminded_of_and_reset_by_a_repair(asset_of):
    config = model({"interval": 100}, 1e-9, lead_time=5)
    asset, sent = asset_of(config), []
    for day in range(102):
        asset.update({"t": day}, day * DAY)
        sent += [(day, advice["id"], advice["due"]) for _, advice in asset.outbox]
        state, asset = stored.loads(stored.dumps(asset.state())), asset_of(config)
        asset.restore(state)
    assert sent == [(85, "replace-1", iso(100 * DAY)), (101, "replace-2", iso(101 * DAY))]
    asset.handle({"event": "repair"}, 101.5 * DAY)
    assert (asset.advice, asset.record()["risk"]["zone"]) == ([], "safe")


def test_a_part_that_cannot_be_simulated_says_what_it_needs(asset_of):
    asset = asset_of(model(None))
    assert "no reading has given heat" in asset.built.arrays["notes"][0]
    asset.update({"heat": 0.01})
    assert asset.record()["risk"]["cvar"] == pytest.approx(1000)
