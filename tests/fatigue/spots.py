"""Models, signals and closed forms for the tests of fatigue."""

import numpy as np
from scipy.special import ndtr, ndtri

START = 1_700_000_000.0
VARIABLES = {
    "log_a": {"distribution": "normal", "mean": 12.3, "std": 0.2},
    "scf": {"distribution": "lognormal", "mean": 1.2, "std": 0.12},
    "delta": {"distribution": "lognormal", "mean": 1.0, "std": 0.3},
}
WELD = {"stress": "strain", "curve": {"log_a": "log_a", "m": 3}, "factor": "scf", "capacity": "delta"}
PLAIN = {"stress": "strain", "curve": {"log_a": 12, "m": 3}}


def model(fatigue=WELD, **keys):
    spot = {"fatigue": {"representative": 0.5, **fatigue}}
    return {
        "horizon": 8760,
        "variables": VARIABLES,
        "inputs": {"strain": {}},
        "components": {"weld": spot},
    } | keys


def send(asset, samples, at=0.0, rate=1.0, **others):
    """`at` is in seconds from the start. Gives the weld's report."""
    asset.update({"strain": {"rate": rate, "samples": samples}, **others}, START + at)
    return asset.reports.get("weld")


def zigzag(size, count=3600):
    """Half a cycle of this range for each sample."""
    return np.resize([-size / 2, size / 2], count)


def log_moments(name):
    mean, std = VARIABLES[name]["mean"], VARIABLES[name]["std"]
    variance = np.log1p((std / mean) ** 2)
    return np.log(mean) - variance / 2, variance


# Of log(Σ n·S³ at failure), for WELD.
LIFE_MEAN = np.log(10) * 12.3 + log_moments("delta")[0] - 3 * log_moments("scf")[0]
LIFE_STD = np.sqrt((np.log(10) * 0.2) ** 2 + log_moments("delta")[1] + 9 * log_moments("scf")[1])


def exact_beta(borne, ahead):
    """For WELD, from Σ n·S³ so far and within the horizon."""
    now, later = (np.log([borne, borne + ahead]) - LIFE_MEAN) / LIFE_STD
    return -ndtri((ndtr(later) - ndtr(now) if now < 0 else ndtr(-now) - ndtr(-later)) / ndtr(-now))
