"""Lives to simulate: how long each lasts, and the hazard that the twin would show along it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.contracts.survival import StoredPaths
from twin.numeric import Array, Floats

_OVERSAMPLING, _DONORS, _SPLICES = 25, 20, 100


class Curve(NamedTuple):
    """A new unit's cumulative hazard."""

    ages: Floats
    total: Floats


class HazardPath(NamedTuple):
    """Each hazard holds from its age on."""

    ages: Floats
    hazard: Floats

    def at(self, ages: Floats) -> Floats:
        return np.append(0.0, self.hazard)[np.searchsorted(self.ages, ages, "right")]


class Lives(NamedTuple):
    length: Floats
    path: Array
    paths: list[HazardPath]

    def crossings(self, thresholds: Floats) -> Floats:
        """The age at which each life first shows each threshold, whether or not it lasts until then."""
        found = [
            np.append(path.ages, np.inf)[np.searchsorted(np.maximum.accumulate(path.hazard), thresholds)]
            for path in self.paths
        ]
        return np.ascontiguousarray(np.array(found)[self.path].T)

    def hazard_quantiles(self, shares: Floats) -> Floats:
        """Of the hazard over all the time that units spend in service, when run to failure."""
        longest, steps = np.zeros(len(self.paths)), (np.arange(400) + 0.5) / 400
        np.maximum.at(longest, self.path, self.length)
        hazards, weights = [], []
        for i in np.flatnonzero(longest).tolist():
            ages, lengths = longest[i] * steps, np.sort(self.length[self.path == i])
            hazards.append(self.paths[i].at(ages))
            weights.append(longest[i] * (len(lengths) - np.searchsorted(lengths, ages)))
        found: Floats = np.quantile(
            np.ravel(hazards), shares, weights=np.ravel(weights), method="inverted_cdf"
        )
        return found


def draw_lives(
    curves: Sequence[Curve], count: int, random: np.random.Generator, factors: Floats | float = 1.0
) -> Lives:
    """From an equal mix of curves. `factors` multiply the true hazards, but not those shown.

    Many lives are drawn and every so many kept, in order of length, so that rare early failures get their
    exact share.
    """
    each = -(-count * _OVERSAMPLING // len(curves))
    spent = -np.log1p(-(np.arange(each) + random.random((len(curves), 1))) / each) / np.reshape(
        factors, (-1, 1)
    )
    lengths = np.ravel(
        [np.interp(row, curve.total, curve.ages) for row, curve in zip(spent, curves, strict=True)]
    )
    stride = len(lengths) / count
    offsets = random.random(count) if len(curves) > 1 else 0.5  # a fixed stride could keep to one curve
    kept = random.permutation(np.argsort(lengths)[((np.arange(count) + offsets) * stride).astype(int)])
    paths = [HazardPath(curve.ages[:-1], np.diff(curve.total) / np.diff(curve.ages)) for curve in curves]
    return Lives(lengths[kept], kept // each, paths)


def replay_lives(
    stored: StoredPaths, count: int, random: np.random.Generator, shown: Floats | None = None
) -> Lives:
    """The history's own monitored lives. One still working goes on as another did from a like hazard.

    `shown` replaces the hazard that the twin shows at each reading, and leaves the lives as they are.
    """
    life, age, hazard = stored["life"], stored["age"], stored["hazard"]
    starts = np.flatnonzero((np.diff(life, prepend=-1) != 0) | (np.diff(age, prepend=0) < 0))
    stops = np.append(starts[1:], len(life))
    stop_of, by_hazard = np.repeat(stops, stops - starts), np.argsort(hazard)
    rank = np.argsort(by_hazard)
    paths, lengths = [], []
    for row in np.resize(random.permutation(starts), max(1000 // len(starts), 1) * len(starts))[
        :count
    ].tolist():
        ages, hazards, shift = [], [], 0.0
        for _ in range(_SPLICES):
            rows = slice(row, stop_of[row])
            ages.append(age[rows] + shift)
            hazards.append((hazard if shown is None else shown)[rows])
            end = stored["exit"][life[row]] + shift
            if stored["failed"][life[row]]:
                break
            near = rank[rows.stop - 1] + random.integers(-_DONORS, _DONORS + 1)
            row = by_hazard[np.clip(near, 0, len(rank) - 1)]
            shift = end - age[row]
        paths.append(HazardPath(np.concatenate(ages), np.concatenate(hazards)))
        lengths.append(end)
    which = random.permutation(np.resize(np.arange(len(paths)), count))
    return Lives(np.array(lengths)[which], which, paths)
