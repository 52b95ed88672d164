"""Whether a piecewise limit state fails in a corner, which no slope of the whole leads to.

Its `pieces` are linearised at a mode. A piece that is in force at its own design point is an ordinary failure
region, which lines find as a rule. Any other fails first where its conditions bind. Such a corner counts
unless an ordinary region is much nearer, or holds the corner too, or lines have found their way to it.

Lines look for only so many pieces. Where there are more, as among the cells of a field, any that does not
lie their way may have been missed.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr

from twin.config.expressions import Node
from twin.inference.centres import FURTHEST, in_scores, is_towards, nearest_point, planes_of
from twin.inference.engine import Engine
from twin.inference.kernels.design_points import MAX_BRANCHES, REMOTE
from twin.inference.kernels.modes import SHARE
from twin.inference.margins import coordinates_of, variables_in
from twin.inference.peaks import POINTS
from twin.inference.pieces import pieces_of
from twin.inference.posterior import Posterior
from twin.inference.tape import Expressions
from twin.numeric import Floats

_SECANT = 2.5  # standard deviations to either side, so that a slope is that on the way to a design point
_RADII = np.arange(0.0, 13.0, 1.5)  # standard deviations, at which each constraint is tried
_FAR_OUT = 4.0  # the spread of points that reach past `REMOTE` in nearly every direction
_SLIGHT = 0.04  # of the density at the nearest ordinary region. A corner holds under half as much of its pf
_ON_PLANE = 0.1  # standard deviations in front of an ordinary region
_ROUGH = 0.3  # what the β of a piece's tangent plane may be off by
_FURTHER = 3.0  # standard deviations beyond the nearest piece, where another is not worth following


class Corners:
    """Of one limit state."""

    def __init__(self, engine: Engine, margin: Node, inputs: Sequence[str]) -> None:
        coordinates = coordinates_of(engine, margin)
        self._size = size = len(coordinates)
        pieces = pieces_of(margin, variables_in(engine.scores, margin, coordinates))
        constraints = list(dict.fromkeys(node for each in pieces.constraints for node in each))
        places = {node: i for i, node in enumerate(constraints)}
        # Each piece's constraints. The last says that it has failed, unless it always has.
        self.groups = [[places[node] for node in each] for each in pieces.constraints if each]
        self.complete = pieces.complete
        longest = max(map(len, self.groups), default=0)
        self.many = len({group[-1] for group in self.groups}) > MAX_BRANCHES
        self.possible = longest > 1 or self.many
        self._table = np.array([each[:1] * (longest - len(each)) + each for each in self.groups], int)
        self._count = len(constraints)
        self._star = _SECANT * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        self._conditions = np.array(sorted({each for group in self.groups for each in group[:-1]}), int)
        self._far_out = _FAR_OUT * np.random.default_rng(0).standard_normal((POINTS, size))
        self._write = partial(Expressions, constraints, coordinates, inputs, engine.tables)

    @cached_property
    def constraints(self) -> Expressions:
        """Written when first needed, which for a smooth limit state is never."""
        return self._write()

    def matter(self, posterior: Posterior, inputs: Floats, pf: float, design: Floats | None = None) -> bool:
        """Under the heaviest mode or the newest, which is the widest. Lines have found `pf` at `design`."""
        shares = posterior.modes[:, SHARE]
        modes = {0, int(shares.argmax())}
        return any(
            self._matter_under(posterior.charts[m], inputs, pf / (shares[m] + 1e-300), design) for m in modes
        )

    def nearest(self, chart: Floats, inputs: Floats) -> tuple[list[list[int]], Floats]:
        """The groups of the pieces that may hold a part of pf under that chart, and their rough centres."""
        alphas, betas = self._planes(chart, inputs)
        bounds = betas[self._table].max(axis=1)
        reached = np.flatnonzero(bounds < FURTHEST).tolist()
        centres = [nearest_point(alphas[:, self.groups[k]], betas[self.groups[k]]) for k in reached]
        least = min(map(np.linalg.norm, centres), default=FURTHEST)
        kept = bounds[reached] < least + _FURTHER
        groups = [self.groups[k] for k in np.array(reached, int)[kept]]
        return groups, np.reshape(centres, (-1, self._size))[kept]

    def _planes(self, chart: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """Each constraint's α at the mode, and how far along that it comes to hold."""
        size, count = self._size, self._count
        found = self._in_chart(chart, inputs, self._star)
        alphas, betas = planes_of(found[0], (found[1 : 1 + size] - found[1 + size :]) / (2 * _SECANT))
        along = self._in_chart(chart, inputs, (_RADII[1:, None, None] * alphas.T).reshape(-1, size))
        values = np.vstack([found[0], np.einsum("rjj->rj", along.reshape(-1, count, count))])
        first, each = (values <= 0).argmax(axis=0), np.arange(count)
        before, after = values[first - 1, each], values[first, each]
        crossing = _RADII[first] + _RADII[1] * after / np.where(first > 0, before - after, 1.0)
        return alphas, np.where(found[0] <= 0, betas, np.where(first > 0, crossing, 2 * _RADII[-1]))

    def _in_chart(self, chart: Floats, inputs: Floats, normal: Floats) -> Floats:
        found = self.constraints(inputs, in_scores(chart, normal))
        return np.where(np.isfinite(found), found, 0.0)

    def _switches(self, chart: Floats, inputs: Floats) -> bool:
        """Whether any condition holds at some points and not at others far out."""
        found = self.constraints(inputs, in_scores(chart, self._far_out))[:, self._conditions]
        return not (found * found[0] > 0).all()

    def _matter_under(self, chart: Floats, inputs: Floats, pf: float, design: Floats | None) -> bool:
        if not self.many and not self._switches(chart, inputs):
            return False
        alphas, betas = self._planes(chart, inputs)
        own = self._table[:, -1]
        points = (alphas[:, own] * betas[own].clip(min=0.0)).T
        slack = np.take_along_axis(points @ alphas - betas, self._table, axis=1)
        ordinary = (slack > -1e-9).all(axis=1)
        own = own[ordinary]
        nearest = betas[own].clip(min=0.0).min(initial=np.inf)
        if nearest < REMOTE and ndtr(-nearest - _ROUGH) > pf:  # lines have not found that region after all
            return True
        reach = min(math.sqrt(nearest**2 - 2 * math.log(_SLIGHT)), REMOTE)
        if self.many and nearest < REMOTE + 1:  # a great many may add up to a β within that
            aims = alphas[:, own[betas[own] < math.sqrt(nearest**2 - 2 * math.log(_SLIGHT / len(own)))]].T
            if design is None or not all(is_towards(chart, design, aim) for aim in aims):
                return True
        for piece in np.flatnonzero(~ordinary & (betas[self._table].max(axis=1) < reach)):
            corner = nearest_point(alphas[:, self.groups[piece]], betas[self.groups[piece]])
            distance = np.linalg.norm(corner)
            if distance >= reach or (corner @ alphas[:, own] > betas[own] - _ON_PLANE).any():
                continue
            if not (design is not None and is_towards(chart, design, corner / (distance + 1e-300))):
                return True
        return False
