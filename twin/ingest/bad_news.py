"""Whether an event that was refused told of a finding or a fault. `replay` and the daemon share this.

An inspection that found nothing is no bad news, since the figures are more cautious without it.
The answers are the labels of `twin.channels.refused_events`, which give a kind and its component.
"""

import json
import re
import unicodedata
from collections.abc import Iterable

from twin.channels.refusals import ChannelFault
from twin.channels.refused_events import BAD_NEWS, MOST_REMEMBERED, label_of
from twin.errors import Rejected
from twin.ingest.misspelling import misspells
from twin.parts import Event

_SEARCHED = 2**19  # characters of a broken event
_MOST_NAMED = 1000  # different kinds in one text, as each is compared with those of bad news
_MOST_COMPONENTS = 2 * MOST_REMEMBERED  # in one text: enough for the asset to see that they are too many
# Whatever the quotes and separators are, since the text is not JSON.
_KIND = re.compile(r"\bevent\W{1,20}(\w{1,40})", re.IGNORECASE)
_MISS = re.compile(r"\bfound\W{1,20}false\b", re.IGNORECASE)
_FINDING = re.compile(r"\bfound\W{1,20}true\b", re.IGNORECASE)
_SIZE = re.compile(r"\bsize\W{1,20}(?!null|none)\w", re.IGNORECASE)
_ESCAPE = re.compile(r"\\u([0-9a-fA-F]{4})")
# Between a key and its own value. After an empty value, the patterns above run on to the next key.
_IS = r"""["'\\\s]{0,20}[:=]["'\\\s]{0,20}"""
_KEY_WITH_VALUE = re.compile(rf"""\b(\w{{1,40}}){_IS}(?!null\b|none\b)[^"'\\\s,}}]""", re.IGNORECASE)
_WORD_AS_KIND = re.compile(rf"\bevent{_IS}(?!null\b|none\b)[a-z]", re.IGNORECASE)
# Only a name that is closed counts, as pump_1 may be what is left of pump_12.
_COMPONENT = re.compile(rf"""\bcomponent{_IS}([^"'\\\s,}}][^"'\\,}}]{{0,200}})["'\\,}}]""", re.IGNORECASE)
_WORDS_FOR_A_FAULT = frozenset({"failure", "failed", "fail", "broken", "breakdown", "trip", "tripped"})
# With one of these, an event that names a component is no fault.
_OTHER_KINDS_KEYS = frozenset({"found", "variables", "new", "sensor", "offset", "failed", "renewed"})


def in_event(event: Event) -> list[str]:
    """Its label, with the kind spelt right, if it is bad news."""
    is_miss = event.get("found") is False and event.get("size") is None
    meant = _meant_by(_plain(str(event.get("event"))))
    if not meant:
        meant = _kinds_implied(_plain(json.dumps(event)))
    named = event.get("component")
    component = "" if named is None else named if isinstance(named, str) and named else None
    return [label_of(kind, component) for kind in meant if not (kind == "inspection" and is_miss)]


def in_text(text: str) -> list[str]:
    """The bad news whose kind a text names, which could not be read as one event."""
    plain = _plain(text)
    named = _KIND.findall(plain)
    meant = {word: _meant_by(word) for word in [*dict.fromkeys(named)][:_MOST_NAMED]}
    kinds = [kind for word in named for kind in meant.get(word, ())]
    if len(_MISS.findall(plain)) >= kinds.count("inspection") and not _SIZE.search(plain):
        kinds = [kind for kind in kinds if kind != "inspection"]
    return _labels(kinds, text)


def implied_by(text: str) -> list[str]:
    """The bad news that a text's other fields tell of. The caller must know that it is no reading."""
    return _labels(_kinds_implied(_plain(text)), text)


def values_in(text: str, key: str) -> list[str]:
    """What such a text gives for a key, such as the ids of its assets."""
    pattern = rf"""\b{re.escape(key.rpartition(".")[2])}["']?\s*:\s*["']?([^\s"',{{}}]+)"""
    return [*dict.fromkeys(re.findall(pattern, text[:_SEARCHED], re.IGNORECASE))]


def as_faults(labels: Iterable[str], error: Rejected) -> list[ChannelFault]:
    """For `Asset.refuse_events`."""
    return [ChannelFault(_storable(label), error.reason, _storable(str(error))) for label in labels]


def _meant_by(word: str) -> list[str]:
    if word.lower() in _WORDS_FOR_A_FAULT:
        return ["fault"]
    return [kind for kind in BAD_NEWS if misspells(word, kind)]


def _kinds_implied(text: str) -> list[str]:
    """A component alone may as well have been repaired, but nothing says that it has not failed."""
    if _FINDING.search(text):
        return ["inspection"]
    if _WORD_AS_KIND.search(text):
        return []
    keys = {key.lower() for key in _KEY_WITH_VALUE.findall(text)}
    if "size" in keys or (keys & {"found", "method"} and not _MISS.search(text)):
        return ["inspection"]
    return ["fault"] if "component" in keys and keys.isdisjoint(_OTHER_KINDS_KEYS) else []


def _labels(kinds: list[str], text: str) -> list[str]:
    """`kinds` has an entry for each event. Which of a text's components goes with which is not known."""
    text = _unescaped(text)
    components: list[str | None] = [name.strip() for name in _COMPONENT.findall(text)]
    if len(components) < len(kinds):
        is_left_out = text.rstrip().endswith("}") and "component" not in _plain(text).lower()
        components.insert(0, "" if is_left_out else None)
    distinct = [*dict.fromkeys(components)][:_MOST_COMPONENTS]
    return [label_of(kind, component) for kind in sorted(set(kinds)) for component in distinct]


def _unescaped(text: str) -> str:
    text = text[:_SEARCHED].replace("\0", "")  # UTF-16 has one beside each letter
    return _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)


def _plain(text: str) -> str:
    """With ordinary letters for full-width ones."""
    return unicodedata.normalize("NFKC", _unescaped(text))[:_SEARCHED]


def _storable(text: str) -> str:
    """A sender's text may hold half a surrogate pair."""
    return text.encode(errors="replace").decode()
