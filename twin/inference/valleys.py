"""Failure in a strip that a search steps over: at a resonance, beside a pole, or at a table's peak.

Under a mode, the limit state is scanned finely along the gradient of each of its `turns`. Wherever it falls
and then rises again there is a valley. The scan itself measures a wide one well enough. A narrow one may be
too thin for the points of an `audit`, and `floors` follows it.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from operator import itemgetter

import numpy as np
from scipy.special import ndtr

from twin.config.expressions import Node
from twin.inference.centres import in_scores
from twin.inference.filter import Filter
from twin.inference.floors import REACH, STEP, ZOOM, AtPoints, Line, Valley, followed, lowest, valley_between
from twin.inference.kernels.lines import BEYOND_CARE
from twin.inference.kernels.modes import RIDGE, RUN, SHARE
from twin.inference.margins import coordinates_of, variables_in
from twin.inference.peaks import POINTS, SPREAD, Peaks, sharpeners_in
from twin.inference.posterior import Posterior
from twin.inference.tape import Expressions
from twin.inference.turns import turning_parts
from twin.numeric import Array, Floats

_NODES, _SPACING = np.linspace(-REACH, REACH, 384, retstep=True)
_PARALLEL = 0.995  # the cosine above which one line stands for another
_ROUNDING = 1e-9  # of the margin. A smaller change is none
_ZOOMS = 4
_RADII = np.arange(1.0, REACH + 1)  # along a floor, at which it is tried for failure
_OBLIQUE = 0.7  # a line that crosses a valley at 45° meets it further away than it is, by this ratio
_MOST_VALLEYS = 6  # the likeliest ones, of one mode
_SLIGHT = 0.6  # of pf, for each unit of `tolerance`. That is a fifth of the tolerance at a β of 3
NARROW = 1.0  # standard deviations across
_FAILED = -1e100  # the margin where it is undefined


class Valleys:
    """Of one limit state."""

    def __init__(self, filter: Filter, margin: Node, inputs: Sequence[str]) -> None:
        self._filter, engine = filter, filter.engine
        coordinates = coordinates_of(engine, margin)
        variables = variables_in(engine.scores, margin, coordinates)
        parts = turning_parts(margin, variables)
        sharpeners = sharpeners_in(margin, variables, engine.tables, crests=False)
        self._peaks = Peaks(sharpeners, coordinates, inputs, engine.tables)
        self.possible, self._size, self._roots = bool(sharpeners), len(coordinates), [margin, *parts]
        self._latest: tuple[Posterior | None, Floats | None, bool] = None, None, False
        self._spread = SPREAD * np.random.default_rng(0).standard_normal((POINTS, self._size))
        self._write = partial(Expressions, coordinates=coordinates, inputs=inputs, tables=engine.tables)
        self._star = STEP * np.vstack([np.eye(self._size), -np.eye(self._size)])

    @cached_property
    def _tapes(self) -> tuple[Expressions, Expressions]:
        """The margin; and the margin and then its turning parts."""
        return self._write(self._roots[:1]), self._write(self._roots)

    def within_reach(self, posterior: Posterior, inputs: Floats) -> bool:
        """Whether it turns sharply under the heaviest hypothesis or the newest, which is the widest."""
        if not self.possible:
            return False
        if self._latest[0] is not posterior or self._latest[1] is not inputs:
            self._latest = posterior, inputs, self._is_sharp(posterior, inputs)
        return self._latest[2]

    def _is_sharp(self, posterior: Posterior, inputs: Floats) -> bool:
        modes = posterior.modes[:, [RUN, SHARE]].tolist()
        runs = modes[0][0], max(modes, key=itemgetter(1))[0]
        charts = (chart for chart, (run, _) in zip(posterior.charts, modes, strict=True) if run in runs)
        return any(self._peaks.among(inputs, in_scores(chart, self._spread)) for chart in charts)

    def matter(self, posterior: Posterior, inputs: Floats, pf: float) -> bool:
        """Whether they may change a `pf` that was found without them."""
        shares, slight = posterior.modes[:, SHARE], _SLIGHT * self._filter.engine.model.tolerance * pf
        for m in {0, int(shares.argmax())}:
            # The newest hypothesis is the widest. It stands for those in between, which are heavier.
            least = max(slight, BEYOND_CARE) * (np.sqrt(shares[m]) if m == 0 else 1.0)
            if any(
                each.width < NARROW or each.probability > 2 * pf
                for each in self.under(posterior, m, inputs, least, quick=True)
            ):
                return True
        return False

    def under(
        self, posterior: Posterior, m: int, inputs: Floats, least: float, quick: bool = False
    ) -> list[Valley]:
        """Those of the mode `m` that may hold more probability than `least`.

        With `quick`, a ridge is taken for straight. That finds its valleys, but not quite where they are.
        """
        share = posterior.modes[m, SHARE]
        if share <= least:
            return []
        if posterior.modes[m, RIDGE] and not quick:
            placed = partial(self._on_ridge, posterior, m)
        else:
            placed = partial(in_scores, posterior.charts[m])
        margin, parts = (partial(_finite, each, inputs, placed) for each in self._tapes)
        valleys: list[Valley] = []
        for rough, floor, line in self._crossed(margin, parts, least / share)[:_MOST_VALLEYS]:
            if any(_same(rough, each) for each in valleys):
                continue
            valley = rough if rough.width > NARROW else followed(margin, parts, floor, line)
            # That far out the posterior may be much lighter or heavier than its chart.
            weight = self._filter.transport(posterior, np.array([m]), valley.centre[None])[1][0]
            valley = valley._replace(probability=weight * valley.probability)
            if valley.probability > least and not any(_same(valley, each) for each in valleys):
                valleys.append(valley)
        return valleys

    def _crossed(self, margin: AtPoints, parts: AtPoints, least: float) -> list[tuple[Valley, Floats, Line]]:
        """Each valley as a line's scan shows it, with its floor and that line. The likeliest come first."""
        lines, along = self._lines(parts)
        if not lines:
            return []
        directions = np.array([line.direction for line in lines])
        scans = parts((_NODES[:, None] * directions[:, None]).reshape(-1, self._size))
        scans = scans.reshape(len(lines), len(_NODES), -1)
        which, places, depths = _floors(margin, directions, scans, along)
        if not len(which):
            return []
        floors = places[:, None] * directions[which]
        aims, distances, levels = _along_floors(margin, floors, directions[which], depths)
        found = []
        for k in np.flatnonzero(ndtr(-_OBLIQUE * distances) > least).tolist():
            line, reaches = lines[which[k]], _reaches(scans[which[k], :, 0], places[k], levels[k])
            rough = valley_between(floors[k] + distances[k] * aims[k], line.direction, *reaches, distances[k])
            near = max(abs(places[k]) - reaches[int(places[k] < 0)], 0.0)
            most = 2 * ndtr(-_OBLIQUE * near) * ndtr(-_OBLIQUE * distances[k])
            if (rough.probability if rough.width > NARROW else most) > least:
                found.append((rough, floors[k], line))
        return sorted(found, key=lambda each: -each[0].probability)

    def _on_ridge(self, posterior: Posterior, m: int, normal: Floats) -> Floats:
        return self._filter.transport(posterior, np.full(len(normal), m), normal)[0]

    def _lines(self, parts: AtPoints) -> tuple[list[Line], Array]:
        """No two are parallel. Also gives, for each line, the columns whose gradients lie along it."""
        around = parts(self._star)
        aims = (around[: self._size] - around[self._size :]).T
        aims[0] = 0.0  # the margin's own
        aims /= np.linalg.norm(aims, axis=1, keepdims=True) + 1e-300
        parallel = np.abs(aims @ aims.T) > _PARALLEL
        kept = np.flatnonzero(parallel.diagonal() & ~np.tril(parallel, -1).any(axis=1)).tolist()
        return [Line(aims[k], k) for k in kept], parallel[kept]


def _finite(tape: Expressions, inputs: Floats, placed: AtPoints, normal: Floats) -> Floats:
    return np.fmin(np.fmax(tape(inputs, placed(normal)), _FAILED), -_FAILED)


def _floors(
    margin: AtPoints, directions: Floats, scans: Floats, along: Array
) -> tuple[Array, Floats, Floats]:
    """For each valley that a line crosses: the line, the place of the floor on it, and the margin there."""
    margins = scans[..., 0]
    changes = margins[:, 1:] - margins[:, :-1]
    lines, moves = np.nonzero(np.abs(changes) > _ROUNDING * np.abs(margins[:, 1:]))
    falls = changes[lines, moves] < 0
    turns = np.flatnonzero(falls[:-1] & ~falls[1:] & (lines[:-1] == lines[1:]))
    which, places = lines[turns], np.clip(0.0, _NODES[moves[turns] + 1], _NODES[moves[turns + 1]])
    rims = np.full(len(which), np.inf)

    # A valley that is narrower than the spacing still lies where some part passes through zero.
    lines, columns = np.nonzero(along)
    values = scans[lines, :, columns]
    rows, cells = np.nonzero(values[:, 1:-2] * values[:, 2:-1] < 0)
    before, after = values[rows, cells + 1], values[rows, cells + 2]
    which = np.append(which, lines[rows])
    places = np.append(places, _NODES[cells + 1] + _SPACING * before / (before - after))
    rims = np.append(rims, np.minimum(margins[lines[rows], cells], margins[lines[rows], cells + 3]))
    if not len(which):
        return which, places, places

    offsets, depths = lowest(
        margin, places[:, None] * directions[which], directions[which], _SPACING * ZOOM, _ZOOMS
    )
    places += offsets
    kept: list[int] = []
    for k in np.argsort(depths).tolist():
        is_new = all(which[k] != which[j] or abs(places[k] - places[j]) > _SPACING for j in kept)
        if is_new and depths[k] + _ROUNDING * abs(depths[k]) < rims[k]:
            kept.append(k)
    return which[kept], places[kept], depths[kept]


def _along_floors(
    margin: AtPoints, floors: Floats, across: Floats, depths: Floats
) -> tuple[Floats, Floats, Floats]:
    """Which way along each floor the margin falls, and how far off it fails.

    Also gives the margin beside the floor at which failure is e times less likely than on it.
    """
    count, size = floors.shape
    # A step that stays on the floor: along each axis, less its part across.
    steps = STEP * (np.eye(size) - across[:, :, None] * across[:, None])
    ends = margin((floors[:, None] + np.hstack([steps, -steps])).reshape(-1, size)).reshape(count, 2, size)
    falls = (ends[:, 1] - ends[:, 0]) / (2 * STEP)
    slopes = np.linalg.norm(falls, axis=1)
    aims = falls / (slopes[:, None] + 1e-300)
    tried = margin((floors[:, None] + _RADII[:, None] * aims[:, None]).reshape(-1, size)).reshape(count, -1)
    values, each = np.column_stack([depths, tried]), np.arange(count)
    first = (values <= 0).argmax(axis=1)
    before, after = values[each, first - 1], values[each, first]
    crossings = first + after / np.where(first > 0, before - after, 1.0)
    distances = np.where(first > 0, crossings, np.inf)
    # A floor that falls and rises again may fail only between two radii, on an island.
    radii = values.argmin(axis=1)
    if len(hollow := np.flatnonzero((values > 0).all(axis=1) & (radii < len(_RADII)) & (slopes > 0))):
        middles = floors[hollow] + radii[hollow, None] * aims[hollow]
        offsets, least = lowest(margin, middles, aims[hollow], ZOOM, _ZOOMS)
        distances[hollow] = np.where(least <= 0, np.abs(radii[hollow] + offsets), np.inf)
    return (
        aims,
        np.where(depths <= 0, 0.0, distances),
        np.where(depths <= 0, 0.0, depths + slopes / np.maximum(distances, 1.0)),
    )


def _reaches(margins: Floats, place: float, level: float) -> tuple[float, float]:
    """How far before and after that place the scanned margins stay below the level, to the next node."""
    above = _NODES[margins > level] - place
    return -above[above < 0].max(initial=-REACH), above[above > 0].min(initial=REACH)


def _same(valley: Valley, other: Valley) -> bool:
    gap = valley.centre - other.centre
    return bool(abs(gap @ other.across) < min(other.width, NARROW) and gap @ gap < 1)
