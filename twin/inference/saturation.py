"""Whether a sensor that saturates, or has heavy tails, may hide a failure of something that drifts.

A reading at an end of a range is an inequality, which leaves the prior's long tail beyond that end. One with
Student-t noise leaves a long tail on both sides. Once the variable drifts on, the reading is summed up as a
Gaussian, and that tail is lost. A failure that lies in it is then far too unlikely, so it is a doubt.
"""

import math

import numpy as np

from twin.inference.engine import Engine
from twin.inference.kernels.information import AT_LEAST, AT_MOST, KIND, NOISE, STUDENT, UNTIL
from twin.inference.kernels.lines import DESIGN, PF
from twin.inference.layout import Change
from twin.inference.posterior import Posterior
from twin.numeric import Floats

_NEAR = 3.0  # standard deviations of the noise from an end, within which recent readings may have been at it
_BEARING = 0.1  # the same, by which failure must move the prediction towards that end
_BEARING_EITHER_WAY = 0.3  # nearer to its middle, a Student-t is well summed up
_REMOTE_PF = 1e-23  # about β = 10. No lost tail brings that near a level


class Saturation:
    """All the assets of a model share one."""

    def __init__(self, engine: Engine) -> None:
        self._engine, layout = engine, engine.layout
        drifting = {column.key for column in layout.columns if column.change is Change.DRIFT}
        self.sensors = [
            (s, key, sensor.range or (-math.inf, math.inf))
            for s, (key, sensor) in enumerate(layout.sensors.items())
            if (sensor.range or sensor.student_t or sensor.means != "exactly") and key not in engine.one_offs
            if drifting & (layout.sees[key] | layout.terms[key].keys())
        ]

    def tails(self, rows: Floats, values: Floats) -> list[tuple[int, str, int]]:
        """The sensors that have lost one, by their latest rows and values: above (1), below or both (0)."""
        found = []
        for s, key, (low, high) in self.sensors:
            row, reach = rows[s], _NEAR * rows[s, NOISE]
            if row[UNTIL] == -math.inf:
                continue
            if row[KIND] == AT_LEAST or values[s] > high - reach:
                found.append((s, key, 1))
            if row[KIND] == AT_MOST or values[s] < low + reach:
                found.append((s, key, -1))
            if row[KIND] == STUDENT:
                found.append((s, key, 0))
        return found

    def hides(self, posterior: Posterior, row: Floats, side: int, results: Floats) -> bool:
        """Whether the design point of any of those limit states lies in that tail, or is not known."""
        engine, mode = self._engine, posterior.likeliest
        results = results if side else results[results[:, PF] > _REMOTE_PF]
        points = np.vstack([mode, results[:, DESIGN : DESIGN + len(mode)]])
        predicted = (
            engine.columns_at(points, posterior.parameters) @ row[len(engine.layout.biases) : engine.size]
        )
        shifts = (predicted[1:] - predicted[0]) / row[NOISE]
        return not (side * shifts < _BEARING if side else np.abs(shifts) < _BEARING_EITHER_WAY).all()
