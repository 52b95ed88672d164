"""The report of `twin calibrate`."""

import numpy as np

from offline.calibration.fitting import Comparison, Fit, Maxima
from offline.reports import plots
from offline.reports.page import MAX_ROWS, Page

_MAX_DRAWN = 40  # assets in a plot
_MAX_POINTS = 4000
_95_PERCENT = 1.96  # standard deviations


def describe(page: Page, fit: Fit) -> None:
    page.section(fit.title)
    for warning in fit.warnings:
        page.warn(warning)
    for first in range(0, len(fit.figures), MAX_ROWS):
        rows = [list(each) for each in fit.figures[first : first + MAX_ROWS]]
        page.table(["figure", "before", "fitted", "standard error", ""], rows)
    for note in fit.notes:
        page.say(note)
    for comparison in fit.comparisons:
        _compare(page, comparison)
    for maxima in fit.maxima:
        _draw_maxima(page, maxima)


def _compare(page: Page, comparison: Comparison) -> None:
    sensor, axis, traces, scatter, against = comparison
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
    if scatter:
        caption = "Read less fitted, without the bias. A trend or a season means that the model lacks a term."
    with page.plot(f"{sensor}: residuals", caption) as axes:
        for _, at, read, fitted in drawn:
            axes.plot(at[shown], (read - fitted)[shown], "-", color=plots.LINES[0], linewidth=0.6, alpha=0.6)
        axes.axhline(0, color=plots.INK, linewidth=0.8, linestyle="-")
        if scatter:
            band = _95_PERCENT * scatter
            axes.axhspan(-band, band, color=plots.GREY, alpha=0.15, linewidth=0, label="95% band")
        axes.set(xlabel=plots.label(axis), ylabel="residual")
    if against:
        name, values, residuals = against
        caption = (
            "Of all the inputs, they follow this one most. A curve means that the model lacks a term in it."
        )
        with page.plot(f"{sensor}: residuals against {name}", caption) as axes:
            axes.plot(values[shown], residuals[shown], ".", color=plots.LINES[0], markersize=2)
            axes.axhline(0, color=plots.INK, linewidth=0.8, linestyle="-")
            axes.set(xlabel=plots.label(name), ylabel="residual")


def _draw_maxima(page: Page, maxima: Maxima) -> None:
    count = len(maxima.values)
    reduced = -np.log(-np.log((np.arange(count) + 0.56) / (count + 0.12)))  # Gringorten's plotting positions
    ends = np.array([reduced[0], reduced[-1] + 2])
    caption = "On Gumbel paper. Maxima that curve upwards have a heavier tail than the fit."
    with page.plot(f"{maxima.variable}: block maxima", caption) as axes:
        axes.plot(reduced, np.sort(maxima.values), ".", color=plots.INK, label="maxima")
        for label, (mode, scale) in (("written", maxima.written), ("likeliest", maxima.likeliest)):
            axes.plot(ends, mode + scale * ends, label=label)
        axes.set(xlabel="reduced variate, −ln(−ln F)", ylabel=plots.label(maxima.variable))
