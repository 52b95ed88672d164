"""Which sensors and inputs have frozen: they go on reporting, but the value no longer moves.

Each is judged by its own past. Noise of standard deviation s leaves a value in one step q of the sensor's
resolution with a chance of at most

    p = erf(q / (2·√2·s))

so a sound sensor repeats itself k times with a chance under pᵏ. It is frozen once that is under 10⁻⁹, and
the run is also several times its longest so far. A coarse sensor has p near 1, and so may repeat for ever.
So may one whose past shows no noise, such as a script that sends one value or a ramp, and one that has run
down to zero or to an end of its range.

An input is judged in the same way, by the noise of its past alone. But inputs hold still for good reasons, so
it takes a longer past and a longer run, and a controlled input, a meter or a value at rest is never frozen.
"""

import math
from array import array
from collections.abc import Iterable, Iterator
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from twin.channels.freshness import live_sensors
from twin.channels.recent import RecentRows
from twin.channels.streams import RUN, is_at_rest
from twin.config.model import Model
from twin.config.sources import Source
from twin.parts import Values
from twin.record import Doubt
from twin.stored import StoredState

FALSE_ALARM = 1e-9
FEWEST_REPEATS = 8
_LONGEST_RUNS = 6  # times its longest run so far, which a sensor that is polled too often or is coarse needs
_WIDE = 6  # values in a reading, from which it is quicker to keep it whole than to follow each
_FULL_PAST = 12  # changes of value, from which the noise and the resolution are known well
_SHORTEST_PAST = 5  # changes of value. Up to a full past, they convict only a long run
_LONG_RUN = 100  # repeats
# An input has no stated noise, so its past may show the process alone. It is judged only if its resolution is
# so fine that this many repeats would do by that past.
_FINE = 5
_KEPT = 64  # the latest values, without their repeats; up to twice as many are held
_FADING = 0.99  # of the longest run, for each `_KEPT` changes
_NOISE_SHARE = 0.5  # `noise` includes the model's error, and the past the process's own moves
_ZIGZAG = 1 / 3  # of second differences change sign if there is noise: 3/4 in white noise, 2/3 in a walk
_SECOND_DIFFERENCE = 0.6745 * math.sqrt(6)  # its median size, in standard deviations of white noise
_ROUNDING = 1e-9  # a difference under this share of the values is none
_RUNNING = 5  # times the noise. A signal that has been this far from zero does not merely hover there
_LAST_STEP = 0.25  # of its recent reach, or else
_NEARLY_THERE = 3  # times the noise: the largest step with which a value comes to rest


class _Track:
    __slots__ = ("fixed", "last", "limit", "longest", "past", "repeats")

    def __init__(self, fixed: int | None) -> None:
        self.fixed = fixed  # the config's `frozen_after`
        self.last = math.nan
        self.past = array("d")
        self.repeats = 0
        self.longest = 0.0
        self.limit: float = (
            fixed or FEWEST_REPEATS
        )  # of this run. It is worked out only if the run gets there


class Frozen:
    def __init__(self, model: Model) -> None:
        self._model = model
        sources: dict[str, Source] = {**model.inputs, **model.sensors}
        self._fixed = {name: each.frozen_after for name, each in sources.items() if each.frozen_after}
        measured = live_sensors(model) | _measured_inputs(model)
        self._judged = frozenset(name for name in measured if sources[name].frozen_after is None)
        self._tracks = {name: _Track(limit) for name, limit in self._fixed.items()}
        self._recent = RecentRows()
        self.names: dict[str, None] = {}  # of the channels that are frozen, in order

    def saw(self, values: Values) -> None:
        """The sensors of a wide reading get a track only once they repeat, so most cost next to nothing."""
        tracks = self._tracks
        repeating = self._recent.add(values) if len(values) >= _WIDE and self._judged else None
        if repeating is None and len(tracks) < len(self._judged) + len(self._fixed):
            for name in values:
                if name in self._judged and name not in tracks:
                    self._start_track(name)
        if tracks:
            self._follow(values.items())
        for name in repeating or ():
            if name in self._judged and name not in tracks:
                self._start_track(name)

    def doubts(self) -> Iterator[Doubt]:
        for name in self.names:
            track = self._tracks[name]
            run = f"it has read {track.last!r:.60} more than {track.limit:.0f} times in a row"
            yield Doubt("stale", f"{name} is frozen: {run}. If it may do that, set its 'frozen_after'.")

    def state(self) -> StoredState:
        tracks = {
            name: [np.array(each.past), each.last, each.repeats, each.longest]
            for name, each in self._tracks.items()
            if each.last == each.last
        }
        return {"tracks": tracks, "recent": self._recent.state()}

    def restore(self, state: StoredState) -> None:
        """The limits are worked out again, since `frozen_after` may change between runs."""
        self._tracks, self.names = {name: _Track(limit) for name, limit in self._fixed.items()}, {}
        self._recent.restore(state.get("recent", []))
        for name, (past, *run) in state.get("tracks", {}).items():
            if name in self._judged or name in self._fixed:
                track = self._tracks[name] = _Track(self._fixed.get(name))
                track.last, track.repeats, track.longest = run
                track.past.extend(past.tolist())
                if track.repeats >= track.limit:
                    self._judge(name, track)

    def _start_track(self, name: str) -> None:
        self._tracks[name] = _Track(None)
        self._follow((name, value) for value in self._recent.column(name))

    def _follow(self, values: Iterable[tuple[str, Any]]) -> None:
        tracks = self._tracks
        for name, value in values:
            if name not in tracks:
                continue
            track = tracks[name]
            if value == track.last:
                track.repeats += 1
                if track.repeats >= track.limit:
                    self._judge(name, track)
                continue
            if track.repeats > track.longest or track.repeats >= FEWEST_REPEATS or self.names:
                self._end_run(name, track)
            track.last, track.repeats = value, 0
            if not track.fixed:
                track.past.append(value)
                if len(track.past) > 2 * _KEPT:
                    del track.past[:_KEPT]
                    track.longest *= _FADING

    def _judge(self, name: str, track: _Track) -> None:
        if name in self.names:
            return
        if not track.fixed:
            track.limit = max(self._most_repeats(name, track.past), _LONGEST_RUNS * track.longest)
        if track.repeats >= track.limit:
            self.names = dict.fromkeys(sorted([*self.names, name]))

    def _most_repeats(self, name: str, past: "array[float]") -> float:
        if sensor := self._model.sensors.get(name):
            fewest = FEWEST_REPEATS if len(past) > _FULL_PAST else _LONG_RUN
            return max(_repeats_by_chance(past, sensor.noise, sensor.range), fewest)
        if len(past) < RUN or is_at_rest(self._model.inputs[name], past[-1]):
            return math.inf
        return RUN if _repeats_by_chance(past, math.inf, None) <= _FINE else math.inf

    def _end_run(self, name: str, track: _Track) -> None:
        # A freeze counts only as far as the limit, so that one outage is not taken for a habit. Nor does
        # the run with which a sensor started count: it may not have been switched on.
        if len(track.past) > 1:
            run = (
                min(track.repeats, track.limit / _LONGEST_RUNS * 1.5) if name in self.names else track.repeats
            )
            track.longest = max(track.longest, run)
        self.names.pop(name, None)
        track.limit = track.fixed or FEWEST_REPEATS


def _measured_inputs(model: Model) -> set[str]:
    """Those that may come from an instrument."""
    others = {model.age, *model.text_inputs, *model.waveform_inputs}
    return {name for name, each in model.read_inputs.items() if name not in others and not each.control}


def _came_to_rest(past: "array[float]", noise: float, span: tuple[float, float] | None) -> bool:
    """It ran down to zero or to an end of its range, as a machine that stops does. A dead sensor jumps."""
    last, before = past[-1], past[-2]
    distances = [abs(value - last) for value in past]
    one_sided = min(past) >= last - noise or max(past) <= last + noise
    stopped = abs(last) <= noise and one_sided and max(distances) > _RUNNING * noise
    if not stopped and not (span and last in span):
        return False
    return abs(before - last) <= max(_LAST_STEP * max(distances), _NEARLY_THERE * noise)


def _repeats_by_chance(past: "array[float]", noise: float, span: tuple[float, float] | None) -> float:
    """The run of its last value that a sound sensor with this past all but never has. It may be infinite."""
    if len(past) <= _SHORTEST_PAST:
        return math.inf
    none = _ROUNDING * median(map(abs, past))
    steps = [after - before for before, after in pairwise(past)]
    bends = [bend if abs(bend := after - before) > none else 0.0 for before, after in pairwise(steps)]
    if sum(before * after < 0 for before, after in pairwise(filter(None, bends))) < _ZIGZAG * len(bends):
        return math.inf
    if _came_to_rest(past, noise, span):
        return math.inf
    gaps = [above - below for below, above in pairwise(sorted(past))]
    resolution = min(abs(each) for each in (*gaps, *bends) if abs(each) > none)
    scatter = _NOISE_SHARE * min(noise, median(map(abs, bends)) / _SECOND_DIFFERENCE)
    stays = math.erf(resolution / (2 * math.sqrt(2) * scatter)) if scatter else 1.0
    return math.ceil(math.log(FALSE_ALARM) / math.log(stays)) if 0 < stays < 1 else math.inf
