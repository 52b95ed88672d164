"""What a flaw's evidence and survival say of the variables that it shares with other components."""

from functools import cache, partial

import numpy as np

from twin.components.growth.curves import Window, quantiles
from twin.components.growth.posterior import FlawPosterior
from twin.components.shared.factors import (
    IMPOSSIBLE,
    Bins,
    Factor,
    bend_of,
    continued_survival,
    fitted,
    past_cliff,
    steepest,
    unit,
)
from twin.components.shared.member import Testimony
from twin.config.model import Model
from twin.numeric import Floats
from twin.record import Doubt

_FARTHEST_TILT = 3.0  # normal scores of life, beyond which a curve gains no more weight


class Witness:
    """For one posterior on the built curves, which holds the flaw's own evidence and no other."""

    def __init__(self, model: Model, names: list[str], posterior: FlawPosterior, seen_at: float) -> None:
        """`seen_at` is the age of the latest evidence."""
        self.posterior, self._model, self._names = posterior, model, names
        self._correlation = model.correlation_matrix(names)
        bank, rows = posterior.bank, posterior.rows
        scores = bank.scores(model, names)
        self._evidence: tuple[Factor, ...] = ()
        if posterior.weights is not bank.weights:
            likelihood = np.zeros(len(scores))
            likelihood[rows] = posterior.weights / np.maximum(bank.weights[rows], 1e-300)
            larger, bend = self._evidence_index(likelihood / likelihood.max(), seen_at)
            self._evidence = tuple(fitted(scores, bank.weights, likelihood, larger, bend, self._correlation))
        self._direction = self._failure_direction(seen_at)
        self._bins = Bins(scores[rows] @ self._direction, posterior.weights.astype(float))

    def testimony(self, window: Window, doubt: Doubt | None) -> Testimony:
        """Of a flaw that has survived to the start of the window."""
        risks = self.posterior.blurred().risks([window[0]])
        logs = self._log_survival(risks.failed[0], risks.alive[0])
        survival = Factor(self._direction, past_cliff(logs))
        return Testimony(survival, cache(partial(self._log_pf, window, logs)), self._evidence, doubt)

    def _log_survival(self, failed: Floats, alive: Floats) -> Floats:
        """From whichever of the two is the smaller, and so the more precise."""
        lost = np.exp(self._bins.log_mean(failed))
        if lost.max() < 0.5:
            return np.log1p(-lost)
        left = np.minimum(self._bins.log_mean(alive), 0)
        logs = np.where(lost < 0.5, np.log1p(-np.minimum(lost, 0.5)), left)
        return continued_survival(logs, *self._bins.supported(alive)) if alive.any() else logs

    def _log_pf(self, window: Window, log_survival: Floats) -> Floats:
        logs = np.minimum(self._bins.log_mean(self.posterior.lost(window)) - log_survival, 0)
        return np.where(log_survival > IMPOSSIBLE + 1, logs, 0.0)

    def _failure_direction(self, seen_at: float) -> Floats:
        """Towards a shorter life: from the start, or from the size that was measured."""
        posterior, bank = self.posterior, self.posterior.bank
        if len(self._names) == 1 or not self._evidence:
            return self._towards(-bank.life, bank.weights)
        if posterior.lead is None:
            return self._after_findings(self._evidence[0].direction)
        weights = np.zeros(len(bank.rows))
        weights[posterior.rows] = posterior.weights
        size = quantiles(posterior.blurred().sizes(seen_at), weights[posterior.rows], 0.5)
        return self._towards(bank.clocks(bank.rows, np.full(len(bank.rows), size)) - bank.life, weights)

    def _after_findings(self, evidence: Floats) -> Floats:
        """Where the shared scores explain a hit or a miss, the flaw's own variables need not.

        So the part of its life that is due to those has a slope along the `evidence` index.
        """
        bank, weights, count = self.posterior.bank, self.posterior.weights, len(self._names)
        scores, prior = self._around(bank.weights)
        slopes = steepest(-bank.life, scores, prior)
        index, own = scores[:, :count] @ evidence, scores[:, count:] @ slopes[count:]
        # It is taken among the curves that fail soon, as that is where survival tells.
        weights = weights * np.exp(np.minimum(scores @ slopes - weights @ scores @ slopes, _FARTHEST_TILT))
        (variance, covariance), _ = np.cov(index, own, aweights=weights, ddof=0)
        return unit(slopes[:count] + covariance / max(variance, 1e-12) * evidence, self._correlation)

    def _evidence_index(self, likelihood: Floats, seen_at: float) -> tuple[Floats, Floats | None]:
        """Towards reaching sooner the size at which the evidence tells curves apart, and its bend."""
        if len(self._names) == 1:
            return np.ones(1), None
        bank = self.posterior.bank
        telling = bank.weights * likelihood * (1.001 - likelihood)
        size = quantiles(bank.flaws().sizes(seen_at), telling, 0.5)
        sooner = -bank.clocks(bank.rows, np.full(len(bank.rows), size))
        scores, weights = self._around(telling)
        direction = unit(steepest(sooner, scores, weights)[: len(self._names)], self._correlation)
        return direction, bend_of(sooner, scores, weights, direction)

    def _towards(self, values: Floats, around: Floats) -> Floats:
        """The direction of the shared scores in which each curve's value rises, near the weights `around`."""
        if len(self._names) == 1:
            return np.ones(1)
        return unit(steepest(values, *self._around(around))[: len(self._names)], self._correlation)

    def _around(self, around: Floats) -> tuple[Floats, Floats]:
        """The scores of all the variables, with the shared ones first, and weights for a fit to them."""
        names, bank = self._names, self.posterior.bank
        # With the flaw's own variables in the fit, far less is left over as noise.
        every = [*names, *(name for name in bank.values if name not in names)]
        scores = bank.scores(self._model, every)
        # The prior is moved there, and keeps its width.
        logs = scores @ np.linalg.solve(self._model.correlation_matrix(every), around @ scores / around.sum())
        return scores, bank.weights * np.exp(logs - logs.max())
