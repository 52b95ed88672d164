"""Historians' exports: a row for each tag and time, with the tag in one column and its value in another."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from difflib import get_close_matches
from itertools import chain

from twin.channels.refusals import ChannelFault
from twin.errors import InputError, Rejected
from twin.ingest import misspelling
from twin.ingest.cells import fold, is_number
from twin.ingest.fields import FieldMap, Target, label
from twin.ingest.items import Item, joined
from twin.ingest.tables.rows import Row, RowReader
from twin.ingest.tables.table import Table

Entry = tuple[int, Item]

MAX_SORTED = 2_000_000  # rows that are held in memory, because they are not in the order of time

_VALUE_NAMES = ("value", "val", "v", "reading", "wert", "valeur", "valor")
_QUALITY_NAMES = ("opcquality", "quality", "dataquality", "qualität", "statuscode", "q")
_GOOD_WORDS = ("good", "true", "ok", "gut")
# A column `status` may as well hold a machine's state, so there only these words refuse a value.
_BAD_STATUSES = ("bad", "uncertain", "questionable", "invalid")
_INFLUX_OWN = ("", "result", "table", "_start", "_stop", "_time", "_value", "_field")  # the rest are tags
_OPC_GOOD = range(192, 256)
_ALL_GOOD = 100  # per cent
_MAX_TAGS = 2**16  # spellings that are remembered
_MAX_SERIES = 100  # of one sensor, whose times are compared
_MAX_COMPARED = 200  # ignored tags that are checked for a misspelling


def tag_column(table: Table, maps: Iterable[FieldMap]) -> int | None:
    """The column whose cells name sensors or inputs. Other tags may fill the file's first rows."""
    keys = {key for fields in maps for key in fields.targets}
    wanted = {fold(key) for key in keys} | {fold(key.rpartition(".")[2]) for key in keys}
    worded = [at for at in range(len(table.header)) if not all(map(is_number, table.sampled(at)))]
    seen: set[str] = set()
    preferred = table.find("_field")
    for cells in chain(table.sample, table.reread()):
        for at in worded if preferred is None else [preferred]:
            if at < len(cells) and cells[at] not in seen:
                if fold(cells[at]) in wanted:
                    return at
                if len(seen) < _MAX_TAGS:
                    seen.add(cells[at])
    return None


class LongRowReader(RowReader):
    def __init__(self, table: Table, fields: FieldMap, tags: int) -> None:
        super().__init__(table, fields)
        self.tags, self._series = tags, table.find("_measurement")
        self._targets = {fold(key): targets for key, targets in fields.targets.items()} | fields.targets
        self._found: dict[tuple[str, str], list[Target]] = {}
        self._suspects: dict[
            tuple[str, str], tuple[ChannelFault, ...]
        ] = {}  # of the tags that are not wanted
        self._spelt = fields.targets
        self._quality = self._first(*_QUALITY_NAMES)
        self._status = table.find("status")
        self._value = self._value_column()
        is_influx = {"_field", "_time"} <= {*table.header}
        self._series_tags = [
            at for at, name in enumerate(table.header) if is_influx and name not in _INFLUX_OWN
        ]
        # The first and last time of each series, by asset and sensor.
        self._spans: dict[tuple[str, str], dict[tuple[str, ...], list[str]]] = {}
        self.named: set[str] = set()  # the sensors and inputs that some row has named
        if self.clock is None:
            raise InputError(
                f"{table.name}: it has a row for each tag, but no column of times. "
                "Name that column in the model, with time: {source: …}."
            )

    def wants(self, cells: list[str]) -> bool:
        return bool(self._targets_of(cells))

    def row(self, line: int, cells: list[str]) -> Row:
        row = Row({}, [])
        for target in self._targets_of(cells):
            self.named.add(target.name)
            if self._series_tags:
                self._require_one_series(line, cells, target.name)
            if quality := target.source.quality:
                self._read_into(row, line, cells, self._value, target, self.table.column(quality.source))
            elif flag := self._bad_flag(cells):
                remedy = f"If that means good, give it 'quality: {{source: …, good: [{flag.strip()[:20]}]}}'."
                detail = f"{target.name} is marked as bad ({flag.strip()[:60]!r}). {remedy}"
                row.faults.append(ChannelFault(target.name, "bad_quality", detail))
            else:
                self._read_into(row, line, cells, self._value, target, None)
        return row

    def misspelt(self, line: int, cells: list[str], asset: str) -> Item | None:
        """For a row that is not wanted: a fault for each sensor or input that its tag seems to mean."""
        key = self._key_of(cells)
        if key not in self._suspects and len(self._suspects) < _MAX_TAGS:
            tag, series = key[0].strip(), key[1].strip()
            self._suspects[key] = tuple(
                misspelling.fault_for(spelling, name, target.name)
                for spelling in ([f"{series}.{tag}", tag] if series else [tag])
                for name, targets in self._spelt.items()
                if misspelling.misspells(spelling, name)
                for target in targets
            )
        if not (faults := self._suspects.get(key)):
            return None
        time = None
        with suppress(Rejected):
            time = self.time(line, cells)
        return Item(asset, "reading", {}, time or 0.0, time is not None, faults)

    def near_misses(self) -> list[tuple[str, str]]:
        """A few of the tags that were passed over, each with the name that it resembles."""
        ignored = [tag for (tag, _), targets in self._found.items() if not targets][:_MAX_COMPARED]
        alike = ((tag, get_close_matches(tag[:100], self._spelt, n=1, cutoff=0.85)) for tag in ignored)
        return [(tag, close[0]) for tag, close in alike if close][:3]

    def _bad_flag(self, cells: list[str]) -> str | None:
        if self._quality is not None and not _is_good(cells[self._quality]):
            return cells[self._quality]
        if self._status is not None and cells[self._status].strip().lower().startswith(_BAD_STATUSES):
            return cells[self._status]
        return None

    def _require_one_series(self, line: int, cells: list[str], name: str) -> None:
        """Two Influx series of one field at the same time are two instruments, maybe on two machines."""
        table, series = self.table, tuple(cells[at] for at in self._series_tags)
        time = cells[table.column("_time")]  # as text, which sorts as the times do
        spans = self._spans.setdefault(
            ("" if self.asset_column is None else cells[self.asset_column], name), {}
        )
        for other, (first, last) in spans.items():
            if other != series and first <= time <= last:
                at = next(at for at, a, b in zip(self._series_tags, series, other, strict=True) if a != b)
                raise InputError(
                    f"{table.name}:{line}: {name} has several series at once, which differ in "
                    f"{table.header[at]!r:.80}. Export one of them, or name the column that tells the assets "
                    "apart with 'asset: {source: …}'."
                )
        if series in spans or len(spans) < _MAX_SERIES:
            first, last = spans.get(series, (time, time))
            spans[series] = [min(first, time), max(last, time)]

    def _key_of(self, cells: list[str]) -> tuple[str, str]:
        return cells[self.tags], "" if self._series is None else cells[self._series]

    def _targets_of(self, cells: list[str]) -> list[Target]:
        """As in messages, an Influx field also answers to `measurement.field`."""
        key = self._key_of(cells)
        if (targets := self._found.get(key)) is None:
            tag, series = key[0].strip(), key[1].strip()
            names = (f"{series}.{tag}", tag, fold(f"{series}.{tag}"), fold(tag))
            targets = next((self._targets[name] for name in names if name in self._targets), [])
            if len(self._found) < _MAX_TAGS:
                self._found[key] = targets
        return targets

    def _value_column(self) -> int:
        table = self.table
        if (named := self._first(*_VALUE_NAMES)) is not None:
            return named
        taken = {self.tags, self._quality, self.asset_column, *self.time_columns}
        numeric = [
            at
            for at in range(len(table.header))
            if at not in taken and sum(map(is_number, table.sampled(at))) * 2 > len(table.sample)
        ]
        if len(numeric) != 1:
            raise InputError(
                f"{table.name}: column {table.header[self.tags]!r:.80} names sensors, but nothing shows "
                "which column holds their values. Name that one 'value'."
            )
        return numeric[0]


def _is_good(flag: str) -> bool:
    """0 is not: it is good in OPC UA, but bad in OPC DA."""
    word = label(flag).lower()
    if word.isascii() and word.isdecimal():
        return int(word) in _OPC_GOOD or int(word) == _ALL_GOOD
    return word.startswith(_GOOD_WORDS) or not word


def by_time(entries: Iterator[Entry], file: str) -> list[Entry]:
    """Exports are often grouped by tag. Rows of one time keep their order."""
    held = []
    for entry in entries:
        held.append(entry)
        if len(held) > MAX_SORTED:
            raise InputError(f"{file}: over {MAX_SORTED:,} rows are not in the order of time. Sort the file.")
    return sorted(held, key=lambda entry: entry[1].time)


def as_readings(entries: Iterable[Entry]) -> Iterator[Entry]:
    """The rows of one asset and moment make one reading, unless they repeat a tag.

    As a misspelt column does, a misspelt tag casts its doubt once, until the right name comes. If that comes
    in the same moment, they are two tags.
    """
    moment: list[Entry] = []
    latest: dict[str, int] = {}  # each asset's place in `moment`
    misspelt: list[Entry] = []  # in this moment
    suspected: set[tuple[str, tuple[ChannelFault, ...]]] = set()
    time = None
    for line, item in entries:
        if item.time != time:
            yield from _unmatched(misspelt, moment) if misspelt else ()
            yield from moment
            moment, latest, misspelt, time = [], {}, [], item.time
        if item.faults and item.faults[0].reason == misspelling.REASON:
            if (item.asset, item.faults) not in suspected:
                suspected.add((item.asset, item.faults))
                misspelt.append((line, item))
        elif item.kind == "event":  # a refused one, which has no time
            yield line, item
        elif (at := latest.get(item.asset)) is not None and (both := joined(moment[at][1], item)):
            moment[at] = moment[at][0], both
        else:
            latest[item.asset] = len(moment)
            moment.append((line, item))
    yield from _unmatched(misspelt, moment)
    yield from moment


def _unmatched(misspelt: list[Entry], moment: list[Entry]) -> Iterator[Entry]:
    """The faults of the channels that this moment lacks. They have no time, as they are no readings."""
    given = {(item.asset, name) for _, item in moment for name in item.body}
    for line, item in misspelt:
        if faults := tuple(fault for fault in item.faults if (item.asset, fault.channel) not in given):
            yield line, Item(item.asset, "reading", {}, 0.0, False, faults)
