"""Follows the floor of a narrow valley in a limit state to its most probable failures.

With d(ξ) the distance across to the floor, and h(ξ) the margin there, the valley's centre is the least ξ with

    d(ξ) = 0,    h(ξ) ≤ 0.

If it fails from a to b across, and its centre lies at the distance c along, it holds about

    (Φ(b) − Φ(a)) · Φ(−c).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from twin.inference.centres import centres_of
from twin.numeric import Floats

AtPoints = Callable[[Floats], Floats]  # in a mode's standard normal space, with a row for each point

REACH = 9.0  # standard deviations. Further out, nothing bears on a β of 8
STEP = 1e-3  # for slopes
ZOOM = np.linspace(-1.0, 1.0, 17)  # narrows the search for a floor 8 times

_ZOOMS = 5
# Standard deviations from where a floor is expected after a step, at which it is looked for again.
_WINDOW = np.sinh(np.linspace(-10.0, 10.0, 49)) / np.sinh(10.0)
_SECANT_STEPS = 3
_MOST_BEND = 3.0  # standard deviations
_TILT_STEP = 0.1  # along a floor, for its direction
_OFFSETS = np.geomspace(1e-6, 6.0, 96)  # from a floor, at which its edges are looked for


class Line(NamedTuple):
    direction: Floats
    part: int  # the column of the part whose gradient it follows


class Valley(NamedTuple):
    centre: Floats  # of its probability
    across: Floats  # a unit vector
    width: float
    probability: float  # roughly, with the mode's share
    bend: AtPoints | None = None  # a shear, which takes the tangent plane at the centre to the floor


def valley_between(floor: Floats, across: Floats, before: float, after: float, distance: float) -> Valley:
    """It fails that far before and after the point `floor`, from the `distance` along it onwards."""
    place = float(floor @ across)
    low, high = place - before, place + after
    near, far = (low, high) if low + high > 0 else (-high, -low)
    middle = min(max(low, 0.0), high)
    middle += np.sign(middle) * min((high - low) / 2, 1 / max(abs(middle), 1.0))
    probability = (ndtr(-near) - ndtr(-far)) * (ndtr(-distance) if distance else 1.0)
    return Valley(floor + (middle - place) * across, across, high - low, probability)


def lowest(
    margin: AtPoints, points: Floats, across: Floats, first: Floats, zooms: int = _ZOOMS
) -> tuple[Floats, Floats]:
    """How far across from each point the margin is least, and that margin. The offsets `first` are tried."""
    tried, each = np.tile(first, (len(points), 1)), np.arange(len(points))
    for _ in range(zooms):
        found = margin(
            (points[:, None] + tried[..., None] * across[..., None, :]).reshape(-1, points.shape[1])
        )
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
        tried = offsets[:, None] + reaches[:, None] * ZOOM
    return offsets, depths


def _to_level(parts: AtPoints, line: Line, level: float, points: Floats) -> Floats:
    """How far along the line from each point its part has that value, by the secant method."""

    def miss(offsets: Floats) -> Floats:
        return parts(points + offsets[:, None] * line.direction)[:, line.part] - level

    before, offsets = np.full(len(points), STEP), np.zeros(len(points))
    earlier = miss(before)
    for _ in range(_SECANT_STEPS):
        later = miss(offsets)
        step = np.divide(
            later * (before - offsets), later - earlier, np.zeros(len(points)), where=later != earlier
        )
        before, earlier, offsets = offsets, later, (offsets + step).clip(-REACH, REACH)
    return offsets


def followed(margin: AtPoints, parts: AtPoints, floor: Floats, line: Line) -> Valley:
    """The valley whose floor the line crosses at that point."""
    size, across, there = len(floor), line.direction, parts(floor[None])[0]
    fails = there[0] <= 0

    def to_floor(points: Floats) -> tuple[Floats, Floats]:
        """A floor keeps near the place where its part has the same value."""
        shifts = _to_level(parts, line, there[line.part], points)
        offsets, depths = lowest(margin, points + shifts[:, None] * line.direction, line.direction, _WINDOW)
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
    bend = partial(_bend, parts, line._replace(direction=across), floor)
    return valley_between(floor, across, reaches[0], reaches[1], distance)._replace(bend=bend)


def _bend(parts: AtPoints, line: Line, floor: Floats, points: Floats) -> Floats:
    """Each point's move across. It is the same all along a line, so no volume changes."""
    feet = points - np.multiply.outer((points - floor) @ line.direction, line.direction)
    offsets = _to_level(parts, line, float(parts(floor[None])[0, line.part]), feet)
    return np.asarray(np.multiply.outer(offsets.clip(-_MOST_BEND, _MOST_BEND), line.direction))
