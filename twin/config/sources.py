"""Where a sensor's or an input's value is found, in a table or a payload."""

from twin.config.base import Number, Positive, Section


class Source(Section):
    source: str | None = None
    """The column or payload field. The default is the name."""
    unit: str = ""
    range: tuple[Number, Number] | None = None
    """[lowest, highest] that the instrument can truly read."""
    stale_after: Positive | None = None
    """Seconds of silence after which the asset is stale."""

    runtime_keys = frozenset({"source", "unit", "stale_after"})


class TimeSource(Section):
    source: str | None = None


class AssetSource(Section):
    source: str | None = None
