"""What every section of the config is made of."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from twin.config.expressions import Node
from twin.config.parser import RESERVED, parse

Location = tuple[str | int, ...]


class Fault(NamedTuple):
    """Something wrong at `location`, counted from the section that reports it."""

    location: Location
    message: str


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    # Keys that no build reads. They stay out of the model's hash, so changing them keeps what is built
    # and what an asset has learned.
    runtime_keys: ClassVar[frozenset[str]] = frozenset()

    # A value that is no mapping is short for this one key: `window: 10` for `window: {readings: 10}`.
    short_for: ClassVar[str | None] = None

    @model_validator(mode="before")
    @classmethod
    def _written_short(cls, value: Any) -> Any:
        return {cls.short_for: value} if cls.short_for and not isinstance(value, dict | cls) else value

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: GetJsonSchemaHandler, /) -> dict[str, Any]:
        schema = handler(core)
        if cls.short_for and "properties" in (full := handler.resolve_ref_schema(schema)):
            forms = [dict(full), full["properties"][cls.short_for]]
            full.clear()
            full["anyOf"] = forms
        return schema

    def files(self) -> list[Path]:
        """Files that a build reads and that no `File` key names. They count towards the model's hash."""
        return []


def sections_in(value: Any, location: Location) -> Iterator[tuple[Location, Section]]:
    """Every section at or below `value`, each before those that it holds."""
    if isinstance(value, Section):
        yield location, value
        value = {key: getattr(value, key) for key in type(value).model_fields}
    if isinstance(value, dict | list):
        for key, child in value.items() if isinstance(value, dict) else enumerate(value):
            yield from sections_in(child, (*location, key))


@dataclass(frozen=True)
class Formula:
    """An expression as written. `Model.expand` puts constants and derived names into it."""

    text: str
    node: Node = field(compare=False, repr=False)


def _formula(value: Any) -> Formula:
    if isinstance(value, Formula):
        return value
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError('expected an expression, such as "strength - stress".')
    return Formula(str(value), parse(str(value)))


def _name(text: str) -> str:
    if not re.fullmatch(r"[^\W\d]\w{0,63}", text) or text in RESERVED:
        raise ValueError(
            f"{text[:70]!r} cannot be used in expressions. Use up to 64 letters, digits and _, starting with "
            f"a letter, other than {', '.join(sorted(RESERVED))}."
        )
    return text


def _label(text: str) -> str:
    if not re.fullmatch(r"\w[\w-]{0,63}", text):
        raise ValueError(f"{text[:70]!r} cannot be a name. Use up to 64 letters, digits, _ and -.")
    return text


def _existing(path: Path, info: ValidationInfo) -> Path:
    found = Path((info.context or {}).get("folder", "."), path.expanduser())
    if not found.is_file():
        raise ValueError(f"there is no file {str(found)!r}. Paths are relative to the config file.")
    return found.absolute()


Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
Probability = Annotated[float, Field(strict=True, ge=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=1)]
Name = Annotated[str, AfterValidator(_name)]
Label = Annotated[str, AfterValidator(_label)]  # a name that expressions need not use, so it may hold '-'
# Its links are followed each time that it is read: Kubernetes and certbot renew a file by moving a link.
RenewedFile = Annotated[Path, AfterValidator(_existing)]
File = Annotated[RenewedFile, AfterValidator(lambda path: path.resolve())]
Expression = Annotated[
    Formula,
    PlainValidator(_formula),
    PlainSerializer(lambda formula: formula.text),
    WithJsonSchema({"type": ["string", "number"]}),
]
