"""Growth runs a second beside SciPy's solve_ivp at equal accuracy, and the SFPOF beside quadrature."""

import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.integrate import quad, solve_ivp

from offline.build import build
from simulators.airframe import PARIS_M, STRESS, intensity
from tests.growth import reference
from twin.asset import Asset
from twin.components.growth.curves import CLOCK
from twin.components.growth.integrator import grow
from twin.components.growth.law import GrowthLaw
from twin.config.loader import config_from, load_config

RUNS, CHECKED = 65_536, 24


def model_of(data):
    return config_from({"models": {"m": data}}).models["m"]


def speed(title, model, rate_of):
    """`rate_of(values)` gives one run's rate function, written directly in NumPy."""
    law = GrowthLaw(model, "hole", {})
    points = np.random.default_rng(0).standard_normal((RUNS, law.dimension))
    seconds = []
    for _ in range(4):
        started = time.process_time()
        runs = grow(law, points)
        seconds.append(time.process_time() - started)
    lives = runs.knots[np.cumsum(runs.counts) - 1, CLOCK][:CHECKED]
    values, (initial, critical, _) = law.values(points), law.prepare(points)
    rates = [rate_of({key: each[i] for key, each in values.items()}) for i in range(CHECKED)]
    cases = list(zip(rates, initial, critical, strict=False))
    exact = np.array(
        [quad(lambda a, f=f: 1 / f(a), a0, end, epsrel=1e-10, limit=500)[0] for f, a0, end in cases]
    )
    error = max(np.abs(lives / exact - 1).max(), 1e-7)
    for tolerance in 10.0 ** -np.arange(3, 11):
        # Over size, as here: that is also the quickest way to use solve_ivp.
        started = time.process_time()
        theirs = [
            solve_ivp(lambda x, _, f=f: np.exp(x) / f(np.exp(x)), np.log([a0, end]), [0.0], rtol=tolerance).y[
                0, -1
            ]
            for f, a0, end in cases
        ]
        their_rate, their_error = CHECKED / (time.process_time() - started), np.abs(theirs / exact - 1).max()
        if their_error <= error:
            break
    ours = RUNS / min(seconds)
    print(
        f"{title}: {ours:,.0f} runs/s, life within {error:.0e}; solve_ivp {their_rate:,.0f} runs/s, "
        f"within {their_error:.0e}; ratio {ours / their_rate:,.0f}"
    )


def accuracy(state):
    ages = [6000, 7000, 8000, 10000, 12000, 14000, 16000, 20000]
    for loaded in (False, True):
        exact, errors = np.array([reference.quadrature(age, loaded) for age in ages]), []
        for seed in range(5):
            asset = Asset("a", build("m", model_of({**reference.crack(loaded), "seed": seed}), state))
            for age, truth in zip(ages, exact, strict=True):
                asset.update({"flights": age})
                report = asset.reports["hole"]
                errors.append(np.abs(np.array([*report["sfpof"].values(), report["pf"]]) / truth - 1))
        lincoln, freudenthal, pf = np.max(errors, axis=0)
        print(
            f"{'With' if loaded else 'Without'} loads, from {exact[0, 0]:.0e} to {exact[-1, 0]:.0e}, "
            f"worst of 5 seeds: Lincoln {lincoln:.1%}, Freudenthal {freudenthal:.1%}, pf {pf:.1%}"
        )


def main():
    airframe = load_config("airframe").models["airframe"]
    growth = airframe.components["hole"].growth.model_copy(update={"strength": None})
    bare = airframe.model_copy(
        update={"components": {"hole": airframe.components["hole"].model_copy(update={"growth": growth})}}
    )

    def paris(v):
        return lambda a: 10 ** v["log_c"] * (12 * np.sqrt(np.pi * a)) ** 3

    def corner(v):
        return lambda a: 10 ** v["log_c"] * (STRESS * intensity(a, v["aspect"], v["edge"])) ** PARIS_M

    speed("Paris's law", model_of(reference.crack(loaded=False)), paris)
    speed("Paris's law, with strength and loads", model_of(reference.crack()), paris)
    speed("Corner crack", bare, corner)
    speed("Corner crack, with strength and loads", airframe, corner)
    with tempfile.TemporaryDirectory() as state:
        accuracy(Path(state))


if __name__ == "__main__":
    main()
