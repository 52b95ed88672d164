"""From the readings of a meter to usage that never falls. Every kind of component that ages relies on it.

    usage = the meter's reading + what earlier meters had counted

| the meter | what follows |
|---|---|
| falls | Usage is held, and in doubt, until the next value shows what happened. |
| falls, then is back where it was | The low value was wild, and is forgotten. |
| falls, then counts on from there | It was reset or replaced, or rolled over. Its count is added. |
| falls just after a repair | It counts the new part's own age. Its count is added at once. |
| leaps | The leap is applied, as that is the cautious reading, but stays provisional. |
| leaps, then is back where it was | The high value was wild. The asset takes back its effects. |
| leaps far, counts on, then is back where it was | All those values were wild, and are taken back. |
| reads all ones, or 2⁵³ or more | That is no value. Usage is held, and in doubt, until the next. |

What is a leap follows from the meter's own past: its largest recent step, and its mean pace.
"""

import math
from dataclasses import asdict, dataclass, replace

from twin.operation import Operation
from twin.record import Doubt
from twin.stored import StoredState

_LEAP = 3  # usual steps, beyond which a rise may yet be taken back
_WILD = 100  # usual steps, beyond which it is in doubt as well
_KNOWN = 3  # steps that make a past by which to call a value wild
_MATERIAL = 0.1  # the share of the reading under which no leap is wild
_JITTER = 0.01  # the share of the reading by which messages that swap places may take it back
_NEAR = 0.05  # the share of an earlier reading within which the meter is back where it was
_FROM_ZERO = 10  # usual steps. A new meter that shows more than this came with a count of its own
_FADING = 0.99  # of the largest step, at each step
# What a register of all ones reads, signed or not. It is how many devices say "no value".
_ALL_ONES = frozenset(2.0**bits - 1 for bits in (15, 16, 31, 32))
_UNCOUNTABLE = 2.0**53  # adding 1 no longer changes such a number, so no meter counts this far
_ROLLOVERS = sorted([2.0**bits for bits in (15, 16, 24, 31, 32)] + [10.0**digits for digits in range(4, 10)])


@dataclass(slots=True)
class _Memory:
    step: float = 0.0  # the largest recent rise
    steps: int = 0
    risen: float = 0.0  # over `seconds`, for the mean pace
    seconds: float = 0.0
    moved: float | None = None  # when it last rose
    read: bool = False
    leapt_from: float | None = None  # while the last rise is provisional
    leap_seconds: float = 0.0
    wild: bool = False  # that rise
    left: list[float] | None = None  # the reading, `step`, `risen` and `seconds` before a far leap
    low: float | None = None  # the value that it fell to, while the cause is open
    ignored: float | None = None  # the last value, if that stood for no value
    repaired_at: float | None = None  # the usage at a repair, until the meter moves
    former: list[float] | None = None  # the reading, `carried` and `retired` before the last restart
    note: str | None = None


class Counter:
    """Keeps the operation's `age` input, `carried` and `retired` up to date."""

    def __init__(self, operation: Operation) -> None:
        assert operation.counter
        self.name, self._operation = operation.counter, operation
        self._start = operation.inputs.get(self.name)
        self._past = _Memory()

    @property
    def reading(self) -> float | None:
        """The meter's last value that was believed. None while there is only the default."""
        value = self._operation.inputs.get(self.name)
        if value is None or (value == self._start and not self._past.read):
            return None
        return float(value - self._operation.carried)

    @property
    def provisional(self) -> bool:
        return self._past.leapt_from is not None or self.astray

    @property
    def astray(self) -> bool:
        """Whether all its values since a far leap may yet prove wild."""
        return self._past.left is not None

    @property
    def note(self) -> str | None:
        return self._past.note

    def turns(self, value: float) -> bool:
        """Whether this value begins or settles a fall. Without such values, usage cannot be counted again."""
        low, last = self._past.low, self.reading
        if low is not None:
            return value != low
        return last is not None and value < last * (1 - _JITTER)

    def leaps(self, value: float, time: float | None) -> bool:
        """Whether `take` would make this value provisional."""
        last = self.reading
        if last is None or value <= last or self._is_no_value(value):
            return False
        return value - last > _LEAP * self._usual(time) and not self._is_back(value)

    def takes_back(self, value: float) -> bool:
        """Whether this value shows that the provisional leap was wild."""
        before, last = self._past.leapt_from, self.reading
        if before is None or last is None or value >= (before + last) / 2:
            return False
        # Otherwise a meter that went from 10 to 12,000 and was then reset would lose its count.
        return self._past.wild or before <= value < 1.5 * before

    def take_back(self) -> None:
        assert self._past.leapt_from is not None
        self._show(self._past.leapt_from)
        self._past.leapt_from, self._past.wild, self._past.left = None, False, None

    def returns(self, value: float) -> bool:
        """Whether this value carries on from where the meter was before it went astray."""
        if self._past.left is None:
            return False
        before, step = self._past.left[:2]
        reach = min(max(_NEAR * before, _LEAP * step), ((self.reading or 0.0) - before) / 2)
        return before <= value <= before + reach

    def go_back(self) -> None:
        past = self._past
        assert past.left is not None
        past.leapt_from, past.step, past.risen, past.seconds = past.left
        past.low = None
        self.take_back()

    def settle(self) -> None:
        """All that was provisional stands."""
        self._confirm()
        self._past.left = None

    def take(self, value: float, time: float | None) -> None:
        past, last = self._past, self.reading
        past.ignored = value if self._is_no_value(value) else None
        if past.ignored is not None:
            return
        if last is None:
            self._show(value)
            past.moved = time
        elif value > last:
            self._rise(value, last, time)
        elif value == last:
            past.low = None
        else:
            self._fall(value, last, time)
        past.read = True

    def repaired(self, usage: float | None) -> None:
        past, last = self._past, self.reading
        past.repaired_at = usage
        if past.low is not None and last is not None and past.low < last / 2:  # the fall is now explained
            self._fall(past.low, last, None)

    def reading_at(self, time: float) -> float | None:
        """What the meter showed at an earlier time, by its mean pace. None if its past does not tell."""
        past, last = self._past, self.reading
        if last is None or past.moved is None or time >= past.moved:
            return last
        if not past.seconds:
            return None
        then = last - past.risen / past.seconds * (past.moved - time)
        return then if then >= 0 else None

    def doubt(self) -> Doubt | None:
        past = self._past
        if past.ignored is not None:
            return Doubt("stale", f"{self.name} read {past.ignored:.10g}, which stands for no value")
        if past.low is not None:
            return Doubt(
                "unresolved",
                f"{self.name} fell from {self.reading:.10g} to {past.low:.10g}, and usage is held until it "
                "moves again. If the part is new, send a repair event.",
            )
        if past.wild:
            leap = f"{self.name} leapt from {past.leapt_from:.10g} to {self.reading:.10g}"
            return Doubt("stale", f"{leap}, which its next value must confirm")
        return None

    def state(self) -> StoredState:
        return {**asdict(self._past), "offsets": [self._operation.carried, self._operation.retired]}

    def restore(self, state: StoredState) -> None:
        self._operation.carried, self._operation.retired = state.get("offsets", (0.0, 0.0))
        self._past = replace(_Memory(), **{key: value for key, value in state.items() if key != "offsets"})

    def _confirm(self) -> None:
        """The provisional leap stands."""
        past, last = self._past, self.reading
        if past.leapt_from is not None and last is not None and not past.wild:
            self._learn(last - past.leapt_from, past.leap_seconds)
        past.leapt_from, past.wild = None, False

    def _rise(self, value: float, last: float, time: float | None) -> None:
        past, operation = self._past, self._operation
        usual = self._usual(time)
        leaps = value - last > _LEAP * usual
        seconds = 0.0 if time is None or past.moved is None else max(time - past.moved, 0.0)
        quickened = leaps and past.wild  # two wild leaps in a row are a new pace
        past.wild &= not quickened
        self._confirm()
        past.low = past.repaired_at = None
        past.moved = time
        if leaps and past.former and self._is_back(value):
            usage = operation.usage or 0.0
            _, operation.carried, operation.retired = past.former
            past.former, past.note = None, past.note if operation.carried else None
            operation.retired = max(operation.retired, usage - value - operation.carried)
        elif leaps:
            past.leapt_from, past.leap_seconds = last, seconds
            is_far = value - last > max(_WILD * usual, _MATERIAL * last)
            past.wild = is_far and past.steps >= _KNOWN and not quickened
            # Nearer to zero, a reset would look like a return.
            if is_far and past.left is None and 0 < _FROM_ZERO * past.step < last:
                past.left = [last, past.step, past.risen, past.seconds]
        else:
            self._learn(value - last, seconds)
            if past.former and value > past.former[0] / 2:
                past.former = None
        self._show(value)

    def _fall(self, value: float, last: float, time: float | None) -> None:
        past, operation = self._past, self._operation
        low, usage = past.low, operation.usage or 0.0
        if past.repaired_at is not None and value < last / 2:
            retired = max(usage, past.repaired_at)
            self._restart(last)
            operation.carried, operation.retired, past.note = 0.0, retired, None
            past.moved = time
            self._show(value)
        elif last - value <= min(_LEAP * self._usual(time), _JITTER * last):
            past.low = None
        elif low is None or value <= low:
            past.low = value
        else:
            gained = self._gained(low, last, time)
            self._restart(last)
            operation.carried += last + gained - low
            past.note = (
                f"{self.name} fell from {last:.10g} to {low:.10g} with no repair, as a meter does that is "
                f"reset or rolls over, so {operation.carried:.10g} is added to its readings"
            )
            past.moved = time
            self._learn(value - low, 0.0)
            self._show(value)

    def _restart(self, last: float) -> None:
        self.settle()
        past, operation = self._past, self._operation
        past.former = [last, operation.carried, operation.retired]
        past.low = past.repaired_at = None

    def _gained(self, low: float, last: float, time: float | None) -> float:
        """The usage between the old count's last value and the new count's first."""
        usual = self._usual(time)
        if low >= last / 2 or (usual and low > _FROM_ZERO * usual):
            return 0.0
        to_rollover = next((top for top in _ROLLOVERS if top > last), math.inf) - last
        return low + (to_rollover if to_rollover <= (2 * usual or _JITTER * last) else 0.0)

    def _usual(self, time: float | None) -> float:
        """How far the meter can be expected to have moved, at most. 0 if it has no past."""
        past = self._past
        if not past.seconds or time is None or past.moved is None:
            return past.step
        return max(past.step, past.risen / past.seconds * (time - past.moved))

    def _learn(self, step: float, seconds: float) -> None:
        past = self._past
        past.step, past.steps = max(step, _FADING * past.step), past.steps + 1
        if seconds:
            past.risen, past.seconds = past.risen + step, past.seconds + seconds

    def _is_no_value(self, value: float) -> bool:
        if value >= _UNCOUNTABLE:
            return True
        return value in _ALL_ONES and (self.reading or 0.0) < value * (1 - _MATERIAL)

    def _is_back(self, value: float) -> bool:
        """On the count that it left at the last restart, which was then a spell of wrong values."""
        former = self._past.former
        return former is not None and former[0] <= value <= former[0] * (1 + _NEAR)

    def _show(self, value: float) -> None:
        carried = self._operation.carried
        self._operation.inputs[self.name] = value + carried if carried else value
