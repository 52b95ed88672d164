"""Twenty 400 s runs of the simulated turbine, controlled and fixed. Give a path to also plot the first."""

import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.special import ndtr, ndtri

from simulators.turbine import LONG
from simulators.turbine_trial import Trial, run, steered_by
from twin.built import build_all
from twin.config.loader import load_config
from twin.fleet import Fleet

SEEDS, FLOOR = range(20), 3.7


def both(state: Path, seed: int) -> tuple[Trial, Trial]:
    config = load_config("turbine")
    asset = Fleet(config, build_all(config, state)).asset("turbine")
    return run(steered_by(asset), seed, LONG), run(None, seed, LONG)


def plot(controlled: Trial, fixed: Trial, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 7), layout="constrained")
    wind, angles, beta, power = panels = figure.subplots(4, sharex=True)
    seconds, truth = controlled.seconds, controlled.truth
    wind.plot(seconds, truth.wind, color="0.25", linewidth=0.8)
    angles.plot(seconds, np.abs(truth.direction - truth.yaw), "C0", linewidth=0.8, label="yaw off the wind")
    angles.plot(seconds, truth.pitch, "C2", linewidth=0.8, label="pitch")
    for trial, colour, label in ((fixed, "C1", "fixed"), (controlled, "C0", "controlled")):
        beta.plot(seconds, np.minimum(-ndtri(trial.pf), 10), colour, linewidth=0.8, label=label)
        power.plot(seconds, trial.power, colour, linewidth=0.8, label=label)
    beta.axhline(FLOOR, color="C3", linestyle="--", linewidth=1, label="floor")
    for panel, label in zip(panels, ("wind, m/s", "controlled, °", "true β", "power, kW"), strict=True):
        panel.set_ylabel(label)
        panel.spines[["top", "right"]].set_visible(False)
        if panel is not wind:
            panel.legend(loc="lower left" if panel is beta else "upper left", frameon=False, ncols=3)
    power.set(xlabel="seconds", xlim=(0, 400))
    wind.set_title("The simulated turbine in a calm and a gale")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as state, ProcessPoolExecutor() as pool:
        build_all(load_config("turbine"), Path(state))
        pairs = list(pool.map(partial(both, Path(state)), SEEDS))
    print(f"the floor allows pf = {ndtr(-FLOOR):.2e}")
    for label, trials in zip(("controlled", "fixed"), zip(*pairs, strict=True), strict=True):
        pf, energy = np.array([(trial.gale_pf, trial.calm_energy) for trial in trials]).T
        print(
            f"{label}: true pf over the gale {pf.mean():.1e} (runs {pf.min():.1e} to {pf.max():.1e}); "
            f"{energy.mean():.2f} kWh in the calm"
        )
    wins = sum(controlled.calm_energy > fixed.calm_energy for controlled, fixed in pairs)
    print(f"more energy in the calm in {wins} of {len(pairs)} runs")
    if sys.argv[1:]:
        plot(*pairs[0], sys.argv[1])
