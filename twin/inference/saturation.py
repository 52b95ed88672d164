"""Whether a sensor that saturates may hide a failure of something that drifts.

A reading at an end of a range is an inequality, which leaves the prior's long tail beyond that end. Once the
variable drifts on, the reading is summed up as a Gaussian, and that tail is lost. That makes no difference to
a failure on the other side, but one on the same side is then far too unlikely. So it is a doubt.
"""

import math

import numpy as np

from twin.inference.engine import Engine
from twin.inference.kernels.charts import MEAN
from twin.inference.kernels.information import AT_LEAST, AT_MOST, KIND, NOISE, UNTIL
from twin.inference.kernels.modes import SHARE
from twin.inference.layout import Change
from twin.inference.posterior import Posterior
from twin.numeric import Floats

_NEAR = 3.0  # standard deviations of the noise from an end, within which recent readings may have been at it
_BEARING = 0.1  # the same, by which failure must move the prediction towards that end


class Saturation:
    """All the assets of a model share one."""

    def __init__(self, engine: Engine) -> None:
        self._engine, layout = engine, engine.layout
        drifting = {column.key for column in layout.columns if column.change is Change.DRIFT}
        self.sensors = [
            (s, key, sensor.range or (-math.inf, math.inf))
            for s, (key, sensor) in enumerate(layout.sensors.items())
            if (sensor.range or sensor.means != "exactly") and key not in engine.one_offs
            if drifting & (layout.sees[key] | layout.terms[key].keys())
        ]

    def ends(self, rows: Floats, values: Floats) -> list[tuple[int, str, int]]:
        """The sensors that are at or near an end, by their latest rows and values. The upper end is 1."""
        found = []
        for s, key, (low, high) in self.sensors:
            row, reach = rows[s], _NEAR * rows[s, NOISE]
            if row[UNTIL] > -math.inf and (row[KIND] == AT_LEAST or values[s] > high - reach):
                found.append((s, key, 1))
            if row[UNTIL] > -math.inf and (row[KIND] == AT_MOST or values[s] < low + reach):
                found.append((s, key, -1))
        return found

    def hides(self, posterior: Posterior, row: Floats, side: int, designs: Floats) -> bool:
        """Whether any of those design points lies towards that end, or is not known."""
        engine, mode = self._engine, posterior.charts[posterior.modes[:, SHARE].argmax(), MEAN]
        columns = engine.columns_at(np.vstack([mode, designs[:, : len(mode)]]), posterior.parameters)
        predicted = columns @ row[len(engine.layout.biases) : engine.size]
        return not (side * (predicted[1:] - predicted[0]) < _BEARING * row[NOISE]).all()
