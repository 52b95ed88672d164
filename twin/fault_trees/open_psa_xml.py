"""XML elements that know their file and line, from a parser that expands no entities."""

from dataclasses import dataclass, field
from pathlib import Path

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from twin.errors import InputError

MAX_BYTES = 64 * 2**20
MAX_DEPTH = 100


@dataclass(slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    path: Path
    line: int
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}:{self.line}: {message}")

    def __getitem__(self, key: str) -> str:
        if not (value := self.attributes.get(key, "").strip()):
            raise self.error(f'<{self.tag}> needs {key}="…". Add it.')
        return value

    def whole(self, key: str) -> int:
        if not (self[key].isdecimal() and len(self[key]) < 10):
            raise self.error(f"{key} must be a whole number, not {self[key]!r:.40}.")
        return int(self[key])

    def truth(self) -> bool:
        if self["value"].lower() not in ("true", "false", "1", "0"):
            raise self.error(f"value must be true or false, not {self['value']!r:.40}.")
        return self["value"].lower() in ("true", "1")

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    @property
    def content(self) -> list["Element"]:
        """The children, without those that only describe it."""
        return [child for child in self.children if child.tag not in ("label", "attributes")]

    def only(self, what: str) -> "Element":
        if len(content := self.content) != 1:
            raise self.error(f"<{self.tag}> holds exactly one {what}, and this has {len(content)}.")
        return content[0]


class _Builder:
    def __init__(self, path: Path) -> None:
        self.path, self.open = path, [Element("", {}, path, 0)]
        self.parser = DefusedXMLParser(target=self)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition("}")[2], attributes, self.path, self.parser.parser.CurrentLineNumber)
        if len(self.open) > MAX_DEPTH:
            raise element.error(f"elements are nested over {MAX_DEPTH} deep. Split this into named parts.")
        self.open[-1].children.append(element)
        self.open.append(element)

    def end(self, tag: str) -> None:
        self.open.pop()

    def data(self, text: str) -> None:
        if self.open[-1].tag == "label" and len(self.open[-1].text) < 1000:
            self.open[-1].text += text


def read_xml(path: Path) -> Element:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(
            f"{path}: it is over the limit of {MAX_BYTES >> 20} MiB. Analyse a part of the model."
        )
    builder = _Builder(path)
    try:
        builder.parser.feed(path.read_bytes())
        builder.parser.close()
    except ParseError as error:
        cause = str(error).partition(":")[0]
        raise InputError(
            f"{path}:{error.position[0]}: this is not well-formed XML: {cause}. Mend that line, "
            "or save the file as UTF-8."
        ) from None
    except DefusedXmlException:
        raise InputError(f"{path}: XML entities are not read. Write out what they stand for.") from None
    except InputError:
        raise
    except (LookupError, ValueError) as error:
        raise InputError(f"{path}:1: its encoding cannot be read ({error}). Save it as UTF-8.") from None
    return builder.open[0].children[0]
