"""How often the error band holds the exact β, and where the method stops working. Takes a few minutes."""

import contextlib
import io
import os
import sys
import tempfile
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parent.parent))

import numpy as np

import twin
from tests.limit_states import bounded, cases, generator, islands, piecewise, ridges, strips, test_accuracy
from twin.built import build_all
from twin.fleet import Fleet


def final(model, readings):
    with tempfile.TemporaryDirectory() as state, contextlib.redirect_stderr(io.StringIO()):
        live = twin.build({"models": {"m": model}}, state)
        record = [live.update(reading) for reading in readings][-1]
    return record["status"], record["components"]["part"]


def coverage(count=240):
    held, unsafe, doubted, errors = 0, 0, 0, []
    for seed in range(count):
        model, readings, exact = cases.varied(seed)
        status, part = final(model, readings)
        held += part["beta_low"] <= exact <= part["beta_high"]
        unsafe += part["level"] == "safe" and exact < 3.6
        doubted += status != "ok"
        errors.append(abs(part["beta"] - exact))
    print(f"{count} cases: the band holds {held}, falsely safe {unsafe}, not ok {doubted}")
    print(f"error in β: median {np.median(errors):.4f}, worst {max(errors):.4f}")


def generated(count=320):
    """Each model is asked live, and as a what-if from its default input."""
    errors, unsafe, held = {"live": [], "what-if": []}, 0, 0
    for seed in range(count):
        for route, (status, part, exact) in generator.answers(seed).items():
            errors[route] += [abs(part["beta"] - exact)] if status == "ok" else []
            unsafe += part["level"] == "safe" and exact < 3.7
            held += part["beta_low"] <= exact <= part["beta_high"]
    print(
        f"{count} generated models, both ways: falsely safe {unsafe}, the band holds {held / 2 / count:.1%}"
    )
    for route, found in errors.items():
        print(
            f"{route}: not ok {count - len(found)}, error in β: median {np.median(found):.4f}, "
            f"worst {max(found):.4f}"
        )


def report(name, answers):
    """Each answer is a status, an estimate and the exact β."""
    errors = [abs(part["beta"] - exact) for status, part, exact in answers if status == "ok"]
    unsafe = sum(part["level"] == "safe" and exact < 3.7 for _, part, exact in answers)
    held = np.mean([part["beta_low"] <= exact <= part["beta_high"] for _, part, exact in answers])
    print(
        f"{name}: {len(answers)} answers, not ok {len(answers) - len(errors)}, falsely safe {unsafe}, "
        f"over 0.05 off {sum(each > 0.05 for each in errors)}, worst {max(errors):.3f}, "
        f"the band holds {held:.1%}",
        flush=True,
    )


def hidden_regions(seeds=range(2000, 2200)):
    """Corners, ridges, islands, strips and bounded priors, on other seeds than those that the tests pin."""
    for name, family in (("piecewise", piecewise), ("bent ridges", ridges), ("islands", islands)):
        found = map(family.case, seeds)
        report(name, [(*final(model, [reading]), exact) for model, reading, exact in found])
    report("strips", [(*final(model, readings), exact) for model, readings, exact in map(strips.case, seeds)])
    parts, systems = [], []
    for seed in seeds[::2]:
        model, readings, indices = bounded.case(seed)
        both = seed % 4 > 0
        model["system"] = {"gates": {"top": {"and" if both else "or": ["a", "b"]}}}
        with tempfile.TemporaryDirectory() as state, contextlib.redirect_stderr(io.StringIO()):
            live = twin.build({"models": {"m": model}}, state)
            for reading, exact in zip(readings, indices, strict=True):
                record = live.update(reading)
                parts += [
                    (record["status"], record["components"][key], exact[i]) for i, key in enumerate("ab")
                ]
                systems.append((record["status"], record["system"], exact[2 + both]))
    # The grid is too coarse for a rarer failure, or a rarer survival.
    report("bounded priors", [each for each in parts if -2.5 < each[2] < 5.5])
    report("trees over them", [each for each in systems if -2.5 < each[2] < 5.5])


def limits(hidden, noises=(0.3, 1e-2, 1e-4, 1e-6)):
    print(f"\nWorst error of 3 at β = 4, {'uncertain' if hidden else 'fixed'} capacity, by noise / prior std")
    print("variables", *(f"{noise:>12g}" for noise in noises))
    for variables in (1, 2, 4, 8, 20, 50):
        cells = []
        for noise in noises:
            errors, statuses = [], set()
            for seed in range(3):
                model, readings, exact = cases.linear(
                    np.random.default_rng(seed), 4.0, variables, 1.0, noise, 3, hidden
                )
                status, part = final(model, readings)
                statuses.add(status)
                errors += [abs(part["beta"] - exact)] if status == "ok" else []
            # A wrong answer given as 'ok' must show, even beside honest doubts.
            doubted = statuses != {"ok"} and max(errors, default=0) < 0.1
            cells.append(min(statuses - {"ok"}) if doubted else f"{max(errors):.3f}")
        print(f"{variables:9}", *(f"{cell:>12}" for cell in cells), flush=True)


def long_runs():
    """The suite's test of a fresh load on a lasting stiffness, over many more readings."""
    with tempfile.TemporaryDirectory() as state, contextlib.redirect_stderr(io.StringIO()):

        def asset_of(model):
            config = twin.load({"models": {"m": model}})
            return Fleet(config, build_all(config, Path(state))).asset("m")

        for case in [(1, False, 1500), (1, True, 300), (0.9, True, 200)]:
            test_accuracy.test_a_fresh_load_on_a_lasting_stiffness(asset_of, *case)
    print("\nA fresh load on a lasting stiffness: within 0.05 at each of up to 1,500 readings")


if __name__ == "__main__":
    generated()
    coverage()
    hidden_regions()
    limits(hidden=1)
    limits(hidden=0)
    long_runs()
