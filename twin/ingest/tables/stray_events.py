"""Findings and faults that a file holds among its readings, where they would be lost in silence.

A line whose `event` was left out may still give the usage or a time, and so pass for a reading. A table has
no events at all. But loggers also tag their readings with a `component`. So a field counts as a tag once it
has come together with a sensor's or an input's value.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from twin.channels.refusals import ChannelFault
from twin.errors import Rejected
from twin.ingest import bad_news
from twin.ingest.cells import FLAGS, fold, is_missing
from twin.ingest.fields import MAX_TEXT, FieldMap
from twin.ingest.tables.long_format import LongRowReader
from twin.ingest.tables.rows import RowReader
from twin.ingest.tables.table import Table

_KEYS = ("event", "component", "found", "size", "method", "new", "variables")  # the last two mark a repair
_RESULTS = FLAGS | {"1": True, "0": False}


class StrayEvents:
    def __init__(self, maps: Collection[FieldMap]) -> None:
        models = [fields.model for fields in maps]
        read = {fold(key) for fields in maps for key in (*fields.targets, fields.model.asset.source or "")}
        self.keys = [key for key in _KEYS if key not in read]
        self._spellings = {each: key for key in self.keys for each in (key, key.title(), key.upper())}
        self._usage = {model.age for model in models}
        self._takes_bad_news = any(each.system or each.bow_ties or each.of_kind("growth") for each in models)
        self._tags: set[str] = set()

    def is_reading(self, given: Iterable[str]) -> bool:
        """By the channels that a line gives. An event may give the usage too."""
        return not self._usage.issuperset(given)

    def fields_of(self, message: Mapping[str, Any]) -> dict[str, str]:
        """Those that belong to an event and have a value."""
        if self._spellings.keys().isdisjoint(message):
            return {}
        texts = {
            key: str(message[each])[:MAX_TEXT] for each, key in self._spellings.items() if each in message
        }
        return {key: text.strip() for key, text in texts.items() if not is_missing(text)}

    def saw_reading(self, fields: Mapping[str, str]) -> None:
        self._tags.update(fields)

    def labels_in(self, fields: Mapping[str, str], is_reading: bool) -> list[str]:
        """The bad news among a line's fields."""
        if is_reading:
            self.saw_reading(fields)
        if self._takes_bad_news and "event" in fields and (labels := bad_news.in_text(_as_text(fields))):
            return labels
        if is_reading or fields.keys().isdisjoint(("component", "found")):
            return []
        if self._tags.issuperset(fields) and not _RESULTS.get(fields.get("found", "").lower()):
            return []
        labels = bad_news.implied_by(_as_text(fields))
        return [each for each in labels if self._takes_bad_news or each.startswith("inspection")]


class StrayRows:
    """The same for a table, whose first rows show beforehand which columns are tags."""

    def __init__(self, strays: StrayEvents, table: Table, readers: Collection[RowReader]) -> None:
        self._strays = strays
        # A row with one of these cells filled is a reading.
        self._sensed = {reader.tags for reader in readers if isinstance(reader, LongRowReader)} or {
            index
            for reader in readers
            for name, (index, _) in reader.columns.items()
            if strays.is_reading([name])
        }
        used = self._sensed | {reader.asset_column for reader in readers}
        spare = ((fold(name), index) for index, name in enumerate(table.header) if index not in used)
        self.columns = {key: index for key, index in spare if key in strays.keys}
        for cells in table.sample if self.columns else ():
            if len(cells) >= len(table.header) and self._is_reading(cells):
                strays.saw_reading(self._fields_of(cells))

    def labels_in(self, cells: list[str]) -> list[str]:
        fields = self._fields_of(cells)
        return self._strays.labels_in(fields, self._is_reading(cells)) if fields else []

    def _is_reading(self, cells: list[str]) -> bool:
        return not all(is_missing(cells[index]) for index in self._sensed)

    def _fields_of(self, cells: list[str]) -> dict[str, str]:
        return self._strays.fields_of({key: cells[index] for key, index in self.columns.items()})


def refusal_of(labels: list[str], is_table: bool) -> tuple[Rejected, tuple[ChannelFault, ...]]:
    remedy = (
        "a table holds no events. Put it in a JSON Lines file"
        if is_table
        else "it has no field 'event'. Add one"
    )
    error = Rejected(
        "malformed",
        f"this looks like a finding or a fault, but {remedy}. If it is a reading, rename those fields.",
    )
    return error, tuple(bad_news.as_faults(labels, error))


def _as_text(fields: Mapping[str, str]) -> str:
    found = _RESULTS.get(fields.get("found", "").lower())
    spelt = fields if found is None else {**fields, "found": str(found)}
    return "{" + ", ".join(f"{key}: {value}" for key, value in spelt.items()) + "}"
