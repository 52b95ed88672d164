import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri

from twin import stored
from twin.errors import InputError, Rejected

SPEED = {"default": 1.0, "control": {"low": 0, "high": 2, "step": 0.1}}


def hoist(speed=SPEED, **control):
    return {
        "variables": {
            "load": {"distribution": "uniform", "low": 0, "high": 300},
            "strength": {"distribution": "lognormal", "mean": 355, "std": 25},
        },
        "inputs": {"speed": speed},
        "sensors": {"cell": {"predict": "load", "noise": 0.5}},
        "memory": 0,
        "stale_after": 100,
        "components": {"rope": {"limit_state": "strength - 1000 * load * (1 + 0.2 * speed) / 420"}},
        "control": {"maximize": "speed", "min_beta": 3.7, **control},
    }


def exact_beta(load, speed, std=0.5):
    score, weight = np.polynomial.hermite_e.hermegauss(60)
    sigma = math.sqrt(math.log1p((25 / 355) ** 2))
    stress = 1000 * (load + std * score) * (1 + 0.2 * speed) / 420
    return -ndtri(np.average(ndtr(np.log(np.abs(stress) / 355) / sigma + sigma / 2), weights=weight))


def sent(asset, topic):
    found = [payload for each, payload in asset.outbox if each == topic]
    asset.outbox[:] = [item for item in asset.outbox if item[0] != topic]
    return json.loads(json.dumps(found, allow_nan=False))


def advised(asset):
    return [each["set"] for each in asset.advice]


def approve(asset, name, time):
    asset.handle({"event": "approve", "id": name}, time)


@given(st.floats(60, 280), st.integers(0, 20))
def test_the_step_is_the_best_safe_one_or_else_the_safest(asset_of, load, tenths):
    speeds = [each / 10 for each in (tenths - 1, tenths, tenths + 1) if 0 <= each <= 20]
    betas = {speed: exact_beta(load, speed) for speed in speeds}
    if any(abs(beta - 3.7) < 0.02 for beta in betas.values()):
        return
    best = max((speed for speed in speeds if betas[speed] >= 3.7), default=speeds[0])
    asset = asset_of(hoist())
    asset.update({"cell": load, "speed": tenths / 10}, 0)
    assert advised(asset) == ([] if best == tenths / 10 else [{"speed": best}])
    assert sent(asset, "command") == []


def test_advice_is_sent_once_and_an_approval_commands_it_once(asset_of):
    asset = asset_of(hoist())
    for second in range(5):
        asset.update({"cell": 92 + second / 10}, second)
    [advice] = sent(asset, "advice")
    assert asset.record()["advice"] == [advice]
    assert advice["expires"] == "1970-01-01T00:01:00.000Z" and "from 1 to 1.1" in advice["reason"]
    for key, speed in (("before", 1.0), ("after", 1.1)):
        assert advice[key]["beta"] == pytest.approx(exact_beta(92, speed), abs=0.02)
        assert advice[key]["objective"] == speed
    with pytest.raises(Rejected, match="no advice 'other'"):
        approve(asset, "other", 5)
    approve(asset, advice["id"], 5)
    [command] = sent(asset, "command")
    assert command.keys() == {"id", "time", "set", "reason", "expires"} and command["set"] == {"speed": 1.1}
    with pytest.raises(Rejected):
        approve(asset, advice["id"], 6)
    asset.update({"cell": 92}, 7)
    assert asset.inputs["speed"] == 1.0 and asset.advice == []  # until the plant reports that it moved
    asset.update({"cell": 80, "speed": 1.1}, 8)
    assert advised(asset) == [{"speed": 1.2}]


@pytest.mark.parametrize(
    ("reading", "time", "lasts"),
    [
        (None, 61, 60),  # expired, with no tick between
        (None, 101, 600),  # stale
        ({"cell": 99}, 2, 60),  # no longer safe
        ({"cell": 1e5}, 2, 60),  # unexplained
        ({"cell": 60, "speed": 0.2}, 2, 60),  # moved by hand, so it would be a leap
    ],
)
def test_an_approval_that_comes_too_late_commands_nothing(asset_of, reading, time, lasts):
    asset = asset_of(hoist(expires_after=lasts))
    asset.update({"cell": 90}, 0)
    [advice] = asset.advice
    if reading:
        asset.update(reading, 1)
    with pytest.raises(Rejected):
        approve(asset, advice["id"], time)
    assert sent(asset, "command") == [] and advice not in asset.advice


def test_automatic_mode_settles_under_the_floor_and_keeps_still_on_doubt(asset_of):
    asset, speed = asset_of(hoist(mode="automatic")), 0.0
    for second in range(30):
        asset.update({"cell": 92, "speed": speed}, second)
        speed = next((each["set"]["speed"] for each in sent(asset, "command")), speed)
    assert exact_beta(92, speed) >= 3.7 > exact_beta(92, speed + 0.1)
    asset.update({"cell": 1e5, "speed": 0}, 31)
    asset.tick(1000)
    assert sent(asset, "command") == [] and asset.advice == []


def test_a_command_is_not_repeated_while_the_plant_is_slow(asset_of):
    asset = asset_of(hoist(mode="automatic"))
    for second in range(70):
        asset.update({"cell": 50}, second)
    assert [each["time"][14:19] for each in sent(asset, "command")] == ["00:00", "01:00"]


@pytest.mark.parametrize("mode", ["automatic", "advisory"])
def test_the_fail_safe_is_the_one_command_without_an_ok_status(asset_of, mode):
    asset = asset_of(hoist(mode=mode, fail_safe={"speed": 0}))
    asset.update({"cell": 50}, 0)
    sent(asset, "command")
    asset.tick(200)
    asset.tick(201)
    if mode == "advisory":
        assert sent(asset, "command") == []
        approve(asset, asset.advice[0]["id"], 202)
    [command] = sent(asset, "command")
    assert command["set"] == {"speed": 0} and "stale" in command["reason"]
    asset.update({"cell": 50, "speed": 0}, 203)
    assert advised(asset) == [{"speed": 0.1}]


def test_the_dead_band_stops_chatter_but_never_a_step_to_safety(asset_of):
    def reversals(**control):
        asset, speeds = asset_of(hoist(mode="automatic", **control)), [1.0]
        for second, load in enumerate(np.random.default_rng(0).normal(94.5, 0.5, 100)):
            asset.update({"cell": load, "speed": speeds[-1]}, second)
            speeds += [each["set"]["speed"] for each in sent(asset, "command")]
        return np.count_nonzero(np.diff(np.sign(np.diff(speeds))))

    assert reversals() > 10 and reversals(dead_band={"beta": 0.5}) == 0
    asset = asset_of(hoist(dead_band=0.5))
    asset.update({"cell": 50}, 0)
    assert asset.advice == []
    asset.update({"cell": 100}, 1)
    assert advised(asset) == [{"speed": 0.9}]


def test_drift_adds_its_variance_to_the_forecast(asset_of):
    asset = asset_of(hoist(drift={"load": 4}))
    asset.update({"cell": 92}, 0)
    assert advised(asset) == [{"speed": 0.9}]
    assert asset.advice[0]["after"]["beta"] == pytest.approx(
        exact_beta(92, 0.9, math.hypot(4, 0.5)), abs=0.03
    )


@pytest.mark.parametrize(
    ("speed", "expected"), [(1.1, [1.2]), (1.2, []), (1.7, [1.6]), (-0.01, [0.09]), (7, [2]), (-3, [0])]
)
def test_constraints_and_bounds_are_kept_or_approached(asset_of, speed, expected):
    asset = asset_of(hoist(constraints=["0 <= 3 * speed <= 3.6", "load * speed < 100"]))
    asset.update({"cell": 20, "speed": speed}, 0)
    assert advised(asset) == [{"speed": each} for each in expected]


def test_an_angle_takes_the_short_way_round(asset_of):
    angle = {"control": {"low": 0, "high": 360, "step": 10, "wrap": True}}
    model = hoist(angle, maximize="cos(radians(speed - 20))")
    asset, angles = asset_of({**model, "components": {"rope": {"limit_state": "strength - load"}}}), [340]
    asset.update({"cell": 1}, 0)
    assert asset.advice == []  # the input has no value yet
    for second in range(1, 8):
        asset.update({"cell": 1, "speed": angles[-1]}, second)
        angles += [each["speed"] for each in advised(asset)]
    assert angles == [340, 350, 0, 10, 20]


def test_a_component_that_ages_has_its_floor_too(asset_of):
    model = {"inputs": {"speed": SPEED}, "horizon": 100, "control": {"maximize": "speed"}}
    asset = asset_of({**model, "components": {"brake": {"hazard": "1e-6 * speed**2"}}})
    for time, (speed, expected) in enumerate([(0.9, [{"speed": 1.0}]), (1.0, []), (1.1, [{"speed": 1.0}])]):
        asset.update({"speed": speed}, time)
        assert advised(asset) == expected
        assert asset.reports["brake"]["pf"] == pytest.approx(-math.expm1(-1e-4 * speed**2))


def test_a_component_that_no_step_helps_does_not_hide_one_that_a_step_does(asset_of):
    model = hoist()
    model["components"]["hook"] = {"limit_state": "strength - 330"}
    asset = asset_of(model)
    asset.update({"cell": 50}, 0)
    assert asset.advice == []  # no going faster while anything is under its floor
    asset.update({"cell": 100}, 1)
    assert advised(asset) == [{"speed": 0.9}]


def test_what_if_is_exact_and_changes_nothing(asset_of):
    asset = asset_of({**hoist(), "control": None})
    asset.update({"cell": 80}, 0)
    before = stored.dumps(asset.state())
    for speed in (0, 1, 5):
        asset.handle({"event": "what_if", "id": "q", "inputs": {"speed": speed}}, 0)
        [answer] = sent(asset, "advice")
        assert (answer["id"], answer["action"]) == ("q", "what_if")
        assert answer["components"]["rope"]["beta"] == pytest.approx(exact_beta(80, speed), abs=0.02)
        assert answer["level"] == ("high" if speed == 5 else "safe")
    assert stored.dumps(asset.state()) == before
    asset.handle({"event": "what_if", "inputs": {"speed": 0}}, 1000)
    assert [(each["status"], each["level"]) for each in sent(asset, "advice")] == [("stale", "unknown")]


@pytest.mark.parametrize(
    "event",
    [
        *({"event": "what_if", "inputs": each} for each in (1, {"sped": 1}, {"speed": "1"}, {"speed": True})),
        *({"event": "what_if", "inputs": {"speed": each}} for each in (math.nan, 10**400, None)),
        {"event": "what_if"},
        {"event": "what_if", "id": [], "inputs": {}},
        {"event": "approve"},
        {"event": "approve", "id": {}},
        {"event": "move", "to": {"speed": 1}},
    ],
)
def test_bad_events_are_refused(asset_of, event):
    asset = asset_of(hoist())
    asset.update({"cell": 80}, 0)
    asset.outbox.clear()
    with pytest.raises(Rejected):
        asset.handle(event, 0)
    assert asset.outbox == []


def test_advice_survives_a_restart_but_not_a_change_of_floor(asset_of):
    asset = asset_of(hoist())
    asset.update({"cell": 90}, 0)
    same, stricter = asset_of(hoist()), asset_of(hoist(min_beta=4.5))
    for each in (same, stricter):
        each.restore(stored.loads(stored.dumps(asset.state())))
    approve(same, asset.advice[0]["id"], 1)
    assert len(sent(same, "command")) == 1
    with pytest.raises(Rejected):
        approve(stricter, asset.advice[0]["id"], 1)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (hoist(minimize="speed"), "exactly one of"),
        (hoist(maximize="sped"), "Did you mean 'speed'"),
        (hoist({"default": 1}), "a range to move in"),
        (hoist({"control": {"low": 2, "high": 0, "step": 1}}), "low must be below high"),
        (hoist(min_beta={"rop": 3}), "Did you mean 'rope'"),
        (hoist(constraints=["speed - 1"]), "expected a comparison"),
        (hoist(fail_safe={"speed": 3}), "expected 0 to 2"),
        (hoist(drift={"strength": 1}), "no sensor measures"),
    ],
)
def test_config_faults(asset_of, model, message):
    with pytest.raises(InputError, match=message):
        asset_of(model)
