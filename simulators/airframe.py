"""Five aircraft with a cracked hole: two ordinary, one flown hard, one never inspected, one with a gauge."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from simulators.plant import Message, Plant

RADIUS, THICKNESS, STRESS, PARIS_M = 0.0781, 0.25, 23.0, 3.273
FLIGHTS = 200  # a step
FIRST_INSPECTION, INTERVAL = 7000, 2000
RETIRED_AT, OBVIOUS = (
    18_000,
    0.2,
)  # the hole is reworked at this equivalent age, or once the crack is this long

# The usual stress, whether it is inspected, and whether it has a gauge.
FLEET = {
    "aircraft-1": (1.0, True, False),
    "aircraft-2": (1.0, True, False),
    "aircraft-hard": (1.12, True, False),
    "aircraft-neglected": (1.0, False, False),
    "aircraft-gauged": (1.0, False, True),
}


def intensity(c: Any, aspect: Any, edge: Any) -> Any:
    """K per unit stress of a corner crack that is deeper than long, and of the through crack it becomes."""
    flat, depth, near = 1 / aspect, np.minimum(aspect * c / THICKNESS, 1), 1 / (1 + c / RADIUS)
    front = np.sqrt(flat) * (1 + 0.04 * flat) + flat**4 * (0.2 * depth**2 - 0.11 * depth**4)
    hole = np.polyval([2.156, -1.578, 1.425, 0.358, 1], near) / (1 + 0.13 * near**2)
    faces = (1.1 + 0.35 * flat * depth**2) * (1.13 - 0.09 * flat) * (0.85 + 0.15 * depth**0.25)
    single = np.sqrt((4 / np.pi + depth * c / (2 * RADIUS)) / (4 / np.pi + depth * c / RADIUS))
    corner = front * hole * faces * single * np.sqrt(aspect / (1 + 1.464 * flat**1.65))
    through = np.polyval([6.85, -10.54, 6.55, -0.18, 0.707], near)
    blend = np.clip(aspect * c / THICKNESS - 1, 0, 1)
    angle = np.pi * (2 * RADIUS + c) / (4 * edge - 2 * c) * np.sqrt(depth)
    width = np.cos(np.pi * RADIUS / (2 * edge)) * np.cos(angle)
    return ((1 - blend) * corner + blend * through) * np.sqrt(np.pi * c / width)


def log_moments(mean: float, std: float) -> tuple[float, float]:
    """The mean and std of a lognormal variable's logarithm."""
    variance = math.log1p((std / mean) ** 2)
    return math.log(mean) - variance / 2, math.sqrt(variance)


@dataclass
class Hole:
    size: float
    aspect: float
    log_c: float
    edge: float
    worn: float = 0.0


class Airframe(Plant):
    period = 0.5

    def __init__(self, seed: int = 0) -> None:
        super().__init__(seed)
        self._flights = 0
        self._holes = {name: self._hole(0.005, 0.002) for name in FLEET}
        self._holes["aircraft-gauged"].size = 0.012  # a rare bad start, which only its gauge reveals

    def _hole(self, mean: float, std: float) -> Hole:
        size = self.random.lognormal(*log_moments(mean, std))
        return Hole(size, *self.random.normal([1.5, -8.777, 0.5], [0.14, 0.08, 0.05]).tolist())

    def step(self) -> list[Message]:
        self._flights += FLIGHTS
        due = self._flights >= FIRST_INSPECTION and (self._flights - FIRST_INSPECTION) % INTERVAL == 0
        messages = []
        for name, (usual, inspected, gauged) in FLEET.items():
            hole, load = self._holes[name], round(usual * self.random.normal(1, 0.02), 3)
            pace = self.random.lognormal(0, 0.2)  # real growth wanders from its law
            for _ in range(10):
                delta_k = STRESS * load * float(intensity(hole.size, hole.aspect, hole.edge))
                hole.size = min(hole.size + FLIGHTS / 10 * pace * 10**hole.log_c * delta_k**PARIS_M, OBVIOUS)
            hole.worn += FLIGHTS * load**PARIS_M
            reading: dict[str, Any] = {"flights": self._flights, "load": load}
            if gauged:
                reading["gauge"] = round(self.random.normal(hole.size, 0.003), 4)
            messages.append(Message(name, "readings", reading))
            found = False
            if due and inspected:
                mean, std = log_moments(0.021, 0.028)
                found = bool(self.random.random() < ndtr((math.log(hole.size) - mean) / std))
                messages.append(
                    Message(name, "events", {"event": "inspection", "method": "eddy-current", "found": found})
                )
            if found or hole.size >= OBVIOUS or hole.worn >= RETIRED_AT:
                self._holes[name] = self._hole(0.01, 0.004)
                messages.append(Message(name, "events", {"event": "repair", "component": "hole"}))
        return messages

    def caption(self) -> str:
        cracks = ", ".join(
            f"{name.removeprefix('aircraft-')} {hole.size:.3f}" for name, hole in self._holes.items()
        )
        return f"flight {self._flights:,}, cracks in inches: {cracks}"


PLANT = Airframe
