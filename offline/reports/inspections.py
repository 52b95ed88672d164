"""The inspection plan of a growing flaw, after Millwater et al."""

from itertools import cycle
from typing import Any

import numpy as np

from offline.reports import plots
from offline.reports.page import Page, chance, counted, percent
from offline.reports.state import one
from offline.text import number
from twin.components.growth.forecast import Z95

_TITLES = {
    "cheapest": "cheapest schedule",
    "given": "given schedule",
    "fixed_interval": "best fixed interval",
    "uninspected": "no inspections",
}


def write(page: Page, name: str, study: dict[str, Any], unit: str) -> None:
    scenarios = {
        title: study["scenarios"][key] for key, title in _TITLES.items() if key in study["scenarios"]
    }
    (title, best), fleet = next(iter(scenarios.items())), study["fleet"]
    page.say(
        f"The aim is to keep the SFPOF, the chance of failing in the next {one(unit)}, under "
        f"{study['threshold']:g} until {number(study['until'])} {unit}. It is "
        f"{study['formulation'].title()}'s, from {study['runs']:,} growth runs, and is judged by the top of "
        "its 95% band."
    )
    (page.say if best["holds"] else page.warn)(_verdict(title, best, unit))
    page.table(
        ["schedule", "holds", "inspections", "cost", "peak SFPOF", *["fleet's pf"] * bool(fleet)],
        [
            [
                key,
                "yes" if each["holds"] else f"ONLY until {number(each['holds_until'])}",
                *(len(each["inspections"]), each["cost"], chance(each["peak"])),
                *([chance(each["fleet"]["pf"])] if fleet else []),
            ]
            for key, each in scenarios.items()
        ],
    )
    if fleet:
        page.say(
            f"The fleet's pf is that of a failure among its {counted(len(fleet['ages']), 'unit')} in their "
            f"next {number(fleet['within'])} {unit}."
        )
    inspected = {key: each for key, each in scenarios.items() if each["inspections"]}
    for key, each in (inspected or {title: best}).items():
        _sfpof(page, name, study, key, each, unit)
        if each is best:
            page.table(
                [f"inspect at {unit}", "method", "finds a flaw in"],
                [[at["age"], at["method"], percent(at["found"])] for at in each["inspections"]],
            )
    _size(page, name, study, unit)


def _verdict(title: str, scenario: dict[str, Any], unit: str) -> str:
    outcome = (
        "stays under the threshold"
        if scenario["holds"]
        else f"EXCEEDS the threshold at {number(scenario['holds_until'])} {unit}"
    )
    if not scenario["inspections"]:
        return f"With no inspections, the SFPOF {outcome}."
    count = counted(len(scenario["inspections"]), "inspection")
    return f"With the {title}, {count} at a cost of {number(scenario['cost'])}, the SFPOF {outcome}."


def _sfpof(
    page: Page, name: str, study: dict[str, Any], title: str, scenario: dict[str, Any], unit: str
) -> None:
    curves, chosen = scenario["curves"], study["formulation"]
    caption = (
        _verdict(title, scenario, unit) + " Freudenthal's form counts only units that have survived so far."
    )
    if scenario["inspections"]:
        caption += " At each inspection the risk drops, because the flaws that it finds are repaired."
    with page.plot(f"SFPOF of {name}: {title}", caption) as axes:
        sfpof, error = plots.floats(curves[chosen]), Z95 * plots.floats(curves[f"{chosen}_cov"])
        axes.fill_between(curves["age"], sfpof * (1 - error), sfpof * (1 + error), alpha=0.25, linewidth=0)
        for key in (chosen, *{"lincoln", "freudenthal"} - {chosen}):
            axes.plot(curves["age"], curves[key], linewidth=1.5 if key == chosen else 0.9, label=key.title())
        if scenario["inspections"]:
            bare = study["scenarios"]["uninspected"]["curves"]
            axes.plot(bare["age"], bare[chosen], "-", color=plots.GREY, linewidth=1, label="no inspections")
        methods = dict.fromkeys(each["method"] for each in scenario["inspections"])
        for method, marker in zip(methods, cycle("^sDov"), strict=False):
            ages = [each["age"] for each in scenario["inspections"] if each["method"] == method]
            look = {"marker": marker, "linestyle": "", "markersize": 4, "label": plots.label(method)}
            axes.plot(ages, np.full(len(ages), 0.025), transform=axes.get_xaxis_transform(), **look)  # type: ignore[arg-type]
        plots.limit(axes, study["threshold"], "threshold")
        least = min(max(sfpof.min(), study["threshold"] * 1e-8), study["threshold"]) / 10
        axes.set_ylim(least, max(10 * scenario["peak"], 1000 * study["threshold"]))
        axes.set(xlabel=plots.label(unit), ylabel="SFPOF", xlim=(0, study["until"]))
        plots.logarithmic(axes, "y")


def _size(page: Page, name: str, study: dict[str, Any], unit: str) -> None:
    size, life = study["size"], study["life"]
    caption = (
        "How flaws grow if nobody looks; one that has failed stays at the critical size. The median life is "
        f"{number(life['p50'])} {unit}, and nine in ten lie from {number(life['p05'])} to "
        f"{number(life['p95'])}."
    )
    with page.plot(f"Growth of {name}", caption) as axes:
        axes.fill_between(size["age"], size["p05"], size["p95"], alpha=0.2, linewidth=0, label="90% of flaws")
        axes.plot(size["age"], size["p50"], label="median")
        axes.set(xlabel=plots.label(unit), ylabel="size", xlim=(0, study["until"]))
        plots.logarithmic(axes, "y")
