"""Seeded models in which one sensor ties two variables to a long, bent ridge, against quadrature along it.

The limit state may fail at either end of the ridge. Further variables, each with a gauge, add to its demand.
"""

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr

from tests.limit_states.cases import spread, uniform
from tests.limit_states.exact import beta, lognormal

# Each prediction, the x at which it has a value, and its slope in x there.
PREDICTIONS = {
    "x * y": (lambda x, y: x * y, lambda p, y: p / y, lambda x, y: y),
    "x / y": (lambda x, y: x / y, lambda p, y: p * y, lambda x, y: 1 / y),
    "x + y": (lambda x, y: x + y, lambda p, y: p - y, lambda x, y: 1 + 0 * y),
    "x * y**2": (lambda x, y: x * y**2, lambda p, y: p / y**2, lambda x, y: y**2),
    "x + y**3": (lambda x, y: x + y**3, lambda p, y: p - y**3, lambda x, y: 1 + 0 * y),
}
DEMANDS = {
    "x + 0.4 * y": lambda x, y: x + 0.4 * y,
    "x + y": lambda x, y: x + y,
    "0.5 * x + y": lambda x, y: 0.5 * x + y,
    "x**2 + y**2": lambda x, y: x**2 + y**2,
    "x * sqrt(y)": lambda x, y: x * np.sqrt(y),
    "y / x": lambda x, y: y / x,
}
OTHER_STD = 0.3 / np.hypot(1, 0.3)  # of a standard normal variable that a gauge with a noise of 0.3 has read


def _prior(random):
    scatter = random.uniform(0.15, 0.45)
    kind = random.choice(["lognormal", "uniform", "gamma", "weibull"])
    if kind == "uniform":
        return uniform(1 - 2 * scatter, 1 + 2 * scatter), stats.uniform(1 - 2 * scatter, 4 * scatter)
    if kind == "lognormal":
        return spread("lognormal", 1, scatter), lognormal(1, scatter)
    prior = (
        stats.gamma(scatter**-2, scale=scatter**2) if kind == "gamma" else stats.weibull_min(1.2 / scatter)
    )
    return spread(str(kind), prior.mean(), prior.std()), prior


def case(seed):
    """The model, one reading, and the exact β."""
    random = np.random.default_rng(seed)
    (x_written, x_prior), (y_written, y_prior) = _prior(random), _prior(random)
    prediction, demand = str(random.choice(list(PREDICTIONS))), str(random.choice(list(DEMANDS)))
    predict, solve, slope = PREDICTIONS[prediction]
    noise, others = 10 ** random.uniform(-2.5, -1), int(random.choice([0, 0, 3, 8]))
    value = float(predict(x_prior.ppf(random.uniform(0.05, 0.95)), y_prior.ppf(random.uniform(0.05, 0.95))))

    scores, errors = np.linspace(-8, 8, 3001)[:, None], np.linspace(-7, 7, 281)
    y = np.where(scores < 0, y_prior.ppf(ndtr(scores)), y_prior.isf(ndtr(-scores)))
    x = solve(value + noise * errors, y)
    weights = stats.norm.pdf(scores) * stats.norm.pdf(errors) * x_prior.pdf(x) / slope(x, y)
    effects, weights = DEMANDS[demand](x, y)[weights > 0], weights[weights > 0] / weights.sum()
    std = np.sqrt(weights @ (effects - weights @ effects) ** 2)
    scatter, gain = float(random.choice([0.1, 0.5, 2]) * std), float(0.3 * std)

    def index(capacity):
        return beta(weights @ ndtr((effects - capacity) / np.hypot(scatter, gain * OTHER_STD * others**0.5)))

    target = random.uniform(2.5, 5)
    capacity = optimize.brentq(lambda each: index(each) - target, 0, 1e4, xtol=1e-4 * std)
    further = "".join(f" + {gain!r} * other{i}" for i in range(others))
    model = {
        "variables": {"x": x_written, "y": y_written, "capacity": spread("normal", capacity, scatter)}
        | {f"other{i}": spread("normal", 0, 1) for i in range(others)},
        "sensors": {"gauge": {"predict": prediction, "noise": noise}}
        | {f"gauge{i}": {"predict": f"other{i}", "noise": 0.3} for i in range(others)},
        "components": {"part": {"limit_state": f"capacity - ({demand}{further})"}},
    }
    return model, dict.fromkeys(model["sensors"], 0.0) | {"gauge": value}, index(capacity)
