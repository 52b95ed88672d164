"""How limit states that share variables fail together, for fault trees and bow-ties.

Points are drawn around each limit state's design point, and around the joint design point of each group whose
failing together matters. They give the probability of each pattern in which two or more fail. A limit state's
failing alone is then its own pf less those, so a tree always agrees with its components' own figures.

If the points do not bear those figures out, a survey draws better ones. Whatever part of a pf is then still
unaccounted for may coincide with any other failure, and the band allows for that.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import nnls
from scipy.special import logsumexp, ndtr

from twin.config.expressions import names
from twin.inference.belief import JointFailure
from twin.inference.failure import Failure
from twin.inference.kernels.interpreter import evaluate
from twin.inference.kernels.modes import SHARE
from twin.inference.margins import hidden_in
from twin.inference.posterior import Posterior
from twin.inference.tape import TapeWriter
from twin.numeric import Array, Floats
from twin.record import Estimate

_REPLICATES = 8
_STUDENT_T = 2.365  # two-sided 95%, 7 degrees of freedom
_MOST_CENTRES = 48
_FEWEST_POINTS = 256  # a centre
_MOST_POINTS = 2**14
_STEP, _ROUNDS = 0.25, 5  # of the search for design points, which need only be rough
_FURTHEST = 12.0
# The log of the ratio between a limit state's pf and what the points meet of it, or its standard error, that
# calls for better points; and the same that widens the band.
_ROUGH, _UNMET = 0.15, 0.5
_NO_RISK = 1e-10  # a pf that is not worth either
_MOST_SURVEYED = 12  # dimensions


class Dependence:
    """Of some limit states. All the assets of a model share one."""

    def __init__(self, failure: Failure, keys: list[str], together: list[list[str]]) -> None:
        self._failure, engine = failure, failure.filter.engine
        margins = [failure.margins[key] for key in keys]
        uses = [names(margin) - engine.model.inputs.keys() for margin in margins]
        uses = [each | {"sensed"} if each & engine.coordinates.keys() else each for each in uses]
        self.independent = sum(map(len, uses)) == len(set().union(*uses))
        hidden = hidden_in(engine.scores, *margins)
        self._size, self._count = engine.dimension + len(hidden), len(keys)
        writer = TapeWriter(self._size, failure.inputs, engine.tables)
        writer.add(margins, engine.coordinates | {key: engine.dimension + i for i, key in enumerate(hidden)})
        self._tape, (section,) = writer.finish()
        self._code = np.array(section)
        groups = [tuple(sorted(keys.index(key) for key in group if key in keys)) for group in together]
        self._groups = [list(group) for group in dict.fromkeys(groups) if len(group) > 1]
        self._normal = np.zeros((0, self._size))

    def __call__(self, posterior: Posterior, inputs: Mapping[str, Any], own: list[Estimate]) -> JointFailure:
        posterior = self._failure.filter.refined(posterior)
        given = np.array([inputs.get(key, np.nan) for key in self._failure.inputs], float)
        pfs = np.array([[each["pf"], ndtr(-each["beta_high"]), ndtr(-each["beta_low"])] for each in own]).T
        pfs = np.array([pfs[0], np.minimum(pfs[0], pfs[1]), np.maximum(pfs[0], pfs[2] * (pfs[2] > 1e-23))])
        likeliest = np.argsort(-pfs[0])[: _MOST_CENTRES // 2].tolist()
        groups = [[c] for c in likeliest] + self._groups[: _MOST_CENTRES // 2]
        shares = posterior.modes[:, SHARE]
        centres = np.vstack(
            [np.zeros(self._size), self._centres(posterior, int(shares.argmax()), given, groups)]
        )

        each = (
            min(max(_MOST_POINTS // 4 // len(centres), _FEWEST_POINTS), _MOST_POINTS // len(centres))
            // _REPLICATES
        )
        normal = self._stored(each * _REPLICATES * len(centres))
        turn = np.arange(len(normal))
        points, replicate = normal[:, :-1] + centres[turn // (each * _REPLICATES)], turn // each % _REPLICATES
        odds = np.sqrt(shares) / np.sqrt(shares).sum()
        picks = np.searchsorted(np.cumsum(odds)[:-1], ndtr(normal[:, -1]))
        margins, weights = self._margins(posterior, picks, given, points)
        density = logsumexp(points @ centres.T - 0.5 * (centres**2).sum(axis=1), axis=1, b=1 / len(centres))
        weights = weights / odds[picks] * np.exp(-density) * _REPLICATES / len(points)

        failed = ~(margins > 0)
        misfit = _misfit(failed, weights / _REPLICATES, pfs[0])
        if misfit > _ROUGH and self._size <= _MOST_SURVEYED:
            other, shares = self._surveyed(posterior, given, groups)
            if _misfit(other, shares, pfs[0]) < misfit:
                failed, weights = other, shares * _REPLICATES
                replicate = np.arange(len(other)) * _REPLICATES // len(other)

        patterns, which = np.unique(np.packbits(failed, axis=1), axis=0, return_inverse=True)
        rows = np.unpackbits(patterns, axis=1, count=self._count).astype(float)
        sampled = np.zeros((_REPLICATES, len(rows)))
        np.add.at(sampled, (replicate, which.ravel()), weights)
        return _calibrated(rows, sampled, pfs)

    def _surveyed(
        self, posterior: Posterior, inputs: Floats, groups: list[list[int]]
    ) -> tuple[Array, Floats]:
        """Which limit states fail at each of a survey's points, and the points' weights."""

        def failed(scores: Floats) -> Array:
            margins = np.empty((len(scores), self._count))
            evaluate(self._tape, inputs, self._code, scores, margins)
            return ~(margins > 0)

        def events(scores: Floats) -> Array:
            each = failed(scores)
            return np.array([each[:, group].all(axis=1) for group in groups])

        hidden = self._size - self._failure.filter.engine.dimension
        points, weights = self._failure.survey(posterior).sample(events, hidden)
        return failed(points), weights

    def _stored(self, count: int) -> Floats:
        if len(self._normal) < count:
            from scipy.special import ndtri

            from twin.inference.mixture import sobol

            self._normal = ndtri(sobol(_MOST_POINTS, self._size + 1, np.random.default_rng(0)))
        return self._normal[:count]

    def _margins(
        self, posterior: Posterior, modes: Array, inputs: Floats, normal: Floats
    ) -> tuple[Floats, Floats]:
        scores, weights = self._failure.transport(posterior, modes, normal)
        margins = np.empty((len(scores), self._count))
        evaluate(self._tape, inputs, self._code, scores, margins)
        return margins, weights

    def _centres(self, posterior: Posterior, mode: int, inputs: Floats, groups: list[list[int]]) -> Floats:
        """For each group, the nearest point where all of it fails: the least ξ with g + ∇g·(ξ − ξ₀) ≤ 0."""
        centres, steps = (
            np.zeros((len(groups), self._size)),
            np.vstack([np.zeros(self._size), _STEP * np.eye(self._size)]),
        )
        for _ in range(_ROUNDS):
            points = (centres[:, None] + steps).reshape(-1, self._size)
            margins = self._margins(posterior, np.full(len(points), mode), inputs, points)[0].reshape(
                len(groups), -1, self._count
            )
            for centre, found, group in zip(
                centres, np.nan_to_num(margins, posinf=0, neginf=0), groups, strict=True
            ):
                slopes = (found[1:, group] - found[0, group]) / _STEP
                lengths = np.linalg.norm(slopes, axis=0) + 1e-300
                betas = np.clip((found[0, group] - centre @ slopes) / lengths, -_FURTHEST, _FURTHEST)
                # Least distance programming, as a non-negative least-squares problem (Lawson and Hanson).
                system, target = np.vstack([-slopes / lengths, betas]), np.append(np.zeros(self._size), 1.0)
                rest = system @ nnls(system, target)[0] - target
                point = rest[:-1] / max(-rest[-1], 1e-12)
                centre[:] = point * min(1.0, _FURTHEST / (np.linalg.norm(point) + 1e-300))
        return centres


def _misfit(failed: Array, weights: Floats, pfs: Floats) -> float:
    """The worst, among the limit states, of the log of pf over what the points meet, and of its error."""
    met, squares = weights @ failed + 1e-300, weights**2 @ failed
    misfits = np.maximum(np.abs(np.log((pfs + 1e-300) / met)), np.sqrt(squares) / met)
    return float(misfits[pfs > _NO_RISK].max(initial=0.0))


def _in_lockstep(pfs: Floats, met: Floats) -> tuple[Floats, Floats]:
    """Patterns and their probabilities, if all that can fail with the largest unmet part of a pf does so."""
    unmet = (pfs > _NO_RISK) & (np.abs(np.log((pfs + 1e-300) / (met + 1e-300))) > _UNMET)
    parts = np.minimum(pfs, np.where(met < pfs, pfs - met, pfs)[unmet].max(initial=0.0))
    levels = np.unique(parts[parts > 0])
    return (parts >= levels[:, None]).astype(float), np.diff(levels, prepend=0.0)


def _calibrated(patterns: Floats, sampled: Floats, pfs: Floats) -> JointFailure:
    """`sampled` has each replicate's probability of each pattern.

    `pfs` has each limit state's pf and its band.
    """
    count, several = patterns.shape[1], patterns.sum(axis=1) > 1
    lockstep, unmet = _in_lockstep(pfs[0], sampled.mean(axis=0) @ patterns)
    rows = np.vstack([np.zeros(count), np.eye(count), patterns[several], lockstep])

    def weights(drawn: Floats, pf: Floats) -> Floats:
        # Where the points met too little or too much of a limit state's pf, its rarest member's scale holds.
        met = drawn @ patterns
        scales = np.divide(pf, met, out=np.ones(count), where=met > 0)
        joint = drawn[several] * scales[np.where(patterns[several] > 0, pf, np.inf).argmin(axis=1)]
        excess = np.divide(joint @ patterns[several], pf, out=np.zeros(count), where=pf > 0)
        joint = joint / np.maximum((patterns[several] * excess).max(axis=1, initial=0.0), 1.0)
        found = np.concatenate([np.maximum(pf - joint @ patterns[several], 0.0), joint, 0 * unmet])
        return np.asarray(np.append(max(1 - found.sum(), 0.0), found) / max(found.sum(), 1.0))

    mean, low, high = (weights(sampled.mean(axis=0), pf) for pf in pfs)
    # The jackknife: the calibration is a ratio, which one replicate alone would make too noisy.
    without = np.array(
        [weights((sampled.sum(axis=0) - each) / (_REPLICATES - 1), pfs[0]) for each in sampled]
    )

    def means(values: Floats) -> tuple[Floats, Floats, Floats]:
        values = np.nan_to_num(values, nan=1.0)
        error = _STUDENT_T * np.sqrt(_REPLICATES - 1) * (values @ without.T).std(axis=1)
        ends, middle = np.array([values @ each for each in (mean, low, high)]), values @ mean
        factor = np.exp(np.minimum(error / (middle + 1e-300), 20.0))
        most = ends.max(axis=0) * factor + values[:, len(rows) - len(unmet) :] @ unmet
        return middle, ends.min(axis=0) / factor, np.minimum(most, 1.0)

    return JointFailure(rows, mean, means)
