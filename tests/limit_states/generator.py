"""Seeded models with exact answers, over the whole range that the engine claims.

Each is linear and Gaussian in some hidden coordinates, which the product cannot see: its variables may be
lognormal, its sensors products and powers, and one variable may be read only by its square. So a Kalman step,
or a quadrature over that one variable, gives the exact β.
"""

import contextlib
import io
import tempfile
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import log_ndtr, logsumexp, ndtri_exp

import twin
from tests.limit_states.cases import normal, spread

FAMILIES = ("linear", "powers", "two modes", "curved")


class Case(NamedTuple):
    model: dict
    reading: dict
    lever: float  # the input, far from its default of 1
    beta: float  # at that input


def generated(seed):
    random = np.random.default_rng(seed)
    family = FAMILIES[seed % len(FAMILIES)]
    count = int(random.choice([2, 3, 4, 6, 10, 16, 30]))
    sensors = int(random.integers(1, count)) if random.random() < 0.6 else count + int(random.integers(0, 4))
    noise = 10 ** random.uniform(-4, -0.3)
    target = random.uniform(3.3, 4.0) if random.random() < 0.5 else random.uniform(0.5, 6.5)
    scatter = 0.0 if random.random() < 0.5 else random.uniform(0.1, 0.8)
    design = random.normal(size=(sensors, count)) * (random.random((sensors, count)) < max(0.3, 3 / count))
    design[np.arange(sensors), np.arange(sensors) % count] += 1
    design = (design / np.linalg.norm(design, axis=1, keepdims=True)).round(3)
    effect = (random.uniform(0.3, 1, count) / np.sqrt(count)).round(3)
    lever = float(random.choice([0.05, 0.4, 2.5, 20]))
    make = {"linear": _linear, "powers": _powers, "two modes": _two_modes, "curved": _curved}[family]
    variables, predictions, reading, demand, log_pf = make(random, design, effect, noise, scatter)
    capacity = optimize.brentq(lambda c: max(log_pf(c), -1e3) - log_ndtr(-target), -60, 60, xtol=1e-13)
    if family == "powers":
        variables["r"] = _lognormal(0.2 * scatter) if scatter else None
        margin = f"{float(lever * np.exp(0.2 * capacity))!r}{' * r' * bool(scatter)} - lever * {demand}"
    else:
        variables["r"] = normal(0, scatter) if scatter else None
        margin = f"{lever} * (100 + ({capacity!r}){' + r' * bool(scatter)}) - lever * (100 + {demand})"
    model = {
        "variables": {name: each for name, each in variables.items() if each},
        "inputs": {"lever": 1},
        "sensors": predictions,
        "components": {"part": {"limit_state": margin}},
    }
    return Case(model, reading, lever, float(-ndtri_exp(log_pf(capacity))))


def answers(seed):
    """By route: the status, the limit state's report, and the exact β."""
    case = generated(seed)
    with tempfile.TemporaryDirectory() as state, contextlib.redirect_stderr(io.StringIO()):
        asset = twin.build({"models": {"m": case.model}}, state)
        asset.update(case.reading)
        asked = asset.update({"event": "what_if", "inputs": {"lever": case.lever}})["advice"][-1]
        live = asset.update({"lever": case.lever})
    return {
        route: (each["status"], each["components"]["part"], case.beta)
        for route, each in (("live", live), ("what-if", asked))
    }


def _lognormal(sigma):
    """Of median 1."""
    mean = np.exp(sigma**2 / 2)
    return spread("lognormal", mean, mean * np.sqrt(np.expm1(sigma**2)))


def _sum(weights, names):
    return " + ".join(f"({w})*{name}" for w, name in zip(weights, names, strict=True) if w) or "0"


def _conditioned(design, effect, noise):
    """The gain from readings to the effect's mean, the effect's variance, and a whitener of the readings."""
    left, strengths, right = np.linalg.svd(design)
    seen = np.zeros(design.shape[1])
    seen[: len(strengths)] = strengths
    parts, rank = right @ effect, len(strengths)
    gain = left[:, :rank] @ (parts[:rank] * strengths / (strengths**2 + noise**2))
    spreads = np.hypot(np.append(strengths, np.zeros(len(design) - rank)), noise)
    return gain, parts**2 @ (noise**2 / (seen**2 + noise**2)), left / spreads


def _linear(random, design, effect, noise, scatter):
    names = [f"x{i}" for i in range(design.shape[1])]
    values = design @ random.normal(size=len(names)) + noise * random.normal(size=len(design))
    gain, variance, _ = _conditioned(design, effect, noise)
    sensors = {f"s{i}": {"predict": _sum(row, names), "noise": noise} for i, row in enumerate(design)}

    def log_pf(capacity):
        return log_ndtr((gain @ values - capacity) / np.sqrt(variance + scatter**2))

    return (
        dict.fromkeys(names, normal(0, 1)),
        sensors,
        dict(zip(sensors, values, strict=True)),
        _sum(effect, names),
        log_pf,
    )


def _powers(random, design, effect, noise, scatter):
    """Lognormal variables, whose products of powers are linear in their logarithms."""
    variables, sensors, reading, _, log_pf = _linear(random, design, effect, noise, scatter)

    def product(powers):
        return " * ".join(
            f"{name}**({power})" for name, power in zip(variables, powers, strict=True) if power
        )

    for sensor, row in zip(sensors.values(), design, strict=True):
        sensor["predict"] = f"5 * log({product(row)})"
    return dict.fromkeys(variables, _lognormal(0.2)), sensors, reading, product(effect), log_pf


def _through_one(design, effect, noise, scatter, values, grid, log_weights, seen):
    """The log pf, when all is linear given the first variable. The sensors see `seen` of it."""
    gain, variance, whitener = _conditioned(design[:, 1:], effect[1:], noise)
    rest = values - seen[:, None] * design[:, 0]
    logs = log_weights - grid**2 / 2 - ((rest @ whitener) ** 2).sum(axis=1) / 2
    kept = logs > logs.max() - 80
    logs, mean = logs[kept] - logsumexp(logs), (effect[0] * grid + rest @ gain)[kept]
    return lambda capacity: logsumexp(logs + log_ndtr((mean - capacity) / np.sqrt(variance + scatter**2)))


def _non_linear(random, design, effect, noise, scatter, text, seen, roots):
    names = [f"x{i}" for i in range(design.shape[1])]
    truth = random.normal(size=len(names))
    truth[0] = np.sign(truth[0]) * (0.3 + abs(truth[0]))
    values = design @ np.append(seen(truth[0]), truth[1:]) + noise * random.normal(size=len(design))
    # A grid that is fine everywhere, and finer still around each value that reads like the truth.
    near = [
        root + width * np.linspace(-1, 1, 20_001)
        for root in roots(truth[0])
        for width in (30 * noise, 1000 * noise)
    ]
    grid = np.unique(np.concatenate([np.linspace(-10, 10, 80_001), *near]).clip(-10, 10))
    log_pf = _through_one(design, effect, noise, scatter, values, grid, np.log(np.gradient(grid)), seen(grid))
    sensors = {
        f"s{i}": {"predict": _sum(row, [text, *names[1:]]), "noise": noise} for i, row in enumerate(design)
    }
    return (
        dict.fromkeys(names, normal(0, 1)),
        sensors,
        dict(zip(sensors, values, strict=True)),
        _sum(effect, names),
        log_pf,
    )


def _two_modes(random, *given):
    """The sensors cannot tell the first variable's sign, about a point off its mean."""
    centre, text = 0.1, random.choice(["(x0 - 0.1)**2 / 2", "abs(x0 - 0.1)"])
    seen = (lambda x: np.abs(x - centre)) if "abs" in text else (lambda x: (x - centre) ** 2 / 2)
    return _non_linear(random, *given, str(text), seen, lambda x: [x, 2 * centre - x])


def _curved(random, *given):
    """With fewer sensors than variables, the posterior is a thin, curved ridge."""
    return _non_linear(random, *given, "2 * exp(x0 / 2)", lambda x: 2 * np.exp(x / 2), lambda x: [x])
