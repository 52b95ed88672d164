"""What `twin tree` computes, as plain data."""

from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from offline.systems import cut_sets
from offline.systems.build import used_variables
from offline.systems.compiler import Compiled
from twin.errors import InputError, suggest
from twin.fault_trees.open_psa import read_tree
from twin.fault_trees.tree import YEAR, FaultTree
from twin.numeric import Floats
from twin.parts import Component
from twin.systems.condition import Condition, Laws
from twin.systems.diagram import Chances, Diagram
from twin.systems.importance import Importance, importance, plain

_REPLAY_ITS_LOAD = (
    "Only its gauge gives a hot spot's load. Run 'twin replay' on those readings, whose record has the tree."
)


class Subject(NamedTuple):
    """A tree with its events' probabilities at the mission time."""

    tree: FaultTree
    mission_time: float
    chances: Chances
    components: dict[str, Component] = {}  # noqa: RUF012
    importance: Importance | None = None  # where the live system has it already
    sampled: bool = False  # the rows of `chances` are samples of limit states that depend on each other
    bounded: bool = False  # the effect of the edges is a cautious bound


def subject_of(tree: FaultTree, mission_time: float) -> Subject:
    odds = Laws(tree, mission_time).odds(Condition.new(len(tree.events)), {})
    return Subject(tree, mission_time, Chances(odds.p))


def from_files(paths: list[Path], mission_time: float | None = None, top: str | None = None) -> Subject:
    mission_time = YEAR if mission_time is None else mission_time
    return subject_of(read_tree(paths, mission_time, top), mission_time)


def from_config(
    source: str,
    state: Path,
    name: str | None = None,
    mission_time: float | None = None,
    top: str | None = None,
) -> Subject:
    """A model's system as it stands before any reading. The mission time replaces its horizon."""
    from twin.asset import Asset
    from twin.built import offline, open_built
    from twin.config.loader import load_config
    from twin.systems.live import LiveSystem

    models = {key: model for key, model in load_config(source).models.items() if model.system}
    if not models:
        raise InputError(f"{source}: no model has a 'system'. Add one, with its gates and events.")
    if name not in models and (name or len(models) > 1):
        raise InputError(
            f"{source}: name a model that has a system with --model. {suggest(name or '', models)}"
        )
    name = name or next(iter(models))
    model = models[name]
    assert model.system
    if mission_time == 0:
        raise InputError("--mission-time stands for the model's horizon, so it must be above 0.")
    system = model.system.model_copy(update={"top": top or model.system.top})
    model = model.model_copy(update={"system": system, "horizon": mission_time or model.horizon})
    built = open_built(name, model, state) or offline("build")(name, model, state)
    new = {model.age: 0.0} if model.age and model.inputs[model.age].default is None else {}
    asset = Asset(name, built, new)
    live = asset.chain.system
    assert isinstance(live, LiveSystem)
    needed = _bearing_on_top(live.laws)
    for unknown in (name for i in live.now.odds.unknown if (name := live.laws.names[i]) in needed):
        reason = asset.reports[unknown]["reason"].rstrip(".")
        measured = model.components[unknown].fatigue
        remedy = _REPLAY_ITS_LOAD if measured else "Give its inputs defaults."
        raise InputError(f"{source}: {unknown} has no probability yet: {reason}. {remedy}")
    now, laws = live.now, live.laws
    sampled = len(now.chances.varied) > 0 and not now.follows_edges
    return Subject(
        laws.tree, laws.horizon, now.chances, asset.chain.components, live.importance, sampled, now.bounded
    )


def _bearing_on_top(laws: Laws) -> set[str]:
    """The events under the top gate, and those whose faults speed them up or call them from standby."""
    tree = laws.tree
    assert tree.top
    links = [(edge.source, edge.target) for edge in tree.edges]
    links += [
        (laws.names[unit], laws.names[spare]) for each in laws.standbys for unit, spare in pairwise(each)
    ]
    found = set(tree.below([tree.top]))
    while sources := {source for source, target in links if target in found} - found:
        found |= sources
    return found


def analyse(subject: Subject, wanted_sets: int | None = None, rare_event: bool = False) -> dict[str, Any]:
    """With `wanted_sets`, also the count of the minimal cut sets and so many of the most probable."""
    tree, chances = subject.tree, subject.chances
    assert tree.top
    compiled = Compiled(tree, [tree.top])
    names, p = compiled.variables, chances.p
    diagram = compiled.diagram if rare_event else compiled.with_unions()
    sets = compiled.cut_sets() if rare_event or wanted_sets is not None else None
    if sets and rare_event:
        p = _expected_faults(subject)
        found, structural = (
            _summed(sets, chances._replace(p=p)),
            cut_sets.structural_by_order(sets, len(names)),
        )
    else:
        found = subject.importance or importance(diagram, chances)
        structural = cut_sets.structural(diagram, len(names))
    used = used_variables(tree, [tree.top])
    ranked = used[np.lexsort((-found.in_cut_sets[used], -found.removed[used]))]
    measures = {"structural": structural, **found.measures()}
    rows = zip(*plain([each[ranked] for each in measures.values()]), strict=True)
    result: dict[str, Any] = {
        "top": tree.top,
        "mission_time": subject.mission_time,
        "method": "rare_event" if rare_event else "upper_bound" if subject.bounded else "exact",
        "pf": found.pf if rare_event else min(found.pf, 1.0),
        "coherent": compiled.coherent,
        "fussell_vesely_from": "cut_sets" if rare_event or len(diagram.parts) else "criticality",
        "importance": {
            names[i]: dict(zip(measures, row, strict=True)) for i, row in zip(ranked, rows, strict=True)
        },
        "probabilities": {names[i]: float(p[i]) for i in ranked},
        "single_points": cut_sets.single_points(diagram, names),
        "learned": [name for name, event in tree.events.items() if event.learn],
    }
    if sets and wanted_sets is not None:
        result["cut_set_count"] = cut_sets.count(sets, len(names))
        result["cut_sets"] = cut_sets.most_probable(sets, names, p, wanted_sets)
        if len(chances.varied):
            _join(result["cut_sets"], names, chances._replace(p=p))
    return result


def _join(listed: list[dict[str, Any]], names: list[str], chances: Chances) -> None:
    """Give cut sets of events that depend on each other their joint probability, and sort them again."""
    at = {name: i for i, name in enumerate(names)}
    for each in listed:
        events = np.array([at[name] for name in each["events"]], np.int64)
        together = chances.weights @ chances.rows[:, np.isin(chances.varied, events)].prod(axis=1)
        each["probability"] = float(together * chances.p[np.setdiff1d(events, chances.varied)].prod())
    listed.sort(key=lambda each: -each["probability"])


def _expected_faults(subject: Subject) -> Floats:
    """λt in place of 1 − exp(−λt), for each event that has a known rate and fails on its own."""
    tree, p = subject.tree, subject.chances.p.copy()
    bound = {name for group in tree.groups.values() for name in group.members}
    bound.update(name for gate in tree.gates.values() if gate.kind == "standby" for name in gate.inputs)
    bound.update(name for edge in tree.edges for name in (edge.source, edge.target))
    for i, (name, event) in enumerate(tree.events.items()):
        if event.rate is not None and event.probability is None and not event.learn and name not in bound:
            p[i] = event.rate * subject.mission_time
    return p


def _summed(sets: Diagram, chances: Chances) -> Importance:
    """The rare-event approximation: the top event's probability is the sum of its cut sets'."""
    values, slope, part = sets.sweep(chances, np.ones(1), sums=True)
    pf = float(chances.weights @ values[:, 0])
    without = np.where(pf - part > 1e-14 * pf, pf - part, 0.0)
    return Importance(pf, values[:, 0], slope, part, without, without + slope, part)
