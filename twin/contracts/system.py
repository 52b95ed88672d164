"""A model's fault tree and bow-ties, compiled to binary decision diagrams.

A diagram's variables are the tree's basic events in order, then its common causes.
"""

from typing import Any, TypedDict

from twin.numeric import Array, Floats


class StoredEvent(TypedDict):
    """Its chance is the component's, or else comes from the first of `probability`, `rate` and `life`."""

    component: bool
    """Whether a component of the same name supplies its probability."""
    probability: float | None
    """Of failing on demand."""
    rate: float | None
    """Failures per unit of age."""
    life: dict[str, Any] | None
    """The age at failure, as the keys of a `Distribution`."""
    repair: dict[str, Any] | None
    """The time that a repair takes, likewise."""
    learn: float | None
    """How many faults the given rate counts as, if the rate is learned."""
    hidden: bool
    """Whether its failure shows only at an inspection."""
    snapshot: bool
    """Whether `probability` holds at the mission time only."""
    description: str
    """The label from an Open-PSA file."""


class StoredFaultTree(TypedDict):
    top: str | None
    """The gate that stands for the system's failure. None with bow-ties alone."""
    gates: dict[str, tuple[str, list[str], int]]
    """By name: the kind, the inputs, and the count of an `at_least`."""
    events: dict[str, StoredEvent]
    """By name, in the order of the diagrams' variables."""
    houses: dict[str, bool]
    """The state of each house event."""
    groups: dict[str, tuple[list[str], str, list[float]]]
    """Common-cause groups by name: the members, the model and its factors."""
    edges: list[tuple[str, str, float]]
    """A source, a target, and the factor on the target's hazard while the source has a fault."""


class StoredDiagram(TypedDict):
    """See `twin.systems.diagram`."""

    nodes: Array
    """A row for each slot: the slot that it tests, then its low and its high branch."""
    roots: Array
    """The slot of each function that the diagram stands for."""
    parts: Array
    """The slot of each independent part. Empty if exact Fussell-Vesely importance cost too much."""
    rests: Array
    """For each part: the slot of the chance that the rest of some minimal cut set with it has failed."""


class StoredBowTie(TypedDict):
    diagram: StoredDiagram
    """Its roots are the barriers, then the threats' paths to the top event and to each consequence."""
    barriers: list[str]
    """In the order of the roots."""
    used: Array
    """The positions of the variables that the barriers depend on."""


class StoredTopEvent(TypedDict, total=False):
    """A model with bow-ties and no `system` has none of these keys."""

    diagram: StoredDiagram
    """Its one root is the top event."""
    used: Array
    """The positions of the variables that the top event depends on."""
    structural: Floats
    """Each variable's structural importance, after Birnbaum."""
    single_points: list[str]
    """The events whose failure alone fails the system."""
    cut_set_count: int
    """How many minimal cut sets there are. Absent if they were too many to hold."""
    cut_sets: list[list[str]]
    """The most probable of them, as names of events. Absent likewise."""


class StoredSystem(StoredTopEvent):
    tree: StoredFaultTree
    """All that `system` and `bow_ties` define."""
    limit_states: list[str]
    """The limit states that the top event or a barrier depends on."""
    entangled: list[str]
    """Limit states and components that age, where the two kinds share variables but no samples."""
    bow_ties: dict[str, StoredBowTie]
    """By name."""
