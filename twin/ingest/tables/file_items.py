"""The readings and events in a file, each with its line and its asset."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from typing import Any, Literal

from twin.channels.refusals import ChannelFault
from twin.config.schema import Config
from twin.errors import InputError, Rejected, suggest
from twin.ingest import bad_news, dates, json_lines, shapes, waveforms
from twin.ingest.cells import fold, is_number
from twin.ingest.events import event_body
from twin.ingest.fields import FieldMap, label
from twin.ingest.items import Frame, Item, merged
from twin.ingest.misspelling import MOST_NAMES, Misspellings, fault_for, misspells
from twin.ingest.tables import long_format, ordering
from twin.ingest.tables.long_format import Entry, LongRowReader
from twin.ingest.tables.rows import RowReader
from twin.ingest.tables.table import Damage, Table

_PEEK = 1000  # entries that show which way a file runs
_MAX_NAMES = 2**17  # spellings of assets and keys that are remembered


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
        self._table, self._config, self._only, self._refuse, self._note = table, config, only, refuse, note
        names = list(config.models)
        if only is not None:
            if (key := config.entry_of(only)) is None:
                raise InputError(f"--asset: no entry under 'assets' admits {only!r:.80}. {self._known(only)}")
            names = [config.assets[key].model]
        self._maps = {name: FieldMap(name, config.models[name]) for name in names}
        self._misspellings = {name: Misspellings(fields) for name, fields in self._maps.items()}
        self._owners: dict[str, tuple[str, str] | None] = {}
        self._advised = False
        self._broken: list[tuple[int, Damage]] = []  # since the last whole row

    def __iter__(self) -> Iterator[Entry]:
        objects = self._table.objects
        return self._rows() if objects is None else self._oldest_first(self._objects(objects))

    def _known(self, asset: str) -> str:
        remedy = suggest(asset, list(self._config.assets)[:200])
        if remedy.startswith("Did") and "*" in remedy:  # a pattern is no id to type
            return remedy.replace("Did you mean", "Should it match the pattern")
        return remedy

    def _owner(self, named: str) -> tuple[str, str] | None:
        """The asset and the model that a row's id means. None if only another asset is wanted."""
        if named in self._owners:
            return self._owners[named]
        if not (text := label(named)):
            raise Rejected("unknown_asset", "the row names no asset. Fill it in.")
        owner = None
        for model, fields in self._maps.items():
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
        if len(self._owners) < _MAX_NAMES:
            self._owners[named] = owner
        return owner

    def _unnamed(self, models: list[str]) -> tuple[str, str]:
        asset = self._only or (self._config.sole_asset(models[0]) if len(models) == 1 else None)
        if asset is None:
            raise InputError(
                f"{self._table.name}: nothing says which asset this is for. Add an 'asset' column, "
                f"or give --asset ID. {self._known('')}"
            )
        return asset, models[0]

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
            raise self._no_match()
        column = next((r.asset_column for r in readers.values() if r.asset_column is not None), None)
        most = max(len(reader.columns) for reader in readers.values())
        fixed = (
            self._unnamed([n for n, r in readers.items() if len(r.columns) == most])
            if column is None
            else None
        )
        for name in [fixed[1]] if fixed else readers:
            self._note_gaps(readers[name])
        return self._oldest_first(self._entries(every, fixed, column))

    def _long_rows(self, tags: int) -> Iterator[Entry]:
        table = self._table
        every = {name: LongRowReader(table, fields, tags) for name, fields in self._maps.items()}
        column = next((r.asset_column for r in every.values() if r.asset_column is not None), None)
        named = [name for name, reader in every.items() if any(map(reader.wants, table.sample))]
        fixed = self._unnamed(named or list(every)) if column is None else None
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
        misspelt = {name: self._misspelt_columns(reader) for name, reader in readers.items()}
        self._table.on_damage = self._on_damage
        for line, cells in self._table:
            if self._broken:
                yield from self._lost_rows(fixed and fixed[0], given)
            try:
                owner = fixed or self._owner(cells[column or 0])
            except Rejected as error:
                self._refuse(line, error)
                continue
            if not owner:
                continue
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

    def _misspelt_columns(self, reader: RowReader) -> list[ChannelFault]:
        """A fault for each sensor or input that has no column, if a spare one was meant for it."""
        used = {reader.asset_column, *reader.time_columns, *(index for index, _ in reader.columns.values())}
        spare = [name for index, name in enumerate(self._table.header[:MOST_NAMES]) if index not in used]
        return [
            fault_for(column, name, target.name)
            for name, targets in self._maps[reader.name].targets.items()
            for target in targets
            if reader.columns and target.name not in reader.columns
            for column in spare
            if misspells(column, name)
        ]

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
            for asset in self._assets_in(text):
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

    def _is_event(self, message: dict[str, Any]) -> bool:
        """A finding that lacks its kind and gives the usage must not pass for a reading of the usage."""
        if message.get("event") is not None:
            return True
        has_result = "component" in message and ("found" in message or "size" in message)
        if not has_result and message.get("found") is not True:
            return False
        return any(each.startswith("inspection") for each in self._implied_by(_as_text(message)))

    def _assets_in(self, text: str) -> list[str]:
        """Those that it names. If it names none, any asset of the file may be meant."""
        keys = {"asset", *(fields.model.asset.source or "asset" for fields in self._maps.values())}
        named = [name for key in sorted(keys) for name in bad_news.values_in(text, key)]
        owners: list[tuple[str, str] | None] = []
        for name in named:
            with suppress(Rejected):
                owners.append(self._owner(name))
        if not named:
            owners += self._owners.values()
        if not (named or any(owners)):
            for model in self._maps:
                with suppress(InputError):
                    owners.append(self._unnamed([model]))
        return [*dict.fromkeys(owner[0] for owner in owners if owner)]

    def _undated(self, line: int, asset: str, channels: list[str], error: Rejected) -> Iterator[Entry]:
        self._refuse(line, error)
        if faults := tuple(ChannelFault(name, error.reason, str(error)) for name in channels):
            yield line, Item(asset, "reading", {}, 0.0, False, faults)

    def _count(self, line: int, faults: Iterable[ChannelFault]) -> None:
        for fault in faults:
            self._refuse(line, Rejected(fault.reason, fault.detail))

    def _no_match(self) -> InputError:
        table, wanted = self._table, [key for fields in self._maps.values() for key in fields.targets]
        remedy = (
            f"Its columns are {_listed(table.header)}. Rename them, or name them with 'source'."
            if table.has_header
            else "The file has no header. Name its columns in order with --columns."
        )
        remedy += table.encoding_hint
        return InputError(f"{table.name}: no column is a sensor or an input ({_listed(wanted)}). {remedy}")

    def _note_gaps(self, reader: RowReader) -> None:
        model = reader.model
        used = {index for index, _ in reader.columns.values()}
        spare = [name for index, name in enumerate(self._table.header) if index not in used][:200]
        for name, each in {**model.sensors, **model.read_inputs}.items():
            if name not in reader.columns:
                remedy = suggest(each.source or name, spare)
                remedy = remedy if remedy.startswith("Did") else ""
                if remedy or name in model.sensors:
                    self._note(
                        f"no column {each.source or name!r}, so {name} is never read. {remedy}".rstrip()
                    )
        if reader.clock is None and model.time.source:
            self._note(f"no column {_listed(model.time.source)}, so the readings have no times.")
        elif reader.clock is None and (dated := self._column_of_dates(used)):
            self._note(
                f"the readings have no times. If column {dated!r:.80} holds them, "
                "name it in the model with 'time: {source: COLUMN}'."
            )
        for index in reader.time_columns:
            if self._table.sample and not reader.is_filled(index):
                self._note(f"column {self._table.header[index]!r} starts empty, so those rows have no times.")

    def _column_of_dates(self, used: set[int]) -> str | None:
        """The first unused column that starts with a date: most likely the times, under an unusual name."""
        first_row = next(iter(self._table.sample), [])
        for index, (name, cell) in enumerate(zip(self._table.header, first_row, strict=False)):
            if index not in used and not is_number(cell):
                with suppress(ValueError):
                    dates.from_text(cell, day_first=dates.day_comes_first([cell]) is not False)
                    return name
        return None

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
                if "event" not in known and self._is_event(message):
                    found = [self._item(Frame(message, message.get("time")), event_body(message), last)]
                else:
                    if not message.keys() <= spelled.keys() and len(spelled) < _MAX_NAMES:
                        spelled |= {
                            key: folded.get(fold(key), key) for key in message.keys() - spelled.keys()
                        }
                    renamed = {
                        k if spelled.get(k, k) in message else spelled[k]: v for k, v in message.items()
                    }
                    renamed = waveforms.packed(renamed, sampled) if sampled else renamed
                    found = self._readings(shapes.of_json(renamed), last)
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
            owner = self._owner(named)
        else:
            models = [name for name, fields in self._maps.items() if any(fields.matches(frame))]
            owner = self._unnamed(models or list(self._maps))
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


def _listed(names: list[str]) -> str:
    return ", ".join(f"{name!r:.40}" for name in names[:12]) + (", …" if len(names) > 12 else "")
