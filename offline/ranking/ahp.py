"""Saaty's Analytic Hierarchy Process: weights from experts' pairwise judgements."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from twin.errors import InputError
from twin.ingest.cells import fold
from twin.ingest.tables.table import Table, open_table
from twin.numeric import Floats

GOAL = "goal"
MOST_RATIO = 0.10
MAX_ROWS = 200_000
# Saaty's mean consistency index of random matrices, from size 1.
RANDOM_INDEX = (0, 0, 0.58, 0.90, 1.12, 1.24, 1.32, 1.41, 1.45, 1.49, 1.51, 1.48, 1.56, 1.57, 1.59)
_ROUNDING = (
    0.15  # how far the logarithms of a judgement and of its mirror may be from cancelling: 0.1 for 1/9
)


class Judgement(NamedTuple):
    line: int
    expert: str
    parent: str
    first: str
    second: str
    value: float  # how many times as important the first is


def priorities(matrix: Floats) -> tuple[Floats, float, float]:
    """The principal eigenvector, its eigenvalue, and the consistency ratio."""
    size, (values, vectors) = len(matrix), np.linalg.eig(matrix)
    largest, vector = float(values.real.max()), vectors[:, values.real.argmax()].real
    ratio = max(largest - size, 0) / (size - 1) / RANDOM_INDEX[size - 1] if size > 2 else 0.0
    return vector / vector.sum(), largest, ratio


def _value(table: Table, line: int, cells: list[str], index: int) -> float | None:
    text = table.text(line, cells, index)
    if fraction := re.fullmatch(r"=?\s*(\d{1,3}(?:[.,]\d+)?)\s*[/:]\s*([1-9](?:[.,]\d+)?)", text):
        value: float | None = float(fraction[1].replace(",", ".")) / float(fraction[2].replace(",", "."))
    else:
        try:
            value = table.number(line, cells, index)
        except InputError as error:
            raise InputError(
                f"{error} If a spreadsheet made a date of a fraction, type =1/3 there."
            ) from None
    if value is not None and not 0.1 <= value <= 9:
        raise InputError(
            f"{table.name}:{line}: {text!r:.40} is off Saaty's scale. Use 1 to 9, or 1/2 to 1/9."
        )
    return value


def _read(table: Table) -> Iterator[Judgement]:
    """A row a pair (`first`, `second`, `judgement`), or a matrix with names along both edges."""
    expert, parent = table.find("expert"), table.find("parent")
    value_name = "judgement" if table.find("judgment") is None else "judgment"
    in_pairs = any(table.find(name) is not None for name in ("first", value_name))
    others = [table.column(name) for name in ("first", "second", value_name)] if in_pairs else []
    first, *rest = (
        others or [index for index in range(len(table.header)) if index not in (expert, parent)] or [0]
    )
    spelling = {GOAL: GOAL}
    for count, (line, cells) in enumerate(table):
        if count >= MAX_ROWS:
            raise InputError(f"{table.name}: it has over {MAX_ROWS:,} rows. Give each expert's pairs once.")
        who, under = ("" if at is None else table.text(line, cells, at) for at in (expert, parent))
        pairs = (
            [(table.text(line, cells, rest[0]), rest[1])]
            if in_pairs
            else [(table.header[i], i) for i in rest]
        )
        for second, index in pairs:
            if (value := _value(table, line, cells, index)) is not None:
                names = [under or GOAL, table.text(line, cells, first), second.strip()]
                if not all(names):
                    raise InputError(f"{table.name}:{line}: a judgement lacks a name. Say what it compares.")
                under, one, other = (spelling.setdefault(fold(name), name) for name in names)
                yield Judgement(line, who, under, one, other, value)


def _logs(where: str, names: list[str], judgements: list[Judgement]) -> Floats:
    """One expert's matrix, as logarithms; NaN for a pair that they left out."""
    logs = np.where(np.eye(len(names)), 0.0, np.nan)
    # A whole number is exact where its mirror, such as 0.33, is rounded.
    for line, _, _, first, second, value in sorted(judgements, key=lambda each: -each.value):
        i, j = names.index(first), names.index(second)
        if math.isnan(logs[i, j]):
            logs[i, j], logs[j, i] = math.log(value), -math.log(value)
        elif abs(logs[i, j] - math.log(value)) > _ROUNDING:
            raise InputError(
                f"{where}:{line}: {first} against {second} is {value:.3g} here, but another cell makes it "
                f"{math.exp(logs[i, j]):.3g}. Correct one of them."
            )
    return logs


def _judge(names: list[str], logs: Floats, judgements: list[Judgement]) -> dict[str, Any]:
    weights, largest, ratio = priorities(np.exp(logs))
    found = {"weights": dict(zip(names, weights.tolist(), strict=True)), "lambda_max": largest, "cr": ratio}
    if len(names) < 3:
        return {**found, "consistent": True, "at_odds": None}
    # What all the paths through a third item say of each pair.
    implied = (logs.sum(axis=1)[:, None] + logs.sum(axis=0) - 2 * logs) / (len(names) - 2)
    gaps = np.round(logs - implied, 9)
    i, j = max(combinations(range(len(names)), 2), key=lambda pair: (abs(gaps[pair]), abs(logs[pair])))
    pair = [each for each in judgements if {each.first, each.second} == {names[i], names[j]}]
    furthest = max(pair, key=lambda e: math.log(e.value) * (1 if e.first == names[i] else -1) * gaps[i, j])
    at_odds = {
        "first": names[i],
        "second": names[j],
        "judged": math.exp(logs[i, j]),
        "implied": math.exp(implied[i, j]),
        "expert": furthest.expert or None,
        "line": furthest.line,
    }
    return {**found, "consistent": ratio < MOST_RATIO, "at_odds": at_odds}


def _matrix(where: str, parent: str, judgements: list[Judgement]) -> dict[str, Any]:
    names = list(dict.fromkeys(name for each in judgements for name in (each.first, each.second)))
    if len(names) > len(RANDOM_INDEX):
        raise InputError(
            f"{where}: {len(names)} items under {parent!r} are too many. Group them, 15 at most to a parent."
        )
    by_expert = defaultdict(list)
    for each in judgements:
        by_expert[each.expert].append(each)
    logs = {expert: _logs(where, names, theirs) for expert, theirs in by_expert.items()}
    stack = np.array(list(logs.values()))
    for i, j in np.argwhere(np.isnan(stack).all(axis=0)):
        raise InputError(
            f"{where}: nobody compares {names[i]!r} with {names[j]!r}. Add that, or check the spelling."
        )
    panel = np.nanmean(stack, axis=0)  # the geometric mean, which keeps the matrix reciprocal
    whole = {expert: own for expert, own in logs.items() if len(logs) > 1 and not np.isnan(own).any()}
    return {
        **_judge(names, panel, judgements),
        "matrix": np.exp(panel).tolist(),
        "experts": {expert: _judge(names, own, by_expert[expert]) for expert, own in whole.items()},
    }


def weigh(path: Path) -> dict[str, Any]:
    """`weights` are global: for each criterion without parts, the product of the priorities above it."""
    by_parent = defaultdict(list)
    with open_table(path) as table:
        for judgement in _read(table):
            by_parent[judgement.parent].append(judgement)
    if not by_parent:
        raise InputError(
            f"{path}: it has no judgements. Give the columns first, second and judgement, or a matrix."
        )
    matrices = {parent: _matrix(str(path), parent, each) for parent, each in by_parent.items()}
    parents = {name: parent for parent, matrix in matrices.items() for name in matrix["weights"]}
    roots = [parent for parent in matrices if parent not in parents]
    if len(roots) != 1:
        found = (
            f"{' and '.join(map(repr, roots[:5]))} are each under no other" if roots else "they form a loop"
        )
        raise InputError(f"{path}: the parents need one goal at the top, but {found}. Check their spelling.")
    return {
        "matrices": matrices,
        "goal": roots[0],
        "parents": parents,
        "weights": leaves(matrices, roots[0], str(path)),
    }


def leaves(
    matrices: dict[str, Any], goal: str, where: str, stop: frozenset[str] = frozenset()
) -> dict[str, float]:
    """Global weights, down to the items without parts or, by their folded names, to those in `stop`."""
    try:
        order = list(
            TopologicalSorter({name: each["weights"] for name, each in matrices.items()}).static_order()
        )
    except CycleError as error:
        raise InputError(f"{where}: {error.args[1][0]!r} is under itself. Correct its parent.") from None
    weights = {goal: 1.0}
    for name in reversed(order):
        if name in weights and name in matrices and fold(name) not in stop:
            share = weights.pop(name)
            for part, weight in matrices[name]["weights"].items():
                weights[part] = weights.get(part, 0.0) + share * weight
    return dict(sorted(weights.items(), key=lambda item: -item[1]))


def objection(parent: str, matrix: dict[str, Any]) -> str:
    at = matrix["at_odds"]
    whose = f" ({at['expert']} is furthest out)" if at["expert"] and matrix.get("experts") else ""
    return (
        f"under {parent!r} the consistency ratio is {matrix['cr']:.3f}, not below {MOST_RATIO:.2f}. "
        f"Most at odds: {at['first']} against {at['second']} is {at['judged']:.3g}{whose}, where the other "
        f"judgements imply {at['implied']:.3g}. Judge it again."
    )
