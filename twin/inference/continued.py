"""A solver's table as a sensor's prediction reads it: continued beyond its grid, and across its failed runs.

If no reading could land there, the posterior would be cut off at the edge, and an overload would pass for the
largest load in the table. The limit states still read the table itself, so what lands there counts as
failure.
"""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from twin.config.expressions import Node, in_order, names
from twin.contracts.solvers import StoredTable
from twin.numeric import Floats

_SPANS = 100  # times an axis's length, by which it is continued at each end


def tables_read(predictions: Iterable[Node], solvers: Collection[str]) -> list[Node]:
    """The calls of those solvers' tables."""
    calls = (node for node in in_order(*predictions) if node.op == "call")
    return [node for node in calls if node.name.partition(".")[0] in solvers]


def continued(
    solvers: Mapping[str, StoredTable], predictions: Iterable[Node], inputs: Collection[str]
) -> dict[str, StoredTable]:
    """The tables that the predictions read. An axis that only inputs move along stays as it is."""
    along: dict[str, set[int]] = {}
    for call in tables_read(predictions, solvers):
        moved = (axis for axis, arg in enumerate(call.args) if not names(arg).issubset(inputs))
        along.setdefault(call.name.partition(".")[0], set()).update(moved)
    return {name: _along(solvers[name], sorted(axes)) for name, axes in along.items()}


def _along(table: StoredTable, places: list[int]) -> StoredTable:
    axes, values = dict(table["axes"]), table["values"]
    for place in places:
        key, nodes = list(axes.items())[place]
        reach = _SPANS * (nodes[-1] - nodes[0])
        axes[key] = np.concatenate([[nodes[0] - reach], nodes, [nodes[-1] + reach]])
        values = {output: _at(axes[key], nodes, each, place) for output, each in values.items()}
    return {"axes": axes, "values": values, "errors": table["errors"]}


def _at(wanted: Floats, nodes: Floats, values: Floats, axis: int) -> Floats:
    """Each line along the axis, linearly from its finished runs. One that has under two stays undefined."""
    lines = np.moveaxis(values, axis, -1).reshape(-1, len(nodes))
    found = _linear(wanted, nodes, lines)
    for line in np.flatnonzero(np.isnan(lines).any(axis=1)):
        if (known := ~np.isnan(lines[line])).sum() > 1:
            found[line] = _linear(wanted, nodes[known], lines[line, known])
    return np.moveaxis(found.reshape(*np.delete(values.shape, axis), -1), -1, axis).copy()


def _linear(wanted: Floats, nodes: Floats, values: Floats) -> Floats:
    cells = (np.searchsorted(nodes, wanted, side="right") - 1).clip(0, len(nodes) - 2)
    shares = (wanted - nodes[cells]) / (nodes[cells + 1] - nodes[cells])
    return np.asarray(values[..., cells] * (1 - shares) + values[..., cells + 1] * shares)
