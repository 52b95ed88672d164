"""β against quadrature, in seeded cases whose evidence thins the bank of curves out.

python -m benchmarks.growth_thinning [FIRST_SEED LAST_SEED]
"""

import sys
import tempfile
import time

import numpy as np

from benchmarks.growth_shared import asset_of
from tests.growth.thinning import followed, random_case

DEEPEST = 5.5  # beyond this β only the band is judged


def main(state: str, first: int = 0, last: int = 15) -> None:
    errors, records, missed, doubted, seconds = [], 0, 0, 0, 0.0
    for seed in range(first, last + 1):
        case = random_case(seed, runs=8192)
        asset, start = asset_of(case.model, state), time.process_time()
        for report, exact in followed(asset, case):
            records += 1
            outside = not report["beta_low"] - 0.02 <= min(exact, 10) <= report["beta_high"] + 0.02
            if "status" in report:
                doubted += 1
            elif exact < DEEPEST:
                errors.append(abs(report["beta"] - exact))
            missed += outside and "status" not in report
            if outside or "status" in report:
                band = ", ".join(f"{report[key]:.2f}" for key in ("beta_low", "beta", "beta_high"))
                print(f"seed {seed}, age {report['age']:g}: {band} for {exact:.2f}", report.get("reason", ""))
        seconds += time.process_time() - start
    print(f"{records} records, {1e3 * seconds / records:.0f} ms each: {doubted} in doubt")
    print(f"{missed} were ok with a band that misses by over 0.02")
    if errors:
        print(f"{len(errors)} below β {DEEPEST}: mean error {np.mean(errors):.3f}, worst {max(errors):.3f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(folder, *map(int, sys.argv[1:]))
