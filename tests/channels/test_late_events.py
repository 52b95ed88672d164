"""Without an `age` input, usage is the hours by the timestamps, and a late repair is dated by its own."""

import pytest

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
