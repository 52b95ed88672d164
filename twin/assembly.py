"""Chooses the parts that a model calls for. Each loads only when a model uses it."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

from twin.parts import Adviser, Assessor, Component

if TYPE_CHECKING:
    from twin.asset import Asset
    from twin.inference.belief import Belief

COMPONENTS = {
    "limit_state": "twin.components.limit_state:LimitState",
    "growth": "twin.components.growth:GrowingFlaw",
    "survival": "twin.components.survival:FittedHazard",
    "hazard": "twin.components.hazard:GivenHazard",
}


class Parts(NamedTuple):
    belief: "Belief | None"
    components: dict[str, Component]
    assessors: dict[str, Assessor]
    advisers: dict[str, Adviser]


def assemble(asset: "Asset") -> Parts:
    """Parts must not look at one another until they are first asked to report."""
    model = asset.model
    ages = len(model.of_kind("limit_state")) < len(model.components)
    assessors = [
        ("system", "twin.systems.live:LiveSystem", model.system or model.bow_ties),
        ("bow_ties", "twin.systems.bow_ties:LiveBowTies", model.bow_ties),
        ("risk", "twin.advice.risk:RiskMeasures", ages),
    ]
    advisers = [
        (
            "control",
            "twin.advice.control.controller:Controller",
            model.control or (model.inputs and model.of_kind("limit_state")),
        ),
        ("inspection", "twin.advice.inspection:InspectionAdviser", model.of_kind("growth")),
        ("maintenance", "twin.advice.maintenance:MaintenanceAdviser", model.maintenance),
        ("repairs", "twin.advice.repairs:RepairAdviser", model.system),
    ]
    return Parts(
        resolve_name("twin.inference.belief:Belief")(asset) if asset.built.arrays["bank"] else None,
        {name: resolve_name(COMPONENTS[each.kind])(asset, name) for name, each in model.components.items()},
        {key: resolve_name(part)(asset) for key, part, wanted in assessors if wanted},
        {key: resolve_name(part)(asset) for key, part, wanted in advisers if wanted},
    )
