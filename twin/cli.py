"""The `twin` command. Only the module of the chosen subcommand is imported, so `--help` answers at once."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import entry_points

from twin import __version__
from twin.commands import COMMANDS
from twin.errors import InputError, TwinError


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    commands = dict(COMMANDS)
    for point in entry_points(group="twin.commands"):
        commands |= point.load()
    parser = argparse.ArgumentParser(
        prog="twin",
        description="Live failure probabilities of structures and machines. Start with 'twin demo'.",
    )
    parser.add_argument("--version", action="version", version=f"Risk Twin {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, (module, summary) in sorted(commands.items()):
        subparser = subparsers.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        if name == chosen:
            command = import_module(module)
            command.add_arguments(subparser)
            subparser.set_defaults(run=command.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    if words[0].startswith("--state"):  # a global option by nature, so it may come first too
        size = 1 if "=" in words[0] else 2
        words = words[size:] + words[:size]
    # Matrices here are small: extra threads only spin, and would make sums depend on the core count.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal that has no β must not end the run
    args = _parser(words[0]).parse_args(words)
    try:
        code: int | None = args.run(args)
        sys.stdout.flush()
        return code or 0
    except TwinError as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(f"{error.filename or 'twin'}: {error.strerror or error}.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 1
