"""What a log or a truth table comes down to: the states that were seen, and each event's faults."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from twin.errors import InputError

MAX_STATES = 2**18


@dataclass
class Seen:
    """One state of the events, with one outcome."""

    line: int  # where it first was
    rows: int = 0
    weight: float = 0.0  # hours in a log; rows in a truth table


@dataclass
class EventHistory:
    """One event's, over all the assets."""

    faults: int = 0
    down: float = 0.0  # hours; or rows, in a table without times
    repairs: list[float] = field(default_factory=list)


@dataclass
class FaultHistory:
    kind: str
    rows: int = 0
    timed: bool = True
    exposure: float = 0.0  # hours over all the assets; or rows, in a table without times
    assets: int = 1
    top: str | None = None  # what tells that the system is down
    events: dict[str, EventHistory] = field(default_factory=dict)
    states: dict[tuple[int, bool], Seen] = field(
        default_factory=dict
    )  # by (a bit for each event, system down)
    oddities: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))  # their lines
    notes: list[str] = field(default_factory=list)  # on how the log was read

    def see(self, state: int, down: bool, line: int, weight: float) -> None:
        seen = self.states.get((state, down)) or self.states.setdefault((state, down), Seen(line))
        seen.rows, seen.weight = seen.rows + 1, seen.weight + weight
        if len(self.states) > MAX_STATES:
            raise InputError(
                f"there are over {MAX_STATES:,} distinct states. Extract one subsystem at a time."
            )


def bits(state: int) -> Iterator[int]:
    while state:
        yield (state & -state).bit_length() - 1
        state &= state - 1
