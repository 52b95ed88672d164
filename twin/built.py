"""A model together with what the offline phase left for it."""

from collections.abc import Callable, Hashable
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeVar, cast

from twin import stored
from twin.config.expressions import Function
from twin.config.model import Model
from twin.config.schema import Config, fingerprint
from twin.contracts.built import StoredModel
from twin.contracts.growth import StoredGrowth
from twin.contracts.survival import StoredSurvival
from twin.errors import TwinError
from twin.installation import load_entry_point

# Raise this when a release builds anything differently: built models are then made again.
BUILD_VERSION = 4

_T = TypeVar("_T")


class BuiltModel:
    """`arrays` is what the build stored. `twin.contracts` documents every field."""

    def __init__(self, name: str, model: Model, arrays: StoredModel, state: Path) -> None:
        self.name, self.model, self.arrays, self.state = name, model, arrays, state
        self.hash = arrays["hash"]
        self._shared: dict[Hashable, Any] = {}

    def shared(self, key: Hashable, make: Callable[[], _T]) -> _T:
        """One `make()` for all the assets of this model."""
        if key not in self._shared:
            self._shared[key] = make()
        return cast(_T, self._shared[key])

    def growth(self, component: str) -> StoredGrowth:
        found = self.arrays["components"][component]
        assert "banks" in found, f"{component} is not a growth component"
        return found

    def survival(self, component: str) -> StoredSurvival:
        found = self.arrays["components"][component]
        assert "layers" in found, f"{component} is not a survival component"
        return found

    @property
    def tables(self) -> dict[str, Function]:
        """The tabulated solvers, as functions for `Program`."""
        if not self.arrays["tables"]:
            return {}
        from twin.solver_tables import load_tables

        return self.shared("tables", lambda: load_tables(self.arrays["tables"]))


def built_path(state: Path, name: str, model_hash: str) -> Path:
    return state / "models" / f"{name}-{model_hash}-{BUILD_VERSION}.twin"


def read_built(path: Path) -> StoredModel:
    """The file's checksum, and the `BUILD_VERSION` in its name, vouch for its shape."""
    return cast(StoredModel, stored.read(path))


def open_built(name: str, model: Model, state: Path) -> BuiltModel | None:
    """None when the model is not built, has changed since, or its file is damaged."""
    try:
        return BuiltModel(name, model, read_built(built_path(state, name, fingerprint(model))), state)
    except (FileNotFoundError, stored.Unreadable):
        return None


def offline(task: str) -> Callable[..., Any]:
    """A function of the offline package, which this one does not import."""
    for point in entry_points(group="twin.offline", name=task):
        return cast(Callable[..., Any], load_entry_point(point))
    raise TwinError("Risk Twin is not installed, only on the path. Install it with 'pip install .'.")


def build_all(config: Config, state: Path) -> dict[str, BuiltModel]:
    """Every model of `config`, building in this process those that are missing or out of date."""
    return {
        name: open_built(name, model, state) or offline("build")(name, model, state)
        for name, model in config.models.items()
    }
