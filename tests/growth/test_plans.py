import json

import numpy as np
import pytest

from offline.growth.planning import describe
from offline.growth.study import study
from simulators.airframe import Airframe
from tests.growth.reference import INSPECTED, crack, fly, given, quadrature

# Far apart, so that brute force sees failures.
SCHEDULE = [14000, 26000, 38000]
LONG = {**INSPECTED, "until": 50000, "runs": 8192}


@pytest.fixture(scope="module")
def long(asset_of):
    return asset_of(crack(**LONG)).built


def ages(scenario):
    return [each["age"] for each in scenario["inspections"]]


def test_inspections_and_repairs_agree_with_brute_force(long):
    result = study(long, "hole", 1e-3, [(age, None) for age in SCHEDULE], fleet=[14000, 26000], within=12000)
    scenario = result["scenarios"]["given"]
    at = np.searchsorted(scenario["curves"]["age"], [*SCHEDULE, 50000])
    lincoln, lincoln_error, failed, failed_error = fly(SCHEDULE, 600_000, until=50000)
    for key, truth, error in (("lincoln", lincoln, lincoln_error), ("failed", failed, failed_error)):
        assert np.all(np.abs(np.take(scenario["curves"][key], at) - truth) < 3 * error + 0.03 * truth)
    each = np.diff(failed[:3]) / (1 - failed[:2])
    assert scenario["fleet"]["pf"] == pytest.approx(1 - np.prod(1 - each), rel=0.05)


def test_the_plan_holds_in_a_simulation_with_fewer_inspections_than_any_fixed_interval(long):
    scenarios = study(long, "hole", 1e-3)["scenarios"]
    planned = ages(scenarios["cheapest"])
    lincoln, error = fly(planned, 400_000, until=50000)[:2]
    assert scenarios["cheapest"]["holds"] and np.all(lincoln - 2.5 * error < 1e-3)
    assert len(planned) < len(ages(scenarios["fixed_interval"]))
    # The shortest interval that needs no more inspections than the plan does not hold.
    interval = 50000 / (len(planned) + 1)
    lincoln, error = fly(interval * np.arange(1, len(planned) + 1), 400_000, until=50000)[:2]
    assert np.any(lincoln - 2.5 * error > 1e-3)


def test_the_example(cli):
    planned = json.loads(cli("plan", "airframe", "--json").out)["models"]["airframe"]["inspection"]
    result = planned["components"]["hole"]
    assert result["runs"] <= 8540
    for key in ("uninspected", "given"):
        assert (
            max(
                result["scenarios"][key]["curves"][f"{each}_cov"][i]
                for each in ("lincoln", "freudenthal")
                for i in range(101)
            )
            < 0.1
        )
    for scenario in result["scenarios"].values():
        curves = {key: np.array(values) for key, values in scenario["curves"].items()}
        assert np.all(curves["lincoln"] >= curves["freudenthal"] * (1 - 1e-3))
        assert np.all(curves["lincoln"] >= curves["perfect_repair"] * (1 - 1e-6))
    assert result["scenarios"]["cheapest"]["cost"] < result["scenarios"]["fixed_interval"]["cost"]
    assert "cheapest schedule" in describe(planned)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--schedule", "100:x-ray"], "no method x-ray"),
        (["--schedule", "1e6"], "past the 'until'"),
        (["--fleet", "1e6"], "Raise 'until'"),
        (["--threshold", "nan"], "expected a probability"),
    ],
)
def test_bad_flags(cli, flags, message):
    result = cli("plan", "airframe", *flags)
    assert result.code == 2 and message in result.err


def test_a_threshold_that_cannot_be_held_is_said_so(cli):
    assert "No schedule was found" in cli("plan", "airframe", "--threshold", "1e-11").out


def test_advice_comes_once_and_before_the_threshold(asset_of):
    asset = asset_of(crack(**INSPECTED, runs=8192))
    for age in range(0, 8000, 500):
        asset.update({"flights": age}, age)
    ((_, advice),) = asset.outbox
    assert (advice["action"], advice["method"]) == ("inspect", "probe") and asset.advice == [advice]
    assert quadrature(advice["due_usage"])[0] < 1e-7 < quadrature(advice["due_usage"] + 250)[0]
    asset.handle({"event": "inspection", "found": False, "flights": advice["due_usage"]})
    following, missed = asset.advice[0]["due_usage"], [advice["due_usage"]]
    assert quadrature(following, misses=missed)[0] < 1e-7 < quadrature(following + 400, misses=missed)[0]


@pytest.mark.parametrize(("cost", "chosen"), [(1.1, "probe"), (50, "eye")])
def test_advice_weighs_a_methods_reach_against_its_cost(asset_of, cost, chosen):
    methods = {"probe": {"detects": given(0.02, 0.005), "cost": cost}, "eye": {"detects": given(0.1, 0.02)}}
    asset = asset_of(crack(inspections=methods, runs=8192))
    asset.update({"flights": 1})
    assert asset.advice[0]["method"] == chosen


def test_the_plants_story(fleet_of):
    fleet, plant, levels = fleet_of("airframe"), Airframe(), {}
    for step in range(65):
        messages = plant.step()
        visited = {name for name, topic, _ in messages if topic == "events"}
        for name, topic, payload in messages:
            # The second aircraft is flown like the first. With fewer readings the gauge would repeat no
            # value.
            if name == "aircraft-2" or (step % 2 and name not in visited):
                continue
            asset = fleet.asset(name)
            (asset.update if topic == "readings" else asset.handle)(payload)
            assert asset.status == "ok"
            levels.setdefault(name, set()).add(asset.level)
    assert "high" in levels["aircraft-neglected"] and "high" not in levels["aircraft-1"]


def test_the_examples_load_scales_its_peaks(fleet_of):
    asset = fleet_of("airframe").asset("aircraft-1")
    asset.update({"flights": 1000, "load": 1.3})
    # Multiplying the stress by 1.3 in the rate, and dividing the strength by it, gives 2e-7.
    assert asset.reports["hole"]["sfpof"]["lincoln"] == pytest.approx(2e-7, rel=0.3)
    assert asset.status == "ok"
