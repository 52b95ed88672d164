"""Fault trees against SCRAM, on the Aralia benchmark: results, analysis time, and the time of a live update.

Times are CPU times. SCRAM is asked for the probability and the importance values with cut sets of order 1
only, its quickest way to them. Its start-up, measured on a tree of one event, is taken off the analysis time.
"""

import csv
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from offline.systems.analysis import analyse, from_files
from offline.systems.availability import simulate
from twin.built import build_all
from twin.config.loader import config_from
from twin.errors import InputError
from twin.fault_trees.tree import YEAR
from twin.fleet import Fleet

TREES = Path(__file__).parents[2] / "shared" / "data" / "fault-trees"
REPAIRS = [4, 4, 10, 10, 24, 24, 24, 8, 8, 48, 48, 24, 24, 12, 48, 48, 4, 4]  # hours, for BE1 to BE18


def scram(path: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = ["scram", "--bdd", "--probability", "true", "--importance", "true", "-l", "1", str(path)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def live(path: Path, state: Path) -> float:
    """One reading, through the whole asset to its record, with every importance measure."""
    config = config_from({"models": {path.stem: {"inputs": {"x": {}}, "system": {"file": str(path)}}}})
    asset = Fleet(config, build_all(config, state)).asset(path.stem)
    start = time.process_time()
    for _ in range(30):
        asset.update({"x": 1.0})
        asset.record()
    return (time.process_time() - start) / 30


def aralia(state: Path) -> None:
    smallest = TREES / "mef" / "single_exponential.xml"
    start_up = min(scram(smallest) for _ in range(5))
    analyse(from_files([TREES / "aralia" / "chinese.xml"]), 1)  # compiles, or loads from numba's cache
    with (TREES / "aralia" / "expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    ours = theirs = worst = 0.0
    ratios, counted, exact = [], [], 0
    for row in rows:
        path, start = TREES / "aralia" / f"{row['tree']}.xml", time.process_time()
        try:
            result = analyse(from_files([path]))
        except InputError:
            print(f"{row['tree']:9} refused after {time.process_time() - start:.1f} s")
            continue
        took = time.process_time() - start
        if not row["top_probability"]:
            print(f"{row['tree']:9} no reference; pf {result['pf']:.9g} in {took:.1f} s")
            continue
        peer, update = scram(path), live(path, state)
        ours, theirs = ours + took, theirs + max(peer - start_up, 0)
        worst = max(worst, abs(result["pf"] / float(row["top_probability"]) - 1))
        ratios.append(peer / update)
        exact += result["fussell_vesely_from"] == "cut_sets"
        if row["minimal_cut_sets"]:
            counted.append(analyse(from_files([path]), 0)["cut_set_count"] == int(row["minimal_cut_sets"]))
        print(f"{row['tree']:9} {took:6.3f} s, SCRAM {peer:6.3f} s; live {1e3 * update:7.3f} ms")
    print(f"\nLargest relative error of {len(ratios)} trees: {worst:.1e}")
    print(
        f"Cut-set counts that match: {sum(counted)} of {len(counted)}; exact Fussell-Vesely on {exact} trees"
    )
    print(f"Analysis: {ours:.2f} s, SCRAM {theirs:.2f} s: {ours / theirs:.2f} of its time")
    print(f"Live update: {statistics.median(ratios):.0f}× faster than running SCRAM again, at the median")


def availability() -> None:
    for title, per_hour in (("an hour", 1.0), ("a year", 1000 / YEAR)):
        subject, up = from_files([TREES / "pv" / "pv.xml"], 10_000), 1.0
        for (name, event), hours in zip(subject.tree.events.items(), REPAIRS, strict=True):
            event.rate *= per_hour
            event.repair = {"distribution": "exponential", "mean": hours}
            if name not in ("BE3", "BE4"):  # together they add under 10⁻¹⁰
                settling = (event.rate + 1 / hours) * 10_000
                up *= 1 - event.rate * 10_000 / settling * (1 - 1 / settling)
        found = simulate(subject, 100_000)
        figures = (
            f"{key} {found[key]['mean']:.5g} ({found[key]['low']:.5g} to {found[key]['high']:.5g})"
            for key in ("unavailability", "mttf", "mttr")
        )
        print(
            f"PV, rates in {'thousandths ' * (per_hour == 1)}{title}: analytic {1 - up:.5g};",
            ", ".join(figures),
        )


if __name__ == "__main__":
    if not TREES.exists() or not shutil.which("scram"):
        sys.exit("This needs ../shared/data/fault-trees and the scram program.")
    with tempfile.TemporaryDirectory() as folder:
        aralia(Path(folder))
    availability()
