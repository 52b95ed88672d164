"""The whole config file, and the hash that ties a built model to it."""

import hashlib
import json
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import Field, model_validator

from twin.config.base import Count, Fault, Formula, Label, NonNegative, Number, Section
from twin.config.checks.model import model_faults
from twin.config.model import Model
from twin.config.service import Service
from twin.config.sources import ASSET
from twin.errors import suggest

# An asset's id is a topic level and a metric label. The embedded broker disconnects on a space.
ASSET_ID = re.compile(r"\w[\w.:@-]{0,127}")


class AssetEntry(Section):
    model: str
    inputs: dict[str, Number | str] = {}
    """This asset's own starting values, in place of the model's defaults."""
    limit: Count = 10_000
    """For a pattern: the most assets that it admits."""


class Config(Service):
    models: dict[Label, Model] = Field(min_length=1, max_length=1000)
    assets: dict[str, AssetEntry] = Field({}, max_length=100_000)
    """Ids, or patterns with `*`. Without this key each model has one asset, named after it."""
    criticality: dict[str, NonNegative] = Field({}, max_length=100_000)
    """By asset: how much it matters, as from `twin rank`. It orders assets of one level, and their advice."""

    @model_validator(mode="before")
    @classmethod
    def _an_asset_a_model(cls, data: Any) -> Any:
        if isinstance(data, dict) and not data.get("assets") and isinstance(data.get("models"), dict):
            return {**data, "assets": {name: {"model": name} for name in data["models"]}}
        return data

    @cached_property
    def named_assets(self) -> list[str]:
        return [key for key in self.assets if "*" not in key]

    @cached_property
    def _patterns(self) -> list[str]:
        return [key for key in self.assets if "*" in key]

    def entry_of(self, asset: str) -> str | None:
        """The key under `assets` that admits this id: its own, or else the first pattern that matches."""
        if not ASSET_ID.fullmatch(asset):
            return None
        if asset in self.assets:
            return asset
        return next((pattern for pattern in self._patterns if fnmatchcase(asset, pattern)), None)

    def sole_asset(self, model: str) -> str | None:
        """The asset that a reading is for when it names none."""
        named = [key for key in self.named_assets if self.assets[key].model == model]
        return named[0] if len(named) == 1 else None

    def all_faults(self) -> Iterator[Fault]:
        for name, model in self.models.items():
            yield from (Fault(("models", name, *f.location), f.message) for f in model_faults(model))
        yield from self._topic_faults()
        for name in self.criticality:
            if self.entry_of(name) is None:
                remedy = suggest(name, list(self.assets)[:200])
                yield Fault(("criticality", name), f"no entry under 'assets' admits this id. {remedy}")
        for key, entry in self.assets.items():
            yield from (
                Fault(("assets", key, *f.location), f.message) for f in self._asset_faults(key, entry)
            )

    def _topic_faults(self) -> Iterator[Fault]:
        """Topics whose messages could belong to any of several assets."""
        for name, model in self.models.items():
            for kind in ("sensors", "inputs"):
                for key, each in getattr(model, kind).items():
                    if (
                        each.topic
                        and ASSET not in each.topic
                        and not (model.asset.source or self.sole_asset(name))
                    ):
                        yield Fault(
                            ("models", name, kind, key, "topic"),
                            "nothing says which asset these messages are for. Put {asset} in the topic, "
                            "or name the field with 'asset: {source: …}'.",
                        )

    def _asset_faults(self, key: str, entry: AssetEntry) -> Iterator[Fault]:
        if not ASSET_ID.fullmatch(key.replace("*", "x")):
            yield Fault(
                (),
                "an id is part of a topic. Use up to 128 letters, digits and _ - . : @, or * in a pattern.",
            )
        if (model := self.models.get(entry.model)) is None:
            yield Fault(("model",), f"unknown model {entry.model!r}. {suggest(entry.model, self.models)}")
            return
        for name, value in entry.inputs.items():
            if name not in model.inputs:
                yield Fault(("inputs", name), f"{name!r} is not an input. {suggest(name, model.inputs)}")
            elif name in model.computed_inputs:
                yield Fault(("inputs", name), f"{name!r} is computed, so it takes no starting value.")
            elif isinstance(value, str) and name not in model.text_inputs:
                yield Fault(("inputs", name), f"expected a number, not {value!r}.")


def fingerprint(section: Section) -> str:
    """A hash of all that a build reads, files' contents included.

    Keys left at their default stay out, so a release that adds a key does not change any model's hash.
    """
    return hashlib.sha256(json.dumps(_plain(section)).encode()).hexdigest()[:20]


def _plain(value: Any) -> Any:
    if isinstance(value, Section):
        fields = type(value).model_fields
        keys = [
            k for k in sorted(fields.keys() - value.runtime_keys) if getattr(value, k) != fields[k].default
        ]
        return [{key: _plain(getattr(value, key)) for key in keys}, _plain(value.files())]
    if isinstance(value, dict):
        return [[_plain(key), _plain(child)] for key, child in value.items()]
    if isinstance(value, list | tuple):
        return [_plain(child) for child in value]
    if isinstance(value, Formula):
        return value.text
    if isinstance(value, Path):
        with value.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return value if isinstance(value, str | int | float | None) else str(value)
