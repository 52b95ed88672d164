"""A limit state with kinks or steps, taken apart into smooth pieces.

    it fails  ⇔  for some piece, every one of its constraints is ≤ 0.

A piece's constraints say that it is the one in force, and that it has failed. `max(a, b)` of two margins
gives (b − a, a) and (a − b, b). No slope of the whole limit state leads to the corner where both fail, but
each piece's constraints do.
"""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

from twin.config.expressions import Node, apply, number, with_args
from twin.inference.turns import senses_of, shapes_in

_MOST_PIECES = 1024  # the cells of several fields
_MOST_COMBINED = 64  # where the pieces of two arguments multiply
_MOST_CONDITIONS = 8  # of one piece
_COMPARISONS = {"<": 1, "<=": 1, ">": -1, ">=": -1}  # the sign of left − right that is ≤ 0 when it holds
_UNSPLIT = frozenset({"floor", "mod", "==", "!="})


class _Piece(NamedTuple):
    conditions: tuple[Node, ...]
    value: Node


class Pieces(NamedTuple):
    constraints: list[list[Node]]  # of each piece
    complete: bool  # no step was left in any of them


def pieces_of(margin: Node, variables: Mapping[Node, bool]) -> Pieces:
    """`variables` are as for `turns`. Each stays whole."""
    senses, complete = senses_of(margin, variables), True
    pieces: dict[Node, list[_Piece]] = {}
    for node, shape in shapes_in(margin, variables).items():
        found = None
        if shape.is_random and node not in variables:
            found = _split(node, [pieces[arg] for arg in node.args], senses[node])
            complete &= found is not None and node.op not in _UNSPLIT
        pieces[node] = found or [_Piece((), node)]
    constraints = [[*piece.conditions[-_MOST_CONDITIONS:], piece.value] for piece in pieces[margin]]
    possible = [each for each in constraints if not any(n.op == "number" and n.value > 0 for n in each)]
    return Pieces([[node for node in each if node.op != "number"] for each in possible], complete)


def _split(node: Node, args: list[list[_Piece]], sense: int) -> list[_Piece] | None:
    """None if there would be too many."""
    if node.op == "abs":
        args = [args[0], [_Piece(each.conditions, apply("neg", each.value)) for each in args[0]]]
        found = _extremes(args, (node.args[0], apply("neg", node.args[0])), -1, sense)
    elif node.op in ("min", "max"):
        found = _extremes(args, node.args, 1 if node.op == "min" else -1, sense)
    else:
        found, combines = [], sum(len(each) > 1 for each in args) > 1
        for chosen in product(*args):
            shared = tuple(dict.fromkeys(each for piece in chosen for each in piece.conditions))
            for conditions, value in _cases(node, [piece.value for piece in chosen]):
                found.append(_Piece((*shared, *conditions), value))
            if len(found) > (_MOST_COMBINED if combines else _MOST_PIECES):
                return None
    found = list(dict.fromkeys(found))
    return found if len(found) <= _MOST_PIECES else None


def _extremes(args: list[list[_Piece]], whole: tuple[Node, ...], least: int, sense: int) -> list[_Piece]:
    """Of the least of two, or with `least` −1 the greatest. The worse of two fails whenever either does."""
    if sense == least:
        return [*args[0], *args[1]]
    return [
        _Piece((*piece.conditions, _difference(piece.value, other, least)), piece.value)
        for pieces, other in zip(args, whole[::-1], strict=True)
        for piece in pieces
    ]


def _difference(a: Node, b: Node, sign: int) -> Node:
    return apply("-", a, b) if sign > 0 else apply("-", b, a)


def _cases(node: Node, values: list[Node]) -> list[_Piece]:
    """The node's own pieces, given smooth arguments."""
    if node.op == "where" and values[0].op == "number":
        return [_Piece((), values[1] if values[0].value else values[2])]
    if node.op in _COMPARISONS:
        holds, fails = (_difference(values[0], values[1], sign * _COMPARISONS[node.op]) for sign in (1, -1))
        return [_Piece((holds,), number(1)), _Piece((fails,), number(0))]
    if node.op == "sign":
        return [_Piece((values[0],), number(-1)), _Piece((apply("neg", values[0]),), number(1))]
    return [_Piece((), with_args(node, values))]
