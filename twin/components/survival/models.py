"""The fitted models, as plain arrays that all the assets of a model share."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.components.survival import kernels
from twin.components.survival.covariates import Covariate, layout
from twin.contracts.survival import (
    StoredBoostedTrees,
    StoredCox,
    StoredLayer,
    StoredLifeForecast,
    StoredSurvival,
)
from twin.numeric import Array, Floats

# Chosen by cross-validation, on the training data of battery cells, engines and pumps.
_HANDOVER = 6  # so high a power that a life beyond the reach counts only if the trees see no wear


def writable(array: Floats) -> Floats:
    """numba would compile a second time for an array that is read-only."""
    return np.require(array, requirements=["C", "W"])


class Baseline(NamedTuple):
    curve: Floats  # see `kernels.outlook`
    breslow: Floats
    youngest: float  # the ages between which units were observed
    oldest: float


# A unit's future is its baseline, read from an age on, times a risk whose logarithm has a variance.
Future = tuple[Baseline, float, float, float]


class Trees:
    def __init__(self, stored: StoredBoostedTrees) -> None:
        self.links, self.nodes = writable(stored["links"]), writable(stored["nodes"])


class Cox:
    """With trees, their sum is the last of its columns."""

    def __init__(self, stored: StoredCox) -> None:
        self.terms, self.owners = writable(stored["terms"]), writable(stored["owners"])
        self.shift, self.variance, self.strata = stored["shift"], stored["variance"], stored["strata"]
        self.trees = Trees(stored["trees"]) if stored["trees"] else None
        self.gamma = float(self.terms[0, -1]) if self.trees else 0.0
        self.baselines = {
            int(key): Baseline(writable(each["curve"]), writable(each["breslow"]), *each["observed"])
            for key, each in stored["baselines"].items()
        }

    def future(self, raw: Sequence[float], x: Floats, age: float, shares: Floats) -> Future | None:
        """None for a combination of strata that the history does not have."""
        key = 0
        for index, cuts in self.strata:
            key = key * (len(cuts) + 1) + bisect_left(cuts, raw[index])
        if (baseline := self.baselines.get(key)) is None:
            return None
        risk, variance = kernels.risk(x, self.terms, self.shift, self.owners, shares)
        farthest = 100 * baseline.oldest
        return baseline, age if age < farthest else farthest, risk, variance + self.variance


def joint_score(by_trees: float, by_regression: float, reach: float, shares: Sequence[float]) -> float:
    """Two estimates of the life left, as one.

    Near failure the trees decide, because they can follow a sudden change. The nearer they come to their
    `reach`, the more the regression counts, and beyond it the regression alone tells units apart. `shares`
    says how much it may count, within the reach and beyond it.
    """
    nearness = min(max(by_trees / reach, 0.0), 1.0)
    within = min(max(by_regression, 0.0), reach) - by_trees
    beyond = max(by_regression - reach, 0.0)
    return by_trees + shares[0] * nearness * within + shares[1] * nearness**_HANDOVER * beyond


class LifeForecast:
    """The life ahead of units whose readings earned this score, as the history's units went on to live it."""

    def __init__(self, stored: StoredLifeForecast) -> None:
        self.trees, self.scores, self.logs = Trees(stored["trees"]), stored["scores"].tolist(), stored["logs"]
        self._usage, self._reach, self._offset = stored["usage"], stored["reach"], stored["offset"]
        fit, self._shares = stored["regression"], stored["shares"]
        arrays = fit["mean"], fit["scale"], fit["centres"], fit["weights"], fit["slopes"]
        self._regression = tuple(map(writable, arrays))
        self._constant, self._farthest = fit["constant"], fit["farthest"]
        self._no_steps = np.array([[0.0, 1.0], [0.0, 0.0]])

    def score(self, x: Floats, owners: Array, spare: Floats) -> tuple[float, bool]:
        """A reading's score, and whether the history has a reading like it."""
        by_trees = kernels.boosted(x, self.trees.links, self.trees.nodes, 0.0, owners, spare)
        log_life, distance = kernels.regressed(x, *self._regression)
        by_regression = math.exp(min(log_life + self._constant, 200.0)) - self._offset
        return joint_score(by_trees, by_regression, self._reach, self._shares), distance <= self._farthest

    def curve(self, score: float) -> Floats:
        scores = self.scores
        at = min(max(bisect_left(scores, score), 1), len(scores) - 1)
        share = min(max((score - scores[at - 1]) / (scores[at] - scores[at - 1]), 0.0), 1.0)
        curve = np.zeros((4, len(self._usage)))
        curve[0] = self._usage
        np.exp((1 - share) * self.logs[at - 1] + share * self.logs[at], out=curve[1:, 1:])
        return curve

    def hazard(self, score: float) -> float:
        """On average until the next reading."""
        return float(self.curve(score)[1, 1] / self._usage[1])

    def future(self, score: float, since: float, like: Baseline) -> Future:
        """`since` is the usage since the reading that earned the score."""
        baseline = Baseline(self.curve(score), self._no_steps, like.youngest, like.oldest)
        return baseline, min(since, 100 * like.oldest), 1.0, 0.0


class Layer:
    def __init__(self, stored: StoredLayer) -> None:
        self.plain = Cox(stored["plain"])
        self.corrected = Cox(corrected) if (corrected := stored.get("corrected")) else None
        self.forecasts = {key: LifeForecast(each) for key, each in stored.get("forecasts", {}).items()}


class Fit:
    """One component's models. The columns are the fleet layer's, then the condition layer's, then extras."""

    def __init__(self, stored: StoredSurvival) -> None:
        self.covariates = covariates = [Covariate(**each) for each in stored["covariates"]]
        self.codes = [
            each.levels and {level: i for i, level in enumerate(each.levels)} for each in covariates
        ]
        self.numbers = [each.name for each in covariates if each.levels is None]
        self.layers = {name: Layer(each) for name, each in stored["layers"].items()}
        self.columns = {name: layout(covariates, name) for name in ("fleet", "condition")}
        self.inputs = {name: [c.name for c in covariates if c.layer == name] for name in self.columns}
        self.monitoring_optional: bool = stored["monitoring_optional"]
        self.repairable, self.doubt = stored["repairable"], stored["doubt"]
        self.smoothing = stored["smoothing"]
        self.width: int = stored["width"]
        # A share of the log hazard ratio for each covariate, then the regime's, then one that is not shown.
        self.names = [*(each.name for each in covariates), "(regime)"]
        fleet = [i for i, each in enumerate(covariates) if each.layer == "fleet"]
        both = [i for i, each in enumerate(covariates) if each.layer != "unused"]
        if self.smoothing and len(self.smoothing["means"]) > 1:
            both.append(len(covariates))
        self.drivers = {
            key: [(i, self.names[i]) for i in some] for key, some in (("fleet", fleet), ("condition", both))
        }
