"""Seeded models whose cracks share variables, and their joint posterior by Monte Carlo.

The reference shares no code with the product. It draws the shared variables, and given those integrates each
crack's initial size on a grid, as Paris's law on a wide plate has a closed form.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr

CRITICAL, HORIZON, SIZING = 1.5, 500, 0.01
DETECTS = np.log(0.05), 0.5  # the mean and std of the logarithm of the smallest size that is found


def lognormal(log_mean, log_std):
    mean = float(np.exp(log_mean + log_std**2 / 2))
    return {"distribution": "lognormal", "mean": mean, "std": mean * float(np.sqrt(np.expm1(log_std**2)))}


class Wing(NamedTuple):
    """Each hole has its own initial size, which a shared quality of drilling may scale."""

    stresses: list
    c_std: float = 0.2  # of log10 C
    own_std: float = 0.2  # of the logarithms from here on
    load_std: float = 0.0
    quality_std: float = 0.0
    gauge: float | None = None  # a reading of the load factor, with a noise of 0.02
    findings: tuple = ()  # age, hole, and False, True or a size
    age: float = 6000

    def model(self, **growth):
        variables = {"log_c": {"distribution": "normal", "mean": -7.1, "std": self.c_std}}
        constants, components = {}, {}
        for name, std in (("load", self.load_std), ("quality", self.quality_std)):
            (variables if std else constants)[name] = lognormal(0, std) if std else 1
        for i, stress in enumerate(self.stresses):
            variables[f"a{i}"] = lognormal(np.log(0.005), self.own_std)
            law = {
                "initial": f"quality * a{i}",
                "rate": f"10**log_c * ({stress} * load * sqrt(pi * size))**3",
                "critical": CRITICAL,
                "until": 30000,
                "inspections": {"probe": {"detects": lognormal(*DETECTS), "noise": SIZING}},
            }
            components[f"hole{i}"] = {"growth": law | growth}
        return {
            "age": "flights",
            "horizon": HORIZON,
            "memory": 1,
            "inputs": {"flights": {"default": 0}},
            "constants": constants,
            "variables": variables,
            "sensors": {"gauge": {"predict": "load", "noise": 0.02}} if self.gauge else {},
            "components": components,
        }

    def tell(self, asset):
        if self.gauge:
            asset.update({"gauge": self.gauge})
        for age, hole, result in self.findings:
            asset.handle(inspection(hole, result) | {"flights": age})
        asset.update({"flights": self.age})
        return asset

    def joint(self, count=2**12):
        """Weights of samples of the shared variables, and each hole's pf given each of them."""
        used = np.flatnonzero([True, self.load_std, self.quality_std])
        mean, root = np.zeros(len(used)), 1.5 * np.eye(len(used))
        for size in (1024, 1024, count):  # each round samples twice as widely as the posterior of the last
            normal = stats.norm.ppf(stats.qmc.Sobol(len(used), rng=1).random(size))
            points, scores = mean + normal @ root.T, np.zeros((size, 3))
            scores[:, used] = points
            weights, pf = self.given(scores, ((normal**2).sum(axis=1) - (points**2).sum(axis=1)) / 2)
            mean = weights @ points
            spread = (weights * (points - mean).T) @ (points - mean)
            root = 2 * np.linalg.cholesky(spread + root @ root.T * (weights @ weights))
        return weights, pf

    def given(self, scores, logs):
        load = np.exp(self.load_std * scores[:, 1])
        if self.gauge:
            logs = logs - ((load - self.gauge) / 0.02) ** 2 / 2
        pace = 10 ** (-7.1 + self.c_std * scores[:, 0]) * (load * np.sqrt(np.pi)) ** 3 / 2
        typical = np.log(0.005) + self.quality_std * scores[:, 2]
        chances = [self._hole(i, pace * stress**3, typical) for i, stress in enumerate(self.stresses)]
        now, lost = np.transpose(chances, (1, 2, 0))
        weights = np.exp(logs - logs.max()) * (now / now.max(axis=0)).prod(axis=1)
        return weights / weights.sum(), lost / np.maximum(now, 1e-300)

    def _hole(self, hole, pace, typical):
        """P(its findings, and survival until now), and P(its findings, and failure within the horizon)."""

        def score_failing_at(age):
            return (-2 * np.log(CRITICAL**-0.5 + pace * age) - typical) / self.own_std

        def mass(low, high):
            findings = [(age, result) for age, each, result in self.findings if each == hole]
            if not findings:
                return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
            low, high = np.clip(low, -7, 9), np.clip(high, -7, 9)
            scores = low + (high - low) * (np.arange(200)[:, None] + 0.5) / 200
            density = np.exp(-(scores**2) / 2)
            for age, result in findings:
                size = np.maximum(np.exp(-(typical + self.own_std * scores) / 2) - pace * age, 1e-3) ** -2
                score = (np.log(size) - DETECTS[0]) / DETECTS[1]
                density *= ndtr(score if result else -score)
                if not isinstance(result, bool):
                    density *= np.exp(-(((size - result) / SIZING) ** 2) / 2)
            return density.mean(axis=0) * (high - low)

        then, now = score_failing_at(self.age + HORIZON), score_failing_at(self.age)
        lost = mass(then, now)
        return mass(np.full(len(pace), -40.0), then) + lost, lost


def inspection(hole, result):
    size = {} if isinstance(result, bool) else {"size": result}
    return {"event": "inspection", "component": f"hole{hole}", "found": bool(result), **size}


def random_wing(seed):
    """From 2 to 10 holes, and what inspections would find in one such wing that is worse than most."""
    random = np.random.default_rng(seed)
    stresses = random.uniform(10.5, 13.5, random.integers(2, 11)).round(1).tolist()
    c_std, own_std = random.uniform([0.08, 0.15], [0.25, 0.5]).tolist()
    load_std, quality_std = (random.uniform(0.05, [0.15, 0.4]) * (random.random(2) < 0.5)).tolist()
    scores = random.normal(1, 1, 3)
    load = np.exp(load_std * scores[1])
    paces = 10 ** (-7.1 + c_std * scores[0]) * (np.array(stresses) * load * np.sqrt(np.pi)) ** 3 / 2
    starts = (0.005 * np.exp(quality_std * scores[2] + own_std * random.normal(size=len(paces)))) ** -0.5
    age = float(
        min(((starts - CRITICAL**-0.5) / paces).min() * random.uniform(0.6, 0.95), 29000) // 100 * 100
    )
    findings = []
    for hole in random.permutation(len(paces))[: random.integers(0, 4)].tolist():
        when = age * random.choice([0.7, 1.0])
        size = (starts[hole] - paces[hole] * when) ** -2
        found = bool(np.log(size) > random.normal(*DETECTS))
        sized = found and random.random() < 0.7
        findings.append((float(when), hole, float(abs(random.normal(size, SIZING))) if sized else found))
    gauge = float(random.normal(load, 0.02)) if load_std and random.random() < 0.5 else None
    return Wing(stresses, c_std, own_std, load_std, quality_std, gauge, tuple(sorted(findings)), age)


def at_least(count, pf):
    """For each row of independent chances: that `count` or more of them come about."""
    exactly = np.zeros((count + 1, len(pf)))
    exactly[0] = 1
    for each in pf.T:
        moved = exactly[:-1] * each
        exactly[:-1] -= moved
        exactly[1:] += moved
    return exactly[-1]
