"""The report of a replay: the fleet at a glance, and then its worst assets one by one."""

from collections import Counter
from math import inf

import numpy as np

from offline.reports import outlook, plots, sensors, state, timeline_plots
from offline.reports.page import LevelCell, Page, beta, counted
from offline.reports.timeline import Lowest, Timeline
from offline.text import listed, number
from twin.config.model import Model
from twin.ingest.replay import Tally
from twin.record import LEVELS, Advice

MAX_DETAILED = 4
_MAX_FLAWS = 3


def write(page: Page, timelines: list[Timeline], tally: Tally, expected: list[str]) -> None:
    """`expected` are the assets that the config names, whether or not the file speaks of them."""
    worst = {each: _worst_level(each) for each in timelines}
    ranked = sorted(timelines, key=lambda each: (-LEVELS.index(worst[each]), _least(each), each.asset.name))
    # Levels may differ by component, so the lowest β need not belong to the worst level.
    detailed = list(dict.fromkeys([*ranked[:MAX_DETAILED], min(ranked, key=_least)]))
    applied = " and ".join(counted(count, kind) for kind, count in tally.applied.most_common())
    page.say(f"The twin applied {applied}, for {counted(len(timelines), 'asset')}.")
    for line in tally.lines():
        page.warn(line)
    seen = {each.asset.name for each in timelines}
    if missing := [name for name in expected if name not in seen]:
        page.warn(
            f"Nothing is known of these assets, as the file has no reading for them: {listed(missing)}."
        )
    if len(ranked) > 1:
        _fleet(page, ranked, worst)
        if len(detailed) < len(ranked):
            page.say(f"The {len(detailed)} worst assets follow. For any other, make a report with --asset.")
    for timeline in detailed:
        _asset(page, timeline, worst[timeline])
    for built in dict.fromkeys(each.asset.built for each in detailed):
        page.section(f"About the model {built.name}")
        if built.model.description:
            page.say(f"{built.model.description.rstrip('.')}.")
        state.explain(page, built.model)


def _worst_level(timeline: Timeline) -> str:
    return LEVELS[max(int(np.max(timeline.table()["level"])), LEVELS.index(timeline.asset.level))]


def _least(timeline: Timeline) -> float:
    return min((each.beta for each in timeline.lowest.values()), default=inf)


def _when(lowest: Lowest, model: Model) -> str:
    clocks = [] if lowest.time is None else [timeline_plots.moment(lowest.time)]
    if model.age and lowest.usage is not None:
        clocks.insert(0, f"{number(lowest.usage)} {model.age}")
    return ", ".join(clocks) or f"reading {lowest.reading:,}"


def _lowest(timeline: Timeline) -> str:
    if not timeline.lowest:
        return "There was never an estimate of β."
    asset = timeline.asset
    name, lowest = min(timeline.lowest.items(), key=lambda each: each[1].beta)
    return (
        f"The lowest β was {beta(lowest.beta)}, for {name} of {asset.name} at {_when(lowest, asset.model)}."
    )


def _fleet(page: Page, ranked: list[Timeline], worst: dict[Timeline, str]) -> None:
    page.section("The fleet")
    page.say(_lowest(min(ranked, key=_least)))
    doubted = [each.asset.name for each in ranked if each.asset.status != "ok"]
    if doubted:
        page.warn(
            f"At the file's end the twin cannot vouch for {counted(len(doubted), 'asset')}: "
            f"{listed(doubted)}."
        )
    for level in ("high", "medium"):
        if names := [each.asset.name for each in ranked if each.asset.level == level]:
            page.warn(f"At {level} risk when the file ends: {listed(names)}.")
    ever, last = Counter(worst.values()), Counter(each.asset.level for each in ranked)
    page.table(
        ["level", "assets at their worst", "assets at the end"],
        [[LevelCell(level), ever[level], last[level]] for level in reversed(LEVELS)],
    )
    timeline_plots.fleet(page, ranked[: plots.MAX_BARS], len(ranked))
    page.table(
        ["asset", "worst level", "lowest β", "last level", "last status", "readings", "in doubt", "silences"],
        [
            [
                *(each.asset.name, LevelCell(worst[each]), beta(_least(each) if each.lowest else None)),
                *(
                    LevelCell(each.asset.level),
                    each.asset.status,
                    each.asset.readings,
                    each.doubted,
                    each.silences,
                ),
            ]
            for each in ranked
        ],
    )


def _asset(page: Page, timeline: Timeline, worst: str) -> None:
    asset = timeline.asset
    record, until = (
        asset.record(),
        f", the last at {timeline_plots.moment(asset.time)}" if asset.time is not None else "",
    )
    page.section(asset.name)
    page.say(
        f"Its worst level was {state.worded(worst)}. It ends as {state.worded(asset.level)} with status "
        f"{asset.status}, after {counted(asset.readings, 'reading')}{until}."
    )
    if asset.reasons:
        page.warn(f"At the end the twin cannot vouch for it: {state.causes(asset.reasons)}")
    if timeline.first_doubt:
        spells = [f"for {timeline.doubted:,} of {timeline.steps:,} readings and events"] * bool(
            timeline.doubted
        )
        spells += [f"during {counted(timeline.silences, 'silence')}"] * bool(timeline.silences)
        cause = state.causes([timeline.first_doubt])
        page.warn(f"The state was in doubt {', and '.join(spells)}. The first cause: {cause}")
    if reports := state.reports_of(record):
        timeline_plots.betas(page, timeline, _lowest(timeline))
    lowest = timeline.lowest
    flaws = [name for name in asset.model.of_kind("growth") if name in lowest]
    for name in sorted(flaws, key=lambda name: lowest[name].beta)[:_MAX_FLAWS]:
        timeline_plots.sfpof(page, timeline, name)
    timeline_plots.decisions(page, timeline)
    sensors.write(page, timeline)
    page.heading("At the end")
    page.table(
        ["component", *state.FIGURES, "lowest β", "at"],
        [
            [
                name,
                *state.figures(each),
                *(
                    (beta(lowest[name].beta), _when(lowest[name], asset.model))
                    if name in lowest
                    else (beta(None), "")
                ),
            ]
            for name, each in reports.items()
        ],
    )
    state.periods(page, asset.model, record)
    for note in record.get("notes", ()):
        page.say(f"Note: {note.rstrip('.')}.")
    state.remaining_lives(page, asset.model, record)
    page.table(["advice", "reason"], [[_action(each), each["reason"]] for each in asset.advice])
    if "system" in record:
        from offline.reports.system import importance

        importance(page, record["system"].get("importance", []))
    state.bow_ties(page, asset.model, record)
    priors = asset.model.variables
    page.table(
        ["variable", "mean", "std", "prior mean", "prior std", "unit"],
        [
            [name, each["mean"], each["std"], *priors[name].moments, priors[name].unit]
            for name, each in record["variables"].items()
            if name in priors
        ],
    )
    outlook.write(page, timeline)
    if asset.model.of_kind("fatigue"):
        from offline.reports import fatigue

        fatigue.write(page, asset)


def _action(advice: Advice) -> str:
    settings = ", ".join(f"{name} to {value:g}" for name, value in advice.get("set", {}).items())
    return f"{advice['action']} {settings or advice.get('component') or ''}".strip()
