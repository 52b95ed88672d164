"""Failure in a strip or a gap that a search steps over, and in one of very many places."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from tests.limit_states import strips
from tests.limit_states.cases import feed, normal, spread, uniform
from tests.limit_states.exact import Grid, beta, lognormal
from tests.limit_states.test_hidden_regions import assert_right


# One of each shape, and then thin strips that bend.
@pytest.mark.parametrize("seed", [*range(7), 12, 41])
def test_a_strip_of_any_shape(asset_of, seed):
    model, readings, exact = strips.case(seed)
    assert_right(feed(asset_of(model), readings), exact)


def test_a_slender_column_fails_just_short_of_its_buckling_load(asset_of):
    model = {
        "variables": {
            "load": uniform(0, 500),
            "buckling": spread("lognormal", 300, 70),
            "strength": spread("lognormal", 355, 25),
        },
        "sensors": {"cell": {"predict": "load", "noise": 0.01}},
        "components": {
            "part": {"limit_state": "strength - 0.4 * load - 0.03 * load / (1 - load / buckling)"}
        },
        "memory": 0,
    }
    asset, exact = asset_of(model), Grid([lognormal(300, 70)], 1, [400_000], [(30, 600)])
    for load in (120, 135, 150, 165, 180):
        stress = 0.4 * load + 0.03 * load / (1 - load / exact.axes[0])
        pf = exact.mean(lognormal(355, 25).cdf(stress)) * lognormal(300, 70).cdf(600)
        assert_right(feed(asset, [{"cell": load}]), beta(pf))


def test_a_what_if_finds_a_resonance_on_either_side(asset_of):
    response = "force / sqrt((1 - (speed / natural)**2)**2 + (0.02 * speed / natural)**2)"
    model = {
        "variables": {
            "natural": spread("lognormal", 10, 1),
            "force": normal(3, 1),
            "strength": spread("lognormal", 100, 10),
        },
        "inputs": {"speed": 3},
        "sensors": {"cell": {"predict": "force", "noise": 1e-3}},
        "components": {"part": {"limit_state": f"strength - {response}"}},
    }
    asset, exact = asset_of(model), Grid([lognormal(10, 1)], 1, [100_000])
    feed(asset, [{"cell": 3.0}])
    for speed in (6.5, 7.0, 7.5, 10.0, 13.5):
        ratios = speed / exact.axes[0]
        asset.handle({"event": "what_if", "inputs": {"speed": speed}})
        pfs = lognormal(100, 10).cdf(3 / np.hypot(1 - ratios**2, 0.02 * ratios))
        assert_right(asset.outbox[-1][1], exact.beta(pfs))


@pytest.mark.parametrize("reading", [1.6, 2.0])
def test_a_narrow_dip_in_a_sensors_response_gives_further_modes(asset_of, reading):
    model = {
        "variables": {"x": normal(10, 2), "capacity": normal(16, 1)},
        "sensors": {"gauge": {"predict": "x / 5 - 2 * exp(-((x - 16) / 0.3)**2)", "noise": 0.02}},
        "components": {"part": {"limit_state": "capacity - x"}},
    }
    exact = Grid([stats.norm(10, 2)], 1, [200_000])
    (x,) = exact.axes
    exact.update(-(((x / 5 - 2 * np.exp(-(((x - 16) / 0.3) ** 2)) - reading) / 0.02) ** 2) / 2)
    assert_right(feed(asset_of(model), [{"gauge": reading}]), exact.beta(ndtr(x - 16)))


@pytest.mark.parametrize("limit_state", ["wall_min - demand", "(wall_min - demand) * factor"])
def test_the_least_of_more_cells_than_lines_look_for(asset_of, limit_state):
    count, measured = 40, {9: 9.9, 14: 9.4, 32: 10.3}
    model = {
        "variables": {
            "wall": normal(10, 0.8, cells={"count": count, "length": 8}),
            "demand": normal(6.5, 0.3),
        },
        "inputs": {"factor": 2},
        "sensors": {f"s{cell}": {"predict": f"wall_{cell + 1}", "noise": 0.05} for cell in measured},
        "components": {"part": {"limit_state": limit_state}},
    }
    prior, seen = 0.64 * np.exp(-np.abs(np.subtract.outer(range(count), range(count))) / 8), list(measured)
    gain = prior[:, seen] @ np.linalg.inv(prior[np.ix_(seen, seen)] + 0.05**2 * np.eye(len(seen)))
    mean, covariance = 3.5 + gain @ (np.array([*measured.values()]) - 10), prior - gain @ prior[seen] + 0.09
    # Draw each time given that one cell fails, and share the draw among all that do.
    random, stds = np.random.default_rng(0), np.sqrt(np.diag(covariance))
    pfs = ndtr(-mean / stds)
    cells = random.choice(count, 20_000, p=pfs / pfs.sum())
    draws = random.multivariate_normal(np.zeros(count), covariance, len(cells))
    shifts = stds[cells] * ndtri(random.random(len(cells)) * pfs[cells]) - draws[range(len(cells)), cells]
    draws += covariance[cells] * (shifts / stds[cells] ** 2)[:, None]
    exact = beta(pfs.sum() * np.mean(1 / (draws + mean <= 1e-9).sum(axis=1)))
    assert_right(feed(asset_of(model), [{f"s{cell}": value for cell, value in measured.items()}]), exact)
