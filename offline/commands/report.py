"""twin report: a build, a replay, a plan or a ranking, as one HTML file."""

import hashlib
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from offline.commands import plan, rank
from offline.commands.choice import built_models
from offline.growth import planning as inspections
from twin.commands import add_state, replay
from twin.errors import InputError

if TYPE_CHECKING:
    from offline.reports.page import Page
    from twin.built import BuiltModel

# The options of each kind of report. One that would be ignored is refused instead.
_OPTIONS = {
    "build": ("config", "model"),
    "replay": ("config", "replay", "asset", "columns"),
    "plan": ("config", "plan", "model", "threshold", "schedule", "fleet", "within"),
    "ranking": ("delphi", "ahp", "assets", "lower_is_worse", "example"),
}


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "config",
        metavar="CONFIG",
        nargs="?",
        help="a YAML file or a shipped example; alone, it reports the build",
    )
    add(
        "-o", "--output", metavar="HTML", type=Path, help="where to write (default: such as hoist-build.html)"
    )
    add("--model", metavar="NAME", help="only this model, for a build or a plan")
    add_state(parser)
    group = parser.add_argument_group("a replay, as in 'twin replay'")
    group.add_argument("--replay", metavar="FILE", help="report on these readings")
    replay.add_file_options(group)
    group = parser.add_argument_group("a plan, as in 'twin plan'")
    group.add_argument("--plan", action="store_true", help="report on inspections and maintenance")
    inspections.add_arguments(parser)
    rank.add_sheets(parser.add_argument_group("a ranking, as in 'twin rank'; it takes no CONFIG"))


def run(args: Namespace) -> None:
    kind = _kind(args)
    from offline.reports.page import Page
    from twin.stored import replacing

    name = Path(args.config).stem if args.config else "assets"
    output = args.output or Path(f"{name}-{kind}.html")
    # This also keeps a slip of the hand from overwriting the config or the readings.
    if output.suffix.lower() not in (".html", ".htm") or output.is_dir():
        raise InputError(f"--output: {output} is not the name of an HTML file. Give one that ends in .html.")
    page, objections = Page(f"{kind.title()} of {name}"), []
    if kind == "ranking":
        objections = _ranking(page, args)
    else:
        {"build": _build, "replay": _replay, "plan": _plan}[kind](page, args)
    try:
        with replacing(output) as file:
            file.write(page.html())
    except OSError as error:
        raise InputError(f"--output: cannot write {output}: {error.strerror}. Give another place.") from None
    print(output)
    if objections:
        raise InputError("\n".join(objections))


def _kind(args: Namespace) -> str:
    given = [key for keys in _OPTIONS.values() for key in keys if getattr(args, key) not in (None, False, [])]
    if args.config is None and not (given and set(given) <= set(_OPTIONS["ranking"])):
        raise InputError(
            "give a CONFIG, with --replay FILE or --plan if you wish; or only the sheets of a ranking. "
            "Try 'twin report brake --plan', or 'twin report --example'."
        )
    kind = (
        "ranking"
        if args.config is None
        else "replay"
        if "replay" in given
        else "plan"
        if args.plan
        else "build"
    )
    for key in given:
        if key not in _OPTIONS[kind]:
            owner = next(each for each, keys in _OPTIONS.items() if key in keys)
            ways = {"build": "CONFIG", "replay": "CONFIG --replay FILE", "plan": "CONFIG --plan"}
            raise InputError(
                f"--{key.replace('_', '-')} has no part in the report of a {kind}. Leave it out, or report "
                f"on a {owner}: twin report {ways.get(owner, '--assets FILE')}"
            )
    return kind


def _source(page: "Page", title: str, path: Path) -> None:
    """A pipe can be read only once, so it has no digest."""
    digest = ""
    if path.is_file():
        with path.open("rb") as file:
            digest = f", SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()[:20]}…"
    page.fact(title, path.name + digest)


def _origin(page: "Page", args: Namespace, models: list["BuiltModel"]) -> None:
    from twin.config.loader import locate

    _source(page, "Config", locate(args.config))
    for built in models:
        page.fact(f"Model {built.name}", f"hash {built.hash}, seed {built.model.seed}")


def _build(page: "Page", args: Namespace) -> None:
    from offline.reports import build

    models = built_models(args, lambda _: True, "")
    _origin(page, args, models)
    for built in models:
        page.scope = f"{built.name}: " * (len(models) > 1)
        build.write(page, built, args.config)


def _plan(page: "Page", args: Namespace) -> None:
    from offline.reports.plan import write

    models = plan.planned_models(args)
    _origin(page, args, models)
    for built in models:
        page.scope = f"{built.name}: " * (len(models) > 1)
        write(page, built, plan.plan(built, args))


def _replay(page: "Page", args: Namespace) -> None:
    from offline.reports.replay import write
    from offline.reports.timeline import follow
    from twin.built import build_all
    from twin.config.loader import load_config
    from twin.fleet import Fleet
    from twin.ingest import replay as engine

    config = load_config(args.config)
    fleet, tally = Fleet(config, build_all(config, args.state)), engine.Tally()
    steps = engine.replay(fleet, args.replay, args.asset, args.columns, tally)
    try:
        timelines = follow(replay.with_progress(steps) if sys.stderr.isatty() else steps)
    finally:
        for line in tally.lines():
            print(line, file=sys.stderr)
    _origin(page, args, list(dict.fromkeys(each.asset.built for each in timelines)))
    _source(page, "Readings", Path("standard input" if args.replay == "-" else args.replay))
    write(page, timelines, tally, [] if args.asset else config.named_assets)


def _ranking(page: "Page", args: Namespace) -> list[str]:
    """Gives the objections. The report is still written, as it shows where the panel is at odds."""
    from offline import ranking
    from offline.reports.ranking import write

    sheets = rank.sheets_of(args)
    result = ranking.rank(sheets[0], sheets[1], sheets[2], args.lower_is_worse)
    for title, path in zip(("Votes", "Judgements", "Assets"), sheets, strict=True):
        if path:
            _source(page, title, path)
    if args.lower_is_worse:
        page.fact("Lower is worse", ", ".join(args.lower_is_worse))
    page.fact("Seed", "none: a ranking draws no random numbers")
    if args.example:
        page.warn("The example's sheets are simulated.")
    write(page, result)
    return list(result["objections"])
