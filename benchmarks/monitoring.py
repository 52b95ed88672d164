"""How well a calibrated model watches a structure.

    python benchmarks/monitoring.py dam|simulated|speed [SEEDS]

`dam` needs ../shared/data/monitoring/icold_dam.csv. Each calibration runs the `twin calibrate` command.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent))

from tests.calibration import structures
from tests.support import SHARED

HEALTHY, LATER = 3000, 3000  # rows
CASES = [
    ("frequencies", 4, 0.7, "shocks"),
    ("frequencies", 4, 0.9, "shocks"),
    ("frequencies", 4, 0.8, "spells"),
    ("strains", 6, 0.8, "shocks"),
    ("frequencies", 4, 0.97, "shocks"),
]


def dam(folder: Path, _: int) -> None:
    records, alarms = structures.dam_trial(folder, folder, SHARED / "monitoring/icold_dam.csv", every=30)
    rmse, coverage, flagged = structures.dam_scores(records)
    print(f"{len(records)} rows: RMSE of cb2 {rmse:.2f} mm, {flagged:.1%} flagged")
    print(*(f"{key}: {share:.1%} within the 95% band" for key, share in coverage.items()), sep="\n")
    delays, after = alarms.T
    print(
        f"{len(alarms)} steps of 5 mm: found after {np.median(delays):g} readings, and {delays.max():g} at "
        f"worst; {np.mean(delays <= 3):.0%} within 3"
    )
    print(f"{after.mean():.0%} of the year's later rows flagged, and {after.min():.0%} at worst")


def simulated(folder: Path, seeds: int) -> None:
    print("| structure | correlation | tails | healthy flagged | median delay | within 20 | flagged after |")
    for number, (kind, sensors, correlation, tails) in enumerate(CASES):
        flags, alarms = [], []
        for seed in range(seeds):
            (own := folder / f"{number}-{seed}").mkdir()
            case = structures.structure(kind, HEALTHY + LATER, sensors, correlation, tails, 100 + seed)
            _, flagged, found = structures.trial(own, folder, case, HEALTHY)
            flags.append(flagged.mean())
            alarms.append(found)
        delays, after = np.vstack(alarms).T
        print(
            f"| {sensors} {kind} | {correlation} | {tails} | "
            f"{np.mean(flags):.1%}, at worst {max(flags):.1%} | "
            f"{np.median(delays):g} | {np.mean(delays <= 20):.0%} | {after.mean():.0%} |",
            flush=True,
        )


def speed(folder: Path, _: int) -> None:
    for kind, sensors in (("frequencies", 12), ("strains", 6)):
        (own := folder / kind).mkdir()
        case = structures.structure(kind, 100_000, sensors)
        arguments, start = structures.write(own, case.model, case.columns), time.process_time()
        fit, _ = structures.calibrated(own, folder, *arguments, "--fit", "k*", *case.hold)
        seconds, constants = time.process_time() - start, len(case.model["constants"])
        print(
            f"100,000 rows of {sensors} {kind}, {constants} constants: {seconds:.0f} s of CPU",
            *fit["warnings"],
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run = {"dam": dam, "simulated": simulated, "speed": speed}[sys.argv[1]]
        run(Path(scratch), int(sys.argv[2]) if sys.argv[2:] else 3)
