"""A file of readings through the assets that the daemon would drive."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from twin.asset import Asset
from twin.channels.refusals import ChannelFault
from twin.errors import InputError, Rejected
from twin.fleet import Fleet, refresh_in_line
from twin.ingest import bad_news, timing
from twin.ingest.items import Item
from twin.ingest.sample_rows import in_blocks
from twin.ingest.screening import faults_in, lost_with, without_bad_values
from twin.ingest.tables.file_items import FileItems
from twin.ingest.tables.ordering import without_lone_futures
from twin.ingest.tables.table import open_table

_LONGEST_UNREPORTED = 10  # refused rows in a row, after which their asset's doubt gets a step of its own
_MOST_NOTES = 10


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
        applied = f"{self.applied.total():,} {'readings and events' if self.applied['event'] else 'readings'}"
        doubts = [
            f"{count:,} of {applied} ended with the status {status}"
            for status, count in self.doubted.most_common()
        ]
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

    Refused rows have no step, but for one with an empty item when they go on, end the file, or
    held a finding or a fault.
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
        entries = without_lone_futures(iter(items), today, not table.rereadable, refuse)
        unreported: Counter[str] = Counter()  # each asset's refused rows since its last step
        for line, item in in_blocks(entries, fleet.config):
            twin, errors = _apply(fleet, item, today)
            for error in errors:
                refuse(line, error)
            if twin:
                unreported.pop(twin.name, None)
                counts.applied[item.kind] += 1
                if twin.status != "ok":
                    counts.doubted[twin.status] += 1
                yield Replayed(twin, item)
                twin.outbox.clear()
            elif item.kind == "event":
                faults = item.faults or bad_news.as_faults(bad_news.in_event(item.body), errors[0])
                yield from _step_for_refused_event(fleet, item.asset, faults)
            elif (
                (known := fleet.assets.get(item.asset)) and known.readings and known.health.refusals.troubled
            ):
                unreported[item.asset] += 1
                if unreported[item.asset] == _LONGEST_UNREPORTED:
                    yield from _step_for_refusals(known)
        for name, count in unreported.items():
            if count < _LONGEST_UNREPORTED:
                yield from _step_for_refusals(fleet.assets[name])
        notes = (f"{name}: {note}" for name, each in fleet.assets.items() for note in each.notes)
        counts.notes += islice(notes, _MOST_NOTES)
    if not counts.applied:
        whose = f" for {asset}" if asset else ""
        raise InputError(f"{table.name}: it holds no reading{whose} that could be applied.")


def _step_for_refusals(asset: Asset) -> Iterator[Replayed]:
    """Otherwise the last record would stand for rows of which it knows nothing."""
    if "refused" in asset.health.unwell.values():
        yield Replayed(asset, Item(asset.name, "reading", {}, 0.0, False))
        asset.outbox.clear()


def _step_for_refused_event(fleet: Fleet, name: str, faults: Sequence[ChannelFault]) -> Iterator[Replayed]:
    if not faults:
        return
    try:
        asset = fleet.asset(name)
    except Rejected:  # its pattern has reached its limit
        return
    asset.refuse_events(faults)
    yield Replayed(asset, Item(name, "reading", {}, 0.0, False))
    asset.outbox.clear()


def _apply(fleet: Fleet, item: Item, today: float) -> tuple[Asset | None, list[Rejected]]:
    """The asset, if it took the item or some of it; and the refusals that the item does not carry yet."""
    errors: list[Rejected] = []
    asset = fleet.assets.get(item.asset)
    try:
        if item.faults:
            if item.kind == "event":
                return None, []
            asset = asset or fleet.asset(item.asset)
            asset.refuse(faults_in(asset, item))
        _admit(asset, item, today)
        if not item.body and ((model := fleet.model_of(item.asset).model).sensors or model.inputs):
            if asset and item.stamped and asset.now is not None and item.time > asset.now:
                asset.tick(item.time)  # the logger ran and the sensors were silent
            return None, [] if item.faults else [Rejected("empty", "no sensor or input has a value.")]
        asset = asset or fleet.asset(item.asset)
        when = item.time if item.stamped else None
        if item.kind == "event":
            asset.handle(item.body, when)
        elif not _update(asset, item, when, errors):
            return None, errors
    except Rejected as error:
        return None, [*errors, error]
    refresh_in_line(asset)
    return asset, errors


def _admit(asset: Asset | None, item: Item, today: float) -> None:
    try:
        if item.stamped:
            timing.recorded(item.time, asset.time if asset else None, today)
        if asset and item.body:
            timing.admit(asset, item)
    except Rejected as error:
        if asset and item.kind == "reading":
            asset.refuse(lost_with(asset, item, error))
        raise


def _update(asset: Asset, item: Item, when: float | None, errors: list[Rejected]) -> bool:
    """False if none of the reading's values is good."""
    try:
        asset.update(item.body, when)
    except Rejected:
        rest, bad = without_bad_values(asset, item)
        errors += bad
        asset.refuse(faults_in(asset, rest))
        if not rest.body:
            return False
        asset.update(rest.body, when)
    return True


def _history_columns(fleet: Fleet, width: int) -> list[str] | None:
    """Live data often has the layout of the history that a component was fitted to."""
    fits = (each.survival for model in fleet.config.models.values() for each in model.components.values())
    return next((fit.columns for fit in fits if fit and fit.columns and len(fit.columns) == width), None)
