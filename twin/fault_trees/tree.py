"""A fault tree as plain data, whether it came from a config, a file or a log."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, NamedTuple, Self

from twin.contracts.system import StoredEvent, StoredFaultTree
from twin.errors import InputError, suggest

YEAR = 8760.0  # hours: the mission time of an Open-PSA model, unless one is given
MAX_GROUP = 8  # a common-cause group of n members adds up to 2ⁿ events


class TreeError(InputError):
    """Something wrong with the gate, event or group `name`. Whoever read the tree knows where that is."""

    def __init__(self, name: str, message: str) -> None:
        super().__init__(message)
        self.name = name


class Gate(NamedTuple):
    kind: str  # and, or, at_least, not, xor, standby
    inputs: list[str]
    least: int = 0


class Edge(NamedTuple):
    source: str
    target: str
    factor: float


class Group(NamedTuple):
    """A common-cause group, in any of the models that `twin.config.system.CommonCause` names."""

    members: list[str]
    model: str
    factors: list[float]

    def shares(self) -> list[float]:
        """For k = 1, 2, …: the part of a member's probability that goes to each set of k that holds it."""
        size, factors = len(self.members), self.factors
        if self.model == "beta":
            parts = [1 - factors[0], *[0.0] * (size - 2), factors[0]]
        elif self.model == "mgl":
            parts = [math.prod(factors[:k]) * (1 - after) for k, after in enumerate([*factors, 0.0])]
        elif self.model == "alpha":  # testing that is not staggered
            weights = [k * alpha for k, alpha in enumerate(factors, 1)]
            parts = [weight / sum(weights) for weight in weights]
        else:  # Open-PSA's phi factors are each the share of one set
            return list(factors)
        return [part / math.comb(size - 1, k) for k, part in enumerate(parts)]


class Cause(NamedTuple):
    """One common cause: it fails `members` together, with `share` of the group's probability."""

    group: str
    members: tuple[str, ...]
    share: float


@dataclass
class BasicEvent:
    """Its chance is the component's, or else comes from the first of `probability`, `rate` and `life`."""

    component: bool = False
    probability: float | None = None
    rate: float | None = None
    life: dict[str, Any] | None = None  # a `Distribution`, like `repair`
    repair: dict[str, Any] | None = None
    learn: float | None = None
    hidden: bool = False
    snapshot: bool = False  # `probability` holds at the mission time only
    description: str = ""

    def stored(self) -> StoredEvent:
        return {
            "component": self.component,
            "probability": self.probability,
            "rate": self.rate,
            "life": self.life,
            "repair": self.repair,
            "learn": self.learn,
            "hidden": self.hidden,
            "snapshot": self.snapshot,
            "description": self.description,
        }


@dataclass
class FaultTree:
    top: str | None = None
    gates: dict[str, Gate] = field(default_factory=dict)
    events: dict[str, BasicEvent] = field(default_factory=dict)
    houses: dict[str, bool] = field(default_factory=dict)
    groups: dict[str, Group] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)

    def stored(self) -> StoredFaultTree:
        return {
            "top": self.top,
            "gates": dict(self.gates),
            "events": {name: event.stored() for name, event in self.events.items()},
            "houses": dict(self.houses),
            "groups": dict(self.groups),
            "edges": list(self.edges),
        }

    @classmethod
    def from_stored(cls, stored: StoredFaultTree) -> Self:
        return cls(
            stored["top"],
            {name: Gate(*gate) for name, gate in stored["gates"].items()},
            {name: BasicEvent(**event) for name, event in stored["events"].items()},
            dict(stored["houses"]),
            {name: Group(*group) for name, group in stored["groups"].items()},
            [Edge(*edge) for edge in stored["edges"]],
        )

    @property
    def names(self) -> set[str]:
        return {*self.gates, *self.events, *self.houses}

    @property
    def coherent(self) -> bool:
        """Whether no failure can ever mend the system."""
        return not any(gate.kind in ("not", "xor") for gate in self.gates.values())

    def causes(self) -> dict[str, Cause]:
        """The events that common-cause groups add. A member's own name stands for its failing alone."""
        return {
            f"{name}[{','.join(members)}]": Cause(name, members, share)
            for name, group in self.groups.items()
            for size, share in enumerate(group.shares()[1:], 2)
            for members in combinations(group.members, size)
            if share > 0
        }

    def below(self, roots: Iterable[str]) -> list[str]:
        """The roots and all that they use, each once and after its inputs."""
        done: dict[str, None] = {}
        path: dict[str, Iterator[str]] = {"": iter(roots)}
        while path:
            name = next(path[next(reversed(path))], None)
            if name is None:
                done[path.popitem()[0]] = None
            elif name in path:
                loop = [*list(path)[list(path).index(name) :], name]
                shown = loop if len(loop) < 20 else [*loop[:10], "…", *loop[-5:]]
                raise TreeError(
                    name, f"the gate {name!r} depends on itself: {' → '.join(shown)}. Break the loop."
                )
            elif name not in self.gates:
                done[name] = None
            elif name not in done:
                path[name] = iter(self.gates[name].inputs)
        return list(done)[:-1]

    def choose_top(self, top: str | None, spoken_for: Iterable[str] = ()) -> None:
        """Take `top`, or else the only gate that is neither another's input nor `spoken_for`."""
        used = {name for gate in self.gates.values() for name in gate.inputs}
        unused = [name for name in self.gates if name not in used]
        if len(unused) > 1:
            unused = [name for name in unused if name not in set(spoken_for)] or unused
        if top is not None and top not in self.gates:
            raise TreeError("", f"the top event {top!r} is not a gate. {suggest(top, self.gates)}")
        if top is None and not unused:
            raise TreeError("", "there is no gate. A fault tree needs at least its top gate.")
        if top is None and len(unused) > 1:
            raise TreeError(
                "", f"several gates could be the top event. Name one as 'top'. {suggest('', unused)}"
            )
        self.top = top or unused[0]

    def gate_flaws(self) -> Iterator[TreeError]:
        names = self.names
        for name, gate in self.gates.items():
            for each in gate.inputs:
                if each not in names:
                    yield TreeError(name, f"{each!r} is not defined. {suggest(each, names)}")
            if gate.kind not in ("and", "or") and len(set(gate.inputs)) < len(gate.inputs):
                yield TreeError(name, f"the gate {name!r} has the same input twice. Remove one.")
            if gate.least > len(gate.inputs):
                count = len(gate.inputs)
                yield TreeError(name, f"{gate.least} of {count} inputs can never fail. Lower the number.")

    def check(self) -> None:
        """Raises the first `TreeError`."""
        for flaw in self.gate_flaws():
            raise flaw
        self.below(self.gates)
        grouped: set[str] = set()
        for name, group in self.groups.items():
            self._check_group(name, group, grouped)
        self._check_spares(grouped)

    def _check_group(self, name: str, group: Group, grouped: set[str]) -> None:
        size = len(group.members)
        if not 2 <= size <= MAX_GROUP:
            raise TreeError(
                name, f"a common-cause group has 2 to {MAX_GROUP} members, and {name!r} has {size}."
            )
        for member in group.members:
            if member not in self.events:
                raise TreeError(name, f"{member!r} is not a basic event. {suggest(member, self.events)}")
            if member in grouped:
                raise TreeError(name, f"{member!r} is already in a common-cause group. List it once.")
            grouped.add(member)
        most = {"beta": 1, "mgl": size - 1}.get(group.model, size)
        if not 1 <= len(group.factors) <= most or not all(0 <= each <= 1 for each in group.factors):
            raise TreeError(
                name, f"a {group.model} group of {size} takes 1 to {most} factors, each from 0 to 1."
            )
        total = sum(group.factors)
        if (group.model == "phi" and abs(total - 1) > 1e-4) or (group.model == "alpha" and not total):
            raise TreeError(name, f"the {group.model} factors add up to {total:g}. They must add up to 1.")

    def _check_spares(self, grouped: set[str]) -> None:
        """A spare's chance is conditional on the units before it, so it means nothing anywhere else."""
        uses = Counter(name for gate in self.gates.values() for name in gate.inputs)
        for name, gate in self.gates.items():
            for position, unit in enumerate(gate.inputs if gate.kind == "standby" else ()):
                event = self.events.get(unit)
                if event is None or event.probability is not None or event.hidden or unit in grouped:
                    raise TreeError(
                        name,
                        f"{unit!r} cannot stand by. Use a component that ages, or an event with a rate or a "
                        "life that is neither hidden nor in a common-cause group.",
                    )
                if position and uses[unit] > 1:
                    raise TreeError(
                        name, f"the spare {unit!r} is an input of another gate too. Use it only here."
                    )
