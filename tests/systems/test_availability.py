"""The simulation against Markov chains and renewal theory."""

import json
import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from offline.systems.analysis import from_files, subject_of
from offline.systems.availability import simulate
from tests.support import shared
from twin.errors import InputError
from twin.fault_trees.tree import BasicEvent, Edge, FaultTree, Gate, Group


def repairable(rate, mean_repair):
    return BasicEvent(rate=rate, repair={"distribution": "exponential", "mean": mean_repair})


def pair(kind, a, b=None, **more):
    return FaultTree("top", {"top": Gate(kind, ["a", "b"])}, {"a": a, "b": b or a}, **more)


def agrees(estimate, value):
    """Within 3.5 standard errors, which are themselves small."""
    error = (estimate["high"] - estimate["mean"]) / 1.96
    return abs(estimate["mean"] - value) < 3.5 * error < 0.15 * abs(value)


@pytest.mark.parametrize(
    ("tree", "first", "second"),
    [
        (pair("and", repairable(0.01, 10)), 0.02, 0.01),
        (pair("standby", repairable(0.01, 10)), 0.01, 0.01),
        (pair("and", repairable(0.01, 10), edges=[Edge("a", "b", 4), Edge("b", "a", 4)]), 0.02, 0.04),
    ],
)
def test_a_redundant_pair_follows_its_markov_chain(tree, first, second):
    result = simulate(subject_of(tree, 200), 20_000)
    chain = np.array([[-first, first, 0], [0.1, -0.1 - second, second], [0, 0.2, -0.2]])
    down = np.array([linalg.expm(chain * time)[0, 2] for time in np.arange(0.5, 200)])
    assert agrees(result["unavailability"], down.mean())
    assert agrees(result["over_time"][24]["cumulative"], down[:100].mean())
    assert result["over_time"][0]["unavailability"]["mean"] < 0.3 * down[-1]
    assert agrees(result["mttf"], -np.linalg.solve(chain[:2, :2], np.ones(2))[0])
    assert agrees(result["mttr"], 5)


def test_any_distributions_settle_at_the_ratio_of_their_means():
    life, repair = (
        {"distribution": "weibull", "shape": 2.5, "scale": 100},
        {"distribution": "lognormal", "mean": 8, "std": 6},
    )
    result = simulate(subject_of(pair("or", BasicEvent(life=life, repair=repair)), 20_000), 2000)
    mean = stats.weibull_min(2.5, scale=100).mean()
    assert agrees(result["over_time"][-1]["unavailability"], 1 - (mean / (mean + 8)) ** 2)
    assert agrees(result["mttf"], mean / 2**0.4)
    assert (result["events"]["a"]["mttf"], result["events"]["a"]["mttr"]) == pytest.approx(
        (mean, 8), rel=1e-3
    )


def test_an_edge_changes_an_ageing_hazard_in_mid_life():
    wearing = BasicEvent(life={"distribution": "weibull", "shape": 2, "scale": 100})
    tree = pair("and", BasicEvent(rate=0.02), wearing, edges=[Edge("a", "b", 3)])
    start = stats.expon(scale=50)
    by_99 = start.expect(lambda t: -np.expm1(-((t / 100) ** 2) - 3 * (0.99**2 - (t / 100) ** 2)), ub=99)
    result = simulate(subject_of(tree, 100), 20_000)
    assert agrees(result["over_time"][-1]["unavailability"], by_99)
    assert result["mttr"]["mean"] is None


def test_a_common_cause_and_a_failure_on_demand():
    tree = pair("and", repairable(1e-3, 10), groups={"g": Group(["a", "b"], "beta", [0.2])})
    shared_cause, alone = 2e-3 / 1.002, 8e-3 / 1.008
    assert agrees(simulate(subject_of(tree, 1e5), 500)["unavailability"], shared_cause + alone**2)
    tree = pair("and", repairable(0.01, 10), BasicEvent(probability=0.3))
    assert agrees(simulate(subject_of(tree, 5000), 4000)["unavailability"], 0.3 / 11)


def test_solar_agrees_with_the_analytic_value_and_its_sensitivity(cli, fleet_of):
    run = cli("tree", "solar", "--mission-time", 10_000, "--simulate", 3000, "--sensitivity", "--json")
    result, events = json.loads(run.out)["simulation"], fleet_of("solar").config.models["solar"].system.events
    odds = {name: float(e.rate.text) * e.repair.mean for name, e in events.items() if "breaker" not in name}
    up = math.prod(1 / (1 + each) for each in odds.values())
    assert agrees(result["unavailability"], 1 - up)
    learned = np.array([float(e.rate.text) for e in events.values() if e.learn])
    known = 5.519e-4 - learned.sum()
    mttf = integrate.quad(lambda t: math.exp(-known * t) / np.prod(1 + learned * t), 0, 1e6, limit=200)[0]
    assert agrees(result["mttf"], mttf)
    assert agrees(result["events"]["solder"]["if_doubled"], up * odds["solder"] / (1 + 2 * odds["solder"]))


def test_no_failure_seen_is_not_reported_as_certainty():
    result = simulate(subject_of(pair("and", repairable(1e-12, 1)), 10), 100)
    assert result["unavailability"] == {"mean": 0, "low": 0, "high": 0.03}
    assert (result["mttf"]["mean"], result["mttf"]["censored"]) == (None, 100)


def test_what_cannot_be_simulated_is_refused():
    with pytest.raises(InputError, match="times the limit"):
        simulate(subject_of(pair("and", repairable(10, 0.1)), 1e9), 1000)
    with pytest.raises(InputError, match="no life to simulate"):
        simulate(from_files([shared("fault-trees/mef/HIPPS.xml")]), 10)
