"""Checks the expressions of fault trees and bow-ties. Building the tree checks its logic."""

from collections.abc import Iterator

from twin.config.base import Fault
from twin.config.checks.scope import Scope
from twin.config.fault_tree import faults_under
from twin.config.system import BowTie, EventSection, Threat


def event_faults(event: EventSection, scope: Scope) -> Iterator[Fault]:
    for key, formula in (("probability", event.probability), ("rate", event.rate)):
        if formula:
            yield from scope.check(formula, (key,), kinds=())


def threat_faults(threat: Threat, scope: Scope) -> Iterator[Fault]:
    if threat.frequency:
        yield from scope.check(threat.frequency, ("frequency",), kinds=("input",))


def bow_tie_faults(bow_tie: BowTie, scope: Scope) -> Iterator[Fault]:
    name = next(name for name, each in scope.model.bow_ties.items() if each is bow_tie)
    return faults_under(("bow_ties", name), scope.model)
