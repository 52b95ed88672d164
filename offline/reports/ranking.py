"""The report of a ranking: the assets by criticality, and the panel's work behind it."""

from typing import Any

import numpy as np

from offline.ranking.ahp import objection
from offline.ranking.delphi import LEAST_KAPPA
from offline.reports import plots
from offline.reports.page import Formatted, Page
from offline.text import listed


def write(page: Page, result: dict[str, Any]) -> None:
    for text in result["objections"]:
        page.warn(f"No asset is ranked until this is settled. {text}")
    for key, part in (("ranking", _assets), ("ahp", _weights), ("delphi", _panel)):
        if key in result:
            part(page, result)


def _assets(page: Page, result: dict[str, Any]) -> None:
    ranking, weights = result["ranking"], result["weights"]
    first, shown = ranking[0], ranking[: plots.MAX_BARS]
    page.section("Assets by criticality")
    caption = (
        "The index is weighted severity × occurrence × detection, each scored from 1 to 5. A bar is divided "
        f"by what each criterion adds. Of {len(ranking):,} assets, {first['asset']} comes first with "
        f"{first['rpi']:.2f}, and owes most to {max(first['parts'], key=first['parts'].get)}. Scores are "
        "ranks within this fleet, so a low index does not say that an asset is safe."
    )
    criteria = sorted(weights, key=lambda name: -weights[name])
    named = criteria if len(criteria) <= len(plots.LINES) else criteria[: len(plots.LINES) - 1]
    parts = {plots.label(name): [name] for name in named}
    if rest := criteria[len(named) :]:
        parts[f"{len(rest)} others"] = rest
    with page.plot("Risk Priority Index", caption, plots.height_of(len(shown))) as axes:
        at, left = plots.rows(axes, [each["asset"] for each in shown]), np.zeros(len(shown))
        for (title, names), colour in zip(parts.items(), plots.LINES, strict=False):
            width = np.array([sum(each["parts"][name] for name in names) for each in shown])
            axes.barh(at, width, 0.7, left, color=colour, edgecolor="white", linewidth=0.5, label=title)
            left = left + width
        axes.set(xlabel="RPI", xlim=(0, 1.03 * first["rpi"]))
    for each in result["pruned"]:
        page.say(
            f"{each['criterion']} is left out, so that nothing counts twice: its correlation with "
            f"{each['kept']} is {each['correlation']:.2f}."
        )
    page.table(
        ["asset", "RPI", "occurrence", "detection", *(f"{name} ({weights[name]:.0%})" for name in criteria)],
        [
            [
                *(each["asset"], Formatted(f"{each['rpi']:.2f}"), each["occurrence"], each["detection"]),
                *(each["severity"][name] for name in criteria),
            ]
            for each in ranking
        ],
    )


def _weights(page: Page, result: dict[str, Any]) -> None:
    ahp = result["ahp"]
    weights = dict(sorted(ahp["weights"].items(), key=lambda each: -each[1])[: plots.MAX_BARS])
    name, weight = next(iter(weights.items()))
    page.section("Weights of the criteria")
    caption = (
        f"From the experts' pairwise judgements (AHP), before any criterion is left out. {name} weighs most, "
        f"with {weight:.0%}. The table's consistency ratio is 0 where judgements agree perfectly."
    )
    with page.plot("Weights", caption, plots.height_of(len(weights))) as axes:
        plots.bars(axes, weights, "weight")
    page.table(
        ["judgements under", "consistency ratio", "consistent"],
        [
            [parent, Formatted(f"{each['cr']:.3f}"), "yes" if each["consistent"] else "NO"]
            for parent, each in ahp["matrices"].items()
        ],
    )
    for parent, matrix in ahp["matrices"].items():
        for expert, own in matrix["experts"].items():
            if not own["consistent"]:
                page.warn(f"{expert} alone, line {own['at_odds']['line']}: {objection(parent, own)}")


def _panel(page: Page, result: dict[str, Any]) -> None:
    panel = result["delphi"]
    kappas = ", ".join(f"{each['kappa']:.2f} in round {each['round']:g}" for each in panel["rounds"])
    verdict = "agreed" if panel["agreed"] else "settled by majority" if panel["accepted"] else "not agreed"
    page.section("The Delphi panel")
    page.say(
        f"The panel has {verdict} where each criterion belongs. Fleiss's kappa is {kappas}; "
        f"agreement takes {LEAST_KAPPA}."
    )
    page.table(
        ["criterion", "belongs to", "votes"],
        [[k, v["choice"] or "(tied)", Formatted(f"{v['share']:.0%}")] for k, v in panel["criteria"].items()],
    )
    if panel.get("moved"):
        page.warn(f"The AHP hierarchy puts these under another parent: {listed(panel['moved'])}.")
