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

from offline.growth.law import Law
from twin.components.growth.curves import BEND, CLOCK, ENDLESS, LOG_HAZARD, LOG_SIZE, NO_HAZARD, SPENT
from twin.errors import InputError
from twin.numeric import Array, Floats, compiled

MAX_STEPS = 3000
_TOGETHER = 2048  # so that the expressions' temporaries stay in cache
_NOTHING = 1e-9  # stands for a size of 0, as a share of the critical size
_RATE_TOLERANCE, _HAZARD_TOLERANCE = 0.01, 0.03  # of the logarithms, at a step's midpoint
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
    state: Floats, slowness: Floats, hazard: Floats, limit: float, knots: Floats, taken: Array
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
        step *= min(max(0.85 / math.sqrt(error + 1e-9), 0.2), 3.0)
        left = state[_GOAL, i] - state[_LOG_SIZE, i]
        done = left < 1e-9 * span or state[_CLOCK, i] > limit
        state[_STEP, i] = 0.0 if done else min(max(step, 1e-4 * span), span / 3, 2.0, left)


def grow(law: Law, points: Floats) -> Runs:
    """One run for each point of standard normal space."""
    parts = [_grow(law, points[i : i + _TOGETHER]) for i in range(0, len(points), _TOGETHER)]
    return Runs(*map(np.concatenate, zip(*parts, strict=True)))


@np.errstate(all="ignore")
def _grow(law: Law, points: Floats) -> Runs:
    initial, critical, terms = law.prepare(points)
    undefined = np.isnan(initial) | ~(np.abs(critical) < np.inf)
    spent = undefined | (initial >= critical) | (critical <= 0)
    critical = np.where(~undefined & (critical > 0), critical, 1.0)
    start = np.log(np.where(spent, critical * (1 - 1e-6), np.maximum(initial, _NOTHING * critical)))
    dormant = (initial <= 0) & ~(law.at(np.zeros(len(points)), terms)[0] > 0) & ~spent
    bounds = math.log(law.until) - 30, math.log(law.until) + 30
    runs = np.arange(len(points))

    def evaluate(log_size: Floats) -> tuple[Floats, Floats, Array]:
        rate, hazard = law.at(np.exp(log_size), terms)
        slowness = log_size - np.log(np.maximum(rate, 0))
        unknown = np.isnan(slowness + hazard)
        if unknown.any() or special:
            slowness = np.where(dormant[runs], np.inf, np.where(unknown | spent[runs], -np.inf, slowness))
            unknown &= ~(dormant | spent)[runs]
            hazard = np.where(np.isnan(hazard), np.where(dormant[runs], NO_HAZARD, _CERTAIN), hazard)
        return np.clip(slowness, *bounds), np.minimum(hazard, _CERTAIN), unknown

    special = bool((dormant | spent).any())
    slowness, hazard, lost = evaluate(start)
    span, zero = np.log(critical) - start, np.zeros(len(points))
    state = np.stack([zero, start, slowness, hazard, zero, np.minimum(span / 3, 1), np.log(critical), span])
    undefined, spent, special = undefined | lost, spent | lost, special or bool(lost.any())
    owners, knots = [runs], [np.stack([zero, start, zero + 1e-9, hazard, zero], axis=1)]
    for _ in range(MAX_STEPS):
        slowness, hazard, lost = evaluate(state[_LOG_SIZE] + state[_STEP] * np.array([[0.5], [1.0]]))
        new, taken = np.empty((len(runs), 2, 5)), np.empty(len(runs), dtype=bool)
        _advance(state, slowness, hazard, ENDLESS * law.until, new, taken)
        owners.append(np.repeat(runs[taken], 2))
        knots.append(new[taken].reshape(-1, 5))
        if lost.any():
            failed = runs[taken & lost.any(axis=0)]
            undefined[failed] = spent[failed] = special = True
        going = state[_STEP] > 0
        if not going.all():
            runs, state = runs[going], np.ascontiguousarray(state[:, going])
            terms = [term[going] if np.ndim(term) else term for term in terms]
        if not len(runs):
            return _gathered(np.concatenate(owners), np.concatenate(knots, dtype=np.float32), law, undefined)
    raise InputError(
        f"components.{law.name}: the growth rate or the strength is too rough to follow in {MAX_STEPS:,} steps. "
        "Smooth it."
    )


def _gathered(owners: Array, knots: Array, law: Law, undefined: Array) -> Runs:
    knots, counts = (
        knots.take(np.argsort(owners.astype(np.int16), kind="stable"), axis=0),
        np.bincount(owners),
    )
    knots[:-1, BEND] = knots[1:, BEND]  # each was noted at its segment's end
    return Runs(knots, counts, knots[np.cumsum(counts) - 1, CLOCK] < ENDLESS * law.until, undefined)
