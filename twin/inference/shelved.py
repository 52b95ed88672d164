"""The evidence from before a change in what should never change, kept in case the readings come back.

A model's error can jump and then die away, which at first looks like damage. The readings of the sensors that
saw the change are therefore held against the old evidence, while those of the others are added to it.
"""

from typing import NamedTuple, Self

import numpy as np

from twin.inference.kernels.readout import MISS, RESIDUAL
from twin.inference.scans import Evidence, Scanner
from twin.numeric import Floats

_BACK = 1 / 3  # the share of a jump that may be left, in the newest reading and in the mean of all since


class Excursion(NamedTuple):
    """How far one sensor's readings have been from what the old evidence predicts."""

    jump: float = 0.0  # the size of the first miss
    readings: int = 0
    mean: float = 0.0
    back: bool = False

    def after(self, miss: float, std: float) -> "Excursion":
        """The mean keeps a lasting change from passing for over when a slow error happens to hide it."""
        jump, readings = self.jump or abs(miss), self.readings + 1
        mean = self.mean + (miss - self.mean) / readings
        return Excursion(jump, readings, mean, max(abs(miss), abs(mean)) < max(_BACK * jump, std))


class Shelved(NamedTuple):
    evidence: Evidence
    witnesses: dict[str, Excursion]  # the sensors that saw the change

    def seen_by(self, sensors: frozenset[str]) -> Self:
        return self._replace(witnesses=dict.fromkeys(sorted(sensors), Excursion()) | self.witnesses)

    def compared(self, scanner: Scanner, tried: Evidence, sensors: frozenset[str]) -> Self:
        """`tried` is the old evidence with a message that has those of the witnesses."""
        fits: Floats = np.zeros((len(scanner.at), 4))
        if len(tried.posterior.modes):
            scanner.filter.compare(tried.posterior, tried.scan.rows, True, fits)
        witnesses = dict(self.witnesses)
        for name in sensors:
            miss, residual = fits[scanner.at[name], [MISS, RESIDUAL]].tolist()
            witnesses[name] = witnesses[name].after(miss, miss / residual if residual else 0.0)
        return self._replace(witnesses=witnesses)

    def away(self) -> frozenset[str]:
        """The witnesses whose readings have not come back."""
        return frozenset(name for name, each in self.witnesses.items() if not each.back)
