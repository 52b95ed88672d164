"""A cantilever under a changing weight, and an operator who has the arm prop it when the weight is heavy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simulators.plant import Message, Plant

G, SPAN, OVERHANG, STIFFNESS = 9.81, 0.4, 0.6, 5.34  # SI
BASE, LINKS = (0.3, -0.248), np.array([0.093, 0.093, 0.078])
FOLDED = {"shoulder": -45.0, "elbow": 110.0, "wrist": -150.0}
MOTOR_RATE = 30.0  # degrees a second

# second: (weight in kg, where the operator sends the arm's tip, what is happening)
STORY: dict[int, tuple[float, tuple[float, float] | None, str]] = {
    0: (0.3, None, "the arm is idle"),
    3: (0.55, None, "the arm is idle"),
    6: (0.75, None, "the arm is idle"),
    9: (0.85, None, "the arm is idle"),
    13: (0.85, (0.55, -0.05), "the operator asks for a point out of reach"),
    16: (0.85, (0.15, -0.04), "the operator asks for a point that would overload a motor"),
    19: (0.85, (0.3, -0.05), "the operator has the arm prop the beam"),
    32: (0.4, None, "some weight comes off"),
    36: (0.4, (0.24, -0.14), "the operator sends the arm away"),
    44: (0.3, None, ""),
}


class Beam(Plant):
    def __init__(self, seed: int = 0) -> None:
        super().__init__(seed)
        self.weight = 0.0
        self.angles = np.array(list(FOLDED.values()))
        self.errors = self.random.normal(0, 3, 3)  # degrees by which each motor misses what it reports
        self._set = dict(FOLDED)
        self._steps = 0
        self._scene = ""

    def tip(self) -> tuple[float, float]:
        headings = np.radians(np.cumsum(self.angles + self.errors))
        return float(BASE[0] + LINKS @ np.sin(headings)), float(BASE[1] + LINKS @ np.cos(headings))

    def prop(self) -> float:
        """The arm's force on the beam, in N."""
        u, v = self.tip()
        turn = self.weight * G * OVERHANG * SPAN / (3 * STIFFNESS)  # of the beam over its support
        sag = turn * u + self.weight * G * u**2 * (3 * OVERHANG - u) / (6 * STIFFNESS)
        return max(0.0, v + sag) / (u**2 * (SPAN + u) / (3 * STIFFNESS))

    def read(self) -> dict[str, float]:
        """Turn the motors for one period, then read the sensors and the angles."""
        reach = MOTOR_RATE * self.period
        self.angles += np.clip(np.array(list(self._set.values())) - self.angles, -reach, reach)
        support = (self.weight * (SPAN + OVERHANG) - self.prop() / G * (SPAN + self.tip()[0])) / SPAN
        values = dict(zip(FOLDED, self.angles, strict=True))
        values["support"], values["fingertip"] = self.random.normal((support, self.prop()), (0.1, 0.5))
        return {key: round(float(value), 3) for key, value in values.items()}

    def step(self) -> list[Message]:
        second, part = divmod(self._steps, round(1 / self.period))
        self._steps += 1
        target = None
        if not part and (scene := STORY.get(second % max(STORY))):
            self.weight, target, self._scene = scene
        messages = [Message("beam", "readings", self.read())]
        if target:
            messages.append(
                Message("beam", "events", {"event": "move", "to": {"u": target[0], "v": target[1]}})
            )
        return messages

    def obey(self, asset: str, command: Mapping[str, Any]) -> None:
        self._set.update((key, value) for key, value in command["set"].items() if key in FOLDED)

    def caption(self) -> str:
        return f"{self.weight:.2f} kg on the tip, the arm bears {self.prop():.1f} N: {self._scene}"


PLANT = Beam
