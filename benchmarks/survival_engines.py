"""Remaining life on NASA's C-MAPSS engines: fit the training file, then `twin replay` the test file.

Every setting is the default. Both the median and the truth are capped at 125 cycles, as is usual for this
data; the interval is scored against the uncapped truth.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ENGINES = Path(__file__).parents[2] / "shared" / "data" / "engines"
COLUMNS = [f"setting{i}" for i in range(1, 4)] + [f"s{i}" for i in range(1, 22)]
CAP = 125


def score(name: str, suffix: str, folder: Path) -> str:
    survival = {
        "history": str(ENGINES / f"train_{name}{suffix}"),
        "columns": ["unit", "cycle", *COLUMNS],
        "unit": "unit",
        "covariates": COLUMNS,
    }
    model = {
        "age": "cycle",
        "horizon": 30,
        "inputs": {key: {} for key in ["cycle", *COLUMNS]},
        "components": {"engine": {"survival": survival}},
    }
    config = folder / f"{name}.yaml"
    config.write_text(json.dumps({"models": {"engine": model}, "assets": {"*": {"model": "engine"}}}))
    test = ENGINES / f"test_{name}{suffix}"
    command = ["replay", str(config), str(test), "--json", "--last", "--state", str(folder)]
    done = subprocess.run(
        [sys.executable, "-m", "twin", *command], capture_output=True, text=True, check=True
    )
    records = sorted(map(json.loads, done.stdout.splitlines()), key=lambda record: int(record["asset"]))
    lives = [record["components"]["engine"]["remaining_life"] for record in records]
    low, median, high = (np.array([life[key] for life in lives]) for key in ("p05", "p50", "p95"))
    truth = np.loadtxt(ENGINES / f"RUL_{name}.txt")
    error = np.sqrt(np.mean((np.minimum(median, CAP) - np.minimum(truth, CAP)) ** 2))
    covered = ((low <= truth) & (truth <= high)).sum()
    return (
        f"{name}: RMSE {error:.2f}; p05 to p95 covers {covered} of {len(truth)} "
        f"({(truth < low).sum()} failed sooner), with a median width of {np.median(high - low):.0f} cycles; "
        f"{sum(record['status'] != 'ok' for record in records)} are not 'ok'"
    )


if __name__ == "__main__":
    if not ENGINES.exists():
        sys.exit(f"{ENGINES} is absent.")
    with tempfile.TemporaryDirectory() as scratch:
        for each in (("FD001", ".txt"), ("FD002", ".txt.gz")):
            print(score(*each, Path(scratch)), flush=True)
