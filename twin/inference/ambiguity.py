"""Whether the readings fit far-apart values of a variable that moves, as on a sensor's plateau or a wave.

Such a variable has a copy for each of the latest scans. The other values would have to hold for all the
copies at once, which neither the search for modes nor a survey finds in so many dimensions. So it is a doubt.
"""

import math

import numpy as np

from twin.inference.engine import Engine
from twin.inference.kernels.information import NOISE, UNTIL
from twin.inference.margins import irregular_features, random_parts
from twin.inference.posterior import Posterior
from twin.numeric import Floats

_SCORES, _SPACING = np.linspace(-6.0, 6.0, 1201, retstep=True)
_FITS = 4.0  # standard deviations of the noise, within which two predictions are alike
_GENTLE = {"tanh", "atan"}  # these level off so slowly that the points follow them
_FAR = 3.0  # times as far as the sensors' slopes at the mode would allow


class Ambiguity:
    """All the assets of a model share one."""

    def __init__(self, engine: Engine) -> None:
        self._engine, layout = engine, engine.layout
        features = irregular_features(engine, but=_GENTLE) if layout.slots > 1 else []
        seen = {node.name for node in random_parts(features, engine.coordinates)}
        self.keys = [key for key in layout.copied if key in seen]

    def variables(self, posterior: Posterior, rows: Floats) -> list[str]:
        """Those of which it is so, given each sensor's latest row."""
        mode = posterior.likeliest
        rows = rows[rows[:, UNTIL] > -math.inf]
        return [
            key.partition(":")[2] for key in self.keys if self._along(key, mode, posterior.parameters, rows)
        ]

    def _along(self, key: str, mode: Floats, parameters: Floats, rows: Floats) -> bool:
        engine, axis = self._engine, self._engine.coordinates[key]
        points = np.tile(mode, (len(_SCORES), 1))
        points[:, axis] = _SCORES
        gains = rows[:, len(engine.layout.biases) : engine.size] / rows[:, [NOISE]]
        predicted = np.nan_to_num(engine.columns_at(points, parameters) @ gains.T, nan=1e100)
        here = np.abs(_SCORES[1:-1] - mode[axis]).argmin() + 1
        slope = np.linalg.norm(predicted[here + 1] - predicted[here - 1]) / (2 * _SPACING)
        # A sharp sensor may fit only between two nodes.
        before, steps = predicted[:-1] - predicted[here], np.diff(predicted, axis=0)
        shares = (-(before * steps).sum(axis=1) / ((steps**2).sum(axis=1) + 1e-300)).clip(0.0, 1.0)
        alike = np.linalg.norm(before + shares[:, None] * steps, axis=1) < _FITS
        far = slope * (np.abs(_SCORES[:-1] - mode[axis]) - 2 * _SPACING) > _FAR * _FITS
        is_level = slope * np.ptp(_SCORES) < _FITS and not alike.all()
        return bool(is_level or (alike & far).any())
