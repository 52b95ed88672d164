"""twin build"""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any, cast

from twin.commands import add_config
from twin.record import to_json

if TYPE_CHECKING:
    from twin.built import BuiltModel
    from twin.record import Report


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--json", action="store_true", help="print the prior reliability as JSON")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run solvers on this Dask cluster")


def run(args: Namespace) -> None:
    from offline.build import build
    from twin.built import open_built
    from twin.config.loader import load_config

    models = {
        name: prior(open_built(name, model, args.state) or build(name, model, args.state, args.scheduler))
        for name, model in load_config(args.config).models.items()
    }
    if args.json:
        print(to_json({"models": models}).decode())
        return
    for name, model in models.items():
        print(f"{name}: built. Before any reading:")
        reports = model["components"] | ({"system": model["system"]} if "system" in model else {})
        for key, report in reports.items():
            figures = "β = {beta:5.2f} ({beta_low:.2f} to {beta_high:.2f})   pf = {pf:.3g}"
            text = "unknown" if report["pf"] is None else figures.format_map(report)
            print(f"  {key:<{max(map(len, reports))}}  {text}   {report.get('reason', '')}".rstrip())


def prior(built: "BuiltModel") -> dict[str, Any]:
    from twin.asset import Asset

    asset = Asset(built.name, built)
    record = asset.record()
    for name, drivers in asset.chain.belief.design_points(asset.inputs).items() if asset.chain.belief else ():
        record["components"][name].update(cast("Report", drivers))
    found: dict[str, Any] = {
        key: record[key] for key in ("components", "variables", "system") if key in record
    }
    return {"hash": built.hash, **found, "notes": built.arrays["notes"]}
