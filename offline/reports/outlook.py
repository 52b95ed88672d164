"""At the end of a replay: what drives each component's risk, and what lies ahead of its damage or size."""

import numpy as np

from offline.reports import plots
from offline.reports.page import LevelCell, Page, percent
from offline.reports.state import SYSTEM, reports_of, unit_of, worded
from offline.reports.timeline import Timeline
from offline.reports.timeline_plots import is_date, moment
from offline.text import number
from twin.asset import Asset
from twin.outlook import Change, Forecaster, forecasters, present_life

_MAX_FORECASTS = 3
_SLIGHT = 0.005  # a share that is not worth a row
_SOON = 3 * 86400  # seconds, within which a date needs its time of day
_QUANTILES = ("p05", "p50", "p95")
_DECADES = 20  # a size that grows by more than this factor gets a logarithmic axis


def write(page: Page, timeline: Timeline) -> None:
    found = forecasters(timeline.asset, _MAX_FORECASTS)
    _drivers(page, timeline.asset, found)
    if found:
        page.heading("What lies ahead")
    if found and timeline.asset.reasons:
        page.warn("The twin cannot vouch for these forecasts. A level may change sooner.")
    for name, forecaster in found.items():
        _forecast(page, timeline, name, forecaster)


def _drivers(page: Page, asset: Asset, found: dict[str, Forecaster]) -> None:
    drivers = asset.design_points()
    drivers |= {name: {"importance": each.projection.importance()} for name, each in found.items()}
    names = [name for name in reports_of(asset.record()) if name != SYSTEM]
    shares = [
        [name, variable, percent(share), drivers[name].get("design_point", {}).get(variable)]
        for name in names
        for variable, share in drivers.get(name, {}).get("importance", {}).items()
        if share >= _SLIGHT
    ]
    ratios = [[name, *each] for name in names for each in asset.reports[name].get("drivers", {}).items()]
    without = [name for name in asset.model.of_kind("limit_state") if name not in drivers]
    if shares or ratios or without:
        page.heading("What drives the risk")
    if shares:
        page.say("A share is the part of the uncertainty about failure that comes from that variable.")
    page.table(["risk of", "variable", "share", "likeliest value at failure"], shares)
    if without:
        page.say(
            f"No shares are known for {', '.join(without)}, since no likeliest point of failure was found."
        )
    page.table(["hazard of", "covariate", "ratio to the average unit's"], ratios)


def _forecast(page: Page, timeline: Timeline, name: str, forecaster: Forecaster) -> None:
    asset, table = timeline.asset, timeline.table()
    # The table's last row is dated at the file's end, which may lie after this asset's last reading.
    outlook = forecaster.outlook(np.minimum(table["time"], asset.time or np.inf), table["usage"])
    unit, age, changes, quantity = (
        unit_of(asset.model),
        outlook["age"],
        outlook["changes"],
        outlook["quantity"],
    )
    life = present_life(table[f"age {name}"], age)
    ahead = plots.floats([outlook["p05"], outlook["p50"], outlook["p95"]])
    so_far = np.column_stack([np.array([table[f"{key} {name}"][life] for key in _QUANTILES]), ahead[:, 0]])
    caption = (
        f"The median {quantity} and its 90% band, if {name} survives, its load stays as it is, and nobody "
        "inspects it. Each dashed line is where a level begins."
    )
    if changes:
        caption += f" It is at {worded(changes[0]['level'])} in {number(changes[0]['usage'])} {unit}."
    elif not asset.reasons and asset.reports[name]["level"] != "high":
        caption += f" Its level does not worsen within the next {number(outlook['ages'][-1] - age)} {unit}."
    with page.plot(f"Forecast of {name}", caption) as axes:
        for label, ages, (low, median, high), colour in (
            ("so far", np.append(table[f"age {name}"][life], age), so_far, plots.INK),
            ("ahead", outlook["ages"], ahead, plots.LINES[0]),
        ):
            axes.fill_between(ages, low, high, color=colour, alpha=0.2, linewidth=0)
            axes.plot(ages, median, "-", color=colour, label=label)
        for change in changes:
            colour, label = plots.COLOURS[change["level"]], worded(change["level"])
            axes.axvline(
                age + change["usage"], color=colour, linestyle="--", gapcolor=plots.GREY, label=label
            )
        if quantity == "size" and np.nanmax(ahead) > _DECADES * np.nanmin(so_far) > 0:
            plots.logarithmic(axes, "y")
        axes.set(xlabel=f"age, in {plots.label(unit)}", ylabel=quantity)
    page.table(
        [f"{name} reaches", f"in {unit}", "at the recent pace of use"],
        [[LevelCell(change["level"]), change["usage"], _date(change, asset.time)] for change in changes],
    )


def _date(change: Change, now: float | None) -> str:
    if (time := change["time"]) is None or now is None:
        return "unknown"
    text = moment(float(int(time)))
    return text.partition(" ")[0] if is_date(time) and time - now > _SOON else text
