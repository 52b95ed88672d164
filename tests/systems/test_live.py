"""The live system against closed forms and quadrature."""

import json
import math

import numpy as np
import pytest
from scipy import integrate, stats

from simulators.solar import Solar
from twin import stored
from twin.asset import Asset
from twin.errors import InputError, Rejected

HOURS = {"inputs": {"hours": {"default": 0}}, "age": "hours", "horizon": 100}


def system(gates, events, **more):
    return {**HOURS, "system": {"gates": gates, "events": events, **more}}


def heard(asset):
    """Until a reading confirms its age, an asset is stale."""
    asset.update({"hours": 0})
    return asset


def tell(asset, kind, name):
    asset.handle({"event": kind, "component": name})
    return asset.record().get("system")


def ask(asset, **supposed):
    asset.handle({"event": "what_if", **supposed})
    return next(payload for _, payload in reversed(asset.outbox) if payload["action"] == "what_if")


def pf_of(asset):
    return asset.record()["system"]["pf"]


def entry(asset, name):
    return next(each for each in asset.record()["system"]["importance"] if each["event"] == name)


PLANT = system(
    {"top": {"series": ["valve", "pumps"]}, "pumps": {"parallel": ["a", "b"]}},
    {
        "valve": {"probability": 1e-5, "cost": 10},
        "a": {"rate": 1e-5, "cost": 500},
        "b": {"rate": 2e-5, "cost": 50},
    },
)
PA, PB = -math.expm1(-1e-3), -math.expm1(-2e-3)


def test_faults_condition_the_tree_at_once(asset_of):
    asset = heard(asset_of(PLANT))
    assert (pf_of(asset), asset.level) == (pytest.approx(1e-5 + (1 - 1e-5) * PA * PB), "safe")
    assert entry(asset, "valve") is asset.record()["system"]["importance"][0]
    report = tell(asset, "fault", "a")
    assert (report["pf"], report["failed"]) == (pytest.approx(1e-5 + (1 - 1e-5) * PB), ["a"])
    assert (asset.level, entry(asset, "b")["birnbaum"]) == ("medium", pytest.approx(1 - 1e-5))
    assert tell(asset, "fault", "b")["pf"] == 1
    tell(asset, "cleared", "a")
    assert tell(asset, "repair", "b")["level"] == "safe"
    assert asset.built.arrays["system"]["single_points"] == ["valve"]
    assert asset.built.arrays["system"]["cut_sets"] == [["valve"], ["a", "b"]]


def test_an_observed_outage_overrules_the_tree(asset_of):
    asset = heard(asset_of(PLANT))
    assert tell(asset, "fault", "system")["level"] == "high"
    assert ask(asset, renewed=["a"])["system"]["pf"] == 1
    assert tell(asset, "cleared", "top")["level"] == "unknown"


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"event": "fault", "component": "vlave"}, "Did you mean 'valve'"),
        ({"event": "fault", "component": ["a"]}, "is no component or basic event"),
        ({"event": "fault", "component": "pumps"}, "is no component or basic event"),
        ({"event": "cleared"}, "add 'component'"),
        ({"event": "what_if"}, "needs 'failed' or 'renewed'"),
        ({"event": "what_if", "failed": 3}, "expected a list"),
        ({"event": "what_if", "failed": ["a"], "renewed": ["a"]}, "both failed and renewed"),
    ],
)
def test_a_bad_event_changes_nothing(asset_of, event, message):
    asset = heard(asset_of(PLANT))
    before = stored.dumps(asset.state())
    with pytest.raises(Rejected, match=message):
        asset.handle(event)
    assert stored.dumps(asset.state()) == before


def test_a_rate_is_learned_from_faults_and_time_in_service(asset_of):
    asset = asset_of(system({"top": {"or": ["a"]}}, {"a": {"rate": 1e-4, "learn": 2}}))
    asset.update({"hours": 5000})  # nobody was watching before this
    for hours, kind in (
        (6000, "fault"),
        (6050, "fault"),
        (6100, "cleared"),
        (7100, "fault"),
        (7200, "repair"),
    ):
        asset.update({"hours": hours})
        tell(asset, kind, "a")
    posterior = stats.gamma(2 + 2, scale=1 / (2e4 + 2000))
    assert (entry(asset, "a")["rate"], entry(asset, "a")["faults"]) == (pytest.approx(posterior.mean()), 2)
    assert pf_of(asset) == pytest.approx(posterior.expect(lambda rate: -np.expm1(-100 * rate), ub=0.01))


def test_a_life_ages_and_a_hidden_failure_builds_up(asset_of):
    life = {"distribution": "weibull", "shape": 3, "scale": 2000}
    asset = asset_of(
        system({"top": {"and": ["a", "b"]}}, {"a": {"life": life}, "b": {"rate": 1e-4, "hidden": True}})
    )
    asset.update({"hours": 900})
    assert entry(asset, "a")["pf"] == pytest.approx(-math.expm1(0.45**3 - 0.5**3))
    assert entry(asset, "b")["pf"] == pytest.approx(-math.expm1(-0.1))
    asset.handle({"event": "inspection", "component": "b", "found": False})
    tell(asset, "repair", "a")
    assert pf_of(asset) == pytest.approx(math.expm1(-(0.05**3)) * math.expm1(-0.01))
    asset.handle({"event": "inspection", "component": "b", "found": True})
    assert asset.record()["system"]["failed"] == ["b"]


@pytest.mark.filterwarnings("error")
def test_a_life_that_has_run_out_can_be_renewed(asset_of):
    life = {"distribution": "uniform", "low": 5000, "high": 6000}
    asset = asset_of(system({"top": {"or": ["a", "b"]}}, {"a": {"life": life}, "b": {"probability": 0.01}}))
    for hours in (0.0, 7000.0):
        asset.update({"hours": hours})
    assert pf_of(asset) == 1
    tell(asset, "repair", "a")
    assert pf_of(asset) == pytest.approx(0.01)


def test_cold_standby_is_an_erlang_life(asset_of):
    model = system({"top": {"standby": ["a", "b", "c"]}}, {"a": {"rate": 4e-3}, "b": {"rate": 4e-3}})
    asset = asset_of({**model, "components": {"c": {"hazard": "4e-3"}}})
    erlang = [stats.gamma(units).cdf(0.4) for units in (3, 2, 1)]
    assert pf_of(asset) == pytest.approx(erlang[0], rel=1e-5)
    assert entry(asset, "a")["raw"] == pytest.approx(erlang[1] / erlang[0], rel=1e-5)
    assert tell(asset, "fault", "a")["pf"] == pytest.approx(erlang[1], rel=1e-5)
    assert tell(asset, "fault", "c")["pf"] == pytest.approx(erlang[2])


def test_a_common_cause_defeats_redundancy(asset_of):
    events = {"a": {"probability": 0.01}, "b": {"probability": 0.01}}
    group = {"pair": {"members": ["a", "b"], "factors": [0.1]}}
    asset = asset_of(system({"top": {"and": ["a", "b"]}}, events, common_causes=group))
    assert pf_of(asset) == pytest.approx(1e-3 + 0.999 * 0.009**2)
    assert tell(asset, "fault", "a")["pf"] == pytest.approx(1e-3 + 0.999 * 0.009)


EDGES = {
    **system(
        {"top": {"or": ["pair", "seal"]}, "pair": {"and": ["fan", "motor"]}},
        {"fan": {"rate": 1e-4}, "seal": {"rate": 1e-7}},
        edges=[{"from": "fan", "to": "motor", "factor": 5}, {"from": "fan", "to": "seal", "factor": 3}],
    ),
    "components": {"motor": {"hazard": "1e-7 * hours"}},
}


def test_an_edge_raises_a_hazard_and_survives_a_restart(asset_of):
    asset = asset_of(EDGES)
    asset.update({"hours": 1000})
    report = tell(asset, "fault", "fan")
    assert asset.reports["motor"]["hazard"] == pytest.approx(5e-4)
    assert report["pf"] == pytest.approx(-math.expm1(-5 * 0.0105 - 3e-5))
    again = Asset(asset.name, asset.built)
    again.restore(stored.loads(stored.dumps(asset.state())))
    assert again.record() == asset.record()
    tell(again, "cleared", "fan")
    assert again.reports["motor"]["hazard"] == pytest.approx(1e-4)


def test_a_what_if_foretells_the_real_thing_and_changes_nothing(asset_of):
    asset = asset_of(EDGES)
    asset.update({"hours": 1000})
    before = stored.dumps(asset.state())
    answer = ask(asset, id="q", failed=["fan"], renewed=["motor"])
    assert stored.dumps(asset.state()) == before
    tell(asset, "fault", "fan")
    report = tell(asset, "repair", "motor")
    assert (answer["id"], answer["level"]) == ("q", report["level"])
    assert answer["system"]["pf"] == pytest.approx(report["pf"])


def test_an_unknown_component_is_never_safe_and_hides_no_warning(asset_of):
    model = system(
        {"top": {"or": ["a", "pair"]}, "pair": {"and": ["b", "motor"]}},
        {"a": {"rate": 1e-9}, "b": {"rate": 1e-9}},
    )
    asset = asset_of(
        {
            **model,
            "inputs": {**model["inputs"], "heat": {}},
            "components": {"motor": {"hazard": "1e-9 * heat"}},
        }
    )
    report = asset.record()["system"]
    assert (report["pf"], report["level"], report["status"]) == (None, "unknown", "stale")
    assert ask(asset, renewed=["a"])["level"] == "unknown"
    assert tell(asset, "fault", "a")["level"] == "high"
    tell(asset, "cleared", "a")
    asset.update({"heat": 1})
    assert asset.level == "safe"


def test_an_unknown_component_under_a_negation_is_not_safe_either(asset_of):
    model = system({"top": {"not": "motor"}}, {})
    asset = asset_of(
        {**model, "inputs": {**model["inputs"], "heat": {}}, "components": {"motor": {"hazard": "heat"}}}
    )
    assert asset.record()["system"]["beta_low"] == -10


@pytest.mark.parametrize("kind", ["and", "or"])
def test_two_limit_states_under_one_load_match_quadrature(asset_of, kind):
    def normal(mean, std):
        return {"distribution": "normal", "mean": mean, "std": std}

    asset = asset_of(
        {
            "variables": {"load": normal(60, 15), "r1": normal(100, 4), "r2": normal(102, 5)},
            "sensors": {"cell": {"predict": "load", "noise": 10}},
            "components": {"a": {"limit_state": "r1 - load"}, "b": {"limit_state": "r2 - load"}},
            "system": {"gates": {"top": {kind: ["a", "b"]}}},
        }
    )

    def joined(a, b):
        return a * b if kind == "and" else a + b - a * b

    def exact(mean, std):
        load = np.linspace(0, 200, 4001)
        given = joined(stats.norm.cdf(load, 100, 4), stats.norm.cdf(load, 102, 5))
        return integrate.trapezoid(given * stats.norm.pdf(load, mean, std), load)

    assert pf_of(asset) == pytest.approx(exact(60, 15), rel=0.01)
    asset.update({"cell": 80})
    wanted, report = (
        exact((60 / 225 + 0.8) / (1 / 225 + 0.01), (1 / 225 + 0.01) ** -0.5),
        asset.record()["system"],
    )
    assert report["pf"] == pytest.approx(wanted, rel=0.01)
    assert report["beta_low"] - 1e-3 <= stats.norm.isf(wanted) <= report["beta_high"] + 1e-3
    assert abs(joined(asset.reports["a"]["pf"], asset.reports["b"]["pf"]) / wanted - 1) > 0.1
    assert tell(asset, "fault", "a")["pf"] == pytest.approx(joined(1, asset.reports["b"]["pf"]))


def test_flaws_that_share_a_variable_get_no_credit_for_independence(asset_of):
    flaw = {"growth": {"initial": "1", "rate": "speed", "critical": 2, "until": 2000}}
    speed = {"distribution": "lognormal", "mean": 1e-3, "std": 3e-4}
    model = {**system({"top": {"and": ["a", "b"]}}, {}), "variables": {"speed": speed}}
    asset = asset_of({**model, "components": {"a": flaw, "b": flaw}})
    asset.update({"hours": 400})
    # They are the same flaw twice, so the pair is as likely to fail as either.
    lasts = stats.lognorm(np.log(1.09) ** 0.5, scale=1e3 * 1.09**0.5).sf
    beta = stats.norm.ppf(lasts(400 + asset.model.horizon) / lasts(400))
    assert [asset.reports[name]["beta"] for name in "ab"] == pytest.approx([beta, beta], abs=0.02)
    pair = asset.record()["system"]
    assert pair["beta_low"] < beta == pytest.approx(pair["beta"], abs=0.1)
    assert ask(asset, renewed=["a"])["system"]["beta_low"] > 5


def test_repairs_are_ranked_by_risk_removed_for_the_cost(asset_of):
    asset = heard(asset_of(PLANT))
    assert asset.advice == []
    tell(asset, "fault", "a")
    tell(asset, "fault", "b")
    ranking = asset.advice[0]["ranking"]
    assert [each["component"] for each in ranking] == ["b", "a"]
    assert ranking[0]["per_cost"] == pytest.approx((1 - 1e-5) * (1 - PB) / 50)
    tell(asset, "fault", "valve")  # now no repair helps alone
    assert [each["component"] for each in asset.advice[0]["ranking"]] == ["valve", "b", "a"]
    for hours in range(5):
        asset.update({"hours": hours})
    assert [payload["id"] for _, payload in asset.outbox] == ["repair-1", "repair-2", "repair-3"]


def test_a_worn_part_is_renewed_and_stale_input_gets_no_advice(asset_of):
    asset = asset_of({**EDGES, "stale_after": 60})
    asset.update({"hours": 10}, 0.0)
    assert asset.advice == []
    asset.update({"hours": 20_000}, 1.0)
    advice, before = asset.advice[0], pf_of(asset)
    assert (advice["action"], advice["component"]) == ("repair", "motor")
    asset.tick(1000.0)
    assert (asset.status, asset.advice) == ("stale", [])
    assert advice["ranking"][0]["risk_removed"] == pytest.approx(
        before - tell(asset, "repair", "motor")["pf"]
    )


BOW_TIE = {
    "threats": {
        "overfill": {"frequency": "0.01 * flow", "barriers": ["alarm", "trip"]},
        "wear": {"event": "seal", "barriers": ["alarm"]},
    },
    "consequences": {"fire": {"barriers": ["deluge", "alarm"]}},
    "barriers": {"alarm": {"probability": 0.1}, "trip": {"rate": 1e-4}, "deluge": {"probability": 0.05}},
}


def test_a_bow_tie_follows_its_equations(asset_of):
    model = {**HOURS, "components": {"seal": {"hazard": "2e-4"}}, "bow_ties": {"leak": BOW_TIE}}
    asset = asset_of({**model, "inputs": {**model["inputs"], "flow": {}}})
    leak = asset.record()["bow_ties"]["leak"]
    assert (leak["frequency"], leak["unknown"]) == (None, ["overfill"])
    asset.update({"flow": 2})
    leak, trip = asset.record()["bow_ties"]["leak"], -math.expm1(-0.01)
    top = 0.02 * 0.1 * trip + 2e-4 * 0.1
    assert leak["frequency"] == pytest.approx(top)
    assert leak["barriers"]["alarm"] == pytest.approx({"pf": 0.1, "raw": 10, "importance": 1})
    wanted = {"pf": trip, "raw": (0.002 + 2e-5) / top, "importance": 1 - 2e-5 / top}
    assert leak["barriers"]["trip"] == pytest.approx(wanted)
    # The alarm has failed already on every path to the leak, so it earns no second credit.
    assert leak["consequences"]["fire"]["frequency"] == pytest.approx(top * 0.05)
    assert leak["consequences"]["fire"]["barriers"]["deluge"]["raw"] == pytest.approx(20)
    assert ask(asset, failed=["alarm"])["bow_ties"]["leak"]["frequency"] == pytest.approx(10 * top)
    assert (leak["single_points"], leak["consequences"]["fire"]["single_points"]) == (["alarm"], [])
    supposed = ask(asset, failed=["alarm"])["bow_ties"]["leak"]
    assert (supposed["unprotected"], supposed["single_points"]) == (["wear"], ["trip"])
    assert supposed["consequences"]["fire"]["single_points"] == ["deluge"]
    tell(asset, "fault", "trip")
    assert asset.record()["bow_ties"]["leak"]["frequency"] == pytest.approx(0.002 + 2e-5)


def test_a_barrier_can_be_a_gate_of_the_system(asset_of):
    bow_tie = {"threats": {"surge": {"frequency": 2, "barriers": ["pumps"]}}}
    found = asset_of({**PLANT, "bow_ties": {"dry": bow_tie}}).record()["bow_ties"]["dry"]
    assert found["frequency"] == pytest.approx(2 * PA * PB)
    assert found["barriers"]["pumps"]["raw"] == pytest.approx(1 / (PA * PB))


def test_a_file_takes_components_and_settings_from_the_config(asset_of, tmp_path):
    (tmp_path / "t.xml").write_text(
        '<opsa-mef><define-gate name="top"><and><event name="motor"/><event name="a"/></and></define-gate>'
        '<define-basic-event name="a"><exponential><float value="1e-3"/><system-mission-time/></exponential>'
        "</define-basic-event></opsa-mef>"
    )
    section = {"file": str(tmp_path / "t.xml"), "events": {"a": {"learn": True}}}
    asset = asset_of({**HOURS, "components": {"motor": {"hazard": "1e-3"}}, "system": section})
    assert pf_of(asset) == pytest.approx(-math.expm1(-0.1) * 0.1 / 1.1)


@pytest.mark.parametrize(
    ("gates", "events", "more", "message"),
    [
        ({"top": {"or": ["a", "bb"]}}, {}, {}, "system.gates.top: 'bb' is not defined. Did you mean 'b'"),
        ({"top": {"or": ["x", "g"]}, "g": {"or": ["y"]}}, {}, {}, "top: 'x' is not .*\n.*g: 'y' is not"),
        ({"top": {"or": ["g"]}, "g": {"and": ["a", "top"]}}, {}, {}, "top → g → top"),
        ({"top": {"or": ["a"], "and": ["b"]}}, {}, {}, "give exactly one of"),
        ({"top": {"at_least": 3, "of": ["a", "b"]}}, {}, {}, "3 of 2 inputs"),
        ({"top": {"or": ["a"]}, "g": {"or": ["b"]}}, {}, {}, "several gates could be the top"),
        ({"top": {"or": ["g", "b"]}, "g": {"standby": ["a", "b"]}}, {}, {}, "the spare 'b' is an input"),
        ({"top": {"or": ["a"]}}, {"a": {"probability": 2}}, {}, "events.a.probability: this is 2"),
        ({"top": {"or": ["a"]}}, {"a": {"rate": "hours"}}, {}, "the input 'hours' cannot be used"),
        ({"top": {"or": ["a"]}}, {"a": {"cost": 1}}, {}, "give a probability, a rate or a life"),
        (
            {"top": {"or": ["a"]}},
            {"a": {"probability": 0.1, "learn": True}},
            {},
            "only a rate can be learned",
        ),
        ({"top": {"or": ["a"]}}, {}, {"edges": [{"from": "a", "to": "c", "factor": 2}]}, "edges.0.to: 'c'"),
    ],
)
def test_a_bad_config_says_where_and_why(asset_of, gates, events, more, message):
    with pytest.raises(InputError, match=message):
        asset_of(system(gates, {"a": {"rate": 1}, "b": {"rate": 1}, **events}, **more))


def test_the_solar_twin_finds_the_bad_batch(fleet_of):
    asset, plant, levels = heard(fleet_of("solar").asset("solar-1")), Solar(), set()
    assert (asset.level, asset.record()["system"]["importance"][0]["event"]) == ("safe", "solder")
    for step in range(1200):
        for _, topic, payload in plant.step():
            (asset.update if topic == "readings" else asset.handle)(payload, step / 10)
        assert (pf_of(asset) == 1) == ("no supply" in plant.caption())
        levels.add(asset.level)
        if not asset.advice:
            quiet = json.loads(json.dumps(asset.record(), allow_nan=False))
    assert levels >= {"safe", "low", "high"}
    assert quiet["system"]["importance"][0]["event"] == "interconnect"


def test_a_component_that_has_failed_is_not_safe(asset_of):
    parts = {"components": {"a": {"hazard": "1e-8"}, "b": {"hazard": "1e-8"}}}
    asset = heard(asset_of({**system({"top": {"and": ["a", "b"]}}, {}), **parts}))
    assert tell(asset, "fault", "a")["level"] == "safe"
    assert (asset.reports["a"]["pf"], asset.reports["a"]["level"]) == (1, "high")
    assert ask(asset, renewed=["a"])["system"]["pf"] == pytest.approx(1e-12, rel=1e-4)
    tell(asset, "cleared", "a")
    assert asset.level == "safe"


def test_no_set_point_mends_a_limit_state_that_has_a_fault(asset_of):
    asset = asset_of(
        {
            "variables": {"strength": {"distribution": "normal", "mean": 10, "std": 1}},
            "inputs": {"speed": {"default": 1, "control": {"low": 0, "high": 3, "step": 1}}},
            "components": {"rope": {"limit_state": "strength - speed"}},
            "system": {"gates": {"top": {"or": ["rope", "hook"]}}, "events": {"hook": {"probability": 1e-9}}},
            "control": {"maximize": "speed"},
        }
    )
    asset.handle({"event": "fault", "component": "rope"})
    asset.update({"speed": 1})
    assert not [advice for advice in asset.advice if advice.get("set") == {"speed": 2}]
    asset.handle({"event": "what_if", "inputs": {"speed": 0}})
    assert asset.outbox[-1][1]["level"] == "high"
