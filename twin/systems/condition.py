"""What has happened to an asset's basic events, and the probabilities that follow from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from twin.config.distributions import Distribution
from twin.fault_trees.tree import FaultTree
from twin.numeric import Array, Floats
from twin.parts import Ageing
from twin.record import Report
from twin.reliability import MAX_BETA
from twin.systems import cascade
from twin.systems.cascade import Cascade, Cluster, Hazards, Link

_STANDBY_GRID = np.linspace(0, 1, 513)  # in horizons; the convolution's error is about 10⁻⁶ of the result


@dataclass
class Condition:
    """By basic event."""

    failed: Array
    age: Floats  # usage since it was new, while it ran
    faults: Floats
    exposure: Floats  # the usage over which `faults` were counted, times the edges' factors
    latent: Floats  # for a hidden event, the cumulative hazard since it was last seen to work

    @classmethod
    def new(cls, events: int) -> Self:
        return cls(np.zeros(events, bool), *np.zeros((4, events)))

    def supposing(self, failed: list[int], renewed: list[int]) -> Self:
        other = replace(self, failed=self.failed.copy(), age=self.age.copy(), latent=self.latent.copy())
        other.failed[renewed], other.age[renewed], other.latent[renewed] = False, 0, 0
        other.failed[failed] = True
        return other


class Known(NamedTuple):
    """A component, what it reported, and the factor on its hazard that the report includes."""

    part: Ageing | None  # None for a limit state
    report: Report
    factor: float


class Odds(NamedTuple):
    """By variable of the diagram. What is unknown has the probability 1, and the whole range.

    They may be taken as independent. For events that edges join they are then bounds, and `cascade` has
    the joint states.
    """

    p: Floats
    low: Floats
    high: Floats
    unknown: list[int]
    cascade: Cascade | None = None


def cumulative_hazard(life: Distribution, age: Any) -> Floats:
    from scipy.special import log_ndtr

    return np.asarray(-log_ndtr(-life.to_normal(age)))


class Laws:
    """The fixed side of a tree's basic events, shared by the assets of a model."""

    def __init__(self, tree: FaultTree, horizon: float, most_rows: int = cascade.MAX_ROWS) -> None:
        """`most_rows` is how many joint states of the edges' events the diagram can afford."""
        self._most_rows = most_rows
        self.tree, self.horizon, self.causes = tree, horizon, tree.causes()
        self.names = [*tree.events, *self.causes]
        self.at = at = {name: i for i, name in enumerate(self.names)}
        events = list(tree.events.values())
        self.components = {name: at[name] for name, event in tree.events.items() if event.component}
        self._fixed = np.array([event.probability or 0.0 for event in events])
        self._rates = np.array([(event.rate or 0.0) * (event.probability is None) for event in events])
        self._weights = np.array([event.learn or 1.0 for event in events])
        self.learned = np.flatnonzero([bool(event.learn) for event in events])
        self._hidden = np.array([event.hidden for event in events], bool)
        self._lives = {i: Distribution(**event.life) for i, event in enumerate(events) if event.life}
        self.aged = [i for i, event in enumerate(events) if event.life or event.hidden]
        self.standbys = [[at[unit] for unit in g.inputs] for g in tree.gates.values() if g.kind == "standby"]
        self._edges = [(at[source], at[target], factor) for source, target, factor in tree.edges]
        self._groups = {
            name: ([at[member] for member in group.members], 1 - group.shares()[0])
            for name, group in tree.groups.items()
        }
        self._causes_of: dict[int, list[int]] = {}
        self._origin = np.arange(len(self.names))  # the event whose hazard each variable's is shaped like
        for name, cause in self.causes.items():
            self._origin[at[name]] = at[cause.members[0]]
            for member in cause.members:
                self._causes_of.setdefault(at[member], []).append(at[name])
        self.on_demand = np.array([event.probability is not None for event in events], bool)

    def factors(self, condition: Condition) -> Floats:
        """By how much the faults that stand multiply each event's hazard."""
        factors = np.ones(len(self._rates))
        for source, target, factor in self._edges:
            if condition.failed[source]:
                factors[target] = min(max(factors[target] * factor, 1e-100), 1e100)
        return factors

    def rates(self, condition: Condition) -> Floats:
        """The mean of a gamma posterior where the rate is learned. 0 for an event that has no rate."""
        rates, i = self._rates.copy(), self.learned
        if len(i):
            weights = self._weights[i]
            rates[i] = (weights + condition.faults[i]) / (weights / rates[i] + condition.exposure[i])
        return rates

    def advance(self, condition: Condition, usage: float, watched: bool) -> None:
        """Faults are counted only over usage that the twin `watched`."""
        if not (self.aged or len(self.learned)):
            return
        ran = usage * ~condition.failed
        for units in self.standbys:
            ran[[unit for unit in units if not condition.failed[unit]][1:]] = 0
        if self.aged:
            # Not a product with the mask, as a life that has run out has an infinite hazard.
            condition.latent += np.where(self._hidden, self._ahead(condition, ran, certain=True), 0.0)
            condition.age += ran
        if watched:
            condition.exposure += ran * self.factors(condition)

    def _ahead(self, condition: Condition, usage: Floats, certain: bool = False) -> Floats:
        """Each event's cumulative hazard over further usage: (events,), or (times, events)."""
        factors = self.factors(condition)
        hazard = self.rates(condition) * factors * usage
        if len(i := self.learned) and not certain:  # averaged over what the rate may be
            shape = self._weights[i] + condition.faults[i]
            hazard[..., i] = shape * np.log1p(hazard[..., i] / shape)
        for n, life in self._lives.items():
            age = condition.age[n]
            spent = cumulative_hazard(life, age) if age else 0.0
            later = cumulative_hazard(life, age + usage[..., n % usage.shape[-1]])
            hazard[..., n] = factors[n] * (later - spent) if spent < np.inf else 1e3
        return hazard

    def odds(self, condition: Condition, known: Mapping[str, Known], dated: bool = True) -> Odds:
        """Unless `dated`, the age of the asset is unknown."""
        p = self._fixed - np.expm1(-self._ahead(condition, np.array([self.horizon])) - condition.latent)
        bands = np.array([p, p, p])
        unknown = [] if dated else list(self.aged)
        factors = self.factors(condition)
        for name, i in self.components.items():
            _, report, factor = known[name]
            if report["pf"] is None:
                unknown.append(i)
            else:
                bands[:, i] = _scaled(_band(report), factors[i] / factor)
        if unknown := [i for i in unknown if not condition.failed[i]]:
            bands[:, unknown] = [[1.0], [0.0], [1.0]]
        standbys = [[i for i in units if not condition.failed[i]] for units in self.standbys]
        clusters = self._clusters(condition, known, standbys)
        clustered = {i for cluster in clusters for i in cluster.events}
        for units in filter(clustered.isdisjoint, standbys):
            self._stand_by(bands, units, condition, known, unknown)
        if self.causes:
            bands = self._with_causes(bands, unknown)
        bands[:, condition.failed.nonzero()[0]] = 1.0
        if not clusters:
            return Odds(bands[0], bands[1], bands[2], unknown)
        curves = self._curves(self._origin[list(clustered)], self.horizon * cascade.GRID, condition, known)
        hazards = [self._hazards(each.events, bands, curves, condition, unknown) for each in clusters]
        bands, joint = cascade.follow(clusters, hazards, bands, self._most_rows)
        # A learned rate is uncertain, and multiplying its averaged hazard errs on the high side.
        if any(
            self.tree.events[self.names[c.events[link.target]]].learn for c in clusters for link in c.links
        ):
            joint = joint._replace(exact=False)
        return Odds(bands[0], bands[1], bands[2], unknown, joint)

    def _clusters(
        self, condition: Condition, known: Mapping[str, Known], standbys: list[list[int]]
    ) -> list[Cluster]:
        """The events that are joined by edges which do not act yet."""
        links = [
            Link([source, *self._causes_of.get(source, ())], target, factor)
            for source, target, factor in self._edges
            if not (condition.failed[source] or condition.failed[target] or source == target or factor == 1)
        ]
        if not links:
            return []
        timed = ~self.on_demand
        timed[[i for name, i in self.components.items() if known[name].part is None]] = False
        return cascade.clusters_of(links, [units for units in standbys if units], timed[self._origin])

    def _curves(self, events: Any, times: Floats, condition: Condition, known: Mapping[str, Known]) -> Floats:
        """By event and time: the chance of a new failure by then. Of components, only those in `events`."""
        curves, factors = -np.expm1(-self._ahead(condition, times[:, None]).T), self.factors(condition)
        for i in events:
            if (component := known.get(self.names[i])) and component.part:
                curves[i] = _scaled(component.part.pf_within(times), factors[i] / component.factor)
        return np.asarray(curves)

    def _hazards(
        self, events: list[int], bands: Floats, curves: Floats, condition: Condition, unknown: list[int]
    ) -> Hazards:
        """Hazards that follow each event's curve, and add up to its probability in `bands`."""
        origins = self._origin[events]
        shapes = np.maximum.accumulate(cascade.hazard_of(np.nan_to_num(curves[origins].T)))
        whole = condition.latent[origins] + shapes[-1]
        timed = (whole > 0) & np.array([i not in unknown for i in origins])
        scales = np.divide(
            cascade.hazard_of(bands[:, events]), whole, np.zeros((3, len(events))), where=timed
        )
        shapes[0] = 0.0
        latent = condition.latent[origins] * scales[0]
        return Hazards(np.where(timed, 0.0, bands[:, events]), latent, scales[:, None] * shapes)

    def _stand_by(
        self,
        bands: Floats,
        units: list[int],
        condition: Condition,
        known: Mapping[str, Known],
        unknown: list[int],
    ) -> None:
        """Give each spare its chance of failing in time if those before it do. An `and` does the rest."""
        if len(units) < 2 or any(i in unknown for i in units):
            return  # as hot spares, which errs on the safe side
        times = self.horizon * _STANDBY_GRID
        curves, chain = self._curves(units, times, condition, known), None
        for i in units:
            curve = curves[i]
            if chain is not None and chain[-1] > 0 and curve[-1] > 0:
                both = chain[0] * curve
                both[1:] += np.convolve(np.diff(chain), (curve[:-1] + curve[1:]) / 2)[: len(times) - 1]
                bands[:, i] *= min(both[-1] / chain[-1] / curve[-1], 1.0)
                curve = both
            chain = curve

    def _with_causes(self, bands: Floats, unknown: list[int]) -> Floats:
        """A group shares what its soundest member allows, so each member keeps its own total."""
        least = {name: bands[:, members].min(axis=1) for name, (members, _) in self._groups.items()}
        for name, (members, shared) in self._groups.items():
            sound = [i for i in members if i not in unknown]
            bands[:, sound] -= shared * least[name][:, None]
        causes = np.array([least[cause.group] * cause.share for cause in self.causes.values()])
        bands = np.hstack([bands, causes.T])
        return np.array([bands[0], bands.min(axis=0), bands.max(axis=0)])


def _pf_of(beta: float) -> float:
    return math.erfc(beta / math.sqrt(2)) / 2


def _band(report: Report) -> Any:
    """A report's pf, and the bounds that its β's stand for."""
    pf, beta = report["pf"], report["beta"]
    assert pf is not None
    low = (
        pf if report["beta_high"] == beta else _pf_of(report["beta_high"]) * (report["beta_high"] < MAX_BETA)
    )
    high = pf if report["beta_low"] == beta else _pf_of(report["beta_low"])
    return np.array([pf, min(low, pf), max(high, pf)])


def _scaled(pf: Any, factor: float) -> Any:
    """Under a hazard that is `factor` times as high."""
    if factor == 1:
        return pf
    with np.errstate(divide="ignore"):
        return -np.expm1(factor * np.log1p(-pf))
