"""twin export"""

import sys
from argparse import ArgumentParser, Namespace

from twin.commands import add_state
from twin.errors import InputError, suggest
from twin.record import to_json

_KINDS = {
    "readings": "reading",
    "events": "event",
    "records": "record",
    "advice": "advice",
    "commands": "command",
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "what",
        metavar="WHAT",
        nargs="*",
        help=f"{', '.join(_KINDS)}. One of them is written as CSV; several, or by default all, as JSON Lines",
    )
    add_state(parser)
    parser.add_argument("--asset", metavar="ID", help="only this asset's")
    parser.add_argument("--since", metavar="TIME", help="from this time on, as in 2026-03-01T12:00Z")
    parser.add_argument("--until", metavar="TIME", help="and before this one")
    parser.add_argument("--json", action="store_true", help="write JSON Lines in any case")


def run(args: Namespace) -> None:
    from twin.config.sources import TimeSource
    from twin.ingest.timing import seconds
    from twin.service.store.export import history, write_csv

    for word in args.what:
        if word not in _KINDS:
            raise InputError(
                f"{word!r:.80} is not in the history. {suggest(word, _KINDS)} It needs no config."
            )
    kinds = [_KINDS[word] for word in dict.fromkeys(args.what or _KINDS)]
    since, until = (
        seconds([text], TimeSource(), None) if text else None for text in (args.since, args.until)
    )
    entries = history(args.state, kinds, args.asset, since, until)
    if next(entries(), None) is None:
        print(f"{args.state}: its history holds nothing of the kind.", file=sys.stderr)
    if len(kinds) == 1 and not args.json:
        write_csv(sys.stdout, kinds[0], entries)
        return
    for kind, entry in entries():
        print(to_json({"kind": kind, **entry} if len(kinds) > 1 else entry).decode())
