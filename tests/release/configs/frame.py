"""The cache is keyed by this file's bytes, so it must never be edited."""

from pathlib import Path


def solve(load):
    Path(__file__).with_name("solver-was-run").touch()
    return {"stress": 2.4 * load + 0.002 * load**2}
