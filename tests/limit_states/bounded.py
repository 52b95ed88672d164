"""Seeded runs of readings on two bounded variables, often near a bound, against the recursion on a grid."""

import numpy as np
from scipy import stats
from scipy.special import ndtr

from tests.limit_states.cases import spread, uniform
from tests.limit_states.exact import Grid, beta

CELLS = 500
PREDICTIONS = {
    "x * y": lambda x, y: x * y,
    "x * (1 - y)": lambda x, y: x * (1 - y),
    "x + y": lambda x, y: x + y,
    "x / (0.5 + y)": lambda x, y: x / (0.5 + y),
    "x": lambda x, y: x + 0 * y,
    "y": lambda x, y: y + 0 * x,
}
DEMANDS = {
    "x * (1 + y)": lambda x, y: x * (1 + y),
    "x + 0.4 * y": lambda x, y: x + 0.4 * y,
    "1.3 * x + 0.1 * y**2": lambda x, y: 1.3 * x + 0.1 * y**2,
}


def _prior(random):
    if random.random() < 0.7:
        return uniform(0, 1), stats.uniform()
    prior = stats.beta(*random.uniform(1.2, 4, 2))
    return spread("beta", prior.mean(), prior.std()) | {"low": 0, "high": 1}, prior


def case(seed):
    """The model, its readings, and after each the exact β of the parts `a` and `b`, of either and of both."""
    random = np.random.default_rng(seed)
    written, priors = zip(_prior(random), _prior(random), strict=True)
    predictions = random.choice(list(PREDICTIONS), random.integers(1, 3), replace=False).tolist()
    noise, memory = 10 ** random.uniform(-1.7, -0.8), float(random.choice([0, 0.5, 0.9, 1]))
    grid = Grid(priors, memory, (CELLS, CELLS), [(0, 1)] * 2)
    truth = np.array([prior.ppf(random.choice([0.02, 0.98, random.random()])) for prior in priors])
    readings, posteriors = [], []
    for i in range(8):
        if i == 5 and memory < 1:
            truth = np.clip(truth + 3 * noise * random.normal(size=2), 0.01, 0.99)
        values = [PREDICTIONS[each](*truth) + noise * random.normal() for each in predictions]
        misses = (
            PREDICTIONS[each](*grid.axes) - value for each, value in zip(predictions, values, strict=True)
        )
        grid.update(-sum(miss**2 for miss in misses) / (2 * noise**2))
        readings.append({f"gauge{k}": value for k, value in enumerate(values)})
        posteriors.append(np.exp(grid.logs))

    variables, components, chances = {"x": written[0], "y": written[1]}, {}, []
    for name, demand in zip("ab", random.choice(list(DEMANDS), 2, replace=False), strict=True):
        effect = DEMANDS[demand](*grid.axes)
        mean = (posteriors[3] * effect).sum()
        std = np.sqrt((posteriors[3] * (effect - mean) ** 2).sum())
        scatter = random.choice([0, 0.3, 3]) * std
        capacity = mean + random.uniform(-1, 4.5 if scatter else 2.5) * np.hypot(std, scatter)
        if scatter:
            variables[f"capacity_{name}"] = spread("normal", capacity, scatter)
        components[name] = {"limit_state": f"{f'capacity_{name}' if scatter else capacity} - ({demand})"}
        chances.append(
            ndtr((effect - capacity) / scatter)
            if scatter
            else np.clip(0.5 + (effect - capacity) * CELLS / 1.3, 0, 1)
        )
    both = np.minimum(*chances) if len(variables) == 2 else chances[0] * chances[1]
    chances += [chances[0] + chances[1] - both, both]
    model = {
        "variables": variables,
        "sensors": {f"gauge{k}": {"predict": each, "noise": noise} for k, each in enumerate(predictions)},
        "components": components,
        "memory": memory,
    }
    return model, readings, [[beta((weights * each).sum()) for each in chances] for weights in posteriors]
