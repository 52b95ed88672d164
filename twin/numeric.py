"""Array types, and the one way in which this project compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Array = NDArray[Any]

_F = TypeVar("_F", bound=Callable[..., Any])


def compiled(function: _F) -> _F:
    """numba's `njit`, with NumPy's rules for division by zero. It is cached until its source changes."""
    import numba  # half a second, which `twin check` need not pay

    from twin.kernel_cache import keep_on_disk

    dispatcher = numba.njit(error_model="numpy")(function)
    keep_on_disk(dispatcher, function)
    return cast(_F, dispatcher)


def inlined(function: _F) -> _F:
    """A helper of compiled functions that is merged into them, for the inside of a hot loop."""
    import numba

    return cast(_F, numba.njit(forceinline=True, error_model="numpy")(function))


def in_place(function: _F) -> _F:
    """Like `compiled`, for a function that allocates no array.

    numba then counts no references, which would otherwise cost more than the arithmetic on small arrays.
    """
    import numba

    from twin.kernel_cache import keep_on_disk

    dispatcher = numba.njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True)(function)
    keep_on_disk(dispatcher, function)
    return cast(_F, dispatcher)


def internal(function: _F) -> _F:
    """A helper that only `in_place` functions call. It is cached as a part of them."""
    from twin.kernel_helpers import helper

    return cast(_F, helper(function))
