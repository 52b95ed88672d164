"""The two Cox layers: the fleet's, fitted by lifelines, and the condition layer on that baseline."""

import warnings
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter
from lifelines.exceptions import ConvergenceError

from offline.survival.baseline import Hazard, fit_baseline
from offline.survival.poisson import fit_poisson
from offline.survival.smooth import fit_smooth
from twin.contracts.survival import StoredBaseline, StoredBoostedTrees, StoredCox
from twin.errors import InputError
from twin.numeric import Array, Floats

Strata = list[tuple[int, list[float]]]  # a covariate, and the values that part its strata

MAX_STRATA = 200
_RUNAWAY = 10.0  # the standard error, for one standard deviation, of a coefficient on its way to infinity


class Spells(NamedTuple):
    """Stretches of age over which a unit's columns hold: a whole life, or from one reading to the next."""

    entry: Floats
    exit: Floats
    failed: Array
    unit: Array
    raw: Floats  # covariates, for the strata
    x: Floats

    def rows(self, keep: Array) -> "Spells":
        return Spells(*(each[keep] for each in self))


@dataclass(frozen=True)
class CoxFit:
    coefficients: Floats
    covariance: Floats
    centre: Floats  # the fleet's average unit
    focus: Floats  # the average unit at failure, where the coefficients' error matters least
    strata: Strata
    baselines: dict[int, StoredBaseline]
    shift: float = 0.0
    variance: float = 0.0  # of the log risk, besides the coefficients'
    trees: StoredBoostedTrees | None = None
    shrunk: bool = False

    def log_risk(self, x: Floats) -> Floats:
        return (x[:, : len(self.centre)] - self.centre) @ self.coefficients + self.shift

    def keys(self, raw: Floats) -> Array:
        return stratum_keys(self.strata, raw)

    def expected(self, spells: Spells, kind: Literal["breslow", "curve"] = "breslow") -> Floats:
        """The failures that the model expects of each spell."""
        keys, rise = self.keys(spells.raw), np.zeros(len(spells.exit))
        for key, baseline in self.baselines.items():
            rows, (ages, hazard) = keys == key, baseline[kind][:2]
            rise[rows] = np.interp(spells.exit[rows], ages, hazard) - np.interp(
                spells.entry[rows], ages, hazard
            )
        return np.maximum(rise * np.exp(np.minimum(self.log_risk(spells.x), 30)), 1e-12)

    def stored(self, owners: list[int]) -> StoredCox:
        """See `twin.components.survival.models.Cox`."""
        return {
            "terms": np.vstack([self.coefficients, self.centre, self.focus, self.covariance]),
            "owners": np.array(owners, np.int64),
            "strata": self.strata,
            "baselines": {str(key): each for key, each in self.baselines.items()},
            "shift": self.shift,
            "variance": self.variance,
            "trees": self.trees,
        }


def stratum_keys(strata: Strata, raw: Floats) -> Array:
    keys = np.zeros(len(raw), np.int64)
    for index, cuts in strata:
        keys = keys * (len(cuts) + 1) + np.searchsorted(cuts, raw[:, index])
    return keys


def fleet_keys(strata: Strata, raw: Floats) -> Array:
    keys = stratum_keys(strata, raw)
    if len(np.unique(keys)) > MAX_STRATA:
        raise InputError(f"'strata' part the fleet into over {MAX_STRATA} groups. Name fewer.")
    return keys


def independent(x: Floats, keys: Array, least: float = 1e-6) -> Array:
    """Which columns say something that neither the strata nor the columns before them do.

    `least` is the share of a column's variance that must be its own.
    """
    rest = x - x.mean(axis=0)
    sizes = np.maximum((rest**2).sum(axis=0), 1e-18 * (x**2).sum(axis=0))
    for key in np.unique(keys):
        rest[keys == key] -= rest[keys == key].mean(axis=0)
    gram, kept = rest.T @ rest, np.zeros(x.shape[1], bool)
    for i in range(len(kept)):
        if gram[i, i] > least * sizes[i]:
            kept[i] = True
            gram = gram - np.outer(gram[i], gram[i]) / gram[i, i]
    return kept


def fit_fleet(spells: Spells, strata: Strata) -> CoxFit:
    x, keys = spells.x, fleet_keys(strata, spells.raw)
    kept, centre, scale = independent(x, keys), x.mean(axis=0), x.std(axis=0)
    coefficients, covariance, shrunk = np.zeros(len(kept)), np.zeros((len(kept), len(kept))), False
    if kept.any():
        b, spread, shrunk = _partial_likelihood(spells, (x - centre)[:, kept] / scale[kept], keys)
        coefficients[kept] = b / scale[kept]
        covariance[np.ix_(kept, kept)] = spread / np.outer(scale[kept], scale[kept])
    risk = np.exp((x - centre) @ coefficients)
    baselines, timeline = {}, np.unique(spells.exit)
    for key in np.unique(keys).tolist():
        own = spells.rows(keys == key)
        lives = own.entry, own.exit, own.failed, risk[keys == key]
        hazard = fit_smooth(*lives, np.full(len(own.exit), np.nan))
        hazard = allowing_for_coefficients(hazard, own, covariance)
        baselines[key] = fit_baseline(*lives, timeline, hazard)
    return CoxFit(
        coefficients, covariance, centre, x[spells.failed].mean(axis=0), strata, baselines, shrunk=shrunk
    )


def allowing_for_coefficients(hazard: Hazard, spells: Spells, covariance: Floats) -> Hazard:
    """The baseline was fitted as if the coefficients were known, but their error also tilts it.

    Units at high risk fail first, so the failures' mean covariates drift with age, by s for each unit of log
    age. With V the coefficients' covariance, that adds s'Vs·(log age − its mean)² to log h's variance.
    """
    failures = spells.rows(spells.failed & (spells.exit > 0))
    logs = np.log(failures.exit)
    if not covariance.any() or len(np.unique(logs)) <= len(covariance):
        return hazard
    centred = logs - logs.mean()
    drift = centred @ failures.x / (centred @ centred)
    # Outside the failures' ages the drift is not seen, and it cannot go on for ever.
    ages = np.clip(np.log(hazard.edges[1:]), logs.min(), logs.max())
    return hazard.widened(drift @ covariance @ drift * (ages - logs.mean()) ** 2)


def _partial_likelihood(spells: Spells, z: Floats, keys: Array) -> tuple[Floats, Floats, bool]:
    """Coefficients of standardised columns, their covariance, and whether they had to be shrunk."""
    frame = pd.DataFrame(z, columns=[f"z{i}" for i in range(z.shape[1])])
    frame["exit"], frame["failed"], options = spells.exit, spells.failed, {}
    if spells.entry.any():
        frame["entry"], options["entry_col"] = np.where(spells.entry > 0, spells.entry, -1.0), "entry"
    if len(np.unique(keys)) > 1:
        frame["key"], options["strata"] = keys, "key"
    for ridge in (0.0, 1.0, 100.0):
        fitter = CoxPHFitter(penalizer=ridge / len(z))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # what they warn of is tested below
            try:
                fitter.fit(frame, "exit", "failed", **options)
            except (ConvergenceError, np.linalg.LinAlgError, ZeroDivisionError):
                continue
        b, covariance = fitter.params_.to_numpy(), fitter.variance_matrix_.to_numpy()
        variances = np.diag(covariance)
        if np.abs(z @ b).max() < 100 and ((variances > 0) & (variances < _RUNAWAY**2)).all():
            return b, covariance, ridge > 0
    raise InputError("the Cox model does not converge on this history. Check it for extreme values.")


def fit_on_baseline(spells: Spells, base: CoxFit, ridge: float = 1.0) -> CoxFit:
    """Coefficients for the columns that `base` lacks, with its hazard as a fixed offset.

    `ridge` is the precision of a prior on the effect of one standard deviation. A few monitored failures
    are easily separated perfectly, and sensors repeat one another.
    """
    known = len(base.centre)
    x = spells.x[:, known:]
    centre, scale = x.mean(axis=0), x.std(axis=0)
    scale = np.where(scale > 1e-9 * np.abs(centre), scale, np.inf)
    z = np.column_stack([np.ones(len(x)), (x - centre) / scale])
    penalty = np.diag([1e-3] + [ridge] * x.shape[1])
    fit = fit_poisson(z, spells.failed * 1.0, base.expected(spells, "curve"), penalty, np.zeros(z.shape[1]))
    covariance = np.zeros((spells.x.shape[1],) * 2)
    covariance[:known, :known] = base.covariance
    covariance[known:, known:] = fit.covariance[1:, 1:] / np.outer(scale, scale)
    failures = max(int(spells.failed.sum()), 1)
    return replace(
        base,
        coefficients=np.append(base.coefficients, fit.coefficients[1:] / scale),
        covariance=covariance,
        centre=np.append(base.centre, centre),
        focus=np.append(base.focus, x[spells.failed].sum(axis=0) / failures),
        shift=base.shift + float(fit.coefficients[0]),
        variance=base.variance + 1 / failures,
    )
