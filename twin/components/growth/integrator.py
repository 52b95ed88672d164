"""Growth runs, with a step that adapts to each one.

The rate depends on size alone, so the age is an integral over size, and its end is known: no event to hunt,
and no stiffness where a crack runs away. Each step takes the rate for a power of the size, which is exact
for Paris's law on a wide plate, and a midpoint both measures and corrects the departure from that.

Many runs advance together. The user's expressions are evaluated for all of them at once, and one compiled
function accepts or shortens each run's step.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.components.growth.curves import BEND, CLOCK, ENDLESS, LOG_HAZARD, LOG_SIZE, NO_HAZARD, SPENT
from twin.components.growth.law import GrowthLaw
from twin.errors import InputError
from twin.numeric import Array, Floats, compiled

MAX_STEPS = 3000
_TOGETHER = 8192  # enough to hide Python's overhead, and few enough to stay in cache
_NOTHING = 1e-9  # stands for a size of 0, as a share of the critical size
_RATE_TOLERANCE, _HAZARD_TOLERANCE = 0.012, 0.05  # of the logarithms, at a step's midpoint
_CERTAIN = math.log(40.0)

# The rows of a run's state. SLOWNESS is log(d clock / d log size).
_CLOCK, _LOG_SIZE, _SLOWNESS, _LOG_HAZARD, _SPENT, _STEP, _GOAL, _RANGE = range(8)


class Runs(NamedTuple):
    knots: Array
    counts: Array  # of each run's knots
    crosses: Array  # whether it reaches the critical size
    undefined: Array  # whether an expression was NaN on the way. The flaw fails there.


@compiled
def _mean_exp(rise: float) -> float:
    return math.expm1(rise) / rise if rise else 1.0


@compiled
def _advance(
    state: Floats, slowness: Floats, hazard: Floats, limit: float, knots: Array, taken: Array
) -> None:
    """Judge each run's trial step by its midpoint and end (rows 0 and 1), and size the next."""
    for i in range(state.shape[1]):
        step, span, clock = state[_STEP, i], state[_RANGE, i], state[_CLOCK, i]
        slow, risk = (
            (state[_SLOWNESS, i], slowness[0, i], slowness[1, i]),
            (state[_LOG_HAZARD, i], hazard[0, i], hazard[1, i]),
        )
        sag, risk_sag = slow[1] - (slow[0] + slow[2]) / 2, risk[1] - (risk[0] + risk[2]) / 2
        # A step need not be exact where it takes no time, or where the hazard is negligible or certain.
        time = step * math.exp(max(slow))
        matters = min(1.0, 1e3 * time / (clock + time))
        slack = 1 + max(-30 - max(risk), 0.0) + 10 * max(min(risk), 0.0)
        error = matters * max(abs(sag) / _RATE_TOLERANCE, abs(risk_sag) / (_HAZARD_TOLERANCE * slack))
        error = max(error, matters * ((slow[2] - slow[0]) / 8) ** 2)
        taken[i] = error <= 1 or step <= 1e-4 * span
        if taken[i]:
            gain, risk_gain = 1 + min(max(sag, -0.1), 0.1) / 6, 1 + min(max(risk_sag, -0.1), 0.1) / 6
            for half in range(2):
                bend = min(max(slow[half + 1] - slow[half], -30.0), 30.0) or 1e-9
                scale = gain * step / 2 * math.exp(max(slow[half], slow[half + 1]) - max(bend, 0.0))
                state[_CLOCK, i] += scale * _mean_exp(bend)
                if risk[half + 1] > NO_HAZARD:
                    climb = bend + risk[half + 1] - risk[half]
                    state[_SPENT, i] += risk_gain * scale * math.exp(risk[half]) * _mean_exp(climb)
                state[_LOG_SIZE, i] += step / 2
                knots[i, half, CLOCK], knots[i, half, LOG_SIZE] = state[_CLOCK, i], state[_LOG_SIZE, i]
                knots[i, half, BEND], knots[i, half, LOG_HAZARD] = bend, risk[half + 1]
                knots[i, half, SPENT] = state[_SPENT, i]
            state[_SLOWNESS, i], state[_LOG_HAZARD, i] = slow[2], risk[2]
        step *= min(max(0.9 / math.sqrt(error + 1e-9), 0.2), 3.0)
        left = state[_GOAL, i] - state[_LOG_SIZE, i]
        done = left < 1e-9 * span or state[_CLOCK, i] > limit
        state[_STEP, i] = 0.0 if done else min(max(step, 1e-4 * span), span / 3, 2.0, left)


def grow(law: GrowthLaw, points: Floats) -> Runs:
    """One run for each point of standard normal space."""
    parts = [_grow(law, points[i : i + _TOGETHER]) for i in range(0, len(points), _TOGETHER)]
    return Runs(*map(np.concatenate, zip(*parts, strict=True)))


class _Batch:
    """The runs that are still going."""

    def __init__(self, law: GrowthLaw, points: Floats) -> None:
        initial, critical, self._terms = law.prepare(points)
        self._law, self.runs = law, np.arange(len(points))
        self.undefined = np.isnan(initial) | ~np.isfinite(critical)
        self._broken = (
            self.undefined | (initial >= critical) | (critical <= 0)
        )  # it grows in no time from here
        # A crack of no size never starts, though wear does.
        at_zero, just_above = law.at(np.outer([0, _NOTHING], critical), self._terms)[0]
        self._dormant = (initial <= 0) & ~(at_zero > 0) & ~np.isnan(just_above) & ~self._broken
        goal = np.log(np.where(~self.undefined & (critical > 0), critical, 1.0)) - 1e-12
        start = np.where(self._broken, goal, np.fmax(np.log(initial), goal + math.log(_NOTHING)))
        start, zero = np.minimum(start, goal - 1e-6), np.zeros(len(points))
        self.state = np.stack(
            [zero, start, zero, zero, zero, np.minimum((goal - start) / 3, 1), goal, goal - start]
        )
        self.state[_SLOWNESS], self.state[_LOG_HAZARD], lost = (
            each[0] for each in self._evaluate(start[None])
        )
        self._lose(lost, np.zeros_like(lost))

    def step(self) -> tuple[Array, Array]:
        """The runs whose trial step was good, and two knots for each."""
        state, runs, runaway = self.state, self.runs, self._runaway()
        slowness, hazard, lost = self._evaluate(state[_LOG_SIZE] + state[_STEP] * np.array([[0.5], [1.0]]))
        knots, taken = np.empty((len(runs), 2, 5), dtype=np.float32), np.empty(len(runs), dtype=bool)
        _advance(state, slowness, hazard, ENDLESS * self._law.until, knots, taken)
        self._lose(taken & (lost[0] | lost[1]), runaway)
        if len(going := np.flatnonzero(state[_STEP] > 0)) < len(runs):
            self.runs, self.state = runs[going], state.take(going, axis=1)
            self._broken, self._dormant = self._broken[going], self._dormant[going]
            self._terms = [term[going] if np.ndim(term) else term for term in self._terms]
        return runs[taken], knots.compress(taken, axis=0)

    def _runaway(self) -> Array:
        return np.asarray(self.state[_SLOWNESS] < np.log(0.05 * self.state[_CLOCK]))

    def _evaluate(self, log_size: Floats) -> tuple[Floats, Floats, Array]:
        rate, hazard = self._law.at(np.exp(log_size), self._terms)
        slowness = log_size - np.log(rate)
        lost = np.isnan(slowness + hazard)
        if lost.any() or self._broken.any() or self._dormant.any():
            # A rate below zero is an arrest, unless it is the far side of a pole, as in Forman's law.
            arrested = self._dormant | ((rate < 0) & ~self._runaway() & ~self._broken & ~np.isnan(hazard))
            lost &= ~(arrested | self._broken)
            slowness = np.where(arrested, np.inf, np.where(lost | self._broken, -np.inf, slowness))
            hazard = np.where(np.isnan(hazard), np.where(self._dormant, NO_HAZARD, _CERTAIN), hazard)
        usual = math.log(self._law.until)
        return np.clip(slowness, usual - 30, usual + 30), np.minimum(hazard, _CERTAIN), lost

    def _lose(self, lost: Array, runaway: Array) -> None:
        self._broken |= lost
        self.undefined[self.runs[lost & ~runaway]] = True


@np.errstate(all="ignore")
def _grow(law: GrowthLaw, points: Floats) -> Runs:
    batch, first = _Batch(law, points), np.zeros((len(points), 5), dtype=np.float32)
    first[:, LOG_SIZE], first[:, LOG_HAZARD] = batch.state[_LOG_SIZE], batch.state[_LOG_HAZARD]
    owners, knots = [batch.runs], [first]
    for _ in range(MAX_STEPS):
        runs, pairs = batch.step()
        owners.append(np.repeat(runs, 2))
        knots.append(pairs.reshape(-1, 5))
        if not len(batch.runs):
            return _gathered(np.concatenate(owners), np.concatenate(knots), law, batch.undefined)
    raise InputError(
        f"components.{law.name}: the growth rate or the strength is too rough to follow in "
        f"{MAX_STEPS:,} steps. Smooth it."
    )


def _gathered(owners: Array, knots: Array, law: GrowthLaw, undefined: Array) -> Runs:
    order = np.argsort(owners.astype(np.int16), kind="stable")  # a radix sort
    knots, counts = knots.take(order, axis=0), np.bincount(owners)
    knots[:-1, BEND] = knots[1:, BEND]  # each was noted at its segment's end
    return Runs(knots, counts, knots[np.cumsum(counts) - 1, CLOCK] < ENDLESS * law.until, undefined)
