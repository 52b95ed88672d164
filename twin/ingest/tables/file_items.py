"""The readings and events in a file, each with its line and its asset."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from typing import Any, Literal

from twin.channels.refusals import ChannelFault
from twin.config.schema import Config
from twin.errors import Rejected, suggest
from twin.ingest import bad_news, json_lines, shapes, waveforms
from twin.ingest.cells import fold
from twin.ingest.events import event_body
from twin.ingest.fields import label
from twin.ingest.items import Frame, Item, merged
from twin.ingest.misspelling import Misspellings
from twin.ingest.tables import long_format, ordering
from twin.ingest.tables.long_format import Entry, LongRowReader
from twin.ingest.tables.missing_columns import misspelt_columns, no_match, note_gaps
from twin.ingest.tables.owners import MAX_NAMES, Owners
from twin.ingest.tables.rows import RowReader
from twin.ingest.tables.stray_events import StrayEvents, StrayRows, refusal_of
from twin.ingest.tables.table import Damage, Table

_PEEK = 1000  # entries that show which way a file runs


class FileItems:
    """An item without a time has 0 and is not stamped. One whose cells are all empty has an empty body.

    `refuse` is told of each row and each value that is left out. Items carry the same as their faults.
    """

    def __init__(
        self,
        table: Table,
        config: Config,
        only: str | None,
        refuse: Callable[[int, Rejected], None],
        note: Callable[[str], None],
    ) -> None:
        self._table, self._refuse, self._note = table, refuse, note
        self._owners = Owners(table.name, config, only)
        self._maps = self._owners.maps
        self._misspellings = {name: Misspellings(fields) for name, fields in self._maps.items()}
        self._strays = StrayEvents(self._maps.values())
        self._broken: list[tuple[int, Damage]] = []  # since the last whole row

    def __iter__(self) -> Iterator[Entry]:
        objects = self._table.objects
        return self._rows() if objects is None else self._oldest_first(self._objects(objects))

    def _rows(self) -> Iterator[Entry]:
        table = self._table
        every = {name: RowReader(table, fields) for name, fields in self._maps.items()}
        tags = None
        if not any(reader.columns for reader in every.values()) and any(
            f.targets for f in self._maps.values()
        ):
            tags = long_format.tag_column(table, self._maps.values())
        if tags is not None:
            return self._long_rows(tags)
        # A model without sensors or inputs ages by the times alone.
        readers = {n: r for n, r in every.items() if r.columns or (r.clock and not self._maps[n].targets)}
        if not readers:
            raise no_match(table, self._maps.values())
        column = next((r.asset_column for r in readers.values() if r.asset_column is not None), None)
        most = max(len(reader.columns) for reader in readers.values())
        fixed = (
            self._owners.unnamed([n for n, r in readers.items() if len(r.columns) == most])
            if column is None
            else None
        )
        for name in [fixed[1]] if fixed else readers:
            note_gaps(table, readers[name], self._note)
        return self._oldest_first(self._entries(every, fixed, column))

    def _long_rows(self, tags: int) -> Iterator[Entry]:
        table = self._table
        every = {name: LongRowReader(table, fields, tags) for name, fields in self._maps.items()}
        column = next((r.asset_column for r in every.values() if r.asset_column is not None), None)
        named = [name for name, reader in every.items() if any(map(reader.wants, table.sample))]
        fixed = self._owners.unnamed(named or list(every)) if column is None else None
        entries: Iterable[Entry] = self._entries(every, fixed, column)
        if not self._is_in_order(every[fixed[1]] if fixed else next(iter(every.values()))):
            entries = long_format.by_time(iter(entries), table.name)
        yield from long_format.as_readings(entries)
        for reader in filter(lambda each: each.named, every.values()):
            for name, sensor in reader.model.sensors.items():
                if name not in reader.named:
                    self._note(f"no row has the tag {sensor.source or name!r}, so {name} is never read.")
            for tag, meant in reader.near_misses():
                self._note(f"the tag {tag!r:.80} is ignored. Did you mean {meant!r}?")

    def _is_in_order(self, reader: RowReader) -> bool:
        """Whether a long table can stream. Nothing shows that of a pipe, so it is read to its end."""
        if not self._table.rereadable:
            return False
        with closing(self._table.reread()) as rows:
            probe, newest = RowReader(self._table, self._maps[reader.name]), -math.inf
            for cells in rows:
                with suppress(Rejected):
                    if (time := probe.time(0, cells)) is not None:
                        if time < newest:
                            return False
                        newest = time
        return True

    def _oldest_first(self, entries: Iterator[Entry]) -> Iterator[Entry]:
        table = self._table
        # From a pipe, a table's first rows are in hand already, while JSON Lines must start at once.
        peek = _PEEK if table.rereadable else 0 if table.objects else len(table.sample) // 2
        return ordering.oldest_first(entries, peek, table.name, self._note)

    def _entries(
        self, readers: Mapping[str, RowReader], fixed: tuple[str, str] | None, column: int | None
    ) -> Iterator[Entry]:
        given: Iterable[str] = ()  # by the last whole row
        begun: set[str] = set()  # the assets that have had a row
        misspelt = {
            name: misspelt_columns(self._table, self._maps[name], reader) for name, reader in readers.items()
        }
        strays = StrayRows(self._strays, self._table, readers.values())
        self._table.on_damage = self._on_damage
        for line, cells in self._table:
            if self._broken:
                yield from self._lost_rows(fixed and fixed[0], given)
            labels = strays.labels_in(cells) if strays.columns else None
            try:
                owner = fixed or self._owners.of(cells[column or 0])
            except Rejected as error:
                self._refuse(line, error)
                if labels and not cells[column or 0].strip():
                    yield from self._stray_events(line, labels, self._owners.so_far())
                continue
            if not owner:
                continue
            if labels:
                yield from self._stray_events(line, labels, [owner[0]])
            if not (reader := readers[owner[1]]).wants(cells):
                if isinstance(reader, LongRowReader) and (item := reader.misspelt(line, cells, owner[0])):
                    yield line, item
                continue
            values, faults = reader.row(line, cells)
            given = values or given
            try:
                time = reader.time(line, cells)
            except Rejected as error:
                yield from self._undated(line, owner[0], [*values, *(each.channel for each in faults)], error)
                continue
            if faults:
                self._count(line, faults)
            if misspelt[owner[1]] and owner[0] not in begun:
                begun.add(owner[0])
                faults += misspelt[owner[1]]
            yield line, Item(owner[0], "reading", values, time or 0.0, time is not None, tuple(faults))
        yield from self._lost_rows(fixed and fixed[0], given)

    def _on_damage(self, line: int, error: Damage) -> None:
        self._refuse(line, error)
        self._broken.append((line, error))

    def _lost_rows(self, asset: str | None, given: Iterable[str]) -> Iterator[Entry]:
        """One broken row is a logger that lost power. A run of them is evidence that is not coming."""
        for line, error in self._broken:
            yield from self._refused_events(line, error.text, error)
            if asset and given:
                faults = tuple(ChannelFault(name, error.reason, str(error), True) for name in given)
                yield line, Item(asset, "reading", {}, 0.0, False, faults)
        self._broken.clear()

    def _refused_events(self, line: int, text: str, error: Rejected) -> Iterator[Entry]:
        """For each asset whose finding or fault this text may have been."""
        if faults := tuple(bad_news.as_faults(bad_news.in_text(text) or self._implied_by(text), error)):
            for asset in self._owners.named_in(text):
                yield line, Item(asset, "event", {}, 0.0, False, faults)

    def _implied_by(self, text: str) -> list[str]:
        """Bad news without a kind. A line that gives a sensor, or an input but the usage, is a reading."""
        labels = bad_news.implied_by(text)
        keys = (
            key
            for fields in self._maps.values()
            for key, targets in fields.targets.items()
            if any(target.name != fields.model.age for target in targets)
        )
        return [] if labels and any(bad_news.values_in(text, key) for key in keys) else labels

    def _stray_events(self, line: int, labels: list[str], assets: Iterable[str]) -> Iterator[Entry]:
        error, faults = refusal_of(labels, is_table=self._table.objects is None)
        self._refuse(line, error)
        for asset in assets:
            yield line, Item(asset, "event", {}, 0.0, False, faults)

    def _undated(self, line: int, asset: str, channels: list[str], error: Rejected) -> Iterator[Entry]:
        self._refuse(line, error)
        if faults := tuple(ChannelFault(name, error.reason, str(error)) for name in channels):
            yield line, Item(asset, "reading", {}, 0.0, False, faults)

    def _count(self, line: int, faults: Iterable[ChannelFault]) -> None:
        for fault in faults:
            self._refuse(line, Rejected(fault.reason, fault.detail))

    def _objects(self, objects: Iterator[tuple[int, dict[str, Any]]]) -> Iterator[Entry]:
        known = {"asset", "time"}.union(
            *(
                {*f.targets, *(f.model.time.source or ()), f.model.asset.source or "asset"}
                for f in self._maps.values()
            )
        )
        folded = {fold(key): key for key in sorted(known)}
        spelled = {key: key for key in (*known, *shapes.TIME_KEYS)}
        sampled = {key for fields in self._maps.values() for key in fields.waveform_keys}
        last: float | None = None
        asset, given = "", dict[str, Any]()  # of the last whole reading
        self._table.on_damage = self._on_damage
        for line, message in objects:
            if self._broken:
                yield from self._lost_rows(asset, given)
            try:
                if "event" not in known and message.get("event") is not None:
                    found = [self._item(Frame(message, message.get("time")), event_body(message), last)]
                else:
                    if not message.keys() <= spelled.keys() and len(spelled) < MAX_NAMES:
                        spelled |= {
                            key: folded.get(fold(key), key) for key in message.keys() - spelled.keys()
                        }
                    renamed = {
                        k if spelled.get(k, k) in message else spelled[k]: v for k, v in message.items()
                    }
                    renamed = waveforms.packed(renamed, sampled) if sampled else renamed
                    found = self._readings(shapes.of_json(renamed), last)
                    if fields := self._strays.fields_of(message):
                        found = yield from self._without_stray_events(line, fields, found)
                for item in filter(None, found):
                    last = item.time if item.stamped else last
                    if item.kind == "reading" and item.body:
                        asset, given = item.asset, item.body
                    self._count(line, {each[1:3]: each for each in item.faults}.values())
                    yield line, item
            except Rejected as error:
                self._refuse(line, error)
                if "event" not in known:
                    yield from self._refused_events(line, _as_text(message), error)
        yield from self._lost_rows(asset, given)

    def _without_stray_events(
        self, line: int, fields: dict[str, str], found: list[Item | None]
    ) -> Generator[Entry, None, list[Item | None]]:
        """Yields the refusal of any bad news in a line's `fields`, and returns what is left to apply."""
        items = [item for item in found if item]
        given = (name for item in items for name in (*item.body, *(each.channel for each in item.faults)))
        is_reading = self._strays.is_reading(given)
        if not (items and (labels := self._strays.labels_in(fields, is_reading))):
            return found
        yield from self._stray_events(line, labels, dict.fromkeys(item.asset for item in items))
        return found if is_reading else []

    def _readings(self, frames: list[Frame], last: float | None) -> list[Item | None]:
        ours = [f for f in frames if any(not m.targets or any(m.matches(f)) for m in self._maps.values())]
        if not ours:
            keys = [k for frame in frames for k in frame.fields if k not in ("asset", *shapes.TIME_KEYS)]
            if keys and not any(each.faults_in(frames[0], ()) for each in self._misspellings.values()):
                remedy = suggest(keys[0], [key for fields in self._maps.values() for key in fields.targets])
                raise Rejected("unknown_field", f"{keys[0]!r:.80} is no sensor or input. {remedy}")
        items = [self._item(frame, None, last) for frame in ours or frames[:1]]
        return items if len(items) == 1 else [*merged([item for item in items if item])]

    def _item(self, frame: Frame, event: dict[str, Any] | None, last: float | None) -> Item | None:
        sources = (fields.model.asset.source for fields in self._maps.values())
        named = next(filter(None, (label(frame.get(key)) for key in (*filter(None, sources), "asset"))), None)
        if named:
            owner = self._owners.of(named)
        else:
            models = [name for name, fields in self._maps.items() if any(fields.matches(frame))]
            owner = self._owners.unnamed(models or list(self._maps))
        if owner is None:
            return None
        fields, body = self._maps[owner[1]], event or {}
        matches = [] if event else list(fields.matches(frame))
        given = {target.name for _, target in matches}
        faults = [] if event else self._misspellings[fields.name].faults_in(frame, given)
        for key, target in matches:
            try:
                if (value := fields.read(frame, key, target, strict=False)) is not None:
                    body[target.name] = value
            except Rejected as error:
                faults.append(ChannelFault(target.name, error.reason, str(error)))
        try:
            time = fields.time_in(frame, last)
        except Rejected as error:
            if event or not body:
                raise
            faults += [ChannelFault(name, error.reason, str(error)) for name in body]
            body, time = {}, None
        kind: Literal["reading", "event"] = "event" if event else "reading"
        return Item(owner[0], kind, body, time or 0.0, time is not None, tuple(faults))


def _as_text(message: dict[str, Any]) -> str:
    return "{" + ", ".join(f"{key}: {value}" for key, value in json_lines.flat_text(message)) + "}"
