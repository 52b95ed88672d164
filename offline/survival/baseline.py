"""One stratum's baseline as the twin stores it: a smooth hazard with its band, and Breslow's estimate."""

from typing import NamedTuple

import numpy as np

from twin.contracts.survival import StoredBaseline
from twin.numeric import Array, Floats

Z_95 = 1.96  # standard errors to each end of a 95% band


class Hazard(NamedTuple):
    """A hazard and its 95% band, each constant from one edge of age to the next."""

    edges: Floats
    rate: Floats
    low: Floats
    high: Floats

    def curve(self) -> Floats:
        """See `twin.components.survival.kernels.outlook`."""
        totals = np.cumsum(np.array([self.rate, self.low, self.high]) * np.diff(self.edges), axis=1)
        return np.vstack([self.edges, np.column_stack([np.zeros(3), totals])])

    def on(self, edges: Floats) -> "Hazard":
        cells = np.searchsorted(self.edges[1:-1], (edges[1:] + edges[:-1]) / 2)
        return Hazard(edges, self.rate[cells], self.low[cells], self.high[cells])

    def widened(self, variance: Floats) -> "Hazard":
        """With a further, independent variance of the log hazard in each cell."""
        below, above = (np.log(np.maximum(each, 1e-300) / self.rate) for each in (self.low, self.high))
        more = Z_95 * np.sqrt(variance)
        return self._replace(
            low=self.rate * np.exp(-np.hypot(below, more)), high=self.rate * np.exp(np.hypot(above, more))
        )

    def allowing_for(self, other: "Hazard") -> "Hazard":
        """With a band that holds the other's too."""
        other = other.on(self.edges)
        return self._replace(low=np.minimum(self.low, other.low), high=np.maximum(self.high, other.high))


def at_risk(times: Floats, entry: Floats, exit_: Floats, values: Floats) -> Floats:
    """The sum of `values` over the spells with entry < time ≤ exit. An entry of 0 covers age 0 too."""

    def from_on(edges: Floats) -> Floats:
        order = np.argsort(edges)
        totals = np.concatenate([np.cumsum(values[order][::-1], axis=0)[::-1], np.zeros_like(values[:1])])
        found: Floats = totals[np.searchsorted(edges[order], times)]
        return found

    return from_on(exit_) - from_on(np.where(entry > 0, entry, -1.0))


def fit_baseline(
    entry: Floats, exit_: Floats, failed: Array, risk: Floats, timeline: Floats, hazard: Hazard
) -> StoredBaseline:
    """As in lifelines, each step is a ramp from the age before it in `timeline`, which spans all strata."""
    ages = np.union1d(exit_, timeline[np.maximum(np.searchsorted(timeline, exit_[failed]) - 1, 0)])
    which = np.searchsorted(ages, exit_)
    failures = np.bincount(which, failed)
    # No less than those who leave at that age, whatever rounding did to the difference of two sums.
    present = np.maximum(at_risk(ages, entry, exit_, risk), np.bincount(which, risk))
    breslow = np.array([ages, np.cumsum(failures / np.maximum(present, 1e-300))])
    if ages[0] > 0:
        breslow = np.column_stack([np.zeros(2), breslow])
    oldest = float(ages[-1]) or 1.0
    curve = hazard.curve()
    beyond = curve[:, curve[0] > oldest * (1 + 1e-9)]
    rise = beyond[1] - np.interp(oldest, curve[0], curve[1])
    tail = [beyond[0], breslow[1, -1] + rise]
    return {"curve": curve, "breslow": np.hstack([breslow, tail]), "observed": [float(entry.min()), oldest]}
