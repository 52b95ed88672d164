"""A user's SVG, reduced to shapes and text.

The result is plain data, `[tag, attributes, children]`, from which the page makes elements one by one, so no
browser ever parses the file. Only listed tags and attributes pass. Styles become attributes, which the page's
level colours override, and each `use` becomes a copy, so that one limit bounds all that is drawn.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from twin.errors import InputError
from twin.saved_text import read_bytes, wide_encoding

MAX_BYTES = 4 << 20
MAX_ELEMENTS = 20_000
MAX_DEPTH = 60

_SHAPES = "path rect circle ellipse line polyline polygon image text tspan"
_TAGS = {
    tag: tag for tag in f"svg g defs linearGradient radialGradient stop clipPath marker {_SHAPES}".split()
}
_TAGS |= {"a": "g", "switch": "g", "use": "g"}
_PAINT = re.compile(
    r"(fill|stroke|stop|font|text|marker|clip)(-[a-z]+)?|color|opacity|display|visibility|overflow|paint-order"
    r"|(letter|word)-spacing|(dominant|alignment)-baseline|baseline-shift|vector-effect"
)
_GEOMETRY = re.compile(
    r"id|d|points|[cdfr]?[xy]|[xy][12]|r|width|height|transform|viewBox|preserveAspectRatio|offset|orient|rotate"
    r"|gradient(Units|Transform)|spreadMethod|clipPathUnits|marker(Units|Width|Height)|ref[XY]|textLength"
)
_HARMLESS = {"rgb", "rgba", "hsl", "hsla", "matrix", "translate", "scale", "rotate", "skewx", "skewy"}
_LOCAL = re.compile(r"""url\(\s*["']?(#[\w.:-]+)["']?\s*\)""")
_PICTURE = re.compile(r"data:image/(png|jpeg|gif|webp);base64,[\w+/=\s]*")
_ENTITY = re.compile(r"""<!ENTITY\s+(\w+)\s+(?:"([^"&<]{0,500})"|'([^'&<]{0,500})')\s*>""")
_PIXELS = {"": 1, "px": 1, "pt": 96 / 72, "pc": 16, "mm": 96 / 25.4, "cm": 96 / 2.54, "in": 96}
_SIMPLER = "Simplify it, or export only the outlines."

Node = list[Any]


def read_drawing(path: Path, parts: Sequence[str]) -> Node:
    """Each element that stands for one of `parts` gets `data-part`. Raises `InputError`."""
    try:
        root = _parse(_text(path))
        copier = _Copier(root, parts)
        drawing = copier.copy(root, 0, False)
        attributes = drawing[1]
        attributes["viewBox"] = attributes.get("viewBox") or _view_box(root)
        for key in ("x", "y", "width", "height", "overflow", "transform"):
            attributes.pop(key, None)
        if not copier.marked:
            raise InputError(
                f"no element's id is a component's name. Give ids such as {', '.join(parts[:3])}."
            )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return drawing


def _text(path: Path) -> str:
    data = read_bytes(path, MAX_BYTES, _SIMPLER)
    declared = re.match(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]+)""", data)
    # A declaration that can be read byte by byte is not in UTF-16, whatever it says.
    narrow = declared[1].decode() if declared and b"16" not in declared[1] else "utf-8"
    encoding = wide_encoding(data) or narrow
    try:
        return data.decode(encoding).lstrip("\ufeff \t\r\n")
    except (UnicodeError, LookupError):
        raise InputError(f"it is not text in {encoding}. Save it as plain SVG, in UTF-8.") from None


def _parse(text: str) -> Element:
    # Illustrator abbreviates with entities. Plain ones are written out here, and the parser refuses the rest.
    entities = {name: first or second for name, first, second in _ENTITY.findall(text)}
    if sum(len(entities.get(name, "")) for name in re.findall(r"&(\w+);", text)) > MAX_BYTES:
        raise InputError(f"its entities stand for over {MAX_BYTES >> 20} MB. {_SIMPLER}")
    text = re.sub(r"&(\w+);", lambda found: entities.get(found[1], found[0]), _ENTITY.sub("", text))
    try:
        root: Element = fromstring(text)
    except DefusedXmlException:
        raise InputError("it declares nested or external entities. Save it as plain SVG.") from None
    except (ParseError, ValueError) as error:
        raise InputError(f"it is not well-formed XML: {error}. Export it again as plain SVG.") from None
    if _tag(root) != "svg":
        raise InputError("it does not start with <svg>. Export it as plain SVG.")
    return root


def _tag(element: Element) -> str:
    return element.tag.removeprefix("{http://www.w3.org/2000/svg}")


def _view_box(root: Element) -> str:
    sizes = []
    for key in ("width", "height"):
        found = re.fullmatch(r"([0-9]+(?:\.[0-9]+)?)([a-z]*)", root.get(key, "").strip())
        if not found or found[2] not in _PIXELS:
            raise InputError('it has no size. Give <svg> a viewBox, such as viewBox="0 0 800 600".')
        sizes.append(float(found[1]) * _PIXELS[found[2]])
    return f"0 0 {sizes[0]:g} {sizes[1]:g}"


def _declarations(text: str) -> dict[str, str]:
    pairs = (each.partition(":") for each in text.split(";"))
    found = {key.strip().lower(): value.replace("!important", "").strip() for key, _, value in pairs}
    return {key: value for key, value in found.items() if _PAINT.fullmatch(key)}


def _is_inert(value: str) -> bool:
    """No function that could fetch anything, and no escape that could spell one."""
    calls = (re.split(r"[\s,)]", before[-20:].rstrip())[-1].lower() for before in value.split("(")[:-1])
    return "\\" not in value and _HARMLESS.issuperset(calls)


class _Copier:
    def __init__(self, root: Element, parts: Sequence[str]) -> None:
        self.marked = False
        self._parts, self._elements, self._bytes = frozenset(parts), 0, 0
        self._by_id = {f"#{each.get('id')}": each for each in root.iter() if each.get("id")}
        # Exporters select by one tag, class or id. Other selectors match nothing here.
        self._rules: dict[str, list[tuple[int, dict[str, str]]]] = {}
        sheet = "".join(each.text or "" for each in root.iter() if _tag(each) == "style")
        for order, rule in enumerate(re.sub(r"/\*.*?(\*/|\Z)", "", sheet, flags=re.DOTALL).split("}")):
            selectors, _, body = rule.partition("{")
            declared = _declarations(body)
            for selector in selectors.split(","):
                self._rules.setdefault(selector.strip(), []).append((order, declared))

    def copy(self, element: Element, depth: int, in_definition: bool) -> Node:
        self._elements += 1
        if depth > MAX_DEPTH or self._elements > MAX_ELEMENTS:
            raise InputError(
                f"it draws over {MAX_ELEMENTS:,} elements, or nests over {MAX_DEPTH} deep. {_SIMPLER}"
            )
        tag = _tag(element)
        in_definition = in_definition or tag in ("marker", "clipPath")
        attributes = self._attributes(element, tag, in_definition)
        link = (element.get("href") or element.get("{http://www.w3.org/1999/xlink}href") or "").strip()
        self._spend(len(link) + len(element.text or ""))
        has_text = tag in ("text", "tspan")
        children: list[Node | str] = [element.text] if has_text and element.text else []
        for child in element:
            self._spend(1 + len(child.tail or ""))
            if _tag(child) in _TAGS:
                children.append(self.copy(child, depth + 1, in_definition))
            if has_text and child.tail:
                children.append(child.tail)
        if (tag == "image" and _PICTURE.fullmatch(link)) or (
            tag.endswith("Gradient") and link in self._by_id
        ):
            attributes["href"] = link
        if tag == "use" and (used := self._by_id.get(link)) is not None and _tag(used) in (*_TAGS, "symbol"):
            copy = self.copy(used, depth + 1, in_definition)
            copy[1].pop("id", None)
            if copy[0] == "svg":
                copy[1] |= {key: attributes[key] for key in ("width", "height") if key in attributes}
            x, y = (attributes.pop(key, "0").removesuffix("px") for key in "xy")
            outer = f"{attributes.pop('transform', '')} translate({x} {y})"
            if in_definition:  # a clipping path takes no groups
                return [copy[0], copy[1] | {"transform": f"{outer} {copy[1].get('transform', '')}"}, copy[2]]
            attributes["transform"], children = outer, [copy]
        return [_TAGS.get(tag, "svg"), attributes, children]

    def _spend(self, size: int) -> None:
        self._bytes += size
        if self._bytes > 2 * MAX_BYTES:
            raise InputError(
                f"with its styles and copies written out, it has over {MAX_BYTES >> 19} MB. {_SIMPLER}"
            )

    def _attributes(self, element: Element, tag: str, in_definition: bool) -> dict[str, str]:
        self._spend(sum(len(key) + len(value) for key, value in element.items()))
        given = {
            key: value for key, value in element.items() if _PAINT.fullmatch(key) or _GEOMETRY.fullmatch(key)
        }
        classes = {f".{name}" for name in element.get("class", "").split()}
        for selectors in ([tag], classes, [f"#{element.get('id')}"]):
            rules = []
            for selector in selectors:
                rules += (matching := self._rules.get(selector, []))
                self._spend(sum(1 + sum(map(len, (*each, *each.values()))) for _, each in matching))
            for _, declared in sorted(rules, key=lambda rule: rule[0]):
                given |= declared
        given |= _declarations(element.get("style", ""))
        kept = {}
        for key, value in given.items():
            if local := _LOCAL.fullmatch(value.strip()):
                if not in_definition:  # markers made of markers would multiply without bound
                    kept[key] = f"url({local[1]})"
            elif _is_inert(value):
                kept[key] = value
        # Illustrator writes a_b as a_x5F_b, and numbers the later uses of a name.
        name = re.sub(r"_x([0-7][0-9A-F])_", lambda found: chr(int(found[1], 16)), element.get("id", ""))
        for each in (name, element.get("data-name"), re.sub(r"_[0-9]+_$", "", name)):
            if each in self._parts:
                self.marked, kept["data-part"] = True, each
                break
        return kept
