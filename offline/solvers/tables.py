"""Tabulates solvers over their grids, and checks each table against further runs between its nodes."""

import numpy as np

from offline.job import Job
from offline.solvers.samples import solve
from twin.config.solvers import Solver
from twin.contracts.solvers import StoredTable
from twin.errors import InputError
from twin.numeric import Array, Floats
from twin.solver_tables import SolverTable

MAX_CHECKS = 1000


def build(job: Job) -> dict[str, StoredTable]:
    return {name: _tabulate(job, name) for name, solver in job.model.solvers.items() if solver.grid}


def grid_points(solver: Solver) -> Floats:
    """The nodes, then the centres of some cells, where interpolation errs most."""
    axes = [axis.nodes() for axis in solver.grid.values()]
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    cells = int(np.prod([len(axis) - 1 for axis in axes]))
    checks = min(cells, MAX_CHECKS, max(16, len(nodes) // 8))
    return np.concatenate(
        [nodes, _centres(axes, np.random.default_rng(0).choice(cells, checks, replace=False))]
    )


def _centres(axes: list[Floats], cells: Array) -> Floats:
    corner = np.unravel_index(cells, [len(axis) - 1 for axis in axes])
    return np.column_stack([(axis[i] + axis[i + 1]) / 2 for axis, i in zip(axes, corner, strict=True)])


def _roughness(axes: list[Floats], table: Floats) -> Floats:
    """(axes, *cells): the error that each axis should cause in each cell, from the change of slope."""
    errors = []
    for k, axis in enumerate(axes):
        width = np.diff(axis)
        slope = np.diff(np.moveaxis(table, k, -1)) / width
        bend = np.nan_to_num(np.abs(np.diff(slope, prepend=slope[..., :1], append=slope[..., -1:])))
        error = np.moveaxis(np.maximum(bend[..., 1:], bend[..., :-1]) * width / 8, -1, k)
        for other in set(range(len(axes))) - {k}:
            error = (np.delete(error, 0, other) + np.delete(error, -1, other)) / 2
        errors.append(error)
    return np.array(errors)


def _tabulate(job: Job, name: str) -> StoredTable:
    solver = job.model.solvers[name]
    axes = [axis.nodes() for axis in solver.grid.values()]
    shape = [len(axis) for axis in axes]
    size, points = int(np.prod(shape)), grid_points(solver)
    results = solve(job, name, points)
    tables = {key: results[:size, j].reshape(shape).copy() for j, key in enumerate(solver.outputs)}
    checks, exact = points[size:], results[size:]
    if solver.function:  # a narrow feature can slip between random checks, so look where the table bends most
        each = max(1, len(checks) // (2 * len(tables)))
        roughest = [np.argsort(_roughness(axes, t).sum(axis=0), axis=None)[-each:] for t in tables.values()]
        more = _centres(axes, np.unique(roughest))
        checks, exact = np.concatenate([checks, more]), np.concatenate([exact, solve(job, name, more)])

    errors = {}
    for (output, table), truth in zip(tables.items(), exact.T, strict=True):
        miss = np.abs(SolverTable(axes, table)(*checks.T) - truth)
        if np.isnan(miss).all():
            raise InputError(
                f"solvers.{name}: too many runs failed to check the table of {output}. Mend them."
            )
        errors[output] = float(np.nanmax(miss) / (np.nanmax(np.abs(table)) or np.nanmax(np.abs(truth)) or 1))
        if errors[output] > solver.tolerance:
            worst = checks[np.nanargmax(miss)]
            cell = [int(np.searchsorted(axis, x)) - 1 for axis, x in zip(axes, worst, strict=True)]
            coarse = solver.arguments[int(np.argmax([each[tuple(cell)] for each in _roughness(axes, table)]))]
            place = ", ".join(f"{key} = {x:.6g}" for key, x in zip(solver.arguments, worst, strict=True))
            raise InputError(
                f"solvers.{name}: the table of {output} is off by {errors[output]:.2%} of its largest value "
                f"at {place}, over the tolerance of {solver.tolerance:.2%}. Give {coarse!r} more points "
                "there, or raise 'tolerance'."
            )
    job.note(
        f"the table of {name} has {size:,} points. At {len(checks):,} more it is within "
        f"{max(errors.values()):.2%} of each output's largest value."
    )
    return {"axes": dict(zip(solver.grid, axes, strict=True)), "values": tables, "errors": errors}
