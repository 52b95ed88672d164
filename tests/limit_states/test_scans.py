"""Sensors that report at different times: held readings, one-off measurements and disagreements."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import twin
from tests.limit_states.cases import normal, spread, uniform
from tests.limit_states.exact import Grid, Kalman
from tests.limit_states.timed import START, gauges, index, told, two_loads


@pytest.mark.parametrize(("memory", "kind"), [(0, {}), (0.5, {}), (0.9, {}), (1, {"fresh": True})])
def test_a_fast_sensor_does_not_erase_a_slow_one(asset_of, memory, kind):
    asset = asset_of(two_loads(**kind) | {"memory": memory})
    winds = [20, 35, 12, 33, 25]
    records = told(asset, {"slow": 38, "fast": 28}, *({"fast": wind} for wind in winds))
    for wind, record in zip(winds, records[1:], strict=True):
        exact = Kalman([10, 20], np.diag([64, 100]), [0.5, 0.5], 0)
        exact.update(np.eye(2), np.array([38, wind]))
        assert (record["status"], index(record)) == (
            "ok",
            pytest.approx(exact.beta(np.ones(2), 80, 6), abs=0.01),
        )


def plate_model():
    model = twin.load("plate").models["plate"].model_dump(exclude_defaults=True)
    return {key: model[key] for key in ("constants", "variables", "derived", "sensors", "components")}


def on_plate(weight, u, v, random):
    shares = np.outer([v, 1 - v], [1 - u, u]).ravel()
    return dict(zip("abcd", weight * shares + 0.1 * random.normal(size=4), strict=True))


def geared(**kinds):
    return {
        "variables": {
            "x": spread("lognormal", 10, 2, **kinds.get("x", {})),
            "y": normal(5, 2, **kinds.get("y", {})),
            "r": normal(24, 1.5),
        },
        "inputs": {"gear": 1},
        "sensors": {
            "a": {"predict": "gear * x", "noise": 0.5},
            "b": {"predict": "x + y", "noise": 0.7, **kinds.get("b", {})},
            "c": {"predict": "y", "noise": 1},
        },
        "components": {"part": {"limit_state": "r - x - y"}},
    }


CUT_MODELS = {
    "memory 0": geared() | {"memory": 0},
    "memory 0.5": geared(),
    "memory 1": geared() | {"memory": 1},
    "fresh and lasting": geared(x={"fresh": True}, y={"lasting": True}),
    "drift and bias": geared(
        x={"correlation_time": 50}, y={"lasting": True}, b={"bias": {"std": 0.5, "correlation_time": 20}}
    ),
}


@pytest.mark.parametrize("stamps", ["same", "apart", "none"])
@pytest.mark.parametrize("name", CUT_MODELS)
def test_however_the_values_are_cut_into_messages_the_final_beta_is_the_same(asset_of, name, stamps):
    if stamps == "none" and "drift" in name:
        stamps = "same"
    for seed in range(4):
        random, whole, cut = (
            np.random.default_rng(seed),
            asset_of(CUT_MODELS[name]),
            asset_of(CUT_MODELS[name]),
        )
        x = 12.0
        for row in range(8):
            x += (
                random.normal(0, 4)
                * (random.random() < 0.3)
                * (name in ("memory 0", "memory 0.5", "fresh and lasting"))
            )
            x, gear = min(max(x, 7), 16), random.uniform(1, 2) if stamps == "same" else 1.0
            values = {
                "a": gear * x + 0.5 * random.normal(),
                "b": x + 6 + 0.7 * random.normal(),
                "c": 6 + random.normal(),
            }
            if stamps == "same":  # with one timestamp, a row may lack sensors, and an input may come last
                values = {key: value for key, value in values.items() if random.random() < 0.8} | {
                    "gear": gear
                }
            time = None if stamps == "none" else START + 10 * row
            whole.update(values, time)
            keys = random.permutation(list(values)).tolist()
            edges = [0, *sorted(random.choice(range(1, len(keys) + 1), 2)), len(keys)]
            for i, (first, last) in enumerate(itertools.pairwise(edges)):
                if last > first:
                    cut.update(
                        {key: values[key] for key in keys[first:last]},
                        time and time + 0.01 * i * (stamps == "apart"),
                    )
        assert (cut.status, index(cut.record())) == (
            whole.status,
            pytest.approx(index(whole.record()), abs=0.02),
        )


@pytest.mark.parametrize("every", [0.0, 0.001, 1.0])
@pytest.mark.parametrize("seed", range(6))
def test_while_a_moving_loads_sensors_come_one_by_one_nothing_is_too_hopeful(asset_of, seed, every):
    random, asset = np.random.default_rng(seed), asset_of(plate_model())
    places = random.uniform([3, 0.15, 0.15], [9, 0.85, 0.85], (2, 3))
    # The weight moves between two sensors of a scan; or, if they share a timestamp, between scans.
    move, records = 12 + (int(random.integers(4)) if every == 1 else 0), []
    for i in range(24):
        key, time = "abcd"[i % 4], START + 4 * (i // 4) + every * (i % 4)
        records += told(asset, {key: on_plate(*places[int(i >= move)], random)[key], "time": time})
    assert {record["status"] for record in records} == {"ok"}
    for name in asset.model.components:
        steady = [index(record, name) for record in (records[move - 1], records[-1])]
        assert max(index(record, name) for record in records[move : move + 4]) < max(steady) + 0.5


def test_a_load_that_crosses_from_one_cell_to_the_other_never_seems_gone(asset_of):
    model = {
        "variables": {"weight": uniform(0, 200), "share": uniform(0, 1), "r": normal(130, 10)},
        "sensors": {
            "left": {"predict": "weight * (1 - share)", "noise": 1},
            "right": {"predict": "weight * share", "noise": 1},
        },
        "components": {"part": {"limit_state": "r - weight"}},
    }
    records = told(
        asset_of(model), *[{"left": 90}, {"right": 10}] * 3, {"left": 10}, {"right": 90}, {"left": 10}
    )
    assert [index(record) for record in records[-3:]] == pytest.approx([2.98] * 3, abs=0.05)


@pytest.mark.parametrize("memory", [0, 0.5, 1])
@pytest.mark.parametrize("moving", [0, 15])
def test_a_dead_gauge_in_a_message_of_its_own_is_never_believed(asset_of, memory, moving):
    loads = 140 + moving * bool(memory < 1) * (np.arange(8) % 2)
    story = [{"a": 140}, {"b": 140}, *itertools.chain(*(({"a": load}, {"b": 0.3}) for load in loads))]
    records = told(asset_of(gauges(memory=memory)), *story)
    assert {record["level"] for record in records} == {"high"}
    assert records[-1]["status"] == records[-1]["sensors"]["b"]["status"] == "unexplained"


@pytest.mark.parametrize("memory", [0, 0.5, 1])
def test_gauges_that_keep_disagreeing_are_both_named(asset_of, memory):
    noise = np.random.default_rng(0).normal(0, 0.3, (5, 2))
    record = told(asset_of(gauges(memory=memory)), *({"a": 107 + a, "b": 93 + b} for a, b in noise))[-1]
    assert (record["status"], [reason.split()[1] for reason in record["reasons"]]) == (
        "unexplained",
        ["a", "b"],
    )
    assert record["sensors"]["a"]["residual"] > 3.5 and record["sensors"]["b"]["residual"] < -3.5


@pytest.mark.parametrize("kind", [{}, {"fresh": True}])
def test_a_steady_high_load_on_a_weak_sensor_is_no_disagreement(asset_of, kind):
    model = two_loads(**kind) | {"memory": 0, "sensors": {"fast": {"predict": "wind", "noise": 8}}}
    assert {record["status"] for record in told(asset_of(model), *[{"fast": 55}] * 50)} == {"ok"}


def test_one_off_measurements_all_count_and_are_never_forgotten_or_stale(asset_of):
    model = {
        "variables": {"load": normal(100, 20), "strength": normal(250, 25)},
        "sensors": {
            "cell": {"predict": "load", "noise": 2},
            "core": {"predict": "strength", "noise": 12, "once": True},
        },
        "components": {"part": {"limit_state": "strength - load"}},
    }
    cores = {"core": 180}, {"core": 190}, {"core": 190}  # the last only repeats the second
    record = told(asset_of(model), *cores, *({"cell": load} for load in [100, 130, 90, 160] * 10), every=600)[
        -1
    ]
    exact = Kalman([100, 250], np.diag([400, 625]), [2, 12 / 2**0.5], 0)
    exact.update(np.eye(2), np.array([160, 185]))
    assert (record["status"], index(record)) == (
        "ok",
        pytest.approx(exact.beta(np.array([1, -1]), 0, 0), abs=0.01),
    )


def test_a_proof_load_that_was_survived_cuts_off_the_weak_tail(asset_of):
    model = {
        "variables": {"load": normal(100, 15), "strength": normal(180, 25)},
        "sensors": {"proof": {"predict": "strength", "noise": 3, "means": "at_least", "once": True}},
        "components": {"part": {"limit_state": "strength - load"}},
    }
    exact = Grid([stats.norm(180, 25)], 1, [20_000])
    (strength,) = exact.axes
    exact.update(stats.norm.logcdf((strength - 165) / 3))
    record = told(asset_of(model), {"proof": 165})[-1]
    assert (record["status"], index(record)) == (
        "ok",
        pytest.approx(exact.beta(ndtr((100 - strength) / 15)), abs=0.02),
    )


def test_noise_in_proportion_to_the_reading(asset_of):
    model = gauges(memory=0) | {"sensors": {"a": {"predict": "load", "noise": 3, "relative_noise": 0.04}}}
    assert told(asset_of(model), {"a": 100})[-1]["variables"]["load"]["std"] == pytest.approx(5, rel=0.01)


@pytest.mark.parametrize("once", [False, True])
def test_the_error_of_one_old_reading_raises_no_alarm_however_long_it_is_held(asset_of, once):
    sensors = {
        "fast": {"predict": "load", "noise": 0.5},
        "slow": {"predict": "load", "noise": 0.5, "once": once},
    }
    model = {
        "variables": {"load": normal(60, 10), "r": normal(100, 5)},
        "sensors": sensors,
        "components": {"part": {"limit_state": "r - load"}},
        "memory": 0,
        "stale_after": 1e6,
    }
    asset, random = asset_of(model), np.random.default_rng(0)
    told(asset, {"fast": 60.0, "slow": 61.2})
    for _ in range(100):
        assert told(asset, {"fast": 60 + 0.3 * random.normal()})[0]["status"] == "ok"
