"""How limit states that share variables fail together, for fault trees and bow-ties.

Given the variables that they share, they are independent. Each one's own capacity is integrated exactly, and
the rest is sampled, which gives a row of probabilities for each point. The points lie around each limit
state's design point, around the joint one of each group whose failing together matters, and where an `audit`
sees such a group fail. They are drawn again where a group's probability is still rough. The rows are then
matched to each limit state's own pf, so a tree always agrees with its components' figures.

If the points do not bear those figures out, a survey draws better ones. Whatever part of a pf is then still
unaccounted for may coincide with any other failure, and the band allows for that.
"""

from collections import Counter
from collections.abc import Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from twin.config.expressions import apply, names
from twin.inference.audit import Audit
from twin.inference.belief import JointFailure
from twin.inference.centres import centres_of
from twin.inference.chances import chances_along, steepest_axis
from twin.inference.failure import Failure
from twin.inference.kernels.charts import MEAN
from twin.inference.kernels.modes import SHARE
from twin.inference.margins import coordinates_of
from twin.inference.mixture import Mixture, effective_size
from twin.inference.posterior import Posterior
from twin.inference.tape import Expressions
from twin.numeric import Array, Floats
from twin.record import Estimate
from twin.reliability import matched

_REPLICATES = 8
_STUDENT_T = 2.365  # two-sided 95%, 7 degrees of freedom
_MOST_CENTRES = 48
_MOST_AUDITS = 12
_POINTS = (128, 512, 1024)  # of each replicate, in each round
_SUPPORT = 20  # the effective number of points that a new centre needs, to have a shape of its own
# The log of the ratio between a limit state's pf and what the points meet of it, or its standard error, that
# calls for better points; and the same that widens the band.
_ROUGH, _UNMET = 0.15, 0.5
_NO_RISK = 1e-15  # a pf that is not worth either
_MOST_SURVEYED = 12  # dimensions


class Dependence:
    """Of some limit states. All the assets of a model share one."""

    def __init__(self, failure: Failure, keys: list[str], together: list[list[str]]) -> None:
        self._failure, engine = failure, failure.filter.engine
        margins = [failure.margins[key] for key in keys]
        uses = [names(margin) - engine.model.inputs.keys() for margin in margins]
        uses = [each | {"sensed"} if each & engine.coordinates.keys() else each for each in uses]
        self.independent = sum(map(len, uses)) == len(set().union(*uses))
        coordinates, users = coordinates_of(engine, *margins), Counter(key for each in uses for key in each)
        hidden = {key: at for key, at in coordinates.items() if at >= engine.dimension}
        self._size, self._count = len(coordinates), len(keys)
        self._own = [
            np.array([at for key, at in hidden.items() if key in each and users[key] == 1]) for each in uses
        ]
        self._margins = Expressions(margins, coordinates, failure.inputs, engine.tables)
        self._each = [Expressions([each], coordinates, failure.inputs, engine.tables) for each in margins]
        groups = [tuple(sorted(keys.index(key) for key in group if key in keys)) for group in together]
        self._groups = [list(group) for group in dict.fromkeys(groups) if len(group) > 1]
        self._audits: list[tuple[list[str], Audit]] = []  # of each group that is not monotone
        for group in self._groups[:_MOST_AUDITS]:
            if any(failure.valleys[keys[c]].possible for c in group):
                together_fail = reduce(partial(apply, "max"), [margins[c] for c in group])
                written = Expressions([together_fail], coordinates, failure.inputs, engine.tables)
                audit = Audit(failure.filter, written.tape, written.section, self._size)
                self._audits.append(([keys[c] for c in group], audit))

    def __call__(self, posterior: Posterior, inputs: Mapping[str, Any], own: list[Estimate]) -> JointFailure:
        posterior = self._failure.filter.refined(posterior)
        given = np.array([inputs.get(key, np.nan) for key in self._failure.inputs], float)
        pfs = np.array([[each["pf"], ndtr(-each["beta_high"]), ndtr(-each["beta_low"])] for each in own]).T
        pfs = np.array([pfs[0], np.minimum(pfs[0], pfs[1]), np.maximum(pfs[0], pfs[2] * (pfs[2] > 1e-23))])
        likeliest = np.argsort(-pfs[0])[: _MOST_CENTRES // 2].tolist()
        groups = [[c] for c in likeliest] + self._groups[: _MOST_CENTRES // 2]
        rows, weights = self._sampled(posterior, given, groups)
        misfit = _misfit(rows, weights, pfs[0])
        if misfit > _ROUGH and self._size <= _MOST_SURVEYED:
            other, shares = self._surveyed(posterior, given, groups)
            if _misfit(other, shares, pfs[0]) < misfit:
                rows, weights = other, shares
        return _calibrated(rows, weights, pfs)

    def _sampled(
        self, posterior: Posterior, inputs: Floats, groups: list[list[int]]
    ) -> tuple[Floats, Floats]:
        """Each limit state's probability of failure at each point, and the points' weights."""
        filter, shares = self._failure.filter, posterior.modes[:, SHARE]
        heaviest, odds = int(shares.argmax()), np.sqrt(shares) / np.sqrt(shares).sum()
        centre = np.pad(posterior.charts[heaviest, MEAN], (0, self._size - filter.engine.dimension))
        margins = [partial(self._margin, inputs, c) for c in range(self._count)]
        axes = [
            steepest_axis(margin, centre, own) if len(own) else None
            for margin, own in zip(margins, self._own, strict=True)
        ]
        drawn = [j for j in range(self._size) if j not in axes]

        def at_heaviest(normal: Floats) -> Floats:
            return self._margins(
                inputs, filter.transport(posterior, np.full(len(normal), heaviest), normal)[0]
            )

        # One more coordinate picks a mode.
        centres = np.pad(centres_of(at_heaviest, groups, self._size)[:, drawn], ((0, 0), (0, 1)))
        broad = Mixture.blend(
            [(1.0, Mixture.centred(len(drawn) + 1, std)) for std in (1.0, 1 + 2 / (len(drawn) + 1))]
        )
        density = start = Mixture.blend([(0.75, Mixture.unit(np.ones(len(centres)), centres)), (0.25, broad)])
        no_point, valleys = np.full(self._size, np.nan), self._failure.valleys
        sharp = (
            audit
            for keys, audit in self._audits
            if any(valleys[key].within_reach(posterior, inputs) for key in keys)
        )
        if met := [found for audit in sharp if (found := audit.missed(posterior, inputs, 0.0, no_point))]:
            density = start = Mixture.blend(
                [(len(met), start), *((1.0, each.around(drawn, odds)) for each in met)]
            )
        random = np.random.default_rng(filter.engine.model.seed)
        for count in _POINTS:
            points = density.sample(count, random, _REPLICATES)
            normal = np.zeros((len(points), self._size))
            normal[:, drawn], picks = (
                points[:, :-1],
                np.searchsorted(np.cumsum(odds)[:-1], ndtr(points[:, -1])),
            )
            scores, weights = filter.transport(posterior, picks, normal)
            weights *= np.exp(-density.log_ratio(points)) / odds[picks]
            weights /= weights.sum()
            rows = np.column_stack(
                [
                    chances_along(margin, scores if axis is None else np.delete(scores, axis, axis=1), axis)[
                        0
                    ]
                    for margin, axis in zip(margins, axes, strict=True)
                ]
            )
            terms = np.array([weights * rows[:, group].prod(axis=1) for group in groups])
            rough = terms[_errors(terms) > filter.engine.model.tolerance / 2]
            if not len(rough) or count == _POINTS[-1]:
                break
            density = Mixture.blend([(0.6, _fitted(points, rough)), (0.4, start)])
        return rows, weights

    def _surveyed(
        self, posterior: Posterior, inputs: Floats, groups: list[list[int]]
    ) -> tuple[Floats, Floats]:
        """The same from a survey, whose rows are all 0 or 1."""

        def events(scores: Floats) -> Array:
            failed = ~(self._margins(inputs, scores) > 0)
            return np.array([failed[:, group].all(axis=1) for group in groups])

        hidden = self._size - self._failure.filter.engine.dimension
        points, weights = self._failure.survey(posterior).sample(events, hidden)
        return np.where(self._margins(inputs, points) > 0, 0.0, 1.0), weights

    def _margin(self, inputs: Floats, c: int, scores: Floats) -> Floats:
        return self._each[c](inputs, scores)[:, 0]


def _errors(terms: Floats) -> Floats:
    """The standard error in β of each row's sum, from the replicates. It is 0 for a sum that is no risk."""
    sums = terms.reshape(len(terms), _REPLICATES, -1).sum(axis=2)
    pf, error = sums.sum(axis=1), sums.std(axis=1, ddof=1) * np.sqrt(_REPLICATES)
    beta = ndtri(pf.clip(_NO_RISK, 0.5))
    return np.asarray(np.where(pf > _NO_RISK, error * np.sqrt(2 * np.pi) * np.exp(beta**2 / 2), 0.0))


def _fitted(points: Floats, terms: Floats) -> Mixture:
    """For each row of terms, a Gaussian with the points' moments under it, and a unit one at their mean."""
    shares = np.array([each if effective_size(each) > _SUPPORT else np.sqrt(each) for each in terms])
    shares /= shares.sum(axis=1, keepdims=True)
    means, dimension = shares @ points, points.shape[1]
    unit = Mixture.unit(np.ones(len(means)), means)
    shaped = [k for k, each in enumerate(shares) if effective_size(each) > _SUPPORT + 2 * dimension]
    if not shaped:
        return unit
    variances, axes = np.linalg.eigh(
        [np.cov(points.T, aweights=shares[k]).reshape(dimension, -1) for k in shaped]
    )
    roots = axes * np.sqrt(np.maximum(variances, 1e-6) * (1 + 1 / dimension))[:, None]
    return Mixture.blend(
        [
            (len(shaped), Mixture(np.full(len(shaped), 1 / len(shaped)), means[shaped], roots)),
            (len(means), unit),
        ]
    )


def _misfit(rows: Floats, weights: Floats, pfs: Floats) -> float:
    """The worst, among the limit states, of the log of pf over what the points meet, and of its error."""
    met, squares = weights @ rows + 1e-300, weights**2 @ rows**2
    misfits = np.maximum(np.abs(np.log((pfs + 1e-300) / met)), np.sqrt(squares) / met)
    return float(misfits[pfs > _NO_RISK].max(initial=0.0))


def _in_lockstep(pfs: Floats, met: Floats) -> tuple[Floats, Floats]:
    """Patterns and their probabilities, if all that can fail with the largest unmet part of a pf does so."""
    unmet = (pfs > _NO_RISK) & (np.abs(np.log((pfs + 1e-300) / (met + 1e-300))) > _UNMET)
    parts = np.minimum(pfs, np.where(met < pfs, pfs - met, pfs)[unmet].max(initial=0.0))
    levels = np.unique(parts[parts > 0])
    return (parts >= levels[:, None]).astype(float), np.diff(levels, prepend=0.0)


def _calibrated(sampled: Floats, drawn: Floats, pfs: Floats) -> JointFailure:
    """`pfs` has each limit state's pf and the ends of its band."""
    replicate = np.arange(len(drawn)) * _REPLICATES // len(drawn)
    lockstep, unmet = _in_lockstep(pfs[0], drawn @ sampled)
    if ((sampled == 0) | (sampled == 1)).all():  # then few rows differ
        sampled, which = np.unique(sampled, axis=0, return_inverse=True)
    else:
        which = np.arange(len(sampled))
    parts = np.zeros((_REPLICATES, len(sampled)))
    np.add.at(parts, (replicate, which.ravel()), drawn)

    def weights(drawn: Floats, pf: Floats) -> Floats:
        # Where the points met too little or too much of a pf, they did so of what fails along with it too.
        drawn = drawn / drawn.sum()
        met = drawn @ sampled + 1e-300
        scales, shares = (pf / met).clip(np.exp(-_UNMET), np.exp(_UNMET)), sampled / met
        scaled = drawn * (shares @ scales) / (shares.sum(axis=1) + 1e-300)
        # A row in which nothing fails makes up the sum.
        return np.concatenate([scaled, [max(1 - scaled.sum(), 0.0)], 0 * unmet]) / max(scaled.sum(), 1.0)

    mean, low, high = (weights(parts.sum(axis=0), pf) for pf in pfs)
    # The jackknife: the calibration is a ratio, which one replicate alone would make too noisy.
    without = np.array([weights(parts.sum(axis=0) - each, pfs[0]) for each in parts])
    rows = np.vstack([sampled, np.zeros(sampled.shape[1])])
    rows = np.vstack([matched(rows, mean[: len(rows)], pfs[0]), lockstep])

    def means(values: Floats) -> tuple[Floats, Floats, Floats]:
        values = np.nan_to_num(values, nan=1.0)
        error = _STUDENT_T * np.sqrt(_REPLICATES - 1) * (values @ without.T).std(axis=1)
        ends, middle = np.array([values @ each for each in (mean, low, high)]), values @ mean
        factor = np.exp(np.minimum(error / (middle + 1e-300), 20.0))
        most = ends.max(axis=0) * factor + values[:, len(rows) - len(unmet) :] @ unmet
        return middle, ends.min(axis=0) / factor, np.minimum(most, 1.0)

    return JointFailure(rows, mean, means)
