"""The order of a file's readings: a file that runs backwards, and a lone row that is dated too late.

Applied as they come, either would make every later row late.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from itertools import chain, islice, pairwise

from twin.channels.refusals import ChannelFault
from twin.errors import InputError, Rejected
from twin.ingest import dates
from twin.ingest.items import Item
from twin.ingest.tables.long_format import MAX_SORTED, Entry
from twin.times import iso

_LOOK_AHEAD = 20_000  # rows, in which to find an asset's next ones
_WITNESSES = 2  # rows after a leap that must lie before it. With one, that row might be the late one
_LEAP = 10  # times the asset's last interval
_SHORTEST_LEAP = 60.0  # seconds
# With no row after it, only a leap past today that is this long, and this many intervals, is not believed.
_LAST_LEAP, _LAST_INTERVALS = 5 * 365 * dates.DAY, 1000


def oldest_first(
    entries: Iterator[Entry], peek: int, file: str, note: Callable[[str], None]
) -> Iterator[Entry]:
    """The first `peek` entries show which way the file runs."""
    head = list(islice(entries, peek))
    if not _runs_backwards([item for _, item in head if item.stamped]):
        return chain(head, entries)
    note("its newest row comes first, so it is read from the end.")
    head += islice(entries, MAX_SORTED)
    if next(entries, None):
        raise InputError(f"{file}: it has over {MAX_SORTED:,} rows, newest first. Sort it oldest first.")
    return iter(head[::-1])


def _runs_backwards(items: list[Item]) -> bool:
    """By each asset's own rows if there are such, since a file may be grouped by asset."""
    times = defaultdict(list)
    for item in items:
        times[item.asset].append(item.time)
    pairs = [pair for each in times.values() for pair in pairwise(each)]
    pairs = pairs or [*pairwise(item.time for item in items)]
    return sum(later < first for first, later in pairs) > 2 * sum(later > first for first, later in pairs)


def without_lone_futures(
    entries: Iterator[Entry], today: float, live: bool, refuse: Callable[[int, Rejected], None]
) -> Iterator[Entry]:
    """Refuses a reading whose time leaps ahead, if its asset's next readings carry on from before the leap.

    From a `live` pipe, only a time after `today` waits for the next rows.
    """
    ahead: deque[Entry] = deque()
    coming: defaultdict[str, deque[Item]] = defaultdict(deque)  # the timed readings among those, by asset
    past: dict[str, tuple[float, float]] = {}  # each asset's newest time, and the interval before it

    def witnesses(asset: str) -> list[Item]:
        while len(coming[asset]) < _WITNESSES and len(ahead) < _LOOK_AHEAD and (entry := next(entries, None)):
            ahead.append(entry)
            if entry[1].stamped and entry[1].kind == "reading":
                coming[entry[1].asset].append(entry[1])
        return list(islice(coming[asset], _WITNESSES))

    while entry := ahead.popleft() if (held := bool(ahead)) else next(entries, None):
        line, item = entry
        if item.stamped and item.kind == "reading":
            if held:
                coming[item.asset].popleft()
            last, interval = past.get(item.asset, (None, 0.0))
            leaps = last is None or item.time - last > max(_LEAP * interval, _SHORTEST_LEAP)
            may_wait = not live or (last is not None and item.time > today + _SHORTEST_LEAP)
            if leaps and may_wait and _is_contradicted(item, last, interval, witnesses(item.asset), today):
                detail = f"{iso(item.time)} is far ahead of the rows around it. Correct its time."
                refuse(line, Rejected("future", detail))
                faults = tuple(ChannelFault(name, "future", detail) for name in item.body)
                entry = line, Item(item.asset, "reading", {}, 0.0, False, faults + item.faults)
                if not entry[1].faults:
                    continue
            elif last is None or item.time > last:
                past[item.asset] = item.time, 0.0 if last is None else item.time - last
        yield entry


def _is_contradicted(
    item: Item, last: float | None, interval: float, following: list[Item], today: float
) -> bool:
    if not following:  # as when the file was sorted by time
        if last is None or not interval or not last <= today < item.time:
            return False
        return item.time - last > max(_LAST_LEAP, _LAST_INTERVALS * interval)
    if len(following) < _WITNESSES and item.time <= today:
        return False
    earliest, latest = min(each.time for each in following), max(each.time for each in following)
    lead = item.time - latest
    if lead <= max(_LEAP * (latest - earliest), _SHORTEST_LEAP) or (last is not None and earliest < last):
        return False
    # Another device's clock may be off by hours, and then it is that device whose rows are refused.
    return lead > dates.DAY or all(not item.body.keys().isdisjoint(each.body) for each in following)
