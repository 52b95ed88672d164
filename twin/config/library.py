"""Materials and detection curves that a growth component may use by name. None of it is design data.

The figures are the FAA's, as tabulated in DAMOCLES 0.2.0 (Marinopoulos), which read the detection curves off
the circular's graphs to about 2% in size.
"""

import math
from typing import Any, Literal, NamedTuple

from twin.config.expressions import Node, in_order, number, substitute, with_args
from twin.config.parser import parse

Units = Literal["in-ksi", "mm-MPa", "m-MPa"]
_METRES_AND_MEGAPASCALS: dict[Units, tuple[float, float]] = {
    "in-ksi": (0.0254, 6.894757),
    "mm-MPa": (0.001, 1.0),
    "m-MPa": (1.0, 1.0),
}


class Material(NamedTuple):
    source: str
    units: Units  # of its figures, with growth in one cycle
    rate: str  # from `delta_k`, `ratio`, `size` and `toughness`
    toughness: float  # in plane strain, which is the least for any thickness
    yield_stress: float


def _alloy(
    figure: str,
    c: float,
    n: float,
    p: float,
    q: float,
    k1: float,
    cth: float,
    toughness: float,
    stress: float,
) -> Material:
    """All four fits have α = 2, Smax / σ₀ = 0.3, Cth = 0.1 for a negative ratio, and a₀ = 0.0015 in."""
    threshold = f"nasgro_threshold({k1} * sqrt(size / (size + 0.0015)), ratio, {cth}, 0.1, 2, 0.3)"
    rate = f"nasgro(delta_k, {c}, {n}, ratio, {p}, {q}, {threshold}, toughness, 2, 0.3)"
    return Material(f"DOT/FAA/AR-05/15, Figure {figure}", "in-ksi", rate, toughness, stress)


MATERIALS = {
    "2014-T6": _alloy("B-1", 0.23e-7, 3.0, 0.5, 0.5, 0.77, 2.2, 20.0, 63.0),  # sheet, T-L
    "2024-T3": _alloy("B-4", 0.8e-8, 3.2, 0.25, 1.0, 1.22, 1.21, 30.0, 53.0),  # sheet, L-T
    "7075-T651": _alloy("B-25", 0.3e-7, 2.8, 0.5, 1.0, 0.7, 1.3, 28.0, 75.0),  # plate, L-T
    "7475-T7351": _alloy("B-31", 0.4e-7, 2.6, 0.5, 1.0, 0.7, 2.4, 40.0, 61.0),  # plate, L-T
    # Fitted at a ratio of 0 alone. For a higher one the whole peak counts as the range, which is cautious.
    "Ti-6Al-4V": Material(
        "FAA AC 33.14-1, Appendix 1",
        "m-MPa",
        "paris(delta_k / (1 - max(ratio, 0)), 9.25e-13, 3.87)",
        64.5,
        834.0,
    ),
}
MATERIAL_NAMES = ("material.toughness", "material.yield")
MATERIAL_FUNCTIONS = {"material.rate": 2}


class DetectionCurve(NamedTuple):
    figure: str  # of FAA AC 33.14-1, Appendix 5
    measure: Literal["length", "area"]  # in mils, or square mils
    sizes: str
    chances: tuple[float, ...] = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98)


DETECTION_CURVES = {
    "penetrant-full-field": DetectionCurve(
        "A5-1", "length", "39.6 46.9 54.7 65.9 75.4 84.2 94 103.8 117.2 134.2 161.2 188.4 222.8"
    ),
    "penetrant-directed": DetectionCurve(
        "A5-1", "length", "26.9 31.8 37.4 45.2 51 57.6 63.6 71.9 79.5 92.1 108.6 128 155.4"
    ),
    "eddy-current": DetectionCurve(
        "A5-5", "length", "27.8 30.8 33.8 37.7 41 43.9 46.9 50 53.6 58 65.2 71.4 79.3"
    ),
    "eddy-current-half": DetectionCurve(
        "A5-5", "length", "19 21.2 23.4 26.3 28.5 30.4 32.4 34.6 37.1 40.4 44.9 49.3 55"
    ),
    "ultrasonic-1": DetectionCurve(
        "A5-2", "area", "289 491 739 1142 1503 1822 2184 2539 2991 3500 4329 5043 5869"
    ),
    "ultrasonic-2": DetectionCurve(
        "A5-3", "area", "1160 1953 2966 4586 5986 7320 8717 10304 12040 14175 17286 20242 23566"
    ),
    "ultrasonic-3": DetectionCurve(
        "A5-4", "area", "2679 4409 6756 10280 13495 16593 19648 23172 26913 31830 39205 45532 53103"
    ),
    "ultrasonic-3-half": DetectionCurve(
        "A5-4", "area", "1289 2200 3287 5145 6722 8459 9805 11688 13610 16135 19589 22850 26917"
    ),
}
_MIL = 25.4e-6  # metres


def detection(name: str, units: Units) -> tuple[dict[str, Any], float]:
    """The keys of a distribution of the smallest size that is found, and the chance of finding a large flaw.

    The size is taken for the flaw's whole length, or its diameter. If it is a radius or a depth, that is
    cautious.
    """
    curve = DETECTION_CURVES[name]
    sizes = [float(each) for each in curve.sizes.split()]
    lengths = sizes if curve.measure == "length" else [2 * math.sqrt(area / math.pi) for area in sizes]
    scale, ceiling = _MIL / _METRES_AND_MEGAPASCALS[units][0], curve.chances[-1]
    values, cdf = [scale * each for each in lengths], [each / ceiling for each in curve.chances]
    return {"distribution": "table", "values": [0.0, *values], "cdf": [0.0, *cdf]}, ceiling


def with_material(root: Node, name: str, units: Units) -> Node:
    """The expression with the material's figures and rate written in, converted to `units`."""
    material = MATERIALS[name]
    # One of the material's units, in the model's.
    length, stress = (
        theirs / ours
        for theirs, ours in zip(
            _METRES_AND_MEGAPASCALS[material.units], _METRES_AND_MEGAPASCALS[units], strict=True
        )
    )
    intensity = stress * math.sqrt(length)
    converted = {
        "delta_k": parse(f"delta_k / {intensity!r}"),
        "size": parse(f"size / {length!r}"),
        "toughness": number(material.toughness),
    }
    rate = substitute(parse(f"{length!r} * {material.rate}"), converted)
    figures = number(material.toughness * intensity), number(material.yield_stress * stress)
    root = substitute(root, dict(zip(MATERIAL_NAMES, figures, strict=True)))
    new: dict[Node, Node] = {}
    for node in in_order(root):
        args = [new[arg] for arg in node.args]
        if node.op == "call" and node.name in MATERIAL_FUNCTIONS:
            new[node] = substitute(rate, dict(zip(("delta_k", "ratio"), args, strict=True)))
        else:
            new[node] = with_args(node, args)
    return new[root]
