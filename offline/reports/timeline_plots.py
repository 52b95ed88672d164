"""The plots of a replay."""

from datetime import UTC
from typing import NamedTuple

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from offline.reports import plots
from offline.reports.page import Page, chance
from offline.reports.state import ZONES, levels_of, one, unit_of
from offline.reports.timeline import Timeline
from twin.config.model import Levels
from twin.ingest.dates import DAY
from twin.ingest.timing import CLOCK_SET
from twin.numeric import Floats
from twin.record import LEVELS, STATUSES
from twin.times import iso

_DATES = "time, UTC"
# Each with its height over the plot. An inspection and its repair, which come together, have different ones.
_EVENT_MARKS = {
    "inspection": ("v", 1.03),
    "repair": ("P", 1.08),
    "fault": ("x", 1.03),
    "cleared": ("^", 1.08),
    "rezero": ("D", 1.08),
}
_HATCHES = {"unresolved": "---", "unexplained": "xxx", "stale": "////"}


def is_date(time: float) -> bool:
    """Near 1970, a time counts from the start of a test."""
    return abs(time) > CLOCK_SET / 10


def _elapsed(seconds: float) -> tuple[str, float]:
    return ("days", 1 / DAY) if seconds > DAY else ("hours", 1 / 3600) if seconds > 7200 else ("seconds", 1.0)


def moment(time: float) -> str:
    if is_date(time):
        return (iso(time) or "").replace("T", " ").replace(".000", "").replace("Z", " UTC")
    unit, factor = _elapsed(time)
    return f"{time * factor:.6g} {unit}"


class Scale(NamedTuple):
    """The horizontal axis that some timelines share."""

    column: str
    title: str
    factor: float = 1.0

    @classmethod
    def of(cls, timelines: list[Timeline]) -> "Scale":
        tables = [each.table() for each in timelines]

        def runs(column: str) -> bool:
            known = all(np.isfinite(table[column][-1]) for table in tables)
            return known and any(np.nanmin(table[column]) < table[column][-1] for table in tables)

        ages = {each.asset.model.age if each.aged else None for each in timelines}
        # Each asset has its own age, so a fleet is better compared in time.
        if (
            len(ages) == 1
            and (age := ages.pop())
            and runs("usage")
            and (len(tables) == 1 or not runs("time"))
        ):
            return cls("usage", plots.label(age))
        if not runs("time"):
            return cls("step", "readings and events")
        last = max(table["time"][-1] for table in tables)
        return cls("time", _DATES, 1 / DAY) if is_date(last) else cls("time", *_elapsed(last))

    def edges(self, table: dict[str, Floats]) -> Floats:
        """Where each row begins, and where the last ends."""
        at = np.nan_to_num(table[self.column], nan=float(np.nanmin(table[self.column]))) * self.factor
        # The last state is the one that stands, so it gets a width that can be seen.
        return np.append(at, at[-1] + max((at[-1] - at[0]) / 60, self.column == "step"))

    def dress(self, axes: Axes) -> None:
        axes.set_xlabel(self.title)
        axes.margins(x=0.01)
        if self.title == _DATES:
            locator = dates.AutoDateLocator(UTC, minticks=2, maxticks=6)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(locator)
            formatter = dates.ConciseDateFormatter(locator, UTC)  # type: ignore[no-untyped-call]
            formatter.formats[-1] = formatter.zero_formats[-1] = "%H:%M:%S.%f"
            axes.xaxis.set_major_formatter(formatter)
        else:
            axes.xaxis.set_major_locator(
                ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=self.column == "step")
            )


def held(values: Floats) -> Floats:
    """Each value at both ends of its stretch. Unlike a step plot's, a value next to a gap is still drawn."""
    return np.repeat(values, 2)


def ends(edges: Floats) -> Floats:
    return np.repeat(edges, 2)[1:-1]


def _levels(axes: Axes, row: float, edges: Floats, table: dict[str, Floats]) -> None:
    plots.strip(axes, row, edges, [LEVELS[int(each)] for each in table["level"]], LEVELS)


def context(axes: Axes, edges: Floats, table: dict[str, Floats]) -> None:
    """Veils what the twin could not vouch for, and marks events."""
    across = axes.get_xaxis_transform()
    for status, hatch in _HATCHES.items():
        if runs := plots.spans(edges, table["status"] == STATUSES.index(status)):
            grey = (plots.COLOURS["unknown"], 0.55)
            look = {"facecolor": grey, "edgecolor": (plots.INK, 0.55), "linewidth": 0.4, "hatch": hatch}
            axes.broken_barh(runs, (0, 1), transform=across, zorder=2.5, label=status, **look)  # type: ignore[arg-type]
    for event, (marker, height) in _EVENT_MARKS.items():
        if len(at := edges[:-1][table[event] > 0]):
            axes.plot(
                at,
                np.full(len(at), height),
                marker,
                color=plots.INK,
                ms=4,
                transform=across,
                clip_on=False,
                label=event,
            )


def fleet(page: Page, timelines: list[Timeline], total: int) -> None:
    scale = Scale.of(timelines)
    which = "each asset" if total == len(timelines) else f"the {len(timelines)} worst of {total:,} assets"
    caption = f"The level of {which}, the worst on top. Where a row is blank or grey, nothing is known."
    with page.plot("Levels across the fleet", caption, plots.height_of(len(timelines))) as axes:
        for row, each in zip(
            plots.rows(axes, [each.asset.name for each in timelines]), timelines, strict=True
        ):
            table = each.table()
            _levels(axes, row, scale.edges(table), table)
        scale.dress(axes)


def betas(page: Page, timeline: Timeline, result: str) -> None:
    table, scale, model = timeline.table(), Scale.of([timeline]), timeline.asset.model
    edges = scale.edges(table)
    names = sorted(timeline.lowest, key=lambda name: timeline.lowest[name].beta)[: len(plots.LINES)]
    caption = f"{result} The strip is the asset's level. Below a dashed line, β is in that colour's level."
    if timeline.stride > 1:
        caption += (
            f" Each step is the lowest β of up to {timeline.stride:,} readings, shaded over their bands."
        )
    else:
        caption += " The shade about a line is its band."
    levels = [levels_of(model, name) for name in names] or [model.levels]
    if any(each != levels[0] for each in levels):
        caption += f" The dashed lines are those of {names[0]}; others have levels of their own."
    if len(names) < len(timeline.lowest):
        caption += f" Only the {len(names)} components that fell lowest have a line."
    if model.reference_period:
        caption += " A dotted curve is the low end of β over the reference period, which has its own levels."
    if timeline.first_doubt:
        caption += " Under grey hatching the twin could not vouch for β, however high it looks."
    with page.plot(f"β of {timeline.asset.name}", caption, plots.HEIGHT + 0.3) as axes:
        grid = axes.figure.add_gridspec(2, height_ratios=(14, 1))
        axes.set_subplotspec(grid[0])
        below = axes.figure.add_subplot(grid[1], sharex=axes)
        for depth, (name, colour) in enumerate(zip(names, plots.LINES, strict=False)):
            beta, low, high = (table[f"{key} {name}"] for key in ("beta", "low", "high"))
            axes.fill_between(ends(edges), held(low), held(high), color=colour, alpha=0.2, linewidth=0)
            axes.plot(
                ends(edges),
                held(beta),
                "-",
                color=colour,
                lw=1.1,
                zorder=2.4 - depth / 100,
                label=plots.label(name),
            )
            if (period := table.get(f"period {name}")) is not None:
                axes.plot(ends(edges), held(period), ":", color=colour, label=f"{plots.label(name)}, period")
        if names:
            lowest = table[f"beta {names[0]}"]
            at = int(np.nanargmin(lowest))
            axes.plot(edges[at], lowest[at], "o", mfc="none", mec=plots.INK, ms=7, zorder=3, label="lowest")
        _thresholds(axes, levels[0])
        context(axes, edges, table)
        axes.set_ylabel("β")
        axes.tick_params(axis="x", labelbottom=False, length=0)
        _levels(below, plots.rows(below, ["level"])[0], edges, table)
        scale.dress(below)
        axes.margins(x=0.01)


def _thresholds(axes: Axes, levels: Levels) -> None:
    """Each line has the colour of the level that begins below it."""
    for value, name in ((levels.safe, "low"), (levels.low, "medium"), (levels.medium, "high")):
        axes.axhline(
            value, color=plots.COLOURS[name], linestyle="--", gapcolor=plots.GREY, lw=1.2, zorder=1.5
        )


def sfpof(page: Page, timeline: Timeline, name: str) -> None:
    table, scale = timeline.table(), Scale.of([timeline])
    values, growth = plots.positive(table[f"sfpof {name}"]), timeline.asset.model.components[name].growth
    assert growth
    if np.isnan(values).all():
        return
    peak = float(np.nanmax(values))
    caption = (
        f"The chance of failing in the next {one(unit_of(timeline.asset.model))} ({growth.sfpof.title()}), "
        f"as readings, inspections and repairs revised it. It peaked at {chance(peak)}, "
        f"{'ABOVE' if peak > growth.threshold else 'under'} the threshold of {growth.threshold:g}."
    )
    if growth.sfpof == "lincoln":
        caption += " Lincoln's form takes no credit for the unit having survived, so it can exceed the pf."
    with page.plot(f"SFPOF of {name}", caption) as axes:
        edges = scale.edges(table)
        axes.plot(ends(edges), held(values), label="SFPOF")
        plots.limit(axes, growth.threshold, "threshold")
        context(axes, edges, table)
        plots.logarithmic(axes, "y")
        axes.set_ylim(
            max(axes.get_ylim()[0], min(peak, growth.threshold) * 1e-8), 5 * max(peak, growth.threshold)
        )
        axes.set_ylabel("SFPOF")
        scale.dress(axes)


def decisions(page: Page, timeline: Timeline) -> None:
    table, plan = timeline.table(), timeline.asset.model.maintenance
    if not plan or not ((table["hazard_index"] > 0) & (table["cvar"] > 0)).any():
        return
    zones = [
        ZONES[int(max(each, doubt > 0))] for each, doubt in zip(table["zone"], table["status"], strict=True)
    ]
    caption = (
        "Each marker is a state that the asset passed through, in the colour of its zone. CVaR is the mean "
        f"loss within the horizon in the worst {100 * (1 - plan.confidence):.3g}% of outcomes. The worst "
        f"zone was '{max(zones, key=ZONES.index)}', and the last is "
        f"'{timeline.asset.assessment['risk']['zone']}'."
    )
    with page.plot("Decision map", caption) as axes:
        plots.decision_map(axes, table["hazard_index"], table["cvar"], zones, plan.max_cvar)
