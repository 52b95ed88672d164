"""What lies beyond a solver's grid, or at its failed runs, is not known. Readings must not rule it out."""

import numpy as np
import pytest
from scipy.special import ndtr

from tests.limit_states.cases import feed, normal, uniform
from tests.limit_states.exact import beta

SOLVER = """
import numpy as np

def solve(gap, **axes):
    return np.where(np.all([x == gap for x in axes.values()], axis=0), np.nan, sum(axes.values()))

def echo(other):
    return other
"""


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("solver") / "table.py"
    path.write_text(SOLVER)
    return path


def tabulated(source, axes, high, gap=99):
    grid = {axis: {"low": -10, "high": high, "points": 2 * (high + 10) + 1} for axis in axes}
    solver = {"function": f"{source}:solve", "grid": grid, "constants": ["gap"], "outputs": ["sum"]}
    return {"constants": {"gap": gap}, "solvers": {"table": solver | {"vectorized": True}}, "memory": 0}


def gauged(source, limit_state, high, gap=99, load=None):
    return tabulated(source, ["load"], high, gap) | {
        "variables": {"load": load or normal(0, 1), "capacity": normal(4, 0.3)},
        "sensors": {"gauge": {"predict": "table.sum(load)", "noise": 0.5}},
        "components": {"part": {"limit_state": limit_state}},
    }


@pytest.mark.parametrize(("high", "gap", "unknown"), [(2, 99, (2, np.inf)), (10, 2.5, (2, 3))])
def test_a_load_where_the_table_is_undefined_counts_as_failure(asset_of, source, high, gap, unknown):
    asset = asset_of(gauged(source, "capacity - table.sum(load)", high, gap))
    for reading in (1.0, 2.0, 3.0):
        record = feed(asset, [{"gauge": reading}])
        exact = beta(np.diff(ndtr((np.array(unknown) - 0.8 * reading) / 0.2**0.5))[0])
        assert record["status"] == "unresolved"
        assert record["components"]["part"]["beta"] == pytest.approx(exact, abs=0.05)


def test_a_sensor_that_reads_beyond_its_table_is_a_doubt(asset_of, source):
    asset = asset_of(gauged(source, "capacity - load", 2))
    near, beyond = feed(asset, [{"gauge": 2.0}]), feed(asset, [{"gauge": 3.0}])
    assert near["status"] == "ok"
    assert near["components"]["part"]["beta"] == pytest.approx((4 - 1.6) / 0.29**0.5, abs=0.05)
    assert (beyond["status"], beyond["level"]) == ("unresolved", "medium")
    assert "the table of table beyond its grid" in beyond["reasons"][0]


def test_a_prior_that_ends_with_the_grid_is_no_doubt(asset_of, source):
    asset = asset_of(gauged(source, "capacity - table.sum(load)", 2, load=uniform(-10, 2)))
    assert feed(asset, [{"gauge": 2.5}])["status"] == "ok"


def test_a_fixed_bank_doubts_a_posterior_that_is_cut_off_at_a_tables_edge(asset_of, source):
    model = gauged(source, "capacity - load + 0.01 * sampled.value", 2)
    model["variables"]["other"] = normal(0, 1)
    sampled = {"function": f"{source}:echo", "variables": ["other"], "outputs": ["value"], "vectorized": True}
    model["solvers"]["sampled"] = sampled
    asset = asset_of(model)
    assert feed(asset, [{"gauge": -1.0}])["status"] == "ok"
    assert "near its edge" in " ".join(feed(asset, [{"gauge": 3.0}])["reasons"])


@pytest.mark.parametrize("axes", ["a", "abc"])
def test_one_failed_run_inside_a_table_is_found(asset_of, source, axes):
    model = tabulated(source, axes, 10, gap=-2) | {
        "variables": {name: normal(0, 1) for name in axes},
        "components": {"part": {"limit_state": f"14 - table.sum({', '.join(axes)})"}},
    }
    record, exact = asset_of(model).record(), beta((ndtr(-1.5) - ndtr(-2.5)) ** len(axes))
    assert record["status"] == "unresolved"
    assert record["components"]["part"]["beta"] == pytest.approx(exact, abs=0.05)
