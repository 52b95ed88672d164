"""A fleet's history: the file's rows, sorted into lives."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from twin.components.renewal import restarted
from twin.components.survival.covariates import Covariate, label
from twin.config.model import Model
from twin.config.survival import Survival
from twin.errors import InputError
from twin.ingest.cells import is_missing, is_number
from twin.ingest.tables.table import Table, open_table
from twin.numeric import Array, Floats

MAX_ROWS = 2_000_000
MAX_LEVELS = 100
SECONDS = {"hours": 3600.0, "days": 86_400.0, "years": 365.25 * 86_400}

Note = Callable[[str], None]
_Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class LifeHistory:
    name: str
    covariates: list[Covariate]
    # For each life:
    unit: Array
    entry: Floats
    exit: Floats
    failed: Array
    began: Floats  # its date in units of age, or NaN
    # For each row, in order of life and age:
    life: Array
    age: Floats
    raw: Floats  # a column a covariate: its value, the index of its level, or NaN

    def lives(self, keep: Array) -> "LifeHistory":
        rows = keep[self.life]
        return replace(
            self,
            **{key: getattr(self, key)[keep] for key in ("unit", "entry", "exit", "failed", "began")},
            life=(np.cumsum(keep) - 1)[self.life[rows]],
            age=self.age[rows],
            raw=self.raw[rows],
        )

    def spans(self) -> Iterator[slice]:
        """Each life's rows."""
        edges = np.searchsorted(self.life, np.arange(len(self.exit) + 1))
        return (slice(start, stop) for start, stop in pairwise(edges.tolist()))

    def until(self, date: float) -> "LifeHistory":
        """What was known on that date."""
        kept = self.lives(self.began + self.entry < date)
        end = np.minimum(kept.exit, date - kept.began)
        later = kept.age > end[kept.life]
        # A life's only row describes all of it, but a later reading was not yet made.
        raw = np.where(
            (later & (np.bincount(kept.life) > 1)[kept.life])[:, None] & kept.moving(), np.nan, kept.raw
        )
        age = np.minimum(kept.age, end[kept.life])
        return replace(kept, exit=end, failed=kept.failed & (end == kept.exit), age=age, raw=raw)

    def per_life(self, reduce: np.ufunc) -> Floats:
        """`np.fmin` or `np.fmax` of each covariate over each life."""
        result: Floats = reduce.reduceat(self.raw, np.flatnonzero(np.diff(self.life, prepend=-1)))
        return result

    def moving(self) -> Array:
        """Which covariates change within a life."""
        return np.asarray((self.per_life(np.fmax) > self.per_life(np.fmin)).any(axis=0))


class _Row(NamedTuple):
    line: int
    unit: str
    began: float | None
    age: float
    entry: float | None
    failed: bool | None
    at: int  # its place in the file


def read_history(section: Survival, model: Model, note: Note) -> LifeHistory:
    with open_table(section.history, section.columns) as table:
        rows: _Rows = []
        for row in table:
            if len(rows) == MAX_ROWS:
                raise InputError(f"{table.name}: it has over {MAX_ROWS:,} rows. Keep fewer readings a life.")
            rows.append(row)
        if not rows:
            raise InputError(f"{table.name}: it has no rows. Give one a life, or one a reading.")
        names = section.text_inputs()
        covariates, raw = [], np.empty((len(rows), len(names)))
        for i, name in enumerate(names):
            labelled = name in section.categories or name in section.strata
            covariate, raw[:, i] = _covariate(table, rows, name, _column(table, model, name), labelled)
            covariates.append(covariate)
            if (span := model.inputs[name].range) and covariate.levels is None:
                junk = (raw[:, i] < span[0]) | (raw[:, i] > span[1])
                raw[junk, i] = np.nan
                if junk.any():
                    note(f"{junk.sum():,} values of {name!r} are outside its 'range', and count as empty.")
        lives = list(_lives(table.name, list(_rows(table, rows, section, model, note))))
    order = np.array([row.at for life in lives for row in life])
    units = {name: i for i, name in enumerate(dict.fromkeys(life[0].unit for life in lives))}
    history = LifeHistory(
        table.name,
        covariates,
        unit=np.array([units[life[0].unit] for life in lives]),
        entry=_entries(lives),
        exit=np.array([life[-1].age for life in lives]),
        failed=np.array([not section.failed or bool(life[-1].failed) for life in lives]),
        began=np.array([life[0].began for life in lives], float),
        life=np.repeat(np.arange(len(lives)), [len(life) for life in lives]),
        age=np.array([row.age for life in lives for row in life]),
        raw=raw[order],
    )
    if not section.unit and _look_like_readings(history):
        raise InputError(
            f"{table.name}: the rows look like readings. Name the column of unit ids with 'unit'."
        )
    if not section.failed:
        note(f"no 'failed' column is named, so all {len(lives):,} lives count as ending in failure.")
    unclear = np.array([bool(section.failed) and len(life) == 1 and life[0].failed is None for life in lives])
    if unclear.any() and any(life[-1].failed is False for life in lives):
        line = lives[int(unclear.argmax())][0].line
        raise InputError(f"{table.name}:{line}: {section.failed!r} is empty. Say whether this unit failed.")
    if (unseen := (history.entry > 0) & (history.entry >= history.exit)).any():
        note(f"{unseen.sum():,} lives end at the age of their entry, and are left out.")
    return history.lives(~unseen)


def _look_like_readings(history: LifeHistory) -> bool:
    """Ages climb from row to row, and start again after every failure."""
    rising = np.diff(history.exit) > 0
    ends = history.failed[:-1]
    return bool(ends.sum() >= 3 and not rising[ends].any() and rising.mean() > 0.75)


def _column(table: Table, model: Model, name: str) -> int:
    """An input's column has its name, or else the one under which it is read, if that needs no scaling."""
    found, given = table.find(name), model.inputs.get(name)
    if found is None and given and given.source and (given.scale, given.offset) == (1, 0):
        found = table.find(given.source)
    return table.column(name) if found is None else found


def _covariate(table: Table, rows: _Rows, name: str, index: int, labelled: bool) -> tuple[Covariate, Floats]:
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


def _rows(table: Table, rows: _Rows, section: Survival, model: Model, note: Note) -> Iterator[_Row]:
    unit, failed, entry, start = (
        None if name is None else table.column(name)
        for name in (section.unit, section.failed, section.entry, section.start)
    )
    end = table.column(section.end) if section.end else _column(table, model, section.age or model.age or "")
    read, per = (table.number, 1.0) if start is None else (table.time, SECONDS[section.age_unit])
    ends = [read(line, cells, end) for line, cells in rows]
    latest = None if start is None else max((each for each in ends if each is not None), default=None)
    if latest is not None and (running := ends.count(None)):
        note(f"{running:,} rows have no {section.end!r}, and count as working on the file's latest date.")

    for at, ((line, cells), until) in enumerate(zip(rows, ends, strict=True)):
        where = f"{table.name}:{line}"
        flag = None if failed is None else table.flag(line, cells, failed)
        origin = 0.0 if start is None else table.time(line, cells, start)
        name = str(at) if unit is None else table.text(line, cells, unit)
        if until is None and not flag:
            until = latest
        if origin is None or until is None or not name:
            empty = start if origin is None else end if until is None else unit
            raise InputError(
                f"{where}: {table.header[empty or 0]!r} is empty. Fill it in, or remove the row."
            )
        entered = None if entry is None else read(line, cells, entry)
        age, entered = (until - origin) / per, None if entered is None else max(entered - origin, 0.0) / per
        if age < 0:
            raise InputError(f"{where}: the age is negative ({age:g}). Check {table.header[end]!r}.")
        if entered is not None and entered > age:
            raise InputError(f"{where}: {section.entry!r} is later than {table.header[end]!r}. Check both.")
        yield _Row(line, name.casefold(), None if start is None else origin / per, age, entered, flag, at)


def _lives(file: str, rows: list[_Row]) -> Iterator[list[_Row]]:
    groups: dict[tuple[str, float | None], list[_Row]] = {}
    for row in rows:
        groups.setdefault((row.unit, row.began), []).append(row)
    steps = [b.age >= a.age for group in groups.values() for a, b in pairwise(group)]
    # Only in a file that is in order can an age that starts again be the unit's next life.
    in_order = sum(steps) >= 0.75 * len(steps)
    for group in groups.values():
        starts = [0]
        if in_order and group[0].began is None:
            starts += [i for i in range(1, len(group)) if restarted(group[i].age, group[i - 1].age)]
        for start, stop in pairwise([*starts, len(group)]):
            life = sorted(group[start:stop], key=lambda row: (row.age, bool(row.failed)))
            if early := next((row for row in life if row.failed and row.age < life[-1].age), None):
                raise InputError(
                    f"{file}:{early.line}: unit {early.unit!r:.60} fails here, yet is older on line "
                    f"{life[-1].line}. Mark only a life's last row as failed, and count each life from 0. "
                    "If each row is a whole life, leave out 'unit'."
                )
            yield life


def _entries(lives: list[list[_Row]]) -> Floats:
    """A unit whose readings begin in mid-life is in the file only because it lasted that long."""
    gaps = [b.age - a.age for life in lives for a, b in pairwise(life) if b.age > a.age]
    soon = 2 * float(np.median(gaps)) if gaps else np.inf
    entries = []
    for life in lives:
        stated = [row.entry for row in life if row.entry is not None]
        late = soon < life[0].age < life[-1].age
        entries.append(min(stated) if stated else life[0].age if late else 0.0)
    return np.array(entries)
