"""Seeded limit states that fail only where two linear margins do, or that switch between two load cases.

The posterior is Gaussian, so the exact pf is made of integrals over two half-spaces.
"""

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr

from tests.limit_states.cases import combination, normal
from tests.limit_states.exact import beta

_ALONG = np.linspace(0, 1, 4001) ** 2 * 16


def _both(first, first_limit, second, second_limit):
    """P(first·ξ > first_limit and second·ξ > second_limit), for standard normal ξ."""
    lengths = np.linalg.norm(first), np.linalg.norm(second)
    rho = np.clip(first @ second / lengths[0] / lengths[1], -0.9999, 0.9999)
    t = max(first_limit / lengths[0], -8) + _ALONG
    return np.trapezoid(
        stats.norm.pdf(t) * ndtr((rho * t - second_limit / lengths[1]) / np.sqrt(1 - rho**2)), t
    )


def case(seed):
    """The model, one reading, and the exact β."""
    random = np.random.default_rng(seed)
    count = int(random.choice([2, 3, 4, 8]))
    effects, seen = random.normal(0.3, 0.8, (2, count)).round(2), random.uniform(0.2, 1, count).round(2)
    noise, value, switch = float(random.choice([0.1, 0.5])), float(random.normal()), random.uniform(0, 3)
    gain = seen / (seen @ seen + noise**2)
    mean, root = gain * value, np.linalg.cholesky(np.eye(count) - np.outer(gain, seen))
    slopes, means = effects @ root, effects @ mean

    def index(capacity):
        first, second = ((slope, capacity - each) for slope, each in zip(slopes, means, strict=True))
        if seed % 2:
            return beta(_both(*first, root[0], switch - mean[0]) + _both(*second, -root[0], mean[0] - switch))
        return beta(_both(*first, *second))

    target = random.uniform(3, 5.5)
    capacity = optimize.brentq(lambda each: index(each) - target, -40, 40, xtol=1e-4)
    first, second = map(combination, effects)
    demand = f"where(x0 > {switch}, {first}, {second})" if seed % 2 else f"min({first}, {second})"
    model = {
        "variables": {f"x{i}": normal(0, 1) for i in range(count)},
        "sensors": {"gauge": {"predict": combination(seen), "noise": noise}},
        "components": {"part": {"limit_state": f"{capacity} - {demand}"}},
    }
    return model, {"gauge": value}, index(capacity)
