"""The twin must never show 'safe' when it does not know."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.limit_states import cases
from tests.limit_states.cases import feed, normal, spread, uniform
from twin import stored
from twin.errors import Rejected


def hoist(load=None, cell=None, **more):
    return {
        "variables": {"load": load or uniform(0, 100), "strength": spread("lognormal", 200, 15)},
        "sensors": {
            "cell": {"predict": "load", "noise": 0.5, **(cell or {})},
            "twin": {"predict": "2 * load", "noise": 1},
        },
        "components": {"rope": {"limit_state": "strength - load"}},
        **more,
    }


def good(count, load=60, seed=0):
    noise = np.random.default_rng(seed).normal(size=(count, 2))
    return [{"cell": load + 0.5 * a, "twin": 2 * load + b} for a, b in noise]


def test_before_any_reading_nothing_is_safe(asset_of):
    record = asset_of(hoist()).record()
    assert record["components"]["rope"]["beta"] > 8
    assert (record["status"], record["level"]) == ("stale", "unknown")


@pytest.mark.parametrize("memory", [0, 0.5, 1])
@pytest.mark.parametrize("wild", [75, -40, 1e6, 1e300])
def test_one_wild_reading_is_flagged_and_changes_nothing(asset_of, memory, wild):
    readings, calm, shaken = good(30), asset_of(hoist(memory=memory)), asset_of(hoist(memory=memory))
    before = feed(shaken, readings[:20])
    during = feed(shaken, [{"cell": wild, "twin": 120.0}])
    assert (before["level"], during["status"], during["level"]) == ("safe", "unexplained", "unknown")
    assert during["variables"] == before["variables"]
    if memory or wild != 75:  # with no memory, either sensor could be the one that is right
        assert [reason.split()[1] for reason in during["reasons"]] == ["cell"]
    assert feed(shaken, readings[20:]) == feed(calm, readings) | {"readings": 31}


def test_a_flag_stays_until_that_sensor_reads_well(asset_of):
    asset = asset_of(hoist())
    assert feed(asset, [{"cell": 500}, {"twin": 120}])["status"] == "unexplained"
    assert feed(asset, [{"cell": 60}])["status"] == "ok"


@pytest.mark.parametrize("memory", [0, 0.5, 1])
@pytest.mark.parametrize("cell", [{}, {"student_t": 3}, {"range": [0, 110]}])
@pytest.mark.parametrize("load", [uniform(0, 100), normal(60, 5), normal(60, 5, fresh=True)])
def test_a_lasting_overload_is_never_safe(asset_of, memory, cell, load):
    asset = asset_of(hoist(load, cell, memory=memory))
    assert feed(asset, good(10))["level"] == "safe"
    for reading in good(30, load=170):
        assert feed(asset, [{"cell": reading["cell"]}])["level"] != "safe"


def test_an_overload_in_the_priors_tail_is_believed(asset_of):
    record = feed(asset_of(hoist(normal(60, 15))), good(3, load=165))
    assert (record["status"], record["level"]) == ("ok", "high")
    assert record["variables"]["load"]["mean"] == pytest.approx(165, abs=1)


def test_a_small_lasting_shift_is_flagged_when_nothing_is_forgotten(asset_of):
    asset = asset_of(hoist(memory=1))
    assert all(feed(asset, [reading])["status"] == "ok" for reading in good(2000))
    record = feed(asset, good(15, load=61.3))
    assert record["status"] == "unexplained" and "keeps reading above" in record["reasons"][0]


def test_student_t_noise_shrugs_off_an_outlier(asset_of):
    asset = asset_of(hoist(cell={"student_t": 3}, memory=1))
    record = feed(asset, [*({"cell": r["cell"]} for r in good(20)), {"cell": 70}])
    assert record["status"] == "ok"
    assert record["variables"]["load"]["mean"] == pytest.approx(60, abs=0.3)


def test_a_value_outside_the_range_is_left_out_and_the_rest_applied(asset_of):
    record = feed(asset_of(hoist(cell={"range": [0, 80]})), [{"cell": 85, "twin": 100}])
    assert record["status"] == "unexplained" and "outside its range 0 to 80" in record["reasons"][0]
    assert record["variables"]["load"]["mean"] == pytest.approx(50, abs=0.01)


def test_a_spike_is_left_out_of_its_window(asset_of):
    asset, readings = asset_of(hoist(window=10)), [{"cell": 60.0}] * 9
    record = feed(asset, [*readings, {"cell": 90.0}])
    assert record["status"] == "unexplained"
    assert record["variables"]["load"] == pytest.approx({"mean": 60, "std": 0.5 / 3}, rel=0.01)


def test_an_input_without_a_value_leaves_its_component_unknown(asset_of):
    asset = asset_of(
        hoist(inputs={"swing": {}}, components={"rope": {"limit_state": "strength - load * swing"}})
    )
    record = feed(asset, good(2))
    assert (record["status"], record["components"]["rope"]["pf"]) == ("stale", None)
    assert feed(asset, [{"swing": 1.2}])["level"] == "safe"


def test_an_undefined_limit_state_is_unresolved(asset_of):
    asset = asset_of(hoist(components={"rope": {"limit_state": "strength - 20 * sqrt(70 - load)"}}))
    assert feed(asset, good(2))["level"] == "safe"
    record = feed(asset, good(2, load=80))
    assert (record["status"], record["level"]) == ("unresolved", "high")


@pytest.mark.parametrize("reading", [{"cell": np.nan}, {"cell": np.inf}, {"cell": "60"}, {"cel": 60.0}])
def test_a_bad_value_changes_nothing(asset_of, reading):
    asset = asset_of(hoist())
    before = feed(asset, good(3))
    with pytest.raises(Rejected):
        asset.update({"twin": 100.0} | reading)
    assert asset.record() == before


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.floats(-5, 105), max_size=8),
    st.sampled_from([0, 0.5, 1]),
)
def test_any_readings_give_an_ordered_finite_record(asset_of, values, memory):
    record = feed(asset_of(hoist(memory=memory)), [{"cell": value} for value in values])
    rope = record["components"]["rope"]
    assert -10 <= rope["beta_low"] <= rope["beta"] <= rope["beta_high"] <= 10 and 0 <= rope["pf"] <= 1
    assert np.isfinite(list(record["variables"]["load"].values())).all()
    assert record["status"] == "ok" or record["level"] != "safe"


@pytest.mark.parametrize("memory", [0.5, 1])
def test_a_restart_at_any_point_ends_where_a_replay_does(asset_of, memory):
    model, readings, _ = cases.linear(np.random.default_rng(5), 4.5, 3, memory, 0.01, 40, hidden=0)
    asset = asset_of(model)
    for reading in readings:
        asset.update(reading)
        state, before = stored.loads(stored.dumps(asset.state())), asset.record()
        asset = asset_of(model)
        asset.restore(state)
        assert asset.record() == before
    assert asset.record() == feed(asset_of(model), readings)
    assert asset.level == "safe"


def test_a_snapshot_whose_modes_lack_the_values_moments_opens_with_its_evidence(asset_of):
    model, readings, _ = cases.linear(np.random.default_rng(5), 4.5, 3, 0.5, 0.01, 12, hidden=0)
    asset, reopened = asset_of(model), asset_of(model)
    before = feed(asset, readings[:-1])
    state = stored.loads(stored.dumps(asset.state()))
    belief = state["parts"]["belief"]
    fields = belief["tracking"]["evidence"]["posterior"]
    belief["version"], fields[5:] = 2, [fields[5][:, :-6].copy(), *fields[6:-1]]
    reopened.restore(state)
    assert reopened.record() == before
    assert feed(reopened, readings[-1:]) == feed(asset, readings[-1:])
    belief["version"] = 4
    with pytest.raises(stored.Unreadable, match="later release"):
        asset_of(model).restore(state)


@pytest.mark.parametrize("seed", range(6))
def test_a_sharp_sensor_that_sees_only_one_of_two_loads_hides_no_failure(asset_of, seed):
    model, readings, exact = cases.linear(
        np.random.default_rng(seed), 3.0, 2, 0.5, 1e-6, 1, hidden=0, sensors=1
    )
    assert feed(asset_of(model), readings)["components"]["part"]["beta"] == pytest.approx(exact, abs=0.02)


def test_many_sharply_observed_variables_are_resolved(asset_of):
    model, readings, exact = cases.linear(np.random.default_rng(0), 4.0, 20, 1.0, 1e-6, 1, hidden=0)
    record = feed(asset_of(model), readings)
    assert (record["status"], record["components"]["part"]["beta"]) == ("ok", pytest.approx(exact, abs=0.005))


def test_a_load_that_steps_a_little_on_very_sharp_sensors_is_followed(asset_of):
    model = {
        "variables": {"a": normal(0, 1), "b": normal(0, 1)},
        "sensors": {name: {"predict": name, "noise": 1e-5} for name in "ab"},
        "components": {"part": {"limit_state": "1.00006 - a - b"}},
    }
    asset = asset_of(model)
    assert feed(asset, [{"a": 0.5, "b": 0.5}])["components"]["part"]["beta"] == pytest.approx(4.243, abs=0.02)
    record = feed(asset, [{"a": 0.5005, "b": 0.5}])
    assert (record["status"], record["level"]) == ("ok", "high")
    assert record["variables"]["a"]["mean"] == pytest.approx(0.5005, abs=1e-5)
    assert feed(asset, [{"a": 1e9, "b": -1e9}])["variables"] == record["variables"]


def ridge(noise, memory):
    """A sensor of x + y cannot tell them apart, and only the end of that ridge fails."""
    return {
        "variables": {"x": uniform(0, 1), "y": uniform(0, 1)},
        "sensors": {"total": {"predict": "x + y", "noise": noise}},
        "components": {"part": {"limit_state": "0.99 - x"}},
        "memory": memory,
    }


def test_many_readings_keep_the_whole_of_a_curved_ridge(asset_of):
    readings = [{"total": total} for total in np.random.default_rng(0).normal(1.2, 1e-3, 200)]
    record = feed(asset_of(ridge(1e-3, 1)), readings)
    assert record["status"] == "ok"
    assert record["components"]["part"]["pf"] == pytest.approx(0.01 / 0.8, rel=0.05)


@pytest.mark.parametrize("noise", [2e-4, 1e-5])
def test_the_failing_end_of_a_ridge_is_found(asset_of, noise):
    asset = asset_of(ridge(noise, 0))
    before = asset.state()
    for total in np.linspace(1.1, 1.5, 41):
        asset.restore(before)
        asset.update({"total": total})
        assert asset.reports["part"]["pf"] == pytest.approx(0.01 / (2 - total), rel=0.06)


@pytest.mark.parametrize("unit", [1e-30, 1e20])
def test_a_variable_of_extreme_size_has_its_moments(asset_of, unit):
    model = {"variables": {"x": normal(0, unit)}, "sensors": {"s": {"predict": "x", "noise": unit}}}
    found = feed(asset_of(model), [{"s": 2 * unit}])["variables"]["x"]
    assert (found["mean"] / unit, found["std"] / unit) == pytest.approx((1, 0.5**0.5), rel=1e-3)


def test_the_build_says_when_hidden_variables_leave_a_limit_state_undefined(asset_of):
    model = hoist()
    model["variables"]["area"] = normal(3, 1)
    model["components"]["rope"]["limit_state"] = "strength * sqrt(area) - load"
    assert asset_of(model).built.arrays["notes"] == [
        "rope: it is undefined on about 0.001 of the prior. That counts as failure."
    ]
