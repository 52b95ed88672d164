"""Availability, MTTF and MTTR of a repairable system, with confidence intervals, from simulated missions."""

import math
from typing import Any

import numpy as np

from offline.systems import missions
from offline.systems.analysis import Subject
from offline.systems.build import used_variables
from offline.systems.compiler import Compiled
from offline.systems.missions import LOG_HAZARDS, NEVER, POINTS, EventLaws, run_missions
from twin.config.distributions import Distribution
from twin.errors import InputError
from twin.numeric import Floats
from twin.parts import Ageing
from twin.systems.condition import Laws

MAX_RUNS = 200_000
MAX_WORK = 4e9  # events looked at, over all missions: about half a minute
_EXTRA_WORK = 3e8  # for following runs past their mission, to the first failure or the end of an outage
_Z = 1.959964
_NONE_SEEN = 3.0  # with no case in n runs, up to this many in n are likely at 95%

MeanWithInterval = dict[str, float | None]


def simulate(subject: Subject, runs: int, sensitivity: bool = False) -> dict[str, Any]:
    """Each event starts new, and has a repair crew of its own."""
    tree, mission = subject.tree, subject.mission_time
    assert tree.top
    if not (2 <= runs <= MAX_RUNS and mission > 0):
        raise InputError(f"a simulation takes 2 to {MAX_RUNS:,} runs, and a mission time above 0.")
    compiled = Compiled(tree, [tree.top])
    names, nodes, root = compiled.variables, compiled.diagram.nodes, int(compiled.diagram.roots[0])
    used, plan = used_variables(tree, [tree.top]).tolist(), _plan(subject)
    varied = [i for i in used if plan.scale[i] > 0] if sensitivity else []
    work = _work(plan, mission) * runs * (1 + len(varied))
    if work > MAX_WORK:
        raise InputError(
            f"this simulation is {work / MAX_WORK:.2g} times the limit. Use fewer runs or a shorter mission"
            + (", or leave out --sensitivity." if sensitivity else ".")
        )
    extra = max(int(_EXTRA_WORK / (runs * (len(names) + 20))), 10)
    tallies, periods, (lost, squares, faults) = run_missions(nodes, root, plan, mission, runs, extra)
    downtime = tallies[:, missions.DOWNTIME] / mission
    times = mission * np.arange(1, POINTS + 1) / POINTS
    result: dict[str, Any] = {
        "runs": runs,
        "unavailability": _share(downtime),
        "outages": _mean(tallies[:, missions.OUTAGES]),
        "mttf": _mttf(tallies),
        "mttr": _ratio(tallies[:, missions.OUTAGE_TIME], tallies[:, missions.OUTAGES]),
        "over_time": [
            {
                "time": float(time),
                "unavailability": _share(period / times[0]),
                "cumulative": _share(total / time),
            }
            for time, period, total in zip(times, periods.T, periods.cumsum(axis=1).T, strict=True)
        ],
        "events": {},
    }
    for i in used:
        mean = lost[i] / runs / mission
        error = math.sqrt(max(squares[i] / runs / mission**2 - mean**2, 0) / (runs - 1))
        result["events"][names[i]] = {
            "unavailability": _interval(mean, error) if mean else _share(np.zeros(runs)),
            "faults": float(faults[i] / runs),
            "mttf": _mean_time(plan, plan.life[i], plan.scale[i]),
            "mttr": _mean_time(plan, plan.repair[i], 1.0),
        }
    for i in varied:
        scale = plan.scale.copy()
        scale[i] *= 2
        doubled = run_missions(nodes, root, plan._replace(scale=scale), mission, runs, 0)[0]
        change = doubled[:, missions.DOWNTIME] / mission - downtime
        result["events"][names[i]]["if_doubled"] = _mean(change, least=-1.0)
    return result


def _interval(mean: float, error: float, least: float = 0.0) -> MeanWithInterval:
    if not math.isfinite(mean + error):
        return dict.fromkeys(("mean", "low", "high"))
    return {
        "mean": float(mean),
        "low": float(max(mean - _Z * error, least)),
        "high": float(mean + _Z * error),
    }


def _mean(values: Floats, least: float = 0.0) -> MeanWithInterval:
    return _interval(values.mean(), values.std(ddof=1) / math.sqrt(len(values)), least)


def _share(values: Floats) -> MeanWithInterval:
    """Seeing no downtime does not show that there is none."""
    estimate = _mean(values)
    return {**estimate, "high": min(estimate["high"] or _NONE_SEEN / len(values), 1.0)}


def _ratio(totals: Floats, counts: Floats) -> MeanWithInterval:
    if counts.sum() < 2 or not np.isfinite(totals).all():
        return _interval(math.nan, 0)
    ratio = totals.sum() / counts.sum()
    return _interval(ratio, (totals - ratio * counts).std(ddof=1) / math.sqrt(len(counts)) / counts.mean())


def _mttf(tallies: Floats) -> dict[str, Any]:
    """To the first failure. Runs given up before it count by their length, as for a constant failure rate."""
    first, followed = tallies[:, missions.FIRST_FAILURE], tallies[:, missions.FOLLOWED]
    failed = np.isfinite(first)
    return {**_ratio(np.minimum(first, followed), failed * 1.0), "censored": int((~failed).sum())}


def _mean_time(plan: EventLaws, row: int, scale: float) -> float | None:
    if row < 0 or not scale:
        return None
    hazards = np.exp(LOG_HAZARDS)
    logs = np.interp(LOG_HAZARDS - math.log(scale), LOG_HAZARDS, plan.tables[row])
    past = np.maximum(LOG_HAZARDS - math.log(scale) - LOG_HAZARDS[-1], 0)
    logs += past * (plan.tables[row, -1] - plan.tables[row, -2]) / (LOG_HAZARDS[-1] - LOG_HAZARDS[-2])
    if logs.max() >= NEVER - 1:
        return None
    return float(np.trapezoid(np.exp(logs - hazards) * hazards, LOG_HAZARDS))


def _work(plan: EventLaws, mission: float) -> float:
    """For one mission, as if every edge were in force."""
    scale, changes = plan.scale.copy(), 2.0
    for _, target, factor in plan.edges:
        scale[int(target)] *= max(factor, 1.0)
    for life, repair, each in zip(plan.life, plan.repair, scale, strict=True):
        if life >= 0:
            cycle = (_mean_time(plan, life, each) or math.inf) + (_mean_time(plan, repair, 1.0) or math.inf)
            changes += 2 * mission / cycle if repair >= 0 else 1
    return changes * (len(scale) + len(plan.edges) + 20)


def _table_of(times: Distribution) -> Floats:
    from scipy.special import ndtri_exp

    return np.log(np.maximum(times.from_normal(-ndtri_exp(-np.exp(LOG_HAZARDS))), 1e-300))


def _table_for(component: Ageing, mission: float) -> Floats:
    times = mission * np.logspace(-9, 6, 3001)
    hazards = -np.log1p(-np.minimum(component.pf_within(times), 1 - 1e-16))
    logs = np.log(np.maximum(np.maximum.accumulate(hazards), 1e-300))
    table = np.interp(LOG_HAZARDS, logs, np.log(times), right=NEVER)
    if hazards[-1] > 30:  # certain failure hides the rest of the curve: go on at its last slope
        known = int(np.searchsorted(LOG_HAZARDS, 3.0))
        table[known:] = table[known] + np.arange(len(table) - known) * (table[known] - table[known - 1])
    return table


def _plan(subject: Subject) -> EventLaws:
    tree, laws = subject.tree, Laws(subject.tree, subject.mission_time)
    if subject.sampled:
        raise InputError("limit states that depend on each other have no times to failure to simulate.")
    tables = [LOG_HAZARDS]  # a unit exponential, which a scale makes any other
    size = len(laws.names)
    life, repair, before = (np.full(size, -1, np.int64) for _ in range(3))
    scale, doubt = subject.chances.p.copy(), np.zeros(size)

    def add(table: Floats) -> int:
        tables.append(table)
        return len(tables) - 1

    for i, (name, event) in enumerate(tree.events.items()):
        component = subject.components.get(name)
        if event.rate is not None:
            life[i], scale[i], doubt[i] = 0, event.rate, event.learn or 0.0
        elif event.life:
            life[i], scale[i] = add(_table_of(Distribution(**event.life))), 1.0
        elif isinstance(component, Ageing):
            life[i], scale[i] = add(_table_for(component, subject.mission_time)), 1.0
        elif event.snapshot:
            raise InputError(
                f"{name!r} has a probability at the mission time but no life to simulate. Use <exponential>, "
                "<Weibull> with no shift or <GLM> with no failure on demand, over <system-mission-time/>; "
                "or give it a 'rate' or a 'life' in a config."
            )
        if event.repair:
            repair[i] = add(_table_of(Distribution(**event.repair)))
    for name, cause in laws.causes.items():  # it strikes and is repaired like its group's first member
        i, first = laws.at[name], laws.at[tree.groups[cause.group].members[0]]
        if life[first] >= 0:
            life[i], repair[i], scale[i] = life[first], repair[first], scale[first] * cause.share
    for group in tree.groups.values():
        timed = [laws.at[member] for member in group.members if life[laws.at[member]] >= 0]
        if 0 < len(timed) < len(group.members):
            raise InputError(f"to be simulated, {', '.join(group.members)} must all have a life, or none.")
        scale[timed] *= group.shares()[0]
    for units in laws.standbys:
        before[units[1:]] = units[:-1]
    edges = np.array([(laws.at[a], laws.at[b], factor) for a, b, factor in tree.edges], float).reshape(-1, 3)
    return EventLaws(np.array(tables), life, repair, scale, doubt, before, edges)
