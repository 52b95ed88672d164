"""The series of an asset's sensors and of its reference period."""

from types import SimpleNamespace

from twin.record import Doubt
from twin.service.web import scrape

LOAD = {"distribution": "normal", "mean": 40, "std": 10}
MODEL = {
    "reference_period": "1y",
    "variables": {
        "load": LOAD | {"fresh": True, "peak": LOAD | {"mean": 80, "per": "1y"}},
        "strength": {"distribution": "normal", "mean": 110, "std": 5},
    },
    "sensors": {name: {"predict": "load", "noise": 1} for name in "ab"},
    "components": {
        "weak": {"limit_state": "strength - load"},
        "stout": {"limit_state": "2 * strength - load"},
    },
}


def series_of(asset, doubts=()):
    monitored = {"m": SimpleNamespace(asset=asset, heard=None)}
    series = scrape._asset(
        SimpleNamespace(monitored=monitored, record=lambda _: asset.record(doubts)), "m", 0
    )
    assert {name for name, _, _ in series} <= scrape._MEANINGS.keys()
    return {(name, labels.split('"')[-2]): value for name, labels, value in series}


def test_sensors_and_periods_have_series_and_a_stale_asset_keeps_only_those_that_warn(asset_of):
    asset = asset_of(MODEL)
    asset.update({"a": 41.0}, 1.0)
    series, record = series_of(asset), asset.record()
    for field in ("value", "predicted", "residual"):
        assert series[f"sensor_{field}", "a"] == record["sensors"]["a"][field]
        assert (f"sensor_{field}", "b") not in series
    assert series["period_beta", "weak"] == record["components"]["weak"]["period"]["beta"] < 2.7
    assert (series["period_level", "weak"], series["period_level", "stout"]) == (4, 0)

    stale = series_of(asset, [Doubt("stale", "silence")])
    assert (stale["period_level", "stout"], stale["period_beta", "weak"]) == (
        1,
        series["period_beta", "weak"],
    )
    assert not stale.keys() & {("period_beta", "stout"), ("sensor_value", "a"), ("sensor_residual", "a")}
