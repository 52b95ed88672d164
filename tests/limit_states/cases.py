"""Seeded random models with known answers: each case is a model, its readings and the exact final β."""

import numpy as np
from scipy import optimize, stats

from tests.limit_states.exact import Grid, Kalman, lognormal
from twin.fleet import refresh_in_line


def normal(mean, std, **more):
    return {"distribution": "normal", "mean": float(mean), "std": float(std), **more}


def uniform(low, high, **more):
    return {"distribution": "uniform", "low": low, "high": high, **more}


def spread(kind, mean, std, **more):
    return {"distribution": kind, "mean": float(mean), "std": float(std), **more}


def combination(weights):
    return " + ".join(f"({weight})*x{i}" for i, weight in enumerate(weights))


def feed(asset, readings):
    for reading in readings:
        asset.update(reading)
        refresh_in_line(asset)
    return asset.record()


def linear(random, target, variables, memory, noise, count, hidden, sensors=None):
    """Correlated normal variables and linear sensors. `hidden` counts the capacity's variables, from 0."""
    design = random.normal(size=(sensors or variables, variables))
    design = (design / np.linalg.norm(design, axis=1, keepdims=True)).round(3)
    effect, covariance = random.uniform(0.3, 1, variables).round(3), np.eye(variables)
    rho = round(random.uniform(-0.6, 0.6), 2) if variables > 1 else 0
    covariance[0, -1] = covariance[-1, 0] = rho or covariance[0, -1]
    truth = random.multivariate_normal(np.zeros(variables), covariance)
    readings = design @ truth + noise * random.normal(size=(count, len(design)))
    exact = Kalman(np.zeros(variables), covariance, [noise] * len(design), memory)
    for reading in readings:
        exact.update(design, reading)
    scatters = random.uniform(0.1, 0.8, hidden).round(3)
    scatter = float(np.linalg.norm(scatters))
    capacity = optimize.brentq(lambda c: exact.beta(effect, c, scatter) - target, -100, 100, xtol=1e-10)
    margin = " + ".join([f"({capacity})", *(f"r{i}" for i in range(hidden))]) + f" - ({combination(effect)})"
    model = {
        "variables": {f"x{i}": normal(0, 1) for i in range(variables)}
        | {f"r{i}": normal(0, s) for i, s in enumerate(scatters)},
        "correlations": [["x0", f"x{variables - 1}", rho]] if rho else [],
        "sensors": {f"s{i}": {"predict": combination(row), "noise": noise} for i, row in enumerate(design)},
        "components": {"part": {"limit_state": margin}},
        "memory": memory,
    }
    return (
        model,
        [{f"s{i}": float(y) for i, y in enumerate(row)} for row in readings],
        exact.beta(effect, capacity, scatter),
    )


def deflection(random, target, memory, noise, count, freedom=None, load_cell=False):
    """One sensor sees load over stiffness, so the posterior is a curved ridge unless a load cell joins it."""
    scale = 12 * np.sqrt(6) / np.pi
    priors = stats.gumbel_r(50 - np.euler_gamma * scale, scale), lognormal(10, 1.5)
    exact = Grid(priors, memory, (900, 700), [(10, 260), (3, 28)])
    load, stiffness = exact.axes
    truth = [prior.rvs(random_state=random) for prior in priors]
    law, readings = stats.t(freedom) if freedom else stats.norm(), []
    for _ in range(count):
        reading = {"sag": truth[0] / truth[1] + noise * law.rvs(random_state=random)}
        miss = (reading["sag"] - load / stiffness) / noise
        logs = -(freedom + 1) / 2 * np.log1p(miss**2 / freedom) if freedom else -(miss**2) / 2
        if load_cell:
            reading["cell"] = truth[0] + 3 * random.normal()
            logs = logs - ((reading["cell"] - load) / 3) ** 2 / 2
        exact.update(logs)
        readings.append({key: float(value) for key, value in reading.items()})
    loads = np.exp(exact.logs).sum(axis=1)
    # strength · quality is lognormal too, with these two variables' log-variances added.
    sigma = np.sqrt(np.log1p(0.08**2) + np.log1p(0.05**2))

    def index(mean):
        pf = loads @ stats.norm.cdf(np.log(load[:, 0] / mean) / sigma + sigma / 2)
        return float(np.clip(-stats.norm.ppf(min(pf, 1)), -10, 10))

    mean = optimize.brentq(lambda m: index(m) - target, 5, 2000)
    model = {
        "variables": {
            "load": spread("gumbel", 50, 12),
            "stiffness": spread("lognormal", 10, 1.5),
            "strength": spread("lognormal", mean, 0.08 * mean),
            "quality": spread("lognormal", 1, 0.05),
        },
        "sensors": {
            "sag": {"predict": "load / stiffness", "noise": noise, "student_t": freedom},
            "cell": {"predict": "load", "noise": 3},
        },
        "components": {"part": {"limit_state": "1 - load / (strength * quality)"}},
        "memory": memory,
    }
    return model, readings, index(mean)


def varied(seed):
    """Half of the cases lie near β = 3.6, where a false 'safe' would show."""
    random = np.random.default_rng(seed)
    target = random.uniform(3.3, 3.9) if seed % 2 else random.uniform(0, 8)
    memory, count = float(random.choice([0, 0.5, 0.9, 1])), int(random.choice([1, 3, 10, 25]))
    if seed % 8 < 2:
        freedom = 4 if random.random() < 0.4 else None
        return deflection(
            random,
            min(target, 6),
            memory,
            round(random.uniform(0.2, 1), 2),
            min(count, 6),
            freedom,
            random.random() < 0.5,
        )
    variables, noise = int(random.integers(1, 5)), round(10 ** random.uniform(-2, 0), 3)
    return linear(
        random,
        target,
        variables,
        memory,
        noise,
        count,
        int(random.integers(4)),
        int(random.integers(1, variables + 2)),
    )
