"""Faults that may come within the horizon, and raise the hazard of others through edges.

The working events that edges join form a cluster. With S the set of them that has failed, event i fails at

    λᵢ(t, S) = λᵢ(t) · Π { factor of the edge j → i, for j in S }

which is a Markov chain without repairs. Its forward equation gives the chance of each S at the horizon, and
the diagram is then averaged over those sets. Where that would cost too much there are two bounds, which are
cautious for a coherent tree:

- In a cluster too large for the chain, a source that fails within the horizon acts from its start.
- A cluster that the diagram has no rows left for gets independent probabilities: each event's greatest,
  given any state of those before it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.numeric import Array, Floats, compiled
from twin.systems.diagram import Chances

MAX_CHAIN = 10  # events in a chain: 1,024 states take a few milliseconds
MAX_ROWS = 2048  # joint states that the diagram is averaged over
# In horizons. The steps are short at first, where a large factor acts quickly. The error is under 1%.
GRID = np.linspace(0, 1, 129) ** 2
_PAST_STEPS = 32  # over which hidden failures have built up
_MAX_CONDITIONED = 6  # sources of a large cluster whose states are told apart
_CERTAIN = 1 - 1e-16
BEST, LOW, HIGH = range(3)


class Link(NamedTuple):
    """An edge within a cluster. It acts once any of `sources` has failed: an event, or its common causes."""

    sources: list[int]
    target: int
    factor: float


class Cluster(NamedTuple):
    """Links and spares count positions in `events`. Events without a hazard come first."""

    events: list[int]
    links: list[Link]
    waits: dict[int, list[int]]  # for each cold spare, the units that run before it


class Hazards(NamedTuple):
    """Of a cluster's events, without its edges. The first axis is BEST, LOW and HIGH."""

    at_once: Floats  # (3, events): the chance that it has failed from the start
    latent: Floats  # (events,): the cumulative hazard of a hidden failure so far
    ahead: Floats  # (3, times, events): the cumulative hazard at each time of `GRID`


class Cascade(NamedTuple):
    """What the edges make of the events' probabilities. Each field runs over BEST, LOW and HIGH."""

    chances: list[Chances]
    marginals: Floats  # (3, variables): each one's own chance of failing
    events: list[int]  # those in a cluster
    exact: bool


def hazard_of(p: Floats) -> Floats:
    return np.asarray(-np.log1p(-np.minimum(p, _CERTAIN)))


def follow(
    clusters: Sequence[Cluster], hazards: Sequence[Hazards], bands: Floats, most_rows: int
) -> tuple[Floats, Cascade]:
    """`bands` with independent probabilities that bound each cluster, and the clusters' joint states."""
    bounds, marginals, exact = bands.copy(), bands.copy(), True
    kept: list[list[Chances]] = []
    for cluster, given in zip(clusters, hazards, strict=True):
        if len(cluster.events) <= MAX_CHAIN:
            states, bounds[:, cluster.events], settled = _by_chain(cluster, given)
        else:
            states, bounds[:, cluster.events], settled = _by_sources(cluster, given)
        own = np.array([side.weights @ side.rows for side in states])
        marginals[:, cluster.events] = own[BEST], own.min(axis=0), own.max(axis=0)
        fits = len(states[BEST].rows) <= most_rows
        if fits:
            most_rows //= len(states[BEST].rows)
            kept.append(states)
        exact &= settled and fits
    varied = [i for states in kept for i in states[BEST].varied]
    chances = []
    for side in (BEST, LOW, HIGH):
        joint = Chances(bounds[side].copy())
        joint.p[varied] = marginals[side, varied]
        for states in kept:
            joint = _product(joint, states[side])
        chances.append(joint)
    return bounds, Cascade(chances, marginals, [i for each in clusters for i in each.events], exact)


def _product(first: Chances, second: Chances) -> Chances:
    rows = np.hstack(
        [np.repeat(first.rows, len(second.rows), axis=0), np.tile(second.rows, (len(first.rows), 1))]
    )
    weights = np.outer(first.weights, second.weights).ravel()
    return Chances(first.p, np.concatenate([first.varied, second.varied]), rows, weights)


def _failed_in(count: int) -> Array:
    """By state and event. A state's number has a bit for each event, the first being the lowest."""
    return np.asarray(np.arange(2**count)[:, None] >> np.arange(count) & 1, bool)


@compiled
def _forward(chance: Floats, steps: Floats, factors: Floats) -> Floats:
    """The chance of each state after the steps, each of which gives every event's cumulative hazard.

    A state is left at a constant rate within a step, and entered evenly over it. That keeps every term
    positive, so it holds for the smallest probabilities and the largest factors.
    """
    states, events = factors.shape
    entering = np.zeros(states)
    for step in range(len(steps)):
        for state in range(states):
            total = 0.0
            for i in range(events):
                total += steps[step, i] * factors[state, i]
            held, entered = chance[state], entering[state]
            entering[state], chance[state] = 0.0, held + entered
            if total > 0:
                leaves = -math.expm1(-total)
                passes = total / 2 if total < 1e-6 else 1 - leaves / total
                chance[state] = held * math.exp(-total) + entered * leaves / total
                share = (held * leaves + entered * passes) / total
                for i in range(events):
                    if factors[state, i] > 0:
                        entering[state | 1 << i] += share * steps[step, i] * factors[state, i]
    return chance


def _by_chain(cluster: Cluster, hazards: Hazards) -> tuple[list[Chances], Floats, bool]:
    """The cluster's joint states, its independent bounds, and whether the states are exact."""
    count = len(cluster.events)
    failed = _failed_in(count)
    factors = np.where(failed, 0.0, 1.0)
    for sources, target, factor in cluster.links:
        acting = failed[:, sources].any(axis=1)
        factors[acting, target] = np.minimum(factors[acting, target] * factor, 1e100)
    steps, exact = np.diff(hazards.ahead, axis=1), True
    for spare, before in cluster.waits.items():
        factors[~failed[:, before].all(axis=1), spare] = 0.0
        # The chain does not know when a spare started, so it takes the worst age that the spare can have.
        rates = steps[:, :, spare] / np.diff(GRID)
        least, most = np.minimum.accumulate(rates, axis=1), np.maximum.accumulate(rates, axis=1)
        steps[:, :, spare] = np.array([most[BEST], least[LOW], most[HIGH]]) * np.diff(GRID)
        exact &= bool(most[BEST, -1] <= 1.01 * least[BEST, -1])
    past = np.tile(hazards.latent / _PAST_STEPS, (_PAST_STEPS * bool(hazards.latent.any()), 1))

    def solved(side: int) -> tuple[Chances, Floats]:
        start = np.where(failed, hazards.at_once[side], 1 - hazards.at_once[side]).prod(axis=1)
        chance = _forward(start, np.vstack([past, steps[side]]), factors)
        given = _conditionals(chance)
        rows = np.column_stack([failed[: len(chance) // 2, :-1], np.nan_to_num(given[-1])])
        states = Chances(np.zeros(0), np.array(cluster.events), rows, chance.reshape(2, -1).sum(axis=0))
        return states, np.array([(np.nanmin if side == LOW else np.nanmax)(each) for each in given])

    if (steps == steps[BEST]).all() and (hazards.at_once == hazards.at_once[BEST]).all():
        sides = [solved(BEST), solved(LOW)]
        sides.append(sides[BEST])
    else:
        sides = [solved(side) for side in (BEST, LOW, HIGH)]
    bounds = np.array([bound for _, bound in sides])
    return [states for states, _ in sides], np.array([bounds[BEST], bounds.min(0), bounds.max(0)]), exact


def _conditionals(chance: Floats) -> list[Floats]:
    """Each event's chance of failing, by the state of those before it. NaN where that state cannot be."""
    found = []
    while len(chance) > 1:
        working, failed = chance.reshape(2, -1)
        chance = working + failed
        found.append(np.divide(failed, chance, out=np.full(len(chance), np.nan), where=chance > 0))
    return found[::-1]


def _by_sources(cluster: Cluster, hazards: Hazards) -> tuple[list[Chances], Floats, bool]:
    """As `_by_chain`, from the states of the few sources that have the strongest edges.

    An edge from any other source, or back to an earlier one, always acts. Cold spares count as running.
    """
    count = len(cluster.events)
    strength = np.zeros(count)
    for sources, _, factor in cluster.links:
        strength[sources] += abs(math.log(factor))
    strongest = np.argsort(-strength, kind="stable")[: min(_MAX_CONDITIONED, np.count_nonzero(strength))]
    targets = {link.target for link in cluster.links}
    chosen = sorted(strongest.tolist(), key=lambda i: i in targets)
    order = np.full(count, count)
    order[chosen] = np.arange(len(chosen))
    failed = _failed_in(len(chosen))
    most, least = np.ones((2, len(failed), count))
    for sources, target, factor in cluster.links:
        told_apart = (order[sources] < order[target]).all()
        acting = failed[:, order[sources]].any(axis=1) if told_apart else slice(None)
        if factor > 1:
            most[acting, target] = np.minimum(most[acting, target] * factor, 1e100)
        else:
            least[:, target] *= factor
    least[:, list(cluster.waits)] = 0.0
    states, bounds = [], []
    for side, factors in ((BEST, most), (LOW, least), (HIGH, most)):
        at_once = hazards.at_once[side]
        rows = at_once - (1 - at_once) * np.expm1(-factors * (hazards.latent + hazards.ahead[side, -1]))
        bounds.append(rows.max(axis=0))
        weights = np.where(failed, rows[:, chosen], 1 - rows[:, chosen]).prod(axis=1)
        rows[:, chosen] = failed
        states.append(Chances(np.zeros(0), np.array(cluster.events), rows, weights))
    return states, np.array(bounds), False


def clusters_of(links: Sequence[Link], standbys: Sequence[list[int]], timed: Array) -> list[Cluster]:
    """From the edges and the standby units that still work, by the positions of the diagram's variables."""
    group: dict[int, list[int]] = {}
    for joined in (*([*link.sources, link.target] for link in links), *standbys):
        parts = sorted({id(part): part for part in (group.get(i, [i]) for i in joined)}.values(), key=len)
        for part in parts[:-1]:
            parts[-1].extend(part)
            group.update(dict.fromkeys(part, parts[-1]))
        group[parts[-1][0]] = parts[-1]
    targets = {link.target for link in links}
    found: dict[int, Cluster] = {}
    at: dict[int, int] = {}
    for sources, target, factor in links:
        if (key := id(group[target])) not in found:
            events = sorted(group[target], key=lambda i: (bool(timed[i]), i in targets, i))
            at.update((event, position) for position, event in enumerate(events))
            found[key] = Cluster(events, [], {})
        found[key].links.append(Link([at[i] for i in sources], at[target], factor))
    for units in standbys:
        if cluster := found.get(id(group[units[0]])):
            cluster.waits.update((at[unit], [at[i] for i in units[:n]]) for n, unit in enumerate(units) if n)
    return list(found.values())
