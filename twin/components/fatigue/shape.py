"""The spectrum for which a hot spot's life table is made.

The table is in units of median damage, so it holds for as long as the spectrum keeps its shape. What counts
of the shape is how the damage answers to each variable, which changes only slowly once a few cycles have been
seen.
"""

import numpy as np

from twin.components.fatigue.miner import MinersRule
from twin.components.fatigue.rainflow import Spectrum
from twin.stored import StoredState

_GROWN = 1.01  # by which the spectrum must have grown before its shape is looked at again
_SAME = 0.01  # of the damage 3σ out along any variable, over the median damage; it moves β by about as much
_ONE_CYCLE = Spectrum(np.ones(1), np.ones(1))


class Shape:
    def __init__(self, rule: MinersRule) -> None:
        self._rule = rule
        self.spectrum = _ONE_CYCLE  # which will do for good under a single slope
        self._sizes = [0.0, 0.0]  # the median damage and Σ n·S³, when the shape was last looked at
        self._answers = np.zeros(0)

    def follow(self, spectrum: Spectrum, median: float, doubt: float) -> bool:
        """Whether the shape has changed. Less than `doubt`, the relative error of the load, is no change."""
        if self._rule.is_power_law:
            return False
        sizes = [median, float(spectrum.counts @ spectrum.ranges**3)]
        if all(then / _GROWN < now < then * _GROWN for now, then in zip(sizes, self._sizes, strict=True)):
            return False
        self._sizes, answers = sizes, self._rule.harsh_damages(spectrum) / median
        if self.spectrum is not _ONE_CYCLE and np.allclose(answers, self._answers, max(_SAME, doubt / 2), 0):
            return False
        self.spectrum, self._answers = spectrum, answers
        return True

    def state(self) -> StoredState:
        spectrum = None if self.spectrum is _ONE_CYCLE else self.spectrum
        return {"spectrum": spectrum, "sizes": self._sizes, "answers": self._answers}

    def restore(self, state: StoredState) -> None:
        self.spectrum = Spectrum(*map(np.array, state["spectrum"])) if state["spectrum"] else _ONE_CYCLE
        self._sizes, self._answers = state["sizes"], np.array(state["answers"])
