"""Simulated structures with heavy-tailed, correlated errors, and the real dam: calibrated, then watched."""

import csv
import io
import json
from contextlib import redirect_stderr, redirect_stdout
from copy import deepcopy
from datetime import datetime
from typing import NamedTuple

import numpy as np
from scipy import signal, stats

from twin.asset import Asset
from twin.built import build_all
from twin.cli import main
from twin.config.loader import load_config

START, HOUR = 1.7e9, 3600.0
SPLIT = datetime.fromisoformat("2008-01-01T00:00Z").timestamp()


def write(folder, model, columns):
    """The arguments of `twin calibrate` for this model and these columns. NaN is an empty cell."""
    (folder / "old.yaml").write_text(json.dumps({"models": {"m": model}}))
    rows = (
        ",".join("" if cell != cell else str(cell) for cell in row)
        for row in zip(*columns.values(), strict=True)
    )
    (folder / "past.csv").write_text("\n".join([",".join(columns), *rows]) + "\n")
    return folder / "old.yaml", folder / "past.csv", "--out", folder / "new.yaml"


def calibrated(folder, state, *arguments):
    """The fit as JSON, and the built model of `new.yaml`."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        assert not main(["calibrate", *map(str, arguments), "--json", "--state", str(state)]), err.getvalue()
        (built,) = build_all(load_config(folder / "new.yaml"), state).values()
    return json.loads(out.getvalue())["fits"][0], built


def errors(random, rows, correlation, tails):
    """Of std 1: nine tenths of the variance lasts, and a tenth is new in each reading."""
    shocks = random.standard_t(4, rows + 500) if tails == "shocks" else random.normal(size=rows + 500)
    lasting = signal.lfilter([1], [1, -correlation], shocks)[500:]
    if tails == "spells":  # the error itself is Student's, so it stays far out for many rows
        lasting = stats.t.ppf(stats.norm.cdf(lasting / lasting.std()), 5)
    return 0.9**0.5 * lasting / lasting.std() + 0.1**0.5 * random.standard_t(5, rows) * 0.6**0.5


class Structure(NamedTuple):
    model: dict
    columns: dict
    stds: dict  # of each sensor's whole error
    hold: list


def structure(kind, rows, sensors=4, correlation=0.8, tails="shocks", seed=0):
    """Hourly `frequencies` that stiffen in frost, or `strains` under traffic that is new at every row."""
    random, hours = np.random.default_rng(seed), np.arange(rows)
    air = (
        7 + 7 * np.sin(hours / 150) + 4 * np.sin(2 * np.pi * hours / 24) + 2 * errors(random, rows, 0.98, "")
    )
    traffic = random.gumbel(35, 8, rows)
    model = {
        "constants": {},
        "inputs": {"air": {"range": [-40, 60]}},
        "variables": {"damage": {"distribution": "normal", "mean": 0, "std": 0.02, "lasting": True}},
        "sensors": {},
        "components": {"deck": {"limit_state": "0.2 - damage"}},
    }
    columns, stds = {"time": START + HOUR * hours, "air": air}, {}
    for s in range(sensors):
        name, (a, b, c) = f"s{s}", random.uniform(0.7, 1.3, 3)
        if kind == "frequencies":
            clean = 4 * (s + a) * (1 - 0.001 * b * air + 0.02 * c * np.logaddexp(0, -air / 1.5))
            predict = f"k{s}a * (1 - damage) * (1 + k{s}b * air + k{s}c * log(1 + exp(-air / k_frost)))"
            model["constants"] |= {f"k{s}a": 4 * s + 4, f"k{s}b": 0, f"k{s}c": 0, "k_frost": 1}
            stds[name] = 0.02 * (s + 1)
        else:
            clean = 100 * a + 3 * b * air + 0.05 * air**2 + 2 * (c if s else 1) * traffic
            predict = f"k{s}a + k{s}b * air + k{s}c * air**2 + {f'k{s}d' if s else 2} * traffic"
            model["constants"] |= {f"k{s}a": 0, f"k{s}b": 0, f"k{s}c": 0} | ({f"k{s}d": 1} if s else {})
            model["variables"]["traffic"] = {"distribution": "normal", "mean": 40, "std": 12, "fresh": True}
            stds[name] = 2.0
        model["sensors"][name] = {"predict": predict, "noise": 1}
        columns[name] = clean + stds[name] * errors(random, rows, correlation, tails)
    return Structure(model, columns, stds, ["--hold", "damage=0"] * (kind == "frequencies"))


def watched(asset, rows, sensor=None, shift=0.0):
    """The record after each (time, values) that reads a sensor."""
    for time, values in rows:
        asset.update(values | {sensor: values[sensor] + shift} if sensor in values else values, time)
        if not asset.model.sensors.keys().isdisjoint(values):
            yield asset.record()


def alarms_after(asset, rows, sensor, shift):
    """The readings until a copy of the asset flags the shift, and the share of later ones flagged."""
    copy = Asset(asset.name, asset.built)
    copy.restore(deepcopy(asset.state()))
    flags = np.array([each["status"] == "unexplained" for each in watched(copy, rows, sensor, shift)])
    return (flags.argmax() + 1, flags[flags.argmax() :].mean()) if flags.any() else (np.inf, 0.0)


def trial(folder, state, case, healthy, every=250, length=150):
    """Calibrates on the first rows. Gives the fit, later rows' flags, and `alarms_after` 4σ shifts."""
    past = {key: each[:healthy] for key, each in case.columns.items()}
    fit, built = calibrated(folder, state, *write(folder, case.model, past), "--fit", "k*", *case.hold)
    table = [
        dict(zip(case.columns, map(float, row), strict=True))
        for row in zip(*case.columns.values(), strict=True)
    ]
    rows = [(row.pop("time"), row) for row in table]
    asset, flags, alarms = Asset("m", built), [], []
    list(watched(asset, rows[healthy - every : healthy]))
    for count, first in enumerate(range(healthy, len(rows), every)):
        sensor = f"s{count % len(case.stds)}"
        shift = 4 * case.stds[sensor] * (-1) ** (count // len(case.stds))
        alarms.append(alarms_after(asset, rows[first : first + length], sensor, shift))
        flags += [each["status"] != "ok" for each in watched(asset, rows[first : first + every])]
    return fit, np.array(flags), np.array(alarms)


def dam_trial(folder, state, file, every):
    """Calibrates before 2008. Gives the records after it, and `alarms_after` for 5 mm steps in `cb2`."""
    options = ["--out", folder / "new.yaml", "--until", "2008-01-01", "--hold", "slip=0", "--fit", "cb*"]
    _, built = calibrated(folder, state, "dam", file, *options)
    with file.open() as lines:
        rows = [
            (
                datetime.fromisoformat(row.pop("date") + "T00:00Z").timestamp(),
                {key: float(cell) for key, cell in row.items() if cell},
            )
            for row in csv.DictReader(lines)
        ]
    asset, records, alarms = Asset("dam", built), [], []
    list(watched(asset, [row for row in rows if row[0] < SPLIT and row[1]]))
    rows = [row for row in rows if row[0] >= SPLIT and row[1]]
    for first in range(0, len(rows), every):
        if first + 365 <= len(rows):
            alarms.append(alarms_after(asset, rows[first : first + 365], "cb2", 5.0))
        records += [
            {**each, "read": row[1]} for row in rows[first : first + every] for each in watched(asset, [row])
        ]
    return records, np.array(alarms)


def dam_scores(records):
    """The RMSE of `cb2`, each pendulum's share within its 95% band, and the share of rows flagged."""
    read = {key: [each["sensors"][key] for each in records if key in each["read"]] for key in ("cb2", "cb3")}
    rmse = np.sqrt(np.mean([(each["value"] - each["predicted"]) ** 2 for each in read["cb2"]]))
    coverage = {key: np.mean([abs(each["residual"]) < 1.96 for each in found]) for key, found in read.items()}
    return rmse, coverage, np.mean([each["status"] != "ok" for each in records])
