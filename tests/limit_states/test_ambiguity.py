"""A drifting variable behind a sensor that levels off or turns back, against a grid filter."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_ndtr, ndtr

from tests.limit_states.cases import normal
from tests.limit_states.exact import beta

LOAD = np.linspace(-7, 7, 701)


def errors_of(asset_of, sensor, capacity, values, log_likelihood):
    """The error in β after each reading, or NaN where the record is not `ok`."""
    asset = asset_of(
        {
            "variables": {
                "a": normal(0, 1, correlation_time=5000),
                "r": normal(capacity, 0.15, lasting=True),
            },
            "sensors": {"gauge": sensor},
            "components": {"part": {"limit_state": "r - a"}},
        }
    )
    rho, density, errors = np.exp(-10 / 5000), stats.norm.pdf(LOAD), []
    step = stats.norm.pdf(LOAD[:, None], rho * LOAD, np.sqrt(1 - rho**2))
    for scan, value in enumerate(values.tolist()):
        density = step @ density * np.exp(log_likelihood(value))
        density /= density.sum()
        asset.update({"gauge": value}, 1.7e9 + 10 * scan)
        error = asset.reports["part"]["beta"] - beta(density @ ndtr((LOAD - capacity) / 0.15))
        errors.append(error if asset.status == "ok" else np.nan)
    return np.array(errors)


@pytest.mark.parametrize(
    ("predict", "predicted", "noise", "level", "capacity", "is_plain"),
    [
        ("min(a, 1)", np.minimum(LOAD, 1), 0.3, 1.0, 3.0, False),
        ("sin(a)", np.sin(LOAD), 0.05, 0.5, 2.9, False),
        ("min(a, 1)", np.minimum(LOAD, 1), 0.05, 0.2, 0.75, True),
    ],
)
def test_readings_that_fit_far_apart_values_are_a_doubt(
    asset_of, predict, predicted, noise, level, capacity, is_plain
):
    values = level + noise * np.random.default_rng(0).normal(size=11)
    sensor = {"predict": predict, "noise": noise}
    errors = errors_of(asset_of, sensor, capacity, values, lambda y: stats.norm.logpdf(y, predicted, noise))
    assert (np.abs(errors) < 0.05).all() if is_plain else np.isnan(errors).all()


@pytest.mark.parametrize(
    ("end", "level", "capacity", "is_plain"), [(1, 1.2, 2.5, False), (-1, -1.1, 0.0, True)]
)
def test_a_sensor_at_the_end_of_its_range_is_a_doubt_if_failure_lies_that_way(
    asset_of, end, level, capacity, is_plain
):
    def log_likelihood(value):
        return log_ndtr((end * LOAD - 1) / 0.3) if value == end else stats.norm.logpdf(value, LOAD, 0.3)

    values = np.clip(level + 0.3 * np.random.default_rng(0).normal(size=12), -1.0, 1.0)
    sensor = {"predict": "a", "noise": 0.3, "range": [-1, 1]}
    errors = errors_of(asset_of, sensor, capacity, values, log_likelihood)
    assert (errors < 0.05).all() if is_plain else np.isnan(errors).all(), errors.round(2)


@pytest.mark.parametrize(("capacity", "is_clear"), [(1.3, False), (2.0, False), (12.0, True)])
def test_heavy_tails_of_what_drifts_are_a_doubt_near_the_levels(asset_of, capacity, is_clear):
    values = 0.3 + 0.3 * np.random.default_rng(3).standard_t(3, size=8)
    sensor = {"predict": "a", "noise": 0.3, "student_t": 3}
    errors = errors_of(asset_of, sensor, capacity, values, lambda y: stats.t.logpdf((y - LOAD) / 0.3, 3))
    assert (np.abs(errors) < 0.05).all() if is_clear else np.isnan(errors).all(), errors.round(2)
