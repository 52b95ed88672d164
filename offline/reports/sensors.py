"""Each sensor of a replay against what the other evidence predicted, with its residual and its health."""

import numpy as np
from matplotlib.axes import Axes

from offline.reports import plots
from offline.reports.page import Formatted, Page
from offline.reports.timeline import Timeline
from offline.reports.timeline_plots import Scale, context, ends, held
from twin.numeric import Floats

_MAX_PLOTS = 4
_USUAL = 2  # standard deviations, within which 95% of a sound sensor's residuals lie


def write(page: Page, timeline: Timeline) -> None:
    table, last = timeline.table(), timeline.asset.sensors()
    largest = {name: _largest_residual(table, name) for name in timeline.sensors}
    names = sorted(largest, key=lambda name: (-timeline.unwell[name], -(largest[name] or 0.0)))
    if not names:
        return
    page.heading("Sensors")
    page.table(
        ["sensor", "last health", "read", "predicted", "residual", "largest residual", "steps in doubt"],
        [
            [
                *(name, last[name]["status"], last[name]["value"], last[name]["predicted"]),
                *(_deviations(last[name]["residual"]), _deviations(largest[name]), timeline.unwell[name]),
            ]
            for name in names
        ],
    )
    read = [name for name in names if largest[name] is not None]
    for name in read[:_MAX_PLOTS]:
        _plot(page, timeline, name)
    if len(read) > _MAX_PLOTS:
        page.say(f"Only the {_MAX_PLOTS} sensors that agreed least have a plot.")


def _largest_residual(table: dict[str, Floats], name: str) -> float | None:
    sizes = np.abs([table[f"least_residual {name}"], table[f"most_residual {name}"]])
    return None if np.isnan(sizes).all() else float(np.nanmax(sizes))


def _deviations(residual: float | None) -> Formatted:
    return Formatted("–" if residual is None else f"{residual:.1f} σ")


def _plot(page: Page, timeline: Timeline, name: str) -> None:
    table, scale, unit = timeline.table(), Scale.of([timeline]), timeline.asset.model.sensors[name].unit
    edges = scale.edges(table)
    caption = (
        "The prediction is from all the other evidence, which for a lone sensor is little more than the "
        f"prior. The residual is in standard deviations, and a sound sensor stays mostly within ±{_USUAL}."
    )
    if timeline.stride > 1:
        caption += f" Each step spans the values of up to {timeline.stride:,} readings."

    def envelope(axes: Axes, figure: str, colour: str, label: str | None) -> None:
        least, most = held(table[f"least_{figure} {name}"]), held(table[f"most_{figure} {name}"])
        axes.fill_between(ends(edges), least, most, facecolor=(colour, 0.35), edgecolor=colour, label=label)

    with page.plot(f"Sensor {name}", caption, plots.HEIGHT + 0.7) as axes:
        grid = axes.figure.add_gridspec(2, height_ratios=(2, 1))
        axes.set_subplotspec(grid[0])
        below = axes.figure.add_subplot(grid[1], sharex=axes)
        envelope(axes, "predicted", plots.LINES[1], "predicted")
        envelope(axes, "value", plots.LINES[0], "measured")
        context(axes, edges, table)
        axes.set_ylabel(plots.label(f"{name}, {unit}" if unit else name))
        axes.tick_params(axis="x", labelbottom=False, length=0)
        envelope(below, "residual", plots.LINES[0], None)
        for limit in (-_USUAL, _USUAL):
            below.axhline(limit, color=plots.GREY, linestyle=":", linewidth=1)
        below.set_ylabel("residual, σ")
        scale.dress(below)
        axes.margins(x=0.01)
