"""A limit state under a posterior, as a function of standard normal points, for `adaptive` sampling.

Each mode's chart carries the points onto the posterior. With several modes, one more coordinate picks one.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from twin.config.expressions import Node, names
from twin.inference.filter import Filter
from twin.inference.floors import AtPoints
from twin.inference.kernels.modes import SHARE
from twin.inference.margins import coordinates_of, series_of
from twin.inference.mixture import log_normal
from twin.inference.posterior import Posterior
from twin.inference.tape import Expressions
from twin.numeric import Array, Floats

_TINY = 1e-300  # a margin of exactly 0 has failed


class Space:
    """The coordinates of one limit state."""

    def __init__(self, filter: Filter, margin: Node, inputs: Sequence[str]) -> None:
        self.filter, engine = filter, filter.engine
        coordinates = coordinates_of(engine, margin)
        self.size = len(coordinates)
        self.sensed = 0 if names(margin).isdisjoint(engine.coordinates) else engine.dimension
        # The coordinates that it depends on are the last so many.
        self.drawn = self.sensed + self.size - engine.dimension
        # The margins of which any one fails the limit state.
        self.series = Expressions(series_of(margin), coordinates, inputs, engine.tables)


class Trial:
    """One question, and what the latest points gave. A `pick` is a place in `modes`."""

    def __init__(self, space: Space, posterior: Posterior, inputs: Floats, modes: Array) -> None:
        self.space, self.posterior, self.inputs, self.modes = space, posterior, inputs, modes
        shares = posterior.modes[modes, SHARE]
        self.total = shares.sum()
        self.shares = shares / self.total
        self.odds = np.sqrt(shares) / np.sqrt(shares).sum()  # a light mode may hold most of the failures
        self.dimension = max(space.drawn + (len(modes) > 1), 1)
        self.surviving = False  # it is survival that is counted
        self.bends: dict[int, AtPoints] = {}  # by pick, so that its points follow a thin valley

    def probability(self, points: Floats) -> Floats:
        self.counted = ~(self.margins(points).min(axis=0) > 0)
        return np.asarray(self.counted * self.weights)

    def margins(self, points: Floats) -> Floats:
        """A row for each margin of the series."""
        picks = np.searchsorted(np.cumsum(self.odds)[:-1], ndtr(points[:, -1]))
        self.points, (self.scores, self.weights) = points, self.placed(points, picks)
        found = self.space.series(self.inputs, self.scores)
        self.undefined = np.isnan(found).any(axis=1)
        if self.surviving:
            found = np.nan_to_num(-found.min(axis=1, keepdims=True), nan=1.0) + _TINY
        return np.where(self.weights[:, None] > 0, found, np.inf).T

    def placed(self, points: Floats, picks: Array) -> tuple[Floats, Floats]:
        """The points' scores, and their weights."""
        space, ratios = self.space, np.ones(len(points))
        scores = np.zeros((len(points), space.size))
        scores[:, space.size - space.drawn :] = points[:, : space.drawn]
        for pick, bend in self.bends.items():
            if (own := picks == pick).any():
                moved = scores[own] + bend(scores[own])
                ratios[own], scores[own] = np.exp(log_normal(moved) - log_normal(scores[own])), moved
        if not space.sensed:
            return scores, ratios
        scores, weights = space.filter.transport(self.posterior, self.modes[picks], scores)
        return scores, ratios * weights / self.odds[picks] / self.total
