"""Bow-ties."""

import math

import pytest

from tests.systems.live import HOURS, PA, PB, PLANT, ask, tell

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
