"""Faults, outages and unknown components in a live tree."""

import pytest

from tests.systems.live import EDGES, PA, PB, PLANT, ask, entry, heard, pf_of, system, tell
from twin import stored
from twin.errors import Rejected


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
