"""The one fault tree that holds all that a model's `system` and `bow_ties` define."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from twin.config.base import Fault, Formula, Location
from twin.config.model import Model
from twin.config.system import BowTie, EventSection, System
from twin.errors import InputError, suggest
from twin.fault_trees.open_psa import read_mef
from twin.fault_trees.tree import YEAR, BasicEvent, Edge, FaultTree, Gate, Group, TreeError


class Misplaced(InputError):
    def __init__(self, location: Location, message: str, others: Iterable[Fault] = ()) -> None:
        super().__init__(f"{'.'.join(map(str, location))}: {message}")
        self.faults = [Fault(location, message), *others]


def faults_under(section: Location, model: Model) -> Iterator[Fault]:
    try:
        tree_of(model)
    except Misplaced as error:
        for location, message in error.faults:
            if message and location[: len(section)] == section:
                yield Fault(location[len(section) :], message)


def declared_events(model: Model) -> Iterator[tuple[Location, str, EventSection]]:
    for name, event in model.system.events.items() if model.system else ():
        yield ("system", "events", name), name, event
    for key, bow_tie in model.bow_ties.items():
        for name, event in bow_tie.barriers.items():
            yield ("bow_ties", key, "barriers", name), name, event


def barriers_of(bow_tie: BowTie) -> list[str]:
    paths = [each.barriers for each in bow_tie.threats.values()]
    paths += [each.barriers for each in bow_tie.consequences.values()]
    return list(dict.fromkeys(name for path in paths for name in path))


def tree_of(model: Model) -> FaultTree:
    """Raises `Misplaced`. Every component is a basic event, whether a gate uses it or not."""
    system = model.system or System.model_validate({})
    try:
        given = {*model.components, *system.events}
        tree = read_mef([system.file], model.horizon or YEAR, given) if system.file else FaultTree()
    except InputError as error:
        raise Misplaced(("system", "file"), str(error)) from None
    tree.events |= {name: BasicEvent(component=True) for name in model.components}
    places: dict[str, Location] = {}
    for location, name, event in declared_events(model):
        if name in places or name in tree.gates:
            raise Misplaced(location, f"{name!r} is defined twice. Keep one; all the model can use it.")
        places[name] = location
        _add_event(tree, model, location, name, event)
    for name, gate in system.gates.items():
        places[name] = ("system", "gates", name)
        if name in tree.gates or name in tree.events or name in tree.houses:
            raise Misplaced(places[name], f"{name!r} is also a component, event or gate. Rename one of them.")
        tree.gates[name] = Gate(*gate.logic, gate.at_least or 0)
    for name, group in system.common_causes.items():
        places[name] = ("system", "common_causes", name)
        tree.groups[name] = Group(group.members, group.model, group.factors)
    tree.edges = [Edge(edge.source, edge.to, edge.factor) for edge in system.edges]
    try:
        tree.check()
        if model.system:
            tree.choose_top(
                system.top, [name for tie in model.bow_ties.values() for name in barriers_of(tie)]
            )
        _check_components(tree, model)
    except TreeError as flaw:
        flaws = list(islice(tree.gate_flaws(), 20)) or [flaw]
        first, *others = (Fault(places.get(each.name, ("system",)), str(each)) for each in flaws)
        raise Misplaced(*first, others) from None
    _check_edges(tree, model)
    _check_bow_ties(tree, model)
    return tree


def _constant(model: Model, formula: Formula | None, location: Location, most: float) -> float | None:
    if formula is None:
        return None
    node = model.expand(formula)
    if node.op != "number":
        raise Misplaced(location, "")  # the event's own check names the culprit
    if not (math.isfinite(node.value) and 0 <= node.value <= most):
        wanted = "from 0 to 1" if most == 1 else "finite, and 0 or more"
        raise Misplaced(location, f"this is {node.value:g}. It must be {wanted}.")
    return float(node.value)


def _add_event(tree: FaultTree, model: Model, where: Location, name: str, given: EventSection) -> None:
    event = tree.events.pop(name, BasicEvent())
    if given.probability or given.rate or given.life or given.house is not None:
        if event.component:
            raise Misplaced(
                where, f"{name!r} is a component, which has its own probability. Rename the event."
            )
        tree.houses.pop(name, None)
        if given.house is not None:
            tree.houses[name] = given.house
            return
        event = BasicEvent(
            probability=_constant(model, given.probability, (*where, "probability"), 1),
            rate=_constant(model, given.rate, (*where, "rate"), math.inf),
            life=given.life.model_dump(exclude_defaults=True) if given.life else None,
            repair=event.repair,
        )
    timed = event.probability is None and (event.rate is not None or event.life is not None)
    if not (timed or event.component or event.probability is not None):
        known = [*model.components, *tree.events]
        remedy = suggest(name, known) if known else ""
        raise Misplaced(where, f"give a probability, a rate or a life, or name a component. {remedy}".strip())
    if given.learn and not (timed and event.rate):
        raise Misplaced((*where, "learn"), "only a rate can be learned. Give one above 0 to start from.")
    if given.hidden and not timed:
        raise Misplaced((*where, "hidden"), "only an event with a rate or a life can be hidden.")
    if timed and model.horizon is None:
        raise Misplaced(where, "an event that ages needs the model's 'horizon': how far ahead its pf looks.")
    repair = given.repair.model_dump(exclude_defaults=True) if given.repair else event.repair
    tree.events[name] = replace(event, repair=repair, learn=given.learn, hidden=given.hidden)


def _check_components(tree: FaultTree, model: Model) -> None:
    limit_states = set(model.of_kind("limit_state"))
    for name, gate in tree.gates.items():
        if gate.kind == "standby" and (found := limit_states.intersection(gate.inputs)):
            raise TreeError(
                name, f"the limit state {min(found)!r} has no time to failure to stand by. Use 'and'."
            )
    for name, group in tree.groups.items():
        if found := limit_states.intersection(group.members):
            raise TreeError(
                name, f"{min(found)!r} is a limit state. Give its common cause as a shared variable."
            )


def _check_edges(tree: FaultTree, model: Model) -> None:
    hazards = {name for name, event in tree.events.items() if event.probability is None}
    hazards -= set(model.of_kind("limit_state"))
    for i, (source, target, _) in enumerate(tree.edges):
        if source not in tree.events:
            message = f"{source!r} is not a basic event. {suggest(source, tree.events)}"
            raise Misplaced(("system", "edges", i, "from"), message)
        if target not in hazards:
            wanted = "a component that ages, or an event with a rate or a life"
            message = f"{target!r} is not {wanted}. {suggest(target, hazards)}"
            raise Misplaced(("system", "edges", i, "to"), message)


def _check_bow_ties(tree: FaultTree, model: Model) -> None:
    spares = {name for gate in tree.gates.values() if gate.kind == "standby" for name in gate.inputs[1:]}
    rated = {name for name, event in tree.events.items() if event.rate is not None or event.component}
    rated -= set(model.of_kind("limit_state"))
    names = tree.names
    for key, bow_tie in model.bow_ties.items():
        for name, threat in bow_tie.threats.items():
            if threat.event is not None and threat.event not in rated:
                wanted = "a component that ages or an event with a rate"
                message = f"{threat.event!r} is not {wanted}. {suggest(threat.event, rated)}"
                raise Misplaced(("bow_ties", key, "threats", name, "event"), message)
        for side in ("threats", "consequences"):
            for name, path in getattr(bow_tie, side).items():
                where = ("bow_ties", key, side, name, "barriers")
                for barrier in path.barriers:
                    if barrier not in names:
                        raise Misplaced(where, f"{barrier!r} is not defined. {suggest(barrier, names)}")
                    if barrier in spares:
                        raise Misplaced(where, f"{barrier!r} is a cold spare. Name its standby gate instead.")
