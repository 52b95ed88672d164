"""Risk Twin: live failure probabilities from sensor readings.

The names in `__all__` are the public Python API. They load on first use, so that `twin --help` need not
wait for numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from twin.api import Twin, build, load
    from twin.errors import InputError

__version__ = "0.1.0"
__all__ = ["InputError", "Twin", "build", "load"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'twin' has no attribute {name!r}")
    return getattr(import_module("twin.errors" if name == "InputError" else "twin.api"), name)
