"""All that `twin plan` says about one growth component, as plain data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from offline.growth.branches import FleetRisk, Population, Schedule
from offline.growth.schedules import ScheduleSearch
from twin.built import BuiltModel
from twin.components.growth.curves import CurveBank, quantiles
from twin.components.growth.forecast import FlawForecast, round_step
from twin.components.renewal import LIFE_HAZARDS, life_from
from twin.errors import InputError

_POINTS = {"p05": 0.05, "p50": 0.5, "p95": 0.95}
_EXACT_AGES = 400  # a fleet with more distinct ages is interpolated


def study(
    built: BuiltModel,
    name: str,
    threshold: float | None = None,
    schedule: Sequence[tuple[float, str | None]] | None = None,
    fleet: Sequence[float] | None = None,
    within: float | None = None,
) -> dict[str, Any]:
    """Whatever is None comes from the config."""
    growth, horizon = built.model.components[name].growth, built.model.horizon
    assert growth and horizon
    banks = built.growth(name)["banks"]
    population = Population(growth, [CurveBank(bank) for bank in banks])
    threshold, fleet, within = threshold or growth.threshold, fleet or growth.fleet, within or horizon
    given = _given(population, name, schedule or [(age, None) for age in growth.schedule])
    if fleet and max(fleet) + within > growth.until + horizon:
        raise InputError(
            f"components.{name}: the fleet reaches age {max(fleet) + within:g}, past 'until' "
            "and the horizon. Raise 'until'."
        )
    forecast = FlawForecast(population.banks[0].flaws(), growth.sfpof, horizon)
    early = max(forecast.due(0, threshold) / 10, growth.until / 1000)
    search = ScheduleSearch(population, threshold, round_step(min(growth.until / 200, early)))
    schedules: dict[str, Schedule | None] = {"uninspected": [], "given": given or None}
    if growth.inspections:
        schedules |= {"cheapest": search.cheapest(), "fixed_interval": search.fixed_interval()}
    spacing = round_step(growth.until / 100)
    ages = [*(spacing * np.arange(growth.until / spacing - 1e-9)).tolist(), growth.until]
    scenarios = {}
    for key, each in schedules.items():
        if each is not None:
            scenarios[key] = _scenario(population, each, ages, threshold)
            if fleet:
                scenarios[key]["fleet"] = _fleet(population, each, np.array(fleet), within)
    sizes, lives = _sizes(population.banks[0], ages[:: len(ages) // 40]), _lives(population.banks[0])
    if (ceiling := built.model.ceilings.get(name)) is not None:  # the curves follow what lies above the size
        lives = [each | {"size": ceiling - each["size"]} for each in lives]
        mirrored = zip(_POINTS, reversed(_POINTS), strict=True)
        sizes |= {key: [ceiling - size for size in sizes[other]] for key, other in mirrored}
    return {
        "formulation": growth.sfpof,
        "threshold": threshold,
        "until": growth.until,
        "runs": sum(len(bank["weights"]) for bank in banks),
        "life": life_from(forecast.further(0, LIFE_HAZARDS)),
        "size": sizes,
        "life_from_size": lives,
        "fleet": {"ages": list(fleet), "within": within} if fleet else None,
        "scenarios": scenarios,
    }


def _given(population: Population, name: str, schedule: Sequence[tuple[float, str | None]]) -> Schedule:
    growth = population.growth
    for age, method in schedule:
        if not growth.inspections or (method and method not in growth.inspections):
            raise InputError(
                f"--schedule: {name} has no method {method or 'at all'} under 'inspections'. "
                f"It has: {', '.join(growth.inspections) or 'none'}."
            )
        if age > growth.until:
            raise InputError(f"--schedule: {age:g} is past the 'until' of {name}, {growth.until:g}.")
    if len({age for age, _ in schedule}) < len(schedule):
        raise InputError("--schedule: give each age once.")
    return sorted((age, method or next(iter(growth.inspections))) for age, method in schedule)


def _scenario(
    population: Population, schedule: Schedule, ages: list[float], threshold: float
) -> dict[str, Any]:
    growth, methods = population.growth, dict(schedule)
    rows = list(population.follow(schedule, ages))
    over = next((age for age, risk, _ in rows if risk.top(growth.sfpof) > threshold), None)
    inspections = [
        {"age": age, "method": methods[age], "found": found} for age, _, found in rows if found is not None
    ]
    return {
        "inspections": inspections,
        "cost": sum(growth.inspections[method].cost for method in methods.values()),
        "peak": max(getattr(risk, growth.sfpof) for _, risk, _ in rows),
        "holds": over is None,
        "holds_until": growth.until if over is None else _limit(population, schedule, over, threshold),
        "curves": {
            "age": [row[0] for row in rows],
            **{key: [getattr(row[1], key) for row in rows] for key in FleetRisk._fields},
        },
    }


def _limit(population: Population, schedule: Schedule, over: float, threshold: float) -> float:
    """The last age under the threshold, given the first that was seen above it."""
    done = [each for each in schedule if each[0] < over]
    fleet, under = population.after(done), done[-1][0] if done else 0.0
    for _ in range(30):
        middle = (under + over) / 2
        if population.risk(fleet, middle).top(population.growth.sfpof) > threshold:
            over = middle
        else:
            under = middle
    return under


def _fleet(population: Population, schedule: Schedule, ages: Any, within: float) -> dict[str, Any]:
    """Each unit has kept to the schedule so far, and has not failed."""
    points = np.union1d(ages, ages + within)
    if len(points) > _EXACT_AGES:
        points = np.linspace(points[0], points[-1], _EXACT_AGES)
    at, failed = np.array(
        [(age, risk.failed) for age, risk, _ in population.follow(schedule, points.tolist())]
    ).T
    logs = np.log(np.maximum(-np.log1p(-np.minimum(failed, 1 - 1e-16)), 1e-300))
    before, after = (np.exp(np.interp(each, at, logs)) for each in (ages, ages + within))
    # Rounding hides the hazard of an age that next to nothing survives to.
    hazards = np.where(after > 12, np.inf, np.maximum(after - before, 0))
    each = -np.expm1(-hazards)
    return {
        "pf": float(-np.expm1(-hazards.sum())),
        "expected_failures": float(each.sum()),
        "each": each.tolist(),
    }


def _spread(values: Any, weights: Any) -> dict[str, float]:
    return dict(zip(_POINTS, quantiles(values, weights, list(_POINTS.values())).tolist(), strict=True))


def _sizes(bank: CurveBank, ages: list[float]) -> dict[str, list[float]]:
    """Of all flaws, uninspected. One that has failed stays at the critical size."""
    rows = [_spread(bank.flaws().sizes(age), bank.weights) for age in ages]
    return {"age": ages, **{key: [row[key] for row in rows] for key in _POINTS}}


def _lives(bank: CurveBank) -> list[dict[str, float]]:
    """The age that a flaw of each of several sizes has left."""
    first, last = (_spread(each, bank.weights)["p50"] for each in (bank.flaws().sizes(0), bank.largest))
    lives = []
    for size in np.geomspace(max(first, last / 1000), last, 8)[:-1].tolist():
        left = np.maximum(bank.life - bank.clocks(bank.rows, np.full(len(bank.rows), size)), 0)
        lives.append({"size": size, **_spread(left, bank.weights)})
    return lives
