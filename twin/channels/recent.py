"""The latest readings of many values, kept whole, and a cheap look for the channels that repeat in them."""

import struct
from collections import deque

import numpy as np

from twin.parts import Values
from twin.stored import StoredState

_ROWS = 64
# Readings between two looks. Any run of twice as many repeats fills one such stretch before it ends.
_STRETCH = 4
_MOST_LAYOUTS = 8


class _Layout:
    """The readings that have the same names in the same order."""

    __slots__ = ("count", "format", "rows")

    def __init__(self, width: int) -> None:
        self.format = struct.Struct(f"<{width}d")
        self.rows: deque[bytes] = deque(maxlen=_ROWS)
        self.count = 0


class RecentRows:
    def __init__(self) -> None:
        self._layouts: dict[tuple[str, ...], _Layout] = {}

    def add(self, values: Values) -> list[str] | None:
        """The channels that were just seen to hold still for a stretch. None if the reading is not kept."""
        names = tuple(values)
        if (layout := self._layouts.get(names)) is None:
            if len(self._layouts) >= _MOST_LAYOUTS:
                return None
            layout = self._layouts[names] = _Layout(len(names))
        rows = layout.rows
        try:
            rows.append(layout.format.pack(*values.values()))
        except struct.error:  # not all are numbers
            return None
        layout.count += 1
        if layout.count % _STRETCH or len(rows) <= _STRETCH:
            return []
        alike = np.frombuffer(rows[-1]) == np.frombuffer(rows[-1 - _STRETCH])
        if not np.count_nonzero(alike):
            return []
        stretch = np.frombuffer(b"".join([rows[-1 - back] for back in range(_STRETCH)])).reshape(_STRETCH, -1)
        return [names[at] for at in np.flatnonzero(alike & (stretch == stretch[0]).all(axis=0))]

    def column(self, name: str) -> list[float]:
        """One channel's values, oldest first, from the layout that has come most often."""
        having = [(names, layout) for names, layout in self._layouts.items() if name in names]
        if not having:
            return []
        names, layout = max(having, key=lambda each: each[1].count)
        return [struct.unpack_from("<d", row, 8 * names.index(name))[0] for row in layout.rows]

    def state(self) -> list[StoredState]:
        return [
            {"names": list(names), "count": each.count, "rows": np.frombuffer(b"".join(each.rows))}
            for names, each in self._layouts.items()
        ]

    def restore(self, state: list[StoredState]) -> None:
        self._layouts = {}
        for each in state:
            layout = self._layouts[tuple(each["names"])] = _Layout(len(each["names"]))
            layout.rows.extend(row.tobytes() for row in each["rows"].reshape(-1, len(each["names"])))
            layout.count = each["count"]
