"""A YAML 1.2 file as plain values, with the line of each."""

import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.events import CollectionEndEvent, CollectionStartEvent
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode

from twin.config.base import Location
from twin.errors import InputError
from twin.saved_text import read_bytes, wide_encoding

MAX_BYTES = 4 * 2**20
MAX_NESTING = 40
MAX_VALUES = 1_000_000  # counted after aliases are expanded

_TAG = "tag:yaml.org,2002:"


class Document:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines: dict[Location, int] = {}
        text = read_text(path)
        try:
            self._check_nesting(text)
            root = YAML(typ="safe", pure=True).compose(text)
        except MarkedYAMLError as error:
            raise self._syntax_error(error, text) from None
        except (YAMLError, AssertionError) as error:  # ruamel asserts on an unknown %YAML version
            raise InputError(
                f"{path}: not YAML: {str(error).splitlines()[0]}. Save it as plain text."
            ) from None
        self.data: Any = None if root is None else self._value(root, ())

    def line(self, location: Location) -> int:
        """The line of `location`, or of its nearest parent that the file has."""
        while location and location not in self._lines:
            location = location[:-1]
        return self._lines.get(location, 1)

    def _check_nesting(self, text: str) -> None:
        # Only a file with many brackets or deep indents can nest deeply, so most are parsed once.
        if (
            max(text.count("["), text.count("{"), text.count("- "), text.count("? ")) < 100
            and " " * 100 not in text
        ):
            return
        depth = 0
        for event in YAML(typ="safe", pure=True).parse(text):
            depth += isinstance(event, CollectionStartEvent) - isinstance(event, CollectionEndEvent)
            if depth > MAX_NESTING:
                raise self._error(event, f"this nests over {MAX_NESTING} deep. Flatten it.")

    def _error(self, at: Any, message: str) -> InputError:
        return InputError(f"{self._path}:{at.start_mark.line + 1}: {message}")

    def _syntax_error(self, error: MarkedYAMLError, text: str) -> InputError:
        line = error.problem_mark.line if error.problem_mark else 0
        if "\t" in "".join(text.splitlines()[line : line + 1]):
            remedy = "Use spaces, not tabs."
        else:
            start = error.context_mark.line if error.context_mark else line
            remedy = f"Check the indentation, quotes and brackets from line {start + 1}."
        return InputError(f"{self._path}:{line + 1}: not valid YAML: {error.problem}. {remedy}")

    def _value(self, node: Node, location: Location) -> Any:
        if len(location) > MAX_NESTING or len(self._lines) > MAX_VALUES:
            limits = f"{MAX_NESTING} deep or {MAX_VALUES:,} values"
            raise self._error(node, f"this expands to over {limits}. Use fewer aliases.")
        self._lines.setdefault(location, node.start_mark.line + 1)
        if isinstance(node, SequenceNode):
            return [self._value(child, (*location, i)) for i, child in enumerate(node.value)]
        if not isinstance(node, MappingNode):
            return self._scalar(node)
        values = {}
        for text, (key, child) in self._entries(node, 0, set()).items():
            self._lines[(*location, text)] = key.start_mark.line + 1
            values[text] = self._value(child, (*location, text))
        return values

    def _entries(self, node: Node, depth: int, merged: set[int]) -> dict[str, tuple[Node, Node]]:
        """A mapping's own entries, then those that `<<` brings in."""
        if not isinstance(node, MappingNode) or depth > MAX_NESTING:
            raise self._error(node, "'<<' merges only mappings. Point it at one.")
        merged.add(id(node))
        own: dict[str, tuple[Node, Node]] = {}
        for key, child in node.value:
            if not isinstance(key.value, str):
                raise self._error(key, "a key must be plain text. Put it in quotes.")
            if key.value in own:
                first = own[key.value][0].start_mark.line + 1
                raise self._error(key, f"{key.value!r} is already given on line {first}. Remove one.")
            own[key.value] = key, child
        if "<<" in own:
            _, sources = own.pop("<<")
            for source in sources.value if isinstance(sources, SequenceNode) else [sources]:
                if id(source) not in merged:
                    own = self._entries(source, depth + 1, merged) | own
        return own

    def _scalar(self, node: Node) -> Any:
        kind, text = str(node.tag).removeprefix(_TAG), node.value
        try:
            if kind == "int":
                return int(text, 0 if re.match(r"[-+]?0[xob]", text) else 10)
            if kind == "float":
                return float(re.sub(r"\.(inf|nan)", r"\1", text.lower()))
        except ValueError:
            return text
        if kind in ("null", "bool"):
            return None if kind == "null" else text.lower() == "true"
        if kind not in ("str", "timestamp", "value"):
            raise self._error(node, f"the tag {kind!r} is not supported. Remove it, or quote the text.")
        return text


def read_text(path: Path) -> str:
    try:
        data = read_bytes(path, MAX_BYTES, "Use patterns for many assets.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if encoding := wide_encoding(data):
        text = data.decode(encoding, "replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
    # A copy from a web page indents with no-break spaces, and DOS ends a file with Ctrl-Z.
    return re.sub(r"\r\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a")
