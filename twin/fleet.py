"""The assets of one config, made as they first appear."""

from collections import Counter

from twin.asset import Asset
from twin.built import BuiltModel, offline
from twin.config.schema import Config
from twin.errors import Rejected, suggest


class Fleet:
    def __init__(self, config: Config, models: dict[str, BuiltModel]) -> None:
        self.config, self.models = config, models
        self.assets: dict[str, Asset] = {}
        self._admitted: Counter[str] = Counter()

    def model_of(self, name: str) -> BuiltModel:
        """The model that `name` has or would have. Ask this first, so that a bad message admits no asset."""
        return (
            self.assets[name].built
            if name in self.assets
            else self.models[self.config.assets[self._key(name)].model]
        )

    def asset(self, name: str) -> Asset:
        if name not in self.assets:
            key = self._key(name)
            entry = self.config.assets[key]
            self.assets[name] = Asset(
                name, self.models[entry.model], entry.inputs, self.config.criticality.get(name)
            )
            self._admitted[key] += 1
        return self.assets[name]

    def _key(self, name: str) -> str:
        key = self.config.entry_of(name)
        if key is None:
            remedy = suggest(name, list(self.config.assets)[:200])
            raise Rejected("unknown_asset", f"no entry under 'assets' admits {name!r:.80}. {remedy}")
        if self._admitted[key] >= (limit := self.config.assets[key].limit):
            raise Rejected(
                "too_many_assets", f"the pattern {key!r} has admitted {limit:,} assets. Raise its 'limit'."
            )
        return key


def refresh_in_line(asset: Asset) -> None:
    """Do here and now what the daemon does in a child process."""
    while (request := asset.refresh_request()) is not None:
        asset.adopt(asset.built.shared("refresh", lambda: offline("refresh"))(asset.built, request))
