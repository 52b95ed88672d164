"""Searches for the cheapest inspections that keep the top of the SFPOF's error band under a threshold."""

import heapq
import math
from typing import NamedTuple

from offline.growth.branches import Cohort, FleetRisk, Population, Schedule

MAX_INSPECTIONS = 100
_RIVALS = 4  # a schedule is given up once this many that cost no more have reached as far


class ScheduleSearch(NamedTuple):
    population: Population
    threshold: float
    step: float  # inspections fall on multiples of this

    def cheapest(self) -> Schedule:
        """Each inspection is as late as it may be, where flaws are largest; the methods are searched by cost.

        If no schedule holds to the end, the one that holds longest.
        """
        population, methods = self.population, self.population.growth.inspections
        queue: list[tuple[float, int, tuple[tuple[float, str], ...]]] = [
            (0.0, -self._reach(population.new, 0), ())
        ]
        reached: list[int] = []
        longest: Schedule = ()
        while queue:
            cost, reach, schedule = heapq.heappop(queue)
            reach = -reach
            if reach >= self._last:
                return schedule
            if reach > max(reached, default=0):
                longest = schedule
            if (
                not reach
                or len(schedule) >= MAX_INSPECTIONS
                or sum(each >= reach for each in reached) >= _RIVALS
            ):
                continue
            reached.append(reach)
            fleet, age = population.after(schedule), self._age(reach)
            for name, method in methods.items():
                if (further := self._reach(population.inspected(fleet, age, name), reach)) > reach:
                    heapq.heappush(queue, (cost + method.cost, -further, (*schedule, (age, name))))
        return longest

    def fixed_interval(self) -> Schedule | None:
        """The cheapest schedule of one method at every multiple of one interval."""
        population, best, until = self.population, [], self.population.growth.until
        for name, method in population.growth.inspections.items():
            for count in range(MAX_INSPECTIONS + 1):
                interval = until / (count + 1)  # the shortest that needs no more than this many
                schedule = [(interval * (k + 1), name) for k in range(count)]
                if all(self._holds(risk) for _, risk, _ in population.follow(schedule, [until])):
                    best.append((method.cost * count, schedule))
                    break
        return min(best)[1] if best else None

    @property
    def _last(self) -> int:
        return math.ceil(self.population.growth.until / self.step - 1e-9)

    def _age(self, steps: int) -> float:
        return min(float(f"{steps * self.step:.12g}"), self.population.growth.until)

    def _holds(self, risk: FleetRisk) -> bool:
        return risk.top(self.population.growth.sfpof) <= self.threshold

    def _reach(self, fleet: Cohort, steps: int) -> int:
        """The last step, from this one on, up to which the threshold holds with no further inspection."""
        while steps < self._last and self._holds(self.population.risk(fleet, self._age(steps + 1))):
            steps += 1
        return steps
