"""The product of a Gaussian and many one-dimensional factors, and what it says to each component.

Expectation propagation (Minka, 2001) gives each factor hⱼ a Gaussian stand-in gⱼ, its site. Their product q
has about the right mean and covariance, but risk lies in the tails. So along a component's own index t the
true factors are put back, one at a time (Cseke and Heskes, 2011):

    p(t) ∝ q(t) · ∏ⱼ E_q[hⱼ / gⱼ | t]

That is exact where the factors run along the same index, or along independent ones. No samples are drawn, so
nothing thins out as evidence mounts. Where the factors are few and run along several indices, a component
that uses all the scores is also given their product as it is.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from twin.components.shared.factors import GRID, REACH, STEP, Factor, entry, looked_up
from twin.numeric import Array, Floats, compiled

_SWEEPS = 4
# Allowances on a pf, from benchmarks/growth_shared.py: where all factors run along its index, and where not.
_ONE_INDEX_ERROR, _SEVERAL_INDICES_ERROR = 1.12, 1.4
_MOST_NOISE = 2.0  # that of ten samples, below which a flaw's testimony carries a doubt
_MOST_WHOLE = 32  # factors that are looked up one by one for each of a component's samples
_POINTS = len(GRID)
_REACH, _LONG_REACH = 4.0, 16.0  # standard deviations, over which a factor is summed; and one with long tails


class Outside(NamedTuple):
    """What the rest of the asset says of one component's shared scores z, as a factor on their prior:

    exp(−z·precision·z / 2 + shift·z) · tail(z)
    """

    precision: Floats
    shift: Floats
    tail: Factor
    error: float  # the factor by which a pf that follows from this may be off
    whole: Callable[[Floats], Floats] | None = None  # the logarithm of the same, with nothing approximated

    def log_at(self, scores: Floats) -> Floats:
        """Up to a constant. `scores` has a row for each sample."""
        if self.whole:
            return self.whole(scores)
        return _log_outside(scores, self.precision, self.shift, self.tail.direction, self.tail.logs)


@compiled
def _log_outside(scores: Floats, precision: Floats, shift: Floats, direction: Floats, tail: Floats) -> Floats:
    logs = np.empty(len(scores))
    for i in range(len(scores)):
        total = index = 0.0
        for a in range(len(shift)):
            slope = shift[a]
            for b in range(len(shift)):
                slope -= precision[a, b] * scores[i, b] / 2
            total, index = total + slope * scores[i, a], index + direction[a] * scores[i, a]
        logs[i] = total + entry(tail, index)
    return logs


@compiled
def _propagate(mean: Floats, covariance: Floats, directions: Floats, logs: Floats) -> Floats:
    """For each factor: its site's precision and shift, and the factor's mean given all the others."""
    sites, size = np.zeros((3, len(logs))), len(mean)
    pull = np.empty(size)
    for _ in range(_SWEEPS):
        for j in range(len(logs)):
            centre = variance = 0.0
            for a in range(size):
                pull[a] = 0.0
                for b in range(size):
                    pull[a] += covariance[a, b] * directions[j, b]
                centre += mean[a] * directions[j, a]
                variance += pull[a] * directions[j, a]
            # The cavity is q without this site.
            precision, shift = 1 / variance - sites[0, j], centre / variance - sites[1, j]
            middle, std = shift / precision, precision**-0.5
            mass = first = second = 0.0
            for k in range(_POINTS):
                score = k * STEP - REACH
                weight = math.exp(entry(logs[j], middle + std * score) - score * score / 2)
                mass, first, second = mass + weight, first + weight * score, second + weight * score * score
            # A site may not widen q, which keeps every cavity a proper Gaussian.
            narrowing = min(max(second / mass - (first / mass) ** 2, STEP**2 / 4), 1.0)
            added = precision / narrowing - precision - sites[0, j]
            moved = (middle + std * first / mass) * precision / narrowing - shift - sites[1, j]
            sites[0, j] += added
            sites[1, j] += moved
            sites[2, j] = mass * STEP / math.sqrt(2 * math.pi)
            gain = 1 / (1 + added * variance)
            for a in range(size):
                mean[a] += pull[a] * gain * (moved - added * centre)
                for b in range(size):
                    covariance[a, b] -= pull[a] * pull[b] * gain * added
    return sites


@compiled
def _corrections(logs: Floats, sites: Floats, which: Array, lines: Floats, reaches: Floats) -> Floats:
    """Σⱼ log E_q[hⱼ / gⱼ | t] on the grid. Given t, index j is normal: offset + slope·t ± spread.

    It is followed for `reaches[j]` of those spreads.
    """
    total, own = np.zeros(_POINTS), np.empty(_POINTS)
    terms = np.empty(int(4 * _LONG_REACH) + 1)
    for j in which:
        offset, slope, spread = lines[0, j], lines[1, j], lines[2, j]
        # The result is as smooth as the spread is wide, so a wide one needs more nodes at fewer points.
        half = 0 if spread < STEP else int(min(int(2 * spread / STEP) + 1, 8) * reaches[j] / _REACH)
        stride = 1
        while stride < 16 and 2 * stride * STEP * abs(slope) < spread:
            stride *= 2
        for k in range(0, _POINTS, stride):
            top = -np.inf
            for n in range(2 * half + 1):
                score = reaches[j] * (n - half) / half if half else 0.0
                index = offset + slope * (k * STEP - REACH) + spread * score
                terms[n] = entry(logs[j], index) + index * (sites[0, j] * index / 2 - sites[1, j])
                terms[n] -= score * score / 2
                top = max(top, terms[n])
            if half:
                mass = 0.0
                for n in range(2 * half + 1):
                    mass += math.exp(terms[n] - top)
                top += math.log(mass)
            own[k] = top
            for n in range(1, stride if k else 0):
                own[k - n] = top + (own[k - stride] - top) * n / stride
        for k in range(_POINTS):
            total[k] += own[k]
    return total


class SharedPosterior:
    """A Gaussian, given by its precision and shift, times factors whose directions span all the scores.

    The first `long_tailed` of them may fall away far more slowly than their sites.
    """

    def __init__(self, precision: Floats, shift: Floats, factors: list[Factor], long_tailed: int) -> None:
        self._reaches = np.where(np.arange(len(factors)) < long_tailed, _LONG_REACH, _REACH)
        self._directions = np.array([each.direction for each in factors]).reshape(len(factors), len(shift))
        self._logs = np.array([each.logs for each in factors]).reshape(len(factors), _POINTS)
        self._noises = np.array([each.noise for each in factors])
        covariance = np.linalg.inv(precision)
        self._sites = _propagate(covariance @ shift, np.array(covariance), self._directions, self._logs)
        self._precision, self._shift, self._factors = precision, shift, factors
        self.mean, self.covariance = self._gaussian(np.arange(len(factors)))

    @property
    def agreement(self) -> Floats:
        """By factor: its mean given all the others. Near 0, the two contradict each other."""
        return np.asarray(self._sites[2])

    def outside(self, kept: Array, at: Array, direction: Floats, correlation: Floats) -> Outside:
        """What the factors `kept` say of the scores `at`, whose prior covariance is `correlation`.

        The tail is made good along `direction`.
        """
        logs, several = self.tail(kept, at, direction)
        # Of several tables that say much the same, the errors average out, so the worst one is enough.
        noise = min(self._noises[kept].max(initial=0.0), _MOST_NOISE)
        error = (_SEVERAL_INDICES_ERROR if several else _ONE_INDEX_ERROR) * math.exp(noise)
        mean, covariance = self._gaussian(kept)
        precision = np.linalg.inv(covariance[np.ix_(at, at)])
        outside = Outside(
            precision - np.linalg.inv(correlation), precision @ mean[at], Factor(direction, logs), error
        )
        if several and len(at) == len(mean) and len(kept) <= _MOST_WHOLE:
            return outside._replace(whole=partial(self._log_whole, kept, correlation))
        return outside

    def _log_whole(self, kept: Array, correlation: Floats, scores: Floats) -> Floats:
        """The Gaussian and the factors `kept`, over the prior, for rows of all the scores."""
        added = self._precision - np.linalg.inv(correlation)
        total: Floats = np.einsum("ij,ij->i", scores, self._shift - scores @ added / 2)
        for j in kept:
            total += self._factors[j].log_at(scores)
        return total

    def gaussian_factor(self, kept: Array, at: Array) -> tuple[Floats, Floats]:
        """The precision and shift that the sites `kept` add to the scores `at`, given all the others."""
        mean, covariance = self._without(kept)
        before, after = (np.linalg.inv(each[np.ix_(at, at)]) for each in (covariance, self.covariance))
        return after - before, after @ self.mean[at] - before @ mean[at]

    def moved(self, kept: Array, at: Array) -> float:
        """By how many standard deviations the factors `kept` have moved the mean of the scores `at`."""
        mean, covariance = self._without(kept)
        shift = (self.mean - mean)[at]
        return math.sqrt(shift @ np.linalg.solve(covariance[np.ix_(at, at)], shift))

    def tail(self, kept: Array, at: Array, direction: Floats) -> tuple[Floats, bool]:
        """Along that index, the log of the factors `kept` over their sites; and if any runs across it."""
        # The component's own sites stay in q here, so that the tail is right where its evidence puts it.
        mean, covariance = self.mean, self.covariance
        pull = covariance[:, at] @ direction
        variance = pull[at] @ direction
        slopes = self._directions @ pull / variance
        variances = np.einsum("ij,ij->i", self._directions @ covariance, self._directions)
        offsets = self._directions @ mean - slopes * (mean[at] @ direction)
        spreads = np.sqrt(np.maximum(variances - slopes**2 * variance, 0))
        logs = _corrections(
            self._logs, self._sites, kept, np.array([offsets, slopes, spreads]), self._reaches
        )
        return logs, bool(np.any(spreads[kept] > 2 * STEP))

    @property
    def directions(self) -> Floats:
        """Of the factors, a row each."""
        return self._directions

    def log_correction(self, scores: Floats) -> Floats:
        """The logarithm of the posterior's density over q's, up to a constant, for rows of all the scores."""
        total = np.zeros(len(scores))
        for direction, logs, precision, shift in zip(
            self._directions, self._logs, *self._sites[:2], strict=True
        ):
            index = scores @ direction
            total += looked_up(logs, index) + index * (precision * index / 2 - shift)
        return total

    def _without(self, factors: Array) -> tuple[Floats, Floats]:
        return self._gaussian(np.setdiff1d(np.arange(len(self._logs)), factors))

    def _gaussian(self, kept: Array) -> tuple[Floats, Floats]:
        directions, (precisions, shifts, _) = self._directions[kept], self._sites[:, kept]
        covariance = np.linalg.inv(self._precision + (precisions * directions.T) @ directions)
        return covariance @ (self._shift + shifts @ directions), np.asarray(covariance)
