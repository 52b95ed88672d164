"""Long watches: loads to one side of their prior, shocks that die away, and events in the midst of both."""

import math

import numpy as np
import pytest

import twin
from tests.limit_states.cases import normal, spread, uniform
from tests.limit_states.timed import index, told
from twin import stored
from twin.config.checks.dynamics import dynamics_warnings


def weighed(load, **sensor):
    return {
        "variables": {"load": load, "r": normal(17, 0.5)},
        "sensors": {"a": {"predict": "load", "noise": 0.1, "bias": 0.3} | sensor},
        "components": {"part": {"limit_state": "r - load"}},
    }


def stiffness(sensors, **model):
    return {
        "variables": {"k": normal(10, 2, lasting=True), "ice": normal(0, 2), "r": normal(4, 0.7)},
        "sensors": {name: {"predict": "k", "noise": 0.03} | each for name, each in sensors.items()},
        "components": {"part": {"limit_state": "k - r - ice / 10"}},
    } | model


def statuses(records):
    return {each["status"] for each in records}


@pytest.mark.parametrize(
    ("load", "sensor"),
    [
        (normal(10, 3), {}),
        (normal(10, 3), {"bias": {"std": 0.3, "correlation_time": "1d"}}),
        (normal(10, 3), {"student_t": 30}),
        (spread("lognormal", 10, 3), {}),
        (uniform(0, 20), {}),
        (uniform(0, 20) | {"fresh": True}, {}),
    ],
)
@pytest.mark.parametrize("usual", [4, 17])
def test_loads_to_one_side_of_a_wide_prior_do_not_pass_for_a_bias(asset_of, load, sensor, usual):
    (first,) = told(asset_of(weighed(load, **sensor)), {"a": 15.5})
    loads = [{"a": usual - (-1) ** i} for i in range(30)]
    records = told(asset_of(weighed(load, **sensor)), *loads, {"a": 15.5})
    assert statuses(records) == {"ok"}
    assert index(records[-1]) == pytest.approx(index(first), abs=0.02)


def test_heavy_loads_do_not_pass_for_a_soft_structure(asset_of):
    model = weighed(normal(10, 3), predict="load / k", noise=0.05, bias=None)
    model["variables"]["k"] = spread("lognormal", 2, 0.2, lasting=True)
    (first,) = told(asset_of(model), {"a": 7.75})
    records = told(asset_of(model), *({"a": 6.5 - (-1) ** i / 2} for i in range(40)), {"a": 7.75})
    assert (records[-1]["status"], index(records[-1])) == ("ok", pytest.approx(index(first), abs=0.05))


def test_a_steady_load_keeps_the_odds_of_its_memory_under_a_flat_prior(asset_of):
    """Two readings: the load has either stayed, or the first one says nothing of the bias."""
    record = told(asset_of(weighed(normal(10, 3), noise=1)), {"a": 12}, {"a": 15})[-1]
    first, prior = 9 / 10.09, 9 + 0.09 + 1
    stays = prior - 9.09**2 / prior
    odds = math.exp(-((5 - 2 * 9.09 / prior) ** 2) / 2 / stays + 25 / 2 / prior) * math.sqrt(prior / stays)
    mean = (odds * 3.5 * 9 / 9.59 + 5 * first) / (odds + 1)
    assert record["variables"]["load"]["mean"] == pytest.approx(10 + mean, abs=1e-3)


def test_check_warns_where_a_fresh_load_would_pass_for_a_bias():
    def warnings(model):
        return list(dynamics_warnings(twin.load({"models": {"m": model}}).models["m"]))

    (warning,) = warnings(model := weighed(normal(10, 3, fresh=True)))
    assert "real distribution of load" in warning
    model["sensors"]["cell"] = {"predict": "load", "noise": 1}
    assert not warnings(model) + warnings(weighed(normal(10, 3)))


@pytest.mark.parametrize("bias", [0.3, *({"std": 0.3, "correlation_time": each} for each in (60, 600))])
@pytest.mark.parametrize("jump", [-1, 2])
def test_a_shock_that_dies_away_is_let_go_and_a_step_is_not(asset_of, bias, jump):
    model, calm = stiffness({"a": {"bias": bias}}), [{"a": 10}] * 50
    asset = asset_of(model)
    records = told(asset, *calm, *({"a": 10 + jump * math.exp(-i / 20)} for i in range(30)))
    assert statuses(records[50:]) == {"unexplained"}
    (restarted := asset_of(model)).restore(stored.loads(stored.dumps(asset.state())))
    later = [{"a": 10 + jump * math.exp(-i / 20)} for i in range(30, 160)]
    records = told(asset, *later)
    assert statuses(records[-30:]) == {"ok"}
    assert records[-1]["variables"]["k"]["mean"] == pytest.approx(10, abs=0.05)
    assert told(restarted, *later) == records
    assert statuses(told(asset_of(model), *calm, *[{"a": 10 + jump}] * 160)[50:]) == {"unexplained"}


def test_what_was_learned_during_an_excursion_outlasts_it(asset_of):
    model = stiffness({"a": {}, "ice": {"predict": "ice"}, "core": {"predict": "r", "once": True}})
    calm, news = [{"a": 10, "ice": 0}] * 5, [{"ice": 5}, {"core": 5}]
    records = told(asset_of(model), *calm, *[{"a": 12}] * 4, *news, {"a": 10})
    assert records[-1]["status"] == "ok"
    for name, mean in {"k": 10, "ice": 5, "r": 5}.items():
        assert records[-1]["variables"][name]["mean"] == pytest.approx(mean, abs=0.01)


def test_one_gauge_does_not_speak_for_another_that_saw_the_damage(asset_of):
    model = stiffness({"a": {"bias": 0.3}, "b": {"bias": 0.3}})
    damaged = [{"a": 10, "b": 10}] * 5 + [{"a": 6, "b": 6}] * 4
    rezero_a, rezero_b = ({"event": "rezero", "sensor": name} for name in "ab")
    for then in ([{"a": 10}] * 3, [rezero_a, {"a": 0, "b": 6}, {"a": 0}]):
        assert statuses(told(asset_of(model), *damaged, *then)[5:]) == {"unexplained"}
    record = told(asset_of(model), *damaged, rezero_a, {"a": 0, "b": 6}, rezero_b, {"a": 0, "b": 6})[-1]
    assert (record["status"], record["variables"]["k"]["mean"]) == ("ok", pytest.approx(10, abs=0.01))


@pytest.mark.parametrize(
    ("event", "mean"), [({"event": "rezero", "sensor": "a", "offset": 3}, 10), ({"event": "repair"}, 13)]
)
def test_no_window_spans_an_event(asset_of, event, mean):
    records = told(asset_of(stiffness({"a": {}}, window=5)), *[{"a": 10}] * 7, event, *[{"a": 13}] * 10)
    assert "unexplained" not in statuses(records)
    assert records[-1]["variables"]["k"]["mean"] == pytest.approx(mean, abs=0.01)


def test_a_one_off_counts_once_in_a_window(asset_of):
    model = stiffness({"a": {}, "core": {"predict": "r", "noise": 0.7, "once": True}}, window=5)
    record = told(asset_of(model), *[{"a": 10, "core": 3}] * 5)[-1]
    assert record["variables"]["r"] == pytest.approx({"mean": 3.5, "std": 0.7 / np.sqrt(2)}, abs=1e-3)


def test_a_what_if_says_the_beta_of_the_period(tmp_path):
    peak = {"distribution": "gumbel", "mean": 13, "std": 0.5, "per": "1y"}
    model = weighed(normal(10, 1, peak=peak)) | {"reference_period": "1y", "inputs": {"x": 1}}
    model["components"]["part"]["limit_state"] = "r - x * load"
    shelf = twin.build({"models": {"m": model}}, tmp_path)
    (answer,) = shelf.update({"event": "what_if", "inputs": {"x": 1.2}})["advice"]
    assert f"{answer['components']['part']['period']['beta_low']:.2f} over the reference" in answer["reason"]
