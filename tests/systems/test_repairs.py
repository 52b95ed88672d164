"""A live tree's advice on repairs."""

import pytest

from tests.systems.live import EDGES, PB, PLANT, heard, pf_of, tell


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
