"""Files that were joined end to end, or written in segments, repeat their header, maybe in another order."""

from collections.abc import Iterator

from twin.errors import InputError
from twin.ingest.cells import fold
from twin.ingest.tables.files import NumberedRow


class Columns:
    """Puts the rows under later headers into the order of the first."""

    def __init__(self, file: str, may_gain: bool = False) -> None:
        """With `may_gain`, a later header's new columns are left out, as a series' extra tags can be."""
        self._file, self._may_gain = file, may_gain
        self._names: list[str] | None = None
        self._places: list[int | None] | None = None

    def named(self, line: int, cells: list[str]) -> Iterator[NumberedRow]:
        """Yields the first header only."""
        names = [cell.strip() for cell in cells]
        if self._names is None:
            self._names = names
            yield line, names
            return
        spelled = {fold(name): name for name in self._names}
        names = [name if name in self._names else spelled.get(fold(name), name) for name in names]
        gained = [name for name in names if name and name not in self._names]
        if gained and not (self._may_gain and "_value" in names):
            raise InputError(
                f"{self._file}:{line}: this header adds the column {gained[0]!r:.80}. Split the file here."
            )
        places = {name: at for at, name in enumerate(names)}
        self._places = None if names == self._names else [places.get(name) for name in self._names]

    def row(self, line: int, cells: list[str]) -> NumberedRow:
        if self._places is None:
            return line, cells
        return line, [cells[at] if at is not None and at < len(cells) else "" for at in self._places]
