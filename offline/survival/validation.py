"""Scores a `survival` component on history that its fit has not seen, and on a fleet whose truth is known."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from offline.job import Job
from offline.probe import alone
from offline.survival import scores
from offline.survival.boosting import folds_of
from offline.survival.cox import Spells, fit_fleet
from offline.survival.fitting import fit_history
from offline.survival.history import LifeHistory, read_history
from offline.survival.life_table import FEW_FAILURES
from offline.survival.rows import SECONDS
from offline.survival.screening import columns_of, screen
from twin.asset import Asset
from twin.built import BuiltModel
from twin.components.survival.covariates import Covariate
from twin.errors import InputError
from twin.numeric import Floats
from twin.parts import Ageing
from twin.times import iso

_LANDMARKS = 20
_MOST_SCORED = 50_000  # lives; of more, a sample is enough
_TRAINING_TIME = 0.8  # four years of five
_SHIFTS = (-2, -1, 1, 2)  # standard deviations


def validate(built: BuiltModel, name: str, split: str, folds: int) -> dict[str, Any]:
    """`split` is "unit" or "time". Every fit repeats the whole pipeline, on its own part of the history."""
    return _Validation(built, name).run(split, folds)


def _inputs(covariates: list[Covariate], raw: Floats) -> dict[str, Any]:
    return {
        each.name: each.levels[int(value)] if each.levels else value
        for each, value in zip(covariates, raw.tolist(), strict=True)
        if value == value
    }


def _silent(_: str) -> None:
    """The build has said it already."""


def _unscorable(history: LifeHistory) -> str | None:
    if history.failed.sum() < FEW_FAILURES:
        return "there are too few failures to hold any out."
    if history.has_intervals:
        return "the scores need the age of each failure, and some are only known to lie in an interval."
    if history.repairable and not history.unit.any():
        return "the history has only one unit."
    return None


class _Validation:
    def __init__(self, built: BuiltModel, name: str) -> None:
        section = built.model.components[name].survival
        assert section
        self.built, self.name, self.section = built, name, section
        self.job = Job(built.name, built.model, built.state)
        self.random = self.job.random(f"validate {name}")
        self.history = read_history(section, built.model, _silent)
        self.spacing = float(self.history.exit.max()) / _LANDMARKS

    def run(self, split: str, folds: int) -> dict[str, Any]:
        history, horizon = self.history, self.built.model.horizon or 0.0
        result: dict[str, Any] = {
            "split": split,
            "horizon": horizon,
            "fit": self.built.survival(self.name)["summary"],
            "unscored": _unscorable(history),
        }
        if result["unscored"]:
            return result | {"scores": {}, "synthetic": [], "unanswered": 0}
        if split == "time":
            if not self.section.start:
                raise InputError(
                    f"{self.name}: a split by time needs dates. Give 'start' and 'end', or use --split unit."
                )
            first, last = (history.began + history.entry).min(), (history.began + history.exit).max()
            cut = float(first + _TRAINING_TIME * (last - first))
            result["cut"] = iso(cut * SECONDS[self.section.age_unit])
            parts = [(history.until(cut), history.lives(history.began + history.exit > cut), cut)]
        else:
            fold = folds_of(history.unit, self.random, folds)
            parts = [(history.lives(fold != k), history.lives(fold == k), -np.inf) for k in np.unique(fold)]
            result["folds"] = len(parts)
        rows: list[list[float]] = []
        with self.job.progress(f"validating {self.name}", len(parts) + 1) as advance:
            for part, (training, test, since) in enumerate(parts):
                if len(test.exit) * len(parts) > _MOST_SCORED:
                    test = test.lives(self.random.permutation(len(test.exit)) < _MOST_SCORED // len(parts))
                # Units are ranked only against those that the same fit judged.
                rows += [
                    [row[0] + part * (_LANDMARKS + 1), *row[1:]]
                    for row in self._predict(self._fit(training), test, since)
                ]
                advance(1)
            result["synthetic"] = [] if history.repairable else self._synthetic()
        table = np.array(rows, float).reshape(-1, 9)
        answered = ~np.isnan(table[:, 4])
        if not answered.any():
            raise InputError(f"{history.name}: no held-out life could be scored. Try the other --split.")
        result["unanswered"] = int((~answered).sum())
        table = table[answered]
        groups = {"all": np.ones(len(table), bool)}
        if 0 < table[:, 3].mean() < 1:
            groups |= {"fleet": table[:, 3] == 0, "condition": table[:, 3] == 1}
        return result | {"scores": {key: self._score(table[kept], horizon) for key, kept in groups.items()}}

    def _fit(self, history: LifeHistory) -> BuiltModel:
        try:
            if not len(history.exit):
                raise InputError("no life is left to fit.")
            return alone(self.built, self.name, fit_history(history, self.section, self.random, _silent))
        except InputError as error:
            raise InputError(
                f"{self.name}: the history is too small to hold part of it out: {error}"
            ) from None

    def _predict(self, model: BuiltModel, test: LifeHistory, since: float) -> Iterator[list[Any]]:
        """Stream each life through an asset, and note its report at each landmark age."""
        clock, fixed = model.model.age or "", ~self.history.moving()
        for life, (rows, whole) in enumerate(zip(test.spans(), test.per_life(np.fmax), strict=True)):
            end, row = test.exit[life], rows.start
            asset = Asset(self.name, model, _inputs(test.covariates, np.where(fixed, whole, np.nan)))
            first = int(np.ceil(np.fmax(test.entry[life], since - test.began[life]) / self.spacing))
            for landmark in range(first, int(np.ceil(end / self.spacing))):
                age = landmark * self.spacing
                while not fixed.all() and row < rows.stop and test.age[row] <= age:
                    asset.update({clock: float(test.age[row]), **_inputs(test.covariates, test.raw[row])})
                    row += 1
                asset.update({clock: age})
                report = asset.reports[self.name]
                if report["pf"] is None and row == rows.start and not fixed.all():
                    continue  # before its first reading
                plain, ahead = report.get("plain", {}), report["remaining_life"]
                yield [
                    *(landmark, end - age, test.failed[life], report.get("layer") == "condition"),
                    *(
                        report["pf"],
                        plain.get("pf"),
                        plain.get("hazard"),
                        ahead["p05"],
                        ahead["p95"],
                    ),
                ]

    def _score(self, table: Floats, horizon: float) -> dict[str, Any]:
        landmark, left, failed, _, pf, plain_pf, plain_hazard, low, high = table.T
        outcomes = scores.Outcomes(landmark, left, failed == 1)
        happened, weight = scores.known_by(outcomes, horizon)

        def track(pf: Floats, rank: Floats) -> dict[str, Any]:
            c_index = scores.concordance(outcomes, rank, self.spacing)
            return {"c_index": c_index, **scores.probability_scores(pf, happened, weight)}

        return {
            "predictions": len(table),
            "failures": int(happened.sum()),
            "plain": track(plain_pf, plain_hazard),  # Breslow's pf is 0 for all between two failures
            "corrected": {**track(pf, pf), "coverage": scores.coverage(outcomes, low, high)},
        }

    def _synthetic(self) -> list[dict[str, Any]]:
        """Take the fleet's Cox model as the truth, draw a history like this one from it, and fit that.

        Gives KL(truth ‖ fit) of a new unit's life, in nats, over ten equally likely spans and the rest.
        """
        history = screen(self.history, self.section.strata, _silent)
        fleet = [i for i, each in enumerate(history.covariates) if each.layer == "fleet"]
        covariates, raw = [history.covariates[i] for i in fleet], history.per_life(np.fmax)[:, fleet]
        x = columns_of(covariates, "fleet", raw)
        truth = fit_fleet(Spells(history.entry, history.exit, history.failed, history.unit, raw, x), [])
        ages, total = truth.baselines[0]["curve"][:2]
        spent = np.interp(history.entry, ages, total) + self.random.exponential(size=len(x)) / np.exp(
            truth.log_risk(x)
        )
        life = np.interp(spent, total, ages)
        # A unit that failed would have been watched for as long as some other that was not lost by then.
        lost = np.append(np.sort(history.exit[~history.failed]), history.exit.max())
        later = lost[
            self.random.integers(np.minimum(np.searchsorted(lost, history.exit), len(lost) - 1), len(lost))
        ]
        watched = np.where(history.failed, later, history.exit)
        end = np.minimum(life, watched)
        drawn = replace(
            history,
            covariates=covariates,
            exit=end,
            failed=life <= watched,
            mode=np.full(len(x), -1),
            life=np.arange(len(x)),
            age=end,
            raw=raw,
        )
        model = self._fit(drawn)

        average = np.where([each.levels is None for each in covariates], raw.mean(axis=0), raw.min(axis=0))
        cases = {"average unit": average}
        for i, each in enumerate(covariates):
            for shift in () if each.levels else _SHIFTS:
                cases[f"{each.name} {shift:+d}σ"] = average + shift * raw[:, i].std() * (
                    np.arange(len(fleet)) == i
                )
        found = []
        for case, values in cases.items():
            risk = float(np.exp(truth.log_risk(columns_of(covariates, "fleet", values[None])))[0])
            shares = np.linspace(0, -np.expm1(-risk * np.interp(end.max(), ages, total)), 11)[1:] * (1 - 1e-9)
            component = Asset(case, model, _inputs(covariates, values)).chain.components[self.name]
            assert isinstance(component, Ageing)
            fitted = component.pf_within(np.interp(-np.log1p(-shares) / risk, total, ages))
            p, q = (np.maximum(np.diff(each, prepend=0, append=1), 1e-12) for each in (shares, fitted))
            found.append({"case": case, "kl": float(p @ np.log(p / q))})
        return found
