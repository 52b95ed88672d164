"""Signs that a history means something other than what the config reads in it.

Each of these slips gives a fit that looks sound and can understate the risk, so each is a doubt on every
record until the config settles it.
"""

from collections.abc import Iterator
from contextlib import suppress

from offline.survival.endings import Endings, FileRows, Note, is_word, tells_endings
from offline.survival.rows import Row, age_column, input_column
from offline.text import listed
from twin.config.model import Model
from twin.config.survival import Survival
from twin.errors import InputError
from twin.ingest.cells import fold
from twin.ingest.tables.table import Table

_MOST_NAMED = 200  # unused columns, in one note

# Usual names of columns, in lower case and without punctuation.
_COUNTS = {"count", "counts", "quantity", "qty", "freq", "frequency", "n", "units", "numberinstate"}
_COUNTS |= {"numberofunits", "nunits", "numunits", "anzahl", "nombre", "cantidad"}
_ENTRIES = {"entry", "entryage", "entrytime", "ageatentry", "truncation", "lefttruncation"}
_ENTRIES |= {"start", "startage", "tstart"}
_LAST_SOUND = {"lastsound", "lastinspected", "lastinspection", "lower", "lowerbound", "lowerlimit"}
_SURVIVORS = {"censored", "iscensored", "rightcensored", "suspended", "suspension", "survived", "alive"}
_ENDINGS = {"failed", "failure", "event", "status", "state", "dead", "censor", *_SURVIVORS}


def doubt_of(
    table: Table,
    cells: FileRows,
    rows: list[Row],
    endings: Endings,
    section: Survival,
    model: Model,
    note: Note,
) -> str | None:
    """Names the columns that nothing reads, and notes every doubt. Gives the first."""
    keys = (section.unit, section.start, section.entry, section.failed, section.mode, section.last_sound)
    used = {table.column(name) for name in (*keys, section.count, *section.ignore) if name}
    used |= {input_column(table, model, name) for name in section.text_inputs()}
    used.add(age_column(table, section, model))
    unused = [i for i, name in enumerate(table.header) if i not in used and name.strip()]
    if unused:
        names = listed([repr(table.header[i][:60]) for i in unused], _MOST_NAMED)
        note(f"these columns of {section.history.name} are not used: {names}.")

    has_readings = not endings.repairable and len({row.unit for row in rows}) < len(rows)
    doubts = [
        f"the history's column {table.header[i]!r:.60} looks like {what}. "
        f"Name it with {key!r}, or list it under 'ignore'."
        for i in unused
        for key, what in _roles(table, cells, rows, i, section, has_readings)
    ]
    if section.failed and fold(section.failed) in _SURVIVORS:
        column = table.column(section.failed)
        if not any(map(is_word, {row[column] for _, row in cells})):
            doubts.append(
                f"true in the history's column {section.failed!r} is read as a failure, though its name says "
                "the opposite. Write Failed and Censored in it, or rename it."
            )
    only_ages = not (unused or section.ignore or section.text_inputs() or section.start)
    if has_readings and only_ages and _all_failed(section) and section.repairable is None:
        doubts.append(
            "the history has several ages for a unit, and only the last of a life is read as a failure. "
            "If each is one, add 'failed' and 'repairable: true'. Otherwise write 'repairable: false'."
        )
    for doubt in doubts:
        note(doubt)
    return doubts[0] if doubts else None


def _all_failed(section: Survival) -> bool:
    return not (section.failed or section.mode or section.last_sound)


def _roles(
    table: Table, cells: FileRows, rows: list[Row], column: int, section: Survival, has_readings: bool
) -> Iterator[tuple[str, str]]:
    """The key under which an unused column seems to belong, and what it seems to hold."""
    name = fold(table.header[column])
    values = {row[column].strip() for _, row in cells}
    if name in _COUNTS and not (section.count or has_readings) and _could_be_counts(values):
        yield "count", "a count of units, yet each row is taken as one"
    if name in _ENTRIES and not section.entry and _could_be_earlier_ages(table, cells, rows, column):
        yield "entry", "the age at which observation began, yet each unit is taken as watched from new"
    if name in _LAST_SOUND and not section.last_sound and _could_be_earlier_ages(table, cells, rows, column):
        yield "last_sound", "the age at which a unit was last sound, yet each failure's age is taken as exact"
    if _all_failed(section) and tells_endings(values, flags_too=name in _ENDINGS):
        yield "failed", "a record of how each life ended, yet every life is taken to end in failure"


def _could_be_counts(cells: set[str]) -> bool:
    """Whole numbers, and not all of them 1."""
    values = {cell.removesuffix(".0").replace(",", "") for cell in cells if cell}
    return all(map(str.isdigit, values)) and not values <= {"1"}


def _could_be_earlier_ages(table: Table, cells: FileRows, rows: list[Row], column: int) -> bool:
    """Mostly numbers up to their row's age, and some between that and 0. A few bad cells hide nothing."""
    earlier = []
    for (line, each), row in zip(cells, rows, strict=True):
        with suppress(InputError):
            if (value := table.number(line, each, column) or 0.0) <= row.age:
                earlier.append(0 < value < row.age)
    return 2 * len(earlier) > len(rows) and any(earlier)
