"""Five aircraft brakes, from nominal use (S1) to extreme stress (S5). Pads are changed only when worn out."""

import math

from simulators.plant import Message, Plant

STRESS = {"brake-S1": 1.0, "brake-S2": 1.15, "brake-S3": 1.3, "brake-S4": 1.5, "brake-S5": 1.8}
NEW, WORN_OUT = 12.0, 9.6  # mm
HARD_STOPS = 0.02  # of flights, at nominal stress


class Brake(Plant):
    period = 0.25

    def __init__(self, seed: int = 0) -> None:
        super().__init__(seed)
        self._flights = 0
        self._age = dict.fromkeys(STRESS, 0)
        self._thickness = dict.fromkeys(STRESS, NEW)
        self._heat = dict.fromkeys(STRESS, 0.0)

    def step(self) -> list[Message]:
        self._flights += 1
        messages = []
        for asset, stress in STRESS.items():
            if self._thickness[asset] <= WORN_OUT:
                self._age[asset], self._thickness[asset], self._heat[asset] = 0, NEW, 0.0
                messages.append(Message(asset, "events", {"event": "repair", "component": "brake"}))
            self._age[asset] += 1
            age, hard = self._age[asset], self.random.random() < HARD_STOPS * stress
            self._thickness[asset] -= 0.02 * stress * self.random.gamma(16, 1 / 16)
            self._heat[asset] += stress * (0.6 + 0.008 * age) + 6 * hard
            reading = {
                "flights": self._flights,
                "stress": stress,
                "thickness": round(self._thickness[asset] + self.random.normal(0, 0.01), 3),
                "heat": round(self._heat[asset], 1),
                "leak": round(abs(-5 * math.expm1(-stress * age / 80) + self.random.normal(0, 0.03)), 3),
            }
            messages.append(Message(asset, "readings", reading))
        return messages

    def caption(self) -> str:
        pads = ", ".join(f"{asset[-2:]} {thickness:.1f}" for asset, thickness in self._thickness.items())
        return f"flight {self._flights}, pads in mm: {pads}"


PLANT = Brake
