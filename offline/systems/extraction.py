"""A fault tree and its rates from a history of states, after Niloofar and Lazarova-Molnar.

The minimal cut sets are the least states in which the system was seen to be down. Sets of states are Python
integers with a bit for each state, so "every state that holds these events" is a few ANDs.
"""

import math
from collections.abc import Iterable
from functools import reduce
from itertools import combinations
from operator import and_
from typing import Any

import numpy as np
from scipy import special

from offline.systems.history import EventHistory, FaultHistory, bits
from twin.errors import InputError
from twin.fault_trees.tree import BasicEvent, FaultTree, Gate
from twin.numeric import Array, Floats

MAX_CANDIDATES = 20_000
MAX_LISTED = 50
_MAX_ENUMERATED = 20  # events, for counting the combinations that the data leaves open


def extract(history: FaultHistory) -> dict[str, Any]:
    """`cut_sets` is None when the history does not say when the system was down."""
    result: dict[str, Any] = {
        "kind": history.kind,
        "rows": history.rows,
        "assets": history.assets,
        "hours": history.exposure if history.timed else None,
        "top": history.top,
        "events": {name: _rates(record, history) for name, record in history.events.items()},
        "notes": history.notes
        + [
            f"{len(lines):,} {what} (first at line {min(lines)})." for what, lines in history.oddities.items()
        ],
        "cut_sets": None,
    }
    if history.top is not None and history.states:
        result |= _Inference(history).result()
    return result


def tree_of(result: dict[str, Any]) -> FaultTree:
    """The `or` of the cut sets, over events with their estimated rates."""
    tree = FaultTree()
    for name in dict.fromkeys(name for each in result["cut_sets"] for name in each["events"]):
        found = result["events"][name]
        if rate := found.get("rate"):
            # With no fault counted, half a fault (Jeffreys) keeps the event from seeming impossible.
            event = BasicEvent(rate=rate["mean"] or 0.5 / found["hours_working"])
            if mean := (found["repair_time"] or {}).get("mean"):
                event.repair = {"distribution": "exponential", "mean": mean}
        else:
            event = BasicEvent(probability=found["share_active"])
        tree.events[name] = event
    stem = "top"
    while any(name.startswith(stem) for name in tree.events):
        stem += "_"
    inputs = []
    for i, each in enumerate(result["cut_sets"], 1):
        inputs.append(each["events"][0] if len(each["events"]) == 1 else f"{stem}_set_{i}")
        if len(each["events"]) > 1:
            tree.gates[inputs[-1]] = Gate("and", each["events"])
    tree.top, tree.gates[stem] = stem, Gate("or", inputs)
    return tree


def _rates(record: EventHistory, history: FaultHistory) -> dict[str, Any]:
    """Per hour, with 95% intervals: exact for a Poisson count, and Student's for the mean repair."""
    found: dict[str, Any] = {"share_active": record.down / history.exposure if history.exposure else 1.0}
    if not history.timed:
        return found
    count, up, repairs = record.faults, history.exposure - record.down, np.array(record.repairs)
    found |= {"faults": count, "hours_working": up, "rate": None, "repair_time": None, "repair_rate": None}
    if up > 1e-9:
        low, high = special.gammaincinv(count, 0.025) if count else 0.0, special.gammaincinv(count + 1, 0.975)
        found["rate"] = {"mean": count / up, "low": float(low / up), "high": float(high / up)}
    if n := len(repairs):
        mean = float(repairs.mean())
        found["repair_time"] = {"mean": mean, "low": None, "high": None}
        found["repair_rate"] = 1 / mean if mean else None
        if n > 1:
            reach = float(special.stdtrit(n - 1, 0.975) * repairs.std(ddof=1) / math.sqrt(n))
            found["repair_time"] |= {"low": max(mean - reach, 0.0), "high": mean + reach}
    return found


def _as_set(flags: Array) -> int:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


class _Inference:
    def __init__(self, history: FaultHistory) -> None:
        self.history, self.names = history, list(history.events)
        self.states = sorted(
            {state for state, _ in history.states}, key=lambda state: (state.bit_count(), state)
        )
        self.size, width = len(self.states), len(self.names) // 8 + 1
        packed = np.frombuffer(b"".join(state.to_bytes(width, "little") for state in self.states), np.uint8)
        self.holding = [_as_set(packed[i // 8 :: width] >> (i % 8) & 1) for i in range(len(self.names))]
        self.up, self.down = (self._weights(outcome) for outcome in (False, True))
        self.explained = 0  # the states that hold a cut set
        self.cut_sets: dict[int, int] = {}  # each with the state that showed it
        self._find_cut_sets()
        self.working = _as_set(self.up > 0) & ~self.explained

    def _weights(self, outcome: bool) -> Floats:
        seen = [self.history.states.get((state, outcome)) for state in self.states]
        return np.array([each.weight if each else 0.0 for each in seen])

    def _flags(self, states: int) -> Array:
        packed = np.frombuffer(states.to_bytes(self.size // 8 + 1, "little"), np.uint8)
        return np.unpackbits(packed, count=self.size, bitorder="little").view(bool)

    def _above(self, events: Iterable[int]) -> int:
        return reduce(and_, (self.holding[i] for i in events), (1 << self.size) - 1)

    def _named(self, events: Iterable[int]) -> list[str]:
        return [self.names[i] for i in events]

    def _find_cut_sets(self) -> None:
        """Smallest first. Where the rows disagree the greater weight decides, and a tie counts as failure."""
        balance, seen_up = self.down - self.up, _as_set(self.up > 0)
        waiting = _as_set((balance >= 0) & np.array([state > 0 for state in self.states]))
        for _ in range(MAX_CANDIDATES):
            if not waiting:
                return
            state = self.states[next(bits(waiting))]
            waiting &= waiting - 1
            gained = self._above(bits(state)) & ~self.explained
            if not gained & seen_up or balance @ self._flags(gained) >= 0:
                cut_set = self._pared(state, seen_up & ~self.explained & ~gained)
                if cut_set != state:
                    self.cut_sets = {
                        key: each for key, each in self.cut_sets.items() if key & cut_set != cut_set
                    }
                self.cut_sets[cut_set] = state
                self.explained |= self._above(bits(cut_set))
                waiting &= ~self.explained
        raise InputError(
            f"there are over {MAX_CANDIDATES:,} candidate cut sets, so no small tree explains this data. "
            "Check which column is the top event, or extract one subsystem at a time."
        )

    def _pared(self, state: int, working: int) -> int:
        """Without the events that nothing shows to be needed, which errs on the safe side."""
        for event in sorted(bits(state), key=lambda i: -(self.holding[i] & working).bit_count()):
            if (rest := state & ~(1 << event)) and not self._above(bits(rest)) & working:
                state = rest
        return state

    def _line(self, cut_set: int) -> int:
        return self.history.states[self.cut_sets[cut_set], True].line

    def result(self) -> dict[str, Any]:
        cut_sets = [
            {
                "events": self._named(bits(each)),
                "line": self._line(each),
                "seen_with": self._named(bits(seen ^ each)),
            }
            for each, seen in sorted(self.cut_sets.items(), key=lambda item: item[0].bit_count())
        ]
        return {"cut_sets": cut_sets, **self._validation(), "undecided": self._undecided()}

    def _validation(self) -> dict[str, Any]:
        states, predicted = (
            self.history.states,
            dict(zip(self.states, self._flags(self.explained), strict=True)),
        )
        wrong = sorted(
            (key for key in states if predicted[key[0]] != key[1]), key=lambda key: -states[key].weight
        )
        contradictions = []
        for state, down in wrong[:MAX_LISTED]:
            if other := states.get((state, not down)):
                why = f"it is {'down' if down else 'up'}, but not at line {other.line} in the same state"
            elif down:
                why = "it is down" + (
                    ", but mostly up with these faults and more" if state else " with no fault"
                )
            else:
                cut_set = next(each for each in self.cut_sets if each & state == each)
                why = f"it is up, but down at line {self._line(cut_set)} with the same cut set"
            seen = states[state, down]
            contradictions.append(
                {"line": seen.line, "rows": seen.rows, "active": self._named(bits(state)), "why": why}
            )
        total = sum(seen.rows for seen in states.values())
        missed, false = (sum(states[key].rows for key in wrong if key[1] == down) for down in (True, False))
        return {
            "validation": {
                "observations": total,
                "agreement": 1 - (missed + false) / total,
                "failures_missed": missed,
                "false_failures": false,
                "contradictory_states": len(wrong),
            },
            "contradictions": contradictions,
        }

    def _undecided(self) -> dict[str, Any]:
        events, known = range(len(self.names)), set(self.cut_sets)
        harmless = [i for i in events if self.holding[i] & self.working]
        masked = [
            i
            for i in events
            if self.holding[i] and not self.holding[i] & self.working and 1 << i not in known
        ]
        with_working = {i: self.holding[i] & self.working for i in harmless}
        pairs = [
            (a, b)
            for a, b in combinations(harmless, 2)
            if not with_working[a] & with_working[b] and (1 << a | 1 << b) not in known
        ]
        return {
            "never_active": self._named(i for i in events if not self.holding[i]),
            "never_alone": self._named(masked),
            "pair_count": len(pairs),
            "pairs": [self._named(pair) for pair in pairs[:MAX_LISTED]],
            "combinations": self._open_combinations(),
        }

    def _open_combinations(self) -> int | None:
        """Those that neither hold a state that was seen down nor lie within one that was seen working."""
        if (count := len(self.names)) > _MAX_ENUMERATED:
            return None
        fails, works = np.zeros((2, 2**count), bool)
        states = np.array(self.states)
        fails[states[self._flags(self.explained) & (self.down > 0)]] = True
        works[0] = works[states[self._flags(self.working)]] = True
        for i in range(count):
            above, below = fails.reshape(-1, 2, 2**i), works.reshape(-1, 2, 2**i)
            above[:, 1] |= above[:, 0]
            below[:, 0] |= below[:, 1]
        return int((~fails & ~works).sum())
