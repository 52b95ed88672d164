"""Components that age: how long a new one lasts, and how well a fitted hazard predicts."""

from math import exp
from typing import TYPE_CHECKING, Any

import numpy as np

from offline.maintenance.lives import Curve
from offline.maintenance.sources import fitted, new_unit
from offline.maintenance.timing import failed_by
from offline.reports import plots
from offline.reports.page import Page, percent
from offline.reports.state import unit_of
from offline.text import number
from twin.built import BuiltModel
from twin.errors import InputError

if TYPE_CHECKING:
    from offline.survival.history import LifeHistory

MAX_COMPONENTS = 12
_POINTS = 200
_UNITS = {"all": "all units", "fleet": "unmonitored", "condition": "monitored"}


def write(page: Page, built: BuiltModel) -> None:
    ageing = [name for name, each in built.model.components.items() if each.kind != "limit_state"]
    page.section("Survival")
    if len(ageing) > MAX_COMPONENTS:
        page.say(f"These are the first {MAX_COMPONENTS} of the {len(ageing)} components that age.")
    for name in ageing[:MAX_COMPONENTS]:
        if built.model.components[name].survival:
            _history(page, built, name)
            _validation(page, built, name)
        elif built.model.components[name].fatigue:
            page.say(f"The life of {name} follows from its measured load. A report of a replay shows it.")
        else:
            _new_unit(page, built, name)


def _age_at(curves: list[Curve], share: float) -> float:
    """By which this share has failed; or the curves' end."""
    return float(np.interp(share, failed_by(curves, curves[0].ages), curves[0].ages))


def _new_unit(page: Page, built: BuiltModel, name: str) -> None:
    plan, unit = built.model.maintenance, unit_of(built.model)
    scenarios = (plan and plan.scenarios) or {"a new unit": {}}
    curves = {}
    for key, inputs in scenarios.items():
        if isinstance(curve := new_unit(built, name, inputs), Curve):
            curves[key] = curve
        else:
            page.warn(f"{name} has no survival curve for {key}: {curve}")
    if not curves:
        return
    medians = "; ".join(f"{number(_age_at([each], 0.5))} for {key}" for key, each in curves.items())
    caption = (
        "The chance that a new unit is still working at each age, with no inspection or maintenance. "
        f"The median life in {unit} is {medians}."
    )
    with page.plot(f"Survival of {name}", caption) as axes:
        ages = np.linspace(0, max(_age_at([each], 0.99) for each in curves.values()), _POINTS)
        for key, each in curves.items():
            axes.plot(ages, 1 - failed_by([each], ages), label=plots.label(key) if len(curves) > 1 else None)
        axes.set(xlabel=plots.label(unit), ylabel="share surviving", ylim=(0, 1.02), xlim=(0, ages[-1]))


def _history(page: Page, built: BuiltModel, name: str) -> None:
    from offline.reports import life_table
    from offline.survival.history import read_history

    section, unit = built.model.components[name].survival, unit_of(built.model)
    assert section
    history = read_history(section, built.model, lambda _: None)
    if history.repairable:
        life_table.repairs(page, name, built.survival(name), history, unit)
    else:
        _fleet(page, built, name, history)
    life_table.distributions(page, name, built.survival(name), history, unit)


def _fleet(page: Page, built: BuiltModel, name: str, history: "LifeHistory") -> None:
    from offline.survival import empirical

    unit = unit_of(built.model)
    curves = next(fitted(built.survival(name))).curves
    ages = np.linspace(0, history.exit.max(), _POINTS)
    surviving = 1 - np.array([failed_by([each], ages) for each in curves])
    differ = bool(np.ptp(surviving, axis=0).any())
    band = "The band holds nine in ten units, which differ by their covariates. " * differ
    estimate = "Turnbull" if history.has_intervals else "Kaplan-Meier"
    caption = (
        f"The share of units still working at each age, fitted to {len(history.exit):,} lives with "
        f"{history.failed.sum():,} failures. {band}"
        f"The fleet's mean should follow the history's own {estimate} estimate. By "
        f"{number(ages[-1])} {unit}, the greatest age seen, the fit leaves "
        f"{percent(surviving[:, -1].mean())} working."
    )
    with page.plot(f"Survival of {name}", caption) as axes:
        if differ:
            low, high = np.quantile(surviving, [0.05, 0.95], axis=0)
            axes.fill_between(
                ages, low, high, color=plots.LINES[0], alpha=0.15, linewidth=0, label="90% of units"
            )
        axes.plot(ages, surviving.mean(axis=0), label="fitted mean")
        steps, left = empirical.surviving(history)
        # The history says nothing of the ages before any unit was watched.
        youngest = history.entry.min()
        left = np.append(1, left) * np.interp(youngest, ages, surviving.mean(axis=0))
        axes.step(
            [youngest, *steps, ages[-1]], [*left, left[-1]], "-", where="post", linewidth=1, label="history"
        )
        axes.set(xlabel=plots.label(unit), ylabel="share surviving", ylim=(0, 1.02), xlim=(0, ages[-1]))


def _validation(page: Page, built: BuiltModel, name: str) -> None:
    from offline.survival.validation import validate

    terms = [term for fit in built.survival(name)["summary"].values() for term in fit["terms"]]
    page.table(
        ["Cox term", "hazard ratio", "coefficient", "standard error", "Schoenfeld p"],
        [
            [t["name"], exp(min(t["coefficient"], 700)), t["coefficient"], t["error"], t["schoenfeld_p"]]
            for t in terms
        ],
    )
    try:
        result = validate(built, name, "unit", 5)
    except InputError as error:
        page.warn(f"This fit is not validated. {error}")
        return
    if result["unscored"]:
        page.warn(f"This fit is not scored on held-out units: {result['unscored']}")
        return
    _calibration(page, name, result, unit_of(built.model))
    page.table(
        ["held out", "C-index", "Brier score", "calibration error", "predictions", "failures"],
        [
            [
                f"{_UNITS[group]}, {track}",
                *(found[track][key] for key in ("c_index", "brier", "calibration_error")),
                *(found[key] for key in ("predictions", "failures")),
            ]
            for group, found in result["scores"].items()
            for track in ("plain", "corrected")
        ],
    )
    if result["unanswered"]:
        page.warn(f"The twin had no estimate for {result['unanswered']:,} more, which the scores leave out.")


def _calibration(page: Page, name: str, result: dict[str, Any], unit: str) -> None:
    scores = result["scores"]["all"]
    caption = (
        f"Units were held out of the fit in {result['folds']} folds. Their predicted pf within "
        f"{number(result['horizon'])} {unit} is set, in groups, against the share that did fail. "
        "Above the diagonal, the model understates the risk. The twin uses the corrected model, whose mean "
        f"error is {number(scores['corrected']['calibration_error'])}. Its C-index is "
        f"{number(scores['corrected']['c_index'])}, where 0.5 is chance and 1 a perfect ranking."
    )
    with page.plot(f"Calibration of {name}", caption) as axes:
        for track, title, marker in (("corrected", "corrected", "o"), ("plain", "plain Cox", "s")):
            points = scores[track]["calibration"]
            predicted, observed = ([each[key] for each in points] for key in ("predicted", "observed"))
            axes.plot(predicted, observed, marker=marker, markersize=4, label=title, clip_on=False)
        top = max(axes.get_xlim()[1], axes.get_ylim()[1])
        axes.axline((0, 0), slope=1, color=plots.GREY, linestyle=":", linewidth=1, label="perfect")
        axes.set(xlabel="predicted pf", ylabel="share that failed", xlim=(0, top), ylim=(0, top))
