"""A life table's own plots: the probability plot, or for repairable units the mean cumulative function."""

import math

import numpy as np
from matplotlib import ticker
from scipy.special import ndtri

from offline.reports import plots
from offline.reports.page import Page, counted
from offline.survival import empirical
from offline.survival.history import LifeHistory
from offline.survival.life_table import DISTRIBUTION_COLUMNS, distribution_rows
from offline.survival.repairs import trend_text
from offline.text import number
from twin.contracts.survival import DistributionSummary, RepairSummary, StoredSurvival
from twin.numeric import Floats

_SHARES = np.array([1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.05, 0.1, 0.25, 0.5, 0.9, 0.999])
_MOST_POINTS = 300


def _fleet_curve(survival: StoredSurvival) -> Floats | None:
    """The twin's cumulative hazard and its band, if every unit has the same."""
    layer = survival["layers"]["fleet"]
    cox = layer.get("corrected") or layer["plain"]
    return None if cox["terms"].shape[1] else next(iter(cox["baselines"].values()))["curve"]


def distributions(page: Page, name: str, survival: StoredSurvival, history: LifeHistory, unit: str) -> None:
    fits = survival["summary"]["fleet"]["distributions"]
    curve = _fleet_curve(survival)
    if curve is not None and history.exit[history.failed].any() and not history.repairable:
        _probability_plot(page, name, [each for each in fits if not each["mode"]], curve, history, unit)
    page.table(DISTRIBUTION_COLUMNS, distribution_rows(fits))


def _probability_plot(
    page: Page, name: str, fits: list[DistributionSummary], curve: Floats, history: LifeHistory, unit: str
) -> None:
    used = next((each["distribution"] for each in fits if each["used"]), None)
    paper = used or "weibull"

    def height(total: Floats) -> Floats:
        """Where a cumulative hazard lies on the distribution's paper."""
        total = np.clip(total, 1e-12, 30)
        return np.asarray(np.log(total) if paper == "weibull" else ndtri(-np.expm1(-total)))

    ages, left = empirical.surviving(history)
    # A failure at a known age is drawn halfway up its step; an inspection, at the share found by then.
    share = left if history.has_intervals else (left + np.append(1, left[:-1])) / 2
    shown = np.flatnonzero((ages > 0) & (share > 1e-6) & (share < 1 - 1e-6))
    shown = shown[np.unique(np.geomspace(1, max(len(shown), 1), _MOST_POINTS).astype(int) - 1)[: len(shown)]]
    unseen = np.interp(history.entry.min(), curve[0], curve[1])  # before any unit was watched
    span = np.geomspace(
        history.exit[history.failed & (history.exit > 0)].min() / 1.5, history.exit.max(), 200
    )
    fitted, low, high = (height(np.interp(span, curve[0], row)) for row in curve[1:])
    caption = (
        f"The share of units that have failed by each age, on paper where a {paper} distribution is a "
        "straight line. The points are the history's own estimate, from "
        f"{counted(int(history.failed.sum()), 'failure')} among {len(history.exit):,} lives. If they bend "
        "away from a line, there may be several failure modes. "
        f"The twin uses {f'the {used} fit' if used else 'a fit that may bend'}."
    )
    with page.plot(f"Probability plot of {name}", caption) as axes:
        axes.fill_between(span, low, high, color=plots.LINES[0], alpha=0.15, linewidth=0, label="95% band")
        axes.plot(span, fitted, label="the twin's fit")
        for each in fits:
            shape, scale = each["shape"]["value"], each["scale"]["value"]
            if each["distribution"] == paper and not used and shape and scale:
                axes.plot(span, shape * np.log(span / scale), label=f"Weibull of shape {shape:.3g}")
        points = height(unseen - np.log(share[shown]))
        axes.plot(ages[shown], points, "o", color=plots.INK, markersize=3, linestyle="", label="history")
        drawn = np.concatenate([points, fitted])
        axes.set_yticks(height(-np.log1p(-_SHARES)), [f"{100 * each:g}%" for each in _SHARES])
        axes.set(xscale="log", xlabel=plots.label(unit), ylabel="share failed")
        axes.set(ylim=(drawn.min() - 0.5, drawn.max() + 0.5), xlim=(span[0], span[-1] * 1.05))
        decades = math.log10(span[-1] / span[0])
        marked = (1, 1.5, 2, 3, 4, 5, 7) if decades < 1 else (1, 2, 5) if decades < 2.5 else (1,)
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=marked))
        axes.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value)))
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())


def repairs(page: Page, name: str, survival: StoredSurvival, history: LifeHistory, unit: str) -> None:
    found: RepairSummary = survival["summary"]["fleet"]["repairs"]
    oldest = float(history.exit.max())
    caption = (
        f"The mean number of failures that a unit has had by each age, from "
        f"{counted(int(history.failed.sum()), 'failure')} of {counted(found['units'], 'repairable unit')}. "
        f"A straight line means a steady rate. Here {trend_text(found)}."
    )
    ages = [0.0, *found["age"], oldest]
    mean, low, high = (
        [0.0, *each, each[-1] if each else 0.0] for each in (found["mean"], found["low"], found["high"])
    )
    with page.plot(f"Mean cumulative function of {name}", caption) as axes:
        axes.fill_between(
            ages, low, high, step="post", color=plots.LINES[0], alpha=0.15, linewidth=0, label="95% band"
        )
        axes.step(ages, mean, where="post", label="history")
        if (curve := _fleet_curve(survival)) is not None:
            span = np.linspace(history.entry.min(), oldest, 200)
            total = np.interp(span, curve[0], curve[1])
            axes.plot(span, total - total[0], label="the twin's fit")
        axes.set(xlabel=plots.label(unit), ylabel="failures of a unit", xlim=(0, oldest), ylim=(0, None))
