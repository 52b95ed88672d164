"""Reads a fault log, an alarm log or a truth table into one history of states."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Literal, NamedTuple

from offline.systems.history import EventHistory, FaultHistory
from offline.systems.rows import MAX_EVENTS, TOP_NAMES, RowFilter, RowPattern, hours_in, kept_rows, top_column
from offline.systems.truth_tables import read_truth_table
from twin.errors import InputError, suggest
from twin.ingest.cells import fold, to_flag
from twin.ingest.tables.table import Table, open_table

_INSTANT = 1e-6  # hours for which a stop without a length lasts, so that its state is seen

# The names by which each column is known, the likeliest first.
ROLES = {
    "time": ("time", "timestamp", "datetime", "date"),
    "on": ("time_on", "on", "start", "start_time", "timestamp_start", "time_start", "raised", "activated"),
    "off": ("time_off", "off", "end", "end_time", "timestamp_end", "time_end", "cleared", "reset"),
    "status": ("status", "state", "event", "action"),
    "component": (
        "component",
        "basic_event",
        "event",
        "code",
        "alarm",
        "fault",
        "tag",
        "name",
        "description",
        "message",
    ),
    "asset": ("asset", "turbine_num", "turbine", "unit", "machine"),
}
_ACTIVE = {"active", "fault", "failed", "raised", "set", "alarm", "start", "on"}
_CLEARED = {
    "cleared",
    "clear",
    "repair",
    "repaired",
    "reset",
    "resolved",
    "inactive",
    "normal",
    "ok",
    "end",
    "off",
}
_NEITHER = {"ack", "acknowledged", "approve", "inspection", "whatif", "move"}


class _Change(NamedTuple):
    time: float
    event: str
    active: bool
    line: int
    stops: bool = False  # the system is down while this lasts
    down: bool | None = None  # the system, after this row
    certain: bool = True  # that it was active until this clearing; a repair may be preventive
    ending: Literal["given", "empty", "dash"] = "given"  # an alarm's off time


def read_history(
    path: str | Path,
    top: str | None = None,
    named: Mapping[str, str] | None = None,
    only: Sequence[str] = (),
    skip: Sequence[str] = (),
    describes: str | None = None,
) -> FaultHistory:
    """`top` is a column, an event, or COLUMN=PATTERN,…, as each of `only` and `skip` is.

    `named` gives the columns of some `ROLES`. `describes` says whether a fault log's top column is about the
    "system" after each row or about the row's own "fault"; without it the log decides.
    """
    with open_table(path) as table:
        chosen = RowFilter(
            [RowPattern(table, each) for each in only], [RowPattern(table, each) for each in skip]
        )
        at = {role: table.column(name) for role, name in (named or {}).items()}
        for role, names in ROLES.items():
            found = [index for name in names if (index := table.find(name)) not in (None, *at.values())]
            if role not in at and found and found[0] is not None:
                at[role] = found[0]
        if {"on", "off", "component"} <= at.keys() or {"time", "status", "component"} <= at.keys():
            return _Log(table, at, top, chosen, describes).history
        if "time" in at and table.find("status") is not None:
            raise InputError(
                f"{table.name}: no column names the events. Give it with --column component=NAME."
            )
        if top and "=" in top and table.find(top) is None:
            raise InputError(
                f"{table.name}: --top {top} is for a log, and the columns of one were not found. Name them "
                "with --column on=NAME, off=NAME and component=NAME; or time, status and component."
            )
        return read_truth_table(table, at, top, chosen)


def _ending(start: _Change, time: float) -> _Change:
    return _Change(max(time, start.time + _INSTANT * start.stops), start.event, False, start.line)


def _look_alike(names: list[str]) -> list[str]:
    """Names that differ only in case or in a closing full stop may be one event, typed in two ways."""
    groups = defaultdict(list)
    for name in names:
        groups[unicodedata.normalize("NFKC", name).casefold().rstrip(".")].append(name)
    return [
        f"{' and '.join(map(repr, group))} count as different events. If they are one, spell them alike."
        for group in groups.values()
        if len(group) > 1
    ]


class _Log:
    def __init__(
        self, table: Table, at: dict[str, int], top: str | None, chosen: RowFilter, describes: str | None
    ) -> None:
        self.table, self.at = table, at
        self.alarms = {"on", "off"} <= at.keys()
        self.history = history = FaultHistory("alarm log" if self.alarms else "fault log")
        self.outcome, self.stopping = top_column(table, top), None
        if top and self.outcome is None and "=" in top:
            self.stopping = RowPattern(table, top)
        self.spelling: dict[str, str] = {}
        self.spans: dict[str, list[float]] = {}
        changes: dict[str, list[_Change]] = defaultdict(list)
        for line, cells in kept_rows(table, history, chosen):
            asset = table.text(line, cells, at["asset"]) if "asset" in at else ""
            changes[asset] += self._changes(asset, line, cells)
        names = sorted({change.event for each in changes.values() for change in each})
        if not 0 < len(names) <= MAX_EVENTS:
            raise InputError(
                f"{table.name}: it names {len(names):,} events, and there must be 1 to {MAX_EVENTS:,}. "
                "Name the column that tells events apart with --column component=NAME."
            )
        history.notes += _look_alike(names)
        self.outage = self._choose_top(top, names, any(c.stops for each in changes.values() for c in each))
        history.events = {name: EventHistory() for name in names if name != self.outage}
        history.assets = len(self.spans)
        for each in changes.values():
            if each and not self.alarms and each[0].time > each[-1].time:
                each.reverse()  # the newest came first, also within one second
            each.sort(key=lambda change: change.time)
        if self.alarms:
            self._end_instants(list(changes.values()))
        elif self.outcome is not None:
            self._read_top_column(list(changes.values()), describes)
        for asset, span in self.spans.items():
            self._follow(changes[asset], *span)

    def _choose_top(self, top: str | None, names: list[str], any_stops: bool) -> str | None:
        """The event that stands for the system's outage, if that is how the log shows one."""
        table = self.table
        if self.stopping and not any_stops:
            raise InputError(f"{table.name}: no row matches --top {top}. Check the value, or use * in it.")
        if self.stopping or self.outcome is not None:
            self.history.top = top if self.outcome is None else table.header[self.outcome]
            return None
        wanted = [fold(name) for name in ([top] if top else TOP_NAMES)]
        self.history.top = next((name for name in names if fold(name) in wanted), None)
        if top and not self.history.top:
            raise InputError(
                f"{table.name}: --top {top!r} is no column or event. {suggest(top, [*table.header, *names])}"
            )
        return self.history.top

    def _changes(self, asset: str, line: int, cells: list[str]) -> list[_Change]:
        table, at, oddities = self.table, self.at, self.history.oddities
        event = table.text(line, cells, at["component"]).strip("\0")
        event = self.spelling.setdefault(unicodedata.normalize("NFC", " ".join(event.split())), event)
        time = hours_in(table, line, cells, at["on" if self.alarms else "time"])
        end = table.time(line, cells, at["off"]) if self.alarms else None
        span = self.spans.setdefault(asset, [time, time])
        span[:] = min(span[0], time), max(span[1], time, time if end is None else end / 3600)
        word = "on" if self.alarms else fold(table.text(line, cells, at["status"]))
        if word in _NEITHER:
            return []
        if not event:
            oddities["rows that name no event were left out"].append(line)
            return []
        stops = self.stopping is not None and self.stopping.matches(line, cells)
        down = None if self.outcome is None else table.flag(line, cells, self.outcome)
        if not self.alarms:
            return [
                _Change(time, event, self._is_active(word, line), line, stops, down, "repair" not in word)
            ]
        if end is not None and end / 3600 < time:
            oddities["alarms that end before they begin were left out"].append(line)
            return []
        start = _Change(time, event, True, line, stops or bool(down))
        if end is None:
            return [start._replace(ending="dash" if cells[at["off"]].strip() in ("-", "–", "—") else "empty")]
        return [start, _ending(start, end / 3600)]

    def _end_instants(self, assets: list[list[_Change]]) -> None:
        """A row with no end lasts only if it is the last of an event that can last."""
        lasting = {change.event for changes in assets for change in changes if not change.active}
        for changes in assets:
            starts = [change for change in changes if change.active]
            last, count = (
                {change.event: change for change in starts},
                Counter(change.event for change in starts),
            )
            for change in starts:
                could_last = change.event in lasting or (
                    count[change.event] == 1 and change.ending == "empty"
                )
                if change.ending != "given" and not (could_last and last[change.event] is change):
                    self.history.oddities["rows with no end were taken for events of an instant"].append(
                        change.line
                    )
                    changes.append(_ending(change, change.time))

    def _read_top_column(self, assets: list[list[_Change]], describes: str | None) -> None:
        """It is the system's state after each row, or else says whether the row's fault stops the system.

        The first is contradicted by a system that is down when its last fault has cleared, and the second by
        a fault whose two rows differ.
        """
        against = {"system": 0, "fault": 0}
        for changes in assets:
            standing: dict[str, bool | None] = {}
            for change in changes:
                if change.active:
                    standing[change.event] = change.down
                elif change.down is not None and (said := standing.pop(change.event, None)) is not None:
                    against["fault"] += said != change.down
                    against["system"] += change.down and not standing
        describes = describes or min(against, key=against.__getitem__)
        meaning = {
            "system": "the system's state after each row",
            "fault": "whether each row's fault stops the system",
        }
        other = "fault" if describes == "system" else "system"
        self.history.notes.append(
            f"{self.history.top!r} was read as {meaning[describes]}. "
            f"For {meaning[other]}, give --top-describes {other}."
        )
        if describes == "system":
            return
        for changes in assets:
            changes[:] = [change._replace(stops=bool(change.down), down=None) for change in changes]

    def _is_active(self, word: str, line: int) -> bool:
        if word in _ACTIVE or word in _CLEARED:
            return word in _ACTIVE
        try:
            if (flag := to_flag(word)) is not None:
                return flag
        except ValueError:
            pass
        raise InputError(
            f"{self.table.name}:{line}: the status {word!r:.40} is not known. Use Active or Cleared."
        )

    def _follow(self, changes: list[_Change], start: float, end: float) -> None:
        history, records = self.history, self.history.events
        history.exposure += end - start
        changes.sort(key=lambda change: (change.time, self.alarms and not change.active))
        bit = {name: 1 << i for i, name in enumerate(records)}
        nesting, depth = self._nesting(changes), Counter[str]()
        began: dict[str, float | None] = {}
        stopping: set[str] = set()
        for first in {change.event: change for change in reversed(changes)}.values():
            if not first.active and first.certain:
                history.oddities["events are first seen clearing, and count as active from the start"].append(
                    first.line
                )
                began[first.event], depth[first.event] = None, 1
                if first.stops:
                    stopping.add(first.event)
        state, stated = sum(bit.get(name, 0) for name in began), False
        moments = [(time, list(group)) for time, group in groupby(changes, key=lambda change: change.time)]
        is_down = bool(stopping) or self.outage in began
        for k, (time, group) in enumerate(moments):
            was_down, went_down, involved = is_down, False, state
            for _, event, active, line, stops, down, certain, _ in group:
                stated, record = stated if down is None else down, records.get(event) or EventHistory()
                if active == (event in began) and event not in nesting and certain:
                    history.oddities["rows repeat the state that their event was in"].append(line)
                depth[event] = depth[event] + (1 if active else -1) if event in nesting else int(active)
                if active and stops:
                    stopping.add(event)
                if depth[event] and event not in began:
                    began[event], state = time, state | bit.get(event, 0)
                    record.faults += 1
                elif not depth[event] and event in began:
                    since, state = began.pop(event), state & ~bit.get(event, 0)
                    stopping.discard(event)
                    record.down += time - (start if since is None else since)
                    record.repairs += [] if since is None else [time - since]
                is_down = stated or bool(stopping) or self.outage in began
                went_down, involved = went_down or is_down, involved | state
            if went_down and not (was_down or is_down):  # an outage that was over before the clock moved on
                history.see(involved, True, group[0].line, _INSTANT)
            lasts = (moments[k + 1][0] if k + 1 < len(moments) else end) - time
            history.see(state, is_down, group[-1].line, max(lasts, 1e-9))
        for event in began.keys() & records.keys():
            since = began[event]
            records[event].down += end - (start if since is None else since)

    def _nesting(self, changes: list[_Change]) -> set[str]:
        """Events whose every fault has a clearing of its own, so that overlapping faults merge."""
        depth, unpaired = Counter[str](), set()
        for change in changes:
            depth[change.event] += 1 if change.active else -1
            if depth[change.event] < 0 or not change.certain:
                unpaired.add(change.event)
        return {event for event, left in depth.items() if self.alarms or not (left or event in unpaired)}
