"""A fault tree: which events matter, how it fails, and how much of the time it is up."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from offline.reports import plots
from offline.reports.page import Page, chance, counted, percent
from offline.reports.state import unit_of
from offline.systems import analysis
from offline.systems.availability import simulate
from offline.text import interval, listed, number
from twin.built import BuiltModel
from twin.config.distributions import Distribution
from twin.errors import InputError

_SETS, _RUNS = 10, 10_000
_REPAIRS = 100  # a mission lasts this many of the longest mean repair, so that availability can settle


def write(page: Page, built: BuiltModel, config: str) -> None:
    page.section("The fault tree")
    try:
        subject = analysis.from_config(config, built.state, built.name)
        result = analysis.analyse(subject)
    except InputError as error:
        page.warn(f"The tree is not analysed. {error}")
        return
    page.say(
        f"The top event, {result['top']}, has a pf of {chance(result['pf'])} in a new system. "
        f"Single points of failure: {listed(result['single_points'])}."
    )
    importance(
        page, [{"event": k, "pf": result["probabilities"][k], **v} for k, v in result["importance"].items()]
    )
    try:
        sets = analysis.analyse(subject, _SETS)
        page.say(f"The tree has {counted(sets['cut_set_count'], 'minimal cut set')}. The most probable are:")
        rows = [
            [", ".join(each["events"]) or "(no event)", chance(each["probability"])]
            for each in sets["cut_sets"]
        ]
        page.table(["cut set", "probability"], rows)
    except InputError as error:
        page.say(f"Cut sets are not listed: {error}")
    repairs = [Distribution(**each.repair).moments[0] for each in subject.tree.events.values() if each.repair]
    if repairs:
        mission = max(float(f"{_REPAIRS * max(repairs):.1g}"), subject.mission_time)
        page.section("Availability")
        try:
            _availability(page, simulate(subject._replace(mission_time=mission), _RUNS), unit_of(built.model))
        except InputError as error:
            page.warn(f"Availability is unknown here; try 'twin tree --simulate'. The reason: {error}")


def importance(page: Page, events: Sequence[Mapping[str, Any]]) -> None:
    """`events` are ranked, as in a record."""
    if not events:
        return
    shares = {each["event"]: each["fussell_vesely"] for each in events[: plots.MAX_BARS]}
    caption = (
        "The share of the system's pf in which each event has a part (Fussell-Vesely). First comes "
        f"{events[0]['event']}, with {number(events[0]['fussell_vesely'])}. In the table, RAW is the factor "
        "by which pf rises if the event occurs, and RRW that by which it falls if the event never does."
    )
    with page.plot("Importance of the events", caption, plots.height_of(len(shares))) as axes:
        plots.bars(axes, shares, "Fussell-Vesely importance")
    keys = ("fussell_vesely", "birnbaum", "criticality", "raw", "rrw", "structural")
    page.table(
        ["event", "pf", "Fussell-Vesely", "Birnbaum", "criticality", "RAW", "RRW", "structural"],
        [[each["event"], chance(each["pf"]), *(each[key] for key in keys)] for each in events],
    )


def _estimates(estimates: list[dict[str, Any]]) -> np.ndarray:
    return np.array([[each[key] for each in estimates] for key in ("mean", "low", "high")], float)


def _availability(page: Page, result: dict[str, Any], unit: str) -> None:
    times, down = [at["time"] for at in result["over_time"]], result["unavailability"]
    page.say(
        f"Over {result['runs']:,} simulated missions of {number(times[-1])} {unit} with repairs, the system "
        f"is down for a share of {interval(down)} of the time. In {unit}, its mean time to the first failure "
        f"is {interval(result['mttf'])}, and an outage lasts {interval(result['mttr'])}. Brackets hold 95% "
        "intervals."
    )
    if censored := result["mttf"]["censored"]:
        page.warn(f"{censored:,} runs ended with no failure, so the mean time to it assumes a constant rate.")
    caption = (
        "The share of the time that the system has been up since it was new, with its 95% interval. "
        f"Over the whole mission it is {percent(1 - down['mean'])}."
    )
    with page.plot("Availability", caption) as axes:
        mean, high, low = 100 * (1 - _estimates([at["cumulative"] for at in result["over_time"]]))
        axes.fill_between(times, low, high, alpha=0.2, linewidth=0)
        axes.plot(times, mean)
        axes.set(xlabel=plots.label(unit), ylabel="mean availability so far, %", xlim=(0, times[-1]))
    ranked = sorted(result["events"].items(), key=lambda item: -item[1]["unavailability"]["mean"])
    events = {name: each["unavailability"] for name, each in ranked[: plots.MAX_BARS]}
    caption = (
        "The share of the time that each event is in force, with its 95% interval. For one that never "
        f"occurred there is only the interval. The longest down is {ranked[0][0]}."
    )
    with page.plot("Unavailability of each event", caption, plots.height_of(len(events))) as axes:
        mean, low, high = _estimates(list(events.values()))
        at = plots.rows(axes, list(events))
        least = np.nanmin(plots.positive([mean, low, high])) / 3
        axes.hlines(at, np.fmax(low, least), high, plots.LINES[0])
        axes.plot(plots.positive(mean), at, "o", markersize=4)
        axes.set(xlim=(least, 2 * np.nanmax(high)), xlabel="unavailability")
        plots.logarithmic(axes, "x")
