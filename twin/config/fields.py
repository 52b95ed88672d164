"""A correlated field, written as one variable with `cells`, becomes a variable for each cell."""

import math
from itertools import combinations
from typing import Any

from pydantic import ValidationError

from twin.config.distributions import Variable


def with_cells(model: dict[str, Any]) -> dict[str, Any]:
    """A field that is written wrongly stays as it is, so that its fault is reported where it stands."""
    written = model.get("variables")
    correlations, derived = model.get("correlations", []), model.get("derived", {})
    if not (isinstance(written, dict) and isinstance(correlations, list) and isinstance(derived, dict)):
        return model
    variables: dict[str, Any] = {}
    for name, entry in written.items():
        try:
            cells = (
                Variable.model_validate(entry).cells if isinstance(entry, dict) and "cells" in entry else None
            )
        except ValidationError:
            cells = None
        if cells is None:
            variables[name] = entry
            continue
        names = [f"{name}_{i + 1}" for i in range(cells.count)]
        summaries = _summaries(name, names)
        if taken := sorted({*names, *summaries} & {*written, *derived}):
            raise ValueError(f"the field {name!r} needs the name {taken[0]!r}. Rename one of them.")
        variables |= {cell: {**entry, "cells": None} for cell in names}
        step = math.exp(-cells.spacing / cells.length)
        pairs = combinations(enumerate(names), 2)
        correlations = [*correlations, *([a, b, step ** (j - i)] for (i, a), (j, b) in pairs)]
        derived = {**derived, **summaries}
    if variables.keys() == written.keys():
        return model
    return {**model, "variables": variables, "correlations": correlations, "derived": derived}


def _summaries(name: str, cells: list[str]) -> dict[str, str]:
    return {
        f"{name}_min": f"min({', '.join(cells)})",
        f"{name}_max": f"max({', '.join(cells)})",
        f"{name}_sum": " + ".join(cells),
        f"{name}_mean": f"{name}_sum / {len(cells)}",
    }
