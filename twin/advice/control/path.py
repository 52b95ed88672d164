"""Plans a move to a requested point: a straight line in small steps, each the cheapest that is safe.

A line can be blocked though its end is within reach, as when it passes too near an arm's own base. The config
may then allow a detour: all inputs go evenly to a setting that puts the point on the target.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.advice.control.forecast import InputForecast
from twin.advice.control.space import ControlSpace
from twin.built import BuiltModel
from twin.config import expressions
from twin.config.expressions import Program
from twin.errors import Rejected
from twin.numeric import Floats

MAX_STEPS = 500
RESERVE = 0.3  # in β: a path keeps this far from a floor where it can, as readings will shift the estimate
SLIP = 0.1  # in β: how far a component that starts below its floor may dip on the way
_HALVINGS = 10
_NUDGE = 1e-4  # of a step, for derivatives
_SEARCH_STARTS = 128  # settings, spread over the inputs' ranges, from which the target is sought
_SEARCH_ROUNDS = 20  # of Newton's method
_SEARCH_STRIDE = (
    0.1  # of an input's range: the most that one round may move it, lest Newton's method overshoot
)
_DETOURS = 6  # how many are judged; each costs a forecast of every step, while the daemon waits

Pick = Callable[
    [Floats, bool], Floats
]  # the choice among next points, cheapest first; and whether they end it


class Path(NamedTuple):
    points: Floats
    energy: float
    straight: bool = True


class _Blocked(Rejected):
    """The straight line cannot be followed beyond `place`."""

    def __init__(self, place: str) -> None:
        super().__init__(
            "unreachable",
            "the target is out of reach: within the inputs' ranges and the constraints, a straight "
            f"line gets no further than {place}.",
        )
        self.place = place


class Planner:
    def __init__(self, built: BuiltModel, space: ControlSpace) -> None:
        model, move = built.model, space.control.move
        assert move
        self._space, self.coordinates = space, list(move.position)
        self._may_detour = move.detour
        self._position = Program(map(model.expand, move.position.values()), built.tables)
        efforts = [
            model.expand(move.effort[n]) if n in move.effort else expressions.number(1) for n in space.names
        ]
        self._effort = Program(efforts, built.tables)
        # The cheapest step moves only as many inputs as the point has coordinates. Nudging a spare input
        # gives the dearer steps that can lead away from a floor.
        n, free, starts = len(space.names), [], []
        for chosen in combinations(range(n), len(self.coordinates)):
            spare = np.delete(np.eye(n), chosen, axis=0)
            for start in (np.zeros(n), *(0.6 * spare), *(-0.6 * spare)):
                free.append(1 - spare.sum(axis=0))
                starts.append(start)
        self._free, self._starts = np.array([*free, np.ones(n)]), np.array([*starts, np.zeros(n)])

    def position(self, forecast: InputForecast, points: Floats) -> Floats:
        return forecast.expected(self._position, self._space.settings(points), at_mean=True)

    def plan(self, forecast: InputForecast, here: Floats, target: Floats) -> Path:
        """Raises `Rejected`, with the reason, when the target is out of reach or unsafe."""
        space = self._space
        on_the_way = np.minimum(space.floors, forecast.beta_low(space.settings(here[None]))[0] - SLIP)
        try:
            self._walk(forecast, here, target, lambda points, last: points[0])  # reach first: it is quick
        except _Blocked as blocked:
            ends = self._settings_at(forecast, here, target)
            if len(ends) and self._may_detour:
                return self._detour(forecast, here, ends, on_the_way)
            if len(ends):
                raise Rejected(
                    "unreachable",
                    f"the target is within reach, but a straight line gets no further than {blocked.place}. "
                    "Ask for points on the way, or set 'detour: true' under control.move.",
                ) from None
            raise

        def pick(points: Floats, last: bool) -> Floats:
            floors = space.floors if last else on_the_way
            beta = forecast.beta_low(space.settings(points[:1]))
            if (beta[0] >= np.where(floors < space.floors, floors, floors + RESERVE)).all():
                return np.asarray(points[0])
            beta = (
                np.concatenate([beta, forecast.beta_low(space.settings(points[1:]))])
                if len(points) > 1
                else beta
            )
            spare = beta - floors
            room = np.where((floors < space.floors) & (spare >= 0), RESERVE, np.minimum(spare, RESERVE)).min(
                axis=1
            )
            if room[best := int(np.argmax(room))] < 0:
                place = "there it" if last else f"on the way, at {self._words(forecast, points[best])}, it"
                raise Rejected(
                    "unsafe", f"the move is unsafe: {place} would leave {space.weakest(beta[best], floors)}."
                )
            return np.asarray(points[best])

        return self._walk(forecast, here, target, pick)

    def _walk(self, forecast: InputForecast, here: Floats, target: Floats, pick: Pick) -> Path:
        space, energy = self._space, 0.0
        path: list[Floats] = []
        while len(path) < MAX_STEPS:
            [start], [slopes] = self._linearised(forecast, here[None])
            # Sized so that the smoothest way takes half a step, which leaves room for cheaper ways.
            share = 0.5 / max(np.abs(np.linalg.pinv(slopes) @ (target - start)).max(), 0.5)
            for _ in range(_HALVINGS):
                if len(points := self._reaching(forecast, here, start + share * (target - start))):
                    break
                share /= 2
            if not len(points) or share < 0.1 / MAX_STEPS:
                raise _Blocked(self._words(forecast, here))
            effort = np.abs(forecast.expected(self._effort, space.settings(here[None]), at_mean=True)[0])
            if not np.isfinite(effort).all():
                raise Rejected("unreachable", f"the effort is undefined at {self._words(forecast, here)}.")
            ways = np.abs(space.steps(here, points))
            # An input that bears no load is still not moved for nothing.
            order = np.argsort(ways @ (space.step * (effort + 1e-3 * effort.max())), kind="stable")
            path.append(pick(points[order], share == 1))
            energy += float(np.abs(space.steps(here, path[-1])) @ (space.step * effort))
            here = path[-1]
            if share == 1:
                return Path(np.array(path), energy)
        raise Rejected(
            "unreachable", f"the target is over {MAX_STEPS} steps away. Ask for a nearer point first."
        )

    def _settings_at(self, forecast: InputForecast, here: Floats, target: Floats) -> Floats:
        """Allowed settings that put the point on `target`, the fewest steps from `here` first."""
        space = self._space
        stride = _SEARCH_STRIDE * (space.high - space.low) / space.step
        points = np.random.default_rng(0).uniform(space.low, space.high, (_SEARCH_STARTS, len(here)))
        for _ in range(_SEARCH_ROUNDS):
            positions, slopes = self._linearised(forecast, points)
            ways = np.nan_to_num((np.linalg.pinv(slopes) @ (target - positions)[..., None])[..., 0])
            ways /= np.maximum(np.abs(ways / stride).max(axis=1, keepdims=True), 1)
            points = space.inside(points + ways * space.step)
        points = points[self._arrived(forecast, points, target, slopes)]
        return np.asarray(points[np.argsort(np.abs(space.steps(here, points)).max(axis=1), kind="stable")])

    def _detour(self, forecast: InputForecast, here: Floats, ends: Floats, on_the_way: Floats) -> Path:
        """The first even way to one of `ends` that keeps the constraints and the floors at every step."""
        space = self._space
        refusal = Rejected(
            "unreachable",
            "the target is within reach, but each way that was tried breaks a constraint or takes over "
            f"{MAX_STEPS} steps. Ask for points on the way.",
        )
        for end in ends[:: max(len(ends) // _DETOURS, 1)][:_DETOURS]:  # neighbours would fail alike
            way = space.steps(here, end)
            count = int(np.abs(way).max()) + 1
            if count > MAX_STEPS:
                continue
            points = space.inside(here + np.outer(np.arange(1, count + 1) / count, way * space.step))
            starts = np.vstack([here, points[:-1]])
            effort = np.abs(forecast.expected(self._effort, space.settings(starts), at_mean=True))
            if space.excess(forecast, points).any() or not np.isfinite(effort).all():
                continue
            beta = forecast.beta_low(space.settings(points))
            floors = np.vstack([np.tile(on_the_way, (count - 1, 1)), space.floors])
            if (beta >= floors).all():
                energy = (np.abs(space.steps(starts, points)) * space.step * effort).sum()
                return Path(points, float(energy), straight=False)
            worst = int(np.argmin((beta - floors).min(axis=1)))
            refusal = Rejected(
                "unsafe",
                "the move is unsafe: the straight line is blocked, and a detour, at "
                f"{self._words(forecast, points[worst])}, would leave "
                f"{space.weakest(beta[worst], floors[worst])}.",
            )
        raise refusal

    def _linearised(self, forecast: InputForecast, points: Floats) -> tuple[Floats, Floats]:
        """Positions (k, m), and their change (k, m, n) for one step of each input."""
        k, n = points.shape
        nudged = points[:, None] + np.vstack([np.zeros(n), np.diag(_NUDGE * self._space.step)])
        positions = self.position(forecast, nudged.reshape(-1, n)).reshape(k, n + 1, -1)
        slopes = (positions[:, 1:] - positions[:, :1]).transpose(0, 2, 1) / _NUDGE
        return positions[:, 0], np.nan_to_num(slopes, posinf=0, neginf=0)

    def _reaching(self, forecast: InputForecast, here: Floats, goal: Floats) -> Floats:
        """The allowed points within a step of `here` that are at `goal`, by Newton's method."""
        space, ways = self._space, self._starts
        for _ in range(3):
            positions, slopes = self._linearised(forecast, here + ways * space.step)
            inverse = np.linalg.pinv(slopes * self._free[:, None])
            ways = np.clip(ways + np.nan_to_num((inverse @ (goal - positions)[..., None])[..., 0]), -2, 2)
        points = space.inside(here + ways * space.step)
        near = np.abs(space.steps(here, points)) <= 1 + 1e-6
        return np.asarray(points[self._arrived(forecast, points, goal, slopes) & near.all(axis=1)])

    def _arrived(
        self, forecast: InputForecast, points: Floats, goal: Floats, slopes: Floats
    ) -> NDArray[np.bool_]:
        """Which points keep the constraints, and are at `goal` to a ten-thousandth of a step."""
        there = np.abs(self.position(forecast, points) - goal) <= 1e-4 * np.abs(slopes).max(axis=2) + 1e-12
        return np.asarray(there.all(axis=1) & (self._space.excess(forecast, points) == 0))

    def _words(self, forecast: InputForecast, point: Floats) -> str:
        position = self.position(forecast, point[None])[0]
        return ", ".join(f"{key} = {x:.3g}" for key, x in zip(self.coordinates, position, strict=True))
