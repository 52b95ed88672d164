"""Synthetic fleets with a known truth, shared by the tests and the benchmarks."""

import numpy as np
import pandas as pd

SCALE, SHAPE = 1000.0, 2.0


def linear(x):
    return 0.7 * x[:, 0] - 0.4 * x[:, 1]


def curved(x):
    return 0.3 * x[:, 0] + 0.8 * (x[:, 1] ** 2 - 1).clip(max=3) + 0.7 * x[:, 0] * x[:, 2]


def true_pf(log_risk, age, horizon):
    return -np.expm1(-np.exp(log_risk) * (((age + horizon) / SCALE) ** SHAPE - (age / SCALE) ** SHAPE))


def lives(count, truth=linear, seed=0):
    """A row a unit: Weibull lives with proportional hazards, about a third of them censored."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(count, 3))
    life = SCALE * (random.exponential(size=count) / np.exp(truth(x))) ** (1 / SHAPE)
    watched = random.uniform(0, 2.5 * SCALE, count)
    return pd.DataFrame(x, columns=list("abc")).assign(t=np.minimum(life, watched), failed=life <= watched)


def wearing(count, seed=0, step=10):
    """A row a reading: `a` starts to climb 100 or so before failure, and `b` is noise."""
    random, rows = np.random.default_rng(seed), []
    for unit in range(count):
        life, warning, own = (
            150 + 300 * random.weibull(2),
            100 * random.lognormal(0, 0.15),
            random.normal(0, 0.2),
        )
        end = min(life, random.uniform(100, 2000))
        for age in [*np.arange(0, end, step), end]:
            a = own + 4 * max(1 - (life - age) / warning, 0) + random.normal(0, 0.15)
            rows.append((unit, age, age == life, a, random.normal(), life - age))
    return pd.DataFrame(rows, columns=["unit", "t", "failed", "a", "b", "left"])


def model(history, covariates=("a", "b", "c"), horizon=100, **keys):
    names = [*covariates, *keys.get("strata", ())]
    survival = {"history": str(history), "failed": "failed", "covariates": list(covariates), **keys}
    return {
        "age": "t",
        "horizon": horizon,
        "inputs": {"t": {"default": 0}, **{name: {} for name in names}},
        "components": {"part": {"survival": survival}},
    }
