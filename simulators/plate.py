"""A weight that is moved among five places on a plate."""

import numpy as np

from simulators.plant import Message, Plant

SIDE = 0.75  # m
WEIGHT = 4.0  # kg
NOISE = 0.1  # kg
POSITIONS = ((0.375, 0.375), (0.15, 0.6), (0.68, 0.66), (0.62, 0.08), (0.05, 0.04))
DWELL = 20  # readings at each


class Plate(Plant):
    def __init__(self, seed: int = 0) -> None:
        super().__init__(seed)
        self._steps = 0
        self.position = POSITIONS[0]

    def step(self) -> list[Message]:
        self.position = POSITIONS[self._steps // DWELL % len(POSITIONS)]
        self._steps += 1
        right, top = np.divide(self.position, SIDE)
        shares = np.outer([top, 1 - top], [1 - right, right]).ravel()
        loads = self.random.normal(WEIGHT * shares, NOISE).round(4).tolist()
        return [Message("plate-1", "readings", dict(zip("abcd", loads, strict=True)))]

    def caption(self) -> str:
        return f"{WEIGHT:g} kg at u = {self.position[0]} m, v = {self.position[1]} m"


PLANT = Plate
