"""Reads a truth table, with or without times, into a history of states."""

from collections import defaultdict

from offline.systems.history import EventHistory, FaultHistory, bits
from offline.systems.rows import MAX_EVENTS, RowFilter, hours_in, kept_rows, top_column
from twin.errors import InputError
from twin.ingest.tables.table import Table


def read_truth_table(table: Table, at: dict[str, int], top: str | None, chosen: RowFilter) -> FaultHistory:
    outcome = table.column(top) if top else top_column(table, None)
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
    for line, cells in kept_rows(table, history, chosen):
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
            stamped[asset].append((hours_in(table, line, cells, at["time"]), line, state))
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
