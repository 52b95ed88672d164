"""Tabulated solvers as functions: multilinear interpolation that never extrapolates.

Outside the grid, and in every cell that touches a failed run, the answer is NaN: unknown.
"""

from typing import Any

import numpy as np

from twin.config.expressions import Function
from twin.contracts.solvers import StoredTable
from twin.numeric import Array, Floats, compiled


@compiled
def _interpolate(points: Floats, nodes: Floats, starts: Array, corners: Array, values: Floats) -> Floats:
    """`points` is (axes, n). Axis k is `nodes[starts[k]:starts[k + 1]]`; `corners` are a cell's offsets."""
    axes, n = points.shape
    base = np.zeros(n, np.int64)
    shares = np.empty((axes, n))
    for k in range(axes):
        axis = nodes[starts[k] : starts[k + 1]]
        last, stride = len(axis) - 2, corners[1 << k]
        scale = (last + 1) / (axis[-1] - axis[0])
        for i in range(n):
            x = points[k, i]
            if not axis[0] <= x <= axis[-1]:
                shares[k, i] = np.nan
                continue
            cell = min(int((x - axis[0]) * scale), last)  # right at once on an even axis
            if not axis[cell] <= x <= axis[cell + 1]:
                cell, above = 0, last + 1
                while above - cell > 1:
                    middle = (cell + above) // 2
                    cell, above = (middle, above) if axis[middle] <= x else (cell, middle)
            shares[k, i] = (x - axis[cell]) / (axis[cell + 1] - axis[cell])
            base[i] += cell * stride
    result, folded = np.empty(n), np.empty(len(corners))
    for i in range(n):
        size, share = len(corners) // 2, shares[axes - 1, i]
        for c in range(size):
            near = values[base[i] + corners[c]]
            folded[c] = near + share * (values[base[i] + corners[c + size]] - near)
        for k in range(axes - 2, -1, -1):
            size, share = size // 2, shares[k, i]
            for c in range(size):
                folded[c] += share * (folded[c + size] - folded[c])
        result[i] = folded[0]
    return result


class SolverTable:
    def __init__(self, axes: list[Floats], values: Floats) -> None:
        strides = np.cumprod([1, *values.shape[:0:-1]])[::-1]
        bits = np.arange(2 ** len(axes))[:, None] >> np.arange(len(axes)) & 1
        starts = np.cumsum([0, *map(len, axes)])
        self._layout = np.concatenate(axes), starts, bits @ strides, values.ravel()

    def __call__(self, *coordinates: Any) -> Floats:
        """The arguments broadcast against each other."""
        shape = np.broadcast(*coordinates).shape
        points = np.empty((len(coordinates), *shape))
        for k, coordinate in enumerate(coordinates):
            points[k] = coordinate
        return _interpolate(points.reshape(len(coordinates), -1), *self._layout).reshape(shape)


def load_tables(tables: dict[str, StoredTable]) -> dict[str, Function]:
    """A function for each output of each solver."""
    return {
        f"{name}.{output}": SolverTable(list(solver["axes"].values()), values)
        for name, solver in tables.items()
        for output, values in solver["values"].items()
    }
