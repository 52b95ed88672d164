"""A compiled fault tree: one pass over flat arrays gives its probability, and one pass back every derivative.

Slots 0 and 1 hold false and true, and the next ones the events' probabilities. Each later slot is a node
(test, low, high) of earlier slots, worth `test·high + (1 − test)·low`. A test is an event or an
independent part of the tree. With `sums`, a node is worth `test·high + low`: a sum over cut sets.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from twin.contracts.system import StoredDiagram
from twin.numeric import Array, Floats, compiled

FIRST = 2  # the slot of the first event
_NONE = np.zeros(0, np.int64)
_ONE = np.ones(1)
_ONE_ROW = np.zeros((1, 0))


class Chances(NamedTuple):
    """Each event's probability. Those `varied` take it from `rows`, and are independent only given a row."""

    p: Floats
    varied: Array = _NONE
    rows: Floats = _ONE_ROW
    weights: Floats = _ONE

    def forcing(self, event: int, value: float) -> "Chances":
        p = self.p.copy()
        p[event] = value
        return self._replace(p=p, rows=np.where(self.varied == event, value, self.rows))


class Sweep(NamedTuple):
    """`slope` and `part` are of the roots' scaled sum, averaged over the rows."""

    values: Floats  # by row and root
    slope: Floats  # by event: the derivative with respect to its probability
    part: Floats  # the same times that probability: what is lost if the event never happens


@compiled
def _sweep(
    nodes: Array,
    p: Floats,
    varied: Array,
    rows: Floats,
    weights: Floats,
    roots: Array,
    scale: Floats,
    keep: float,
    keep_back: float,
) -> tuple[Floats, Floats, Floats]:
    first = FIRST + len(p)
    end = back = first
    for j in range(len(roots)):
        end = max(end, roots[j] + 1)
        back = max(back, roots[j] + 1 if j < scale.shape[1] else 0)
    value, pull = np.empty(end), np.empty(back)
    values, slope, part = np.empty((len(rows), len(roots))), np.zeros(len(p)), np.zeros(len(p))
    value[0], value[1] = 0.0, 1.0
    for i in range(len(p)):
        value[FIRST + i] = p[i]
    for row in range(len(rows)):
        for j in range(len(varied)):
            value[FIRST + varied[j]] = rows[row, j]
        for n in range(first, end):
            test = value[np.uint32(nodes[n, 0])]
            value[n] = (
                test * value[np.uint32(nodes[n, 2])] + (1 - keep * test) * value[np.uint32(nodes[n, 1])]
            )
        for j in range(len(roots)):
            values[row, j] = value[roots[j]]
        for n in range(back):
            pull[n] = 0.0
        for j in range(scale.shape[1]):
            pull[roots[j]] += weights[row] * scale[row % len(scale), j]
        for n in range(back - 1, first - 1, -1):
            at, low, high, reach = (
                np.uint32(nodes[n, 0]),
                np.uint32(nodes[n, 1]),
                np.uint32(nodes[n, 2]),
                pull[n],
            )
            pull[at] += reach * (value[high] - keep_back * value[low])
            pull[high] += reach * value[at]
            pull[low] += reach * (1 - keep_back * value[at])
        for i in range(len(p)):
            slope[i] += pull[FIRST + i]
            part[i] += pull[FIRST + i] * value[FIRST + i]
    return values, slope, part


@compiled
def _bounds(nodes: Array, low: Floats, high: Floats, varied: Array, rows: Floats, root: int) -> Floats:
    first = FIRST + len(low)
    least, most = np.empty(max(first, root + 1)), np.empty(max(first, root + 1))
    least[0], least[1], most[0], most[1] = 0.0, 1.0, 0.0, 1.0
    for i in range(len(low)):
        least[FIRST + i], most[FIRST + i] = low[i], high[i]
    bounds = np.empty((2, len(rows)))
    for row in range(len(rows)):
        for j in range(len(varied)):
            least[FIRST + varied[j]] = most[FIRST + varied[j]] = rows[row, j]
        for n in range(first, root + 1):
            a, b, no, yes = least[nodes[n, 0]], most[nodes[n, 0]], nodes[n, 1], nodes[n, 2]
            least[n] = min(a * least[yes] + (1 - a) * least[no], b * least[yes] + (1 - b) * least[no])
            most[n] = max(a * most[yes] + (1 - a) * most[no], b * most[yes] + (1 - b) * most[no])
        bounds[0, row], bounds[1, row] = least[root], most[root]
    return bounds


@dataclass
class Diagram:
    """Its fields are what is stored."""

    nodes: Array
    roots: Array
    # For exact Fussell-Vesely importance, where it is affordable: the slot of each independent part, and the
    # slot for the chance that the rest of some minimal cut set with that part has failed.
    parts: Array = field(default_factory=lambda: _NONE)
    rests: Array = field(default_factory=lambda: _NONE)

    def stored(self) -> StoredDiagram:
        return {"nodes": self.nodes, "roots": self.roots, "parts": self.parts, "rests": self.rests}

    def sweep(self, chances: Chances, scale: Floats, roots: Array | None = None, sums: bool = False) -> Sweep:
        """`scale` weighs the first of the roots, for all rows alike or row by row."""
        roots = self.roots if roots is None else roots
        keep = 0.0 if sums else 1.0
        return Sweep(
            *_sweep(self.nodes, *chances, roots, np.array(scale, float, order="C", ndmin=2), keep, keep)
        )

    def in_cut_sets(self, chances: Chances, rests: Floats) -> Floats:
        """By event: the chance that some minimal cut set with it has failed, from the values of `rests`.

        Within a part, an `and` needs its other inputs too, and an `or` does not care about them.
        """
        return _sweep(self.nodes, *chances, self.parts, np.array(rests, order="C"), 1.0, 0.0)[2]

    def probability(self, chances: Chances) -> float:
        """Of the first root."""
        return float(chances.weights @ self.sweep(chances, _ONE_ROW, self.roots[:1]).values[:, 0])

    def bounds(self, chances: Chances, low: Floats, high: Floats) -> Floats:
        """By row: the first root's least and greatest probability, with each event between `low` and `high`.

        They are exact for a coherent tree, and wider than need be for another.
        """
        return _bounds(self.nodes, low, high, chances.varied, chances.rows, int(self.roots[0]))
