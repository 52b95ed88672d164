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
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from twin.components.growth.curves import CurveBank, Flaws, Window, effective_size, quantiles
from twin.numeric import Array, Floats, compiled
from twin.stored import StoredState

IMPLAUSIBLE = 1e-9  # evidence this unlikely is not explained

# What a sensor would read, or how likely a finding is, given samples' rows and their sizes.
OfSize = Callable[[Array, Floats], Floats]

_FORGOTTEN = 1e-17  # of the largest weight
_KEPT, _FLAWS = 512, 6144  # the samples that a forecast keeps, and the flaws that it spreads them into
_LOWEST, _HIGHEST, _BLUR = -4.5, 7.5, 0.2  # the wander that they span, and how much of it is smoothing
_SMOOTHING, _MOST_SMOOTHING = 0.06, 0.04  # without wander: of the scatter of the lives left, and of a life
_RAREST = 1e-13  # the earliest failures that a forecast keeps samples for
_HERMITE = np.polynomial.hermite_e.hermegauss(9)


@dataclass(frozen=True, eq=False)
class FlawPosterior:
    """Evidence gives a new one, or None if the model cannot explain it."""

    bank: CurveBank
    wander: float
    first_wander: float  # the same, up to the first measurement
    rows: Array
    weights: Array
    since: float = 0.0  # the age at which `lead` and `variance` hold
    lead: Array | None = None  # the clock less the age. None until a size is measured.
    variance: Array | None = None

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
        wander = self.first_wander if self.lead is None else self.wander
        gained = wander**2 * used * (2 * left - used)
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
        shares, lead, spread = (
            each[live].astype(np.float32) for each in (weights / weights.sum(), clocks - age, variance)
        )
        return replace(self, rows=self.rows[live], weights=shares, since=age, lead=lead, variance=spread)

    @cached_property
    def effective(self) -> float:
        return effective_size(self.weights.astype(float))

    @cached_property
    def haste(self) -> float:
        """How far the flaw has outrun its law, in standard deviations of the wander so far."""
        if self.lead is None:
            return 0.0
        weights, length = self.weights.astype(float), self.bank.length[self.rows]
        used = np.minimum(self.since + np.maximum(self.lead, 0), length)
        allowed = self.wander * np.sqrt(used * (2 * length - used))
        return float(weights @ self.lead / max(weights @ allowed, 1e-300))

    def flaws(self, window: Window | None = None, kept: int | None = None) -> Flaws:
        """The samples that matter, above all within the window, each spread over how its growth may wander.

        Of a flaw that has not been measured all are taken, unless `kept` is a smaller number.
        """
        if self.lead is None:
            flaws = self.bank.flaws(self.weights)
            if kept is None or kept >= len(self.rows):
                return flaws
            needs = [self.lost(window)] if window else []
            return flaws.only(*_thinned(self.weights, self.bank.by_life, needs, kept))
        chosen, weights = self._measured_few(window)
        kin = min(_FLAWS // len(chosen), 240) if self.wander else 2
        offsets = (np.arange(len(chosen)) * 0.6180339887498949 + 0.5) % 1  # so that the samples interleave
        scores = _LOWEST + (_HIGHEST - _LOWEST) * (np.arange(kin) + offsets[:, None]) / kin
        shares = np.exp(-(scores**2) / 2)
        shares *= (weights / shares.sum(axis=1))[:, None]
        return replace(self._wandering(np.repeat(chosen, kin), shares.ravel(), scores.ravel()), kin=kin)

    def lost(self, window: Window) -> Floats:
        """Roughly, each sample's chance of failing within the window."""
        return self.bank.lost(window) if self.lead is None else self.blurred().lost(window)

    def blurred(self) -> Flaws:
        """Every sample once, with all its wander as a Gaussian blur. That overstates early failures."""
        if self.lead is None:
            return self.bank.flaws(self.weights)
        return self._wandering(np.arange(len(self.rows)), self.weights.astype(float), 0.0, blur=1.0)

    def _wandering(
        self, chosen: Array, weights: Floats, scores: Floats | float, blur: float = _BLUR
    ) -> Flaws:
        """Flaws that are `scores` standard deviations ahead, both now and at the end of life."""
        assert self.lead is not None and self.variance is not None
        rows, clocks = self.rows[chosen], self.since + self.lead[chosen].astype(float)
        end, std = self.bank.length[rows], np.sqrt(self.variance[chosen].astype(float))
        left = np.maximum(end - clocks, 0)
        spread = np.hypot(std, self.wander * left) + 1e-6 * end
        scores = scores * np.sqrt(1 - blur**2)
        speed = np.exp(scores * self.wander**2 * left / (spread + std))
        smoothed = np.maximum(blur * spread, self._smoothing * left)
        paths = np.stack([clocks + scores * std, speed, end, smoothed])
        return Flaws(self.bank, rows, weights, paths, np.sqrt(smoothed**2 - (blur * spread) ** 2), self.since)

    @cached_property
    def _smoothing(self) -> float:
        """As a share of the life left. Little wander leaves each end of life a step, which has no density."""
        if _BLUR * self.wander >= _MOST_SMOOTHING / 2:
            return 0.0
        left = np.maximum(self.bank.length[self.rows] - self.since, 1e-300)
        low, high = np.log(quantiles(left, self.weights.astype(float), ndtr(np.array([0.0, 1.0]))))
        return float(min(_SMOOTHING * (high - low), _MOST_SMOOTHING))

    def _measured_few(self, window: Window | None) -> tuple[Array, Floats]:
        everyone, weights = np.arange(len(self.rows)), self.weights.astype(float)
        kept = _KEPT if self.wander else _FLAWS // 2
        if len(everyone) <= kept:
            return everyone, weights
        pilot = self._wandering(everyone, weights, 2.5)
        lives = pilot.lives() - self.since
        order = np.argsort(lives)
        median = max(float(quantiles(lives[order], weights[order], 0.5)), 0.0)
        early = pilot.risks(self.since + median * np.array([0.02, 0.3, 0.55, 0.8])).failed
        needs = [(early / (early @ weights + 1e-30)[:, None]).sum(axis=0)]
        return _thinned(weights, order, needs + ([self.lost(window)] if window else []), kept)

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


def _thinned(weights: Floats, order: Array, needs: list[Floats], kept: int) -> tuple[Array, Floats]:
    """An unbiased few of the samples, and their new weights. `order` runs from the shortest life up.

    Equal parts are chosen for their weight, for their share in each of the probabilities `needs`, and evenly
    over the logarithm of the chance of a shorter life.
    """
    return _thin(
        np.asarray(weights, float),
        np.asarray(order, np.int32),
        np.array(needs).reshape(len(needs), len(weights)),
        kept,
    )


@compiled
def _thin(weights: Floats, order: Array, needs: Floats, kept: int) -> tuple[Array, Floats]:
    count, total = len(order), weights.sum()
    shares, priority = weights / total, np.empty(count)
    below = tails = 0.0
    for i in range(count):
        below += shares[order[i]]
        priority[i] = shares[order[i]] / (below + _RAREST)
        tails += priority[i]
    boosts = np.ones(count)
    for need in needs:
        boosts += need * (total / ((weights * need).sum() + 1e-30))
    boosts *= shares
    step = (boosts.sum() + 1) / kept
    picks, new, found = np.empty(kept, order.dtype), np.empty(kept), 0
    edge, mark = 0.0, step / 2
    for i in range(count):
        own = priority[i] / tails + boosts[order[i]]
        edge += own
        if edge >= mark and found < kept:
            # A sample that was sure to be picked keeps its own weight, rather than one rounded to whole
            # picks.
            picks[found], new[found] = order[i], weights[order[i]] / min(own / step, 1.0)
            found += 1
            mark += step * (1 + (edge - mark) // step)
    return picks[:found], new[:found]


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
