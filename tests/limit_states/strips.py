"""Seeded limit states that fail in a strip: at a resonance, beside a pole, or under a bump.

The demand is a function of one linear combination t, to which the square of a further variable may be added.
The posterior of t is a mixture of Gaussians, so the exact pf is a quadrature.
"""

import numpy as np
from scipy import stats
from scipy.special import ndtr

from tests.limit_states.cases import combination, normal, spread
from tests.limit_states.exact import Kalman, beta

# Each is about 1 far away, and large near x = 0, where x counts in the strip's widths.
SHAPES = {
    "resonance": "1 + 4 / sqrt(1 + (x)**2)",
    "pole": "1 + 2 / (x)",
    "two-sided pole": "1 + 2 / abs(x)",
    "bump": "1 + 4 * exp(-(x) * (x))",
    "window": "1 + 2 * (tanh(4 * (x + 1)) - tanh(4 * (x - 1)))",
    "hat": "1 + 4 * maximum(0, 1 - abs(x))",
    "multiplied out": "1 + 4 / ((x + 1)**2 - 2 * x)",
}
_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "abs", "exp", "tanh", "maximum")}
_X = np.sinh(np.linspace(-12, 12, 24_000))
_BENDS, _BEND_WEIGHTS = np.linspace(0, 7, 141), stats.norm.pdf(np.linspace(0, 7, 141))
_BEND_WEIGHTS[0] /= 2


def case(seed):
    """The model, its readings, and the exact β after the last."""
    random = np.random.default_rng(seed)
    count, shape = int(random.choice([1, 2, 4, 9])), list(SHAPES.values())[seed % len(SHAPES)]
    effect, seen = random.normal(0.3, 0.8, (2, count))
    effect, seen = (effect / np.linalg.norm(effect)).round(3), (seen / np.linalg.norm(seen)).round(3)
    noise, memory = float(random.choice([0.3, 1.0])), float(random.choice([0.0, 0.5, 1.0]))
    values = (random.normal() + noise * random.normal(size=random.integers(1, 7))).tolist()
    exact = Kalman(np.zeros(count), np.eye(count), [noise], memory)
    for value in values:
        exact.update(seen, value)
    parts = [(np.exp(log), effect @ mean, np.sqrt(effect @ each @ effect)) for log, mean, each in exact.parts]
    _, mean, std = max(parts)
    place = round(mean + random.choice([-1, 1]) * random.uniform(0, 5.5) * std, 4)
    width, bend = round(std * 10 ** random.uniform(-2.5, 0), 6), round(random.choice([0, 0, 0.1]) * std, 4)
    # At the higher capacities even the peak needs a weak one.
    capacity, scatter = float(random.choice([2.5, 4.0, 7.0])), float(random.choice([0.0, 0.1, 0.2]))

    demand = eval(shape, _FUNCTIONS | {"x": _X})
    sigma = np.sqrt(np.log1p(scatter**2))
    if scatter:
        chances = ndtr(np.log(demand.clip(1e-9) / capacity) / sigma + sigma / 2)
    else:
        chances = demand >= capacity
    shifts, weights = (bend * _BENDS**2, _BEND_WEIGHTS) if bend else (np.zeros(1), np.ones(1))
    t = place + width * _X
    edges = np.concatenate([[-np.inf], (t[1:] + t[:-1]) / 2, [np.inf]]) - shifts[:, None]
    pf = 0.0
    for share, mean, std in parts:
        side = 1 if place < mean else -1  # so that the strip lies in the tail that `ndtr` has precisely
        pf += share * weights @ np.abs(np.diff(ndtr(side * (edges - mean) / std))) @ chances / weights.sum()

    variables = {f"x{i}": normal(0, 1) for i in range(count)} | {"h": normal(0, 1)}
    variables |= {"capacity": spread("lognormal", capacity, scatter * capacity)} if scatter else {}
    model = {
        "variables": variables,
        "derived": {"x": f"({combination(effect)} + {bend} * h**2 - {place}) / {width}"},
        "sensors": {"gauge": {"predict": combination(seen), "noise": noise}},
        "components": {
            "part": {
                "limit_state": f"{'capacity' if scatter else capacity} - ({shape.replace('maximum', 'max')})"
            }
        },
        "memory": memory,
    }
    return model, [{"gauge": value} for value in values], beta(pf)
