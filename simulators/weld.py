"""A welded bracket on a shaker. It is changed every 3 minutes, and its logger has a real one's faults."""

import time

import numpy as np

from simulators.plant import Message, Plant

RATE = 2000  # samples a second
RESONANCE = 117.0  # Hz
AMPLITUDE = 600.0  # µm/m
BLOCKS_A_BRACKET = 720
# Once in this many blocks: one is lost, one is sent after the next, and one holds the logger's error code.
LOST, LATE, CODED = 97, 41, 59


class Weld(Plant):
    period = 0.25

    def __init__(self, seed: int = 0) -> None:
        super().__init__(seed)
        self._blocks = 0
        self._end = 0.0  # the time just past the latest sample
        self._delayed: list[Message] = []
        self._news = ""

    def step(self) -> list[Message]:
        size = round(RATE * self.period)
        seconds = (self._blocks * size + np.arange(size)) / RATE
        swell = 1 + 0.25 * np.sin(2 * np.pi * seconds / 0.83)
        strain = AMPLITUDE * swell * np.sin(2 * np.pi * RESONANCE * seconds) + self.random.normal(0, 4, size)
        now = time.time()
        start = self._end if now - self._end < 4 * self.period else now - self.period  # else it was held up
        self._blocks, self._end = self._blocks + 1, start + self.period
        if self._blocks % CODED == 0:
            strain[self.random.integers(size)], self._news = -9999, "a sample was the logger's error code"
        block = Message(
            "bracket", "readings", {"time": start, "rate": RATE, "strain": strain.round(1).tolist()}
        )
        messages, self._delayed = self._delayed, []
        if self._blocks % LOST == 0:
            self._news = "a block was lost"
        elif self._blocks % LATE == 0:
            self._delayed, self._news = [block], "a block came late"
        else:
            messages.insert(0, block)
        if self._blocks % BLOCKS_A_BRACKET == 0:
            self._news = "a new bracket was fitted"
            for weld in ("toe", "root"):
                repair = {"time": self._end, "event": "repair", "component": weld}
                messages.append(Message("bracket", "events", repair))
        return messages

    def caption(self) -> str:
        cycles = self._blocks % BLOCKS_A_BRACKET * self.period * RESONANCE
        return f"{cycles:,.0f} swings of the shaker" + (f"; lately, {self._news}" if self._news else "")


PLANT = Weld
