"""The look of every plot, and the few kinds that several reports share."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import rcsetup, style, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from twin.advice.policies import MONITOR
from twin.advice.risk import ZONES

# Inches. So narrow a plot stays legible on a phone, and is enlarged beside its caption on a desktop.
WIDTH, HEIGHT = 4.8, 3.1
MAX_BARS = 20
INK, GREY = "#1c2430", "#6b7482"
# Wang and Wang's colours for the levels. No line takes one of them, so that a colour means one thing.
COLOURS = {"safe": "#7cfc00", "low": "#ffff00", "medium": "#f0966e", "high": "#ff0000", "unknown": "#b8bec8"}
COLOURS |= {"monitor": "#ffb030", "intervene": COLOURS["high"]}
LINES = ("#0b5cad", "#b8650a", "#8e3b9c", "#1595a8", "#3a3f47", "#d1609a")

_STYLE: Any = {
    "text.parse_math": False,  # a name may hold a $
    "svg.fonttype": "none",
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans"],
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.4,
    "axes.prop_cycle": rcsetup.cycler(color=LINES, linestyle=["-", "--", "-."] * 2),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ee",
    "hatch.linewidth": 0.6,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}
_LEAST_INDEX = 1e-4  # a new unit's can be twelve decades below the threshold
_LEGEND_WIDTH = 66  # characters
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@contextmanager
def canvas(height: float) -> Iterator[Axes]:
    # "default" shuts out the user's matplotlibrc, which may ask for TeX.
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing"
        )  # the browser draws the text, with its own fonts
        yield Figure(figsize=(WIDTH, height), layout="constrained").add_subplot()


def svg(axes: Axes, salt: str) -> str:
    """The plot with its legend, from the `viewBox` attribute on. `salt` keeps its ids apart from others'."""
    figure = axes.figure
    assert isinstance(figure, Figure)
    # Strips name their colours once a row. Two lines may share a name, and each then needs its own entry.
    found = {
        (label, isinstance(handle, Line2D) and str(handle.get_color())): handle
        for each in figure.axes
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }
    entries = [label for label, _ in found]
    if entries:
        columns = max(_LEGEND_WIDTH // (max(map(len, entries)) + 7), 1)
        figure.legend(found.values(), entries, loc="outside lower center", ncols=columns)
        figure.set_figheight(figure.get_figheight() + 0.19 * math.ceil(len(entries) / columns))
    file = io.StringIO()
    with style.context({"svg.hashsalt": salt}):
        figure.savefig(file, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    text = file.getvalue()
    text = re.sub(r'(viewBox="[^"]*")[^>]*', r"\1", text[text.index("viewBox=") :], count=1)
    text = re.sub(r'(?<=<g) id="[^"]*"|<style.*?</style>', "", text)
    text = text.replace("'DejaVu Sans'", "'DejaVu Sans', sans-serif")
    return re.sub(r' d="[^"<>]*"', _shortened, re.sub(r"\s*\n\s*", " ", text))


def _shortened(path: re.Match[str]) -> str:
    return re.sub(r"(\.\d\d)\d+", r"\1", path[0])


def label(name: str, most: int = 24) -> str:
    """A user's name, fit for an axis or a legend, which would skip one that starts with an underscore."""
    text = "".join(char if char.isprintable() else " " for char in name)
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[1 - most // 2 :]}"
    return f"\u200b{text}" if text.startswith("_") else text


def floats(values: Any) -> Any:
    """None becomes NaN, which is not drawn."""
    return np.array(values, dtype=float)


def positive(values: Any) -> Any:
    """For a logarithmic axis."""
    return np.where(floats(values) > 0, floats(values), np.nan)


def logarithmic(axes: Axes, which: str) -> None:
    """Call it once the data is drawn. The usual tick labels are mathtext, which is switched off."""
    axis: Axis = getattr(axes, f"{which}axis")
    if not 0 < axis.get_data_interval()[1] < math.inf:
        return
    axes.set(**{f"{which}scale": "log"})
    low, high = sorted(axis.get_view_interval())
    if high < 4 * low:
        axis.set_major_locator(ticker.MaxNLocator(5))
    elif high < 100 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(_power if low < 1e-3 or high > 1e6 else "{x:,g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def _power(value: float, _: float) -> str:
    digits, exponent = f"{value:.2e}".split("e")
    return f"{float(digits):g}·10{str(int(exponent)).translate(_RAISED)}".removeprefix("1·").replace(
        "10⁰", "1"
    )


def rows(axes: Axes, names: Sequence[str]) -> Any:
    """A named row for each, the first on top. Gives their positions."""
    at = np.arange(len(names))
    axes.set_yticks(at, [label(name) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    return at


def height_of(count: int) -> float:
    """Of a plot with so many rows."""
    return 0.9 + 0.21 * count


def bars(axes: Axes, values: Mapping[str, float | None], title: str) -> None:
    drawn = axes.barh(rows(axes, list(values)), floats(list(values.values())), 0.7, color=LINES[0])
    axes.bar_label(drawn, fmt="%.3g", padding=3, fontsize=8)
    axes.margins(x=0.16)
    axes.set_xlabel(title)


def spans(edges: Any, chosen: Any) -> list[tuple[float, float]]:
    """The start and the length of each run of chosen stretches; stretch i lies between edges i and i + 1."""
    turns = np.flatnonzero(np.diff(np.concatenate([[False], chosen, [False]]))).reshape(-1, 2)
    return [(edges[first], edges[last] - edges[first]) for first, last in turns]


def strip(axes: Axes, row: float, edges: Any, states: Sequence[str], order: Sequence[str]) -> None:
    """Levels or zones along a row. The worse lie on top and have an outline, so the briefest still shows."""
    for depth, name in enumerate(order):
        if runs := spans(edges, np.array(states) == name):
            colour = COLOURS[name]
            axes.broken_barh(
                runs,
                (row - 0.36, 0.72),
                color=colour,
                linewidth=1.2,
                zorder=3 + depth,
                label=name,
                clip_on=False,
            )


def limit(axes: Axes, value: float, name: str) -> None:
    axes.axhline(value, color=COLOURS["high"], linestyle=":", linewidth=1.2, label=name)


def decision_map(axes: Axes, index: Any, cvar: Any, zones: Sequence[str], max_cvar: float | None) -> None:
    """Each state takes the colour of its own zone: β and age raise it too, so no region is safe as such."""
    index, cvar = np.maximum(floats(index), _LEAST_INDEX), positive(cvar)
    for zone, marker in zip((*ZONES, "unknown"), "osDX", strict=True):
        if (chosen := np.array(zones) == zone).any():
            axes.plot(
                index[chosen], cvar[chosen], marker, ms=4, mfc=COLOURS[zone], mec=INK, mew=0.3, label=zone
            )
    for edge in (MONITOR, 1):
        axes.axvline(edge, color=GREY, linestyle=":", linewidth=1)
    if max_cvar:
        limit(axes, max_cvar, "CVaR limit")
    logarithmic(axes, "x")
    logarithmic(axes, "y")
    left, right = axes.get_xlim()
    axes.axvspan(MONITOR, 1, color=COLOURS["monitor"], alpha=0.2, linewidth=0)
    axes.axvspan(1, right, color=COLOURS["intervene"], alpha=0.1, linewidth=0)
    floor = f", at least {_LEAST_INDEX:g}" * bool((index == _LEAST_INDEX).any())
    axes.set(xlim=(left, right), xlabel=f"hazard / the policy's threshold{floor}", ylabel="CVaR")
