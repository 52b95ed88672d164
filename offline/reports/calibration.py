"""The report of `twin calibrate`."""

from offline.calibration.fitting import Comparison, Fit
from offline.reports import plots
from offline.reports.page import Page

_MAX_DRAWN = 40  # assets in a plot
_MAX_POINTS = 4000


def describe(page: Page, fit: Fit) -> None:
    page.section(fit.title)
    for warning in fit.warnings:
        page.warn(warning)
    page.table(["figure", "before", "fitted", "standard error", ""], [list(each) for each in fit.figures])
    for note in fit.notes:
        page.say(note)
    for comparison in fit.comparisons:
        _compare(page, comparison)


def _compare(page: Page, comparison: Comparison) -> None:
    sensor, axis, traces = comparison
    drawn = traces[:_MAX_DRAWN]
    every = max(sum(len(trace.at) for trace in drawn) // _MAX_POINTS, 1)
    shown = slice(None, None, every)
    some = f" These are the first {len(drawn)} of {len(traces):,} assets." * (len(traces) > len(drawn))
    with page.plot(
        f"{sensor}: readings and fit", f"A line for each asset, through its readings.{some}"
    ) as axes:
        for _, at, read, fitted in drawn:
            axes.plot(at[shown], fitted[shown], "-", color=plots.LINES[0], linewidth=0.7, label="fitted")
            axes.plot(at[shown], read[shown], ".", color=plots.LINES[1], markersize=2, label="read")
        axes.set(xlabel=plots.label(axis), ylabel=plots.label(sensor))
    caption = "Read less fitted. A shape that all assets share means that the model lacks a term."
    with page.plot(f"{sensor}: residuals", caption) as axes:
        for _, at, read, fitted in drawn:
            axes.plot(at[shown], (read - fitted)[shown], "-", color=plots.LINES[0], linewidth=0.6, alpha=0.6)
        axes.axhline(0, color=plots.INK, linewidth=0.8, linestyle="-")
        axes.set(xlabel=plots.label(axis), ylabel="residual")
