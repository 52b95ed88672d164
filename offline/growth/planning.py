"""The inspection half of `twin plan`: its flags and its text."""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from offline.text import columns, number

if TYPE_CHECKING:
    from twin.built import BuiltModel

_TITLES = {
    "uninspected": "no inspections",
    "given": "given schedule",
    "fixed_interval": "best fixed interval",
    "cheapest": "cheapest schedule",
}


def _between(low: float, high: float, wanted: str) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if low <= float(text) < high:
                return float(text)
        except ValueError:
            pass
        raise ArgumentTypeError(f"expected {wanted}, not {text!r}")

    return parse


_positive = _between(1e-300, math.inf, "a number above 0")


def _inspection(text: str) -> tuple[float, str | None]:
    age, _, method = text.partition(":")
    return _positive(age), method or None


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("inspections of growth components (the defaults are in the config)")
    threshold = _between(1e-14, 1, "a probability from 1e-14 to below 1")
    group.add_argument("--threshold", metavar="P", type=threshold, help="the SFPOF to stay under")
    group.add_argument(
        "--schedule", metavar="AGE[:METHOD]", type=_inspection, nargs="+", help="inspections to judge"
    )
    age = _between(0, math.inf, "an age of 0 or more")
    group.add_argument("--fleet", metavar="AGE", type=age, nargs="+", help="the ages of a fleet's units")
    group.add_argument(
        "--within",
        metavar="USAGE",
        type=_positive,
        help="the coming interval for the fleet (default: the horizon)",
    )


def plan(built: "BuiltModel", args: Namespace) -> dict[str, Any]:
    from offline.growth.study import study

    options = {key: getattr(args, key, None) for key in ("threshold", "schedule", "fleet", "within")}
    components = {name: study(built, name, **options) for name in built.model.of_kind("growth")}
    return {"unit": built.model.age or "hours", "components": components}


def describe(result: dict[str, Any]) -> str:
    return "\n".join(
        line for name, each in result["components"].items() for line in _lines(name, each, result["unit"])
    )


def _lines(name: str, study: dict[str, Any], unit: str) -> Iterator[str]:
    scenarios, life, fleet = study["scenarios"], study["life"], study["fleet"]
    yield (
        f"{name}: keep the SFPOF ({study['formulation'].title()}) under {study['threshold']:g} "
        f"until {number(study['until'])} {unit}"
    )
    yield (
        f"Uninspected life: median {number(life['p50'])}, "
        f"90% from {number(life['p05'])} to {number(life['p95'])}. From {study['runs']:,} growth runs.\n"
    )
    header, rows = ["", "inspections", "cost", "peak SFPOF", "holds"], []
    for key, title in _TITLES.items():
        if each := scenarios.get(key):
            holds = "yes" if each["holds"] else f"until {number(each['holds_until'])}"
            rows.append([title, len(each["inspections"]), each["cost"], f"{each['peak']:.2g}", holds])
            rows[-1] += [f"{each['fleet']['pf']:.2g}"] if fleet else []
    yield from columns(header + ["fleet's pf"] * bool(fleet), rows)
    if fleet:
        units, within = len(fleet["ages"]), number(fleet["within"])
        yield f"The fleet's pf: a failure among its {units:,} units in their next {within} {unit}."
    yield ""
    cheapest = scenarios.get("cheapest")
    if cheapest is None:
        yield "To plan inspections, give it a method under 'inspections'.\n"
        return
    if cheapest["inspections"]:
        steps = [
            [number(each["age"]), each["method"], f"{each['found']:.1%}"] for each in cheapest["inspections"]
        ]
        yield from columns([f"inspect at {unit}", "method", "finds a flaw in"], steps)
        yield ""
    if not cheapest["holds"]:
        yield (
            f"No schedule was found that holds past {number(cheapest['holds_until'])} {unit}. "
            "Replace the part by then, add a more sensitive method, or raise the threshold.\n"
        )
