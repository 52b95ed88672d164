"""72 pumps whose bearings wear out. A third have sensors, which show a defect some weeks before it kills.

`python -m simulators.pumps > configs/pumps_history.csv` writes the history that the example ships.
"""

import sys
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import numpy as np

from simulators.plant import Message, Plant
from twin.ingest.tables.table import write_table

PUMPS, MONITORED = 72, 24
FIRST_DAY, DAYS, ROUND = date(2020, 1, 1), 1826, 10  # the history: five years, read every ten days
STEP = 5  # days, in the live plant


class Pump:
    def __init__(self, number: int, random: np.random.Generator) -> None:
        self.name, self.monitored, self._random = f"pump-{number:02d}", number <= MONITORED, random
        # The fleet is the same in the history and in the plant, whatever the seed.
        self.duty = "slurry" if number % 3 == 0 else "water"
        self.load = 55 + number * 17 % 41
        self.renew()

    def renew(self) -> None:
        """A defect starts at a Weibull age and grows until failure. A few bearings fail without warning."""
        random = self._random
        risk = np.exp(0.03 * (self.load - 75) + 0.8 * (self.duty == "slurry"))
        self.onset = 560 * (random.exponential() / risk) ** (1 / 3)
        self._growth = 90 * random.lognormal(0, 0.25)
        self.life = int(min(self.onset + self._growth, random.exponential(20_000))) + 1
        self._own = random.normal(0, [0.2, 1.5])

    def sense(self, age: float) -> dict[str, float]:
        if not self.monitored:
            return {}
        defect = max(age - self.onset, 0) / self._growth
        vibration = 1.2 + 0.015 * self.load + 5 * defect**1.5
        temperature = 40 + 0.25 * self.load + 14 * defect**2
        read = np.array([vibration, temperature]) + self._own + self._random.normal(0, [0.15, 1.2])
        return {"vibration": round(float(read[0]), 2), "temperature": round(float(read[1]), 1)}


def history(seed: int = 0) -> Iterator[list[Any]]:
    """A row a reading for monitored pumps, and a row a life for the others."""
    random = np.random.default_rng(seed)
    for number in range(1, PUMPS + 1):
        pump, day = Pump(number, random), 0
        while day < DAYS:
            end, fitted = min(pump.life, DAYS - day), FIRST_DAY + timedelta(day)
            for age in [*(range(0, end, ROUND) if pump.monitored else ()), end]:
                sensed = map(pump.sense(age).get, ("vibration", "temperature"))
                yield [
                    number,
                    fitted,
                    fitted + timedelta(age),
                    int(age == pump.life),
                    pump.duty,
                    pump.load,
                    *sensed,
                ]
            day += end + 3
            pump.renew()


class Pumps(Plant):
    """The crew ignores the twin, so that each warning can be seen to come true."""

    period = 0.5

    def __init__(self, seed: int = 0) -> None:
        super().__init__(seed + 1)  # not the history's lives over again
        self._pumps = [Pump(number, self.random) for number in range(1, PUMPS + 1)]
        self._ages = [int(pump.life * self.random.uniform(0, 0.8)) for pump in self._pumps]
        self._counters = list(self._ages)
        self._day, self._failed = 0, "none yet"

    def step(self) -> list[Message]:
        messages = []
        self._day += STEP
        for i, pump in enumerate(self._pumps):
            if self._ages[i] + STEP >= pump.life and self._day > STEP:
                pump.renew()
                self._ages[i], self._failed = 0, pump.name
                messages.append(Message(pump.name, "events", {"event": "repair", "component": "bearing"}))
            self._ages[i] += STEP
            self._counters[i] += STEP
            reading = {"days": self._counters[i], "duty": pump.duty, "load": pump.load}
            messages.append(Message(pump.name, "readings", reading | pump.sense(self._ages[i])))
        return messages

    def caption(self) -> str:
        pairs = zip(self._pumps, self._ages, strict=True)
        ailing = sorted(
            (pump.life - age, pump.name) for pump, age in pairs if pump.monitored and age > pump.onset
        )
        soon = ", ".join(f"{name} in {left} days" for left, name in ailing[:2]) or "none"
        return f"day {self._day}; monitored pumps about to fail: {soon}; last failure: {self._failed}"


PLANT = Pumps

if __name__ == "__main__":
    header = ["pump", "fitted", "date", "failed", "duty", "load", "vibration", "temperature"]
    write_table(sys.stdout, header, history())
