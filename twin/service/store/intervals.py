"""An asset's figures over intervals of the readings' own time, and how intervals are merged.

Each column keeps either the least or the greatest value of its interval. The greatest is stored negated, so
merging is one minimum over all columns. It therefore loses no dip and no doubt, however brief, and merging
the same interval twice changes nothing. A value that is not known is NaN.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from twin import stored
from twin.numeric import Floats

VERSION = 1
MAX_BYTES = 1_000_000  # of one asset's thinned history
_FINEST = 1.0  # seconds
_PER_DOUBLING = 128  # intervals between one age and twice that age, if they fit


class Column(NamedTuple):
    group: Literal["asset", "parts", "sensors"]
    name: str  # of the part or the sensor
    figure: str
    end: Literal["least", "most"]

    @property
    def sign(self) -> float:
        return 1.0 if self.end == "least" else -1.0


START, END = Column("asset", "", "time", "least"), Column("asset", "", "time", "most")


class Intervals(NamedTuple):
    columns: tuple[Column, ...]  # `START` and `END` come first
    signed: Floats  # a row an interval

    def values(self, column: Column) -> Floats:
        if column not in self.columns:
            return np.full(len(self.signed), np.nan)
        return column.sign * self.signed[:, self.columns.index(column)]

    def since(self, time: float) -> "Intervals":
        """Those from `time` on, and the last before it, whose figures still held then."""
        ordered = self._ordered()
        reaching = np.flatnonzero(ordered.values(END) >= time)
        first = reaching[0] if len(reaching) else len(ordered.signed)
        return ordered._replace(signed=ordered.signed[max(first - 1, 0) :])

    def merged(self, width: float) -> "Intervals":
        """One interval for each `width` seconds."""
        ordered = self._ordered()
        return ordered._merged(np.floor(ordered.values(START) / width))

    def thinned(self, max_bytes: float = MAX_BYTES) -> "Intervals":
        """Intervals that widen with their age, so that their number grows with the logarithm of the span."""
        thin, density = self._ordered(), float(_PER_DOUBLING)
        while len(thin.signed) > 1:
            starts = thin.values(START)
            # Powers of two, so that the edges of a wider interval are also edges of the narrower ones.
            widths = 2 ** np.floor(np.log2(np.maximum((starts[-1] - starts) / density, _FINEST)))
            thin = thin._merged(np.floor(starts / widths) * widths)
            if thin.signed.nbytes <= max_bytes or density < 1:
                break
            density /= 2
        return thin

    def dumps(self) -> bytes:
        columns = [list(column) for column in self.columns]
        return stored.dumps({"version": VERSION, "columns": columns, "signed": self.signed})

    def _ordered(self) -> "Intervals":
        return self._replace(signed=self.signed[np.argsort(self.signed[:, 0], kind="stable")])

    def _merged(self, keys: Floats) -> "Intervals":
        """Neighbours that have the same key become one."""
        firsts = np.flatnonzero(np.diff(keys, prepend=np.nan) != 0)
        return self._replace(signed=np.fmin.reduceat(self.signed, firsts)) if len(firsts) else self


def loads(data: bytes) -> Intervals:
    """Raises `stored.Unreadable`."""
    chunk = stored.loads(data)
    if chunk["version"] > VERSION:
        raise stored.Unreadable("a later release wrote it")
    return Intervals(tuple(Column(*each) for each in chunk["columns"]), chunk["signed"])


def joined(chunks: Sequence[Intervals]) -> Intervals:
    """Their columns may differ, as after a change of the model."""
    columns = tuple(dict.fromkeys([START, END, *(column for each in chunks for column in each.columns)]))
    place = {column: at for at, column in enumerate(columns)}
    signed, row = np.full((sum(len(each.signed) for each in chunks), len(columns)), np.nan), 0
    for each in chunks:
        signed[row : row + len(each.signed), [place[column] for column in each.columns]] = each.signed
        row += len(each.signed)
    return Intervals(columns, signed)
