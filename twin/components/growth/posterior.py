"""What evidence has said about a flaw: a weight for each sample, and where along its curve the flaw is.

Real growth wanders from any law, and readings of one flaw share that error. Taken as independent they would
pin the law's constants far too tightly. So once a flaw is measured, its clock is a Gaussian for each sample,
kept by a Kalman filter: as a remaining life falls from R₁ to R₂, the clock gains the variance
wander² · (R₁² − R₂²). Whenever one looks, the life left then scatters by `wander` of itself.

Until the first measurement the samples follow their curves exactly, since a prior fitted to real lives
already holds their wander.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy.special import ndtr

from twin.components.growth.curves import CurveBank, Flaws, effective_size, quantiles
from twin.numeric import Array, Floats
from twin.stored import StoredState

IMPLAUSIBLE = 1e-9  # evidence this unlikely is not explained

# What a sensor would read, or how likely a finding is, given samples' rows and their sizes.
OfSize = Callable[[Array, Floats], Floats]

_FORGOTTEN = 1e-17  # of the largest weight
_KEPT, _FLAWS = 512, 6144  # the samples that a forecast keeps, and the flaws that it spreads them into
_LOWEST, _HIGHEST, _BLUR = -4.5, 7.5, 0.2  # the wander that they span, and how much of it is smoothing
_HERMITE = np.polynomial.hermite_e.hermegauss(9)


@dataclass(frozen=True, eq=False)
class FlawPosterior:
    """Evidence gives a new one, or None if the model cannot explain it."""

    bank: CurveBank
    wander: float
    rows: Array
    weights: Array
    since: float = 0.0  # the age at which `lead` and `variance` hold
    lead: Array | None = None  # the clock less the age. None until a size is measured.
    variance: Array | None = None

    @classmethod
    def prior(cls, bank: CurveBank, wander: float) -> Self:
        return cls(bank, wander, bank.rows, bank.weights)

    def found(self, age: float, likelihood: OfSize) -> Self | None:
        """A hit, a miss or a saturated gauge: anything with a probability for each size."""
        rows, bank, weights = self.rows, self.bank, self.weights.astype(float)
        clocks, variance = self._clocks(age)
        if self.lead is None:
            weights *= likelihood(rows, bank.sizes(rows, clocks)[0])
            plausible = weights.sum() > IMPLAUSIBLE * self.weights.sum()
            return replace(self, weights=weights / weights.sum()) if plausible else None
        (nodes, shares), std = _HERMITE, np.sqrt(variance)
        each = np.array([likelihood(rows, bank.sizes(rows, clocks + z * std)[0]) for z in nodes])
        each = each * (shares / shares.sum())[:, None] + 1e-300
        chance = each.sum(axis=0)
        if not weights @ chance > IMPLAUSIBLE * weights.sum():
            return None
        shift = nodes @ each / chance
        # Nodes cannot show a spread finer than their own spacing.
        spread = np.maximum(nodes**2 @ each / chance - shift**2, 0.1)
        return self._updated(age, weights * chance, clocks + shift * std, variance * spread)

    @np.errstate(all="ignore")
    def measured(
        self, age: float, value: float, predict: OfSize, noise: float, freedom: float | None
    ) -> Self | None:
        rows, bank, length = self.rows, self.bank, self.bank.length[self.rows]
        clocks, variance = self._clocks(age)

        def sense(sizes: Floats) -> tuple[Floats, Floats]:
            reads = predict(rows, sizes)
            return reads, (predict(rows, sizes * (1 + 1e-6)) - reads) / (1e-6 * sizes)

        def linearised(about: Floats) -> tuple[Floats, Floats]:
            """The reading's surprise, and its slope along the clock."""
            # Before its start a curve flattens to nothing, which would make a low reading look impossible.
            about = np.clip(about, 0, length)
            sizes, rates = bank.sizes(rows, about)
            reads, gain = sense(sizes)
            return value - beyond - reads - gain * rates * (clocks - about), gain * rates

        # The size that the reading points to. What lies beyond the critical size can only be noise.
        largest = bank.largest[rows]
        sizes = bank.sizes(rows, clocks)[0]
        for _ in range(20):
            reads, gain = sense(sizes)
            before, sizes = (
                sizes,
                np.clip(sizes + np.nan_to_num((value - reads) / gain), 1e-9 * largest, largest),
            )
            if np.all(np.abs((sizes - before) * gain) < 0.01 * noise):
                break
        beyond = np.where(sizes < largest, 0.0, value - reads)
        # Gauss-Newton finds each sample's likeliest clock. That start suits sharp and blunt sensors alike.
        likeliest = bank.clocks(rows, sizes)
        for _ in range(4):
            surprise, slope = linearised(likeliest)
            before, likeliest = (
                likeliest,
                clocks + variance * slope * surprise / (noise**2 + variance * slope**2),
            )
            if not np.any(np.abs(likeliest - before) > 0.01 * np.abs(length - before)):
                break

        # Student's noise is a mixture of Gaussians. In its wide ones the flaw stays about where it was.
        factors, shares = _noise_mixture(freedom)
        squares = (noise**2 * factors)[:, None]
        if freedom:
            still = linearised(clocks)
            wide = squares > np.maximum(variance * still[1] ** 2, 9 * noise**2)
            surprise, slope = np.where(wide, still[0], surprise), np.where(wide, still[1], slope)
        total = squares + variance * slope**2
        misfit = np.nan_to_num(surprise**2 / total + beyond**2 / squares, nan=np.inf)
        weights = self.weights.astype(float)
        if not shares @ (2 * ndtr(-np.sqrt(misfit))) @ weights > IMPLAUSIBLE * weights.sum():
            return None
        each = np.nan_to_num(shares[:, None] * np.exp(-misfit / 2) / np.sqrt(total))
        chance = each.sum(axis=0)
        each /= chance
        shifts = variance * slope * surprise / total
        shift = (each * shifts).sum(axis=0)
        variance = (each * (variance * squares / total + (shifts - shift) ** 2)).sum(axis=0)
        return self._updated(age, weights * chance, clocks + shift, variance)

    def _clocks(self, age: float) -> tuple[Floats, Floats]:
        """Each sample's clock at `age`, and its variance."""
        lead = np.zeros(len(self.rows)) if self.lead is None else self.lead.astype(float)
        left = np.maximum(self.bank.length[self.rows] - self.since - lead, 0)
        used = np.minimum(age - self.since, left)
        gained = self.wander**2 * used * (2 * left - used)
        if self.variance is None:
            return age + lead, gained
        # All samples wander alike in size. Otherwise those that wander least would win on readings that
        # are merely smooth, and a flaw that is read often would pass for a slow one.
        rates = self.bank.sizes(self.rows, np.maximum(self.since + lead, 0))[1]
        logs, weights = np.log(gained * rates**2 + 1e-300), self.weights * (gained > 0) + 1e-30
        gained *= np.exp(np.clip(np.average(logs, weights=weights) - logs, -1.5, 1.5))
        return age + lead, gained + self.variance

    def _updated(self, age: float, weights: Floats, clocks: Floats, variance: Floats) -> Self:
        live = weights > _FORGOTTEN * weights.max()
        kept = (each[live].astype(np.float32) for each in (weights / weights.sum(), clocks - age, variance))
        return type(self)(self.bank, self.wander, self.rows[live], next(kept), age, *kept)

    @property
    def effective(self) -> float:
        return effective_size(self.weights.astype(float))

    def haste(self) -> float:
        """How far the flaw has outrun its law, in standard deviations of the wander so far."""
        if self.lead is None:
            return 0.0
        weights, length = self.weights.astype(float), self.bank.length[self.rows]
        used = np.minimum(self.since + np.maximum(self.lead, 0), length)
        allowed = self.wander * np.sqrt(used * (2 * length - used))
        return float(weights @ self.lead / max(weights @ allowed, 1e-300))

    def flaws(self) -> Flaws:
        """The samples that matter, each spread over how its growth may wander from here."""
        if self.lead is None:
            return self.bank.flaws(self.weights)
        chosen, weights = self._thinned()
        kin = min(_FLAWS // len(chosen), 240)
        offsets = (np.arange(len(chosen)) * 0.6180339887498949 + 0.5) % 1  # so that the samples interleave
        scores = _LOWEST + (_HIGHEST - _LOWEST) * (np.arange(kin) + offsets[:, None]) / kin
        shares = np.exp(-(scores**2) / 2)
        shares *= (weights / shares.sum(axis=1))[:, None]
        return replace(self._wandering(np.repeat(chosen, kin), shares.ravel(), scores.ravel()), kin=kin)

    def _wandering(self, chosen: Array, weights: Floats, scores: Floats | float) -> Flaws:
        """Flaws that are `scores` standard deviations ahead, both now and at the end of life."""
        assert self.lead is not None and self.variance is not None
        rows, clocks = self.rows[chosen], self.since + self.lead[chosen].astype(float)
        end, std = self.bank.length[rows], np.sqrt(self.variance[chosen].astype(float))
        left = np.maximum(end - clocks, 0)
        spread = np.hypot(std, self.wander * left) + 1e-6 * end
        scores = scores * np.sqrt(1 - _BLUR**2)
        speed = np.exp(scores * self.wander**2 * left / (spread + std))
        return Flaws(
            self.bank,
            rows,
            weights,
            np.stack([clocks + scores * std, speed, end, _BLUR * spread]),
            self.since,
        )

    def _thinned(self) -> tuple[Array, Floats]:
        """An unbiased few: half chosen for their weight, and half for what they add to early failure."""
        everyone, weights = np.arange(len(self.rows)), self.weights.astype(float)
        if len(everyone) <= _KEPT:
            return everyone, weights
        pilot = self._wandering(everyone, weights, 2.5)
        lives = pilot.lives() - self.since
        order = np.argsort(lives)
        median = max(float(quantiles(lives[order], weights[order], 0.5)), 0.0)
        failed = weights * pilot.risks(self.since + median * np.array([0.02, 0.3, 0.55, 0.8])).failed
        priority = weights / weights.sum() + (failed / (failed.sum(axis=1, keepdims=True) + 1e-30)).mean(
            axis=0
        )
        edges = np.cumsum(priority[order])
        picks, counts = np.unique(
            np.searchsorted(edges, (np.arange(_KEPT) + 0.5) / _KEPT * edges[-1]), return_counts=True
        )
        chosen = order[picks]
        return chosen, counts * weights[chosen] / priority[chosen]

    def state(self) -> StoredState:
        if self.lead is None:
            return {} if self.weights is self.bank.weights else {"weights": self.weights}
        arrays = {"weights": self.weights, "lead": self.lead, "variance": self.variance}
        return {"rows": self.rows, "since": self.since, **arrays}

    def restored(self, state: StoredState) -> Self:
        copied: StoredState = {
            key: np.array(value) if np.ndim(value) else value for key, value in state.items()
        }
        return replace(self, **copied)


@cache
def _noise_mixture(freedom: float | None) -> tuple[Floats, Floats]:
    """Multiples of the noise's variance, and their shares."""
    if freedom is None:
        return np.ones(1), np.ones(1)
    # The precision is gamma distributed. These nodes reach an outlier as rare as any that is explained.
    logs = np.arange(np.log(20.0), -np.log(1e3) - 50 / freedom, -min(1.3, 2 / np.sqrt(freedom)))
    shares = np.exp(freedom / 2 * (logs - np.exp(logs) + 1))
    keep = shares > 1e-11
    return np.exp(-logs[keep]), shares[keep] / shares.sum()
