"""The discrete-event simulation of a repairable system.

Every life and repair time is drawn as a cumulative hazard and turned into a time by a table, so any
distribution will do, and an edge can change a hazard in mid-life. Each event has random numbers of its own in
each run, so the difference between two simulations that differ in one rate has little noise.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.numeric import Array, Floats, compiled
from twin.systems.diagram import FIRST

POINTS = 50  # periods of the mission
_LEAST, _PER_UNIT = -30, 64
LOG_HAZARDS = _LEAST + np.arange(34 * _PER_UNIT + 1) / _PER_UNIT
NEVER = 700.0  # as the logarithm of a time
DOWNTIME, OUTAGES, OUTAGE_TIME, FIRST_FAILURE, FOLLOWED = range(5)


class EventLaws(NamedTuple):
    """By variable."""

    tables: Floats  # log times at `LOG_HAZARDS`
    life: Array  # the row of `tables`; −1 for an event that has failed from the start, or never will
    repair: Array  # likewise; −1 for one that is never repaired
    scale: Floats  # on the hazard; or the probability, for an event without a life
    doubt: Floats  # for a learned rate, the shape of the gamma distribution that each run draws it from; or 0
    before: Array  # the unit that a cold spare waits behind, or −1
    edges: Floats  # source, target, factor


@compiled
def _uniform(run: int, event: int, draw: int) -> float:
    """SplitMix64 of the three counters."""
    x = np.uint64((run * 0x3C6EF372FE94F82B + event) * 0x2545F4914F6CDD1D + draw * 0x1E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((x ^ (x >> np.uint64(31))) >> np.uint64(11)) + 0.5) / 2.0**53


@compiled
def _time_at(tables: Floats, row: int, hazard: float) -> float:
    """A power law between the table's points, and past its end."""
    at = max((math.log(hazard) - _LEAST) * _PER_UNIT, 0.0)
    low = int(min(at, tables.shape[1] - 2.0))
    log = tables[row, low] + (at - low) * (tables[row, low + 1] - tables[row, low])
    return math.exp(log) if log < NEVER - 1 else math.inf


@compiled
def _hazard_at(tables: Floats, row: int, age: float) -> float:
    log, low, high = math.log(age), 0, tables.shape[1] - 1
    if log <= tables[row, 0]:
        return 0.0
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if tables[row, middle] < log else (low, middle)
    at = low + (log - tables[row, low]) / max(tables[row, high] - tables[row, low], 1e-12)
    return math.exp(at / _PER_UNIT + _LEAST)


@compiled
def _has_failed(nodes: Array, root: int, down: Array, path: Array) -> bool:
    """Walk down the diagram. A test that is itself a part of the tree is walked first."""
    depth, slot = 0, root
    while True:
        if slot >= FIRST + len(down):
            path[depth], slot, depth = slot, int(nodes[slot, 0]), depth + 1
        else:
            failed = slot == 1 if slot < FIRST else down[slot - FIRST] != 0
            if depth == 0:
                return failed
            depth -= 1
            slot = int(nodes[path[depth], 2 if failed else 1])


@compiled
def run_missions(
    nodes: Array, root: int, plan: EventLaws, mission: float, runs: int, extra: int
) -> tuple[Floats, Floats, Floats]:
    """By run: its tallies, and each period's downtime. By event: its downtime, that squared, its faults."""
    tables, life, repair, scale, doubt, before, edges = plan
    n, period = len(life), mission / POINTS
    tallies, periods, events = np.zeros((runs, 5)), np.zeros((runs, POINTS)), np.zeros((3, n))
    down, draws, path = np.zeros(n, np.int64), np.zeros(n, np.int64), np.zeros(n + 1, np.int64)
    # A working event has `left` of its cumulative hazard to go, was `age` old at `since`, and runs at `pace`.
    due, left, age, since = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    pace, lost, factor, drawn = np.zeros(n), np.zeros(n), np.zeros(n), np.ones(n)
    # This seeds numba's own generator, so that every simulation draws the same learned rates.
    np.random.seed(0)  # noqa: NPY002
    for run in range(runs):
        for i in range(n):
            if doubt[i]:
                drawn[i] = max(np.random.gamma(doubt[i], 1 / doubt[i]), 1e-100)  # noqa: NPY002
            draw = _uniform(run, i, 0)
            down[i], draws[i], left[i] = life[i] < 0 and draw < scale[i], 1, -math.log(draw)
            due[i], age[i], since[i], pace[i], lost[i] = math.inf, 0.0, 0.0, 0.0, mission * down[i]
        now, beyond, was_failed, counted = 0.0, 0, False, False
        tallies[run, FIRST_FAILURE] = math.inf
        while True:
            for i in range(n):
                factor[i] = scale[i] * drawn[i]
            for e in range(len(edges)):
                factor[int(edges[e, 1])] *= edges[e, 2] if down[int(edges[e, 0])] else 1.0
            soonest = 0
            for i in range(n):
                unit = before[i]
                while unit >= 0 and down[unit]:
                    unit = before[unit]
                wanted = factor[i] if unit < 0 else 0.0
                if life[i] >= 0 and not down[i] and wanted != pace[i]:
                    spent = _hazard_at(tables, life[i], age[i])
                    if pace[i]:
                        age[i] += now - since[i]
                        spent, earlier = _hazard_at(tables, life[i], age[i]), spent
                        left[i] = max(left[i] - pace[i] * (spent - earlier), 1e-300)
                    since[i], pace[i], due[i] = now, wanted, math.inf
                    if wanted:
                        due[i] = now + max(_time_at(tables, life[i], spent + left[i] / wanted) - age[i], 0.0)
                if due[i] < due[soonest]:
                    soonest = i
            failed, then = _has_failed(nodes, root, down, path), due[soonest]
            if failed and not was_failed:
                counted = now < mission
                tallies[run, OUTAGES] += counted
                tallies[run, FIRST_FAILURE] = min(tallies[run, FIRST_FAILURE], now)
            if failed and counted:
                tallies[run, OUTAGE_TIME] += then - now
                for k in range(
                    int(min(now, mission) / period), min(int(min(then, mission) / period) + 1, POINTS)
                ):
                    overlap = max(min(then, (k + 1) * period) - max(now, k * period), 0.0)
                    periods[run, k] += overlap
                    tallies[run, DOWNTIME] += overlap
            now, was_failed = then, failed
            if now >= mission:
                beyond += 1
                settled = tallies[run, FIRST_FAILURE] < math.inf and not (failed and counted)
                if settled or beyond > extra or now == math.inf:
                    break
            i, draw = soonest, -math.log(_uniform(run, soonest, draws[soonest]))
            draws[i], down[i] = draws[i] + 1, 1 - down[i]
            if down[i]:
                due[i] = now + _time_at(tables, repair[i], draw) if repair[i] >= 0 else math.inf
                lost[i] += max(min(due[i], mission) - now, 0.0)
                events[2, i] += now < mission
            else:
                due[i], left[i], age[i], pace[i] = math.inf, draw, 0.0, 0.0
        tallies[run, FOLLOWED] = now
        for i in range(n):
            events[0, i] += lost[i]
            events[1, i] += lost[i] ** 2
    return tallies, periods, events
