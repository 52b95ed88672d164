"""Sudden changes, repairs and resets."""

import pytest

import twin
from tests.limit_states.cases import normal
from tests.limit_states.timed import gauges, told, two_loads
from twin import stored


@pytest.mark.parametrize(
    ("kind", "then"), [({"correlation_time": "30d"}, "ok"), ({"lasting": True}, "unexplained")]
)
def test_a_sudden_change_is_reported_and_then_followed(asset_of, kind, then):
    asset = asset_of(two_loads(**kind))
    records = told(asset, *[{"slow": 10, "fast": 20}] * 20, *[{"slow": 10, "fast": 55}] * 6)
    assert [record["status"] for record in records[19:]] == ["ok", *["unexplained"] * 3, *[then] * 3]
    assert (records[-1]["level"], records[-1]["variables"]["wind"]["mean"]) == (
        "high",
        pytest.approx(55, abs=0.2),
    )
    assert records[-1]["variables"]["ice"]["std"] < 0.15  # the other's evidence stays
    assert (
        told(asset, {"event": "repair", "variables": ["wind"]}, {"slow": 10, "fast": 22})[-1]["level"]
        == "safe"
    )


def test_a_gauge_that_comes_back_from_a_wild_spell_loses_no_evidence(asset_of):
    calm, shaken = (asset_of(two_loads(lasting=True)) for _ in range(2))
    good = [{"slow": 10, "fast": 20}] * 20
    record = told(shaken, *good, *[{"slow": 10, "fast": 55}] * 6, *good)[-1]
    exact = told(calm, *good, *[{"slow": 10}] * 3, *good)[-1]  # the spell's first three were set aside whole
    assert (record["status"], record["variables"]) == ("ok", exact["variables"])


@pytest.mark.parametrize("model", [gauges(), gauges(memory=0), gauges(memory=1)], ids=["0.5", "0", "1"])
@pytest.mark.parametrize("sensors", ["a", "ab"])
def test_a_gauge_that_was_zeroed_under_load_does_not_hide_the_load(asset_of, model, sensors):
    def reading(load, zero):
        return {name: load - zero * (name == "a") for name in sensors}

    asset, later = asset_of(model), 120 if model.get("memory") == 1 else 135
    records = told(
        asset,
        *[reading(120, 0)] * 5,
        {"event": "rezero", "sensor": "a"},
        *[reading(120, 120)] * 5,
        reading(later, 120),
    )
    assert {record["status"] for record in records} == {"ok"}
    assert [record["variables"]["load"]["mean"] for record in records[-2:]] == pytest.approx(
        [120, later], abs=0.7
    )
    assert records[-1]["sensors"]["a"]["value"] == later - 120
    again = asset_of(model)
    again.restore(stored.loads(stored.dumps(asset.state())))
    assert told(again, reading(later, 120)) == told(asset, reading(later, 120))


def test_a_known_offset_is_taken_off(asset_of):
    record = told(asset_of(gauges()), {"event": "rezero", "sensor": "a", "offset": -30}, {"a": 70, "b": 100})[
        -1
    ]
    assert (record["status"], record["variables"]["load"]["mean"]) == ("ok", pytest.approx(100, abs=0.05))


@pytest.mark.parametrize(
    "event", [{"sensor": "c"}, {}, {"sensor": "a", "offset": "3"}, {"event": "repair", "variables": ["lod"]}]
)
def test_a_bad_event_says_why(asset_of, event):
    with pytest.raises(twin.InputError, match=r"'sensor' must|'offset' must|Did you mean 'load'"):
        asset_of(gauges()).handle({"event": "rezero", **event})


def test_a_rezero_leaves_the_last_value_as_it_was_read(asset_of):
    model = {
        "variables": {"load": normal(60, 10), "r": normal(100, 5)},
        "sensors": {"cell": {"predict": "load", "noise": 0.5}},
        "components": {"part": {"limit_state": "r - load"}},
    }
    asset = asset_of(model)
    told(asset, {"cell": 61.0})
    for offset in (5, 2):
        asset.handle({"event": "rezero", "sensor": "cell", "offset": offset})
        assert asset.record()["sensors"]["cell"]["value"] == 61
