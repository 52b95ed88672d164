"""Reads a config, and reports every fault with its file, line and remedy."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from twin.config.base import Fault, Location
from twin.config.document import Document
from twin.config.schema import Config
from twin.errors import InputError, suggest
from twin.installation import EXAMPLES

MAX_FAULTS_SHOWN = 50


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(EXAMPLES.glob("*.yaml"))}


def locate(source: str | Path) -> Path:
    """A config file, or the shipped example of that name."""
    path = Path(source)
    if path.exists() and not path.is_dir():
        return path
    if str(source) in examples():
        return examples()[str(source)]
    raise InputError(
        f"{source}: there is no such file. Write one with 'twin init', "
        f"or name an example: {', '.join(examples())}."
    )


def load_config(source: str | Path) -> Config:
    path = locate(source)
    document = Document(path)
    if not isinstance(document.data, dict):
        raise InputError(f"{path}:1: a config starts with 'models:'. 'twin init' writes one to start from.")
    context = {"folder": path.parent}
    try:
        config = Config.model_validate(document.data, context=context)
    except ValidationError as error:
        faults = [_fault(detail, document.data) for detail in error.errors(include_url=False)[:1000]]
        raise _report(path, document, [*faults, *_behind(faults, document.data, context)]) from None
    if faults := list(config.all_faults()):
        raise _report(path, document, faults)
    return config


def config_from(data: dict[str, Any], folder: Path = Path()) -> Config:
    """A config given as Python values."""
    try:
        config = Config.model_validate(data, context={"folder": folder})
        faults = list(config.all_faults())
    except ValidationError as error:
        faults = [_fault(detail, data) for detail in error.errors(include_url=False)]
    if faults:
        raise InputError("\n".join(_describe(fault, data) for fault in faults))
    return config


def _behind(faults: list[Fault], data: dict[str, Any], context: dict[str, Path]) -> Iterator[Fault]:
    """Faults in names, which malformed entries would otherwise hide until the next run."""
    stand_ins = {
        "constants": 1,
        "variables": {"distribution": "normal", "mean": 0, "std": 1},
        "inputs": {},
        "derived": "1",
        "sensors": {"predict": "1", "noise": 1},
        "components": {"limit_state": "1"},
    }
    if not isinstance(data.get("models"), dict):
        return
    models = {name: dict(model) for name, model in data["models"].items() if isinstance(model, dict)}
    for location, _ in faults:
        if len(location) > 2 and location[0] == "models":
            model, key = models.get(location[1], {}), str(location[2])
            if key in stand_ins and len(location) > 3:
                model[key] = {**model[key], location[3]: stand_ins[key]}
            elif key not in (*stand_ins, "solvers", "horizon"):
                model.pop(key, None)
    sound_assets = not any(location[:1] == ("assets",) for location, _ in faults)
    try:
        mended = {"models": models, "assets": data.get("assets", {}) if sound_assets else {}}
        yield from Config.model_validate(mended, context=context).all_faults()
    except ValidationError:
        return


def _report(path: Path, document: Document, faults: Iterable[Fault]) -> InputError:
    found = sorted({(document.line(f.location), _describe(f, document.data)) for f in faults})
    lines = [f"{path}:{line}: {text}" for line, text in found[:MAX_FAULTS_SHOWN]]
    if len(found) > len(lines):
        lines.append(f"{path}: and {len(found) - len(lines)} more.")
    return InputError("\n".join(lines))


def _describe(fault: Fault, data: dict[str, Any]) -> str:
    location = fault.location
    if len(location) > 2 and location[0] == "models" and len(data["models"]) == 1:
        location = location[2:]
    return f"{'.'.join(map(str, location))}: {fault.message}" if location else fault.message


def _fault(detail: ErrorDetails, data: Any) -> Fault:
    kind, given, last = detail["type"], detail["input"], str(detail["loc"][-1:] and detail["loc"][-1])
    location = _as_written(detail["loc"], data)
    shown = "nothing" if given is None else f"{given!r:.60}" if isinstance(given, str | int | float) else ""
    if kind == "extra_forbidden":
        return Fault(location, f"unknown key {last!r}. {suggest(last, _keys_at(detail['loc'][:-1]))}")
    if kind == "missing":
        return Fault(
            location, f"{last!r} is missing. Add it." if not last.isdigit() else "the list is too short."
        )
    if kind == "value_error":
        return Fault(location, detail["msg"].removeprefix("Value error, "))
    if kind == "literal_error":
        choices = re.findall("'(.*?)'", detail["msg"])
        return Fault(location, f"{shown or 'this'} is not a choice. {suggest(str(given), choices)}")
    wanted = {
        "float_type": "expected a number, with a decimal point and without quotes or a unit",
        "model_type": "expected keys and values",
        "dict_type": "expected keys and values",
        "string_type": "expected text, in quotes if it looks like a number",
    }.get(kind, re.sub(r"^Input should be( a valid(?= ))?", "expected", detail["msg"]))
    return Fault(location, f"{wanted}; found {shown}." if shown else f"{wanted}.")


def _as_written(location: Location, data: Any) -> Location:
    """`location` without the steps that pydantic adds for unions and shorthands."""
    written: list[str | int] = []
    for step in location:
        if (isinstance(data, dict) and step in data) or (isinstance(data, list) and step in range(len(data))):
            data = data[step]  # type: ignore[index]
            written.append(step)
    return tuple(written)


def _keys_at(location: Location) -> list[str]:
    """The keys that the section at `location` takes."""
    sections: list[type[BaseModel]] = [Config]
    for step in location:
        fields = [s.model_fields[step] for s in sections if isinstance(step, str) and step in s.model_fields]
        sections = [inner for field in fields for inner in _sections_in(field.annotation)] or sections
    return [field.alias or key for section in sections for key, field in section.model_fields.items()]


def _sections_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for arg in get_args(annotation) for section in _sections_in(arg)]
