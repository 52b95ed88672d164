"""Answers that share no code with the product: quadrature and brute force on a crack with a closed form."""

import json

import numpy as np
from scipy import optimize, stats

from twin import stored
from twin.asset import Asset

CRITICAL, LOG_C, LOG_C_STD = 1.5, -7.1, 0.08
GUMBEL_SCALE = 2 * 6**0.5 / np.pi


def lognormal(mean, std):
    sigma = np.sqrt(np.log1p((std / mean) ** 2))
    return stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))


def given(mean, std):
    return {"distribution": "lognormal", "mean": mean, "std": std}


INITIAL, REPAIRED, DETECTS = lognormal(0.005, 0.002), lognormal(0.01, 0.004), lognormal(0.03, 0.02)
INSPECTED = {"repaired": "a1", "inspections": {"probe": {"detects": given(0.03, 0.02)}}}


def crack(loaded=True, sensor=None, **growth):
    """The model: two variables under Paris's law, with or without a peak load."""
    load = {"strength": "35 / sqrt(pi * size)", "peak_load": {"distribution": "gumbel", "mean": 17, "std": 2}}
    law = {
        "initial": "a0",
        "rate": "10**log_c * (12 * sqrt(pi * size))**3",
        "critical": CRITICAL,
        "until": 20000,
    }
    return {
        "age": "flights",
        "horizon": 500,
        "inputs": {"flights": {"default": 0}},
        "variables": {
            "a0": given(0.005, 0.002),
            "a1": given(0.01, 0.004),
            "log_c": {"distribution": "normal", "mean": LOG_C, "std": LOG_C_STD},
        },
        "sensors": {"gauge": {"predict": "hole.size", "noise": 0.002, **(sensor or {})}},
        "components": {"hole": {"growth": {**law, **(load if loaded else {}), **growth}}},
    }


def pace(log_c):
    """How fast size^-½ falls."""
    return 10**log_c * (12 * np.sqrt(np.pi)) ** 3 / 2


def size_at(initial, log_c, age):
    return np.maximum(initial**-0.5 - pace(log_c) * age, CRITICAL**-0.5) ** -2


def load_hazard(size):
    return np.exp((17 - np.euler_gamma * GUMBEL_SCALE - 35 / np.sqrt(np.pi * size)) / GUMBEL_SCALE)


_EDGES = np.geomspace(1e-4, CRITICAL, 2001)
_SIZES = np.sqrt(_EDGES[1:] * _EDGES[:-1])
_SPENT = np.append(0, np.cumsum(load_hazard(_SIZES) * -np.diff(_EDGES**-0.5)))


def spent(initial, size, log_c):
    """The loads' cumulative hazard while a crack grows."""
    return (np.interp(size, _EDGES, _SPENT) - np.interp(initial, _EDGES, _SPENT)) / pace(log_c)


def quadrature(age, loaded=True, misses=()):
    """Lincoln, Freudenthal and the pf in 500 flights, after inspections at these ages found nothing."""
    scores = np.linspace(-8, 8, 129)
    log_c, weights = LOG_C + LOG_C_STD * scores[:, None], stats.norm.pdf(scores) / 8

    def sums(age):
        # Cells of the present size, and then cells of cracks that reached the critical size.
        ahead = np.append(_EDGES**-0.5, CRITICAL**-0.5 - np.geomspace(1e-3, 15, 400))
        edges = np.maximum(ahead + pace(log_c) * age, 1e-3) ** -2
        mass, initial = -np.diff(INITIAL.sf(edges), axis=1), np.sqrt(edges[:, 1:] * edges[:, :-1])
        for when in misses:
            mass = mass * DETECTS.sf(size_at(initial, log_c, when))
        intact, crossed = mass[:, : len(_SIZES)], mass[:, len(_SIZES) :].sum(axis=1)
        hazard = loaded * spent(initial[:, : len(_SIZES)], _SIZES, log_c)
        lincoln = intact @ -np.expm1(-loaded * load_hazard(_SIZES)) + crossed
        failed = (intact * -np.expm1(-hazard)).sum(axis=1) + crossed
        return np.array([weights @ lincoln, weights @ failed]) / (weights @ mass.sum(axis=1))

    (lincoln, now), before, after, later = sums(age), *(sums(age + each)[1] for each in (-0.5, 0.5, 500))
    return lincoln, (after - before) / (1 - before), (later - now) / (1 - now)


def fly(schedule, count, seed=0, until=20000):
    """Aircraft one by one, each crack found or not by a draw, and then repaired.

    For each inspection and the end: Lincoln's SFPOF just before, and the share failed; each with its error.
    """
    random, rows = np.random.default_rng(seed), []
    initial, log_c = INITIAL.rvs(count, random), random.normal(LOG_C, LOG_C_STD, count)
    born, luck, failed = np.zeros(count), random.exponential(size=count), np.zeros(count, dtype=bool)
    for age in [*schedule, until]:
        size = size_at(initial, log_c, age - born)
        crossed = size >= CRITICAL * (1 - 1e-12)
        large, lincoln = np.flatnonzero(size > 0.1), np.zeros(count)  # below it the hazard is under 1e-12
        failed[large] |= crossed[large] | (spent(initial[large], size[large], log_c[large]) > luck[large])
        lincoln[large] = np.where(crossed[large], 1, -np.expm1(-load_hazard(size[large])))
        rows.append([lincoln.mean(), lincoln.std() / count**0.5, failed.mean(), failed.std() / count**0.5])
        found = np.flatnonzero(size > DETECTS.rvs(count, random))
        initial[found], log_c[found] = (
            REPAIRED.rvs(len(found), random),
            random.normal(LOG_C, LOG_C_STD, len(found)),
        )
        born[found], luck[found] = age, random.exponential(size=len(found))
    return np.array(rows).T


def virkler(path, free_exponent=False):
    """Crack lengths, the even panels' cycles, and a model whose prior is fitted on the odd panels."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    lengths, odd, even = table[:, 0], table[:, 1::2], table[:, 2::2]
    fine = np.linspace(9, 49.8, 2001)
    middle = (fine[1:] + fine[:-1]) / 2
    intensity = 48.28 * np.sqrt(np.pi * middle / 1000 / np.cos(np.pi * middle / 152.4))

    def cycles(exponent):
        return np.interp(lengths, fine, np.append(0, np.cumsum(intensity**-exponent * np.diff(fine))))

    def normal(values):
        return {"distribution": "normal", "mean": float(values.mean()), "std": float(values.std(ddof=1))}

    fits = [
        optimize.least_squares(lambda p, n=n: (cycles(p[1]) / 10 ** p[0] - n) / 1e4, [-7, 3]).x for n in odd.T
    ]
    log_c, exponents = np.transpose(fits)
    if free_exponent:
        rho = float(np.corrcoef(log_c, exponents)[0, 1])
        prior = {
            "variables": {"log_c": normal(log_c), "m": normal(exponents)},
            "correlations": [["log_c", "m", rho]],
        }
    else:
        m = float(exponents.mean())
        prior = {"variables": {"log_c": normal(np.log10(cycles(m)[-1] / odd[-1]))}, "constants": {"m": m}}
    rate = "paris(48.28 * centre_crack(size / 1000, 0.1524), 10**log_c, m)"
    model = {
        **prior,
        "age": "cycles",
        "horizon": 1000,
        "inputs": {"cycles": {"default": 0}},
        "sensors": {"gauge": {"predict": "panel.size", "noise": 0.1}},
        "components": {"panel": {"growth": {"initial": 9, "rate": rate, "critical": 49.8, "until": 400000}}},
    }
    return lengths, even.T, model


def stream(new_asset, lengths, panels, every):
    """By crack length: the mean error of the median life, and how many panels' 90% intervals held the truth.

    Also how many readings left a status other than `ok`.
    """
    errors, covered, doubted = {15: [], 20: [], 30: []}, dict.fromkeys((15, 20, 30), 0), 0
    for cycles in panels:
        asset = new_asset()
        for i, (length, now) in enumerate(zip(lengths[lengths <= 30], cycles, strict=False)):
            if i % every == 0 or length in errors:
                asset.update({"cycles": now, "gauge": length})
                doubted += asset.status != "ok"
            if length in errors:
                life = asset.reports["panel"]["remaining_life"]
                errors[length].append(abs(now + life["p50"] - cycles[-1]) / cycles[-1])
                covered[length] += bool(life["p05"] <= cycles[-1] - now <= life["p95"])
    return {length: (float(np.mean(each)), covered[length]) for length, each in errors.items()}, doubted


def wear(**keys):
    """Steady wear from nothing, with a gauge."""
    growth = {"initial": 0, "rate": "k", "critical": 1, "until": 2000, "runs": 2048}
    return {
        **crack(sensor={"noise": 0.02}),
        "variables": {"k": {"distribution": "normal", "mean": 0.001, "std": 0.0002}},
        "components": {"hole": {"growth": growth}},
        **keys,
    }


def assert_restores_exactly(asset, steps):
    """Before each reading or event, a copy is made from a snapshot. It must give the same record."""
    for time, step in enumerate(steps):
        twin = Asset(asset.name, asset.built)
        twin.restore(stored.loads(stored.dumps(asset.state())))
        for each in (asset, twin):
            (each.handle if "event" in step else each.update)(step, time)
        assert json.dumps(twin.record(), allow_nan=False) == json.dumps(asset.record())


def survivors(ages, loaded, severity, count=400_000):
    """By plain Monte Carlo, at each age: the share of cracks that has not failed, and Lincoln's SFPOF."""
    random = np.random.default_rng(0)
    initial, log_c = INITIAL.rvs(count, random), random.normal(LOG_C, LOG_C_STD, count)
    large = size_at(initial, log_c, max(ages)) > 0.1  # below it the hazard is under 1e-12
    initial, log_c, luck = initial[large], log_c[large], random.exponential(size=large.sum())
    sizes = size_at(initial, log_c, np.array(ages)[:, None])
    crossed = sizes >= CRITICAL * (1 - 1e-12)
    failed = crossed | (loaded * spent(initial, sizes, log_c) > luck)
    lincoln = np.where(crossed, 1, -np.expm1(-loaded * severity * load_hazard(sizes)))
    return 1 - failed.sum(axis=1) / count, lincoln.sum(axis=1) / count
