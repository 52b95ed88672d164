"""`twin validate CONFIG FILE`: how well each `growth` component forecasts the lives in a file of readings."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

from offline.commands.calibrate import add_fit_options, prepare
from offline.text import columns
from twin.errors import InputError
from twin.record import to_json


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", nargs="?", help="past units' readings, to score a growth model"
    )
    group = parser.add_argument_group("with FILE")
    group.add_argument(
        "--as-is", action="store_true", help="score the config as it stands, with no calibration"
    )
    add_fit_options(group)


def run(args: Namespace) -> None:
    from offline.calibration.lives import sensors_of
    from offline.calibration.validation import validate
    from twin.config.loader import load_config

    if args.folds < 2 or args.split != "unit":
        raise InputError("a growth model is scored by unit, in 2 folds or more. Check --folds and --split.")
    if args.as_is and (args.fit or args.hold):
        raise InputError("--as-is fits nothing. Leave it out, or else --fit and --hold.")
    rows, options = prepare(args, load_config(args.config))
    model = options.job.model
    measured = [name for name in model.of_kind("growth") if sensors_of(model, name)]
    if not measured:
        raise InputError(
            f"{args.config}: FILE scores a 'growth' component that a sensor measures. There is none."
        )
    found = {
        name: validate(model, name, rows, options, None if args.as_is else args.folds) for name in measured
    }
    if args.json:
        print(to_json({"models": {options.job.name: {"components": found}}}).decode())
        return
    for name, result in found.items():
        print(f"Model {options.job.name}, component {name}", *_describe(result), sep="\n")


def _describe(result: dict[str, Any]) -> Iterator[str]:
    how = (
        f"held out of the calibration in {result['folds']} folds"
        if result["folds"]
        else "scored as it stands"
    )
    yield f"{result['units']:,} units, {how}. {result['failures']:,} reached the critical size.\n"
    header = [
        "remaining life",
        "predictions",
        "within p05 to p95",
        "failed before p05",
        "mean error",
        "mean width",
    ]
    rows = [
        [
            stage,
            each["predictions"],
            f"{each['coverage']:.1%}",
            f"{each['failed_sooner']:.1%}",
            each["mean_error"],
            each["mean_width"],
        ]
        for stage, each in result["scores"].items()
    ]
    if rows:
        yield from columns(header, rows)
    if (unfailed := result["unfailed"])["predictions"]:
        yield (
            f"\nThe other units outlived the p95 of {unfailed['outlived']:,} of their "
            f"{unfailed['predictions']:,} predictions. Those that failed are the fastest, so their scores "
            "err on the poor side. To score every unit, move 'critical' to a size that all reached."
        )
    if result["doubted"]:
        yield f"The status was not ok at {result['doubted']:,} predictions."
    yield from result["notes"]
    yield from (f"Warning: {each}" for each in result["warnings"])
