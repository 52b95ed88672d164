"""A live tree's events: learned rates, lives, standby, common causes and edges."""

import math

import numpy as np
import pytest
from scipy import stats

from tests.systems.live import EDGES, entry, pf_of, system, tell
from twin import stored
from twin.asset import Asset


def test_a_rate_is_learned_from_faults_and_time_in_service(asset_of):
    asset = asset_of(system({"top": {"or": ["a"]}}, {"a": {"rate": 1e-4, "learn": 2}}))
    asset.update({"hours": 5000})  # nobody was watching before this
    for hours, kind in (
        (6000, "fault"),
        (6050, "fault"),
        (6100, "cleared"),
        (7100, "fault"),
        (7200, "repair"),
    ):
        asset.update({"hours": hours})
        tell(asset, kind, "a")
    posterior = stats.gamma(2 + 2, scale=1 / (2e4 + 2000))
    assert (entry(asset, "a")["rate"], entry(asset, "a")["faults"]) == (pytest.approx(posterior.mean()), 2)
    assert pf_of(asset) == pytest.approx(posterior.expect(lambda rate: -np.expm1(-100 * rate), ub=0.01))


def test_a_life_ages_and_a_hidden_failure_builds_up(asset_of):
    life = {"distribution": "weibull", "shape": 3, "scale": 2000}
    asset = asset_of(
        system({"top": {"and": ["a", "b"]}}, {"a": {"life": life}, "b": {"rate": 1e-4, "hidden": True}})
    )
    asset.update({"hours": 900})
    assert entry(asset, "a")["pf"] == pytest.approx(-math.expm1(0.45**3 - 0.5**3))
    assert entry(asset, "b")["pf"] == pytest.approx(-math.expm1(-0.1))
    asset.handle({"event": "inspection", "component": "b", "found": False})
    tell(asset, "repair", "a")
    assert pf_of(asset) == pytest.approx(math.expm1(-(0.05**3)) * math.expm1(-0.01))
    asset.handle({"event": "inspection", "component": "b", "found": True})
    assert asset.record()["system"]["failed"] == ["b"]


@pytest.mark.filterwarnings("error")
def test_a_life_that_has_run_out_can_be_renewed(asset_of):
    life = {"distribution": "uniform", "low": 5000, "high": 6000}
    asset = asset_of(system({"top": {"or": ["a", "b"]}}, {"a": {"life": life}, "b": {"probability": 0.01}}))
    for hours in (0.0, 7000.0):
        asset.update({"hours": hours})
    assert pf_of(asset) == 1
    tell(asset, "repair", "a")
    assert pf_of(asset) == pytest.approx(0.01)


def test_cold_standby_is_an_erlang_life(asset_of):
    model = system({"top": {"standby": ["a", "b", "c"]}}, {"a": {"rate": 4e-3}, "b": {"rate": 4e-3}})
    asset = asset_of({**model, "components": {"c": {"hazard": "4e-3"}}})
    erlang = [stats.gamma(units).cdf(0.4) for units in (3, 2, 1)]
    assert pf_of(asset) == pytest.approx(erlang[0], rel=1e-5)
    assert entry(asset, "a")["raw"] == pytest.approx(erlang[1] / erlang[0], rel=1e-5)
    assert tell(asset, "fault", "a")["pf"] == pytest.approx(erlang[1], rel=1e-5)
    assert tell(asset, "fault", "c")["pf"] == pytest.approx(erlang[2])


def test_a_common_cause_defeats_redundancy(asset_of):
    events = {"a": {"probability": 0.01}, "b": {"probability": 0.01}}
    group = {"pair": {"members": ["a", "b"], "factors": [0.1]}}
    asset = asset_of(system({"top": {"and": ["a", "b"]}}, events, common_causes=group))
    assert pf_of(asset) == pytest.approx(1e-3 + 0.999 * 0.009**2)
    assert tell(asset, "fault", "a")["pf"] == pytest.approx(1e-3 + 0.999 * 0.009)


def test_an_edge_raises_a_hazard_and_survives_a_restart(asset_of):
    asset = asset_of(EDGES)
    asset.update({"hours": 1000})
    report = tell(asset, "fault", "fan")
    assert asset.reports["motor"]["hazard"] == pytest.approx(5e-4)
    assert report["pf"] == pytest.approx(-math.expm1(-5 * 0.0105 - 3e-5))
    again = Asset(asset.name, asset.built)
    again.restore(stored.loads(stored.dumps(asset.state())))
    assert again.record() == asset.record()
    tell(again, "cleared", "fan")
    assert again.reports["motor"]["hazard"] == pytest.approx(1e-4)
