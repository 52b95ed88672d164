"""twin init"""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path

from twin.errors import InputError, suggest


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("example", metavar="EXAMPLE", nargs="?", default="hoist", help="default: hoist")


def run(args: Namespace) -> None:
    from twin.config.loader import examples

    if (config := examples().get(args.example)) is None:
        raise InputError(f"there is no example {args.example!r}. {suggest(args.example, examples())}")
    # An example brings the files that it names: a solver, a fleet's history, a drawing.
    words = set(re.findall(r"[\w./-]+", config.read_text(encoding="utf-8")))
    beside = {
        Path(word) for word in words if not Path(word).is_absolute() and (config.parent / word).is_file()
    }
    files = [Path(config.name), *sorted(beside - {Path(config.name)})]
    if taken := [str(file) for file in files if file.exists()]:
        raise InputError(
            f"{', '.join(taken)}: already here. Move it away, or run 'twin init' in an empty folder."
        )
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes((config.parent / file).read_bytes())
    print(f"Wrote {', '.join(map(str, files))}. Edit it, then try: twin check {config.name}")
