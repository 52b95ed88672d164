"""CPU time of one update on the plate, beside plain NumPy and `particles`, on one core."""

import contextlib
import io
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from peers import python_with
from scipy.special import ndtr

from simulators.plate import NOISE, Plate
from twin.built import build_all
from twin.cli import main
from twin.config.loader import load_config
from twin.inference.belief import base_bank
from twin.inference.posterior import Posterior

plant = Plate()
READINGS = np.array([list(plant.step()[0].payload.values()) for _ in range(40_000)])


def seconds_each(run, count):
    """The best of five, as others may share the machine."""
    times = []
    for _ in range(5):
        start = time.process_time()
        run()
        times.append((time.process_time() - start) / count)
    return min(times)


def bank_of(samples, state):
    config = load_config("plate")
    models = {"plate": config.models["plate"].model_copy(update={"samples": samples})}
    return base_bank(build_all(config.model_copy(update={"models": models}), state)["plate"])


def ours(bank):
    """Weights, means, stds, and four pf with their error bands."""
    prior = Posterior.prior(bank)
    readings = list(np.hstack([READINGS[:2000] / NOISE, np.ones((2000, 4))]))

    def run():
        posterior = prior
        for i, reading in enumerate(readings):
            posterior = posterior.after(bank, reading, 0.0, not i)

    return seconds_each(run, len(readings))


def plain_numpy(bank):
    """The same recursion on the same samples, with all that can be computed ahead, and no error band."""
    values = np.column_stack(list(bank.values.values()))
    predicted = np.column_stack([predictor(bank.values)[0] for predictor in bank.algebra.predictors])
    pf = ndtr(np.log(predicted / 6.864) / 0.198)
    prior, squares = np.full(len(values), 1 / len(values)), values**2

    def run():
        weights = prior
        for reading in READINGS[:100]:
            likelihood = np.exp(-0.5 * (((predicted - reading) / NOISE) ** 2).sum(axis=1))
            weights = likelihood * (0.5 * weights + 0.5 * prior)
            weights /= weights.sum()
            mean = weights @ values
            _ = weights @ squares - mean**2, weights @ pf

    return seconds_each(run, 100)


def with_particles(samples):
    command = [python_with("particles", "particles==0.4"), Path(__file__).with_name("kernel_particles.py")]
    task = json.dumps([samples, READINGS[:100].tolist()])
    return min(float(subprocess.check_output(command, input=task, text=True)) for _ in range(3))


def replayed(state):
    """`twin replay plate FILE --last`, whole, over a CSV file with timestamps."""
    stamps = np.datetime64("2026-03-01") + np.arange(len(READINGS)) * np.timedelta64(100, "ms")
    rows = (f"{stamp}Z,{','.join(map(str, row))}\n" for stamp, row in zip(stamps, READINGS, strict=True))
    (state / "plate.csv").write_text("time,a,b,c,d\n" + "".join(rows))

    def run():
        with (
            contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())),
            contextlib.redirect_stderr(io.StringIO()),
        ):
            assert main(["replay", "plate", str(state / "plate.csv"), "--last", "--state", str(state)]) == 0

    return seconds_each(run, len(READINGS))


with tempfile.TemporaryDirectory() as folder:
    small, large = bank_of(2**17, Path(folder)), bank_of(2**20, Path(folder))
    update, larger, numpy_update, whole = ours(small), ours(large), plain_numpy(small), replayed(Path(folder))
    peer = with_particles(2**17)
print(f"plain NumPy, 2^17 samples  {numpy_update * 1e6:8.0f} µs")
print(f"particles, 2^17            {peer * 1e6:8.0f} µs")
print(
    f"update, 2^17               {update * 1e6:8.1f} µs   "
    f"{numpy_update / update:.0f}× NumPy, {peer / update:.0f}× particles"
)
print(f"update, 2^20               {larger * 1e6:8.1f} µs   {larger / update:.1f}× the cost of 2^17")
print(f"whole replayed reading     {whole * 1e6:8.1f} µs   {numpy_update / whole:.0f}× NumPy")
