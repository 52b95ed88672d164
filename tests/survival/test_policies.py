"""The policy simulation and the least CVaR, against theory."""

from functools import partial
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from offline.maintenance.lives import Curve, HazardPath, Lives, draw_lives, replay_lives
from offline.maintenance.search import PolicySearch, pareto
from offline.maintenance.simulation import simulate
from offline.maintenance.sources import UnitGroup
from offline.maintenance.timing import least_cvar
from twin.config.maintenance import Maintenance, Upkeep

LIFE = stats.weibull_min(2.5, scale=400)
AGES = np.linspace(0, 2000, 8001)
WEIBULL = [Curve(AGES, -LIFE.logsf(AGES))]
NEVER = np.array([np.inf])


def costs(plan=None, **keys):
    upkeep = Upkeep(**{"preventive_cost": 1000, "failure_cost": 8000, **keys})
    return upkeep, Maintenance(components={"part": upkeep}, **(plan or {}))


def theory(interval, planned=0.0, outage=0.0, downtime_cost=0.0):
    """Cost rate and availability of age replacement, by the renewal-reward theorem."""
    service, failed = integrate.quad(LIFE.sf, 0, interval)[0], LIFE.cdf(interval)
    down = planned * (1 - failed) + outage * failed
    return (1000 + 7000 * failed + downtime_cost * down) / (service + down), service / (service + down)


@pytest.fixture(scope="module")
def lives():
    return draw_lives(WEIBULL, 4000, np.random.default_rng(0))


def search(upkeep, plan):
    return PolicySearch(
        UnitGroup("fleet", lambda count, random: draw_lives(WEIBULL, count, random), {}, []), upkeep, plan, 0
    )


def test_age_replacement_matches_renewal_reward(lives):
    intervals = np.array([30.0, 100, 200, 400, 800, np.inf])
    found = simulate(lives, intervals, NEVER, *costs(preventive_time=2, repair_time=9))
    cost, availability = np.transpose([theory(each, 2, 9, 50) for each in intervals])
    assert found.cost(1000, 8000, 50)[0] == pytest.approx(cost, rel=2e-3)
    assert found.availability[0] == pytest.approx(availability, abs=1e-4)


def test_a_threshold_is_the_interval_at_which_it_is_reached_plus_the_lead_time(lives):
    upkeep, plan = costs(lead_time=20.0)
    found = simulate(lives, NEVER, np.array([LIFE.pdf(150) / LIFE.sf(150)]), upkeep, plan)
    waiting = 20 * LIFE.cdf(150) + integrate.quad(lambda t: (170 - t) * LIFE.pdf(t), 150, 170)[0]
    assert found.failure_share.item() == pytest.approx(LIFE.cdf(170), abs=1e-3)
    assert found.downtime.item() == pytest.approx(waiting, rel=0.01)


def test_one_crew_matches_the_machine_repairman_formula():
    """Takács' availability of N machines with exponential lives and one crew with a fixed repair time."""
    units, mean, repair = 8, 100.0, 12.0
    lengths = np.random.default_rng(1).exponential(mean, 200_000)
    many = Lives(lengths, np.zeros(len(lengths), int), [HazardPath(np.zeros(1), np.zeros(1))])
    found = simulate(many, NEVER, NEVER, *costs({"units": units, "crews": 1}, repair_time=repair))
    total = sum(
        comb(units - 1, k) * np.prod(np.expm1(np.arange(1, k + 1) * repair / mean)) for k in range(units)
    )
    idle = 1 / (1 + units * repair / mean * total)
    assert found.availability.item() == pytest.approx((1 - idle) * mean / (units * repair), rel=0.005)


def test_the_papers_monotonicity_and_extreme_values(lives):
    intervals = np.array([1, *range(30, 366, 15), 1500], float)  # the paper's grid, and two extremes
    found = simulate(lives, intervals, NEVER, *costs(repair_time=10))
    assert (np.diff(found.failure_share) > 0).all()
    assert (np.diff(found.downtime) > 0).all()
    assert (np.diff(found.availability) < 0).all()
    cost = found.cost(1000, 8000, 0)[0]
    assert cost[0] > 50 * cost.min()  # planned work, all the time
    assert found.downtime[0, -1] == pytest.approx(10)  # every life ends in failure


def test_the_search_finds_the_theoretical_optimum_and_heeds_the_floor():
    best = optimize.minimize_scalar(lambda t: theory(t, 1, 30)[0], bounds=(20, 800))
    free = search(*costs(preventive_time=1, repair_time=30))
    cheapest = free.policy(free.chosen)
    assert cheapest["cost"] == pytest.approx(best.fun, rel=0.005)
    assert cheapest["service"] == pytest.approx(integrate.quad(LIFE.sf, 0, best.x)[0], rel=0.1)
    floor = cheapest["availability"] + 0.003
    bound = search(*costs({"min_availability": floor}, preventive_time=1, repair_time=30))
    assert bound.policy(bound.chosen)["availability"] >= floor
    assert bound.policy(bound.chosen)["cost"] > cheapest["cost"]
    hopeless = search(*costs({"min_availability": 0.9999}, preventive_time=1, repair_time=30))
    assert not hopeless.policy(hopeless.chosen)["feasible"]


@pytest.mark.parametrize("floor", [0, 0.99999])
def test_without_wear_out_it_runs_to_failure(floor):
    steady = [Curve(AGES * 10, AGES / 40)]
    found = PolicySearch(
        UnitGroup("fleet", lambda n, random: draw_lives(steady, n, random), {}, []),
        *costs({"min_availability": floor}, repair_time=5),
        0,
    )
    assert found.setting(found.chosen) == {"interval": None, "threshold": None}


@pytest.mark.parametrize("floor", [0, 0.98])
def test_the_sensitivity_finds_the_best_policy_of_the_whole_grid(floor):
    curves = [Curve(AGES, (AGES / scale) ** 3) for scale in (300, 600)]
    draw, harder = (partial(draw_lives, curves, factors=each) for each in (1.0, 3.0))
    upkeep, plan = costs({"min_availability": floor}, preventive_time=1, repair_time=30)
    found = PolicySearch(UnitGroup("fleet", draw, {"harder": harder}, curves), upkeep, plan, 0)
    *_, varied = found.sensitivity()
    outcomes = simulate(
        harder(len(found.lives.length), np.random.default_rng(0)),
        found.intervals,
        found.thresholds,
        upkeep,
        plan,
    )
    cost = outcomes.cost(1000, 8000, 0)
    assert varied["cost"] == pytest.approx(cost[outcomes.availability >= floor].min(), rel=3e-3)
    assert varied["regret"] == pytest.approx(cost[found.chosen] / varied["cost"] - 1)


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=30))
def test_the_pareto_front_is_exactly_the_undominated(points):
    undominated = {p for p in points if not any(q != p and all(np.less_equal(q, p)) for q in points)}
    assert sorted(points[i] for i in pareto(np.array(points, float))) == sorted(undominated)


def test_unfinished_lives_are_completed_without_bias():
    random = np.random.default_rng(2)
    life, watched = LIFE.rvs(600, random_state=random), random.uniform(50, 1200, 600)
    ages = [np.arange(0, end, 10.0) for end in np.minimum(life, watched)]
    age = np.concatenate(ages)
    stored = {
        "life": np.repeat(np.arange(600), list(map(len, ages))),
        "age": age,
        "exit": np.minimum(life, watched),
    }
    stored |= {"hazard": age + random.random(len(age)), "failed": life <= watched}
    assert replay_lives(stored, 4000, random).length.mean() == pytest.approx(life.mean(), rel=0.03)


@pytest.mark.parametrize("confidence", [0.5, 0.95])
def test_least_cvar_matches_sorted_losses(confidence):
    found = least_cvar(WEIBULL, *costs({"confidence": confidence}))
    life = LIFE.ppf((np.arange(200_000) + 0.5) / 200_000)

    def brute(time):
        loss = np.where(life < time, 8000 / np.maximum(life, 0.01 * LIFE.median()), 1000 / time)
        return np.sort(loss)[int(confidence * len(loss)) :].mean()

    curve = found["curve"]
    assert curve["cvar"][::20] == pytest.approx([brute(t) for t in curve["times"][::20]], rel=2e-3)
    assert brute(found["time"]) < min(brute(0.9 * found["time"]), brute(1.1 * found["time"]))


@pytest.mark.parametrize("seed", range(3))
def test_no_row_of_the_pareto_front_beats_the_chosen_policy(seed, monkeypatch):
    monkeypatch.setattr("offline.maintenance.search.LIVES", 500)
    monkeypatch.setattr("offline.maintenance.search._NOISE", 0.2)  # so that simplicity would win by far
    ages = np.linspace(0, 5000, 400)
    curves = [Curve(ages, (ages / scale) ** 3) for scale in (600, 1000, 1500)]
    upkeep = Upkeep(preventive_cost=1, failure_cost=8, repair_time=5)
    source = UnitGroup("fleet", partial(draw_lives, curves), {}, curves)
    search = PolicySearch(source, upkeep, Maintenance(components={"c": upkeep}), seed)
    chosen = search.policy(search.chosen)
    assert any(all(row[key] == chosen[key] for key in ("cost", "failure_rate")) for row in search.front())
