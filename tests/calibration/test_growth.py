"""`twin calibrate` on simulated fleets whose truth is known, and sizes that fall."""

import json

import numpy as np
import pytest
from scipy import stats

from offline.calibration.writing import edited
from twin.config.document import Document
from twin.config.loader import load_config
from twin.errors import InputError, Rejected

WEAR = """\
# Brake pads
models:
  pad:
    age: km   # since fitting
    horizon: 100
    asset: {source: unit}
    constants: {power: 0.3}
    variables:
      new: {distribution: normal, mean: 11, std: 1}
      k:                # a guess
        distribution: weibull
        shape: 2
        scale: 0.02     # mm a km
    inputs: {km: {default: 0}}
    sensors:
      left: {predict: lining.size, noise: 0.3}
    components:
      lining: {growth: {initial: new, rate: "-k", critical: 3, until: 20000, runs: 2048}}
"""


def fleet(count=30, seed=0):
    random = np.random.default_rng(seed)
    scores = random.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], count)
    return 12 + 0.4 * scores[:, 0], 0.002 * np.exp(0.25 * scores[:, 1]), random


def write(folder, rows, config=WEAR):
    (folder / "old.yaml").write_text(config)
    (folder / "past.csv").write_text("unit,km,left\n" + "".join(f"{u},{km},{left}\n" for u, km, left in rows))
    return folder / "old.yaml", folder / "past.csv", "--out", folder / "new.yaml"


def straight(count=30, noise=0.05):
    new, k, random = fleet(count)
    ages = [range(0, 2000 if u % 2 else 9000, 250) for u in range(count)]  # half are far from failing
    rows = [(u, km, new[u] - k[u] * km + noise * random.normal()) for u in range(count) for km in ages[u]]
    return [row for row in rows if row[2] > 2], new, k


def test_a_fleet_gives_its_distribution_and_the_config_keeps_its_comments(cli, tmp_path):
    rows, new, k = straight()
    rows[5] = (0, 1250, 65535)
    run = cli("calibrate", *write(tmp_path, rows), "--report", tmp_path / "fit.html")
    model = load_config(tmp_path / "new.yaml").models["pad"]
    few = stats.t.isf(stats.norm.sf(3.7), 29) / 3.7 * np.sqrt(1 + 1 / 30)
    assert model.variables["new"].moments == pytest.approx((new.mean(), few * new.std(ddof=1)), rel=0.03)
    logs = np.log(model.variables["k"].from_normal(np.array([0.0, 1.0])))
    assert logs[0] == pytest.approx(np.log(k).mean(), abs=0.01)
    assert logs[1] - logs[0] == pytest.approx(few * np.log(k).std(ddof=1), rel=0.03)
    assert model.correlations == [("new", "k", pytest.approx(np.corrcoef(new, np.log(k))[0, 1], abs=0.03))]
    assert model.sensors["left"].noise == pytest.approx(0.05, rel=0.1)
    assert model.components["lining"].growth.wander < 0.05
    assert "glitches: 1 of the readings, the first at line 7" in run.out
    assert all(
        each in (tmp_path / "new.yaml").read_text()
        for each in ("# Brake pads", "# since fitting", "# a guess")
    )
    assert (tmp_path / "fit.html").read_text().count("<svg") == 2


def test_a_constant_is_shared_and_a_wrong_law_is_named(cli, tmp_path):
    _, k, random = fleet(12)
    # d size / d km = −12·k / size, so the square of the size falls steadily.
    rows = [
        (u, km, np.sqrt(144 - 24 * k[u] * km) + 0.02 * random.normal())
        for u in range(12)
        for km in np.linspace(0, 135 / 24 / k[u], 20)
    ]
    files = write(tmp_path, rows, WEAR.replace('"-k"', '"-k * (12 / size)**power"'))
    (fit,) = json.loads(cli("calibrate", *files, "--fit", "k", "power", "--hold", "new=12", "--json").out)[
        "fits"
    ]
    power = fit["figures"]["power"]
    assert (abs(power["value"] - 1) < 3 * power["error"] < 0.1, fit["warnings"]) == (True, [])
    assert load_config(files[-1]).models["pad"].variables["new"].mean == 11
    files[-1].unlink()
    assert "units age faster than it forecasts" in cli("calibrate", *write(tmp_path, rows)).out
    assert files[-1].read_text().startswith("# Warning: The law does not describe")


def test_a_column_for_each_unit_gives_the_same_fit(cli, tmp_path):
    rows = straight(6)[0]
    config, past, *out = write(tmp_path, rows)
    long = cli("calibrate", config, past, *out, "--json").out
    cells = {(u, km): left for u, km, left in rows}
    lines = [f"{km}," + ",".join(str(cells.get((u, km), "")) for u in range(6)) for km in range(0, 9000, 250)]
    past.write_text("\n".join(["km,a,b,c,d,e,f", *lines]) + "\n")
    assert (
        cli("calibrate", config, past, "--out", tmp_path / "wide.yaml", "--wide", "left", "--json").out
        == long
    )


def test_what_the_readings_cannot_tell_apart_is_not_fitted(cli, tmp_path):
    twice = WEAR.replace('"-k"', '"-k * j"').replace(
        "      new:", "      j: {distribution: lognormal, mean: 1, std: 0.05}\n      new:"
    )
    files = write(tmp_path, straight(8)[0], twice)
    assert "do not tell 'j' from the rest" in cli("calibrate", *files, "--fit", "j", "k", "new").err
    assert "j keeps its distribution" in cli("calibrate", *files).out


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--fit", "kk"], "'kk' is no constant or variable. Did you mean 'k'"),
        (["--fit", "k", "power"], "no sensor in the file depends on 'power'"),
        (["--fit", "k", "--hold", "k=1"], "both fitted and held"),
        (["--until", "0"], "needs 3 to 2,000 units"),
        (["--until", "2020-01-01"], "has no time to hold against --until"),
        (["--until", "soon"], "expected a date"),
        (["--report", __file__], "never overwritten"),
    ],
)
def test_a_bad_request_writes_nothing(cli, tmp_path, more, message):
    run = cli("calibrate", *write(tmp_path, straight(4)[0]), *more)
    assert run.code and message in run.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["old.yaml", "past.csv"]


def test_readings_that_show_no_growth_are_refused(cli, tmp_path):
    rows = straight(4)[0]
    inches = write(tmp_path, [(unit, km, left / 25.4) for unit, km, left in rows])
    assert "past the critical size at its first reading" in cli("calibrate", *inches).err
    config, past, *out = write(tmp_path, rows)
    past.write_text(past.read_text().replace("km", "distance"))
    assert "has a column for 'km'" in cli("calibrate", config, past, *out).err


@pytest.mark.parametrize("name", "abc")
def test_an_edit_does_not_reach_what_shares_an_anchor(tmp_path, name):
    path = tmp_path / "c.yaml"
    path.write_text("a: &x\n  s: {noise: 1}  # kept\nb: *x\nc:\n  <<: *x\n  t: 2\n")
    path.write_text(edited(path, {(name, "s", "noise"): 5}))

    assert {key: each["s"]["noise"] for key, each in Document(path).data.items()} == dict.fromkeys(
        "abc", 1
    ) | {name: 5}
    assert "# kept" in path.read_text()


def test_a_size_that_falls_is_reported_as_it_is_written(asset_of):
    growth = {"initial": 2, "rate": "-k * size", "critical": 0.5, "until": 5000, "runs": 2048}
    model = {
        "age": "h",
        "horizon": 1000,
        "inputs": {"h": {"default": 0}},
        "variables": {"k": {"distribution": "normal", "mean": 1e-3, "std": 1e-4}},
        "sensors": {"wall": {"predict": "c.size", "noise": 0.01}},
        "components": {"c": {"growth": growth}},
    }
    asset, k = asset_of(model), stats.norm(1e-3, 1e-4)
    asset.update({"h": 200})
    report = asset.reports["c"]
    assert report["pf"] == pytest.approx(k.sf(np.log(4) / 1200), rel=0.05)
    assert report["size"]["p05"] == pytest.approx(2 * np.exp(-200 * k.ppf(0.95)), rel=2e-3)
    asset.update({"h": 500, "wall": 1.15})
    assert (asset.status, asset.reports["c"]["size"]["p50"]) == ("ok", pytest.approx(1.15, abs=0.01))
    with pytest.raises(Rejected, match="as a sensor's reading"):
        asset.handle({"event": "inspection", "found": True, "size": 1.1})
    method = {"eye": {"detects": {"distribution": "normal", "mean": 1, "std": 1}}}
    with pytest.raises(InputError, match="this size falls"):
        asset_of({**model, "components": {"c": {"growth": {**growth, "inspections": method}}}})


def test_validate_scores_forecasts_against_the_true_lives(cli, tmp_path):
    rows, new, k = straight(10)
    config, past, *_ = write(tmp_path, rows)
    found = json.loads(cli("validate", config, past, "--folds", 2, "--json").out)["models"]["pad"]
    found = found["components"]["lining"]
    ended = [each for each in found["forecasts"] if each["failed"]]
    assert len(ended) == found["scores"]["all"]["predictions"] > 10 and found["unfailed"]["predictions"] >= 5
    for each in ended:
        unit = int(each["unit"])
        assert each["age"] + each["left"] == pytest.approx((new[unit] - 3) / k[unit], rel=0.03)
    assert found["scores"]["all"]["coverage"] >= 0.85
    assert found["scores"]["last third"]["mean_error"] < 100
