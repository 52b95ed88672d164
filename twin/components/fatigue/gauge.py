"""A stress history as it is measured: from readings to counted cycles, and what may be wrong with them.

Nothing here depends on the S-N curve, so all of it outlives a change of curve.
"""

import math
import statistics
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from twin.built import BuiltModel
from twin.components.fatigue import rainflow
from twin.components.fatigue.counter import CycleCounter, restored_bins, stored_bins
from twin.components.fatigue.exposure import HOUR, Batches, Coverage
from twin.components.fatigue.screen import Screen
from twin.components.fatigue.suspects import Suspects, overloads
from twin.config import expressions
from twin.config.fatigue import Counting
from twin.numeric import Array, Floats
from twin.operation import Operation
from twin.parts import Values
from twin.record import Doubt
from twin.stored import StoredState
from twin.waveform import LARGEST, SENTINELS, Block

_CODES = np.array(sorted(SENTINELS))
_REMEMBERED = 1024  # blocks, by which one that comes twice is known
_SLACK = 1.5  # sample intervals, by which a block may miss the end of the one before and still adjoin it
_INTERVALS = 9  # between single samples, whose median is the usual one
_LONGEST_INTERVAL = 2.5  # times the usual one; a longer one is a gap
# A live gauge has noise. One that repeats a value for both this many samples and seconds is stuck.
_STUCK_SAMPLES, _STUCK_SECONDS = 100, 10.0
_MOST_LEFT_OUT = 0.1  # of a block's samples; with more, its peaks are likely to be among them
_UNSET_CLOCK = 10 * 8760 * HOUR  # a block from so long before the first has the date of a logger's reset
_SILENT_AFTER, _SHORTEST_SILENCE, _FIRST_SILENCE = 10, 30.0, 3600.0  # intervals, and seconds, as for a sensor
_RECENT = 0.25  # horizons over which the recent load is averaged


class Gauge:
    def __init__(self, built: BuiltModel, counting: Counting, operation: Operation) -> None:
        self._model, self._operation, self._tables = built.model, operation, built.tables
        self._node = built.model.expand(counting.stress)
        self._stress = built.shared(
            ("stress", self._node), lambda: expressions.Program([self._node], built.tables)
        )
        self.inputs = sorted(self._stress.names)
        # An input with a default, such as a modulus, is a setting: giving it makes no sample.
        self._measured = {name for name in self.inputs if built.model.inputs[name].default is None} or {
            *self.inputs
        }
        assert built.model.horizon
        self._horizon = built.model.horizon
        self.representative = counting.representative or self._horizon / 365
        self.counter, self.coverage = CycleCounter(), Coverage(bool(built.model.age))
        self.batches, self._screen = Batches(), Screen(counting.despike)
        self.earlier: Floats | None = (
            None  # the cycles from before the last repair, which still show the load
        )
        self._earlier_usage = 0.0
        self.left_out = 0  # samples
        self._waved: set[str] = set()  # the inputs that have come as waveforms
        self._blocks: list[int] = []  # checksums
        self._intervals: list[float] = []  # between the latest readings
        self._heard: float | None = None
        self._repeats = [0.0, 0.0, 0.0]  # a value, and for how many samples and seconds it has held
        self._suspects = Suspects()
        self._sampling = math.inf  # seconds between the samples of the latest block
        self._spreads: dict[bool, float] = {}  # as of the latest samples
        self._trouble: Doubt | None = None  # with the latest samples

    @property
    def monitored(self) -> float:
        """Usage, over all lives."""
        return self._earlier_usage + self.coverage.monitored

    @property
    def has_seen_enough(self) -> bool:
        return self.monitored >= self.representative * (1 - 1e-6)

    def spread(self, steep: bool) -> float:
        """The std of the logarithm of the true mean load."""
        if steep not in self._spreads:
            self._spreads[steep] = self.batches.spread(steep, self.counter.unclosed(5 if steep else 3))
        return self._spreads[steep]

    def read(self, values: Values, age: float) -> bool:
        """Whether the reading had samples."""
        operation, block = self._operation, self._operation.block
        self.coverage.advance(age, operation.time)
        if block and not block.waveforms.keys().isdisjoint(self.inputs):
            self._read_block(block, age)
        elif not (self._waved or self._measured).isdisjoint(values) and not self._lacks(()):
            self._read_sample(age)
        else:
            return False
        return True

    def renew(self) -> None:
        bins = self.counter.bins()
        self.earlier = bins if self.earlier is None else rainflow.merged(self.earlier, bins, 1.0)
        self._earlier_usage, self._spreads = self.monitored, {}
        self.counter, self.coverage = CycleCounter(), Coverage(bool(self._model.age))

    def doubt(self) -> Doubt | None:
        now = self._operation.now
        if now is not None and self._heard is not None and now - self._heard > _SHORTEST_SILENCE:
            limit = self._longest_silence()
            if now - max(self._heard, self.coverage.end) > limit:
                return Doubt("stale", f"no samples of {self._names} for more than {round(limit, 1):g} s.")
        if self._trouble:
            return self._trouble
        if self.coverage.overlaps:
            return Doubt(
                "unexplained", f"the blocks of {self._names} overlap. Check their 'rate' and 'time'."
            )
        if self._suspects.any:
            return self._suspects.doubt(self._names, self.batches.cubes + self.counter.unclosed(3))
        return None

    def state(self) -> StoredState:
        return {
            "stress": expressions.flatten(self._node),
            "age": self._model.age,
            **{key: getattr(self, key).state() for key in ("counter", "coverage", "batches")},
            "screen": self._screen.state(),
            "earlier": [None if self.earlier is None else stored_bins(self.earlier), self._earlier_usage],
            "blocks": np.array(self._blocks, np.uint32),
            "heard": [self._heard, list(self._intervals), sorted(self._waved)],
            "health": [self.left_out, list(self._repeats), self._trouble],
            "suspects": self._suspects.state(),
            "sampling": self._sampling,
        }

    def restore(self, state: StoredState) -> None:
        for key in ("counter", "coverage", "batches"):
            getattr(self, key).restore(state[key])
        self._screen.restore(state["screen"])
        earlier, self._earlier_usage = state["earlier"]
        self.earlier = None if earlier is None else restored_bins(earlier)
        self._blocks, self._spreads = state["blocks"].tolist(), {}
        self._heard, intervals, waved = state["heard"]
        self.left_out, repeats, trouble = state["health"]
        self._suspects.restore(state["suspects"])
        self._sampling = state["sampling"]
        self._intervals, self._waved, self._repeats = list(intervals), set(waved), list(repeats)
        self._trouble = Doubt(*trouble) if trouble else None

    def inherit(self, state: StoredState) -> bool:
        """Take over what another model counted, if its stress was in proportion to this one's."""
        [node] = expressions.unflatten(state["stress"])
        scale = 1.0 if node is self._node else self._scale_from(node)
        if scale is None or state["age"] != self._model.age:
            return False
        self.restore(state)
        if scale != 1:
            for part in (self.counter, self.batches, self._screen, self._suspects):
                part.rescale(scale)
            if self.earlier is not None:
                self.earlier = rainflow.merged(rainflow.no_cycles(), self.earlier, scale)
        return True

    def _scale_from(self, node: expressions.Node) -> float | None:
        if expressions.names(node) != self._stress.names or any(
            n.op == "call" for n in expressions.in_order(node)
        ):
            return None
        random = np.random.default_rng(0)
        probes = {name: random.normal(size=64) * np.logspace(-6, 9, 64) for name in self.inputs}
        old, new = expressions.Program([node])(probes)[0], self._stress(probes)[0]
        with np.errstate(all="ignore"):
            ratios = (new / old)[np.isfinite(old) & (old != 0)]
        return (
            float(ratios[0]) if len(ratios) and ratios[0] > 0 and np.allclose(ratios / ratios[0], 1) else None
        )

    @property
    def _names(self) -> str:
        return ", ".join(sorted(self._waved or self._measured))

    def _lacks(self, given: Any) -> list[str]:
        return [name for name in self.inputs if name not in given and name not in self._operation.inputs]

    def _read_block(self, block: Block, age: float) -> None:
        waveforms = {name: block.waveforms[name] for name in self.inputs if name in block.waveforms}
        self._waved.update(waveforms)
        shapes = {(each["rate"], len(each["samples"])) for each in waveforms.values()}
        if lacking := self._lacks(waveforms):
            self._trouble = Doubt(
                "stale", f"a block was left out, as no reading has given {', '.join(lacking)}."
            )
            return
        if len(shapes) > 1 or len(waveforms) < len(self._waved):
            reason = (
                f"its stress needs {', '.join(sorted(self._waved))} in one message, equal in rate and length."
            )
            self._trouble = Doubt("unresolved", f"a block was left out: {reason}")
            return
        [(rate, size)] = shapes
        samples = {name: each["samples"] for name, each in waveforms.items()}
        start = max(self.coverage.end, 0.0) if block.time is None else block.time
        if block.time is not None:
            if start + _UNSET_CLOCK < self.coverage.start < math.inf:
                reason = (
                    "a block was left out, as it is dated over ten years before the first. Set the clock."
                )
                self._trouble = Doubt("unexplained", reason)
                return
            if self._is_repeat(block.time, samples):
                return
            self._hear(block.time)
        self._sampling = 1 / rate
        self._count(samples, start, size / rate, _SLACK / rate, age)

    def _read_sample(self, age: float) -> None:
        """A single sample stands for the time since the one before, unless that was a gap."""
        time, before, seconds = self._operation.time or 0.0, len(self._intervals), 0.0
        if interval := self._hear(time):
            usual = statistics.median_low(self._intervals)
            # One interval alone might be an outage, so the first waits for the second.
            judged = self._intervals if before == 1 else [interval] * bool(before)
            seconds = sum(each if each <= _LONGEST_INTERVAL * usual else usual for each in judged)
        # Where a load needs waveforms, a value now and then does not show its cycles.
        seconds = min(seconds, _LONGEST_INTERVAL * self._sampling)
        name = min(self._waved or self._measured)
        sample = {name: np.array([self._operation.inputs[name]], np.float64)}
        self._count(sample, time - seconds, seconds, math.inf, age)

    def _is_repeat(self, time: float, samples: Mapping[str, Floats]) -> bool:
        checksum = zlib.crc32(repr(float(time)).encode())
        for each in samples.values():
            checksum = zlib.crc32(each.data, checksum)
        # A block that is newer than all the others is none of them, whatever its checksum.
        if self._heard is not None and time <= self._heard and checksum in self._blocks:
            return True
        self._blocks.append(checksum)
        del self._blocks[:-_REMEMBERED]
        return False

    def _hear(self, time: float) -> float:
        """Gives the interval since the latest samples, or 0."""
        interval = 0.0 if self._heard is None else max(time - self._heard, 0.0)
        if interval:
            self._intervals = [*self._intervals[1 - _INTERVALS :], interval]
        if interval or self._heard is None:
            self._heard = time
        return interval

    def _longest_silence(self) -> float:
        stated = [each for name in self._measured if (each := self._model.inputs[name].stale_after)]
        if limit := min(stated, default=self._model.stale_after):
            return limit
        return (
            max(_SILENT_AFTER * max(self._intervals), _SHORTEST_SILENCE)
            if self._intervals
            else _FIRST_SILENCE
        )

    def _count(
        self, samples: dict[str, Floats], start: float, seconds: float, slack: float, age: float
    ) -> None:
        stress, clipped, overloaded = self._stress_of(samples)
        values = {**self._operation.inputs, **samples}

        def coded() -> Array:
            found = np.zeros(len(stress), bool)
            for name in self.inputs:
                found |= np.isin(values[name], _CODES)
            return found

        late = slack < math.inf and self.counter.is_late(start)
        kept, left_out, spikes = self._screen(stress, coded, late, bool(overloaded))
        stuck = not late and self._is_stuck(kept, seconds)
        covered = 0.0 if stuck else seconds * max(1 - left_out / len(stress), 0.0)
        sums = self.counter.add(self.batches.cut(kept, covered), start, start + seconds, slack)
        self.coverage.cover(start, start + seconds, covered, age)
        seconds_a_unit = (
            self.batches.seconds / self.monitored if self.batches.seconds and self.monitored else math.inf
        )
        self.batches.add(sums, covered, _RECENT * self._horizon * seconds_a_unit)
        self.left_out, self._spreads = self.left_out + left_out, {}
        horizons = covered / (self._horizon * seconds_a_unit)
        self._suspects.add(horizons, spikes, clipped, np.full(overloaded, self._screen.width))
        if not late:
            self._trouble = self._trouble_with(stuck, left_out / len(stress), len(spikes), clipped)

    def _stress_of(self, samples: dict[str, Floats]) -> tuple[Floats, bool, int]:
        """NaN where a sample is missing or impossible.

        Also whether the signal ran into the end of a range, and how many overloads are counted at that end.
        """
        samples, clipped, overloaded = dict(samples), False, 0
        for name, each in samples.items():
            if span := self._model.inputs[name].range:
                # A range that starts at 0 is how a load that is never negative is described.
                ends = ((each <= span[0]) & ((each < 0) | bool(span[0]))) | (each >= span[1])
                if not ends.any():
                    continue
                possible = (each >= span[0]) & (each <= span[1])
                ends &= ~np.isin(each, [code for code in _CODES if code not in span])
                if ends.any():
                    real, count = overloads(each, ends, span)
                    possible, clipped, overloaded = possible | real, True, overloaded + count
                samples[name] = np.where(possible, each.clip(*span), np.nan)
        stress = self._stress({**self._operation.inputs, **samples})[0]
        return np.where(np.abs(stress) < LARGEST, stress, np.nan), clipped, overloaded

    def _is_stuck(self, samples: Floats, seconds: float) -> bool:
        if not len(samples):
            return False
        if samples[0] != samples[-1] or (samples != samples[0]).any():
            self._repeats = [float(samples[-1]), 0.0, 0.0]
            return False
        value, count, held = (
            self._repeats if self._repeats[0] == samples[0] else (float(samples[0]), 0.0, 0.0)
        )
        self._repeats = [value, count + len(samples), held + seconds]
        return self._repeats[1] >= _STUCK_SAMPLES and self._repeats[2] >= _STUCK_SECONDS

    def _trouble_with(self, stuck: bool, share_left_out: float, spikes: int, clipped: bool) -> Doubt | None:
        if stuck:
            reason = f"its stress is stuck at {self._repeats[0]:g}. That time counts as not monitored."
        elif spikes:
            reason = "a spike was left out of its latest samples."
        elif clipped:
            reason = "its latest samples reach the end of their range, so a peak may be missing."
        elif share_left_out > _MOST_LEFT_OUT:
            reason = f"{share_left_out:.0%} of its latest samples were missing or impossible."
        elif len(self._screen.held):
            reason = "its latest sample is far outside all the others. The next will show if it is a spike."
        else:
            return None
        return Doubt("unexplained", reason)
