"""One HTML file that needs nothing else. Every method takes plain text and escapes it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from html import escape
from importlib.resources import files
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from offline.reports import plots
from offline.text import number
from twin import __version__

MAX_ROWS = 50
_LONG = 40  # characters, beyond which a cell wraps
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


class LevelCell(NamedTuple):
    """A cell that shows a level or a zone in its colour."""

    name: str


class Formatted(str):
    """A cell of numbers that are formatted already."""


def beta(value: float | None) -> Formatted:
    return Formatted("unknown" if value is None else f"{value:.2f}")


def chance(value: float | None) -> Formatted:
    if value is None:
        return Formatted("unknown")
    # So far out, past β = 10, the digits mean nothing, and a plain 0 would promise too much.
    return Formatted("< 1e-23" if value < 1e-23 else f"{value:.1e}" if value < 1e-3 else f"{value:.3g}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def percent(share: float) -> Formatted:
    """Never rounded to 0% or 100%, which would promise too much."""
    gap = min(share, 1 - share)
    digits = min(max(1 - math.floor(math.log10(100 * gap)), 0), 9) if gap > 0 else 0
    return Formatted(f"{share:.{digits}%}")


class Page:
    def __init__(self, title: str) -> None:
        self._title = title
        self.scope = ""  # goes before the titles of sections, to tell several models apart
        self._facts = [("Made by", f"Risk Twin {__version__}")]
        self._sections: list[str] = []
        self._body: list[str] = []

    def fact(self, name: str, value: str) -> None:
        """Something that the report was made from, for its head."""
        self._facts.append((name, value))

    def section(self, title: str) -> None:
        self._sections.append(title := self.scope + title)
        self._body.append(f'<h2 id="section-{len(self._sections)}">{escape(title)}</h2>')

    def heading(self, title: str) -> None:
        self._body.append(f"<h3>{escape(title)}</h3>")

    def say(self, text: str) -> None:
        self._body.append(f"<p>{escape(text)}</p>")

    def warn(self, text: str) -> None:
        self._body.append(f'<p class="warning">{escape(text)}</p>')

    def table(self, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        """Give the rows that matter most first: a long table is cut."""
        if not rows:
            return
        shown = rows[:MAX_ROWS]
        numeric = [not any(type(row[i]) in (str, LevelCell) for row in shown) for i in range(len(header))]
        sides = [' class="number"' * each for each in numeric]
        titles = [escape(name).replace("_", "_<wbr>") for name in header]
        head = "".join(f"<th{side}>{title}</th>" for title, side in zip(titles, sides, strict=True))
        body = "\n".join(f"<tr>{''.join(map(_cell, row, sides))}</tr>" for row in shown)
        self._body.append(f'<div class="table" tabindex="0"><table><tr>{head}</tr>\n{body}</table></div>')
        if len(rows) > MAX_ROWS:
            self.say(f"The table shows the first {MAX_ROWS} of {len(rows):,} rows.")

    @contextmanager
    def plot(self, title: str, caption: str, height: float = plots.HEIGHT) -> Iterator[Axes]:
        """Axes to draw on. The caption says what the plot shows, and what the result is."""
        with plots.canvas(height) as axes:
            yield axes
            drawing = plots.svg(axes, salt=str(len(self._body)))
        self._body.append(
            f'<figure><svg role="img" aria-label="{escape(title)}" {drawing}'
            f"<figcaption><b>{escape(title)}</b>{escape(caption)}</figcaption></figure>"
        )

    def html(self) -> bytes:
        style = files("offline.reports").joinpath("style.css").read_text(encoding="utf-8")
        facts = "".join(f"<dt>{escape(name)}</dt><dd>{escape(value)}</dd>" for name, value in self._facts)
        links = (f'<a href="#section-{i}">{escape(title)}</a>' for i, title in enumerate(self._sections, 1))
        lines = [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(self._title)}</title><style>{style}</style></head><body>",
            f"<header><h1>{escape(self._title)}</h1><dl>{facts}</dl></header>",
            f"<nav>{''.join(links)}</nav>" if len(self._sections) > 3 else "",
            "<main>",
            *self._body,
            "</main></body></html>\n",
        ]
        return "\n".join(lines).encode(errors="replace")  # a file's name need not be valid Unicode


def _cell(value: Any, side: str) -> str:
    if isinstance(value, LevelCell):
        colour = plots.COLOURS[value.name]
        return f'<td><span class="level" style="background:{colour}">{escape(value.name)}</span></td>'
    text = value if isinstance(value, str) else number(value)
    kind = ' class="long"' if len(text) > _LONG else side
    return f"<td{kind}>{escape(text)}</td>"
