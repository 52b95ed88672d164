"""Random fault trees, and their answers by listing every state."""

from itertools import product

import numpy as np

from twin.fault_trees.tree import BasicEvent, FaultTree, Gate


def random_tree(seed, coherent=True, most=9):
    random = np.random.default_rng(seed)
    events = {
        f"e{i}": BasicEvent(probability=float(10 ** random.uniform(-3, -0.1)))
        for i in range(random.integers(3, most + 1))
    }
    tree = FaultTree(events=events)
    names, unused = list(events), list(events)
    kinds = ["and", "or", "and", "or", "at_least"] + ([] if coherent else ["not", "xor"])
    while len(unused) > 1:
        kind = str(random.choice(kinds))
        random.shuffle(unused)
        inputs = [
            unused.pop() for _ in range(1 if kind == "not" else min(len(unused), random.integers(2, 4)))
        ]
        if kind != "not":
            inputs = list(dict.fromkeys(inputs + random.choice(names, random.integers(0, 3)).tolist()))
        least = int(random.integers(1, len(inputs) + 1)) if kind == "at_least" else 0
        tree.top = f"g{len(tree.gates)}"
        tree.gates[tree.top] = Gate(kind, inputs, least)
        names.append(tree.top)
        unused.append(tree.top)
    return tree


def truth_table(tree):
    """Every state, as a row of booleans, and whether the top event holds in it."""
    states = np.array(list(product([False, True], repeat=len(tree.events))))
    value = dict(zip(tree.events, states.T, strict=True))
    for name in tree.below([tree.top]):
        if name in tree.gates:
            kind, inputs, least = tree.gates[name]
            count = np.sum([value[each] for each in inputs], axis=0)
            rules = {"and": count == len(inputs), "or": count > 0, "not": count == 0, "xor": count % 2 == 1}
            value[name] = rules.get(kind, count >= least)
    return states, value[tree.top]


def minimal_cut_sets(tree):
    states, top = truth_table(tree)
    names, found = np.array(list(tree.events)), []
    for state in sorted(states[top].tolist(), key=sum):
        failed = frozenset(names[state].tolist())
        if not any(each <= failed for each in found):
            found.append(failed)
    return set(found)
