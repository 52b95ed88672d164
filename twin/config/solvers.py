"""Users' own solvers, which run offline only. Nothing here imports one."""

import math
import re
import sys
from importlib.machinery import PathFinder
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from twin.config.base import File, Name, Number, Positive, Section
from twin.numeric import Floats

MAX_AXES = 8
MAX_TABLE_VALUES = 50_000_000


class Code(NamedTuple):
    """Where a solver's function is."""

    file: Path
    module: str  # empty unless it is part of an installed package
    name: str

    def __str__(self) -> str:
        return f"{self.module or self.file}:{self.name}"


def _folder(info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "."))


def _module_file(module: str, folders: list[str]) -> Path | None:
    """As `import` would find it, but running no package's `__init__`."""
    origin = None
    for part in module.split("."):
        if (spec := PathFinder.find_spec(part, folders)) is None:
            return None
        origin = spec.origin
        folders = [str(Path(each, part)) for each in folders]
    return Path(origin) if origin else None


def _code(text: Any, info: ValidationInfo) -> Code:
    if isinstance(text, Code):
        return text
    place, _, name = str(text).strip().rpartition(":")
    if not name.isidentifier() or not (place.endswith(".py") or re.fullmatch(r"\w+(\.\w+)*", place)):
        raise ValueError('expected "file.py:function" or "package.module:function".')
    beside = (
        _folder(info) / Path(place if place.endswith(".py") else f"{place.replace('.', '/')}.py").expanduser()
    )
    if beside.is_file():
        return Code(beside.resolve(), "", name)
    if place.endswith(".py"):
        raise ValueError(f"there is no file {str(beside)!r}. Paths are relative to the config file.")
    if installed := _module_file(place, sys.path):
        return Code(installed, place, name)
    raise ValueError(f"there is no module {place!r}. Install it, or put its file beside the config.")


class Axis(Section):
    """Evenly spaced points, or a rising list of `values`."""

    low: Number | None = None
    high: Number | None = None
    points: Annotated[int, Field(strict=True, ge=2, le=100_000)] | None = None
    values: list[Number] | None = Field(None, min_length=2, max_length=100_000)

    short_for = "values"

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if any((each is None) == (self.values is None) for each in (self.low, self.high, self.points)):
            raise ValueError("give low, high and points, or a list of values.")
        if any(a >= b for a, b in pairwise(self.nodes())):
            raise ValueError("an axis must rise from its low end to its high end.")
        return self

    def nodes(self) -> Floats:
        if self.values:
            return np.array(self.values, dtype=float)
        return np.linspace(self.low or 0.0, self.high or 0.0, self.points or 2)


class Solver(Section):
    """Give `function` or `runs` for where the results come from, and `grid` or `variables` for the points."""

    function: (
        Annotated[Code, PlainValidator(_code), PlainSerializer(str), WithJsonSchema({"type": "string"})]
        | None
    ) = None
    """`file.py:function` or `package.module:function`. It is called with keyword arguments."""
    runs: (
        Annotated[Path, AfterValidator(lambda p, info: (_folder(info) / p.expanduser()).resolve())] | None
    ) = None
    """A table of finished runs at the points that `twin points` writes."""
    grid: dict[Name, Axis] = Field({}, max_length=MAX_AXES)
    """Tabulate over these axes. Expressions call `solver.output(...)`, with the arguments in this order."""
    variables: list[str] = []
    """Run on the samples of these variables. Expressions use `solver.output`."""
    outputs: list[Name] = Field(min_length=1, max_length=500)
    constants: list[str] = []
    """Constants of the model that the function also takes."""
    data: dict[Name, File] = {}
    """Files that the function also takes, as paths. A change in one rebuilds the model."""
    vectorized: Annotated[bool, Field(strict=True)] = False
    """The function takes arrays of many points at once."""
    tolerance: Annotated[Number, Field(gt=0, le=1)] = 0.01
    """The largest interpolation error allowed, as a share of the output's largest magnitude."""
    timeout: Positive | None = None
    """Seconds after which one run counts as failed."""

    # `runs` need not exist before `twin points`; once it does, `files` counts it.
    runtime_keys = frozenset({"runs", "timeout"})

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.function is None) == (self.runs is None):
            raise ValueError("give either 'function', or 'runs' for a table of finished runs.")
        if bool(self.grid) == bool(self.variables):
            raise ValueError("give either 'grid' to tabulate it, or 'variables' to run it on the samples.")
        if self.runs and (self.constants or self.data or self.vectorized or self.timeout):
            raise ValueError("constants, data, vectorized and timeout go with 'function'. Remove them.")
        names = [*self.arguments, *self.constants, *self.data, *(self.outputs if self.runs else ())]
        for group in (names, self.outputs):
            if twice := [each for each in group if group.count(each) > 1]:
                raise ValueError(f"{twice[0]!r} is named twice. Remove or rename one.")
        size = len(self.outputs) * math.prod(len(axis.nodes()) for axis in self.grid.values())
        if size > MAX_TABLE_VALUES:
            raise ValueError(f"the table would hold {size:,} values. Keep it under {MAX_TABLE_VALUES:,}.")
        return self

    @property
    def arguments(self) -> list[str]:
        """The coordinates of one run."""
        return list(self.grid or self.variables)

    def tables(self, name: str) -> dict[str, int]:
        """The functions that this solver gives expressions, with their argument counts."""
        return {f"{name}.{output}": len(self.grid) for output in self.outputs if self.grid}

    def columns(self, name: str) -> list[str]:
        """The names that this solver gives expressions, one value a sample."""
        return [f"{name}.{output}" for output in self.outputs if self.variables]

    def sampled_variables(self) -> list[str]:
        """The variables that `columns` depend on."""
        return list(self.variables)

    def runs_anywhere(self) -> bool:
        """Whether `columns` can be had at new points, unlike a table of finished runs."""
        return not (self.runs and self.variables)

    def files(self) -> list[Path]:
        return [self.runs] if self.runs and self.runs.is_file() else []
