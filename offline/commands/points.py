"""`twin points`: the points for an outside solver to run, as CSV with empty columns for its results."""

import sys
from argparse import ArgumentParser, Namespace

from twin.commands import add_config
from twin.errors import InputError, suggest


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--solver", metavar="NAME", help="NAME or MODEL.NAME, when several solvers have 'runs'"
    )


def run(args: Namespace) -> None:
    import numpy as np

    from offline.solvers.tables import grid_points
    from twin.config.loader import load_config
    from twin.ingest.tables.table import write_table

    solvers = {
        f"{key}.{name}": (model, solver)
        for key, model in load_config(args.config).models.items()
        for name, solver in model.solvers.items()
        if solver.runs
    }
    if not solvers:
        raise InputError(
            f"{args.config}: no solver has 'runs'. Add one that names the table you will fill in."
        )
    chosen = [key for key in solvers if args.solver in (None, key, key.partition(".")[2])]
    if len(chosen) != 1:
        raise InputError(f"--solver must name one solver with 'runs'. {suggest(args.solver or '', solvers)}")
    model, solver = solvers[chosen[0]]
    if solver.grid:
        points = grid_points(solver)
    else:
        from offline.limit_states.bank import fixed_points

        values = fixed_points(model)
        points = np.unique(np.column_stack([values[key] for key in solver.variables]), axis=0)
    blank = [""] * len(solver.outputs)
    write_table(sys.stdout, [*solver.arguments, *solver.outputs], ([*row, *blank] for row in points.tolist()))
    print(
        f"{len(points):,} points. Fill in {', '.join(solver.outputs)} and save as {solver.runs}.",
        file=sys.stderr,
    )
