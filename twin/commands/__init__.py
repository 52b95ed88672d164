"""One module a subcommand, with `add_arguments(parser)` and `run(args)`. `twin.cli` lists them.

A module imports nothing heavy until `run`, so that its `--help` answers at once.
"""

from argparse import ArgumentParser
from pathlib import Path

from twin.folders import default_state


def add_config(parser: ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="a YAML file, or the name of a shipped example")
    add_state(parser)


def add_state(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--state",
        metavar="DIR",
        type=Path,
        default=default_state(),
        help="where built models and the daemon's store are kept (default: $TWIN_STATE, or ./.twin)",
    )
