"""One unit's smoothed levels and trends. The history's rows and live readings both pass through here."""

import numpy as np

from twin.components.survival import kernels
from twin.components.survival.models import writable
from twin.contracts.survival import StoredRegimes, StoredSmoothing
from twin.numeric import Array, Floats
from twin.stored import StoredState

FEATURES = 5  # for each column; see `kernels.smooth`. The Cox layer uses the first two.


def normalise(regimes: StoredRegimes, x: Floats) -> Floats:
    """Readings (…, columns) as deviations from their regime, with a mark for each regime but the first."""
    means, stds = regimes["means"], regimes["stds"]
    if len(means) == 1:
        alone: Floats = (x - means[0]) / stds[0]
        return alone
    regime: Array = (((x[..., None, :] - means) / regimes["scale"]) ** 2).sum(-1).argmin(-1)
    return np.concatenate([(x - means[regime]) / stds[regime], np.eye(len(means))[regime, 1:]], axis=-1)


class Smoother:
    """Averages decay with age, not with the count of readings, so they mean the same at any reading rate."""

    def __init__(self, smoothing: StoredSmoothing) -> None:
        self._spans, self._early = writable(smoothing["spans"]), smoothing["early"]
        self._step = smoothing["step"]
        columns = smoothing["means"].shape[1] + len(smoothing["means"]) - 1
        self._after, self._before = np.zeros((4, columns + 1)), np.zeros((4, columns + 1))
        self.features = np.zeros(FEATURES * columns)
        self.first: float | None = None  # the ages of the first and the newest reading
        self.last = 0.0

    @property
    def whole(self) -> bool:
        """Whether it saw the unit when new."""
        return self.first is not None and self.first <= self._early / 2

    @property
    def seen(self) -> float:
        return self.last - (self.first or 0.0)

    @property
    def settled(self) -> bool:
        return self.whole or self.seen >= self._spans[0]

    def add(self, age: float, x: Floats) -> None:
        """A reading at an age already seen replaces the one before, as when fields arrive one by one."""
        if self.first is None:
            self.first = self.last = age
        elif age > self.last:
            self._before, self._after = self._after, self._before
            self._step, self.last = age - self.last, age
        early = self.whole and self.last <= self._early
        kernels.smooth(self._after, self._before, x, self._step, self._spans, early, self.features)

    def state(self) -> StoredState:
        arrays = [self._after.copy(), self._before.copy(), self.features.copy()]
        return {"arrays": arrays, "ages": [self.first, self.last, self._step]}

    def restore(self, state: StoredState) -> None:
        self._after, self._before, self.features = map(np.array, state["arrays"])
        self.first, self.last, self._step = state["ages"]
