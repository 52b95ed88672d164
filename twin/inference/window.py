"""Averages fast readings into one, which then counts as many."""

import numpy as np

from twin.config.model import Window
from twin.numeric import Floats
from twin.stored import StoredState

MAX_READINGS = (
    100_000  # a window of seconds closes here too, so that readings without times cannot fill memory
)
_SPIKE = 6.0


class Averager:
    """Readings are lists laid out as in `twin.inference.bank.posterior`."""

    def __init__(self, window: Window, freedoms: Floats) -> None:
        self._window, self._freedoms = window, freedoms
        self._readings: list[list[float]] = []
        self._opened: float | None = None

    def add(self, reading: list[float], time: float | None) -> list[tuple[list[float], dict[int, float]]]:
        """The windows that this closes, each with the spikes that were left out of it, by sensor."""
        closed, inputs, seconds = [], slice(2 * len(self._freedoms), None), self._window.seconds
        over = (
            seconds
            and time is not None
            and self._opened is not None
            and time - self._opened >= seconds - 1e-6
        )
        # Predictions hold for one set of inputs, so a mean cannot span a change in them.
        if self._readings and (over or reading[inputs] != self._readings[0][inputs]):
            closed.append(self._close())
        if not self._readings:
            self._opened = time
        self._readings.append(reading)
        if len(self._readings) >= min(self._window.readings or MAX_READINGS, MAX_READINGS):
            closed.append(self._close())
        return closed

    def flush(self) -> list[tuple[list[float], dict[int, float]]]:
        """Close the open window early, if there is one."""
        return [self._close()] if self._readings else []

    def _close(self) -> tuple[list[float], dict[int, float]]:
        table, mean, spikes = np.array(self._readings), list(self._readings[0]), {}
        self._readings = []
        sensors = len(self._freedoms)
        for s, freedom in enumerate(self._freedoms):
            values = table[table[:, sensors + s] > 0, s]
            if len(values) > 2 and not freedom and np.ptp(values) > _SPIKE:
                away = np.abs(values - np.median(values))
                wild = away > _SPIKE * max(1.0, 1.5 * float(np.median(away)))
                if 0 < wild.sum() <= 1 + len(values) // 100:  # more than that is a change of load
                    spikes[s], values = float(values[away.argmax()]), values[~wild]
            if len(values):
                mean[s], mean[sensors + s] = _centre(values, freedom)
        return mean, spikes

    def state(self) -> StoredState:
        return {"readings": np.array(self._readings), "opened": self._opened}

    def restore(self, state: StoredState) -> None:
        self._readings, self._opened = state["readings"].tolist(), state["opened"]


def _centre(values: Floats, freedom: float) -> tuple[float, float]:
    """The most likely true value, and the count of readings at that value which would say as much."""
    if not freedom or len(values) == 1:
        return float(values.mean()), float(len(values))
    centre = float(np.median(values))
    for _ in range(8):
        centre = float(np.average(values, weights=1 / (freedom + (values - centre) ** 2)))
    return centre, max(len(values) * float(freedom / (freedom + 3)), 1.0)
