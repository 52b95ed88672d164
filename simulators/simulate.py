"""twin simulate"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import suppress

from twin.installation import require_posix


def duration(text: str) -> float:
    with suppress(ValueError):
        if 0 < (seconds := float(text)) < float("inf"):
            return seconds
    raise ArgumentTypeError(f"expected a number of seconds above 0, not {text!r}")


def seed(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"expected a whole number from 0 up, not {text!r}")
    return int(text)


def add_plant_options(parser: ArgumentParser) -> None:
    parser.add_argument("--seconds", metavar="N", type=duration, help="stop after this long (default: never)")
    parser.add_argument("--seed", metavar="N", type=seed, default=0, help="another run of the same story")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "plant", metavar="PLANT", help="the name of an example that has a plant, such as plate"
    )
    parser.add_argument(
        "--broker",
        metavar="URL",
        default="mqtt://127.0.0.1:1883",
        help="where to publish (default: %(default)s)",
    )
    parser.add_argument("--prefix", default="twin", help="the daemon's mqtt.prefix (default: %(default)s)")
    add_plant_options(parser)


def run(args: Namespace) -> None:
    require_posix("Publishing a simulated plant")

    import asyncio

    from simulators.publisher import Publisher, plant_named, until_stopped
    from twin.config.loader import config_from
    from twin.service.bus.endpoint import endpoint_of

    mqtt = config_from({"models": {"any": {}}, "mqtt": {"prefix": args.prefix}}).mqtt
    publisher = Publisher(plant_named(args.plant)(args.seed), endpoint_of(mqtt, args.broker), mqtt.prefix)
    asyncio.run(until_stopped(args.seconds, publisher.run(), publisher.narrate()))
