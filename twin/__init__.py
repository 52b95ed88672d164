"""Risk Twin: live failure probabilities from sensor readings.

The names in `__all__` are the public Python API. Those of `twin.api` load on first use, so that
`twin --help` need not wait for numba.
"""

from typing import TYPE_CHECKING, Any

from twin.errors import InputError
from twin.version import __version__ as __version__

if TYPE_CHECKING:
    from twin.api import Twin, build, load

__all__ = ["InputError", "Twin", "build", "load"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'twin' has no attribute {name!r}")
    from twin.api import Twin, build, load

    return {"Twin": Twin, "build": build, "load": load}[name]
