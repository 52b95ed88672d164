"""Remaining life of 39 real battery cells, each forecast by a fit that never saw it.

Every setting is the default. On the same folds stands a regression with three terms: for each capacity, log
life left on the first capacity and on the age at which that capacity was reached.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from twin.asset import Asset
from twin.built import build_all
from twin.config.loader import config_from

CELLS = Path(__file__).parents[2] / "shared" / "data" / "degradation" / "battery_cells.csv"
COLUMNS = ["v_mean", "cc_time", "cv_time", "capacity"]
HORIZON, FAR = 100, 1000  # cycles


def by_twin(training: pd.DataFrame, test: pd.DataFrame, folder: Path) -> list[dict]:
    training.to_csv(path := folder / "cells.csv", index=False)
    survival = {"history": str(path), "unit": "cell", "covariates": COLUMNS}
    inputs = {key: {} for key in ["cycle", *COLUMNS]}
    model = {
        "age": "cycle",
        "horizon": HORIZON,
        "inputs": inputs,
        "components": {"cell": {"survival": survival}},
    }
    built, found = build_all(config_from({"models": {"m": model}}), folder)["m"], []
    for _, rows in test.groupby("cell"):
        asset = Asset("m", built)
        for values in rows[["cycle", *COLUMNS]].to_dict("records"):
            asset.update(values)
            record = asset.record()
            life = record["components"]["cell"]["remaining_life"]
            found.append({**life, "zone": record["risk"]["zone"], "status": record["status"]})
    return found


def by_regression(training: pd.DataFrame, test: pd.DataFrame) -> list[float]:
    cells = [rows for _, rows in training.groupby("cell")]
    firsts, lives = np.array([(rows.capacity.iloc[0], rows.cycle.max()) for rows in cells]).T
    ages = np.array([np.interp(-test.capacity, -rows.capacity.cummin(), rows.cycle) for rows in cells])
    found = []
    for reached, first, age in zip(
        ages.T, test.groupby("cell").capacity.transform("first"), test.cycle, strict=True
    ):
        terms = np.column_stack([np.ones(len(cells)), firsts, reached])
        b = np.linalg.lstsq(terms, np.log(np.maximum(lives - reached, 1)))[0]
        found.append(float(np.exp(min(b @ [1, first, age], np.log(2 * lives.max())))))
    return found


def main(folds: int) -> None:
    cells, parts = pd.read_csv(CELLS), []
    left = cells.groupby("cell").cycle.transform("max") - cells.cycle
    fold = cells.groupby("cell").ngroup() % folds
    for k in range(folds):
        training, test = cells[fold != k], cells[(fold == k) & (left > 0)]
        with tempfile.TemporaryDirectory() as scratch:
            found = pd.DataFrame(by_twin(training, test, Path(scratch)), index=test.index)
        parts.append(found.assign(regression=by_regression(training, test), left=left))
    every = pd.concat(parts)
    error, peer = ((every[key] - every.left).abs().mean() for key in ("p50", "regression"))
    covered = ((every.p05 <= every.left) & (every.left <= every.p95)).mean()
    acting = every.zone == "intervene"
    print(f"{folds} folds, {len(every):,} readings; {(every.status != 'ok').mean():.1%} are not 'ok'")
    print(
        f"mean error: {error:.0f} cycles, and {peer:.0f} for the regression; p05 to p95 covers {covered:.1%}"
    )
    print(f"in 'intervene': {acting[every.left > FAR].mean():.1%} of readings with over {FAR:,} cycles left,")
    print(f"and {acting[every.left <= HORIZON].mean():.1%} of those with {HORIZON} or fewer")


if __name__ == "__main__":
    if not CELLS.exists():
        sys.exit(f"{CELLS} is absent.")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--folds", type=int, default=39, help="default: 39, which leaves out one cell at a time"
    )
    main(parser.parse_args().folds)
