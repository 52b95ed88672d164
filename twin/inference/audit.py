"""Checks by brute force that a limit state with sharp `peaks` has no failures that lines have missed.

It is evaluated at 65,536 points. Half come from the posterior itself, so they meet a region of probability p,
of any shape and in any number of variables, with a chance of

    1 − exp(−32,768 · p).

The others are spread wider, and half of those are also moved towards the design point, for regions that are
rarer or that need a weak capacity too. Failures in front of the design point's tangent plane are news.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from twin.inference.centres import standardised
from twin.inference.filter import Filter
from twin.inference.kernels.charts import MEAN
from twin.inference.kernels.interpreter import Tape
from twin.inference.kernels.lanes import LANES, zero_lanes
from twin.inference.kernels.lines import BEYOND_CARE
from twin.inference.kernels.modes import SHARE
from twin.inference.kernels.scatter import scattered_margins
from twin.inference.mixture import Mixture
from twin.inference.posterior import Posterior
from twin.inference.tape import first_output
from twin.numeric import Array, Floats

FEW_DIMENSIONS = 12  # in more, a region that points can meet is not small in all of them

_BLOCKS = 1024  # of points. Each of four passes takes them all
_WIDE = 2.5  # standard deviations, in up to three dimensions. In more, so wide a spread wastes the points
_SHIFT = 3.0  # standard deviations towards the design point
_IN_FRONT = 0.5  # standard deviations. A curved region may lie a little before its own plane
_SLIGHT = 2.0  # of pf, for each unit of `tolerance`. That is 0.6 of the tolerance at a β of 3
_MOST_FAILURES = 1024  # of a pass, that are looked at
_CENTRES = 16  # failures, around which sampling then starts
_SMALL = 0.25  # standard deviations
_STEP = 1e-4  # of a score, for slopes


class Missed(NamedTuple):
    """Points at which it fails."""

    normal: Floats  # in their modes' standard normal spaces
    modes: Array
    probabilities: Floats  # that each stands for

    def around(self, drawn: Sequence[int], odds: Floats) -> Mixture:
        """Small and large Gaussians at some of them, in the coordinates `drawn` and one that picks a mode."""
        edges, parts = np.cumsum(np.sqrt(self.probabilities)), list[tuple[float, Mixture]]()
        chosen = np.searchsorted(edges, (np.arange(_CENTRES) + 0.5) * edges[-1] / _CENTRES)
        for k, count in zip(*np.unique(chosen, return_counts=True), strict=True):
            large = Mixture.unit(np.ones(1), self.normal[k, drawn][None])
            parts.append((count, large.picking(np.ones(1), 0)))
            if len(drawn) <= FEW_DIMENSIONS:
                parts.append((count, large.widened(_SMALL).picking(odds, self.modes[k])))
        return Mixture.blend(parts)


class _Pass(NamedTuple):
    scale: float
    shift: Floats
    odds: Floats  # each mode's share of the points


@lru_cache(maxsize=8)
def _points(size: int) -> Floats:
    points = zero_lanes(_BLOCKS * size).reshape(_BLOCKS, size, LANES)
    points[:] = np.random.default_rng(0).standard_normal(points.shape)
    return points


class Audit:
    """Of one limit state, whose code is that section of the tape."""

    def __init__(self, filter: Filter, tape: Tape, section: Array, size: int) -> None:
        self._filter, self._tape, self._section, self._size = filter, tape, section, size
        self._wide = 1 + (_WIDE - 1) * min(3 / max(size, 1), 1.0) ** 0.5
        self._room, self._found = zero_lanes(size), zero_lanes(_BLOCKS)

    def missed(self, posterior: Posterior, inputs: Floats, pf: float, design: Floats) -> Missed | None:
        """None if the points bear out that `pf`, which lines found at the point `design`."""
        size, shares = self._size, posterior.modes[:, SHARE]
        aim = np.nan_to_num(standardised(posterior.charts[shares.argmax()], design[:size]))
        shift, still = aim * _SHIFT / max(float(np.linalg.norm(aim)), _SHIFT), np.zeros(size)
        odds = np.sqrt(shares) / np.sqrt(shares).sum()  # a light mode may hold most of the failures
        passes = [_Pass(1.0, still, shares), _Pass(-1.0, still, shares)]
        passes += [_Pass(self._wide, still, odds), _Pass(-(1 + self._wide) / 2, shift, odds)]
        found = [self._failures(posterior, inputs, each) for each in passes]
        normal, modes, counts = (np.concatenate(each) for each in zip(*found, strict=True))
        if not len(modes):
            return None

        ratios = (
            counts / (_BLOCKS * LANES) / np.sum([_density(each, normal, modes) for each in passes], axis=0)
        )
        terms = ratios * shares[modes]
        news = (
            self._in_front(posterior, inputs, design[:size], normal, modes)
            if pf
            else np.ones(len(modes), bool)
        )
        slight = max(_SLIGHT * self._filter.engine.model.tolerance * pf, BEYOND_CARE)
        if terms @ news < slight or terms.sum() + np.sqrt(terms @ terms) < pf + slight:
            return None
        # So far the charts have stood for the posterior.
        scores, weights = self._filter.transport(posterior, modes[news], normal[news])
        probabilities = (
            ratios[news] * weights * ~(first_output(self._tape, self._section, inputs, scores) > 0)
        )
        kept = probabilities > 0
        missed = Missed(normal[news][kept], modes[news][kept], probabilities[kept])
        return missed if probabilities.sum() > slight else None

    def _failures(self, posterior: Posterior, inputs: Floats, each: _Pass) -> tuple[Floats, Array, Floats]:
        """Points that fail, their modes, and for how many each stands."""
        which = np.searchsorted(np.cumsum(each.odds)[:-1], (np.arange(_BLOCKS) + 0.5) / _BLOCKS)
        points, charts = _points(self._size), posterior.charts
        question = self._tape, self._section, inputs, charts, which, points, each.scale, each.shift
        scattered_margins(*question, self._room, self._found)
        failed = np.flatnonzero(~(self._found > 0))
        stride = 1 + len(failed) // _MOST_FAILURES
        blocks, lanes = np.divmod(failed[::stride], LANES)
        normal = points[blocks, :, lanes] * each.scale + each.shift
        return normal, which[blocks], np.full(len(blocks), float(stride))

    def _in_front(
        self, posterior: Posterior, inputs: Floats, design: Floats, normal: Floats, modes: Array
    ) -> Array:
        size, charts, n = self._size, posterior.charts, posterior.charts.shape[2]
        points = design + _STEP * np.vstack([np.eye(size), -np.eye(size)])
        around = first_output(self._tape, self._section, inputs, points)
        gradient = np.nan_to_num(around[:size] - around[size:], posinf=0, neginf=0)
        # The plane, in each mode's standard normal space.
        slopes = np.tile(gradient, (len(charts), 1))
        slopes[:, :n] = gradient[:n] @ charts[:, :MEAN]
        heights = charts[:, MEAN] @ gradient[:n] - gradient @ design
        ahead = heights[modes] + np.einsum("pj,pj->p", slopes[modes], normal)
        return np.asarray(
            ~(ahead < _IN_FRONT * np.linalg.norm(slopes, axis=1)[modes])
        )  # all, if there is no plane


def _density(each: _Pass, normal: Floats, modes: Array) -> Floats:
    """That of the pass's points, over the standard normal's."""
    own = (normal - each.shift) / each.scale
    logs = (np.einsum("pj,pj->p", normal, normal) - np.einsum("pj,pj->p", own, own)) / 2
    return np.asarray(
        each.odds[modes] * np.exp(np.minimum(logs - normal.shape[1] * np.log(abs(each.scale)), 600.0))
    )
