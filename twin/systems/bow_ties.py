"""Bow-ties: how often threats get past their barriers to the top event, and from there to each consequence.

Each path is a root of one diagram, so barriers that serve twice or share a cause count rightly.
Each barrier has two variables of its own there, "is perfect" and "is broken", whose slopes give its worth.
"""

import math

import numpy as np

from twin.built import BuiltModel
from twin.config.expressions import Program
from twin.config.system import BowTie
from twin.contracts.system import StoredBowTie
from twin.numeric import Array, Floats
from twin.operation import Operation
from twin.parts import Assessor
from twin.record import Assessment, Barrier, BowTieReport, Outcome, Report
from twin.systems.cascade import hazard_of
from twin.systems.diagram import Chances, Diagram
from twin.systems.live import MAX_LISTED, LiveSystem
from twin.systems.situation import Situation

_WeakPoints = tuple[list[str], list[bool]]  # the single points of failure, and which threats are unprotected


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _ratio(part: float, whole: float) -> float | None:
    return _number(float(part) / float(whole)) if whole else None


class LiveBowTies(Assessor):
    def __init__(self, built: BuiltModel, operation: Operation, system: LiveSystem) -> None:
        self.model = model = built.model
        self.operation, self._system = operation, system
        self._weak: dict[
            str, tuple[Array, list[_WeakPoints]]
        ] = {}  # by bow-tie, with the faults that they are for
        self._programs = built.shared(
            "threats",
            lambda: {
                (key, name): Program([model.expand(threat.frequency)], built.tables)
                for key, bow_tie in model.bow_ties.items()
                for name, threat in bow_tie.threats.items()
                if threat.frequency
            },
        )

    def assess(self, reports: dict[str, Report]) -> Assessment:
        return {"bow_ties": self.evaluate(self._system.now)}

    def evaluate(self, situation: Situation) -> dict[str, BowTieReport]:
        stored = self._system.stored["bow_ties"]
        return {
            key: self._one(key, bow_tie, stored[key], self._frequencies(key, bow_tie, situation), situation)
            for key, bow_tie in self.model.bow_ties.items()
        }

    def _frequencies(self, key: str, bow_tie: BowTie, situation: Situation) -> Floats:
        """Of the threats; NaN where unknown."""
        laws, inputs, found = self._system.laws, self.operation.inputs, []
        rates, factors = laws.rates(situation.condition), laws.factors(situation.condition)
        cascade, raised = situation.odds.cascade, {laws.at[edge.target] for edge in laws.tree.edges}
        for name, threat in bow_tie.threats.items():
            if threat.event is None:
                program = self._programs[key, name]
                given = all(isinstance(inputs.get(each), int | float) for each in program.names)
                found.append(float(program(inputs)[0]) if given else math.nan)
            elif cascade and (at := laws.at[threat.event]) in cascade.events and at in raised:
                pf = math.nan if at in situation.odds.unknown else cascade.marginals[0, at]
                found.append(float(hazard_of(np.array(pf))) / laws.horizon)
            elif known := situation.known.get(threat.event):
                # The mean hazard over the horizon, as the barriers look that far ahead too.
                pf = math.nan if known.report["pf"] is None else min(known.report["pf"], 1 - 1e-16)
                found.append(-math.log1p(-pf) / laws.horizon * factors[laws.at[threat.event]] / known.factor)
            else:
                at = laws.at[threat.event]
                found.append((rates[at] or laws.tree.events[threat.event].rate or 0.0) * factors[at])
        return np.array([each if 0 <= each < math.inf else math.nan for each in found])

    def _weak_points(
        self, key: str, diagram: Diagram, paths: Array, situation: Situation
    ) -> list[_WeakPoints]:
        """For the top event and each consequence, with the faults that stand and nothing else failed."""
        failed, laws = situation.condition.failed, self._system.laws
        if key not in self._weak or not np.array_equal(self._weak[key][0], failed):
            barriers = len(self._system.stored["bow_ties"][key]["barriers"])
            state = Chances(np.concatenate([failed, np.zeros(len(laws.causes)), [1.0, 0.0] * barriers]))
            found = []
            for roots in paths:
                values, slope, _ = diagram.sweep(state, np.ones(len(roots)), roots)
                alone = np.flatnonzero((slope[: len(laws.names)] > 0) & (state.p[: len(laws.names)] == 0))
                found.append(([laws.names[i] for i in alone[:MAX_LISTED]], (values[0] > 0).tolist()))
            self._weak[key] = failed.copy(), found
        return self._weak[key][1]

    def _one(
        self, key: str, bow_tie: BowTie, stored: StoredBowTie, threats: Floats, situation: Situation
    ) -> BowTieReport:
        laws, barriers, count = self._system.laws, stored["barriers"], len(threats)
        diagram, first = Diagram(**stored["diagram"]), len(laws.names)
        chances = situation.chances._replace(
            p=np.concatenate([situation.chances.p, [1.0, 0.0] * len(barriers)])
        )
        alone, paths = diagram.roots[: len(barriers)], diagram.roots[len(barriers) :].reshape(-1, count)

        weak_points = self._weak_points(key, diagram, paths, situation)

        def outcome(path: int, named: list[str]) -> tuple[Floats, Outcome]:
            values, slope, part = diagram.sweep(chances, threats, np.concatenate([paths[path], alone]))
            passed, pfs = np.split(chances.weights @ values, [count])
            frequency = float(passed @ threats)
            worth: dict[str, Barrier] = {
                name: {
                    "pf": float(pfs[i]),
                    "raw": _ratio(frequency + slope[first + 2 * i + 1], frequency),
                    "importance": _ratio(part[first + 2 * i], frequency),
                }
                for i, name in enumerate(barriers)
                if name in named
            }
            points, unprotected = weak_points[path]
            return passed, {
                "frequency": _number(frequency),
                "barriers": worth,
                "single_points": list(points),
                "unprotected": [
                    name for name, bare in zip(bow_tie.threats, unprotected, strict=True) if bare
                ],
            }

        passed, top = outcome(0, [name for threat in bow_tie.threats.values() for name in threat.barriers])
        result: BowTieReport = {
            "frequency": top["frequency"],
            "barriers": top["barriers"],
            "single_points": top["single_points"],
            "unprotected": top["unprotected"],
            "threats": {},
            "consequences": {},
        }
        result["threats"] = {
            name: {
                "frequency": _number(rate),
                "pf": float(pf),
                "share": _ratio(rate * pf, float(passed @ threats)),
            }
            for name, rate, pf in zip(bow_tie.threats, threats, passed, strict=True)
        }
        result["consequences"] = {
            name: outcome(path, consequence.barriers)[1]
            for path, (name, consequence) in enumerate(bow_tie.consequences.items(), 1)
        }
        unknown = [name for name, rate in zip(bow_tie.threats, threats, strict=True) if math.isnan(rate)]
        if unknown := unknown + [laws.names[i] for i in situation.odds.unknown if i in stored["used"]]:
            result["unknown"] = unknown
        return result
