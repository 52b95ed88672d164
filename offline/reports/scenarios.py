"""When to inspect under each way of use, after Kabashkin: CVaR, the decision map and resilience."""

from typing import Any

import numpy as np

from offline.maintenance.planning import risk_at
from offline.reports import plots
from offline.reports.page import LevelCell, Page
from offline.reports.state import ZONES, one, unit_of
from offline.text import number
from twin.built import BuiltModel

_AGES = 48  # on each path of the decision map
_DIMENSIONS = {
    "index": "resilience index",
    "degradation_tolerance": "degradation tolerance",
    "recovery_speed": "recovery speed",
    "stability": "stability",
    "max_performance_loss": "max performance loss",
}


def write(page: Page, built: BuiltModel, name: str, found: dict[str, Any]) -> None:
    plan, unit, best = built.model.maintenance, unit_of(built.model), found["inspection"]
    assert plan
    known = {key: each for key, each in found["scenarios"].items() if "time" in each}
    page.heading("When to inspect")
    for key, each in found["scenarios"].items():
        if key not in known:
            page.warn(f"Scenario {key} is unknown: {each['reason']}")
    caption = (
        f"CVaR is the mean loss per {one(unit)} served, in the worst {100 * (1 - plan.confidence):.3g}% of "
        "lives. Acting early wastes life, and acting late risks a failure. It is least at "
        f"{number(best['time'])} {unit}{f' in {next(iter(known))}' if known else ''}, where it is "
        f"{number(best['cvar'])} and the pf until then is {number(best['pf'])}."
    )
    with page.plot("CVaR against the inspection time", caption) as axes:
        curves = known or {"CVaR": best}
        for key, each in curves.items():
            (line,) = axes.plot(each["curve"]["times"], each["curve"]["cvar"], label=plots.label(key))
            axes.plot(each["time"], each["cvar"], "o", linestyle="", color=line.get_color(), markersize=5)
        if not known:
            axes.plot(best["curve"]["times"], best["curve"]["expected_loss"], label="expected loss")
        axes.set(xlabel=f"inspection time, {plots.label(unit)}", ylabel=f"loss per {plots.label(one(unit))}")
        axes.set(xlim=(0, None), ylim=(0, 4 * max(each["cvar"] for each in curves.values())))
    if known:
        page.table(
            ["scenario", f"inspect at {unit}", "CVaR", "pf until then", f"zone at {number(best['time'])}"],
            [[k, v["time"], v["cvar"], v["pf"], LevelCell(v["risk"]["zone"])] for k, v in known.items()],
        )
        _decisions(page, built, name, known)
        _resilience(page, known, f"{number(best['time'])} {unit}")


def _decisions(page: Page, built: BuiltModel, name: str, scenarios: dict[str, Any]) -> None:
    plan, unit = built.model.maintenance, unit_of(built.model)
    assert plan
    last = max(np.interp(0.5, each["curve"]["pf"], each["curve"]["times"]) for each in scenarios.values())
    ages = last * (np.arange(_AGES) + 1) / _AGES
    paths = {key: [risk_at(built, name, plan, key, age) for age in ages.tolist()] for key in scenarios}
    firsts = {
        key: next((i for i, risk in enumerate(path) if risk["zone"] == "intervene"), None)
        for key, path in paths.items()
    }
    due = [
        f"{number(float(f'{ages[i] - ages[0]:.3g}'))} in {key}" for key, i in firsts.items() if i is not None
    ]
    caption = "The zone that the twin gives a unit that keeps to its course. " + (
        f"In {unit}, it calls for an intervention from about {'; '.join(due)}."
        if due
        else "None reaches 'intervene'."
    )
    with page.plot("Decision map: scenario and age", caption, plots.height_of(len(paths)) + 0.2) as axes:
        for row, path in zip(plots.rows(axes, list(paths)), paths.values(), strict=True):
            # A stretch takes the zone at its end, so that a change is shown early rather than late.
            plots.strip(axes, row, np.append(0, ages), [risk["zone"] for risk in path], ZONES)
        axes.set(xlabel=plots.label(unit), xlim=(0, last))
    risks = [risk for key, path in paths.items() for risk in path[: (firsts[key] or len(path)) + 3]]
    if not any(risk["hazard_index"] and risk["cvar"] for risk in risks):
        return
    caption = (
        "The same units, ageing towards the upper right. Here CVaR is that of the loss within the horizon. "
        "Monitoring begins at half the policy's threshold, or sooner if β is below the safe level, "
        "and the threshold itself calls for an intervention."
    )
    with page.plot("Decision map: hazard and CVaR", caption) as axes:
        index, cvar, zones = ([risk[part] for risk in risks] for part in ("hazard_index", "cvar", "zone"))
        plots.decision_map(axes, index, cvar, zones, plan.max_cvar)


def _resilience(page: Page, scenarios: dict[str, Any], age: str) -> None:
    profiles = {
        key: each["risk"]["resilience"] for key, each in scenarios.items() if each["risk"]["resilience"]
    }
    if not profiles:
        return
    indices = {key: each["index"] for key, each in profiles.items() if each["index"] is not None}
    caption = f"Each scenario at {age}. Higher is better, except for the loss of performance."
    if indices:
        worst = min(indices, key=indices.__getitem__)
        caption += (
            f" The index, the share of performance kept, is lowest in {worst}, at {indices[worst]:.2f}."
        )
    with page.plot("Resilience profiles", caption) as axes:
        for (key, title), marker in zip(_DIMENSIONS.items(), "osD^v", strict=True):
            values = plots.floats([each[key] for each in profiles.values()])
            axes.plot(values, marker=marker, markersize=4, label=title)
        names = [plots.label(key, 16) for key in profiles]
        crowded = len(names) * max(map(len, names)) > 50
        axes.set_xticks(range(len(names)), names, rotation=90 * crowded)
        axes.set(ylim=(0, 1.04), xlabel="scenario")
