"""The system as it stands now: its faults, its failure probability, and what matters most to it."""

from collections.abc import Mapping
from copy import copy
from typing import TYPE_CHECKING, cast

import numpy as np

from twin import reliability
from twin.built import BuiltModel
from twin.components.renewal import spread_of
from twin.errors import Rejected, suggest
from twin.fault_trees.tree import YEAR, FaultTree
from twin.numeric import Floats
from twin.operation import Operation
from twin.parts import Ageing, Assessor, Event, Values
from twin.record import Assessment, EventImportance, Report, SystemReport
from twin.stored import StoredState
from twin.systems.cascade import MAX_ROWS
from twin.systems.condition import Condition, Known, Laws
from twin.systems.dependence import Dependence
from twin.systems.diagram import Chances, Diagram
from twin.systems.importance import Importance, importance, plain
from twin.systems.outages import Outages
from twin.systems.situation import Joint, Situation, over_period

if TYPE_CHECKING:
    from twin.components.shared.part import SharedVariables
    from twin.inference.belief import Belief

MAX_RANKED = 20  # events in a record
MAX_LISTED = 100  # names of faults in a record
_MAX_SWEEP = 5_000_000  # nodes times rows in one pass over the diagram: some tens of milliseconds
OUTAGE = "system"  # as an event's `component`, like the top gate's name: the whole system


class LiveSystem(Assessor):
    """It also keeps the basic events of a model that has bow-ties and no system."""

    events = frozenset({"fault", "cleared", "repair", "inspection", "dismiss"})

    def __init__(
        self,
        built: BuiltModel,
        operation: Operation,
        ageing: Mapping[str, Ageing],
        belief: "Belief | None",
        shared: "SharedVariables | None",
    ) -> None:
        self.operation, self.ageing = operation, ageing
        horizon = built.model.horizon or YEAR
        self.stored = built.arrays["system"]
        self.diagram = Diagram(**self.stored["diagram"]) if built.model.system else None
        rows = min(MAX_ROWS, _MAX_SWEEP // len(self.diagram.nodes)) if self.diagram else MAX_ROWS
        self.laws = built.shared(
            "laws", lambda: Laws(FaultTree.from_stored(self.stored["tree"]), horizon, rows)
        )
        self.outages = Outages(self.laws, self.diagram)
        self.condition = Condition.new(len(self.laws.tree.events))
        self.down = False  # the system was seen to fail
        self._usage: float | None = None
        self._joint = Joint(
            built.model, operation, belief, self.laws, self.stored, Dependence(self.laws, self.stored, shared)
        )
        self.now: Situation
        self.importance: Importance

    def read(self, values: Values) -> None:
        usage, before = self.operation.usage, self._usage
        if usage is None:
            return
        if before is None or usage > before:
            self.laws.advance(self.condition, max(usage - (before or 0.0), 0.0), watched=before is not None)
            self._usage = usage

    def index_of(self, name: object) -> int:
        events = self.laws.tree.events
        if not isinstance(name, str) or name not in events:
            remedy = suggest(str(name), events)
            raise Rejected("bad_event", f"{name!r:.80} is no component or basic event. {remedy}")
        return self.laws.at[name]

    def subject_named(self, name: str) -> str | None:
        """The basic event, or the top gate for either name of an outage. None for any other name."""
        if self._is_outage(name):
            return self.laws.tree.top
        return name if name in self.laws.tree.events else None

    def _is_outage(self, name: object) -> bool:
        return (
            bool(self.diagram) and name in (OUTAGE, self.laws.tree.top) and name not in self.laws.tree.events
        )

    def _subject(self, event: Event) -> object:
        """A repair need not name the only component that ages."""
        if event["event"] == "repair" and event.get("component") is None:
            return next(iter(self.ageing)) if len(self.ageing) == 1 else None
        return event.get("component")

    def accepts(self, event: Event) -> bool:
        kind, name = event["event"], self._subject(event)
        if kind == "dismiss":
            if not (name is None or self._is_outage(name)) or not self.outages.unexplained:
                raise Rejected(
                    "bad_event", "'dismiss' is for an unexplained outage of 'system'. There is none."
                )
            return True
        if kind == "inspection":
            if not (
                isinstance(name, str) and name in (events := self.laws.tree.events) and events[name].hidden
            ):
                return False
            if not isinstance(event.get("found"), bool):
                raise Rejected("bad_event", "an inspection needs 'found': true if it had failed, or false.")
        if name is None:
            raise Rejected("bad_event", f"add 'component' to say which one this {kind!r} event is about.")
        if not self._is_outage(name):
            self.index_of(name)
        return True

    def handle(self, event: Event) -> None:
        kind, name, condition = event["event"], self._subject(event), self.condition
        self.read({})
        if kind == "dismiss":
            self.outages.dismiss()
            return
        if self._is_outage(name):
            if kind == "fault" and not self.down:
                self.outages.begin(self._taken_for_failed(), self.operation.time)
            elif kind != "fault":
                self.outages.end()
            self.down = kind == "fault"
            return
        i = self.index_of(name)
        if kind == "repair":
            self.condition = condition.supposing([], [i])
        elif kind == "fault" or (kind == "inspection" and event["found"]):
            condition.faults[i] += not condition.failed[i]  # a repeated alarm is the same fault
            condition.failed[i] = True
        elif kind == "inspection" or condition.failed[i]:
            condition.latent[i] = 0
            condition.failed[i] &= kind == "inspection"
        self._pass_on_factors()
        if kind != "inspection" or event["found"]:
            self.outages.see_fault(i)

    def _taken_for_failed(self) -> list[int]:
        """The faults that stand, and the limit states and switches that have more likely failed than not."""
        laws, now = self.laws, self.now
        untimed = laws.on_demand.copy()
        untimed[[i for name, i in laws.components.items() if name not in self.ageing]] = True
        untimed[now.odds.unknown] = False
        return np.flatnonzero(self.condition.failed | untimed & (now.odds.p[: len(untimed)] > 0.5)).tolist()

    def _pass_on_factors(self) -> None:
        factors, at = self.laws.factors(self.condition), self.laws.components
        for edge in self.laws.tree.edges:
            if edge.target in at:
                self.ageing[edge.target].hazard_factor = float(factors[at[edge.target]])

    def supposing(self, failed: list[int], renewed: list[int]) -> Situation:
        """The situation if those events had failed and these were new. Nothing changes."""
        known = dict(self.now.known)
        for name in (self.laws.names[i] for i in renewed):
            if name in self.ageing:
                part = self.ageing[name].as_new()
                known[name] = Known(part, part.report(), 1.0)
        return self._situation(self.condition.supposing(failed, renewed), known)

    def _situation(self, condition: Condition, known: Mapping[str, Known]) -> Situation:
        """The edges' joint states take the diagram's rows, unless dependent components need those."""
        situation = self._joint.situation(condition, known)
        cascade = situation.odds.cascade
        if cascade is None or len(situation.chances.varied) or self.stored["entangled"]:
            return situation
        return situation._replace(chances=cascade.chances[0])

    def assess(self, reports: dict[str, Report]) -> Assessment:
        known = {}
        for name, report in reports.items():
            part = self.ageing.get(name)
            known[name] = Known(part, over_period(report), part.hazard_factor if part else 1.0)
        self._joint.refresh(reports)
        self.now = self._situation(self.condition, known)
        self._add_cascade(reports)
        for name, i in self.laws.components.items():
            if self.condition.failed[i]:  # whatever its own model says; `known` keeps that for what-ifs
                reports[name] = seen = reports[name] | reliability.report(1.0)
                seen["failed"] = True
                if "period" in seen:
                    seen["period"] = reliability.report(1.0)
                if "remaining_life" in seen:
                    seen["remaining_life"] = spread_of(0.0)
        if self.diagram is None:
            return {}
        system, self.importance = self.evaluate(self.now, [], [])
        return {"system": system}

    def at_inputs(self, inputs: Values, reports: dict[str, Report]) -> Assessment:
        """As `assess` would have it at other inputs, at which the components give these reports.

        Nothing changes.
        """
        other = copy(self)
        other._joint = copy(self._joint)
        with self.operation.supposing(inputs):
            return other.assess(reports)

    def _add_cascade(self, reports: dict[str, Report]) -> None:
        """Let each component's own pf allow for the faults that may come and raise its hazard."""
        if (cascade := self.now.odds.cascade) is None:
            return
        for name in {edge.target for edge in self.laws.tree.edges} & self.laws.components.keys():
            i = self.laws.at[name]
            if (
                i in cascade.events
                and (pf := reports[name]["pf"]) is not None
                and cascade.marginals[0, i] > pf
            ):
                reports[name] = reports[name] | reliability.report(*cascade.marginals[:, i].tolist())

    def evaluate(
        self, situation: Situation, failed: list[int], renewed: list[int]
    ) -> tuple[SystemReport, Importance]:
        """The system's report in a situation that supposes `failed` and `renewed`."""
        assert self.diagram
        found, laws = importance(self.diagram, situation.chances), self.laws
        for unit in (unit for units in laws.standbys for unit in units):
            # When a unit fails the next starts at once, which its own probability cannot express.
            found.if_failed[unit] = self.diagram.probability(self.supposing([*failed, unit], renewed).chances)
            found.birnbaum[unit] = found.if_failed[unit] - found.if_perfect[unit]
        report = self._report(self.diagram, situation, found)
        # An outage that the tree does not explain is not ended by any repair in it.
        if self.down and (situation is self.now or self.importance.pf < 1):
            report = {**reliability.system_report(1.0), "down": True}
        if (reason := self.outages.doubt()) and report.get("status") != "stale":
            report["status"], report["reason"] = "unexplained", reason
        report["failed"] = [laws.names[i] for i in situation.condition.failed.nonzero()[0][:MAX_LISTED]]
        report["importance"] = self._ranking(situation, found)
        return report, found

    def _report(self, diagram: Diagram, situation: Situation, found: Importance) -> SystemReport:
        cascade = situation.odds.cascade
        if cascade and situation.follows_edges:
            odds = situation.odds
            report = self._joint.report(diagram, situation._replace(chances=Chances(odds.p)), found)
            if report["pf"] is not None:
                low, high = (
                    float(diagram.bounds(chances, odds.low, odds.high)[side] @ chances.weights)
                    for side, chances in enumerate(cascade.chances[1:])
                )
                report.update(reliability.system_report(found.pf, min(low, high), max(low, high)))
        else:
            report = self._joint.report(diagram, situation, found)
        if situation.bounded:
            report["upper_bound"] = True
            if not self.laws.tree.coherent and "status" not in report:
                report["status"] = "unresolved"
                report["reason"] = "its edges can only be bounded, and under a negation no bound is cautious"
        return report

    def _ranking(self, situation: Situation, found: Importance) -> list[EventImportance]:
        laws, used = self.laws, self.stored["used"]
        keys = (-np.abs(found.birnbaum[used]), -found.in_cut_sets[used], -found.removed[used])
        ranked = used[np.lexsort(keys)[:MAX_RANKED]]
        columns: dict[str, Floats] = {"pf": situation.chances.p, "structural": self.stored["structural"]}
        columns |= found.measures()
        rows = zip(
            [laws.names[i] for i in ranked.tolist()],
            *plain([each[ranked] for each in columns.values()]),
            strict=True,
        )
        ranking = [cast(EventImportance, dict(zip(("event", *columns), row, strict=True))) for row in rows]
        if len(laws.learned):
            rates = laws.rates(situation.condition)
            for entry, i in zip(ranking, ranked.tolist(), strict=True):
                if i < len(rates) and laws.tree.events[laws.names[i]].learn:
                    entry["rate"], entry["faults"] = float(rates[i]), int(situation.condition.faults[i])
        return ranking

    def state(self) -> StoredState:
        arrays = {key: value.copy() for key, value in vars(self.condition).items()}
        return {"condition": arrays, "down": self.down, "usage": self._usage, "outages": self.outages.state()}

    def restore(self, state: StoredState) -> None:
        self.condition = Condition(**{key: np.array(value) for key, value in state["condition"].items()})
        self.down, self._usage = state["down"], state["usage"]
        self.outages.restore(state.get("outages", {}))
        if self.down and "outages" not in state:
            self.outages.begin(self.condition.failed.nonzero()[0].tolist(), None)
        self._pass_on_factors()
