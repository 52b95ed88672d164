"""A replay's report as the file grows: its size, its peak memory, and its CPU time against `twin replay`."""

import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

START = 1_772_366_400
OVERLOAD = 125  # kN, once in each file; the other loads stay under 80


def twin(folder: Path, *args: str) -> tuple[float, float]:
    """CPU seconds, and the peak memory in MB."""
    command = [sys.executable, "-m", "twin", *args, "--state", "state"]
    child = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"twin {args[0]} failed.")
    return used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "warm.csv").write_text(f"cell\n60\n{OVERLOAD}\n60\n")
        twin(folder, "report", "hoist", "--replay", "warm.csv")
        for rows, assets, compared in ((100_000, 1, True), (1_000_000, 1, False), (100_000, 1000, True)):
            with (folder / "loads.csv").open("w") as file:
                file.write("asset,time,cell\n")
                for row in range(rows):
                    load = OVERLOAD if row == rows // 3 else 60 + 20 * math.sin(row / 3000)
                    file.write(f"hoist-{row % assets + 1},{START + row // assets},{load:.2f}\n")
            cpu, memory = twin(folder, "report", "hoist", "--replay", "loads.csv")
            page = (folder / "hoist-replay.html").read_text(encoding="utf-8")
            lowest = page.partition("The lowest β was ")[2].partition(",")[0]
            print(f"{rows:,} rows, {assets:,} assets: {len(page.encode()) / 1000:.0f} kB, lowest β {lowest}")
            print(f"  twin report: {cpu:.1f} s, {memory:.0f} MB")
            if compared:
                plain, memory = twin(folder, "replay", "hoist", "loads.csv", "--last")
                print(f"  twin replay: {plain:.1f} s, {memory:.0f} MB; the report takes {cpu / plain:.2f}×")


if __name__ == "__main__":
    main()
