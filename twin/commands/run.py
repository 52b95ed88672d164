"""`twin run`: the daemon."""

from argparse import ArgumentParser, Namespace

from twin.commands import add_config
from twin.errors import InputError
from twin.installation import require_posix


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    broker = parser.add_mutually_exclusive_group()
    broker.add_argument(
        "--broker",
        metavar="URL",
        help="mqtt://, mqtts://, ws:// or wss:// (default: mqtt.broker, or else the embedded one)",
    )
    broker.add_argument(
        "--embedded", metavar="HOST:PORT", help="where to start the embedded broker (default: 127.0.0.1:1883)"
    )
    parser.add_argument(
        "--http",
        metavar="HOST:PORT",
        help="where to serve the page, metrics and API (default: 127.0.0.1:9464)",
    )
    parser.add_argument(
        "--shard",
        metavar="I/N",
        default="0/1",
        help="take the I-th of N shares of the assets, as in 0/2 and 1/2",
    )


def run(args: Namespace) -> None:
    require_posix("The daemon")

    import asyncio
    import signal

    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until the daemon can reload

    from twin.config.service import parse_address
    from twin.service.daemon import Daemon, Flags
    from twin.service.logs import start_logging
    from twin.service.shard import parse_shard

    try:
        embedded, http = (parse_address(text) if text else None for text in (args.embedded, args.http))
    except ValueError as error:
        raise InputError(str(error)) from None
    start_logging()
    asyncio.run(
        Daemon(args.config, args.state, Flags(args.broker, embedded, http, parse_shard(args.shard))).run()
    )
