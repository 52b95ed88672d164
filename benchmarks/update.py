"""CPU time of the whole `Twin.update`, beside the plain NumPy recursion, `particles` and a Kalman step.

With `--quick`, the two peers that need environments of their own are left out.
"""

import gc
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from peers import python_with
from update_models import CASES, SCALING, readings

import twin
from twin.config.expressions import Program, names

SAMPLES = 2**17
COUNT = 3000
ROUNDS = 7


def ours(model, rows, state):
    """The mean and the longest update, and the share of records that are not `ok`."""
    asset, times, doubted = twin.build({"models": {"m": model}}, state), [], 0
    asset.record()  # which makes the asset
    gc.collect()
    for row in rows:
        start = time.thread_time()
        record = asset.update(row)
        times.append(time.thread_time() - start)
        doubted += record["status"] != "ok"
    return np.mean(times), max(times), doubted / len(rows)


def side_by_side(model, rows, state):
    """Ours and NumPy take turns, since the machine's speed drifts. The round of the median ratio is given."""
    ours(model, rows, state)  # which loads the compiled code
    rounds = np.array([(*ours(model, rows, state), plain_numpy(model, rows)) for _ in range(ROUNDS)])
    ratios = rounds[:, 3] / rounds[:, 0]
    mean, _, doubted, numpy = rounds[np.argsort(ratios)[ROUNDS // 2]]
    return mean, rounds[:, 1].max(), doubted, numpy, f"{ratios.min():.0f} to {ratios.max():.0f}"


def plain_numpy(written, rows):
    """The paper's recursion, with all that can be computed ahead. It gives no error band and no residuals."""
    model, random = twin.load({"models": {"m": written}}).models["m"], np.random.default_rng(0)
    values = {name: each.from_normal(random.normal(size=SAMPLES)) for name, each in model.variables.items()}
    predictions = [model.expand(sensor.predict) for sensor in model.sensors.values()]
    program, noises = Program(predictions), np.array([sensor.noise for sensor in model.sensors.values()])
    sensed = np.column_stack([values[name] for name in model.variables if name in names(*predictions)])
    margins = Program(model.expand(each.limit_state) for each in model.components.values())(values)
    prior, squares, pf = (
        np.full(SAMPLES, 1 / SAMPLES),
        sensed**2,
        (np.column_stack(margins) <= 0).astype(float),
    )
    ahead = None if model.inputs else np.column_stack(program(values))
    weights, times = prior, []
    for row in rows[:40]:
        start = time.thread_time()
        predicted = np.column_stack(program(values | row)) if model.inputs else ahead
        logs = -0.5 * (((predicted - [row[name] for name in model.sensors]) / noises) ** 2).sum(axis=1)
        weights = np.exp(logs - logs.max()) * (model.memory * weights + (1 - model.memory) * prior)
        weights /= weights.sum()
        mean = weights @ sensed
        _ = weights @ squares - mean**2, weights @ pf
        times.append(time.thread_time() - start)
    return np.median(times)


def peer(name, requirement, task):
    command = [python_with(name, requirement), Path(__file__).with_name(f"update_{name}.py")]
    return min(float(subprocess.check_output(command, input=json.dumps(task), text=True)) for _ in range(3))


def peers(written, rows):
    """A bootstrap filter of as many particles, and a Kalman step of as many states and sensors."""
    model = twin.load({"models": {"m": written}}).models["m"]
    predictions = [model.expand(sensor.predict) for sensor in model.sensors.values()]
    task = {
        "states": len(names(*predictions) & model.variables.keys()),
        "sensors": len(predictions),
        "samples": SAMPLES,
    }
    return peer("particles", "particles==0.4", task), peer("filterpy", "filterpy==1.4.5", task)


def main(state):
    print(
        f"{'':24}{'update':>9}{'longest':>10}{'not ok':>8}{'NumPy':>10}"
        f"{'ratio':>7}{'rounds':>12}{'aim':>5}{'particles':>12}{'filterpy':>10}"
    )
    for name, (model, truth, aim) in CASES.items():
        rows = readings(model, COUNT, truth)
        mean, longest, doubted, numpy, span = side_by_side(model, rows, state)
        others = (
            ""
            if "--quick" in sys.argv
            else "{:>9.0f} µs{:>7.0f} µs".format(*np.multiply(peers(model, rows), 1e6))
        )
        print(
            f"{name:24}{mean * 1e6:6.0f} µs{longest * 1e3:7.1f} ms{doubted:8.2%}{numpy * 1e6:7.0f} "
            f"µs{numpy / mean:6.0f}×{span:>12}{aim:4}×{others}"
        )
    few, many = (
        min(ours(model, readings(model, 500, truth), state)[0] for _ in range(3))
        for model, truth in SCALING.values()
    )
    print(f"ten times the gauges (20 to 200) cost {many / few:.1f} times as much")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(folder)
