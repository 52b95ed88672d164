"""The maintenance policy of one kind of unit: its rivals, the Pareto front, and how firmly it stands."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from offline.reports import plots
from offline.reports.page import Formatted, Page, percent
from offline.reports.state import one
from offline.text import number

_WHO = {"fleet": " for units without condition data", "condition": " for monitored units"}
_EXCESS = (0, 2, 5, 10, 25, 50, 100)  # per cent above the least cost


def write(page: Page, layers: dict[str, Any], floor: float, unit: str) -> None:
    for layer, search in layers.items():
        policy, failing = search["policy"], search["strategies"]["run_to_failure"]
        page.heading(f"The policy{_WHO[layer] if len(layers) > 1 else ''}")
        page.say(
            f"The policy is to {_rule(policy, unit)}. Over {search['lives']:,} simulated lives it costs "
            f"{number(policy['cost'])} per {one(unit)}, against {number(failing['cost'])} for running to "
            f"failure. Availability is {percent(policy['availability'])}, and "
            f"{percent(policy['failure_share'])} of lives end in a failure."
        )
        if not policy["feasible"]:
            page.warn(f"It does NOT reach the availability floor of {percent(floor)}.")
        strategies = {key.replace("_", " "): each for key, each in search["strategies"].items()}
        page.table(
            ["strategy", "cost", "availability", "lives failing", "interval", "threshold", "CVaR of a life"],
            [
                [
                    *(key, each["cost"]),
                    Formatted(f"{percent(each['availability'])}{'' if each['feasible'] else ', too low'}"),
                    percent(each["failure_share"]),
                    *(each["interval"], each["threshold"], each["cvar"]),
                ]
                for key, each in {"applied": policy, **strategies}.items()
            ],
        )
        _front(page, search, unit)
        _costs(page, search, floor, unit)
        _hazards(page, strategies, policy, unit)
        page.say("What keeping this policy would cost extra, if an assumption is off:")
        page.table(
            ["if", "extra", "best interval", "best threshold", "its cost"],
            [
                [
                    each["change"],
                    Formatted(f"{each['regret']:+.1%}{'' if each['feasible'] else ', below the floor'}"),
                    *(each["interval"], each["threshold"], each["cost"]),
                ]
                for each in search["sensitivity"]
            ],
        )


def _rule(policy: dict[str, Any], unit: str) -> str:
    rules = [f"replace at {number(policy['interval'])} {unit}"] if policy["interval"] else []
    if policy["threshold"]:
        rules.append(
            f"order a spare when the hazard reaches {number(policy['threshold'])}, and fit it on arrival"
        )
    return "; or sooner, to ".join(rules) or "run to failure"


def _star(axes: Axes, x: float, y: float) -> None:
    axes.plot(x, y, "*", ms=13, mfc="white", mec=plots.INK, label="applied policy", zorder=5, clip_on=False)


def _front(page: Page, search: dict[str, Any], unit: str) -> None:
    policy = search["policy"]
    # The front runs on to policies that replace all the time, which would dwarf the real choices.
    dearest = max(3 * policy["cost"], search["pareto"][0]["cost"])
    front = [each for each in search["pareto"] if each["cost"] <= dearest]
    safest = min(front, key=lambda each: each["failure_rate"])
    caption = (
        "No policy beats one of these in cost, failures and availability at once. For a cost of "
        f"{number(safest['cost'])}, the simulation has {1000 * safest['failure_rate']:.2g} failures in "
        f"1,000 {unit}, against the applied policy's {1000 * policy['failure_rate']:.2g}."
    )
    if hidden := len(search["pareto"]) - len(front):
        caption += f" Left out: {hidden} at over three times the applied policy's cost."
    with page.plot("Pareto front", caption) as axes:
        keys = ("cost", "availability", "failure_rate", "feasible")
        cost, up, failing, feasible = (plots.floats([each[key] for each in front]) for key in keys)
        dots = axes.scatter(
            cost, 1000 * failing, 26, 100 * up, cmap="Blues", edgecolor=plots.INK, linewidth=0.4
        )
        _colour_bar(axes, dots, "availability, %")
        if (low := feasible == 0).any():
            axes.plot(
                cost[low],
                1000 * failing[low],
                "x",
                ms=7,
                color=plots.COLOURS["high"],
                label="below the floor",
            )
        _star(axes, policy["cost"], 1000 * policy["failure_rate"])
        axes.set(xlabel=f"cost per {plots.label(one(unit))}", ylabel=f"failures in 1,000 {plots.label(unit)}")


def _colour_bar(axes: Axes, drawn: ScalarMappable, title: str) -> None:
    bar = axes.figure.colorbar(drawn, label=title)
    if bar.solids:
        bar.solids.set(rasterized=False, edgecolor="face")  # or it would be an embedded image


def _costs(page: Page, search: dict[str, Any], floor: float, unit: str) -> None:
    grid, policy = search["grid"], search["policy"]
    if len(grid["thresholds"]) < 3 or len(grid["intervals"]) < 3:
        return
    # The last of each is "never", which is drawn one step past the others.
    intervals, thresholds = (
        np.append(each[:-1], 1.5 * each[-2]) for each in (grid["intervals"], grid["thresholds"])
    )
    cost, up = plots.floats(grid["cost"]), plots.floats(grid["availability"])
    caption = (
        "What each pair of a replacement age and a hazard threshold costs, above the cheapest. A wide dark "
        "region means that the exact setting matters little. At the right edge age is no reason to replace, "
        "and at the top edge the hazard is none."
    ) + " Hatched policies miss the availability floor." * bool(up.min() < floor)
    with page.plot("Cost of every policy", caption) as axes:
        excess = 100 * (cost / cost.min() - 1)
        colours = colormaps["Blues_r"](np.linspace(0.1, 1, len(_EXCESS)))
        drawn = axes.contourf(intervals, thresholds, excess, _EXCESS, colors=colours, extend="max")
        _colour_bar(axes, drawn, "extra cost, %")
        if up.min() < floor:
            axes.contourf(intervals, thresholds, up, [-1, floor], colors="none", hatches=["///"])
        _star(axes, policy["interval"] or intervals[-1], policy["threshold"] or thresholds[-1])
        axes.set(xlabel=f"replace at, {plots.label(unit)}", ylabel="hazard threshold")
        plots.logarithmic(axes, "x")
        plots.logarithmic(axes, "y")


def _hazards(page: Page, strategies: dict[str, Any], policy: dict[str, Any], unit: str) -> None:
    alike: dict[tuple[float, float], list[str]] = {}
    for key, each in strategies.items():
        alike.setdefault((each["interval"], each["threshold"]), []).append(key)
    caption = (
        "The same few simulated lives, one after another, under each strategy. The hazard starts anew at "
        "every replacement, and a cross marks a failure."
    )
    with page.plot("Hazard under each strategy", caption) as axes:
        for keys in alike.values():
            trace = strategies[keys[0]]["trace"]
            usage, hazard = plots.floats(trace["usage"]), plots.positive(trace["hazard"])
            (line,) = axes.plot(usage, hazard, linewidth=1.1, label=", ".join(keys))
            ends = np.searchsorted(usage, plots.floats(trace["failures"]) * (1 - 1e-9))
            axes.plot(usage[ends], hazard[ends], "x", color=line.get_color())
        if policy["threshold"]:
            plots.limit(axes, policy["threshold"], "applied threshold")
        top = axes.get_ylim()[1]
        axes.set(xlabel=plots.label(unit), ylabel="hazard")
        axes.set_ylim(max(axes.dataLim.y0 / 2, min(top / 1e4, (policy["threshold"] or top) / 100)), 2 * top)
        plots.logarithmic(axes, "y")
