"""Loads a user's function and calls it. As a program, it does so for a parent that outlives its crashes.

The parent writes a `Recipe`, then batches of points, each as a line of JSON, and reads a line back for each.
"""

import json
import os
import sys
import traceback
from collections.abc import Mapping
from importlib import import_module
from inspect import signature
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from twin.errors import InputError, suggest
from twin.numeric import Floats


class Recipe(NamedTuple):
    """All that another process or machine needs to run a solver."""

    file: str
    source: str  # the file's text, so that every worker runs the code that was hashed
    module: str
    function: str
    arguments: list[str]
    outputs: list[str]
    constants: dict[str, float]
    data: dict[str, str]
    vectorized: bool


class Results(NamedTuple):
    values: Floats  # (points, outputs), NaN for a failed run
    why: str = ""  # one of the runs failed


class Call:
    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self._where = f"{recipe.file}: {recipe.function}()"
        self._fixed = {**recipe.constants, **{name: Path(file) for name, file in recipe.data.items()}}
        try:
            module = self._load()
        except (Exception, SystemExit) as error:
            raise InputError(f"{recipe.file}: it cannot be loaded: {self.describe(error)}") from None
        functions = {name: each for name, each in vars(module).items() if callable(each)}
        if recipe.function not in functions:
            raise InputError(f"{self._where} does not exist. {suggest(recipe.function, functions)}")
        self._function = functions[recipe.function]
        given = [*recipe.arguments, *self._fixed]
        try:
            signature(self._function).bind(**dict.fromkeys(given))
        except TypeError as error:
            raise InputError(f"{self._where} must take {', '.join(given)} by name: {error}.") from None
        except ValueError:  # compiled code need not have a signature
            pass

    def _load(self) -> ModuleType:
        if self.recipe.module:
            return import_module(self.recipe.module)
        file = Path(self.recipe.file)
        if str(file.parent) not in sys.path:
            sys.path.append(str(file.parent))
        module = ModuleType(f"twin_solver_{file.stem}")
        module.__file__ = str(file)
        sys.modules[module.__name__] = module
        exec(compile(self.recipe.source, file, "exec"), vars(module))
        return module

    def describe(self, error: BaseException) -> str:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == self.recipe.file]
        line = f" ({Path(self.recipe.file).name}:{frames[-1].lineno})" if frames else ""
        return f"{type(error).__name__}: {error!s:.200}{line}"

    def together(self, points: Floats) -> Floats:
        """One call, for all the points if it is vectorised and else for the only one. It may raise."""
        recipe = self.recipe
        coordinates = points.T.copy() if recipe.vectorized else points[0].tolist()
        with np.errstate(all="ignore"):
            answer = self._function(**dict(zip(recipe.arguments, coordinates, strict=True)), **self._fixed)
        values = np.full((len(points), len(recipe.outputs)), np.nan)
        if answer is None:
            return values
        if isinstance(answer, Mapping):
            if missing := [name for name in recipe.outputs if name not in answer]:
                raise InputError(
                    f"{self._where} gave no {missing[0]!r}. {suggest(missing[0], map(str, answer))}"
                )
            answer = [answer[name] for name in recipe.outputs]
        elif len(recipe.outputs) == 1 and not isinstance(answer, tuple):
            answer = [answer]
        try:
            for column, output in zip(values.T, answer, strict=True):
                column[:] = output
        except (TypeError, ValueError):
            raise InputError(
                f"{self._where} must return {', '.join(recipe.outputs)}, as a dict or in that order, "
                "with one number a point for each."
            ) from None
        return values

    def __call__(self, points: Floats) -> Results:
        """A run that raises fails alone."""
        if self.recipe.vectorized or len(points) == 1:
            try:
                return Results(self.together(points))
            except InputError:
                raise
            except (Exception, SystemExit) as error:
                if len(points) == 1:
                    return Results(np.full((1, len(self.recipe.outputs)), np.nan), self.describe(error))
        return joined([self(point[None]) for point in points])


def joined(parts: list[Results]) -> Results:
    return Results(np.concatenate([part.values for part in parts]), next((p.why for p in parts if p.why), ""))


def _serve() -> None:
    # The solver may print, or read from its input: neither must touch the parent's pipes.
    requests, replies = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def reply(**fields: Any) -> None:
        print(json.dumps(fields), file=replies, flush=True)

    try:
        call = Call(Recipe(*json.loads(requests.readline())))
        reply()
        for line in requests:
            results = call(np.array(json.loads(line)))
            reply(values=results.values.tolist(), why=results.why)
    except InputError as error:
        reply(error=str(error))
    except BrokenPipeError:  # the build was killed
        os._exit(1)


if __name__ == "__main__":
    _serve()
