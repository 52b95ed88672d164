"""A fleet's history: the file's rows, sorted into lives."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from offline.survival.endings import Ending, FileRows, Note, read_endings
from offline.survival.misreading import doubt_of
from offline.survival.rows import MAX_ROWS, Row, input_column, read_covariate, read_rows
from twin.components.renewal import restarted
from twin.components.survival.covariates import Covariate, label
from twin.config.model import Model
from twin.config.survival import Survival
from twin.errors import InputError
from twin.ingest.tables.table import Table, open_table
from twin.numeric import Array, Floats

MAX_INTERVALS = 50_000

_BY_LIFE = ("unit", "entry", "exit", "failed", "began", "sound", "mode")
_INSTANT = 1e-12  # of an age: parts two failures that a repairable unit had at once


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
    sound: (
        Floats  # if it failed at an unknown age before `exit`, the last age at which it was sound; else NaN
    )
    mode: Array  # of its failure: an index into `modes`, or -1
    # For each row, in order of life and age:
    life: Array
    age: Floats
    raw: Floats  # a column a covariate: its value, the index of its level, or NaN
    modes: tuple[str, ...] = ()
    # If true, a "life" is the stretch from one of a unit's failures to the next, at the unit's own age.
    repairable: bool = False
    doubt: str | None = None  # a reason to think that the file was misread

    def lives(self, keep: Array) -> "LifeHistory":
        rows = keep[self.life]
        return replace(
            self,
            **{key: getattr(self, key)[keep] for key in _BY_LIFE},
            life=(np.cumsum(keep) - 1)[self.life[rows]],
            age=self.age[rows],
            raw=self.raw[rows],
        )

    def repeated(self, counts: Array) -> "LifeHistory":
        """With each life that many times, as units of their own. Every life must be a single row."""
        which = np.repeat(np.arange(len(counts)), counts)
        copies = replace(self, **{key: getattr(self, key)[which] for key in (*_BY_LIFE, "age", "raw")})
        return replace(copies, unit=np.arange(len(which)), life=np.arange(len(which)))

    def failing_by(self, counted: Array) -> "LifeHistory":
        """With only these lives' failures. Any other failure censors its life, where it was last sound."""
        lost = self.failed & ~counted
        end = np.where(lost, np.fmin(self.sound, self.exit), self.exit)
        return replace(
            self,
            exit=end,
            failed=self.failed & counted,
            sound=np.where(lost, np.nan, self.sound),
            mode=np.where(lost, -1, self.mode),
            age=np.minimum(self.age, end[self.life]),
        )

    @property
    def has_intervals(self) -> bool:
        return not np.isnan(self.sound).all()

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


def read_history(section: Survival, model: Model, note: Note) -> LifeHistory:
    with open_table(section.history, section.columns) as table:
        cells = list(islice(table, MAX_ROWS + 1))
        if len(cells) > MAX_ROWS:
            raise InputError(f"{table.name}: it has over {MAX_ROWS:,} rows. Keep fewer readings a life.")
        if not cells:
            raise InputError(f"{table.name}: it has no rows. Give one a life, or one a reading.")
        covariates, raw = _covariates(table, cells, section, model, note)
        endings = read_endings(table, cells, section, note)
        rows = list(read_rows(table, cells, endings, section, model, note))
        doubt = doubt_of(table, cells, rows, endings, section, model, note)
    if not 0 < (total := sum(row.units for row in rows)) <= MAX_ROWS:
        raise InputError(f"{table.name}: the counts add up to {total:,} units. It takes 1 to {MAX_ROWS:,}.")
    if endings.repairable:
        lives = list(_between_failures(table.name, rows, raw, section))
    else:
        lives = list(_lives(table.name, rows))
    if not lives:
        raise InputError(f"{table.name}: no unit was watched for any time. Check the column of ages.")

    all_failed = not (section.failed or section.mode or section.last_sound)
    units = {name: i for i, name in enumerate(dict.fromkeys(life[0].unit for life in lives))}
    modes = {name: i for i, name in enumerate(sorted(set(filter(None, endings.modes))))}
    entry = _entries(lives)
    history = LifeHistory(
        table.name,
        covariates,
        unit=np.array([units[life[0].unit] for life in lives]),
        entry=entry,
        exit=np.array([life[-1].age for life in lives]),
        failed=np.array([all_failed or life[-1].failed for life in lives]),
        began=np.array([life[0].began for life in lives], float),
        sound=np.array([_last_sound(life, since) for life, since in zip(lives, entry.tolist(), strict=True)]),
        mode=np.array([modes.get(endings.modes[life[-1].at] or "", -1) for life in lives]),
        life=np.repeat(np.arange(len(lives)), [len(life) for life in lives]),
        age=np.array([row.age for life in lives for row in life]),
        raw=raw[[row.at for life in lives for row in life]],
        modes=tuple(modes),
        repairable=endings.repairable,
        doubt=doubt,
    )
    _check(history, lives, section)
    if section.count and not history.repairable:
        history = history.repeated(np.array([life[0].units for life in lives]))
    if all_failed:
        note(f"no 'failed' column is named, so all {len(history.exit):,} lives count as ending in failure.")
    if section.modes:
        history = _of_modes(history, section, note)
    if (unseen := (history.entry > 0) & (history.entry >= history.exit)).any():
        note(f"{unseen.sum():,} lives end at the age of their entry, and are left out.")
    return history.lives(~unseen)


def _covariates(
    table: Table, rows: FileRows, section: Survival, model: Model, note: Note
) -> tuple[list[Covariate], Floats]:
    names = section.text_inputs()
    covariates, raw = [], np.empty((len(rows), len(names)))
    for i, name in enumerate(names):
        labelled = name in section.categories or name in section.strata
        covariate, raw[:, i] = read_covariate(table, rows, name, input_column(table, model, name), labelled)
        covariates.append(covariate)
        if (span := model.inputs[name].range) and covariate.levels is None:
            junk = (raw[:, i] < span[0]) | (raw[:, i] > span[1])
            raw[junk, i] = np.nan
            if junk.any():
                note(f"{junk.sum():,} values of {name!r} are outside its 'range', and count as empty.")
    return covariates, raw


def _check(history: LifeHistory, lives: list[list[Row]], section: Survival) -> None:
    file = history.name
    if not (section.unit or section.count or history.repairable) and _look_like_readings(history):
        raise InputError(f"{file}: the rows look like readings. Name the column of unit ids with 'unit'.")
    unclear = next((life[0] for life in lives if len(life) == 1 and life[0].ending is None), None)
    if section.failed and unclear and any(life[-1].ending is Ending.WORKING for life in lives):
        raise InputError(f"{file}:{unclear.line}: {section.failed!r} is empty. Say whether this unit failed.")
    if section.count and (long := next((life for life in lives if len(life) > 1), None)):
        raise InputError(
            f"{file}:{long[1].line}: unit {long[1].unit!r:.60} has several rows, but with 'count' each row "
            "is a group of whole lives. Leave out 'unit' or 'count'."
        )
    if (~np.isnan(history.sound)).sum() > MAX_INTERVALS:
        raise InputError(f"{file}: over {MAX_INTERVALS:,} rows are intervals. Group like rows, with 'count'.")
    if history.has_intervals and history.moving().any():
        raise InputError(
            f"{file}: a forecast from readings needs the age of each failure, and some are only known to lie "
            "in an interval. Give those ages, or leave out the covariates that change within a life."
        )


def _of_modes(history: LifeHistory, section: Survival, note: Note) -> LifeHistory:
    wanted = {label(mode) for mode in section.modes}
    counted = np.isin(history.mode, [i for i, mode in enumerate(history.modes) if label(mode) in wanted])
    if (unnamed := history.failed & (history.mode < 0)).any():
        note(f"{unnamed.sum():,} failures have no mode. To be cautious, they count as well.")
    if others := int((history.failed & ~counted & ~unnamed).sum()):
        note(f"{others:,} failures of other modes only end their lives, so pf leaves those modes out.")
    return history.failing_by(counted | unnamed)


def _last_sound(life: list[Row], entry: float) -> float:
    """An earlier row of the unit shows it sound as well. NaN if the age at failure is known."""
    last = life[-1]
    if last.sound is None:
        return np.nan
    sound = max(last.sound, entry, *(row.age for row in life if row.age < last.age))
    return sound if sound < last.age else np.nan


def _between_failures(file: str, rows: list[Row], raw: Floats, section: Survival) -> Iterator[list[Row]]:
    """A repairable unit's record as stretches, each of which enters at the age of the failure before it."""
    units: dict[tuple[str, float | None], list[Row]] = {}
    for row in rows:
        if row.sound is not None and row.sound < row.age:
            raise InputError(f"{file}:{row.line}: a repairable unit needs the age of each failure. Give it.")
        units.setdefault((row.unit, row.began), []).append(row)
    for own in units.values():
        ends = [row for row in own if row.ending is Ending.WORKING]
        if not section.unit and len(ends) > 1:
            raise InputError(f"{file}:{ends[1].line}: a second record ends here. Name the ids with 'unit'.")
        last = max(own, key=lambda row: (row.age, not row.failed))
        if len(ends) == 1 and ends[0].age < last.age:
            raise InputError(
                f"{file}:{last.line}: unit {last.unit!r:.60} is older here than at the end of its record, on "
                f"line {ends[0].line}. Give the unit's whole age on every row, not the time since a repair."
            )
        values = raw[[row.at for row in own]]
        if (np.fmax.reduce(values) > np.fmin.reduce(values)).any():
            raise InputError(
                f"{file}:{last.line}: a covariate of unit {last.unit!r:.60} changes. "
                "Those of a repairable unit must have one value."
            )
        raw[[row.at for row in own]] = np.fmax.reduce(values)
        since = min((row.entry for row in own if row.entry is not None), default=0.0)
        failures = sorted(
            (row for row in own if row.failed for _ in range(row.units)), key=lambda row: row.age
        )
        ages = [row.age for row in failures]
        for i in reversed(range(len(ages) - 1)):
            ages[i] = min(ages[i], ages[i + 1] * (1 - _INSTANT))
        for row, age in zip(failures, ages, strict=True):
            yield [row._replace(entry=since, age=age)]
            since = max(since, age)
        if last.age > since:
            yield [last._replace(entry=since, ending=Ending.WORKING)]


def _look_like_readings(history: LifeHistory) -> bool:
    """Ages climb from row to row, and start again after every failure."""
    rising = np.diff(history.exit) > 0
    ends = history.failed[:-1]
    return bool(ends.sum() >= 3 and not rising[ends].any() and rising.mean() > 0.75)


def _lives(file: str, rows: list[Row]) -> Iterator[list[Row]]:
    groups: dict[tuple[str, float | None], list[Row]] = {}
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
            life = sorted(group[start:stop], key=lambda row: (row.age, row.failed))
            if early := next((row for row in life if row.failed and row.age < life[-1].age), None):
                raise InputError(
                    f"{file}:{early.line}: unit {early.unit!r:.60} fails here, yet is older on line "
                    f"{life[-1].line}. Mark only a life's last row as failed, and count each life from 0. "
                    "If each row is a whole life, leave out 'unit'. If a repair leaves a unit as old as "
                    "it was, write 'repairable: true'."
                )
            yield life


def _entries(lives: list[list[Row]]) -> Floats:
    """A unit whose readings begin in mid-life is in the file only because it lasted that long."""
    gaps = [b.age - a.age for life in lives for a, b in pairwise(life) if b.age > a.age]
    soon = 2 * float(np.median(gaps)) if gaps else np.inf
    entries = []
    for life in lives:
        stated = [row.entry for row in life if row.entry is not None]
        late = soon < life[0].age < life[-1].age
        entries.append(min(stated) if stated else life[0].age if late else 0.0)
    return np.array(entries)
