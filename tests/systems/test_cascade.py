"""Edges within the horizon against Markov chains, and outages that the tree does not explain."""

import json
import math
from itertools import product

import numpy as np
import pytest
from scipy import integrate, linalg

from tests.systems.live import PLANT, ask, heard, pf_of, system, tell
from twin import stored
from twin.asset import Asset
from twin.errors import Rejected


def edges(*each):
    return [{"from": source, "to": target, "factor": factor} for source, target, factor in each]


def markov(rates, links, fails, waits=None):
    """The chance that `fails(set of names)` holds after 100 hours, by the matrix exponential."""
    states = [
        frozenset(n for n, bit in zip(rates, bits, strict=True) if bit)
        for bits in product((0, 1), repeat=len(rates))
    ]
    at, generator = {state: i for i, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for state, (name, rate) in product(states, rates.items()):
        if name not in state and state >= (waits or {}).get(name, set()):
            rate *= math.prod(
                factor for source, target, factor in links if target == name and source in state
            )
            generator[at[state], [at[state], at[state | {name}]]] += -rate, rate
    return sum(p for p, state in zip(linalg.expm(100 * generator)[0], states, strict=True) if fails(state))


def rated(rates):
    return {name: {"rate": rate} for name, rate in rates.items()}


def random_system(seed, size):
    random = np.random.default_rng(seed)
    rates = {f"e{i}": float(10 ** random.uniform(-5, -2)) for i in range(size)}
    names = list(rates)
    pairs = [random.choice(names, 2, replace=False).tolist() for _ in range(size + 1)]
    links = [(*pair, float(10 ** random.uniform(-1, 4))) for pair in pairs]
    sets = [random.choice(names, random.integers(2, 4), replace=False).tolist() for _ in range(2)]
    gates = {"top": {"or": ["g0", "g1"]}, "g0": {"and": sets[0]}, "g1": {"and": sets[1]}}
    model = system(gates, rated(rates), edges=edges(*links))
    return model, markov(rates, links, lambda state: any(state >= set(each) for each in sets))


@pytest.mark.parametrize("seed", range(24))
def test_random_systems_match_their_markov_chain(asset_of, seed):
    model, wanted = random_system(seed, 3 + seed % 5)
    report = asset_of(model).record()["system"]
    assert report["pf"] == pytest.approx(wanted, rel=0.01)
    assert "upper_bound" not in report


@pytest.mark.parametrize(("limit", "value"), [("cascade.MAX_CHAIN", 1), ("live.MAX_ROWS", 1)])
@pytest.mark.parametrize("seed", range(12))
def test_what_is_too_large_is_bounded_and_says_so(asset_of, monkeypatch, limit, value, seed):
    monkeypatch.setattr(f"twin.systems.{limit}", value)
    model, wanted = random_system(seed, 3 + seed % 5)
    report = asset_of(model).record()["system"]
    assert report["upper_bound"]
    assert report["pf"] >= 0.995 * wanted >= 0.98 * math.erfc(report["beta_high"] / 2**0.5) / 2


def test_one_source_of_many_edges_is_bounded_closely(asset_of):
    targets = [f"t{i}" for i in range(30)]
    links = edges(*(("surge", name, 1e4) for name in targets))
    events = rated({"surge": 1e-5} | dict.fromkeys(targets, 1e-9))
    wanted = markov({"surge": 1e-5, "t": 30e-9}, [("surge", "t", 1e4)], lambda state: "t" in state)
    assert wanted < pf_of(asset_of(system({"top": {"or": targets}}, events, edges=links))) < 2 * wanted


def test_a_component_is_not_safe_when_a_likely_fault_would_wear_it_out(asset_of):
    model = system({"top": {"and": ["a", "b"]}}, {}, edges=edges(("a", "b", 1e4)))
    asset = heard(
        asset_of({**model, "components": {"a": {"hazard": "2e-4 * hours"}, "b": {"hazard": "1e-7"}}})
    )
    wanted = integrate.quad(
        lambda t: 2e-4 * t * math.exp(-1e-4 * t * t) * -math.expm1(-1e-3 * (100 - t)), 0, 100
    )
    assert pf_of(asset) == pytest.approx(wanted[0], rel=2e-3)
    assert (asset.reports["b"]["pf"], asset.reports["b"]["level"]) == (
        pytest.approx(wanted[0], rel=2e-3),
        "high",
    )
    assert ask(asset, failed=["a"])["system"]["pf"] == pytest.approx(-math.expm1(-0.1))


def test_a_cold_spare_takes_part_in_a_cascade(asset_of):
    rates, links = {"a": 2e-3, "b": 1e-3, "c": 1e-5}, [("b", "c", 500), ("c", "a", 20)]
    gates = {"top": {"and": ["pumps", "c"]}, "pumps": {"standby": ["a", "b"]}}
    wanted = markov(rates, links, lambda state: len(state) == 3, {"b": {"a"}})
    assert pf_of(asset_of(system(gates, rated(rates), edges=edges(*links)))) == pytest.approx(
        wanted, rel=2e-3
    )


def test_a_source_may_fail_on_demand_unseen_or_by_a_common_cause(asset_of):
    def pf(source, hours=0, **more):
        events = {"a": source, "twin": source, "b": {"rate": 1e-8}}
        asset = asset_of(system({"top": {"or": ["b"]}}, events, edges=edges(("a", "b", 1e5)), **more))
        asset.update({"hours": hours})
        return pf_of(asset)

    raised = -math.expm1(-0.1)
    coming = markov({"a": 1e-4, "b": 1e-8}, [("a", "b", 1e5)], lambda state: "b" in state)
    assert pf({"probability": 0.01}) == pytest.approx(0.01 * raised + 0.99e-6)
    assert pf({"rate": 1e-4, "hidden": True}, 1000) == pytest.approx(
        raised**2 + (1 - raised) * coming, rel=1e-3
    )
    group = {"pair": {"members": ["a", "twin"], "factors": [0.5]}}
    assert pf({"rate": 1e-4}, common_causes=group) == pytest.approx(coming, rel=0.01)


def test_twin_tree_follows_edges_and_says_when_a_rate_is_uncertain(cli, tmp_path):
    events = {"a": {"rate": 1e-2}, "b": {"rate": 1e-7}, "c": {"rate": 0.015, "learn": True}}
    gates = {"pair": {"and": ["a", "b"]}, "learned": {"or": ["c"]}}
    path = tmp_path / "tree.yaml"
    path.write_text(
        json.dumps({"models": {"m": system(gates, events, top="pair", edges=edges(("a", "b", 1e4)))}})
    )
    result = json.loads(cli("tree", path, "--cut-sets", "--json").out)
    assert result["pf"] == pytest.approx(0.0355, rel=0.005) == result["cut_sets"][0]["probability"]
    assert "Averaged over an uncertain rate, as 'learn' is on: c" in cli("tree", path).out
    result = json.loads(
        cli("tree", path, "--top", "learned", "--rare-event", "--simulate", 20000, "--json").out
    )
    assert result["pf"] == pytest.approx(1.5 / 2.5)
    assert result["simulation"]["outages"]["mean"] == pytest.approx(1.5 / 2.5, abs=0.012)


def test_an_unexplained_outage_ends_safe_and_offers_its_cut_set(asset_of):
    asset = heard(asset_of(PLANT))
    for _ in range(2):
        for kind, name in (("fault", "a"), ("fault", "system"), ("repair", "a"), ("cleared", "system")):
            tell(asset, kind, name)
    assert (asset.status, asset.level, ask(asset, renewed=["b"])["level"]) == (
        "unexplained",
        "unknown",
        "unknown",
    )
    (offered,) = (payload for _, payload in asset.outbox if payload["action"] == "revise_tree")
    assert (offered["cut_set"], asset.advice) == (["a"], [offered])
    again = Asset(asset.name, asset.built)
    again.restore(stored.loads(stored.dumps(asset.state())))
    assert again.record() == asset.record()
    again.handle({"event": "dismiss"})
    assert (again.level, again.advice) == ("safe", [])
    with pytest.raises(Rejected, match="There is none"):
        again.handle({"event": "dismiss"})


@pytest.mark.parametrize(
    "story",
    [
        "fault a, fault b, fault system, repair a, repair b, cleared system",
        "fault system, fault a, fault b, repair a, repair b, cleared system",
        "fault system, repair a, repair b, cleared system",
        "fault system, cleared system, fault valve, repair valve",
    ],
)
def test_alarms_explain_an_outage_in_any_order(asset_of, story):
    asset = heard(asset_of(PLANT))
    for step in story.split(", "):
        tell(asset, *step.split())
    assert (asset.status, asset.level, asset.advice) == ("ok", "safe", [])
