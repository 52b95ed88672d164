"""Whether an event that was refused told of a finding or a fault. `replay` and the daemon share this.

An inspection that found nothing is no bad news, since the figures are more cautious without it.
"""

import re
from collections.abc import Iterable

from twin.channels.refusals import ChannelFault
from twin.channels.refused_events import BAD_NEWS
from twin.errors import Rejected
from twin.ingest.misspelling import misspells
from twin.parts import Event

_SEARCHED = 2**19  # characters of a broken event
_MOST_NAMED = 1000  # different kinds in one text, as each is compared with those of bad news
# Whatever the quotes and separators are, since the text is not JSON.
_KIND = re.compile(r"\bevent\W{1,20}(\w{1,40})", re.IGNORECASE)
_MISS = re.compile(r"\bfound\W{1,20}false\b", re.IGNORECASE)
_SIZE = re.compile(r"\bsize\W{1,20}(?!null|none)\w", re.IGNORECASE)


def in_event(event: Event) -> list[str]:
    """Its kind, spelt right, if it is bad news."""
    is_miss = event.get("found") is False and event.get("size") is None
    return [kind for kind in _meant_by(str(event.get("event"))) if not (kind == "inspection" and is_miss)]


def in_text(text: str) -> list[str]:
    """The kinds of bad news that a text names, which could not be read as one event."""
    text = text[:_SEARCHED].replace("\0", "")  # UTF-16 has one beside each letter
    named = _KIND.findall(text)
    meant = {word: _meant_by(word) for word in [*dict.fromkeys(named)][:_MOST_NAMED]}
    kinds = [kind for word in named for kind in meant.get(word, ())]
    if len(_MISS.findall(text)) >= kinds.count("inspection") and not _SIZE.search(text):
        kinds = [kind for kind in kinds if kind != "inspection"]
    return sorted(set(kinds))


def values_in(text: str, key: str) -> list[str]:
    """What such a text gives for a key, such as the ids of its assets."""
    pattern = rf"""\b{re.escape(key.rpartition(".")[2])}["']?\s*:\s*["']?([^\s"',{{}}]+)"""
    return [*dict.fromkeys(re.findall(pattern, text[:_SEARCHED], re.IGNORECASE))]


def as_faults(kinds: Iterable[str], error: Rejected) -> list[ChannelFault]:
    """For `Asset.refuse_events`. A sender's text may hold half a surrogate pair, which cannot be stored."""
    return [ChannelFault(kind, error.reason, str(error).encode(errors="replace").decode()) for kind in kinds]


def _meant_by(word: str) -> list[str]:
    return [kind for kind in BAD_NEWS if misspells(word, kind)]
