"""`twin plan`: inspection schedules and maintenance policies."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from offline.commands.choice import built_models
from offline.growth import planning as inspections
from twin.commands import add_config
from twin.errors import InputError
from twin.record import to_json

if TYPE_CHECKING:
    from twin.built import BuiltModel


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--model", metavar="NAME", help="only this model (default: all that have something to plan)"
    )
    parser.add_argument(
        "--json", action="store_true", help="print everything, curves and grids included, as JSON"
    )
    inspections.add_arguments(parser)


def plan(built: "BuiltModel", args: Namespace) -> dict[str, Any]:
    result = {}
    if built.model.of_kind("growth"):
        result["inspection"] = inspections.plan(built, args)
    if built.model.maintenance:
        from offline.maintenance import planning

        result["maintenance"] = planning.plan(built)
    return result


def planned_models(args: Namespace) -> list["BuiltModel"]:
    return built_models(
        args,
        lambda model: model.maintenance or model.of_kind("growth"),
        "there is nothing to plan. Give a model a 'growth' component, or a 'maintenance' section with its "
        "costs. 'twin init brake' shows one.",
    )


def _has_only_hot_spots(built: "BuiltModel") -> bool:
    model = built.model
    maintained = model.maintenance.components if model.maintenance else {}
    return not model.of_kind("growth") and all(model.components[name].fatigue for name in maintained)


def run(args: Namespace) -> None:
    models = planned_models(args)
    if all(map(_has_only_hot_spots, models)):
        from offline.maintenance.sources import MEASURED_LOAD

        raise InputError(f"{args.config}: a fatigue hot spot cannot be planned, because {MEASURED_LOAD}")
    results = {built.name: plan(built, args) for built in models}
    if args.json:
        print(to_json({"models": results}).decode())
        return
    for name, result in results.items():
        print(f"Model {name}\n")
        if "inspection" in result:
            print(inspections.describe(result["inspection"]))
        if "maintenance" in result:
            from offline.maintenance import planning

            print(planning.describe(result["maintenance"]))
