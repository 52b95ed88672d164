"""A repair or an inspection that is reported late is dated by its own time."""

import time

import pytest

from tests.growth.hot_spots import Wing, inspection
from tests.service.plants import BRAKE
from twin.errors import Rejected

START, HOUR = 1.8e9, 3600


@pytest.mark.parametrize(("late", "age"), [(0, 0), (30, 0), (900 * HOUR, 900)])
def test_a_repair_that_is_reported_late_is_not_new(asset_of, late, age):
    asset = asset_of(
        {
            "inputs": {"load": 1},
            "horizon": 100,
            "components": {"seal": {"hazard": {"rate": "1e-8 * age * load"}}},
        }
    )
    for hours in (0, 1000):
        asset.update({"load": 1.0}, START + hours * HOUR)
    asset.handle({"event": "repair"}, START + 1000 * HOUR - late)
    seal = asset.reports["seal"]
    assert seal["age"] == pytest.approx(age)
    assert seal["pf"] == pytest.approx(1e-8 * ((age + 100) ** 2 - age**2) / 2, rel=0.01)
    with pytest.raises(Rejected, match="older than the first reading"):
        asset.handle({"event": "repair"}, START - 1000 * HOUR)


@pytest.mark.parametrize("found", [False, 0.02])
def test_a_late_inspection_counts_at_the_usage_of_its_time(asset_of, found):
    dated, stated = (asset_of(Wing([12]).model(runs=2048)) for _ in range(2))
    for asset in (dated, stated):
        for hours in range(0, 10_000, 1000):
            asset.update({"flights": float(hours)}, START + hours * HOUR)
    dated.handle(inspection(0, found), START + 5000 * HOUR)
    stated.handle(inspection(0, found) | {"flights": 5000})
    assert dated.reports["hole0"]["pf"] == pytest.approx(stated.reports["hole0"]["pf"], rel=1e-6)


@pytest.mark.parametrize(
    ("ago", "age"),
    [(400 * HOUR, 400), (30, 0), (-5 * HOUR, 0), (1.5e9, 0)],
    ids=["past", "now", "fast", "unset"],
)
def test_under_the_clock_of_arrival_a_past_repair_keeps_its_time(bench, ago, age):
    daemon = bench(BRAKE | {"age": None, "time": {"clock": "arrival"}, "stale_after": 1e9})
    daemon.take({"heat": 1}, ago=1000 * HOUR)
    daemon.take({"heat": 1})
    daemon.take({"event": "repair", "time": time.time() - ago}, topic="a/events")
    assert daemon.engine.record("a")["components"]["pad"]["age"] == pytest.approx(age, abs=0.01)
