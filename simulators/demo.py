"""twin demo"""

from argparse import ArgumentParser, Namespace

from simulators.simulate import add_plant_options
from twin.commands import add_state
from twin.installation import require_posix


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "plant",
        metavar="PLANT",
        nargs="?",
        default="turbine",
        help="an example's name (default: %(default)s)",
    )
    add_plant_options(parser)
    add_state(parser)


def run(args: Namespace) -> None:
    require_posix("The demo's daemon")

    from simulators.show import show

    show(args.plant, args.state, args.seconds, args.seed)
