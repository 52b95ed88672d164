"""A tree as a config gives it."""

import json
import math

import pytest

from simulators.solar import Solar
from tests.systems.live import HOURS, heard, pf_of, system
from twin.errors import InputError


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
