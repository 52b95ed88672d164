"""A store of decision-diagram nodes, and the few operations that fault trees need.

A node is (level, low, high); nodes 0 and 1 are false and true, and a node's children come before it. The
same store holds Boolean functions (BDDs) and families of cut sets (zero-suppressed, after Minato and Rauzy).
"""

from typing import Any

import numpy as np

from twin.errors import InputError
from twin.numeric import Array, compiled

AND, OR, XOR = 0, 1, 2
WITHOUT = 3  # the sets of f that are not sets of g
HAVING = 4  # the sets of f that hold level g, each without it
MINIMAL = 5  # the minimal cut sets of a monotone function
UPWARD = (
    6  # the least monotone function above a function; or the function that a family of cut sets stands for
)
LEAF = 2**30  # the level of the two terminals

_wide: Any = np.int64  # so that each kernel has one signature
_FULL = -1
_COUNT, _STEPS = 0, 1


class TooLarge(InputError):
    pass


@compiled
def _slot(a: int, b: int, c: int, size: int) -> int:
    mixed = (a * 0x1E3779B97F4A7C15 + b) * 0x3F58476D1CE4E5B9 + c * 0x14D049BB133111EB
    return ((mixed ^ (mixed >> 29)) * 0x3F58476D1CE4E5B9 >> 32) & (size - 1)


@compiled
def _index(nodes: Array, table: Array, count: int) -> None:
    for n in range(2, count):
        at = _slot(_wide(nodes[n, 0]), _wide(nodes[n, 1]), _wide(nodes[n, 2]), len(table))
        while table[at]:
            at = (at + 1) & (len(table) - 1)
        table[at] = n


@compiled
def _apply(
    nodes: Array, table: Array, cache: Array, stack: Array, tally: Array, op: int, f: int, g: int
) -> int:
    """Shannon expansion with its own stack, as numba cannot cache recursion. `_FULL` when out of room."""
    depth, result, calling = 0, 0, True
    while True:
        if calling:
            if op <= XOR and f > g:
                f, g = g, f
            result = -1
            if op <= XOR:
                if f == g:
                    result = 0 if op == XOR else f
                elif f == 0:
                    result = 0 if op == AND else g
                elif f == 1 and op != XOR:
                    result = g if op == AND else 1
            elif op == WITHOUT:
                while nodes[g, 0] < nodes[f, 0]:
                    g = _wide(nodes[g, 1])
                if f == g or f == 0 or g == 0:
                    result = 0 if f == g else f
            elif op == HAVING:
                if nodes[f, 0] >= g:
                    result = _wide(nodes[f, 2]) if nodes[f, 0] == g else 0
            elif f < 2:
                result = f
            if result < 0:
                at = _slot(op, f, g, len(cache))
                if cache[at, 1] == f and cache[at, 2] == g and cache[at, 0] == op:
                    result = _wide(cache[at, 3])
            if result < 0:
                tally[_STEPS] -= 1
                if tally[_STEPS] < 0:
                    return _FULL
                level = min(nodes[f, 0], nodes[g, 0]) if op <= WITHOUT else nodes[f, 0]
                stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3] = op, f, g, level
                stack[depth, 4] = 0
                depth += 1
                if nodes[f, 0] == level:
                    f = _wide(nodes[f, 1])
                if op <= WITHOUT and nodes[g, 0] == level:
                    g = _wide(nodes[g, 1])
                continue
        if depth == 0:
            return result
        top = depth - 1
        op, f, g, level, stage = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3], stack[top, 4]
        stack[top, 4], calling = stage + 1, True
        if stage == 0:  # the low branch is done: now the high one
            stack[top, 5] = result
            if nodes[f, 0] == level:
                f = _wide(nodes[f, 2])
            if op <= WITHOUT and nodes[g, 0] == level:
                g = _wide(nodes[g, 2])
            elif op == WITHOUT:
                g = 0
            continue
        low, high = stack[top, 5], result
        if stage == 1 and op >= MINIMAL:
            op, f, g = (WITHOUT if op == MINIMAL else OR), high, low
            continue
        if high == (0 if WITHOUT <= op <= MINIMAL else low):
            result = low
        else:
            at = _slot(level, low, high, len(table))
            while table[at]:
                n = table[at]
                if nodes[n, 1] == low and nodes[n, 2] == high and nodes[n, 0] == level:
                    break
                at = (at + 1) & (len(table) - 1)
            if not table[at]:
                new = tally[_COUNT]
                if new == len(nodes):
                    return _FULL
                nodes[new, 0], nodes[new, 1], nodes[new, 2] = level, low, high
                table[at], tally[_COUNT] = new, new + 1
            result = _wide(table[at])
        at = _slot(op, f, g, len(cache))
        cache[at, 0], cache[at, 1], cache[at, 2], cache[at, 3] = op, f, g, result
        depth, calling = top, False


@compiled
def _mark(nodes: Array, used: Array) -> None:
    for n in range(len(used) - 1, 1, -1):
        if used[n]:
            used[nodes[n, 1]] = used[nodes[n, 2]] = True


class NodeTable:
    """Raises `TooLarge` past `limit` nodes, or once it has used the steps that it was allowed."""

    def __init__(self, levels: int, limit: int) -> None:
        self.limit = limit
        self._stack = np.empty((2 * levels + 8, 6), np.int64)
        self._tally = np.array([levels + 2, 0], np.int64)
        self.nodes = np.zeros((levels + 2, 3), np.int32)
        self.nodes[:2] = (LEAF, 0, 0), (LEAF, 1, 1)
        self.nodes[2:, 0], self.nodes[2:, 2] = np.arange(levels), 1  # the variable of level n is node n + 2
        self._resize(max(2**14, 1 << (levels + 2).bit_length()))

    def allow(self, steps: int) -> None:
        self._tally[_STEPS] = steps

    def apply(self, op: int, f: int, g: int = 0) -> int:
        while (
            result := _apply(self.nodes, self._table, self._cache, self._stack, self._tally, op, f, g)
        ) == _FULL:
            if self._tally[_STEPS] < 0 or len(self.nodes) >= self.limit:
                raise TooLarge
            self._resize(min(4 * len(self.nodes), self.limit))
        return result

    def _resize(self, size: int) -> None:
        nodes = np.empty((size, 3), np.int32)
        nodes[: len(self.nodes)] = self.nodes
        self.nodes, self._table = nodes, np.zeros(2 * size, np.int32)
        self._cache = np.zeros((min(size, 2**20), 4), np.int32)
        _index(nodes, self._table, int(self._tally[_COUNT]))

    def extract(self, roots: list[int], prefix: Array, slots: Array) -> tuple[Array, Array]:
        """A `Diagram`'s nodes and roots: `prefix`, then all under `roots`, testing each level's slot."""
        used = np.zeros(max([1, *roots]) + 1, np.bool_)
        used[roots] = True
        _mark(self.nodes, used)
        used[:2] = False
        number = np.cumsum(used, dtype=np.int32) + (len(prefix) - 1)
        number[:2] = 0, 1
        nodes = self.nodes[np.flatnonzero(used)]
        nodes[:, 0], nodes[:, 1:] = slots[nodes[:, 0]], number[nodes[:, 1:]]
        return np.concatenate([prefix, nodes]), number[roots].astype(np.int64)
