"""Keeps spikes and sentinels from becoming the largest cycle, without losing a real overload.

The envelope is the lowest and highest stress accepted so far. A sample is far out if it lies more than `FAR`
widths outside it. Only such samples are ever left out, and only if

- a logger's code for "no value" made them; or
- the signal jumps out from near the envelope, stays out for at most `LONGEST_SPIKE` samples or without moving
  at all, and jumps back.

A structure that is overloaded takes several samples to get there, or rings afterwards, and so is counted.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from twin.numeric import Array, Floats
from twin.stored import StoredState

FAR = 3.0  # envelope widths: seven times the largest amplitude so far
LONGEST_SPIKE = 3  # samples
_NEAR = 1.0  # envelope widths
_ENOUGH = 32  # samples; fewer say too little of the signal's size to call any of them a spike
_TRIMMED = 0.01  # of a block's samples, at each end, when the block itself must show the signal's size

_NONE: Floats = np.zeros(0)


class Screened(NamedTuple):
    samples: Floats  # to count
    left_out: int
    spikes: Floats  # the ranges of runs that were left out for their shape alone, and so might have been real


class Screen:
    def __init__(self, despike: bool) -> None:
        self._despike = despike
        self._low, self._high, self._accepted = np.inf, -np.inf, 0
        self._last: float | None = None  # the latest sample that was accepted
        self.held = _NONE  # far samples at the end of the latest block, which the next one will explain

    def __call__(self, stress: Floats, coded: Callable[[], Array], late: bool, overloaded: bool) -> Screened:
        """`stress` is NaN where it is missing. `coded()` tells which samples a sentinel went into.

        A block that is known to be `overloaded` has no spikes.
        """
        low, high = float(stress.min()), float(stress.max())
        if not len(self.held) and self._accepted >= _ENOUGH:
            reach = FAR * (self._high - self._low)
            if self._low - reach <= low and high <= self._high + reach:  # as nearly always; never with a NaN
                self._accept(stress, low, high, late)
                return Screened(stress, 0, _NONE)
        present = ~np.isnan(stress)
        samples, suspect = stress[present], coded()[present]
        if not late:
            samples, suspect = (
                np.append(self.held, samples),
                np.append(np.zeros(len(self.held), bool), suspect),
            )
        envelope = self._envelope(samples[~suspect])
        if envelope:
            suspect &= _beyond(samples, *envelope, FAR)
        kept, spikes, waiting = samples[~suspect], _NONE, 0
        if envelope and self._despike and not overloaded:
            kept, spikes, waiting = self._without_spikes(kept, *envelope, late)
        if not late:
            self.held = kept[len(kept) - waiting :].copy()
        left_out = len(stress) - int(present.sum()) + len(samples) - len(kept)
        kept = kept[: len(kept) - waiting]
        if len(kept):
            self._accept(kept, float(kept.min()), float(kept.max()), late)
        return Screened(kept, left_out, spikes)

    @property
    def width(self) -> float:
        """Of the envelope."""
        return max(self._high - self._low, 0.0)

    def rescale(self, scale: float) -> None:
        self._low, self._high, self.held = scale * self._low, scale * self._high, scale * self.held
        self._last = self._last and scale * self._last

    def state(self) -> StoredState:
        return {"envelope": [self._low, self._high, self._accepted], "last": self._last, "held": self.held}

    def restore(self, state: StoredState) -> None:
        self._low, self._high, self._accepted = state["envelope"]
        self._last, self.held = state["last"], np.array(state["held"])

    def _accept(self, samples: Floats, low: float, high: float, late: bool) -> None:
        self._low, self._high = min(self._low, low), max(self._high, high)
        self._accepted += len(samples)
        if not late:
            self._last = float(samples[-1])

    def _envelope(self, samples: Floats) -> tuple[float, float] | None:
        """So far, widened by the bulk of this block. None while the signal's size is unknown."""
        if self._accepted + len(samples) < _ENOUGH:
            return None
        low, high = self._low, self._high
        # A long run of one wrong value is a single entry among the distinct values.
        distinct = np.unique(samples)
        ordered = distinct if len(distinct) >= _ENOUGH else np.sort(samples)
        trimmed = max(2 * LONGEST_SPIKE, int(_TRIMMED * len(ordered)))
        if len(ordered) >= _ENOUGH:
            low, high = min(low, float(ordered[trimmed])), max(high, float(ordered[-1 - trimmed]))
        elif self._accepted < _ENOUGH:
            return None
        return (low, high) if high > low else None

    def _without_spikes(
        self, samples: Floats, low: float, high: float, late: bool
    ) -> tuple[Floats, Floats, int]:
        """Gives the samples that are left, the spikes' ranges, and how many at the end are undecided."""
        far = _beyond(samples, low, high, FAR)
        if not far.any():
            return samples, _NONE, 0
        starts, ends = np.flatnonzero(np.diff(far, prepend=False, append=False)).reshape(-1, 2).T
        before = samples[:1] * 0 + (low if self._last is None or late else self._last)
        near = ~_beyond(np.concatenate([before, samples, [low]]), low, high, _NEAR)
        moves = np.append(0, np.cumsum(np.diff(samples) != 0))
        short = ends - starts <= LONGEST_SPIKE
        spike = near[starts] & near[ends + 1] & (short | (moves[ends - 1] == moves[starts]))
        waiting = 0
        if not late and ends[-1] == len(samples) and spike[-1] and short[-1]:
            spike[-1], waiting = False, int(ends[-1] - starts[-1])
        dropped = far.copy()
        dropped[far] = np.repeat(spike, ends - starts)
        # Beside a real overload, a sample of like size is no longer far out.
        real = samples[: len(samples) - waiting][~dropped[: len(samples) - waiting]]
        if len(real):
            dropped &= _beyond(samples, min(low, real.min()), max(high, real.max()), FAR)
        tips = samples[starts[dropped[starts]]]
        return samples[~dropped], np.maximum(tips - low, high - tips), waiting


def _beyond(samples: Floats, low: float, high: float, widths: float) -> Array:
    reach = widths * (high - low)
    return np.asarray((samples < low - reach) | (samples > high + reach))
