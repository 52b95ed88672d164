import json

import numpy as np
import pytest
from scipy import stats

from offline.limit_states.conditional import Conditional
from tests.limit_states.cases import normal, spread, uniform
from tests.support import shared
from twin.config.expressions import Program
from twin.config.loader import config_from
from twin.inference.mixture import Mixture, fit, log_normal


@pytest.fixture
def prior(asset_of):
    def report(variables, limit_state, **more):
        asset = asset_of({"variables": variables, "components": {"g": {"limit_state": limit_state}}, **more})
        return asset.reports["g"]

    return report


def standard(count):
    return {f"x{i}": normal(0, 1) for i in range(count)}


@pytest.mark.parametrize("number", range(16))
def test_the_reference_problems(prior, number):
    problem = json.loads(shared("reliability-problems.json").read_text())[number]
    assert prior(problem["variables"], problem["limit_state"])["pf"] == pytest.approx(problem["pf"], rel=0.05)


@pytest.mark.parametrize(
    ("count", "limit_state", "pf"),
    [
        (100, f"60 - ({' + '.join(standard(100))})", stats.norm.sf(6)),
        (2, "41.5 - x0**2 - x1**2", stats.chi2(2).sf(41.5)),  # a ring, with no monotone variable
        (10, f"60 - ({' + '.join(f'x{i}**2' for i in range(10))})", stats.chi2(10).sf(60)),
        (3, "6 - max(abs(x0), abs(x1), abs(x2))", 6 * stats.norm.sf(6)),  # six regions
        (2, "where(x0 > 4.5, -1, 1) + 0 * sin(x1)", stats.norm.sf(4.5)),  # no slope to follow
        (2, "min(5 - x0, 40 * (4.5 + x1))", stats.norm.sf(5) + stats.norm.sf(4.5)),  # the slope misleads
    ],
    ids=["100 variables", "ring", "shell", "six regions", "cliff", "decoy"],
)
def test_hard_limit_states(prior, count, limit_state, pf):
    assert prior(standard(count), limit_state)["pf"] == pytest.approx(pf, rel=0.05)


def test_certain_outcomes(prior):
    variables = {"a": uniform(0, 1), "b": uniform(0, 1)}
    never, always = prior(variables, "3 - a**2 - sin(b)"), prior(variables, "a * b - 2")
    assert (never["pf"], never["beta"], never["level"]) == (0, 10, "safe")
    assert (always["pf"], always["beta"], always["level"]) == (1, -10, "high")
    assert [prior({}, text)["pf"] for text in ("1", "0", "-1")] == [0, 1, 1]


def test_a_failure_that_is_never_found_leaves_a_bound(prior):
    report = prior(standard(20), f"where({' + '.join(standard(20))} > 60, -1, 1)")
    assert (report["pf"], report["beta"], report["status"], report["level"]) == (
        0,
        10,
        "unresolved",
        "unknown",
    )
    assert 4 < report["beta_low"] < 5


def test_correlated_lognormals(prior):
    variables = {"r": spread("lognormal", 10, 1), "s": spread("lognormal", 5, 1)}
    r, s = np.log1p([0.1**2, 0.2**2])
    exact = (np.log(2) + (s - r) / 2) / np.sqrt(r + s - 2 * 0.5 * np.sqrt(r * s))
    assert prior(variables, "r - s", correlations=[["r", "s", 0.5]])["beta"] == pytest.approx(exact, abs=0.01)


def test_truncated_and_tabulated_variables(prior):
    variables = {
        "r": normal(10, 2, low=7),
        "s": {"distribution": "table", "values": [0, 5, 9], "cdf": [0, 0.99, 1]},
    }
    loads = np.linspace(7, 9, 2001)
    exact = np.trapezoid(stats.truncnorm(-1.5, np.inf, 10, 2).cdf(loads) * 0.01 / 4, loads)
    assert prior(variables, "r - s")["pf"] == pytest.approx(exact, rel=0.04)


@pytest.mark.parametrize(
    "limit_state",
    [
        "r * z - k * load * (1 + speed) / 3 - 2 - load",
        "1 - load / (r * z)",
        "load - 3 * sqrt(r) * k",
        "r**2 * z / load - speed * k",
        "where(speed > 0.5, r - load, 2 * z * r - load) - k",
        "min(r - load, z - speed) / k",
        "(k - 1) * r - load / 10",
    ],
)
def test_rewriting_a_limit_state_keeps_its_meaning(limit_state):
    written = {
        "variables": {
            "load": uniform(1, 9),
            "r": spread("lognormal", 6, 2),
            "z": spread("gamma", 1, 0.2),
            "k": normal(1, 0.3),
        },
        "inputs": {"speed": {"default": 1}},
        "components": {"g": {"limit_state": limit_state}},
    }
    model = config_from({"models": {"m": written}}).models["m"]
    margin, random = model.expand(model.components["g"].limit_state), np.random.default_rng(0)
    known = {"load": random.uniform(1, 9, 100_000), "speed": random.uniform(0, 1, 100_000)}
    hidden = {name: model.variables[name].from_normal(random.normal(size=100_000)) for name in "rzk"}
    brute = np.mean(Program([margin])(known | hidden)[0] <= 0)

    conditional = Conditional(margin, model, ["load"], {})
    draws = {f"draw:{i}": random.normal(size=100_000) for i in range(3)}
    nodes = map(conditional.in_full, (conditional.margin, conditional.index))
    rewritten, index = Program(nodes, conditional.functions)(known | draws)
    assert np.mean(rewritten <= 0) == pytest.approx(brute, abs=0.008)
    assert np.mean(stats.norm.sf(index)) == pytest.approx(brute, abs=0.008)
    assert len(conditional.draws) == conditional.dimension - ("min" not in limit_state)


@pytest.mark.parametrize("dimension", [1, 3])
def test_a_fitted_mixture_samples_its_own_density(dimension):
    random = np.random.default_rng(0)
    points = random.normal(size=(4000, dimension)) * 0.5 + random.choice([-2, 2], (4000, 1))
    mixture = fit(points, np.ones(4000), random)
    assert sorted(mixture.means[:, 0]) == pytest.approx([-2, 2], abs=0.05)
    density = Mixture.blend([(1, mixture), (1, Mixture.centred(dimension))])
    drawn = density.sample(2**14, random)
    assert np.exp(log_normal(drawn) - density.log_density(drawn)).mean() == pytest.approx(1, abs=0.002)


def test_a_mode_in_large_units_is_not_hidden_by_one_in_small(prior):
    others = " + ".join(list(standard(30))[1:])
    report = prior(standard(30), f"min(1e6 * (4.5 - x0), 5.5 - ({others}) / sqrt(29))")
    assert report["pf"] == pytest.approx(stats.norm.sf(4.5) + stats.norm.sf(5.5), rel=0.05)


@pytest.mark.parametrize(
    ("stress", "speeds"),
    [
        ("30 / hypot(1 - (speed / natural)**2, 0.1 * speed / natural)", [21.5, 23, 24]),
        ("300 * cos(speed - natural)**8", [1, 23, 51.2, 95.3]),
    ],
    ids=["one resonance", "many"],
)
def test_a_narrow_resonance_is_not_stepped_over(asset_of, stress, speeds):
    model = {
        "variables": {"natural": normal(23, 0.2), "strength": normal(400, 30)},
        "inputs": {"speed": {"default": 10, "range": [0, 300]}},
        "components": {"g": {"limit_state": f"strength - {stress}"}},
    }
    asset, scores = asset_of(model), np.linspace(-12, 12, 2401)
    for speed in speeds:
        asset.update({"speed": speed})
        stresses = eval(
            stress, {"hypot": np.hypot, "cos": np.cos, "speed": speed, "natural": 23 + 0.2 * scores}
        )
        pf = np.average(stats.norm(400, 30).cdf(stresses), weights=stats.norm.pdf(scores))
        assert asset.reports["g"]["beta"] == pytest.approx(stats.norm.isf(pf), abs=0.02)


def test_a_curve_follows_the_change_from_one_mode_to_another(asset_of):
    limit_state = "min(1000 * (4.2 - x0), 7 - x1 - load)"
    model = {
        "variables": standard(2),
        "inputs": {"load": 0},
        "components": {"g": {"limit_state": limit_state}},
    }
    asset = asset_of(model)
    for load in (1.5, 2, 2.5, 3):
        asset.update({"load": load})
        exact = stats.norm.isf(stats.norm.sf(4.2) + stats.norm.sf(7 - load))
        assert asset.reports["g"]["beta"] == pytest.approx(exact, abs=0.015)
