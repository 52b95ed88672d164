"""Fracture mechanics that a growth component's expressions may call. Each is itself an expression."""

from functools import cache

from twin.config.expressions import Node, in_order, substitute, with_args
from twin.config.parser import parse

# Newman and Raju's (1984) corner crack, at the tip on the plate's face, with Shah's factor for one crack.
# From breaking through to twice that length it blends into their fit of Bowie's through crack.
_CORNER_CRACK = {
    "radius": "diameter / 2",
    "deep": "aspect > 1",
    "e": "min(aspect, 1 / aspect)",
    "reach": "size * (aspect / thickness)",
    "depth": "min(reach, 1)",
    "d2": "depth * depth",
    "m1": "where(deep, sqrt(e) * (1 + 0.04 * e), 1.13 - 0.09 * e)",
    "m2": "where(deep, 0.2 * e**4, 0.89 / (0.2 + e) - 0.54)",
    "m3": "where(deep, -0.11 * e**4, 0.5 - 1 / (0.65 + e) + 14 * (1 - e)**24)",
    "near": "radius / (radius + size)",
    "g1": "1.1 + where(deep, 0.35 * e, 0.35) * d2",
    "g2": "(1 + near * (0.358 + near * (1.425 + near * (2.156 * near - 1.578)))) / (1 + 0.13 * near * near)",
    "g3": "0.85 + 0.15 * sqrt(sqrt(depth))",
    "g4": "1 - where(deep, 0, 0.7 * (e - 0.2) * (1 - e)) * (1 - depth)",
    "shape": "where(deep, 1.13 - 0.09 * e, (1 + 0.04 * e) * sqrt(e)) * sqrt(aspect / (1 + 1.464 * e**1.65))",
    "area": "depth * size / radius",
    "single": "sqrt((4 / pi + area / 2) / (4 / pi + area))",
    "corner": "shape * (m1 + d2 * (m2 + d2 * m3)) * g1 * g2 * g3 * g4 * single",
    "through": "0.707 + near * (near * (6.55 + near * (6.85 * near - 10.54)) - 0.18)",
    "angle": "pi / 2 * sqrt(depth) * min((diameter + size) / abs(2 * edge - size), 1)",
    "": "(corner + min(reach - depth, 1) * (through - corner))"
    " * sqrt(pi / cos(pi / 2 * radius / edge) * size / cos(angle))",
}
_EDGE_CRACK = {  # Tada's form, good to 0.5% at any depth
    "angle": "pi / 2 * min(size / width, 1)",
    "fit": "0.752 + 2.02 * size / width + 0.37 * (1 - sin(angle))**3",
    "": "sqrt(2 * width * tan(angle)) * fit / cos(angle)",
}
# Newman's (1984) crack-opening function f, as the share of the range over which the crack is open.
_CLOSURE = {
    "a0": "(0.825 - 0.34 * alpha + 0.05 * alpha**2) * cos(pi / 2 * flow)**(1 / alpha)",
    "a1": "(0.415 - 0.071 * alpha) * flow",
    "a3": "2 * a0 + a1 - 1",
    "a2": "1 - a0 - a1 - a3",
    "cubic": "a0 + ratio * (a1 + ratio * (a2 + ratio * a3))",
    "f": "where(ratio < 0, a0 + a1 * max(ratio, -2), max(ratio, cubic))",
    "open": "(1 - f) / (1 - ratio)",
}
_NASGRO = {
    **_CLOSURE,
    "reserve": "max(1 - delta_k / (1 - ratio) / toughness, 1e-9)",  # at the toughness it runs away
    "": "c * (open * delta_k)**n * max(1 - threshold / delta_k, 0)**p / reserve**q",
}
_NASGRO_THRESHOLD = {
    **_CLOSURE,
    "cth": "where(ratio < 0, cth_minus, cth_plus)",
    "": "delta_k1 / open**(1 + ratio * cth) / (1 - a0)**(cth_plus - ratio * cth)",
}

# name: (arguments, steps). The last step is the result. A crack's function is K per unit of remote stress.
_LAWS: dict[str, tuple[str, dict[str, str]]] = {
    "paris": ("delta_k c m", {"": "c * delta_k**m"}),
    "walker": ("delta_k c m ratio gamma", {"": "c * (delta_k / (1 - ratio)**(1 - gamma))**m"}),
    "nasgro": ("delta_k c n ratio p q threshold toughness alpha flow", _NASGRO),
    "nasgro_threshold": ("delta_k1 ratio cth_plus cth_minus alpha flow", _NASGRO_THRESHOLD),
    "centre_crack": ("size width", {"": "sqrt(pi * size / cos(pi * min(size / width, 0.5)))"}),
    "edge_crack": ("size width", _EDGE_CRACK),
    "corner_crack": ("size aspect diameter thickness edge", _CORNER_CRACK),
    "net_section": ("yield lost width", {"": "yield * (1 - lost / width)"}),
}
ARITIES = {name: len(arguments.split()) for name, (arguments, _) in _LAWS.items()}


@cache
def _body(name: str) -> Node:
    steps: dict[str, Node] = {}
    for step, text in _LAWS[name][1].items():
        steps[step] = substitute(parse(text), steps)
    return steps[""]


def inline(root: Node) -> Node:
    """The same expression with each of these functions written out."""
    new: dict[Node, Node] = {}
    for node in in_order(root):
        args = [new[arg] for arg in node.args]
        if node.op == "call" and len(args) == ARITIES.get(node.name):
            new[node] = substitute(
                _body(node.name), dict(zip(_LAWS[node.name][0].split(), args, strict=True))
            )
        else:
            new[node] = with_args(node, args)
    return new[root]
