"""Reads a fault log, an alarm log or a truth table into one history of states."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from offline.systems.history import EventHistory, FaultHistory, bits
from twin.errors import InputError, suggest
from twin.ingest.cells import fold, to_flag
from twin.ingest.tables.table import Table, open_table

MAX_ROWS = 5_000_000
MAX_EVENTS = 2000

# The names by which each column is known, the likeliest first.
ROLES = {
    "time": ("time", "timestamp", "datetime", "date"),
    "on": ("time_on", "on", "start", "start_time", "raised", "activated"),
    "off": ("time_off", "off", "end", "end_time", "cleared", "reset"),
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
    ),
    "asset": ("asset", "turbine_num", "turbine", "unit", "machine"),
}
TOP_NAMES = ("top_event", "te", "top", "system", "system_failed", "system_failure")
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


def read_history(
    path: str | Path, top: str | None = None, named: Mapping[str, str] | None = None
) -> FaultHistory:
    """`top` is a column, an event, or COLUMN=PATTERN,…. `named` gives the columns of some `ROLES`."""
    with open_table(path) as table:
        at = {role: table.column(name) for role, name in (named or {}).items()}
        for role, names in ROLES.items():
            found = [index for name in names if (index := table.find(name)) not in (None, *at.values())]
            if role not in at and found and found[0] is not None:
                at[role] = found[0]
        if {"on", "off", "component"} <= at.keys() or {"time", "status", "component"} <= at.keys():
            return _Log(table, at, top).history
        if "time" in at and table.find("status") is not None:
            raise InputError(
                f"{table.name}: no column names the events. Give it with --column component=NAME."
            )
        return _truth_table(table, at, top)


def _rows(table: Table, history: FaultHistory) -> Iterator[tuple[int, list[str]]]:
    for row in table:
        history.rows += 1
        if history.rows > MAX_ROWS:
            raise InputError(f"{table.name}: it has over {MAX_ROWS:,} rows. Give a shorter period.")
        yield row
    if not history.rows:
        raise InputError(f"{table.name}: it has a header but no rows.")


def _top_column(table: Table, top: str | None) -> int | None:
    return next(
        (index for name in ([top] if top else TOP_NAMES) if (index := table.find(name)) is not None), None
    )


def _needed(table: Table, line: int, cells: list[str], index: int) -> float:
    if (time := table.time(line, cells, index)) is None:
        raise InputError(f"{table.name}:{line}: column {table.header[index]!r} is empty. Give the time.")
    return time / 3600


def _truth_table(table: Table, at: dict[str, int], top: str | None) -> FaultHistory:
    outcome = table.column(top) if top else _top_column(table, None)
    if outcome is None:
        raise InputError(
            f"{table.name}: this is no log or truth table that is recognised. A log has the columns time, "
            "component and status, or code, time_on and time_off; a truth table has a column for each "
            "event, and TE. Name other columns with --column ROLE=NAME, and the outcome with --top."
        )
    skipped = (outcome, at.get("time"), at.get("asset"))
    events = [index for index, name in enumerate(table.header) if index not in skipped and name.strip()]
    names = [table.header[index].strip() for index in events]
    if len(set(names)) < len(names) or not 0 < len(names) <= MAX_EVENTS:
        raise InputError(f"{table.name}: give 1 to {MAX_EVENTS:,} columns of events, each with its own name.")
    history = FaultHistory("truth table", timed="time" in at, top=table.header[outcome])
    history.events = {name: EventHistory() for name in names}
    stamped: dict[str, list[tuple[float, int, int]]] = defaultdict(list)
    for line, cells in _rows(table, history):
        flags = [
            cells[i] == "1" if cells[i] in ("0", "1") else table.flag(line, cells, i)
            for i in (*events, outcome)
        ]
        if None in flags:
            history.oddities["rows with an empty cell were left out"].append(line)
            continue
        state = sum(1 << i for i, flag in enumerate(flags[:-1]) if flag)
        history.see(state, bool(flags[-1]), line, 1.0)
        if history.timed:
            asset = table.text(line, cells, at["asset"]) if "asset" in at else ""
            stamped[asset].append((_needed(table, line, cells, at["time"]), line, state))
    for rows in stamped.values():
        _time_rows(history, sorted(rows))
    if history.timed:
        history.assets = len(stamped)
    else:
        for (state, _), seen in history.states.items():
            history.exposure += seen.rows
            for i in bits(state):
                history.events[names[i]].down += seen.rows
    return history


def _time_rows(history: FaultHistory, rows: list[tuple[float, int, int]]) -> None:
    records, start, before = list(history.events.values()), rows[0][0], 0
    history.exposure += rows[-1][0] - start
    began: dict[int, float] = {}
    for time, _, state in rows:
        for i in bits(state ^ before):
            if i not in began:
                began[i] = time
                records[i].faults += time > start
                continue
            records[i].down += time - began[i]
            if (since := began.pop(i)) > start:
                records[i].repairs.append(time - since)
        before = state
    for i, since in began.items():
        records[i].down += rows[-1][0] - since


class _Log:
    def __init__(self, table: Table, at: dict[str, int], top: str | None) -> None:
        self.table, self.at = table, at
        self.alarms = {"on", "off"} <= at.keys()
        self.history = history = FaultHistory("alarm log" if self.alarms else "fault log")
        self.outcome, self.stopping = _top_column(table, top), None
        if top and self.outcome is None and "=" in top:
            column, patterns = top.split("=", 1)
            self.stopping = table.column(column), [each.strip().casefold() for each in patterns.split(",")]
        self.spelling: dict[str, str] = {}
        self.spans: dict[str, list[float]] = {}
        changes: dict[str, list[_Change]] = defaultdict(list)
        for line, cells in _rows(table, history):
            asset = table.text(line, cells, at["asset"]) if "asset" in at else ""
            changes[asset] += self._changes(asset, line, cells)
        names = sorted({change.event for each in changes.values() for change in each})
        if not 0 < len(names) <= MAX_EVENTS:
            raise InputError(
                f"{table.name}: it names {len(names):,} events, and there must be 1 to {MAX_EVENTS:,}. "
                "Name the column that tells events apart with --column component=NAME."
            )
        self.outage = self._choose_top(top, names, any(c.stops for each in changes.values() for c in each))
        history.events = {name: EventHistory() for name in names if name != self.outage}
        history.assets = len(self.spans)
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
        time = _needed(table, line, cells, at["on" if self.alarms else "time"])
        end = table.time(line, cells, at["off"]) if self.alarms else None
        span = self.spans.setdefault(asset, [time, time])
        span[:] = min(span[0], time), max(span[1], time, time if end is None else end / 3600)
        word = "on" if self.alarms else fold(table.text(line, cells, at["status"]))
        if word in _NEITHER:
            return []
        if not event:
            oddities["rows that name no event were left out"].append(line)
            return []
        stops = self.stopping is not None and any(
            fnmatchcase(table.text(line, cells, self.stopping[0]).casefold(), each)
            for each in self.stopping[1]
        )
        down = None if self.outcome is None else table.flag(line, cells, self.outcome)
        if not self.alarms:
            return [
                _Change(time, event, self._is_active(word, line), line, stops, down, "repair" not in word)
            ]
        if end is not None and end / 3600 < time:
            oddities["alarms that end before they begin were left out"].append(line)
            return []
        ending = [] if end is None else [_Change(end / 3600, event, False, line)]
        return [_Change(time, event, True, line, stops or bool(down)), *ending]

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
        if changes and not self.alarms and changes[0].time > changes[-1].time:
            changes.reverse()  # the newest came first, also within one second
        changes.sort(key=lambda change: (change.time, self.alarms and not change.active))
        bit = {name: 1 << i for i, name in enumerate(records)}
        nesting, depth = self._nesting(changes), Counter[str]()
        began: dict[str, float | None] = {}
        for first in {change.event: change for change in reversed(changes)}.values():
            if not first.active and first.certain:
                history.oddities["events are first seen clearing, and count as active from the start"].append(
                    first.line
                )
                began[first.event], depth[first.event] = None, 1
        state, stopping, stated = sum(bit.get(name, 0) for name in began), set[str](), False
        moments = [(time, list(group)) for time, group in groupby(changes, key=lambda change: change.time)]
        for k, (time, group) in enumerate(moments):
            for _, event, active, line, stops, down, certain in group:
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
            lasts = (moments[k + 1][0] if k + 1 < len(moments) else end) - time
            history.see(
                state, stated or bool(stopping) or self.outage in began, group[-1].line, max(lasts, 1e-9)
            )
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
