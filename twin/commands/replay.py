"""twin replay: a file of readings through the twin, with no broker."""

import sys
from argparse import ArgumentParser, Namespace, _ActionsContainer
from collections.abc import Iterator
from typing import TYPE_CHECKING

from twin.commands import add_config
from twin.record import to_json

if TYPE_CHECKING:
    from twin.ingest.replay import Replayed


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "file", metavar="FILE", help="CSV, TSV, xlsx or JSON Lines, gzipped or not; - is standard input"
    )
    add_file_options(parser)
    parser.add_argument("--json", action="store_true", help="print a record for each reading, one a line")
    parser.add_argument("--last", action="store_true", help="print only each asset's final state")


def add_file_options(parser: _ActionsContainer) -> None:
    parser.add_argument(
        "--asset", metavar="ID", help="only this asset's rows; or whose they are, if none says"
    )
    parser.add_argument(
        "--columns",
        metavar="A,B,…",
        type=lambda text: [name.strip() for name in text.split(",")],
        help="the names of all the columns, for a file without a header",
    )


def run(args: Namespace) -> None:
    from twin.built import build_all
    from twin.config.loader import load_config
    from twin.fleet import Fleet
    from twin.ingest.replay import Tally, replay
    from twin.ingest.summary import Summary

    config = load_config(args.config)
    fleet, tally = Fleet(config, build_all(config, args.state)), Tally()
    steps = replay(fleet, args.file, args.asset, args.columns, tally)
    if sys.stderr.isatty() and (args.last or not sys.stdout.isatty()):
        steps = with_progress(steps)
    try:
        if not args.json:
            summary = Summary()
            for step in steps:
                if (changes := summary.see(step.asset)) and not args.last:
                    print(*changes, sep="\n", flush=True)
            print(*summary.lines(changes_shown=not args.last), sep="\n", flush=True)
        elif args.last:
            for name in dict.fromkeys(step.asset.name for step in steps):
                sys.stdout.buffer.write(to_json(fleet.assets[name].record()) + b"\n")
        else:
            for step in steps:
                sys.stdout.buffer.write(to_json(step.asset.record()) + b"\n")
                if args.file == "-":  # someone may be waiting at the other end
                    sys.stdout.buffer.flush()
    finally:
        for line in tally.lines():
            print(line, file=sys.stderr)


def with_progress(steps: Iterator["Replayed"]) -> Iterator["Replayed"]:
    try:
        for count, step in enumerate(steps, 1):
            if count % 1000 == 0:
                print(f"{count:,} readings", end="\r", file=sys.stderr, flush=True)
            yield step
    finally:
        print("\x1b[K", end="", file=sys.stderr, flush=True)
