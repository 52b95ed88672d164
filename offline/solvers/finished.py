"""Matches a table of finished runs to the points that were asked for.

Rows are matched by their coordinates, never by position or number: a table made for an earlier version of
the model must not pass for this one's.
"""

from decimal import Decimal

import numpy as np
from scipy.spatial import KDTree

from offline.job import Job
from offline.solvers.call import Results
from twin.errors import InputError
from twin.ingest.tables.table import open_table
from twin.numeric import Floats

COARSEST = 0.02  # the most rounding that is accepted, as a share of a coordinate's interquartile range


def match_runs(job: Job, name: str, points: Floats) -> Results:
    solver = job.model.solvers[name]
    export = f"twin points CONFIG --solver {name}"
    if not solver.files():
        raise InputError(
            f"{solver.runs}: there is no such file yet. Write the points with '{export}', run them, "
            f"and save them there with {', '.join(solver.outputs)} filled in."
        )
    lines, given, outputs, why = _read(job, name)
    spread = np.subtract(*np.percentile(points, [75, 25], axis=0))
    spread[spread == 0] = 1.0
    last_digit = np.vectorize(lambda x: 10.0 ** int(Decimal(repr(float(x))).normalize().as_tuple().exponent))
    slack = np.minimum(last_digit(given) + 1e-6 * np.abs(given), COARSEST * spread)

    nearest = KDTree(points / spread).query(given / spread, p=np.inf)[1]
    stray = lines[(np.abs(points[nearest] - given) > slack).any(axis=1)]
    if len(stray):
        problem = f"{solver.runs}:{stray[0]}: this row and {len(stray) - 1:,} more match no point"
        if len(stray) > len(lines) / 2:
            raise InputError(
                f"{problem}. Either the model has changed since '{export}', or the values of "
                f"{', '.join(solver.arguments)} were converted or rounded too far. Keep six digits."
            )
        job.note(f"{problem}, and are not used.")

    values = np.full((len(points), len(solver.outputs)), np.nan)
    choices = KDTree(given / spread).query(
        points / spread, k=list(range(1, min(4, len(given)) + 1)), p=np.inf
    )[1]
    for row in choices.T[::-1]:  # the nearest row that fits is written last
        fits = (np.abs(points - given[row]) <= slack[row]).all(axis=1) & np.isfinite(outputs[row]).any(axis=1)
        values[fits] = outputs[row[fits]]
    if np.isnan(values).all():
        raise InputError(why or f"{solver.runs}: no run has a result. Fill in {', '.join(solver.outputs)}.")
    return Results(values, why or f"missing or empty in {solver.files()[0].name}")


def _read(job: Job, name: str) -> tuple[Floats, Floats, Floats, str]:
    """Each distinct point's line, coordinates and outputs. A repeated run counts as its last result."""
    solver = job.model.solvers[name]
    runs: dict[tuple[float | None, ...], tuple[int, list[float | None]]] = {}
    why = ""
    with open_table(solver.files()[0]) as table:
        coordinates = [table.column(key) for key in solver.arguments]
        results = [table.column(key) for key in solver.outputs]
        for line, cells in table:
            point = tuple(table.number(line, cells, i) for i in coordinates)
            if None in point:
                empty = solver.arguments[point.index(None)]
                raise InputError(f"{solver.runs}:{line}: {empty} is empty. Fill it in, or remove the row.")
            try:
                outputs = [table.number(line, cells, i) for i in results]
            except InputError as error:  # solvers write words such as 'diverged' in place of a result
                outputs, why = [None] * len(results), why or str(error)
            if None not in outputs or point not in runs:
                runs[point] = line, outputs
    if not runs:
        raise InputError(f"{solver.runs}: it has no rows. Add one for each finished run.")
    lines, rows = zip(*runs.values(), strict=True)
    return np.array(lines), np.array(list(runs), dtype=float), np.array(rows, dtype=float), why
