"""The maintenance policies that the build chose."""

from typing import TypedDict


class StoredPolicy(TypedDict):
    """Replace at whichever comes first. With neither, run to failure."""

    interval: float | None
    """The age at which to replace."""
    threshold: float | None
    """The hazard at which to order a spare."""


# By component, then by layer: "fleet" or "condition". A component whose lives cannot be simulated has none.
StoredPolicies = dict[str, dict[str, StoredPolicy]]
