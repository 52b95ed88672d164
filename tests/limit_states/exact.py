"""Exact posteriors, by closed form and by quadrature, that share no code with the product."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp, ndtr, ndtri


def beta(pf):
    return float(np.clip(-ndtri(min(pf, 1.0)), -10, 10))


def lognormal(mean, std):
    sigma = np.sqrt(np.log1p((std / mean) ** 2))
    return stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))


class Kalman:
    """A Gaussian prior and linear sensors. With forgetting, the posterior is a mixture of Kalman filters."""

    def __init__(self, mean, covariance, noise, memory):
        self.prior = np.array(mean, float), np.array(covariance, float)
        self.noise, self.memory, self.parts = np.array(noise, float), memory, [(0.0, *self.prior)]

    def update(self, design, reading):
        design, parts = np.atleast_2d(design), []
        with np.errstate(divide="ignore"):
            before = [(w + np.log(self.memory), m, c) for w, m, c in self.parts]
            before.append((np.log(1 - self.memory), *self.prior))
        for weight, mean, covariance in before:
            if weight > -np.inf:
                spread = design @ covariance @ design.T + np.diag(self.noise**2)
                gain, miss = np.linalg.solve(spread, design @ covariance).T, reading - design @ mean
                weight -= (miss @ np.linalg.solve(spread, miss) + np.linalg.slogdet(spread)[1]) / 2
                parts.append((weight, mean + gain @ miss, covariance - gain @ design @ covariance))
        total = logsumexp([part[0] for part in parts])
        self.parts = [(w - total, m, c) for w, m, c in parts]

    def beta(self, effect, capacity, scatter):
        """Of the limit state N(capacity, scatter) − effect·x."""
        margins = [
            (w, (capacity - effect @ m) / np.sqrt(scatter**2 + effect @ c @ effect)) for w, m, c in self.parts
        ]
        return beta(sum(np.exp(w) * ndtr(-margin) for w, margin in margins))


class Grid:
    """The recursion itself, on midpoints of a fine grid."""

    def __init__(self, priors, memory, counts, spans=None):
        spans = spans or [(prior.ppf(1e-17), prior.isf(1e-17)) for prior in priors]
        axes = [
            low + (np.arange(n) + 0.5) * (high - low) / n
            for (low, high), n in zip(spans, counts, strict=True)
        ]
        self.axes = np.meshgrid(*axes, indexing="ij", sparse=True)
        logs = sum(prior.logpdf(axis) for prior, axis in zip(priors, self.axes, strict=True))
        self.prior = self.logs = logs - logsumexp(logs)
        self.memory = memory

    def update(self, log_likelihood):
        if self.memory < 1:
            with np.errstate(divide="ignore"):
                self.logs = np.log(self.memory * np.exp(self.logs) + (1 - self.memory) * np.exp(self.prior))
        self.logs = self.logs + log_likelihood
        self.logs -= logsumexp(self.logs)

    def mean(self, values):
        return float(np.sum(np.exp(self.logs) * values))

    def beta(self, pf):
        return beta(self.mean(pf))
