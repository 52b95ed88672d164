"""The basic events taken together: which of them depend on each other, and how sure the result is."""

from collections.abc import Mapping
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from twin import reliability
from twin.config.model import Model
from twin.contracts.system import StoredSystem
from twin.numeric import Array, Floats
from twin.operation import Operation
from twin.record import Report, SystemReport
from twin.reliability import beta_of
from twin.systems.condition import Condition, Known, Laws, Odds
from twin.systems.dependence import Dependence
from twin.systems.diagram import Chances, Diagram
from twin.systems.importance import Importance
from twin.verdict import worst_status

if TYPE_CHECKING:
    from twin.inference.belief import Belief, JointFailure

_WIDEST_BAND = 0.3  # in β. A wider band says too little,
_FAR_ABOVE = 1.0  # unless it lies this far above `safe`
_MOST_PATHS = 12  # of bow-ties, which leaves room for the cut sets
_ALL_PAIRS = 7  # limit states, up to which every pair's failing together is looked at


def over_period(report: Report) -> Report:
    """The figures that a tree joins. The period begins now, so a worse present load takes a peak's place."""
    period = report.get("period")
    return cast(Report, period) if period and (period["pf"] or 0.0) >= (report["pf"] or 0.0) else report


class Situation(NamedTuple):
    """The present one, or one that is supposed."""

    condition: Condition
    known: Mapping[str, Known]
    odds: Odds
    chances: Chances

    @property
    def follows_edges(self) -> bool:
        """Whether the rows of `chances` are the joint states of events that edges join."""
        return self.odds.cascade is not None and self.chances is self.odds.cascade.chances[0]

    @property
    def bounded(self) -> bool:
        """Whether the edges' effect is a cautious bound, rather than exact."""
        return self.odds.cascade is not None and not (self.follows_edges and self.odds.cascade.exact)


def _groups(model: Model, limit_states: list[str], stored: StoredSystem) -> list[list[str]]:
    """Those whose failing together may matter: all at once, on a bow-tie's path, in a cut set or a pair."""
    pairs = combinations(limit_states, 2) if len(limit_states) <= _ALL_PAIRS else []
    paths = [
        [*threat.barriers, *further]
        for bow_tie in model.bow_ties.values()
        for threat in bow_tie.threats.values()
        for further in ([], *(each.barriers for each in bow_tie.consequences.values()))
    ]
    return [limit_states, *paths[:_MOST_PATHS], *stored.get("cut_sets", []), *map(list, pairs)]


class Joint:
    """Limit states depend on each other through their variables, and are independent given a row."""

    def __init__(
        self,
        model: Model,
        operation: Operation,
        belief: "Belief | None",
        laws: Laws,
        stored: StoredSystem,
        dependence: Dependence,
    ) -> None:
        self._operation, self._belief, self._laws = operation, belief, laws
        self._safe = (model.period_scale(None) if model.reference_period else model.levels).safe
        self._limit_states: list[str] = stored["limit_states"]
        self._dependence = dependence
        self._used: Array = stored.get("used", np.zeros(0))
        self._together = _groups(model, self._limit_states, stored)
        self._cloud: JointFailure | None = None
        self._given: dict[str, Floats] = {}

    def refresh(self, reports: Mapping[str, Report]) -> None:
        """Take the posterior as it is now."""
        belief = self._belief
        own = {name: over_period(reports[name]) for name in self._limit_states}
        own = {name: estimate for name, estimate in own.items() if estimate["pf"] is not None}
        self._cloud = (
            belief.joint(own, self._operation.inputs, self._together) if belief and len(own) > 1 else None
        )
        self._given = dict(zip(own, self._cloud.rows.T, strict=True)) if self._cloud else {}

    def situation(self, condition: Condition, known: Mapping[str, Known]) -> Situation:
        laws = self._laws
        odds = laws.odds(condition, known, dated=self._operation.usage is not None)
        names = [name for name in self._given if not condition.failed[laws.at[name]]]
        if len(names) < 2 or self._cloud is None:
            return Situation(condition, known, odds, self._dependence.chances(odds))
        rows = np.nan_to_num(np.column_stack([self._given[name] for name in names]), nan=1.0)
        varied = np.array([laws.at[name] for name in names], np.int64)
        return Situation(condition, known, odds, Chances(odds.p, varied, rows, self._cloud.weights))

    def report(self, diagram: Diagram, situation: Situation, found: Importance) -> SystemReport:
        laws, (_, known, odds, chances) = self._laws, situation
        pf = low = high = found.pf
        rough = False
        if self._dependence.varies(chances):
            low, high = self._dependence.band(diagram, chances, odds)
        elif len(chances.varied) and self._cloud:
            names = [laws.names[i] for i in chances.varied]
            rows = np.vstack([found.by_row, diagram.bounds(chances, odds.low, odds.high)])
            # Under a negation, taking an undefined limit state for failed would not be the safe side.
            if not self._laws.tree.coherent:
                rows[:, np.isnan([self._given[name] for name in names]).any(axis=0)] = np.nan
            means, lows, highs = self._cloud.means(rows)
            pf, low, high = float(means[0]), float(lows[1]), float(highs[2])
            rough = (
                beta_of(lows[0]) - beta_of(highs[0]) > _WIDEST_BAND
                and 0 < beta_of(highs[0]) < self._safe + _FAR_ABOVE
            )
        elif (odds.low != odds.high).any():
            low, high = diagram.bounds(chances, odds.low, odds.high)[:, 0].tolist()
        low, high = self._dependence.widened(low, high, diagram, chances, odds)
        report = reliability.system_report(pf, low, high)
        if rough:
            report["status"], report["reason"] = "unresolved", "the error band is too wide"
        if unknown := [laws.names[i] for i in odds.unknown if i in self._used]:
            report["status"] = worst_status(
                known[name].report["status"] if name in known else "stale" for name in unknown
            )
            report["reason"] = f"{', '.join(unknown[:5])}{', …' * (len(unknown) > 5)} has no estimate"
            if beta_of(low) >= self._safe:  # all the risk would come from not knowing
                report["pf"] = report["beta"] = None
            else:
                report["reason"] += ", and counts as failed"
        return report
