"""What a history's `failed` and `mode` columns say of each row."""

import unicodedata
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from offline.text import listed
from twin.components.survival.covariates import label
from twin.config.survival import Survival
from twin.errors import InputError, suggest
from twin.ingest.cells import is_missing, to_flag
from twin.ingest.tables.table import Table

MAX_MODES = 50

Note = Callable[[str], None]
FileRows = list[tuple[int, list[str]]]


class Ending(Enum):
    WORKING = "working"  # right censored
    FAILED = "failed"
    LEFT = "left"  # found failed: it failed at some earlier age
    INTERVAL = "interval"  # it failed after the age at which it was last seen sound

    @property
    def is_failure(self) -> bool:
        return self is not Ending.WORKING


_FAILURE_WORDS = {"failed", "fail", "failure", "dead", "broken", "exact"}
_REPAIR_WORDS = {"repair", "repaired", "replacement", "replaced"}
_WORKING_WORDS = {"censored", "censor", "right", "rightcensored", "suspended", "suspension", "runout", "end"}
_WORKING_WORDS |= {"survived", "running", "working", "alive", "inservice", "ok", "s", "c"}
_WORDS = {
    **dict.fromkeys(_FAILURE_WORDS | _REPAIR_WORDS, Ending.FAILED),
    **dict.fromkeys(_WORKING_WORDS, Ending.WORKING),
    **dict.fromkeys(("left", "leftcensored"), Ending.LEFT),
    **dict.fromkeys(("interval", "intervalcensored"), Ending.INTERVAL),
}


class Endings(NamedTuple):
    of_row: list[Ending | None]  # None where the file does not say
    modes: list[str | None]  # by row, in the spelling that the file first gives each
    repairable: bool


def read_endings(table: Table, rows: FileRows, section: Survival, note: Note) -> Endings:
    status = section.failed or section.mode
    if status is None:
        return Endings([None] * len(rows), [None] * len(rows), bool(section.repairable))
    column = table.column(status)
    mode_column = table.column(section.mode) if section.mode else None
    cells = [table.text(line, row, column) for line, row in rows]
    words = {cell: _word(cell) for cell in dict.fromkeys(cells)}
    present = set(words.values())

    if all(map(is_missing, words)):  # or it would pass for a fleet that never failed
        raise InputError(f"{table.name}: column {status!r} is empty. Say in it how each life ended.")

    def refuse(cell: str, why: str) -> InputError:
        return InputError(f"{table.name}:{rows[cells.index(cell)][0]}: column {status!r}: {cell!r:.60} {why}")

    meanings: dict[str, Ending | None] = {}
    unknown = []
    for cell, word in words.items():
        if word in _REPAIR_WORDS and present & _FAILURE_WORDS:
            raise refuse(cell, "may or may not follow a failure. Write Failed or Censored.")
        if word == "f" and present <= {"f", ""}:
            raise refuse(cell, "may mean failed or false. Write Failed or Censored.")
        try:
            meanings[cell] = _meaning(cell, word, present)
        except ValueError:
            unknown.append(cell)

    if mode_column == column:
        # Only a failure has a mode, so an empty cell is a unit that still works.
        meanings |= {cell: Ending.WORKING for cell in meanings if is_missing(cell)}
        meanings |= {cell: Ending.FAILED for cell in words if cell.casefold() == "unknown"}
    elif unknown:
        if mode_column is not None or not _name_modes(unknown, meanings, present):
            raise refuse(
                unknown[0],
                "is neither true nor false. Use 1/0, or Failed, Censored, Left and Interval. "
                "If the column holds failure modes, name it with 'mode' in place of 'failed'.",
            )
        mode_column = column
    if mode_column == column:
        for cell, word in words.items():
            # C may be the third mode, and Left the left bearing. As survivors, they would hide failures.
            if word == "left" or (len(word) == 1 and word.isalpha() and meanings.get(cell) is Ending.WORKING):
                raise refuse(cell, "may be a failure mode or not. Name another column as 'failed'.")
    meanings |= dict.fromkeys(unknown, Ending.FAILED)
    if unknown:
        spellings = {label(cell): cell for cell in reversed(words) if meanings[cell] is Ending.FAILED}
        names = listed([repr(cell[:40]) for cell in reversed(spellings.values())])
        note(f"in {status!r}, {names} count as failure modes. Check that each of them is a failure.")

    endings = [meanings[cell] for cell in cells]
    repairable = section.repairable
    if repairable is None:
        repairable = "end" in present and bool(present & _REPAIR_WORDS)
    return Endings(endings, _modes(table, rows, mode_column, endings, section), repairable)


def is_word(cell: str) -> bool:
    """Whether it says how a life ended, whatever its column is called."""
    return _word(cell) in _WORDS


def tells_endings(cells: set[str], flags_too: bool) -> bool:
    """Whether a column of these cells would tell failures from survivors."""
    present = set(map(_word, cells))
    if not (flags_too or present & _WORKING_WORDS):
        return False
    try:
        meanings = {_meaning(cell, _word(cell), present) for cell in cells}
    except ValueError:
        return False
    return Ending.WORKING in meanings and len(meanings - {None}) > 1


def _word(cell: str) -> str:
    """Case, spaces and punctuation do not count: `Right-censored` is `rightcensored`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", cell).casefold()))


def _meaning(cell: str, word: str, present: set[str]) -> Ending | None:
    if word in _WORDS:
        return _WORDS[word]
    if word == "f" and present & _WORKING_WORDS and "t" not in present:
        return Ending.FAILED  # beside S for suspended, F is not "false"
    flag = to_flag(cell)
    return None if flag is None else Ending.FAILED if flag else Ending.WORKING


def _name_modes(unknown: list[str], meanings: dict[str, Ending | None], present: set[str]) -> bool:
    """A column of modes has a word for the survivors, and none that means simply "failed"."""
    no_failure_word = not any(each and each.is_failure for each in meanings.values())
    worded = all(any(map(str.isalpha, cell)) for cell in unknown)
    return no_failure_word and worded and bool(present & _WORKING_WORDS)


def _modes(
    table: Table, rows: FileRows, column: int | None, endings: list[Ending | None], section: Survival
) -> list[str | None]:
    spellings: dict[str, str] = {}
    modes: list[str | None] = [None] * len(rows)
    for at, ((line, cells), ending) in enumerate(zip(rows, endings, strict=True)):
        if column is not None and ending and ending.is_failure and not is_missing(cells[column]):
            text = table.text(line, cells, column)
            modes[at] = spellings.setdefault(label(text), text)
    if len(spellings) > MAX_MODES:
        raise InputError(
            f"{table.name}: there are {len(spellings):,} failure modes, and the limit is {MAX_MODES}. "
            "Group them."
        )
    for wanted in section.modes:
        if label(wanted) not in spellings:
            remedy = suggest(str(wanted), spellings.values()) if spellings else "Name its column with 'mode'."
            raise InputError(f"{table.name}: no failure has the mode {wanted!r:.60}. {remedy}")
    return modes
