"""Reads a file of growth curves from elsewhere, and turns each into a table of growth rates."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.interpolate import PchipInterpolator

from twin.errors import InputError
from twin.ingest.tables.table import open_table
from twin.numeric import Floats

MAX_CURVES = 1000


def rate_tables(path: Path) -> list[Floats]:
    """For each curve, slowest first: a row of log sizes, and a row of log(rate / size)."""
    curves = sorted((_slope(points) for points in _read_curves(path)), key=lambda curve: curve[0])
    return [table for _, table in curves]


def _slope(points: list[tuple[float, float]]) -> tuple[float, Floats]:
    """A curve's pace, to order the curves by, and log(rate / size) against log size."""
    ages, sizes = np.array(points).T
    age_at = PchipInterpolator(sizes, ages)
    edges = np.concatenate([np.linspace(a, b, 9)[:-1] for a, b in pairwise(sizes)])
    edges = np.append(edges, sizes[-1])
    middles = (edges[1:] + edges[:-1]) / 2
    logs = np.log(np.diff(edges) / np.diff(age_at(edges)) / middles)
    table = np.stack([np.log(np.append(middles, sizes[-1] * (1 + 1e-9))), np.append(logs, logs[-1])])
    return float(np.ptp(sizes) / np.ptp(ages)), table


def _read_curves(path: Path) -> list[list[tuple[float, float]]]:
    curves: dict[str, list[tuple[float, float, int]]] = {}
    with open_table(path) as table:
        columns, label = (table.column("age"), table.column("size")), table.find("curve")
        for line, cells in table:
            age, size = (table.number(line, cells, column) for column in columns)
            if age is None or size is None or size < 0:
                raise InputError(f"{path}:{line}: each row needs an age, and a size of 0 or more.")
            key = "" if label is None else table.text(line, cells, label).casefold()
            curves.setdefault(key, []).append((age, size, line))
    if not 0 < len(curves) <= MAX_CURVES:
        raise InputError(f"{path}: it has {len(curves):,} curves. Give from 1 to {MAX_CURVES:,}.")
    for rows in curves.values():
        rows.sort()
        if len(rows) < 2:
            raise InputError(f"{path}:{rows[0][2]}: this is its curve's only row. Give at least two.")
        for before, row in pairwise(rows):
            if row[0] == before[0] or row[1] <= before[1]:
                raise InputError(
                    f"{path}:{row[2]}: the size must rise with age, but line {before[2]} has {before[1]:g} "
                    f"at {before[0]:g}. Remove one row, or tell curves apart in a column named 'curve'."
                )
    return [[(age, size) for age, size, _ in rows] for rows in curves.values()]
