"""A file of readings through the assets that the daemon would drive."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from twin.asset import Asset
from twin.errors import InputError, Rejected
from twin.fleet import Fleet, refresh_in_line
from twin.ingest import timing
from twin.ingest.items import Item
from twin.ingest.sample_rows import in_blocks
from twin.ingest.tables.file_items import FileItems
from twin.ingest.tables.table import open_table


class Replayed(NamedTuple):
    """An asset just after an item. It changes with the next step, so take `asset.record()` now."""

    asset: Asset
    item: Item


class Tally:
    """What became of a file's rows."""

    def __init__(self) -> None:
        self.applied: Counter[str] = Counter()  # by kind
        self.refused: Counter[str] = Counter()  # by reason
        self.first: dict[str, tuple[int, str]] = {}  # the first line of each reason, and why
        self.doubted: Counter[str] = Counter()  # readings that left their asset with this status
        self.notes: list[str] = []

    def refuse(self, reason: str, line: int, detail: str) -> None:
        self.refused[reason] += 1
        self.first[reason] = min(self.first.get(reason, (line, detail)), (line, detail))

    def lines(self) -> list[str]:
        doubts = [f"{count:,} ended with the status {status}" for status, count in self.doubted.most_common()]
        skips = [
            f"{count:,} skipped as {reason}{', the first at' if count > 1 else ' at'} {self.first[reason][1]}"
            for reason, count in self.refused.most_common()
        ]
        return self.notes + doubts + skips


def replay(
    fleet: Fleet,
    path: str | Path,
    asset: str | None = None,
    columns: Sequence[str] | None = None,
    tally: Tally | None = None,
) -> Iterator[Replayed]:
    """A step for each reading and event that is applied. Raises `InputError` if there is none.

    `asset` picks that asset's rows, or names the asset of a file that names none.
    """
    counts, today = tally or Tally(), time.time()
    with open_table(path, columns) as table:
        if not table.has_header and (names := _history_columns(fleet, len(table.header))):
            table.header, table.has_header = names, True

        def refuse(line: int, error: Rejected) -> None:
            place = f"{table.name}:{line}: "
            counts.refuse(error.reason, line, place + str(error).removeprefix(place))

        table.on_damage = refuse
        items = FileItems(
            table, fleet.config, asset, refuse, lambda text: counts.notes.append(f"{table.name}: {text}")
        )
        for line, item in in_blocks(items, fleet.config):
            try:
                twin = _apply(fleet, item, today)
            except Rejected as error:
                refuse(line, error)
                continue
            counts.applied[item.kind] += 1
            if twin.status != "ok":
                counts.doubted[twin.status] += 1
            yield Replayed(twin, item)
            twin.outbox.clear()
    if not counts.applied:
        whose = f" for {asset}" if asset else ""
        raise InputError(f"{table.name}: it holds no reading{whose} that could be applied.")


def _apply(fleet: Fleet, item: Item, today: float) -> Asset:
    name, kind, body, when, stamped, _ = item
    known = fleet.assets.get(name)
    if stamped:
        timing.recorded(when, known.time if known else None, today)
    if not body and ((model := fleet.model_of(name).model).sensors or model.inputs):
        if known and stamped and known.now is not None and when > known.now:
            known.tick(when)  # the logger ran and the sensors were silent
        raise Rejected("empty", "no sensor or input has a value.")
    asset = known or fleet.asset(name)
    timing.admit(asset, item)
    (asset.update if kind == "reading" else asset.handle)(body, when if stamped else None)
    refresh_in_line(asset)
    return asset


def _history_columns(fleet: Fleet, width: int) -> list[str] | None:
    """Live data often has the layout of the history that a component was fitted to."""
    fits = (each.survival for model in fleet.config.models.values() for each in model.components.values())
    return next((fit.columns for fit in fits if fit and fit.columns and len(fit.columns) == width), None)
