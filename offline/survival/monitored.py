"""The condition layer of a history with a row a reading."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from offline.survival.boosting import folds_of
from offline.survival.cox import CoxFit, Spells, fit_on_baseline
from offline.survival.forecast import fit_forecast
from offline.survival.history import LifeHistory
from offline.survival.readings import Landmarks, fit_smoothing, track
from offline.survival.screening import MIN_MONITORED_FAILURES, columns_of
from twin.components.survival.models import LifeForecast
from twin.components.survival.tracking import FEATURES, normalise
from twin.contracts.survival import StoredLifeForecast, StoredPaths, StoredSmoothing
from twin.errors import InputError
from twin.numeric import Array, Floats

_RIDGE = 4.0


class Monitored(NamedTuple):
    smoothing: StoredSmoothing
    width: int
    spells: Spells
    plain: CoxFit
    forecasts: dict[str, StoredLifeForecast]
    paths: StoredPaths  # the hazard that the twin would have shown along each life, for planning


def fit_monitored(
    history: LifeHistory, lives: Spells, base: CoxFit, correcting: bool, random: np.random.Generator
) -> Monitored:
    life, age, x = _readings(history)
    typical = float(np.median(history.exit[history.failed]))
    smoothing = fit_smoothing(life, age, x, typical)
    z = np.ascontiguousarray(normalise(smoothing, x))
    edges = np.searchsorted(life, np.arange(len(history.exit) + 1)).tolist()
    spans = list(map(range, edges, edges[1:]))

    def landmarks(spans: list[range]) -> Landmarks:
        marks = track(smoothing, life, age, z, spans)
        return marks.rows(marks.age < history.exit[marks.life])  # the reading at failure foretells nothing

    def enough(marks: Landmarks) -> bool:
        failures = np.unique(marks.life[history.failed[marks.life]])
        return len(failures) >= MIN_MONITORED_FAILURES and len(np.unique(fold_of[failures])) > 1

    marks, fold_of = landmarks(spans), folds_of(history.unit, random)
    if not enough(marks):
        raise InputError(
            f"{history.name}: too few units have readings from before a failure. "
            f"It takes {MIN_MONITORED_FAILURES} such lives, of more than one unit."
        )
    spells = _spells(marks, lives)

    @cache
    def cox_without(fold: int | None) -> CoxFit:
        return fit_on_baseline(spells.rows(fold_of[marks.life] != fold), base, _RIDGE)

    def columns(marks: Landmarks) -> Callable[[int | None], Floats]:
        x = np.column_stack([lives.x[marks.life], marks.features, marks.age, marks.seen])
        return lambda fold: np.column_stack([x, cox_without(fold).log_risk(x)])

    plain = cox_without(None)
    hazard = plain.expected(spells, "curve") / (spells.exit - spells.entry)
    forecasts = {}
    if correcting:
        # A twin is mostly put on units that are already in service, so it also learns to join in mid-life.
        ripe = [
            range(s.start + int(np.searchsorted(age[s], smoothing["early"] / 2, "right")), s.stop)
            for s in spans
        ]
        late = landmarks(
            [s[int(len(s) * random.uniform(a, b)) :] for s in ripe for a, b in ((0, 0.4), (0.4, 0.9))]
        )
        for kind, some in (("late", late), ("whole", marks.rows(marks.whole))):
            if enough(some):
                step, folds = smoothing["step"], fold_of[some.life]
                forecasts[kind], scores = fit_forecast(history, some, columns(some), folds, typical, step)
                forecast = LifeForecast(forecasts[kind])
                shown = some, np.array([forecast.hazard(score) for score in scores.tolist()])
    shown = shown if forecasts else (marks, hazard)
    errors = np.sqrt(np.diag(plain.covariance))
    own = (np.arange(len(errors)) >= lives.x.shape[1]) & (errors > 0)
    paths: StoredPaths = {
        "swings": ((_spells(shown[0], lives).x - spells.x.mean(axis=0)) * errors)[:, own],
        "life": shown[0].life,
        "age": shown[0].age,
        "hazard": shown[1],
        "exit": history.exit,
        "failed": history.failed,
    }
    return Monitored(
        smoothing, lives.x.shape[1] + marks.features.shape[1] + 3, spells, plain, forecasts, paths
    )


def _readings(history: LifeHistory) -> tuple[Array, Floats, Floats]:
    """The rows that bring a new value, each with the values that hold then."""
    x = columns_of(history.covariates, "condition", history.raw)
    given, rows = ~np.isnan(x), np.arange(len(x))[:, None]
    latest = np.maximum.accumulate(np.where(given, rows, 0), axis=0)
    x = np.take_along_axis(x, latest, axis=0)
    keep = given.any(axis=1) & ((history.life[latest] == history.life[:, None]) & ~np.isnan(x)).all(axis=1)
    return history.life[keep], history.age[keep], x[keep]


def _spells(marks: Landmarks, lives: Spells) -> Spells:
    """A reading's level and trend hold until the next reading."""
    of = lives.rows(marks.life)
    last = np.append(np.diff(marks.life) != 0, True)
    x = np.hstack([of.x, marks.features[:, : 2 * marks.features.shape[1] // FEATURES]])
    return Spells(
        marks.age, np.where(last, of.exit, np.roll(marks.age, -1)), of.failed & last, of.unit, of.raw, x
    )
