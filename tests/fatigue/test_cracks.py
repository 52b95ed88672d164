"""Measured cycles drive a growing flaw."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from tests.fatigue.spots import START, send, zigzag
from twin import stored
from twin.config.loader import config_from
from twin.errors import InputError

C, C_STD, INITIAL, CRITICAL = -12.7, 0.2, 0.5, 20.0
CYCLES = {"stress": "strain", "range": 30, "count": 1000, "representative": 0.5}


def crack(**keys):
    rate = "10**log_c * (equivalent_stress(m) * sqrt(pi * size))**m"
    growth = {"initial": INITIAL, "rate": rate, "critical": CRITICAL, "until": 2e5, "cycles": CYCLES}
    return {
        "horizon": 2000,
        "constants": {"m": 3},
        "variables": {"log_c": {"distribution": "normal", "mean": C, "std": C_STD}},
        "inputs": {"strain": {}},
        "components": {"weld": {"growth": growth | keys}},
    }


def exact_beta(borne, ahead):
    """Paris's law integrated, from Σ n·S³."""
    life = 2 * (INITIAL**-0.5 - CRITICAL**-0.5) / np.pi**1.5
    now, later = (C - np.log10(life / np.array([borne, borne + ahead]))) / C_STD
    return -ndtri((ndtr(later) - ndtr(now)) / ndtr(-now))


def test_against_the_closed_form(asset_of):
    asset = asset_of(crack())
    assert asset.level == "unknown"
    send(asset, zigzag(40))
    report, hourly = send(asset, zigzag(40), 2999 * 3600), 1800 * 40**3
    assert report["beta"] == pytest.approx(exact_beta(3000 * hourly, 2000 * hourly), abs=0.04)
    assert (report["cycles"], report["unmonitored"]) == pytest.approx((7199 / 2, 2998))
    assert asset.status == "ok"
    for carry in ("restore", "inherit"):
        again = asset_of(crack())
        again.update({"strain": 0.0}, START)
        getattr(again, carry)(stored.loads(stored.dumps(asset.state())))
        assert again.reports["weld"]["beta"] == pytest.approx(report["beta"], abs=0.001)
    asset.handle({"event": "repair"}, START + 3000 * 3600)
    assert asset.reports["weld"]["beta"] == pytest.approx(exact_beta(1, 2000 * hourly), abs=0.1)


def test_a_lighter_estimate_of_the_past_does_not_undo_growth_since_a_finding(asset_of):
    asset = asset_of(crack())
    send(asset, zigzag(40))
    send(asset, zigzag(40), 2999 * 3600)
    asset.handle({"event": "inspection", "found": True, "size": 0.7}, START + 3000 * 3600)
    flaw = asset.chain.components["weld"]
    then = flaw.worn
    send(asset, zigzag(10), 3000 * 3600)
    assert flaw.worn - then == pytest.approx(1800 * 10**3 / (1000 * 30**3), rel=0.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rate": "1e-9 * size"}, "use equivalent_stress"),
        ({"severity": "2"}, "Remove 'exceedance' and 'severity'"),
        ({"cycles": CYCLES | {"stress": "3"}}, "uses no input"),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(InputError, match=message):
        config_from({"models": {"m": crack(**keys)}})
