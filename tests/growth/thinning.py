"""Seeded cases in which evidence leaves few of the built curves in play, each with its β by quadrature."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from tests.growth.hot_spots import lognormal


class Case(NamedTuple):
    model: dict
    steps: list  # each a reading or an event, with the β after it


def _model(variables, horizon, growth, **keys):
    inputs = {"age": "n", "horizon": float(horizon), "inputs": {"n": {"default": 0}}}
    return {**inputs, "variables": variables, "components": {"flaw": {"growth": growth}}, **keys}


def corrosion(rate, noise, years, horizon=1.0, wall="normal", readings=None, **growth):
    """A wall that is read often as it thins steadily. The readings pin the rate, but not what it can lose."""
    spread = 0.4 * 3**0.5
    walls = {"normal": stats.norm(6, 0.4), "uniform": stats.uniform(6 - spread, 2 * spread)}
    variables = {"k": lognormal(np.log(0.14), 0.385), "wall": {"distribution": wall, "mean": 6, "std": 0.4}}
    law = {"initial": 0, "rate": "k", "critical": "wall", "until": 1.3 * years, "wander": 0, **growth}
    ages = np.linspace(0, years, 1 + (readings or round(years)))[1:]
    steps = []
    for count, age in enumerate(ages.tolist(), 1):
        std = noise / np.linalg.norm(ages[:count])
        k = np.linspace(max(rate - 12 * std, 1e-4), rate + 12 * std, 2001)
        weights = stats.norm.pdf(k, rate, std) * stats.lognorm.pdf(k, 0.385, scale=0.14)
        now, then = (weights @ walls[wall].cdf(k * each) / weights.sum() for each in (age, age + horizon))
        steps.append(({"n": age, "ut": rate * age}, stats.norm.isf((then - now) / (1 - now))))
    return Case(
        _model(variables, horizon, law, sensors={"ut": {"predict": "flaw.size", "noise": noise}}), steps
    )


def misses(ages, smallest, horizon=2e5, pace_std=0.75, **growth):
    """A weld in which inspections find nothing. That rules out most flaws that are about to fail."""
    variables = {
        "a0": {"distribution": "exponential", "mean": 0.11},
        "c": lognormal(np.log(1.2e-7), pace_std),
    }
    method = {"detects": {"distribution": "exponential", "mean": smallest}}
    law = {
        "initial": "a0",
        "rate": "c * size**1.5",
        "critical": 25,
        "until": 2e7,
        "inspections": {"mpi": method},
    }
    scores = np.linspace(-8, 8, 321)[:, None]
    pace = 0.6e-7 * np.exp(pace_std * scores)  # at which size^-½ falls

    def mass(early, late, seen):
        """Of the flaws that were missed, and whose life lies between two ages."""
        edges = np.geomspace(early, late, 801)
        lives = np.sqrt(edges[1:] * edges[:-1])
        cells = np.diff(np.exp(-((0.2 + pace * edges) ** -2) / 0.11), axis=1)
        sizes = sum((0.2 + pace * (lives - age)) ** -2 for age in seen)
        return np.sum(np.exp(-(scores**2) / 2 - sizes / smallest) * cells)

    def beta(age, seen):
        return stats.norm.isf(mass(age, age + horizon, seen) / mass(age, 1e12, seen))

    steps = []
    for count, age in enumerate(ages, 1):
        steps.append(({"event": "inspection", "found": False, "n": age}, beta(age, ages[:count])))
        steps.append(({"n": age + 2 * horizon}, beta(age + 2 * horizon, ages[:count])))
    return Case(_model(variables, horizon, law | growth), steps)


def random_case(seed, **growth):
    random = np.random.default_rng(seed)
    if seed % 2:
        ages = np.cumsum(random.uniform(1.5e6, 5e6, random.integers(1, 4))).tolist()
        smallest, horizon, pace_std = np.exp(
            random.uniform(np.log([0.6, 3e4, 0.3]), np.log([4, 4e5, 0.9]))
        ).tolist()
        return misses(ages, smallest, horizon, pace_std, **growth)
    rate, noise, horizon = np.exp(random.uniform(np.log([0.05, 0.01, 0.1]), np.log([0.4, 0.5, 2]))).tolist()
    wall = "uniform" if random.random() < 0.3 else "normal"
    return corrosion(rate, noise, 5.4 / rate, horizon, wall, int(random.integers(8, 30)), **growth)


def followed(asset, case):
    """The report after each step, with the β that it should give."""
    for step, exact in case.steps:
        (asset.handle if "event" in step else asset.update)(step)
        yield asset.reports["flaw"], exact
