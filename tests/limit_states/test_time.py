"""Readings in time: held readings, drifting states, biases, repairs and resets."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import twin
from tests.limit_states.cases import normal, spread, uniform
from tests.limit_states.exact import Grid, Kalman, beta, lognormal
from twin import stored

START = 1.7e9


def told(asset, *readings, every=1.0):
    """The record after each. A reading without a `time` comes `every` seconds after the last."""
    records = []
    for reading in readings:
        values = dict(reading)
        time = values.pop("time", (asset.time or START) + every)
        (asset.handle if "event" in values else asset.update)(values, time)
        records.append(asset.record())
    return records


def index(record, name="part"):
    return record["components"][name]["beta"]


def two_loads(**first):
    return {
        "variables": {"ice": normal(10, 8, **first), "wind": normal(20, 10, **first), "r": normal(80, 6)},
        "sensors": {"slow": {"predict": "ice", "noise": 0.5}, "fast": {"predict": "wind", "noise": 0.5}},
        "components": {"part": {"limit_state": "r - ice - wind"}},
    }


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


def gauges(**more):
    return {
        "variables": {"load": uniform(0, 200), "r": normal(150, 8)},
        "sensors": {name: {"predict": "load", "noise": 2} for name in "ab"},
        "components": {"part": {"limit_state": "r - load"}},
        **more,
    }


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


@pytest.mark.parametrize("memory", [0.5, 1])
def test_repeats_do_not_average_a_bias_away(asset_of, memory):
    model = gauges(memory=memory) | {"sensors": {"a": {"predict": "load", "noise": 0.5, "bias": {"std": 10}}}}
    record = told(asset_of(model), *[{"a": 105}] * 30)[-1]
    assert (record["status"], index(record)) == ("ok", pytest.approx(45 / math.hypot(10, 8), abs=0.02))


def random_dynamics(seed):
    """A linear model, its design on (variables, biases), their stds and correlation times, and the effect."""
    random = np.random.default_rng(seed)
    count, sensors = int(random.integers(1, 5)), int(random.integers(1, 5))
    times = random.choice([math.inf, 30.0, 300.0, 0.0], count)
    design, noises = random.normal(size=(sensors, count)).round(2), random.uniform(0.05, 1, sensors).round(2)
    biases, bias_times = (
        random.uniform(0.1, 1, sensors).round(2) * (random.random(sensors) < 0.7),
        random.choice([math.inf, 60.0], sensors),
    )
    kinds = [
        {"lasting": True} if time == math.inf else {"correlation_time": time} if time else {"fresh": True}
        for time in times
    ]
    model = {
        "variables": {f"x{i}": normal(0, 1, **kind) for i, kind in enumerate(kinds)} | {"r": normal(3, 0.3)},
        "sensors": {},
        "components": {"part": {"limit_state": "r - " + " - ".join(f"x{i} / {count}" for i in range(count))}},
        "stale_after": 1e9,
    }
    for s, row in enumerate(design):
        bias = {
            "std": biases[s],
            **({} if bias_times[s] == math.inf else {"correlation_time": bias_times[s]}),
        }
        predict = " + ".join(f"({gain}) * x{i}" for i, gain in enumerate(row))
        model["sensors"][f"s{s}"] = {
            "predict": predict,
            "noise": noises[s],
            "bias": bias if biases[s] else None,
        }
    effect = np.append(np.full(count, 1 / count), np.zeros(sensors))
    return model, np.hstack([design, np.diag(biases)]), noises, np.append(times, bias_times), effect


@pytest.mark.parametrize("seed", range(16))
def test_moving_states_and_biases_at_irregular_times_match_a_kalman_filter(asset_of, seed):
    model, design, noises, times, effect = random_dynamics(seed)
    asset, random, time = asset_of(model), np.random.default_rng(seed), START
    truth, mean, covariance = random.normal(size=len(times)), np.zeros(len(times)), np.eye(len(times))
    for step in range(60):
        gap = random.exponential(20) + 0.01
        with np.errstate(divide="ignore"):
            time, rho = time + gap, np.exp(-gap / times)
        truth = rho * truth + np.sqrt(1 - rho**2) * random.normal(size=len(times))
        mean, covariance = rho * mean, np.outer(rho, rho) * covariance + np.diag(1 - rho**2)
        read = np.flatnonzero(
            (random.random(len(noises)) < 0.7) | (0 in times) | (np.arange(len(noises)) == step % len(noises))
        )
        rows, values = design[read], design[read] @ truth + noises[read] * random.normal(size=len(read))
        scatter = rows @ covariance @ rows.T + np.diag(noises[read] ** 2)
        left_out = np.linalg.solve(scatter, values - rows @ mean) / np.sqrt(np.diag(np.linalg.inv(scatter)))
        gain = np.linalg.solve(scatter, rows @ covariance).T
        mean, covariance = mean + gain @ (values - rows @ mean), covariance - gain @ rows @ covariance
        record = told(
            asset, {"time": time, **{f"s{s}": value for s, value in zip(read, values, strict=True)}}
        )[0]
        exact = min((3 - effect @ mean) / math.sqrt(0.09 + effect @ covariance @ effect), 10)
        assert index(record) == pytest.approx(exact, abs=0.005)
        if record["status"] == "ok":
            assert [record["sensors"][f"s{s}"]["residual"] for s in read] == pytest.approx(
                left_out, abs=0.001
            )
        if step == 30:
            state, asset = stored.loads(stored.dumps(asset.state())), asset_of(model)
            asset.restore(state)
            assert asset.record() == record


def grid_filter(scores, times, log_likelihoods, gaps):
    """Yields the posterior on a grid of one or two normal scores, each with its correlation time."""
    prior = np.exp(-(scores**2) / 2)
    density = np.multiply.outer(prior, prior) if len(times) == 2 else prior
    for logs, gap in zip(log_likelihoods, gaps, strict=True):
        for axis, time in enumerate(times):
            if (rho := math.exp(-gap / time)) < 1:
                step = np.exp(-((scores[:, None] - rho * scores) ** 2) / (2 * (1 - rho**2)))
                density = np.moveaxis(np.tensordot(step / step.sum(axis=0), density, (1, axis)), 0, axis)
        density = density * np.exp(logs - logs.max())
        yield (density := density / density.sum())


@pytest.mark.parametrize(
    ("time", "noise", "scatter"), [(5, 1, 1), (40, 1, 0.3), (40, 4, 1), (400, 4, 0.3), (100, 0.3, 0.3)]
)
@pytest.mark.parametrize("variables", [1, 2])
def test_non_linear_drifting_states_match_a_grid_filter(asset_of, variables, time, noise, scatter):
    random, scores = (
        np.random.default_rng(int(time + variables)),
        np.linspace(-8, 8, 321 if variables == 2 else 1601),
    )
    load, stiffness = stats.gumbel_r(10 - 2.5 * 0.45005, 2.5 * 0.7797), lognormal(1, 0.1)
    loads, stiffnesses = load.isf(ndtr(-scores)), stiffness.isf(ndtr(-scores))
    sags = np.divide.outer(loads, stiffnesses) if variables == 2 else loads
    gaps, state, readings = random.uniform(0.5, 1.5, 40), np.array([1.0, 0.5]), []
    for gap in gaps:
        rho = np.exp(-gap / np.array([time, 10 * time]))
        state = rho * state + np.sqrt(1 - rho**2) * random.normal(size=2)
        readings.append(
            load.isf(ndtr(-state[0])) / stiffness.isf(ndtr(-state[1])) ** (variables - 1)
            + noise * random.normal()
        )
    capacity = np.mean(readings) + 4 * math.hypot(scatter, 0.5 * noise, variables - 1)
    model = {
        "variables": {
            "load": spread("gumbel", 10, 2.5, correlation_time=time),
            "stiffness": spread("lognormal", 1, 0.1, correlation_time=10 * time),
            "r": normal(capacity, scatter),
        },
        "sensors": {"sag": {"predict": "load / stiffness" if variables == 2 else "load", "noise": noise}},
        "components": {"part": {"limit_state": "r - load"}},
    }
    asset = asset_of(model)
    exact = grid_filter(
        scores, [time, 10 * time][:variables], (-(((y - sags) / noise) ** 2) / 2 for y in readings), gaps
    )
    errors = []
    for reading, gap, density in zip(readings, gaps, exact, strict=True):
        wanted = beta(density.reshape(len(scores), -1).sum(axis=1) @ ndtr((loads - capacity) / scatter))
        errors.append((index(told(asset, {"sag": reading}, every=gap)[0]) - wanted) * (wanted < 6.5))
    assert np.abs(errors).max() < 0.05, np.round(errors, 2)


def test_on_a_curved_ridge_that_no_sensor_resolves_a_long_run_is_right_or_unresolved(asset_of):
    """Only the size of the load's steps tells of the stiffness, and that evidence is skewed."""
    random, scores, state, readings = np.random.default_rng(3), np.linspace(-7, 7, 281), 1.0, []
    loads, stiffnesses = 10 + 2.5 * scores, lognormal(1, 0.1).isf(ndtr(-scores))
    for _ in range(60):
        state = math.exp(-1 / 50) * state + math.sqrt(1 - math.exp(-2 / 50)) * random.normal()
        readings.append((10 + 2.5 * state) / 1.05 + 0.3 * random.normal())
    capacity = np.mean(readings) + 4.5
    asset = asset_of(
        {
            "variables": {
                "load": normal(10, 2.5, correlation_time=50),
                "stiffness": spread("lognormal", 1, 0.1, lasting=True),
                "r": normal(capacity, 0.5),
            },
            "sensors": {"sag": {"predict": "load / stiffness", "noise": 0.3}},
            "components": {"part": {"limit_state": "r - load"}},
        }
    )
    logs = (-(((y - np.divide.outer(loads, stiffnesses)) / 0.3) ** 2) / 2 for y in readings)
    for reading, density in zip(readings, grid_filter(scores, [50, 1e9], logs, np.ones(60)), strict=True):
        wanted = beta(density.sum(axis=1) @ ndtr((loads - capacity) / 0.5))
        part = told(asset, {"sag": reading}, every=1)[0]["components"]["part"]
        assert part["beta_low"] - 0.02 < wanted < part["beta_high"] + 0.02
        assert "status" in part or part["beta_low"] > 4.7 or part["beta"] == pytest.approx(wanted, abs=0.05)


def test_what_drifts_is_known_less_well_as_time_passes(asset_of):
    model = two_loads(correlation_time="1h") | {"inputs": {"unused": 0}, "stale_after": 1e6}
    first, later = told(asset_of(model), {"slow": 10, "fast": 20}, {"unused": 1}, every=1800)
    assert later["variables"]["wind"]["std"] == pytest.approx(10 * math.sqrt(1 - math.exp(-1)), rel=0.01)
    assert index(later) < index(first)


def test_a_correlation_time_needs_times(asset_of):
    asset = asset_of(two_loads(correlation_time="1h"))
    asset.update({"slow": 10, "fast": 20})
    assert (asset.status, asset.level) == ("unresolved", "unknown")


@pytest.mark.parametrize(
    ("kind", "then"), [({"correlation_time": "30d"}, "ok"), ({"lasting": True}, "unexplained")]
)
def test_a_sudden_change_is_reported_and_then_followed(asset_of, kind, then):
    asset = asset_of(two_loads(**kind))
    records = told(asset, *[{"slow": 10, "fast": 20}] * 20, *[{"slow": 10, "fast": 55}] * 6)
    assert [record["status"] for record in records[19:]] == ["ok", *["unexplained"] * 3, *[then] * 3]
    assert (records[-1]["level"], records[-1]["variables"]["wind"]["mean"]) == (
        "high",
        pytest.approx(55, abs=0.2),
    )
    assert records[-1]["variables"]["ice"]["std"] < 0.15  # the other's evidence stays
    assert (
        told(asset, {"event": "repair", "variables": ["wind"]}, {"slow": 10, "fast": 22})[-1]["level"]
        == "safe"
    )


def test_a_gauge_that_comes_back_from_a_wild_spell_loses_no_evidence(asset_of):
    calm, shaken = (asset_of(two_loads(lasting=True)) for _ in range(2))
    good = [{"slow": 10, "fast": 20}] * 20
    record = told(shaken, *good, *[{"slow": 10, "fast": 55}] * 6, *good)[-1]
    exact = told(calm, *good, *[{"slow": 10}] * 3, *good)[-1]  # the spell's first three were set aside whole
    assert (record["status"], record["variables"]) == ("ok", exact["variables"])


@pytest.mark.parametrize("model", [gauges(), gauges(memory=0), gauges(memory=1)], ids=["0.5", "0", "1"])
@pytest.mark.parametrize("sensors", ["a", "ab"])
def test_a_gauge_that_was_zeroed_under_load_does_not_hide_the_load(asset_of, model, sensors):
    def reading(load, zero):
        return {name: load - zero * (name == "a") for name in sensors}

    asset, later = asset_of(model), 120 if model.get("memory") == 1 else 135
    records = told(
        asset,
        *[reading(120, 0)] * 5,
        {"event": "rezero", "sensor": "a"},
        *[reading(120, 120)] * 5,
        reading(later, 120),
    )
    assert {record["status"] for record in records} == {"ok"}
    assert [record["variables"]["load"]["mean"] for record in records[-2:]] == pytest.approx(
        [120, later], abs=0.7
    )
    assert records[-1]["sensors"]["a"]["value"] == later - 120
    again = asset_of(model)
    again.restore(stored.loads(stored.dumps(asset.state())))
    assert told(again, reading(later, 120)) == told(asset, reading(later, 120))


def test_a_known_offset_is_taken_off(asset_of):
    record = told(asset_of(gauges()), {"event": "rezero", "sensor": "a", "offset": -30}, {"a": 70, "b": 100})[
        -1
    ]
    assert (record["status"], record["variables"]["load"]["mean"]) == ("ok", pytest.approx(100, abs=0.05))


@pytest.mark.parametrize(
    "event", [{"sensor": "c"}, {}, {"sensor": "a", "offset": "3"}, {"event": "repair", "variables": ["lod"]}]
)
def test_a_bad_event_says_why(asset_of, event):
    with pytest.raises(twin.InputError, match=r"'sensor' must|'offset' must|Did you mean 'load'"):
        asset_of(gauges()).handle({"event": "rezero", **event})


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


def test_a_rezero_leaves_the_last_value_as_it_was_read(asset_of):
    model = {
        "variables": {"load": normal(60, 10), "r": normal(100, 5)},
        "sensors": {"cell": {"predict": "load", "noise": 0.5}},
        "components": {"part": {"limit_state": "r - load"}},
    }
    asset = asset_of(model)
    told(asset, {"cell": 61.0})
    for offset in (5, 2):
        asset.handle({"event": "rezero", "sensor": "cell", "offset": offset})
        assert asset.record()["sensors"]["cell"]["value"] == 61
