"""The cheapest policy above the availability floor, its rivals, and how firmly it stands."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter

from offline.maintenance.lives import Lives
from offline.maintenance.simulation import PolicyOutcomes, simulate
from offline.maintenance.sources import Draw, UnitGroup
from twin.advice.losses import cvar
from twin.config.maintenance import Maintenance, Upkeep
from twin.contracts.maintenance import StoredPolicy
from twin.numeric import Array, Floats

LIVES, INTERVALS, THRESHOLDS = 4000, 80, 30
_NOISE = 1e-3  # a simpler policy is preferred unless another is cheaper by more than this share
_NEARLY = 0.05  # of the least downtime; a smaller gain may be the simulation's noise
_TRACED_LIVES = 4
_STRIDE = 4  # the sensitivity's first pass takes every fourth threshold and interval

Cell = tuple[int, int]  # a threshold and an interval; the last of each is "never"


def pareto(points: Floats) -> Array:
    """The rows that no other equals or beats in every column, less being better. Of equal rows, the last."""
    front: list[int] = []
    for row in np.lexsort((-np.arange(len(points)), *points.T[::-1])).tolist():
        if not (points[front] <= points[row]).all(axis=1).any():
            front.append(row)
    return np.array(front)


class PolicySearch:
    def __init__(self, source: UnitGroup, upkeep: Upkeep, plan: Maintenance, seed: int) -> None:
        self.source, self.upkeep, self.plan, self._seed = source, upkeep, plan, seed
        self.lives = lives = self._draw(source.draw)
        median, longest = np.quantile(lives.length, [0.5, 0.999])
        span = upkeep.intervals or (max(median, longest / 100) / 50, longest)
        span = (float(f"{span[0]:.4g}"), float(f"{span[1]:.4g}"))
        intervals = np.geomspace(*span, INTERVALS)
        # Percentiles of the fleet's hazard; and even steps across the upper half, where those are far apart.
        thresholds = lives.hazard_quantiles(np.append(np.linspace(0.03, 0.99, THRESHOLDS), 0.999))
        thresholds = thresholds[thresholds > 0]
        if len(thresholds):
            thresholds = np.append(
                thresholds, np.geomspace(np.median(thresholds), thresholds[-1], THRESHOLDS)
            )
        own = upkeep.policy
        self.intervals = _axis(intervals, own.interval if own else None)
        self.thresholds = _axis(thresholds, own.threshold if own else None)
        self.allowed = np.ones((len(self.thresholds), len(self.intervals)), bool)
        if upkeep.intervals:
            self.allowed &= (span[0] <= self.intervals) & (self.intervals <= span[1])
        self.outcomes = self._simulate(lives)
        self.cost = self._cost(self.outcomes)
        self.best = self.chosen = self._cheapest(self.outcomes, self.cost, self.allowed)
        if own:
            row = np.searchsorted(self.thresholds, own.threshold or math.inf)
            self.chosen = int(row), int(np.searchsorted(self.intervals, own.interval or math.inf))

    def setting(self, cell: Cell) -> StoredPolicy:
        threshold, interval = self.thresholds[cell[0]], self.intervals[cell[1]]
        return {"interval": _finite(interval), "threshold": _finite(threshold)}

    def policy(self, cell: Cell) -> dict[str, Any]:
        """`cost` and `failure_rate` are for each unit of age; `cvar` is of one life's loss."""
        outcomes, upkeep, plan = self.outcomes, self.upkeep, self.plan
        share, planned = float(outcomes.failure_share[cell]), upkeep.preventive_time
        outage = (outcomes.downtime[cell] - (1 - share) * planned) / share if share else 0.0
        losses = [
            (upkeep.failure_cost + plan.downtime_cost * float(outage), share),
            (upkeep.preventive_cost + plan.downtime_cost * planned, 1 - share),
        ]
        return {
            **self.setting(cell),
            "cost": float(self.cost[cell]),
            "availability": float(outcomes.availability[cell]),
            "failure_rate": float(outcomes.failure_rate[cell]),
            "failure_share": share,
            "service": float(outcomes.service[cell]),
            "cvar": cvar(losses, plan.confidence),
            "feasible": bool(outcomes.availability[cell] >= plan.min_availability),
        }

    def strategies(self) -> dict[str, Any]:
        rows, columns = np.indices(self.allowed.shape)
        never = rows.max(), columns.max()
        cells = {
            "run_to_failure": (int(never[0]), int(never[1])),
            "interval": self._cheapest(self.outcomes, self.cost, self.allowed & (rows == never[0])),
            "threshold": self._cheapest(self.outcomes, self.cost, columns == never[1]),
            "predictive": self.best,
        }
        return {name: {**self.policy(cell), "trace": self._trace(cell)} for name, cell in cells.items()}

    def front(self) -> list[dict[str, Any]]:
        """Over cost, availability and failures, from the cheapest to the one that fails least."""
        outcomes, cells = self.outcomes, np.argwhere(self.allowed)
        points = np.stack([self.cost, -outcomes.availability, outcomes.failure_rate], axis=-1)[self.allowed]
        return [self.policy((cells[i, 0], cells[i, 1])) for i in pareto(points)]

    def sensitivity(self) -> Iterator[dict[str, Any]]:
        """The best policy under each change, and the share that keeping the chosen one would cost extra."""
        upkeep, cases = self.upkeep, []
        for key in ("preventive_cost", "failure_cost"):
            for share in (-0.2, 0.2):
                changed = upkeep.model_copy(update={key: getattr(upkeep, key) * (1 + share)})
                cases.append((f"{key} {share:+.0%}", self.outcomes, self.allowed, changed))
        for key, draw in self.source.variations.items():
            cases.append((key, *self._simulate_around_best(self._draw(draw)), upkeep))
        for change, outcomes, among, costs in cases:
            cost = self._cost(outcomes, costs)
            best = self._cheapest(outcomes, cost, among)
            yield {
                "change": change,
                **self.setting(best),
                "cost": float(cost[best]),
                "regret": max(float(cost[self.chosen] / cost[best]) - 1, 0.0),
                "feasible": bool(outcomes.availability[self.chosen] >= self.plan.min_availability),
            }

    def grid(self) -> dict[str, Any]:
        """Rows are thresholds and columns intervals."""
        return {
            "intervals": list(map(_finite, self.intervals)),
            "thresholds": list(map(_finite, self.thresholds)),
            "cost": self.cost.tolist(),
            "availability": self.outcomes.availability.tolist(),
            "failure_rate": self.outcomes.failure_rate.tolist(),
        }

    def _draw(self, draw: Draw) -> Lives:
        return draw(max(LIVES, 10 * self.plan.units), np.random.default_rng(self._seed))

    def _simulate(self, lives: Lives, wanted: Array | None = None) -> PolicyOutcomes:
        return simulate(lives, self.intervals, self.thresholds, self.upkeep, self.plan, wanted)

    def _simulate_around_best(self, lives: Lives) -> tuple[PolicyOutcomes, Array]:
        """The outcomes on a coarse grid and all around its best policy, and which of those are allowed."""
        wanted, done = np.zeros_like(self.allowed), np.zeros_like(self.allowed)
        wanted[::-_STRIDE, ::-_STRIDE] = True  # from the end, so as to include "never"
        wanted[self.chosen] = wanted[self.best] = True
        totals = np.zeros((3, *wanted.shape))
        while (new := wanted & ~done).any():
            totals += self._simulate(lives, new)
            done |= new
            outcomes = PolicyOutcomes(*totals)
            cost, availability, among = self._cost(outcomes), outcomes.availability, done & self.allowed
            best = self._cheapest(outcomes, cost, among)
            # A better policy would lie near one that is as cheap, and near one that is available enough.
            floor = min(self.plan.min_availability, availability[best])
            wanted |= _near(among & (cost <= cost[best])) & _near(among & (availability >= floor))
        return outcomes, among

    def _cost(self, outcomes: PolicyOutcomes, upkeep: Upkeep | None = None) -> Floats:
        upkeep = upkeep or self.upkeep
        return outcomes.cost(upkeep.preventive_cost, upkeep.failure_cost, self.plan.downtime_cost)

    def _cheapest(self, outcomes: PolicyOutcomes, cost: Floats, among: Array) -> Cell:
        """If none reaches the floor, the cheapest of those that come about as near as any."""
        availability = outcomes.availability
        floor, most = self.plan.min_availability, availability[among].max()
        if most < floor:
            floor = most - _NEARLY * (1 - most)
        rules = np.isfinite(self.thresholds)[:, None] * 1.0 + np.isfinite(self.intervals) * 1.5
        merit = np.where(among & (availability >= floor), cost * (1 + _NOISE * rules), np.inf)
        cell = np.unravel_index(merit.argmin(), merit.shape)
        # Simplicity is no reason to keep a policy that another beats on every count of the Pareto front.
        as_good = (availability >= availability[cell]) & (
            outcomes.failure_rate <= outcomes.failure_rate[cell]
        )
        rivals = np.where(among & as_good & (cost < cost[cell]), cost, np.inf)
        if np.isfinite(rivals.min()):
            cell = np.unravel_index(np.where(rivals == rivals.min(), merit, np.inf).argmin(), merit.shape)
        row, column = cell
        return int(row), int(column)

    def _trace(self, cell: Cell) -> dict[str, Any]:
        """The hazard over a few lives in a row, for a plot. It leaves out stops and waits for a crew."""
        lives, count = self.lives, _TRACED_LIVES
        crossed = lives.crossings(self.thresholds[cell[0], None])[0, :count] + self.upkeep.lead_time
        ends = np.minimum(np.minimum(crossed, self.intervals[cell[1]]), lives.length[:count])
        ages = ends[:, None] * np.linspace(0, 1, 40)
        return {
            "usage": (ages + (np.cumsum(ends) - ends)[:, None]).ravel().tolist(),
            "hazard": np.ravel(
                [lives.paths[i].at(row) for i, row in zip(lives.path, ages, strict=False)]
            ).tolist(),
            "failures": np.cumsum(ends)[ends == lives.length[:count]].tolist(),
        }


def _near(cells: Array) -> Array:
    return np.asarray(maximum_filter(cells, size=2 * _STRIDE + 1))


def _axis(values: Floats, own: float | None) -> Floats:
    """Rounded, so that the policy that is printed is the one that was simulated."""
    return np.unique([*(float(f"{value:.4g}") for value in values), own or math.inf, math.inf])


def _finite(value: float) -> float | None:
    return float(value) if value < math.inf else None
