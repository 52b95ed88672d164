"""The 16 reference problems: accuracy at default settings, and CPU time to a 5% coefficient of variation."""

import json
import os
import subprocess
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from peers import python_with

from offline.job import Job
from offline.limit_states.posterior import build
from twin.config.loader import config_from
from twin.inference import mixture

PROBLEMS = (Path(__file__).parents[2] / "shared/data/reliability-problems.json").read_text()


def ours(problem, **settings):
    """From the checked config to pf, which is the part that OpenTURNS is timed on too."""
    written = {
        "variables": problem["variables"],
        "components": {"g": {"limit_state": problem["limit_state"]}},
    }
    model = config_from({"models": {"m": written | settings}}).models["m"]
    mixture._net.cache_clear()
    start = time.process_time()
    pf = build(Job("m", model, Path(), quiet=True), {})["fixed"]["now"]["g"][0]
    return time.process_time() - start, pf / problem["pf"] - 1


command = [python_with("openturns", "openturns"), Path(__file__).with_name("rare_events_openturns.py")]
theirs = map(json.loads, subprocess.check_output(command, input=PROBLEMS, text=True).splitlines())
ours(json.loads(PROBLEMS)[0])  # loads the Sobol tables
print(f"{'':20} {'default':>17} {'ours to 5%':>17} {'OpenTURNS to 5%':>17}")
wins = 0
for problem, (seconds, pf) in zip(json.loads(PROBLEMS), theirs, strict=True):
    runs = ours(problem), ours(problem, target_cov=0.05), (seconds, pf / problem["pf"] - 1)
    wins += runs[1][0] < seconds
    cells = (f"{each * 1000:7.1f} ms {error:+6.1%}" for each, error in runs)
    print(f"{problem['name']:20}", *cells, f"{seconds / runs[1][0]:6.1f}×")
print(f"faster on {wins} of 16")
