"""A file of past readings, by asset, read as `twin replay` would read it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from twin.channels.computed import ComputedInputs
from twin.channels.values import bad_values
from twin.config.model import Model
from twin.config.schema import AssetEntry, Config
from twin.errors import InputError, Rejected, suggest
from twin.ingest.fields import FieldMap
from twin.ingest.items import Item
from twin.ingest.replay import Tally
from twin.ingest.tables.file_items import FileItems
from twin.ingest.tables.rows import RowReader
from twin.ingest.tables.table import Table, open_table
from twin.operation import Operation
from twin.record import Inputs

MAX_ROWS = 2_000_000


class Row(NamedTuple):
    """A reading, or an event."""

    line: int
    time: float | None  # epoch seconds
    usage: float | None  # the `age` input, or hours since the asset's first row
    inputs: Inputs  # all that hold at this row. Rows share it, so do not change it
    sensors: dict[str, float]  # those that this row read, within their ranges
    event: dict[str, Any] | None = None


Rows = dict[str, list[Row]]  # by asset, oldest first


@dataclass(frozen=True)
class Selection:
    """Which file to read, and how."""

    path: str
    asset: str | None = None
    columns: Sequence[str] | None = None
    wide: str | None = (
        None  # the input or sensor that the cells hold, in a table with a column for each asset
    )
    until: float | None = None  # the last time to use, in epoch seconds
    until_age: float | None = None  # or the last usage


def read_rows(config: Config, name: str, selection: Selection, tally: Tally) -> Rows:
    """The rows of the model `name`. What is left out is counted in `tally`."""
    model, config = config.models[name], _admitting_all(config, name)
    items: dict[str, list[tuple[int, Item]]] = {}
    with open_table(selection.path, selection.columns) as table:

        def refuse(line: int, error: Rejected) -> None:
            place = f"{table.name}:{line}: "
            tally.refuse(error.reason, line, place + str(error).removeprefix(place))

        def note(text: str) -> None:
            tally.notes.append(f"{table.name}: {text}")

        table.on_damage = refuse
        entries = (
            _wide(table, name, model, selection.wide)
            if selection.wide
            else iter(FileItems(table, config, selection.asset, refuse, note))
        )
        for line, item in islice(entries, MAX_ROWS):
            for fault in item.faults:
                refuse(line, Rejected(fault.reason, fault.detail))
            if item.kind == "reading":
                for key, error in bad_values(model, item.body, ()).items():
                    refuse(line, error)
                    del item.body[key]
                for key in item.body.keys() & model.sensors.keys():
                    if (span := model.sensors[key].range) and not span[0] < item.body[key] < span[1]:
                        refuse(line, Rejected("out_of_range", f"{key} is at or past an end of its range."))
                        del item.body[key]
            entry = config.entry_of(item.asset)
            if item.body and (entry is None or config.assets[entry].model == name):
                items.setdefault(item.asset, []).append((line, item))
        if next(entries, None):
            raise InputError(f"{table.name}: it has over {MAX_ROWS:,} readings. Give a part of them.")
    rows = {}
    for asset, each in items.items():
        starting = config.assets[entry].inputs if (entry := config.entry_of(asset)) else {}
        if kept := [row for row in _followed(model, starting, each) if _in_time(row, selection)]:
            rows[asset] = kept
    if not any(row.sensors for each in rows.values() for row in each):
        period = "" if selection.until is None and selection.until_age is None else " up to --until"
        raise InputError(f"{table.name}: it holds no reading of a sensor of {name}{period}.")
    return rows


def _admitting_all(config: Config, name: str) -> Config:
    """Past units need not be listed under `assets`, as they are no longer monitored."""
    entry = AssetEntry(model=name)
    assets = dict(config.assets)
    if not any(each.model == name and "*" not in key for key, each in assets.items()):
        assets.setdefault(name, entry)  # for a file that names no asset
    assets.setdefault("*", entry)
    return Config.model_construct(models={name: config.models[name]} | config.models, assets=assets)


def _in_time(row: Row, selection: Selection) -> bool:
    if selection.until is None:
        return selection.until_age is None or (row.usage or 0.0) <= selection.until_age
    if row.time is None:
        raise InputError(
            f"{selection.path}:{row.line}: this row has no time to hold against --until. "
            "Give each row a time, and name their column in the model with 'time: {source: COLUMN}'."
        )
    return row.time <= selection.until


def _followed(model: Model, starting: Inputs, items: list[tuple[int, Item]]) -> Iterator[Row]:
    defaults = {key: each.default for key, each in model.inputs.items() if each.default is not None}
    operation = Operation({**defaults, **starting}, model.age)
    computed = ComputedInputs(model, operation) if model.computed_inputs else None
    if all(item.stamped for _, item in items):
        items.sort(key=lambda entry: entry[1].time)
    for line, item in items:
        time = item.time if item.stamped else None
        operation.advance(time)
        if item.kind == "event":
            yield Row(line, time, operation.usage, operation.inputs, {}, item.body)
            continue
        inputs = {key: value for key, value in item.body.items() if key in model.inputs}
        if inputs or computed:
            operation.inputs = operation.inputs | inputs
        if computed:
            computed.read(inputs)
        sensors = {key: value for key, value in item.body.items() if key in model.sensors}
        yield Row(line, time, operation.usage, operation.inputs, sensors)


def _wide(table: Table, name: str, model: Model, held: str) -> Iterator[tuple[int, Item]]:
    """Each column that is no input or sensor is an asset's, and its cells are values of `held`."""
    channels = {**model.read_inputs, **model.sensors}
    if held not in channels:
        raise InputError(f"--wide: {held!r:.80} is no input or sensor. {suggest(held, channels)}")
    reader, source = RowReader(table, FieldMap(name, model)), channels[held]
    common = {index for index, _ in reader.columns.values()}
    if not common or held in reader.columns:
        raise InputError(
            f"{table.name}: with --wide {held}, one column is another input or sensor, and the rest are "
            "assets. Name that column with 'source'."
        )
    assets = {i: title.strip() for i, title in enumerate(table.header) if i not in common and title.strip()}
    if len(set(assets.values())) < len(assets):
        raise InputError(f"{table.name}: two columns have one name. Give each asset its own.")
    for line, cells in table:
        values = reader.values(line, cells)
        for index, asset in assets.items():
            if (value := table.number(line, cells, index)) is not None:
                body = {**values, held: value * source.scale + source.offset}
                yield line, Item(asset, "reading", body, 0.0, False)
