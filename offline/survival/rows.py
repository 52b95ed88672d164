"""The cells of a history's file: each row's unit, ages and count, and the covariates' columns."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from offline.survival.endings import Ending, Endings, FileRows, Note
from twin.components.survival.covariates import Covariate, label
from twin.config.model import Model
from twin.config.survival import Survival
from twin.errors import InputError
from twin.ingest.cells import is_missing, is_number
from twin.ingest.tables.table import Table
from twin.numeric import Floats

MAX_ROWS = 2_000_000
MAX_LEVELS = 100
SECONDS = {"hours": 3600.0, "days": 86_400.0, "years": 365.25 * 86_400}

_ENDLESS = {"inf", "+inf", "infinity", "∞"}  # how tables of intervals close that of a unit still working


class Row(NamedTuple):
    line: int
    unit: str
    began: float | None
    age: float
    entry: float | None
    ending: Ending | None
    sound: float | None  # of a failure that was found later: the last age at which the unit was sound
    units: int  # how many it stands for
    at: int  # its place in the file

    @property
    def failed(self) -> bool:
        return self.ending is not None and self.ending.is_failure


def input_column(table: Table, model: Model, name: str) -> int:
    """An input's column has its name, or else the one under which it is read, if that needs no scaling."""
    found, given = table.find(name), model.inputs.get(name)
    if found is None and given and given.source and (given.scale, given.offset) == (1, 0):
        found = table.find(given.source)
    return table.column(name) if found is None else found


def age_column(table: Table, section: Survival, model: Model) -> int:
    if section.end:
        return table.column(section.end)
    return input_column(table, model, section.age or model.age or "")


def read_covariate(
    table: Table, rows: FileRows, name: str, index: int, labelled: bool
) -> tuple[Covariate, Floats]:
    def blank(cell: str) -> bool:  # "none" is a fine name for a coating
        return is_missing(cell) and cell.strip().lower() not in ("none", "unknown")

    sample = [cells[index] for _, cells in rows[:: 1 + len(rows) // 2000] if not is_missing(cells[index])]
    # A number with a unit or a slip in it should be an error, not a category of its own.
    numeric = 2 * sum(is_number(cell.split()[0]) or not any(map(str.isalpha, cell)) for cell in sample)
    if numeric >= len(sample) and not labelled:
        try:
            return Covariate(name), np.array([table.number(*row, index) for row in rows], float)
        except InputError as error:
            raise InputError(f"{error} If its values are labels, list {name!r} under 'categories'.") from None

    spellings: dict[str, str | None] = {}
    for line, cells in rows:
        if (cell := cells[index]) not in spellings:
            value = table.number(line, cells, index) if is_number(cell) else table.text(line, cells, index)
            spellings[cell] = None if value is None or blank(cell) else label(value)
    labels = [spellings[cells[index]] for _, cells in rows]
    counts = Counter(filter(None, labels))
    if len(counts) > MAX_LEVELS:
        raise InputError(
            f"{table.name}: column {name!r} has {len(counts):,} values, such as {min(counts)!r:.40}, "
            f"and a category may have {MAX_LEVELS}. Group them, or write plain numbers."
        )
    levels = sorted(counts, key=lambda each: (-counts[each], each))
    codes = {level: i for i, level in enumerate(levels)}
    return Covariate(name, levels), np.array([codes.get(each or "") for each in labels], float)


def read_rows(
    table: Table, rows: FileRows, endings: Endings, section: Survival, model: Model, note: Note
) -> Iterator[Row]:
    unit, entry, start, last_sound, count = (
        None if name is None else table.column(name)
        for name in (section.unit, section.entry, section.start, section.last_sound, section.count)
    )
    end = age_column(table, section, model)
    read, per = (table.number, 1.0) if start is None else (table.time, SECONDS[section.age_unit])
    ends = [
        None if last_sound is not None and cells[end].strip().lower() in _ENDLESS else read(line, cells, end)
        for line, cells in rows
    ]
    latest = None if start is None else max((each for each in ends if each is not None), default=None)
    if latest is not None and last_sound is None and (running := ends.count(None)):
        note(f"{running:,} rows have no {section.end!r}, and count as working on the file's latest date.")
    all_failed = not (section.failed or section.mode)

    for at, ((line, cells), until, ending) in enumerate(zip(rows, ends, endings.of_row, strict=True)):
        where = f"{table.name}:{line}"
        origin = 0.0 if start is None else table.time(line, cells, start)
        name = table.text(line, cells, unit) if unit is not None else "-" if endings.repairable else str(at)
        sound = None if last_sound is None else read(line, cells, last_sound)
        if all_failed and last_sound is not None:  # the two ends of the interval tell all
            ending = Ending.WORKING if until is None else Ending.LEFT if sound is None else Ending.FAILED
        if until is None and ending in (None, Ending.WORKING):
            until = latest if sound is None else sound
        if origin is None or until is None or not name:
            empty = start if origin is None else end if until is None else unit
            raise InputError(
                f"{where}: {table.header[empty or 0]!r} is empty. Fill it in, or remove the row."
            )
        entered = None if entry is None else read(line, cells, entry)
        age = (until - origin) / per
        entered, sound = (
            None if each is None else max(each - origin, 0.0) / per for each in (entered, sound)
        )
        if age < 0:
            raise InputError(f"{where}: the age is negative ({age:g}). Check {table.header[end]!r}.")
        for key, value in ((section.entry, entered), (section.last_sound, sound)):
            if value is not None and value > age and not (ending is Ending.LEFT and key != section.entry):
                raise InputError(f"{where}: {key!r} is later than {table.header[end]!r}. Check both.")
        if ending is Ending.INTERVAL and sound is None:
            remedy = "Fill it in." if section.last_sound else "Name its column with 'last_sound'."
            raise InputError(f"{where}: an interval needs the age at which the unit was last sound. {remedy}")
        if ending is Ending.WORKING and sound and sound < age:
            note(f"working units count as sound up to {table.header[end]!r}, not {section.last_sound!r}.")
        sound = 0.0 if ending is Ending.LEFT else sound if ending and ending.is_failure else None
        units = 1 if count is None else _count(table, line, cells, count)
        began = None if start is None else origin / per
        yield Row(line, name.casefold(), began, age, entered, ending, sound, units, at)


def _count(table: Table, line: int, cells: list[str], column: int) -> int:
    value = table.number(line, cells, column)
    if value is None or not 0 <= value <= MAX_ROWS or value != int(value):
        raise InputError(
            f"{table.name}:{line}: column {table.header[column]!r}: {cells[column].strip()!r:.60} is no "
            f"count of units. Write a whole number from 0 to {MAX_ROWS:,}."
        )
    return int(value)
