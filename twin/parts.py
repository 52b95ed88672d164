"""The links of an asset's chain: components, then assessors, then advisers.

Each is made once an asset, and is given only what it reads: the built model, the asset's `Operation`, and
the parts or `Findings` before it in the chain. None has a clock, socket or file, and none sets a level.
Whatever the assets of a model can share belongs in `BuiltModel.shared`.
"""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self

from twin.built import BuiltModel
from twin.errors import Rejected
from twin.operation import Operation
from twin.record import Advice, AdviceDetails, Assessment, Command, Doubt, Moments, Report, SensorReport
from twin.stored import StoredState
from twin.verdict import Verdict

Values = Mapping[str, float | str]
Event = Mapping[str, Any]
# Payloads to publish, each with the last level of its topic.
Outbox = list[tuple[Literal["advice"], Advice] | tuple[Literal["command"], Command]]


@dataclass(slots=True)
class Findings:
    """What the chain has made of the latest reading so far. The asset fills it in, in this order."""

    reports: dict[str, Report] = field(default_factory=dict)
    assessment: Assessment = field(default_factory=lambda: Assessment())
    verdict: Verdict = Verdict("ok", "unknown", [], {}, None)  # noqa: RUF009 (it is immutable)


class Part:
    events: ClassVar[frozenset[str]] = frozenset()  # the kinds of event that it listens to

    def vet(self, values: Values) -> None:
        """Raise `Rejected` to refuse a reading, before any part has seen it."""

    def read(self, values: Values) -> None:
        """A reading's sensors and inputs. The `Operation` already includes it."""

    def accepts(self, event: Event) -> bool:
        """Whether the event is for this part. Raise `Rejected` if it is, but is malformed or not allowed."""
        return True

    def handle(self, event: Event) -> None:
        """An event that this part accepted and none rejected."""

    def state(self) -> StoredState:
        """All that `restore` needs to carry on exactly."""
        return {}

    def restore(self, state: StoredState) -> None:
        pass

    def inherit(self, state: StoredState) -> None:
        """Keep what still holds of the `state` of the part that had this name in an earlier model."""


def untaken(kind: str) -> Rejected:
    """The refusal of an event that no part accepts."""
    return Rejected("bad_event", f"no part of this model takes this {kind!r} event. Check the names in it.")


class Projection(NamedTuple):
    """What lies ahead of a component if it survives and nothing more is learned.

    It is cut loose from the component, so it can be worked out in another thread while readings go on.
    """

    report_after: Callable[[float], Report]  # this much more usage: its estimate, and its damage or size
    reach: float  # the most usage that its model covers
    importance: Callable[[], dict[str, float]]  # each variable's share in the risk, largest first


class Component(Part):
    def __init__(self, built: BuiltModel, name: str, operation: Operation) -> None:
        self.built, self.model, self.name, self.operation = built, built.model, name, operation

    def report(self) -> Report:
        """A new dict from `reliability.report` or `unknown`, with the kind's own fields added.

        A component that cannot vouch for it adds a `status` and a `reason`. The verdict adds the level.
        """
        raise NotImplementedError

    def variables(self) -> dict[str, Moments]:
        """The posterior of the variables that this component learns about."""
        return {}

    def sensors(self) -> dict[str, SensorReport]:
        """Those that measure this component alone."""
        return {}


class Ageing(Component):
    """A component that ages. Trees, what-ifs and maintenance advice need no more of it than this."""

    hazard_factor = 1.0  # set by a system in which another's failure bears on this component

    @property
    def age(self) -> float:
        """Usage since its last renewal."""
        raise NotImplementedError

    def pf_within(self, usage: Any) -> Any:
        """The chance of failing within each further `usage` (an array), given survival so far."""
        raise NotImplementedError

    def projection(self) -> Projection | None:
        """None unless it has an estimate, and damage or a size that grows."""
        return None

    def as_new(self) -> Self:
        """Another like it that has just been repaired. This one does not change."""
        other = type(self)(self.built, self.name, self.operation)
        other.handle({"event": "repair", "component": self.name})
        return other

    def report_at(self, inputs: Values) -> Report:
        """Its report if a reading gave these inputs. It takes that reading, and then forgets it."""
        state = deepcopy(self.state())
        try:
            with self.operation.supposing(inputs):
                self.read(inputs)
                return self.report()
        finally:
            self.restore(state)


class Assessor(Part):
    """Judges the components together."""

    def assess(self, reports: dict[str, Report]) -> Assessment:
        """Its fields of the record. It may replace the report of a component that it knows has failed."""
        raise NotImplementedError


class Adviser(Part):
    def advise(self) -> list[Advice]:
        """The advice that stands now. It runs last, after each reading, event and change of status.

        New advice and commands go into the `Outbox`. Ids must follow from the asset's state alone.
        """
        raise NotImplementedError


class Supposition(NamedTuple):
    """The figures of a what-if, before the verdict."""

    asked: object  # the question, from which the answer gets an id if it was given none
    details: AdviceDetails
    summary: str  # a sentence, without its full stop
    doubts: list[Doubt]  # besides those that the reports in `details` carry


class Supposer(Protocol):
    """Works out one kind of what-if, and changes nothing."""

    def vet_what_if(self, event: Event) -> None:
        """Raise `Rejected` if the question is malformed."""

    def suppose(self, event: Event) -> Supposition: ...
