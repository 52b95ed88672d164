import numpy as np
import pytest
from scipy import stats

from twin.config.distributions import Distribution

SCORES = np.linspace(-9, 9, 37)


@pytest.mark.parametrize("kind", ["normal", "lognormal", "uniform", "gumbel", "weibull", "gamma", "beta"])
def test_a_distribution_has_the_mean_and_std_that_it_was_given(kind):
    bounds = {"low": 2, "high": 30} if kind == "beta" else {}
    scores = np.linspace(-9, 9, 4001)
    values = Distribution(distribution=kind, mean=10, std=3, **bounds).from_normal(scores)
    mean = np.average(values, weights=stats.norm.pdf(scores))
    assert (mean, np.average((values - mean) ** 2, weights=stats.norm.pdf(scores))) == pytest.approx((10, 9))


@pytest.mark.parametrize(
    ("given", "reference"),
    [
        ({"distribution": "exponential", "mean": 2}, stats.expon(scale=2)),
        ({"distribution": "Weibull", "shape": 2.5, "scale": 7}, stats.weibull_min(2.5, scale=7)),
        ({"distribution": "gamma", "shape": 3, "scale": 2}, stats.gamma(3, scale=2)),
        ({"distribution": "gumbel", "mean": np.euler_gamma, "std": np.pi / 6**0.5}, stats.gumbel_r()),
        ({"distribution": "loglogistic", "shape": 8, "scale": 2}, stats.fisk(8, scale=2)),
        ({"distribution": "triangular", "low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4)),
        ({"distribution": "triangular", "low": 0, "mode": 0, "high": 5}, stats.triang(0, 0, 5)),
        ({"distribution": "normal", "mean": 0, "std": 1, "low": -1, "high": 2}, stats.truncnorm(-1, 2)),
        ({"distribution": "normal", "mean": 0, "std": 1, "low": 7, "high": 8}, stats.truncnorm(7, 8)),
        (
            {"distribution": "table", "values": [0, 1, 3], "cdf": [0, 0.5, 1]},
            stats.rv_histogram(([1, 1], [0, 1, 3]), density=False),
        ),
    ],
)
def test_both_maps_agree_with_scipy(given, reference):
    law, middle = Distribution(**given), np.abs(SCORES) <= 4
    expected = np.where(
        SCORES < 0, reference.ppf(stats.norm.cdf(SCORES)), reference.isf(stats.norm.sf(SCORES))
    )
    assert law.from_normal(SCORES) == pytest.approx(expected, rel=1e-6, abs=1e-7)
    assert law.to_normal(expected[middle]) == pytest.approx(SCORES[middle], abs=1e-6)
    assert law.moments == pytest.approx((reference.mean(), reference.std()), rel=1e-4)


@pytest.mark.parametrize("kind", ["normal", "lognormal", "gumbel", "weibull", "gamma"])
def test_the_far_tails_keep_their_precision(kind):
    law = Distribution(distribution=kind, mean=10, std=2)
    assert law.to_normal(law.from_normal([-11, 11])) == pytest.approx([-11, 11])
