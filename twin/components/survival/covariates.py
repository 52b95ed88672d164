"""A covariate as the history showed it, and how its value becomes columns of a model."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from twin.contracts.survival import StoredCovariate

# Of its span. A new unit often lies a little outside what a small fleet has shown; beyond this it is a guess.
RANGE_MARGIN = 0.1


def label(value: float | str) -> str:
    """A category's name, the same whether it comes as 2, 2.0 or "2", as Old or old, as 1 or true."""
    words = " ".join(unicodedata.normalize("NFKC", str(value)).casefold().split())
    text = "".join(filter(str.isprintable, words))
    try:
        return f"{float({'true': '1', 'false': '0'}.get(text, text)):.15g}"
    except ValueError:
        return text


class Covariate(NamedTuple):
    name: str
    levels: list[str] | None = None  # of a category, whose value is an index into them
    low: float = 0.0
    high: float = 0.0
    layer: str = "fleet"  # or "condition"; or "unused", for one that says nothing of its own

    def stored(self) -> StoredCovariate:
        return StoredCovariate(
            name=self.name, levels=self.levels, low=self.low, high=self.high, layer=self.layer
        )

    @property
    def columns(self) -> list[str]:
        """One for a number. A category has one for each level but the first, which is the reference."""
        return [self.name] if self.levels is None else [f"{self.name}={each}" for each in self.levels[1:]]


def layout(covariates: Sequence[Covariate], layer: str) -> list[tuple[int, int]]:
    """For each column of a layer: its covariate, and the level that it marks, or 0 for a number."""
    return [
        (index, 0 if each.levels is None else column + 1)
        for index, each in enumerate(covariates)
        if each.layer == layer
        for column in range(len(each.columns))
    ]
