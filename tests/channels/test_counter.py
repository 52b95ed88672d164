"""Usage never falls without a repair, whatever the meter does, and every kind that ages agrees."""

import math
import random

import pytest

from tests.service.plants import BRAKE, START
from twin import stored
from twin.asset import Asset
from twin.errors import Rejected

REPAIR = {"event": "repair", "component": "race"}
BEARING = {
    "age": "hours",
    "horizon": 100,
    "inputs": {"hours": {}},
    "components": {"race": {"hazard": "3 / 30000 * (age / 30000)**2"}},
}
# A hazard, a crack with a gauge, and a fault tree with a life and a learned rate of its own.
EVERY_KIND = {
    **BEARING,
    "inputs": {"hours": {}, "load": {"default": 1}},
    "variables": {"a0": {"distribution": "lognormal", "mean": 0.005, "std": 0.002}},
    "sensors": {"gauge": {"predict": "hole.size", "noise": 0.002}},
    "components": {
        **BEARING["components"],
        "hole": {
            "growth": {
                "initial": "a0",
                "rate": "8e-8 * (12 * sqrt(pi * size))**3",
                "critical": 1.5,
                "until": 80000,
                "severity": "load",
                "runs": 2048,
            }
        },
    },
    "system": {
        "events": {
            "seal": {"life": {"distribution": "weibull", "shape": 2, "scale": 9e4}},
            "fuse": {"rate": 1e-6, "learn": True},
        },
        "gates": {"top": {"or": ["race", "hole", "seal", "fuse"]}},
    },
}


def live(asset, steps, restoring=False):
    """The asset after each step, an hour apart. A number is the meter's reading."""
    for hour, step in enumerate(steps):
        step = step if isinstance(step, dict) else {"hours": float(step)}
        (asset.handle if "event" in step else asset.update)(step, 3600.0 * hour)
        if restoring:
            state, asset = stored.loads(stored.dumps(asset.state())), Asset(asset.name, asset.built)
            asset.restore(state)
        yield asset


@pytest.mark.parametrize("restoring", [False, True])
@pytest.mark.parametrize(
    ("steps", "ages", "doubted"),
    [
        pytest.param([39999, 40000, 0, 1, 2], [39999, 40000, 40000, 40001, 40002], [2], id="reset"),
        pytest.param([12000, 0, 6100, 12000], [12000, 12000, 18100, 24000], [1], id="reset, read seldom"),
        pytest.param([0, 12000, 10, 20], [0, 12000, 12000, 12020], [2], id="reset after a leap"),
        pytest.param([65520, 65530, 4, 14], [65520, 65530, 65530, 65550], [2], id="rollover"),
        pytest.param([99998, 99999, 0, 1], [99998, 99999, 99999, 100001], [2], id="five digits"),
        pytest.param([98, 99, 100, 30, 31], [98, 99, 100, 100, 101], [3], id="a used meter"),
        pytest.param([500, 0, 0, 0, 504], [500, 500, 500, 500, 504], [1, 2, 3], id="zeros"),
        pytest.param([499, 500, 0, 1, 503], [499, 500, 500, 501, 503], [2], id="another register"),
        pytest.param([1000, 1002, 1001, 1003], [1000, 1002, 1002, 1003], [2], id="early swap"),
        pytest.param([996, 998, 1000, 999, 1001], [996, 998, 1000, 1000, 1001], [], id="swap"),
        pytest.param([1000, 65535, 1001], [1000, 1000, 1001], [1], id="all ones"),
        pytest.param([1e300, 9, 3.4e38, 10], [None, 9, 9, 10], [0, 2], id="beyond counting"),
        pytest.param([1000, 50000, 1001], [1000, 50000, 1001], [], id="spike without a past"),
        pytest.param([1, 2, 3, 4, 9000, 6], [1, 2, 3, 4, 9000, 6], [4], id="spike"),
        pytest.param([1, 2, 3, 4, 900, 1800, 2700], [1, 2, 3, 4, 900, 1800, 2700], [4], id="a new pace"),
        pytest.param(
            [50, 51, 52, 53, 54e3, 55e3, 56e3, 56],
            [50, 51, 52, 53, 54e3, 55e3, 56e3, 56],
            [4],
            id="a wrong unit",
        ),
        pytest.param(
            [1, 2, 3, 4, 900, 901, 4, 5],
            [1, 2, 3, 4, 900, 901, 901, 906],
            [4, 6],
            id="a reset after a far leap",
        ),
        pytest.param([40000, REPAIR, 40001, 0, 40003], [40000, 0, 1, 1, 3], [3], id="a zero after a repair"),
        pytest.param([40000, REPAIR, 0, 40003], [40000, 0, 0, 3], [], id="a zero just after a repair"),
        pytest.param([1000, REPAIR, 0, 1200], [1000, 0, 0, 1200], [], id="the part's own age"),
        pytest.param([1000, REPAIR | {"hours": 0}, 20], [1000, 0, 20], [], id="a repair at 0"),
        pytest.param([1000, REPAIR | {"hours": 1500}, 20], [1000, 0, 20], [], id="a repair ahead"),
        pytest.param(
            [1000, REPAIR | {"hours": 1e4}, 1002, REPAIR | {"hours": 1000}, 1004],
            [1000, 0, 0, 2, 4],
            [2],
            id="a repair with a mistyped usage",
        ),
        pytest.param(
            [1000, REPAIR | {"hours": 1100}, 1050, 1105], [1000, 0, 0, 5], [2], id="a repair before a backlog"
        ),
        pytest.param([1000, 0, REPAIR, 20], [1000, 1000, 0, 20], [1], id="the meter before the repair"),
        pytest.param(
            [900, 0, 50, REPAIR | {"hours": 40}, 60], [900, 900, 950, 10, 20], [1], id="by the meter"
        ),
        pytest.param([1000, 50000, REPAIR, 1002], [1000, 50000, 0, 2], [], id="a repair in a spike"),
    ],
)
def test_ages(asset_of, steps, ages, doubted, restoring):
    seen = [
        (each.reports["race"].get("age"), each.status) for each in live(asset_of(BEARING), steps, restoring)
    ]
    assert [age for age, _ in seen] == ages
    assert [at for at, (_, status) in enumerate(seen) if status != "ok"] == doubted


def test_a_reset_leaves_the_closed_form_and_a_note(asset_of):
    *_, asset = live(asset_of(BEARING), [39999, 40000, 0, 1, 2])
    expected = -math.expm1((40002 / 30000) ** 3 - (40102 / 30000) ** 3)
    assert asset.reports["race"]["pf"] == pytest.approx(expected, rel=1e-4)
    assert "hours fell from 40000 to 0" in asset.record()["notes"][0]


def test_a_repair_that_is_reported_late_is_dated_by_the_meters_pace(asset_of):
    *_, asset = live(asset_of(BEARING), range(1000, 1100, 2))
    asset.handle(REPAIR, 3600.0 * 10)  # when the meter read 1020
    assert asset.reports["race"]["age"] == pytest.approx(78)

    *_, asset = live(asset_of(BEARING), [1000])
    with pytest.raises(Rejected, match="Add 'hours'"):
        asset.handle(REPAIR, -86400.0)


def test_a_meter_that_restarts_with_one_part_does_not_renew_the_others(asset_of):
    *_, asset = live(asset_of(EVERY_KIND), [9000, REPAIR, 20])
    assert [report["age"] for report in asset.reports.values()] == [20, 9020]
    assert asset.inputs["hours"] == 20


@pytest.mark.parametrize("seed", range(4))
def test_every_kind_ends_where_a_sound_meter_would_have_left_it(asset_of, seed):
    rng = random.Random(seed)
    true = [5000 + 10 * step for step in range(24)]
    shown = list(true)
    for at in (5, 11, 17):
        fault = rng.choice(["reset", "zero", "spike", "all ones"])
        if fault == "reset":
            shown[at:] = [each - shown[at - 1] for each in shown[at:]]
        else:
            shown[at] = {"zero": 0, "spike": rng.uniform(2e4, 7e4), "all ones": 2**32 - 1}[fault]
    measured = [{"gauge": 0.008, "load": 1.0}]
    *_, sound = live(asset_of(EVERY_KIND), true + measured)
    *_, faulty = live(asset_of(EVERY_KIND), shown + measured, restoring=seed % 2)
    assert faulty.status == sound.status == "ok"
    assert faulty.assessment["system"]["pf"] == pytest.approx(sound.assessment["system"]["pf"], rel=1e-6)
    for name, report in sound.reports.items():
        assert (faulty.reports[name]["age"], faulty.reports[name]["pf"]) == pytest.approx(
            (report["age"], report["pf"]), rel=1e-6
        )


@pytest.mark.parametrize(
    ("shown", "true"),
    [
        pytest.param([20000, 30000, 30010, 5040], [5030, 5030, 5030, 5040], id="all of it"),
        pytest.param([20000, 20010, 60000, 20030], [20000, 20010, 20010, 20030], id="only its own spike"),
    ],
)
def test_a_spell_of_far_values_is_taken_back_from_every_kind(asset_of, shown, true):
    start, measured = [5000, 5010, 5020, 5030], [{"gauge": 0.008}]
    *_, sound = live(asset_of(EVERY_KIND), start + true + measured)
    *_, faulty = live(asset_of(EVERY_KIND), start + shown + measured, restoring=True)
    assert faulty.reports == sound.reports
    assert faulty.assessment["system"]["pf"] == pytest.approx(sound.assessment["system"]["pf"], rel=1e-6)


def test_a_measurement_that_came_with_a_spike_is_kept(asset_of):
    *_, sound = live(asset_of(EVERY_KIND), [5000, {"gauge": 0.02}, 5002])
    *_, faulty = live(asset_of(EVERY_KIND), [5000, {"gauge": 0.02, "hours": 30000.0}, 5002])
    assert faulty.reports == sound.reports


def test_a_reset_outlives_retention_and_a_change_of_model(bench):
    model = {**BRAKE, "components": {"pad": {"hazard": "1e-12 * age"}}}
    daemon = bench(model)
    counts = [*range(100, 150), *range(200)]
    daemon.take(*({"time": START + at, "stops": count} for at, count in enumerate(counts)), ago=40 * 86400)
    daemon.take({"time": START + 500, "stops": 200})
    daemon.save()
    daemon.prune()
    assert bench({**model, "horizon": 200}).engine.record("a")["components"]["pad"]["age"] == 349
