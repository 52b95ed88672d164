"""Runs every section of a model through its check."""

from collections.abc import Iterator

from twin.config.base import Fault, Section, sections_in
from twin.config.checks import components
from twin.config.checks.control import control_faults
from twin.config.checks.definitions import definition_faults, solver_faults
from twin.config.checks.fatigue import counting_faults, fatigue_faults
from twin.config.checks.maintenance import maintenance_faults
from twin.config.checks.scope import Scope
from twin.config.checks.system import bow_tie_faults, event_faults, threat_faults
from twin.config.control import Control
from twin.config.fatigue import Fatigue, MeasuredCycles
from twin.config.fault_tree import faults_under
from twin.config.growth import Growth
from twin.config.maintenance import Maintenance
from twin.config.model import ComponentSection, Model
from twin.config.solvers import Solver
from twin.config.survival import Hazard, Survival
from twin.config.system import BowTie, EventSection, System, Threat


def model_faults(model: Model) -> Iterator[Fault]:
    """All that is wrong with the model, at locations counted from it."""
    if cycle := model.cycle():
        yield cycle
        return
    scope = Scope(model)
    for location, section in sections_in(model, ()):
        for fault in _section_faults(section, scope):
            yield Fault((*location, *fault.location), fault.message)


def _section_faults(section: Section, scope: Scope) -> Iterator[Fault]:
    match section:
        case Model():
            return definition_faults(section, scope)
        case Solver():
            return solver_faults(section, scope)
        case ComponentSection():
            return components.limit_state_faults(section, scope)
        case Growth():
            return components.growth_faults(section, scope)
        case Survival():
            return components.survival_faults(section, scope)
        case Hazard():
            return components.hazard_faults(section, scope)
        case MeasuredCycles():
            return iter(counting_faults(section, scope))
        case Fatigue():
            return fatigue_faults(section, scope)
        case EventSection():
            return event_faults(section, scope)
        case Threat():
            return threat_faults(section, scope)
        case BowTie():
            return bow_tie_faults(section, scope)
        case Control():
            return control_faults(section, scope)
        case Maintenance():
            return maintenance_faults(section, scope)
        case System():
            return faults_under(("system",), scope.model)
    return iter(())
