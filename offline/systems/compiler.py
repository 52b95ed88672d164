"""Turns a fault tree into a `Diagram`, and finds its minimal cut sets."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property, partial, reduce

import numpy as np

from offline.systems.bdd import AND, HAVING, MINIMAL, OR, UPWARD, XOR, NodeTable, TooLarge
from offline.systems.modules import Reduced
from twin.fault_trees.tree import FaultTree, Gate
from twin.systems.diagram import Diagram

MAX_NODES = 2**24
_TRIAL_STEPS = 5_000_000  # for each variable order, before the next is tried
# Exact Fussell-Vesely importance takes a diagram an event. These bound its cost, offline and in each update.
_UNION_STEPS = 300_000
_UNION_NODES = 50_000


class Compiled:
    """`variables` names the diagram's events, in order: the tree's own, its common causes, then `extra`."""

    def __init__(self, tree: FaultTree, roots: list[str], extra: Iterable[str] = ()) -> None:
        self.variables = [*tree.events, *tree.causes(), *extra]
        self._reduced = Reduced(tree, self.variables, roots)
        try:
            self._compile()
        except TooLarge:
            raise TooLarge(
                f"the tree is too large to solve exactly: its diagram passes the limit of {MAX_NODES:,} "
                "nodes. Analyse its subsystems one at a time."
            ) from None
        self.coherent = FaultTree(gates=self._reduced.gates).coherent

    def _orders(self) -> list[list[str]]:
        """Depth-first orders of the leaves. The best differs from tree to tree, by up to a hundredfold."""
        gates, uses = self._reduced.gates, self._reduced.uses()
        size: dict[str, int] = {}
        for name, gate in gates.items():
            size[name] = sum(size.get(each, 1) for each in gate.inputs)
        priorities: list[Callable[[str], tuple[int, ...]]] = [
            lambda name: (name in gates or uses[name] > 1, -uses[name], -size.get(name, 1)),
            lambda name: (-size.get(name, 1),),
            lambda name: (size.get(name, 1),),
        ]
        orders = []
        for first in priorities:
            arranged = {name: Gate(gate.kind, sorted(gate.inputs, key=first)) for name, gate in gates.items()}
            orders.append([n for n in FaultTree(gates=arranged).below(self._reduced.roots) if n not in gates])
        return orders

    def _compile(self) -> None:
        """Give each order a short trial; then go on with the one that got furthest."""
        attempts = []
        for order in self._orders():
            attempts.append(_Attempt(self._reduced, order))
            with suppress(TooLarge):
                return self._finish(attempts[-1], _TRIAL_STEPS)
        furthest = max(attempts, key=lambda attempt: len(attempt.made))
        attempts.clear()
        self._finish(furthest, 2 * MAX_NODES)

    def _finish(self, attempt: "_Attempt", steps: int) -> None:
        self._roots = attempt.run(steps)
        self._store = attempt.store
        self._slots = np.array([self._reduced.slots[name] for name in attempt.order], np.int64)

    def _extract(self, roots: list[int]) -> Diagram:
        return Diagram(*self._store.extract(roots, self._reduced.nodes, self._slots))

    @cached_property
    def diagram(self) -> Diagram:
        return self._extract(self._roots)

    def with_unions(self) -> Diagram:
        """The diagram of the first root with what exact Fussell-Vesely importance needs, where affordable."""
        store, top = self._store, self._roots[0]
        if self.coherent:
            store.allow(_UNION_STEPS)
            with suppress(TooLarge):
                sets = store.apply(MINIMAL, top)
                rests = [store.apply(UPWARD, store.apply(HAVING, sets, n)) for n in range(len(self._slots))]
                both = self._extract([top, *rests])
                if len(both.nodes) < len(self.diagram.nodes) + _UNION_NODES:
                    return Diagram(both.nodes, both.roots[:1], self._slots, both.roots[1:])
        return self.diagram

    def cut_sets(self, steps: int = 2 * MAX_NODES) -> Diagram:
        """To be swept with `sums`. With negations, these are the least sets whose failure alone is enough."""
        store, top = self._store, self._roots[0]
        store.allow(steps)
        try:
            return self._extract([store.apply(MINIMAL, top if self.coherent else store.apply(UPWARD, top))])
        except TooLarge:
            raise TooLarge(
                "the tree's minimal cut sets are too many to hold. Its probability and importance need none."
            ) from None


class _Attempt:
    """A compilation in one variable order, which can be taken up again after it has run out of steps."""

    def __init__(self, reduced: Reduced, order: list[str]) -> None:
        self.reduced, self.order, self.store = reduced, order, NodeTable(len(order), MAX_NODES)
        self.made = {name: level + 2 for level, name in enumerate(order)}

    def run(self, steps: int) -> list[int]:
        self.store.allow(steps)
        for name, gate in self.reduced.gates.items():
            if name not in self.made:
                self.made[name] = self._gate(gate)
        return [self.made[root] for root in self.reduced.roots]

    def _gate(self, gate: Gate) -> int:
        store = self.store
        # Deepest first, so that each further input goes on top of the result instead of through it.
        inputs = sorted((self.made[name] for name in gate.inputs), key=lambda node: -store.nodes[node, 0])
        if gate.kind != "at_least":
            op, start = {"and": (AND, 1), "or": (OR, 0), "xor": (XOR, 0), "not": (XOR, 1)}[gate.kind]
            return reduce(partial(store.apply, op), inputs, start)
        reached = [1] + [0] * gate.least
        for i, node in enumerate(inputs):
            # Only the counts that are possible so far, and that can still reach the threshold.
            for count in range(min(i + 1, gate.least), max(0, gate.least - len(inputs) + i), -1):
                reached[count] = store.apply(OR, reached[count], store.apply(AND, node, reached[count - 1]))
        return reached[-1]
