"""The turbine's update time, its table's error and its solver's best power coefficient; the arm's lift."""

import os
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from configs import turbine_rotor as rotor
from simulators import turbine_trial
from simulators.beam import Beam
from simulators.turbine import AIR, SHORT, Truth, outcome
from twin.built import build_all
from twin.config.expressions import Program
from twin.config.loader import load_config
from twin.fleet import Fleet, refresh_in_line


def update_times(fleet: Fleet) -> None:
    asset, seconds = fleet.asset("turbine"), []
    steer = turbine_trial.steered_by(asset)

    def timed(reading, second):
        start = time.process_time()
        commands = steer(reading, second)
        seconds.append(time.process_time() - start)
        return commands

    turbine_trial.run(turbine_trial.steered_by(fleet.asset("turbine-warm")), 1, SHORT)
    turbine_trial.run(timed, 0, SHORT)
    mean, high = np.mean(seconds), np.percentile(seconds, 99)
    print(f"an update with nine candidates: mean {mean * 1e3:.2f} ms, 99th percentile {high * 1e3:.2f} ms")
    print(f"  {0.1 / mean:.0f}× inside 10 Hz")

    samples, start = asset.chain.belief.samples()[1], time.process_time()
    for yaw, pitch in np.ndindex(3, 3):
        outcome(Truth(samples["wind"], samples["direction"], yaw, pitch, 1.8))
    print(f"  {(time.process_time() - start) / mean:.0f}× faster than the direct solver on the same samples")


def table_error(fleet: Fleet) -> None:
    built, polar = fleet.models["turbine"], rotor.analytic_polar()
    wind, speed, pitch = np.random.default_rng(1).uniform([0, 0, 0], [30, 1.8, 90], (50_000, 3)).T
    values = {"wind": wind, "direction": 0, "yaw": 0, "pitch": pitch, "rotor_speed": speed}
    exact, rated = rotor.loads(wind, speed, pitch, polar), rotor.loads(14, 1.8, 10, polar)
    units = {"flap": ("flap", 1), "torque": ("torque", 1), "thrust": ("thrust_stress", 0.0535)}
    for key, (name, factor) in units.items():
        [found] = Program([built.model.expand(built.model.derived[name])], built.tables)(values)
        error = np.abs(found / factor * 1000 / AIR - exact[key]).max() / rated[key]
        print(f"table of {key}: within {error:.2%} of the rated {rated[key] * AIR / 1000:.0f} kN (m)")
    wind, pitch = 1.8 * rotor.TIP / np.linspace(0.5, 25, 250)[:, None], np.linspace(-5, 40, 46)
    power = rotor.loads(wind, 1.8, pitch, polar)["torque"] * 1.8 / (0.5 * np.pi * rotor.TIP**2 * wind**3)
    print(f"largest power coefficient: {power.max():.3f}; the Betz limit is {16 / 27:.3f}")


def lift(fleet: Fleet, seed: int) -> list[float]:
    """The beam's β before and after the arm props 0.85 kg, and the lowest of any motor on the way."""
    asset, plant, betas = fleet.asset("beam"), Beam(seed), []
    plant.weight = 0.85
    for step in range(70):
        asset.update(plant.read(), step * plant.period)
        refresh_in_line(asset)
        if step == 10:
            asset.handle({"event": "move", "to": {"u": 0.3, "v": -0.05}})
        for topic, payload in asset.outbox:
            if topic == "command":
                plant.obey("beam", payload)
        asset.outbox.clear()
        betas.append([report["beta_low"] for report in asset.reports.values()])
    beam, motors = np.split(np.array(betas), [4], axis=1)
    return [beam[10].min(), beam[-1].min(), motors.min()]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as state:
        config = load_config("turbine")
        fleet = Fleet(config, build_all(config, Path(state)))
        update_times(fleet)
        table_error(fleet)
        config = load_config("beam")
        lifts = np.array([lift(Fleet(config, build_all(config, Path(state))), seed) for seed in range(10)])
        for label, betas in zip(("beam before", "beam after", "weakest motor"), lifts.T, strict=True):
            print(f"{label}: β {betas.min():.2f} to {betas.max():.2f} in {len(betas)} runs")
