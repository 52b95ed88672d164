"""The links of an asset's chain: components, then the system, then advisers.

Each is made once an asset, and like the asset has no clock, socket or file. Whatever its assets can share
belongs in `BuiltModel.shared`.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from twin.reliability import Report
from twin.stored import Tree

if TYPE_CHECKING:
    from twin.asset import Asset

Values = Mapping[str, float | str]
Event = Mapping[str, Any]
Advice = dict[str, Any]


class Part:
    events: ClassVar[frozenset[str]] = frozenset()  # the kinds of event that it listens to

    def __init__(self, asset: "Asset") -> None:
        self.asset = asset

    def vet(self, values: Values) -> None:
        """Raise `Rejected` to refuse a reading, before any part has seen it."""

    def read(self, values: Values) -> None:
        """A reading's sensors and inputs. The asset's `time`, `usage` and `inputs` already include it."""

    def accepts(self, event: Event) -> bool:
        """Whether the event is for this part. Raise `Rejected` if it is, but is malformed or not allowed."""
        return True

    def handle(self, event: Event) -> None:
        """An event that this part accepted and none rejected."""

    def state(self) -> Tree:
        """All that `restore` needs to carry on exactly."""
        return {}

    def restore(self, state: Tree) -> None:
        pass


class Component(Part):
    def __init__(self, asset: "Asset", name: str) -> None:
        super().__init__(asset)
        self.name = name

    def report(self) -> Report:
        """A new dict from `reliability.report` or `unknown`, with the kind's own fields added.

        A component that cannot vouch for it adds a `status` and a `reason`. The asset adds the level.
        """
        raise NotImplementedError

    def variables(self) -> dict[str, dict[str, float]]:
        """The posterior `mean` and `std` of variables that this component learns about."""
        return {}


class Assessor(Part):
    """Judges the components together."""

    def assess(self) -> dict[str, Any]:
        """Fields for the record, given `asset.reports`. One named `system` is a report, and gets a level."""
        raise NotImplementedError


class Adviser(Part):
    def advise(self) -> list[Advice]:
        """The advice that stands now. It runs last, after each reading, event and change of status.

        New advice and commands go out through `asset.send`. Ids must follow from the asset's state alone.
        """
        raise NotImplementedError


class Ageing(Component):
    """A component that ages. Maintenance advice needs no more of it than this."""

    @property
    def age(self) -> float:
        """Usage since its last renewal."""
        raise NotImplementedError

    def pf_within(self, usage: Any) -> Any:
        """The chance of failing within each further `usage` (an array), given survival so far."""
        raise NotImplementedError
