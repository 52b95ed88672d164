"""The fleet layer by its full likelihood: for a named distribution, intervals, or hardly any failures.

Cox's partial likelihood needs the order of the failures, which intervals do not give. So the covariates'
effects come from a Weibull regression. Unless a distribution is named, the baseline may then bend as usual.
"""

from typing import NamedTuple

import numpy as np

from offline.survival.baseline import Hazard, fit_baseline
from offline.survival.cox import CoxFit, Spells, Strata, fleet_keys, independent
from offline.survival.distributions import USUAL_SHAPES, Family, Fitted, Lives, ShapePrior, fit_distribution
from offline.survival.endings import Note
from offline.survival.history import LifeHistory
from offline.survival.newton import NoPeak
from offline.survival.smooth import fit_smooth
from offline.survival.weibayes import Unfailed
from offline.text import number
from twin.config.survival import Survival
from twin.contracts.survival import Bounded, DistributionSummary
from twin.errors import InputError
from twin.numeric import Array, Floats

FEW_FAILURES = 3  # with fewer, the default fit is a Weibull with a prior on its shape
_FAMILIES: tuple[Family, ...] = ("weibull", "lognormal")


class _Regression(NamedTuple):
    fitted: Fitted | None  # of the strata that have failures
    keys: list[int]  # those strata
    coefficients: Floats
    covariance: Floats
    focus: Floats  # the covariates for which the distributions are stated


def family_of(history: LifeHistory, section: Survival) -> Family | None:
    """The distribution that the baseline follows, if any."""
    if section.distribution == "lognormal" and history.repairable:
        raise InputError(f"{history.name}: a lognormal does not describe repairable units. Use weibull.")
    if section.distribution == "lognormal" and not history.failed.any():
        raise InputError(
            f"{history.name}: no life ends in failure. For a bound, use 'distribution: weibull'."
        )
    few = history.failed.sum() < FEW_FAILURES and not section.covariates
    return section.distribution or ("weibull" if few else None)


def _prior(section: Survival) -> ShapePrior | None:
    return None if section.shape is None else ShapePrior.of(section.shape)


def _regress(family: Family, lives: Spells, sound: Floats, keys: Array, section: Survival) -> _Regression:
    width = lives.x.shape[1]
    coefficients, covariance = np.zeros(width), np.zeros((width, width))
    if not lives.failed.any():
        return _Regression(None, [], coefficients, covariance, lives.x.mean(axis=0))
    failing = np.unique(keys[lives.failed])
    rows = np.isin(keys, failing)
    own, focus = lives.rows(rows), lives.x[lives.failed].mean(axis=0)
    kept = independent(own.x, keys[rows])
    scale = own.x.std(axis=0)[kept]
    z = (own.x - focus)[:, kept] / scale
    table = Lives(own.entry, own.exit, own.failed, sound[rows], np.searchsorted(failing, keys[rows]), z)
    fitted = fit_distribution(family, table, _prior(section) if family == "weibull" else None)
    coefficients[kept] = fitted.coefficients / scale
    covariance[np.ix_(kept, kept)] = fitted.covariance / np.outer(scale, scale)
    return _Regression(fitted, failing.tolist(), coefficients, covariance, focus)


def fit_life_table(
    history: LifeHistory, lives: Spells, strata: Strata, section: Survival, note: Note
) -> tuple[CoxFit, Spells]:
    """The model, and the lives with each interval's failures spread through it as that model expects."""
    family, keys = family_of(history, section), fleet_keys(strata, lives.raw)
    found = _regress(family or "weibull", lives, history.sound, keys, section)
    centre = lives.x.mean(axis=0)
    risk = np.exp((lives.x - centre) @ found.coefficients)
    to_centre = float(np.exp((centre - found.focus) @ found.coefficients))

    hazards, ages = {}, lives.exit.astype(float)
    for key in np.unique(keys).tolist():
        rows = keys == key
        own, sound = lives.rows(rows), history.sound[rows]
        if not own.exit.any():
            raise InputError(f"{history.name}: every life of one stratum ends at age 0. Remove those rows.")
        if found.fitted is None or key not in found.keys:
            prior = _prior(section) or ShapePrior.of(USUAL_SHAPES)
            hazard = Unfailed(own.entry, own.exit, risk[rows], prior).hazard()
        else:
            hazard = smooth = fit_smooth(own.entry, own.exit, own.failed, risk[rows], sound)
            if family:
                at_focus = found.fitted.strata[found.keys.index(key)].hazard()
                hazard = Hazard(at_focus.edges, *(to_centre * each for each in at_focus[1:]))
                hazard = _checked(hazard, smooth, own, family, note)
        hazards[key], ages[rows] = hazard, _spread(own.exit, sound, risk[rows], hazard)

    spread, timeline = lives._replace(exit=ages), np.unique(ages)
    baselines = {}
    for key, hazard in hazards.items():
        own = spread.rows(keys == key)
        baselines[key] = fit_baseline(own.entry, own.exit, own.failed, risk[keys == key], timeline, hazard)
    return CoxFit(found.coefficients, found.covariance, centre, found.focus, strata, baselines), spread


def _checked(hazard: Hazard, smooth: Hazard, lives: Spells, family: Family, note: Note) -> Hazard:
    """A distribution that understates the history's own hazard must not be what makes a unit look safe."""
    ages = hazard.edges[1:]
    covered = (ages >= lives.exit[lives.failed].min()) & (ages <= lives.exit.max())
    understated = covered & (smooth.on(hazard.edges).low > hazard.high)
    if not understated.any():
        return hazard
    note(
        f"the {family} distribution understates the history's hazard near age "
        f"{number(float(np.median(ages[understated])))}, so the band also holds the default fit's. "
        "Leave out 'distribution', or fit each failure mode apart."
    )
    return hazard.allowing_for(smooth)


def _spread(exit_: Floats, sound: Floats, risk: Floats, hazard: Hazard) -> Floats:
    """An age for each failure in an interval: those that share one take evenly spaced quantiles of it."""
    rows = np.flatnonzero(~np.isnan(sound))
    rows = rows[np.lexsort((exit_[rows], sound[rows]))]
    _, first, which, counts = np.unique(
        sound[rows] + 1j * exit_[rows], return_index=True, return_inverse=True, return_counts=True
    )
    share = (np.arange(len(rows)) - first[which] + 0.5) / counts[which]
    edges, total = hazard.curve()[:2]
    since, until = np.interp([sound[rows], exit_[rows]], edges, total)
    reached = since - np.log1p(share * np.expm1(-risk[rows] * (until - since))) / risk[rows]
    ages = exit_.astype(float)
    ages[rows] = np.clip(np.interp(reached, total, edges), np.nextafter(sound[rows], np.inf), exit_[rows])
    return ages


def summarise(
    history: LifeHistory, lives: Spells, strata: Strata, section: Survival
) -> list[DistributionSummary]:
    """Each distribution that suits the history, by stratum; and the chosen one for each failure mode."""
    keys, chosen = fleet_keys(strata, lives.raw), family_of(history, section)
    groups = {
        key: ", ".join(_level(history, i, lives.raw[row, i]) for i, _ in strata)
        for key, row in zip(*(each.tolist() for each in np.unique(keys, return_index=True)), strict=True)
    }
    simple = not (section.covariates or history.repairable)
    cases = [(family, None, history) for family in (_FAMILIES if simple else _FAMILIES[:1])]
    modes = np.unique(history.mode[history.mode >= 0]).tolist()
    by_mode = [(chosen or "weibull", history.modes[i], history.failing_by(history.mode == i)) for i in modes]

    summaries: list[DistributionSummary] = []
    for family, mode, part in [*cases, *(by_mode if len(modes) > 1 else [])]:
        own = lives._replace(exit=part.exit, failed=part.failed)
        try:
            found = _regress(family, own, part.sound, keys, section)
        except NoPeak:
            continue  # the chosen fit has been made already, and the others are only for comparison
        for key, group in groups.items():
            rows = keys == key
            summary = DistributionSummary(
                distribution=family,
                used=family == chosen and mode is None,
                mode=mode,
                stratum=group or None,
                failures=int(own.failed[rows].sum()),
                shape=_UNKNOWN,
                scale=_UNKNOWN,
                b10=_UNKNOWN,
                prior=_prior(section) is not None and family == "weibull",
                log_likelihood=found.fitted.log_likelihood if found.fitted else None,
            )
            risk = np.exp((own.x - found.focus) @ found.coefficients)
            if found.fitted and key in found.keys:
                fit = found.fitted.strata[found.keys.index(key)]
                summary["shape"], summary["scale"], summary["b10"] = fit.shape(), fit.scale(), fit.life(0.1)
                summary["prior"] |= fit.assumed
            elif family == "weibull" and mode is None and own.exit[rows].any():
                _bound(summary, own.rows(rows), risk[rows], section.shape or USUAL_SHAPES)
            else:
                continue
            summaries.append(summary)
    return summaries


_UNKNOWN: Bounded = {"value": None, "low": None, "high": None}


def _level(history: LifeHistory, index: int, code: float) -> str:
    covariate = history.covariates[index]
    return f"{covariate.name}={(covariate.levels or [])[int(code)]}"


def _bound(
    summary: DistributionSummary, lives: Spells, risk: Floats, shape: float | tuple[float, float]
) -> None:
    """Without a failure, the shape is its prior and the lives have only lower bounds."""
    prior = ShapePrior.of(shape)
    unfailed = Unfailed(lives.entry, lives.exit, risk, prior)
    low, high = shape if isinstance(shape, tuple) else (shape, shape)
    summary["shape"] = {"value": float(np.exp(prior.mean)), "low": low, "high": high}
    summary["scale"] = {**_UNKNOWN, "low": unfailed.least_life(-float(np.expm1(-1)))}
    summary["b10"] = {**_UNKNOWN, "low": unfailed.least_life(0.1)}
    summary["prior"] = True


def bounded_text(figure: Bounded) -> str:
    if figure["value"] is None:
        return f"at least {number(figure['low'])}"
    value, low, high = (number(each) for each in (figure["value"], figure["low"], figure["high"]))
    return value if low == high else f"{value} ({low} to {high})"


DISTRIBUTION_COLUMNS = ["distribution", "failures", "shape or σ", "scale or median", "B10", "log likelihood"]


def distribution_rows(summaries: list[DistributionSummary]) -> list[list[str | float | None]]:
    return [
        [
            ", ".join(filter(None, [each["distribution"], each["mode"], each["stratum"]]))
            + " (used)" * each["used"],
            each["failures"],
            *map(bounded_text, (each["shape"], each["scale"], each["b10"])),
            each["log_likelihood"],
        ]
        for each in summaries
    ]


def tell_of(summaries: list[DistributionSummary], section: Survival, repairable: bool, note: Note) -> None:
    for each in summaries:
        if not each["used"]:
            continue
        shape, scale = ("shape", "scale") if each["distribution"] == "weibull" else ("σ", "median")
        where = f" for {each['stratum']}" if each["stratum"] else ""
        b10 = "" if repairable else f", B10 {bounded_text(each['b10'])}"
        note(
            f"{each['distribution']} fit{where}, with 95% bounds: {shape} {bounded_text(each['shape'])}, "
            f"{scale} {bounded_text(each['scale'])}{b10}."
        )
        if each["prior"] and section.shape is None:
            note(
                f"the failures{where} are too few to show the shape, so it has a prior of "
                f"{USUAL_SHAPES[0]:g} to {USUAL_SHAPES[1]:g}. If you know better, give "
                "'distribution: weibull' and 'shape'."
            )
