"""Fatigue: the speed of counting, the accuracy of β, and the daemon under 100 gauges at 1 kHz.

python benchmarks/fatigue.py counting
python benchmarks/fatigue.py accuracy
python benchmarks/fatigue.py finding
python benchmarks/fatigue.py daemon [SECONDS OF SIGNAL] [ASSETS] [SAMPLES A MESSAGE]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does

import numpy as np
import orjson
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

sys.path.insert(0, str(Path(__file__).parent.parent))

from benchmarks.peers import python_with
from tests.brokers import Daemon, Listener, Mosquitto, wait_for
from tests.fatigue.spots import START, VARIABLES, WELD, model, zigzag
from tests.fatigue.test_sharing import spots
from twin import build
from twin.components.fatigue import rainflow

GAUGES, RATE = 100, 1000


def vibration(random, size):
    """A lightly damped mode at a twentieth of the sampling rate, and a gauge's noise."""
    return lfilter([1], [1, -1.88, 0.98], random.normal(size=size)) + random.normal(0, 0.5, size)


def counting():
    random, size = np.random.default_rng(0), 2_000_000
    peers = python_with("counters", "pylife==2.3.1", "rfcnt==0.6.1")
    for name, signal in {
        "white noise": random.normal(size=size),
        "vibration": vibration(random, size),
    }.items():
        times = []
        for _ in range(4):
            start = time.process_time()
            rainflow.count(np.zeros(0), signal, rainflow.no_cycles())
            times.append(time.process_time() - start)
        ours = min(times[1:])
        with tempfile.TemporaryDirectory() as folder:
            np.save(path := Path(folder, "signal.npy"), signal)
            theirs = subprocess.check_output([peers, Path(__file__).with_name("fatigue_peers.py"), path])
        ratios = ", ".join(f"{each / ours:.1f}× {peer}" for peer, each in json.loads(theirs).items())
        print(f"{name}: {size / ours / 1e6:.0f} million samples a second; {ratios}")


def accuracy(cases=200):
    """Random lognormal models, loads, ages and horizons, against the closed form."""
    random, errors = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as state:
        while len(errors) < cases:
            m, scatter = float(random.choice([3, 3.5, 4, 5])), random.uniform(0.05, 0.3)
            covs = {"scf": random.uniform(0.02, 0.25), "delta": random.uniform(0.05, 0.6)}
            factor, capacity = np.log1p(np.square([*covs.values()]))
            mean = np.log(1e12) - capacity / 2 + m * factor / 2
            std = np.sqrt((np.log(10) * scatter) ** 2 + capacity + m * m * factor)
            age, horizon = 10 ** random.uniform(0, 5.5), 10 ** random.uniform(0, 5)
            hourly = np.exp(mean + std * random.uniform(-7, 1)) / (age + horizon)
            now, later = (np.log(hourly * np.array([age, age + horizon])) - mean) / std
            exact = -ndtri((ndtr(later) - ndtr(now)) / ndtr(-now))
            variables = {
                name: {"distribution": "lognormal", "mean": 1, "std": cov} for name, cov in covs.items()
            }
            fatigue = WELD | {"curve": {"log_a": 12, "m": m, "scatter": scatter}, "initial_age": age - 1}
            twin = build({"models": {"m": model(fatigue, variables=variables, horizon=horizon)}}, state)
            record = twin.update({"time": START, "rate": 1, "strain": zigzag((hourly / 1799.5) ** (1 / m))})
            errors.append(abs(record["components"]["weld"]["beta"] - exact))
    print(
        f"{cases} models: β is within {np.median(errors):.1g} in the median, and {max(errors):.1g} at worst"
    )


def finding():
    """A failure at one of 100 hot spots that share three variables, under one OR gate."""
    tree = {"top": "any", "gates": {"any": {"or": [f"s{n}" for n in range(100)]}}}
    with tempfile.TemporaryDirectory() as state:
        twin = build({"models": {"m": spots(np.linspace(30, 36, 100).round(2), 0.1, system=tree)}}, state)
        before = twin.update({"time": START, "rate": 1, "strain": zigzag(1)})["components"]["s0"]["beta"]
        start = time.process_time()
        after = twin.update({"event": "fault", "component": "s99"})["components"]["s0"]["beta"]
        print(f"{time.process_time() - start:.2f} s; a neighbour's β falls from {before:.2f} to {after:.2f}")


def daemon(seconds=120, assets=GAUGES, samples=RATE):
    """The signal is sent as fast as the daemon takes it. Its load is CPU time over the signal's duration."""
    names = [f"g{n}" for n in range(GAUGES // assets)]
    own = {name: {"fatigue": {"stress": name, "curve": "en1993-71", "factor": "scf"}} for name in names}
    gauges = {
        "horizon": 8760,
        "variables": VARIABLES,
        "inputs": {name: {} for name in names},
        "components": own,
    }
    config = {"models": {"m": gauges}, "assets": {"a*": {"model": "m"}}, "store": {"max_megabytes": 20}}
    signal, steps = vibration(np.random.default_rng(0), 1_000_000).round(2), seconds * RATE // samples
    with (
        tempfile.TemporaryDirectory() as state,
        Mosquitto(Path(state)) as broker,
        Daemon(config, state, broker.url, env=dict(os.environ)) as running,
        Listener(broker.url, "nothing") as client,
    ):
        process, before = Path("/proc", str(running.process.pid)), (0, 0.0)
        for step in range(steps):
            for asset in range(assets):
                for position, name in enumerate(names):
                    at = (step * samples + 7919 * (asset + position)) % (len(signal) - samples)
                    block = {
                        "time": START + step * samples / RATE,
                        "rate": RATE,
                        name: signal[at : at + samples],
                    }
                    payload = orjson.dumps(block, option=orjson.OPT_SERIALIZE_NUMPY)
                    client.publish(f"twin/a{asset}/readings", payload)
            if step % 5 == 4:
                count = (step + 1) * len(names)
                wait_for(
                    lambda count=count: (running.record(f"a{assets - 1}") or {}).get("readings") == count
                )
            if (step + 1) % (steps // 6) == 0:
                cpu = sum(map(int, (process / "stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")
                memory = int((process / "statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
                done = (step + 1) * samples / RATE
                load, stored = (
                    (cpu - before[1]) / (done - before[0]),
                    running.metric("twin_store_bytes") / 1e6,
                )
                print(
                    f"{done:5.0f} s: {load:4.0%} of a core, {memory:.0f} MB resident, {stored:.0f} MB stored"
                )
                before = done, cpu
        last = running.record("a0")["components"]
        running.kill()
        running.start()
        assert all(
            running.record("a0")["components"][name]["cycles"] == last[name]["cycles"] for name in names
        )
        print("After a kill, the counts are the same.")


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (counting, accuracy, finding, daemon)}
    jobs[sys.argv[1]](*map(int, sys.argv[2:]))
