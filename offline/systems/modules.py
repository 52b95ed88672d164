"""Shrinks a fault tree before it is compiled, by folding each independent part into one variable.

This costs a few passes over the gates, and makes the benchmark trees' diagrams three to five times cheaper.
"""

from collections import Counter, defaultdict

import numpy as np

from twin.fault_trees.tree import FaultTree, Gate
from twin.numeric import Array
from twin.systems.diagram import FIRST

_PASSES = 4


class Reduced:
    """`gates` over leaves. Each leaf has a slot among `nodes`, which are the first nodes of a `Diagram`."""

    def __init__(self, tree: FaultTree, variables: list[str], roots: list[str]) -> None:
        self.slots = {name: FIRST + i for i, name in enumerate(variables)}
        self._nodes = [(0, 0, 0)] * (FIRST + len(variables))
        self.roots, self.gates = roots, dict(tree.gates)
        self.gates |= {name: Gate("at_least", [], int(not state)) for name, state in tree.houses.items()}
        for member in (member for group in tree.groups.values() for member in group.members):
            self.slots[f"{member}\0alone"] = self.slots.pop(member)
            self.gates[member] = Gate("or", [f"{member}\0alone"])
        for name, cause in tree.causes().items():
            for member in cause.members:
                self.gates[member].inputs.append(name)
        self._prune()
        for _ in range(_PASSES):
            self._merge_gates()
            self._fold_leaves()

    @property
    def nodes(self) -> Array:
        return np.array(self._nodes, np.int32)

    def uses(self) -> Counter[str]:
        return Counter([*self.roots, *(name for gate in self.gates.values() for name in gate.inputs)])

    def _prune(self) -> None:
        """Keep the gates under the roots, each after its inputs."""
        gates = self.gates
        self.gates = {name: gates[name] for name in FaultTree(gates=gates).below(self.roots) if name in gates}
        for name, (kind, inputs, least) in self.gates.items():
            if kind == "at_least" and inputs and least in (1, len(inputs)):
                self.gates[name] = Gate("or" if least == 1 else "and", inputs)
            elif kind == "standby":
                self.gates[name] = Gate("and", inputs)

    def _merge_gates(self) -> None:
        """An `or` takes in the inputs of each `or` that it alone uses, and likewise an `and`."""
        gates, uses = self.gates, self.uses()
        for name in reversed(list(gates)):
            if name in gates and (kind := gates[name].kind) in ("and", "or"):
                inputs: dict[str, None] = {}
                waiting = gates[name].inputs[::-1]
                while waiting:
                    each = waiting.pop()
                    inner = gates.get(each) if uses[each] == 1 else None
                    if inner and (
                        inner.kind == kind or (inner.kind in ("and", "or") and len(inner.inputs) == 1)
                    ):
                        waiting += gates.pop(each).inputs[::-1]
                    else:
                        inputs[each] = None
                gates[name] = Gate(kind, list(inputs))

    def _fold_leaves(self) -> None:
        gates = self.gates
        users: dict[str, list[str]] = defaultdict(list)
        for name, gate in gates.items():
            for each in gate.inputs:
                users[each].append(name)
        for root in self.roots:
            users[root].append("")
        together: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for name in users.keys() & self.slots.keys():
            together[tuple(users[name])].append(name)
        folded: set[str] = set()
        for names, leaves in sorted(together.items()):
            kinds = {gates[name].kind if name else "" for name in names}
            if len(leaves) > 1 and kinds in ({"and"}, {"or"}):
                leaves.sort(key=self.slots.__getitem__)
                self.slots[leaves[0]] = self._join(kinds.pop(), leaves)
                folded.update(leaves[1:])
        for name, (kind, inputs, least) in list(gates.items()):
            inputs = [each for each in inputs if each not in folded]
            gates[name] = Gate(kind, inputs, least)
            private = all(each in self.slots and len(users[each]) == 1 for each in inputs)
            if kind in ("and", "or") and inputs and private:
                self.slots[name] = self._join(kind, inputs)
                del gates[name]

    def _join(self, kind: str, leaves: list[str]) -> int:
        """The slot for the `and` or the `or` of leaves. The same nodes, summed, run over its cut sets."""
        joined = self.slots[leaves[0]]
        for leaf in leaves[1:]:
            self._nodes.append(
                (self.slots[leaf], 0, joined) if kind == "and" else (self.slots[leaf], joined, 1)
            )
            joined = len(self._nodes) - 1
        return joined
