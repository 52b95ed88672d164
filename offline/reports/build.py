"""The report of a build: what the model says before any reading."""

from offline.reports import plots, state
from offline.reports.page import Page, beta, chance
from twin.asset import Asset
from twin.built import BuiltModel
from twin.record import Estimate


def write(page: Page, built: BuiltModel, config: str) -> None:
    model, found = built.model, Asset(built.name, built).record()
    reports = state.reports_of(found)
    page.section("Before any reading")
    if model.description:
        page.say(f"{model.description.rstrip('.')}.")
    known = {name: report for name, report in reports.items() if report["beta"] is not None}
    if known:
        name = min(known, key=lambda each: known[each]["beta_low"])
        sensed = " This counts all that the priors allow; readings will narrow it." * bool(model.sensors)
        page.say(
            f"The lowest β is {beta(known[name]['beta'])}, for {name}: a pf of {chance(known[name]['pf'])}, "
            f"and its level is {state.worded(known[name]['level'])}.{sensed}"
        )
    if "reasons" in found:
        page.warn(f"No level can be safe yet: {state.causes(found['reasons'])}")
    page.table(
        ["component", *state.FIGURES], [[name, *state.figures(each)] for name, each in reports.items()]
    )
    state.periods(page, model, found)
    state.explain(page, model)
    if len(known) > 1:
        _indices(page, dict(list(reports.items())[: plots.MAX_BARS]))
    state.remaining_lives(page, model, found)
    state.bow_ties(page, model, found)
    page.table(
        ["variable", "prior", "mean", "std", "unit"],
        [[name, each.distribution, *each.moments, each.unit] for name, each in model.variables.items()],
    )
    for note in built.arrays["notes"]:
        page.say(f"The build noted: {note}")
    if len(model.of_kind("limit_state")) < len(model.components):
        from offline.reports import survival

        survival.write(page, built)
    if model.system:
        from offline.reports import system

        system.write(page, built, config)


def _indices(page: Page, reports: dict[str, Estimate]) -> None:
    caption = (
        "Each marker is a component's β, in the colour of its level, with its band. The worst is on top."
    )
    with page.plot("Reliability before any reading", caption, plots.height_of(len(reports))) as axes:
        for row, report in zip(plots.rows(axes, list(reports)), reports.values(), strict=True):
            if report["beta"] is None:
                axes.text(0.07, row, "unknown", va="center", transform=axes.get_yaxis_transform())
                continue
            level = report["level"]
            axes.hlines(row, report["beta_low"], report["beta_high"], plots.INK)
            axes.plot(
                report["beta"],
                row,
                "o",
                ms=8,
                mfc=plots.COLOURS[level],
                mec=plots.INK,
                label=level,
                color=plots.INK,
            )
        axes.axvline(0, color=plots.GREY, linewidth=0.8)
        axes.set_xlabel("β")
