"""twin calibrate: fit a model's figures to past readings, and write them into a copy of its config."""

import math
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace, _ActionsContainer
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from offline.text import columns, number
from twin.commands import add_config
from twin.commands.replay import add_file_options
from twin.errors import InputError, suggest
from twin.record import to_json

if TYPE_CHECKING:
    from offline.calibration.fitting import Fit, Options
    from offline.calibration.rows import Rows
    from twin.config.model import Model
    from twin.config.schema import Config


def _held(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        if math.isfinite(float(value)):
            return name.strip(), float(value)
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected NAME=VALUE, such as damage=0, not {text!r}")


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    add = parser.add_argument
    add("file", metavar="FILE", help="past readings, in any form that 'twin replay' takes")
    add("--out", metavar="NEW.yaml", type=Path, required=True, help="the config to write; it must not exist")
    add("--model", metavar="NAME", help="which model of the config")
    add_fit_options(parser)
    add("--report", metavar="HTML", type=Path, help="also write a report, with plots of the fit")
    add("--json", action="store_true", help="print the fitted figures as JSON")


def add_fit_options(parser: _ActionsContainer) -> None:
    """Those that `twin validate` shares."""
    add = parser.add_argument
    add(
        "--fit",
        metavar="NAME",
        nargs="+",
        action="extend",
        default=[],
        help="constants and variables to fit, or patterns such as 'k_*'",
    )
    add(
        "--hold",
        metavar="NAME=VALUE",
        nargs="+",
        action="extend",
        default=[],
        type=_held,
        help="fix a variable, for the fit only",
    )
    add("--until", metavar="TIME", help="use no later rows: a date, or a value of the model's age input")
    add(
        "--wide",
        metavar="NAME",
        help="the file has a column for each asset, which holds this input or sensor",
    )
    add_file_options(parser)


def prepare(args: Namespace, config: "Config") -> tuple["Rows", "Options"]:
    """The file's rows, and the options of the model that they are for."""
    from offline.calibration.fitters import options_for
    from offline.calibration.rows import Selection, read_rows
    from twin.ingest.replay import Tally

    sensed = [name for name, model in config.models.items() if model.sensors]
    if not sensed:
        raise InputError(f"{args.config}: no model has a sensor, so readings say nothing about it.")
    if args.model not in sensed and (args.model or len(sensed) > 1):
        raise InputError(
            f"{args.config}: name a model that has sensors with --model. {suggest(args.model or '', sensed)}"
        )
    name = args.model or sensed[0]
    model, tally = config.models[name], Tally()
    options = options_for(name, model, args.state, args.fit, dict(args.hold))
    until = (None, None) if args.until is None else _until(args.until, model)
    selection = Selection(args.file, args.asset, args.columns, args.wide, *until)
    try:
        return read_rows(config, name, selection, tally), options
    finally:
        for line in tally.lines():
            print(line, file=sys.stderr)


def _until(text: str, model: "Model") -> tuple[float | None, float | None]:
    """A time in epoch seconds, or else an age."""
    from datetime import datetime

    try:
        if math.isfinite(value := float(text)):
            return (None, value) if model.age else (value, None)
    except ValueError:
        pass
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"--until: expected a date such as 2008-01-01, or a number, not {text!r:.80}."
        ) from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=model.time.tzinfo)).timestamp(), None


def run(args: Namespace) -> None:
    from offline.calibration import writing
    from offline.calibration.fitters import calibrate, edits_of
    from twin.config.loader import load_config, locate

    for path in filter(None, (args.out, args.report)):
        writing.require_new(path)
    if args.report and args.report.resolve() == args.out.resolve():
        raise InputError("--out and --report name the same file. Give each its own.")
    source = locate(args.config)
    config = load_config(source)
    rows, options = prepare(args, config)
    name, model = options.job.name, options.job.model
    fits = calibrate(model, rows, options)
    edits = {("models", name, *location): value for location, value in edits_of(model, fits).items()}
    text = writing.edited(source, edits | writing.moved_files(config, source, args.out))
    if args.json:
        print(to_json({"model": name, "fits": list(map(_plain, fits))}).decode())
    else:
        print(*(line for fit in fits for line in _lines(fit)), sep="\n")
    writing.checked(text, args.out)
    warnings = [warning for fit in fits for warning in fit.warnings]
    writing.write_new(args.out, ("".join(f"# Warning: {each}\n" for each in warnings) + text).encode())
    if args.report:
        writing.write_new(args.report, _report(args, name, fits))
    print(f"Wrote {' and '.join(str(path) for path in (args.out, args.report) if path)}.", file=sys.stderr)


def _plain(fit: "Fit") -> dict[str, object]:
    figures = {
        each.name: {"before": each.before, "value": each.value, "error": each.error} for each in fit.figures
    }
    return {"title": fit.title, "figures": figures, "notes": fit.notes, "warnings": fit.warnings}


def _lines(fit: "Fit") -> Iterator[str]:
    yield f"{fit.title}\n"
    rows = [[each.name, each.before, each.value, number(each.error)] for each in fit.figures]
    table = columns(["", "before", "fitted", "standard error"], rows)
    for line, remark in zip(table, ["", *(each.remark for each in fit.figures)], strict=True):
        yield f"{line}  {remark}".rstrip()
    yield ""
    yield from fit.notes
    yield from (f"Warning: {warning}" for warning in fit.warnings)


def _report(args: Namespace, name: str, fits: list["Fit"]) -> bytes:
    from offline.reports.calibration import describe
    from offline.reports.page import Page

    page = Page(f"Calibration of {name}")
    page.fact("Config", Path(args.config).name)
    page.fact("Readings", Path(args.file).name + (f", up to {args.until}" if args.until else ""))
    page.fact("Written to", args.out.name)
    for fit in fits:
        describe(page, fit)
    return page.html()
