"""Which asset a row or a line of a file is for."""

from contextlib import suppress

from twin.config.schema import Config
from twin.errors import InputError, Rejected, suggest
from twin.ingest import bad_news
from twin.ingest.fields import FieldMap, label

MAX_NAMES = 2**17  # spellings of assets and keys that are remembered


class Owners:
    """With `only`, the rows of other assets have no owner. `maps` has each possible model's fields."""

    def __init__(self, file: str, config: Config, only: str | None) -> None:
        self._file, self._config, self._only = file, config, only
        names = list(config.models)
        if only is not None:
            if (key := config.entry_of(only)) is None:
                raise InputError(f"--asset: no entry under 'assets' admits {only!r:.80}. {self._known(only)}")
            names = [config.assets[key].model]
        self.maps = {name: FieldMap(name, config.models[name]) for name in names}
        self._owners: dict[str, tuple[str, str] | None] = {}
        self._advised = False

    def _known(self, asset: str) -> str:
        remedy = suggest(asset, list(self._config.assets)[:200])
        if remedy.startswith("Did") and "*" in remedy:  # a pattern is no id to type
            return remedy.replace("Did you mean", "Should it match the pattern")
        return remedy

    def of(self, named: str) -> tuple[str, str] | None:
        """The asset and the model that a row's id means. None if only another asset is wanted."""
        if named in self._owners:
            return self._owners[named]
        if not (text := label(named)):
            raise Rejected("unknown_asset", "the row names no asset. Fill it in.")
        owner = None
        for model, fields in self.maps.items():
            for asset in (text, fields.model.asset.prefix + text):
                key = self._config.entry_of(asset)
                whole = asset.startswith(fields.model.asset.prefix) or key == asset
                if key and self._config.assets[key].model == model and whole and self._only in (None, asset):
                    owner = owner or (asset, model)
        if owner is None and self._only is None:
            remedy = "" if self._advised or text.isdecimal() else self._known(text)
            self._advised = True  # only the first is shown, and finding a near name is slow
            raise Rejected(
                "unknown_asset",
                f"no entry under 'assets' admits {text!r:.80}. "
                + (remedy or "Add one, or give the model 'asset: {prefix: …}'."),
            )
        if len(self._owners) < MAX_NAMES:
            self._owners[named] = owner
        return owner

    def unnamed(self, models: list[str]) -> tuple[str, str]:
        asset = self._only or (self._config.sole_asset(models[0]) if len(models) == 1 else None)
        if asset is None:
            raise InputError(
                f"{self._file}: nothing says which asset this is for. Add an 'asset' column, "
                f"or give --asset ID. {self._known('')}"
            )
        return asset, models[0]

    def named_in(self, text: str) -> list[str]:
        """Those that it names. If it names none, any asset of the file may be meant."""
        keys = {"asset", *(fields.model.asset.source or "asset" for fields in self.maps.values())}
        named = [name for key in sorted(keys) for name in bad_news.values_in(text, key)]
        if not named:
            return self.so_far()
        owners = []
        for name in named:
            with suppress(Rejected):
                owners.append(self.of(name))
        return [*dict.fromkeys(owner[0] for owner in owners if owner)]

    def so_far(self) -> list[str]:
        """Those that the file has named, or else those that need no naming."""
        owners = [*self._owners.values()]
        if not any(owners):
            for model in self.maps:
                with suppress(InputError):
                    owners.append(self.unnamed([model]))
        return [*dict.fromkeys(owner[0] for owner in owners if owner)]
