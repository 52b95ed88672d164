"""The policy simulation on Weibull lives: against renewal-reward theory, and its speed."""

import heapq
import time

import numpy as np
from scipy import integrate, stats

from offline.maintenance.lives import Curve, Lives, draw_lives
from offline.maintenance.simulation import simulate
from twin.config.maintenance import Maintenance, Upkeep

LIFE = stats.weibull_min(2.5, scale=400)
UPKEEP = Upkeep(preventive_cost=1000, failure_cost=8000, preventive_time=1, repair_time=5, lead_time=10)
PLAN = Maintenance(components={"part": UPKEEP}, units=72, crews=2)


def in_python(lives: Lives, crossing: list[float], interval: float) -> float:
    """The same fleet as an ordinary event loop. Gives the share of lives that fail."""
    lengths, lead, typical = lives.length.tolist(), UPKEEP.lead_time, lives.length.mean()

    def job(life: int, began: float) -> tuple[float, int, float]:
        return began + min(interval, min(crossing[life], lengths[life]) + lead), life, began

    jobs = sorted(job(i, i * 0.618033988749895 % 1 * min(interval, typical)) for i in range(PLAN.units))
    crews, failures, following = [0.0] * 2, 0, PLAN.units
    while jobs:
        ready, life, began = heapq.heappop(jobs)
        start = max(ready, crews[0])
        failures += (failed := began + lengths[life] <= start)
        heapq.heapreplace(crews, done := start + (UPKEEP.repair_time if failed else UPKEEP.preventive_time))
        if following < len(lengths):
            heapq.heappush(jobs, job(following, done))
            following += 1
    return failures / len(lengths)


def main() -> None:
    ages = np.linspace(0, 2000, 8001)
    lives = draw_lives([Curve(ages, -LIFE.logsf(ages))], 1000, np.random.default_rng(0))
    intervals, thresholds = np.linspace(30, 800, 100), np.geomspace(1e-4, 2e-2, 100)

    upkeep = UPKEEP.model_copy(update={"lead_time": 0})
    found = simulate(lives, intervals, np.array([np.inf]), upkeep, Maintenance(components={"part": upkeep}))
    service, failed = (
        np.array([integrate.quad(LIFE.sf, 0, each)[0] for each in intervals]),
        LIFE.cdf(intervals),
    )
    theory, cost = (1000 + 7000 * failed) / (service + 1 + 4 * failed), found.cost(1000, 8000, 0)[0]
    print(
        f"age replacement, 100 intervals × 1,000 lives: cost within {np.abs(cost / theory - 1).max():.2%} of "
        f"theory; best interval {intervals[cost.argmin()]:.0f}, in theory {intervals[theory.argmin()]:.0f}"
    )

    start = time.process_time()
    found = simulate(lives, intervals, thresholds, UPKEEP, PLAN)
    took = time.process_time() - start
    crossings, start = lives.crossings(thresholds).tolist(), time.process_time()
    peer = [[in_python(lives, row, float(each)) for each in intervals[::5]] for row in crossings[::5]]
    apart = np.abs(found.failure_share[::5, ::5] - peer).max()
    slower = (time.process_time() - start) * 25 / took
    print(
        f"10,000 policies × 1,000 lives, 72 units and 2 crews: {took:.2f} s of CPU, {slower:.0f}× faster "
        f"than a Python event loop; on 400 of them the shares that fail differ by {apart:g}"
    )


if __name__ == "__main__":
    main()
