"""The packages that are installed beside `twin`, and what the platform lets them do.

`offline`, `simulators` and `configs` are common names. Python looks in the working folder first, so a user's
own package can hide one of them.
"""

import signal
import sys
from importlib.machinery import PathFinder
from importlib.metadata import EntryPoint
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any

from twin.errors import TwinError

_HOME = Path(__file__).resolve().parent.parent
EXAMPLES = _HOME / "configs"


class Hidden(TwinError):
    """A user's own package has the name of one of Risk Twin's."""


def load_entry_point(point: EntryPoint) -> Any:
    """Raises `Hidden`, rather than run a user's own package of the same name."""
    package = point.module.partition(".")[0]
    if other := _hiding(package):
        raise Hidden(
            f"{other} hides Risk Twin's own package {package!r}. "
            "Rename it, or work from another folder and keep it off PYTHONPATH."
        )
    return point.load()


def prefer_shipped(package: str) -> None:
    """Let `package` mean Risk Twin's own from here on. Only the command line may: it owns its process."""
    if package in sys.modules or not _hiding(package):
        return
    spec = PathFinder.find_spec(package, [str(_HOME)])
    assert spec and spec.loader, f"{package} is not installed in {_HOME}"
    sys.modules[package] = module = module_from_spec(spec)
    spec.loader.exec_module(module)


def _hiding(package: str) -> Path | None:
    """The file or folder that Python would import in place of the shipped `package`, if there is one."""
    shipped, spec = _HOME / package, find_spec(package)
    if spec is None or spec.origin is None or not shipped.is_dir():
        return None
    file = Path(spec.origin).resolve()
    found = file.parent if spec.submodule_search_locations else file
    return None if found == shipped.resolve() else found


def require_posix(what: str) -> None:
    """Windows lacks the file locks, signals and process groups. SIGHUP stands for them all."""
    if not hasattr(signal, "SIGHUP"):
        raise TwinError(
            f"{what} is not supported on this platform. Run it on Linux, in WSL or in a container."
        )
