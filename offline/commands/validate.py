"""`twin validate`: how well each `survival` component predicts history that it has not seen."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from math import exp
from typing import Any

from offline.commands import validate_growth
from offline.commands.choice import built_models
from offline.text import columns, listed, number
from twin.commands import add_config
from twin.errors import InputError
from twin.record import to_json

_MOST_STEPS = 12  # of a mean cumulative function; --json has more
_UNITS = {"all": "all units", "fleet": "unmonitored", "condition": "monitored"}


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--model", metavar="NAME", help="only this model (default: all with a history)")
    parser.add_argument(
        "--split",
        choices=("unit", "time"),
        default="unit",
        help="hold out whole units, or the last fifth of the history's dates (default: unit)",
    )
    parser.add_argument("--folds", metavar="N", type=int, default=5, help="for a split by unit (default: 5)")
    parser.add_argument("--json", action="store_true", help="print everything, as JSON")
    validate_growth.add_arguments(parser)


def run(args: Namespace) -> None:
    if args.file:
        validate_growth.run(args)
        return
    if not 2 <= args.folds <= 20:
        raise InputError(f"--folds: expected 2 to 20, not {args.folds}.")
    models = built_models(
        args,
        lambda model: model.of_kind("survival"),
        "there is no 'survival' component to validate. 'twin init pumps' shows one. "
        "For a 'growth' component, add a FILE of past units' readings.",
    )
    from offline.survival.validation import validate

    results = {}
    for built in models:
        found = {key: validate(built, key, args.split, args.folds) for key in built.model.of_kind("survival")}
        results[built.name] = {"components": found}
    if args.json:
        print(to_json({"models": results}).decode())
        return
    for name, result in results.items():
        for key, found in result["components"].items():
            print(f"Model {name}, component {key}", *_describe(found), sep="\n")


def _describe(result: dict[str, Any]) -> Iterator[str]:
    for layer, fit in result["fit"].items():
        strata = f"; stratified by {listed(fit['strata'])}" if fit.get("strata") else ""
        used = "; corrected" if fit["correction"]["used"] else ""
        lives = f"{fit['repairs']['units']:,} units" if "repairs" in fit else f"{fit['lives']:,} lives"
        counts = f"{lives}, {fit['failures']:,} failures"
        yield f"\n{layer.capitalize()} layer: {counts}{strata}{used}"
        if fit["terms"]:
            yield from columns(
                ["plain Cox term", "coefficient", "error", "hazard ratio", "Schoenfeld p", "martingale p"],
                [
                    [
                        *(t[key] for key in ("name", "coefficient", "error")),
                        exp(min(t["coefficient"], 700)),
                        t["schoenfeld_p"],
                        t["martingale_p"],
                    ]
                    for t in fit["terms"]
                ],
            )
        yield from _life_table(fit)
    if result["unscored"]:
        yield f"\nNot scored on held-out units: {result['unscored']}\n"
        return
    held = (
        f"from {result['cut'][:10]} on"
        if result["split"] == "time"
        else f"by unit, in {result['folds']} folds"
    )
    yield f"\nHeld out {held}; pf is within {number(result['horizon'])}"
    yield from columns(
        ["", "predictions", "failures", "C-index", "Brier score", "calibration error", "within p05 to p95"],
        [
            [
                f"{_UNITS[group]}, {track}",
                *(f"{found[key]:,}" for key in ("predictions", "failures")),
                *(found[track].get(key) for key in ("c_index", "brier", "calibration_error", "coverage")),
            ]
            for group, found in result["scores"].items()
            for track in ("plain", "corrected")
        ],
    )
    if result["unanswered"]:
        yield f"The twin had no estimate for {result['unanswered']:,} more."
    if result["synthetic"]:
        yield "\nAgainst a known truth: a history like this one, drawn from the fleet layer and fitted anew"
        yield from columns(
            ["new unit", "KL divergence"], [[each["case"], each["kl"]] for each in result["synthetic"]]
        )
    yield ""


def _life_table(fit: dict[str, Any]) -> Iterator[str]:
    from offline.survival.life_table import DISTRIBUTION_COLUMNS, distribution_rows
    from offline.survival.repairs import trend_text

    if fit.get("distributions"):
        yield "\nFitted distributions, with 95% bounds"
        yield from columns(DISTRIBUTION_COLUMNS, distribution_rows(fit["distributions"]))
    if found := fit.get("repairs"):
        yield f"\nMean cumulative function of {found['units']:,} repairable units; {trend_text(found)}"
        steps = list(zip(found["age"], found["mean"], found["low"], found["high"], strict=True))
        shown = steps[:: -(1 + len(steps) // _MOST_STEPS)][::-1]
        yield from columns(["age", "failures of a unit", "low", "high"], shown)
