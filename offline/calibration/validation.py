"""Scores a growth model's forecasts of remaining life, on units that its calibration has not seen.

Each fold is calibrated on the other units, built, and then replayed through the same asset that the daemon
drives. Ages are at nominal severity, so a forecast is scored as if the duty ahead were known.
"""

import io
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import redirect_stderr
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from offline.build import build
from offline.calibration.fitters import edits_of
from offline.calibration.fitting import Options, with_edits
from offline.calibration.growth import fit_lives, up_to_failure
from offline.calibration.lives import Life, lives_in, sensors_of
from offline.calibration.paths import Paths
from offline.calibration.rows import Rows
from twin.asset import Asset
from twin.built import BuiltModel
from twin.config.base import Location
from twin.config.model import Model
from twin.errors import InputError
from twin.fleet import refresh_in_line

READINGS = 12  # of each sensor in a life, evenly spread. The forecast after each is scored
_NEARLY = 0.98  # a test that stopped this far along the way to the critical size ran to failure
_AGE = "nominal_age_"
_STAGES = ("first third", "second third", "last third")


class Forecast(NamedTuple):
    unit: str
    age: float
    left: float  # the life that was left; or, if the unit did not fail, how much longer it was followed
    failed: bool
    p05: float
    p50: float
    p95: float
    status: str


def validate(model: Model, name: str, rows: Rows, options: Options, folds: int | None) -> dict[str, Any]:
    """With no `folds`, the model is scored as it stands. With more than there are units, each is left out."""
    paths = Paths(model, name, options.job.tables)
    lives, notes = lives_in(model, name, rows, options.job.tables)
    if not lives:
        raise InputError(f"components.{name}: no unit in the file has two readings of its sensors.")
    count = min(folds or 1, len(lives))
    quiet = replace(options, job=replace(options.job, quiet=True))
    forecasts, warnings = list[Forecast](), dict[str, None]()
    with options.job.progress(f"scoring {name}", count) as advance:
        for fold in range(count):
            edits: dict[Location, Any] = {}
            if folds:
                fit = fit_lives(
                    model, name, [life for i, life in enumerate(lives) if i % count != fold], quiet
                )
                edits = edits_of(model, [fit])
                warnings |= dict.fromkeys(fit.warnings[: not warnings])
            # Only solvers need the state folder, for the runs that it keeps.
            with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
                state = options.job.state if model.solvers else Path(folder)
                built = build(options.job.name, _alone(model, name, edits), state)
                for life in lives[fold::count]:
                    forecasts += _replayed(built, name, paths, life)
            advance(1)
    ended = [each for each in forecasts if each.failed]
    thirds = [min(int(3 * each.age / (each.age + each.left)), 2) for each in ended]
    stages = {
        stage: [f for f, third in zip(ended, thirds, strict=True) if third == k]
        for k, stage in enumerate(_STAGES)
    }
    working = [each for each in forecasts if not each.failed]
    return {
        "folds": count if folds else None,
        "units": len(lives),
        "failures": len({each.unit for each in ended}),
        "scores": {key: _scores(each) for key, each in {"all": ended, **stages}.items() if each},
        "unfailed": {"predictions": len(working), "outlived": sum(each.left > each.p95 for each in working)},
        "doubted": sum(each.status != "ok" for each in forecasts),
        "notes": notes,
        "warnings": list(warnings),
        "forecasts": [each._asdict() for each in forecasts],
    }


def _alone(model: Model, name: str, edits: dict[Location, Any]) -> Model:
    """The edited model with that component only, and an input for its age at nominal severity."""
    data = with_edits(model, edits)
    for key in ("system", "bow_ties", "control", "maintenance", "stale_after"):
        data.pop(key, None)
    for key in ("severity", "load_factor", "load_exponent"):
        data["components"][name]["growth"].pop(key, None)
    data["components"] = {name: data["components"][name]}
    data["sensors"] = {key: data["sensors"][key] for key in sensors_of(model, name)}
    return Model.model_validate(
        data | {"age": _AGE, "inputs": data.get("inputs", {}) | {_AGE: {"default": 0}}}
    )


def _end_of(paths: Paths, life: Life) -> float | None:
    """The age at which the readings reached the critical size, between the last two."""
    life = life.only(life.sensors == life.sensors[-1])
    first, last = paths.ends(life)
    share = (life.values - first) / (last - first)
    if len(share) < 2 or not share[-1] >= _NEARLY:
        return None
    step = np.clip((1 - share[-2]) / max(share[-1] - share[-2], 1e-9), 0, 2)
    return float(life.ages[-2] + step * (life.ages[-1] - life.ages[-2]))


def _replayed(built: BuiltModel, name: str, paths: Paths, life: Life) -> Iterator[Forecast]:
    life = up_to_failure(paths, life)
    end, asset = _end_of(paths, life), Asset(life.name, built)
    life = life.thinned(READINGS + 1)
    for row, age, sensor, value in zip(life.rows, life.ages.tolist(), life.sensors, life.values, strict=True):
        if age >= min(life.ages[-1], end or np.inf):
            return
        asset.update({**row.inputs, _AGE: age, paths.sensors[sensor]: float(value)})
        refresh_in_line(asset)
        spread = asset.reports[name]["remaining_life"]
        p05, p50, p95 = (
            np.inf if each is None else each for each in (spread["p05"], spread["p50"], spread["p95"])
        )
        yield Forecast(
            life.name, age, (end or float(life.ages[-1])) - age, bool(end), p05, p50, p95, asset.status
        )


def _scores(forecasts: Sequence[Forecast]) -> dict[str, float]:
    left, p05, p50, p95 = np.array([(each.left, each.p05, each.p50, each.p95) for each in forecasts]).T
    return {
        "predictions": len(left),
        "coverage": float(np.mean((p05 <= left) & (left <= p95))),
        "failed_sooner": float(np.mean(left < p05)),
        "mean_error": float(np.mean(np.abs(p50 - left))),
        "mean_width": float(np.mean(p95 - p05)),
    }
