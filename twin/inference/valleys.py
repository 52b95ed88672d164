"""Failure in a strip that a search steps over: a resonance, a pole, a peak or a gap in a solver's table.

Under a mode, the limit state is scanned finely along the gradient of each of its `turns`, and towards each
gap. Wherever it falls and then rises again there is a valley. With d(ξ) the distance across to its floor, and
h(ξ) the margin there, the valley's centre is the least ξ with

    d(ξ) = 0,    h(ξ) ≤ 0.

If it fails from a to b across, and its centre lies at the distance c along, it holds about

    (Φ(b) − Φ(a)) · Φ(−c).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from twin.config.expressions import Node, apply, in_order, number
from twin.inference.centres import centres_of, is_towards
from twin.inference.filter import Filter
from twin.inference.kernels.charts import MEAN
from twin.inference.kernels.lines import BEYOND_CARE
from twin.inference.kernels.modes import RIDGE, RUN, SHARE
from twin.inference.margins import coordinates_of, random_parts, variables_in
from twin.inference.posterior import Posterior
from twin.inference.tape import Expressions
from twin.inference.turns import turning_parts
from twin.numeric import Array, Floats

AtPoints = Callable[[Floats], Floats]  # in a mode's standard normal space, with a row for each point

_NODES = np.linspace(-9.0, 9.0, 512)  # standard deviations. Further out, nothing bears on a β of 8
_STEP = 1e-3  # for slopes
_PARALLEL = 0.995  # the cosine above which one line stands for another
_ROUNDING = 1e-9  # of the margin. A smaller change is none
_ZOOM, _ZOOMS = np.linspace(-1.0, 1.0, 17), 5  # each narrows the search for a floor 8 times
# Standard deviations from where a floor is expected after a step, at which it is looked for again.
_WINDOW = np.sinh(np.linspace(-10.0, 10.0, 49)) / np.sinh(10.0)
_SECANT_STEPS = 3
_MOST_BEND = 3.0  # standard deviations
_TILT_STEP = 0.1  # along a floor, for its direction
_OFFSETS = np.geomspace(1e-6, 6.0, 96)  # from a floor, at which its edges are looked for
_MOST_VALLEYS = 6  # the nearest ones, of one mode
_SLIGHT = 0.03  # of pf, which is 0.01 in a β of 3
_NARROW = 1.0  # standard deviations across. Lines that have found a wider valley measure it well
_FAILED = -1e100  # the margin where it is undefined


class Valley(NamedTuple):
    centre: Floats  # of its probability
    across: Floats  # a unit vector
    width: float
    probability: float  # roughly, with the mode's share
    bend: AtPoints | None = None  # a shear, which takes the tangent plane at the centre to the floor


class _Line(NamedTuple):
    direction: Floats
    part: int | None  # the column of the part whose gradient it follows


class Valleys:
    """Of one limit state."""

    def __init__(self, filter: Filter, margin: Node, inputs: Sequence[str]) -> None:
        self._filter, engine = filter, filter.engine
        coordinates = coordinates_of(engine, margin)
        self._size = len(coordinates)
        self._parts = turning_parts(margin, variables_in(engine.scores, margin, coordinates))
        self.possible = bool(self._parts)
        self._margin_node, self._gaps = margin, _gaps_in(margin, coordinates, engine.tables.gaps)
        self._write = partial(Expressions, coordinates=coordinates, inputs=inputs, tables=engine.tables)
        self._star = _STEP * np.vstack([np.eye(self._size), -np.eye(self._size)])

    @cached_property
    def _tapes(self) -> tuple[Expressions, Expressions, Expressions]:
        """The margin; the margin and then its turning parts; and the sides of the gaps."""
        sides = [side for gap in self._gaps for side in gap]
        margin = [self._margin_node]
        return self._write(margin), self._write(margin + self._parts), self._write(sides)

    def matter(self, posterior: Posterior, inputs: Floats, pf: float, design: Floats | None = None) -> bool:
        """Whether they may change a `pf` that was found without them, as by lines at the point `design`."""
        modes = posterior.modes
        heaviest = modes[modes[:, SHARE].argmax(), RUN]
        for m in np.flatnonzero((modes[:, RUN] == heaviest) | (modes[:, RUN] == modes[0, RUN])).tolist():
            # The newest hypothesis is the widest, and stands for all those in between.
            least = max(_SLIGHT * pf, BEYOND_CARE) * (modes[m, SHARE] if m == 0 else 1.0)
            for valley in self.under(posterior, m, inputs, least):
                towards = valley.centre / (np.linalg.norm(valley.centre) + 1e-300)
                found = design is not None and is_towards(posterior.charts[m], design, towards)
                if not (found and valley.width > _NARROW and valley.probability < 2 * pf):
                    return True
        return False

    def under(self, posterior: Posterior, m: int, inputs: Floats, least: float) -> list[Valley]:
        """Those of the mode `m` that may hold more probability than `least`."""
        share = posterior.modes[m, SHARE]
        if share <= least:
            return []
        margin, parts, sides = (partial(self._at, each, posterior, m, inputs) for each in self._tapes)
        valleys: list[Valley] = []
        floors = [each for line in self._lines(parts, sides) for each in _floors(margin, parts, line)]
        for floor, line in sorted(floors, key=lambda each: each[0] @ each[0])[:_MOST_VALLEYS]:
            # A line that crosses a valley at 45° meets it √2 times as far away as it is.
            if share * ndtr(-np.linalg.norm(floor) / np.sqrt(2)) > least:
                valley = _valley_at(margin, parts, floor, line)
                # That far out the posterior may be much lighter or heavier than its chart.
                weight = self._filter.transport(posterior, np.array([m]), valley.centre[None])[1][0]
                valley = valley._replace(probability=weight * valley.probability)
                if valley.probability > least and not any(_same(valley, each) for each in valleys):
                    valleys.append(valley)
        return valleys

    def _at(self, tape: Expressions, posterior: Posterior, m: int, inputs: Floats, normal: Floats) -> Floats:
        chart, n = posterior.charts[m], posterior.charts.shape[2]
        if posterior.modes[m, RIDGE]:
            scores = self._filter.transport(posterior, np.full(len(normal), m), normal)[0]
        else:
            scores = normal.copy()
            scores[:, :n] = chart[MEAN] + normal[:, :n] @ chart[:MEAN].T
        return np.fmin(np.fmax(tape(inputs, scores), _FAILED), -_FAILED)

    def _lines(self, parts: AtPoints, sides: AtPoints) -> list[_Line]:
        """No two of them are parallel."""
        around = parts(self._star)
        gradients = (around[: self._size] - around[self._size :]).T
        aims = [_Line(gradients[part], part) for part in range(1, len(gradients))]
        if self._gaps:
            ends = np.cumsum([len(gap) for gap in self._gaps]).tolist()
            groups = [list(range(end - len(gap), end)) for gap, end in zip(self._gaps, ends, strict=True)]
            centres = centres_of(sides, groups, self._size)
            aims += [_Line(centre, None) for centre in centres if centre @ centre < _NODES[-1] ** 2]
        lines: list[_Line] = []
        for aim, part in aims:
            length = np.sqrt(aim @ aim)
            if length and all(abs(aim @ each.direction) < _PARALLEL * length for each in lines):
                lines.append(_Line(aim / length, part))
        return lines


def _gaps_in(margin: Node, coordinates: Mapping[str, int], gaps: dict[str, Floats]) -> list[list[Node]]:
    """For each gap in a table of two random arguments or more, what is ≤ 0 within it.

    In a table of one, the line along that argument crosses every gap.
    """
    found, random = [], random_parts([margin], coordinates) if gaps else set()
    for node in in_order(margin) if gaps else ():
        if node.op == "call" and len(random.intersection(node.args)) > 1:
            for box in gaps.get(node.name, np.zeros(0)).tolist():
                sides: list[Node] = []
                for arg, (before, first, last, after) in zip(node.args, box, strict=True):
                    # A line must pass well inside, but an input is where it is.
                    low, high = (
                        ((before + first) / 2, (last + after) / 2) if arg in random else (before, after)
                    )
                    sides += apply("-", number(low), arg), apply("-", arg, number(high))
                found.append(sides)
    return found


def _floors(margin: AtPoints, parts: AtPoints, line: _Line) -> list[tuple[Floats, _Line]]:
    """The lowest point of each valley that the line crosses."""
    spacing, found = _NODES[1] - _NODES[0], parts(np.multiply.outer(_NODES, line.direction))
    starts, stops = _dips(found[:, 0])
    # A valley that is narrower than the spacing still lies where some part passes through zero.
    cells, columns = np.nonzero(found[1:, 1:] * found[:-1, 1:] < 0)
    if not (len(starts) or len(cells)):
        return []
    before, after = found[cells, columns + 1], found[cells + 1, columns + 1]
    zeros = _NODES[cells] + spacing * before / (before - after)
    places = np.append(np.clip(0.0, _NODES[starts], _NODES[stops]), zeros)
    points = np.multiply.outer(places, line.direction)
    offsets, depths = _lowest(margin, points, line.direction, spacing * _ZOOM)
    rims = np.minimum(found[(cells - 1).clip(min=0), 0], found[(cells + 2).clip(max=len(_NODES) - 1), 0])
    is_valley = np.append(np.ones(len(starts), bool), depths[len(starts) :] < rims - _ROUNDING * abs(rims))
    places, depths = (places + offsets)[is_valley], depths[is_valley]
    kept: list[float] = []
    for place in places[np.argsort(depths)].tolist():
        if all(abs(place - other) > spacing for other in kept):
            kept.append(place)
    return [(place * line.direction, line) for place in kept]


def _dips(values: Floats) -> tuple[Array, Array]:
    """The first and the last place of each level stretch that follows a fall and ends in a rise."""
    changes = values[1:] - values[:-1]
    moves = np.flatnonzero(np.abs(changes) > _ROUNDING * np.abs(values[1:]))
    turns = np.flatnonzero((changes[moves[:-1]] < 0) & (changes[moves[1:]] > 0))
    return moves[turns] + 1, moves[turns + 1]


def _lowest(margin: AtPoints, points: Floats, across: Floats, first: Floats) -> tuple[Floats, Floats]:
    """How far across from each point the margin is least, and that margin. The offsets `first` are tried."""
    tried, each = np.tile(first, (len(points), 1)), np.arange(len(points))
    for _ in range(_ZOOMS):
        found = margin((points[:, None] + tried[..., None] * across).reshape(-1, len(across)))
        found = found.reshape(tried.shape)
        # On a level floor, the middle of it.
        level = found == found.min(axis=1, keepdims=True)
        best = (2 * level.cumsum(axis=1) >= level.sum(axis=1, keepdims=True)).argmax(axis=1)
        offsets, depths = tried[each, best], found[each, best]
        left, right = (
            tried[each, (best - 1).clip(min=0)],
            tried[each, (best + 1).clip(max=tried.shape[1] - 1)],
        )
        reaches = np.maximum(offsets - left, right - offsets)
        tried = offsets[:, None] + reaches[:, None] * _ZOOM
    return offsets, depths


def _to_level(parts: AtPoints, line: _Line, level: float, points: Floats) -> Floats:
    """How far along the line from each point its part has that value, by the secant method."""

    def miss(offsets: Floats) -> Floats:
        return parts(points + offsets[:, None] * line.direction)[:, line.part] - level

    before, offsets = np.full(len(points), _STEP), np.zeros(len(points))
    earlier = miss(before)
    for _ in range(_SECANT_STEPS):
        later = miss(offsets)
        step = np.divide(
            later * (before - offsets), later - earlier, np.zeros(len(points)), where=later != earlier
        )
        before, earlier, offsets = offsets, later, (offsets + step).clip(_NODES[0], _NODES[-1])
    return offsets


def _valley_at(margin: AtPoints, parts: AtPoints, floor: Floats, line: _Line) -> Valley:
    size, across, there = len(floor), line.direction, parts(floor[None])[0]
    fails = there[0] <= 0

    def to_floor(points: Floats) -> tuple[Floats, Floats]:
        """A floor keeps near the place where its part has the same value."""
        shifts = _to_level(parts, line, there[line.part], points) if line.part else np.zeros(len(points))
        offsets, depths = _lowest(margin, points + shifts[:, None] * line.direction, line.direction, _WINDOW)
        return shifts + offsets, depths

    def constraints(points: Floats) -> Floats:
        offsets, depths = to_floor(points)
        return np.column_stack([offsets, -offsets, depths])

    centre = centres_of(constraints, [[0, 1] if fails else [0, 1, 2]], size, floor)[0]
    steps = _TILT_STEP * np.eye(size)
    offsets = to_floor(centre + np.vstack([steps, -steps]))[0]
    slopes = (offsets[size:] - offsets[:size]) / (2 * _TILT_STEP)
    # On a level floor, or on one that was lost, the slopes say nothing.
    across = slopes / np.linalg.norm(slopes) if abs(slopes @ across - 1) < _TILT_STEP else across
    along = centre - across * (centre @ across)
    distance = 0.0 if fails else float(np.linalg.norm(along))
    # Where the floor only begins to fail it has no width. Most of its failures lie about this much further.
    deeper = centre + (along / (distance * max(distance, 1.0)) if distance else 0.0)
    (offset,), (depth,) = to_floor(deeper[None])
    if depth <= 0:
        floor = deeper + offset * line.direction
    elif fails:
        across = line.direction
    else:
        return Valley(centre, across, 0.0, 0.0)
    sound = margin(floor + np.multiply.outer(np.append(-_OFFSETS, _OFFSETS), across)).reshape(2, -1) > 0
    reaches = np.where(sound.any(axis=1), _OFFSETS[sound.argmax(axis=1)], _OFFSETS[-1])
    place = floor @ across
    low, high = place - reaches[0], place + reaches[1]
    near, far = (low, high) if low + high > 0 else (-high, -low)
    middle = np.clip(0.0, low, high)
    middle += np.sign(middle) * min((high - low) / 2, 1 / max(abs(middle), 1.0))
    probability = (ndtr(-near) - ndtr(-far)) * (ndtr(-distance) if distance else 1.0)
    bend = partial(_bend, parts, line._replace(direction=across), floor) if line.part else None
    return Valley(floor + (middle - place) * across, across, high - low, probability, bend)


def _bend(parts: AtPoints, line: _Line, floor: Floats, points: Floats) -> Floats:
    """Each point's move across. It is the same all along a line, so no volume changes."""
    feet = points - np.multiply.outer((points - floor) @ line.direction, line.direction)
    offsets = _to_level(parts, line, float(parts(floor[None])[0, line.part]), feet)
    return np.asarray(np.multiply.outer(offsets.clip(-_MOST_BEND, _MOST_BEND), line.direction))


def _same(valley: Valley, other: Valley) -> bool:
    gap = valley.centre - other.centre
    return bool(abs(gap @ other.across) < min(other.width, _NARROW) and gap @ gap < 1)
