"""The Risk Priority Index: weighted severity × occurrence × detection, scored by rank in the fleet."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from offline.ranking.ahp import leaves
from twin.errors import InputError, suggest
from twin.ingest.cells import fold
from twin.ingest.tables.table import open_table
from twin.numeric import Array, Floats

MOST_CORRELATION = 0.8
MAX_ASSETS = 1_000_000
MAX_CRITERIA = 200
# Columns for occurrence, and whether a higher value means more failures.
OCCURRENCE = {
    "time_to_failure": False,
    "mttf": False,
    "mtbf": False,
    "failure_rate": True,
    "occurrence": True,
}
_FEWEST_TO_PRUNE = 5  # assets; fewer are correlated by chance


def scores(values: Floats, higher_is_worse: bool) -> tuple[Array, list[float]]:
    """From 1 to 5, by how many of the quintiles' boundaries each value is beyond; and those boundaries."""
    bounds = np.percentile(values, [20, 40, 60, 80])
    beyond = values[:, None] > bounds if higher_is_worse else values[:, None] < bounds
    return 1 + beyond.sum(axis=1), bounds.tolist()


class _Sheet:
    """A row an asset."""

    def __init__(self, path: Path) -> None:
        with open_table(path) as table:
            self.table, self.rows = table, []
            for row in table:
                self.rows.append(row)
                if len(self.rows) > MAX_ASSETS:
                    raise InputError(f"{path}: it has over {MAX_ASSETS:,} assets. Rank one site at a time.")
            self.key = table.find("asset") or 0
        lines: dict[str, int] = {}
        for line, cells in self.rows:
            name = table.text(line, cells, self.key)
            if not name or lines.setdefault(name, line) != line:
                raise InputError(f"{path}:{line}: each row needs an asset's name, and no other row's.")
        if len(lines) < 2:
            raise InputError(f"{path}: a ranking needs at least two assets. Give a row for each.")
        self.assets = list(lines)

    def numeric(self, index: int) -> bool:
        """Also with a unit or a currency, so that such a column is refused and not passed over."""
        figures = sum(bool(re.match(r"\W*\d", cells[index])) for _, cells in self.rows)
        return 2 * figures >= len(self.rows)

    def column(self, index: int) -> Floats:
        table, values = self.table, []
        for line, cells in self.rows:
            values.append(table.number(line, cells, index))
            if values[-1] is None:
                raise InputError(
                    f"{table.name}:{line}: {table.header[index]!r} is empty. Give your best estimate."
                )
        return np.array(values)


def _prune(columns: dict[str, Floats]) -> list[dict[str, Any]]:
    """Of two criteria that measure much the same, the later one goes, so that nothing counts twice."""
    kept, pruned = dict[str, Floats](), []
    for name, values in columns.items():
        if len(values) < _FEWEST_TO_PRUNE or not np.ptp(values):
            continue
        scaled = values / np.abs(values).max()
        standard = (scaled - scaled.mean()) / scaled.std()
        alike = {other: float((standard * theirs).mean()) for other, theirs in kept.items()}
        twin = max(alike, key=alike.__getitem__, default=None)
        if twin is not None and alike[twin] > MOST_CORRELATION:
            pruned.append({"criterion": name, "kept": twin, "correlation": alike[twin]})
        else:
            kept[name] = standard
    return pruned


def prioritise(
    path: Path, ahp: dict[str, Any] | None, lower_is_worse: Collection[str] = ()
) -> dict[str, Any]:
    """Without `ahp`, every other numeric column is a criterion, and all weigh the same."""
    sheet = _Sheet(path)
    table = sheet.table
    often = next((name for name in OCCURRENCE if table.find(name) is not None), None)
    if often is None:
        raise InputError(f"{path}: add a column for how often each asset fails: {', '.join(OCCURRENCE)}.")
    hidden = table.find("detection")
    if ahp:
        weights = leaves(ahp["matrices"], ahp["goal"], str(path), frozenset(map(fold, table.header)))
    else:
        special = (sheet.key, hidden, *map(table.find, OCCURRENCE))
        weights = {name: 1.0 for i, name in enumerate(table.header) if i not in special and sheet.numeric(i)}
    weights = dict(sorted(weights.items(), key=lambda item: (-item[1], fold(item[0]))))
    if not 0 < len(weights) <= MAX_CRITERIA:
        raise InputError(f"{path}: give 1 to {MAX_CRITERIA} columns of criteria, such as downtime or cost.")
    lower = {table.column(name) for name in lower_is_worse}
    lower.update(
        i for name, rising in OCCURRENCE.items() if not rising and (i := table.find(name)) is not None
    )
    values = {name: sheet.column(table.column(name)) for name in weights}
    rising = {name: table.column(name) not in lower for name in weights}
    pruned = _prune({name: each if rising[name] else -each for name, each in values.items()})
    for each in pruned:
        del weights[each["criterion"]]
    weights = {name: weight / sum(weights.values()) for name, weight in weights.items()}
    scored = {name: scores(values[name], rising[name]) for name in weights}
    occurrence, bounds = scores(sheet.column(table.column(often)), OCCURRENCE[often])
    detection = np.ones(len(sheet.assets)) if hidden is None else sheet.column(hidden)
    for row in np.flatnonzero((detection < 1) | (detection > 5)):
        raise InputError(
            f"{path}:{sheet.rows[row][0]}: detection is a score from 1 (monitored) to 5 (undetectable)."
        )
    parts = {
        name: weight * _preference(ahp, name, sheet.assets) * scored[name][0] * occurrence * detection
        for name, weight in weights.items()
    }
    index, worst = np.sum(list(parts.values()), axis=0), np.max([each for each, _ in scored.values()], axis=0)
    ranking = [
        {
            "asset": sheet.assets[i],
            "rpi": float(index[i]),
            "severity": {name: int(each[i]) for name, (each, _) in scored.items()},
            "occurrence": int(occurrence[i]),
            "detection": float(detection[i]),
            "parts": {name: float(each[i]) for name, each in parts.items()},
        }
        for i in np.lexsort((-worst, -np.round(index, 9)))
    ]
    scales = {**{name: each for name, (_, each) in scored.items()}, often: bounds}
    return {"weights": weights, "pruned": pruned, "scales": scales, "ranking": ranking}


def _preference(ahp: dict[str, Any] | None, criterion: str, assets: list[str]) -> Floats:
    """The hierarchy's last level, where the experts compared the assets themselves; scaled to a mean of 1."""
    if not ahp or criterion not in ahp["matrices"]:
        return np.ones(len(assets))
    given = {fold(name): weight for name, weight in ahp["matrices"][criterion]["weights"].items()}
    for asset in assets:
        if fold(asset) not in given:
            remedy = suggest(asset, ahp["matrices"][criterion]["weights"])
            raise InputError(f"the judgements under {criterion!r} leave out the asset {asset!r}. {remedy}")
    weights = np.array([given[fold(asset)] for asset in assets])
    return np.asarray(weights / weights.mean())
