"""What to say of the sensors, inputs and times for which a table has no column."""

from collections.abc import Callable, Iterable
from contextlib import suppress

from twin.channels.refusals import ChannelFault
from twin.errors import InputError, suggest
from twin.ingest import dates
from twin.ingest.cells import is_number
from twin.ingest.fields import FieldMap
from twin.ingest.misspelling import MOST_NAMES, fault_for, misspells
from twin.ingest.tables.rows import RowReader
from twin.ingest.tables.table import Table


def misspelt_columns(table: Table, fields: FieldMap, reader: RowReader) -> list[ChannelFault]:
    """A fault for each sensor or input that has no column, if a spare one was meant for it."""
    used = {reader.asset_column, *reader.time_columns, *(index for index, _ in reader.columns.values())}
    spare = [name for index, name in enumerate(table.header[:MOST_NAMES]) if index not in used]
    return [
        fault_for(column, name, target.name)
        for name, targets in fields.targets.items()
        for target in targets
        if reader.columns and target.name not in reader.columns
        for column in spare
        if misspells(column, name)
    ]


def no_match(table: Table, maps: Iterable[FieldMap]) -> InputError:
    wanted = [key for fields in maps for key in fields.targets]
    remedy = (
        f"Its columns are {_listed(table.header)}. Rename them, or name them with 'source'."
        if table.has_header
        else "The file has no header. Name its columns in order with --columns."
    )
    remedy += table.encoding_hint
    return InputError(f"{table.name}: no column is a sensor or an input ({_listed(wanted)}). {remedy}")


def note_gaps(table: Table, reader: RowReader, note: Callable[[str], None]) -> None:
    model = reader.model
    used = {index for index, _ in reader.columns.values()}
    spare = [name for index, name in enumerate(table.header) if index not in used][:200]
    for name, each in {**model.sensors, **model.read_inputs}.items():
        if name not in reader.columns:
            remedy = suggest(each.source or name, spare)
            remedy = remedy if remedy.startswith("Did") else ""
            if remedy or name in model.sensors:
                note(f"no column {each.source or name!r}, so {name} is never read. {remedy}".rstrip())
    if reader.clock is None and model.time.source:
        note(f"no column {_listed(model.time.source)}, so the readings have no times.")
    elif reader.clock is None and (dated := _column_of_dates(table, used)):
        note(
            f"the readings have no times. If column {dated!r:.80} holds them, "
            "name it in the model with 'time: {source: COLUMN}'."
        )
    for index in reader.time_columns:
        if table.sample and not reader.is_filled(index):
            note(f"column {table.header[index]!r} starts empty, so those rows have no times.")


def _column_of_dates(table: Table, used: set[int]) -> str | None:
    """The first unused column that starts with a date: most likely the times, under an unusual name."""
    first_row = next(iter(table.sample), [])
    for index, (name, cell) in enumerate(zip(table.header, first_row, strict=False)):
        if index not in used and not is_number(cell):
            with suppress(ValueError):
                dates.from_text(cell, day_first=dates.day_comes_first([cell]) is not False)
                return name
    return None


def _listed(names: list[str]) -> str:
    return ", ".join(f"{name!r:.40}" for name in names[:12]) + (", …" if len(names) > 12 else "")
