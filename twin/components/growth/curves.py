"""Stored growth curves, and looking up a flaw's size and risk along them.

A curve is a run of knots. Its clock is the age at nominal severity. Between two knots both the growth rate
and the hazard of a peak load are powers of the size, so the size and the cumulative hazard are closed forms.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from twin.config.model import Model
from twin.contracts.growth import StoredCurves
from twin.numeric import Array, Floats, compiled, inlined

# A knot's columns. BEND is the change in log(d clock / d log size) up to the next knot.
CLOCK, LOG_SIZE, BEND, LOG_HAZARD, SPENT = range(5)
NO_HAZARD = -70.0
ENDLESS = 1000.0  # a curve is followed for this many times `until`

Window = tuple[float, float]  # from one age to another

_ROOT_HALF = math.sqrt(0.5)
_FARTHEST = 12.0  # the score of a value that has been rounded onto its distribution's bound


@inlined
def _segment(knots: Array, low: int, high: int, column: int, value: float) -> int:
    """The last knot, from `low` to the one before `high`, that is not past `value`."""
    while high - low > 1:
        middle = (low + high) // 2
        if knots[middle, column] <= value:
            low = middle
        else:
            high = middle
    return low


@inlined
def _along(knots: Array, k: int, clock: float) -> tuple[float, float]:
    """How far `clock` is through segment k, as a share of its log size and of its duration."""
    span = np.float64(knots[k + 1, CLOCK]) - np.float64(knots[k, CLOCK])
    elapsed = min(max((clock - knots[k, CLOCK]) / span, 0.0), 1.0) if span > 0 else 1.0
    bend = np.float64(knots[k, BEND])
    return math.log1p(elapsed * math.expm1(bend)) / bend, elapsed


@compiled
def _sizes(knots: Array, first: Array, rows: Array, clocks: Floats) -> tuple[Floats, Floats]:
    sizes, rates = np.empty(len(rows)), np.empty(len(rows))
    for i, row in enumerate(rows):
        k = _segment(knots, first[row], first[row + 1] - 1, CLOCK, clocks[i])
        share, elapsed = _along(knots, k, clocks[i])
        bend, rise = (
            np.float64(knots[k, BEND]),
            np.float64(knots[k + 1, LOG_SIZE]) - np.float64(knots[k, LOG_SIZE]),
        )
        span, stretch = np.float64(knots[k + 1, CLOCK]) - np.float64(knots[k, CLOCK]), math.expm1(bend)
        pace = rise * stretch / (bend * (1 + elapsed * stretch) * span) if span > 0 else 0.0
        # A measurement may put the flaw before its curve's start.
        sizes[i] = math.exp(knots[k, LOG_SIZE] + share * rise + pace * min(clocks[i], 0.0))
        rates[i] = sizes[i] * pace
    return sizes, rates


@compiled
def _clocks(knots: Array, first: Array, rows: Array, log_sizes: Floats) -> Floats:
    clocks = np.empty(len(rows))
    for i, row in enumerate(rows):
        k = _segment(knots, first[row], first[row + 1] - 1, LOG_SIZE, log_sizes[i])
        bend, rise = (
            np.float64(knots[k, BEND]),
            np.float64(knots[k + 1, LOG_SIZE]) - np.float64(knots[k, LOG_SIZE]),
        )
        share = min((log_sizes[i] - knots[k, LOG_SIZE]) / rise, 1.0) if rise > 0 else 0.0
        elapsed = (math.expm1(bend * share) if share > 0 else bend * share) / math.expm1(bend)
        clocks[i] = knots[k, CLOCK] + elapsed * (
            np.float64(knots[k + 1, CLOCK]) - np.float64(knots[k, CLOCK])
        )
    return clocks


@inlined
def _crossed(score: float) -> tuple[float, float]:
    """Φ(score) and its complement, each to full precision."""
    tail = 0.5 * math.erfc(abs(score) * _ROOT_HALF) if abs(score) < 11 else 0.0
    return (tail, 1 - tail) if score < 0 else (1 - tail, tail)


@inlined
def _loads(knots: Array, head: int, last: int, start: float, clock: float) -> tuple[float, float]:
    """The hazard of a peak load at `clock`, and its integral so far, on the curve from `head` to `last`."""
    k = _segment(knots, head, last, CLOCK, clock)
    hazard = spent = 0.0
    if knots[k + 1, LOG_HAZARD] > NO_HAZARD:
        share, _ = _along(knots, k, clock)
        climb = np.float64(knots[k + 1, LOG_HAZARD]) - np.float64(knots[k, LOG_HAZARD])
        hazard, power = math.exp(knots[k, LOG_HAZARD] + share * climb), climb + knots[k, BEND] + 1e-30
        gain = np.float64(knots[k + 1, SPENT]) - np.float64(knots[k, SPENT])
        spent = gain * math.expm1(power * share) / math.expm1(power)
        # Before a curve's start and past its end, the loads go on as they are there.
        spent += hazard * (max(clock - knots[last, CLOCK], 0.0) + min(clock, 0.0))
        spent -= math.exp(knots[head, LOG_HAZARD]) * start if start < 0 else 0.0
    return hazard, max(spent + knots[k, SPENT], 0.0)


@compiled
def _spent(knots: Array, first: Array, rows: Array, paths: Floats, age: float) -> Floats:
    spent = np.empty(len(rows))
    for i, row in enumerate(rows):
        spent[i] = _loads(
            knots, first[row], first[row + 1] - 1, paths[0, i], paths[0, i] + paths[1, i] * age
        )[1]
    return spent


@compiled
def _risks(
    knots: Array,
    first: Array,
    rows: Array,
    paths: Floats,
    spared: Floats,
    ages: Floats,
    flight: float,
    peaks: bool,
) -> Floats:
    risks = np.zeros((4, len(ages), len(rows)))
    for i, row in enumerate(rows):
        start, speed, end, blur = paths[0, i], paths[1, i], paths[2, i], paths[3, i]
        for j, age in enumerate(ages):
            clock = start + speed * age
            if clock - speed * flight > end + 11 * blur:
                risks[0, j, i] = risks[2, j, i] = 1.0
                continue
            hazard = spent = 0.0
            if peaks:
                hazard, spent = _loads(knots, first[row], first[row + 1] - 1, start, clock)
            peak = -math.expm1(-hazard * flight) if hazard else 0.0
            if len(spared):
                spent = max(spent - spared[i], 0.0)
            broken = -math.expm1(-spent) if spent else 0.0
            unbroken = 1 - broken if spent < 1 else math.exp(-spent)
            crossed, intact = _crossed((clock - end) / blur)
            was_crossed, was_intact = _crossed((clock - speed * flight - end) / blur)
            crossing = crossed - was_crossed if crossed < 0.5 else was_intact - intact
            # Survival of the loads runs to the flight before, which is half a flight back along the curve.
            before = unbroken if hazard < 1e-6 else math.exp(min(hazard * flight / 2 - spent, 0.0))
            risks[0, j, i] = crossed + intact * peak
            risks[1, j, i] = before * (crossing + intact * peak)
            risks[2, j, i] = crossed + intact * broken
            risks[3, j, i] = intact * unbroken
    return risks


class Risks(NamedTuple):
    """For each age and flaw."""

    lincoln: Floats  # the chance of failing in this flight, had it survived to it
    failing: Floats  # the chance of surviving to this flight and failing in it
    failed: Floats  # by this age
    alive: Floats

    def lost(self) -> Floats:
        """Between the first age and the last, from whichever of `failed` and `alive` is the more precise."""
        failed, alive = self.failed, self.alive
        return np.asarray(np.where(failed[0] < 0.5, failed[-1] - failed[0], alive[0] - alive[-1]).clip(0))


class CurveBank:
    """Weighted samples of the variables, each with its growth curve."""

    def __init__(self, stored: StoredCurves) -> None:
        self.knots, self.first = stored["knots"], stored["first"]  # curve i is knots[first[i] : first[i + 1]]
        self.weights: Floats = stored["weights"]
        self.values: dict[str, Floats] = stored["values"]
        self.life: Floats = stored["life"]  # the clock by which it has more likely failed than not
        # Reaching the critical size is a step, which has no density. It is smoothed: a Gaussian of std
        # `blur` about `end`, which is moved so that the smoothing adds no bias.
        self.end: Floats = stored["end"]
        self.blur: Floats = stored["blur"]
        self.length: Floats = stored["length"]  # the clock at the critical size
        self.largest: Floats = np.exp(self.knots[self.first[1:] - 1, LOG_SIZE].astype(float))
        self.rows = np.arange(len(self.weights), dtype=np.int32)
        self._paths = np.stack([np.zeros_like(self.end), np.ones_like(self.end), self.end, self.blur])
        self._scores: dict[tuple[str, ...], Floats] = {}
        self.loaded: dict[int, CurveBank] = {}  # the same samples under other peak loads; see `loading`
        self._lost: tuple[Window, Floats] | None = None

    @cached_property
    def meets_peaks(self) -> bool:
        """Without a hazard from peak loads, risks need no search along the curves."""
        return bool(self.knots[:, LOG_HAZARD].max() > NO_HAZARD)

    @cached_property
    def by_life(self) -> Array:
        """The rows, shortest life first."""
        return np.argsort(self.life).astype(np.int32)

    def lost(self, window: Window) -> Floats:
        """Each curve's chance of failing within the window. The latest answer is kept."""
        if self._lost is None or self._lost[0] != window:
            self._lost = window, self.flaws().lost(window)
        return self._lost[1]

    def scores(self, model: Model, names: list[str]) -> Floats:
        """The standard normal scores of these variables, a row for each curve.

        One that the curves do not use, as a repaired flaw does not use the initial size, is drawn from its
        prior.
        """
        if tuple(names) not in self._scores:
            order = [*self.values, *(name for name in names if name not in self.values)]
            root, used = np.linalg.cholesky(model.correlation_matrix(order)), len(self.values)
            white = np.random.default_rng(0).standard_normal((len(order), len(self.rows)))
            if used:
                known = [model.variables[name].to_normal(values) for name, values in self.values.items()]
                white[:used] = np.linalg.inv(root[:used, :used]) @ np.clip(known, -_FARTHEST, _FARTHEST)
            self._scores[tuple(names)] = (root[[order.index(name) for name in names]] @ white).T
        return self._scores[tuple(names)]

    def sizes(self, rows: Array, clocks: Floats) -> tuple[Floats, Floats]:
        """The size, which stops at the critical one, and its rate of growth."""
        return _sizes(self.knots, self.first, rows, clocks)

    def clocks(self, rows: Array, sizes: Floats) -> Floats:
        return _clocks(self.knots, self.first, rows, np.log(sizes))

    def flaws(self, weights: Floats | None = None) -> "Flaws":
        """Every sample, following its law from age 0."""
        weights = self.weights if weights is None else weights
        return Flaws(self, self.rows, weights, self._paths, self.blur)


@dataclass(frozen=True, eq=False)
class Flaws:
    """Weighted flaws. At age `since` each is at a `start` on its curve, and goes on at its own `speed`."""

    bank: CurveBank
    rows: Array
    weights: Floats
    paths: Floats  # start, speed, end, blur
    smoothing: Floats  # the part of the blur that is there only to lower the sampling noise
    since: float = 0.0
    kin: int = 1  # this many in a row share a sample, and so count as one in the error band
    spared: Floats | None = None  # the part of each one's cumulative hazard that it was never exposed to

    def risks(self, ages: Any, flight: float = 1.0) -> Risks:
        """`flight` is the age that one unit of usage adds."""
        ahead = np.asarray(ages, dtype=float) - self.since
        bank, spared = self.bank, np.zeros(0) if self.spared is None else self.spared
        curves = bank.knots, bank.first, self.rows
        return Risks(*_risks(*curves, self.paths, spared, ahead, float(flight), bank.meets_peaks))

    def after(self, past: CurveBank, age: float) -> "Flaws":
        """Flaws that until `age` have met the lighter peak loads of `past`, a bank of the same samples."""
        ours, theirs = (
            _spent(bank.knots, bank.first, self.rows, self.paths, float(age - self.since))
            for bank in (self.bank, past)
        )
        return replace(self, spared=ours - theirs)

    def lost(self, window: Window) -> Floats:
        """The chance of surviving to the start of the window and failing within it."""
        return self.risks(window).lost()

    def sharpened(self, share: float) -> "Flaws":
        """With only this share of the smoothing."""
        start, speed, end, blur = self.paths
        length = self.bank.length[self.rows]
        # The shift of the end offsets the smoothing's variance. A flaw that never gets there has none.
        end = np.where(end < 2 * length, length + (end - length) * share**2, end)
        blur = np.sqrt(blur**2 - (1 - share**2) * self.smoothing**2)
        return replace(self, paths=np.stack([start, speed, end, blur]), smoothing=share * self.smoothing)

    def only(self, chosen: Array, weights: Floats) -> "Flaws":
        paths, smoothing = self.paths.take(chosen, axis=1), self.smoothing[chosen]
        return replace(self, rows=self.rows[chosen], weights=weights, paths=paths, smoothing=smoothing)

    def sizes(self, age: float) -> Floats:
        return self.bank.sizes(self.rows, self.paths[0] + self.paths[1] * (age - self.since))[0]

    def lives(self) -> Floats:
        return np.asarray(self.since + (self.bank.life[self.rows] - self.paths[0]) / self.paths[1])

    def ratio(self, above: Floats, below: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """The weighted sum of `above` over that of `below`, along the last axis, and its standard error."""
        above, below = self.weights * above, self.weights * below
        total = np.maximum(below.sum(axis=-1), 1e-300)
        ratio = above.sum(axis=-1) / total
        misses = (above - ratio[..., None] * below) / total[..., None]
        if self.kin > 1:
            misses = misses.reshape(*misses.shape[:-1], -1, self.kin).sum(axis=-1)
        return ratio, np.sqrt(np.einsum("...i,...i->...", misses, misses))


def quantiles(values: Floats, weights: Floats, shares: Any) -> Floats:
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.asarray(np.interp(np.asarray(shares) * weights.sum(), below, values[order]))


def effective_size(weights: Floats) -> float:
    scaled = weights / max(weights.max(), 1e-300)
    return float(scaled.sum() ** 2 / max(scaled @ scaled, 1.0))
