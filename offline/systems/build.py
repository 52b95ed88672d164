"""The offline phase of a model's fault tree and bow-ties."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from offline.job import Job
from offline.systems import cut_sets
from offline.systems.bdd import TooLarge
from offline.systems.compiler import Compiled
from twin.config.fault_tree import barriers_of, tree_of
from twin.config.model import Model
from twin.config.sharing import Sharing
from twin.config.system import BowTie
from twin.contracts.system import StoredBowTie, StoredSystem, StoredTopEvent
from twin.fault_trees.tree import YEAR, FaultTree, Gate
from twin.numeric import Array
from twin.systems.condition import Condition, Laws

KEPT_CUT_SETS = 100
_CUT_SET_STEPS = 4_000_000  # the live twin does without them


def build(job: Job) -> StoredSystem:
    model, tree = job.model, tree_of(job.model)
    barriers = [name for bow_tie in model.bow_ties.values() for name in barriers_of(bow_tie)]
    under_top = set(tree.below([tree.top] if tree.top else []))
    in_use = under_top.union(tree.below(barriers))
    stored: StoredSystem = {
        "tree": tree.stored(),
        "limit_states": [name for name in model.of_kind("limit_state") if name in in_use],
        "entangled": _entangled(model, under_top),
        "bow_ties": {},
    }
    if stored["entangled"]:
        job.note(
            f"{', '.join(stored['entangled'])} share variables, but limit states have samples of their own. "
            "The system's pf takes them for independent of the components that age; its beta_low allows "
            "for their failing together."
        )
    try:
        stored["bow_ties"] = {name: _bow_tie(tree, bow_tie) for name, bow_tie in model.bow_ties.items()}
        if tree.top:
            stored = {**stored, **_system(job, tree, tree.top)}
    except TooLarge as error:
        raise TooLarge(f"models.{job.name}.system: {error}") from None
    return stored


def used_variables(tree: FaultTree, roots: Iterable[str]) -> Array:
    """The positions, among the diagram's variables, of those under the roots."""
    under = set(tree.below(roots))
    used = [name in under for name in tree.events]
    return np.flatnonzero(used + [not under.isdisjoint(cause.members) for cause in tree.causes().values()])


def _system(job: Job, tree: FaultTree, top: str) -> StoredTopEvent:
    compiled = Compiled(tree, [top])
    diagram, names = compiled.with_unions(), compiled.variables
    stored: StoredTopEvent = {
        "diagram": diagram.stored(),
        "used": used_variables(tree, [top]),
        "structural": cut_sets.structural(diagram, len(names)),
        "single_points": cut_sets.single_points(diagram, names),
    }
    if not len(diagram.parts):
        job.note(
            "Fussell-Vesely importance is given as (pf − pf without the event) / pf, as for criticality."
        )
    try:
        sets = compiled.cut_sets(_CUT_SET_STEPS)
    except TooLarge:
        job.note("the minimal cut sets are too many to keep. The live figures need none.")
        return stored
    # A component's probability is known only online, so here it counts as even odds.
    events = {
        name: replace(e, component=False, probability=0.5) if e.component else e
        for name, e in tree.events.items()
    }
    p = (
        Laws(replace(tree, events=events, edges=[]), job.model.horizon or YEAR)
        .odds(Condition.new(len(events)), {})
        .p
    )
    stored["cut_set_count"] = cut_sets.count(sets, len(names))
    stored["cut_sets"] = [each["events"] for each in cut_sets.most_probable(sets, names, p, KEPT_CUT_SETS)]
    return stored


def _bow_tie(tree: FaultTree, bow_tie: BowTie) -> StoredBowTie:
    """The roots are the barriers, then the threats' paths to the top event and to each consequence."""
    barriers, gates, extra = barriers_of(bow_tie), dict(tree.gates), []
    for name in barriers:
        extra += [f"{name}\0imperfect", f"{name}\0broken"]
        gates[f"{name}\0fails"] = Gate("and", [name, extra[-2]])
        gates[f"{name}\0barrier"] = Gate("or", [f"{name}\0fails", extra[-1]])
    roots = [f"{name}\0barrier" for name in barriers]
    for after in [[], *(each.barriers for each in bow_tie.consequences.values())]:
        for threat in bow_tie.threats.values():
            roots.append(f"\0path {len(roots)}")
            gates[roots[-1]] = Gate("and", [f"{name}\0barrier" for name in (*threat.barriers, *after)])
    diagram = Compiled(replace(tree, gates=gates), roots, extra).diagram
    return {"diagram": diagram.stored(), "barriers": barriers, "used": used_variables(tree, barriers)}


def _entangled(model: Model, in_use: set[str]) -> list[str]:
    """Limit states and components that age, where the two kinds share variables."""
    sharing = Sharing(model)
    ageing = {name: sharing.group_of(used) for name, used in sharing.ageing.items() if name in in_use}
    margins = {name: set(used) for name, used in sharing.limit_states.items() if name in in_use}
    common = set().union(*ageing.values()) & set().union(*margins.values())
    return [name for name, used in (ageing | margins).items() if used & common]
