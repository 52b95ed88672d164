"""A frozen sensor is told from a coarse one and from a script, and sentinels from values."""

import json
from random import Random

import numpy as np
import pytest

import twin
from tests.service.plants import HOIST, plant
from twin import stored
from twin.channels.frozen import Frozen
from twin.config.loader import config_from

NOISY = np.random.default_rng(5).normal(70, 0.5, 3000)
OTHERS = [f"other{n}" for n in range(8)]


def flags(values, wide=False, restoring=False, name="cell", **keys):
    """Whether the channel is frozen after each value. In a wide reading, eight sound sensors go with it."""
    sensor = {"predict": "load", "noise": 0.5}
    sensors = {**dict.fromkeys(OTHERS, sensor), "cell": sensor | (keys if name == "cell" else {})}
    inputs = {"speed": keys if name == "speed" else {}}
    model = config_from(plant({**HOIST, "sensors": sensors, "inputs": inputs})).models["m"]
    frozen, found, random = Frozen(model), [], Random(0)
    for value in values:
        frozen.saw({name: float(value), **{other: random.gauss() for other in OTHERS * wide}})
        if restoring:
            state, frozen = stored.loads(stored.dumps(frozen.state())), Frozen(model)
            frozen.restore(state)
        assert frozen.names.keys() <= {name}
        found.append(bool(frozen.names))
    return found


@pytest.mark.parametrize("restoring", [False, True])
@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("start", [21, 62])
@pytest.mark.parametrize("stuck", [70.123, 0])
def test_a_freeze_is_seen_at_the_eighth_repeat_and_ends_with_the_next_change(stuck, start, wide, restoring):
    found = flags([*NOISY[:start].round(3), *[stuck] * 20, 70.5], wide, restoring)
    assert found == [False] * (start + 8) + [True] * 12 + [False]


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize(
    "values",
    [
        pytest.param([60] * 500, id="one value"),
        pytest.param([*np.arange(0, 60, 0.1), *[60] * 500], id="a ramp"),
        pytest.param([*np.sin(np.arange(200) / 9), *[0.3] * 500], id="a sine"),
        pytest.param(np.repeat(NOISY[:100], 30), id="polled too often"),
        pytest.param(NOISY.round(), id="coarse"),
        pytest.param([*(NOISY[:300] * 40 // 5 * 5), *[70] * 2000], id="coarse, and then at rest"),
    ],
)
def test_what_is_no_fault(values, wide):
    assert not any(flags(values, wide))


def test_a_coarse_sensor_that_freezes_is_seen_later():
    assert 20 < flags([*NOISY[:500].round(), *[70] * 600]).index(True) - 500 < 500


def test_a_second_freeze_is_seen_too():
    assert flags([*NOISY[:50], *[0] * 2000, *NOISY[50:100], *[0] * 13])[-1]


def test_the_end_of_the_range_is_a_fault_only_after_a_jump():
    calming = np.maximum(NOISY[:200] - 70 + np.linspace(10, -10, 200), 0)
    assert not any(flags(calming, range=[0, 100])) and not any(flags(calming))
    assert flags([*(NOISY[:50] - 70), *[0] * 9])[-1]  # a signal that hovers about zero has not stopped
    assert flags([*NOISY[:50], *[0] * 9], range=[0, 100])[-1]


def test_a_sensor_that_freezes_soon_after_its_start_is_seen_after_a_long_run():
    assert flags([*NOISY[:8].round(2), *[70.1] * 200]).index(True) == 8 + 100
    assert not any(flags([80, 95, 60, 110, 70, 90, 65, *[70] * 500]))  # someone who tries values


@pytest.mark.parametrize("wide", [False, True])
def test_a_measured_input_freezes_as_a_sensor_does(wide):
    assert flags([*NOISY[:50], *[70.1] * 40], wide, name="speed").index(True) == 50 + 30


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        pytest.param([*NOISY[:20], *[70.1] * 500], {}, id="a short past"),
        pytest.param([*NOISY[:50], *[50] * 500], {"default": 50}, id="back at its default"),
        pytest.param([*NOISY[:50], *[90] * 500], {"range": [1, 90]}, id="at its stop"),
        pytest.param([*np.repeat(NOISY[:50], 100), *[70.1] * 500], {}, id="set for each job"),
        pytest.param([*NOISY[:50], *[70.1] * 500], {"frozen_after": False}, id="excused"),
    ],
)
def test_an_input_may_hold_still(values, keys):
    assert not any(flags(values, name="speed", **keys))


def test_frozen_after_overrules_the_past():
    stuck = [*NOISY[:50], *[0] * 50]
    assert not any(flags(stuck, frozen_after=False)) and not any(flags(stuck, name="speed"))
    assert flags([1] * 5, frozen_after=3) == flags([1] * 5, name="speed", frozen_after=3) == [0, 0, 0, 1, 1]


def test_a_sentinel_is_named_as_the_device_sends_it(bench, state):
    cell = {**HOIST["sensors"]["cell"], "scale": 0.001, "sentinels": [-9999, 65535]}
    model = {**HOIST, "sensors": {"cell": cell}, "inputs": {"speed": {"default": 1, "sentinels": -1}}}
    daemon = bench(model).connect()
    daemon.take({"cell": 60000}, {"cell": 65535, "speed": 2})
    record = daemon.engine.record("a")
    assert (record["level"], record["inputs"], daemon.on("rejected")[0]["reason"]) == (
        "unknown",
        {"speed": 2},
        "sentinel",
    )
    with pytest.raises(twin.InputError, match="stands for no value"):
        twin.build(plant(model), state).update({"speed": -1})


@pytest.mark.parametrize(
    ("speed", "warned"), [({}, True), ({"range": [0, 3]}, False), ({"sentinels": -9999}, False)]
)
def test_check_warns_of_an_input_without_a_range(cli, tmp_path, speed, warned):
    (tmp_path / "c.yaml").write_text(json.dumps(plant({**HOIST, "inputs": {"speed": speed, "unused": {}}})))
    out = cli("check", tmp_path / "c.yaml").out
    assert ("'speed' bears on a limit state" in out) == warned and "'unused' bears" not in out


@pytest.mark.parametrize("example", ["hoist", "beam", "turbine"])
def test_check_has_no_such_warning_for_the_examples(cli, example):
    result = cli("check", example)
    assert result.code == 0 and "bears on a limit state" not in result.out
