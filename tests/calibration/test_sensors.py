"""`twin calibrate` for the sensors of limit states: on simulated records of known truth, and on a dam."""

import numpy as np
import pytest
from scipy import stats

from offline.calibration.fitters import options_for
from offline.calibration.rows import Row
from offline.calibration.sensors.alarms import Limits, replayed
from offline.calibration.sensors.likelihood import likelihoods
from offline.calibration.sensors.peaks import predictive_gumbel
from offline.calibration.sensors.predictions import Key, Predictions
from offline.calibration.sensors.readings import readings_in
from offline.calibration.writing import edited
from simulators import dam
from tests.calibration import structures
from tests.calibration.structures import HOUR, START, calibrated, write
from tests.support import shared
from twin.asset import Asset
from twin.config.model import Model
from twin.times import iso


def normal(mean, std, **more):
    return {"distribution": "normal", "mean": mean, "std": std, **more}


def drifting(random, times, std, time):
    values = [std * random.normal()]
    for kept in np.exp(-np.diff(times) / time):
        values.append(kept * values[-1] + std * np.sqrt(1 - kept**2) * random.normal())
    return np.array(values)


def assert_recovered(fit, truth):
    for name, value in truth.items():
        figure = fit["figures"][name]
        assert abs(figure["value"] - value) < 3.5 * figure["error"] < abs(value), (name, figure)


def readings_of(times, values):
    rows = [
        Row(0, time, None, {}, dict(zip("ab", each, strict=False)))
        for time, each in zip(times, values, strict=True)
    ]
    return readings_in({"m": rows}, list("ab"[: len(values[0])]), [])[0]


def test_the_likelihood_is_that_of_the_joint_gaussian(tmp_path):
    variables = {"x": normal(1, 2, correlation_time=5), "y": normal(-1, 3, lasting=True), "z": normal(4, 0.5)}
    sensors = {"a": {"predict": "x + 2 * y + z", "noise": 1}, "b": {"predict": "3 + x - z", "noise": 1}}
    model, random = (
        Model.model_validate({"variables": variables, "sensors": sensors}),
        np.random.default_rng(0),
    )
    times, values = np.cumsum(random.exponential(3, 30)), random.normal(size=(30, 2))
    parameters = {Key("mean", key): each["mean"] for key, each in variables.items()}
    logged = {("std", key): each["std"] for key, each in variables.items()}
    logged |= {("time", "x"): 5, ("time", "z"): 2, ("noise", "a"): 0.3, ("noise", "b"): 0.4}
    logged |= {("bias", "a"): 0.7, ("bias time", "a"): 11, ("bias", "b"): 0.9}
    parameters |= {Key(*key): np.log(value) for key, value in logged.items()}
    predictions = Predictions(model, ["a", "b"], options_for("m", model, tmp_path, [], {}))
    (group,) = likelihoods(predictions, readings_of(times, values), parameters)

    apart, scans = np.abs(times[:, None] - times), np.abs(np.arange(30)[:, None] - np.arange(30))
    parts = [
        (np.exp(-apart / 5), [2, 2]),
        (np.ones((30, 30)), [6, 0]),
        (np.exp(-scans / 2), [0.5, -0.5]),
        (np.exp(-apart / 11), [0.7, 0]),
        (np.ones((30, 30)), [0, 0.9]),
        (np.eye(30), [0.3, 0]),
        (np.eye(30), [0, 0.4]),
    ]
    joint = stats.multivariate_normal(np.tile([3, 0], 30), sum(np.kron(c, np.outer(g, g)) for c, g in parts))
    assert -group.run(parameters).cost - 30 * np.log(2 * np.pi) == pytest.approx(joint.logpdf(values.ravel()))


def test_gains_noise_and_bias_come_back_under_a_moving_load_with_a_wide_prior(cli, tmp_path, state):
    random = np.random.default_rng(1)
    times = START + np.cumsum(random.exponential(HOUR, 1500)).round() + np.arange(1500)
    load, air = 30 + drifting(random, times, 4, 3 * HOUR), random.uniform(-5, 25, 1500)
    columns = {
        "time": times,
        "air": air,
        "a": load + random.normal(0, 0.3, 1500),
        "b": 5 + 2 * load + 0.4 * air + random.normal(0, 0.5, 1500) + drifting(random, times, 1, 8 * HOUR),
        "c": -load + np.exp(air / 12) + random.normal(0, 0.2, 1500),
    }
    columns["b"][::7], columns["c"][500] = np.nan, 9999
    predictions = {"a": "load", "b": "zero + gain * load + slope * air", "c": "exp(air / warm) - load"}
    model = {
        "constants": {"zero": 0, "gain": 1, "slope": 0, "warm": 20},
        "variables": {"load": normal(100, 60)},
        "inputs": {"air": {}},
        "sensors": {key: {"predict": each, "noise": 2} for key, each in predictions.items()},
    }
    arguments = (
        *write(tmp_path, model, columns),
        "--fit",
        *model["constants"],
        "--report",
        tmp_path / "fit.html",
    )
    fit, built = calibrated(tmp_path, state, *arguments)
    assert_recovered(fit, {"zero": 5, "gain": 2, "slope": 0.4, "warm": 12, "a: noise": 0.3, "b: noise": 0.5})
    assert_recovered(fit, {"c: noise": 0.2, "b: bias": 1, "b: its correlation time, s": 8 * HOUR})
    assert [key for key, each in built.model.sensors.items() if each.bias] == ["b"]
    assert built.model.variables["load"].moments == (100, 60) and not fit["warnings"]
    assert "glitches" in " ".join(fit["notes"])
    assert 0.9 < fit["figures"]["b: held back, within 95%"]["value"] < 0.99
    assert (tmp_path / "fit.html").read_text().count("<svg") == 3 * len(predictions)


def test_what_the_readings_cannot_determine_is_named_and_kept(tmp_path, state):
    random = np.random.default_rng(2)
    air = random.uniform(5, 25, 200)
    model = {
        "constants": {"one": 1, "two": 2, "frost": 3, "zero": 0},
        "variables": {"load": normal(50, 20, fresh=True)},
        "inputs": {"air": {}},
        "sensors": {
            "a": {"predict": "one * air + two * air / 3 + frost * min(air, 0)", "noise": 1},
            "lone": {"predict": "zero + load", "noise": 0.7, "bias": 2},
        },
    }
    columns = {
        "time": START + np.arange(200),
        "air": air,
        "a": random.normal(4 * air),
        "lone": random.normal(60, 5, 200),
    }
    fit, built = calibrated(tmp_path, state, *write(tmp_path, model, columns), "--fit", *model["constants"])
    said = " ".join(fit["warnings"] + fit["notes"])
    for words in (
        "tell two from one",
        "nothing of frost",
        "do not determine zero",
        "the noise and bias of lone",
    ):
        assert words in said
    assert built.model.constants == pytest.approx({"one": 10 / 3, "two": 2, "frost": 3, "zero": 10}, rel=0.1)
    assert built.model.sensors["lone"] == Model.model_validate(model).sensors["lone"]


def test_a_lasting_variable_gets_its_distribution_over_the_assets(tmp_path, state):
    random = np.random.default_rng(3)
    stiffness, force = random.lognormal(np.log(8), 0.1, 30), random.uniform(10, 100, 300)
    model = {
        "variables": {"stiffness": {"distribution": "lognormal", "mean": 12, "std": 3, "lasting": True}},
        "inputs": {"force": {}},
        "sensors": {"sag": {"predict": "force / stiffness", "noise": 1}},
    }
    sag = random.normal(force / stiffness.repeat(10), 0.05)
    columns = {"asset": np.arange(30).repeat(10), "force": force, "sag": sag}
    fit, built = calibrated(tmp_path, state, *write(tmp_path, model, columns), "--fit", "stiffness")
    few = stats.t.isf(stats.norm.sf(3.7), 29) / 3.7 * np.sqrt(1 + 1 / 30)
    expected = stiffness.mean(), few * stiffness.std(ddof=1)
    assert built.model.variables["stiffness"].moments == pytest.approx(expected, rel=0.02)
    assert_recovered(fit, {"sag: noise": 0.05})


def test_a_drifting_variable_is_told_from_the_noise_of_its_only_sensor(tmp_path, state):
    random, times = np.random.default_rng(8), START + HOUR * np.arange(600)
    model = {
        "variables": {"x": normal(0, 1, correlation_time=100)},
        "sensors": {"a": {"predict": "x", "noise": 1}},
    }
    columns = {"time": times, "a": random.normal(5 + drifting(random, times, 2, 5 * HOUR), 0.8)}
    fit, _ = calibrated(tmp_path, state, *write(tmp_path, model, columns), "--fit", "x")
    assert_recovered(fit, {"x: mean": 5, "x: std": 2, "x: correlation time, s": 5 * HOUR, "a: noise": 0.8})


def test_a_repair_begins_a_series_and_a_rezero_takes_its_offset_off():
    events = [
        {"event": "rezero", "sensor": "a", "offset": 3},
        {"event": "repair"},
        {"event": "rezero", "sensor": "a"},
    ]
    reading = Row(0, None, None, {}, {"a": 5.0})
    rows = [reading, *(row for event in events for row in (Row(7, None, None, {}, {}, event), reading))]
    readings, notes = readings_in({"m": rows}, ["a"], [])
    assert (readings.values.ravel().tolist(), readings.series.tolist()) == ([5, 2, 2], [0, 0, 1])
    assert "left out after line 7" in notes[0]


def test_a_peak_from_a_short_record_is_exceeded_as_often_as_it_says():
    random, blocks, beta = np.random.default_rng(4), 52, 2.0
    chances = []
    for _ in range(60):
        mode, scale = predictive_gumbel(random.gumbel(size=8), blocks, beta)
        extreme = stats.gumbel_r.ppf(stats.norm.cdf(beta) ** (1 / blocks), mode, scale)
        median = stats.gumbel_r.ppf(0.5 ** (1 / blocks), mode, scale)
        chances.append(1 - stats.gumbel_r.cdf([extreme, median]) ** blocks)
    errors = np.std(chances, axis=0) / np.sqrt(60)
    assert (np.abs(np.mean(chances, axis=0) - [stats.norm.sf(beta), 0.5]) < 3 * errors).all()
    assert np.mean(chances, axis=0)[0] < 0.05  # the likeliest Gumbel's is exceeded some 15% of the time


def test_a_peak_is_fitted_to_the_whole_blocks(tmp_path, state):
    load = np.random.default_rng(5).gumbel(30, 4, 24 * 30 + 5)
    model = {
        "reference_period": "1y",
        "variables": {"load": normal(10, 10, fresh=True, peak=normal(1, 1, per="1d"))},
        "sensors": {"a": {"predict": "2 * load", "noise": 0.1}},
    }
    columns = {"time": START + HOUR * np.arange(len(load)), "a": 2 * load}
    _, built = calibrated(tmp_path, state, *write(tmp_path, model, columns), "--fit", "load")
    expected = stats.gumbel_r(*predictive_gumbel(load[:-5].reshape(30, 24).max(axis=1), 365, 3.7))
    assert built.model.variables["load"].peak.moments == pytest.approx(
        (expected.mean(), expected.std()), rel=1e-3
    )


@pytest.mark.parametrize(
    ("change", "rows", "words"),
    [
        ({"predict": "k * air"}, 10, "needs 20 readings"),
        ({"predict": "log(air - 5) * k"}, 50, "undefined at line 2"),
        ({"predict": "air"}, 50, "no sensor in the file depends on 'k'"),
        ({"predict": "k * air", "bias": {"std": 1, "correlation_time": 5}}, 50, "needs a time on every row"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(cli, tmp_path, change, rows, words):
    model = {"constants": {"k": 1}, "inputs": {"air": {}}, "sensors": {"a": {"noise": 1, **change}}}
    columns = {"air": np.arange(rows), "a": np.random.default_rng(0).normal(np.arange(rows))}
    run = cli("calibrate", *write(tmp_path, model, columns), "--fit", "k")
    assert run.code == 2 and words in run.err
    assert not (tmp_path / "new.yaml").exists()


def test_a_comment_inside_braces_is_kept(tmp_path):
    (tmp_path / "c.yaml").write_text("a:\n  load: {mean: 1,  # a guess\n    std: 2}  # in kN\n")
    text = edited(tmp_path / "c.yaml", {("a", "load", "mean"): 3})
    assert text.startswith("a:\n  # a guess\n  load: {mean: 3, std: 2}") and "# in kN" in text


def test_the_limits_are_tried_by_the_twins_own_rule(asset_of, tmp_path):
    sensor = {"predict": "0", "noise": 0.8, "bias": {"std": 0.6, "correlation_time": 5}}
    values, times = structures.errors(np.random.default_rng(6), 400, 0.8, ""), START + np.arange(400.0)
    model = Model.model_validate({"sensors": {"a": sensor}})
    replay = replayed(options_for("m", model, tmp_path, [], {}).job, {}, readings_of(times, values[:, None]))
    asset = asset_of({"sensors": {"a": sensor | {"residual_limit": 1.5, "shift_limit": 0.8}}})
    records = structures.watched(
        asset, [(time, {"a": value}) for time, value in zip(times, values, strict=True)]
    )
    flagged = [each["sensors"]["a"]["status"] == "unexplained" for each in records]
    assert replay.flagged(0, Limits(1.5, 0.8)).tolist() == flagged and 0.05 < np.mean(flagged) < 0.5


@pytest.mark.parametrize(("jump", "lasts"), [(2.0, False), (5.0, True)])
def test_a_jump_in_a_calibrated_bias_is_reported_and_then_judged_by_its_size(asset_of, jump, lasts):
    bias = {"std": 1, "correlation_time": 1000}
    sensor = {"predict": "x", "noise": 0.05, "bias": bias, "residual_limit": 3, "shift_limit": 2.8}
    asset = asset_of({"variables": {"x": normal(0, 0.3, lasting=True)}, "sensors": {"a": sensor}})
    values = np.random.default_rng(7).normal(0, 0.05, 100) + jump * (np.arange(100) >= 50)
    records = structures.watched(asset, [(START + k, {"a": value}) for k, value in enumerate(values)])
    flagged = [each["status"] == "unexplained" for each in records]
    assert flagged == [False] * 50 + [True] * 2 + [lasts] * 48


@pytest.mark.parametrize(("kind", "sensors"), [("frequencies", 3), ("strains", 5)])
def test_a_shift_of_four_sigma_is_flagged_and_healthy_rows_are_not(tmp_path, state, kind, sensors):
    case = structures.structure(kind, 4000, sensors)
    _, flags, alarms = structures.trial(tmp_path, state, case, healthy=3000, length=100)
    assert flags.mean() < 0.02
    assert alarms[:, 0].max() <= 20 and alarms[:, 1].min() >= 0.9


def test_the_real_dam_after_its_calibration(tmp_path, state):
    records, alarms = structures.dam_trial(tmp_path, state, shared("monitoring/icold_dam.csv"), every=90)
    rmse, coverage, flagged = structures.dam_scores(records)
    assert rmse <= 1.81 and flagged <= 0.02  # the reference regression's RMSE
    assert all(0.9 <= each <= 0.99 for each in coverage.values())
    assert np.median(alarms[:, 0]) <= 3 and alarms[:, 1].mean() > 0.5
    assert "# hydrostatic, seasonal" in (tmp_path / "new.yaml").read_text()


def test_the_simulated_dam_is_safe_until_its_pendulum_slips_and_again_once_it_is_reset(fleet_of):
    asset, plant, levels = fleet_of("dam").asset("dam"), dam.PLANT(), []
    while len(levels) < dam.STORY:
        for _, topic, payload in plant.step():
            time = dam.START + dam.DAY * (len(levels) - (topic == "events"))
            assert payload.pop("time") == iso(time)
            (asset.handle if topic == "events" else asset.update)(payload, time)
            levels += [asset.level] * (topic == "readings")
    assert set(levels[: dam.HISTORY]) == set(levels[dam.SLIPS : dam.RESET]) == {"unknown"}
    assert set(levels[dam.HISTORY : dam.SLIPS] + levels[dam.RESET :]) == {"safe"}


def test_spells_of_rough_errors_are_not_set_aside(tmp_path, state):
    random, rows = np.random.default_rng(3), 1200
    times = START + HOUR * np.arange(rows)
    rough = np.arange(rows) % 200 >= 185  # a frost
    errors = drifting(random, times, 1, 100 * HOUR) + rough * random.normal(size=rows)
    model = {
        "variables": {"damage": normal(0, 1, lasting=True)},
        "sensors": {"a": {"predict": "damage", "noise": 1}},
        "components": {"deck": {"limit_state": "9 - damage"}},
    }
    arguments = write(tmp_path, model, {"time": times, "a": errors})
    fit, built = calibrated(tmp_path, state, *arguments, "--hold", "damage=0")
    assert built.model.sensors["a"].noise > fit["figures"]["a: noise"]["value"]
    readings = [(time, {"a": value}) for time, value in zip(times.tolist(), errors.tolist(), strict=True)]
    flags = [each["status"] != "ok" for each in structures.watched(Asset("m", built), readings)]
    assert np.mean(flags) < 0.02
