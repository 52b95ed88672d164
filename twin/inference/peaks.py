"""Whether a sensor's response has a narrow peak or dip within the prior's reach, as at a resonance.

The same reading then also fits places far from the modes, which only a `survey` finds.
"""

import numpy as np

from twin.inference.engine import Engine
from twin.inference.margins import sharpened_in
from twin.inference.tape import Expressions
from twin.numeric import Floats

_POINTS, _SPREAD = 256, 2.0  # in the prior's standard deviations, so that they reach about five
_SHARP = 4.0  # a divisor that changes by less than this factor makes no peak


class Peaks:
    def __init__(self, engine: Engine) -> None:
        parts = [
            part for feature in engine.layout.expressions.values() for part in sharpened_in(engine, feature)
        ]
        self._parts = Expressions(parts, engine.coordinates, engine.parameters, engine.sensors_tables)
        self._points = _SPREAD * engine.normal_points[: _POINTS if parts else 0]

    def within_reach(self, parameters: Floats) -> bool:
        if not len(self._points):
            return False
        sizes = np.abs(self._parts(parameters, self._points))
        return bool((np.fmax.reduce(sizes) >= _SHARP * np.fmin.reduce(sizes)).any())
