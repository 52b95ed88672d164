"""A whole built model, as it is stored."""

from typing import NotRequired, TypedDict

from twin.contracts.growth import StoredGrowth
from twin.contracts.maintenance import StoredPolicies
from twin.contracts.posterior import StoredPosterior
from twin.contracts.solvers import StoredTable
from twin.contracts.survival import StoredSurvival
from twin.contracts.system import StoredSystem
from twin.stored import StoredState

StoredComponent = StoredGrowth | StoredSurvival


class StoredModel(TypedDict):
    hash: str
    """The fingerprint of the model that it was built from."""
    version: str
    """The release that built it."""
    notes: list[str]
    """What the build had to tell the user."""
    tables: dict[str, StoredTable]
    """By solver, for those that have a grid."""
    bank: StoredState
    """The samples on which a solver was run. Empty for a model that has no such solver."""
    posterior: NotRequired[StoredPosterior]
    """For any other model that has limit states, or sensors that inform them."""
    components: dict[str, StoredComponent]
    """By name. Only growth and survival components have an entry."""
    system: NotRequired[StoredSystem]
    """For a model with a `system` or `bow_ties`."""
    maintenance: NotRequired[StoredPolicies]
    """For a model with `maintenance`."""
