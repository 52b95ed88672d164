"""The `twin` command. A subcommand imports nothing heavy until it runs, so `--help` answers at once."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import entry_points
from types import ModuleType

from twin import __version__
from twin.commands import check, export, init, replay, run, schema
from twin.errors import InputError, TwinError
from twin.installation import Hidden, load_entry_point, prefer_shipped

# Each subcommand's module and summary, by name.
Commands = dict[str, tuple[ModuleType, str]]

COMMANDS: Commands = {
    "check": (check, "validate a config, reporting every fault with its line and remedy"),
    "export": (export, "write out the daemon's history of readings, records and advice"),
    "init": (init, "write a commented config to start from"),
    "replay": (replay, "run a file of readings through the twin, with no broker"),
    "run": (run, "run the daemon: readings in and reliability indices out, over MQTT"),
    "schema": (schema, "print the config's JSON Schema, for editors"),
}


def _commands(chosen: str) -> Commands:
    """The online half's commands, and those of the other packages for as long as `chosen` is not found."""
    commands, hidden = dict(COMMANDS), None
    for point in sorted(entry_points(group="twin.commands"), key=lambda point: point.name):
        if chosen in commands:
            break
        # The plants need both packages. A build leaves the names to the user, whose solver may be there.
        if point.name == "simulators":
            prefer_shipped("simulators")
            prefer_shipped("configs")
        try:
            commands |= load_entry_point(point)
        except Hidden as error:
            hidden = error
    if hidden and chosen not in commands:
        if not chosen.startswith("-"):
            raise hidden
        print(hidden, file=sys.stderr)  # `--help` still lists the rest
    return commands


def _parser(chosen: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="twin",
        description="Live failure probabilities of structures and machines. Start with 'twin demo'.",
    )
    parser.add_argument("--version", action="version", version=f"Risk Twin {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, (command, summary) in sorted(_commands(chosen).items()):
        subparser = subparsers.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        if name == chosen:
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
    try:
        args = _parser(words[0]).parse_args(words)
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
