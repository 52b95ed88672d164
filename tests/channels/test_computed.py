"""Inputs that are computed from the readings' times: the calendar, elapsed days and moving averages."""

from datetime import datetime

import numpy as np
import pytest

from twin import stored
from twin.channels.averages import MovingAverage
from twin.config.checks.warnings import warnings_of
from twin.config.computed import Average
from twin.config.loader import config_from
from twin.errors import InputError, Rejected

HOUR, START = 3600.0, datetime.fromisoformat("2024-02-29T12:00:00Z").timestamp()
MODEL = {
    "time": {"zone": "+06:00"},
    "variables": {"strength": {"distribution": "normal", "mean": 100, "std": 10}},
    "inputs": {
        "air": {"default": 0},
        "day": {"calendar": "day_of_year"},
        "weekday": {"calendar": "day_of_week"},
        "hour": {"calendar": "hour_of_day"},
        "elapsed": {"days_since": "2024-01-01"},
        "warmth": {"average": {"of": "air", "over": "8h"}},
    },
    "components": {"c": {"limit_state": "strength - warmth"}},
}


def warmed(asset_of, model=MODEL):
    asset = asset_of(model)
    for hour in range(9):
        assert (asset.status, asset.level) == ("stale", "unknown")
        asset.update({"air": 10.0 * hour}, START + hour * HOUR)
    return asset


@pytest.mark.parametrize(("step", "error"), [(30.0, 1e-9), (0.3, 1 / 256)])
def test_an_average_is_the_integral_of_the_held_values_in_bounded_memory(step, error):
    random, average = np.random.default_rng(0), MovingAverage(Average(of="x", over=1000))
    times = 1.7e9 + np.cumsum(step * random.uniform(0.2, 3, 5000))
    values = random.uniform(size=5000)
    integral = np.append(0, np.cumsum(values[:-1] * np.diff(times)))
    for time, value, so_far in zip(times, values, integral, strict=True):
        average.add(value, time)
        if time - times[0] < 1000:
            assert average.at(time) is None
        else:
            expected = (so_far - np.interp(time - 1000, times, integral)) / 1000
            assert abs(average.at(time) - expected) < error
    assert len(average.state()["areas"]) <= 258


def test_the_calendar_and_the_average_reach_the_limit_state(asset_of):
    asset = warmed(asset_of)  # it is 02:00 on Friday 1 March in the model's zone
    expected = {"air": 80, "day": 61 + 1 / 12, "weekday": 5 + 1 / 12, "hour": 2, "elapsed": 60 + 1 / 12}
    assert asset.inputs == pytest.approx(expected | {"warmth": 35})
    assert (asset.level, asset.reports["c"]["beta"]) == ("safe", pytest.approx(6.5, abs=0.02))
    asset.handle({"event": "what_if", "inputs": {"warmth": 80}})
    assert asset.outbox[-1][1]["components"]["c"]["beta"] == pytest.approx(2, abs=0.02)
    with pytest.raises(Rejected, match="warmth is computed"):
        asset.update({"warmth": 0}, START + 9 * HOUR)


@pytest.mark.parametrize(
    ("values", "time", "reason"),
    [
        ({"air": 0}, None, "had no time"),
        ({"air": 0}, START + 11 * HOUR, "8h of air"),
        ({}, START + 11 * HOUR, "8h"),
    ],
)
def test_a_gap_or_a_missing_time_is_never_safe(asset_of, values, time, reason):
    asset = warmed(asset_of)
    asset.update(values, time)
    assert (asset.status, asset.level, "warmth" in asset.inputs) == ("stale", "unknown", False)
    assert reason in " ".join(asset.reasons)
    for hour in range(12, 21):
        assert asset.level == "unknown" or hour == 20
        asset.update({"air": 5}, START + hour * HOUR)
    assert (asset.level, asset.inputs["warmth"]) == ("safe", 5)


def test_an_average_survives_a_snapshot_and_a_change_of_model(asset_of):
    asset, restored = warmed(asset_of), asset_of(MODEL)
    changed = asset_of(MODEL | {"components": {"c": {"limit_state": "2 * strength - warmth"}}})
    restored.restore(stored.loads(stored.dumps(asset.state())))
    changed.inherit(asset.state())
    for each in (asset, restored, changed):
        each.update({"air": 0}, START + 9.5 * HOUR)
    assert restored.record() == asset.record()
    assert changed.inputs == asset.inputs


@pytest.mark.parametrize(
    ("inputs", "fault"),
    [
        ({"warmth": {"average": {"of": "aer", "over": 1}}}, "Did you mean 'air'"),
        ({"warmth": {"average": {"of": "day", "over": 1}}}, "not an input that readings give"),
        ({"day": {"calendar": "day_of_year", "default": 1}}, "a computed input takes one of"),
        ({"day": {"days_since": "yesterday"}}, "expected a date"),
    ],
)
def test_a_faulty_computed_input_is_refused(inputs, fault):
    with pytest.raises(InputError, match=fault):
        config_from({"models": {"m": MODEL | {"inputs": MODEL["inputs"] | inputs}}})


def test_what_ages_cannot_use_one_and_its_source_needs_a_range():
    ageing = {"horizon": 1, "components": {"c": {"hazard": {"rate": "1e-6 * warmth"}}}}
    with pytest.raises(InputError, match="only by limit states"):
        config_from({"models": {"m": MODEL | ageing}})
    (warning,) = warnings_of(config_from({"models": {"m": MODEL}}).models["m"])
    assert "'air' bears on a limit state and has no 'range'" in warning
