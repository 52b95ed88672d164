"""Evenly spread points of standard normal space, without the second that importing `scipy.stats` takes."""

import numpy as np
from scipy.special import ndtri

from twin.numeric import Floats


def even_normals(count: int, dimension: int, random: np.random.Generator) -> Floats:
    """A randomly shifted Kronecker sequence, whose steps are the powers of the generalised golden ratio."""
    ratio = 2.0
    for _ in range(40):  # the root of x^(dimension + 1) = x + 1
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    steps = ratio ** -np.arange(1.0, dimension + 1)
    cube = (random.random(dimension) + np.outer(np.arange(count), steps)) % 1
    if dimension > 8:  # its steps are then too much alike, so each coordinate is kept even on its own
        cube = random.permuted(cube, axis=0)
    return np.asarray(ndtri(np.clip(cube, 1e-12, 1 - 1e-12)))
