"""Which layer each covariate belongs to, and which lives can be used."""

from dataclasses import replace
from typing import Any

import numpy as np

from offline.survival.cox import independent
from offline.survival.endings import Note
from offline.survival.history import LifeHistory
from twin.components.survival.covariates import Covariate, layout
from twin.errors import InputError
from twin.numeric import Array, Floats

MIN_MONITORED_FAILURES = 5
FEW_MISSING = 0.1  # a covariate that more of the lives lack is condition data, which only some units have


def columns_of(covariates: list[Covariate], layer: str, raw: Floats) -> Floats:
    columns = [
        np.where(np.isnan(raw[:, i]), np.nan, raw[:, i] == level) if level else raw[:, i]
        for i, level in layout(covariates, layer)
    ]
    return np.column_stack(columns) if columns else np.zeros((len(raw), 0))


def screen(history: LifeHistory, strata: list[str], note: Note) -> LifeHistory:
    """The history with each covariate's layer and range set, and without the lives that cannot be used."""
    if not history.exit[history.failed if history.failed.any() else slice(None)].any():
        raise InputError(
            f"{history.name}: no life ends in failure after age 0, so there is no hazard to fit."
        )
    if not history.failed.any() and any(each.name not in strata for each in history.covariates):
        raise InputError(
            f"{history.name}: no life ends in failure, so no covariate's effect can be fitted. "
            "Leave out 'covariates' to get a bound on the hazard."
        )
    known, moving = ~np.isnan(history.per_life(np.fmax)), history.moving()
    layers: dict[int, str] = {}
    for i, covariate in enumerate(history.covariates):
        name, lacking = covariate.name, 1 - known[:, i].mean()
        if name in strata and (moving[i] or lacking == 1):
            raise InputError(f"{history.name}: the stratum {name!r} must have one value for each life.")
        if (
            name not in strata
            and lacking > FEW_MISSING
            and known[history.failed, i].sum() < MIN_MONITORED_FAILURES
        ):
            note(f"{name!r} is empty for all or nearly all the failures, and is left out.")
        else:
            layers[i] = (
                "condition" if moving[i] or (lacking > FEW_MISSING and name not in strata) else "fleet"
            )
    gaps: Any = ~known[:, [i for i, layer in layers.items() if layer == "fleet"]]
    if gaps.any():
        fleet = [history.covariates[i].name for i, layer in layers.items() if layer == "fleet"]
        names = ", ".join(repr(name) for name, gap in zip(fleet, gaps.any(axis=0), strict=True) if gap)
        note(f"{gaps.any(axis=1).sum():,} of {len(gaps):,} lives have no value of {names}, and are left out.")
        failures, history = history.failed.any(), history.lives(~gaps.any(axis=1))
        if failures and not history.failed.any():
            raise InputError(f"{history.name}: every life that failed lacks one of {names}. Fill them in.")

    raw = history.raw[:, list(layers)]
    covariates = [
        _described(history.covariates[i]._replace(layer=layer), raw[:, at], note)
        for at, (i, layer) in enumerate(layers.items())
    ]
    return _without_repeats(replace(history, covariates=covariates, raw=raw), strata, note)


def _described(covariate: Covariate, values: Floats, note: Note) -> Covariate:
    """With its range; or with only the levels that occur, for which `values` are renumbered in place."""
    given = ~np.isnan(values)
    if covariate.levels is not None:
        present, values[given] = np.unique(values[given], return_inverse=True)
        levels = [covariate.levels[int(code)] for code in present]
        covariate, counts = covariate._replace(levels=levels), np.bincount(values[given].astype(int))
        if rare := [repr(level) for level, count in zip(levels, counts, strict=True) if count < 3]:
            note(f"{covariate.name!r} is {', '.join(rare[:5])} on only one or two rows. Check the spelling.")
    low, high = (float(each(values[given])) if given.any() else 0.0 for each in (np.min, np.max))
    if low == high:
        note(f"{covariate.name!r} is constant, and is left out.")
    return covariate._replace(low=low, high=high, layer="unused" if low == high else covariate.layer)


def _without_repeats(history: LifeHistory, strata: list[str], note: Note) -> LifeHistory:
    covariates, per_life = list(history.covariates), history.per_life(np.fmax)
    stratified = [i for i, each in enumerate(covariates) if each.name in strata]
    # The condition layer has a ridge, and its sensors may agree on all but the little that shows wear.
    for layer, raw, least in (("fleet", per_life, 1e-6), ("condition", history.raw, 1e-11)):
        x = columns_of(covariates, layer, raw)
        rows = ~np.isnan(x).any(axis=1)
        if rows.sum() <= x.shape[1]:
            continue
        keys: Array = np.zeros(rows.sum())
        if stratified and layer == "fleet":
            keys = np.unique(raw[:, stratified], axis=0, return_inverse=True)[1].ravel()
        owners = np.array([i for i, _ in layout(covariates, layer)], int)
        for i in sorted(set(owners) - set(owners[independent(x[rows], keys, least)]) - set(stratified)):
            note(f"{covariates[i].name!r} is collinear with the covariates before it, and is left out.")
            covariates[i] = covariates[i]._replace(layer="unused")
    return replace(history, covariates=covariates)
