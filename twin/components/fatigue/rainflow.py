"""Rainflow counting (ASTM E1049) of a stream, into a histogram of fixed size.

Of four successive turning points a, b, c, d, the inner two close a cycle if |b − c| is no larger than either
|a − b| or |c − d|. The points that close none are the residue, whose ranges count as half cycles. This gives
the same counts as the standard's three-point rule. The residue is all that needs to be kept, and counting two
residues one after the other closes the very cycles that the two signals would have.

Bins are 2% wide on average, and each keeps the sum of its ranges' cubes. So damage is exact for a slope of 3
or a constant amplitude, and within 0.1% for slopes up to 8.
"""

from typing import NamedTuple

import numpy as np

from twin.numeric import Floats, compiled, inlined

# A bin's columns. The cycles' mean stresses count from 0 up, and are weighted by the cubes of the ranges.
COUNT, CUBES, MEANS, SQUARED_MEANS, TOP_MEAN = range(5)

# A range's bin is its floating-point exponent and the first five bits after it.
_BINS_AN_OCTAVE, _SHIFT = 32, 52 - 5
_FIRST = (1023 - 26) * _BINS_AN_OCTAVE  # 2⁻²⁶ to 2³⁸ holds a strain as well as a stress in pascals
BINS = 64 * _BINS_AN_OCTAVE

STEEP = 3.5  # a slope beyond which Σ S⁵ stands for the damage better than Σ S³ does
MAX_RESIDUE = 2048  # turning points; a measured signal leaves a few dozen
_CHUNK = 4096  # samples; their turning points stay in the processor's cache
_LEAST_MARGIN = 0.01  # of the ultimate strength: a mean at or past it makes a range count 100 times


class Spectrum(NamedTuple):
    ranges: Floats
    counts: Floats


def no_cycles() -> Floats:
    return np.zeros((BINS, 5))


@inlined
def _bin_of(size: float) -> int:
    return min(max(int(np.float64(size).view(np.int64) >> _SHIFT) - _FIRST, 0), BINS - 1)


@inlined
def _add(bins: Floats, first: float, second: float, count: float) -> float:
    """Gives the cycle's range."""
    size = abs(first - second)
    row = _bin_of(size)
    cubes, mean = count * size * size * size, max((first + second) / 2, 0.0)
    bins[row, COUNT] += count
    bins[row, CUBES] += cubes
    bins[row, MEANS] += cubes * mean
    bins[row, SQUARED_MEANS] += cubes * mean * mean
    bins[row, TOP_MEAN] = max(bins[row, TOP_MEAN], mean)
    return size


@inlined
def _turning_points(samples: Floats, points: Floats, top: int) -> int:
    """Continue the turning points that end at `top`, whose last is only the latest sample. Gives the new top.

    Noise turns at random, so this is written without a branch for the processor to guess at.
    """
    last = points[top]
    rising, falling = top > 0 and last > points[top - 1], top > 0 and last < points[top - 1]
    for sample in samples:
        up, down = sample > last, sample < last
        top += (up & (not rising)) | (down & (not falling))
        rising, falling = up | (rising & (not down)), down | (falling & (not up))
        points[top] = last = sample
    return top


@inlined
def _shortened(bins: Floats, points: Floats, top: int) -> int:
    """A signal that only ever swells or only ever fades would grow its residue for good."""
    first = 0
    while first + 2 < top and abs(points[first] - points[first + 1]) <= abs(
        points[first + 1] - points[first + 2]
    ):
        _add(bins, points[first], points[first + 1], 0.5)  # as the standard itself does
        first += 1
    for i in range(first, top + 1):
        points[i - first] = points[i]
    top -= first
    while top >= MAX_RESIDUE // 2:  # the smallest ranges, which the next large one would close
        _add(bins, points[top - 3], points[top - 2], 1.0)
        points[top - 3], points[top - 2] = points[top - 1], points[top]
        top -= 2
    return top


@compiled
def count(residue: Floats, samples: Floats, bins: Floats) -> tuple[Floats, float, float]:
    """Add the cycles that finite `samples` close to `bins`. Gives the residue, and their Σ S³ and Σ S⁵."""
    cubes = fifths = 0.0
    if not len(samples):
        return residue, cubes, fifths
    points = np.empty(len(residue) + min(len(samples), MAX_RESIDUE + _CHUNK) + 1)
    points[0] = samples[0]
    for i in range(len(residue)):
        points[i] = residue[i]
    top = max(len(residue) - 1, 0)
    for start in range(0, len(samples), _CHUNK):
        end = _turning_points(samples[start : start + _CHUNK], points, top)
        resume, top = top, top - 1
        for i in range(resume, end + 1):
            d = points[i]
            while top >= 2:
                a, b, c = points[top - 2], points[top - 1], points[top]
                if abs(b - c) > min(abs(a - b), abs(c - d)):
                    break
                size = _add(bins, b, c, 1.0)
                cubes += size * size * size
                fifths += size * size * size * size * size
                top -= 2
            top += 1
            points[top] = d
        if top >= MAX_RESIDUE:
            top = _shortened(bins, points, top)
    return points[: top + 1].copy(), cubes, fifths


@compiled
def add_half_cycles(residue: Floats, bins: Floats) -> None:
    for i in range(1, len(residue)):
        _add(bins, residue[i - 1], residue[i], 0.5)


@compiled
def _levels(bins: Floats, ultimate: float) -> tuple[Floats, Floats]:
    ranges, counts, size = np.empty(2 * BINS), np.empty(2 * BINS), 0
    for row in range(BINS):
        number, cubes, top = bins[row, COUNT], bins[row, CUBES], bins[row, TOP_MEAN]
        if cubes <= 0:
            continue
        stress = (cubes / number) ** (1 / 3)
        mean = bins[row, MEANS] / cubes
        variance = bins[row, SQUARED_MEANS] / cubes - mean * mean
        if ultimate < np.inf and variance > (1e-6 * top) ** 2 and top > mean:
            # The bin's means are taken for two: the highest, and one that keeps their average and variance.
            # Of all that fit these figures, that pair does the most damage (Radau's rule).
            share = variance / (variance + (top - mean) ** 2)
            ranges[size], counts[size] = stress / max(1 - top / ultimate, _LEAST_MARGIN), share * number
            mean, number, size = mean - variance / (top - mean), (1 - share) * number, size + 1
        ranges[size], counts[size] = stress / max(1 - mean / ultimate, _LEAST_MARGIN), number
        size += 1
    return ranges[:size].copy(), counts[:size].copy()


def spectrum_of(bins: Floats, ultimate: float = np.inf) -> Spectrum:
    """With an `ultimate` strength, the ranges are Goodman's equivalents at a mean of 0."""
    return Spectrum(*_levels(bins, float(ultimate)))


@compiled
def merged(bins: Floats, others: Floats, scale: float) -> Floats:
    """`bins`, with the cycles of `others` added, as if their stress had been `scale` times as large."""
    bins = bins.copy()
    for row in range(BINS):
        if others[row, COUNT] > 0:
            to = row
            if scale != 1:
                size = scale * (others[row, CUBES] / others[row, COUNT]) ** (1 / 3)
                to = _bin_of(size)
            bins[to, COUNT] += others[row, COUNT]
            bins[to, CUBES] += others[row, CUBES] * scale**3
            bins[to, MEANS] += others[row, MEANS] * scale**4
            bins[to, SQUARED_MEANS] += others[row, SQUARED_MEANS] * scale**5
            bins[to, TOP_MEAN] = max(bins[to, TOP_MEAN], others[row, TOP_MEAN] * scale)
    return bins
