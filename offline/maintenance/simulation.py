"""A fleet's lives under each policy of a grid, with spares to wait for and crews to share."""

from typing import NamedTuple

import numpy as np

from offline.maintenance.lives import Lives
from twin.config.maintenance import Maintenance, Upkeep
from twin.numeric import Array, Floats, compiled


class PolicyOutcomes(NamedTuple):
    """For each (threshold, interval). Costs come afterwards, so that varying them needs no new simulation."""

    failure_share: Floats  # of lives
    service: Floats  # the mean over a life
    downtime: Floats

    @property
    def cycle(self) -> Floats:
        return np.maximum(self.service + self.downtime, 1e-100)

    @property
    def availability(self) -> Floats:
        return self.service / self.cycle

    @property
    def failure_rate(self) -> Floats:
        return self.failure_share / self.cycle

    def cost(self, preventive: float, failure: float, downtime: float) -> Floats:
        """For each unit of age, by the renewal-reward theorem."""
        share = self.failure_share
        return (preventive * (1 - share) + failure * share + downtime * self.downtime) / self.cycle


def simulate(
    lives: Lives,
    intervals: Floats,
    thresholds: Floats,
    upkeep: Upkeep,
    plan: Maintenance,
    wanted: Array | None = None,
) -> PolicyOutcomes:
    """Every policy meets the same lives, so that their differences are not noise.

    With `wanted`, only the policies that it marks are simulated, and the others' outcomes are 0.
    """
    if wanted is None:
        wanted = np.ones((len(thresholds), len(intervals)), bool)
    crews = plan.crews if plan.crews and plan.crews < plan.units else 0
    times = float(upkeep.lead_time), float(upkeep.preventive_time), float(upkeep.repair_time)
    totals = _grid(lives.length, lives.crossings(thresholds), intervals, wanted, *times, plan.units, crews)
    return PolicyOutcomes(*totals / len(lives.length))


@compiled
def _sink(keys: Floats, values: Floats, key: float, value: float) -> None:
    """Put this entry in place of the least of a heap."""
    at = 0
    while 2 * at + 1 < len(keys):
        child = 2 * at + 1
        if child + 1 < len(keys) and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= key:
            break
        keys[at], values[at], at = keys[child], values[child], child
    keys[at], values[at] = key, value


@compiled
def _grid(
    lengths: Floats,
    crossings: Floats,
    intervals: Floats,
    wanted: Array,
    lead: float,
    preventive: float,
    repair: float,
    units: int,
    crews: int,
) -> Floats:
    """Failures, service and downtime, summed over the lives.

    The spare is ordered in time for the interval, on crossing the threshold, or at failure, whichever is
    first. The job is ready when the spare arrives, and the unit runs until a crew comes or it fails.
    """
    count, typical = len(lengths), lengths.sum() / len(lengths)
    totals = np.zeros((3, len(crossings), len(intervals)))
    ready, began, which = np.empty(units), np.empty(count), np.empty(units)
    free, spare = np.empty(max(crews, 1)), np.empty(max(crews, 1))
    for row in range(len(crossings)):
        for column in np.flatnonzero(wanted[row]):
            interval, crossing = intervals[column], crossings[row]
            failures = service = downtime = 0.0
            for unit in range(units):
                ready[unit] = -np.inf
            for crew in range(crews):
                free[crew] = -np.inf
            for step in range(count + units if crews else count):
                # The units start out of step, as in a fleet that has been running for years.
                clock = (step * 0.618033988749895) % 1 * min(interval, typical)
                if not crews or step >= units:
                    life = int(which[0]) if crews else step
                    length = lengths[life]
                    start = min(interval, min(crossing[life], length) + lead)
                    if crews:
                        start = max(start, free[0] - began[life])
                    failed = length <= start
                    work = repair if failed else preventive
                    failures += failed
                    service += min(length, start)
                    downtime += max(start - length, 0.0) + work
                    if crews:
                        clock = began[life] + start + work
                        _sink(free, spare, clock, 0.0)
                if crews and step < count:
                    began[step] = clock
                    _sink(
                        ready,
                        which,
                        clock + min(interval, min(crossing[step], lengths[step]) + lead),
                        float(step),
                    )
                elif crews:
                    _sink(ready, which, np.inf, 0.0)
            totals[0, row, column], totals[1, row, column], totals[2, row, column] = (
                failures,
                service,
                downtime,
            )
    return totals
