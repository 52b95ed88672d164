"""Held-out scores of calibrated growth models on three sets of real records, by `twin validate` alone.

    python benchmarks/calibration.py [FOLDS [NAME ...]]

Without FOLDS every unit is left out in turn, which takes several minutes.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from twin.cli import main

DATA = Path(__file__).parent.parent.parent / "shared" / "data"


def model(
    age: str, sensor: str, unit: str, variables: dict[str, tuple[str, float, float]], **growth: Any
) -> dict[str, Any]:
    """The variables and the noise are rough guesses, which the calibration replaces."""
    return {
        "age": age,
        "horizon": growth["until"] / 50,
        "asset": {"source": unit},
        "variables": {
            name: {"distribution": kind, "mean": mean, "std": std}
            for name, (kind, mean, std) in variables.items()
        },
        "inputs": {age: {"default": 0}},
        "sensors": {sensor: {"predict": "part.size", "noise": 0.1}},
        "components": {"part": {"growth": growth}},
    }


def lasers(critical: float) -> dict[str, Any]:
    return model(
        "hours",
        "increase",
        "unit",
        {"k": ("lognormal", 0.005, 0.003)},
        initial=0,
        rate="k",
        critical=critical,
        until=12_000,
    )


PANELS = model(
    "cycles",
    "crack_mm",
    "panel",
    {"log_c": ("normal", -7, 0.5), "m": ("normal", 3, 0.5)},
    initial=9,
    rate="10**log_c * (48.28 * centre_crack(size / 1000, 0.1524))**m",
    critical=49.8,
    until=400_000,
)
CELLS = model(
    "cycle",
    "capacity",
    "cell",
    {"q0": ("normal", 1.2, 0.05), "k": ("lognormal", 1e-4, 1e-4), "b": ("lognormal", 10, 10)},
    initial="q0",
    rate="-k * (1 + b * (q0 - size))",
    critical=0.88,
    until=5000,
)
CASES = {
    "lasers": (lasers(10), "degradation/lasers.csv", []),
    "lasers-6": (lasers(6), "degradation/lasers.csv", []),  # a rise that all 15 reached
    "panels": (PANELS, "cracks/virkler.csv", ["--wide", "cycles"]),
    "cells": (CELLS, "degradation/battery_cells.csv", []),
}

if __name__ == "__main__":
    folds = sys.argv[1] if len(sys.argv) > 1 else "1000"
    for name in sys.argv[2:] or CASES:
        section, file, options = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            config = Path(folder, "config.yaml")
            config.write_text(json.dumps({"models": {name: section}}))
            main(["validate", str(config), str(DATA / file), "--folds", folds, "--state", folder, *options])
        print(flush=True)
