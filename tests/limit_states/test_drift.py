"""Drifting states and biases, against exact filters."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from tests.limit_states.cases import normal, spread
from tests.limit_states.exact import beta, lognormal
from tests.limit_states.timed import START, gauges, index, told, two_loads
from twin import stored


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
