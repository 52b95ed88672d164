"""Topic patterns: which of them a topic matches, and what to subscribe to."""

from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

from twin.config.sources import ASSET, SPARKPLUG

_T = TypeVar("_T")
TopicLevels = tuple[str, ...]


def filter_of(pattern: str) -> TopicLevels:
    levels = ["+" if ASSET in level else level for level in pattern.split("/")]
    if levels[0] == SPARKPLUG and len(levels) > 3:
        levels[2] = "+"  # data cannot be read without its birth message
    return tuple(levels)


def _subscribed(pattern: str) -> TopicLevels:
    """A Sparkplug node numbers the messages of all its devices together, and its death is theirs too."""
    levels = filter_of(pattern)
    if levels[0] == SPARKPLUG and len(levels) > 3 and levels[3] != "#":
        return (*levels[:4], "#")
    return levels


class Router(Generic[_T]):
    """A tree of levels, so that matching costs the same however many patterns there are."""

    def __init__(self) -> None:
        self._children: dict[str, Router[_T]] = {}
        self._ends: list[tuple[list[str], _T]] = []

    def add(self, pattern: str, value: _T) -> None:
        node = self
        for level in filter_of(pattern):
            node = node._children.setdefault(level, Router())
        node._ends.append((pattern.split("/"), value))

    def match(self, topic: str) -> Iterator[tuple[_T, str | None]]:
        """Each matching pattern's value, and what its {asset} captured."""
        levels = topic.split("/")
        for pattern, value in self._reach(levels, 0):
            at = next((i for i, level in enumerate(pattern) if ASSET in level), None)
            if at is None:
                yield value, None
                continue
            before, after = pattern[at].split(ASSET)
            if levels[at].startswith(before) and levels[at][len(before) :].endswith(after):
                yield value, levels[at].removeprefix(before).removesuffix(after)

    def _reach(self, levels: list[str], depth: int) -> Iterator[tuple[list[str], _T]]:
        if "#" in self._children:
            yield from self._children["#"]._ends
        if depth == len(levels):
            yield from self._ends
            return
        for level in dict.fromkeys((levels[depth], "+")):
            if level in self._children and level != "#":
                yield from self._children[level]._reach(levels, depth + 1)


def subscriptions(patterns: Iterable[str]) -> list[str]:
    """Filters that cover `patterns`. A broker may send a message once for each filter that it matches, so
    those that overlap are widened into one."""
    # The embedded broker disconnects a client whose filter holds a space.
    filters = {tuple("+" if " " in level else level for level in _subscribed(each)) for each in patterns}
    literal = {each for each in filters if "+" not in each and "#" not in each}
    apart: list[TopicLevels] = []
    for new in sorted(filters - literal):
        while other := next((each for each in apart if _overlap(each, new)), None):
            apart.remove(other)
            new = _widened(new, other)
        apart.append(new)
    apart += [each for each in literal if not any(_overlap(each, wild) for wild in apart)]
    return sorted(map("/".join, apart))


def _overlap(one: TopicLevels, other: TopicLevels) -> bool:
    for first, second in zip(one, other, strict=False):
        if "#" in (first, second):
            return True
        if first != second and "+" not in (first, second):
            return False
    shared = min(len(one), len(other))
    return one[shared:] + other[shared:] in ((), ("#",))  # a/# matches a too


def _widened(one: TopicLevels, other: TopicLevels) -> TopicLevels:
    levels: list[str] = []
    for first, second in zip(one, other, strict=False):
        if "#" in (first, second):
            return (*levels, "#")
        levels.append(first if first == second else "+")
    return tuple(levels) if len(one) == len(other) else (*levels, "#")
