"""Writes fitted values into a copy of a config, keeping its comments."""

import io
import os
import re
import tempfile
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.error import YAMLError

from twin.config.base import Location, sections_in
from twin.config.document import read_text
from twin.config.loader import load_config
from twin.config.schema import Config
from twin.errors import InputError

_NO_FOLDING = 100_000  # characters in a line
_COMMENTED = re.compile(r"^(?P<code>.*?)(?<!\S)(?P<comment># .*)$", re.MULTILINE)
_KEY = re.compile(r"\b\w+:")


def require_new(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path}: it exists already, and is never overwritten. Give another name.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {str(path.parent)!r}. Create it first.")


def write_new(path: Path, content: bytes) -> None:
    try:
        with path.open("xb") as file:
            file.write(content)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}.") from None


def edited(source: Path, edits: Mapping[Location, Any]) -> str:
    """The config's text with each edit made. A location starts at `models`, and None removes its key."""
    yaml = YAML(pure=True)
    yaml.preserve_quotes, yaml.width = True, _NO_FOLDING
    yaml.indent(mapping=2, sequence=4, offset=2)
    try:
        root = yaml.load(original := read_text(source))
    except YAMLError as error:
        raise InputError(f"{source}: it cannot be rewritten: {str(error).splitlines()[0]}.") from None
    for (*parents, key), value in edits.items():
        node = root
        for step in parents:
            node = _own(node, step)
        if value is not None:
            node[key] = _in_flow(value)
        elif key in node:
            del node[key]
    text = io.StringIO()
    yaml.dump(root, text)
    return _with_lost_comments(text.getvalue(), original)


def _with_lost_comments(text: str, original: str) -> str:
    """Put back those that stood inside braces or beside a removed key, above their line's first key."""
    for line in _COMMENTED.finditer(original):
        if (comment := line["comment"].rstrip()) in text:
            continue
        at = len(text)
        if key := _KEY.search(line["code"]):
            same = re.compile(rf"\b{re.escape(key[0])}")
            places = [each.start() for each in same.finditer(text)]
            if (earlier := len(same.findall(original, 0, line.start()))) < len(places):
                at = text.rfind("\n", 0, places[earlier]) + 1
        indent = len(text[at:]) - len(text[at:].lstrip(" "))
        text = f"{text[:at]}{' ' * indent}{comment}\n{text[at:]}"
    return text


def _own(parent: Any, key: str | int) -> Any:
    """The collection under `key`, copied first if an alias or a merge shares it with other places."""
    if isinstance(parent, CommentedMap) and key not in parent:
        parent[key] = CommentedMap()
    child = parent[key]
    inherited = isinstance(parent, CommentedMap) and key not in dict(parent.non_merged_items())
    if child.anchor.value or inherited or getattr(child, "merge", None):
        child = parent[key] = _unshared(child)
    return child


def _unshared(node: Any) -> Any:
    if not isinstance(node, CommentedMap | CommentedSeq):
        return node
    copy: Any = (
        CommentedMap((key, _unshared(value)) for key, value in node.items())
        if isinstance(node, CommentedMap)
        else CommentedSeq(map(_unshared, node))
    )
    for kept in (node.ca, node.fa):  # its comments, and whether it is written on one line
        setattr(copy, kept.attrib, deepcopy(kept))
    return copy


def _in_flow(value: Any) -> Any:
    """A new mapping or list goes on one line."""
    if not isinstance(value, dict | list):
        return value
    node = CommentedMap(value) if isinstance(value, dict) else CommentedSeq(value)
    node.fa.set_flow_style()
    return node


def moved_files(config: Config, source: Path, out: Path) -> dict[Location, str]:
    """The edits that keep the config's files in reach from the folder of `out`."""
    folder = out.parent.resolve()
    if folder == source.parent.resolve():
        return {}
    return {
        (*location, key): os.path.relpath(value, folder)
        for location, section in sections_in(config, ())
        for key in section.model_fields_set
        if isinstance(value := getattr(section, key), Path)
    }


def checked(text: str, out: Path) -> None:
    """Raises `InputError` unless `text` would be a valid config at `out`."""
    try:
        with tempfile.NamedTemporaryFile(dir=out.parent, prefix=".calibrating-", suffix=".yaml") as draft:
            draft.write(text.encode())
            draft.flush()
            load_config(draft.name)
    except OSError as error:
        raise InputError(f"{out}: cannot write it: {error.strerror}.") from None
    except InputError as error:
        faults = str(error).replace(draft.name, str(out))
        raise InputError(f"{out} was not written, as it would not be valid:\n{faults}") from None
