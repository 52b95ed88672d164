"""The report of a plan: inspections of growing flaws, and maintenance."""

from typing import Any

from offline.reports import inspections, policies, scenarios
from offline.reports.page import Page
from offline.reports.state import unit_of
from twin.built import BuiltModel


def write(page: Page, built: BuiltModel, result: dict[str, Any]) -> None:
    unit = unit_of(built.model)
    for name, study in result.get("inspection", {}).get("components", {}).items():
        page.section(f"Inspections of {name}")
        inspections.write(page, name, study, unit)
    for name, found in result.get("maintenance", {}).get("components", {}).items():
        page.section(f"Maintenance of {name}")
        if "reason" in found:
            page.warn(f"There is no plan, because {found['reason']}")
            continue
        policies.write(page, found["layers"], result["maintenance"]["min_availability"], unit)
        scenarios.write(page, built, name, found)
