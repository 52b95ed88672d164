import numpy as np
import pytest
from scipy import stats

from tests.limit_states import cases, generator
from tests.limit_states.cases import feed, normal, spread, uniform
from tests.limit_states.exact import Grid, Kalman, beta, lognormal
from twin import stored


def follows(asset, exact, steps, tolerance=0.02):
    """A step is a reading, with its log-likelihood and the pf on the grid. Returns the exact indices."""
    indices = []
    for reading, log_likelihood, pf in steps:
        exact.update(log_likelihood)
        record = feed(asset, [reading])
        indices.append(exact.beta(pf))
        assert record["status"] == "ok"
        if indices[-1] < 8.5:
            assert record["components"]["part"]["beta"] == pytest.approx(indices[-1], abs=tolerance)
    return indices


@pytest.mark.parametrize("memory", [0, 0.5, 1])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_beta_from_0_to_8_matches_quadrature(asset_of, count, memory):
    names = ["load", "arm", "angle"][:count]
    priors = [stats.uniform(0, 100), lognormal(1, 0.1), stats.norm(0, 0.2)][:count]
    written = [uniform(0, 100), spread("lognormal", 1, 0.1), normal(0, 0.2)]
    noises, demand = [2.0, 0.05, 0.1][:count], ["load", "load * arm", "load * arm * cos(angle)"][count - 1]
    model = {
        "variables": dict(zip(names, written, strict=False)) | {"strength": spread("lognormal", 80, 8)},
        "sensors": {
            f"{name}_gauge": {"predict": name, "noise": noise}
            for name, noise in zip(names, noises, strict=True)
        },
        "components": {"part": {"limit_state": f"strength - {demand}"}},
        "memory": memory,
    }
    random, indices = np.random.default_rng(count), []
    for load in (32, 36, 45, 55, 68, 82):
        spans = [(load - 18, load + 18), (0.6, 1.6), (-0.8, 1)][:count]
        exact = Grid(priors, memory, (90, 70, 40)[:count], spans)
        exact.prior = exact.logs = exact.prior + np.log(0.36)  # the share of the load's prior on this grid
        axes = [*exact.axes, *[None, 1, 0][count:]]
        pf = lognormal(80, 8).cdf(axes[0] * axes[1] * np.cos(axes[2]))
        steps = []
        for _ in range(5):
            values = random.normal([load, 1.02, 0.1][:count], noises)
            logs = sum(-(((y - x) / s) ** 2) / 2 for y, x, s in zip(values, exact.axes, noises, strict=True))
            steps.append((dict(zip(model["sensors"], values, strict=True)), logs, pf))
        indices += follows(asset_of(model), exact, steps)
    assert min(indices) < 0.1 and max(indices) > 8


@pytest.mark.parametrize(("load", "memory"), [(0.75, 0.5), (0.85, 0.5), (0.85, 1)])
def test_the_beam_on_which_the_papers_estimator_says_safe(asset_of, load, memory):
    model = {
        "variables": {"w": uniform(0, 2), "strength": spread("lognormal", 250, 25)},
        "sensors": {"support": {"predict": "2.5 * w", "noise": 0.1}},
        "components": {"part": {"limit_state": "strength - 220.4 * w"}},
        "memory": memory,
    }
    exact = Grid([stats.uniform(0, 2)], memory, [20_000])
    (w,), readings = exact.axes, np.random.default_rng(1).normal(2.5 * load, 0.1, 20)
    steps = [
        ({"support": y}, -((y - 2.5 * w) ** 2) / 0.02, lognormal(250, 25).cdf(220.4 * w)) for y in readings
    ]
    assert 2.5 < follows(asset_of(model), exact, steps, 0.003)[-1] < 4.3


def test_inputs_enter_predictions_and_limit_states_and_missing_sensors_are_skipped(asset_of):
    model = {
        "variables": {"load": normal(50, 10), "strength": spread("weibull", 160, 12)},
        "inputs": {"arm": {"default": 1}, "speed": {"default": 0}},
        "sensors": {"moment": {"predict": "load * arm", "noise": 2}, "cell": {"predict": "load", "noise": 4}},
        "components": {"part": {"limit_state": "strength - load * arm * (1 + speed)"}},
    }
    asset, exact = asset_of(model), Grid([stats.norm(50, 10)], 0.5, [20_000])
    (load,), strength = exact.axes, stats.weibull_min(16.4193, scale=165.2317)
    assert (strength.mean(), strength.std()) == pytest.approx((160, 12), rel=1e-3)
    steps = [
        ({"moment": 55}, -((55 - load) ** 2) / 8, strength.cdf(load)),
        ({"moment": 85, "arm": 1.5}, -((85 - 1.5 * load) ** 2) / 8, strength.cdf(1.5 * load)),
        ({"cell": 60, "speed": 0.4}, -((60 - load) ** 2) / 32, strength.cdf(2.1 * load)),
    ]
    follows(asset, exact, steps[:2], 0.005)
    exact.memory = 1  # the cell joins the moment's scan, so nothing can have changed between them
    follows(asset, exact, steps[2:], 0.005)
    record = feed(asset, [{"speed": 0.1}])  # no sensor, so nothing is forgotten
    assert record["components"]["part"]["beta"] == pytest.approx(
        exact.beta(strength.cdf(1.65 * load)), abs=0.005
    )


@pytest.mark.parametrize("seed", range(2, 26))
def test_the_band_holds_the_exact_beta_on_varied_models(asset_of, seed):
    model, readings, exact = cases.varied(seed)
    part = feed(asset_of(model), readings)["components"]["part"]
    assert part["beta_low"] <= exact <= part["beta_high"]
    assert part["beta"] == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("seed", [*range(24), 74, 202, 218, 230, 278])  # the last ones lie near a fold
def test_generated_models_are_right_live_and_as_what_ifs(seed):
    for status, part, exact in generator.answers(seed).values():
        assert (status, part["beta"]) == ("ok", pytest.approx(exact, abs=0.05))


@pytest.mark.parametrize(("radius", "noise"), [(1.5, 0.01), (0.6, 0.05), (2.5, 0.001)])
def test_a_posterior_on_a_ring(asset_of, radius, noise):
    model = {
        "variables": {"x": normal(0, 1), "y": normal(0, 1), "r": normal(radius + 0.8, 0.3)},
        "sensors": {"tilt": {"predict": "hypot(x, y)", "noise": noise}},
        "components": {"part": {"limit_state": "r - 0.8 * x - 0.6 * y"}},
    }
    radii, angles = radius + noise * np.linspace(-6, 6, 201), np.linspace(0, np.pi, 2001)[:-1] + np.pi / 4000
    weights = radii * np.exp(-(radii**2) / 2 - ((radii - radius) / noise) ** 2 / 2)
    pf = (
        weights
        @ stats.norm.cdf(np.outer(radii, np.cos(angles)), radius + 0.8, 0.3).mean(axis=1)
        / weights.sum()
    )
    record = feed(asset_of(model), [{"tilt": radius}])
    assert (record["status"], record["components"]["part"]["beta"]) == (
        "ok",
        pytest.approx(-stats.norm.ppf(pf), abs=0.05),
    )


@pytest.mark.parametrize(("cells", "limit"), [(20, 52), (60, 105), (100, 150)])
def test_a_failure_region_that_wraps_around_in_many_dimensions_is_found(asset_of, cells, limit):
    """Its nearest point is 7 to 12 standard deviations away, and yet β is under 4."""
    squares = " + ".join(f"x{i}**2" for i in range(cells))
    model = {
        "variables": {f"x{i}": normal(0.001, 1) for i in range(cells)},
        "inputs": {"limit": limit},
        "components": {"part": {"limit_state": f"limit - ({squares})"}},
    }
    part = feed(asset_of(model), [{"limit": limit}])["components"]["part"]
    exact = -stats.norm.ppf(stats.chi2.sf(limit, cells))
    assert part["beta_low"] - 0.02 <= exact
    assert "status" in part or part["beta"] == pytest.approx(exact, abs=0.05)


def test_four_lasting_unknowns_over_10000_readings_in_flat_memory(asset_of):
    model, readings, exact = cases.linear(np.random.default_rng(0), 4.0, 4, 1.0, 0.3, 10_000, hidden=0)
    asset = asset_of(model)
    feed(asset, readings[:1000])
    early = len(stored.dumps(asset.state()))
    record = feed(asset, readings[1000:])
    assert record["status"] == "ok"
    assert record["components"]["part"]["beta"] == pytest.approx(exact, abs=0.05)
    assert len(stored.dumps(asset.state())) < 1.1 * early


def test_a_long_run_whose_readings_cannot_be_averaged_is_summed_up_without_loss(asset_of):
    model = {
        "variables": {"x0": normal(0, 1), "x1": normal(0, 1), "x2": normal(0, 1), "r": normal(1.33, 0.01)},
        "inputs": {"t": {"default": 0}},
        "sensors": {"y": {"predict": "x0 + x1 * t + x2 * t**2", "noise": 0.3}},
        "components": {"part": {"limit_state": "r - x0 - x1 - x2"}},
        "memory": 1,
        "tolerance": 0.01,
    }
    asset, exact, random = (
        asset_of(model),
        Kalman(np.zeros(3), np.eye(3), [0.3], 1.0),
        np.random.default_rng(3),
    )
    for i, t in enumerate(random.uniform(-1, 1, 4000)):
        design = np.array([1, t, t * t])
        y = design @ [0.5, -0.2, 0.95] + 0.3 * random.normal()
        exact.update(design, np.array([y]))
        feed(asset, [{"y": y, "t": t}])
        if i % 50 == 0:
            assert asset.reports["part"]["beta"] == pytest.approx(
                exact.beta(np.ones(3), 1.33, 0.01), abs=0.03
            )
    assert len(stored.dumps(asset.state())) < 8000


@pytest.mark.parametrize(("memory", "with_cell", "count"), [(1, False, 250), (1, True, 80), (0.9, True, 30)])
def test_a_fresh_load_on_a_lasting_stiffness(asset_of, memory, with_cell, count):
    """`benchmarks/accuracy.py` runs this for longer."""
    model = {
        "variables": {
            "load": normal(50, 10, fresh=True),
            "stiffness": spread("lognormal", 10, 1.5),
            "strength": spread("lognormal", 100, 9),
        },
        "sensors": {
            "sag": {"predict": "load / stiffness", "noise": 0.05},
            "cell": {"predict": "load", "noise": 2},
        },
        "components": {"part": {"limit_state": "strength - load"}},
        "memory": memory,
    }
    asset, random, exact = (
        asset_of(model),
        np.random.default_rng(2),
        Grid([lognormal(10, 1.5)], memory, [3000], [(3, 33)]),
    )
    stiffness, (nodes, weights) = exact.axes[0], np.polynomial.hermite_e.hermegauss(20)
    strength = lognormal(100, 9)
    for load in random.normal(50, 10, count):
        reading = {"sag": load / 11 + 0.05 * random.normal()} | (
            {"cell": load + 2 * random.normal()} if with_cell else {}
        )
        # Given the stiffness, the load's posterior is Gaussian.
        mean, variance, logs = 50.0, 100.0, 0.0
        for name, gain, noise in (("sag", 1 / stiffness, 0.05), ("cell", 1, 2))[: len(reading)]:
            miss, scatter = reading[name] - gain * mean, gain**2 * variance + noise**2
            logs = logs - miss**2 / scatter / 2 - np.log(scatter) / 2
            mean, variance = mean + gain * variance * miss / scatter, variance * noise**2 / scatter
        exact.update(logs)
        live = exact.logs > -70
        pf = strength.cdf(mean[live, None] + np.sqrt(variance[live, None]) * nodes) @ weights / weights.sum()
        record = feed(asset, [reading])
        assert record["status"] == "ok"
        assert record["components"]["part"]["beta"] == pytest.approx(
            beta(np.exp(exact.logs[live]) @ pf), abs=0.05
        )
    assert record["variables"]["stiffness"]["mean"] == pytest.approx(exact.mean(stiffness), abs=0.01)


def test_a_hidden_variable_learns_through_its_correlation(asset_of):
    model = {
        "variables": {"load": normal(0, 1), "strength": normal(6, 1), "dead": normal(1, 0.5)},
        "correlations": [["load", "strength", -0.6], ["strength", "dead", 0.3]],
        "sensors": {"cell": {"predict": "load", "noise": 0.3}},
        "components": {"part": {"limit_state": "strength - dead - load"}},
    }
    covariance = np.array([[1, -0.6, 0], [-0.6, 1, 0.15], [0, 0.15, 0.25]])
    for value in (-1.0, 1.2):
        exact = Kalman([0, 6, 1], covariance, [0.3], 0.5)
        exact.update([1, 0, 0], np.array([value]))
        part = feed(asset_of(model), [{"cell": value}])["components"]["part"]
        assert part["beta"] == pytest.approx(exact.beta(np.array([1, -1, 1]), 0, 0), abs=0.02)


@pytest.mark.parametrize("lever", [1.0, 1.6])
def test_several_effects_on_several_hidden_variables(asset_of, lever):
    model = {
        "variables": {
            "a": normal(3, 1),
            "b": normal(2, 1),
            "r": normal(12, 0.8),
            "p": normal(1, 0.1),
            "q": normal(1, 0.2),
        },
        "inputs": {"lever": {"default": 1, "range": [0.5, 2]}},
        "sensors": {"sa": {"predict": "a", "noise": 0.2}, "sb": {"predict": "b", "noise": 0.2}},
        "components": {"part": {"limit_state": "r - p * a * lever - q * b"}},
    }
    exact = Grid([stats.norm(3, 1), stats.norm(2, 1)], 0.5, (500, 500))
    a, b = exact.axes
    pf = stats.norm.cdf((a * lever + b - 12) / np.sqrt(0.64 + (0.1 * a * lever) ** 2 + (0.2 * b) ** 2))
    steps = [({"sa": 3.6, "sb": 2.5, "lever": lever}, -((3.6 - a) ** 2 + (2.5 - b) ** 2) / 0.08, pf)]
    follows(asset_of(model), exact, steps, 0.03)


def test_a_window_gives_the_posterior_of_its_readings(asset_of):
    model = {
        "variables": {"x": normal(0, 1), "r": normal(1, 0.05)},
        "sensors": {"y": {"predict": "x", "noise": 1}},
        "components": {"part": {"limit_state": "r - x"}},
        "memory": 0,
    }
    values = np.random.default_rng(0).normal(0.3, 1, 51)
    exact = Kalman([0], [[1]], [1 / 5], 0)
    exact.update([1], values[25:50].mean(keepdims=True))
    by_count, by_time = asset_of(model | {"window": 25}), asset_of(model | {"window": {"seconds": 2.5}})
    for asset in (by_count, by_time):
        for i, value in enumerate(values):
            asset.update({"y": value}, 1e9 + i / 10)
        assert asset.readings == 51
        assert asset.reports["part"]["beta"] == pytest.approx(exact.beta(np.ones(1), 1, 0.05), abs=0.005)


@pytest.mark.parametrize("seed", [2, 4, 5, 6, 7])
def test_a_small_step_in_many_loads_is_dated_though_it_seemed_unlikely_at_first(asset_of, seed):
    random, loads, gauges = np.random.default_rng(seed), 18, 15
    design, effect = random.uniform(0, 1, (gauges, loads)).round(2), random.uniform(0.1, 1, loads).round(2)
    effect, truth = design[0] + (effect / 20).round(3), random.normal(size=loads)
    model = {
        "variables": {f"x{i}": normal(0, 1) for i in range(loads)},
        "sensors": {
            f"g{k}": {"predict": cases.combination(row), "noise": 0.15} for k, row in enumerate(design)
        },
        "components": {"part": {"limit_state": f"{effect @ truth + 0.4} - ({cases.combination(effect)})"}},
    }
    asset, exact = asset_of(model), Kalman(np.zeros(loads), np.eye(loads), [0.15] * gauges, 0.5)
    capacity, compared = effect @ truth + 0.4, 0
    for i in range(30):
        truth = truth + 0.1 * random.normal(size=loads) * (i in (12, 20))
        values = design @ truth + 0.15 * random.normal(size=gauges)
        exact.update(design, values)
        record = feed(asset, [dict(zip(model["sensors"], values, strict=True))])
        if record["status"] == "ok" and abs(index := exact.beta(effect, capacity, 0.0)) < 7:
            assert record["components"]["part"]["beta"] == pytest.approx(index, abs=0.05)
            compared += 1
    assert compared > 5
