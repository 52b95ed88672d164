"""Hot spots that share variables: β against a joint Monte Carlo, and the time that a finding takes.

python -m benchmarks.growth_shared accuracy [FIRST_SEED LAST_SEED]
python -m benchmarks.growth_shared speed [HOT_SPOTS]
"""

import os
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does

import numpy as np
from scipy import stats

from tests.growth.hot_spots import Wing, at_least, inspection, random_wing
from twin.asset import Asset
from twin.built import build_all
from twin.config.loader import config_from

DEEPEST = 5.0  # the β beyond which the reference has too few samples


def asset_of(model: dict[str, object], state: str) -> Asset:
    return Asset("wing", build_all(config_from({"models": {"wing": model}}), Path(state))["wing"])


def accuracy(state: str, first: int = 0, last: int = 7) -> None:
    errors: dict[str, list[float]] = {"holes": [], "systems": []}
    outside = doubted = 0
    for seed in range(first, last + 1):
        wing = random_wing(seed)
        # A measured crack's own future wanders, which the reference leaves out.
        model, needed = wing.model(wander=0), min(1 + seed % 3, len(wing.stresses))
        model["system"] = {"gates": {"top": {"at_least": needed, "of": list(model["components"])}}}
        record = wing.tell(asset_of(model, state)).record()
        weights, pf = wing.joint()
        exact = stats.norm.isf([*(weights @ pf), weights @ at_least(needed, pf)])
        worst = 0.0
        for report, beta in zip([*record["components"].values(), record["system"]], exact, strict=True):
            if abs(beta) < DEEPEST:
                errors["systems" if report is record["system"] else "holes"].append(report["beta"] - beta)
                outside += not report["beta_low"] - 0.01 <= beta <= report["beta_high"] + 0.01
                worst = max(worst, report["beta"] - beta, key=abs)
        doubted += record["status"] != "ok"
        shared = 1 + bool(wing.load_std) + bool(wing.quality_std)
        print(
            f"seed {seed}: {len(wing.stresses)} holes, {shared} shared, {len(wing.findings)} findings, "
            f"{record['status']}, system β {record['system']['beta']:.2f} for {exact[-1]:.2f}, "
            f"worst {worst:+.3f}"
        )
    for kind, each in errors.items():
        print(f"{len(each)} {kind}: mean error {np.abs(each).mean():.3f}, worst {np.abs(each).max():.3f}")
    print(f"{outside} bands missed by over 0.01; {doubted} records were not ok")


def speed(state: str, count: int = 100) -> None:
    findings = (6000, 1, 0.03), (6000, 0, 0.06)
    wing = Wing(np.linspace(11, 13, count).round(2).tolist(), findings=findings)
    model = wing.model()
    model["system"] = {"gates": {"top": {"at_least": 2, "of": list(model["components"])}}}
    asset = asset_of(model, state)
    steps = [("a first reading", {"flights": 5990}), ("a reading", {"flights": 6000})]
    for title, step in steps + [("a finding", inspection(hole, size)) for _, hole, size in findings]:
        start = time.process_time()
        (asset.handle if "event" in step else asset.update)(step)
        print(f"{title} among {count} hot spots: {time.process_time() - start:.2f} s of CPU, {asset.status}")
    weights, pf = wing.joint()
    exact = stats.norm.isf(weights @ pf)[2:]
    errors = np.abs([each["beta"] for each in asset.reports.values()][2:] - exact)[exact < DEEPEST]
    print(f"{len(errors)} of the others have a β under {DEEPEST}: worst error {errors.max():.3f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        {"accuracy": accuracy, "speed": speed}[sys.argv[1]](folder, *map(int, sys.argv[2:]))
