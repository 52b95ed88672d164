"""The basic events taken together: which of them depend on each other, and how sure the result is."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from twin import reliability
from twin.numeric import Array, Floats
from twin.reliability import STATUSES, Report, beta_of
from twin.stored import Tree
from twin.systems.condition import Condition, Known, Laws, Odds
from twin.systems.diagram import Chances, Diagram
from twin.systems.importance import Importance

if TYPE_CHECKING:
    from twin.asset import Asset
    from twin.inference.estimates import Cloud

_NEGLIGIBLE = 1e-4  # the posterior that may be left out, as a share of the limit states' failing all together


class Situation(NamedTuple):
    """The present one, or one that is supposed."""

    condition: Condition
    known: Mapping[str, Known]
    odds: Odds
    chances: Chances


class Joint:
    """Limit states depend on each other through their variables, and are independent given a sample."""

    def __init__(self, asset: "Asset", laws: Laws, stored: Tree) -> None:
        self._asset, self._laws = asset, laws
        self._limit_states: list[str] = stored["limit_states"]
        self._entangled = np.array([laws.at[name] for name in stored["entangled"]], np.int64)
        self._used: Array = stored.get("used", np.zeros(0))
        self._cloud: Cloud | None = None
        self._given: dict[str, Floats] = {}

    def refresh(self) -> None:
        """Take the posterior as it is now."""
        asset, belief = self._asset, self._asset.belief
        names = [name for name in self._limit_states if asset.reports[name]["pf"] is not None]
        self._given = {}
        if belief and len(names) > 1:
            together = math.prod(asset.reports[name]["pf"] for name in names)
            self._cloud = cloud = belief.cloud(min(max(_NEGLIGIBLE * together, 1e-25), 1e-9))
            given = belief.failure(cloud, {**cloud.values, **asset.inputs})
            self._given = {name: np.broadcast_to(given[name], cloud.weights.shape) for name in names}

    def situation(self, condition: Condition, known: Mapping[str, Known]) -> Situation:
        laws = self._laws
        odds = laws.odds(condition, known, dated=self._asset.usage is not None)
        names = [name for name in self._given if not condition.failed[laws.at[name]]]
        if len(names) < 2 or self._cloud is None:
            return Situation(condition, known, odds, Chances(odds.p))
        rows = np.nan_to_num(np.column_stack([self._given[name] for name in names]), nan=1.0)
        varied = np.array([laws.at[name] for name in names], np.int64)
        return Situation(condition, known, odds, Chances(odds.p, varied, rows, self._cloud.weights))

    def report(self, diagram: Diagram, situation: Situation, found: Importance) -> Report:
        asset, laws, (_, known, odds, chances) = self._asset, self._laws, situation
        pf = low = high = found.pf
        if len(chances.varied) and asset.belief and self._cloud:
            names = [laws.names[i] for i in chances.varied]
            rows = np.vstack([found.by_row, diagram.bounds(chances, odds.low, odds.high)])
            # Under a negation, taking an undefined limit state for failed would not be the safe side.
            if not self._laws.tree.coherent:
                rows[:, np.isnan([self._given[name] for name in names]).any(axis=0)] = np.nan
            means, lows, highs = asset.belief.estimate(self._cloud, rows, names)
            pf, low, high = float(means[0]), float(lows[1]), float(highs[2])
        elif (odds.low != odds.high).any():
            low, high = diagram.bounds(chances, odds.low, odds.high)[:, 0].tolist()
        if len(self._entangled):
            together = self._in_lockstep(diagram, odds)
            low, high = min(low, together[0]), max(high, together[1])
        report = reliability.report(pf, low, high)
        if unknown := [laws.names[i] for i in odds.unknown if i in self._used]:
            statuses = [known[name].report["status"] if name in known else "stale" for name in unknown]
            report["status"] = max(statuses, key=STATUSES.index)
            report["reason"] = f"{', '.join(unknown[:5])}{', …' * (len(unknown) > 5)} has no estimate"
            if beta_of(low) >= asset.model.levels.safe:  # all the risk would come from not knowing
                report["pf"] = report["beta"] = None
            else:
                report["reason"] += ", and counts as failed"
        return report

    def _in_lockstep(self, diagram: Diagram, odds: Odds) -> list[float]:
        """The bounds if the entangled components all failed by one draw: the worst case for redundancy."""
        bounds = []
        for side, p in enumerate((odds.low[self._entangled], odds.high[self._entangled])):
            draws = np.concatenate([[0.0], np.sort(p), [1.0]])
            chances = Chances(odds.p, self._entangled, (p > draws[:-1, None]).astype(float), np.diff(draws))
            bounds.append(float(diagram.bounds(chances, odds.low, odds.high)[side] @ chances.weights))
        return bounds
