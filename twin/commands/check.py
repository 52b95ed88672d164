"""twin check"""

from argparse import ArgumentParser, Namespace

from twin.commands import add_config
from twin.installation import require_posix


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--listen",
        metavar="SECONDS",
        type=float,
        nargs="?",
        const=10.0,
        help="also show what the live topics carry and how each field maps (default: 10 s)",
    )
    parser.add_argument("--broker", metavar="URL", help="the broker to listen to, instead of the config's")


def run(args: Namespace) -> None:
    from twin.config.checks.warnings import warnings_of
    from twin.config.loader import load_config
    from twin.service.web.page.drawing import read_drawing

    config = load_config(args.config)
    for model in config.models.values():
        if model.drawing:
            read_drawing(model.drawing, list(model.components))
    print(f"{args.config}: valid.")
    for name, model in config.models.items():
        assets = [key for key, entry in config.assets.items() if entry.model == name]
        print(f"model {name}")
        for title, names in (
            ("variables", list(model.variables)),
            ("inputs", list(model.inputs)),
            ("sensors", list(model.sensors)),
            ("components", list(model.components)),
            ("assets", assets),
        ):
            more = f" and {len(names) - 8} more" if len(names) > 8 else ""
            print(f"  {title:<11}{', '.join(names[:8]) or 'none'}{more}")
        for warning in warnings_of(model):
            print(f"  warning: {warning}")
    if args.listen is not None:
        require_posix("Listening to a broker")

        from twin.service.listen import listen

        listen(config, args.broker, args.listen)
