"""An asset's shared variables: gathers each component's testimony, and tells each what the others say."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from twin.built import BuiltModel
from twin.components.shared.factors import Factor
from twin.components.shared.limit_states import LimitStates
from twin.components.shared.member import Link, Member, Testimony
from twin.components.shared.posterior import Outside, SharedPosterior
from twin.components.shared.scenarios import Scenarios, scenarios
from twin.components.shared.sensed import Sensed, sensed
from twin.config.sharing import Sharing
from twin.numeric import Array
from twin.operation import Operation
from twin.parts import Assessor, Component, Event
from twin.record import Assessment, Doubt, Report
from twin.stored import StoredState

if TYPE_CHECKING:
    from twin.inference.belief import Belief

_SILENT = 1e-4  # a factor whose logarithm varies by less says nothing
_CONTRADICTION = 1e-12  # the agreement of a factor that the others rule out


class SharedVariables(Assessor):
    events = frozenset({"fault", "cleared"})

    def __init__(
        self,
        built: BuiltModel,
        operation: Operation,
        sharing: Sharing,
        components: Mapping[str, Component],
        belief: "Belief | None",
    ) -> None:
        self._model, self._sharing, self._belief = built.model, sharing, belief
        self._operation = operation
        self._limit_states = (
            LimitStates(built.model, sharing, belief) if belief and belief.limit_states else None
        )
        self._prior = built.model.correlation_matrix(sharing.names)
        self.members: dict[str, Member] = {}
        self.links: dict[str, Link] = {}
        self._at = {name: self._positions(names) for name, names in sharing.ageing.items()}
        for name, at in self._at.items():
            member = components[name]
            assert isinstance(member, Member)
            link = Link(sharing.ageing[name], self._prior[np.ix_(at, at)], partial(self._outside, name, True))
            self.members[name], self.links[name], member.link = member, link, link
        self.testimonies: dict[str, Testimony] = {}
        self._told: dict[str, tuple[Testimony, int, list[tuple[str, Factor]]]] = {}
        self._version: object = None
        self._scenarios: tuple[list[str], Scenarios] | None = None
        self._owners: Array = np.zeros(0, str)  # of the factors: the component whose present life each is of
        self._sources: list[str] = []  # of those that are `_found`: the component, in any life
        self._sensed = Sensed.nothing(self._prior)
        self._found: Array = np.zeros(0, np.intp)  # the factors that come from components, and not sensors
        self.posterior: SharedPosterior

    def update(self) -> None:
        """Bring every member up to date, before any of them reports."""
        self._exchange()
        if self._limit_states:  # even if nothing is new, as the belief may have gone back to an earlier state
            self._limit_states.inform(self.posterior, self._found)

    def _exchange(self) -> None:
        testimonies = {name: member.testimony() for name, member in self.members.items()}
        self._pass_on_unheard()
        if self._belief and (names := self._sharing.sensed):
            self._sensed = sensed(self._belief, names, self._positions(names), self._prior)
        precision, shift, tables, _ = self._sensed
        changes = [link.changes for link in self.links.values()]
        # The testimonies are held, so no other object can take one's id.
        version = (
            [*map(id, testimonies.values())],
            changes,
            precision.tobytes(),
            shift.tobytes(),
            [each.logs.tobytes() for each in tables],
        )
        if version == self._version:
            return
        self.testimonies, self._version, self._scenarios = testimonies, version, None
        factors, owners, self._sources = list(tables), [""] * len(tables), []
        for name in self.links:
            for owner, factor in self._telling(name):
                factors.append(factor)
                owners.append(owner)
                self._sources.append(name)
        self._owners = np.array(owners, str)
        self.posterior = SharedPosterior(precision, shift, factors, len(tables))
        self._found = np.arange(len(tables), len(factors))
        for name, member in self.members.items():
            member.inform(self._outside(name, False) if factors or self._sharing.sensed else None)

    def _telling(self, name: str) -> list[tuple[str, Factor]]:
        """Its factors that say anything, among all the scores. Those of its present life bear its name."""
        link, testimony, held = self.links[name], self.testimonies[name], self._told.get(name)
        if held is None or held[0] is not testimony or held[1] != link.changes:
            found = [
                (owner, factor.within(self._at[name], len(self._prior)))
                for owner, factors in (("", link.earlier), (name, link.factors(testimony)))
                for factor in factors
                if np.ptp(factor.logs) > _SILENT or factor is link.failure
            ]
            self._told[name] = held = testimony, link.changes, found
        return held[2]

    def scenarios(self, names: list[str]) -> Scenarios:
        """Values of the shared variables, given each of which these members fail independently."""
        if self._scenarios is None or self._scenarios[0] != names:
            told = [self.testimonies[name] for name in names]
            risks = [
                Factor(each.survival.direction, each.log_pf()).within(self._at[name], len(self._prior))
                for name, each in zip(names, told, strict=True)
            ]
            self._scenarios = names, scenarios(self.posterior, risks)
        return self._scenarios[1]

    def assess(self, reports: dict[str, Report]) -> Assessment:
        """Doubt spreads as far as evidence would have."""
        doubts = {name: link.warned for name, link in self.links.items() if link.warned}
        for source, doubt in self._doubts().items():
            for name in self._neighbours(source):
                doubts[name] = doubt
        if self._limit_states:
            doubts = (
                self._limit_states.amend(reports, self.posterior, self._found, self._operation.inputs)
                | doubts
            )
        for name, doubt in doubts.items():
            if "status" not in reports[name]:
                reports[name]["status"], reports[name]["reason"] = doubt
        return {}

    def accepts(self, event: Event) -> bool:
        name = event.get("component")
        return (
            bool(self._model.system or self._model.bow_ties) and isinstance(name, str) and name in self.links
        )

    def handle(self, event: Event) -> None:
        name = event["component"]
        if event["event"] == "fault":
            self.links[name].fail(self.members[name].testimony())
        else:
            self.links[name].clear()

    def state(self) -> StoredState:
        return {name: link.state() for name, link in self.links.items()}

    def restore(self, state: StoredState) -> None:
        for name in self.links.keys() & state.keys():
            self.links[name].restore(state[name])

    def _positions(self, names: list[str]) -> Array:
        return np.array([self._sharing.names.index(name) for name in names], np.intp)

    def _outside(self, name: str, with_own: bool) -> Outside | None:
        kept = np.flatnonzero((self._owners != name) | with_own)
        if not len(kept) and not self._sharing.sensed:
            return None
        direction = self.testimonies[name].survival.direction
        return self.posterior.outside(kept, self._at[name], direction, self.links[name].correlation)

    def _neighbours(self, source: str) -> list[str]:
        """The components that the source's evidence bears on, and itself."""
        sharing = self._sharing
        group = sharing.group_of(sharing.ageing[source])
        return [
            name for name, used in (sharing.ageing | sharing.limit_states).items() if group.intersection(used)
        ]

    def _doubts(self) -> dict[str, Doubt]:
        """By the member that gives cause for them."""
        doubts = {}
        for i in np.flatnonzero(self.posterior.agreement[self._found] < _CONTRADICTION):
            name = self._sources[i]
            reason = f"no value of {self._listed(name)} explains what is known of {name} and of the rest."
            doubts[name] = Doubt("unexplained", reason)
        for name, changing in self._sharing.changing.items():
            reason = (
                f"{name} takes {changing} to have had one value all along, but its sensors follow a change. "
                "Set 'memory: 1', or give it 'lasting: true'."
            )
            doubts[name] = Doubt("unresolved", reason)
        for name in () if self._sensed.complete else self._sharing.ageing_with(self._sharing.sensed):
            reason = (
                f"what the sensors say of {self._listed(name)} is too far from a Gaussian to be passed on."
            )
            doubts[name] = Doubt("unresolved", reason)
        for name, testimony in self.testimonies.items():
            if testimony.doubt:
                reason = f"it shares {self._listed(name)} with {name}, whose evidence could not be used."
                doubts[name] = Doubt(testimony.doubt.status, reason)
        return doubts

    def _pass_on_unheard(self) -> None:
        for source, link in self.links.items():
            if link.unheard:
                reason = (
                    f"it shares {self._listed(source)} with {source}, whose evidence could not be used "
                    "before its repair. Inspect or repair this one too."
                )
                for name in self.links.keys() & set(self._neighbours(source)) - {source}:
                    self.links[name].warned = Doubt(link.unheard.status, reason)
                link.unheard = None

    def _listed(self, name: str) -> str:
        return ", ".join(self._sharing.ageing[name])
