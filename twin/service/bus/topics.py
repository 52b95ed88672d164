"""The twin's own topics."""

from twin.config.schema import ASSET_ID

NO_ASSET = "-"  # no id starts with it
_OUTPUTS = ("risk", "advice", "command", "rejected", "echo")


class Topics:
    def __init__(self, prefix: str) -> None:
        self.prefix = f"{prefix}/"
        self.status = f"{prefix}/status"
        self.records = f"{prefix}/+/risk"
        self.echo = f"{prefix}/{NO_ASSET}/echo"

    def of(self, asset: str, leaf: str) -> str:
        return f"{self.prefix}{asset}/{leaf}"

    def rejected(self, asset: str | None) -> str:
        """A sender's text gets into the topic only as one well-formed level."""
        return self.of(asset if asset and ASSET_ID.fullmatch(asset) else NO_ASSET, "rejected")

    def output(self, topic: str) -> tuple[str, str] | None:
        """The asset and leaf of a topic on which a twin publishes. A wide subscription brings these back."""
        if not topic.startswith(self.prefix):
            return None
        asset, _, leaf = topic[len(self.prefix) :].partition("/")
        if leaf in _OUTPUTS or (asset == "status" and (not leaf or leaf.isdigit())):
            return asset, leaf
        return None
