"""One module a subcommand, with `add_arguments(parser)` and `run(args)`. `twin.cli` lists them.

A module imports nothing heavy until `run`, so that its `--help` answers at once.
"""

import os
from argparse import ArgumentParser
from pathlib import Path
from typing import Any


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


def default_state() -> Path:
    return Path(os.environ.get("TWIN_STATE") or ".twin")


def to_json(value: Any) -> bytes:
    """Strict JSON: NaN and infinity become null."""
    import orjson

    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
