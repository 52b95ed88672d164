"""Which inputs come as a stream, so that their silence is a fault.

An input holds until it changes, and many devices send one only then. But a long run of values at an even pace
shows a sender that reports by the clock, if it also repeats a value or shows the noise of a measurement.
"""

from dataclasses import astuple, dataclass

from twin.config.model import Input, Model
from twin.parts import Values
from twin.stored import StoredState

RUN = 30  # evenly spaced values. A person who tunes a setting does not keep that up
_UNEVEN = 2  # the ratio of one gap to the one before, from which the run starts again
_TURNS = RUN // 3  # changes of direction. White noise has 20 in such a run, and a ramp to a set-point none


def is_at_rest(source: Input, value: float | str) -> bool:
    """Zero, its default and the ends of its range are where an input goes when its machine stops."""
    return value in (0, source.default, *(source.range or ()))


@dataclass(slots=True)
class _Run:
    value: float | str
    time: float
    gap: float = 0.0
    length: int = 0
    repeated: bool = False
    rising: bool = False
    turns: int = 0
    noisy: bool = False  # shown by any run so far


class Streams:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._runs: dict[str, _Run] = {}
        self._periodic: set[str] = set()  # they repeat their values, which settles it for good
        self._open = frozenset(model.inputs)

    def __contains__(self, name: str) -> bool:
        """A noisy value that is sent on change also falls silent when its machine comes to rest."""
        if run := self._runs.get(name):
            return run.noisy and not is_at_rest(self._model.inputs[name], run.value)
        return name in self._periodic

    def saw(self, values: Values, time: float) -> None:
        for name in self._open:
            if name not in values:
                continue
            if run := self._runs.get(name):
                self._follow(name, run, values[name], time)
            else:
                self._runs[name] = _Run(values[name], time)

    def state(self) -> StoredState:
        runs = {name: list(astuple(self._runs[name])) for name in sorted(self._runs)}
        return {"periodic": sorted(self._periodic), "runs": runs}

    def restore(self, state: StoredState) -> None:
        self._periodic = set(state.get("periodic", ()))
        self._runs = {name: _Run(*run) for name, run in state.get("runs", {}).items()}
        self._open = frozenset(self._model.inputs) - self._periodic

    def _follow(self, name: str, run: _Run, value: float | str, time: float) -> None:
        if (gap := time - run.time) <= 0:
            run.value = value
            return
        if not run.gap / _UNEVEN < gap < run.gap * _UNEVEN:
            run.length, run.repeated, run.turns = 0, False, 0
        if value == run.value:
            run.repeated = True
        elif not isinstance(value, str) and not isinstance(run.value, str):
            run.turns += run.rising != (value > run.value)
            run.rising = value > run.value
        run.value, run.time, run.gap = value, time, gap
        run.length += 1
        if run.length < RUN:
            return
        if run.repeated:
            self._periodic.add(name)
            self._open -= {name}
            del self._runs[name]
        elif run.turns >= _TURNS and not self._model.inputs[name].control:  # a controller zigzags too
            run.noisy = True
