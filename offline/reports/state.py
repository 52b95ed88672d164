"""An asset's state at one moment, as a build and a replay both show it."""

from offline.reports.page import Formatted, LevelCell, Page, beta, chance
from offline.text import number
from twin.config.durations import DAY
from twin.config.model import Levels, Model
from twin.record import LEVELS, Estimate, Record, estimates_in

SYSTEM = "the system"  # no component's name holds a space
ZONES = ("safe", "unknown", "monitor", "intervene")  # ordered like LEVELS: a warning outranks a doubt
FIGURES = ("level", "β", "band", "pf")
_CAUSES = 5


def reports_of(record: Record) -> dict[str, Estimate]:
    """The components and the system, worst first."""
    reports = estimates_in(record["components"], record, SYSTEM)
    return dict(
        sorted(reports.items(), key=lambda each: (-LEVELS.index(each[1]["level"]), each[1]["beta_low"]))
    )


def levels_of(model: Model, name: str) -> Levels:
    return (name != SYSTEM and model.components[name].levels) or model.levels


def worded(level: str) -> str:
    """In a sentence, a bare "low" could be taken for low reliability."""
    return level if level in ("safe", "unknown") else f"{level} risk"


def causes(reasons: list[str]) -> str:
    rest = f"; and {len(reasons) - _CAUSES:,} more" * (len(reasons) > _CAUSES)
    return f"{'; '.join(reason.rstrip('.') for reason in reasons[:_CAUSES])}{rest}."


def unit_of(model: Model) -> str:
    return model.age or "hours"


def one(unit: str) -> str:
    """One flight of "flights", but one unit of "wear"."""
    return unit[:-1] if unit.endswith("s") and not unit.endswith("ss") else f"unit of {unit}"


def explain(page: Page, model: Model) -> None:
    levels = model.levels
    ahead = (
        f" For a part that ages, pf looks {number(model.horizon)} {unit_of(model)} ahead."
        if model.horizon
        else ""
    )
    own = " Some components have levels of their own." * any(c.levels for c in model.components.values())
    page.say(
        f"The reliability index β rises as the failure probability pf falls, and stops at ±10.{ahead} "
        "The band of β holds the numerical error at 95%, and its low end sets the level: "
        f"safe from {levels.safe:g}, low risk from {levels.low:g}, medium from {levels.medium:g}, "
        f"and high below that.{own}"
    )


def figures(report: Estimate) -> list[LevelCell | Formatted]:
    """Under `FIGURES`."""
    band = "–" if report["beta"] is None else f"{report['beta_low']:.2f} to {report['beta_high']:.2f}"
    return [LevelCell(report["level"]), beta(report["beta"]), Formatted(band), chance(report["pf"])]


def periods(page: Page, model: Model, record: Record) -> None:
    reports = record["components"]
    page.table(
        [f"over {number((model.reference_period or 0.0) / DAY)} days", *FIGURES, "safe from", "β now"],
        [
            [name, *figures(reports[name]["period"]), beta(model.period_scale(name).safe), beta(each["beta"])]
            for name, each in reports_of(record).items()
            if "period" in each
        ],
    )


def remaining_lives(page: Page, model: Model, record: Record) -> None:
    reports = record["components"]
    lives = {name: reports[name].get("remaining_life") for name in reports_of(record) if name != SYSTEM}
    page.table(
        [f"remaining life, in {unit_of(model)}", "5% fail by", "median", "95% fail by"],
        [
            [name, life["p05"], life["p50"], life["p95"]]
            for name, life in lives.items()
            if life and life["p05"]
        ],
    )


def bow_ties(page: Page, model: Model, record: Record) -> None:
    for name, found in record.get("bow_ties", {}).items():
        if "unknown" in found:
            page.warn(f"Bow-tie {name}: nothing is known yet of {', '.join(found['unknown'])}.")
        page.table(
            [f"bow-tie {name}", f"frequency per {one(unit_of(model))}"],
            [
                *([f"threat: {key}", chance(each["frequency"])] for key, each in found["threats"].items()),
                ["top event", chance(found["frequency"])],
                *([f"consequence: {k}", chance(v["frequency"])] for k, v in found["consequences"].items()),
            ],
        )
