"""What every builder is given."""

import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import Progress

from twin.config.expressions import Function
from twin.config.model import Model


@dataclass
class Job:
    name: str
    model: Model
    state: Path
    scheduler: str | None = None  # a Dask scheduler's address
    tables: dict[str, Function] = field(default_factory=dict)  # tabulated solvers, for `Program`
    notes: list[str] = field(default_factory=list)
    quiet: bool = False

    def random(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, so that adding a component changes no other's numbers."""
        return np.random.default_rng([self.model.seed, zlib.crc32(purpose.encode())])

    def note(self, text: str) -> None:
        """Tell the user something that they should know. It is kept with the built model."""
        if text not in self.notes:
            self.notes.append(text)
            if not self.quiet:
                print(f"{self.name}: {text}", file=sys.stderr)

    @contextmanager
    def progress(self, title: str, total: int) -> Iterator[Callable[[int], None]]:
        """Yields `advance(steps)`. Shows a bar on a terminal, and one plain line elsewhere."""
        console = Console(stderr=True)
        if not console.is_terminal and not self.quiet:
            print(f"{self.name}: {title}", file=sys.stderr)
        with Progress(console=console, transient=True, disable=self.quiet or not console.is_terminal) as bar:
            task = bar.add_task(f"{self.name}: {title}", total=total)
            yield lambda steps: bar.advance(task, steps)
