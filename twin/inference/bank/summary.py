"""What is read off weighed blocks: the heaviest samples, moments, and plain weights."""

import math

import numpy as np

from twin.inference.bank.band import FEW_SAMPLES, NEIGHBOURS
from twin.inference.bank.simd import LANES, above, accumulate, exp2, load, lowest_bit, maximum, splat, store
from twin.numeric import Array, Floats, compiled, inlined

BLOCK = 128
# The start of a summary. Each variable's mean and std follow, then each component's four from `band`.
EVIDENCE, PEAK, FIT, EFFECTIVE_SIZE, HEAD = range(5)


@inlined
def lane_sum(totals: Floats, row: int) -> float:
    result = 0.0
    for lane in range(LANES):
        result += totals[row, lane]
    return result


@inlined
def heaviest_of(columns: Array, blocks: Array, offsets: Floats, logs: Array, peaks: Floats) -> Array:
    """The indices in the bank of the heaviest samples, in order."""
    found, weights = np.zeros(NEIGHBOURS, np.int64), np.full(NEIGHBOURS, -math.inf)
    start = 0
    for j in range(len(blocks)):
        start = j if peaks[j] > peaks[start] else start
    for turn in range(len(blocks)):
        j = start if not turn else 0 if turn == start else turn  # the best block first, to rule most out
        for first in range(0, BLOCK if peaks[j] > weights[-1] else 0, LANES):
            lanes = load(logs, j * BLOCK + first) + load(
                columns, blocks[j] * columns.shape[1] * BLOCK + first
            )
            chosen = above(lanes, weights[-1] - offsets[j])
            while chosen:
                i = first + lowest_bit(chosen)
                chosen &= chosen - 1
                weight, place = offsets[j] + logs[j, i] + columns[blocks[j], 0, i], NEIGHBOURS - 1
                if weight > weights[place]:
                    while place and weight > weights[place - 1]:
                        found[place], weights[place] = found[place - 1], weights[place - 1]
                        place -= 1
                    found[place], weights[place] = blocks[j] * BLOCK + i, weight
    return found


@inlined
def moments(
    columns: Array,
    blocks: Array,
    offsets: Floats,
    logs: Array,
    peaks: Floats,
    heaviest: Array,
    variables: int,
    summary: Floats,
) -> None:
    """Sums are about the heaviest sample, which keeps a narrow posterior's variance exact in float32."""
    sums, weights = np.zeros((2 + 2 * variables, LANES)), np.empty(BLOCK, np.float32)
    home, place = heaviest[0] // BLOCK, heaviest[0] % BLOCK
    for j in range(len(blocks)):
        if peaks[j] < -32:
            continue
        start, first, second = blocks[j] * columns.shape[1] * BLOCK, splat(0.0), splat(0.0)
        for i in range(0, BLOCK, LANES):
            weight = exp2(maximum(load(logs, j * BLOCK + i) + load(columns, start + i) + offsets[j], -60.0))
            store(weights, i, weight)
            first, second = first + weight, second + weight * weight
        accumulate(sums, 0, first)
        accumulate(sums, LANES, second)
        for v in range(variables):
            first = second = splat(0.0)
            for i in range(0, BLOCK, LANES):
                away = load(columns, start + (1 + v) * BLOCK + i) - columns[home, 1 + v, place]
                moment = away * load(weights, i)
                first, second = first + moment, second + moment * away
            accumulate(sums, (2 + 2 * v) * LANES, first)
            accumulate(sums, (3 + 2 * v) * LANES, second)
    mass = lane_sum(sums, 0)
    size = summary[EFFECTIVE_SIZE] = mass * mass / lane_sum(sums, 1)
    for v in range(variables):
        centre, mean = columns[home, 1 + v, place], lane_sum(sums, 2 + 2 * v) / mass
        variance, spacing = max(lane_sum(sums, 3 + 2 * v) / mass - mean * mean, 0.0), 0.0
        # A posterior that sits on a few samples is known no better than their spacing.
        for i in heaviest[: NEIGHBOURS if size < FEW_SAMPLES else 0]:
            spacing += (columns[i // BLOCK, 1 + v, i % BLOCK] - centre - mean) ** 2 / NEIGHBOURS
        summary[HEAD + 2 * v] = centre + mean
        summary[HEAD + 2 * v + 1] = math.sqrt(max(variance, spacing / (size + 1)))


@compiled
def gather(
    columns: Array, blocks: Array, offsets: Floats, logs: Array, negligible: float
) -> tuple[Array, Floats, float]:
    """The indices and weights of the samples that hold all but `negligible` of the weight, and the rest's."""
    indices, weights = np.empty(logs.size, np.int64), np.empty(logs.size)
    lanes, cut = np.empty(LANES, np.float32), negligible / logs.size
    kept, mass, dropped = 0, 0.0, 0.0
    for j in range(len(blocks)):
        for first in range(0, BLOCK, LANES):
            log = load(logs, j * BLOCK + first) + load(columns, blocks[j] * columns.shape[1] * BLOCK + first)
            store(lanes, 0, exp2(log + offsets[j]))
            for lane in range(LANES):
                if lanes[lane] > cut:
                    indices[kept], weights[kept] = blocks[j] * BLOCK + first + lane, lanes[lane]
                    kept, mass = kept + 1, mass + lanes[lane]
                else:
                    dropped += lanes[lane]
    for i in range(kept):
        weights[i] /= mass
    return indices[:kept], weights[:kept], dropped
