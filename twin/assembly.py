"""Chooses the parts that a model calls for, and gives each what it reads.

A part's module is imported only when a model uses it, as most of them load numba or SciPy.
"""

from functools import partial
from typing import TYPE_CHECKING

from twin.built import BuiltModel
from twin.channels.computed import ComputedInputs
from twin.config.sharing import Sharing
from twin.operation import Operation
from twin.parts import Adviser, Ageing, Assessor, Component, Findings, Outbox, Part, Supposer

if TYPE_CHECKING:
    from twin.components.shared.part import SharedVariables
    from twin.inference.belief import Belief
    from twin.systems.live import LiveSystem


class Chain:
    """The parts of one asset. Their keys are those under which snapshots store them."""

    def __init__(
        self, asset: str, built: BuiltModel, operation: Operation, findings: Findings, outbox: Outbox
    ) -> None:
        self._built, self._model, self._operation = built, built.model, operation
        self._findings, self._outbox = findings, outbox
        self.computed = ComputedInputs(built.model, operation) if built.model.computed_inputs else None
        self.belief = self._belief()
        self.components = {name: self._component(name) for name in built.model.components}
        self.ageing = {name: part for name, part in self.components.items() if isinstance(part, Ageing)}
        self.assessors: dict[str, Assessor] = {}
        self.advisers: dict[str, Adviser] = {}
        self.supposers: dict[str, Supposer] = {}  # by what they vary: "inputs" or "faults"
        self.shared = self._add_shared()
        self.system = self._add_system()
        self._add_control(asset)
        self._add_upkeep()
        self.parts: dict[str, Part] = {
            **({"computed": self.computed} if self.computed else {}),  # first, as the others read its inputs
            **({"belief": self.belief} if self.belief else {}),
            **{f"component:{name}": part for name, part in self.components.items()},
            **self.assessors,
            **self.advisers,
        }

    def subject_of(self, kind: str, name: str) -> str | None:
        """The component, basic event or outage that an event means by a name, which is "" if left out."""
        if not name:
            flaws = [*self._model.of_kind("growth")]
            return flaws[0] if kind == "inspection" and len(flaws) == 1 else None
        if self.system and (subject := self.system.subject_named(name)):
            return subject
        return name if name in self.components else None

    def _belief(self) -> "Belief | None":
        if "posterior" in self._built.arrays:
            from twin.inference.following import FollowingBelief

            return FollowingBelief(self._built, self._operation)
        if self._built.arrays["bank"]:
            from twin.inference.bank.belief import BankBelief

            return BankBelief(self._built, self._operation)
        return None

    def _component(self, name: str) -> Component:
        given, kind = (self._built, name, self._operation), self._model.components[name].kind
        if kind == "growth":
            from twin.components.growth import GrowingFlaw

            return GrowingFlaw(*given)
        if kind == "survival":
            from twin.components.survival import FittedHazard

            return FittedHazard(*given)
        if kind == "fatigue":
            from twin.components.fatigue import HotSpot

            return HotSpot(*given)
        if kind == "hazard":
            from twin.components.hazard import GivenHazard

            return GivenHazard(*given)
        from twin.components.limit_state import LimitState

        assert self.belief
        return LimitState(*given, self.belief)

    def _add_shared(self) -> "SharedVariables | None":
        sharing = self._built.shared("sharing", lambda: Sharing(self._model))
        if not sharing.ageing:
            return None
        from twin.components.shared.part import SharedVariables

        self.assessors["shared"] = shared = SharedVariables(
            self._built, self._operation, sharing, self.components, self.belief
        )
        return shared

    def _add_system(self) -> "LiveSystem | None":
        if not (self._model.system or self._model.bow_ties):
            if self.ageing:
                from twin.components.what_if import RenewalWhatIf

                self.supposers["faults"] = RenewalWhatIf(self.ageing, self._findings)
            return None
        from twin.systems.bow_ties import LiveBowTies
        from twin.systems.live import LiveSystem
        from twin.systems.what_if import FaultWhatIf

        system = LiveSystem(self._built, self._operation, self.ageing, self.belief, self.shared)
        bow_ties = LiveBowTies(self._built, self._operation, system) if self._model.bow_ties else None
        self.assessors["system"] = system
        if bow_ties:
            self.assessors["bow_ties"] = bow_ties
        self.supposers["faults"] = FaultWhatIf(system, bow_ties, self._findings)
        return system

    def _add_control(self, asset: str) -> None:
        built, model, operation = self._built, self._model, self._operation
        if not (model.control or model.of_kind("limit_state") or (model.inputs and model.components)):
            return
        from twin.advice.control.forecast import InputForecast
        from twin.advice.control.what_if import InputWhatIf

        forecaster = partial(InputForecast, built, operation, self.belief, self.components, self._findings)
        self.supposers["inputs"] = InputWhatIf(built, operation, forecaster, self.system)
        if model.control:
            from twin.advice.control.strategies import Mover, Optimiser

            strategy = Mover if model.control.move else Optimiser
            self.advisers["control"] = strategy(
                asset, built, operation, self._findings, self._outbox, forecaster
            )

    def _add_upkeep(self) -> None:
        built, model, operation = self._built, self._model, self._operation
        findings, outbox = self._findings, self._outbox
        if self.ageing:
            from twin.advice.risk import RiskMeasures

            self.assessors["risk"] = RiskMeasures(built, operation, self.ageing)
        if model.of_kind("growth"):
            from twin.advice.inspection import InspectionAdviser

            self.advisers["inspection"] = InspectionAdviser(operation, self.ageing, findings, outbox)
        if model.maintenance:
            from twin.advice.maintenance import MaintenanceAdviser

            self.advisers["maintenance"] = MaintenanceAdviser(built, operation, self.ageing, findings, outbox)
        if model.system and self.system:
            from twin.advice.outages import OutageAdviser
            from twin.advice.repairs import RepairAdviser

            self.advisers["repairs"] = RepairAdviser(model.system, operation, self.system, findings, outbox)
            self.advisers["outages"] = OutageAdviser(self.system.outages, outbox)
