"""Peaks whose true size is unknown: spikes that were left out, and signals that ran into an end of range.

One of them is an accident. They are a doubt while they come often, and also for as long as the cycles that
they stand for would be a large part of the damage.
"""

import math

import numpy as np

from twin.components.fatigue.screen import LONGEST_SPIKE
from twin.numeric import Array, Floats
from twin.record import Doubt
from twin.stored import StoredState

_PATTERN = 2.5  # fading counts; three are a pattern rather than an accident
_OFTEN = 1 / 52  # horizons, over which the count of recent ones fades
_MATERIAL = 0.1  # of the counted Σ n·S³; so much more load moves β by about 0.15
_SWING = 0.1  # of an input's range. A broken wire stays at its rail, and a real signal moves by more


class Suspects:
    def __init__(self) -> None:
        self._recent = 0.0  # spikes and clipped blocks
        self._spikes = self._spike_cubes = 0.0  # their count and Σ S³, fading over a horizon
        self._clipped_cubes = 0.0  # Σ S³ of the overloads that were cut short

    def add(self, horizons: float, spikes: Floats, clipped: bool, overloads: Floats) -> None:
        """Of samples that cover this many horizons. `spikes` and `overloads` are stress ranges."""
        recent = self._recent * math.exp(-horizons / _OFTEN) + len(spikes) + clipped
        self._recent, fading = min(recent, 2 * _PATTERN), math.exp(-horizons)
        self._spikes = fading * self._spikes + len(spikes)
        self._spike_cubes = fading * self._spike_cubes + sum(each**3 for each in spikes.tolist())
        self._clipped_cubes += sum(each**3 for each in overloads.tolist())

    @property
    def any(self) -> bool:
        return max(self._recent, self._spikes) > _PATTERN or self._clipped_cubes > 0

    def doubt(self, names: str, counted_cubes: float) -> Doubt | None:
        if self._recent > _PATTERN:
            reason = (
                f"{names} often spikes, or reaches the end of its range, so large cycles may be missing. "
                "Check the gauge. If the spikes are real, set 'despike: false'."
            )
        elif self._spikes > _PATTERN and self._spike_cubes > _MATERIAL * counted_cubes:
            reason = (
                f"{names} keeps spiking, and the spikes would do much of the damage. If they are real, set "
                "'despike: false'. If they cannot be, give the input a 'range' that leaves them out."
            )
        elif self._clipped_cubes > _MATERIAL * counted_cubes:
            reason = (
                f"overloads took {names} to the end of its range. They did much of the damage, and their "
                "size is unknown. Inspect the part."
            )
        else:
            return None
        return Doubt("unexplained", reason)

    def rescale(self, scale: float) -> None:
        self._spike_cubes *= scale**3
        self._clipped_cubes *= scale**3

    def state(self) -> StoredState:
        return {
            "recent": self._recent,
            "spikes": [self._spikes, self._spike_cubes],
            "clipped": self._clipped_cubes,
        }

    def restore(self, state: StoredState) -> None:
        self._recent, self._clipped_cubes = state["recent"], state["clipped"]
        self._spikes, self._spike_cubes = state["spikes"]


def overloads(samples: Floats, at_end: Array, span: tuple[float, float]) -> tuple[Array, int]:
    """Which of the samples at or past an end of `span` are real overloads, and how many those are.

    The signal comes at least half way to that end beside a real one, or swings while it is out there.
    """
    starts, stops = np.flatnonzero(np.diff(at_end, prepend=False, append=False)).reshape(-1, 2).T
    inside = np.where(at_end | (samples < span[0]) | (samples > span[1]), np.nan, samples)
    usual = sum(span) / 2 if np.isnan(inside).all() else np.nanmedian(inside)
    ends, padded = np.clip(samples[starts], *span), np.pad(inside, 1, constant_values=np.nan)
    nearest = np.fmin(np.abs(padded[starts] - ends), np.abs(padded[stops + 1] - ends))
    outside, firsts = samples[at_end].clip(-1e100, 1e100), np.append(0, np.cumsum(stops - starts)[:-1])
    swings = np.maximum.reduceat(outside, firsts) - np.minimum.reduceat(outside, firsts)
    real = nearest < np.abs(usual - ends) / 2
    real |= (stops - starts > LONGEST_SPIKE) & (swings > _SWING * (span[1] - span[0]))
    found = at_end.copy()
    found[at_end] = np.repeat(real, stops - starts)
    return found, int(real.sum())
