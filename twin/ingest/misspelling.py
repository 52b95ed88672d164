"""Fields that the twin does not know, but that look like a sensor's or an input's name.

A message may carry any other fields. But if one of them is a misspelt input, the twin would go on with a
value that no longer holds, so the channel that was meant is put in doubt.
"""

import re
from collections.abc import Collection
from difflib import SequenceMatcher

from twin.channels.refusals import ChannelFault
from twin.ingest.fields import FieldMap
from twin.ingest.items import Frame
from twin.ingest.shapes import TIME_KEYS

REASON = "unknown_field"
LONGEST_NAME = 100  # characters
MOST_NAMES = 1000  # that are looked into, as each is compared with every channel

_ALIKE = 0.75  # the likeness of two words of four letters, of which one is wrong or two are swapped
_SHORTEST_WORD = 3  # letters. Shorter ones tell siblings apart, as in accel_x and accel_y
_WORD = re.compile(r"\d+|[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*")


def misspells(field: str, name: str) -> bool:
    """Not if it has another number or a further word, as cell_2 and cell_raw have beside cell_1 and cell."""
    if len(field) > LONGEST_NAME:
        return False
    written, meant = ([word.casefold() for word in _WORD.findall(each)] for each in (field, name))
    if "".join(written) == "".join(meant):
        return bool(meant)
    if [word for word in written if word.isdecimal()] != [word for word in meant if word.isdecimal()]:
        return False
    wrong = "".join(word for word in written if word not in meant)
    right = "".join(word for word in meant if word not in written)
    if min(len(wrong), len(right)) < _SHORTEST_WORD:
        return False
    return SequenceMatcher(None, wrong, right).ratio() >= _ALIKE


def fault_for(field: str, name: str, channel: str) -> ChannelFault:
    detail = f"{field!r} is ignored. Did you mean {name!r}? If it is another field, give both together."
    return ChannelFault(channel, REASON, detail)


class Misspellings:
    """Of the names in one field map. A field that has come together with a name is no misspelling of it."""

    def __init__(self, fields: FieldMap) -> None:
        self._targets = fields.targets
        model = fields.model
        self._reserved = {*TIME_KEYS, *(model.time.source or ()), "asset", "event", model.asset.source}
        self._suspects: dict[str, list[ChannelFault]] = {}  # by field
        self.harmless: set[str] = set()  # unknown fields that need no further look

    def faults_in(self, frame: Frame, given: Collection[str]) -> list[ChannelFault]:
        """`given` are the channels that the frame's message has under their right names."""
        faults: dict[str, ChannelFault] = {}
        prefix = frame.prefixes[0] if frame.prefixes else ""
        for key, value in frame.fields.items():
            field = prefix + key
            if field in self.harmless or key in self._targets or value is None:
                continue
            suspected = self._suspects.pop(field, None) or self._look_into(key, frame.prefixes)
            if suspected is None:
                continue
            if absent := [fault for fault in suspected if fault.channel not in given]:
                self._suspects[field] = absent
                faults.update((fault.channel, fault) for fault in absent)
            else:
                self.harmless.add(field)
        return [*faults.values()]

    def _look_into(self, key: str, prefixes: tuple[str, ...]) -> list[ChannelFault] | None:
        """None for a field that has a meaning, or is past the limits."""
        if len(key) > LONGEST_NAME or len(self.harmless) + len(self._suspects) >= MOST_NAMES:
            return None
        spellings = [prefix + key for prefix in ("", *prefixes)]
        if any(each in self._targets or each in self._reserved for each in spellings):
            return None
        return [
            fault_for(spelling, name, target.name)
            for name, targets in self._targets.items()
            for spelling in spellings
            if misspells(spelling, name)
            for target in targets
        ]
