"""What a posterior that follows the readings needs from the build."""

from typing import TypedDict

from twin.numeric import Floats


class StoredPosterior(TypedDict):
    points: Floats
    """(blocks, dimensions, 16): standard normal Sobol points.

    The second half of a block mirrors the first.
    """
    several_modes: bool
    """Whether readings can leave the posterior with more than one mode."""
    fixed: dict[str, dict[str, Floats]]
    """By horizon and name: the results of the limit states that depend on no sensor and no input."""
