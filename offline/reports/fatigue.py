"""The cycles that a replay counted, and the damage that they did."""

import numpy as np

from offline.reports import plots
from offline.reports.page import Page, percent
from offline.reports.state import unit_of
from offline.text import number
from twin.asset import Asset
from twin.components.fatigue import HotSpot

_MAX_SPECTRA = 3


def write(page: Page, asset: Asset) -> None:
    reports = {name: asset.reports[name] for name in asset.model.of_kind("fatigue")}
    names = sorted(reports, key=lambda name: reports[name]["beta_low"])
    unit = unit_of(asset.model)
    page.heading("Fatigue")
    page.table(
        [
            "hot spot",
            "cycles",
            "median damage",
            "95% damage",
            f"{unit} monitored",
            "filled in",
            "samples left out",
        ],
        [
            [
                *(name, round(each["cycles"]), each["damage"]["p50"], each["damage"]["p95"]),
                *(each["monitored"], each["unmonitored"], each["discarded"]),
            ]
            for name in names
            if "cycles" in (each := reports[name])
        ],
    )
    for name in names[:_MAX_SPECTRA]:
        spot = asset.chain.components[name]
        assert isinstance(spot, HotSpot)
        _spectrum(page, spot)


def _spectrum(page: Page, spot: HotSpot) -> None:
    ranges, counts, damage = spot.counted()
    if not damage.sum():
        return
    order = np.argsort(ranges)[::-1]
    ranges, reached, done = ranges[order], counts[order].cumsum(), damage[order].cumsum() / damage.sum()
    half = int(np.searchsorted(done, 0.5))
    caption = (
        "How many of the counted cycles reached each stress range, before the hot spot's factor. "
        f"The largest was {number(ranges[0])}. Half of the damage came from the ranges of "
        f"{number(ranges[half])} and more, which are {percent(reached[half] / reached[-1])} of the cycles."
    )
    with page.plot(f"Stress spectrum of {spot.name}", caption) as axes:
        axes.step(np.append(reached[0] / 2, reached), np.append(ranges[0], ranges), label="counted cycles")
        axes.axhline(ranges[half], color=plots.GREY, linestyle="--", label="half of the damage is above this")
        plots.logarithmic(axes, "x")
        axes.set_ylim(0, 1.1 * ranges[0])
        axes.set_xlabel("cycles of at least this range")
        axes.set_ylabel("stress range")
