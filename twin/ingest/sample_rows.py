"""Joins the rows of a fast logger, one sample each, into a waveform for each second.

A row costs the twin as much as a whole waveform does, and a day at 100 Hz has nine million of them.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from twin.config.model import Model
from twin.config.schema import Config
from twin.ingest.items import Item
from twin.waveform import Waveform

Entry = tuple[int, Item]  # with its line

FEWEST_ROWS = 10  # in a second; slower rows stay readings of their own
_MOST_ROWS = 100_000
_GAP = 2.5  # usual steps
_COARSEST_CLOCK = 60.0  # seconds, for which rows may share one time


def in_blocks(entries: Iterable[Entry], config: Config) -> Iterator[Entry]:
    """Rows of an asset are joined only if nothing but its cycles depends on the sampled inputs."""
    models = {name: model for name, model in config.models.items() if _only_counts(model)}
    if not models:
        yield from entries
        return
    runs: dict[str, _Run | None] = {}
    for entry in entries:
        name = entry[1].asset
        if name not in runs:
            model = models.get(config.assets[key].model) if (key := config.entry_of(name)) else None
            runs[name] = _Run(model) if model else None
        run = runs[name]
        yield from run.add(entry) if run else (entry,)
    for run in filter(None, runs.values()):
        yield from run.close(None)


def _only_counts(model: Model) -> bool:
    kinds = {each.kind for each in model.components.values()}
    return bool(model.waveform_inputs) and kinds <= {"fatigue", "growth"} and not model.control


class _Run:
    """One asset's rows of the same second."""

    def __init__(self, model: Model) -> None:
        self._sampled, self._inputs = model.waveform_inputs, model.inputs.keys()
        self._rows: list[Entry] = []
        self._tick: float | None = None  # how long the last rows that shared a time lasted

    def add(self, entry: Entry) -> Iterator[Entry]:
        item = entry[1]
        if self._rows and not self._continues(item):
            yield from self.close(item.time if item.stamped else None)
        if self._is_sample(item):
            self._rows.append(entry)
        else:
            yield entry

    def close(self, next_time: float | None) -> Iterator[Entry]:
        rows, self._rows = self._rows, []
        if len(rows) < FEWEST_ROWS or not (seconds := self._duration(rows, next_time)):
            yield from rows
            return
        line, first = rows[0]
        body = dict(rows[-1][1].body)
        for name in self._sampled & body.keys():
            samples = np.array([item.body[name] for _, item in rows])
            body[name] = Waveform(rate=len(rows) / seconds, samples=samples)
        yield line, first._replace(body=body)

    def _is_sample(self, item: Item) -> bool:
        plain = item.kind == "reading" and item.stamped and not item.faults
        numbers = all(type(value) is float for value in item.body.values())
        return (
            plain and numbers and self._inputs >= item.body.keys() and not self._sampled.isdisjoint(item.body)
        )

    def _continues(self, item: Item) -> bool:
        last = self._rows[-1][1]
        in_time = last.time <= item.time < math.floor(last.time) + 1
        alike = item.body.keys() == last.body.keys() and self._is_sample(item)
        return in_time and alike and len(self._rows) < _MOST_ROWS

    def _duration(self, rows: list[Entry], next_time: float | None) -> float | None:
        """None if the rows are not evenly spaced."""
        times = np.array([item.time for _, item in rows])
        steps = np.diff(times)
        steps = steps[steps > 0]
        if len(steps):
            usual = float(np.median(steps))
            return float(times[-1] - times[0]) + usual if steps.max() <= _GAP * usual else None
        # The clock is coarser than the samples, so they last until the next time, unless that is a gap.
        step = 0.0 if next_time is None else next_time - float(times[0])
        if 0 < step <= (_GAP * self._tick if self._tick else _COARSEST_CLOCK):
            self._tick = min(step, self._tick or step)
        return self._tick or 1.0
