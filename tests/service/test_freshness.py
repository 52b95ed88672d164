from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.service.plants import BRAKE, HOIST, plant
from twin import stored
from twin.channels.freshness import Freshness
from twin.config.loader import config_from

SENSORS = {name: {"predict": "load", "noise": 1} for name in ("fast", "slow")}


def freshness(model=HOIST, **keys):
    keys = {"sensors": SENSORS, **keys} if model is HOIST else keys
    return Freshness(config_from(plant({**model, "stale_after": None, **keys})).models["m"])


def feed(monitor, name, times):
    for time in times:
        monitor.saw({name: 1.0}, time)


@pytest.mark.parametrize(("interval", "limit"), [(0.01, 30), (60, 600), (86400, 864000)])
def test_the_default_limit_follows_the_usual_interval(interval, limit):
    monitor = freshness()
    feed(monitor, "fast", [n * interval for n in range(-20, 1)])
    assert monitor.silence(0.99 * limit) is None  # and `slow`, which never reported, is skipped
    assert monitor.silence(1.01 * limit) == f"no reading from fast for more than {limit} s"
    feed(monitor, "fast", [1.02 * limit])
    assert monitor.silence(1.02 * limit) is None


def test_one_silent_sensor_is_enough_and_a_held_input_is_not():
    monitor = freshness()
    monitor.saw({"slow": 1, "speed": 1}, 0)
    monitor.saw({"slow": 1, "speed": 1}, 1)
    feed(monitor, "fast", range(100))
    assert monitor.silence(99) == "no reading from slow for more than 30 s"


NOISE = [Random(n).gauss(1, 0.1) for n in range(40)]


@pytest.mark.parametrize(
    ("speeds", "times", "silent"),
    [
        pytest.param([2] * 40, range(40), True, id="polled"),
        pytest.param(NOISE, range(40), True, id="measured"),
        pytest.param([*NOISE[1:], 0], range(40), False, id="sent on change, and at rest"),
        pytest.param(range(1, 41), range(40), False, id="a ramp to a set-point"),
        pytest.param(NOISE, [n + 0.8 * (n % 2) for n in range(40)], False, id="tuned by hand"),
        pytest.param([2] * 20, range(20), False, id="too few"),
    ],
)
def test_an_input_that_came_as_a_stream_can_fall_silent(speeds, times, silent):
    monitor = freshness()
    for speed, time in zip(speeds, times, strict=True):
        monitor.saw({"fast": 1.0, "speed": speed}, time)
        state, monitor = stored.loads(stored.dumps(monitor.state())), freshness()
        monitor.restore(state)
    feed(monitor, "fast", range(40, 100))
    assert monitor.silence(99) == ("no reading from speed for more than 30 s" if silent else None)


def test_bursts_are_usual_but_one_outage_is_not():
    bursty, broken = freshness(), freshness()
    feed(bursty, "fast", [600 * burst + n / 100 for burst in range(8) for n in range(500)])
    assert bursty.silence(4200 + 900) is None
    feed(broken, "fast", [*range(-86500, -86400), 0])
    assert broken.silence(100)


def test_a_single_reading_does_not_last_for_ever():
    monitor = freshness()
    feed(monitor, "fast", [0])
    assert monitor.silence(3000) is None and monitor.silence(4000)


def test_stale_after_overrides_the_default_even_for_what_never_reported():
    monitor = freshness(stale_after=1000, inputs={"speed": {"default": 1, "stale_after": 5}})
    feed(monitor, "fast", [0, 1])
    assert monitor.silence(4) is None
    assert monitor.silence(900) == "no reading from speed for more than 5 s"
    assert "fast" in monitor.silence(1002)


def test_an_asset_fed_by_inputs_is_watched_as_a_whole():
    monitor = freshness(BRAKE)
    feed(monitor, "heat", [0, 1])
    feed(monitor, "stops", range(0, 1000, 10))
    assert monitor.silence(1000) is None
    assert monitor.silence(1200) == "no reading from the asset for more than 100 s"


@given(st.lists(st.tuples(st.sampled_from(["fast", "slow", "speed", None]), st.floats(0, 200)), max_size=40))
def test_the_shortcut_never_differs_from_a_restored_copy(steps):
    monitor, copy, now = freshness(), freshness(), 0.0
    for name, gap in steps:
        now += gap
        if name:
            monitor.saw({name: 1.0}, now)
        copy.restore(stored.loads(stored.dumps(monitor.state())))
        assert monitor.silence(now) == copy.silence(now)


@given(st.lists(st.tuples(st.sets(st.sampled_from(["fast", "slow"])), st.floats(-50, 200)), max_size=20))
def test_channels_that_come_together_are_followed_as_each_is_alone(steps):
    together, alone, now = freshness(), {name: freshness() for name in SENSORS}, 0.0
    for names, gap in steps:
        now += gap
        together.saw(dict.fromkeys(sorted(names), 1.0), now)
        for name in names:
            alone[name].saw({name: 1.0}, now)
    assert together.state()["heard"] == alone["fast"].state()["heard"] | alone["slow"].state()["heard"]
