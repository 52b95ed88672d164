"""Failure regions to which no slope and no line leads, and which only a great many points meet."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from tests.limit_states import islands
from tests.limit_states.cases import feed, normal, spread, uniform
from tests.limit_states.exact import Grid, beta, lognormal
from tests.limit_states.test_hidden_regions import assert_right


@pytest.mark.parametrize("seed", range(5))
def test_an_island_of_any_shape(asset_of, seed):
    model, reading, exact = islands.case(seed)
    assert_right(feed(asset_of(model), [reading]), exact)


def test_an_island_is_found_beside_a_region_on_which_a_survey_settles(asset_of):
    model = {
        "variables": {f"x{i}": normal(0, 1) for i in range(3)},
        "inputs": {"radius": 0.2},
        "sensors": {"gauge": {"predict": "x0", "noise": 1}},
        "components": {
            "part": {"limit_state": "where(x0 > 2.8, -1, ((x1 - 1.9)**2 + (x2 + 1.7)**2) / radius**2 - 1)"}
        },
    }
    asset = asset_of(model)
    for radius in (0.05, 0.1, 0.15):
        exact = beta(ndtr(-2.8 * 2**0.5) + stats.ncx2.cdf(radius**2, 2, 1.9**2 + 1.7**2))
        assert_right(
            feed(asset, [{"radius": radius} if asset.readings else {"gauge": 0.0, "radius": radius}]), exact
        )


def test_a_resonance_that_the_median_direction_does_not_excite(asset_of):
    response = "10 * sin(radians(direction - axis))**2 / sqrt((1 - (wind / 16)**2)**2 + 0.04**2)"
    model = {
        "variables": {"wind": normal(10, 2.5), "direction": uniform(0, 360), "capacity": normal(150, 10)},
        "inputs": {"axis": 0},
        "components": {"part": {"limit_state": f"capacity - 0.1 * wind**2 - {response}"}},
    }
    exact = Grid([stats.norm(10, 2.5), stats.uniform(0, np.pi)], 1, [4000, 90])
    wind, angle = exact.axes
    demand = 0.1 * wind**2 + 10 * np.sin(angle) ** 2 / np.hypot(1 - (wind / 16) ** 2, 0.04)
    assert_right(feed(asset_of(model), [{"axis": 0}]), exact.beta(ndtr((demand - 150) / 10)))


def test_redundant_parts_fail_together_at_a_resonance_that_is_minor_for_each(asset_of):
    response = "0.14 * force / sqrt((1 - speed**2)**2 + 0.004**2)"
    model = {
        "variables": {"speed": normal(0.816, 0.05), "force": normal(10, 1)}
        | {f"r{i}": normal(250, 80) for i in range(3)},
        "sensors": {"cell": {"predict": "force", "noise": 1e-3}},
        "components": {f"c{i}": {"limit_state": f"r{i} - {response}"} for i in range(3)},
        "system": {"gates": {"top": {"and": ["c0", "c1", "c2"]}}},
    }
    exact = Grid([stats.norm(0.816, 0.05)], 1, [100_000])
    each = ndtr((1.4 / np.hypot(1 - exact.axes[0] ** 2, 0.004) - 250) / 80)
    record = feed(asset_of(model), [{"cell": 10.0}])
    assert_right(record, exact.beta(each**3), record["system"])


def test_an_anemometer_that_may_stand_in_the_masts_shadow_is_not_safe(asset_of):
    factors = {name: spread("lognormal", 1, 0.03) for name in ("drag", "area", "density")}
    model = {
        "variables": {
            "wind": spread("lognormal", 10, 4),
            "direction": uniform(0, 360),
            "gain": normal(1, 0.001),
        }
        | {"capacity": spread("lognormal", 440, 30), **factors},
        "sensors": {
            "cups": {"predict": "gain * wind * (1 - 0.32 * exp(-((direction - 137) / 5)**2))", "noise": 0.5}
        },
        "components": {"part": {"limit_state": "capacity - drag * area * density * wind**2"}},
    }
    exact = Grid([lognormal(10, 4), stats.uniform(0, 360)], 1, [400, 1440], [(9, 26), (0, 360)])
    wind, direction = exact.axes
    exact.update(-(((wind * (1 - 0.32 * np.exp(-(((direction - 137) / 5) ** 2))) - 13.5) / 0.5) ** 2) / 2)
    own, others = np.log1p((30 / 440) ** 2), 3 * np.log1p(0.03**2)
    truth = beta(exact.mean(ndtr((np.log(wind**2 / 440) + (own - others) / 2) / np.sqrt(own + others))))
    part = feed(asset_of(model), [{"cups": 13.5}])["components"]["part"]
    assert part["beta_low"] < truth < part["beta_high"]
    assert truth < 3.7 and part["level"] != "safe"


SUM, PRODUCT = np.linspace(-9, 9, 36_001), (np.arange(100_000) + 0.5) / 100_000
NORMALS, UNIFORMS = (dict.fromkeys("bcd", each) for each in (normal(0, 1), uniform(0, 1)))


@pytest.mark.parametrize(
    ("variables", "demand", "values", "density"),
    [
        (NORMALS, "5 * (1 + tanh(10 * (b - 3.2)))", 5 * (1 + np.tanh(10 * (SUM - 3.2))), stats.norm.pdf(SUM)),
        (
            NORMALS,
            "10 * min(1, max(0, (b + c - 4) / 0.3))",
            10 * np.clip((SUM - 4) / 0.3, 0, 1),
            stats.norm.pdf(SUM / 2**0.5),
        ),
        (UNIFORMS, "5 * (b * c * d / 0.85)**8", 5 * (PRODUCT / 0.85) ** 8, np.log(PRODUCT) ** 2),
    ],
    ids=["step", "ramp", "corner of three bounds"],
)
def test_a_term_that_is_flat_at_the_median_beside_one_that_is_not(
    asset_of, variables, demand, values, density
):
    model = {
        "variables": {"a": normal(0, 1), **variables},
        "sensors": {"gauge": {"predict": "a", "noise": 1}},
        "components": {"part": {"limit_state": f"5 - a - {demand}"}},
    }
    exact = beta(np.average(ndtr((values - 5) / 0.5**0.5), weights=density))
    assert_right(feed(asset_of(model), [{"gauge": 0.0}]), exact)


def test_a_product_of_three_loads_fails_in_four_octants(asset_of):
    model = {
        "variables": {"a": normal(0, 1), **NORMALS},
        "sensors": {"gauge": {"predict": "a", "noise": 1}},
        "components": {"part": {"limit_state": "9 - a - (b + 0.3) * c * d"}},
    }
    exact = Grid([stats.norm()] * 2, 1, [400, 400])
    b, c = exact.axes
    assert_right(
        feed(asset_of(model), [{"gauge": 0.0}]), exact.beta(ndtr(-9 / np.hypot(0.5**0.5, (b + 0.3) * c)))
    )
