"""Solvers' results at given points, with every failed run reported."""

import numpy as np

from offline.job import Job
from offline.solvers.function import run_function
from twin.numeric import Floats


def solve(job: Job, name: str, points: Floats) -> Floats:
    """(points, arguments) to (points, outputs), with NaN for a failed run."""
    solver = job.model.solvers[name]
    if solver.runs:
        from offline.solvers.finished import match_runs

        values, why = match_runs(job, name, points)
    else:
        values, why = run_function(job, name, points)
    values[~np.isfinite(values)] = np.nan
    if len(failed := np.flatnonzero(np.isnan(values).any(axis=1))):
        first = ", ".join(f"{k} = {x:.6g}" for k, x in zip(solver.arguments, points[failed[0]], strict=True))
        job.note(
            f"{len(failed):,} of {len(points):,} runs of {name} failed ({why or 'no finite result'}), "
            f"one at {first}. What depends on them counts as failure."
        )
    return values


def run(job: Job, values: dict[str, Floats]) -> dict[str, Floats]:
    """Every column of every solver that runs on the samples, at these values of the variables."""
    columns: dict[str, Floats] = {}
    for name, solver in job.model.solvers.items():
        if solver.variables:
            points = np.stack(np.broadcast_arrays(*(values[key] for key in solver.variables)), axis=-1)
            rows = points.reshape(-1, len(solver.variables)).astype(float)
            if solver.vectorized:
                results = solve(job, name, rows)
            else:  # samples may differ only in variables that this solver does not take
                distinct, back = np.unique(rows, axis=0, return_inverse=True)
                results = solve(job, name, distinct)[back.ravel()]
            for column, result in zip(solver.columns(name), results.T, strict=True):
                columns[column] = np.ascontiguousarray(result).reshape(points.shape[:-1])
    return columns
