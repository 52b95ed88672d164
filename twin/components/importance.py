"""Each variable's share in a risk, from weighted samples.

With z a variable's normal score, its shift is a = (E[z | failure] − E[z]) / std(z), and its importance is
a² / Σ a². For independent normal variables and a linear margin, that is FORM's importance factor α².
"""

import math
from collections.abc import Mapping

from twin.numeric import Floats

_FIXED = 1e-9  # a score with less spread than this does not vary


def importance_of(scores: Mapping[str, Floats], weights: Floats, failing: Floats) -> dict[str, float]:
    """`failing` are the weights given failure. The largest share comes first. Empty if nothing fails."""
    if not (weights.sum() > 0 and failing.sum() > 0):
        return {}
    weights, failing, squares = weights / weights.sum(), failing / failing.sum(), {}
    for name, score in scores.items():
        centred = score - weights @ score
        if (std := math.sqrt(weights @ centred**2)) > _FIXED:
            squares[name] = float(failing @ centred / std) ** 2
    total = sum(squares.values())
    return {name: squares[name] / total for name in sorted(squares, key=lambda key: -squares[key]) if total}
