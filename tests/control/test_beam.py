import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from simulators.beam import BASE, LINKS, Beam
from twin import stored
from twin.errors import Rejected
from twin.fleet import refresh_in_line

PROP = {"event": "move", "to": {"u": 0.3, "v": -0.05}}
FREE = {"step": 0.05, "low": -2, "high": 2}


def drive(asset, plant, readings):
    """The commands that the plant obeyed, and the lowest β of any motor on the way."""
    commands, lowest = [], 10
    for _ in range(readings):
        asset.update(plant.read(), (asset.time or 0) + 0.1)
        refresh_in_line(asset)
        lowest = min(lowest, *(asset.reports[f"motor{i}"]["beta_low"] for i in (1, 2, 3)))
        for command in [payload for topic, payload in asset.outbox if topic == "command"]:
            plant.obey("beam", command)
            commands.append(list(command["set"].values()))
        asset.outbox.clear()
    return np.array(commands), lowest


@pytest.fixture
def loaded(fleet_of):
    def make(weight):
        asset, plant = fleet_of("beam").asset("beam"), Beam()
        plant.weight = weight
        assert not len(drive(asset, plant, 10)[0])
        return asset, plant

    return make


def test_with_the_arm_idle_each_segment_agrees_with_quadrature(fleet_of):
    asset = fleet_of("beam").asset("beam")
    asset.update({"support": 2.5 * 0.85, "fingertip": 0}, 0)
    score, weight = np.polynomial.hermite_e.hermegauss(40)
    sigma = np.sqrt(np.log1p(0.01))
    for name, arm in (("segment1", 0.6), ("segment2", 0.45)):
        stress = 9.81 * (0.85 + 0.04 * score) * arm / 0.0267
        exact = -ndtri(np.average(ndtr(np.log(stress / 250) / sigma + sigma / 2), weights=weight))
        assert asset.reports[name]["beta"] == pytest.approx(exact, abs=0.02)


def test_the_arm_lifts_the_beam_in_small_steps_along_a_line(loaded):
    asset, plant = loaded(0.85)
    assert asset.reports["segment1"]["beta"] < 3.2
    asset.handle(PROP)
    commands, lowest = drive(asset, plant, 60)
    assert asset.status == "ok" and asset.advice == [] and lowest >= 3.1
    assert all(asset.reports[f"segment{i}"]["beta_low"] > 4.2 for i in (1, 2, 3, 4))
    assert np.abs(np.diff(commands, axis=0)).max() <= 3.001
    headings = np.radians(np.cumsum(commands, axis=1))
    tips = np.column_stack([np.sin(headings) @ LINKS, np.cos(headings) @ LINKS]) + BASE
    assert tips[-1] == pytest.approx([0.3, -0.05], abs=0.002)
    assert np.linalg.svd(tips - tips.mean(axis=0))[1][1] < 1e-3
    stress = (0.85 * 9.81 * 0.6 - plant.prop() * plant.tip()[0]) / 0.0267
    assert (np.log(250 / stress) - 0.005) / 0.1 > 4.2


@pytest.mark.parametrize(
    ("weight", "to", "reason", "words"),
    [
        (0.3, {"u": 0.6, "v": 0}, "unreachable", "out of reach"),
        (0.3, {"u": 1e200}, "unreachable", "out of reach"),
        (0.85, {"u": 0.15, "v": -0.04}, "unsafe", "motor1"),
        (0.85, {"v": -0.12}, "unsafe", "segment1"),  # it would not touch the beam
        (1.6, PROP["to"], "unsafe", "against its floor"),
        (0.3, {"w": 1}, "unknown_field", "u, v"),
    ],
)
def test_a_move_is_refused_with_its_reason(loaded, weight, to, reason, words):
    asset, _ = loaded(weight)
    with pytest.raises(Rejected, match=words) as refusal:
        asset.handle({"event": "move", "to": to})
    assert refusal.value.reason == reason and asset.outbox == []


FIGURE_7 = [{"u": 0.2, "v": -0.1}, {"u": 0.4, "v": -0.2}]


def test_the_arm_reaches_both_points_of_the_papers_figure_7(loaded):
    asset, plant = loaded(0.1)
    for to, detour in zip(FIGURE_7, (False, True), strict=True):
        asset.handle({"event": "move", "to": to})
        assert ("detour" in asset.advice[0]["reason"]) == detour
        commands, lowest = drive(asset, plant, asset.advice[0]["steps"] + 2)
        headings = np.radians(np.cumsum(commands[-1]))
        tip = np.array([np.sin(headings) @ LINKS, np.cos(headings) @ LINKS]) + BASE
        assert tip == pytest.approx(list(to.values()), abs=0.002)
        assert np.abs(np.diff(commands, axis=0)).max() <= 3.001 and lowest >= 3.1


@pytest.mark.parametrize(
    ("detour", "load", "constraints", "reason", "words"),
    [
        (False, 1, [], "unreachable", "within reach, but a straight line"),
        (True, 9, [], "unsafe", "detour.*bolt"),
        (True, 1, ["abs(angle - 1.5) > 0.2"], "unreachable", "breaks a constraint"),
    ],
)
def test_a_detour_needs_leave_and_keeps_the_floors_and_constraints(
    asset_of, detour, load, constraints, reason, words
):
    """A crank cannot cross its own circle, and its bolt is loaded most at the top."""
    move = {"position": {"x": "radius * cos(angle)", "y": "radius * sin(angle)"}, "detour": detour}
    asset = asset_of(
        {
            "variables": {"strength": {"distribution": "normal", "mean": 10, "std": 1}},
            "inputs": {
                "angle": {"default": 0, "control": {"low": 0, "high": 3.2, "step": 0.2}},
                "radius": {"default": 1, "control": {"low": 0.9, "high": 1.1, "step": 0.05}},
                "load": 1,
            },
            "components": {"bolt": {"limit_state": "strength - load * sin(angle)"}},
            "control": {"move": move, "constraints": constraints},
        }
    )
    asset.update({"angle": 0, "radius": 1, "load": load}, 0)
    with pytest.raises(Rejected, match=words) as refusal:
        asset.handle({"event": "move", "to": {"x": -1, "y": 0}}, 0)
    assert refusal.value.reason == reason and asset.outbox == []


@pytest.fixture
def slides(asset_of):
    """Two slides in line, of which the first costs three times as much, and the second strains a bolt."""
    return lambda: asset_of(
        {
            "variables": {
                "load": {"distribution": "uniform", "low": 0, "high": 10},
                "strength": {"distribution": "normal", "mean": 10, "std": 1},
            },
            "inputs": {"a": {"default": 0, "control": FREE}, "b": {"default": 0, "control": FREE}},
            "sensors": {"cell": {"predict": "load", "noise": 0.05}},
            "memory": 0,
            "stale_after": 10,
            "components": {"bolt": {"limit_state": "strength - load * (1 + b)"}},
            "control": {"move": {"position": {"x": "a + b"}, "effort": {"a": 3}}},
        }
    )


def requested(asset, load):
    asset.update({"cell": load}, 0)
    asset.handle({"event": "move", "to": {"x": 1}}, 0)
    return asset.outbox.pop()[1]


def test_a_move_takes_the_least_energy_that_the_floor_allows(slides):
    light, heavy = requested(slides(), 1), requested(slides(), 4)
    assert light["set"] == pytest.approx({"a": 0, "b": 1}, abs=1e-5)
    assert light["after"]["objective"] == pytest.approx(1, abs=1e-4)
    assert 0.45 < heavy["set"]["b"] < 0.575 and sum(heavy["set"].values()) == pytest.approx(1, abs=1e-5)


def test_a_move_waits_for_approval_then_for_the_plant_and_stops_when_unsafe(slides):
    asset = slides()
    advice = requested(asset, 1)
    asset.update({"cell": 1}, 1)
    assert asset.outbox == []
    asset.handle({"event": "approve", "id": advice["id"]}, 2)
    asset.update({"cell": 1}, 3)
    [(_, first)] = asset.outbox
    state, asset = stored.loads(stored.dumps(asset.state())), slides()
    asset.restore(state)
    asset.update({"cell": 1e4, **first["set"]}, 4)
    assert asset.outbox == []
    asset.update({"cell": 1}, 5)
    [(_, second)] = asset.outbox
    assert second["set"]["b"] > first["set"]["b"] > 0
    asset.update({"cell": 5, **second["set"]}, 6)
    [(topic, notice)] = asset.outbox[1:]
    assert (topic, notice["action"], asset.advice) == ("advice", "stopped", []) and "bolt" in notice["reason"]
