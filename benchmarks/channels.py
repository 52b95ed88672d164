"""False alarms of channel health on sound sensors, how soon a freeze is seen, and what a reading costs.

python benchmarks/channels.py
"""

import csv
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from twin.channels.frozen import Frozen
from twin.channels.health import Health
from twin.channels.values import ValueCheck
from twin.config.loader import config_from
from twin.config.model import Model

DATA = Path(__file__).parent.parent.parent / "shared" / "data"
LENGTH = 5_000  # readings of each simulated sensor
SEEDS = 3


def model_of(noises: dict[str, float]) -> Model:
    model = {
        "variables": {"x": {"distribution": "normal", "mean": 0, "std": 1}},
        "sensors": {name: {"predict": "x", "noise": noise} for name, noise in noises.items()},
        "inputs": {"i": {}},
        "components": {"part": {"limit_state": "9 - x"}},
    }
    return config_from({"models": {"m": model}}).models["m"]


def alarms(values: Iterable[float], noise: float, name: str = "s") -> list[tuple[int, float]]:
    """The reading at which each alarm begins, and its value. `s` is a sensor, and `i` an input."""
    frozen, found, before = Frozen(model_of({"s": noise})), [], False
    for at, value in enumerate(values):
        frozen.saw({name: value})
        if frozen.names and not before:
            found.append((at, value))
        before = bool(frozen.names)
    return found


def loads(random: np.random.Generator) -> list[np.ndarray]:
    """Steady, drifting, swinging, in shifts, and busy at first but then at rest; in units of the noise."""
    t = np.arange(LENGTH)
    return [
        np.full(LENGTH, random.uniform(0, 100)),
        t * random.uniform(0.001, 0.1),
        50 * np.sin(t / random.uniform(5, 300)),
        np.repeat(random.uniform(0, 100, LENGTH // 250), 250),
        np.where(t < 500, random.uniform(0, 100, LENGTH), random.uniform(0, 100)),
    ]


def simulated() -> None:
    count = false = 0
    for seed in range(SEEDS):
        random = np.random.default_rng(seed)
        for step in (0.001, 0.1, 0.5, 1, 2, 3, 5, 10, 50):  # the resolution
            for polls in (1, 10):  # for each new value
                for load in loads(random):
                    values = np.round((load + random.normal(size=LENGTH)) / step) * step
                    polled = np.repeat(values, polls)[:LENGTH].tolist()
                    false += len(alarms(polled, 1.0)) + len(alarms(polled, 1.0, "i"))
                    count += LENGTH
    print(f"simulated: {false} false alarms in {count:,} readings, each as a sensor's and an input's")
    for step in (0.001, 0.1, 0.5, 1, 2):
        delays = []
        for seed in range(200):
            values = np.round(np.random.default_rng(seed).normal(70, 1, 60) / step) * step
            found = alarms([*values.tolist(), *[values[-1]] * 2000], 1.0)
            delays.append(found[0][0] - 59 if found else np.inf)
        low, middle, high = np.quantile(delays, [0, 0.5, 1], method="nearest")
        print(f"  resolution {step:g}σ: a freeze is seen after {middle:g} repeats ({low:g} to {high:g})")


def real(name: str, noises: dict[str, float], unit: str | None = None) -> None:
    if not (DATA / name).exists():
        print(f"{name} is absent")
        return
    series = defaultdict(list)
    with (DATA / name).open() as file:
        for row in csv.DictReader(file):
            for column, cell in row.items():
                if cell and (key := next((each for each in noises if column.startswith(each)), None)):
                    series[row[unit] if unit else "", column, noises[key]].append(float(cell))
    found = [
        (*key[:2], kind, *alarm)
        for key, values in series.items()
        for kind in "si"
        for alarm in alarms(values, key[2], kind)
    ]
    print(f"{name}: {len(found)} alarms in {sum(map(len, series.values())):,} values {found[:8] or ''}")


def cost(sensors: int) -> None:
    names = [f"s{n}" for n in range(sensors)]
    model = model_of(dict.fromkeys(names, 1.0))
    rows = [
        dict(zip(names, row, strict=True))
        for row in np.random.default_rng(0).normal(size=(2000, sensors)).tolist()
    ]
    health, check, heard = Health(model), ValueCheck(model), dict[str, float]()

    def whole(row: dict[str, float], now: float) -> None:
        check.inputs_in(row)
        health.saw(row, now)
        health.doubts(now)

    def loop(row: dict[str, float], now: float) -> None:
        for name in row:
            if now > heard.get(name, -1.0):
                heard[name] = now

    def timed(step: Callable[[dict[str, float], float], None]) -> float:
        spans = []
        for turn in range(7):
            start = time.process_time()
            for at, row in enumerate(rows, turn * len(rows)):
                step(row, float(at))
            spans.append(time.process_time() - start)
        return min(spans) / len(rows) * 1e6

    print(f"{sensors} sensors: {timed(whole):.1f} µs a reading; a bare loop over them {timed(loop):.1f} µs")


if __name__ == "__main__":
    cost(1)
    cost(40)
    simulated()
    real("bridge/load_test_all_100Hz.csv", {"FRC": 0.3, "DMS": 0.5, "ACC": 1e-3, "INC": 1e-3})
    real("wind/sdwpf_two_days.csv", {"Wspd": 0.5, "Wdir": 3.0}, "TurbID")
