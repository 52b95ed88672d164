"""Survival components with a row a unit, on simulated fleets: against lifelines, and against the known truth.

Times are CPU times, the least of several rounds in which the twin and lifelines take turns.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter
from lifelines.utils import concordance_index

from offline.job import Job
from offline.survival.build import build
from twin.asset import Asset
from twin.built import BuiltModel
from twin.config.loader import config_from
from twin.reliability import beta_of

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.survival import fleets

HORIZON, NAMES = 100, ["a", "b", "c"]
FLEETS = 100  # the units of one fleet share its fit's error, so it is the number of fleets that counts


def fitted(frame: pd.DataFrame) -> Asset:
    with tempfile.TemporaryDirectory() as scratch:
        frame.to_csv(path := Path(scratch, "history.csv"), index=False)
        model = config_from({"models": {"m": fleets.model(path)}}).models["m"]
        arrays = build(Job("m", model, path.parent, quiet=True), "part")
    tree = {"hash": "", "tables": {}, "bank": {}, "components": {"part": arrays}}
    return Asset("m", BuiltModel("m", model, tree, path.parent))


def reports(asset: Asset, rows: pd.DataFrame) -> list[dict]:
    found = []
    for values in rows[["t", *NAMES]].to_dict("records"):
        asset.update(values)
        found.append(asset.reports["part"])
    return found


def against_lifelines() -> None:
    frame = fleets.lives(1000)
    asset, peer = fitted(frame), CoxPHFitter().fit(frame, "t", "failed")
    units = fleets.lives(200, seed=1).assign(t=np.linspace(50, 1200, 200))
    theirs = (
        1
        - peer.predict_survival_function(units, times=[HORIZON], conditional_after=units.t.to_numpy()).iloc[0]
    )
    ours = [each["plain"]["pf"] for each in reports(asset, units)]
    print(f"largest difference from lifelines in pf, over 200 units: {np.abs(ours - theirs).max():.1e}")

    readings, one, part = (
        units[["t", *NAMES]].to_dict("records"),
        units[NAMES].iloc[:1],
        asset.chain.components["part"],
    )

    def component() -> None:
        for values in readings:
            part.vet(values)
            asset.inputs.update(values)
            part.read(values)
            part.report()

    def whole() -> None:
        new = Asset("m", asset.built)  # an asset's age cannot go back
        for values in readings:
            new.update(values)

    def pf() -> None:
        peer.predict_survival_function(one, times=[HORIZON], conditional_after=[300])

    def pf_and_life() -> None:
        pf()
        peer.predict_median(one, conditional_after=[300])

    tasks: dict[Callable[[], None], int] = {component: 200, whole: 200, pf: 1, pf_and_life: 1}
    best = dict.fromkeys(tasks, np.inf)
    for _ in range(60):
        for task, count in tasks.items():
            task()  # so that neither starts with a cold cache
            start = time.process_time()
            task()
            best[task] = min(best[task], (time.process_time() - start) / count)
    print(f"lifelines: {best[pf] * 1e3:.2f} ms for pf, {best[pf_and_life] * 1e3:.2f} ms with the median life")
    for name, task in (("the component's update", component), ("the whole asset's update", whole)):
        ratios = f"{best[pf] / best[task]:.0f}× and {best[pf_and_life] / best[task]:.0f}× faster"
        print(f"{name}: {best[task] * 1e6:.1f} µs, {ratios}")


def correction() -> None:
    for truth in (fleets.curved, fleets.linear):
        scores, test = [], fleets.lives(2000, truth, seed=100)
        for seed in range(10):
            asset = fitted(fleets.lives(500, truth, seed))
            found = reports(asset, test.assign(t=300.0))
            hazards = [[-each["plain"]["hazard"] for each in found], [-each["hazard"] for each in found]]
            scores.append([concordance_index(test.t, each, test.failed) for each in hazards])
        (plain, corrected), gains = np.mean(scores, axis=0), np.diff(scores)
        best = concordance_index(test.t, -truth(test[NAMES].to_numpy()), test.failed)
        print(
            f"{truth.__name__} truth, 10 fleets of 500: held-out C-index {plain:.3f} plain, {corrected:.3f} "
            f"corrected (gains {gains.min():+.3f} to {gains.max():+.3f}); the truth itself scores {best:.3f}"
        )


def calibration() -> None:
    for size in (72, 500):
        held, overstated, covered, means = [], [], [], []
        for seed in range(FLEETS):
            units = fleets.lives(300, seed=1000 + seed)
            units["t"] = np.sort(np.random.default_rng(seed).uniform(0, 900, len(units)))
            risk, age = fleets.linear(units[NAMES].to_numpy()), units.t.to_numpy()
            found = reports(fitted(fleets.lives(size, seed=seed)), units)
            beta = np.array([beta_of(pf) for pf in fleets.true_pf(risk, age, HORIZON)])
            low, high = (np.array([each[key] for each in found]) for key in ("beta_low", "beta_high"))
            life = {
                key: np.array([each["remaining_life"][key] for each in found])
                for key in ("p05", "p50", "p95")
            }
            held += list((low <= beta) & (beta <= high))
            overstated += list(beta < low)
            covered += list(fleets.true_pf(risk, age, life["p95"]) - fleets.true_pf(risk, age, life["p05"]))
            means += list(fleets.true_pf(risk, age, life["p50"]))
        error = np.reshape(held, (FLEETS, -1)).mean(axis=1).std() / np.sqrt(FLEETS)
        print(
            f"{FLEETS} fleets of {size}: the band holds β for {np.mean(held):.1%} ± {error:.1%} of units, "
            f"and is too high for {np.mean(overstated):.1%}; {np.mean(covered):.1%} of lives end between "
            f"p05 and p95, and {np.mean(means):.1%} before p50"
        )


if __name__ == "__main__":
    against_lifelines()
    correction()
    calibration()
