"""From a history to the models that the twin loads: fit, check, and act on what the checks find."""

from dataclasses import replace

import numpy as np

from offline.survival import checks, life_table, repairs
from offline.survival.correction import correct
from offline.survival.cox import CoxFit, Spells, Strata, fit_fleet, fit_on_baseline, stratum_keys
from offline.survival.endings import Note
from offline.survival.history import LifeHistory
from offline.survival.monitored import fit_monitored
from offline.survival.screening import FEW_MISSING, MIN_MONITORED_FAILURES, columns_of, screen
from twin.components.survival.covariates import layout
from twin.config.survival import Survival
from twin.contracts.survival import LayerSummary, StoredLayer, StoredSmoothing, StoredSurvival
from twin.errors import InputError
from twin.numeric import Floats

_FEW_VALUES, _FAILURES_A_STRATUM = 6, 10
_PLANNED_LIVES = 1000  # how many units' risks are kept for planning


def fit_history(
    history: LifeHistory, section: Survival, random: np.random.Generator, note: Note
) -> StoredSurvival:
    """See `twin.components.survival.models.Fit`."""
    return _Fitting(screen(history, section.strata, note), section, random, note).run()


class _Fitting:
    def __init__(
        self, history: LifeHistory, section: Survival, random: np.random.Generator, note: Note
    ) -> None:
        self.history, self.section, self.random, self.note = history, section, random, note
        self.covariates = covariates = history.covariates
        raw = history.per_life(np.fmax)
        x = columns_of(covariates, "fleet", raw)
        self.lives = Spells(history.entry, history.exit, history.failed, history.unit, raw, x)
        self.owners = [i for i, _ in layout(covariates, "fleet")]
        self.names = [name for each in covariates if each.layer == "fleet" for name in each.columns]
        self.hidden = len(covariates) + 1  # the owner of the trees' sum
        self.layers: dict[str, StoredLayer] = {}
        self.summary: dict[str, LayerSummary] = {}

    def run(self) -> StoredSurvival:
        history, covariates = self.history, self.covariates
        watched = [i for i, each in enumerate(covariates) if each.layer == "condition"]
        base = self._fleet_layer(last=not watched)
        monitored = np.asarray(~np.isnan(self.lives.raw[:, watched]).any(axis=1))
        smoothing, width = None, len(self.owners) + 1
        if watched:
            names = ", ".join(covariates[i].name for i in watched)
            if (failures := history.failed[monitored].sum()) < MIN_MONITORED_FAILURES:
                raise InputError(
                    f"{history.name}: only {failures} lives that failed have all of "
                    f"{names}, and it takes {MIN_MONITORED_FAILURES}. Add history, or name fewer covariates."
                )
            if not monitored.all():
                self.note(
                    f"{monitored.sum():,} of {len(monitored):,} lives have condition data "
                    f"({names}); all count towards the baseline."
                )
            if history.moving()[watched].any():
                smoothing, width = self._tracked_layer(
                    base, history.lives(monitored), self.lives.rows(monitored)
                )
            else:
                width = self._condition_layer(base, self.lives.rows(monitored))
        return {
            "covariates": [each.stored() for each in covariates],
            "layers": self.layers,
            "monitoring_optional": bool(1 - monitored.mean() > FEW_MISSING),
            "smoothing": smoothing,
            "repairable": history.repairable,
            "doubt": history.doubt,
            "width": width,
            "summary": self.summary,
        }

    def _fleet_layer(self, last: bool) -> CoxFit:
        """Gives the model on whose baseline a condition layer stands. Only the last layer gets trees."""
        history, lives, section = self.history, self.lives, self.section
        strata: Strata = [
            (i, (np.arange(len(each.levels or ()) - 1) + 0.5).tolist())
            for i, each in enumerate(self.covariates)
            if each.name in self.section.strata and each.layer == "fleet"
        ]
        if history.has_intervals or life_table.family_of(history, section):
            plain, base = self._by_full_likelihood(strata)
            final = base
        else:
            plain, base, final = self._by_partial_likelihood(strata, last)
        summary = self.summary["fleet"]
        summary["strata"] = [self.covariates[i].name for i, _ in final.strata]
        summary["distributions"] = life_table.summarise(history, lives, strata, section)
        life_table.tell_of(summary["distributions"], section, history.repairable, self.note)
        if history.repairable:
            summary["repairs"] = repairs.summarise_repairs(history)
            self.note(
                f"the units are repairable, so a repair does not reset their age; "
                f"{repairs.trend_text(summary['repairs'])}."
            )
            between = repairs.variance_between_units(history, base.expected(lives, "curve"))
            base, final = (replace(each, variance=each.variance + between) for each in (base, final))
        self._store("fleet", self.lives, plain, final, self.owners)
        return base

    def _by_full_likelihood(self, strata: Strata) -> tuple[CoxFit, CoxFit]:
        """The plain model and the one that is used. The checks only advise here."""
        fit, self.lives = life_table.fit_life_table(self.history, self.lives, strata, self.section, self.note)
        has_terms = bool(self.section.covariates)
        plain = fit_fleet(self.lives, strata) if has_terms and not self.history.has_intervals else fit
        drifting, curved = self._check("fleet", self.lives, plain, self.names)
        for column in sorted({*drifting, *curved}):
            self.note(
                f"the effect of {self.names[column]!r} changes with age or is not linear, which this fit "
                "does not allow for. Group its values, and list it under 'strata'."
            )
        return plain, fit

    def _by_partial_likelihood(self, strata: Strata, last: bool) -> tuple[CoxFit, CoxFit, CoxFit]:
        """The plain model, that with any strata that its checks call for, and that with any trees too."""
        lives, acting = self.lives, self.section.correction
        plain = cox = fit_fleet(lives, strata)
        if plain.shrunk:
            self.note(
                "a covariate separates failures from survivors, so the coefficients are shrunk a little."
            )
        drifting, curved = self._check("fleet", lives, plain, self.names)
        drifting = list(dict.fromkeys(self.owners[column] for column in drifting)) if acting else []
        few = [
            i for i in drifting if self.covariates[i].levels or len(np.unique(lives.raw[:, i])) <= _FEW_VALUES
        ]
        cox = self._stratified(cox, few)
        corrected = None
        if acting and last:
            offset = replace(cox, coefficients=np.zeros(0), covariance=np.zeros((0, 0)))
            offset = replace(offset, centre=np.zeros(0), focus=np.zeros(0))
            corrected, self.summary["fleet"]["correction"] = correct(
                lives, offset, lambda each: fit_fleet(each, cox.strata), bool(drifting or curved), self.random
            )
            self._tell_of(corrected, curved, self.names)
        if corrected is None:
            cox = self._stratified(cox, [i for i in drifting if i not in few])
        return plain, cox, corrected or cox

    def _stratified(self, cox: CoxFit, drifting: list[int]) -> CoxFit:
        """Give each level of these covariates its own baseline, or each third of their values."""
        lives, strata = self.lives, list(cox.strata)
        for i in drifting:
            name, values = self.covariates[i].name, np.unique(lives.raw[:, i])
            cuts: Floats = (values[1:] + values[:-1]) / 2
            if not self.covariates[i].levels and len(values) > _FEW_VALUES:
                cuts = np.unique(np.quantile(lives.raw[lives.failed, i], [1 / 3, 2 / 3]))
            before = len(np.unique(stratum_keys(strata, lives.raw)))
            keys = stratum_keys([*strata, (i, cuts.tolist())], lives.raw[lives.failed])
            counts = np.unique(keys, return_counts=True)[1]
            if len(counts) == before * (len(cuts) + 1) <= 30 and counts.min() >= _FAILURES_A_STRATUM:
                strata.append((i, cuts.tolist()))
                self.note(f"the effect of {name!r} changes with age, so the baseline is stratified by it.")
            else:
                self.note(
                    f"the effect of {name!r} changes with age, but failures are too few to stratify by it."
                )
        return cox if strata == cox.strata else fit_fleet(lives, strata)

    def _condition_layer(self, base: CoxFit, lives: Spells) -> int:
        """For condition data with one value a life. Gives the number of columns."""
        lives = lives._replace(x=np.hstack([lives.x, columns_of(self.covariates, "condition", lives.raw)]))
        owners = self.owners + [i for i, _ in layout(self.covariates, "condition")]
        names = self.names + [name for c in self.covariates if c.layer == "condition" for name in c.columns]
        plain, corrected = fit_on_baseline(lives, base), None
        drifting, curved = self._check("condition", lives, plain, names)
        if self.section.correction:
            corrected, self.summary["condition"]["correction"] = correct(
                lives, base, lambda each: fit_on_baseline(each, base), bool(drifting or curved), self.random
            )
            self._tell_of(corrected, sorted({*drifting, *curved}), names)
        self._store("condition", lives, plain, corrected or plain, owners)
        return len(owners) + 1

    def _tracked_layer(
        self, base: CoxFit, history: LifeHistory, lives: Spells
    ) -> tuple[StoredSmoothing, int]:
        """For condition data with a row a reading. Gives the smoothing and the number of columns."""
        fit = fit_monitored(history, lives, base, self.section.correction, self.random)
        regimes = len(fit.smoothing["means"])
        if regimes > 1:
            self.note(
                f"the units switch between {regimes} operating regimes; readings are judged within each."
            )
        owners = [i for i, _ in layout(self.covariates, "condition")] + [len(self.covariates)] * (regimes - 1)
        names = [name for each in self.covariates if each.layer == "condition" for name in each.columns]
        names += [f"regime {i + 2}" for i in range(regimes - 1)]
        names = self.names + [f"{name} {feature}" for feature in ("level", "trend") for name in names]
        self._check("condition", fit.spells, fit.plain, names)
        self.summary["condition"]["lives"] = len(lives.exit)
        self.summary["condition"]["correction"] = {"used": bool(fit.forecasts)}
        plain = fit.plain.stored(self.owners + owners * 2)
        self.layers["condition"] = {"plain": plain, "forecasts": fit.forecasts, "paths": fit.paths}
        return fit.smoothing, fit.width

    def _check(
        self, layer: str, spells: Spells, cox: CoxFit, names: list[str]
    ) -> tuple[list[int], list[int]]:
        """The layer's own columns whose effect changes with age, and those whose effect is not linear."""
        first = 0 if layer == "fleet" else len(self.names)
        drift = curve = np.ones(len(names))
        if spells.failed.any():
            drift, curve = checks.schoenfeld(spells, cox), checks.martingale(spells, cox)
        errors = np.sqrt(np.diag(cox.covariance))
        self.summary[layer] = {
            "lives": len(spells.exit),
            "failures": int(spells.failed.sum()),
            "correction": {"used": False},
            "terms": [
                {
                    "name": names[i],
                    "coefficient": float(cox.coefficients[i]),
                    "error": float(errors[i]),
                    "schoenfeld_p": float(drift[i]),
                    "martingale_p": float(curve[i]),
                }
                for i in range(first, len(names))
                if errors[i]
            ],
        }
        return [first + i for i in checks.failing(drift[first:])], [
            first + i for i in checks.failing(curve[first:])
        ]

    def _tell_of(self, corrected: CoxFit | None, failing: list[int], names: list[str]) -> None:
        listed = ", ".join(repr(names[i]) for i in failing)
        if corrected:
            cause = f"the residuals show a pattern in {listed}, and " if failing else ""
            self.note(f"{cause}the boosted correction predicts held-out units better, so it is used.")
        elif failing:
            self.note(f"the residuals show a pattern in {listed}, but a correction predicts no better.")

    def _store(self, layer: str, lives: Spells, plain: CoxFit, final: CoxFit, owners: list[int]) -> None:
        sample = lives.rows(self.random.permutation(len(lives.exit))[:_PLANNED_LIVES])
        self.layers[layer] = {
            "plain": plain.stored(owners),
            "corrected": None if final is plain else final.stored([*owners, self.hidden]),
            "units": {"x": sample.x, "raw": sample.raw},
        }
