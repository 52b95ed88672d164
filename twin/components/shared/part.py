"""An asset's shared variables: gathers each component's testimony, and tells each what the others say."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from twin.built import BuiltModel
from twin.components.shared.factors import Factor
from twin.components.shared.member import Link, Member, Testimony
from twin.components.shared.posterior import Outside, SharedPosterior
from twin.components.shared.scenarios import Scenarios, scenarios
from twin.config.sharing import Sharing
from twin.numeric import Array, Floats
from twin.parts import Assessor, Component, Event
from twin.record import Assessment, Doubt, Report
from twin.stored import StoredState

if TYPE_CHECKING:
    from twin.inference.belief import Belief

_FINEST = 1e-4  # a std of scores, which stands in where the sensors leave less
_SILENT = 1e-4  # a factor whose logarithm varies by less says nothing
_CONTRADICTION = 1e-12  # the agreement of a factor that the others rule out
_MOVED = 0.1  # standard deviations of a limit state's variable, which move its β by at most as much


class SharedVariables(Assessor):
    events = frozenset({"fault", "cleared"})

    def __init__(
        self,
        built: BuiltModel,
        sharing: Sharing,
        components: Mapping[str, Component],
        belief: "Belief | None",
    ) -> None:
        self._model, self._sharing, self._belief = built.model, sharing, belief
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
        self._version: object = None
        self._scenarios: tuple[list[str], Scenarios] | None = None
        self._owners: Array = np.zeros(0, str)  # of the factors: the component whose present life each is of
        self._sources: list[str] = []  # the same, of any life
        self._sensed: tuple[Floats, Floats] = (
            np.asarray(np.linalg.inv(self._prior)),
            np.zeros(len(self._prior)),
        )
        self.posterior: SharedPosterior

    def update(self) -> None:
        """Bring every member up to date, before any of them reports."""
        testimonies = {name: member.testimony() for name, member in self.members.items()}
        self._pass_on_unheard()
        self._sensed = self._from_sensors()
        changes = [link.changes for link in self.links.values()]
        # The testimonies are held, so no other object can take one's id.
        version = [*map(id, testimonies.values())], changes, [each.tobytes() for each in self._sensed]
        if version == self._version:
            return
        self.testimonies, self._version, self._scenarios = testimonies, version, None
        factors, owners, self._sources = [], [], []
        for name, link in self.links.items():
            for owner, own in (("", link.earlier), (name, link.factors(testimonies[name]))):
                for factor in own:
                    if np.ptp(factor.logs) > _SILENT or factor is link.failure:
                        factors.append(Factor(self._among_all(name, factor.direction), factor.logs))
                        owners.append(owner)
                        self._sources.append(name)
        self._owners = np.array(owners, str)
        self.posterior = SharedPosterior(*self._sensed, factors)
        for name, member in self.members.items():
            member.inform(self._outside(name, False))

    def scenarios(self, names: list[str]) -> Scenarios:
        """Values of the shared variables, given each of which these members fail independently."""
        if self._scenarios is None or self._scenarios[0] != names:
            told = [self.testimonies[name] for name in names]
            risks = [
                Factor(self._among_all(name, each.survival.direction), each.log_pf())
                for name, each in zip(names, told, strict=True)
            ]
            self._scenarios = names, scenarios(self.posterior, risks)
        return self._scenarios[1]

    def _among_all(self, name: str, direction: Floats) -> Floats:
        """A member's direction, in the space of all the shared scores."""
        whole = np.zeros(len(self._prior))
        whole[self._at[name]] = direction
        return whole

    def assess(self, reports: dict[str, Report]) -> Assessment:
        """Doubt spreads as far as evidence would have."""
        doubts = {name: link.warned for name, link in self.links.items() if link.warned}
        for source, doubt in self._doubts().items():
            for name in self._neighbours(source):
                doubts[name] = doubt
        for name in self._moved_limit_states():
            reason = "a component that ages has moved a variable that it shares, which its pf leaves out."
            doubts.setdefault(name, Doubt("unresolved", reason))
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

    def _from_sensors(self) -> tuple[Floats, Floats]:
        """The precision and shift of the prior, with the sensors' posterior in place for their variables."""
        if not (self._belief and self._sharing.sensed):
            return self._sensed
        mean, covariance = self._belief.scores(self._sharing.sensed)
        covariance = covariance + _FINEST**2 * np.eye(len(mean))
        at, measured = self._positions(self._sharing.sensed), np.linalg.inv(covariance)
        precision, shift = np.linalg.inv(self._prior), np.zeros(len(self._prior))
        precision[np.ix_(at, at)] += measured - np.linalg.inv(self._prior[np.ix_(at, at)])
        shift[at] = measured @ mean
        return np.asarray(precision), shift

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
        for i in np.flatnonzero(self.posterior.agreement < _CONTRADICTION):
            name = self._sources[i]
            reason = f"no value of {self._listed(name)} explains what is known of {name} and of the rest."
            doubts[name] = Doubt("unexplained", reason)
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

    def _moved_limit_states(self) -> list[str]:
        if not self._sharing.limit_states:
            return []
        covariance = np.linalg.inv(self._sensed[0])
        shift, moved = self.posterior.mean - covariance @ self._sensed[1], []
        for name, names in self._sharing.limit_states.items():
            at = self._positions(names)
            if shift[at] @ np.linalg.solve(covariance[np.ix_(at, at)], shift[at]) > _MOVED**2:
                moved.append(name)
        return moved
