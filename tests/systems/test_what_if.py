"""A what-if about a component that ages foretells the real thing, and changes nothing."""

import pytest

from tests.systems.live import ask
from twin import stored
from twin.asset import Asset

KINDS = {
    "hazard": {"hazard": "1e-9 * hours * load"},
    "growth": {
        "growth": {
            "initial": 1,
            "rate": "speed",
            "critical": 2,
            "until": 2000,
            "severity": "load",
            "runs": 2048,
        }
    },
}


@pytest.fixture(params=KINDS)
def asset(request, asset_of):
    speed = {"speed": {"distribution": "lognormal", "mean": 1e-3, "std": 3e-4}}
    asset = asset_of(
        {
            "age": "hours",
            "horizon": 300,
            "inputs": {"hours": {"default": 0}, "load": {"default": 1}},
            "variables": speed if request.param == "growth" else {},
            "components": {"part": KINDS[request.param]},
        }
    )
    for hours in (0.0, 300.0):
        asset.update({"hours": hours})
    return asset


def test_renewing_it(asset):
    before, worn = stored.dumps(asset.state()), asset.reports["part"]["pf"]
    answer = ask(asset, renewed="part")
    failing = ask(asset, failed=["part"])
    assert (failing["level"], failing["reason"]) == ("high", "That would leave part failed.")
    assert stored.dumps(asset.state()) == before
    asset.handle({"event": "repair"})
    assert answer["components"]["part"] == asset.reports["part"]
    assert asset.reports["part"]["pf"] < worn / 2


def test_other_inputs(asset):
    before, present = stored.dumps(asset.state()), asset.reports["part"]["pf"]
    harder, later = (ask(asset, inputs=each)["components"]["part"] for each in ({"load": 2}, {"hours": 500}))
    assert stored.dumps(asset.state()) == before
    other = Asset(asset.name, asset.built)
    other.restore(stored.loads(before))
    asset.update({"load": 2.0})
    other.update({"hours": 500.0})
    assert harder["pf"] == pytest.approx(asset.reports["part"]["pf"])
    assert later["pf"] == pytest.approx(other.reports["part"]["pf"])
    assert min(harder["pf"], later["pf"]) > 1.2 * present
