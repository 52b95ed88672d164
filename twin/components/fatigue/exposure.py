"""How much service the gauge has seen, and how well that pins down the usual load."""

import math
from itertools import pairwise

import numpy as np

from twin.numeric import Floats
from twin.stored import StoredState

HOUR = 3600.0
_BATCHES = 16  # between half as many and this many are full
_FIRST_BATCH = 2.0**-10  # seconds
_UNKNOWN_SPREAD = 1.0  # of the logarithm of the load, while the batches show nothing
_MOST_OVERLAP = 1.25  # a logger's clock and its jitter account for far less


class Batches:
    """The monitored time, in batches of equal length, each with the Σ S³ and Σ S⁵ of its cycles.

    Their scatter gives the standard error of the mean load (the method of batch means). They double in length
    as the record grows, so that in time they span the gusts, the days and the seasons that make loads go
    together.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self._length = _FIRST_BATCH
        self._sums = np.zeros((_BATCHES, 2))
        self._recent = np.zeros(3)  # the two sums and the seconds, all fading

    def cut(self, samples: Floats, seconds: float) -> list[Floats]:
        """The samples of the next `seconds`, in a piece for each batch that they reach into."""
        while self.seconds + seconds >= _BATCHES * self._length:
            pairs = self._sums[0::2] + self._sums[1::2]
            self._sums, self._length = np.vstack([pairs, np.zeros_like(pairs)]), 2 * self._length
        first, last = int(self.seconds / self._length), int((self.seconds + seconds) / self._length)
        if first == last:
            return [samples]
        shares = [(k * self._length - self.seconds) / seconds for k in range(first + 1, last + 1)]
        edges = [0, *(round(share * len(samples)) for share in shares), len(samples)]
        return [samples[start:end] for start, end in pairwise(edges)]

    def add(self, sums: Floats, seconds: float, memory: float) -> None:
        """A row of `sums` for each piece that `cut` gave. The recent load fades over `memory` seconds."""
        first = int(self.seconds / self._length)
        self._sums[first : first + len(sums)] += sums
        self._recent *= math.exp(-seconds / memory)
        self._recent[:2] += sums.sum(axis=0)
        self._recent[2] += seconds
        self.seconds += seconds

    def spread(self, steep: bool, unclosed: float) -> float:
        """The std of the logarithm of the true mean load. A `steep` curve feels Σ S⁵.

        `unclosed` is the residue's sum. It holds the largest range, is in no batch, and is as uncertain as
        any one event.
        """
        # The first batch is short of the cycles that went into the residue.
        sums = self._sums[1 : int(self.seconds / self._length), int(steep)].tolist()
        count, total = len(sums), sum(sums)
        if count <= 3 or not total:
            return _UNKNOWN_SPREAD
        relative_variance = max(sum((each / total) ** 2 for each in sums) * count - 1, 0.0) / (count - 1)
        students = (count - 1) / (count - 3)  # the scatter is itself an estimate
        return math.sqrt(math.log1p(students * relative_variance + (unclosed / (total + unclosed)) ** 2))

    @property
    def cubes(self) -> float:
        """Σ S³ of all the closed cycles."""
        return float(self._sums[:, 0].sum())

    def rise(self, steep: bool) -> float:
        """The recent load over the mean load, or 1 if it is lighter."""
        total, recent = float(self._sums[:, int(steep)].sum()), self._recent.tolist()
        return max(recent[steep] * self.seconds / (total * recent[2]), 1.0) if total and recent[2] else 1.0

    def rescale(self, scale: float) -> None:
        self._sums = self._sums * [scale**3, scale**5]
        self._recent = self._recent * [scale**3, scale**5, 1]

    def state(self) -> StoredState:
        return {
            "seconds": [self.seconds, self._length],
            "sums": self._sums.copy(),
            "recent": self._recent.copy(),
        }

    def restore(self, state: StoredState) -> None:
        self.seconds, self._length = state["seconds"]
        self._sums, self._recent = np.array(state["sums"]), np.array(state["recent"])


class Coverage:
    """The monitored part of one life, in the model's unit of age.

    Without an `age` input that unit is the hour. With one, each step of the input is monitored to the extent
    that samples cover the time that the step took.
    """

    def __init__(self, counted: bool) -> None:
        self._counted = counted
        self.seconds = 0.0  # that samples cover
        self.start, self.end = math.inf, -math.inf  # the times of the first sample, and just past the last
        self.first_age: float | None = None
        self._credited = 0.0  # usage, up to the latest step
        self._step = 0.0
        self._mark: list[float] | None = None  # the age, the time and the covered seconds at that step

    def cover(self, start: float, end: float, seconds: float, age: float) -> None:
        self.start, self.end, self.seconds = (
            min(self.start, start),
            max(self.end, end),
            self.seconds + seconds,
        )
        if self.first_age is None:
            self.first_age, self._mark = age, [age, start, 0.0]

    def advance(self, age: float, time: float | None) -> None:
        """Call it at each reading, before the reading's own samples are covered."""
        if not self._counted or self._mark is None or age == self._mark[0]:
            return
        time = self.end if time is None else time
        step, took, covered = age - self._mark[0], time - self._mark[1], self.seconds - self._mark[2]
        if step > 0:
            # A late block may cover more than this step took, and so makes up for an earlier one.
            self._credited += step * (covered / took if took > 0 else covered > 0)
        self._credited = min(self._credited, max(age - (self.first_age or 0.0), 0.0))
        self._step, self._mark = max(step, 0.0), [age, time, self.seconds]

    @property
    def overlaps(self) -> bool:
        """Whether the samples last longer than the time in which they were taken."""
        return self.seconds > _MOST_OVERLAP * (self.end - self.start) > 0

    @property
    def ahead(self) -> float:
        """Usage that samples have covered since the `age` input last moved."""
        if not self._mark or not self._mark[2]:
            return 0.0
        return min((self.seconds - self._mark[2]) * self._credited / self._mark[2], self._step)

    @property
    def monitored(self) -> float:
        if self._counted:
            return self._credited + self.ahead
        # Blocks that overlap, as they do if `rate` is too low, must not thin the load out.
        return min(self.seconds, max(self.end - self.start, 0.0)) / HOUR

    def state(self) -> StoredState:
        return {
            "time": [self.seconds, self.start, self.end],
            "usage": [self.first_age, self._credited, self._step, self._mark],
        }

    def restore(self, state: StoredState) -> None:
        self.seconds, self.start, self.end = state["time"]
        self.first_age, self._credited, self._step, self._mark = state["usage"]
