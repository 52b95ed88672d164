"""Chooses among the steps next to the present inputs: the best that is safe, or else the safest."""

from itertools import product
from typing import NamedTuple

import numpy as np

from twin.advice.control.forecast import InputForecast
from twin.advice.control.space import ControlSpace
from twin.built import BuiltModel
from twin.config.expressions import Program
from twin.numeric import Floats
from twin.record import ControlState

MOST_COMBINED = 4  # inputs whose steps are tried in every combination; more move one at a time
_LOST = -4.0  # below this β failure is all but certain, and β no longer tells two steps apart
_SAFER = 1e-3  # the least gain in β that is worth a step
_HOLD = 0


class ControlStep(NamedTuple):
    point: Floats
    reason: str
    before: ControlState
    after: ControlState


class Stepper:
    def __init__(self, built: BuiltModel, space: ControlSpace) -> None:
        model, control, n = built.model, space.control, len(space.names)
        aim = control.maximize or control.minimize
        assert aim
        self._space, self._sign = space, 1 if control.maximize else -1
        self._objective = Program([model.expand(aim)], built.tables)
        states = [each.limit_state for each in model.components.values()]
        self._states = Program([model.expand(each or aim) for each in states], built.tables)
        self._has_state = np.array([each is not None for each in states])
        # The fewest changes come first, and win a tie.
        moves = product((0, -1, 1), repeat=n) if n <= MOST_COMBINED else [[0] * n, *-np.eye(n), *np.eye(n)]
        self._moves = np.array(sorted(moves, key=np.count_nonzero)) * space.step

    def choose(self, forecast: InputForecast, here: Floats, standing: Floats | None) -> ControlStep | None:
        """None to hold. `standing` is kept while it is still a good step, though another may be better."""
        space, band = self._space, self._space.control.dead_band
        points = space.inside(here + self._moves)
        # An input that rests just past a bound, as real ones do, is as good as on it.
        astray = bool((np.abs(space.steps(here, points[_HOLD])) > 0.5).any())
        if astray:
            points = np.concatenate([[here], points])
        elif not space.wraps.all():
            points[_HOLD] = here
        if standing is not None:
            points = np.concatenate([points, [standing]])
        settings = space.settings(points)
        beta, objective = forecast.beta_low(settings), forecast.expected(self._objective, settings)[:, 0]
        excess, spare = space.excess(forecast, points), beta - space.floors
        if astray:
            excess[_HOLD] = np.inf
        moved = (np.abs(space.steps(space.inside(here), points)).max(axis=1) > 1e-5) | astray
        moved[_HOLD] = False
        safe, gain = (spare >= 0).all(axis=1), self._sign * objective
        allowed = (excess <= excess[_HOLD]) & np.isfinite(excess) & moved

        if safe[_HOLD] and not excess[_HOLD]:
            roomy = ((spare >= band.beta) | (spare >= spare[_HOLD] - _SAFER)).all(axis=1)
            worth = band.objective + 1e-12 * abs(gain[_HOLD])
            merit, good = gain, allowed & safe & roomy & (gain > gain[_HOLD] + worth)
            cautious = (spare[_HOLD].min() < band.beta) & (spare.min(axis=1) >= spare[_HOLD].min())
            still_good = allowed & safe & (cautious | (gain >= gain[_HOLD] - band.objective))
            why = "it takes the objective from {was:.4g} to {will:.4g}, and meets every floor"
        elif (good := allowed & safe & (excess == 0)).any():
            merit, still_good = np.fmax(gain, -1e300), good
            why = (
                "it brings the inputs back within their limits" if safe[_HOLD] else "holding leaves {weakest}"
            )
        elif safe[_HOLD]:
            merit = -excess
            good = still_good = allowed & safe & (excess < excess[_HOLD])
            why = "it brings the inputs closer to their limits"
        else:
            merit = self._safety(forecast, settings, beta)
            good = still_good = allowed & (merit > merit[_HOLD] + _SAFER)
            why = "holding leaves {weakest}; no step meets every floor, and this is the safest"

        if standing is not None and still_good[-1]:
            best = len(points) - 1
        elif len(among := np.flatnonzero(good[: len(good) - (standing is not None)])):
            best = int(among[np.argmax(merit[among])])
        else:
            return None
        reason = why.format(was=objective[_HOLD], will=objective[best], weakest=space.weakest(beta[_HOLD]))
        before, after = (space.summary(beta[i], objective[i]) for i in (_HOLD, best))
        return ControlStep(points[best], f"{reason[0].upper()}{reason[1:]}.", before, after)

    def _safety(self, forecast: InputForecast, settings: dict[str, Floats], beta: Floats) -> Floats:
        """The worst shortfall, with a little weight on the others: no step may be able to help the worst."""
        if (lost := beta < _LOST).any():
            states = forecast.expected(self._states, settings, at_mean=True)
            low, high = np.fmin.reduce(states), np.fmax.reduce(states)
            rank = (
                np.nan_to_num((states - low) / np.where(high > low, high - low, 1), nan=-1) * self._has_state
            )
            beta = np.where(lost, _LOST - 1 + rank, beta)
        short = np.minimum(beta - self._space.floors, 0)
        return np.asarray(short.min(axis=1) + 0.02 * short.sum(axis=1))
