"""A solver, tabulated over its grid."""

from typing import TypedDict

from twin.numeric import Floats


class StoredTable(TypedDict):
    axes: dict[str, Floats]
    """The rising nodes of each argument, in the order of the arguments."""
    values: dict[str, Floats]
    """By output, with a dimension for each axis. NaN where a run failed."""
    errors: dict[str, float]
    """By output: the worst interpolation error found, as a share of its largest value."""
